//! The choice among uniformisation, Chebyshev's polynomials, shift-and-invert Arnoldi and squaring, stretch by stretch.
//!
//! The work of all but the Krylov method is known beforehand. That of a Krylov step is guessed at first, and later taken from
//! the latest step. A Krylov step that fails is followed by as much work in uniformisation, and then by a shorter step. So no
//! engine wastes much more work than the other would have needed.

use super::shifted::Shifted;
use super::tuning::{
    BASIS_OVERHEAD, BRIDGE_STEPS, EARLY_WORTH, EVEN_GROWTH, FIRST_REVIEW, INACCURACY_PENALTY, ITERATIVE_PASSES,
    LEAST_COVER, LEAST_STRETCH, MOST_FAILURES, MOST_KRYLOV_STEPS, SMALL_BASIS, SOLVE_PASSES, SOLVE_WORK_PER_STATE,
    SPAN_FACTOR, SUBSTITUTION_WORK, USUAL_SOLVES, WINDOW, WORK_PER_ITERATION,
};
use crate::error::Result;
use crate::evolution::{Chebyshev, Dynamics, ShiftInvert, Squaring, Trajectory, Uniformisation};
use crate::options::Options;
use crate::plan::estimates::Shape;
use crate::plan::outcomes::{attempt, if_affordable};
use crate::progress::{Method, Monitor, SOLVED, TOO_SLOW, UNCONVERGED};

/// Follows any number of vectors on one chain, and keeps what the engines have built.
pub(crate) struct Propagator<'a> {
    pub(super) dynamics: Dynamics,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
    uniformisation: Option<Uniformisation>,
    /// The outer `None` means that the chain has not been checked for detailed balance.
    chebyshev: Option<Option<Chebyshev>>,
    krylov: Option<(ShiftInvert, Shifted<'a>)>,
    /// The expected work of a Krylov step, once there has been a reason to estimate it.
    step_work: Option<f64>,
    /// The period of the chain, with a propagator for whole periods. The outer `None` means that this has not been looked into.
    pub(super) periodic: Option<Option<(usize, Box<Self>)>>,
    /// The engine that made the latest progress.
    pub(super) method: Method,
}

/// What the plan for one trajectory has learnt.
struct Course {
    spent: f64,
    /// The longest span that the next Krylov step should try.
    reach: f64,
    /// The Krylov steps so far, and those that have failed in a row.
    krylov_steps: usize,
    failures: usize,
    /// Whether the rounding errors of Chebyshev's polynomials have been too large.
    has_chebyshev_failed: bool,
    /// The share of the states that the next step of uniformisation would touch.
    occupied: f64,
    /// The work that had been spent at the latest review of the pace, and the time that had been reached.
    reviewed: [f64; 2],
}

