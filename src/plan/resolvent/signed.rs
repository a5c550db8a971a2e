//! Vectors of either sign, as the difference of two that are not negative.

use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::plan::answer::Answer;

/// The positive part of a vector, and its negative part unless that is zero.
///
/// A solve on both parts is right, in each entry, to the tolerance times the solution for the absolute values.
pub(crate) struct Signed(pub(crate) Vec<Buffer<Wide>>);

impl Signed {
    /// The vector with this `value` at each of `n` states.
    pub(crate) fn split(n: usize, value: impl Fn(usize) -> f64 + Sync) -> Self {
        Self::split_with(threads::reduce(n, false, |i| value(i) < 0.0, |a, b| a | b), n, value)
    }

    /// Likewise, where the caller knows whether a negative part is needed.
    pub(crate) fn split_with(has_negative_part: bool, n: usize, value: impl Fn(usize) -> f64 + Sync) -> Self {
        let signs: &[f64] = if has_negative_part { &[1.0, -1.0] } else { &[1.0] };
        Self(signs.iter().map(|sign| threads::tabulate(n, |i| Wide::of((sign * value(i)).max(0.0)))).collect())
    }

    /// Likewise for wide `values`.
    pub(crate) fn split_wide(values: &[SignedWide]) -> Self {
        let part = |sign: f64| threads::map(values, |value| (value * SignedWide::of(sign)).positive_part());
        let has_negative_part = !threads::all(values, |value| (-value).positive_part() == Wide::ZERO);
        Self([1.0, -1.0][..1 + usize::from(has_negative_part)].iter().map(|&sign| part(sign)).collect())
    }

    /// Multiplies the entry of each state by its `factor`.
    pub(crate) fn scaled(mut self, factor: impl Fn(usize) -> Wide + Sync) -> Self {
        self.0.iter_mut().for_each(|part| threads::for_each(part, |i, entry| *entry = *entry * factor(i)));
        self
    }

    /// The sum of the two parts at state `i`.
    #[inline(always)]
    pub(crate) fn size(&self, i: usize) -> Wide {
        self.0.iter().fold(Wide::ZERO, |sum, part| sum + part[i])
    }

    /// Their difference.
    #[inline(always)]
    pub(crate) fn wide(&self, i: usize) -> SignedWide {
        SignedWide::from(self.0[0][i]) - self.0.get(1).map_or(SignedWide::ZERO, |negative| negative[i].into())
    }

    /// Their difference, as the nearest double.
    #[inline(always)]
    pub(crate) fn value(&self, i: usize) -> f64 {
        let [positive, negative] = &self.0[..] else { return self.0[0][i].double() };
        let difference = positive[i].double() - negative[i].double();
        if difference.is_finite() {
            return difference;
        }
        // The difference may fit a double even though a part does not.
        let size = self.size(i);
        size.times((positive[i] / size).double() - (negative[i] / size).double())
    }
}

impl Answer<Signed> {
    /// As doubles on the first so many `states`, which leaves out the auxiliary state of a restart.
    pub(crate) fn differences(self, states: usize) -> Answer<Vec<f64>> {
        self.map(|signed| memory::collect((0..states).map(|i| signed.value(i))))
    }
}
