//! Discounted sums over all time, which are the resolvent of the chain applied to a vector.

use super::distributed;
use crate::chain::{Chain, Kind};
use crate::error::{Result, fail};
use crate::machine::{memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Quantity, Resolvent, Signed, share};
use crate::progress::{Method, Report};

impl Chain {
    /// The discounted sum over all steps, or the discounted integral over all time, of a vector `b` of either sign.
    ///
    /// For an observable this is the value function of the reward `b`. It solves (`discount` + L)·x = b in continuous time,
    /// with `discount` > 0, and (I − (1 − `discount`)·P)·x = b in discrete time, with 0 < `discount` ≤ 1. For a density it solves
    /// the transposed system, which gives the discounted time spent in each state from the initial distribution `b`.
    ///
    /// Any chain will do. Each entry is right to the tolerance times the entry that |b| would give.
    ///
    /// ```
    /// use slowmode::{Chain, Form, Kind, Options};
    ///
    /// // A machine earns 6 until it fails at rate 1, and then costs 2 for ever.
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[1.0], 0, Kind::Rates)?;
    /// let values = chain.discounted(Form::Observable, 1.0, &[6.0, -2.0], &Options::new())?;
    /// assert_eq!(values, [2.0, -2.0]);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn discounted(&self, form: Form, discount: f64, b: &[f64], options: &Options) -> Result<Vec<f64>> {
        self.estimate_discounted(form, discount, b, options)?.checked()
    }

    pub(crate) fn estimate_discounted(
        &self,
        form: Form,
        discount: f64,
        b: &[f64],
        options: &Options,
    ) -> Result<Answer<Vec<f64>>> {
        if self.ranks().is_alone() {
            return self.solve_discounted(form, discount, b, options);
        }
        let distributed = |chain: &Self| chain.solve_discounted(form, discount, b, options);
        let gathered = || self.gathered_discounted(form, discount, b, options);
        self.linear_on_ranks(("a discounted sum", form as usize), options, distributed, gathered)
    }

    fn solve_discounted(&self, form: Form, discount: f64, b: &[f64], options: &Options) -> Result<Answer<Vec<f64>>> {
        let (n, ranks) = (self.states(), self.ranks());
        let transitions = &self.stand_in().outgoing;
        distributed::run(self, ("a discounted sum", form as usize), options, |monitor| {
            ranks.agree("a discounted sum", discount.to_bits())?;
            self.check_discount(discount)?;
            self.check_finite(b, "b")?;
            // In discrete time, I − kept·P is kept times (L + discount/kept).
            let kept = self.share_kept(discount);
            if kept == 0.0 {
                return Ok(Answer { value: memory::copied(b), report: Report::direct(Method::Elimination, 0.0) });
            }
            // No time passes in the auxiliary state of a restart, so it has neither a discount nor a share of b.
            let timed = self.outgoing.rows();
            let diagonal = threads::tabulate(transitions.rows(), |i| if i < timed { discount / kept } else { 0.0 });
            // All ranks need the same number of parts.
            let has_negative_part = ranks.any(b.iter().any(|&entry| entry < 0.0));
            let b = self.inward(b);
            let given = Signed::split_with(has_negative_part, transitions.rows(), |i| b.get(i).copied().unwrap_or(0.0))
                .scaled(|_| Wide::ONE / Wide::of(kept));
            let quantity = if form == Form::Observable { Quantity::Reward } else { Quantity::Occupation };
            let mut resolvent = Resolvent::new(transitions, |_| true).with_diagonal(diagonal);
            let answer = resolvent.solve_block(quantity, given.0, &share(options, 0.0, 1), monitor)?;
            let answer = answer.map(|parts| Signed(parts.iter().map(|part| self.outward(part)).collect()));
            let mut answer = answer.judged("the discounted sum", self, options.tolerance);
            // Entries far from b may underflow, as probabilities do. The largest must fit a double.
            let sizes = || (0..n).map(|i| (i + self.base, answer.value.size(i)));
            let largest = ranks.reduce(sizes().fold(Wide::ZERO, |most, (_, size)| most.larger(size)), Wide::larger);
            let sizes = sizes().find(|&(_, size)| size == largest);
            answer.require_range("discounted sum", sizes, options.tolerance);
            Ok(answer.differences(n))
        })
    }

    fn check_discount(&self, discount: f64) -> Result<()> {
        if self.kind() != Kind::Rates && !(discount > 0.0 && discount <= 1.0) {
            fail!(
                InvalidArgument,
                "the discount is {discount:?}; in discrete time it must be above 0 and at most 1, such as 0.05 for a discount factor of 0.95"
            );
        }
        // A rank may have no states.
        let fastest = threads::extremes(&self.stand_in().outgoing.row_sums())[1].max(0.0);
        if !(discount > 0.0 && (discount + fastest).is_finite()) {
            fail!(
                InvalidArgument,
                "the discount is {discount:?}; in continuous time it is a rate, which must be positive and finite"
            );
        }
        Ok(())
    }
}
