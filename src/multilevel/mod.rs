//! Aggregates, the levels that they define, and the cycle that approximates L⁻¹.

mod aggregate;
mod aggregation;
mod cycle;
mod growth;
mod levels;

pub(crate) use aggregate::{Flux, aggregate, visits};
pub(crate) use aggregation::{Aggregation, STALE};
pub(crate) use cycle::Cycle;
pub(crate) use levels::{Blueprint, Level, Levels, OVER_CORRECTION, Precision, thinning};
