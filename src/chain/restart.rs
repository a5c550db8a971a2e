//! Chains that start afresh at random times, as PageRank's does.

use std::sync::Arc;

use super::definition::{Chain, Kind, Restart};
use super::underflow;
use super::vectors::normalised_across;
use crate::error::{Result, fail};
use crate::machine::{Buffer, PagePool, guarded, threads};
use crate::sparse::Csr;

/// The transitions of a restart are listed explicitly if there are at most this many in all, or at most
/// [`MOST_EXPLICIT_PER_STATE`] for each state. Otherwise they pass through an auxiliary state, which saves memory but
/// adds a spurious mode.
const MOST_EXPLICIT: usize = 40_000;
const MOST_EXPLICIT_PER_STATE: usize = 2;

/// The rate of a restart must lie below this, so that sums with other rates have room before they overflow.
const LARGEST_RATE: f64 = f64::MAX / 16.0;

impl Chain {
    /// The chain that starts afresh from the distribution `to`, which need not be normalised. `None` stands for the
    /// uniform distribution.
    ///
    /// In discrete time it is (1 − `restart`)·P + `restart`·1·toᵀ, with 0 < `restart` ≤ 1, and a
    /// [dangling](Self::is_dangling) state has the row toᵀ. In continuous time `restart` is a rate. No dense matrix is
    /// formed. The result has the states of this chain, and the calls that list or count transitions give those of this
    /// chain.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // Page 0 links to page 1, which has no links.
    /// let links = Chain::from_triplets(2, &[0], &[1], &[1.0], 0, Kind::Weights)?;
    /// let pagerank = Hierarchy::new(&links.with_restart(0.15, None)?, &Options::new())?.stationary()?;
    /// assert!((pagerank[0] - 0.5 / 1.425).abs() < 1e-15);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn with_restart(&self, restart: f64, to: Option<&[f64]>) -> Result<Self> {
        self.ranks().together(|| {
            self.ranks().agree("a restart", restart.to_bits())?;
            // A rank without states may give no distribution though the others do.
            let to = self.ranks().any(to.is_some() && self.states() > 0).then(|| to.unwrap_or_default());
            self.check_restart(restart, to)?;
            guarded(|| PagePool::default().serve(|| self.restarted(restart, to)))
        })
    }

    fn check_restart(&self, restart: f64, to: Option<&[f64]>) -> Result<()> {
        if self.restart.is_some() {
            fail!(Unsupported, "the chain has a restart already; add one restart to the original chain");
        }
        if self.kind == Kind::Rates && !(restart > 0.0 && restart < LARGEST_RATE) {
            fail!(InvalidArgument, "the rate of the restart is {restart:?}; it must be positive and finite");
        }
        if self.kind != Kind::Rates && !(restart > 0.0 && restart <= 1.0) {
            fail!(
                InvalidArgument,
                "the probability of the restart is {restart:?}; it must be above 0 and at most 1, such as 0.15 for PageRank's damping of 0.85"
            );
        }
        to.iter().try_for_each(|to| self.check_distribution(to, "the distribution of the restart"))
    }

    fn restarted(&self, rate: f64, given: Option<&[f64]>) -> Result<Self> {
        let n = self.states();
        let to = given.map_or_else(
            || Buffer::filled(n, 1.0 / self.total_states() as f64),
            |given| normalised_across(self.ranks(), given),
        );
        if let Some(i) = (0..n).find(|&i| given.is_none_or(|given| given[i] > 0.0) && !(rate * to[i]).is_normal()) {
            fail!(
                InvalidArgument,
                "the restart to state {} is too rare for a double; raise it, or make it 0",
                i + self.base
            );
        }
        if !self.ranks().is_alone() {
            return Ok(Self { restart: Some(Arc::new(Restart { rate, to, stand_in: None })), ..self.clone() });
        }
        let targets = to.iter().filter(|&&p| p > 0.0).count();
        let kept = self.share_kept(rate);
        let leaving = |i: usize| self.restart_from(i, rate);
        let transitions = match n.saturating_mul(targets) <= MOST_EXPLICIT.max(MOST_EXPLICIT_PER_STATE * n) {
            true => with_explicit_restart(&self.outgoing, kept, leaving, &to),
            false => through_auxiliary(&self.outgoing, kept, &leaving, &to, auxiliary_rate(self, rate)),
        };
        let stay = |i: usize| match to.get(i) {
            Some(&p) if self.is_dangling(i) => p,
            Some(p) => kept * self.stays[i].max(0.0) + rate * p,
            None => 1.0,
        };
        let stays = threads::tabulate(if self.kind == Kind::Rates { 0 } else { transitions.rows() }, stay);
        let underflow_error = self.underflow_error.max(if kept < 1.0 { underflow::error(&transitions) } else { 0.0 });
        let stand_in =
            Self { outgoing: Arc::new(transitions), stays: Arc::new(stays), underflow_error, ..self.clone() };
        Ok(Self {
            restart: Some(Arc::new(Restart { rate, to, stand_in: Some(stand_in) })),
            underflow_error,
            ..self.clone()
        })
    }

    /// The factor by which a restart at this `rate` scales the other transitions.
    pub(crate) fn share_kept(&self, rate: f64) -> f64 {
        if self.kind == Kind::Rates { 1.0 } else { 1.0 - rate }
    }

    pub(crate) fn restart_from(&self, state: usize, rate: f64) -> f64 {
        if self.is_dangling(state) { 1.0 } else { rate }
    }

    /// The total rate from state `i` to state `j`, including the restart, if the chain lists that transition as `q`.
    pub(crate) fn with_restart_to(&self, i: usize, j: usize, q: f64) -> f64 {
        let whole = |own: &Arc<Restart>| self.share_kept(own.rate) * q + self.restart_from(i, own.rate) * own.to[j];
        self.restart.as_ref().map_or(q, whole)
    }
}

