//! A gradient as a sum of terms, each of which is a density times a difference.

use std::ops::Add;

use crate::machine::{Buffer, Shared, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::sparse::Csr;

pub(crate) struct Terms {
    /// The derivative with respect to each transition.
    pub(crate) values: Buffer<SignedWide>,
    /// The sum over the transitions of q·|derivative|, as the absolute values of the densities would give it.
    pub(crate) size: Wide,
    /// The sum over the transitions of q·|error|.
    pub(crate) error: Wide,
}

/// Gives a density at a state, and the density that absolute values would give.
type Density<'a> = &'a (dyn Fn(usize) -> (SignedWide, Wide) + Sync);

/// Gives a number for the transition with this index, from the first state to the second.
type Difference<'a> = &'a (dyn Fn(usize, usize, usize) -> SignedWide + Sync);

impl Terms {
    pub(crate) fn new(transitions: &Csr<f64>) -> Self {
        Self { values: memory::zeros(transitions.entries()), size: Wide::ZERO, error: Wide::ZERO }
    }

    /// Adds one term, and returns its part of the size.
    pub(crate) fn add(&mut self, transitions: &Csr<f64>, density: Density, difference: Difference) -> Wide {
        assert_eq!(self.values.len(), transitions.entries());
        let values = Shared::new(&mut self.values);
        let of_state = |i: usize| {
            let (signed, absolute) = density(i);
            let mut size = Wide::ZERO;
            for (entry, (j, q)) in transitions.span(i).zip(transitions.row(i)).filter(|_| absolute != Wide::ZERO) {
                let difference = difference(entry, i, j);
                // SAFETY: there is a value for each entry, and each row is visited once.
                unsafe { *values.at(entry) += signed * difference };
                size += Wide::of(q) * difference.abs();
            }
            absolute * size
        };
        let size = threads::reduce(transitions.rows(), Wide::ZERO, of_state, Add::add);
        self.size += size;
        size
    }

    /// Adds `factor` times one value for each transition, and returns its part of the size.
    pub(crate) fn add_multiple(&mut self, transitions: &Csr<f64>, factor: SignedWide, value: Difference) -> Wide {
        self.add(transitions, &|_| (factor, factor.abs()), value)
    }
}
