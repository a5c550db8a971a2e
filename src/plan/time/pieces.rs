//! One attempt of each sparse engine on a piece of the pass backward, and the account of its errors.

use super::propagator::Propagator;
use super::shifted::Shifted;
use super::tuning::{ADJOINT_STEP_WORK, BASIS_OVERHEAD, LOOSEST_TERM, PIECE_SHARE};
use crate::error::Result;
use crate::evolution::{
    Accuracy, Dynamics, Expansion, Pairing, ShiftInvert, SparseAdjoint, Trajectory, UNIT, Uniformisation,
};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::{Form, Options};
use crate::plan::differences::{Killed, Terms};
use crate::progress::{Method, SOLVED, UNCONVERGED};

/// What a pass has gathered.
pub(super) struct Pulled {
    pub(super) terms: Terms,
    /// The observable at the time that has been reached, times [`UNIT`].
    pub(super) observable: Buffer<f64>,
}

pub(super) struct Pass<'a, 'b> {
    pub(super) propagator: &'a mut Propagator<'b>,
    pub(super) dynamics: &'a Dynamics,
    pub(super) pulled: Pulled,
    /// Of the vectors in one piece.
    pub(super) accuracy: Accuracy,
    /// The error that subtractions may cause in one piece, and the most that those of polynomials are allowed.
    budget: f64,
    pub(super) rounding_limit: f64,
    pub(super) everywhere: bool,
    /// The factor by which an error of the observable can grow in the elasticities.
    length: f64,
    /// The relative errors so far: those that act like errors of the density, and those of the observable.
    pub(super) relative_error: f64,
    observable_error: f64,
    /// Whether a stricter pass would have a smaller error.
    pub(super) has_hoped: bool,
    /// The work so far, and the most that is allowed.
    pub(super) spent: f64,
    pub(super) limit: f64,
    sparse: Option<SparseAdjoint>,
    /// The chain that is killed at the rate 1/γ, with that γ.
    killed: Option<(f64, Killed<'a>)>,
}

impl Pulled {
    pub(super) fn new(dynamics: &Dynamics) -> Self {
        Self { terms: Terms::new(&dynamics.transitions), observable: memory::zeros(dynamics.states) }
    }

    pub(super) fn add_weights(&mut self, weight: impl Fn(usize) -> f64 + Sync) {
        threads::for_each(&mut self.observable, |i, entry| *entry += weight(i));
    }

    pub(super) fn add_derivatives(&mut self, dynamics: &Dynamics, (values, unit): (Buffer<f64>, Wide)) {
        self.terms.add_multiple(&dynamics.transitions, unit.into(), &|entry, _, _| SignedWide::of(values[entry]));
    }

    /// Adds an `error` that is relative to the `sum` plus the size of the terms.
    pub(super) fn add_relative_error(&mut self, error: f64, sum: f64) {
        self.terms.error += (Wide::of(sum) + self.terms.size) * Wide::of(error);
    }

    /// The error of the elasticities for this `scale`, over 1 plus their size.
    pub(super) fn error(&self, scale: f64) -> f64 {
        (self.terms.error / (Wide::of(scale) + self.terms.size)).double()
    }
}

impl<'a, 'b> Pass<'a, 'b> {
    pub(super) fn new(
        propagator: &'a mut Propagator<'b>,
        dynamics: &'a Dynamics,
        (accuracy, budget): (Accuracy, f64),
        everywhere: bool,
        length: f64,
    ) -> Self {
        Self {
            propagator,
            dynamics,
            pulled: Pulled::new(dynamics),
            accuracy,
            budget,
            rounding_limit: budget,
            everywhere,
            length,
            relative_error: 0.0,
            observable_error: 0.0,
            has_hoped: false,
            spent: 0.0,
            limit: f64::INFINITY,
            sparse: None,
            killed: None,
        }
    }

    /// Completes the terms and their error, for a pass that has this `sum`.
    pub(super) fn finish(mut self, sum: f64) -> Pulled {
        if let Some(engine) = &mut self.sparse {
            self.pulled.add_derivatives(self.dynamics, engine.take_derivatives());
        }
        self.pulled.add_relative_error(self.relative_error, sum);
        self.pulled.terms.error += Wide::of(self.observable_error * self.length * sum);
        self.pulled
    }

