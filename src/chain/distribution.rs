//! π in the solver's order of states, and the map back to the caller's order.

use std::sync::Arc;

use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::ranks::Ranks;
use crate::sparse::Csr;

pub(crate) struct Distribution {
    /// Normalised, and positive.
    pub(crate) pi: Buffer<Wide>,
    /// The caller's index of each of the solver's states, or `None` if the two orders agree. Transient states are left
    /// out.
    pub(crate) order: Option<Buffer<u32>>,
    /// The caller's number of states.
    pub(crate) states: usize,
    /// The ranks that the caller's states are spread over.
    pub(crate) ranks: Ranks,
}

/// Scales a `pi` on the states and ghost states of these `transitions`, so that it sums to one over all ranks.
pub(crate) fn normalise(transitions: &Csr<f64>, pi: &mut [Wide]) {
    let scale =
        Wide::ONE / transitions.ranks().sum(threads::reduce(transitions.owned(), Wide::ZERO, |i| pi[i], |a, b| a + b));
    threads::for_each(pi, |_, p| *p = *p * scale);
}

impl Distribution {
    /// A distribution on a single rank.
    pub(crate) fn new(pi: Buffer<Wide>, order: Option<Buffer<u32>>, states: usize) -> Self {
        Self { pi, order, states, ranks: Ranks::ALONE }
    }

    /// The caller's number of the solver's state `i`.
    #[inline(always)]
    pub(crate) fn original(&self, i: usize) -> usize {
        self.order.as_ref().map_or(i, |order| order[i] as usize)
    }

    /// The solver's number of each of the caller's states that is not transient, or `None` if the two orders agree.
    pub(crate) fn places(&self) -> Option<Buffer<u32>> {
        let order = self.order.as_ref()?;
        let mut places = memory::zeros(self.states);
        (0..).zip(order).for_each(|(place, &i)| places[i as usize] = place);
        Some(places)
    }

    /// Puts `values` on the solver's states into the caller's order. Transient states get 0.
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

/// The closed classes of a chain with its π, in the solver's order of states. Modes and kinetics start from it.
#[derive(Clone)]
pub(crate) struct Equilibrium {
    pub(crate) outgoing: Arc<Csr<f64>>,
    pub(crate) distribution: Arc<Distribution>,
    /// The error that an iteration left in π, capped at the tolerance: a larger error makes the modes count as
    /// unconverged anyway.
    pub(crate) error: f64,
    pub(crate) reversible: bool,
    /// The number of closed classes. The engines for modes are only called with one closed class.
    pub(crate) closed: usize,
}

impl Equilibrium {
    pub(crate) fn pi(&self) -> &[Wide] {
        &self.distribution.pi
    }

    pub(crate) fn has_transient_states(&self) -> bool {
        self.pi().len() < self.distribution.states
    }

    pub(crate) fn is_irreducible(&self) -> bool {
        self.closed == 1 && !self.has_transient_states()
    }

    /// Refuses a reducible chain, for a `job` that would silently ignore transient states or has no meaning across
    /// closed classes.
    pub(crate) fn require_irreducible(&self, job: &str) -> Result<()> {
        const RESTRICT: &str = "first (slowmode_chain_restrict, or --largest-class)";
        match (self.closed, self.distribution.states - self.pi().len()) {
            (1, 0) => Ok(()),
            (1, transient) => fail!(
                Reducible,
                "the chain has one closed class, but {transient} of its states are transient, and {job} would leave them out; restrict it to the closed class {RESTRICT}"
            ),
            (closed, _) => {
                fail!(
                    Reducible,
                    "the chain has {closed} closed classes, and {job} needs one; restrict it to one {RESTRICT}"
                )
            }
        }
    }
}
