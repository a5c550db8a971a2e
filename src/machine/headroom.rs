//! Running out of memory. The library notices this while some address space is still left, and unwinds to the public
//! call.

use std::cell::Cell;

use super::pages;
use crate::error::{Error, Status};

/// Unwinds with an `OutOfMemory` error for `count` elements of `T`.
#[cold]
pub(crate) fn exhausted<T>(count: usize) -> ! {
    let megabytes = count as f64 * size_of::<T>() as f64 / 1e6;
    let message = format!("out of memory: a further {megabytes:.1} MB could not be allocated");
    std::panic::resume_unwind(Box::new(Error::new(Status::OutOfMemory, message)))
}

/// The headroom: address space that is kept free for allocations that cannot fail gracefully, namely small ones and
/// faer's. A larger value refuses more jobs that would just have fitted.
pub(super) const HEADROOM: usize = 16 << 20;

/// A thread allocates this many bytes between two checks of the headroom. Each check costs two system calls.
const UNCHECKED: usize = 512 << 10;

/// Unwinds with an `OutOfMemory` error unless the headroom is still there.
pub(crate) fn check_headroom() {
    if !has_room(0) {
        exhausted::<u8>(HEADROOM);
    }
}

/// Whether the allocator can serve a small job. That takes no system call, which would cost as much as such a job. A job that goes on
/// to allocate much has its headroom checked on the way.
pub(crate) fn has_small_room() -> bool {
    /// It stays below the size from which allocators map a block of its own.
    const BYTES: usize = 48 << 10;
    let mut probe = Vec::<u8>::new();
    let fits = probe.try_reserve_exact(BYTES).is_ok();
    std::hint::black_box(&probe);
    fits
}

/// Whether this many `bytes` could be allocated now and would leave the headroom. Idle pages are unmapped if that is
/// needed.
pub(crate) fn has_room(bytes: usize) -> bool {
    with_idle_pages(|| can_map(bytes.saturating_add(HEADROOM), Access::Writable))
}

/// Whether an `allocation` succeeds, at once or after the idle pages have been unmapped.
pub(super) fn with_idle_pages(mut allocation: impl FnMut() -> bool) -> bool {
    allocation() || {
        pages::release_idle();
        allocation()
    }
}

/// Whether the limit on the address space (`ulimit -v`), if there is one, leaves this many `bytes` and a margin.
/// Optional speed-ups, such as threads, check this before they take address space that cannot be recovered.
pub(crate) fn can_spare(bytes: usize) -> bool {
    /// Address space that is left for the host and for later calls. A larger margin raises the limit below which a call
    /// runs on one thread.
    const MARGIN: usize = 256 << 20;
    !is_limited() || can_map(bytes.saturating_add(MARGIN), Access::None)
}

/// Any mapping counts against a limit on the address space. A writable one also counts against the memory of the
/// system.
enum Access {
    None,
    Writable,
}

#[cfg(mmap)]
fn can_map(bytes: usize, access: Access) -> bool {
    let protection = match access {
        Access::None => libc::PROT_NONE,
        Access::Writable => libc::PROT_READ | libc::PROT_WRITE,
    };
    // SAFETY: a fresh anonymous mapping is made and removed again, and nothing else is touched.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), bytes, protection, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
        probe != libc::MAP_FAILED && libc::munmap(probe, bytes) == 0
    }
}

#[cfg(mmap)]
fn is_limited() -> bool {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the call writes to `limit` only.
    let status = unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    status != 0 || limit.rlim_cur != libc::RLIM_INFINITY
}

#[cfg(not(mmap))]
fn can_map(_bytes: usize, _access: Access) -> bool {
    true
}

#[cfg(not(mmap))]
fn is_limited() -> bool {
    false
}

/// Counts `bytes` that this thread allocates, and checks the headroom whenever they add up to [`UNCHECKED`].
pub(super) fn check_headroom_for(bytes: usize) {
    thread_local!(static TAKEN: Cell<usize> = const { Cell::new(0) });
    TAKEN.set(TAKEN.get() + bytes);
    if TAKEN.get() >= UNCHECKED {
        TAKEN.set(0);
        check_headroom();
    }
}
