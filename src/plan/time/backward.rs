//! The pass backward through time: which engine gives the derivatives of each piece.
//!
//! A piece goes to uniformisation if that is cheap, and otherwise to a pair of Krylov bases. If those do not cover it, it is halved.
//! Failed bases may take as much work as uniformisation would. A small chain is squared instead, from the start or as a last resort.

use super::propagator::Propagator;
use super::shifted::Shifted;
use super::tuning::{
    ADJOINT_KRYLOV_WORK, ADJOINT_STEP_WORK, BASIS_OVERHEAD, LOOSEST_TERM, MOST_KRYLOV_STEPS, PIECE_SHARE,
};
use crate::error::Result;
use crate::evolution::{
    Accuracy, AdjointSquaring, AdjointUniformisation, Dynamics, Expansion, Pairing, ShiftInvert, Trajectory, UNIT,
    Uniformisation,
};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::{Form, Options};
use crate::plan::differences::{Killed, Terms};
use crate::plan::outcomes::if_affordable;
use crate::progress::{Method, SOLVED, UNCONVERGED};

/// The time between two snapshots, with the density at either end.
pub(super) struct Interval<'a> {
    pub(super) start: &'a [f64],
    pub(super) end: &'a [f64],
    pub(super) span: f64,
}

/// Gives the weight of a state at the end of an interval. It is not negative.
type Weights<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

/// What the pass has gathered.
pub(super) struct Pulled {
    pub(super) terms: Terms,
    /// The observable at the time that has been reached.
    pub(super) observable: Buffer<f64>,
    /// A further error, relative to the sum plus the size of the terms.
    pub(super) relative_error: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Backward {
    accuracy: Accuracy,
    scale: f64,
    /// Whether the observable is wanted also where the density has no mass.
    everywhere: bool,
}

/// The state of a pass with the sparse engines.
struct Pass<'a, 'b> {
    settings: Backward,
    propagator: &'a mut Propagator<'b>,
    dynamics: &'a Dynamics,
    pulled: Pulled,
    uniformisation: Option<AdjointUniformisation>,
    /// The chain that is killed at the rate 1/γ, with that γ.
    killed: Option<(f64, Killed<'a>)>,
    /// The error that one piece may have.
    budget: f64,
    /// The work so far, the most that is allowed, and the pairs of bases that have been tried.
    spent: f64,
    limit: f64,
    pairs: usize,
}

impl Backward {
    pub(super) fn new(accuracy: Accuracy, scale: f64, everywhere: bool) -> Self {
        Self { accuracy, scale, everywhere }
    }

    /// `None` if no engine gets through within the limit on the work.
    pub(super) fn run(
        self,
        propagator: &mut Propagator,
        intervals: &[Interval],
        weights: Weights,
    ) -> Result<Option<Pulled>> {
        let dynamics = &propagator.dynamics.clone();
        let options = propagator.options;
        let mut spans = memory::with_capacity(intervals.len());
        spans.extend(intervals.iter().map(|interval| interval.span).filter(|&span| span > 0.0));
        let settings = Self {
            accuracy: Accuracy { absolute: self.accuracy.absolute / (1 + spans.len()) as f64, ..self.accuracy },
            ..self
        };
        let limit = (ADJOINT_STEP_WORK + 1.0) * propagator.work_limit();
        let errors = [self.accuracy.relative, self.accuracy.absolute];
        let squaring = (propagator.allows(Method::Squaring) && !spans.is_empty())
            .then(|| AdjointSquaring::new(dynamics, &spans, errors, options.elimination_memory))
            .flatten()
            .filter(|squaring| squaring.work <= limit);
        let by_squaring = squaring.as_ref().map_or(f64::INFINITY, |squaring| squaring.work);
        let mut pass = Pass {
            settings,
            propagator,
            dynamics,
            pulled: Pulled::new(dynamics),
            uniformisation: None,
            killed: None,
            budget: PIECE_SHARE * options.vector_tolerance * self.scale / spans.len().max(1) as f64,
            spent: 0.0,
            limit: limit.min(by_squaring),
            pairs: 0,
        };
        let forecast: f64 = intervals.iter().map(|interval| pass.forecast(interval)).sum();
        if (forecast < by_squaring || spans.is_empty()) && pass.run(intervals, weights)? {
            return Ok(Some(pass.pulled));
        }
        let Some(mut squaring) = squaring else { return Ok(None) };
        let monitor = propagator.monitor;
        let pulled = if_affordable(|| {
            let mut pulled = Pulled { relative_error: squaring.error, ..Pulled::new(dynamics) };
            for (at, &Interval { start, span, .. }) in intervals.iter().enumerate().rev() {
                pulled.add_weights(at, weights);
                pulled.observable = squaring.over(span, [start, &pulled.observable], monitor)?;
            }
            pulled.add_derivatives(dynamics, squaring.take_derivatives(monitor)?);
            Ok(pulled)
        })?;
        propagator.note(Method::Squaring, 0, by_squaring, if pulled.is_some() { SOLVED } else { UNCONVERGED });
        Ok(pulled)
    }
}

impl Pulled {
    fn new(dynamics: &Dynamics) -> Self {
        Self {
            terms: Terms::new(&dynamics.transitions),
            observable: memory::zeros(dynamics.states),
            relative_error: 0.0,
        }
    }

