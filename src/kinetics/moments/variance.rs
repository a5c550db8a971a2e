//! The variance, as a difference of moments or as a sum of squares: at each state, whichever has the smaller error.

use super::sums::{Passage, conditional};
use crate::error::Result;
use crate::evolution::Dynamics;
use crate::machine::{Buffer, threads, worst};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Signed};

/// The tolerance of a solve that only corrects the means.
const ROUGH: f64 = 1e-4;

/// The rounding error of a difference of two means, relative to the larger of it and the duration of a step.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A value and its absolute error for each state.
type Estimates = Buffer<[Wide; 2]>;

impl Passage<'_> {
    /// The variance at each of the caller's states, and the largest relative error.
    pub(super) fn variances(&mut self, tolerance: f64) -> Result<(Buffer<Wide>, f64)> {
        let (n, sums, errors) = (self.dynamics.states, &self.sums, &self.errors);
        let means = threads::tabulate(sums[0].len(), |i| conditional(&sums[1], &sums[0], i));
        let mut best = threads::tabulate(n, |i| {
            let (second, square) = (conditional(&sums[2], &sums[0], i), means[i] * means[i]);
            let error = |k: usize| Wide::of((errors[0] + errors[k]).min(1.0));
            [
                (SignedWide::from(second) - square.into()).positive_part(),
                second * error(2) + square * (error(1) + error(1)),
            ]
        });
        let floor = Wide::of(tolerance).kept_if(self.dynamics.is_discrete());
        let largest_error = |estimates: &Estimates| {
            let relative = |i: usize| match estimates[i] {
                [_, error] if error == Wide::ZERO => 0.0,
                [variance, error] => (error / (variance + floor * means[i] * means[i])).double(),
            };
            threads::reduce(n, 0.0, relative, worst)
        };
        if largest_error(&best) > tolerance {
            let other = self.by_squares(&means)?;
            threads::for_each(&mut best, |i, best| *best = if other[i][1] < best[1] { other[i] } else { *best });
        }
        Ok((threads::map(&best, |[variance, _]| variance), largest_error(&best)))
    }

    /// The `means` get one step of iterative refinement. Its change of their differences stands for the error that remains.
    fn by_squares(&mut self, means: &[Wide]) -> Result<Estimates> {
        let Dynamics { transitions, states, stays, .. } = &self.dynamics.clone();
        let reached = self.sums[0].clone();
        let time = |i: usize| Wide::ONE.kept_if(i < *states);
        let rise = |i: usize, j: usize| SignedWide::from(means[j]) - means[i].into();
        let residual = self.on_free(|i| {
            transitions
                .row(i)
                .fold((time(i) * reached[i]).into(), |sum, (j, q)| sum + rise(i, j) * (Wide::of(q) * reached[j]))
        });
        let rough = Options { tolerance: ROUGH, ..self.options.clone() };
        let corrected =
            self.resolvent.solve_block(Quantity::Reward, Signed::split_wide(&residual).0, &rough, self.monitor)?;
        let Answer { value: sums, report: correction_report } = corrected.map(Signed);
        let corrections = self.on_free(|i| sums.wide(i) / reached[i]);
        let doubts = self.on_free(|i| sums.size(i) / reached[i] * Wide::of(correction_report.error.min(1.0)));

        let terms = |i: usize| {
            let step = time(i).kept_if(stays.is_some());
            let staying =
                stays.as_ref().and_then(|stays| stays.get(i)).map_or(Wide::ZERO, |&stay| Wide::of(stay) * reached[i]);
            transitions.row(i).fold([staying, Wide::ZERO], |[sum, error], (j, q)| {
                let (weight, change) = (Wide::of(q) * reached[j], corrections[j] - corrections[i]);
                let surprise = (rise(i, j) + step.into() + change).abs();
                let doubt = change.abs() + doubts[i] + doubts[j] + Wide::of(ROUNDING) * surprise.larger(step);
                [sum + weight * surprise * surprise, error + weight * doubt * (surprise + surprise + doubt)]
            })
        };
        let columns = [0, 1].map(|at| self.on_free(|i| terms(i)[at])).into();
        let Answer { value, report } =
            self.resolvent.solve_block(Quantity::Reward, columns, &self.options, self.monitor)?;
        let relative = Wide::of((report.error + 2.0 * self.errors[0]).min(1.0));
        Ok(threads::tabulate(*states, |i| {
            let [variance, error] = [0, 1].map(|at| conditional(&value[at], &reached, i));
            [variance, error + relative * variance]
        }))
    }
}
