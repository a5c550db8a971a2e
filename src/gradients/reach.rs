//! Gradients of hitting rewards and probabilities: x(i)·(u(j) − u(i)), where u is the answer itself, and x the time that walks which
//! start according to the weights spend in each state.

use std::ops::Add;

use super::answer::Gradient;
use crate::call;
use crate::chain::{Chain, Components};
use crate::error::{Result, fail};
use crate::kinetics::endless;
use crate::machine::{memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::{Answer, Killed, Signed, Terms};
use crate::progress::Stage;
use crate::sparse::Csr;

impl Chain {
    /// The gradient of `weights`·u, where u holds the [`reach_rewards`](Self::reach_rewards) for this `target` and `reward`.
    ///
    /// The derivatives with respect to the reward are the mean times that are spent in each state, from a start according to the
    /// weights. A state from which the target may never be reached must have no weight.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // A machine fails at the rate a = 2, after the mean time 1/a.
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[2.0], 0, Kind::Rates)?;
    /// let gradient = chain.reach_rewards_gradient(&[false, true], None, &[1.0, 0.0], &Options::new())?;
    /// assert_eq!((gradient.by_transition, gradient.by_state), (vec![-0.25], vec![0.5, 0.0]));
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn reach_rewards_gradient(
        &self,
        target: &[bool],
        reward: Option<&[f64]>,
        weights: &[f64],
        options: &Options,
    ) -> Result<Gradient> {
        self.estimate_reach_rewards_gradient(target, reward, weights, options)?.checked()
    }

    /// The gradient of `weights`·p, where p holds the [`reach_probabilities`](Self::reach_probabilities) of these sets. The weights
    /// are laid out like p, set after set. For a committor, make A and B the two sets, and give weights to B only.
    ///
    /// The scale is the sum itself. So for a probability near 1, the weights of the other sets give more digits.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // State 1 falls to state 0 at the rate a = 1, and to state 2 at the rate b = 3, with the probability b / (a + b).
    /// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let weights = [0.0, 0.0, 0.0, 0.0, 16.0, 0.0];
    /// let gradient = chain.reach_probabilities_gradient(&[Some(0), None, Some(1)], 2, &weights, &Options::new())?;
    /// assert_eq!(gradient.by_transition, [-3.0, 1.0]);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn reach_probabilities_gradient(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        weights: &[f64],
        options: &Options,
    ) -> Result<Gradient> {
        self.estimate_reach_probabilities_gradient(set_of, sets, weights, options)?.checked()
    }

    pub(crate) fn estimate_reach_rewards_gradient(
        &self,
        target: &[bool],
        reward: Option<&[f64]>,
        weights: &[f64],
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        if !self.ranks().is_alone() {
            return self.gathered_rewards_gradient(target, (reward, weights), options);
        }
        self.check_set(target, "the target")?;
        reward.iter().try_for_each(|reward| self.check_finite(reward, "the reward"))?;
        self.check_finite(weights, "the vector of weights")?;
        let (n, transitions) = (self.states(), &self.stand_in().outgoing);
        call::run(options, transitions.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let endless = endless(transitions, &Components::new(transitions, |i| target.get(i) != Some(&true)));
            if let Some(i) = (0..n).find(|&i| endless[i] && weights[i] != 0.0) {
                fail!(
                    Reducible,
                    "the target may never be reached from state {}, so its reward is infinite and has no gradient; give that state no weight",
                    i + self.base
                );
            }
            let stops = |i: usize| endless[i] || target.get(i) == Some(&true);
            let mut killed = Killed::stopping(transitions, stops);
            let on_free =
                |i: usize, value: &dyn Fn() -> f64| SignedWide::of(if i < n && !stops(i) { value() } else { 0.0 });
            let start = killed.vector(|i| on_free(i, &|| weights[i]));
            let rewards = killed.vector(|i| on_free(i, &|| reward.map_or(1.0, |reward| reward[i])));
            let mut terms = Terms::new(transitions);
            let times = killed.add_gradient([&start, &rewards], &mut terms, options, monitor)?;
            let by_reward = memory::collect((0..n).map(|i| if stops(i) { 0.0 } else { times.value(i) }));
            Ok(self.gradient(terms, scale(&times, &rewards), by_reward, options))
        })
    }

    pub(crate) fn estimate_reach_probabilities_gradient(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        weights: &[f64],
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        if !self.ranks().is_alone() {
            return self.gathered_probabilities_gradient((set_of, sets), weights, options);
        }
        self.check_sets(set_of, sets)?;
        self.check_table(weights, sets, "sets")?;
        let (n, transitions) = (self.states(), &self.stand_in().outgoing);
        let set_of = |i: usize| set_of.get(i).copied().flatten();
        call::run(options, transitions.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let fates = fates(transitions, set_of);
            let mut killed = Killed::stopping(transitions, |i| fates[i] != Fate::Open);
            let mut terms = Terms::new(transitions);
            let mut total = Wide::ZERO;
            for (set, weights) in
                (0..).zip(weights.chunks(n)).filter(|(_, own)| own.iter().any(|&weight| weight != 0.0))
            {
                let start = killed.vector(|i| SignedWide::of(weights.get(i).copied().unwrap_or(0.0)));
                let rewards = killed.arrivals(|i| fates[i] == Fate::Certain(Some(set)));
                total += scale(&killed.add_gradient([&start, &rewards], &mut terms, options, monitor)?, &rewards);
            }
            Ok(self.gradient(terms, total, Vec::new(), options))
        })
    }
}

/// Where a walk from some state ends.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// In this set, or in none. The transitions of such a state change no probability.
    Certain(Option<u32>),
    Open,
}

fn fates(transitions: &Csr<f64>, set_of: impl Fn(usize) -> Option<u32>) -> Vec<Fate> {
    let mut fates = memory::collect((0..transitions.rows()).map(|i| Fate::Certain(set_of(i))));
    let classes = Components::new(transitions, |i| set_of(i).is_none());
    for class in 0..classes.count() {
        let members = classes.members(class);
        let ends = members.iter().flat_map(|&i| transitions.neighbours(i as usize)).map(|&j| j as usize);
        let outside = ends.filter(|&j| classes.of(j) != class).map(|j| fates[j]);
        let fate = outside.reduce(|a, b| if a == b { a } else { Fate::Open }).unwrap_or(Fate::Certain(None));
        members.iter().for_each(|&i| fates[i as usize] = fate);
    }
    fates
}

/// The reward that is gathered in these occupation `times`, with absolute values throughout.
fn scale(times: &Signed, rewards: &[SignedWide]) -> Wide {
    threads::reduce(rewards.len(), Wide::ZERO, |i| times.size(i) * rewards[i].abs(), Add::add)
}
