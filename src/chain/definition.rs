//! A validated chain, and the meaning of its entries.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::balance;
use crate::error::Result;
use crate::machine::{Buffer, Plain, guarded, memory, threads};
use crate::ranks::Ranks;
use crate::sparse::{Csr, Migration};

/// The most states that a chain may have.
pub const MAX_STATES: usize = i32::MAX as usize;

/// The most entries that its matrix may have.
pub const MAX_ENTRIES: usize = i32::MAX as usize;

/// What the entries of a matrix are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Discrete time; each state's entries sum to 1, within 1e-4.
    Probabilities,
    /// Continuous time; the diagonal may be left out.
    Rates,
    /// Counts or edge weights, which are normalised for each state.
    Weights,
}

/// Whether a row of a matrix lists the transitions out of a state or into it. For arrays that are stored by columns,
/// read "column" for "row".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Row i lists the transitions out of state i, as in a row-stochastic matrix.
    Outgoing,
    /// Row i lists the transitions into state i, as in a column-stochastic matrix.
    Incoming,
}

/// A validated Markov chain. It owns a copy of the transitions, which its clones share.
///
/// ```
/// use slowmode::{Chain, Direction, Kind};
///
/// let p = sprs::CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![0.9, 0.1, 0.3, 0.7]);
/// let chain = Chain::from_sprs(p.view(), Direction::Outgoing, Kind::Probabilities)?;
/// assert_eq!((chain.states(), chain.jumps()), (2, 2));
/// # Ok::<(), slowmode::Error>(())
/// ```
#[derive(Clone)]
pub struct Chain {
    /// The positive off-diagonal entries out of each state, in sorted rows.
    pub(crate) outgoing: Arc<Csr<f64>>,
    /// The probability that each state stays put in one step, or [`DANGLING`]. Periods, restrictions and restarts need
    /// it. It is empty in continuous time.
    pub(super) stays: Arc<Buffer<f64>>,
    pub(super) kind: Kind,
    /// Whether the entries were given as rates, but have the sums of probabilities.
    pub(super) looks_stochastic: bool,
    /// The relative error in an answer that can arise from transition probabilities which scaling has made subnormal.
    pub(super) underflow_error: f64,
    /// The number that messages give to the first state of this rank.
    pub(crate) base: usize,
    /// The restart, if any. Its transitions come in addition to `outgoing`.
    pub(crate) restart: Option<Arc<Restart>>,
    /// Set if the chain lies on several ranks. `outgoing` is then the part on this rank, including its ghost states.
    pub(super) part: Option<Arc<Part>>,
}

/// The part of a distributed chain that the caller gave to this rank.
pub(super) struct Part {
    pub(super) states: usize,
    pub(super) transitions: usize,
    /// The first state of each rank, counted from 0, and the end of the last.
    pub(super) starts: Vec<usize>,
    pub(super) total_transitions: usize,
    /// Moves the states from the caller's ranks to the solver's, in a chain that has been [repartitioned](Chain::repartitioned).
    pub(super) migration: Option<Migration>,
    /// That chain, once it is known whether there is one.
    pub(super) better: OnceLock<Option<Repartitioned>>,
}

/// The transitions and the part of a repartitioned chain.
type Repartitioned = (Arc<Csr<f64>>, Arc<Part>);

/// Stands for the probability of staying put at a state that was given no entry at all.
pub(super) const DANGLING: f64 = f64::INFINITY;

/// A restart: transitions from every state to one fixed distribution.
pub(crate) struct Restart {
    /// The probability of a restart in one step, or its rate in continuous time.
    pub(crate) rate: f64,
    /// The distribution that a restart leads to, normalised.
    pub(crate) to: Buffer<f64>,
    /// An equivalent chain without a restart, on which the engines work. It either lists all transitions of the
    /// restart, or routes them through an extra last state, the *auxiliary state*. A distributed chain has none.
    pub(super) stand_in: Option<Chain>,
}

impl Chain {
    /// The chain with these `transitions`, which the library has made itself and does not validate. In discrete time,
    /// every state is taken to be able to stay put.
    pub(crate) fn of_transitions(transitions: Csr<f64>, kind: Kind) -> Self {
        let stays = if kind == Kind::Rates { Buffer::default() } else { Buffer::filled(transitions.rows(), 1.0) };
        Self {
            outgoing: Arc::new(transitions),
            stays: Arc::new(stays),
            kind,
            looks_stochastic: false,
            underflow_error: 0.0,
            base: 0,
            restart: None,
            part: None,
        }
    }

    /// Like [`of_transitions`](Self::of_transitions), for shared `transitions` in continuous time.
    pub(crate) fn of_rates(transitions: Arc<Csr<f64>>) -> Self {
        Self { outgoing: transitions, ..Self::of_transitions(Csr::with_capacity(0, 0), Kind::Rates) }
    }

    /// A chain in the same kind of time and with the same base, from its `transitions` and its probabilities of staying put.
    pub(crate) fn derived(&self, transitions: Csr<f64>, stays: Buffer<f64>) -> Self {
        let kind = if self.kind == Kind::Rates { Kind::Rates } else { Kind::Probabilities };
        Self {
            stays: Arc::new(stays),
            base: self.base,
            underflow_error: self.underflow_error,
            ..Self::of_transitions(transitions, kind)
        }
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.outgoing.ranks()
    }

