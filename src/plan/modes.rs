//! The plan for the modes of least |μ|: the order in which projection, a factor, cycles and a polynomial filter are tried.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use super::estimates::{Shape, cycles_work, krylov_work, restart_share};
use super::factors::Factors;
use super::outcomes::{attempt, if_affordable, if_affordable_alone};
use super::tails::are_tails_faster;
use super::tuning::{
    DENSE_REVERSIBLE_STATES, DENSE_STATES, DENSE_STATES_PER_MODE, FAST_RATE_FOR_POLYNOMIAL, FILTER_PASSES,
    FILTER_PATIENCE, MANY_MODES, MOST_DENSE_STATES, PATIENCE, PATIENCE_INTERVAL, RESTART_SHARE_FOR_POLYNOMIAL,
    SHORT_TRIAL, USUAL_DEGREE, WORK_FAR_FROM_NORMAL,
};
use crate::elimination::{Cost, Scheme};
use crate::error::Result;
use crate::modes::{Basins, Checkpoint, Job, Mode, Spectrum, direct, filtered, preconditioned, whole};
use crate::multilevel::LevelCache;
use crate::numbers::LANES;
use crate::options::{Form, Options};
use crate::progress::{Method, SOLVED, Stage, UNCONVERGED};
use crate::projection::{self, Space};

/// What the engines keep for one chain, from its setup and from solve to solve.
pub(crate) struct Engines {
    pub(crate) factors: Factors,
    pub(crate) levels: LevelCache,
    /// The Krylov space that gave π, if one did.
    pub(crate) space: Option<Space>,
    /// Where the solves of the previous step of a parameter sweep ended.
    pub(crate) checkpoints: Vec<(Form, Arc<Checkpoint>)>,
}

impl Engines {
    /// With nothing built yet.
    pub(crate) fn new(options: &Options) -> Self {
        let (factors, levels) = (Factors::new(None, None), LevelCache::new(Default::default(), options));
        Self { factors, levels, space: None, checkpoints: Vec::new() }
    }
}

/// Solves by the method of the job's options. Gauss–Seidel sweeps find no modes, so that method leaves the choice open.
pub(super) fn nearest(job: Job, engines: &Engines) -> Result<Spectrum> {
    let planner = Planner { job, engines, findings: &Findings::default() };
    let mut spectrum = match job.options.method {
        Method::Elimination => planner.factorise(&*engines.factors.forced(job)?),
        Method::Multilevel => planner.around_traps(Usual::Cycles),
        _ => planner.auto(),
    }?;
    let is_unexplained = spectrum.doubt.is_none() && spectrum.excess(job.k, job.options) > 1.0;
    if is_unexplained && planner.findings.has_slow_tails.get() && spectrum.method == Method::Multilevel {
        spectrum.doubt = Some(
            "slower modes may live on states that are too rare for an iteration to see; try the method elimination"
                .into(),
        );
    }
    Ok(spectrum)
}

/// The modes from a dense eigensolver, if the chain is small enough for that to be fastest, and its errors are small enough.
pub(super) fn of_small_chain(job: Job) -> Result<Option<Spectrum>> {
    if is_small(job) { by_dense_eigensolver(job) } else { Ok(None) }
}

fn is_small(Job { chain, k, .. }: Job) -> bool {
    let most = if chain.reversible { DENSE_REVERSIBLE_STATES } else { DENSE_STATES };
    chain.pi().len() <= most + DENSE_STATES_PER_MODE * k
}

fn by_dense_eigensolver(job: Job) -> Result<Option<Spectrum>> {
    let Job { chain, options, monitor, .. } = job;
    let (transitions, n) = (&*chain.outgoing, chain.pi().len());
    if !(n <= MOST_DENSE_STATES && options.method == Method::Auto && transitions.ranks().is_alone()) {
        return Ok(None);
    }
    let Some(spectrum) = whole::solve(job) else { return Ok(None) };
    monitor.report(Stage::Modes, 1, spectrum.history[0])?;
    monitor.note(attempt(transitions, spectrum.method, 1, (n as f64).powi(3), "solved by a dense eigensolver"));
    Ok(Some(spectrum))
}

