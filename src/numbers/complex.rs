//! Complex numbers with the range of a [`Wide`].

use std::ops::{Add, AddAssign, Mul, Sub};

use num_complex::Complex64;

use super::exponents::{NO_EXPONENT, power_of_two, split};
use super::wide::{Positive, Wide};
use crate::machine::Plain;

/// The number (`re` + i·`im`)·2^`exponent`. The larger part lies between 1 and 2 in size, and zero has [`NO_EXPONENT`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WideComplex {
    pub(crate) re: f64,
    pub(crate) im: f64,
    pub(crate) exponent: f64,
}

// SAFETY: it consists of three doubles, so it has no padding, and any bytes are valid.
unsafe impl Plain for WideComplex {}

impl WideComplex {
    pub(crate) const ZERO: Self = Self { re: 0.0, im: 0.0, exponent: NO_EXPONENT };

    /// From parts that are finite and not near the ends of the range of a double.
    #[inline(always)]
    pub(crate) fn new(re: f64, im: f64, exponent: f64) -> Self {
        let size = re.abs().max(im.abs());
        if size < f64::MIN_POSITIVE {
            return Self::ZERO;
        }
        let own = split(size).1;
        let factor = power_of_two(-own);
        Self { re: re * factor, im: im * factor, exponent: exponent + own }
    }

    /// From any finite number.
    pub(crate) fn of(value: Complex64) -> Self {
        let size = Wide::of(value.re.abs().max(value.im.abs()));
        if size == Wide::ZERO {
            return Self::ZERO;
        }
        let exponent = size.split().1;
        let factor = Wide::scaled(1.0, -exponent);
        Self { re: factor.times(value.re), im: factor.times(value.im), exponent }
    }

    #[inline(always)]
    pub(crate) fn is_zero(self) -> bool {
        self.re == 0.0 && self.im == 0.0
    }

    #[inline(always)]
    pub(crate) fn abs(self) -> Wide {
        let size = (self.re * self.re + self.im * self.im).sqrt();
        if size == 0.0 { Wide::ZERO } else { Wide::scaled(size, self.exponent) }
    }

    #[inline(always)]
    pub(crate) fn conj(self) -> Self {
        Self { im: -self.im, ..self }
    }

    /// The number must not be zero.
    #[inline(always)]
    pub(crate) fn recip(self) -> Self {
        let square = self.re * self.re + self.im * self.im;
        Self::new(self.re / square, -self.im / square, -self.exponent)
    }

    /// The nearest complex double, whose parts may be zero or infinite.
    pub(crate) fn double(self) -> Complex64 {
        let factor = if self.is_zero() { Wide::ZERO } else { Wide::scaled(1.0, self.exponent) };
        Complex64::new(factor.times(self.re), factor.times(self.im))
    }
}

impl From<Wide> for WideComplex {
    #[inline(always)]
    fn from(value: Wide) -> Self {
        let (re, exponent) = value.split();
        if re == 0.0 { Self::ZERO } else { Self { re, im: 0.0, exponent } }
    }
}

/// From a number that is not negative.
impl From<f64> for WideComplex {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Wide::of(value).into()
    }
}

impl Add for WideComplex {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let exponent = self.exponent.max(other.exponent);
        let [own, others] = [self, other].map(|term| power_of_two(term.exponent - exponent));
        Self::new(self.re * own + other.re * others, self.im * own + other.im * others, exponent)
    }
}

impl AddAssign for WideComplex {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for WideComplex {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + Self { re: -other.re, im: -other.im, ..other }
    }
}

impl<T: Into<Self>> Mul<T> for WideComplex {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: T) -> Self {
        let Self { re, im, exponent } = other.into();
        Self::new(self.re * re - self.im * im, self.re * im + self.im * re, self.exponent + exponent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_complex_doubles() {
        let samples = [(0.0, 0.0), (1.5, 0.0), (0.0, -3e-100), (-7e120, 2e119), (0.1, 0.3)]
            .map(|(re, im)| Complex64::new(re, im));
        for (a, b) in samples.into_iter().flat_map(|a| samples.map(|b| (a, b))) {
            let [x, y] = [a, b].map(WideComplex::of);
            assert_eq!([(x + y).double(), (x - y).double(), (x * y).double()], [a + b, a - b, a * b]);
        }
    }

    #[test]
    fn divides_beyond_their_range() {
        let huge = WideComplex::of(Complex64::new(3.0, 4.0)) * Wide::scaled(1.0, 5000.0);
        assert_eq!(huge.abs(), Wide::scaled(5.0, 5000.0));
        assert!(((huge * huge.recip()).double() - 1.0).norm() < 1e-15);
    }
}
