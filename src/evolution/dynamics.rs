//! A chain as the engines for time see it.

use std::sync::Arc;

use crate::chain::{Chain, Kind, Placement};
use crate::machine::{Buffer, threads};
use crate::numbers::add_compensated;
use crate::options::Form;
use crate::ranks::Ranks;
use crate::sparse::Csr;

/// The sum of a row of probabilities is taken to have this rounding error for each of its terms.
const ROUNDING: f64 = 2.0 * f64::EPSILON;

#[derive(Clone)]
pub(crate) struct Dynamics {
    /// The outgoing transitions. An owned row beyond the `states` is the auxiliary state of a restart, in which no time passes.
    /// On several ranks, `states` counts those that this rank owns, and the vectors of the engines leave out the ghost states.
    pub(crate) transitions: Arc<Csr<f64>>,
    pub(crate) states: usize,
    pub(crate) form: Form,
    /// The probability that each state stays put in one step. `None` in continuous time.
    pub(crate) stays: Option<Arc<Buffer<f64>>>,
    /// The largest exit rate Λ of any state, or its largest probability of leaving.
    pub(crate) fastest: f64,
    /// The states of all ranks together; and the most states of any rank, and its most work in a pass.
    pub(crate) total: usize,
    pub(crate) most_states: f64,
    pub(crate) pass: f64,
}

impl Dynamics {
    pub(crate) fn new(chain: &Chain, form: Form) -> Self {
        let whole = chain.stand_in();
        match chain.kind() {
            Kind::Rates => Self::of(whole.outgoing.clone(), chain.states(), form, None),
            _ => Self::discrete(whole.outgoing.clone(), chain.states(), form, |i| whole.given_stay(i)),
        }
    }

    /// The same for the `placed` states of a distributed `chain`, which must be all of them. This call is collective, but only the ranks
    /// that have got states get the dynamics.
    pub(crate) fn placed(chain: &Chain, placed: &Placement, form: Form) -> Option<Self> {
        let (transitions, states) = (placed.transitions.clone(), placed.transitions.owned());
        if chain.kind() == Kind::Rates {
            return (!placed.is_idle()).then(|| Self::of(transitions, states, form, None));
        }
        let stays = placed.inward(&chain.inward(&threads::tabulate(chain.states(), |i| chain.given_stay(i))));
        (!placed.is_idle()).then(|| Self::discrete(transitions, states, form, |i| stays[i]))
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.transitions.ranks()
    }

    /// The transitions define the probability of staying put. But a difference from 1 cannot tell 0 from 1e-17, so the
    /// `given` probability is used where it agrees with them to rounding error. Transitions that sum to more than 1, as in a
    /// rounded file, are divided by their sum.
    pub(super) fn discrete(
        mut transitions: Arc<Csr<f64>>,
        states: usize,
        form: Form,
        given: impl Fn(usize) -> f64 + Sync,
    ) -> Self {
        let mut exits = transitions.row_sums();
        transitions.halo.update(&mut exits);
        let rounding = |i: usize| ROUNDING * (1 + transitions.span(i).len()) as f64;
        let stay = |i: usize| if (exits[i] + given(i) - 1.0).abs() <= rounding(i) { given(i) } else { 1.0 - exits[i] };
        let stays = threads::tabulate(states, |i| stay(i).max(0.0));
        if transitions.ranks().any((0..states).any(|i| exits[i] > 1.0 + rounding(i))) {
            transitions = Arc::new(transitions.with_values(transitions.map_entries(|i, _, q| q / exits[i].max(1.0))));
        }
        Self::of(transitions, states, form, Some(stays))
    }

    fn of(transitions: Arc<Csr<f64>>, states: usize, form: Form, stays: Option<Buffer<f64>>) -> Self {
        let ranks = transitions.ranks();
        let fastest = ranks.worst(threads::reduce(states, 0.0, |i| transitions.row_sum(i), f64::max));
        let (total, most_states, pass) =
            (ranks.sum(states), ranks.largest(states) as f64, transitions.shared_work() as f64);
        Self { transitions, states, form, stays: stays.map(Arc::new), fastest, total, most_states, pass }
    }

