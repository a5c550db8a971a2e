//! Slow modes from a factorisation, by Krylov iterations on (L + shift)⁻¹.
//!
//! One shift resolves rates over about five orders of magnitude. A positive shift keeps the factor free of
//! subtraction, so raising it in stages gives every rate of a stiff chain to full relative accuracy.
//! A negative shift, just short of a cluster of rates, pulls the cluster apart.

mod extraction;
mod rescue;
mod slices;
mod stages;

use stages::{Course, slowest_in};
pub(super) use stages::{Task, slowest};

use super::job::Job;
use super::spectrum::Spectrum;
use super::tuning::{CHEAP_RESCUE, DEAREST_RESCUE, FIRST_BALANCINGS, MOST_BALANCINGS, NO_DIGIT};
use crate::elimination::{Scheme, ShiftedFactor, Unscaled};
use crate::error::Result;
use crate::numbers::wide;
use crate::options::Form;
use crate::progress::Method;

/// Another engine, which is tried before the dearer remedies if the Krylov iteration fails. It is shown the rough modes.
pub(crate) type Rival<'a> = &'a dyn Fn(&Spectrum) -> Result<Option<Spectrum>>;

/// The modes of a `job`, from factorisations by this `scheme`. The factor for the shift zero may already be `known`.
pub(crate) fn solve(job: Job, scheme: &Scheme, known: Option<Unscaled>, rival: Rival) -> Result<Spectrum> {
    let Job { chain, monitor, .. } = job;
    let task = Task::of(job, scheme);
    // The error of a π from an iteration would limit the accuracy of ill-conditioned rates, and the factor gives an
    // exact π cheaply.
    let Some(tree) = scheme.tree().filter(|_| chain.error > 0.0) else {
        return with_remedies(task, known, job, rival);
    };
    let factor = Unscaled::new(tree, task.transitions.values(), monitor)?;
    let Some(mut pi) = factor.stationary() else { return with_remedies(task, Some(factor), job, rival) };
    wide::normalise(&mut pi);
    let mut spectrum = with_remedies(Task { pi: &pi, pi_error: 0.0, ..task }, Some(factor), job, rival)?;
    if spectrum.method == Method::Elimination {
        spectrum.modes.iter_mut().for_each(|mode| mode.errors.vector += chain.error);
    }
    Ok(spectrum)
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
}

/// The work of a rescue of `k` modes, in real factorisations.
fn factors_in_rescue(k: usize) -> f64 {
    rescue::USUAL_FACTORS * ShiftedFactor::WORK * k as f64
}

/// The most work of a factor with which `k` modes that are far from normal can still be found in a few seconds.
pub(crate) fn most_work_far_from_normal(k: usize) -> f64 {
    CHEAP_RESCUE / factors_in_rescue(k)
}

/// As [`slowest`], in [`slices`] if there are many modes. If a few changes of the diagonal scaling do not let the Krylov iteration
/// converge, the remedies follow in the order of their cost: the `rival`, more changes, and a [`rescue`].
fn with_remedies(task: Task, factor: Option<Unscaled>, job: Job, rival: Rival) -> Result<Spectrum> {
    let Job { k, options, monitor, .. } = job;
    if let Some(spectrum) = slices::solve(task, k, options, monitor)? {
        return Ok(spectrum);
    }
    let cost = task.scheme.cost();
    let fits = ShiftedFactor::BYTES * cost.bytes(2) <= options.elimination_memory;
    let work = if fits { factors_in_rescue(k) * cost.work } else { f64::INFINITY };
    let is_solved = |spectrum: &Spectrum| spectrum.excess(k, options) <= 1.0;
    let course = Course { balancings: FIRST_BALANCINGS, ..Course::new(task) };
    let mut ending = slowest_in(task, course, factor, k, options, monitor)?;
    if is_solved(&ending.spectrum) {
        return Ok(ending.spectrum);
    }
    if let Some(other) = rival(&ending.spectrum)?.filter(is_solved) {
        return Ok(other);
    }
    // A scaling from modes that have no right digit is seldom better than the last.
    let has_digits = ending.spectrum.modes.iter().all(|mode| mode.errors.rate <= NO_DIGIT);
    if ending.is_ill_conditioned && (work > DEAREST_RESCUE || work > CHEAP_RESCUE && has_digits) {
        let course =
            Course { scaling: ending.scaling, balancings: MOST_BALANCINGS - FIRST_BALANCINGS, radius: f64::INFINITY };
        let history = ending.spectrum.history;
        ending = slowest_in(task, course, None, k, options, monitor)?;
        ending.spectrum.history.splice(..0, history);
    }
    if !ending.is_ill_conditioned || work > DEAREST_RESCUE || is_solved(&ending.spectrum) {
        return Ok(ending.spectrum);
    }
    rescue::rescue(task, &task.scheme.any_tree(task.transitions, monitor)?, ending.spectrum, k, options, monitor)
}
