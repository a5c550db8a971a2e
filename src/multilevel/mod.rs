//! Aggregates, the levels that they define, and the cycle that approximates L⁻¹.

mod aggregate;
mod cycle;
mod levels;

pub(crate) use aggregate::{Flux, aggregate, visits};
pub(crate) use cycle::{Cycle, OVER_CORRECTION};
pub(crate) use levels::{Blueprint, Level, Levels, Precision, thinning};
