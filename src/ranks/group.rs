//! A group of ranks, and the reductions over it.
//!
//! A reduction is a fixed tree of exchanges. All ranks therefore get a bitwise identical result, which is also the same
//! in every run.

use std::ops::Add;
use std::sync::Arc;

use super::transport::{Traffic, Transport};
use super::world::World;
use crate::machine::{Plain, memory, pool, worst};

/// The ranks that share a chain, or one level of its multilevel hierarchy. Each of them must make the same calls, in
/// the same order.
#[derive(Clone)]
pub(crate) struct Ranks(pub(super) Option<Arc<Group>>);

pub(super) struct Group {
    pub(super) world: Arc<World>,
    /// The ranks of the group, in increasing order.
    pub(super) members: Vec<usize>,
    /// This rank's index in `members`.
    place: usize,
}

impl Ranks {
    pub(crate) const ALONE: Self = Self(None);

    /// A reference to [`ALONE`](Self::ALONE) that lasts.
    #[inline]
    pub(crate) fn alone() -> &'static Self {
        static ALONE: Ranks = Ranks::ALONE;
        &ALONE
    }

    pub(crate) fn new(transport: Arc<dyn Transport>) -> Self {
        let members = (0..transport.ranks()).collect();
        let world = World::of(transport);
        Self(Some(Arc::new(Group { place: world.rank, world, members })))
    }

    #[inline]
    pub(crate) fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// Whether the messages of this group and of the `other` go through the same transport, to the same ranks.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Some(own), Some(other)) => Arc::ptr_eq(&own.world, &other.world) && own.members == other.members,
            (own, other) => own.is_none() && other.is_none(),
        }
    }

    /// This rank's number among all ranks of the chain.
    pub(crate) fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.world.rank)
    }

    /// The numbers of the group's ranks among all ranks of the chain, in increasing order.
    pub(crate) fn members(&self) -> &[usize] {
        self.0.as_ref().map_or(&[0], |group| &group.members)
    }

    /// This rank's index in [`members`](Self::members).
    pub(crate) fn place(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.place)
    }

    /// The number of threads that the option `threads` stands for. Ranks on the same processors divide them among
    /// themselves.
    pub(crate) fn threads(&self, requested: usize) -> usize {
        match self.0.as_ref().map(|group| &group.world.transport) {
            Some(transport) if !transport.allows_threads() => 1,
            transport => pool::share(requested, transport.map_or(1, |transport| transport.sharing())),
        }
    }

    /// The subgroup of the ranks that pass `true`. Any other rank, and a sole member, gets [`ALONE`](Self::ALONE).
    pub(crate) fn among(&self, is_member: bool) -> Self {
        let members = self.gather(&[self.rank()][..usize::from(is_member)]);
        let (Some(group), Ok(place), 2..) = (&self.0, members.binary_search(&self.rank()), members.len()) else {
            return Self::ALONE;
        };
        Self(Some(Arc::new(Group { world: group.world.clone(), members, place })))
    }

    /// Combines the `items` of all ranks, element by element and in the order of the ranks.
    pub(crate) fn reduce_each<T: Plain>(&self, items: &mut [T], combine: impl Fn(T, T) -> T) {
        if let Some(group) = &self.0 {
            let merge = |a: Vec<T>, b: Vec<T>| a.into_iter().zip(b).map(|(a, b)| combine(a, b)).collect();
            items.copy_from_slice(&group.merged(items.to_vec(), Some(items.len()), &merge));
        }
    }

    pub(crate) fn reduce<T: Plain>(&self, item: T, combine: impl Fn(T, T) -> T) -> T {
        let mut items = [item];
        self.reduce_each(&mut items, combine);
        items[0]
    }

    pub(crate) fn sum<T: Plain + Add<Output = T>>(&self, item: T) -> T {
        self.reduce(item, Add::add)
    }

    pub(crate) fn any(&self, condition: bool) -> bool {
        self.sum(usize::from(condition)) > 0
    }

    pub(crate) fn all(&self, condition: bool) -> bool {
        !self.any(!condition)
    }

    pub(crate) fn worst(&self, error: f64) -> f64 {
        self.reduce(error, worst)
    }

    pub(crate) fn largest(&self, count: usize) -> usize {
        self.reduce(count, usize::max)
    }

    /// The least and the largest number over all ranks, from each rank's `own` least and largest.
    pub(crate) fn extremes(&self, own: [f64; 2]) -> [f64; 2] {
        self.reduce(own, |a, b| [a[0].min(b[0]), a[1].max(b[1])])
    }

    /// The `items` of all ranks, concatenated in the order of the ranks.
    pub(crate) fn gather<T: Plain>(&self, items: &[T]) -> Vec<T> {
        self.merged(items, &|mut a, b| {
            memory::reserve(&mut a, b.len());
            a.extend(b);
            a
        })
    }

    /// The `items` of the first rank that has any. This is meant for short lists.
    pub(crate) fn first<T: Plain>(&self, items: &[T]) -> Vec<T> {
        self.merged(items, &|a, b| if a.is_empty() { b } else { a })
    }

    /// The `text` of the first rank that has one.
    pub(crate) fn first_text(&self, text: Option<&str>) -> Option<String> {
        let bytes = self.first(text.unwrap_or_default().as_bytes());
        (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into())
    }

    fn merged<T: Plain>(&self, items: &[T], merge: &dyn Fn(Vec<T>, Vec<T>) -> Vec<T>) -> Vec<T> {
        self.0.as_ref().map_or_else(|| items.to_vec(), |group| group.merged(items.to_vec(), None, merge))
    }

    /// Given the `receivers` of this rank's messages, as pairs of a rank and a number of items, returns the same pairs
    /// for the ranks that send to this one, in increasing order of rank.
    pub(super) fn senders(&self, receivers: &[(usize, usize)]) -> Vec<(usize, usize)> {
        let Some(group) = &self.0 else { return receivers.to_vec() };
        let size = group.members.len();
        let place = group.place;
        let distance = |rank: usize| (group.members.partition_point(|&other| other < rank) + size - place) % size;
        // A notice hops towards its receiver by one binary digit of their distance in each round, so that no rank has
        // to hear from all others.
        let mut notices: Vec<_> = receivers.iter().map(|&(to, count)| [distance(to), self.rank(), count]).collect();
        for bit in (0..usize::BITS).map(|at| 1 << at).take_while(|&bit| bit < size) {
            let leaving: Vec<_> = notices.extract_if(.., |notice| notice[0] & bit != 0).collect();
            notices.extend(group.swap(Some((place + bit) % size), Some((place + size - bit) % size), &leaving, None));
        }
        notices.sort_unstable_by_key(|notice| notice[1]);
        notices.into_iter().map(|[_, from, count]| (from, count)).collect()
    }
}

