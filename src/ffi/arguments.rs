//! Checks on what C passes in, and the only places where its pointers become slices.

use std::ffi::{CStr, c_char};

use crate::chain::{Chain, MAX_ENTRIES};
use crate::error::{Result, fail};
use crate::machine::memory;

/// A pointer that must not be NULL.
pub(super) fn given<T>(pointer: Option<T>, name: &str) -> Result<T> {
    match pointer {
        Some(pointer) => Ok(pointer),
        None => fail!(InvalidArgument, "the argument {name} is NULL"),
    }
}

/// Writes an output that the caller may leave out.
pub(super) fn put<T>(output: Option<&mut T>, value: T) {
    if let Some(output) = output {
        *output = value;
    }
}

/// A size or an index, which must not be negative.
pub(super) fn natural(value: impl Into<i64>, name: &str) -> Result<usize> {
    let value = value.into();
    if value < 0 {
        fail!(InvalidArgument, "{name} is {value}; it must not be negative");
    }
    Ok(usize::try_from(value).unwrap_or(usize::MAX))
}

/// A size within one of the library's limits, checked before any array of that size is touched.
pub(super) fn limited(value: i64, most: usize, name: &str) -> Result<usize> {
    let size = natural(value, name)?;
    if size > most {
        fail!(Unsupported, "{name} is {value}, beyond the limit of {most}");
    }
    Ok(size)
}

/// The number of elements spanned by `count` vectors of this `length`, whose starts lie `stride` apart.
pub(super) fn strided(length: usize, count: usize, stride: usize) -> Result<usize> {
    if stride < length {
        fail!(InvalidArgument, "the leading dimension is {stride}, less than the {length} states");
    }
    Ok(count.checked_sub(1).map_or(0, |gaps| gaps.saturating_mul(stride).saturating_add(length)))
}

fn check_array<T>(start: *const T, count: usize, name: &str) -> Result<()> {
    given((!start.is_null()).then_some(()), name)?;
    if !start.is_aligned() {
        fail!(InvalidArgument, "the array {name} is not aligned to {} bytes", align_of::<T>());
    }
    if count > isize::MAX as usize / size_of::<T>() {
        fail!(InvalidArgument, "the array {name} would be larger than any memory; check its sizes");
    }
    Ok(())
}

/// An input array, which may be NULL if it is empty.
///
/// # Safety
/// Unless it is NULL, `start` must point to `count` elements that do not change during `'a`.
pub(super) unsafe fn input<'a, T>(start: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check_array(start, count, name)?;
    // SAFETY: the pointer is aligned and not NULL, and the caller vouches for the elements.
    Ok(unsafe { std::slice::from_raw_parts(start, count) })
}

/// An input array with one element for each state, where `states` is their number.
///
/// # Safety
/// Unless it is NULL, `start` must point to `length` elements that do not change during `'a`.
pub(super) unsafe fn by_state<'a, T>(start: *const T, length: i64, states: usize, name: &str) -> Result<&'a [T]> {
    if natural(length, "the length")? < states {
        fail!(InvalidArgument, "the array {name} has length {length}, but the chain has {states} states");
    }
    // SAFETY: the array has at least `states` elements.
    unsafe { input(start, states, name) }
}

/// A set of states, given by flags that are nonzero for its members.
///
/// # Safety
/// As for [`by_state`].
pub(super) unsafe fn set(flags: *const i8, length: i64, states: usize, name: &str) -> Result<Vec<bool>> {
    // SAFETY: the caller's promise is passed on.
    Ok(memory::collect(unsafe { by_state(flags, length, states, name) }?.iter().map(|&flag| flag != 0)))
}

/// A list of times.
///
/// # Safety
/// As for [`input`], with `count` elements.
pub(super) unsafe fn times_of<'a>(times: *const f64, count: i64) -> Result<&'a [f64]> {
    // SAFETY: the caller's promise is passed on.
    unsafe { input(times, limited(count, MAX_ENTRIES, "the number of times")?, "times") }
}

