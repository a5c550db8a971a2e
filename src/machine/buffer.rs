//! The array that holds the solvers' numbers: like a `Vec`, but with fallible allocation, and in huge pages if it is
//! large.

use std::alloc::Layout;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::headroom::{self, HEADROOM, exhausted};
use super::pages;

/// A buffer of at least this many bytes gets pages of its own; a smaller one comes from the global allocator.
const LARGE: usize = 256 << 10;

/// The bytes in a cache line. Every buffer is aligned to one, so that no vector load straddles two lines.
pub(crate) const LINE: usize = 64;

static BYTES_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// The total size of all buffers in the process. A binding uses it to decide when to run its language's garbage
/// collector.
pub(crate) fn bytes_in_use() -> usize {
    BYTES_IN_USE.load(Relaxed)
}

/// Plain numbers: every bit pattern is a valid value, and all-zero bytes represent zero.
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

/// A growable array. All `capacity` elements hold initialised bytes, and are therefore valid values of a [`Plain`]
/// type.
pub(crate) struct Buffer<T: Plain> {
    start: NonNull<T>,
    length: usize,
    capacity: usize,
}

// SAFETY: it owns its elements, which are plain numbers.
unsafe impl<T: Plain> Send for Buffer<T> {}
// SAFETY: as above.
unsafe impl<T: Plain> Sync for Buffer<T> {}

impl<T: Plain> Buffer<T> {
    pub(super) fn new(count: usize, zeroed: bool) -> Self {
        let Ok(layout) = Layout::array::<T>(count).and_then(|layout| layout.align_to(LINE)) else {
            exhausted::<T>(count)
        };
        let start = match layout.size() {
            0 => NonNull::<T>::dangling().as_ptr().cast(),
            bytes @ LARGE.. => pages::take(bytes, HEADROOM).map_or(std::ptr::null_mut(), |(start, used)| {
                // SAFETY: `used` is at most `bytes`. Tests fill a scratch buffer with NaNs, to expose any early read.
                unsafe {
                    match zeroed {
                        true => start.write_bytes(0, used),
                        false if cfg!(debug_assertions) => start.write_bytes(0xff, bytes),
                        false => {}
                    }
                }
                start
            }),
            bytes => {
                headroom::check_headroom_for(bytes);
                take_small(bytes, if cfg!(debug_assertions) && !zeroed { 0xff } else { 0 })
            }
        };
        let Some(start) = NonNull::new(start.cast()) else { exhausted::<T>(count) };
        if layout.size() > 0 {
            BYTES_IN_USE.fetch_add(layout.size(), Relaxed);
        }
        Self { start, length: count, capacity: count }
    }

    pub(crate) fn with_capacity(count: usize) -> Self {
        let mut buffer = Self::new(count, false);
        buffer.length = 0;
        buffer
    }

    pub(crate) fn collect(items: impl ExactSizeIterator<Item = T>) -> Self {
        let mut buffer = Self::new(items.len(), false);
        buffer.iter_mut().zip(items).for_each(|(to, item)| *to = item);
        buffer
    }

    pub(crate) fn filled(count: usize, value: T) -> Self {
        Self::collect(std::iter::repeat_n(value, count))
    }

    #[inline]
    pub(crate) fn push(&mut self, value: T) {
        if self.length == self.capacity {
            self.grow(1);
        }
        // SAFETY: the length is below the capacity.
        unsafe { self.start.add(self.length).write(value) };
        self.length += 1;
    }

    /// Appends `count` elements with arbitrary values, and returns them to be overwritten. If the buffer has to grow,
    /// it makes space for at least `room` further elements.
    pub(crate) fn extend(&mut self, count: usize, room: usize) -> &mut [T] {
        if self.capacity - self.length < count {
            self.grow(count.max(room));
        }
        let start = self.length;
        self.length += count;
        &mut self[start..]
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        let mut larger = Self::new((2 * self.capacity.max(4)).max(self.length + more), false);
        larger.length = self.length;
        larger.copy_from_slice(self);
        *self = larger;
    }

    pub(crate) fn truncate(&mut self, length: usize) {
        self.length = self.length.min(length);
    }

