//! *Wide* numbers, which are non-negative and have a far larger range than a double, and the arithmetic that they share
//! with doubles.

use std::cmp::Ordering;
use std::ops::{Add, AddAssign, Div, Mul};

use super::lanes::{Mass, scalar_mass};
use crate::machine::{Plain, opaque, threads};

/// Non-negative numbers, with only the operations that lose no relative accuracy. There is no subtraction.
pub(crate) trait Positive:
    Mass<Self> + PartialOrd + Add<Output = Self> + AddAssign + Mul<Output = Self> + Div<Output = Self>
{
    const ZERO: Self;
    const ONE: Self;
    fn of(value: f64) -> Self;
    fn of_wide(value: Wide) -> Self;
    /// The nearest double, which may be zero or infinite.
    fn double(self) -> f64;
    fn wide(self) -> Wide;
    fn sqrt(self) -> Self;
    /// Whether the number is positive, and so far inside the type's range that a product of two such numbers is in
    /// range too.
    fn is_safe(self) -> bool;
    fn cast<S: Positive>(self) -> S;
    /// The logarithm, to single precision.
    fn rough_ln(self) -> f32;

    /// The number itself if the `condition` holds, and otherwise zero.
    #[inline(always)]
    fn kept_if(self, condition: bool) -> Self {
        if condition { self } else { Self::ZERO }
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        if self > other { self } else { other }
    }
}

impl Positive for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn of_wide(value: Wide) -> Self {
        value.double()
    }
    #[inline(always)]
    fn double(self) -> f64 {
        self
    }
    #[inline(always)]
    fn wide(self) -> Wide {
        Wide::of(self)
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }
    #[inline(always)]
    fn is_safe(self) -> bool {
        (self > 1e-140) & (self < 1e140)
    }
    #[inline(always)]
    fn cast<S: Positive>(self) -> S {
        S::of(self)
    }
    /// Sums the series of atanh for a fraction between √½ and √2. There is no branch, so a loop over this function is
    /// vectorised.
    #[inline(always)]
    fn rough_ln(self) -> f32 {
        let offset = self.to_bits().wrapping_sub(std::f64::consts::FRAC_1_SQRT_2.to_bits());
        let fraction = f64::from_bits(self.to_bits().wrapping_sub(offset & (0xfff << 52)));
        let (exponent, excess) = ((offset >> 32) as i32 >> 20, (fraction - 1.0) as f32);
        let u = excess / (2.0 + excess);
        let series = 2.0 + u * u * (2.0 / 3.0 + u * u * (2.0 / 5.0 + u * u * (2.0 / 7.0)));
        exponent as f32 * std::f32::consts::LN_2 + u * series
    }
    #[inline(always)]
    fn kept_if(self, condition: bool) -> Self {
        f64::from_bits(self.to_bits() & opaque(usize::from(condition).wrapping_neg()) as isize as u64)
    }
}

const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

const STEP: f64 = power_of_two(512);
pub(super) const STEP_DOWN: f64 = power_of_two(-512);
const TOP: f64 = power_of_two(256);
const BOTTOM: f64 = power_of_two(-256);

/// The number `fraction` · 2^(512 · `steps`), with the fraction in [2⁻²⁵⁶, 2²⁵⁶). For zero, both fields are zero.
///
/// The coarse exponent rarely changes, so the branches below are well predicted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wide {
    pub(super) fraction: f64,
    pub(super) steps: i64,
}

// SAFETY: it consists of two numbers of the same size, so it has no padding, and all-zero bytes represent zero.
unsafe impl Plain for Wide {}

scalar_mass!(Wide, Positive::ZERO);

impl Wide {
    #[inline(always)]
    pub(super) fn new(fraction: f64, steps: i64) -> Self {
        if (BOTTOM..TOP).contains(&fraction) { Self { fraction, steps } } else { Self::rescaled(fraction, steps) }
    }

    #[inline]
    fn rescaled(mut fraction: f64, mut steps: i64) -> Self {
        if fraction == 0.0 {
            return Self::ZERO;
        }
        // Two steps cover every finite double.
        for _ in 0..2 {
            if fraction >= TOP {
                (fraction, steps) = (fraction * STEP_DOWN, steps + 1);
            } else if fraction < BOTTOM {
                (fraction, steps) = (fraction * STEP, steps - 1);
            }
        }
        Self { fraction, steps }
    }

    /// value·2^exponent, for an integer exponent.
    #[inline(always)]
    pub(crate) fn scaled(value: f64, exponent: f64) -> Self {
        let exponent = exponent as i64 + 256;
        Self::of(value) * Self { fraction: power_of_two((exponent & 511) as i32 - 256), steps: exponent >> 9 }
    }

    /// Splits the number into a fraction in [1, 2) and its binary exponent.
    #[inline(always)]
    pub(crate) fn split(self) -> (f64, f64) {
        let (fraction, exponent) = super::exponents::split(self.fraction);
        (fraction, exponent + (512 * self.steps) as f64)
    }

    /// The product with a double of either sign, as the nearest double.
    #[inline]
    pub(crate) fn times(self, x: f64) -> f64 {
        (self * Self::of(x.abs())).double().copysign(x)
    }

