//! Aggregates, the levels that they define, and the cycle that approximates L⁻¹.

mod aggregate;
mod aggregation;
mod cycle;
mod growth;
mod level;
mod levels;
mod thinning;

pub(crate) use aggregate::{Flux, aggregate, visits};
pub(crate) use aggregation::{Aggregation, STALE};
pub(crate) use cycle::Cycle;
pub(crate) use level::{Level, Precision};
pub(crate) use levels::{Blueprint, Legacy, Levels, OVER_CORRECTION};
pub(crate) use thinning::Thinning;