/// Krylov iterations on a polynomial filter. The modes whose rates are too small for it come from `tiny`, which is told their number.
pub(super) fn by_polynomial(
    job: Job,
    most_degree: usize,
    tiny: &dyn Fn(usize) -> Result<Spectrum>,
) -> Result<Spectrum> {
    Ok(filter(job, most_degree, &|_, _| Ok(true), tiny)?.spectrum)
}

/// Likewise, for as long as `goes_on` says so. It is told the passes so far, and whether the scaling had to change.
fn filter(
    job: Job,
    most_degree: usize,
    goes_on: &dyn Fn(f64, bool) -> Result<bool>,
    tiny: &dyn Fn(usize) -> Result<Spectrum>,
) -> Result<filtered::Outcome> {
    let Job { chain, k, options, budget, .. } = job;
    let transitions = &*chain.outgoing;
    let passes = |products: usize| FILTER_PASSES * products as f64;
    let pass = transitions.shared_work() as f64;
    let work = |products: usize| passes(products) * pass;
    let goes_on =
        |products: usize, is_rescaled| Ok(budget.allows(work(products)) && goes_on(passes(products), is_rescaled)?);
    let filtered::Outcome { spectrum, products, is_lost } = filtered::solve(job, most_degree, &goes_on)?;
    budget.spend(work(products));
    let iterations = spectrum.history.len();
    let fastest = transitions.fastest();
    let unresolved = spectrum.modes.iter().filter(|mode| filtered::is_unresolved(mode, fastest, options));
    let highest = unresolved.map(|mode| mode.rate.norm()).fold(-1.0, f64::max);
    let spectrum = match spectrum.modes.iter().filter(|mode| mode.rate.norm() <= highest).map(Mode::width).sum() {
        0 => spectrum,
        count => spectrum.spliced(tiny(count)?, chain.pi(), options),
    };
    let outcome = if spectrum.excess(k, options) <= 1.0 { SOLVED } else { UNCONVERGED };
    job.monitor.note(attempt(transitions, Method::Projection, iterations, work(products), outcome));
    Ok(filtered::Outcome { spectrum, products, is_lost })
}

/// The `first` answer if it has converged or knows why it cannot, and otherwise the better of it and the `second`.
pub(crate) fn better_of(
    first: Spectrum,
    second: impl FnOnce() -> Result<Option<Spectrum>>,
    job: Job,
) -> Result<Spectrum> {
    if first.doubt.is_some() { Ok(first) } else { second_opinion(first, second, job) }
}

/// The `first` answer if it has converged or has used up the budget, and otherwise the better of it and the `second`.
pub(crate) fn second_opinion(
    first: Spectrum,
    second: impl FnOnce() -> Result<Option<Spectrum>>,
    Job { chain, k, options, budget, .. }: Job,
) -> Result<Spectrum> {
    let excess = first.excess(k, options);
    if excess <= 1.0 || budget.left() == 0.0 {
        return Ok(first);
    }
    let second = if_affordable_alone(&chain.outgoing, second)?.flatten();
    Ok(match second {
        Some(second) if second.excess(k, options) < excess || first.width() < k && second.width() > first.width() => {
            let doubt = second.doubt.clone().or(first.doubt).filter(|_| second.excess(k, options) > 1.0);
            Spectrum { history: [first.history, second.history].concat(), doubt, ..second }
        }
        second => Spectrum { doubt: second.and_then(|second| second.doubt).or(first.doubt), ..first },
    })
}

#[derive(Clone, Copy)]
pub(super) struct Planner<'a> {
    pub(super) job: Job<'a>,
    pub(super) engines: &'a Engines,
    findings: &'a Findings,
}

/// What the planner has learnt during a solve.
#[derive(Default)]
struct Findings {
    coarse_rate: OnceCell<f64>,
    /// The scheme to fall back on, if there is one.
    last_scheme: OnceCell<Option<Arc<Scheme>>>,
    /// Whether a polynomial filter has had its turn.
    has_filtered: Cell<bool>,
    /// Whether the cycles have converged to modes that they cannot show to be the slowest.
    has_slow_tails: Cell<bool>,
}

