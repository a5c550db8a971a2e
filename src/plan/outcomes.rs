//! The one place that chooses an engine, watches it, and changes over: for π, for kinetics and for modes.
//!
//! It compares counts of work, never times, so the same input always takes the same path. The unit is the *visit*: what a plain
//! sparse product spends on one entry.

mod class;
mod estimates;
mod hub;
mod modes;
mod stationary;

pub(crate) use class::{Known, Solution, solve};
pub(crate) use hub::Weights;
pub(crate) use modes::{ModeEngines, first_scheme, forced_scheme, last_scheme, modes};
pub(crate) use stationary::{Shortcut, shortcut};

use crate::attempts::Attempt;
use crate::error::{Result, Status, guarded};
use crate::kernels::csr::Csr;
use crate::options::Method;

/// The outcome of the attempt that gave the answer, and the usual reasons for leaving one.
const SOLVED: &str = "solved";
const TOO_SLOW: &str = "left as too slow";
const UNCONVERGED: &str = "left unconverged";

/// An attempt on these `jumps` that took so much `work`.
fn attempt(jumps: &Csr<f64>, method: Method, iterations: usize, work: f64, outcome: &'static str) -> Attempt {
    let (states, passes) = (jumps.rows(), work / jumps.work() as f64);
    Attempt { method, systems: 1, states, iterations, passes, outcome, forecast: None }
}

/// Turns a want of memory into `None`, so that another engine can be tried.
fn if_affordable<T>(job: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    match guarded(job) {
        Err(error) if error.status() == Status::OutOfMemory => Ok(None),
        other => other.map(Some),
    }
}
