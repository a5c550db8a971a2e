//! The methods `aggregation` and `square-stretch`: their cycles give the answer, and `auto` measures its error.

use super::problem::Problem;
use super::solve::Solve;
use crate::adaptive::{self, Reference, USE_AUTO};
use crate::chain::Chain;
use crate::error::{Result, fail};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::Modes;
use crate::options::{Form, Method, Options};
use crate::progress::{AdaptiveLevel, Monitor, Progress, Report};
use crate::stationary::Distribution;

/// The share of each tolerance that is left for the error of the measuring solve.
const REFERENCE_SHARE: f64 = 0.1;

/// The most copies of a repeated slowest rate that are looked for.
const MOST_COPIES: usize = 32;

/// What AM or S&SM found.
pub(super) struct Setup {
    pub(super) distribution: Distribution,
    pub(super) levels: Vec<AdaptiveLevel>,
}

/// Runs `job` with the options of the measuring solve. It can be cancelled, but its iterations are not the caller's.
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
    inner.attempts().to_vec().into_iter().for_each(|attempt| monitor.note(attempt));
    result
}

pub(super) fn setup(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<(Problem, Report)> {
    let (mut problem, measure) =
        measuring(options, monitor, |options, monitor| super::setup::run(chain, None, options, monitor))?;
    let known = &*problem.distribution;
    let n = known.pi.len();
    let guess = |i: usize| options.start_stationary.as_ref().map_or(1.0, |guess| guess[known.original(i)]);
    let largest = (0..n).map(guess).fold(f64::MIN_POSITIVE, f64::max);
    // The cycles multiply, so they could never raise a zero.
    let start = threads::tabulate(n, |i| Some(guess(i) / largest).filter(|p| p.is_safe()).unwrap_or(f64::EPSILON));
    let (pi, report, levels) =
        adaptive::stationary(&problem.outgoing, start, (&known.pi, measure.error), options, monitor)?;
    let pi = threads::map(&pi, Wide::of);
    let distribution = Distribution { pi, order: known.order.as_deref().map(threads::copied), states: known.states };
    (problem.paper, problem.options) = (Some(Setup { distribution, levels }), options.clone());
    Ok((problem, report))
}

/// `groups` lists the forms that each solve serves.
pub(super) fn solve(
    problem: &Problem,
    setup: &Report,
    k: usize,
    groups: Vec<&'static [Form]>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Modes> {
    if k > 1 {
        fail!(Unsupported, "the method {} finds one mode only, but k is {k}; {USE_AUTO}", options.method.name());
    }
    let (mut spectra, mut last) = (Vec::new(), Default::default());
    for forms in groups {
        let (form, pi) = (forms[0], problem.pi());
        let reference = reference(problem, form, options, monitor)?;
        let incoming = match form {
            Form::Density => problem.outgoing.transposed(),
            // π times an observable is a density of the reversed chain.
            Form::Observable => {
                let jumps = &problem.outgoing;
                jumps.with_values(jumps.map_entries(|i, j, q| (Wide::of(q) * pi[i] / pi[j]).double()))
            }
        };
        let guesses = Solve { problem, form, k, options, monitor }.guesses();
        let guess = guesses.first().map(|guess| &guess[..]);
        let (spectrum, trail) =
            adaptive::second_eigenvector(incoming, &problem.answer().pi, guess, &reference, options, monitor)?;
        spectra.push((forms, spectrum));
        last = (trail.levels, trail.advice);
    }
    Ok(Modes::new(spectra, k, problem.chain.kind(), problem.distribution.clone(), setup, options, Some(last)))
}

/// The slowest rate by `auto`, with all its vectors if it is a repeated one.
fn reference(problem: &Problem, form: Form, options: &Options, monitor: &Monitor) -> Result<Reference> {
    let modes = problem.pi().len() - 1;
    let mut k = 2.min(modes);
    loop {
        let spectrum =
            measuring(options, monitor, |options, monitor| Solve { problem, form, k, options, monitor }.spectrum())?;
        let reference = Reference::new(&spectrum, problem.pi(), options)?;
        if reference.complete || k >= modes.min(MOST_COPIES) {
            return Ok(reference);
        }
        k = modes.min(2 * k);
    }
}
