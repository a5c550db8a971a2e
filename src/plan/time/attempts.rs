//! One attempt of each engine on a stretch of time, with its note in the list of attempts.

use super::course::Course;
use super::propagator::Propagator;
use super::shifted::Shifted;
use super::tuning::{BASIS_OVERHEAD, BRIDGE_STEPS, LEAST_COVER, OVERRUN, SMALL_BASIS, SPAN_FACTOR};
use crate::error::Result;
use crate::evolution::{ShiftInvert, Squaring, Trajectory, Uniformisation};
use crate::plan::outcomes::{attempt, if_affordable};
use crate::progress::{Method, SOLVED, TOO_SLOW, UNCONVERGED};

impl Propagator<'_> {
    /// Covers the `stops` by Chebyshev's polynomials, until their rounding errors are too large.
    pub(super) fn expand(&mut self, trajectory: &mut Trajectory, course: &mut Course, stops: &[f64]) -> Result<()> {
        let engine = self.chebyshev.as_mut().and_then(Option::as_mut).expect("its work has been estimated");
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
        Ok(())
    }

    pub(super) fn uniformise(&mut self, trajectory: &mut Trajectory, course: &mut Course, until: f64) -> Result<()> {
        if until <= trajectory.now {
            return Ok(());
        }
        let engine = self.uniformisation.get_or_insert_with(|| Uniformisation::new(&self.dynamics));
        let (earlier_steps, earlier_work) = (engine.steps, engine.work);
        engine.advance(trajectory, until, self.monitor)?;
        let (steps, work) = (engine.steps - earlier_steps, engine.work - earlier_work);
        course.spent += work + self.dynamics.most_states;
        course.occupied = engine.step_work() / engine.full_step_work();
        self.note(Method::Uniformisation, steps, work, SOLVED);
        Ok(())
    }

    pub(super) fn take_krylov_step(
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
            self.step_work = Some(OVERRUN * budget);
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
                self.uniformise(trajectory, course, stop.min(self.dynamics.whole(now + share * (stop - now))))?;
            }
            if trajectory.now >= until {
                course.reach = SPAN_FACTOR * (until - now);
            }
        }
        Ok(())
    }

    pub(super) fn square(&mut self, plan: &Squaring, trajectory: &mut Trajectory) -> Result<()> {
        match if_affordable(|| plan.finish(trajectory, self.monitor))? {
            Some(products) => self.note(Method::Squaring, products, plan.work, SOLVED),
            None => self.note(Method::Squaring, 0, 0.0, "left as it ran out of memory"),
        }
        Ok(())
    }

    pub(super) fn note(&mut self, method: Method, iterations: usize, work: f64, outcome: &'static str) {
        self.monitor.note(attempt(&self.dynamics.transitions, method, iterations, work, outcome));
        if outcome == SOLVED {
            self.method = method;
        }
    }
}
