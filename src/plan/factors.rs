//! The elimination orders for the modes of one chain. The latest is kept for the next solve.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::estimates::{self, Shape, krylov_work, usual_cycles_work};
use super::outcomes::if_affordable;
use super::tuning::{
    FEW_MODES_FACTOR_WORTH, FEW_TRANSITIONS, GUESS, LAST_RESORT, MANY_MODES, MANY_MODES_FACTOR_WORTH, OVERHEAD,
    THIN_FACTOR_WORTH,
};
use crate::elimination::{Analysis, Cost, Last, Limit, SMALL, Scheme, ShiftedFactor, Tree, Unscaled};
use crate::error::Result;
use crate::modes::Job;
use crate::options::Options;
use crate::progress::{Method, Monitor};
use crate::sparse::Csr;

/// Whether the shape of a chain promises a factor of at most this `work`.
pub(crate) fn may_have_factor(transitions: &Csr<f64>, work: f64) -> bool {
    estimates::is_thin(transitions) || Shape::of(transitions).best_factor.work <= GUESS.powi(3) * work
}

/// The tree of a class for a [`ShiftedFactor`], if a real factor on it would take at most this `work`. A small class gets one under
/// every method.
pub(crate) fn tree_for_shifts(
    transitions: &Csr<f64>,
    work: f64,
    options: &Options,
    monitor: &Monitor,
) -> Result<Option<Arc<Tree>>> {
    let mut limit = Limit::NONE;
    if transitions.rows() > SMALL {
        limit = Limit { work, ..Limit::memory(options.elimination_memory(transitions.work()) / ShiftedFactor::BYTES) };
        if options.method == Method::Multilevel || !may_have_factor(transitions, work) {
            return Ok(None);
        }
    }
    Ok(Analysis::new(transitions, None, limit, monitor)?.tree.map(Arc::new))
}

pub(crate) struct Factors {
    /// The elimination tree of the factor that gave π, or the tree from an earlier step of a parameter sweep.
    tree: Option<Arc<Tree>>,
    /// The band or the envelope that gave π, if one did.
    band: Option<Arc<Scheme>>,
    /// The factor that gave π, if it was kept for the modes. The first solve that uses the same tree consumes it.
    kept: Mutex<Option<Unscaled>>,
    found: Mutex<Found>,
}

/// The result of the latest search for an elimination order. Another limit may give another tree, so only a search with
/// the same limit may reuse the result. That keeps every answer independent of earlier solves.
struct Found {
    scheme: Option<Arc<Scheme>>,
    /// The most work and the most bytes that the search allowed for the factor. Both are negative before any search.
    limit: [f64; 2],
}

impl Factors {
    /// Starts from the `band` elimination or the elimination `tree` that gave π, if either did.
    pub(crate) fn new(band: Option<Scheme>, tree: Option<Arc<Tree>>) -> Self {
        let band = band.map(Arc::new);
        Self { tree, found: Found { scheme: band.clone(), limit: [-1.0; 2] }.into(), band, kept: None.into() }
    }

    pub(crate) fn keeping(self, factor: Option<Unscaled>) -> Self {
        Self { kept: factor.into(), ..self }
    }

