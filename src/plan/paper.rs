//! The methods `aggregation` and `square-stretch`. Their cycles give the answer, and a reference solve by the method
//! `auto` measures its error.

use super::modes::Engines;
use super::prepared::Prepared;
use super::{setup, which};
use crate::chain::{Chain, Distribution, Equilibrium};
use crate::error::{Result, fail};
use crate::machine::threads;
use crate::modes::{Job, Spectrum};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::paper::{self, Reference, USE_AUTO};
use crate::progress::{AdaptiveLevel, Method, Monitor, Progress, Report};

/// The share of each tolerance that is left for the error of the reference solve.
const REFERENCE_SHARE: f64 = 0.1;

/// The largest multiplicity of the slowest relaxation rate that the reference solve looks for.
const MOST_COPIES: usize = 32;

/// Runs `job` with the options of the reference solve. The caller can cancel it, but is not told of its iterations.
fn measuring<T>(options: &Options, monitor: &Monitor, job: impl FnOnce(&Options, &Monitor) -> Result<T>) -> Result<T> {
    let defaults = Options::default();
    let options = Options {
        method: Method::Auto,
        tolerance: REFERENCE_SHARE * options.tolerance.min(defaults.tolerance),
        vector_tolerance: REFERENCE_SHARE * options.vector_tolerance.min(defaults.vector_tolerance),
        max_iterations: options.max_iterations.max(defaults.max_iterations),
        bounds_sweeps: false,
        start_modes: None,
        ..options.clone()
    };
    let listener = |_: &Progress| monitor.poll().is_ok();
    let inner = Monitor::new(Some(&listener));
    let result = job(&options, &inner);
    inner.attempts().into_vec().into_iter().for_each(|attempt| monitor.note(attempt));
    result
}

pub(super) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Prepared> {
    let measure = measuring(options, monitor, |options, monitor| setup::with_planner(chain, None, options, monitor))?;
    let Equilibrium { outgoing, distribution: known, .. } = &measure.equilibrium;
    let n = known.pi.len();
    let guess = |i: usize| options.start_stationary.as_ref().map_or(1.0, |guess| guess[known.original(i)]);
    let largest = (0..n).map(guess).fold(f64::MIN_POSITIVE, f64::max);
    // The corrections of the cycles are multiplicative, so an entry that starts at zero would stay zero.
    let start = threads::tabulate(n, |i| Some(guess(i) / largest).filter(|p| p.is_safe()).unwrap_or(f64::EPSILON));
    let (pi, report, levels) = paper::stationary(outgoing, start, (&known.pi, measure.report.error), options, monitor)?;
    let pi = threads::map(&pi, Wide::of);
    let distribution = Distribution::new(pi, known.order.as_deref().map(threads::copied), known.states);
    let mut report = Report { attempts: monitor.attempts().into_vec(), ..report };
    chain.account_for_underflow(&mut report, options.tolerance);
    Ok(Prepared { paper: Some((distribution, levels)), options: options.clone(), report, ..measure })
}

/// The slowest mode by the paper's algorithm DAM (`aggregation`) or DS&SM (`square-stretch`). `cycles` gets the last
/// levels, and the advice to give if the iteration has not converged.
pub(super) fn second_mode(
    prepared: &Prepared,
    job: Job,
    cycles: &mut Option<(Vec<AdaptiveLevel>, String)>,
) -> Result<Spectrum> {
    let Job { chain, form, k, options, monitor, .. } = job;
    if k > 1 {
        fail!(Unsupported, "the method {} finds one mode only, but k is {k}; {USE_AUTO}", options.method.name());
    }
    let transitions = &chain.outgoing;
    let pi = chain.pi();
    let reference = reference(job, &prepared.engines)?;
    let incoming = match form {
        Form::Density => transitions.transposed(),
        // π times an observable is a density of the reversed chain.
        Form::Observable => {
            transitions.with_values(transitions.map_entries(|i, j, q| (Wide::of(q) * pi[i] / pi[j]).double()))
        }
    };
    let guesses = job.guesses();
    let guess = guesses.first().map(|guess| &guess[..]);
    let (spectrum, trail) =
        paper::second_eigenvector(incoming, &prepared.answer().pi, guess, &reference, options, monitor)?;
    *cycles = Some((trail.levels, trail.advice));
    Ok(spectrum)
}

/// The slowest relaxation rate by the method `auto`, with all its eigenvectors if it is repeated.
fn reference(job: Job, engines: &Engines) -> Result<Reference> {
    let modes = job.chain.pi().len() - 1;
    let mut k = 2.min(modes);
    loop {
        let solve =
            |options: &Options, monitor: &Monitor| which::modes(Job { k, options, monitor, ..job }, engines, 0.0);
        let reference = Reference::new(&measuring(job.options, job.monitor, solve)?, job.chain.pi(), job.options)?;
        if reference.complete || k >= modes.min(MOST_COPIES) {
            return Ok(reference);
        }
        k = modes.min(2 * k);
    }
}
