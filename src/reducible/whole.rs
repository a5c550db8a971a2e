//! The modes of a reducible chain.
//!
//! The rates are found [class by class](super::classes), and the vectors are then [spread](super::spreading). If that needs a factor
//! which is out of reach, the modes come from a [`Joint`] chain instead.

use std::sync::Arc;

use super::classes::Best;
use super::joint::{self, Joint, MOST_LUMPED};
use super::spreading::Spreading;
use super::{carried, restart};
use crate::chain::{Chain, Components};
use crate::error::Result;
use crate::machine::memory;
use crate::modes::{Job, Scaling, Spectrum, sort};
use crate::numbers::Wide;
use crate::options::Options;
use crate::plan::{Prepared, better_of, share};
use crate::progress::Method;

/// The shares of the two tolerances for the modes of a class. Spreading a vector magnifies both errors.
const RATE_SHARE: f64 = 0.1;
const VECTOR_SHARE: f64 = 1e-2;

/// The work that factors may take before the joint chain is tried: a fixed part of about a second, and so many passes for each mode.
const FREE_WORK: f64 = 2e9;
const PASSES_PER_MODE: f64 = 3000.0;

/// The work that they may take once that has failed, which is about a minute.
const MOST_WORK: f64 = 1e11;

/// The modes of any chain on one rank, in the form that [`carried`] describes. The `chain` of the `job` is ignored.
pub(crate) fn spectrum(prepared: &Prepared, job: Job) -> Result<Spectrum> {
    let chain = &prepared.chain;
    let by_restart = || restart::spectrum(prepared, job, of_reducible);
    let Some(own) = restart::Unrestarted::new(prepared) else { return by_restart() };
    let shifted =
        |work: f64| own.spectrum(job, &|job, restart, weights| by_classes(chain, (restart, weights), work, job));
    if own.comes_first() {
        let Some(first) = shifted(FREE_WORK)? else { return by_restart() };
        return better_of(first, || by_restart().map(Some), job);
    }
    // A rate can be ill conditioned only because of the restart's transitions, so such a verdict is not final.
    let mut first = by_restart()?;
    let doubt = first.doubt.take();
    let mut best = better_of(first, || shifted(MOST_WORK), job)?;
    best.doubt = best.doubt.take().or(doubt).filter(|_| best.excess(job.k, job.options) > 1.0);
    Ok(best)
}

/// The carried modes of a reducible `chain`. The `job` must hold its equilibrium.
fn of_reducible(chain: &Chain, job: Job) -> Result<Spectrum> {
    if job.k == 0 {
        return Ok(Spectrum::new(Vec::new(), Scaling::Balanced, Method::Elimination, Vec::new()));
    }
    if !job.chain.has_transient_states() {
        return of_closed_classes(chain, job);
    }
    let weights = carried::weights(&job.chain.distribution);
    let usual = FREE_WORK + PASSES_PER_MODE * (job.k * chain.outgoing.work()) as f64;
    match by_classes(chain, (None, &weights), usual, job)? {
        Some(spectrum) => better_of(spectrum, || of_joint_chain(chain, job).map(Some), job),
        None => better_of(of_joint_chain(chain, job)?, || by_classes(chain, (None, &weights), MOST_WORK, job), job),
    }
}