    /// The relative error of the nearest double: 0 in the normal range, 1 if that double is 0, and infinite if it
    /// overflows.
    #[inline]
    pub(crate) fn rounding_error(self) -> f64 {
        match self.double() {
            nearest if nearest.is_normal() || self == Self::ZERO => 0.0,
            f64::INFINITY => f64::INFINITY,
            nearest => ((Self::of(nearest) / self).double() - 1.0).abs(),
        }
    }

    pub(crate) fn ln(self) -> f64 {
        self.fraction.ln() + self.steps as f64 * (512.0 * std::f64::consts::LN_2)
    }
}

impl Positive for Wide {
    const ZERO: Self = Self { fraction: 0.0, steps: 0 };
    const ONE: Self = Self { fraction: 1.0, steps: 0 };
    #[inline(always)]
    fn of(value: f64) -> Self {
        Self::new(value, 0)
    }
    #[inline(always)]
    fn of_wide(value: Wide) -> Self {
        value
    }
    #[inline(always)]
    fn double(self) -> f64 {
        if self.steps == 0 {
            return self.fraction;
        }
        let step = if self.steps > 0 { STEP } else { STEP_DOWN };
        (0..self.steps.abs().min(3)).fold(self.fraction, |value, _| value * step)
    }
    #[inline(always)]
    fn wide(self) -> Wide {
        self
    }
    #[inline]
    fn sqrt(self) -> Self {
        let odd = self.steps & 1 == 1;
        Self::new(self.fraction.sqrt() * if odd { TOP } else { 1.0 }, self.steps >> 1)
    }
    #[inline(always)]
    fn is_safe(self) -> bool {
        (self.fraction > 0.0) & (self.fraction < f64::INFINITY)
    }
    #[inline(always)]
    fn cast<S: Positive>(self) -> S {
        S::of_wide(self)
    }
    #[inline(always)]
    fn rough_ln(self) -> f32 {
        self.fraction.rough_ln() + self.steps as f32 * (512.0 * std::f32::consts::LN_2)
    }
}

impl Mul for Wide {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(self.fraction * other.fraction, self.steps + other.steps)
    }
}

impl Div for Wide {
    type Output = Self;
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self::new(self.fraction / other.fraction, self.steps - other.steps)
    }
}

impl Add for Wide {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        if self.steps == other.steps {
            return Self::new(self.fraction + other.fraction, self.steps);
        }
        let (large, small) = if self > other { (self, other) } else { (other, self) };
        if large.steps == small.steps + 1 {
            Self::new(large.fraction + small.fraction * STEP_DOWN, large.steps)
        } else {
            large
        }
    }
}

impl AddAssign for Wide {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl PartialOrd for Wide {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        if self.steps == other.steps || self.fraction == 0.0 || other.fraction == 0.0 {
            self.fraction.partial_cmp(&other.fraction)
        } else {
            self.steps.partial_cmp(&other.steps)
        }
    }
}

/// The largest of the `values`, or zero if there are none.
pub(crate) fn largest(values: &[Wide]) -> Wide {
    values.iter().fold(Wide::ZERO, |most, &own| most.larger(own))
}

/// Scales `values` to sum to one.
pub(crate) fn normalise<S: Positive>(values: &mut [S]) {
    let scale = S::ONE / threads::reduce(values.len(), S::ZERO, |i| values[i], Add::add);
    threads::for_each(values, |_, value| *value = *value * scale);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_doubles_across_their_range() {
        let samples = [0.0, 5e-324, 1e-300, 1e-155, 9e-78, 8e-78, 0.3, 1.0, 1.1e77, 1.2e77, 1e200, 1e308];
        for a in samples {
            assert_eq!(Wide::of(a).double(), a);
            assert_eq!(Wide::of(a).sqrt().double(), a.sqrt());
            for b in samples {
                assert_eq!((Wide::of(a) + Wide::of(b)).double(), a + b);
                assert_eq!(Wide::of(a).partial_cmp(&Wide::of(b)), a.partial_cmp(&b));
                if (a * b).is_normal() {
                    assert_eq!((Wide::of(a) * Wide::of(b)).double(), a * b);
                }
            }
        }
    }

    #[test]
    fn a_rough_logarithm_has_single_precision() {
        for x in [1e-130, 1e-3, 0.7, 0.71, 1.0 - 1e-13, 1.0 + 1e-9, 1.41, 1.42, 3.0, 1e99] {
            assert!((f64::from(x.rough_ln()) / x.ln() - 1.0).abs() < 4e-7, "{x}");
            assert!((f64::from(Wide::of(x).rough_ln()) / x.ln() - 1.0).abs() < 1e-6, "{x}");
        }
    }

    #[test]
    fn keeps_logarithms_beyond_them() {
        let tiny = (0..1000).fold(Wide::ONE, |product, _| product * Wide::of(1e-200));
        assert!((tiny.ln() / (1000.0 * 1e-200f64.ln()) - 1.0).abs() < 1e-15);
        assert_eq!((tiny.double(), (Wide::ONE / tiny).double()), (0.0, f64::INFINITY));
        assert_eq!(((tiny + tiny) / tiny).double(), 2.0);
    }
}
