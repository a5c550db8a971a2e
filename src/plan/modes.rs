//! The plan for modes: projection, Krylov iterations on a factor, or cycles.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use super::estimates::{Shape, cycles_work, krylov_work};
use super::factors::Factors;
use super::outcomes::{attempt, if_affordable};
use super::tuning::{PATIENCE, USUAL};
use crate::elimination::{Cost, Scheme};
use crate::error::Result;
use crate::modes::{Checkpoint, Job, Spectrum, direct, preconditioned};
use crate::multilevel::LevelCache;
use crate::numbers::LANES;
use crate::options::{Form, Options};
use crate::progress::{Method, SOLVED, UNCONVERGED};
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
        let (factors, levels) = (Factors::new(None, None, options), LevelCache::new(Default::default(), None, options));
        Self { factors, levels, space: None, checkpoints: Vec::new() }
    }
}

/// Solves by the method of the job's options. Sweeps find no modes, so they leave the choice open.
pub(crate) fn modes(job: Job, engines: &Engines) -> Result<Spectrum> {
    let planner = Planner { job, engines, panels: (job.k + 1).div_ceil(LANES) as f64 };
    match job.options.method {
        Method::Elimination => planner.factorise(&*engines.factors.forced(job)?),
        Method::Multilevel => planner.cycle(&|_| Ok(true)),
        _ => planner.auto(),
    }
}

struct Planner<'a> {
    job: Job<'a>,
    engines: &'a Engines,
    /// The groups of four vectors in a block.
    panels: f64,
}

impl Planner<'_> {
    fn auto(&self) -> Result<Spectrum> {
        let (job, Engines { factors, space, .. }, jumps) = (self.job, self.engines, &*self.job.chain.outgoing);
        if let Some(profile) = space.as_ref().map(|space| space.profile.clone()).or_else(|| projection::profile(jumps))
        {
            if let Some(spectrum) = projection::modes(job, profile, space.as_ref())? {
                return Ok(self.noted(self.panels * (spectrum.history.len() * jumps.work()) as f64, spectrum));
            }
            job.monitor.note(attempt(jumps, Method::Projection, 0, jumps.work() as f64, UNCONVERGED));
        }
        if let Some(scheme) = factors.first(job.chain, job.monitor)? {
            return self.or_else(self.factorise(&scheme)?, || self.cycle(&|_| Ok(true)).map(Some));
        }
        // Once the cycles have cost as much as a factor would, that takes over.
        let (shape, found, is_cut) = (OnceCell::new(), OnceCell::new(), Cell::new(false));
        let last_scheme = || match found.get() {
            Some(known) => Ok(Option::as_ref(known)),
            None => factors.last(job).map(|scheme| found.get_or_init(|| scheme).as_ref()),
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
        let Job { k, options, .. } = self.job;
        let excess = first.excess(k, options);
        if excess <= 1.0 {
            return Ok(first);
        }
        Ok(match if_affordable(second)?.flatten() {
            Some(second) if second.excess(k, options) < excess || first.width() < k && second.width() >= k => {
                Spectrum { history: [first.history, second.history].concat(), ..second }
            }
            _ => first,
        })
    }

    fn factorise(&self, scheme: &Scheme) -> Result<Spectrum> {
        let spectrum = direct::solve(self.job, scheme)?;
        let work = krylov_work(&self.job.chain.outgoing, scheme.cost(), self.panels, spectrum.history.len() as f64);
        Ok(self.noted(work, spectrum))
    }

    fn cycle(&self, goes_on: &dyn Fn(usize) -> Result<bool>) -> Result<Spectrum> {
        let (job, Engines { factors, levels, checkpoints, .. }) = (self.job, self.engines);
        let earlier = checkpoints.iter().find(|(form, _)| *form == job.form || job.chain.reversible);
        let Some(spectrum) = preconditioned::solve(job, levels, earlier.map(|(_, end)| &**end), goes_on)? else {
            return self.factorise(&*factors.forced(job)?);
        };
        Ok(self.noted(cycles_work(&job.chain.outgoing, self.panels, spectrum.history.len() as f64), spectrum))
    }

    fn noted(&self, work: f64, spectrum: Spectrum) -> Spectrum {
        let Job { chain, k, options, monitor, .. } = self.job;
        let outcome = if spectrum.excess(k, options) <= 1.0 { SOLVED } else { UNCONVERGED };
        monitor.note(attempt(&chain.outgoing, spectrum.method, spectrum.history.len(), work, outcome));
        spectrum
    }
}