    /// The kept factor, if it belongs to this `scheme`. It is bitwise equal to a newly computed one.
    pub(super) fn take_kept(&self, scheme: &Scheme) -> Option<Unscaled> {
        let kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner).take();
        kept.filter(|factor| scheme.tree().is_some_and(|tree| factor.has_tree(&tree)))
    }

    /// The unscaled factor of the job's chain, if it takes at most this `work`. The flag says that it is the kept one.
    pub(super) fn unscaled(&self, job: Job, work: f64) -> Result<Option<(Unscaled, bool)>> {
        let Some(scheme) = self.within(job, work)? else { return Ok(None) };
        let transitions = &*job.chain.outgoing;
        let factorise = || Unscaled::new(scheme.any_tree(transitions, job.monitor)?, transitions.values(), job.monitor);
        let kept = self.take_kept(&scheme).map(|factor| (factor, true));
        kept.map_or_else(|| Ok((factorise()?, false)), Ok).map(Some)
    }

    /// Runs a `task` on that factor. A kept factor stays.
    pub(super) fn lend<T>(&self, job: Job, work: f64, task: impl FnOnce(&Unscaled) -> Result<T>) -> Result<Option<T>> {
        let Some((factor, was_kept)) = self.unscaled(job, work)? else { return Ok(None) };
        let done = task(&factor);
        if was_kept {
            *self.kept.lock().unwrap_or_else(PoisonError::into_inner) = Some(factor);
        }
        done.map(Some)
    }

    fn found(&self) -> MutexGuard<'_, Found> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A tree for this pattern of transitions, if one has been built.
    pub(crate) fn known_tree(&self) -> Option<Arc<Tree>> {
        self.found().scheme.as_ref().and_then(|scheme| scheme.tree()).or_else(|| self.tree.clone())
    }

    /// The scheme that `auto` starts with, if a factor is expected to do better than the cycles.
    pub(crate) fn first(&self, job: Job) -> Result<Option<Arc<Scheme>>> {
        let Job { chain, k, .. } = job;
        let transitions = &*job.chain.outgoing;
        if !transitions.ranks().is_alone() {
            return Ok(None);
        }
        if let Some(band) = self.band.clone() {
            return Ok(Some(band));
        }
        let stiff = estimates::worth_of_stiffness(transitions);
        let is_thin = estimates::is_thin(transitions);
        let premium = match (is_thin, k < MANY_MODES) {
            (true, _) => THIN_FACTOR_WORTH,
            (false, true) => FEW_MODES_FACTOR_WORTH,
            (false, false) => MANY_MODES_FACTOR_WORTH,
        };
        let worth = premium * (OVERHEAD + usual_cycles_work(chain, k));
        let is_cheap = |factor: Cost| factor.work <= stiff || krylov_work(transitions, factor, k) <= worth;
        let is_promising = match &self.tree {
            Some(tree) => is_cheap(tree.cost),
            None if stiff > 0.0 || is_thin || transitions.entries() <= FEW_TRANSITIONS => true,
            None => {
                k >= MANY_MODES
                    && Some(Shape::of(transitions)).is_some_and(|shape| {
                        let factor = shape.best_factor;
                        let order = Analysis::least_work(transitions);
                        is_cheap(Cost {
                            work: (order + factor.work) / GUESS.powi(2),
                            entries: factor.entries / GUESS,
                            ..factor
                        })
                    })
            }
        };
        let found = if_affordable(|| self.within(job, if is_promising { worth.max(stiff) } else { 0.0 }))?.flatten();
        Ok(found.filter(|scheme| !matches!(&**scheme, Scheme::Sparse(tree) if !is_cheap(tree.cost))))
    }

    /// The scheme that `auto` falls back on, if its factor takes at most this `work`.
    pub(super) fn last(&self, job: Job, work: f64) -> Result<Option<Arc<Scheme>>> {
        let transitions = &job.chain.outgoing;
        if !transitions.ranks().is_alone() {
            return Ok(None);
        }
        let is_hopeless = self.tree.is_none() && Shape::of(transitions).is_hopeless(transitions);
        Ok(if_affordable(|| self.within(job, if is_hopeless { 0.0 } else { work.min(LAST_RESORT) }))?.flatten())
    }

    /// The scheme for `method=elimination`.
    pub(super) fn forced(&self, job: Job) -> Result<Arc<Scheme>> {
        Limit::memory(job.options.elimination_memory(job.chain.outgoing.work()))
            .require(self.within(job, f64::INFINITY)?)
    }

    /// The band or the envelope if that is cheap, or else an elimination tree whose factor takes at most this `work`.
    fn within(&self, Job { chain, options, monitor, .. }: Job, work: f64) -> Result<Option<Arc<Scheme>>> {
        let transitions = &*chain.outgoing;
        let pi = chain.pi();
        let mut found = self.found();
        let limit = Limit { work, ..Limit::memory(options.elimination_memory(transitions.work())) };
        if found.limit != [work, limit.bytes] && self.band.is_none() {
            let tree = || match &self.tree {
                _ if work == 0.0 => Ok(None),
                Some(tree) if !limit.allows(tree.cost) => Ok(None),
                Some(tree) if tree.ends_likely(pi) => Ok(Some(tree.clone())),
                Some(tree) => Ok(Some(Arc::new(tree.ending_likely(transitions, pi, monitor)?))),
                None => {
                    Result::Ok(Analysis::new(transitions, Some(Last::Likely(pi)), limit, monitor)?.tree.map(Arc::new))
                }
            };
            // The error of a π from an iteration is mended only by the factor on a tree.
            let envelope = || (chain.error == 0.0).then(|| Scheme::envelope(transitions, pi, limit.bytes)).flatten();
            let scheme = match Scheme::band(transitions, pi).or_else(envelope) {
                None => tree()?.map(Scheme::Sparse),
                cheap => cheap,
            };
            *found = Found { scheme: scheme.map(Arc::new), limit: [work, limit.bytes] };
        }
        Ok(found.scheme.clone())
    }
}
