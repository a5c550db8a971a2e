//! The work that each engine is expected to take. It is infinite for an engine that is ruled out.

use super::propagator::Propagator;
use super::tuning::{
    ADJOINT_BRIDGE_STEPS, BASIS_OVERHEAD, BRIDGE_STEPS, INACCURACY_PENALTY, ITERATIVE_PASSES, LEAST_HISTORY,
    SOLVE_PASSES, SOLVE_WORK_PER_STATE, STEPS_SHARE, SUBSTITUTION_WORK, USUAL_SOLVES, WINDOW, WORK_PER_ITERATION,
};
use crate::evolution::{Chebyshev, Dynamics, Trajectory, Uniformisation};
use crate::options::Options;
use crate::plan::estimates::Shape;
use crate::progress::Method;
use crate::sparse::Csr;

impl Propagator<'_> {
    /// How many of the `pending` times one Krylov basis should serve.
    pub(super) fn window(pending: &[f64]) -> usize {
        pending.partition_point(|&time| time <= WINDOW * pending[0])
    }

    pub(super) fn allows(&self, method: Method) -> bool {
        [Method::Auto, method].contains(&self.options.time_method)
    }

    pub(super) fn work_limit(&self) -> f64 {
        WORK_PER_ITERATION * self.options.max_iterations as f64
    }

    pub(super) fn penalised(&self, work: f64, error: f64) -> f64 {
        if error > self.options.tolerance { INACCURACY_PENALTY * work } else { work }
    }

    /// The expected work of all pending times without squaring.
    pub(super) fn forecast(&mut self, trajectory: &Trajectory) -> f64 {
        let (mut now, mut pending) = (trajectory.now, trajectory.pending());
        let mut work = 0.0;
        while !pending.is_empty() {
            let (times, later) = pending.split_at(Self::window(pending));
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

    /// Whether the pass backward may take so many `steps` of uniformisation.
    pub(super) fn takes_steps(&self, steps: f64) -> bool {
        let is_bridge = self.options.time_method != Method::Squaring && steps <= ADJOINT_BRIDGE_STEPS;
        (self.allows(Method::Uniformisation) || is_bridge)
            && Uniformisation::rounding_error(steps) <= STEPS_SHARE * self.options.vector_tolerance
    }

    /// The bytes that the pass backward may take for the densities on the way.
    pub(super) fn history_memory(&self) -> f64 {
        self.options
            .elimination_memory(self.dynamics.states)
            .max(LEAST_HISTORY * (self.dynamics.states * size_of::<f64>()) as f64)
    }

    fn full_step_work(&self) -> f64 {
        let usual = || Uniformisation::usual_step_work(&self.dynamics);
        self.uniformisation.as_ref().map_or_else(usual, Uniformisation::full_step_work)
    }

    /// The least work of a Krylov step.
    pub(super) fn least_krylov_work(&self) -> f64 {
        least_krylov_work(self.dynamics.pass, self.dynamics.most_states)
    }

    /// The expected work of a Krylov step. A lower bound will do if that exceeds the work of a `rival`.
    pub(super) fn krylov_work(&mut self, rival: f64) -> f64 {
        let least = self.least_krylov_work();
        if !self.allows(Method::ShiftInvert) {
            return f64::INFINITY;
        } else if rival <= least || !self.allows(Method::Uniformisation) {
            return least;
        }
        let Dynamics { transitions, pass, .. } = &self.dynamics;
        let by_factor = || if transitions.ranks().is_alone() { factor_work(transitions) } else { f64::INFINITY };
        *self.step_work.get_or_insert_with(|| least + by_factor().min(USUAL_SOLVES * ITERATIVE_PASSES * pass))
    }

    /// The work of Chebyshev's polynomials through some `times`, if it is below that of a `rival`.
    pub(super) fn chebyshev_work(&mut self, trajectory: &Trajectory, times: &[f64], rival: f64) -> f64 {
        let step_work = self.full_step_work();
        let spans = spans(trajectory.now, times);
        let least: f64 = spans.clone().map(|span| Chebyshev::least_steps(&self.dynamics, span)).sum();
        if !self.allows(Method::Chebyshev) || least * step_work >= rival {
            return f64::INFINITY;
        }
        let engine = self.chebyshev.get_or_insert_with(|| Chebyshev::new(&self.dynamics));
        let work = engine.as_ref().map(|engine| engine.steps_for(trajectory, spans) * step_work);
        work.filter(|&work| work < rival).unwrap_or(f64::INFINITY)
    }
}

/// The least work of a Krylov step, on a chain with so many `states` and so much work in a `pass`.
fn least_krylov_work(pass: f64, states: f64) -> f64 {
    BASIS_OVERHEAD + USUAL_SOLVES * (SOLVE_PASSES * pass + SOLVE_WORK_PER_STATE * states)
}

/// The work of a factor, and of the solves of a Krylov step with it.
fn factor_work(transitions: &Csr<f64>) -> f64 {
    let shape = Shape::of(transitions);
    shape.elimination + USUAL_SOLVES * SUBSTITUTION_WORK * shape.factor.entries
}

/// The expected work of a Krylov step on a distributed chain, once it is gathered.
pub(in crate::plan) fn usual_krylov_work(transitions: &Csr<f64>) -> f64 {
    let pass = transitions.total_work() as f64;
    least_krylov_work(pass, transitions.total() as f64)
        + factor_work(transitions).min(USUAL_SOLVES * ITERATIVE_PASSES * pass)
}

/// The spans from the time `now` through some `times`, apart from those of no length.
fn spans(now: f64, times: &[f64]) -> impl Iterator<Item = f64> + Clone {
    let before = std::iter::once(now).chain(times.iter().copied());
    times.iter().zip(before).map(|(time, before)| time - before).filter(|&span| span > 0.0)
}
