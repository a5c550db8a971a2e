//! The gradients of a distributed chain, as the first rank finds them once it has gathered the chain.

use num_complex::Complex64;

use super::answer::Gradient;
use super::derivative::Derivative;
use super::rate::RateGradient;
use crate::chain::{Chain, Gathering};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{memory, threads};
use crate::options::Options;
use crate::plan::Answer;
use crate::time::bits;

/// The gradient that a `job` finds on the first rank, which alone has the `subject`.
fn gradient<S>(
    gathering: &Gathering,
    subject: Option<S>,
    job: impl FnOnce(S, &Options) -> Result<Answer<Gradient>>,
) -> Result<Answer<Gradient>> {
    gathering.answer(subject, job, |found| Gradient {
        by_transition: gathering.by_transition(found.map(|found| &found.by_transition[..])),
        by_state: gathering.by_state(found.map(|found| &found.by_state[..])),
        error: gathering.number(found.map(|found| found.error)),
    })
}

impl Hierarchy {
    pub(super) fn gathered_gradient(&self, reward: &[f64], options: &Options) -> Result<Answer<Gradient>> {
        self.gathering(("the gradient of a mean by this method", ()), options, |gathering, whole| {
            let reward = gathering.vector(reward, "the reward")?;
            gradient(gathering, whole, |whole, options| whole.estimate_stationary_gradient(&reward, options))
        })
    }

    pub(super) fn gathered_derivative(&self, changes: &[f64], options: &Options) -> Result<Answer<Derivative>> {
        self.gathering(("the derivative of the stationary distribution", ()), options, |gathering, whole| {
            let (length, transitions) = (changes.len(), self.prepared.chain.jumps());
            if length != transitions {
                fail!(
                    InvalidArgument,
                    "the direction has {length} entries, but this rank has {transitions} transitions"
                );
            }
            let changes = gathering.ranks().collect(changes);
            let deal = |found: Option<&Derivative>| Derivative {
                values: gathering.by_state(found.map(|found| &found.values[..])),
                error: gathering.number(found.map(|found| found.error)),
            };
            gathering.answer(whole, |whole, options| whole.estimate_stationary_derivative(&changes, options), deal)
        })
    }

    pub(super) fn gathered_rate_gradient(&self, index: usize, options: &Options) -> Result<Answer<RateGradient>> {
        self.gathering(("the gradient of a rate", index), options, |gathering, whole| {
            let deal = |found: Option<&RateGradient>| {
                let all = found.map(|found| &found.by_transition);
                let parts = all.map(|all| threads::tabulate(all.len(), |at| [all[at].re, all[at].im]));
                let own = gathering.by_transition(parts.as_deref());
                let [re, im, error] = gathering.number(found.map(|found| [found.rate.re, found.rate.im, found.error]));
                let by_transition = memory::collect(own.into_iter().map(|[re, im]| Complex64::new(re, im)));
                RateGradient { rate: Complex64::new(re, im), by_transition, error }
            };
            gathering.answer(whole, |whole, options| whole.estimate_rate_gradient(index, options), deal)
        })
    }
}

impl Chain {
    pub(super) fn gathered_rewards_gradient(
        &self,
        target: &[bool],
        (reward, weights): (Option<&[f64]>, &[f64]),
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        self.gathering(("the gradient of a reach reward", ()), Some(options), |gathering| {
            let target = gathering.set(target, "the target")?;
            let reward = gathering.optional(reward, |reward| gathering.vector(reward, "the reward"))?;
            let weights = gathering.vector(weights, "the vector of weights")?;
            gradient(gathering, gathering.chain()?, |whole, options| {
                whole.estimate_reach_rewards_gradient(&target, reward.as_deref(), &weights, options)
            })
        })
    }

    pub(super) fn gathered_probabilities_gradient(
        &self,
        (set_of, sets): (&[Option<u32>], usize),
        weights: &[f64],
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        self.gathering(("the gradient of a reach probability", sets), Some(options), |gathering| {
            let (set_of, weights) = (gathering.sets(set_of)?, gathering.vectors(weights, "the weights")?);
            gradient(gathering, gathering.chain()?, |whole, options| {
                whole.estimate_reach_probabilities_gradient(&set_of, sets, &weights, options)
            })
        })
    }

    pub(super) fn gathered_propagate_gradient(
        &self,
        [initial, times, weights]: [&[f64]; 3],
        with_start: bool,
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        self.gathering(("a gradient in time", bits(times)), Some(options), |gathering| {
            let initial = gathering.vector(initial, "the initial vector")?;
            let weights = gathering.vectors(weights, "the weights")?;
            let with_start = self.ranks().any(with_start);
            gradient(gathering, gathering.chain()?, |whole, options| {
                whole.estimate_propagate_gradient(&initial, times, &weights, with_start, options)
            })
        })
    }
}
