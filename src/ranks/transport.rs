//! What a distributed chain needs of a library that passes messages.

use std::io;

/// What the messages of one exchange are for. All ranks that take part in it say the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic {
    /// Values of states or jumps.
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

    /// The ranks that may run on the processors of this one, itself included. They share those out for their threads.
    fn sharing(&self) -> usize {
        1
    }

    /// Starts a collective call. An [interruption](Self::interrupt) of it must not reach a rank that is still in the one before.
    fn begin(&self) -> io::Result<()>;

    /// Sends some bytes to each of some other ranks, and fills a buffer from each of some. No message is empty, and those
    /// from one rank to another keep their order.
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
