//! The two products on tiles of panels that dominate the dense work, with AVX2 versions.

#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use crate::machine::{has_avx2, prefetch_address, with_avx2};
use crate::numbers::{LANES, Lanes, Real};

/// A 4×4 matrix, by rows.
pub(crate) type Square<T> = [Lanes<T>; LANES];

/// Tiles that a product takes at once; their numbers just fill the registers.
pub(super) const GROUP: usize = 3;

/// A 4×4 matrix by its wrapped diagonals: lane l of element d is the entry (l, l ^ d).
pub(super) type Diagonals = [Lanes<f64>; LANES];

/// Memory that a later tile needs. A product asks for it as it goes, so that the wait is spent on arithmetic.
pub(super) type Ahead = [*const u8; 2];

#[inline(always)]
fn fetch(ahead: Ahead, offset: usize) {
    prefetch_address(ahead[0].wrapping_add(offset));
    prefetch_address(ahead[1].wrapping_add(offset));
}

/// For up to [`GROUP`] tiles x, adds Σ xᵢ·weightᵢ·yᵢᵀ to their `sums`. Returns Σ weightᵢ·yᵢ.
pub(super) fn outer_sums<T: Packed>(
    xs: &[&[Lanes<T>]],
    y: &[Lanes<T>],
    weights: &[T],
    sums: &mut [Diagonals],
    ahead: Ahead,
) -> Lanes<f64> {
    #[inline(always)]
    unsafe fn rows<T: Real, P: Pack<T>, const N: usize>(
        xs: &[&[Lanes<T>]],
        y: &[Lanes<T>],
        weights: &[T],
        first: usize,
        sums: &mut [Diagonals],
        ahead: Ahead,
    ) -> Lanes<f64> {
        let xs: [&[Lanes<T>]; N] = std::array::from_fn(|a| &xs[a][..y.len()]);
        let weights = &weights[..y.len()];
        // SAFETY: all slices have the rows that are loaded, and the caller vouches for the instructions.
        unsafe {
            let zero = P::repeat(Lanes::ZERO);
            let (mut total, mut diagonals, mut i) = (zero, [[zero; LANES]; N], first);
            for _ in 0..(y.len() - first) / P::ROWS {
                let y = P::load(y.as_ptr().add(i)).times(P::spread(weights.as_ptr().add(i)));
                total = total.plus(y);
                for d in 0..LANES {
                    let y = y.swapped(d);
                    for a in 0..N {
                        diagonals[a][d] = diagonals[a][d].plus_product(y, P::load(xs[a].as_ptr().add(i)));
                    }
                }
                fetch(ahead, i * size_of::<Lanes<T>>());
                i += P::ROWS;
            }
            for a in 0..N {
                for d in 0..LANES {
                    sums[a][d] += diagonals[a][d].total().cast();
                }
            }
            total.total().cast()
        }
    }
    #[inline(always)]
    unsafe fn any<T: Real, P: Pack<T>>(
        xs: &[&[Lanes<T>]],
        y: &[Lanes<T>],
        weights: &[T],
        first: usize,
        sums: &mut [Diagonals],
        ahead: Ahead,
    ) -> Lanes<f64> {
        // SAFETY: passed on to the caller.
        unsafe {
            match xs.len() {
                0 => rows::<T, P, 0>(xs, y, weights, first, sums, ahead),
                1 => rows::<T, P, 1>(xs, y, weights, first, sums, ahead),
                2 => rows::<T, P, 2>(xs, y, weights, first, sums, ahead),
                _ => rows::<T, P, GROUP>(xs, y, weights, first, sums, ahead),
            }
        }
    }
    let (mut total, mut done) = (Lanes::ZERO, 0);
    // SAFETY: the features were just detected, and plain lanes need none.
    unsafe {
        if has_avx2() {
            total = with_avx2(
                #[inline(always)]
                || any::<T, T::Pack>(xs, y, weights, 0, sums, ahead),
            );
            done = y.len() - y.len() % <T::Pack as Pack<T>>::ROWS;
        }
        if done < y.len() { total + any::<T, Lanes<T>>(xs, y, weights, done, sums, ahead) } else { total }
    }
}

