//! Long times on a periodic chain: whole periods on the chain that takes one at each step, and the rest step by step.

use super::propagator::Propagator;
use crate::error::Result;
use crate::evolution::{Accuracy, Trajectory, period, power};
use crate::machine::{Buffer, memory, threads};
use crate::progress::Method;

/// An answer is put together from so many trajectories, which share the accuracy.
const PARTS: f64 = 4.0;

impl Propagator<'_> {
    /// As [`follow`](Self::follow), but it divides out a period where that saves work.
    pub(super) fn follow_by_periods(&mut self, trajectory: &mut Trajectory) -> Result<()> {
        let is_free =
            matches!(self.options.time_method, Method::Auto | Method::ShiftInvert) && self.dynamics.ranks().is_alone();
        let is_long = || self.uniformisation_work(trajectory, 0.0, trajectory.times) > self.least_krylov_work();
        if !(self.dynamics.is_discrete() && is_free && is_long()) {
            return self.follow(trajectory);
        }
        let mut periodic = match self.periodic.take() {
            Some(known) => known,
            None => self.for_whole_periods()?,
        };
        match &mut periodic {
            Some((period, coarse)) => self.combine(trajectory, *period as f64, coarse)?,
            None => self.follow(trajectory)?,
        }
        self.periodic = Some(periodic);
        Ok(())
    }

    fn for_whole_periods(&self) -> Result<Option<(usize, Box<Self>)>> {
        let Some(period) = period(&self.dynamics) else { return Ok(None) };
        let coarse = power(&self.dynamics, period, self.monitor)?;
        Ok(coarse.map(|coarse| (period, Box::new(Self::new(coarse, self.options, self.monitor)))))
    }

    /// With t = q·p + r for the `period` p, Pᵗ·x is Pʳ·(Pᵖ)^q·x. The mean over t steps is made of the mean of x over the first r
    /// steps, and of Pʳ times the mean over q periods of the mean of x over one period.
    fn combine(&mut self, trajectory: &mut Trajectory, period: f64, coarse: &mut Self) -> Result<()> {
        let Trajectory { start, times, accuracy, .. } = *trajectory;
        let is_averaged = trajectory.mean.is_some();
        let part = Accuracy { relative: accuracy.relative / PARTS, absolute: accuracy.absolute / PARTS, ..accuracy };
        let Some((first, first_error)) = self.at(start, if is_averaged { period } else { 0.0 }, is_averaged, part)?
        else {
            return Ok(());
        };
        let periods = memory::collect(times.iter().map(|time| ((time - time % period) / period).round()));
        let mut rest_error = 0.0f64;
        let mut finish = |at: usize, whole: &[f64]| {
            let rest = times[at] % period;
            let Some((mut answer, error)) = self.at(whole, rest, false, part)? else { return Ok(()) };
            rest_error = rest_error.max(error);
            if is_averaged && rest > 0.0 {
                let Some((early, error)) = self.at(start, rest, true, part)? else { return Ok(()) };
                rest_error = rest_error.max(error);
                let share = rest / times[at];
                threads::for_each(&mut answer, |i, mean| *mean = (1.0 - share) * *mean + share * early[i]);
            }
            if trajectory.reached == at { trajectory.answer(&answer, self.monitor) } else { Ok(()) }
        };
        let mut by_periods = Trajectory::new(&first, &periods, is_averaged, part, &mut finish);
        coarse.follow(&mut by_periods)?;
        let error = by_periods.error;
        trajectory.error = first_error + error + rest_error;
        self.method = coarse.method;
        Ok(())
    }

    /// The answer at one `time` and its relative error, if it can be reached.
    pub(super) fn at(
        &mut self,
        start: &[f64],
        time: f64,
        is_averaged: bool,
        accuracy: Accuracy,
    ) -> Result<Option<(Buffer<f64>, f64)>> {
        let mut answer = None;
        let mut keep = |_, vector: &[f64]| {
            answer = Some(threads::copied(vector));
            Ok(())
        };
        let times = [time];
        let mut trajectory = Trajectory::new(start, &times, is_averaged, accuracy, &mut keep);
        self.follow(&mut trajectory)?;
        let error = trajectory.error;
        Ok(answer.map(|answer| (answer, error)))
    }
}
