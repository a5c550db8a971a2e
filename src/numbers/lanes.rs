//! Four vectors side by side, in single or double precision, and the choice of SIMD at run time.

use std::ops::{Add, AddAssign, Mul, Sub};

use super::memory::{Buffer, Plain};
use super::tiles::Packed;
use super::wide::Positive;

/// Vectors swept together. Four singles cost no more than one: a sweep waits on indices and latency.
pub(crate) const LANES: usize = 4;

/// The precision of a preconditioner and of search directions.
pub(crate) trait Real:
    Mass<Self> + Packed + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const ZERO: Self;
    const EPSILON: f64;
    /// Weights below this count as zero, which keeps slow subnormal numbers out of the loops.
    const NEGLIGIBLE: f64;
    /// The weights of states are kept times this, so that smaller ones still count.
    const LIFT: f64;
    fn of(value: f64) -> Self;
    fn double(self) -> f64;
    fn mul_add(self, factor: Self, term: Self) -> Self;

    #[inline(always)]
    fn of_weight(value: f64) -> Self {
        Self::of(if value < Self::NEGLIGIBLE { 0.0 } else { value })
    }
}

macro_rules! real {
    ($type:ty, $negligible:expr, $lift:expr) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const EPSILON: f64 = <$type>::EPSILON as f64;
            const NEGLIGIBLE: f64 = $negligible;
            const LIFT: f64 = $lift;
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }
            #[inline(always)]
            fn double(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn mul_add(self, factor: Self, term: Self) -> Self {
                <$type>::mul_add(self, factor, term)
            }
        }
    };
}
real!(f32, 1e-28, 1e10);
real!(f64, 0.0, 1.0);

/// One state's entries in four vectors.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(transparent)]
pub(crate) struct Lanes<T>(pub(crate) [T; LANES]);

// SAFETY: it is an array of numbers.
unsafe impl<T: Plain> Plain for Lanes<T> {}

/// Four vectors, interleaved.
pub(crate) type Panel<T> = Buffer<Lanes<T>>;

impl<T: Real> Lanes<T> {
    pub(crate) const ZERO: Self = Self([T::ZERO; LANES]);

    #[inline(always)]
    pub(crate) fn from_fn(mut lane: impl FnMut(usize) -> T) -> Self {
        keep_rows_whole();
        Self([lane(0), lane(1), lane(2), lane(3)])
    }

    #[inline(always)]
    pub(crate) fn splat(value: T) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub(crate) fn cast<U: Real>(self) -> Lanes<U> {
        Lanes::from_fn(|lane| U::of(self.0[lane].double()))
    }

    /// The numbers of some rows, one after the other.
    #[inline(always)]
    pub(super) fn flat(rows: &[Self]) -> &[T] {
        // SAFETY: a row is an array.
        unsafe { std::slice::from_raw_parts(rows.as_ptr().cast(), LANES * rows.len()) }
    }

    #[inline(always)]
    pub(super) fn flat_mut(rows: &mut [Self]) -> &mut [T] {
        // SAFETY: a row is an array.
        unsafe { std::slice::from_raw_parts_mut(rows.as_mut_ptr().cast(), LANES * rows.len()) }
    }

    /// self + x·factor.
    #[inline(always)]
    pub(crate) fn plus<const FUSED: bool>(self, x: Self, factor: T) -> Self {
        if FUSED { Self::from_fn(|lane| x.0[lane].mul_add(factor, self.0[lane])) } else { self + x * factor }
    }

    /// self + a∘b.
    #[inline(always)]
    pub(super) fn plus_lanewise<const FUSED: bool>(self, a: Self, b: Self) -> Self {
        if FUSED { Self::from_fn(|lane| a.0[lane].mul_add(b.0[lane], self.0[lane])) } else { self + a * b }
    }

    /// This row times a 4×4 matrix, given by its rows.
    #[inline(always)]
    pub(crate) fn times(self, matrix: &[Self; LANES]) -> Self {
        (matrix[0] * self.0[0] + matrix[1] * self.0[1]) + (matrix[2] * self.0[2] + matrix[3] * self.0[3])
    }
}

macro_rules! lanewise {
    ($trait:ident, $method:ident) => {
        impl<T: Real> $trait for Lanes<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane].$method(other.0[lane]))
            }
        }
    };
}
lanewise!(Add, add);
lanewise!(Sub, sub);
lanewise!(Mul, mul);

impl<T: Real> Mul<T> for Lanes<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: T) -> Self {
        self * Self::splat(factor)
    }
}

