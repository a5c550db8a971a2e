//! The choice of vector instructions at run time, and hints for the optimiser and the cache.

/// Whether this processor has AVX2 and FMA.
#[inline(always)]
pub(crate) fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Whether it has AVX-512, which the products of panels and those of faer use.
#[inline(always)]
pub(crate) fn has_avx512() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx512f");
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

/// Runs an inlined closure with AVX-512, or with AVX2 if the compiler is too old for that.
///
/// # Safety
/// The processor must have AVX-512.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,fma"))]
#[cfg_attr(avx512, target_feature(enable = "avx512f"))]
pub(crate) unsafe fn with_avx512<R>(kernel: impl FnOnce() -> R) -> R {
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
        if $crate::machine::simd::has_avx2() {
            let kernel = $crate::machine::simd::once(#[inline(always)] || { #[allow(dead_code)] const FUSED: bool = true; $($body)* });
            // SAFETY: the features were just detected.
            unsafe { $crate::machine::simd::with_avx2(kernel) }
        } else {
            $crate::machine::simd::portably(#[inline(always)] || { #[allow(dead_code)] const FUSED: bool = cfg!(target_arch = "aarch64"); $($body)* })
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
pub(crate) fn prefetch_address(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing, and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