/// The carried modes with these `weights`, or `None` if they need factors of more than this `work`. With a `restart`, given by its rate
/// and its distribution, the vectors and their order are those of the restarted chain, and the rates are still without it.
fn by_classes(
    chain: &Chain,
    (restart, weights): (Option<(f64, &[f64])>, &[Wide]),
    work: f64,
    job: Job,
) -> Result<Option<Spectrum>> {
    let transitions = &*chain.outgoing;
    let components = &Components::new(transitions, |_| true);
    let inner = &Options {
        tolerance: RATE_SHARE * job.options.tolerance,
        vector_tolerance: VECTOR_SHARE * job.options.vector_tolerance,
        ..share(job.options, 0.0, 1)
    };
    let mut transient = memory::collect(0..components.count());
    transient.retain(|&class| !components.is_closed(transitions, class));
    let mut best =
        Best::new(transitions, components, restart.map_or(0.0, |(rate, _)| rate), Job { options: inner, ..job });
    best.add_transient(&transient)?;
    best.add_closed(chain, components.closed(transitions).into_iter().map(|class| class as usize))?;

    let mut spreading = Spreading::new((transitions, components), weights, restart, work, job);
    let mut modes = Vec::new();
    for own in &best.modes {
        let Some(mut mode) = spreading.carried(own)? else { return Ok(None) };
        if best.is_in_doubt(own.mode.rate) {
            mode.errors.rate = mode.errors.rate.max(1.0);
        }
        modes.push(mode);
    }
    let mut spectrum = Spectrum::new(modes, Scaling::Balanced, best.method, best.history);
    let defect = spreading.defective.map(|rate| {
        format!(
            "the relaxation rate {:.6e} is defective (it has too few eigenvectors), since one class leads into another that has the same rate",
            rate.norm()
        )
    });
    // An engine may have failed only on modes that are not wanted.
    let lacks_rate =
        spectrum.width() < job.k || spectrum.modes.iter().any(|mode| mode.errors.rate > job.options.tolerance);
    spectrum.doubt = defect.or(best.doubt.filter(|_| lacks_rate));
    sort(&mut spectrum.modes, job.options);
    Ok(Some(spectrum))
}

/// Without transient states, each mode is zero outside its class.
fn of_closed_classes(chain: &Chain, job: Job) -> Result<Spectrum> {
    let components = &Components::new(&chain.outgoing, |_| true);
    let mut best = Best::new(&chain.outgoing, components, 0.0, job);
    best.add_closed(chain, components.closed(&chain.outgoing).into_iter().map(|class| class as usize))?;
    let mut spectrum = Spectrum::new(Vec::new(), Scaling::Balanced, best.method, std::mem::take(&mut best.history));
    for own in std::mem::take(&mut best.modes) {
        let mut mode = own.mode;
        for part in mode.parts() {
            let mut whole = memory::zeros(chain.states());
            components.members(own.class).iter().zip(&*part).for_each(|(&i, &entry)| whole[i as usize] = entry);
            *part = whole;
        }
        if best.is_in_doubt(mode.rate) {
            mode.errors.rate = mode.errors.rate.max(1.0);
            let unsettled = "the modes of a closed class did not converge, and may be among the slowest";
            spectrum.doubt = best.doubt.clone().or(Some(unsettled.into()));
        }
        spectrum.modes.push(mode);
    }
    sort(&mut spectrum.modes, job.options);
    Ok(spectrum)
}

/// The joint chain keeps only the closed classes that are large or that have one of the wanted modes.
fn of_joint_chain(chain: &Chain, job: Job) -> Result<Spectrum> {
    let transitions = &*chain.outgoing;
    let components = &Arc::new(Components::new(transitions, |_| true));
    let closed: Vec<_> = memory::collect(components.closed(transitions).into_iter().map(|class| class as usize));
    let mut roles = memory::filled(components.count(), joint::Role::Transient);
    closed.iter().for_each(|&class| roles[class] = joint::Role::Dropped);
    for i in 0..chain.states() {
        let own = components.of(i);
        for class in transitions.neighbours(i).iter().map(|&j| components.of(j as usize)).filter(|&class| class != own)
        {
            if roles[class] == joint::Role::Dropped {
                let is_large = components.members(class).len() > MOST_LUMPED;
                roles[class] = if is_large || closed.len() == 1 { joint::Role::Kept } else { joint::Role::Lumped };
            }
        }
    }
    let mut best = Best::new(transitions, components, 0.0, job);
    best.add_closed(chain, closed.iter().copied().filter(|&class| roles[class] != joint::Role::Kept))?;
    for class in best.modes.iter().map(|own| own.class).chain(best.unsettled.iter().map(|&(class, _)| class)) {
        roles[class] = joint::Role::Kept;
    }
    Joint::new(chain, components, &roles, of_reducible).spectrum(job)
}
