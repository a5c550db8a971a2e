//! Aggregates, the levels that they define, and the cycle that approximates L⁻¹.

mod aggregate;
mod aggregation;
mod cache;
mod cycle;
mod generator;
mod growth;
mod level;
mod levels;
mod residual;
mod thinning;
mod tuning;

pub(crate) use aggregation::{Aggregation, Descent};
pub(crate) use cache::{LevelCache, reversed};
pub(crate) use cycle::Cycle;
pub(crate) use generator::Generator;
pub(crate) use growth::Flux;
pub(crate) use level::{Level, Precision};
pub(crate) use levels::Levels;
pub(crate) use thinning::Thinning;
pub(crate) use tuning::{OVER_CORRECTION, STALE};
