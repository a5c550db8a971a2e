//! The gradient of a stationary mean: π(i)·(h(j) − h(i)), where h solves the Poisson equation for the reward.

use std::ops::Add;

use super::answer::Gradient;
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::threads;
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Terms};

impl Hierarchy {
    /// The gradient of the mean π·`reward`. The chain must have one closed class. The scale is π·|`reward`|, and the derivatives
    /// with respect to the reward are π.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // Two states that swap at the rates a = 2 and b = 6. The second has the probability a / (a + b).
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let gradient = hierarchy.stationary_gradient(&[0.0, 64.0], hierarchy.options())?.by_transition;
    /// assert!((gradient[0] - 6.0).abs() < 1e-13 && (gradient[1] + 2.0).abs() < 1e-13);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn stationary_gradient(&self, reward: &[f64], options: &Options) -> Result<Gradient> {
        self.estimate_stationary_gradient(reward, options)?.checked()
    }

    pub(crate) fn estimate_stationary_gradient(&self, reward: &[f64], options: &Options) -> Result<Answer<Gradient>> {
        if !self.prepared.chain.ranks().is_alone() {
            let distributed = |_: &_| self.distributed_gradient(reward, options);
            return self.linear_on_ranks(("the gradient of a mean", 0), options, distributed, || {
                self.gathered_gradient(reward, options)
            });
        }
        self.require_one_equilibrium("the gradient of a stationary mean", "")?;
        let (chain, class) = (&self.prepared.chain, &self.prepared.equilibrium);
        chain.check_finite(reward, "the reward")?;
        self.run(options, |monitor| {
            let of_class = |i: usize| reward.get(class.distribution.original(i)).copied().unwrap_or(0.0);
            let differences =
                self.prepared.differences(&threads::tabulate(class.pi().len(), of_class), options, monitor)?;

            let transitions = &chain.stand_in().outgoing;
            let pi = self.callers_pi();
            let places = class.distribution.places();
            let difference = |entry: usize, i: usize, j: usize| match &places {
                None => differences.values[entry],
                Some(places) => {
                    let own = class.outgoing.position(places[i] as usize, places[j] as usize);
                    differences.values[own.expect("no transition leaves the closed class")]
                }
            };
            let mut terms = Terms::new(transitions);
            let size = terms.add(transitions, &|i| (pi[i].into(), pi[i]), &difference);
            let rescaling = threads::reduce(pi.len(), Wide::ZERO, |i| pi[i], Add::add);
            terms.error = differences.error() * rescaling + size * Wide::of(self.report().error.min(f64::MAX));

            let scale = threads::reduce(reward.len(), Wide::ZERO, |i| pi[i] * Wide::of(reward[i].abs()), Add::add);
            let by_reward = self.own_pi().export(0.0, Wide::double);
            Ok(self.limited_by_setup(chain.gradient(terms, scale, by_reward, options), "the gradient"))
        })
    }
}
