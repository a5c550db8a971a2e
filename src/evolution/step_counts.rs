//! The law of the number of steps that the uniformised chain takes within a span of time.
//!
//! It is Poisson in continuous time, and binomial in discrete time. As Fox and Glynn proposed, the probabilities are found
//! by their ratios from the mode outward, and are then normalised.

use super::trajectory::UNIT;
use crate::machine::memory;

pub(super) struct StepCounts {
    /// The least number of steps that is not negligible.
    first: usize,
    /// The probabilities from that number on, times [`UNIT`].
    probabilities: Vec<f64>,
    /// For each of these numbers, the share of the span during which the chain has taken just so many steps, times [`UNIT`].
    shares: Vec<f64>,
    /// That share for each number below `first`.
    early_share: f64,
}

impl StepCounts {
    /// Steps come at this `rate`. The tails that are cut off have a probability of at most `negligible` / [`UNIT`].
    pub(super) fn new(rate: f64, span: f64, is_discrete: bool, negligible: f64) -> Self {
        let mean = rate * span;
        // P(k + 1) / P(k), times k + 1.
        let growth = |k: usize| if is_discrete { (span - k as f64).max(0.0) * rate / (1.0 - rate) } else { mean };
        let is_certain = is_discrete && rate == 1.0;
        let mode = if is_discrete && !is_certain { mean + rate } else { mean } as usize;
        let mut probabilities = vec![UNIT];
        let mut first = mode;
        // Beyond the cut the terms fall so fast that they sum to less than the first of them times the sum of all.
        while !is_certain && first > 0 && probabilities[mode - first] > negligible {
            let earlier = probabilities[mode - first] * first as f64 / growth(first - 1);
            memory::push(&mut probabilities, earlier);
            first -= 1;
        }
        probabilities.reverse();
        while !is_certain && probabilities[probabilities.len() - 1] > negligible {
            let k = first + probabilities.len() - 1;
            let later = probabilities[k - first] * growth(k) / (k + 1) as f64;
            memory::push(&mut probabilities, later);
        }
        let total = probabilities.iter().sum::<f64>() / UNIT;
        probabilities.iter_mut().for_each(|probability| *probability /= total);
        // The share of k steps is P(more than k steps) / mean. In this form it does not divide by a mean that may underflow.
        let mut shares = memory::filled(probabilities.len(), 0.0);
        let mut sum = 0.0;
        for (at, share) in shares.iter_mut().enumerate().rev().filter(|_| !is_certain) {
            let k = first + at;
            let per_mean = if is_discrete { (1.0 - k as f64 / span).max(0.0) / (1.0 - rate) } else { 1.0 };
            sum += probabilities[at] * per_mean / (k + 1) as f64;
            *share = sum;
        }
        Self { first, probabilities, shares, early_share: UNIT / mean }
    }

    /// The most steps that are not negligible.
    pub(super) fn last(&self) -> usize {
        self.first + self.probabilities.len() - 1
    }

    /// The weight of the vector after so many `steps` in the vector at the end of the span, and in its mean over the span.
    pub(super) fn weights(&self, steps: usize) -> [f64; 2] {
        steps.checked_sub(self.first).map_or([0.0, self.early_share], |at| [self.probabilities[at], self.shares[at]])
    }
}
