//! What a computation tells its caller when it ends.

use super::attempts::Attempt;
use super::method::Method;
use crate::error::{Result, fail};
use crate::ranks::Ranks;

/// The fraction of the tolerance that an iteration for π aims for. The rest is left for quantities that are computed
/// from π.
pub(crate) const AIM: f64 = 0.9;

/// How a computation went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The method that gave the answer; never `Auto`.
    pub method: Method,
    /// The estimated relative error after each iteration; empty for a direct answer.
    pub history: Vec<f64>,
    /// The estimated relative error of the answer: the largest over the entries of π, or over the relaxation rates.
    pub error: f64,
    /// Why the answer falls short of the tolerance, if it does.
    pub shortfall: Option<String>,
    /// The engines that were tried, in order.
    pub attempts: Vec<Attempt>,
}

impl Report {
    /// The report on an answer that took no iteration. Its `error` is not compared with any tolerance.
    pub(crate) fn direct(method: Method, error: f64) -> Self {
        Self { method, history: Vec::new(), error, shortfall: None, attempts: Vec::new() }
    }

    /// The report on a π that took no iteration, so that its `error` is due to rounding.
    pub(crate) fn rounded(method: Method, error: f64, tolerance: f64) -> Self {
        let shortfall = (error > tolerance).then(|| format!("rounding limits the stationary distribution to an error of about {error:.1e}, above the tolerance {tolerance:e}"));
        Self { shortfall, ..Self::direct(method, error) }
    }

    /// The report on a π from an iteration with this `history` of estimated errors.
    pub(crate) fn iterated(method: Method, history: Vec<f64>, tolerance: f64) -> Self {
        let error = history.last().copied().filter(|error| !error.is_nan()).unwrap_or(f64::INFINITY);
        let shortfall = (error > tolerance).then(|| {
            format!("the stationary distribution has an estimated error of {error:.1e} after {} iterations, above the tolerance {tolerance:e}; raise max_iterations, or try the method elimination", history.len())
        });
        Self { history, shortfall, ..Self::direct(method, error) }
    }

    /// Gives all `ranks` the report of the first rank that has one of its `own`.
    pub(crate) fn shared(own: Option<&Self>, ranks: &Ranks) -> Option<Self> {
        Some(Self {
            method: Method::shared(own.map(|own| own.method), ranks)?,
            error: ranks.first(own.map(|own| own.error).as_slice()).pop()?,
            history: ranks.first(own.map_or(&[], |own| &own.history)),
            shortfall: ranks.first_text(own.and_then(|own| own.shortfall.as_deref())),
            attempts: Vec::new(),
        })
    }

    /// Whether the answer is right to the tolerance.
    pub fn converged(&self) -> bool {
        self.shortfall.is_none()
    }

    /// The number of outer iterations.
    pub fn iterations(&self) -> usize {
        self.history.len()
    }

    /// The shortfall as an error.
    pub(crate) fn check(&self) -> Result<()> {
        match &self.shortfall {
            Some(reason) => fail!(NotConverged, "{reason}"),
            None => Ok(()),
        }
    }
}

/// One level of a cycle of the method `aggregation` or `square-stretch`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct AdaptiveLevel {
    /// The number of states.
    pub states: usize,
    /// The number of transitions, which are the non-zero off-diagonal entries.
    pub jumps: usize,
    /// The stretching parameter d with which the level was built; 0 on the finest level, and for `aggregation`.
    pub stretch: f64,
}