impl<T: Real> AddAssign for Lanes<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// One state's entries in one or more vectors, which numbers of the type `V` scale.
pub(crate) trait Mass<V>: Plain {
    const NONE: Self;
    fn plus(self, other: Self) -> Self;
    fn times(self, factor: V) -> Self;

    /// self + x·factor.
    #[inline(always)]
    fn plus_times<const FUSED: bool>(self, x: Self, factor: V) -> Self {
        self.plus(x.times(factor))
    }
}

macro_rules! scalar_mass {
    ($type:ty, $zero:expr $(, $fused:ident)?) => {
        impl Mass<$type> for $type {
            const NONE: Self = $zero;
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self + other
            }
            #[inline(always)]
            fn times(self, factor: Self) -> Self {
                self * factor
            }
            $(#[inline(always)]
            fn plus_times<const FUSED: bool>(self, x: Self, factor: Self) -> Self {
                if FUSED { <$type>::$fused(x, factor, self) } else { self + x * factor }
            })?
        }
    };
}
scalar_mass!(u32, 0);
scalar_mass!(f32, 0.0, mul_add);
scalar_mass!(f64, 0.0, mul_add);
scalar_mass!(super::wide::Wide, Positive::ZERO);

impl<T: Real, const N: usize> Mass<T> for [T; N] {
    const NONE: Self = [T::ZERO; N];
    #[inline(always)]
    fn plus(mut self, other: Self) -> Self {
        keep_rows_whole();
        for at in 0..N {
            self[at] = self[at] + other[at];
        }
        self
    }
    #[inline(always)]
    fn times(mut self, factor: T) -> Self {
        for entry in &mut self {
            *entry = *entry * factor;
        }
        self
    }
    #[inline(always)]
    fn plus_times<const FUSED: bool>(mut self, x: Self, factor: T) -> Self {
        keep_rows_whole();
        for at in 0..N {
            self[at] = self[at].plus_times::<FUSED>(x[at], factor);
        }
        self
    }
}

impl<T: Real> Mass<T> for Lanes<T> {
    const NONE: Self = Self::ZERO;
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn times(self, factor: T) -> Self {
        self * factor
    }
    #[inline(always)]
    fn plus_times<const FUSED: bool>(self, x: Self, factor: T) -> Self {
        Lanes::plus::<FUSED>(self, x, factor)
    }
}

/// Whether this processor has AVX2 and FMA.
#[inline(always)]
pub(crate) fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Runs an inlined closure with AVX2 and FMA.
///
/// # Safety
/// The processor must have them.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,fma"))]
pub(crate) unsafe fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Gives a closure a place where it may carry `#[inline(always)]`.
#[inline(always)]
pub(crate) fn inlined<F>(closure: F) -> F {
    closure
}

/// Makes a closure one that is called once, which is then inlined with no shim in between.
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(kernel: F) -> F {
    kernel
}

#[inline(always)]
pub(crate) fn portably<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Compiles a loop for the widest instructions this processor has. Inside, the constant `FUSED` says whether a
/// multiply-add is one instruction. What the loop calls must be inlined to benefit.
macro_rules! simd {
    ($($body:tt)*) => {
        if $crate::kernels::lanes::has_avx2() {
            let kernel = $crate::kernels::lanes::once(#[inline(always)] || { #[allow(dead_code)] const FUSED: bool = true; $($body)* });
            // SAFETY: the features were just detected.
            unsafe { $crate::kernels::lanes::with_avx2(kernel) }
        } else {
            $crate::kernels::lanes::portably(#[inline(always)] || { #[allow(dead_code)] const FUSED: bool = cfg!(target_arch = "aarch64"); $($body)* })
        }
    };
}
pub(crate) use simd;

/// Emits nothing, but stops the optimiser from vectorising a loop across states, for which it would shuffle
/// every row apart. The four lanes of a row are a vector already.
#[inline(always)]
pub(crate) fn keep_rows_whole() {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: the assembly is empty.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Hides a loop counter from the optimiser, whose unrolling costs more than it gains on rows of a few entries.
#[inline(always)]
pub(crate) fn opaque(mut counter: usize) -> usize {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: the assembly is empty.
    unsafe {
        std::arch::asm!("/* {0} */", inout(reg) counter, options(pure, nomem, nostack, preserves_flags));
    }
    counter
}

/// Asks for an element to be brought into the cache. It need not exist.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], at: usize) {
    prefetch_address(items.as_ptr().wrapping_add(at).cast());
}

#[inline(always)]
pub(super) fn prefetch_address(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing, and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
