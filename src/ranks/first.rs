//! Work that only the first rank of a group does: its input is collected there, and its results are dealt out.

use super::group::Ranks;
use super::transport::Traffic;
use crate::error::Result;
use crate::machine::{Buffer, Plain, guarded, memory, threads};

impl Ranks {
    pub(crate) fn is_first(&self) -> bool {
        self.place() == 0
    }

    /// The `items` of all ranks, in the order of the ranks. Only the first rank gets them.
    pub(crate) fn collect<T: Plain>(&self, items: &[T]) -> Buffer<T> {
        let Some(group) = &self.0 else { return threads::copied(items) };
        let lengths = self.gather(&[items.len()]);
        let senders = if self.is_first() { &lengths[..] } else { &[] };
        let mut all = memory::scratch(senders.iter().sum());
        let mut room = &mut all[..];
        let receives = group
            .members
            .iter()
            .zip(senders)
            .filter_map(|(&rank, &length)| Some((rank, room.split_off_mut(..length)?)));
        group.world.exchange(Traffic::States, [(group.members[0], items)].into_iter(), receives);
        all
    }

    /// The inverse of [`collect`](Self::collect): fills `own` with this rank's share of `all` the first rank's items.
    pub(crate) fn deal<T: Plain>(&self, mut all: &[T], own: &mut [T]) {
        let Some(group) = &self.0 else { return own.copy_from_slice(all) };
        let lengths = self.gather(&[own.len()]);
        let receivers = if self.is_first() { &lengths[..] } else { &[] };
        assert_eq!(all.len(), receivers.iter().sum::<usize>());
        let sends =
            group.members.iter().zip(receivers).filter_map(|(&rank, &length)| Some((rank, all.split_off(..length)?)));
        group.world.exchange(Traffic::States, sends, [(group.members[0], own)].into_iter());
    }

    /// Runs a `job` on the rank that has a `subject`, while the others wait. All ranks get its failure.
    pub(crate) fn on_one<S, T>(&self, subject: Option<S>, job: impl FnOnce(S) -> Result<T>) -> Result<Option<T>> {
        let result = subject.map(|subject| guarded(|| job(subject))).transpose();
        self.first_error(result.as_ref().err()).and(result)
    }
}