    /// Truncates to `length` and releases the pages beyond it. This is meant for a buffer that will live long.
    pub(crate) fn shrink(&mut self, length: usize) {
        self.truncate(length);
        let [kept, bytes] = [self.length, self.capacity].map(|count| count * size_of::<T>());
        if kept >= LARGE {
            // SAFETY: a buffer this large has pages of its own, and the new capacity keeps all access within the pages
            // that remain.
            self.capacity = unsafe { pages::trim(self.start.as_ptr().cast(), bytes, kept) } / size_of::<T>();
            BYTES_IN_USE.fetch_sub(bytes - self.capacity * size_of::<T>(), Relaxed);
        }
    }
}

/// A small buffer is aligned by hand, because an aligned allocation takes several times as long as a plain one.
fn small_layout(bytes: usize) -> Layout {
    Layout::array::<u8>(bytes + LINE).expect("the buffer is small")
}

/// So many `bytes` with this `value`, or null. The byte before them holds their distance from the start of the allocation.
fn take_small(bytes: usize, value: u8) -> *mut u8 {
    // SAFETY: the layout is not empty, and the offset is between 1 and the spare bytes.
    unsafe {
        let block = std::alloc::alloc(small_layout(bytes));
        if block.is_null() {
            return block;
        }
        let offset = LINE - block.addr() % LINE;
        block.add(offset - 1).write(offset as u8);
        block.add(offset).write_bytes(value, bytes);
        block.add(offset)
    }
}

/// # Safety
/// `start` must have come from `take_small(bytes)`, and nothing may use that memory again.
unsafe fn give_back_small(start: *mut u8, bytes: usize) {
    // SAFETY: passed on to the caller.
    unsafe { std::alloc::dealloc(start.sub(start.sub(1).read().into()), small_layout(bytes)) }
}

impl<T: Plain> Drop for Buffer<T> {
    fn drop(&mut self) {
        let (start, bytes) = (self.start.as_ptr().cast(), self.capacity * size_of::<T>());
        if bytes == 0 {
            return;
        }
        BYTES_IN_USE.fetch_sub(bytes, Relaxed);
        // SAFETY: `new` got this many bytes from the same source.
        unsafe {
            match bytes {
                LARGE.. => pages::give_back(start, bytes),
                _ => give_back_small(start, bytes),
            }
        }
    }
}

impl<T: Plain> Deref for Buffer<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the elements are ours and initialised.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T: Plain> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the elements are ours and initialised.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

impl<'a, T: Plain> IntoIterator for &'a Buffer<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T: Plain> IntoIterator for &'a mut Buffer<T> {
    type Item = &'a mut T;
    type IntoIter = std::slice::IterMut<'a, T>;
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T: Plain> Default for Buffer<T> {
    fn default() -> Self {
        Self::new(0, true)
    }
}

impl<T: Plain + PartialEq> PartialEq for Buffer<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Plain + fmt::Debug> fmt::Debug for Buffer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numbers::random;

    #[test]
    fn recycled_pages_are_zeroed_and_never_shared() {
        let mut live: Vec<(u32, Buffer<u32>)> = Vec::new();
        for call in 0..12 {
            pages::PagePool::default().serve(|| {
                for mark in 1 + 40 * call..=40 * (call + 1) {
                    let draw = |seed| random::uniform(seed, mark as usize);
                    if draw(0) < 0.45 && !live.is_empty() {
                        let (mark, buffer) = live.swap_remove((draw(1) * live.len() as f64) as usize);
                        assert!(buffer.iter().all(|&x| x == mark));
                    } else {
                        let mut buffer = Buffer::<u32>::new((draw(1).powi(3) * 6e6) as usize, true);
                        assert!(buffer.iter().all(|&x| x == 0));
                        buffer.fill(mark);
                        if draw(2) < 0.5 {
                            buffer.shrink((draw(3) * buffer.len() as f64) as usize);
                            buffer.push(mark);
                        }
                        live.push((mark, buffer));
                    }
                }
            });
        }
        assert!(live.iter().all(|(mark, buffer)| buffer.iter().all(|x| x == mark)));
    }
}
