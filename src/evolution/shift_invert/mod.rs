//! Shift-and-invert Arnoldi: a polynomial in R = (I + γ·A)⁻¹ that approximates the propagator. The number of solves hardly
//! depends on the time, or on how stiff the chain is (van den Eshof and Hochbruck, 2006).
//!
//! The Arnoldi process runs on vectors that are divided by *weights*, the largest size that each entry has on the way. That makes
//! small entries right too. The answer is a combination of the basis, whose coefficients come from the small matrix H.
//!
//! R maps modes that decay fast and modes that oscillate fast alike to eigenvalues near 0. So an iteration that has stopped
//! changing may still have passed over an oscillation that never dies out. The error is therefore bounded on a contour around
//! all eigenvalues that a chain can have. Where the basis alone leaves that bound too large, *probes* with other shifts lower it.

mod basis;
mod contour;
mod exponential;
mod growth;
mod operator;
mod pairing;
mod probe;
mod sizes;
mod step;

pub(crate) use operator::{LEAST_SOLVE_ERROR, ShiftedSolver, Solved};
pub(crate) use pairing::{Expansion, Pairing};
pub(crate) use step::ShiftInvert;
