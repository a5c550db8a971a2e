//! The modes of a reducible chain.
//!
//! The rates are found [class by class](super::classes), and the vectors are then [spread](super::spreading). If that needs a factor
//! which is out of reach, the vectors come from a [`Joint`] chain instead.

use super::classes::Best;
use super::joint::Joint;
use super::spreading::Spreading;
use super::{carried, restart};
use crate::chain::{Chain, Components};
use crate::error::Result;
use crate::machine::memory;
use crate::modes::{Errors, Job, Mode, ROUGH_RATE_ERROR, Scaling, Spectrum, sort};
use crate::numbers::Wide;
use crate::options::Options;
use crate::plan::{Prepared, better_of, may_have_factor, second_opinion, share};
use crate::progress::Method;

/// The shares of the two tolerances for the modes of a class. Spreading a vector magnifies both errors.
const RATE_SHARE: f64 = 0.1;
const VECTOR_SHARE: f64 = 1e-2;

/// The work that factors may take before the joint chain is tried: a fixed part of about a second, and so many passes for each mode.
const FREE_WORK: f64 = 2e9;
const PASSES_PER_MODE: f64 = 3000.0;

/// The modes of any chain on one rank, in the form that [`carried`] describes. The `chain` of the `job` is ignored.
pub(crate) fn spectrum(prepared: &Prepared, job: Job) -> Result<Spectrum> {
    let chain = &prepared.chain;
    let by_restart = || restart::spectrum(prepared, job, of_reducible);
    let Some(own) = restart::Unrestarted::new(prepared) else { return by_restart() };
    let shifted = || own.spectrum(job, &|job, restart, weights| by_classes(chain, (restart, weights), job));
    if own.comes_first() {
        let Some(first) = shifted()? else { return by_restart() };
        return better_of(first, || by_restart().map(Some), job);
    }
    // A rate can be ill conditioned only because of the restart's transitions, so such a verdict is not final.
    let if_promising = || if may_have_factor(&chain.outgoing, job.budget.left()) { shifted() } else { Ok(None) };
    second_opinion(by_restart()?, if_promising, job)
}

/// The carried modes of a reducible `chain`. The `job` must hold its equilibrium.
fn of_reducible(chain: &Chain, job: Job) -> Result<Spectrum> {
    if job.k == 0 {
        return Ok(Spectrum::new(Vec::new(), Scaling::Balanced, Method::Elimination, Vec::new()));
    }
    if !job.chain.has_transient_states() {
        return of_closed_classes(chain, job);
    }
    by_classes(chain, (None, &carried::weights(&job.chain.distribution)), job)
}

/// The carried modes with these `weights`. With a `restart`, given by its rate and its distribution, the vectors and their order are
/// those of the restarted chain, and the rates are still without it.
fn by_classes(chain: &Chain, (restart, weights): (Option<(f64, &[f64])>, &[Wide]), job: Job) -> Result<Spectrum> {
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

    let spreading = |work: f64| Spreading::new((transitions, components), weights, restart, work, job);
    let usual = FREE_WORK + PASSES_PER_MODE * (job.k * transitions.work()) as f64;
    let mut cheap = spreading(if restart.is_some() { job.budget.left() } else { usual });
    let mut modes = Vec::new();
    let mut lacks_factor = false;
    for own in &best.modes {
        let mode = cheap.carried(own)?;
        lacks_factor |= mode.is_none();
        modes.push(mode.unwrap_or_else(|| without_vector(&own.mode, chain.states())));
    }
    let mut defective = cheap.defective;
    drop(cheap);
    let known = modes.iter().take_while(|mode| mode.errors.rate < ROUGH_RATE_ERROR).count();
    let is_rough = |modes: &[Mode]| modes[..known].iter().any(|mode| mode.errors.vector > job.options.vector_tolerance);
    if restart.is_none() && defective.is_none() && is_rough(&modes) {
        Joint::new(chain, components, best.modes.iter().map(|own| own.class), of_reducible)
            .improve(&mut modes[..known], job)?;
    }
    // The modes of a repeated rate must all come from one method, so the dear factors replace every mode or none.
    if restart.is_none() && lacks_factor && modes.iter().any(|mode| mode.errors.excess(job.options) > 1.0) {
        let mut dear = spreading(job.budget.left());
        let spread = best.modes.iter().map(|own| dear.carried(own)).collect::<Result<Option<Vec<_>>>>()?;
        (modes, defective) = (spread.unwrap_or(modes), dear.defective);
    }
    for mode in modes.iter_mut().filter(|mode| best.is_in_doubt(mode.rate)) {
        mode.errors.rate = mode.errors.rate.max(1.0);
    }
    let mut spectrum = Spectrum::new(modes, Scaling::Balanced, best.method, best.history);
    let defect = defective.map(|rate| {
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
    Ok(spectrum)
}

/// The rate of a `mode`, with zeros on so many `states` in place of its vector.
fn without_vector(mode: &Mode, states: usize) -> Mode {
    let [re, im] = [states, states * (mode.width() - 1)].map(memory::zeros);
    Mode { rate: mode.rate, re, im, errors: Errors { vector: f64::INFINITY, ..mode.errors } }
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
