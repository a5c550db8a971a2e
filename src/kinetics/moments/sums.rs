//! The sums Mₖ, one solve each.

use crate::chain::Chain;
use crate::error::Result;
use crate::evolution::Dynamics;
use crate::machine::{Buffer, Plain, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Quantity, Resolvent};
use crate::progress::Monitor;

pub(super) struct Passage<'a> {
    pub(super) dynamics: Dynamics,
    pub(super) is_free: &'a (dyn Fn(usize) -> bool + Sync),
    pub(super) resolvent: Resolvent<'static>,
    pub(super) options: Options,
    pub(super) monitor: &'a Monitor<'a>,
    /// M₀, M₁, and so on, and the relative error of each.
    pub(super) sums: Vec<Buffer<Wide>>,
    pub(super) errors: Vec<f64>,
}

impl<'a> Passage<'a> {
    pub(super) fn new(
        chain: &Chain,
        is_free: &'a (dyn Fn(usize) -> bool + Sync),
        order: usize,
        options: Options,
        monitor: &'a Monitor<'a>,
    ) -> Self {
        let dynamics = Dynamics::new(chain, Form::Observable);
        let resolvent = Resolvent::new(&dynamics.transitions, is_free).reusable(order + 1);
        Self { dynamics, is_free, resolvent, options, monitor, sums: Vec::new(), errors: Vec::new() }
    }

    pub(super) fn solve_sums(&mut self, is_target: &[bool], order: usize) -> Result<()> {
        let ends = threads::tabulate(is_target.len(), |i| Wide::ONE.kept_if(is_target[i]));
        let Answer { value, report } =
            self.resolvent.solve(Quantity::Probability, ends, &self.options, self.monitor)?;
        (self.sums, self.errors) = (vec![value], vec![report.error]);
        let mut binomials = vec![1.0];
        for k in 1..=order {
            binomials.push(0.0);
            (1..=k).rev().for_each(|j| binomials[j] += binomials[j - 1]);
            let Dynamics { transitions, states, stays, .. } = &self.dynamics;
            let sums = &self.sums;
            let lower = threads::tabulate(transitions.rows(), |i| match stays {
                Some(_) => (0..k).fold(Wide::ZERO, |sum, j| sum + Wide::of(binomials[j]) * sums[j][i]),
                None => Wide::of(k as f64) * sums[k - 1][i],
            });
            let rewards = self.on_free(|i| match stays {
                _ if i >= *states => Wide::ZERO,
                Some(stays) => {
                    transitions.row(i).fold(Wide::of(stays[i]) * lower[i], |sum, (j, q)| sum + Wide::of(q) * lower[j])
                }
                None => lower[i],
            });
            let Answer { value, report } =
                self.resolvent.solve(Quantity::Reward, rewards, &self.options, self.monitor)?;
            self.sums.push(value);
            self.errors.push(self.errors[k - 1] + report.error);
        }
        Ok(())
    }

    /// A right-hand side with this `value` at each free state from which the target can be reached.
    pub(super) fn on_free<T: Plain + From<Wide>>(&self, value: impl Fn(usize) -> T + Sync) -> Buffer<T> {
        let (is_free, reached) = (self.is_free, &self.sums[0]);
        threads::tabulate(reached.len(), |i| {
            if is_free(i) && reached[i] != Wide::ZERO { value(i) } else { Wide::ZERO.into() }
        })
    }
}

/// The entry of `sums` at state `i` over its `probability` of reaching the target, or zero if it has none.
#[inline(always)]
pub(super) fn conditional(sums: &[Wide], probability: &[Wide], i: usize) -> Wide {
    if probability[i] == Wide::ZERO { Wide::ZERO } else { sums[i] / probability[i] }
}
