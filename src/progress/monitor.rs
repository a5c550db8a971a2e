//! What a computation tells its caller: progress while it runs, and a report when it ends.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::attempts::{Attempt, Attempts};
use crate::error::{Result, fail};
use crate::options::Method;

/// Long phases call back this often, which bounds the delay of a cancellation.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What is being computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Ordering, factorising or building levels.
    Setup,
    /// Iterating or eliminating for π.
    Stationary,
    /// Iterating for modes.
    Modes,
}

/// The state of a running computation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being computed.
    pub stage: Stage,
    /// Iterations done in this stage.
    pub iteration: usize,
    /// The estimated relative error; infinite while there is no estimate.
    pub error: f64,
}

/// How a computation went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The method that gave the answer; never `Auto`.
    pub method: Method,
    /// The estimated relative error after each iteration; empty for a direct answer.
    pub history: Vec<f64>,
    /// The estimated relative error of the answer: of the worst entry of π, or of the worst rate.
    pub error: f64,
    /// Why the answer falls short of the tolerance, if it does.
    pub shortfall: Option<String>,
    /// The engines that were tried, in order.
    pub attempts: Vec<Attempt>,
}

impl Report {
    /// On an answer that took no iteration, and has not been judged.
    pub(crate) fn direct(method: Method, error: f64) -> Self {
        Self { method, history: Vec::new(), error, shortfall: None, attempts: Vec::new() }
    }

    /// On a π that took no iteration.
    pub(crate) fn rounded(method: Method, error: f64, tolerance: f64) -> Self {
        let shortfall = (error > tolerance).then(|| format!("rounding limits the stationary distribution to an error of about {error:.1e}, above the tolerance {tolerance:e}"));
        Self { shortfall, ..Self::direct(method, error) }
    }

    /// On a π with this `history`.
    pub(crate) fn iterated(method: Method, history: Vec<f64>, tolerance: f64) -> Self {
        let error = history.last().copied().filter(|error| !error.is_nan()).unwrap_or(f64::INFINITY);
        let shortfall = (error > tolerance).then(|| {
            format!("the stationary distribution has an estimated error of {error:.1e} after {} iterations, above the tolerance {tolerance:e}; raise max_iterations, or try the method elimination", history.len())
        });
        Self { history, shortfall, ..Self::direct(method, error) }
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
    /// Its states.
    pub states: usize,
    /// Its jumps.
    pub jumps: usize,
    /// The stretch d that made it; 0 on the finest level, and for `aggregation`.
    pub stretch: f64,
}

pub(crate) type Callback = Arc<dyn Fn(&Progress) -> bool + Send + Sync>;

/// The solvers' line to the caller.
pub(crate) struct Monitor<'a> {
    listener: Option<&'a dyn Fn(&Progress) -> bool>,
    latest: Cell<(Progress, Instant)>,
    attempts: RefCell<Attempts>,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(listener: Option<&'a dyn Fn(&Progress) -> bool>) -> Self {
        let start = Progress { stage: Stage::Setup, iteration: 0, error: f64::INFINITY };
        Self { listener, latest: Cell::new((start, Instant::now())), attempts: RefCell::default() }
    }

    /// A monitor that tells nothing, for small inner problems whose iterations are not the caller's.
    pub(crate) fn silent() -> Self {
        Self::new(None)
    }

    /// Tells of a finished iteration; fails if the caller cancels.
    pub(crate) fn report(&self, stage: Stage, iteration: usize, error: f64) -> Result<()> {
        let Some(listener) = self.listener else { return Ok(()) };
        let progress = Progress { stage, iteration, error };
        if !listener(&progress) {
            fail!(Cancelled, "cancelled by the progress callback");
        }
        self.latest.set((progress, Instant::now()));
        Ok(())
    }

    pub(crate) fn note(&self, attempt: Attempt) {
        self.attempts.borrow_mut().add(attempt);
    }

    /// All that were noted.
    pub(crate) fn attempts(&self) -> Attempts {
        *self.attempts.borrow()
    }

    /// Gives the caller a chance to cancel, if it has had none for a while.
    pub(crate) fn poll(&self) -> Result<()> {
        let (progress, when) = self.latest.get();
        if self.listener.is_none() || when.elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        self.report(progress.stage, progress.iteration, progress.error)
    }
}

/// Counts the steps since an error last fell to half of its least value.
pub(crate) struct Stall {
    least: f64,
    pub(crate) steps: usize,
}

impl Stall {
    /// With the error so far.
    pub(crate) fn new(least: f64) -> Self {
        Self { least, steps: 0 }
    }

    pub(crate) fn note(&mut self, error: f64) {
        *self = if error < self.least / 2.0 { Self::new(error) } else { Self { steps: self.steps + 1, ..*self } };
    }
}
