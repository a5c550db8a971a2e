//! Aggregation cycles for π, and for the equations on a class that is not closed.

mod anderson;
mod auxiliary;
mod cycle;
mod incomplete;
mod inflow;
mod iteration;
mod linear;
mod linearised;
mod newton;
mod strategy;
mod tuning;

pub(crate) use auxiliary::{Cycles, Weights, with_uniform_restart};
pub(crate) use iteration::{Outcome, Pace, Start};
pub(crate) use tuning::{BUILD_WORK, CYCLE_WORK};