/// The rate of leaving the auxiliary state of a restart. That state adds a mode whose relaxation rate is this value
/// plus the restart's `rate`. The mode should not be among the slow ones, but a faster auxiliary state would slow down
/// the engines that take powers of the matrix.
pub(crate) fn auxiliary_rate(chain: &Chain, rate: f64) -> f64 {
    rate.max(if chain.kind == Kind::Rates { threads::extremes(&chain.outgoing.row_sums())[1] } else { 1.0 - rate })
}

/// The `transitions` times `kept`, with an auxiliary state appended. Each state i moves to the auxiliary state at the
/// rate `leaving(i)`. The auxiliary state is left at this `rate`, for a state drawn from the distribution `to`.
pub(crate) fn through_auxiliary(
    transitions: &Csr<f64>,
    kept: f64,
    leaving: &(dyn Fn(usize) -> f64 + Sync),
    to: &[f64],
    rate: f64,
) -> Csr<f64> {
    let auxiliary = transitions.rows();
    let targets = || to.iter().enumerate().filter(|(_, p)| **p > 0.0).map(|(j, p)| (j, rate * p));
    let own = |i: usize| transitions.row(i).take(if kept > 0.0 { usize::MAX } else { 0 });
    let length = |i: usize| if i == auxiliary { targets().count() } else { own(i).len() + 1 };
    Csr::from_rows(auxiliary + 1, length, |i, indices, values| {
        let mut slots = indices.iter_mut().zip(values);
        let put = |(j, q): (usize, f64)| {
            slots.next().into_iter().for_each(|(index, value)| (*index, *value) = (j as u32, q.max(f64::from_bits(1))))
        };
        match i == auxiliary {
            true => targets().for_each(put),
            false => own(i).map(|(j, q)| (j, kept * q)).chain([(auxiliary, leaving(i))]).for_each(put),
        }
    })
}

/// Like [`through_auxiliary`], but with every transition of the restart listed explicitly, and no auxiliary state.
fn with_explicit_restart(transitions: &Csr<f64>, kept: f64, leaving: impl Fn(usize) -> f64, to: &[f64]) -> Csr<f64> {
    let n = transitions.rows();
    let targets = (0..to.len()).filter(|&j| to[j] > 0.0).collect::<Vec<_>>();
    let mut all = Csr::with_capacity(n, transitions.entries() + n * targets.len());
    for i in 0..n {
        let (mut own, mut added) = (transitions.row(i).peekable(), targets.iter().copied().peekable());
        while let Some(j) = own.peek().map(|entry| entry.0).into_iter().chain(added.peek().copied()).min() {
            let listed = own.next_if(|entry| entry.0 == j).map_or(0.0, |entry| kept * entry.1);
            let q = listed + added.next_if_eq(&j).map_or(0.0, |j| leaving(i) * to[j]);
            if j != i && q > 0.0 {
                all.push(j as u32, q);
            }
        }
        all.end_row();
    }
    all
}
