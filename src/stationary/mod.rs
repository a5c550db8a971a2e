//! Aggregation cycles for π, and for the equations on a class that is not closed.

mod anderson;
mod cycle;
mod hub;
mod incomplete;
mod inflow;
mod iteration;
mod jumps;
mod linear;
mod linearised;
mod newton;
mod strategy;
mod tuning;

pub(crate) use hub::{Weights, solve};
pub(crate) use iteration::{Outcome, Pace, Start};
pub(crate) use tuning::WORK;
