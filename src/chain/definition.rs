//! A checked chain, and what its entries are.

use std::fmt;
use std::sync::Arc;

use super::balance;
use crate::error::Result;
use crate::machine::{Buffer, guarded};
use crate::sparse::Csr;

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

/// Which jumps a row (or slice) of a matrix lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Row i lists the jumps out of state i, as in a row-stochastic matrix.
    Outgoing,
    /// Row i lists the jumps into state i, as in a column-stochastic matrix.
    Incoming,
}

/// A checked Markov chain. It owns a copy of the jumps, which its clones share.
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
    /// The probability of staying put, needed only to normalise a restricted chain again. Empty for rates.
    pub(super) stays: Arc<Buffer<f64>>,
    pub(super) kind: Kind,
    /// Whether the entries were given as rates, but have the sums of probabilities.
    pub(super) looks_stochastic: bool,
    /// The number of the first state, in messages.
    pub(crate) base: usize,
}

impl Chain {
    /// The same chain with other values on its jumps.
    pub(crate) fn with_values(&self, values: Buffer<f64>) -> Self {
        Self { outgoing: Arc::new(self.outgoing.with_values(values)), ..self.clone() }
    }

    /// A warning if the entries were probably given as the wrong kind.
    pub(crate) fn note(&self) -> Option<String> {
        self.looks_stochastic.then(|| {
            "the entries were taken as rates, but those of every state sum to 1 with the diagonal, as probabilities do; if time is discrete, set the kind to probabilities, or the eigenvalues and timescales will be wrong".into()
        })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.outgoing.rows()
    }

    /// The number of jumps: positive entries off the diagonal.
    pub fn jumps(&self) -> usize {
        self.outgoing.entries()
    }

    /// What the entries were given as.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The jumps out of `state`, as the state reached and the rate or probability, counting states from 0.
    ///
    /// # Panics
    /// If there is no such state.
    pub fn jumps_from(&self, state: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.outgoing.row(state)
    }

    /// Whether the chain is irreducible and satisfies detailed balance to rounding.
    pub fn is_reversible(&self) -> Result<bool> {
        guarded(|| Ok(balance::along_tree(&self.outgoing).is_some_and(|tree| tree.is_exact(1e-8))))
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
