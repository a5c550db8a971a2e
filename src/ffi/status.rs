//! Statuses, messages and the version; and the guard that every export runs in.

use std::cell::Cell;
use std::ffi::c_char;
use std::thread::LocalKey;

use super::arguments::{given, put};
use super::constants::*;
use crate::error::{Result, fail};
use crate::machine::guarded;
use crate::ranks::Ranks;

/// Longer messages are cut. A fixed buffer needs no allocation when memory has run out, and no destructor.
const MESSAGE_BYTES: usize = 2048;

thread_local! {
    static MESSAGE: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
    static ATTEMPTS: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
    pub(super) static NOTES: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
}

/// Runs the body of an export. Returns its status, and keeps the message of a failure.
pub(super) fn call(body: impl FnOnce() -> Result<()>) -> i32 {
    let Err(error) = guarded(body) else { return SLOWMODE_OK };
    MESSAGE.set(terminated(error.message()));
    error.status() as i32
}

/// The same for an export that is collective on the `ranks` of its handle, so that a bad argument on one fails on all.
pub(super) fn call_on(ranks: Option<&Ranks>, body: impl FnOnce() -> Result<()>) -> i32 {
    call(|| ranks.unwrap_or(&Ranks::ALONE).together(body))
}

/// Writes `lines` to one of this thread's buffers, and returns its address.
pub(super) fn lend(buffer: &'static LocalKey<Cell<[u8; MESSAGE_BYTES]>>, lines: &[String]) -> *const c_char {
    buffer.set(terminated(&lines.join("\n")));
    buffer.with(|text| text.as_ptr().cast_const().cast())
}

fn terminated(text: &str) -> [u8; MESSAGE_BYTES] {
    let mut message = [0; MESSAGE_BYTES];
    let mut end = 0;
    for letter in text.chars().map(|letter| if letter == '\0' { '?' } else { letter }) {
        if end + letter.len_utf8() >= MESSAGE_BYTES {
            break;
        }
        end += letter.encode_utf8(&mut message[end..]).len();
    }
    message
}

/// Runs an export that makes a handle. `*out` is NULL unless `make` succeeds.
pub(super) fn create<T>(out: Option<&mut *mut T>, make: impl FnOnce() -> Result<T>) -> i32 {
    create_together(None, out, make)
}

/// Likewise, as one collective call on the `ranks`.
pub(super) fn create_together<T>(
    ranks: Option<&Ranks>,
    out: Option<&mut *mut T>,
    make: impl FnOnce() -> Result<T>,
) -> i32 {
    create_on(ranks, out, make, |_| Ok(()))
}

/// Likewise, but `judge` decides the status, and the handle is handed out whatever that status is.
pub(super) fn create_on<T>(
    ranks: Option<&Ranks>,
    out: Option<&mut *mut T>,
    make: impl FnOnce() -> Result<T>,
    judge: impl FnOnce(&T) -> Result<()>,
) -> i32 {
    call(|| {
        let out = out.map(|out| {
            *out = std::ptr::null_mut();
            out
        });
        let (out, made) = ranks.unwrap_or(&Ranks::ALONE).together(|| Ok((given(out, "out")?, make()?)))?;
        let verdict = judge(&made);
        *out = Box::into_raw(Box::new(made));
        verdict
    })
}

/// This thread's last failure, in plain words (UTF-8). Never NULL; empty before the first failure.
/// The text is overwritten by this thread's next failure, and is gone when the thread ends.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_last_error() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

/// The methods that this thread's latest solve tried. That solve may be a setup, a solve for modes, or a question of
/// kinetics or absorption.
///
/// The text has one line for each method, with why it ended and what it cost. It is for people to read, and its wording
/// may change. It is overwritten when this thread calls this function again, and is freed when the thread ends.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_last_attempts(text: Option<&mut *const c_char>) -> i32 {
    call(|| {
        let lines: Vec<_> = crate::last_attempts().iter().map(ToString::to_string).collect();
        *given(text, "text")? = lend(&ATTEMPTS, &lines);
        Ok(())
    })
}

/// The name of a status, such as "SLOWMODE_REDUCIBLE", as a static string.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_status_name(status: i32, name: Option<&mut *const c_char>) -> i32 {
    call(|| {
        let name = given(name, "name")?;
        // A caller that prints the name without a look at the status still gets a string.
        *name = c"unknown status".as_ptr();
        let known = match status {
            SLOWMODE_OK => c"SLOWMODE_OK",
            SLOWMODE_NOT_CONVERGED => c"SLOWMODE_NOT_CONVERGED",
            SLOWMODE_INVALID_ARGUMENT => c"SLOWMODE_INVALID_ARGUMENT",
            SLOWMODE_INVALID_MATRIX => c"SLOWMODE_INVALID_MATRIX",
            SLOWMODE_REDUCIBLE => c"SLOWMODE_REDUCIBLE",
            SLOWMODE_OUT_OF_MEMORY => c"SLOWMODE_OUT_OF_MEMORY",
            SLOWMODE_CANCELLED => c"SLOWMODE_CANCELLED",
            SLOWMODE_IO => c"SLOWMODE_IO",
            SLOWMODE_UNSUPPORTED => c"SLOWMODE_UNSUPPORTED",
            SLOWMODE_INTERNAL => c"SLOWMODE_INTERNAL",
            _ => fail!(InvalidArgument, "there is no status {status}"),
        };
        *name = known.as_ptr();
        Ok(())
    })
}

/// The version of the library. Each output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_version(major: Option<&mut i32>, minor: Option<&mut i32>, patch: Option<&mut i32>) -> i32 {
    put(major, SLOWMODE_VERSION_MAJOR);
    put(minor, SLOWMODE_VERSION_MINOR);
    put(patch, SLOWMODE_VERSION_PATCH);
    SLOWMODE_OK
}
