//! Slow modes from a factorisation, by Krylov iterations on (L + shift)⁻¹.
//!
//! One shift resolves rates over about five orders of magnitude. A positive shift keeps the factor free of
//! subtraction, so raising it in stages gives every rate of a stiff chain to full relative accuracy.
//! A negative shift, just short of a cluster of rates, pulls the cluster apart.

mod candidates;
mod extraction;
mod rescue;
mod slices;
mod stages;
mod state;

pub(super) use stages::slowest;
use stages::{Course, Ending, slowest_in};
pub(super) use state::Task;

use super::job::Job;
use super::spectrum::Spectrum;
use super::tuning::{CHEAP_RESCUE, FIRST_BALANCINGS, MOST_BALANCINGS, NO_DIGIT};
use crate::elimination::{Scheme, ShiftedFactor, Unscaled};
use crate::error::Result;
use crate::machine::Buffer;
use crate::numbers::{Wide, wide};
use crate::options::Form;

/// A solve after its first Krylov iteration. The planner may try another engine before it asks for the dearer remedies.
pub(crate) struct Started<'a> {
    job: Job<'a>,
    scheme: &'a Scheme,
    /// The π from the factor, if that of the job is inexact.
    exact_pi: Option<Buffer<Wide>>,
    ending: Ending,
}

impl<'a> Started<'a> {
    /// Iterates with a few changes of the diagonal scaling, or in [`slices`] if there are many modes. The factor by this `scheme` for
    /// the shift zero may already be `known`.
    pub(crate) fn new(job: Job<'a>, scheme: &'a Scheme, mut known: Option<Unscaled>) -> Result<Self> {
        let Job { chain, k, options, monitor, .. } = job;
        // The error of a π from an iteration would limit the accuracy of ill-conditioned rates, and the factor gives an
        // exact π cheaply.
        let mut exact_pi = None;
        if let Some(tree) = scheme.tree().filter(|_| chain.error > 0.0) {
            exact_pi = known.insert(Unscaled::new(tree, chain.outgoing.values(), monitor)?).stationary();
            exact_pi.iter_mut().for_each(|pi| wide::normalise(pi));
        }
        let task = Task::of(job, scheme).with_exact(exact_pi.as_deref());
        let sliced = if slices::suit(task, k) { slices::solve(task, known.take(), k, options, monitor)? } else { None };
        let course = Course { balancings: FIRST_BALANCINGS, ..Course::new(task) };
        let ending = match sliced {
            Some(spectrum) => {
                Ending { spectrum, scaling: course.scaling, is_ill_conditioned: false, fills_radius: false }
            }
            None => slowest_in(task, course, known, k, options, monitor)?,
        };
        Ok(Self { job, scheme, exact_pi, ending })
    }

    /// The modes so far.
    pub(crate) fn spectrum(&self) -> &Spectrum {
        &self.ending.spectrum
    }

    /// The final modes. If they are ill conditioned in the present scaling, the remedies follow in the order of their cost: more
    /// changes of the scaling, and a [`rescue`].
    pub(crate) fn finish(self) -> Result<Spectrum> {
        let Self { job: job @ Job { chain, k, options, monitor, budget, .. }, scheme, exact_pi, mut ending } = self;
        let task = Task::of(job, scheme).with_exact(exact_pi.as_deref());
        let cost = scheme.cost();
        let work = factors_in_rescue(k) * cost.work;
        let can_rescue = budget.allows(work)
            && ShiftedFactor::BYTES * cost.bytes(2) <= options.elimination_memory(chain.outgoing.work());
        let needs_remedy = |ending: &Ending| ending.is_ill_conditioned && ending.spectrum.excess(k, options) > 1.0;
        // A scaling from modes that have no right digit is seldom better than the last.
        let has_digits = ending.spectrum.modes.iter().all(|mode| mode.errors.rate <= NO_DIGIT);
        if needs_remedy(&ending) && (!can_rescue || work > CHEAP_RESCUE && has_digits) {
            let balancings = MOST_BALANCINGS - FIRST_BALANCINGS;
            let course = Course { scaling: ending.scaling, balancings, radius: f64::INFINITY };
            let history = ending.spectrum.history;
            ending = slowest_in(task, course, None, k, options, monitor)?;
            ending.spectrum.history.splice(..0, history);
        }
        let mut spectrum = if needs_remedy(&ending) && can_rescue {
            budget.spend(work);
            rescue::rescue(task, &scheme.any_tree(task.transitions, monitor)?, ending.spectrum, k, options, monitor)?
        } else {
            ending.spectrum
        };
        // The caller weighs the vectors with the job's π.
        if exact_pi.is_some() {
            spectrum.modes.iter_mut().for_each(|mode| mode.errors.vector += chain.error);
        }
        Ok(spectrum)
    }
}

/// At most k modes of a `job`, with none beyond this `radius` of |μ|. Also returns whether they are all that lie within it.
pub(crate) fn within(job: Job, scheme: &Scheme, radius: f64) -> Result<(Spectrum, bool)> {
    let task = Task::of(job, scheme);
    let ending = slowest_in(task, Course { radius, ..Course::new(task) }, None, job.k, job.options, job.monitor)?;
    Ok((ending.spectrum, ending.fills_radius))
}

impl<'a> Task<'a> {
    fn of(Job { chain, form, .. }: Job<'a>, scheme: &'a Scheme) -> Self {
        let reversible = chain.reversible;
        let transposed = form == Form::Density && !reversible;
        Self { transitions: &chain.outgoing, pi: chain.pi(), pi_error: chain.error, scheme, reversible, transposed }
    }

    fn with_exact(self, pi: Option<&'a [Wide]>) -> Self {
        pi.map_or(self, |pi| Self { pi, pi_error: 0.0, ..self })
    }
}

/// The work of a rescue of `k` modes, in real factorisations.
pub(crate) fn factors_in_rescue(k: usize) -> f64 {
    rescue::USUAL_FACTORS * ShiftedFactor::WORK * k as f64
}
