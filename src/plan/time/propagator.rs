//! The choice among uniformisation, Chebyshev's polynomials, shift-and-invert Arnoldi and squaring, stretch by stretch.
//!
//! The work of all but the Krylov method is known beforehand. That of a Krylov step is guessed at first, and later taken from
//! the latest step. A Krylov step that fails is followed by as much work in uniformisation, and then by a shorter step. So no
//! engine wastes much more work than the other would have needed.

use super::course::Course;
use super::shifted::Shifted;
use super::tuning::{EARLY_WORTH, FAR_RATIO, LEAST_STRETCH, MOST_FAILURES, MOST_KRYLOV_STEPS, SPAN_FACTOR};
use crate::error::Result;
use crate::evolution::{Chebyshev, Dynamics, ShiftInvert, Squaring, Trajectory, Uniformisation};
use crate::options::Options;
use crate::progress::{Method, Monitor};

/// Follows any number of vectors on one chain, and keeps what the engines have built.
pub(crate) struct Propagator<'a> {
    pub(super) dynamics: Dynamics,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
    pub(super) uniformisation: Option<Uniformisation>,
    /// The outer `None` means that the chain has not been checked for detailed balance.
    pub(super) chebyshev: Option<Option<Chebyshev>>,
    pub(super) krylov: Option<(ShiftInvert, Shifted<'a>)>,
    /// The expected work of a Krylov step, once there has been a reason to estimate it.
    pub(super) step_work: Option<f64>,
    /// The period of the chain, with a propagator for whole periods. The outer `None` means that this has not been looked into.
    pub(super) periodic: Option<Option<(usize, Box<Self>)>>,
    /// The engine that made the latest progress.
    pub(super) method: Method,
}

impl<'a> Propagator<'a> {
    pub(crate) fn new(dynamics: Dynamics, options: &'a Options, monitor: &'a Monitor) -> Self {
        let method = Method::Uniformisation;
        Self {
            dynamics,
            options,
            monitor,
            uniformisation: None,
            chebyshev: None,
            krylov: None,
            step_work: None,
            periodic: None,
            method,
        }
    }

    /// Answers as many times of the `trajectory` as the limit on the work allows.
    pub(super) fn follow(&mut self, trajectory: &mut Trajectory) -> Result<()> {
        trajectory.answer_now(self.monitor)?;
        let dynamics = self.dynamics.clone();
        let memory = self.options.elimination_memory(0);
        let mut squaring =
            (dynamics.ranks().is_alone().then(|| Squaring::new(&dynamics, trajectory, memory)).flatten())
                .filter(|squaring| self.allows(Method::Squaring) && squaring.work <= self.work_limit());
        let by_squaring = squaring.as_ref().map_or(f64::INFINITY, |plan| self.penalised(plan.work, plan.error));
        let mut prefers_squaring = squaring.is_some() && by_squaring <= self.forecast(trajectory);
        let mut course = Course::new(trajectory, &dynamics);
        self.krylov.iter_mut().for_each(|(engine, _)| engine.begin_trajectory());
        // Each round spends work, and the work is limited.
        while !trajectory.pending().is_empty() {
            if (prefers_squaring || course.spent > by_squaring)
                && let Some(plan) = squaring.take()
            {
                self.square(&plan, trajectory)?;
            } else if trajectory.has_vanished(&dynamics) {
                trajectory.rest(self.monitor)?;
            } else if course.is_hopeless(trajectory, self.work_limit()) || !self.advance(trajectory, &mut course)? {
                prefers_squaring = true;
                if squaring.is_none() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Runs one engine for a while. Returns false if none can go on.
    fn advance(&mut self, trajectory: &mut Trajectory, course: &mut Course) -> Result<bool> {
        let now = trajectory.now;
        let pending = trajectory.pending();
        let has_given_up = course.failures >= MOST_FAILURES || course.krylov_steps >= MOST_KRYLOV_STEPS;
        let reach = if has_given_up { f64::INFINITY } else { course.reach };
        let until = pending[Self::window(pending) - 1].min(self.dynamics.whole(now + reach).max(self.just_after(now)));
        let stops = [&pending[..pending.partition_point(|&time| time < until)], &[until]].concat();
        let by_steps = self.uniformisation_work(trajectory, now, &stops);
        let by_krylov = if has_given_up { f64::INFINITY } else { self.krylov_work(by_steps) };
        let left = self.work_limit() - course.spent;
        // If the polynomials are forced, they take one time after the other, since uniformisation may have to take the first.
        let expanded = if self.options.time_method == Method::Chebyshev { &stops[..1] } else { &stops };
        let rival = if course.has_chebyshev_failed { 0.0 } else { by_steps.min(by_krylov).min(left) };
        let by_chebyshev = self.chebyshev_work(trajectory, expanded, rival);
        // A start from few states is rough, and leaves the Krylov method a wave to follow. So the first times go to uniformisation.
        let is_far =
            trajectory.times[..trajectory.reached].last().is_none_or(|&earlier| pending[0] >= FAR_RATIO * earlier);
        let is_early = || {
            is_far
                && self.uniformisation_work(trajectory, 0.0, &pending[..1]) * course.occupied <= EARLY_WORTH * by_krylov
        };
        if by_chebyshev < by_steps * course.occupied {
            self.expand(trajectory, course, expanded)?;
        } else if by_steps <= by_krylov.min(by_chebyshev).min(left) {
            course.reach *= SPAN_FACTOR.sqrt();
            course.failures = 0;
            stops.iter().try_for_each(|&stop| self.uniformise(trajectory, course, stop))?;
        } else if by_steps * course.occupied <= by_krylov.min(left)
            || by_krylov.is_finite() && course.spent < EARLY_WORTH * by_krylov && is_early()
        {
            // The stretches double, since each has to pay for the spread of its number of steps.
            let stretch = now.max(LEAST_STRETCH / Uniformisation::rate(&self.dynamics));
            let end = self.dynamics.whole(now + stretch);
            match &stops[..stops.partition_point(|&stop| stop <= end)] {
                [] => self.uniformise(trajectory, course, end)?,
                within => within.iter().try_for_each(|&stop| self.uniformise(trajectory, course, stop))?,
            }
        } else if by_krylov.is_finite() {
            self.take_krylov_step(trajectory, course, until, (by_steps * course.occupied).max(by_krylov).min(left))?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn just_after(&self, time: f64) -> f64 {
        if self.dynamics.is_discrete() { time.next_up().ceil() } else { time.next_up() }
    }
}
