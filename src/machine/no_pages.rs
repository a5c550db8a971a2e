//! Without Linux's huge pages, large buffers come from the allocator like small ones.

use std::alloc::Layout;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::LINE;

/// Buffers start at different offsets within this many bytes. Otherwise a loop over several of them would find them
/// competing for the same cache sets.
const STAGGER: usize = 4096;

/// The difference between the offsets of consecutive buffers. An odd number of cache lines reaches every offset in turn.
const STAGGER_STEP: usize = 5 * LINE;

#[derive(Clone, Default)]
pub(crate) struct PagePool(());

impl PagePool {
    pub(crate) fn serve<T>(&self, work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// The block that holds a buffer, and its own address just before that. Only with a small alignment does the allocator hand out
/// fresh pages without writing zeros to them.
fn block(bytes: usize) -> Option<Layout> {
    Layout::from_size_align(bytes.checked_add(STAGGER + LINE)?, align_of::<*mut u8>()).ok()
}

/// Allocates `bytes`. Returns their address, and the number of leading bytes that may be non-zero.
pub(super) fn take(bytes: usize, _headroom: usize) -> Option<(*mut u8, usize)> {
    static TAKEN: AtomicUsize = AtomicUsize::new(0);
    // SAFETY: a block is not empty.
    let first = Some(unsafe { std::alloc::alloc_zeroed(block(bytes)?) }).filter(|first| !first.is_null())?;
    let offset = LINE - first.addr() % LINE + TAKEN.fetch_add(STAGGER_STEP, Relaxed) % STAGGER;
    // SAFETY: the offset is a multiple of the size of an address, at least that size, and leaves `bytes` of the block.
    unsafe {
        first.add(offset).cast::<*mut u8>().sub(1).write(first);
        Some((first.add(offset), 0))
    }
}

/// # Safety
/// `start` must have come from `take(bytes)`, and nothing may use that memory again.
pub(super) unsafe fn give_back(start: *mut u8, bytes: usize) {
    if let Some(layout) = block(bytes) {
        // SAFETY: `take` has stored the address of the block there. The rest is passed on to the caller.
        unsafe { std::alloc::dealloc(start.cast::<*mut u8>().sub(1).read(), layout) };
    }
}

/// The allocator cannot take back part of a block, so the block keeps all its `bytes`.
pub(super) unsafe fn trim(_start: *mut u8, bytes: usize, _kept: usize) -> usize {
    bytes
}

/// No pages are kept here.
pub(super) fn release_idle() {}

pub(super) fn release_kept() -> usize {
    0
}
