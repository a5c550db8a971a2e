//! What the adjoints of uniformisation and of Chebyshev's polynomials share: the matrix P = I − L/Λ, and the sums of the derivatives.

use super::super::dynamics::Dynamics;
use super::super::trajectory::UNIT;
use super::super::tuning::OUTER_STEPS;
use super::super::uniformisation::Uniformisation;
use super::outer::OuterSums;
use super::slots::Slots;
use crate::machine::Buffer;
use crate::numbers::{Positive, Wide};
use crate::options::Form;

pub(crate) struct SparseAdjoint {
    pub(super) dynamics: Dynamics,
    pub(super) forward: Uniformisation,
    pub(super) backward: Uniformisation,
    pub(super) sums: OuterSums,
    /// The densities and the observables of the latest steps.
    pub(super) densities: Slots,
    pub(super) observables: Slots,
    /// The steps so far.
    pub(crate) steps: usize,
}

impl SparseAdjoint {
    pub(crate) fn new(dynamics: &Dynamics) -> Self {
        let [forward, backward] =
            [Form::Density, Form::Observable].map(|form| Uniformisation::new(&Dynamics { form, ..dynamics.clone() }));
        let sums = OuterSums::new(backward.product());
        let observables = Slots::new(OUTER_STEPS + 2, backward.product().room());
        Self { dynamics: dynamics.clone(), forward, backward, sums, densities: Slots::default(), observables, steps: 0 }
    }

    /// Makes room for the densities of at least so many steps.
    pub(super) fn reserve_densities(&mut self, count: usize) {
        if self.densities.count() < count {
            self.densities = Slots::default();
            self.densities = Slots::new(count, self.forward.product().room());
        }
    }

    /// The sum of the derivatives with respect to each transition, and the unit that they are in. The sums start again from zero.
    pub(crate) fn take_derivatives(&mut self) -> (Buffer<f64>, Wide) {
        let sums = std::mem::replace(&mut self.sums, OuterSums::new(self.backward.product()));
        let unit = Wide::ONE / (Wide::of(UNIT * UNIT) * Wide::of(Uniformisation::rate(&self.dynamics)));
        (sums.by_entry(self.backward.product(), &self.dynamics.transitions, self.dynamics.states), unit)
    }
}