/// sumᵢ ← Σ xᵢᵀ·square over up to [`GROUP`] `terms`, plus sumᵢ itself if it is to be kept.
pub(super) fn products<T: Packed>(
    terms: &[(&[Lanes<T>], &Square<T>)],
    keep: bool,
    sums: &mut [Lanes<T>],
    ahead: Ahead,
) {
    type Terms<'a, T> = &'a [(&'a [Lanes<T>], &'a Square<T>)];
    #[inline(always)]
    unsafe fn rows<T: Real, P: Pack<T>, const N: usize>(
        terms: Terms<T>,
        keep: bool,
        sums: &mut [Lanes<T>],
        first: usize,
        ahead: Ahead,
    ) {
        let xs: [&[Lanes<T>]; N] = std::array::from_fn(|a| &terms[a].0[..sums.len()]);
        // SAFETY: all slices have the rows that are loaded and stored, and the caller vouches for the instructions.
        unsafe {
            let zero = P::repeat(Lanes::ZERO);
            let (mut diagonals, mut i) = ([[zero; LANES]; N], first);
            for a in 0..N {
                for d in 0..LANES {
                    diagonals[a][d] = P::repeat(Lanes::from_fn(|lane| terms[a].1[lane ^ d].0[lane]));
                }
            }
            for _ in 0..(sums.len() - first) / P::ROWS {
                let mut sum = if keep { P::load(sums.as_ptr().add(i)) } else { zero };
                for a in 0..N {
                    let x = P::load(xs[a].as_ptr().add(i));
                    for d in 0..LANES {
                        sum = sum.plus_product(x.swapped(d), diagonals[a][d]);
                    }
                }
                sum.store(sums.as_mut_ptr().add(i));
                fetch(ahead, i * size_of::<Lanes<T>>());
                i += P::ROWS;
            }
        }
    }
    #[inline(always)]
    unsafe fn any<T: Real, P: Pack<T>>(terms: Terms<T>, keep: bool, sums: &mut [Lanes<T>], first: usize, ahead: Ahead) {
        // SAFETY: passed on to the caller.
        unsafe {
            match terms.len() {
                0 => rows::<T, P, 0>(terms, keep, sums, first, ahead),
                1 => rows::<T, P, 1>(terms, keep, sums, first, ahead),
                2 => rows::<T, P, 2>(terms, keep, sums, first, ahead),
                _ => rows::<T, P, GROUP>(terms, keep, sums, first, ahead),
            }
        }
    }
    let mut done = 0;
    // SAFETY: the features were just detected, and plain lanes need none.
    unsafe {
        if has_avx2() {
            with_avx2(
                #[inline(always)]
                || any::<T, T::Pack>(terms, keep, sums, 0, ahead),
            );
            done = sums.len() - sums.len() % <T::Pack as Pack<T>>::ROWS;
        }
        if done < sums.len() {
            any::<T, Lanes<T>>(terms, keep, sums, done, ahead);
        }
    }
}

/// Some rows of a panel in one register. Every function needs the instructions of that register.
pub(crate) trait Pack<T>: Copy {
    const ROWS: usize;
    unsafe fn load(rows: *const Lanes<T>) -> Self;
    unsafe fn store(self, rows: *mut Lanes<T>);
    /// One number for each row, in all its lanes.
    unsafe fn spread(numbers: *const T) -> Self;
    unsafe fn repeat(row: Lanes<T>) -> Self;
    /// The sum of its rows.
    unsafe fn total(self) -> Lanes<T>;
    unsafe fn plus(self, other: Self) -> Self;
    unsafe fn times(self, other: Self) -> Self;
    unsafe fn plus_product(self, a: Self, b: Self) -> Self;
    /// Lane l ^ d in place of lane l.
    unsafe fn swapped(self, d: usize) -> Self;
}

/// A precision, and its register under AVX2.
pub(crate) trait Packed: Real {
    type Pack: Pack<Self>;
}