    fn add_weights(&mut self, at: usize, weights: Weights) {
        threads::for_each(&mut self.observable, |i, entry| *entry += weights(at, i));
    }

    fn add_derivatives(&mut self, dynamics: &Dynamics, (values, unit): (Buffer<f64>, Wide)) {
        self.terms.add_multiple(&dynamics.transitions, unit.into(), &|entry, _, _| SignedWide::of(values[entry]));
    }
}

impl Pass<'_, '_> {
    /// Returns whether it got through.
    fn run(&mut self, intervals: &[Interval], weights: Weights) -> Result<bool> {
        for (at, interval) in intervals.iter().enumerate().rev() {
            self.pulled.add_weights(at, weights);
            if interval.span > 0.0 && !self.cover(interval)? {
                return Ok(false);
            }
        }
        if let Some(engine) = &mut self.uniformisation {
            self.pulled.add_derivatives(self.dynamics, engine.take_derivatives());
        }
        Ok(true)
    }

    fn forecast(&mut self, interval: &Interval) -> f64 {
        let by_steps = self.uniformisation_work(interval, interval.span);
        if interval.span > 0.0 { by_steps.min(self.krylov_work(by_steps)) } else { 0.0 }
    }

    fn steps(&self, span: f64) -> f64 {
        Uniformisation::steps_for(self.dynamics, span, self.settings.accuracy.absolute)
    }

    /// The work of uniformisation on a `span` within an `interval`. It is infinite if the method rules it out.
    fn uniformisation_work(&self, interval: &Interval, span: f64) -> f64 {
        let holding = |density: &[f64]| density.iter().filter(|&&p| p > 0.0).count() as f64 / density.len() as f64;
        let occupied = if self.settings.everywhere { 1.0 } else { holding(interval.start).max(holding(interval.end)) };
        let steps = self.steps(span);
        match self.propagator.takes_steps(steps) {
            true => ADJOINT_STEP_WORK * steps * occupied * Uniformisation::usual_step_work(self.dynamics),
            false => f64::INFINITY,
        }
    }

    fn krylov_work(&mut self, rival: f64) -> f64 {
        ADJOINT_KRYLOV_WORK * self.propagator.krylov_work(rival / ADJOINT_KRYLOV_WORK)
    }

    /// Takes the observable from the end of an `interval` to its start. Returns whether that succeeded.
    fn cover(&mut self, interval: &Interval) -> Result<bool> {
        // The pieces that are left, each with the density at its start. The latest is on top.
        let mut pieces = vec![(threads::copied(interval.start), interval.span)];
        let mut reach = f64::INFINITY;
        let mut wasted = 0.0;
        while let Some((start, span)) = pieces.pop() {
            let by_steps = self.uniformisation_work(interval, span);
            let has_given_up =
                wasted > self.uniformisation_work(interval, interval.span) || self.pairs >= MOST_KRYLOV_STEPS;
            let by_krylov = if has_given_up { f64::INFINITY } else { self.krylov_work(by_steps) };
            if self.spent + by_steps.min(by_krylov) > self.limit {
                return Ok(false);
            }
            if by_steps <= by_krylov {
                if AdjointUniformisation::bytes(self.dynamics, self.steps(span)) <= self.propagator.history_memory() {
                    self.uniformise(&start, span, by_steps)?;
                    continue;
                }
            } else if span <= reach {
                let before = self.spent;
                if self.pair(&start, span, by_steps.min(self.limit - self.spent))? {
                    reach = 2.0 * span;
                    continue;
                }
                wasted += self.spent - before;
                reach = span / 2.0 + f64::from(self.dynamics.is_discrete());
            }
            let half = self.dynamics.whole(span / 2.0);
            let Some((middle, error)) =
                self.propagator.at(&start, half, false, self.settings.accuracy)?.filter(|_| half > 0.0)
            else {
                return Ok(false);
            };
            self.pulled.relative_error += error;
            self.spent += by_steps.min(by_krylov) / ADJOINT_STEP_WORK;
            pieces.extend([(start, half), (middle, span - half)]);
        }
        Ok(true)
    }

