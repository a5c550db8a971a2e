//! The one place that chooses an engine, watches it, and changes over: for π, for kinetics and for modes.
//!
//! It compares counts of work, never times, so the same input always takes the same path. The unit is the *visit*: what a plain
//! sparse product spends on one entry.

mod answer;
mod block;
mod class;
mod distributed;
mod estimates;
mod factors;
mod modes;
mod outcomes;
mod shortcuts;
mod system;
mod tuning;
mod which;

pub(crate) use answer::{Answer, share};
pub(crate) use class::{Known, Solution, solve};
pub(crate) use distributed::Walk;
pub(crate) use factors::Factors;
pub(crate) use modes::Engines;
pub(crate) use shortcuts::{Shortcut, shortcut};
pub(crate) use system::{Quantity, System, Time};
pub(crate) use tuning::KEPT_FACTOR;
pub(crate) use which::modes;