macro_rules! pack {
    ($pack:ty, $real:ty, $rows:expr, [$($generics:tt)*], $($name:ident($($argument:ident $(: $type:ty)?),*) -> $result:ty = $body:expr;)*) => {
        #[allow(unused_unsafe)]
        impl<$($generics)*> Pack<$real> for $pack {
            const ROWS: usize = $rows;
            // SAFETY: passed on to the caller. A register holds its rows as plain numbers.
            $(#[inline(always)] unsafe fn $name($($argument $(: $type)?),*) -> $result { unsafe { $body } })*
        }
    };
}

pack! { Lanes<T>, T, 1, [T: Real],
    load(rows: *const Self) -> Self = *rows;
    store(self, rows: *mut Self) -> () = *rows = self;
    spread(numbers: *const T) -> Self = Self::splat(*numbers);
    repeat(row: Self) -> Self = row;
    total(self) -> Self = self;
    plus(self, other: Self) -> Self = self + other;
    times(self, other: Self) -> Self = self * other;
    plus_product(self, a: Self, b: Self) -> Self = self + a * b;
    swapped(self, d: usize) -> Self = Self::from_fn(|lane| self.0[lane ^ d]);
}

#[cfg(not(target_arch = "x86_64"))]
mod portable {
    impl super::Packed for f32 {
        type Pack = super::Lanes<f32>;
    }
    impl super::Packed for f64 {
        type Pack = super::Lanes<f64>;
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{Lanes, Pack, Packed};

    impl Packed for f32 {
        type Pack = __m256;
    }
    impl Packed for f64 {
        type Pack = __m256d;
    }

    pack! { __m256, f32, 2, [],
        load(rows: *const Lanes<f32>) -> Self = _mm256_loadu_ps(rows.cast());
        store(self, rows: *mut Lanes<f32>) -> () = _mm256_storeu_ps(rows.cast(), self);
        spread(numbers: *const f32) -> Self = _mm256_blend_ps::<0xf0>(_mm256_set1_ps(*numbers), _mm256_set1_ps(*numbers.add(1)));
        repeat(row: Lanes<f32>) -> Self = transmute::<[Lanes<f32>; 2], Self>([row; 2]);
        total(self) -> Lanes<f32> = transmute::<__m128, Lanes<f32>>(_mm_add_ps(_mm256_castps256_ps128(self), _mm256_extractf128_ps::<1>(self)));
        plus(self, other: Self) -> Self = _mm256_add_ps(self, other);
        times(self, other: Self) -> Self = _mm256_mul_ps(self, other);
        plus_product(self, a: Self, b: Self) -> Self = _mm256_fmadd_ps(a, b, self);
        swapped(self, d: usize) -> Self = match d {
            0 => self,
            1 => _mm256_permute_ps::<0xb1>(self),
            2 => _mm256_permute_ps::<0x4e>(self),
            _ => _mm256_permute_ps::<0x1b>(self),
        };
    }

    pack! { __m256d, f64, 1, [],
        load(rows: *const Lanes<f64>) -> Self = _mm256_loadu_pd(rows.cast());
        store(self, rows: *mut Lanes<f64>) -> () = _mm256_storeu_pd(rows.cast(), self);
        spread(numbers: *const f64) -> Self = _mm256_set1_pd(*numbers);
        repeat(row: Lanes<f64>) -> Self = transmute::<Lanes<f64>, Self>(row);
        total(self) -> Lanes<f64> = transmute::<Self, Lanes<f64>>(self);
        plus(self, other: Self) -> Self = _mm256_add_pd(self, other);
        times(self, other: Self) -> Self = _mm256_mul_pd(self, other);
        plus_product(self, a: Self, b: Self) -> Self = _mm256_fmadd_pd(a, b, self);
        swapped(self, d: usize) -> Self = match d {
            0 => self,
            1 => _mm256_permute_pd::<0x5>(self),
            2 => _mm256_permute2f128_pd::<1>(self, self),
            _ => _mm256_permute_pd::<0x5>(_mm256_permute2f128_pd::<1>(self, self)),
        };
    }
}