    fn uniformise(&mut self, start: &[f64], span: f64, work: f64) -> Result<()> {
        let engine = self.uniformisation.get_or_insert_with(|| AdjointUniformisation::new(self.dynamics));
        let Backward { accuracy, everywhere, .. } = self.settings;
        let earlier = engine.steps;
        let ends = [start, &self.pulled.observable];
        // Mass that is flushed to zero would have had about this many more steps in which to count.
        let absolute = accuracy.absolute / (1.0 + Uniformisation::rate(self.dynamics) * span);
        self.pulled.observable = engine.over(span, ends, everywhere, absolute, self.propagator.monitor)?;
        let steps = engine.steps - earlier;
        self.pulled.relative_error += ADJOINT_STEP_WORK * Uniformisation::rounding_error(steps as f64);
        self.pulled.terms.error += Wide::of(accuracy.absolute / UNIT);
        self.spent += work;
        self.propagator.note(Method::Uniformisation, steps, work, SOLVED);
        Ok(())
    }

    /// Tries a pair of Krylov bases, each within this `work`. Returns whether they covered the `span`.
    fn pair(&mut self, start: &[f64], span: f64, work: f64) -> Result<bool> {
        self.pairs += 1;
        let Some((forward, ..)) = self.expand(Form::Density, start, span, None, work)? else { return Ok(false) };
        let end = self.pulled.observable.clone();
        if threads::all(&end, |entry| entry == 0.0) {
            return Ok(true);
        }
        let Some((backward, earlier, error)) = self.expand(Form::Observable, &end, span, Some(forward.shift), work)?
        else {
            return Ok(false);
        };
        let Some(pairing) = Pairing::new(self.dynamics, [&forward, &backward], span, PIECE_SHARE * self.budget) else {
            return Ok(false);
        };
        if !pairing.truncation.is_finite() {
            return Ok(false);
        } else if pairing.noise <= self.budget {
            self.pulled.add_derivatives(self.dynamics, (pairing.derivatives(), Wide::of(forward.shift)));
            self.pulled.terms.error += Wide::of(pairing.noise);
        } else {
            self.add_without_subtraction(&pairing, forward.shift)?;
        }
        self.pulled.terms.error += Wide::of(pairing.truncation);
        self.pulled.relative_error += error;
        self.pulled.observable = earlier;
        Ok(true)
    }

    /// A basis that covers the `span`, the vector at its end, and the relative error of that vector.
    fn expand(
        &mut self,
        form: Form,
        start: &[f64],
        span: f64,
        shift: Option<f64>,
        work: f64,
    ) -> Result<Option<(Expansion, Buffer<f64>, f64)>> {
        let Propagator { krylov, options, monitor, .. } = &mut *self.propagator;
        let dynamics = self.dynamics;
        let (engine, solver) =
            krylov.get_or_insert_with(|| (ShiftInvert::new(dynamics), Shifted::new(dynamics, options, monitor)));
        let accuracy = Accuracy { is_summed: form == Form::Density, ..self.settings.accuracy };
        let (times, mut ignore) = ([span], |_, _: &[f64]| Ok(()));
        let mut trajectory = Trajectory::new(start, &times, false, accuracy, &mut ignore);
        solver.begin_step(work);
        solver.set_form(form);
        let expansion = engine.expand(&mut trajectory, form, shift, solver, monitor);
        solver.set_form(dynamics.form);
        let (solves, work) = solver.spent();
        let expansion = expansion?;
        self.spent += work + BASIS_OVERHEAD;
        let outcome = if expansion.is_some() { SOLVED } else { UNCONVERGED };
        self.propagator.note(Method::ShiftInvert, solves, work + BASIS_OVERHEAD, outcome);
        Ok(expansion.map(|expansion| (expansion, trajectory.vector, trajectory.error)))
    }

    /// Each term of a `pairing` is the gradient of a discounted sum, whose differences keep their digits on a stiff chain.
    fn add_without_subtraction(&mut self, pairing: &Pairing, shift: f64) -> Result<()> {
        let Dynamics { transitions, states, .. } = self.dynamics;
        self.killed.take_if(|(known, _)| *known != shift);
        let killing = |i: usize| shift.recip().kept_if(i < *states);
        let (_, killed) = self.killed.get_or_insert_with(|| (shift, Killed::new(transitions, |_| false, killing)));
        let [densities, observables] = pairing.sources();
        for (x, h) in densities.iter().zip(&observables) {
            let start = killed.vector(|i| SignedWide::of(x.get(i).copied().unwrap_or(0.0)));
            let rewards = killed.vector(|i| SignedWide::of(h.get(i).copied().unwrap_or(0.0)) / Wide::of(shift));
            let size = threads::reduce(*states, 0.0, |i| x[i].abs(), |a, b| a + b)
                * threads::reduce(*states, 0.0, |i| h[i].abs(), f64::max);
            let usual = PIECE_SHARE * self.propagator.options.vector_tolerance;
            let vector_tolerance = (self.budget / size / densities.len() as f64)
                .max(self.settings.accuracy.relative.min(usual))
                .min(LOOSEST_TERM);
            let options = Options { vector_tolerance, ..self.propagator.options.clone() };
            killed.add_gradient([&start, &rewards], &mut self.pulled.terms, &options, self.propagator.monitor)?;
        }
        Ok(())
    }
}