/// So many vectors, one after the other. The `length` is their stride, so it must be the number of `states`.
///
/// # Safety
/// As for [`input`], with `count` times `length` elements.
pub(super) unsafe fn vectors<'a>(
    start: *const f64,
    count: i64,
    length: i64,
    states: usize,
    name: &str,
) -> Result<&'a [f64]> {
    require_states(length, states)?;
    // SAFETY: the caller's promise is passed on.
    unsafe {
        input(
            start,
            limited(count, MAX_ENTRIES, &format!("the number of vectors in {name}"))?.saturating_mul(states),
            name,
        )
    }
}

pub(super) fn require_states(length: i64, states: usize) -> Result<()> {
    if length != states as i64 {
        fail!(InvalidArgument, "the length is {length}, but the chain has {states} states");
    }
    Ok(())
}

/// The set of each state of a `chain`, from numbers that are -1 for none; and the number of `sets`.
///
/// # Safety
/// As for [`by_state`].
pub(super) unsafe fn sets_of(
    set_of: *const i32,
    sets: i64,
    length: i64,
    chain: &Chain,
) -> Result<(Vec<Option<u32>>, usize)> {
    let sets = natural(sets, "the number of sets")?;
    // SAFETY: the caller's promise is passed on.
    let set_of = unsafe { by_state(set_of, length, chain.states(), "set_of") }?;
    if let Some(i) = set_of.iter().position(|&set| set < -1) {
        fail!(InvalidArgument, "state {} is in set {}; sets count from 0, and -1 is none", i + chain.base, set_of[i]);
    }
    Ok((memory::collect(set_of.iter().map(|&set| u32::try_from(set).ok())), sets))
}

/// An output array and the length that the caller stated for it.
pub(super) struct Output<'a, T> {
    start: *mut T,
    length: i64,
    name: &'a str,
}

impl<'a, T> Output<'a, T> {
    /// # Safety
    /// Unless it is NULL, `start` must point to room for `length` elements that nothing else uses during `'a`.
    pub(super) unsafe fn new(start: *mut T, length: i64, name: &'a str) -> Self {
        Self { start, length, name }
    }

    /// `None` if the caller left it out.
    pub(super) fn optional(self) -> Option<Self> {
        (!self.start.is_null()).then_some(self)
    }

    /// Its first `count` elements.
    pub(super) fn take(self, count: usize) -> Result<&'a mut [T]> {
        let Self { start, length, name } = self;
        if natural(length, "the length")? < count {
            fail!(InvalidArgument, "the buffer {name} has length {length}, but needs room for {count}");
        }
        if count == 0 {
            return Ok(&mut []);
        }
        check_array(start, count, name)?;
        // SAFETY: the pointer is aligned and not NULL, and `new` was promised at least this room.
        Ok(unsafe { std::slice::from_raw_parts_mut(start, count) })
    }

    /// Likewise, for a buffer that may be NULL.
    pub(super) fn take_if_given(self, count: usize) -> Result<Option<&'a mut [T]>> {
        self.optional().map(|buffer| buffer.take(count)).transpose()
    }

    pub(super) fn fill(self, values: impl ExactSizeIterator<Item = T>) -> Result<()> {
        self.take(values.len())?.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
        Ok(())
    }

    /// Like [`fill`](Self::fill), for a buffer that may be NULL.
    pub(super) fn fill_if_given(self, values: impl ExactSizeIterator<Item = T>) -> Result<()> {
        self.optional().map_or(Ok(()), |buffer| buffer.fill(values))
    }
}

/// The bytes of a string.
///
/// # Safety
/// Unless it is NULL, `start` must point to a terminated string that does not change during `'a`.
pub(super) unsafe fn bytes<'a>(start: *const c_char, name: &str) -> Result<&'a [u8]> {
    check_array(start, 1, name)?;
    // SAFETY: the pointer is not NULL, and the caller vouches for the string.
    Ok(unsafe { CStr::from_ptr(start) }.to_bytes())
}

/// A string in UTF-8.
///
/// # Safety
/// As for [`bytes`].
pub(super) unsafe fn text<'a>(start: *const c_char, name: &str) -> Result<&'a str> {
    // SAFETY: the caller's promise is passed on.
    match str::from_utf8(unsafe { bytes(start, name) }?) {
        Ok(text) => Ok(text),
        Err(_) => fail!(InvalidArgument, "the argument {name} is not UTF-8"),
    }
}
