//! The plan for modes: projection, Krylov iterations on a factor, or cycles.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use super::estimates::{self, FEW_JUMPS, LAST_RESORT, OVERHEAD, Shape};
use super::{SOLVED, UNCONVERGED, attempt, if_affordable};
use crate::elimination::{Analysis, Cost, Limit, Scheme, Tree};
use crate::error::Result;
use crate::kernels::csr::Csr;
use crate::kernels::lanes::LANES;
use crate::kernels::wide::Wide;
use crate::modes::Spectrum;
use crate::options::{Method, Options};
use crate::progress::Monitor;

/// The work of one iteration on four vectors: for each state and jump with cycles, and for each entry and state with a factor.
const ITERATION: (f64, [f64; 2]) = (10.0, [2.5, 30.0]);

/// The iterations that each of them usually takes.
const USUAL: (f64, f64) = (12.0, 12.0);

/// Cycles are not left for a factor before so many iterations. Their errors fall late, and then fast.
const PATIENCE: usize = 40;

/// The engines for the modes of one chain, in one form.
pub(crate) trait ModeEngines {
    fn jumps(&self) -> &Csr<f64>;
    /// `None` unless the chain has long and dense rows; and then `None` unless it converges.
    fn project(&self) -> Result<Option<Option<Spectrum>>>;
    /// The results of [`first_scheme`], [`last_scheme`] and [`forced_scheme`], which may be kept.
    fn first_scheme(&self) -> Result<Option<Arc<Scheme>>>;
    fn last_scheme(&self) -> Result<Option<Scheme>>;
    fn forced_scheme(&self) -> Result<Arc<Scheme>>;
    fn factorise(&self, scheme: &Scheme) -> Result<Spectrum>;
    /// `None` if the chain is its own coarsest level. The cycles end early once `goes_on` says so after some iteration.
    fn cycle(&self, goes_on: &dyn Fn(usize) -> Result<bool>) -> Result<Option<Spectrum>>;
}

fn cycles_work(jumps: &Csr<f64>, panels: f64, iterations: f64) -> f64 {
    (crate::stationary::WORK.0 + ITERATION.0 * panels * iterations) * jumps.work() as f64
}

fn krylov_work(jumps: &Csr<f64>, factor: Cost, panels: f64, iterations: f64) -> f64 {
    factor.work + panels * iterations * (ITERATION.1[0] * factor.entries + ITERATION.1[1] * jumps.rows() as f64)
}

/// The scheme of a band, or else of a tree within the `limit`. The `known` tree of the same pattern saves the search for one.
fn scheme(
    jumps: &Csr<f64>,
    pi: &[Wide],
    known: Option<&Arc<Tree>>,
    limit: Limit,
    monitor: &Monitor,
) -> Result<Option<Scheme>> {
    let tree = match (Scheme::band(jumps, pi), known) {
        (Some(band), _) => return Ok(Some(band)),
        (_, Some(tree)) if !limit.allows(tree.cost) => None,
        (_, Some(tree)) if tree.ends_likely(pi) => Some(tree.clone()),
        (_, Some(tree)) => Some(Arc::new(tree.ending_likely(jumps, pi, monitor)?)),
        (_, None) => Analysis::new(jumps, Some(pi), limit, monitor)?.tree.map(Arc::new),
    };
    Ok(tree.map(Scheme::Sparse))
}

