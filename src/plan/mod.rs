//! The one place that chooses an engine, watches it, and changes over: for π, linear systems, modes and answers in time.
//!
//! It compares counts of work, never times, so the same input always takes the same path. The *work unit* is what a plain
//! sparse matrix-vector product spends on one entry.

mod answer;
mod attempts;
mod class;
mod cover;
mod differences;
mod estimates;
mod factors;
mod known;
mod methods;
mod modes;
mod outcomes;
mod paper;
mod prepared;
mod previous;
mod resolvent;
mod setup;
mod shortcuts;
mod steep;
mod tails;
mod time;
mod traps;
mod tuning;
mod update;
mod venue;
mod which;

pub(crate) use answer::{Answer, share};
pub(crate) use class::stationary;
pub(crate) use differences::{Killed, Terms};
pub(crate) use factors::{may_have_factor, tree_for_shifts};
pub(crate) use known::Known;
pub(crate) use methods::set_up;
pub(crate) use modes::{Engines, better_of, second_opinion};
pub(crate) use prepared::Prepared;
pub(crate) use previous::Stride;
pub(crate) use resolvent::{Quantity, Resolvent, Signed, inflow};
pub(crate) use setup::{check_start, set_up_irreducible};
pub(crate) use shortcuts::{Shortcut, shortcut};
pub(crate) use time::{Evolved, LEAST_ENTRY, Propagator, Question, Snapshots};
pub(crate) use venue::{Judged, Task, at_best_venue, is_pi_sooner_by_a_factor};
pub(crate) use which::modes;
