//! The set of all ranks of a chain, which hands their messages to the transport.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::transport::{Traffic, Transport};
use crate::error::{Error, Status};
use crate::machine::{Plain, guarded, on_calling_thread};

pub(super) struct World {
    pub(super) transport: Arc<dyn Transport>,
    pub(super) rank: usize,
    /// Whether a collective call is running.
    pub(super) is_busy: AtomicBool,
    /// Whether another rank has interrupted that call.
    pub(super) is_interrupted: AtomicBool,
}

impl World {
    /// All chains on one line of communication share their world, so that one collective call can work on several of them.
    pub(super) fn of(transport: Arc<dyn Transport>) -> Arc<Self> {
        static WORLDS: Mutex<Vec<Weak<World>>> = Mutex::new(Vec::new());
        let mut worlds = WORLDS.lock().unwrap_or_else(PoisonError::into_inner);
        worlds.retain(|world| world.strong_count() > 0);
        let known =
            worlds.iter().filter_map(Weak::upgrade).find(|world| world.transport.identity() == transport.identity());
        known.unwrap_or_else(|| {
            let world = Arc::new(Self {
                rank: transport.rank(),
                transport,
                is_busy: false.into(),
                is_interrupted: false.into(),
            });
            worlds.push(Arc::downgrade(&world));
            world
        })
    }

    /// Sends and receives arrays of numbers; a rank may also send to itself. A failure unwinds to the collective call,
    /// as a failed allocation does.
    pub(super) fn exchange<'a, T: Plain>(
        &self,
        traffic: Traffic,
        sends: impl Iterator<Item = (usize, &'a [T])>,
        receives: impl Iterator<Item = (usize, &'a mut [T])>,
    ) {
        // SAFETY: plain numbers have no padding.
        let bytes = |items: &[T]| unsafe { std::slice::from_raw_parts(items.as_ptr().cast(), size_of_val(items)) };
        let room =
            // SAFETY: any bytes are a value of a plain number.
            |items: &mut [T]| unsafe { std::slice::from_raw_parts_mut(items.as_mut_ptr().cast(), size_of_val(items)) };
        self.exchange_bytes(
            traffic,
            sends.map(|(rank, items)| (rank, bytes(items))).collect(),
            receives.map(|(rank, items)| (rank, room(items))).collect(),
        );
    }

    fn exchange_bytes(&self, traffic: Traffic, mut sends: Vec<(usize, &[u8])>, mut receives: Vec<(usize, &mut [u8])>) {
        assert!(self.is_busy.load(Relaxed), "ranks exchange only within a collective call");
        if let Some((_, own)) = sends.iter().find(|(rank, _)| *rank == self.rank) {
            receives.iter_mut().filter(|(rank, _)| *rank == self.rank).for_each(|(_, room)| room.copy_from_slice(own));
        }
        sends.retain(|(rank, bytes)| *rank != self.rank && !bytes.is_empty());
        receives.retain(|(rank, room)| *rank != self.rank && !room.is_empty());
        if sends.is_empty() && receives.is_empty() {
            return;
        }
        let mut result = Ok(());
        on_calling_thread(true, &mut || {
            result = guarded(|| {
                self.transport.exchange(traffic, &sends, &mut receives).map_err(|error| {
                    self.is_interrupted.store(error.kind() == ErrorKind::Interrupted, Relaxed);
                    Error::new(Status::Io, format!("rank {} could not exchange messages: {error}", self.rank))
                })
            });
        });
        if let Err(error) = result {
            std::panic::resume_unwind(Box::new(error));
        }
    }
}
