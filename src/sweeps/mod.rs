//! Accelerated Gauss–Seidel sweeps, the fastest engine on chains that mix within some hundreds of sweeps.
//!
//! The iterate starts from below: it is nonzero only on the states that a random walk visits, or where the right-hand
//! side is nonzero. A few sweeps in full precision *fill it in*, that is, raise it to the right order of magnitude
//! everywhere. All later sweeps work in single precision, on the factors by which each entry is still wrong.
//!
//! A small change from sweep to sweep proves nothing: on a metastable chain the distribution within each well converges
//! while the weights of the wells stay wrong. So a *probe vector* is swept along with the iterate. It is a random
//! perturbation, renewed wherever the iterate moves, so the weight of every well is perturbed independently. The chain
//! counts as *mixed* only when the probe vector has died out. The number of iterations that this took bounds the ratio
//! of the error to the change. That bound also serves further right-hand sides, which are then swept without a probe vector.

mod anderson;
mod block;
mod block_anderson;
mod border;
mod exact;
mod iteration;
mod levels;
mod pushes;
mod relative;
mod shares;
mod slices;
mod solve;
mod tuning;

pub(crate) use block::solve_block;
pub(crate) use iteration::{Layout, Schedule};
pub(crate) use pushes::{Pushed, push};
pub(crate) use shares::{BLOCK_WIDTH, Shares};
pub(crate) use solve::{SweepsOutcome, solve};