impl Course {
    /// Whether the work has passed its `limit`, or the next time is out of reach at the present pace.
    fn is_hopeless(&mut self, trajectory: &Trajectory, limit: f64) -> bool {
        let [spent, time] = self.reviewed;
        if self.spent < (2.0 * spent).max(FIRST_REVIEW * limit) {
            return self.spent > limit;
        }
        let now = trajectory.now;
        self.reviewed = [self.spent, now];
        let needed = (self.spent - spent) * ((trajectory.pending()[0] - now) / (now - time));
        self.spent > limit || now < EVEN_GROWTH * time && needed > 2.0 * limit
    }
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
        let mut squaring = Squaring::new(&dynamics, trajectory, self.options.elimination_memory)
            .filter(|squaring| self.allows(Method::Squaring) && squaring.work <= self.work_limit());
        let by_squaring = squaring.as_ref().map_or(f64::INFINITY, |plan| self.penalised(plan.work, plan.error));
        let mut prefers_squaring = squaring.is_some() && by_squaring <= self.forecast(trajectory);
        let occupied = trajectory.vector.iter().filter(|&&entry| entry > 0.0).count() as f64 / dynamics.states as f64;
        let mut course = Course {
            spent: 0.0,
            reach: f64::INFINITY,
            krylov_steps: 0,
            failures: 0,
            has_chebyshev_failed: false,
            occupied,
            reviewed: [0.0; 2],
        };
        self.krylov.iter_mut().for_each(|(engine, _)| engine.begin_trajectory());
        // Each round spends work, and the work is limited.
        while !trajectory.pending().is_empty() {
            if (prefers_squaring || course.spent > by_squaring)
                && let Some(plan) = squaring.take()
            {
                self.square(&plan, trajectory)?;
            } else if trajectory.has_vanished() {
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

    fn allows(&self, method: Method) -> bool {
        [Method::Auto, method].contains(&self.options.time_method)
    }

    fn work_limit(&self) -> f64 {
        WORK_PER_ITERATION * self.options.max_iterations as f64
    }

    fn penalised(&self, work: f64, error: f64) -> f64 {
        if error > self.options.tolerance { INACCURACY_PENALTY * work } else { work }
    }

    /// The expected work of all pending times without squaring.
    fn forecast(&mut self, trajectory: &Trajectory) -> f64 {
        let (mut now, mut pending) = (trajectory.now, trajectory.pending());
        let mut work = 0.0;
        while !pending.is_empty() {
            let (times, later) = pending.split_at(window(pending));
            let by_steps = self.uniformisation_work(trajectory, now, times);
            work += by_steps.min(self.krylov_work(by_steps));
            (now, pending) = (times[times.len() - 1], later);
        }
        work
    }

    /// The work of uniformisation on all states, from the time `now` through some `times`. Infinite if it is out of reach.
    pub(super) fn uniformisation_work(&self, trajectory: &Trajectory, now: f64, times: &[f64]) -> f64 {
        let steps: f64 = spans(now, times)
            .map(|span| Uniformisation::steps_for(&self.dynamics, span, trajectory.accuracy.absolute))
            .sum();
        let work = steps * self.full_step_work();
        let error = Uniformisation::rounding_error(steps);
        // Chebyshev's polynomials leave the shortest spans to uniformisation.
        let is_bridge = self.options.time_method == Method::Chebyshev && steps <= BRIDGE_STEPS;
        let is_possible = (self.allows(Method::Uniformisation) || is_bridge)
            && error <= self.options.tolerance.max(Options::new().tolerance);
        if is_possible { self.penalised(work, error) } else { f64::INFINITY }
    }

    fn full_step_work(&self) -> f64 {
        let usual = || Uniformisation::usual_step_work(&self.dynamics);
        self.uniformisation.as_ref().map_or_else(usual, Uniformisation::full_step_work)
    }

    /// The least work of a Krylov step.
    pub(super) fn least_krylov_work(&self) -> f64 {
        let Dynamics { transitions, states, .. } = &self.dynamics;
        BASIS_OVERHEAD
            + USUAL_SOLVES * (SOLVE_PASSES * transitions.work() as f64 + SOLVE_WORK_PER_STATE * *states as f64)
    }

    /// The expected work of a Krylov step. A lower bound will do if that exceeds the work of a `rival`.
    fn krylov_work(&mut self, rival: f64) -> f64 {
        let least = self.least_krylov_work();
        if !self.allows(Method::ShiftInvert) {
            return f64::INFINITY;
        } else if rival <= least || !self.allows(Method::Uniformisation) {
            return least;
        }
        let transitions = &*self.dynamics.transitions;
        *self.step_work.get_or_insert_with(|| {
            let shape = Shape::of(transitions);
            let by_factor = shape.elimination + USUAL_SOLVES * SUBSTITUTION_WORK * shape.factor.entries;
            least + by_factor.min(USUAL_SOLVES * ITERATIVE_PASSES * transitions.work() as f64)
        })
    }

    /// Runs one engine for a while. Returns false if none can go on.
    fn advance(&mut self, trajectory: &mut Trajectory, course: &mut Course) -> Result<bool> {
        let now = trajectory.now;
        let pending = trajectory.pending();
        let has_given_up = course.failures >= MOST_FAILURES || course.krylov_steps >= MOST_KRYLOV_STEPS;
        let reach = if has_given_up { f64::INFINITY } else { course.reach };
        let until = pending[window(pending) - 1].min(self.whole(now + reach).max(self.just_after(now)));
        let stops = [&pending[..pending.partition_point(|&time| time < until)], &[until]].concat();
        let by_steps = self.uniformisation_work(trajectory, now, &stops);
        let by_krylov = if has_given_up { f64::INFINITY } else { self.krylov_work(by_steps) };
        let left = self.work_limit() - course.spent;
        let rival = (by_steps * course.occupied).min(by_krylov).min(left);
        if !course.has_chebyshev_failed && self.expand_if_cheaper(trajectory, course, &stops, rival)? {
            return Ok(true);
        }
        // A start from few states is rough, and leaves the Krylov method a wave to follow. So the first times go to uniformisation.
        let is_far = trajectory.times[..trajectory.reached].last().is_none_or(|&earlier| pending[0] >= 2.0 * earlier);
        let is_early = || {
            is_far
                && self.uniformisation_work(trajectory, 0.0, &pending[..1]) * course.occupied <= EARLY_WORTH * by_krylov
        };
        if by_steps <= by_krylov.min(left) {
            course.reach *= 2.0;
            course.failures = 0;
            stops.iter().try_for_each(|&stop| self.uniformise(trajectory, course, stop))?;
        } else if by_steps * course.occupied <= by_krylov.min(left)
            || by_krylov.is_finite() && course.spent < EARLY_WORTH * by_krylov && is_early()
        {
            // The stretches double, since each has to pay for the spread of its number of steps.
            let stretch = now.max(LEAST_STRETCH / Uniformisation::rate(&self.dynamics));
            let end = self.whole(now + stretch);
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

    /// Covers the `stops` by Chebyshev's polynomials, if that takes less work than a `rival`. Returns whether it was tried.
    fn expand_if_cheaper(
        &mut self,
        trajectory: &mut Trajectory,
        course: &mut Course,
        stops: &[f64],
        rival: f64,
    ) -> Result<bool> {
        let is_forced = self.options.time_method == Method::Chebyshev;
        let stops = if is_forced { &stops[..1] } else { stops };
        let affordable = if is_forced { self.work_limit() - course.spent } else { rival } / self.full_step_work();
        let spans = spans(trajectory.now, stops);
        let least: f64 = spans.clone().map(|span| Chebyshev::least_steps(&self.dynamics, span)).sum();
        if !self.allows(Method::Chebyshev) || least >= affordable {
            return Ok(false);
        }
        let engine = self.chebyshev.get_or_insert_with(|| Chebyshev::new(&self.dynamics));
        let Some(engine) = engine.as_mut().filter(|engine| engine.steps_for(trajectory, spans) < affordable) else {
            return Ok(false);
        };
        let stepper = self.uniformisation.get_or_insert_with(|| Uniformisation::new(&self.dynamics));
        let earlier_steps = engine.steps;
        for &stop in stops {
            if stop > trajectory.now && !course.has_chebyshev_failed {
                engine.advance(stepper, trajectory, stop, self.monitor)?;
                course.has_chebyshev_failed = trajectory.now < stop;
            }
        }
        let steps = engine.steps - earlier_steps;
        let work = steps as f64 * stepper.full_step_work();
        course.spent += work;
        course.occupied = 1.0;
        self.note(Method::Chebyshev, steps, work, if course.has_chebyshev_failed { UNCONVERGED } else { SOLVED });
        Ok(true)
    }

    /// Rounds a `time` down in discrete time.
    fn whole(&self, time: f64) -> f64 {
        if self.dynamics.is_discrete() { time.floor() } else { time }
    }

    fn just_after(&self, time: f64) -> f64 {
        if self.dynamics.is_discrete() { time.next_up().ceil() } else { time.next_up() }
    }

    fn uniformise(&mut self, trajectory: &mut Trajectory, course: &mut Course, until: f64) -> Result<()> {
        if until <= trajectory.now {
            return Ok(());
        }
        let engine = self.uniformisation.get_or_insert_with(|| Uniformisation::new(&self.dynamics));
        let (earlier_steps, earlier_work) = (engine.steps, engine.work);
        engine.advance(trajectory, until, self.monitor)?;
        let (steps, work) = (engine.steps - earlier_steps, engine.work - earlier_work);
        course.spent += work + self.dynamics.states as f64;
        course.occupied = engine.step_work() / engine.full_step_work();
        self.note(Method::Uniformisation, steps, work, SOLVED);
        Ok(())
    }

    fn take_krylov_step(
        &mut self,
        trajectory: &mut Trajectory,
        course: &mut Course,
        until: f64,
        budget: f64,
    ) -> Result<()> {
        let Self { dynamics, options, monitor, .. } = self;
        let (engine, solver) =
            self.krylov.get_or_insert_with(|| (ShiftInvert::new(dynamics), Shifted::new(dynamics, options, monitor)));
        let now = trajectory.now;
        solver.begin_step(budget);
        engine.advance(trajectory, until, solver, monitor)?;
        let (solves, work) = solver.spent();
        let work = work + BASIS_OVERHEAD;
        let (is_over_budget, has_small_basis) = (solver.is_over_budget.get(), engine.fullness <= SMALL_BASIS);
        let covered = trajectory.now - now;
        course.spent += work;
        course.krylov_steps += 1;
        if covered > 0.0 {
            self.step_work = Some(work);
            course.failures = 0;
            course.occupied = 1.0;
            course.reach = match trajectory.now >= until {
                true if has_small_basis => course.reach.max(SPAN_FACTOR * covered),
                true => course.reach.max(covered) * SPAN_FACTOR.sqrt(),
                false => covered,
            };
            self.note(Method::ShiftInvert, solves, work, SOLVED);
        } else if is_over_budget {
            self.step_work = Some(2.0 * budget);
            course.failures += 1;
            self.note(Method::ShiftInvert, solves, work, TOO_SLOW);
        } else {
            course.failures += 1;
            course.reach = (until - now) / SPAN_FACTOR;
            self.note(Method::ShiftInvert, solves, work, UNCONVERGED);
            let stop = trajectory.pending()[0].min(until);
            let share = match self.allows(Method::Uniformisation) {
                true => work / self.uniformisation_work(trajectory, now, &[stop]),
                false => BRIDGE_STEPS / Uniformisation::rate(&self.dynamics) / (stop - now),
            };
            if share >= LEAST_COVER {
                course.failures = 0;
                self.uniformise(trajectory, course, stop.min(self.whole(now + share * (stop - now))))?;
            }
            if trajectory.now >= until {
                course.reach = SPAN_FACTOR * (until - now);
            }
        }
        Ok(())
    }

    fn square(&mut self, plan: &Squaring, trajectory: &mut Trajectory) -> Result<()> {
        match if_affordable(|| plan.finish(trajectory, self.monitor))? {
            Some(products) => self.note(Method::Squaring, products, plan.work, SOLVED),
            None => self.note(Method::Squaring, 0, 0.0, "left as it ran out of memory"),
        }
        Ok(())
    }

    fn note(&mut self, method: Method, iterations: usize, work: f64, outcome: &'static str) {
        self.monitor.note(attempt(&self.dynamics.transitions, method, iterations, work, outcome));
        if outcome == SOLVED {
            self.method = method;
        }
    }
}

/// The spans from the time `now` through some `times`, apart from those of no length.
fn spans(now: f64, times: &[f64]) -> impl Iterator<Item = f64> + Clone {
    let before = std::iter::once(now).chain(times.iter().copied());
    times.iter().zip(before).map(|(time, before)| time - before).filter(|&span| span > 0.0)
}

/// How many of the `pending` times one Krylov basis should serve.
fn window(pending: &[f64]) -> usize {
    pending.partition_point(|&time| time <= WINDOW * pending[0])
}
