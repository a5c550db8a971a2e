//! Elimination of a system that is small enough to be one dense matrix, with no ordering and no assembly tree.

use super::tuning::SMALL;
use crate::machine::{Buffer, simd, threads};
use crate::numbers::{Positive, Wide, wide};

/// The factor of L + D on at most [`SMALL`] states. Its memory serves one system after another.
#[derive(Default)]
pub(crate) struct SmallFactor {
    /// Row i holds the transition rates out of state i, and then its killing rate.
    rates: Vec<f64>,
    /// The factor in doubles; empty if it has left their range.
    narrow: Vec<f64>,
    /// The factor in wide numbers; empty until a solve needs it.
    wide: Buffer<Wide>,
}

/// The padded length of a row for `n` states.
fn stride(n: usize) -> usize {
    (n + 1).next_multiple_of(4)
}

impl SmallFactor {
    /// Factorises the system with these `killing_rates`. `fill` writes the transition rates out of a state into a row of zeros.
    pub(crate) fn set(&mut self, killing_rates: &[f64], fill: impl Fn(usize, &mut [f64])) {
        let n = killing_rates.len();
        self.rates.clear();
        self.rates.resize(n * stride(n), 0.0);
        for (i, row) in self.rates.chunks_mut(stride(n)).enumerate() {
            fill(i, row);
            row[n] = killing_rates[i];
        }
        self.narrow.clone_from(&self.rates);
        if !factorise(&mut self.narrow, n) {
            self.narrow.clear();
        }
        self.wide.truncate(0);
    }

    /// Replaces `b`, which is not zero, by the solution of the system or of its transpose.
    pub(crate) fn solve(&mut self, b: &mut [Wide], transposed: bool) {
        let largest = wide::largest(b);
        // An entry that underflows must not vanish. It then fails the check of the range, and wide numbers take over.
        let scaled = |b: Wide| if b == Wide::ZERO { 0.0 } else { (b / largest).double().max(f64::MIN_POSITIVE) };
        let x = &mut [0.0; SMALL][..b.len()];
        x.iter_mut().zip(&*b).for_each(|(x, &b)| *x = scaled(b));
        if !self.narrow.is_empty() && substitute(&self.narrow, x, transposed) {
            return b.iter_mut().zip(x).for_each(|(value, x)| *value = Wide::of(*x) * largest);
        }
        if self.wide.is_empty() {
            self.wide = threads::map(&self.rates, Wide::of);
            factorise(&mut self.wide, b.len());
        }
        substitute(&self.wide, b, transposed);
    }
}

#[inline(always)]
fn is_safe<S: Positive>(x: S) -> bool {
    (x == S::ZERO) | x.is_safe()
}

/// Replaces the `rates` of `n` states by their factor: probabilities below the diagonal, the inverse pivots on it, and rates
/// above it. Returns whether the numbers stayed within the range of `S`.
fn factorise<S: Positive>(rates: &mut [S], n: usize) -> bool {
    simd! {
        let mut in_range = true;
        // The last state is eliminated first, so that the remaining part of every row starts at column 0 and ends
        // before the pivot.
        for k in (0..n).rev() {
            let (earlier, own) = rates.split_at_mut(k * stride(n));
            let (pivot, killing_rate) = (own[..k].iter().fold(own[n], |sum, &rate| sum + rate), own[n]);
            own[k] = S::ONE / pivot;
            let (inverse_pivot, shares) = (own[k], &mut own[..k]);
            in_range &= shares.iter().fold(pivot.is_safe() & is_safe(killing_rate), |all, &rate| all & is_safe(rate));
            shares.iter_mut().for_each(|rate| *rate = *rate * inverse_pivot);
            in_range &= shares.iter().fold(is_safe(killing_rate * inverse_pivot), |all, &share| all & is_safe(share));
            for row in earlier.chunks_exact_mut(stride(n)).filter(|row| row[k] != S::ZERO) {
                let rate = row[k];
                in_range &= rate.is_safe();
                row.iter_mut().zip(&*shares).for_each(|(sum, &share)| *sum += rate * share);
                row[n] += rate * (killing_rate * inverse_pivot);
            }
        }
        in_range
    }
}

/// Solves with a `factor`, in place. Returns whether the numbers stayed within the range of `S`.
fn substitute<S: Positive>(factor: &[S], x: &mut [S], transposed: bool) -> bool {
    let n = x.len();
    let entry = |i: usize, j: usize| factor[if transposed { j * stride(n) + i } else { i * stride(n) + j }];
    let mut in_range = true;
    for k in (0..n).rev() {
        let given = x[k];
        x[k] = given * entry(k, k);
        in_range &= is_safe(given) & is_safe(x[k]);
        let passed = if transposed { given } else { x[k] };
        (0..k).for_each(|i| x[i] += entry(i, k) * passed);
    }
    for k in 0..n {
        let sum = (0..k).fold(S::ZERO, |sum, i| sum + entry(k, i) * x[i]);
        x[k] += if transposed { sum * entry(k, k) } else { sum };
        in_range &= is_safe(sum) & is_safe(x[k]);
    }
    in_range
}
