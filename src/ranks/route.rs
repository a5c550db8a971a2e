//! A fixed pattern of messages: which items go to which rank, and where they land there.

use super::group::Ranks;
use super::transport::Traffic;
use crate::machine::{Buffer, Plain, memory};

pub(crate) struct Route {
    ranks: Ranks,
    /// Rank after rank, with their numbers of items.
    receivers: Vec<(usize, usize)>,
    senders: Vec<(usize, usize)>,
    /// The items that leave, and the place of each that arrives, in those orders.
    items: Buffer<u32>,
    places: Buffer<u32>,
}

impl Route {
    /// `list` shows its argument each rank and an item for it; it is called twice. The items that arrive take their places
    /// in the order of their ranks.
    pub(crate) fn new(ranks: &Ranks, list: impl Fn(&mut dyn FnMut(usize, usize))) -> Self {
        let mut next = vec![0; ranks.members().last().map_or(0, |last| last + 1)];
        list(&mut |rank, _| next[rank] += 1);
        let receivers: Vec<_> = next.iter().copied().enumerate().filter(|&(_, count)| count > 0).collect();
        let mut items = memory::scratch(next.iter_mut().fold(0, |start, next| start + std::mem::replace(next, start)));
        list(&mut |rank, item| {
            items[next[rank]] = item as u32;
            next[rank] += 1;
        });
        let senders = ranks.senders(&receivers);
        let arrivals = senders.iter().map(|sender| sender.1).sum();
        let Ok(arrivals) = u32::try_from(arrivals) else { memory::exhausted::<u64>(arrivals) };
        Self { ranks: ranks.clone(), receivers, senders, items, places: Buffer::collect(0..arrivals) }
    }

    /// The same with other `places` for the items that arrive.
    pub(crate) fn landing(self, places: Buffer<u32>) -> Self {
        assert_eq!(places.len(), self.places.len());
        Self { places, ..self }
    }

    /// The `value` of each item that arrives, in the order of arrival.
    pub(crate) fn send<T: Plain>(&self, value: impl Fn(usize) -> T) -> Buffer<T> {
        self.carry(&Buffer::collect(self.items.iter().map(|&item| value(item as usize))), false)
    }

    /// The way back: each item that left, with the `value` at its place. That is asked for in the order of arrival.
    pub(crate) fn reply<T: Plain, F: FnMut(usize) -> T>(
        &self,
        mut value: F,
    ) -> impl Iterator<Item = (usize, T)> + use<'_, T, F> {
        let replies = self.carry(&Buffer::collect(self.places.iter().map(|&place| value(place as usize))), true);
        self.items.iter().enumerate().map(move |(at, &item)| (item as usize, replies[at]))
    }

    /// to[place] ← value(item).
    pub(crate) fn forward<T: Plain>(&self, value: impl Fn(usize) -> T, to: &mut [T]) {
        self.places.iter().zip(&self.send(value)).for_each(|(&place, &value)| to[place as usize] = value);
    }

    /// to[item] ← from[place].
    pub(crate) fn backward<T: Plain>(&self, from: &[T], to: &mut [T]) {
        self.reply(|place| from[place]).for_each(|(item, value)| to[item] = value);
    }

    /// x[item] ← x[place].
    pub(crate) fn backward_within<T: Plain>(&self, x: &mut [T]) {
        let replies = self.carry(&Buffer::collect(self.places.iter().map(|&place| x[place as usize])), true);
        self.items.iter().zip(&replies).for_each(|(&item, &value)| x[item as usize] = value);
    }

    fn carry<T: Plain>(&self, mut values: &[T], is_reply: bool) -> Buffer<T> {
        let (to, from) = if is_reply { (&self.senders, &self.receivers) } else { (&self.receivers, &self.senders) };
        let mut arrived = memory::scratch(from.iter().map(|sender| sender.1).sum());
        let Some(group) = &self.ranks.0 else { return Buffer::collect(values.iter().copied()) };
        let mut room = &mut arrived[..];
        let sends = to.iter().filter_map(|&(rank, count)| Some((rank, values.split_off(..count)?)));
        let receives = from.iter().filter_map(|&(rank, count)| Some((rank, room.split_off_mut(..count)?)));
        group.world.exchange(Traffic::States, sends, receives);
        arrived
    }
}
