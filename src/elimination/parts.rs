//! Arrays of [`WideComplex`] numbers, stored part by part so that their loops are vectorised.

use std::ops::Range;

use crate::machine::{Buffer, simd};
use crate::numbers::{NO_EXPONENT, WideComplex, power_of_two};

/// The real parts, the imaginary parts and the exponents. A sum is normalised only when it is read.
pub(super) struct Parts([Buffer<f64>; 3]);

/// Consecutive entries of [`Parts`].
pub(super) type Run<'a> = [&'a [f64]; 3];
pub(super) type RunMut<'a> = [&'a mut [f64]; 3];

impl Parts {
    pub(super) fn zeros(count: usize) -> Self {
        Self([0.0, 0.0, NO_EXPONENT].map(|value| Buffer::filled(count, value)))
    }

    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> WideComplex {
        let [re, im, exponents] = &self.0;
        WideComplex::new(re[at], im[at], exponents[at])
    }

    #[inline(always)]
    pub(super) fn set(&mut self, at: usize, value: WideComplex) {
        let [re, im, exponents] = &mut self.0;
        (re[at], im[at], exponents[at]) = (value.re, value.im, value.exponent);
    }

    #[inline(always)]
    pub(super) fn run(&self, range: Range<usize>) -> Run<'_> {
        self.0.each_ref().map(|part| &part[range.clone()])
    }

    #[inline(always)]
    pub(super) fn run_mut(&mut self, range: Range<usize>) -> RunMut<'_> {
        self.0.each_mut().map(|part| &mut part[range.clone()])
    }

    /// Two runs of one `length`. The `first` must end before the `second` starts.
    #[inline(always)]
    pub(super) fn two_runs(&mut self, [first, second]: [usize; 2], length: usize) -> (Run<'_>, RunMut<'_>) {
        let [(a, x), (b, y), (c, z)] = self.0.each_mut().map(|part| {
            let (earlier, later) = part.split_at_mut(second);
            (&earlier[first..][..length], &mut later[..length])
        });
        ([a, b, c], [x, y, z])
    }
}

/// Adds a `multiplier` times the `terms`, which must be normalised, to the `sums`.
pub(super) fn add_multiple(multiplier: WideComplex, terms: Run, sums: RunMut) {
    let ([from_re, from_im, from_exponents], [re, im, exponents]) = (terms, sums);
    simd! {
        let terms = from_re.iter().zip(from_im).zip(from_exponents);
        let sums = re.iter_mut().zip(im.iter_mut()).zip(exponents.iter_mut());
        for (((re, im), exponent), ((&from_re, &from_im), &from_exponent)) in sums.zip(terms) {
            let added = multiplier.exponent + from_exponent;
            let larger = if added > *exponent { added } else { *exponent };
            let (kept, scale) = (power_of_two(*exponent - larger), power_of_two(added - larger));
            *re = *re * kept + (multiplier.re * from_re - multiplier.im * from_im) * scale;
            *im = *im * kept + (multiplier.re * from_im + multiplier.im * from_re) * scale;
            *exponent = larger;
        }
    }
}

/// The sum of the products of two runs of normalised numbers.
pub(super) fn dot(left: Run, right: Run) -> WideComplex {
    let ([a, b, c], [x, y, z]) = (left, right);
    simd! {
        let largest = c.iter().zip(z).fold(2.0 * NO_EXPONENT, |most, (c, z)| if c + z > most { c + z } else { most });
        let (mut re, mut im) = (0.0, 0.0);
        for (((((a, b), c), x), y), z) in a.iter().zip(b).zip(c).zip(x).zip(y).zip(z) {
            let scale = power_of_two(c + z - largest);
            re += (a * x - b * y) * scale;
            im += (a * y + b * x) * scale;
        }
        WideComplex::new(re, im, largest)
    }
}
