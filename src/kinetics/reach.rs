//! The probability of reaching each of some sets first, and the reward accumulated on the way. Both are defined
//! for any chain, reducible or not.

use std::sync::Arc;

use super::distributed;
use crate::call;
use crate::chain::{Chain, Components};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, Signed, share};
use crate::progress::{Monitor, Stage};
use crate::sparse::Csr;

impl Chain {
    /// For each set, the probability from each state of reaching it before any other set. `sets` is the number of sets.
    ///
    /// `set_of` has the set of each state, if it is in one. The result holds set after set: the probability from state i for set s is
    /// element s·states + i. The probabilities of a state sum to less than 1 if the chain may reach no set. A probability that is exactly 0 or 1
    /// is given as such, and every other is right to the tolerance, however small it is.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // State 1 falls to state 0 at rate 1, and to state 2 at rate 3.
    /// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let probabilities = chain.reach_probabilities(&[Some(0), None, Some(1)], 2, &Options::new())?;
    /// assert_eq!(probabilities, [1.0, 0.25, 0.0, 0.0, 0.75, 1.0]);
    /// let times = chain.reach_rewards(&[true, false, false], None, &Options::new())?;
    /// assert_eq!(times, [0.0, f64::INFINITY, f64::INFINITY]);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn reach_probabilities(&self, set_of: &[Option<u32>], sets: usize, options: &Options) -> Result<Vec<f64>> {
        self.estimate_reach_probabilities(set_of, sets, options)?.checked()
    }

    /// The mean reward accumulated from each state until the `target` is reached. It is 0 on the target, and infinite where
    /// the target may never be reached.
    ///
    /// A state gives its `reward` for each step or unit of time. `None` stands for 1, which gives times. Rewards may have either
    /// sign, and each entry is right to the tolerance times the entry that their absolute values would give.
    pub fn reach_rewards(&self, target: &[bool], reward: Option<&[f64]>, options: &Options) -> Result<Vec<f64>> {
        self.estimate_reach_rewards(target, reward, options)?.checked()
    }

    pub(crate) fn estimate_reach_probabilities(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        options: &Options,
    ) -> Result<Answer<Vec<f64>>> {
        if !self.ranks().is_alone() {
            let distributed = |chain: &Self| distributed::reach_probabilities(chain, set_of, sets, options);
            let gathered = || self.gathered_reach_probabilities(set_of, sets, options);
            return self.linear_on_ranks(("reach probabilities", sets), options, distributed, gathered);
        }
        let n = self.states();
        call::run(options, self.stand_in().outgoing.work(), |monitor| {
            self.check_sets(set_of, sets)?;
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let answer = self.hitting_probabilities(&|i| set_of.get(i).copied().flatten(), sets, options, monitor)?;
            Ok(answer.judged("the reach probabilities", self, options.tolerance).map(|columns| {
                let mut all = memory::with_capacity(sets.saturating_mul(n));
                columns.into_iter().for_each(|column| all.extend(column[..n].iter().map(|p| p.double().min(1.0))));
                all
            }))
        })
    }

    /// A column of hitting probabilities for each of the first `sets` sets, with an entry for the auxiliary state of a restart.
    /// Any further sets only stop the chain.
    pub(crate) fn hitting_probabilities(
        &self,
        set_of: &(dyn Fn(usize) -> Option<u32> + Sync),
        sets: usize,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Vec<Buffer<Wide>>>> {
        let transitions = &self.stand_in().outgoing;
        let column = |set: u32| threads::tabulate(transitions.rows(), |i| Wide::ONE.kept_if(set_of(i) == Some(set)));
        let mut resolvent = Resolvent::new(transitions, |i| set_of(i).is_none());
        resolvent.solve_block(
            Quantity::Probability,
            memory::collect((0..sets as u32).map(column)),
            &share(options, 0.0, 1),
            monitor,
        )
    }

    pub(crate) fn estimate_reach_rewards(
        &self,
        target: &[bool],
        reward: Option<&[f64]>,
        options: &Options,
    ) -> Result<Answer<Vec<f64>>> {
        if !self.ranks().is_alone() {
            let distributed = |chain: &Self| distributed::reach_rewards(chain, target, reward, options);
            let gathered = || self.gathered_reach_rewards(target, reward, options);
            return self.linear_on_ranks(("reach rewards", 0), options, distributed, gathered);
        }
        self.check_set(target, "the target")?;
        reward.iter().try_for_each(|reward| self.check_finite(reward, "the reward"))?;
        let n = self.states();
        let transitions = &self.stand_in().outgoing;
        let is_free = |i: usize| target.get(i) != Some(&true);
        call::run(options, transitions.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let mut components = Components::new(transitions, is_free);
            let endless = endless(transitions, &components);
            if endless.contains(&true) {
                components = Components::new(transitions, |i| is_free(i) && !endless[i]);
            }
            let gain = |i: usize| {
                if i < n && is_free(i) && !endless[i] { reward.map_or(1.0, |reward| reward[i]) } else { 0.0 }
            };
            let Signed(parts) = Signed::split(transitions.rows(), gain);
            let mut resolvent = Resolvent::on_classes(transitions, &Arc::new(components));
            let rewards = resolvent.solve_block(Quantity::Reward, parts, &share(options, 0.0, 1), monitor)?;
            Ok(self.judge_rewards(rewards.map(Signed), |i| endless[i], options))
        })
    }

    /// Decides whether the accumulated `rewards` have converged, and makes them infinite where the target may never be
    /// reached.
    pub(super) fn judge_rewards(
        &self,
        rewards: Answer<Signed>,
        is_endless: impl Fn(usize) -> bool,
        options: &Options,
    ) -> Answer<Vec<f64>> {
        let Answer { value: signed, report } = rewards.judged("the rewards", self, options.tolerance);
        let mut verdict = Answer { value: (), report };
        verdict.require_range("reward", (0..self.states()).map(|i| (i + self.base, signed.size(i))), options.tolerance);
        let mut answer = verdict.map(|()| signed).differences(self.states());
        (0..self.states()).filter(|&i| is_endless(i)).for_each(|i| answer.value[i] = f64::INFINITY);
        answer
    }
}

/// For each state, whether the chain may stay among the states of these `components` for ever. That holds for a closed class, and for
/// the classes that lead to one.
pub(crate) fn endless(transitions: &Csr<f64>, components: &Components) -> Vec<bool> {
    let mut endless = memory::filled(transitions.rows(), false);
    let mut has_endless = false;
    for class in 0..components.count() {
        let members = components.members(class);
        let leads_on = |&i: &u32| transitions.neighbours(i as usize).iter().any(|&j| endless[j as usize]);
        if components.is_closed(transitions, class) || has_endless && members.iter().any(leads_on) {
            members.iter().for_each(|&i| endless[i as usize] = true);
            has_endless = true;
        }
    }
    endless
}