    /// The index base that the caller gave, 0 or 1.
    pub(crate) fn given_base(&self) -> usize {
        self.base - self.part.as_ref().map_or(0, |part| part.starts[self.ranks().rank()])
    }

    /// Maps `values` from the caller's states on this rank to the solver's owned states and ghost states.
    pub(crate) fn inward<T: Plain>(&self, values: &[T]) -> Buffer<T> {
        if let Some(migration) = self.migration() {
            return migration.vector(values, &self.outgoing);
        }
        let mut own = memory::scratch(self.outgoing.rows());
        own[..values.len()].copy_from_slice(values);
        self.outgoing.halo.update(&mut own);
        own
    }

    /// The inverse of [`inward`](Self::inward): maps `values` from the solver's states to the caller's.
    pub(crate) fn outward<T: Plain>(&self, values: &[T]) -> Buffer<T> {
        let Some(migration) = self.migration() else { return threads::copied(&values[..self.states()]) };
        let mut given = memory::scratch(self.states());
        migration.states.backward(values, &mut given);
        given
    }

    fn migration(&self) -> Option<&Migration> {
        self.part.as_ref()?.migration.as_ref()
    }

    /// The chain that the engines work on: this one, unless it has a restart.
    pub(crate) fn stand_in(&self) -> &Self {
        self.restart.as_ref().and_then(|restart| restart.stand_in.as_ref()).unwrap_or(self)
    }

    /// Whether the [`stand_in`](Self::stand_in) has an auxiliary state. Time spent in that state is not counted.
    pub(crate) fn has_auxiliary_state(&self) -> bool {
        self.stand_in().states() > self.states()
    }

    /// Whether `state`, counted from 0, was given no weight at all, like a web page without links. Such a state is
    /// absorbing, but in a chain [with a restart](Self::with_restart) it restarts at once.
    pub fn is_dangling(&self, state: usize) -> bool {
        self.stays.get(state) == Some(&DANGLING)
    }

    /// Whether time is discrete and `state` has no probability of staying put.
    pub(crate) fn must_leave(&self, state: usize) -> bool {
        self.stays.get(state).is_some_and(|&stay| stay <= 0.0)
    }

    /// The probability of staying put that `state` was given in discrete time.
    pub(crate) fn given_stay(&self, state: usize) -> f64 {
        if self.is_dangling(state) { 1.0 } else { self.stays[state] }
    }

    /// The same chain with other values on its transitions.
    pub(crate) fn with_values(&self, values: Buffer<f64>) -> Self {
        Self { outgoing: Arc::new(self.outgoing.with_values(values)), ..self.clone() }
    }

    /// A warning if the entries were probably given as the wrong kind.
    pub(crate) fn note(&self) -> Option<String> {
        self.looks_stochastic.then(|| {
            "the entries were taken as rates, but those of every state sum to 1 with the diagonal, as probabilities do; if time is discrete, set the kind to probabilities, or the eigenvalues and timescales will be wrong".into()
        })
    }

    /// The number of states. For a distributed chain, it counts the states of this rank.
    pub fn states(&self) -> usize {
        self.part.as_ref().map_or(self.outgoing.rows(), |part| part.states)
    }

    /// The number of transitions ("jumps"), which are the positive entries off the diagonal. The transitions of a
    /// restart are not counted, nor listed anywhere. For a distributed chain, it counts the transitions out of this
    /// rank's states.
    pub fn jumps(&self) -> usize {
        self.part.as_ref().map_or(self.outgoing.entries(), |part| part.transitions)
    }

    /// Whether the entries were given as probabilities, rates or weights.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The transitions out of `state`, as the state reached and the rate or probability, counting states from 0.
    /// On several ranks, `state` counts this rank's states, and the state reached counts those of the whole chain.
    ///
    /// # Panics
    /// If there is no such state.
    pub fn jumps_from(&self, state: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        assert!(state < self.states(), "there is no such state");
        let (indices, values) = (self.outgoing.indices(), self.outgoing.values());
        self.listing(state).map(|entry| (self.global(indices[entry] as usize), values[entry]))
    }

    /// Whether the chain is irreducible and satisfies detailed balance to rounding.
    pub fn is_reversible(&self) -> Result<bool> {
        if self.restart.is_some() && !self.ranks().is_alone() {
            return self.gathering(("detailed balance with a restart", ()), None, |gathering| {
                let own = gathering.on_first(gathering.chain()?, |whole, _| whole.is_reversible())?;
                Ok(self.ranks().any(own == Some(true)))
            });
        }
        let check = || {
            self.ranks().agree("the check of detailed balance", ())?;
            Ok(balance::pi_if_reversible(&self.stand_in().outgoing).is_some())
        };
        self.ranks().together(|| guarded(check))
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain")
            .field("states", &self.states())
            .field("jumps", &self.jumps())
            .field("kind", &self.kind)
            .finish()
    }
}
