//! Allocation that can fail without ending the process.
//!
//! Everything that grows with the chain comes from here: a [`Buffer`] for the solvers, a `Vec` for the rest.
//! A failure unwinds, without running the panic hook, to [`crate::error::guarded`], which returns it as `OutOfMemory`.

use std::cell::Cell;

pub(crate) use super::buffer::Buffer;
pub(crate) use super::pages::Pool;
use crate::error::{Error, Status};

/// Numbers, for which any bytes are a value, and bytes of zero are zero.
///
/// # Safety
/// Every bit pattern must be valid for the type, and it must have no padding.
pub(crate) unsafe trait Plain: Copy + Send + Sync + 'static {}

macro_rules! plain {
    // SAFETY: they are numbers.
    ($($number:ty)*) => { $(unsafe impl Plain for $number {})* };
}
plain!(u8 u32 i32 u64 i64 usize f32 f64);
// SAFETY: an array adds nothing to its elements.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// Unwinds with an `OutOfMemory` error for `count` elements of `T`.
#[cold]
pub(crate) fn exhausted<T>(count: usize) -> ! {
    let megabytes = count as f64 * size_of::<T>() as f64 / 1e6;
    let message = format!("out of memory: a further {megabytes:.1} MB could not be allocated");
    std::panic::resume_unwind(Box::new(Error::new(Status::OutOfMemory, message)))
}

/// Address space that is kept free for the allocations that cannot fail gracefully: small ones, and faer's.
/// More of it refuses jobs that would just have fitted.
pub(super) const HEADROOM: usize = 16 << 20;

/// A thread takes this many bytes from the headroom before it looks whether that is still there, which costs two system calls.
const UNCHECKED: usize = 512 << 10;

/// Unwinds with an `OutOfMemory` error unless the headroom is still there.
pub(crate) fn check_headroom() {
    #[cfg(unix)]
    // SAFETY: a fresh anonymous mapping is made and removed again, and nothing else is touched.
    unsafe {
        let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        let map = || libc::mmap(std::ptr::null_mut(), HEADROOM, access, flags, -1, 0);
        let mut probe = map();
        if probe == libc::MAP_FAILED {
            super::pages::release_idle();
            probe = map();
        }
        if probe == libc::MAP_FAILED {
            exhausted::<u8>(HEADROOM);
        }
        libc::munmap(probe, HEADROOM);
    }
}

/// Whether a limit on the address space leaves this many `bytes`.
pub(super) fn has_address_space(bytes: usize) -> bool {
    #[cfg(unix)]
    // SAFETY: a fresh mapping that cannot be used is made and removed again.
    unsafe {
        let probe =
            libc::mmap(std::ptr::null_mut(), bytes, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
        probe != libc::MAP_FAILED && libc::munmap(probe, bytes) == 0
    }
    #[cfg(not(unix))]
    true
}

pub(super) fn check_headroom_for(bytes: usize) {
    thread_local!(static TAKEN: Cell<usize> = const { Cell::new(0) });
    TAKEN.set(TAKEN.get() + bytes);
    if TAKEN.get() >= UNCHECKED {
        TAKEN.set(0);
        check_headroom();
    }
}

fn check_headroom_after<T>(buffer: &Vec<T>) {
    check_headroom_for(buffer.capacity() * size_of::<T>());
}

pub(crate) fn zeros<T: Plain>(count: usize) -> Buffer<T> {
    Buffer::new(count, true)
}

/// `count` arbitrary values, to be overwritten.
pub(crate) fn scratch<T: Plain>(count: usize) -> Buffer<T> {
    Buffer::new(count, false)
}

/// An empty vector with room for `count` elements.
pub(crate) fn with_capacity<T>(count: usize) -> Vec<T> {
    let mut buffer = Vec::new();
    if buffer.try_reserve_exact(count).is_err() {
        exhausted::<T>(count);
    }
    check_headroom_after(&buffer);
    buffer
}

/// Makes room for `more` elements, doubling the capacity where it must grow.
#[inline]
pub(crate) fn reserve<T>(buffer: &mut Vec<T>, more: usize) {
    if buffer.capacity() - buffer.len() < more {
        if buffer.try_reserve(more).is_err() {
            exhausted::<T>(buffer.len().saturating_add(more));
        }
        check_headroom_after(buffer);
    }
}

#[inline]
pub(crate) fn push<T>(buffer: &mut Vec<T>, value: T) {
    reserve(buffer, 1);
    buffer.push(value);
}

pub(crate) fn filled<T: Clone>(count: usize, value: T) -> Vec<T> {
    let mut buffer = with_capacity(count);
    buffer.resize(count, value);
    buffer
}

pub(crate) fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut buffer = with_capacity(items.len());
    buffer.extend(items);
    buffer
}

pub(crate) fn copied<T: Copy>(items: &[T]) -> Vec<T> {
    collect(items.iter().copied())
}
