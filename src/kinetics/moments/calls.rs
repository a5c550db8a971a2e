//! The public call, its checks and its verdict.

use super::sums::{Passage, conditional};
use crate::call;
use crate::chain::{Chain, Components};
use crate::error::{Result, fail};
use crate::machine::{memory, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, share};
use crate::progress::{Method, Report, Stage};

/// Higher moments leave the range of a double for all but the shortest times.
const HIGHEST_ORDER: usize = 100;

/// For the variance, the solves are this many times as accurate. The difference then serves while the second moment is at most
/// about this many times the variance.
const CANCELLATION: usize = 8;

/// The law of a passage time T, by its moments. They are conditional on reaching the target, and NaN where that cannot happen.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PassageMoments {
    /// The probability, from each state, of reaching the target.
    pub probabilities: Vec<f64>,
    /// The means of T, T², and so on, one vector after the other: that of Tᵏ from state i is element (k − 1)·states + i.
    pub moments: Vec<f64>,
    /// The variance of T from each state.
    pub variances: Vec<f64>,
}

impl Chain {
    /// The first `order` moments and the variance of the time until the `target` is reached, given that it is reached before any
    /// state to `avoid`. Any chain will do. Without a target it is the time until a closed class is entered.
    ///
    /// For the time conditional on the set in which the walk ends, make that set the target and avoid the others. Each entry is
    /// right to the tolerance. In discrete time the variance can be zero, so there its error is relative to itself plus the
    /// tolerance times the squared mean.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // State 1 falls to state 0 at rate 1, and to state 2 at rate 3. Either way its time is exponential with the rate 4.
    /// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let law = chain.passage_moments(Some(&[true, false, false]), None, 1, &Options::new())?;
    /// assert_eq!((law.probabilities[1], law.moments[1], law.variances[1]), (0.25, 0.25, 0.0625));
    /// assert!(law.moments[2].is_nan());
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn passage_moments(
        &self,
        target: Option<&[bool]>,
        avoid: Option<&[bool]>,
        order: usize,
        options: &Options,
    ) -> Result<PassageMoments> {
        self.estimate_passage_moments([target, avoid], order, true, options)?.checked()
    }

    pub(crate) fn estimate_passage_moments(
        &self,
        [target, avoid]: [Option<&[bool]>; 2],
        order: usize,
        with_variances: bool,
        options: &Options,
    ) -> Result<Answer<PassageMoments>> {
        if !self.ranks().is_alone() {
            return self.gathered_moments([target, avoid], (order, with_variances), options);
        }
        self.check_passage([target, avoid], order)?;
        let (n, transitions) = (self.states(), &self.stand_in().outgoing);
        call::run(options, transitions.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let avoids = |i: usize| avoid.and_then(|avoid| avoid.get(i)) == Some(&true);
            let mut is_target = memory::filled(transitions.rows(), false);
            if let Some(target) = target {
                is_target[..n].copy_from_slice(target);
            } else {
                let classes = Components::new(transitions, |_| true);
                let closed = classes.closed(transitions);
                let members = closed.iter().flat_map(|&class| classes.members(class as usize));
                members.for_each(|&i| is_target[i as usize] = !avoids(i as usize));
            }
            let is_free = |i: usize| !is_target[i] && !avoids(i);
            let solved = if with_variances { order.max(2) } else { order };
            let parts = (solved + 2) * if with_variances { CANCELLATION } else { 1 };
            let mut passage = Passage::new(self, &is_free, solved, share(options, 0.0, parts), monitor);
            passage.solve_sums(&is_target, solved)?;

            let sums = &passage.sums;
            let moments = threads::tabulate(order * n, |at| conditional(&sums[1 + at / n], &sums[0], at % n));
            let reached = memory::collect(sums[0][..n].iter().map(|&p| p != Wide::ZERO));
            let probabilities = memory::collect(passage.sums[0][..n].iter().map(|p| p.double().min(1.0)));
            let of_moments = passage.errors[0] + passage.errors[order];
            let (variances, error) =
                if with_variances { passage.variances(options.tolerance)? } else { Default::default() };

            let report = Report::direct(Method::Elimination, worst(of_moments, error));
            let mut answer = Answer { value: (), report }.judged("the moments", self, options.tolerance);
            let mut export = |noun: &str, values: &[Wide]| {
                answer.require_range(
                    noun,
                    values.iter().enumerate().map(|(at, &value)| (at % n + self.base, value)),
                    options.tolerance,
                );
                memory::collect(
                    values
                        .iter()
                        .enumerate()
                        .map(|(at, value)| if reached[at % n] { value.double() } else { f64::NAN }),
                )
            };
            let value = PassageMoments {
                probabilities,
                moments: export("moment", &moments),
                variances: export("variance", &variances),
            };
            Ok(answer.map(|()| value))
        })
    }

    fn check_passage(&self, [target, avoid]: [Option<&[bool]>; 2], order: usize) -> Result<()> {
        if !(1..=HIGHEST_ORDER).contains(&order) {
            fail!(InvalidArgument, "the order is {order}; it must be from 1 to {HIGHEST_ORDER}");
        }
        target.iter().try_for_each(|target| self.check_set(target, "the target"))?;
        if let Some(avoid) = avoid.filter(|avoid| avoid.len() != self.states()) {
            fail!(
                InvalidArgument,
                "the set to avoid has {} flags, but the chain has {} states",
                avoid.len(),
                self.states()
            );
        }
        if let Some(i) = target.zip(avoid).and_then(|(target, avoid)| (0..avoid.len()).find(|&i| target[i] && avoid[i]))
        {
            fail!(InvalidArgument, "the target and the set to avoid overlap: state {} is in both", i + self.base);
        }
        Ok(())
    }
}
