//! The levels that have been built for one chain. Each variant is built by the first solve that needs it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::aggregation::Aggregation;
use super::levels::{CoarseLevels, LevelOptions, Levels};
use crate::chain::Equilibrium;
use crate::error::Result;
use crate::machine::threads;
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::Monitor;
use crate::sparse::Csr;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Variant {
    /// Whether the levels are those of the time-reversed chain, which serve densities.
    reversed: bool,
    thinned: bool,
}

pub(crate) struct LevelCache {
    /// The aggregates that were chosen while solving for π, if any.
    /// The number of states at which coarsening stops.
    pub(crate) aggregation: Aggregation,
    coarsest_states: usize,
    /// The bytes that the factor of the coarsest level may take.
    budget: f64,
    /// Coarse levels from the previous step of a parameter sweep.
    inherited: Vec<(Variant, CoarseLevels)>,
    built: Mutex<Built>,
}

#[derive(Default)]
struct Built {
    levels: Vec<(Variant, Arc<Levels>)>,
    reversed: Option<Arc<Csr<f64>>>,
}

impl LevelCache {
    pub(crate) fn new(aggregation: Aggregation, options: &Options) -> Self {
        let (coarsest_states, budget) = (options.coarsest_states, options.coarsest_memory());
        Self { aggregation, coarsest_states, budget, inherited: Vec::new(), built: Mutex::default() }
    }

    fn built(&self) -> MutexGuard<'_, Built> {
        self.built.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the levels for modes of the given `form`. Their right eigenvectors are the observables, or the densities
    /// divided by π. Without detailed balance the levels are thinned, unless `plain` is set.
    pub(crate) fn get(&self, chain: &Equilibrium, form: Form, plain: bool, monitor: &Monitor) -> Result<Arc<Levels>> {
        let reversible = chain.reversible;
        let built = &mut *self.built();
        let variant = Variant { reversed: form == Form::Density && !reversible, thinned: !plain && !reversible };
        if let Some((_, levels)) = built.levels.iter().find(|(known, _)| *known == variant) {
            return Ok(levels.clone());
        }
        let reverse = || reversed(&chain.outgoing, chain.pi());
        let transitions = if variant.reversed { built.reversed.get_or_insert_with(reverse) } else { &chain.outgoing };
        let inherited = self.inherited.iter().find(|(known, _)| *known == variant).map(|(_, levels)| levels);
        let Self { aggregation: ref known, coarsest_states, budget, .. } = *self;
        let options = LevelOptions { known, inherited, coarsest_states, budget, reversible, thinned: variant.thinned };
        let levels = Arc::new(Levels::new(transitions.clone(), chain.pi(), options, monitor)?);
        built.levels.push((variant, levels.clone()));
        Ok(levels)
    }

    /// The aggregates that the next step of a parameter sweep starts from, under these `options`.
    pub(crate) fn latest_aggregation(&self, options: &Options) -> Aggregation {
        let built = self.built();
        match built.levels.iter().min_by_key(|(variant, _)| *variant) {
            _ if options.coarsest_states != self.coarsest_states => Aggregation::default(),
            Some((_, levels)) => levels.aggregation.clone(),
            None => self.aggregation.clone(),
        }
    }

    /// Takes over the coarse levels of an `earlier` chain that are still usable after the logarithms of the flux have
    /// `moved` by this much.
    pub(crate) fn inherit(&mut self, earlier: &Self, moved: f64) {
        let built = earlier.built();
        let suiting = built.levels.iter().filter(|_| self.coarsest_states == earlier.coarsest_states);
        self.inherited =
            suiting.filter_map(|(variant, levels)| Some((*variant, levels.reusable_coarse_levels(moved)?))).collect();
    }
}

/// The transition rates of the time-reversed chain.
pub(crate) fn reversed(outgoing: &Csr<f64>, pi: &[Wide]) -> Arc<Csr<f64>> {
    let mut transitions = outgoing.transposed();
    let narrow = threads::map(pi, Wide::double);
    if threads::all(&narrow, f64::is_safe) && threads::all(transitions.values(), f64::is_safe) {
        let inverse = threads::map(&narrow, f64::recip);
        transitions.update_entries(|i, j, q| q * narrow[j] * inverse[i]);
    } else {
        transitions.update_entries(|i, j, q| (Wide::of(q) * pi[j] / pi[i]).double());
    }
    Arc::new(transitions)
}