/// The scheme that `auto` starts with, if a factor is expected to do better than the cycles.
pub(crate) fn first_scheme(
    jumps: &Csr<f64>,
    pi: &[Wide],
    known: Option<&Arc<Tree>>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Option<Scheme>> {
    if let Some(band) = Scheme::band(jumps, pi) {
        return Ok(Some(band));
    }
    let (stiff, is_thin) = (estimates::worth_of_stiffness(jumps), estimates::is_thin(jumps));
    if known.is_none() && stiff == 0.0 && jumps.entries() > FEW_JUMPS && !is_thin {
        return Ok(None);
    }
    // A factor also separates clusters, and resolves rates of any size, so it may cost more.
    let worth = 2.0 * (OVERHEAD + cycles_work(jumps, 1.0, USUAL.0));
    let limit = Limit { work: worth.max(stiff), ..Limit::memory(options.elimination_memory) };
    let is_cheap = |tree: &Tree| {
        stiff > 0.0 || krylov_work(jumps, tree.cost, 1.0, USUAL.1) <= worth * if is_thin { 2.0 } else { 1.0 }
    };
    if known.is_some_and(|tree| !is_cheap(tree)) {
        return Ok(None);
    }
    let found = if_affordable(|| scheme(jumps, pi, known, limit, monitor))?.flatten();
    Ok(found.filter(|scheme| !matches!(scheme, Scheme::Sparse(tree) if !is_cheap(tree))))
}

/// The scheme that `auto` falls back on, if any.
pub(crate) fn last_scheme(
    jumps: &Csr<f64>,
    pi: &[Wide],
    known: Option<&Arc<Tree>>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Option<Scheme>> {
    if known.is_none() && Shape::of(jumps).is_hopeless(jumps) {
        return Ok(None);
    }
    let limit = Limit { work: LAST_RESORT, ..Limit::memory(options.elimination_memory) };
    Ok(if_affordable(|| scheme(jumps, pi, known, limit, monitor))?.flatten())
}

/// The scheme for `method=elimination`.
pub(crate) fn forced_scheme(
    jumps: &Csr<f64>,
    pi: &[Wide],
    known: Option<&Arc<Tree>>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Scheme> {
    let limit = Limit::memory(options.elimination_memory);
    limit.require(scheme(jumps, pi, known, limit, monitor)?)
}

/// The `k` slowest modes, by the method of the `options`. Sweeps find no modes, so they leave the choice open.
pub(crate) fn modes(engines: &impl ModeEngines, k: usize, options: &Options, monitor: &Monitor) -> Result<Spectrum> {
    let planner = Planner { engines, k, options, monitor, panels: (k + 1).div_ceil(LANES) as f64 };
    match options.method {
        Method::Elimination => planner.factorise(&*engines.forced_scheme()?),
        Method::Multilevel => planner.cycle(&|_| Ok(true)),
        _ => planner.auto(),
    }
}

struct Planner<'a, E> {
    engines: &'a E,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// The groups of four vectors in a block.
    panels: f64,
}

impl<E: ModeEngines> Planner<'_, E> {
    fn auto(&self) -> Result<Spectrum> {
        let (engines, jumps) = (self.engines, self.engines.jumps());
        match engines.project()? {
            Some(Some(spectrum)) => {
                return Ok(self.noted(self.panels * (spectrum.history.len() * jumps.work()) as f64, spectrum));
            }
            Some(None) => self.monitor.note(attempt(jumps, Method::Projection, 0, jumps.work() as f64, UNCONVERGED)),
            None => {}
        }
        if let Some(scheme) = engines.first_scheme()? {
            return self.or_else(self.factorise(&scheme)?, || self.cycle(&|_| Ok(true)).map(Some));
        }
        // Once the cycles have cost as much as a factor would, that takes over.
        let (shape, found, is_cut) = (OnceCell::new(), OnceCell::new(), Cell::new(false));
        let last_scheme = || match found.get() {
            Some(known) => Ok(Option::as_ref(known)),
            None => engines.last_scheme().map(|scheme| found.get_or_init(|| scheme).as_ref()),
        };
        let goes_on = |iterations: usize| {
            let spent = cycles_work(jumps, self.panels, iterations as f64);
            let is_dearer = |factor: Cost| krylov_work(jumps, factor, self.panels, USUAL.1) > spent;
            if iterations >= PATIENCE && !is_dearer(shape.get_or_init(|| Shape::of(jumps)).factor) {
                is_cut.set(last_scheme()?.is_some_and(|scheme| !is_dearer(scheme.cost())));
            }
            Ok(!is_cut.get())
        };
        let cycled = self.cycle(&goes_on)?;
        if cycled.method == Method::Elimination {
            return Ok(cycled);
        }
        let best = self.or_else(cycled, || last_scheme()?.map(|scheme| self.factorise(scheme)).transpose())?;
        self.or_else(best, || is_cut.get().then(|| self.cycle(&|_| Ok(true))).transpose())
    }

    /// The `first` answer if it has converged, and otherwise the better of it and the `second`.
    fn or_else(&self, first: Spectrum, second: impl FnOnce() -> Result<Option<Spectrum>>) -> Result<Spectrum> {
        let (k, excess) = (self.k, first.excess(self.k, self.options));
        if excess <= 1.0 {
            return Ok(first);
        }
        Ok(match if_affordable(second)?.flatten() {
            Some(second) if second.excess(k, self.options) < excess || first.width() < k && second.width() >= k => {
                Spectrum { history: [first.history, second.history].concat(), ..second }
            }
            _ => first,
        })
    }

    fn factorise(&self, scheme: &Scheme) -> Result<Spectrum> {
        let spectrum = self.engines.factorise(scheme)?;
        Ok(self.noted(
            krylov_work(self.engines.jumps(), scheme.cost(), self.panels, spectrum.history.len() as f64),
            spectrum,
        ))
    }

    fn cycle(&self, goes_on: &dyn Fn(usize) -> Result<bool>) -> Result<Spectrum> {
        match self.engines.cycle(goes_on)? {
            Some(spectrum) => {
                Ok(self.noted(cycles_work(self.engines.jumps(), self.panels, spectrum.history.len() as f64), spectrum))
            }
            None => self.factorise(&*self.engines.forced_scheme()?),
        }
    }

    fn noted(&self, work: f64, spectrum: Spectrum) -> Spectrum {
        let outcome = if spectrum.excess(self.k, self.options) <= 1.0 { SOLVED } else { UNCONVERGED };
        self.monitor.note(attempt(self.engines.jumps(), spectrum.method, spectrum.history.len(), work, outcome));
        spectrum
    }
}
