//! A vector on its way through time. The engines take turns to advance it.

use super::dynamics::Dynamics;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::progress::Monitor;

/// Vectors are scaled so that their norm is at most about this power of two, 2³⁰⁰. Errors far below the range of a double
/// can then be expressed, and the product of two entries still fits.
pub(crate) const UNIT: f64 = f64::from_bits((1023 + 300) << 52);

/// Each entry must be right to the `relative` tolerance, apart from an error whose norm is at most `absolute`.
#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    pub(crate) relative: f64,
    /// In the scale of [`UNIT`].
    pub(crate) absolute: f64,
    /// Whether the caller will sum the entries of a density. Otherwise it is enough that each entry has that error at most.
    pub(crate) is_summed: bool,
}

/// Receives the position of a time in the list, and the answer at that time.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(usize, &[f64]) -> Result<()>;

pub(crate) struct Trajectory<'a> {
    pub(crate) start: &'a [f64],
    /// The times at which an answer is wanted. They do not fall.
    pub(crate) times: &'a [f64],
    pub(crate) accuracy: Accuracy,
    /// The number of times that have been answered.
    pub(crate) reached: usize,
    pub(crate) now: f64,
    pub(crate) vector: Buffer<f64>,
    /// The mean of the vector over the time so far. If there is one, it is the answer.
    pub(crate) mean: Option<Buffer<f64>>,
    /// The relative error that the engines have made so far, by their estimates.
    pub(crate) error: f64,
    sink: Sink<'a>,
    /// The caller's time at the start. `None` if the progress callback is not to see the times.
    origin: Option<f64>,
}

impl<'a> Trajectory<'a> {
    pub(crate) fn new(start: &'a [f64], times: &'a [f64], averaged: bool, accuracy: Accuracy, sink: Sink<'a>) -> Self {
        let vector = threads::copied(start);
        let mean = averaged.then(|| memory::zeros(start.len()));
        Self { start, times, accuracy, reached: 0, now: 0.0, vector, mean, error: 0.0, sink, origin: None }
    }

    pub(crate) fn reported_from(self, origin: Option<f64>) -> Self {
        Self { origin, ..self }
    }

    /// Tells the caller that an engine is at this `time`, if the caller has not heard anything for a while.
    pub(super) fn poll(&self, time: f64, monitor: &Monitor) -> Result<()> {
        self.origin.map_or_else(|| monitor.poll(), |origin| monitor.poll_time(origin + time))
    }

    fn report(&self, time: f64, monitor: &Monitor) -> Result<()> {
        self.origin
            .map_or_else(|| monitor.poll(), |origin| monitor.report_time(self.reached, origin + time, self.error))
    }

    /// Whether the vector has decayed so far that zero is a right answer at all later times.
    pub(crate) fn has_vanished(&self, dynamics: &Dynamics) -> bool {
        /// The share of the absolute tolerance that is left for this.
        const SHARE: f64 = 0.1;
        let least = SHARE * self.accuracy.absolute / dynamics.total as f64;
        dynamics.ranks().all(threads::all(&self.vector, |entry| entry <= least))
    }

    /// Moves a trajectory that [has vanished](Self::has_vanished) on to the next time.
    pub(crate) fn rest(&mut self, monitor: &Monitor) -> Result<()> {
        let until = self.pending()[0];
        self.vector.fill(0.0);
        self.mean = self.mean.as_ref().map(|_| self.extended_mean(self.now, until, self.vector.clone()));
        self.now = until;
        self.answer_now(monitor)
    }

    /// The times that have no answer yet.
    pub(crate) fn pending(&self) -> &'a [f64] {
        &self.times[self.reached..]
    }

    /// Takes the `mean` over the time from `since` until `until` into a mean that covers the time before.
    pub(super) fn extended_mean(&self, since: f64, until: f64, mut mean: Buffer<f64>) -> Buffer<f64> {
        if let Some(earlier) = self.mean.as_ref().filter(|_| since > 0.0) {
            let [old, new] = [since / until, (until - since) / until];
            threads::for_each(&mut mean, |i, mean| *mean = old * earlier[i] + new * *mean);
        }
        mean
    }

    /// Hands out the `answer` for the first pending time.
    pub(crate) fn answer(&mut self, answer: &[f64], monitor: &Monitor) -> Result<()> {
        (self.sink)(self.reached, answer)?;
        self.reached += 1;
        self.report(self.times[self.reached - 1], monitor)
    }

    /// Hands out the answers for all pending times that equal the present.
    pub(crate) fn answer_now(&mut self, monitor: &Monitor) -> Result<()> {
        while self.pending().first() == Some(&self.now) {
            (self.sink)(self.reached, self.mean.as_ref().unwrap_or(&self.vector))?;
            self.reached += 1;
        }
        self.report(self.now, monitor)
    }
}