impl Group {
    /// Merges the vectors of all members by recursive doubling. If their number is not a power of two, the first few
    /// members merge in pairs beforehand.
    fn merged<T: Plain>(
        &self,
        mut own: Vec<T>,
        length: Option<usize>,
        merge: &dyn Fn(Vec<T>, Vec<T>) -> Vec<T>,
    ) -> Vec<T> {
        let place = self.place;
        let steps = self.members.len().ilog2();
        let pairs = self.members.len() - (1 << steps);
        if place < 2 * pairs && place % 2 == 1 {
            self.swap(Some(place - 1), None, &own, length);
            return self.swap(None, Some(place - 1), &[], length);
        }
        if place < 2 * pairs {
            own = merge(own, self.swap(None, Some(place + 1), &[], length));
        }
        let index = if place < 2 * pairs { place / 2 } else { place - pairs };
        for other in (0..steps).map(|step| index ^ (1 << step)) {
            let partner = Some(other + other.min(pairs));
            let theirs = self.swap(partner, partner, &own, length);
            own = if other < index { merge(theirs, own) } else { merge(own, theirs) };
        }
        if place < 2 * pairs {
            self.swap(Some(place + 1), None, &own, length);
        }
        own
    }

    /// Sends `items` to the member at index `to`, and returns the items from the member at index `from`. Unless all
    /// members know the `length` of the messages, it is exchanged first.
    fn swap<T: Plain>(&self, to: Option<usize>, from: Option<usize>, items: &[T], length: Option<usize>) -> Vec<T> {
        /// A message of up to this many bytes is allocated from the headroom, unchecked. The ranks can then agree on a
        /// failure even if that failure was a lack of memory.
        const UNCHECKED_BYTES: usize = 1 << 16;
        let length = length.unwrap_or_else(|| self.swap(to, from, &[items.len()], Some(1)).pop().unwrap_or(0));
        // SAFETY: bytes of zero are a plain number.
        let zero = unsafe { std::mem::zeroed() };
        let length = if from.is_some() { length } else { 0 };
        let mut theirs =
            if length * size_of::<T>() <= UNCHECKED_BYTES { vec![zero; length] } else { memory::filled(length, zero) };
        let (send, receive) = (to.map(|to| (self.members[to], items)), from.map(|from| self.members[from]));
        self.world.exchange(
            Traffic::Reduction,
            send.into_iter(),
            receive.map(|from| (from, &mut theirs[..])).into_iter(),
        );
        theirs
    }
}