    pub(super) fn uniformise(&mut self, start: &[f64], span: f64, work: f64) -> Result<()> {
        let engine = self.sparse.get_or_insert_with(|| SparseAdjoint::new(self.dynamics));
        let earlier = engine.steps;
        // Mass that is flushed to zero would have had about this many more steps in which to count.
        let absolute = self.accuracy.absolute / (1.0 + Uniformisation::rate(self.dynamics) * span);
        let ends = [start, &self.pulled.observable];
        self.pulled.observable = engine.by_steps(span, ends, self.everywhere, absolute, self.propagator.monitor)?;
        let steps = engine.steps - earlier;
        self.account(Method::Uniformisation, span, steps, work);
        Ok(())
    }

    /// By the polynomials up to a `degree`, which have this `rounding` error.
    pub(super) fn expand_in_polynomials(
        &mut self,
        start: &[f64],
        span: f64,
        (degree, rounding): (usize, f64),
        work: f64,
    ) -> Result<()> {
        let engine = self.sparse.get_or_insert_with(|| SparseAdjoint::new(self.dynamics));
        self.pulled.observable =
            engine.by_polynomials(span, [start, &self.pulled.observable], degree, self.propagator.monitor)?;
        self.pulled.terms.error += Wide::of(rounding);
        self.has_hoped |= rounding > self.budget;
        self.account(Method::Chebyshev, span, degree, work);
        Ok(())
    }

    /// Notes the work of so many `steps` with P, and the errors of its diagonal and of the terms that were cut off.
    fn account(&mut self, method: Method, span: f64, steps: usize, work: f64) {
        self.relative_error +=
            ADJOINT_STEP_WORK * Uniformisation::rounding_error(1.0 + Uniformisation::rate(self.dynamics) * span);
        self.pulled.terms.error += Wide::of(self.accuracy.absolute / UNIT);
        self.spent += work;
        self.propagator.note(method, steps, work, SOLVED);
    }

    /// Tries a pair of Krylov bases, each within this `work`. Returns the form that they could not follow over the `span`, if any.
    pub(super) fn pair(&mut self, start: &[f64], span: f64, work: f64) -> Result<Option<Form>> {
        let Some((forward, ..)) = self.expand(Form::Density, start, span, None, work)? else {
            return Ok(Some(Form::Density));
        };
        let end = self.pulled.observable.clone();
        let Some((backward, earlier, error)) = self.expand(Form::Observable, &end, span, Some(forward.shift), work)?
        else {
            return Ok(Some(Form::Observable));
        };
        let negligible = PIECE_SHARE * self.budget / self.length;
        let pairing = Pairing::new(self.dynamics, [&forward, &backward], span, negligible);
        let Some(pairing) = pairing.filter(|pairing| pairing.truncation.is_finite()) else {
            return Ok(Some(Form::Observable));
        };
        if pairing.noise <= self.budget.max(PIECE_SHARE * self.rounding_limit) {
            self.pulled.add_derivatives(self.dynamics, (pairing.derivatives(), Wide::of(forward.shift)));
            self.pulled.terms.error += Wide::of(pairing.noise);
        } else {
            self.add_without_subtraction(&pairing, forward.shift)?;
        }
        self.pulled.terms.error += Wide::of(self.length * pairing.truncation);
        self.observable_error += error;
        self.has_hoped = true;
        self.pulled.observable = earlier;
        Ok(None)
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
        let accuracy = Accuracy { is_summed: form == Form::Density, ..self.accuracy };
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
            let vector_tolerance =
                (self.budget / size / densities.len() as f64).max(self.accuracy.relative).min(LOOSEST_TERM);
            let options = Options { vector_tolerance, ..self.propagator.options.clone() };
            killed.add_gradient([&start, &rewards], &mut self.pulled.terms, &options, self.propagator.monitor)?;
        }
        Ok(())
    }
}
