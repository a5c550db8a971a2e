//! A Poisson equation, with the density that weighs the errors of its solution.

use std::ops::Add;

use crate::machine::threads;
use crate::numbers::{Positive, SignedWide, Wide};
use crate::sparse::Csr;

/// L·h = b, on a chain in which every state leads to one closed class.
#[derive(Clone, Copy)]
pub(crate) struct Equation<'a> {
    pub(crate) transitions: &'a Csr<f64>,
    pub(crate) boundary: Boundary,
    /// π; or the mean time that is spent in each state until the root is reached, which is zero at the root.
    pub(crate) density: &'a [Wide],
    pub(crate) b: &'a [SignedWide],
}

#[derive(Clone, Copy)]
pub(crate) enum Boundary {
    /// The chain is irreducible. A constant is subtracted from b that makes the equation solvable, except at the auxiliary
    /// state of a restart, where no time passes.
    None { auxiliary: Option<usize> },
    /// The last state, the *root*, is absorbing and has no equation.
    Root,
}

impl Equation<'_> {
    /// The sum of a `term` over the states of all ranks. `b` has an entry for each state that this rank owns.
    pub(crate) fn sum<T: Positive>(self, term: impl Fn(usize) -> T + Sync) -> T {
        self.transitions.ranks().sum(threads::reduce(self.b.len(), T::ZERO, term, Add::add))
    }

    /// Σ density·|b|, the size of the mean whose gradient is wanted.
    pub(crate) fn scale(self) -> Wide {
        self.sum(|i| self.density[i] * self.b[i].abs())
    }

    /// The difference that would give elasticities whose sum is the scale, if all transitions had it.
    pub(crate) fn unit(self) -> Wide {
        let flux = |i: usize| self.density[i] * Wide::of(self.transitions.row_sum(i));
        self.scale() / self.sum(flux)
    }

    /// Whether the constant is subtracted at state `i`.
    #[inline(always)]
    pub(crate) fn takes_constant(self, i: usize) -> bool {
        matches!(self.boundary, Boundary::None { auxiliary } if auxiliary != Some(i))
    }

    /// Σ density·q·|difference| over all transitions.
    pub(crate) fn size(self, differences: &[SignedWide]) -> Wide {
        let of_state = |i: usize| {
            let terms = self.transitions.row(i).zip(&differences[self.transitions.span(i)]);
            self.density[i] * terms.fold(Wide::ZERO, |sum, ((_, q), difference)| sum + Wide::of(q) * difference.abs())
        };
        self.sum(of_state)
    }
}