    /// The same chain, but with no way out of the states that `absorb`.
    pub(crate) fn absorbing(&self, absorbs: impl Fn(usize) -> bool + Sync) -> Self {
        let old = &*self.transitions;
        let length = |i: usize| if i < self.states && absorbs(i) { 0 } else { old.span(i).len() };
        let transitions = Csr::from_rows(old.rows(), length, |i, indices, values| {
            let (old_indices, old_values) = old.view().slices(i);
            indices.copy_from_slice(&old_indices[..indices.len()]);
            values.copy_from_slice(&old_values[..values.len()]);
        });
        let stays = self.stays.as_ref();
        let stays = stays.map(|stays| threads::tabulate(self.states, |i| if absorbs(i) { 1.0 } else { stays[i] }));
        Self::of(Arc::new(transitions), self.states, self.form, stays)
    }

    pub(crate) fn is_discrete(&self) -> bool {
        self.stays.is_some()
    }

    /// Rounds a `time` down in discrete time.
    pub(crate) fn whole(&self, time: f64) -> f64 {
        if self.is_discrete() { time.floor() } else { time }
    }

    /// If there is an auxiliary state: the rate at which each state restarts, and the distribution that a restart leads to.
    pub(super) fn restart(&self) -> Option<[Buffer<f64>; 2]> {
        let auxiliary = self.has_restart().then_some(self.states)?;
        let rate = |i: usize, j: usize| self.transitions.get(i, j).unwrap_or(0.0);
        let total = self.transitions.row_sum(auxiliary);
        Some([
            threads::tabulate(self.states, |i| rate(i, auxiliary)),
            threads::tabulate(self.states, |j| rate(auxiliary, j) / total),
        ])
    }

    /// b − (I + `shift`·A)·x, for a chain without a restart. The terms are far larger than their sum on a stiff chain, so they are
    /// added with compensation. The rounding of a term itself acts like a tiny change in its transition rate, which is harmless.
    pub(super) fn shifted_residual(&self, shift: f64, b: &[f64], x: &[f64]) -> Buffer<f64> {
        let mut sums = threads::tabulate(self.states, |i| [b[i] - x[i], 0.0]);
        let mut add = |i: usize, term: f64| sums.get_mut(i).into_iter().for_each(|sum| add_compensated(sum, term));
        let x = self.transitions.halo.extended(x);
        for i in 0..self.transitions.rows() {
            for (j, q) in self.transitions.row(i) {
                if self.form == Form::Observable {
                    add(i, shift * q * (x[j] - x[i]));
                } else {
                    let flux = shift * q * x[i];
                    add(i, -flux);
                    add(j, flux);
                }
            }
        }
        threads::map(&sums, |[sum, lost]| sum + lost)
    }

    pub(super) fn has_restart(&self) -> bool {
        self.transitions.owned() > self.states
    }

    /// P·f in discrete time, for an observable `f` that is not negative.
    pub(crate) fn after_one_step(&self, f: &[f64]) -> Buffer<f64> {
        let mut image = self.rates_into(f);
        self.stays.iter().for_each(|stays| threads::for_each(&mut image, |i, entry| *entry += stays[i] * f[i]));
        image
    }

    /// Σⱼ q(i→j)·f(j) for each state i, restarts included. For an indicator `f` this is the rate into its set.
    pub(crate) fn rates_into(&self, f: &[f64]) -> Buffer<f64> {
        let into = |i: usize, by_restart: f64| -> f64 {
            let share = |j: usize| f.get(j).copied().unwrap_or(by_restart);
            self.transitions.row(i).fold(0.0, |sum, (j, q)| sum + q * share(j))
        };
        let by_restart =
            if self.has_restart() { into(self.states, 0.0) / self.transitions.row_sum(self.states) } else { 0.0 };
        threads::tabulate(self.states, |i| into(i, by_restart))
    }
}
