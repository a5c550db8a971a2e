//! An irreducible chain with its π, and what the solvers build from it on first use.

use std::sync::{Arc, Mutex, PoisonError};

use super::{LevelSize, paper};
use crate::chain::Chain;
use crate::elimination::{Scheme, Tree};
use crate::error::{Result, fail};
use crate::kernels::csr::Csr;
use crate::kernels::profile::Profile;
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::Checkpoint;
use crate::multilevel::{Aggregation, Blueprint, Legacy, Levels};
use crate::options::{Form, Method, Options};
use crate::plan;
use crate::progress::Monitor;
use crate::projection::{self, Space};
use crate::stationary::Distribution;

/// A value that is built once, by whichever thread needs it first. A failed attempt leaves it empty.
pub(super) struct Lazy<T>(Mutex<Option<T>>);

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self::new(None)
    }
}

impl<T> Lazy<T> {
    pub(super) fn new(value: Option<T>) -> Self {
        Self(Mutex::new(value))
    }

    fn get(&self, build: impl FnOnce() -> Result<T>) -> Result<T>
    where
        T: Clone,
    {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(match &*slot {
            Some(value) => value.clone(),
            None => slot.insert(build()?).clone(),
        })
    }

    /// The value, if it has been built.
    pub(super) fn peek(&self) -> Option<T>
    where
        T: Clone,
    {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn take(&self) -> Option<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

pub(super) struct Problem {
    /// In the solver's order of states.
    pub(super) outgoing: Arc<Csr<f64>>,
    pub(super) distribution: Arc<Distribution>,
    /// The error that an iteration left in π, or the tolerance if it left more: such a π makes modes unconverged anyway.
    pub(super) pi_error: f64,
    /// As the caller numbered it, with its transient states.
    pub(super) chain: Chain,
    /// The largest relative change of a jump by the option `symmetrise`.
    pub(super) change: f64,
    pub(super) reversible: bool,
    pub(super) options: Options,
    /// The π of AM or S&SM, if one was selected. All else here then rests on the π of `auto`.
    pub(super) paper: Option<paper::Setup>,
    /// The transpose that the setup left, until the levels for densities take it over.
    pub(super) incoming: Lazy<Arc<Csr<f64>>>,
    /// The tree of the factor that gave π, or that an earlier step of a sweep had.
    pub(super) tree: Option<Arc<Tree>>,
    pub(super) first_scheme: Lazy<Option<Arc<Scheme>>>,
    pub(super) forced_scheme: Lazy<Arc<Scheme>>,
    /// The jumps in dense rows, if projection suits them; and the space that gave π.
    pub(super) profile: Lazy<Option<Arc<Profile>>>,
    pub(super) space: Option<Space>,
    /// The aggregates that the setup left, if any.
    pub(super) aggregation: Aggregation,
    /// Where the solves of the previous step of a sweep ended.
    pub(super) checkpoints: Vec<(Form, Arc<Checkpoint>)>,
    /// The jumps of the time-reversed chain.
    pub(super) reversed: Lazy<Arc<Csr<f64>>>,
    /// For observables, and for the densities of a chain that is not reversible; each plain and thinned.
    pub(super) levels: [[Lazy<Arc<Levels>>; 2]; 2],
    /// What each of those may take over from the previous step of a sweep.
    pub(super) legacies: [[Option<Legacy>; 2]; 2],
}

impl Problem {
    pub(super) fn pi(&self) -> &[Wide] {
        &self.distribution.pi
    }

    /// The π that the caller gets.
    pub(super) fn answer(&self) -> &Distribution {
        self.paper.as_ref().map_or(&self.distribution, |paper| &paper.distribution)
    }

    /// Refuses a job that would pass over transient states in silence.
    pub(super) fn require_irreducible(&self, job: &str) -> Result<()> {
        match self.distribution.states - self.pi().len() {
            0 => Ok(()),
            transient => fail!(
                Reducible,
                "the chain has one closed class, but {transient} of its states are transient, and {job} would leave them out; restrict it to the closed class first (slowmode_chain_restrict, or --largest-class)"
            ),
        }
    }

    /// The scheme that `auto` starts the modes with, if any.
    pub(super) fn first_scheme(&self, monitor: &Monitor) -> Result<Option<Arc<Scheme>>> {
        let find = || plan::first_scheme(&self.outgoing, self.pi(), self.tree.as_ref(), &self.options, monitor);
        self.first_scheme.get(|| Ok(find()?.map(Arc::new)))
    }

    /// The scheme for `method=elimination`.
    pub(super) fn forced_scheme(&self, options: &Options, monitor: &Monitor) -> Result<Arc<Scheme>> {
        let find = || plan::forced_scheme(&self.outgoing, self.pi(), self.tree.as_ref(), options, monitor);
        self.forced_scheme.get(|| find().map(Arc::new))
    }

    /// A tree for this pattern of jumps, if one has been built.
    pub(super) fn known_tree(&self) -> Option<Arc<Tree>> {
        let schemes = [self.first_scheme.peek().flatten(), self.forced_scheme.peek()];
        schemes.into_iter().flatten().find_map(|scheme| scheme.tree()).or_else(|| self.tree.clone())
    }

    pub(super) fn profile(&self) -> Result<Option<Arc<Profile>>> {
        self.profile.get(|| Ok(projection::profile(&self.outgoing)))
    }

    /// The levels whose observables are the vectors of `form`, over π in the case of densities.
    /// Without detailed balance they are thinned, unless they are to be `plain`.
    pub(super) fn levels(&self, form: Form, plain: bool, monitor: &Monitor) -> Result<Arc<Levels>> {
        let (pi, reversed, thinned) =
            (self.pi(), form == Form::Density && !self.reversible, !plain && !self.reversible);
        let reverse = || {
            let mut jumps = self.incoming.take().map_or_else(|| self.outgoing.transposed(), Arc::unwrap_or_clone);
            let narrow = threads::map(pi, Wide::double);
            if threads::all(&narrow, f64::is_safe) && threads::all(&jumps.values, f64::is_safe) {
                let inverse = threads::map(&narrow, f64::recip);
                jumps.update_entries(|i, j, q| q * narrow[j] * inverse[i]);
            } else {
                jumps.update_entries(|i, j, q| (Wide::of(q) * pi[j] / pi[i]).double());
            }
            Ok(Arc::new(jumps))
        };
        let [row, column] = [reversed, thinned].map(usize::from);
        self.levels[row][column].get(|| {
            let jumps = if reversed { self.reversed.get(reverse)? } else { self.outgoing.clone() };
            let Options { coarsest_states, elimination_memory: budget, .. } = self.options;
            let (known, legacy) = (&self.aggregation, self.legacies[row][column].as_ref());
            let blueprint = Blueprint { known, legacy, coarsest_states, budget, reversible: self.reversible, thinned };
            Levels::new(jumps, pi, blueprint, monitor).map(Arc::new)
        })
    }

    pub(super) fn level_sizes(&self, monitor: &Monitor) -> Result<Vec<LevelSize>> {
        if let Some(paper) = &self.paper {
            return Ok(paper
                .levels
                .iter()
                .map(|level| LevelSize { states: level.states, jumps: level.jumps })
                .collect());
        }
        let method = self.options.method;
        if self.pi().len() == 1
            || method == Method::Elimination
            || self.space.is_some()
            || method != Method::Multilevel && self.first_scheme(monitor)?.is_some()
        {
            return Ok(vec![LevelSize { states: self.outgoing.rows(), jumps: self.outgoing.entries() }]);
        }
        let levels = self.levels(self.options.forms[0], false, monitor)?;
        Ok(levels
            .levels
            .iter()
            .map(|level| LevelSize { states: level.states(), jumps: level.jumps.entries() })
            .collect())
    }
}
