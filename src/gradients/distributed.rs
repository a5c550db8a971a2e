//! The gradient of a stationary mean, by the distributed engines.

use std::ops::Add;

use super::answer::{Gradient, in_doubles};
use crate::error::Result;
use crate::hierarchy::{Hierarchy, Working};
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Prepared, Terms};

impl Hierarchy {
    pub(super) fn distributed_gradient(&self, reward: &[f64], options: &Options) -> Result<Answer<Gradient>> {
        let Working { chain: placed, placement, prepared } = self.working().expect("the setup was distributed");
        let (chain, transitions) = (&self.prepared.chain, &*placement.transitions);
        chain.check_finite(reward, "the reward")?;
        self.run(options, |monitor| {
            let (ranks, owned) = (chain.ranks(), transitions.owned());
            let own = &placement.inward(&placed.inward(reward))[..owned];
            // The derivatives on the closed class, their size and their error on this rank, and the error of the differences.
            let of_class = |class: &Prepared| -> Result<_> {
                let (differences, pi) = (class.differences(own, options, monitor)?, class.equilibrium.pi());
                let density = |i: usize| pi[i].kept_if(i < owned);
                let mut terms = Terms::new(transitions);
                let size = terms
                    .add(transitions, &|i| (density(i).into(), density(i)), &|entry, _, _| differences.values[entry]);
                let (values, lost) = in_doubles(transitions, &|entry, _, _| terms.values[entry]);
                Ok((values, [size, lost], differences.error()))
            };
            let (values, sums, of_differences) = prepared.as_ref().map(of_class).transpose()?.unwrap_or((
                Buffer::default(),
                [Wide::ZERO; 2],
                Wide::ZERO,
            ));
            let [size, lost] = sums.map(|sum| ranks.sum(sum));
            let error =
                ranks.reduce(of_differences, Wide::larger) + lost + size * Wide::of(self.report().error.min(f64::MAX));

            let numbers = placement.with_ghosts(&placed.inward(&chain.global_numbers()));
            let by_transition = chain.outward_transitions(transitions, &numbers, &values);
            let pi = self.callers_pi();
            let scale =
                ranks.sum(threads::reduce(reward.len(), Wide::ZERO, |i| pi[i] * Wide::of(reward[i].abs()), Add::add));
            let by_reward = self.own_pi().export(0.0, Wide::double);
            let gradient = chain.judged_gradient([by_transition, by_reward], [error, scale + size], options);
            Ok(self.limited_by_setup(gradient, "the gradient"))
        })
    }
}
