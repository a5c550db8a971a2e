//! The private entry of the library for MPI, which hands over its transport. `bindings/mpi/transport.h` declares the same.

use std::ffi::{CStr, c_char, c_void};
use std::io;
use std::sync::Arc;

use super::arguments::{given, input, limited, natural, text};
use super::chain::{compressed, ranks, slowmode_chain};
use super::constants;
use super::status::{call, call_on};
use crate::chain::{Chain, MAX_STATES, Rows};
use crate::error::fail;
use crate::ranks::{Traffic, Transport};

#[repr(C)]
struct Message {
    data: *mut u8,
    bytes: usize,
    rank: usize,
}

/// Each function that can fail returns NULL, or the cause; an empty one stands for an interruption.
#[derive(Clone, Copy)]
#[repr(C)]
struct Functions {
    context: *mut c_void,
    rank: usize,
    ranks: usize,
    sharing: usize,
    begin: unsafe extern "C" fn(*mut c_void) -> *const c_char,
    exchange: unsafe extern "C" fn(*mut c_void, i32, *const Message, usize, usize) -> *const c_char,
    interrupt: unsafe extern "C" fn(*mut c_void),
    release: unsafe extern "C" fn(*mut c_void),
}

struct Foreign(Functions);

// SAFETY: the context is used by one call at a time, and may be released on any thread.
unsafe impl Send for Foreign {}
// SAFETY: as above.
unsafe impl Sync for Foreign {}

/// # Safety
/// `cause` must be NULL or a string.
unsafe fn outcome(cause: *const c_char) -> io::Result<()> {
    // SAFETY: the caller's promise.
    match (!cause.is_null()).then(|| unsafe { CStr::from_ptr(cause) }) {
        None => Ok(()),
        Some(cause) if cause.is_empty() => Err(io::ErrorKind::Interrupted.into()),
        Some(cause) => Err(io::Error::other(cause.to_string_lossy())),
    }
}

// SAFETY, for each block: the functions get their own context, which has not been released.
impl Transport for Foreign {
    fn rank(&self) -> usize {
        self.0.rank
    }

    fn ranks(&self) -> usize {
        self.0.ranks
    }

    fn sharing(&self) -> usize {
        self.0.sharing
    }

    fn begin(&self) -> io::Result<()> {
        unsafe { outcome((self.0.begin)(self.0.context)) }
    }

    fn exchange(
        &self,
        traffic: Traffic,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
    ) -> io::Result<()> {
        let sent =
            sends.iter().map(|&(rank, bytes)| Message { data: bytes.as_ptr().cast_mut(), bytes: bytes.len(), rank });
        let received =
            receives.iter_mut().map(|(rank, room)| Message { data: room.as_mut_ptr(), bytes: room.len(), rank: *rank });
        let messages: Vec<_> = received.chain(sent).collect();
        unsafe {
            outcome((self.0.exchange)(self.0.context, traffic as i32, messages.as_ptr(), receives.len(), sends.len()))
        }
    }

    fn interrupt(&self) {
        unsafe { (self.0.interrupt)(self.0.context) }
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        // SAFETY: this is the last use of the context.
        unsafe { (self.0.release)(self.0.context) }
    }
}

/// `slowmode_mpi_chain_from_rows` on the transport of these `functions`, whose context it takes over. Without them it fails for the
/// `cause`.
///
/// cbindgen:ignore
#[unsafe(no_mangle)]
unsafe extern "C" fn slowmode_private_chain_from_rows_1(
    functions: Option<&Functions>,
    cause: *const c_char,
    states: i64,
    offsets: *const i64,
    indices: *const i64,
    values: *const f64,
    base: i32,
    direction: i32,
    kind: i32,
    mut out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    call(|| {
        out.iter_mut().for_each(|out| **out = std::ptr::null_mut());
        let Some(&functions) = functions else {
            // SAFETY: the cause is a string.
            fail!(InvalidArgument, "{}", unsafe { CStr::from_ptr(cause) }.to_string_lossy());
        };
        let chain = Chain::from_checked_rows(Arc::new(Foreign(functions)), || {
            given(out.as_ref(), "out")?;
            let (states, base) =
                (limited(states, MAX_STATES, "the number of local states")?, natural(base, "the base")?);
            let (direction, kind) = (constants::direction(direction)?, constants::kind(kind)?);
            // SAFETY: the header states the lengths. A rank without states needs no arrays.
            let offsets = unsafe { input(offsets, if states > 0 { states + 1 } else { 0 }, "offsets") }?;
            // SAFETY: as above.
            let (indices, values) = unsafe { compressed(offsets, indices, values) }?;
            Ok(Rows { offsets, indices, values, base, direction, kind })
        })?;
        *given(out, "out")? = Box::into_raw(Box::new(slowmode_chain(chain)));
        Ok(())
    })
}

/// Takes the place of a collective call on the `chain`, whose arguments a binding has refused on this rank for the `cause`.
///
/// cbindgen:ignore
#[unsafe(no_mangle)]
unsafe extern "C" fn slowmode_private_refuse_1(chain: Option<&slowmode_chain>, cause: *const c_char) -> i32 {
    // SAFETY: the cause is a string.
    call_on(ranks(chain), || fail!(InvalidArgument, "{}", unsafe { text(cause, "cause") }?))
}
