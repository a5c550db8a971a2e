//! The engines that follow a vector through time: x(t) = exp(−t·A)·x(0), or (I − A)ᵗ·x(0) in discrete time. A is L for an
//! observable (a column vector), and its transpose for a density (a row vector).
//!
//! The vector is never negative, so a relative error in its entries stays one as time goes on. An absolute error does not grow
//! in the largest entry of an observable, nor in the sum of the entries of a density. The engines measure it in these norms.

mod adjoint;
mod chebyshev;
mod dynamics;
mod frontier;
mod period;
mod product;
mod shift_invert;
mod squaring;
mod step_counts;
mod trajectory;
mod tuning;
mod uniformisation;

pub(crate) use adjoint::{AdjointSquaring, SparseAdjoint};
pub(crate) use chebyshev::Chebyshev;
pub(crate) use dynamics::Dynamics;
pub(crate) use period::{period, power};
pub(crate) use shift_invert::{Expansion, LEAST_SOLVE_ERROR, Pairing, ShiftInvert, ShiftedSolver, Solved};
pub(crate) use squaring::Squaring;
pub(crate) use trajectory::{Accuracy, Trajectory, UNIT};
pub(crate) use uniformisation::Uniformisation;
