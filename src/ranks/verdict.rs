//! Collective calls: whatever happens on one rank, all of them return, with the same status and message.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::Ordering::Relaxed;

use super::group::Ranks;
use crate::error::{Error, Result, Status, fail};
use crate::machine::guarded;

impl Ranks {
    /// Runs one collective call on all ranks of a chain. Within another such call it only runs the `job`.
    ///
    /// A rank that fails interrupts the others wherever they are. Nothing may catch such a failure and go on.
    pub(crate) fn together<T>(&self, job: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(world) = self.0.as_ref().map(|group| &group.world).filter(|world| !world.is_busy.load(Relaxed)) else {
            return job();
        };
        if let Err(error) = world.transport.begin() {
            fail!(InvalidArgument, "the ranks of this chain cannot be reached: {error}");
        }
        world.is_busy.store(true, Relaxed);
        world.is_interrupted.store(false, Relaxed);
        let result = guarded(job);
        let verdict = self.verdict(result.as_ref().err());
        world.is_busy.store(false, Relaxed);
        verdict.and(result)
    }

    /// Agrees on the outcome of a call: the error of the first rank that has one of its `own`. A rank whose answer is
    /// merely unconverged has finished its work, so it does not interrupt the others.
    fn verdict(&self, own: Option<&Error>) -> Result<()> {
        let Some(world) = self.0.as_ref().map(|group| &group.world) else { return Ok(()) };
        let is_interrupted = || world.is_interrupted.load(Relaxed);
        let mut failure = own.filter(|error| error.status() != Status::NotConverged).cloned();
        if failure.is_none() {
            // No rank gets past this before all have done their work, so no interruption can come later.
            match guarded(|| Ok(self.any(own.is_some()))) {
                Ok(false) => return Ok(()),
                Ok(true) => return self.first_error(own),
                Err(error) => failure = Some(error),
            }
        }
        if !is_interrupted() {
            world.transport.interrupt();
        }
        self.first_error(failure.as_ref().filter(|_| !is_interrupted())).and(failure.map_or(Ok(()), Err))
    }

    pub(super) fn first_error(&self, own: Option<&Error>) -> Result<()> {
        guarded(|| {
            let status = self.first(own.map(|error| error.status() as i32).as_slice());
            let message = self.first_text(own.map(Error::message)).unwrap_or_default();
            status.first().map_or(Ok(()), |&status| Err(Error::new(Status::of(status), message)))
        })
    }

    /// Refuses a `job` that has no distributed implementation, if the chain lies on several ranks.
    pub(crate) fn require_alone(&self, job: &str) -> Result<()> {
        if !self.is_alone() {
            fail!(
                Unsupported,
                "{job} is not distributed, and this chain lies on {} ranks; raise gather_memory, so that one rank may gather it",
                self.members().len()
            );
        }
        Ok(())
    }

    /// Refuses a call unless all ranks make it with the same `arguments`. This check comes first in each call, because
    /// ranks that took different branches would deadlock.
    pub(crate) fn agree(&self, call: &str, arguments: impl Hash) -> Result<()> {
        if self.is_alone() {
            return Ok(());
        }
        let mut hasher = DefaultHasher::new();
        (call, arguments).hash(&mut hasher);
        let [least, largest] = self.reduce([hasher.finish(); 2], |a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        if least != largest {
            fail!(
                InvalidArgument,
                "rank {} asks for {call}, but not all ranks make this call with the same arguments and options; only their arrays, threads and callbacks may differ",
                self.rank()
            );
        }
        Ok(())
    }
}
