//! The differences h(j) − h(i) along the transitions, where h solves a Poisson equation, by iteration. Every gradient is a
//! density at state i times such a difference.
//!
//! The residual r gives a rigorous bound, however stiff the chain is. By the Markov chain tree theorem, each entry of the density x
//! is a ratio of polynomials of degree below n with positive coefficients. So its elasticities sum to at most 2n in absolute
//! value. The error of the gradient is the gradient of x·r, whose elasticities therefore sum to at most 2n·Σx|r|.
//!
//! The differences themselves are stored and corrected, and never h. Their residual can then fall to the rounding error of the
//! differences, which is far below that of h.

mod equation;
mod iteration;
mod preconditioner;
mod refinement;

pub(crate) use equation::{Boundary, Equation};
pub(crate) use iteration::Iterated;
pub(crate) use preconditioner::Preconditioner;
pub(crate) use refinement::Refinement;
