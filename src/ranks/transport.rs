//! What a distributed chain needs from a message-passing library.

use std::io;

/// What the messages of one exchange are for. All ranks that take part in the exchange pass the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic {
    /// Values of states or transitions.
    States,
    /// One step of a reduction.
    Reduction,
}

/// Messages between the ranks of a distributed chain. The crate `slowmode-mpi` provides it for MPI.
///
/// Its methods are only called on the thread that called the library. It may be dropped on any thread, at any time.
pub trait Transport: Send + Sync {
    /// This rank, counted from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn ranks(&self) -> usize;

    /// The number of ranks that may run on this rank's processors, itself included. They divide those processors among
    /// their threads.
    fn sharing(&self) -> usize {
        1
    }

    /// Whether the library may start threads. It would still send all messages from the calling thread.
    fn allows_threads(&self) -> bool {
        true
    }

    /// A number that two live transports have in common only if they are the same line of communication. A call that takes two chains, such
    /// as an update, needs both on one line. By default every transport is a line of its own.
    fn identity(&self) -> usize {
        std::ptr::from_ref(self).cast::<()>().addr()
    }

    /// Starts a collective call. An [interruption](Self::interrupt) of this call must not reach a rank that is still in
    /// the previous call.
    fn begin(&self) -> io::Result<()>;

    /// Sends each slice of `sends` to its rank, and fills each buffer of `receives` from its rank. No message is empty
    /// or addressed to this rank, and the messages from one rank to another keep their order.
    ///
    /// If another rank interrupts the call, it returns [`io::ErrorKind::Interrupted`], once all ranks have stopped.
    fn exchange(
        &self,
        traffic: Traffic,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
    ) -> io::Result<()>;

    /// Stops every other rank in its present or next exchange, and discards all messages that are on their way. Several
    /// ranks may do so at once. Afterwards, exchanges work again.
    fn interrupt(&self);
}
