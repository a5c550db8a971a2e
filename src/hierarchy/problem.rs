//! An irreducible chain with its π, and what the solvers build from it on first use.

use std::sync::{Arc, Mutex, PoisonError};

use super::{LevelSize, choice, paper};
use crate::chain::Kind;
use crate::elimination::{Order, Plan, Scheme};
use crate::error::{Result, fail};
use crate::kernels::csr::Csr;
use crate::kernels::profile::Profile;
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::Checkpoint;
use crate::multilevel::{Aggregation, Blueprint, Legacy, Levels};
use crate::options::{Form, Method, Options};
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
    pub(super) kind: Kind,
    pub(super) reversible: bool,
    pub(super) options: Options,
    /// The π of AM or S&SM, if one was selected. All else here then rests on the π of `auto`.
    pub(super) paper: Option<paper::Setup>,
    /// The transpose that the setup left, until the levels for densities take it over.
    pub(super) incoming: Lazy<Arc<Csr<f64>>>,
    /// The plan of `auto`, if it prefers elimination.
    pub(super) preferred_plan: Lazy<Option<Arc<Scheme>>>,
    pub(super) plan: Lazy<Arc<Scheme>>,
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
    /// The transpose of the jumps.
    pub(super) fn incoming(&self) -> Arc<Csr<f64>> {
        self.incoming.peek().unwrap_or_else(|| Arc::new(self.outgoing.transposed()))
    }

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

    /// With a scheme that the method of its options starts with.
    pub(super) fn with_scheme(self, scheme: Option<Arc<Scheme>>) -> Self {
        match self.options.method {
            Method::Elimination => Self { plan: Lazy::new(scheme), ..self },
            _ => Self { preferred_plan: Lazy::new(scheme.map(Some)), ..self },
        }
    }

    /// The scheme that `method` starts with, if that has been built.
    pub(super) fn known_scheme(&self, method: Method) -> Option<Arc<Scheme>> {
        match method {
            Method::Elimination => self.plan.peek(),
            Method::Auto => self.preferred_plan.peek().flatten(),
            _ => None,
        }
    }

    fn plan_for(&self, order: Order, options: &Options, monitor: &Monitor) -> Result<Arc<Scheme>> {
        let order = order.ending_likely(self.pi());
        Plan::new(&self.outgoing, order, options.elimination_memory, monitor).map(|plan| Arc::new(Scheme::Sparse(plan)))
    }

    /// The plan for `method=elimination`.
    pub(super) fn plan(&self, options: &Options, monitor: &Monitor) -> Result<Arc<Scheme>> {
        self.plan.get(|| self.band().map_or_else(|| self.plan_for(Order::new(&self.outgoing), options, monitor), Ok))
    }

    /// The plan that `auto` starts with, if any.
    pub(super) fn preferred_plan(&self, monitor: &Monitor) -> Result<Option<Arc<Scheme>>> {
        self.preferred_plan.get(|| match self.band() {
            Some(band) => Ok(Some(band)),
            None => choice::preferred_order(&self.outgoing, choice::is_stiff(&self.outgoing))
                .map_or(Ok(None), |order| choice::if_affordable(self.plan_for(order, &self.options, monitor))),
        })
    }

    pub(super) fn profile(&self) -> Result<Option<Arc<Profile>>> {
        self.profile.get(|| Ok(projection::profile(&self.outgoing)))
    }

    fn band(&self) -> Option<Arc<Scheme>> {
        Scheme::band(&self.outgoing, self.pi()).map(Arc::new)
    }

    /// The plan that `auto` falls back on, if any.
    pub(super) fn fallback_plan(&self, options: &Options, monitor: &Monitor) -> Result<Option<Arc<Scheme>>> {
        choice::fallback_order(&self.outgoing)
            .map_or(Ok(None), |order| choice::if_affordable(self.plan_for(order, options, monitor)))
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
            || method == Method::Auto && self.preferred_plan(monitor)?.is_some()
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
