//! The orders of removal for the modes of one chain. Each is looked for once, by the first solve that needs it.

use std::sync::{Arc, Mutex, PoisonError};

use super::estimates::{self, Shape, cycles_work, krylov_work};
use super::outcomes::if_affordable;
use super::tuning::{FEW_JUMPS, LAST_RESORT, OVERHEAD, USUAL};
use crate::chain::Equilibrium;
use crate::elimination::{Analysis, Limit, Scheme, Tree};
use crate::error::Result;
use crate::modes::Job;
use crate::options::Options;
use crate::progress::Monitor;

/// What `auto` starts with.
#[derive(Clone)]
enum First {
    Undecided,
    Factor(Arc<Scheme>),
    Cycles,
}

pub(crate) struct Factors {
    /// The tree of the factor that gave π, or that an earlier step of a parameter sweep had.
    tree: Option<Arc<Tree>>,
    /// The setup's limit on a factor.
    budget: f64,
    first: Mutex<First>,
    forced: Mutex<Option<Arc<Scheme>>>,
}

impl Factors {
    /// With the `band` or the `tree` that gave π, if one did.
    pub(crate) fn new(band: Option<Scheme>, tree: Option<Arc<Tree>>, options: &Options) -> Self {
        let band = band.map(Arc::new);
        let first = band.clone().map_or(First::Undecided, First::Factor);
        Self { tree, budget: options.elimination_memory, first: first.into(), forced: band.into() }
    }

    /// A tree for this pattern of jumps, if one has been built.
    pub(crate) fn known_tree(&self) -> Option<Arc<Tree>> {
        let first = if let First::Factor(scheme) = &*locked(&self.first) { scheme.tree() } else { None };
        first.or_else(|| locked(&self.forced).as_ref()?.tree()).or_else(|| self.tree.clone())
    }

    /// The scheme that `auto` starts with, if a factor is expected to do better than the cycles.
    pub(crate) fn first(&self, chain: &Equilibrium, monitor: &Monitor) -> Result<Option<Arc<Scheme>>> {
        let mut first = locked(&self.first);
        if let First::Undecided = *first {
            *first = self.cheap(chain, monitor)?.map_or(First::Cycles, |scheme| First::Factor(Arc::new(scheme)));
        }
        Ok(if let First::Factor(scheme) = &*first { Some(scheme.clone()) } else { None })
    }

    fn cheap(&self, chain: &Equilibrium, monitor: &Monitor) -> Result<Option<Scheme>> {
        let jumps = &*chain.outgoing;
        if let Some(band) = Scheme::band(jumps, chain.pi()) {
            return Ok(Some(band));
        }
        let (stiff, is_thin) = (estimates::worth_of_stiffness(jumps), estimates::is_thin(jumps));
        if self.tree.is_none() && stiff == 0.0 && jumps.entries() > FEW_JUMPS && !is_thin {
            return Ok(None);
        }
        // A factor also separates clusters, and resolves rates of any size, so it may cost more.
        let worth = 2.0 * (OVERHEAD + cycles_work(jumps, 1.0, USUAL.0));
        let limit = Limit { work: worth.max(stiff), ..Limit::memory(self.budget) };
        let is_cheap = |tree: &Tree| {
            stiff > 0.0 || krylov_work(jumps, tree.cost, 1.0, USUAL.1) <= worth * if is_thin { 2.0 } else { 1.0 }
        };
        if self.tree.as_ref().is_some_and(|tree| !is_cheap(tree)) {
            return Ok(None);
        }
        let found = if_affordable(|| self.within(limit, chain, monitor))?.flatten();
        Ok(found.filter(|scheme| !matches!(scheme, Scheme::Sparse(tree) if !is_cheap(tree))))
    }

    /// The scheme that `auto` falls back on, if any.
    pub(super) fn last(&self, Job { chain, options, monitor, .. }: Job) -> Result<Option<Scheme>> {
        if self.tree.is_none() && Shape::of(&chain.outgoing).is_hopeless(&chain.outgoing) {
            return Ok(None);
        }
        let limit = Limit { work: LAST_RESORT, ..Limit::memory(options.elimination_memory) };
        Ok(if_affordable(|| self.within(limit, chain, monitor))?.flatten())
    }

    /// The scheme for `method=elimination`.
    pub(super) fn forced(&self, Job { chain, options, monitor, .. }: Job) -> Result<Arc<Scheme>> {
        let (limit, mut forced) = (Limit::memory(options.elimination_memory), locked(&self.forced));
        match &*forced {
            Some(scheme) => Ok(scheme.clone()),
            None => Ok(forced.insert(Arc::new(limit.require(self.within(limit, chain, monitor)?)?)).clone()),
        }
    }

    /// The scheme of a band, or else of a tree within the `limit`. A known tree saves the search for one.
    fn within(&self, limit: Limit, chain: &Equilibrium, monitor: &Monitor) -> Result<Option<Scheme>> {
        let (jumps, pi) = (&*chain.outgoing, chain.pi());
        let tree = match (Scheme::band(jumps, pi), &self.tree) {
            (Some(band), _) => return Ok(Some(band)),
            (_, Some(tree)) if !limit.allows(tree.cost) => None,
            (_, Some(tree)) if tree.ends_likely(pi) => Some(tree.clone()),
            (_, Some(tree)) => Some(Arc::new(tree.ending_likely(jumps, pi, monitor)?)),
            (_, None) => Analysis::new(jumps, Some(pi), limit, monitor)?.tree.map(Arc::new),
        };
        Ok(tree.map(Scheme::Sparse))
    }
}

fn locked<T>(lock: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    lock.lock().unwrap_or_else(PoisonError::into_inner)
}
