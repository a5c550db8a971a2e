//! What the plans for classes and for modes both do with an attempt.

use crate::error::{Result, Status};
use crate::machine::guarded;
use crate::progress::{Attempt, Method};
use crate::sparse::Csr;

/// An attempt on these `transitions` that took so much `work`.
pub(super) fn attempt(
    transitions: &Csr<f64>,
    method: Method,
    iterations: usize,
    work: f64,
    outcome: &'static str,
) -> Attempt {
    let (states, passes) = (transitions.total(), work / transitions.work().max(1) as f64);
    Attempt { method, systems: 1, states, iterations, passes, outcome, forecast: None }
}

/// As [`if_affordable`] on one rank. On several, a rank that went on after it had run out of memory would leave the others behind.
pub(super) fn if_affordable_alone<T>(transitions: &Csr<f64>, job: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    if transitions.ranks().is_alone() { if_affordable(job) } else { job().map(Some) }
}

/// Turns a failed allocation into `None`, so that another engine can be tried.
pub(super) fn if_affordable<T>(job: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    match guarded(job) {
        Err(error) if error.status() == Status::OutOfMemory => Ok(None),
        other => other.map(Some),
    }
}
