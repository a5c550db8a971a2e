//! π in the solver's order of states, and the way back to the caller's.

use crate::kernels::memory::{self, Buffer};
use crate::kernels::wide::Wide;

pub(crate) struct Distribution {
    /// Normalised, and positive.
    pub(crate) pi: Buffer<Wide>,
    /// The caller's number of each of the solver's states, where they differ. Transient states are left out.
    pub(crate) order: Option<Buffer<u32>>,
    /// The caller's number of states.
    pub(crate) states: usize,
}

impl Distribution {
    /// The caller's number of the solver's state `i`.
    #[inline(always)]
    pub(crate) fn original(&self, i: usize) -> usize {
        self.order.as_ref().map_or(i, |order| order[i] as usize)
    }

    /// `values` on the solver's states, as the caller numbers them; 0 on transient ones.
    pub(crate) fn in_callers_order(&self, values: &[Wide]) -> Buffer<Wide> {
        let mut ordered = memory::zeros(self.states);
        values.iter().enumerate().for_each(|(i, &value)| ordered[self.original(i)] = value);
        ordered
    }

    /// `value(π)` in the caller's order, and `transient` where π is zero.
    pub(crate) fn export(&self, transient: f64, value: impl Fn(Wide) -> f64) -> Vec<f64> {
        let mut values = memory::filled(self.states, transient);
        self.pi.iter().enumerate().for_each(|(i, &p)| values[self.original(i)] = value(p));
        values
    }
}
