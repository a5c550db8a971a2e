//! Chains of the crate `slowmode` on MPI ranks.
//!
//! ```no_run
//! use slowmode::{Chain, Direction, Hierarchy, Kind, Options};
//!
//! # let (comm, offsets, indices, values) = (0, [0], [], []);
//! // `comm` is what MPI_Comm_c2f gives for the communicator.
//! let transport = slowmode_mpi::transport(comm)?;
//! let chain = Chain::from_rows(transport, &offsets, &indices, &values, 0, Direction::Outgoing, Kind::Rates)?;
//! let own_pi = Hierarchy::new(&chain, &Options::new())?.stationary()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![warn(missing_docs)]

use std::ffi::{CStr, c_char, c_int};
use std::io;
use std::mem::MaybeUninit;
use std::sync::Arc;

use slowmode::{Foreign, Transport};

unsafe extern "C" {
    fn slowmode_mpi_private_transport_1(comm: c_int, out: *mut Foreign) -> *const c_char;
}

/// The transport on a communicator, which is given by its Fortran handle. It is collective, and MPI must be running.
pub fn transport(comm: c_int) -> io::Result<Arc<dyn Transport>> {
    let mut foreign = MaybeUninit::uninit();
    // SAFETY: it either fills the transport in, or returns a string.
    unsafe {
        match slowmode_mpi_private_transport_1(comm, foreign.as_mut_ptr()) {
            cause if cause.is_null() => Ok(Arc::new(foreign.assume_init())),
            cause => Err(io::Error::other(CStr::from_ptr(cause).to_string_lossy())),
        }
    }
}
