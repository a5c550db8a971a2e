//! Running out of memory: it is noticed while some address space is left, and unwinds to the public call.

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
            pages::release_idle();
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
