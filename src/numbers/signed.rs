//! Numbers of either sign with the range of a [`Wide`]. A subtraction loses digits as it does in doubles.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use super::wide::{Positive, STEP_DOWN, Wide};
use crate::machine::Plain;

/// It has the fields of a [`Wide`], except that the fraction carries the sign.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SignedWide {
    fraction: f64,
    steps: i64,
}

// SAFETY: it consists of two numbers of the same size, so it has no padding, and all-zero bytes represent zero.
unsafe impl Plain for SignedWide {}

impl SignedWide {
    pub(crate) const ZERO: Self = Self { fraction: 0.0, steps: 0 };

    #[inline(always)]
    fn new(fraction: f64, steps: i64) -> Self {
        let size = Wide::new(fraction.abs(), steps);
        Self { fraction: size.fraction.copysign(fraction), steps: size.steps }
    }

    #[inline(always)]
    pub(crate) fn of(value: f64) -> Self {
        Self::new(value, 0)
    }

    #[inline(always)]
    pub(crate) fn abs(self) -> Wide {
        Wide { fraction: self.fraction.abs(), steps: self.steps }
    }

    /// The nearest double, which may be zero or infinite.
    #[inline(always)]
    pub(crate) fn double(self) -> f64 {
        self.abs().double().copysign(self.fraction)
    }

    /// The number itself if it is positive, and otherwise zero.
    #[inline(always)]
    pub(crate) fn positive_part(self) -> Wide {
        self.abs().kept_if(self.fraction > 0.0)
    }
}

impl From<Wide> for SignedWide {
    #[inline(always)]
    fn from(Wide { fraction, steps }: Wide) -> Self {
        Self { fraction, steps }
    }
}

impl Add for SignedWide {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        if self.steps == other.steps {
            return Self::new(self.fraction + other.fraction, self.steps);
        }
        let (large, small) = if self.abs() > other.abs() { (self, other) } else { (other, self) };
        if large.steps == small.steps + 1 {
            Self::new(large.fraction + small.fraction * STEP_DOWN, large.steps)
        } else {
            large
        }
    }
}

impl AddAssign for SignedWide {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Neg for SignedWide {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { fraction: -self.fraction, ..self }
    }
}

impl Sub for SignedWide {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<T: Into<Self>> Mul<T> for SignedWide {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: T) -> Self {
        let other = other.into();
        Self::new(self.fraction * other.fraction, self.steps + other.steps)
    }
}

impl Div<Wide> for SignedWide {
    type Output = Self;
    #[inline(always)]
    fn div(self, other: Wide) -> Self {
        Self::new(self.fraction / other.fraction, self.steps - other.steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_doubles_across_their_range() {
        let sizes = [0.0, 1e-300, 9e-78, 8e-78, 0.3, 1.0, 1.0 + f64::EPSILON, 1.1e77, 1.2e77, 1e200];
        let samples = || sizes.into_iter().flat_map(|size| [size, -size]);
        for (a, b) in samples().flat_map(|a| samples().map(move |b| (a, b))) {
            assert_eq!((SignedWide::of(a) - SignedWide::of(b)).double(), a - b);
            if (a * b).is_normal() {
                assert_eq!((SignedWide::of(a) * SignedWide::of(b)).double(), a * b);
            }
        }
    }

    #[test]
    fn subtracts_beyond_that_range() {
        let huge = Wide::scaled(1.0, 5000.0);
        let difference = SignedWide::of(2.0) * huge - SignedWide::of(5.0) * huge;
        assert_eq!((difference / huge).double(), -3.0);
    }
}
