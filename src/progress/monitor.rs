//! What a computation tells its caller while it runs, and how it notices a stall.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::attempts::{Attempt, Attempts};
use crate::error::{Result, fail};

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
    /// Following the chain through time. The iteration is the number of times that have been answered.
    Time,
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
    /// The time that has been reached in the stage `Time`, and 0 in the others.
    pub time: f64,
}

pub(crate) type Callback = Arc<dyn Fn(&Progress) -> bool + Send + Sync>;

/// The solvers' link to the caller: it passes on progress, notices cancellation and collects the attempts.
pub(crate) struct Monitor<'a> {
    listener: Option<&'a dyn Fn(&Progress) -> bool>,
    /// The latest progress, and when the listener was told of it.
    latest: Cell<(Progress, Option<Instant>)>,
    attempts: RefCell<Attempts>,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(listener: Option<&'a dyn Fn(&Progress) -> bool>) -> Self {
        let start = Progress { stage: Stage::Setup, iteration: 0, error: f64::INFINITY, time: 0.0 };
        Self { listener, latest: Cell::new((start, listener.map(|_| Instant::now()))), attempts: RefCell::default() }
    }

    /// A monitor that reports nothing, for small inner problems whose iterations do not concern the caller.
    pub(crate) fn silent() -> Self {
        Self::new(None)
    }

    /// Reports a finished iteration. Fails if the caller cancels.
    pub(crate) fn report(&self, stage: Stage, iteration: usize, error: f64) -> Result<()> {
        self.tell(Progress { stage, iteration, error, time: 0.0 })
    }

    /// Reports that so many times have been `answered`, and that the chain has been followed up to this `time`.
    pub(crate) fn report_time(&self, answered: usize, time: f64, error: f64) -> Result<()> {
        self.tell(Progress { stage: Stage::Time, iteration: answered, error, time })
    }

    fn tell(&self, progress: Progress) -> Result<()> {
        let Some(listener) = self.listener else { return Ok(()) };
        if !listener(&progress) {
            fail!(Cancelled, "cancelled by the progress callback");
        }
        self.latest.set((progress, Some(Instant::now())));
        Ok(())
    }

    pub(crate) fn note(&self, attempt: Attempt) {
        self.attempts.borrow_mut().add(attempt);
    }

    /// The attempts that have been noted so far.
    pub(crate) fn attempts(&self) -> Attempts {
        self.attempts.borrow().clone()
    }

    pub(crate) fn into_attempts(self) -> Attempts {
        self.attempts.into_inner()
    }

    /// Gives the caller a chance to cancel, if it has had none for a while.
    pub(crate) fn poll(&self) -> Result<()> {
        let (progress, when) = self.latest.get();
        if when.is_none_or(|when| when.elapsed() < POLL_INTERVAL) {
            return Ok(());
        }
        self.tell(progress)
    }

    /// Like [`poll`](Self::poll), with the `time` that has been reached.
    pub(crate) fn poll_time(&self, time: f64) -> Result<()> {
        let (progress, when) = self.latest.get();
        self.latest.set((Progress { time, ..progress }, when));
        self.poll()
    }
}

/// Detects stagnation: counts the steps since the error last fell below half of the value recorded at the previous such
/// fall.
pub(crate) struct Stall {
    least: f64,
    pub(crate) steps: usize,
}

impl Stall {
    /// Starts counting from the `least` error so far.
    pub(crate) fn new(least: f64) -> Self {
        Self { least, steps: 0 }
    }

    pub(crate) fn note(&mut self, error: f64) {
        *self = if error < self.least / 2.0 { Self::new(error) } else { Self { steps: self.steps + 1, ..*self } };
    }
}