/// The value in a `cell`, which is computed on first use.
fn remembered<T: Clone>(cell: &OnceCell<T>, compute: impl FnOnce() -> Result<T>) -> Result<T> {
    let value = cell.get().cloned().map_or_else(compute, Ok)?;
    Ok(cell.get_or_init(|| value).clone())
}

/// The engine for a chain without traps.
#[derive(Clone, Copy)]
pub(super) enum Usual {
    Cycles,
    /// Cycles, which a factor may take over from.
    CyclesOrFactor,
}

impl Planner<'_> {
    fn auto(self) -> Result<Spectrum> {
        if let Some(spectrum) = of_small_chain(self.job)? {
            return Ok(spectrum);
        }
        if let Some(spectrum) = self.project()? {
            return Ok(spectrum);
        }
        // A chain that reaches most states in one step has its rates in a tight cluster, which an iteration is slow to resolve.
        let is_full = 2 * self.job.chain.outgoing.entries() >= self.job.chain.pi().len().pow(2);
        if is_full
            && !is_small(self.job)
            && let Some(spectrum) = by_dense_eigensolver(self.job)?
        {
            return Ok(spectrum);
        }
        if let Some(scheme) = self.engines.factors.first(self.job)? {
            return self.or_polynomial(self.factorise_or_cycle(&scheme)?);
        }
        let restarts =
            !self.job.chain.reversible && restart_share(&self.job.chain.outgoing) >= RESTART_SHARE_FOR_POLYNOMIAL;
        if restarts {
            return self.filter_first();
        }
        if self.coarse_rate()? >= FAST_RATE_FOR_POLYNOMIAL {
            if self.job.k >= MANY_MODES {
                return self.filter_first();
            }
            // A few modes that stand apart are found sooner by the cycles, and a short trial shows whether they do.
            let trial = self.cycle(&|iterations| Ok(iterations < SHORT_TRIAL))?;
            return self.or_else(trial, || self.filter_first().map(Some));
        }
        self.or_polynomial(self.around_traps(Usual::CyclesOrFactor)?)
    }

    /// The slowest rate of the coarsest level, as a share of the fastest exit rate.
    pub(super) fn coarse_rate(self) -> Result<f64> {
        remembered(&self.findings.coarse_rate, || preconditioned::coarse_rate(self.job, &self.engines.levels))
    }

    /// The scheme to fall back on, if the budget allows so many `factors` by it.
    pub(super) fn last_scheme(self, factors: f64) -> Result<Option<Arc<Scheme>>> {
        let most = self.job.budget.left() / factors;
        let scheme = remembered(&self.findings.last_scheme, || self.engines.factors.last(self.job, most))?;
        Ok(scheme.filter(|scheme| scheme.cost().work <= most))
    }

    /// Projection on a Krylov space of L, if the rows are long and dense and it converges.
    fn project(self) -> Result<Option<Spectrum>> {
        let transitions = &*self.job.chain.outgoing;
        if !transitions.ranks().is_alone() {
            return Ok(None);
        }
        let space = self.engines.space.as_ref();
        let Some(profile) = space.map(|space| space.profile.clone()).or_else(|| projection::profile(transitions))
        else {
            return Ok(None);
        };
        let Some(spectrum) = projection::modes(self.job, profile, space)? else {
            self.job.monitor.note(attempt(transitions, Method::Projection, 0, transitions.work() as f64, UNCONVERGED));
            return Ok(None);
        };
        let passes = (self.job.k + 2).div_ceil(LANES) * spectrum.history.len();
        Ok(Some(self.noted((passes * transitions.work()) as f64, spectrum)))
    }

    /// A factor by this `scheme`; and cycles, if that does not fit the memory or does not converge.
    fn factorise_or_cycle(self, scheme: &Scheme) -> Result<Spectrum> {
        if let Some(spectrum) = if_affordable(|| self.factorise(scheme))? {
            return self.or_else(spectrum, || self.usually(Usual::Cycles).map(Some));
        }
        self.job.monitor.note(attempt(
            &self.job.chain.outgoing,
            Method::Elimination,
            0,
            0.0,
            "left as it ran out of memory",
        ));
        self.around_traps(Usual::Cycles)
    }

    /// A polynomial filter, for a chain whose relaxation rates keep away from zero. A factor takes over once the filter has cost as
    /// much as it would. The cycles come next, and a dearer factor last.
    fn filter_first(self) -> Result<Spectrum> {
        let Job { chain, k, options, budget, .. } = self.job;
        self.findings.has_filtered.set(true);
        let cheaper = OnceCell::new();
        let goes_on = |passes: f64, is_rescaled: bool| {
            // A factor would need a second scaling too, and so a second start.
            let starts = if is_rescaled { 2.0 } else { 1.0 };
            let is_cheaper = |scheme: &Arc<Scheme>| {
                starts * krylov_work(&chain.outgoing, scheme.cost(), k) <= passes * chain.outgoing.work() as f64
            };
            if passes >= FILTER_PATIENCE
                && let Some(scheme) = self.last_scheme(1.0)?.filter(is_cheaper)
            {
                cheaper.get_or_init(|| scheme);
            }
            Ok(cheaper.get().is_none())
        };
        let filtered::Outcome { spectrum: filtered, is_lost, .. } =
            filter(self.job, USUAL_DEGREE, &goes_on, &|k| self.for_count(k).cycle_or_factorise())?;
        if let Some(scheme) = cheaper.get() {
            return self.or_else(filtered, || self.factorise_or_cycle(scheme).map(Some));
        }
        if !is_lost {
            return self.or_else(filtered, || self.around_traps(Usual::CyclesOrFactor).map(Some));
        }
        // The chain is far from normal, so a factor would have to refine each mode by itself.
        budget.lower_to(WORK_FAR_FROM_NORMAL);
        let scheme = || self.last_scheme(direct::factors_in_rescue(k));
        let best = self.or_else(filtered, || self.usually(Usual::Cycles).map(Some))?;
        let mut best = self.or_else(best, || scheme()?.map(|scheme| self.factorise(&scheme)).transpose())?;
        if best.excess(k, options) > 1.0 && best.doubt.is_none() {
            best.doubt = Some(
                "the chain seems too far from normal for an iteration; try the method elimination, or loosen tolerance"
                    .into(),
            );
        }
        Ok(best)
    }

    /// The `best` answer so far; or a polynomial filter, as the last step, if that has not converged.
    fn or_polynomial(self, best: Spectrum) -> Result<Spectrum> {
        let is_open = best.excess(self.job.k, self.job.options) > 1.0 && best.doubt.is_none();
        let last = if is_open { self.filter_beyond(&best)? } else { None };
        self.or_else(best, || Ok(last))
    }

    /// A polynomial filter that takes the modes of tiny rates from the `rough` ones, unless it has had its turn.
    fn filter_beyond(self, rough: &Spectrum) -> Result<Option<Spectrum>> {
        if self.findings.has_filtered.replace(true) || self.job.budget.left() == 0.0 {
            return Ok(None);
        }
        if_affordable_alone(&self.job.chain.outgoing, || {
            by_polynomial(self.job, USUAL_DEGREE, &|count| Ok(rough.first(count)))
        })
    }

    pub(super) fn for_count(self, k: usize) -> Self {
        Self { job: Job { k, ..self.job }, ..self }
    }

    pub(super) fn usually(self, usual: Usual) -> Result<Spectrum> {
        match usual {
            Usual::Cycles => self.cycle(&|_| Ok(true)),
            Usual::CyclesOrFactor => self.cycle_or_factorise(),
        }
    }

    /// Cycles; and a factor, once they have failed or have cost as much as it would. If the factor fails too, cycles that were
    /// cut short run to their end.
    fn cycle_or_factorise(self) -> Result<Spectrum> {
        let shape = OnceCell::new();
        let is_cut = Cell::new(false);
        let cycled = self.cycle(&|iterations| {
            is_cut.set(is_cut.get() || self.is_time_for_a_factor(iterations, &shape)?);
            Ok(!is_cut.get())
        })?;
        if cycled.method == Method::Elimination {
            return Ok(cycled);
        }
        let factorise = || self.last_scheme(1.0)?.map(|scheme| self.factorise(&scheme)).transpose();
        let best = self.or_else(cycled, factorise)?;
        self.or_else(best, || is_cut.get().then(|| self.usually(Usual::Cycles)).transpose())
    }

    /// Whether so many `iterations` with cycles have cost as much as a factor would. The `shape` is found on first use.
    fn is_time_for_a_factor(self, iterations: usize, shape: &OnceCell<Shape>) -> Result<bool> {
        let outgoing = &*self.job.chain.outgoing;
        let k = self.job.k;
        let is_cheaper = |factor: Cost| krylov_work(outgoing, factor, k) <= cycles_work(outgoing, k, iterations as f64);
        Ok(iterations >= PATIENCE
            && outgoing.ranks().is_alone()
            && iterations.is_multiple_of(PATIENCE_INTERVAL)
            && is_cheaper(shape.get_or_init(|| Shape::of(outgoing)).factor)
            && self.last_scheme(1.0)?.is_some_and(|scheme| is_cheaper(scheme.cost())))
    }

    /// As [`better_of`], except that no `second` engine is tried for a rate below the range of a double.
    pub(super) fn or_else(
        self,
        first: Spectrum,
        second: impl FnOnce() -> Result<Option<Spectrum>>,
    ) -> Result<Spectrum> {
        if first.modes.is_empty()
            && first.doubt.is_none()
            && self.job.k > 0
            && let doubt @ Some(_) = Basins::new(self.job.chain).underflow()
        {
            return Ok(Spectrum { doubt, ..first });
        }
        better_of(first, second, self.job)
    }

    fn factorise(self, scheme: &Scheme) -> Result<Spectrum> {
        let Job { chain, k, options, monitor, budget, .. } = self.job;
        let work = krylov_work(&chain.outgoing, scheme.cost(), k);
        let started = direct::Started::new(self.job, scheme, self.engines.factors.take_kept(scheme))?;
        let rough = started.spectrum();
        let is_solved = |spectrum: &Spectrum| spectrum.excess(k, options) <= 1.0;
        // An inverse cannot tell fast modes from the pseudospectrum around them, which a polynomial often can.
        let least_fast = || FAST_RATE_FOR_POLYNOMIAL * chain.outgoing.fastest();
        if !is_solved(rough)
            && options.method != Method::Elimination
            && rough.modes.last().is_some_and(|last| last.rate.norm() >= least_fast())
            && let Some(filtered) = self.filter_beyond(rough)?.filter(is_solved)
        {
            budget.spend(work);
            monitor.note(attempt(&chain.outgoing, Method::Elimination, rough.history.len(), work, UNCONVERGED));
            return Ok(filtered);
        }
        Ok(self.noted(work, started.finish()?))
    }

    fn cycle(self, goes_on: &dyn Fn(usize) -> Result<bool>) -> Result<Spectrum> {
        let Self { job, engines: Engines { factors, levels, checkpoints, .. }, .. } = self;
        let earlier = checkpoints.iter().find(|(form, _)| *form == job.form || job.chain.reversible);
        let work = |iterations: usize| cycles_work(&job.chain.outgoing, job.k, iterations as f64);
        let goes_on = &|iterations: usize| Ok(job.budget.allows(work(iterations)) && goes_on(iterations)?);
        let tails_test = &|rate: f64| {
            let are_faster = are_tails_faster(job, rate)?;
            self.findings.has_slow_tails.set(!are_faster);
            Ok(are_faster)
        };
        let earlier = earlier.map(|(_, end)| &**end);
        let Some(spectrum) = preconditioned::solve(job, levels, earlier, goes_on, tails_test)? else {
            job.chain.outgoing.ranks().require_alone("a solve for nearly all modes")?;
            return self.factorise(&*factors.forced(job)?);
        };
        Ok(self.noted(work(spectrum.history.len()), spectrum))
    }

    /// Charges the `work` of an engine to the budget, and records the attempt.
    fn noted(self, work: f64, spectrum: Spectrum) -> Spectrum {
        let Job { chain, k, options, monitor, budget, .. } = self.job;
        budget.spend(work);
        let outcome = if spectrum.excess(k, options) <= 1.0 { SOLVED } else { UNCONVERGED };
        monitor.note(attempt(&chain.outgoing, spectrum.method, spectrum.history.len(), work, outcome));
        spectrum
    }
}
