//! Aggregates, the levels that they define, and the cycle that approximates L⁻¹.

mod aggregate;
mod cycle;
mod levels;

pub(crate) use aggregate::{Flux, aggregate, visits};
pub(crate) use cycle::Cycle;
pub(crate) use levels::{Blueprint, Level, Levels, OVER_CORRECTION, Precision, thinning};
