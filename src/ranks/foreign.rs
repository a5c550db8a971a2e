//! A transport whose methods are C functions. `bindings/mpi/transport.h` declares the same structures.

use std::ffi::{CStr, c_char, c_void};
use std::io;

use super::transport::{Traffic, Transport};

#[repr(C)]
struct Message {
    data: *mut u8,
    bytes: usize,
    rank: usize,
}

/// Each function that can fail returns NULL on success, and otherwise a string with the cause. An empty string means
/// that another rank interrupted the call.
#[doc(hidden)]
#[repr(C)]
pub struct Foreign {
    context: *mut c_void,
    rank: usize,
    ranks: usize,
    /// 0 if this process may have only one thread.
    sharing: usize,
    begin: unsafe extern "C" fn(*mut c_void) -> *const c_char,
    exchange: unsafe extern "C" fn(*mut c_void, i32, *const Message, usize, usize) -> *const c_char,
    interrupt: unsafe extern "C" fn(*mut c_void),
    release: unsafe extern "C" fn(*mut c_void),
}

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

impl Transport for Foreign {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn sharing(&self) -> usize {
        self.sharing.max(1)
    }

    fn allows_threads(&self) -> bool {
        self.sharing > 0
    }

    fn identity(&self) -> usize {
        self.context.addr()
    }

    fn begin(&self) -> io::Result<()> {
        // SAFETY: the function gets its own context, which has not been released.
        unsafe { outcome((self.begin)(self.context)) }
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
        // SAFETY: the context has not been released, and the messages borrow their bytes for the length of the call.
        unsafe {
            outcome((self.exchange)(self.context, traffic as i32, messages.as_ptr(), receives.len(), sends.len()))
        }
    }

    fn interrupt(&self) {
        // SAFETY: the function gets its own context, which has not been released.
        unsafe { (self.interrupt)(self.context) }
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        // SAFETY: this is the last use of the context.
        unsafe { (self.release)(self.context) }
    }
}
