//! The halo of one rank's part of a distributed matrix.
//!
//! The part is a square matrix on the states that the rank owns, followed by its *ghost states*: the states of other
//! ranks that have a transition to or from an owned state. It holds every entry of which at least one end is owned.
//! Transposing, pairing opposite transitions and summing over aggregates therefore need no communication. The row of a
//! ghost state is incomplete, and its value in a vector is a copy of its owner's value.
//!
//! The last ghost state may be an *auxiliary state*, which all ranks have and none owns. Its value never changes.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use crate::machine::{Buffer, Plain, memory};
use crate::ranks::{Ranks, Route};

/// The global identifier of a state: its rank in the upper 32 bits, and its local index on that rank in the lower 32.
pub(crate) type Id = u64;

/// The identifier of the auxiliary state.
pub(crate) const AUXILIARY: Id = Id::MAX - 1;

/// The identifier of a state that is left out.
pub(crate) const NO_ID: Id = Id::MAX;

#[inline]
pub(crate) fn id(rank: usize, state: usize) -> Id {
    (rank as Id) << 32 | state as Id
}

#[inline]
pub(crate) fn owner(id: Id) -> usize {
    (id >> 32) as usize
}

/// The ghost states of a matrix. The default is for a matrix that is not distributed, and has none.
#[derive(Clone, Default)]
pub(crate) struct Halo {
    border: Option<Arc<Border>>,
    has_auxiliary_state: bool,
}

struct Border {
    ranks: Ranks,
    owned: usize,
    /// The number of states on all ranks together.
    total: usize,
    /// The identifiers of the ghost states, in increasing order.
    ghosts: Buffer<Id>,
    /// Leads from each ghost state to the state that it copies on the owning rank.
    route: Route,
}

impl Halo {
    /// The halo of a part with `owned` states and these `ghosts`, which are in increasing order and exclude the
    /// auxiliary state.
    pub(crate) fn new(ranks: &Ranks, owned: usize, ghosts: Buffer<Id>, has_auxiliary_state: bool) -> Self {
        if ranks.is_alone() {
            return Self { border: None, has_auxiliary_state };
        }
        let route = Route::new(ranks, |add| ghosts.iter().enumerate().for_each(|(at, &id)| add(owner(id), owned + at)));
        let places = route.send(|ghost| ghosts[ghost - owned] as u32);
        let border =
            Border { ranks: ranks.clone(), owned, total: ranks.sum(owned), ghosts, route: route.landing(places) };
        Self { border: Some(Arc::new(border)), has_auxiliary_state }
    }

    /// The same halo with an auxiliary state after the other ghost states.
    pub(crate) fn with_auxiliary(&self) -> Self {
        Self { border: self.border.clone(), has_auxiliary_state: true }
    }

    #[inline]
    pub(crate) fn ranks(&self) -> &Ranks {
        self.border.as_ref().map_or(Ranks::alone(), |border| &border.ranks)
    }

    /// The number of ghost states, including the auxiliary state.
    #[inline]
    pub(crate) fn ghosts(&self) -> usize {
        self.border.as_ref().map_or(0, |border| border.ghosts.len()) + usize::from(self.has_auxiliary_state)
    }

    pub(crate) fn has_auxiliary_state(&self) -> bool {
        self.has_auxiliary_state
    }

    /// The number of states on all ranks together, or `None` on a single rank.
    pub(crate) fn total(&self) -> Option<usize> {
        self.border.as_ref().map(|border| border.total)
    }

    /// The global identifier of state `i`, which is owned or is a ghost state other than the auxiliary state.
    #[inline]
    pub(crate) fn id(&self, i: usize) -> Id {
        let Some(border) = &self.border else { return i as Id };
        i.checked_sub(border.owned).map_or(id(border.ranks.rank(), i), |ghost| border.ghosts[ghost])
    }

    /// The local index of the state with this identifier, if this rank owns it.
    pub(crate) fn own(&self, id: Id) -> Option<usize> {
        (owner(id) == self.ranks().rank()).then_some(id as u32 as usize)
    }

    /// Copies the owners' current values into the ghost states of `x`.
    #[inline]
    pub(crate) fn update<T: Plain>(&self, x: &mut [T]) {
        self.border.iter().for_each(|border| border.route.backward_within(x));
    }

    /// Likewise, where the `ghosts` are stored apart from the `owned` states.
    pub(crate) fn update_apart<T: Plain>(&self, owned: &[T], ghosts: &mut [T]) {
        if let Some(Border { route, owned: count, .. }) = self.border.as_deref() {
            route.reply(|i| owned[i]).for_each(|(ghost, value)| ghosts[ghost - count] = value);
        }
    }

    /// The `owned` values, followed by those of the ghost states.
    pub(crate) fn extended<'a, T: Plain>(&self, owned: &'a [T]) -> Cow<'a, [T]> {
        let Some(border) = &self.border else { return Cow::Borrowed(owned) };
        // SAFETY: bytes of zero are a plain number.
        let mut all = memory::filled(border.owned + border.ghosts.len(), unsafe { std::mem::zeroed() });
        all[..border.owned].copy_from_slice(&owned[..border.owned]);
        self.update(&mut all);
        Cow::Owned(all)
    }

    /// Returns the local index of each ghost state, with the `value` that its owner computes for it.
    pub(crate) fn fetch<T: Plain>(&self, value: impl Fn(usize) -> T) -> Vec<(usize, T)> {
        let mut fetched = memory::with_capacity(self.ghosts());
        self.border.iter().for_each(|border| fetched.extend(border.route.reply(&value)));
        fetched
    }
}

/// The halo takes no part in comparing matrices, and `Debug` shows only its size: a matrix is defined by its entries.
impl PartialEq for Halo {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Halo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ghost states", self.ghosts())
    }
}

/// The map from global identifiers to one rank's local indices. The owned states come first, then the ghost states in
/// the order of their identifiers, then the auxiliary state.
pub(crate) struct Numbering {
    rank: usize,
    owned: usize,
    ghosts: Buffer<Id>,
    /// If a good share of the other ranks' states are ghost states: where each rank's states begin in a table of local indices, and that table.
    table: Option<(Vec<usize>, Buffer<u32>)>,
}

/// The table of local indices may have this many entries for each end of a transition on another rank.
const TABLE_ROOM: usize = 4;

impl Numbering {
    /// The numbering for a `rank` with `owned` states, whose transitions have these `ends`.
    pub(crate) fn new(rank: usize, owned: usize, ends: impl Iterator<Item = Id>) -> Self {
        let mut ghosts = Buffer::default();
        ends.filter(|&id| id < AUXILIARY && owner(id) != rank).for_each(|id| ghosts.push(id));
        let mut starts = vec![0; ghosts.iter().max().map_or(0, |&last| owner(last) + 2)];
        ghosts.iter().for_each(|&id| starts[owner(id) + 1] = starts[owner(id) + 1].max(id as u32 as usize + 1));
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut distinct = Buffer::default();
        let table = match starts.last().filter(|&&room| room <= TABLE_ROOM * ghosts.len()) {
            Some(&room) => {
                let mut table = memory::zeros::<u32>(room);
                ghosts.iter().for_each(|&id| table[starts[owner(id)] + id as u32 as usize] = 1);
                for (other, range) in starts.windows(2).enumerate() {
                    for (state, index) in
                        table[range[0]..range[1]].iter_mut().enumerate().filter(|(_, index)| **index > 0)
                    {
                        *index = (owned + distinct.len()) as u32;
                        distinct.push(id(other, state));
                    }
                }
                Some((starts, table))
            }
            None => {
                ghosts.sort_unstable();
                ghosts.chunk_by(Id::eq).for_each(|same| distinct.push(same[0]));
                None
            }
        };
        if owned + distinct.len() >= i32::MAX as usize {
            memory::exhausted::<Id>(owned + distinct.len());
        }
        Self { rank, owned, ghosts: distinct, table }
    }

    /// The number of owned and ghost states, without the auxiliary state. This is also the index of the auxiliary
    /// state.
    pub(crate) fn states(&self) -> usize {
        self.owned + self.ghosts.len()
    }

    #[inline]
    pub(crate) fn of(&self, id: Id) -> u32 {
        if owner(id) == self.rank {
            id as u32
        } else if let Some((starts, table)) = self.table.as_ref().filter(|_| id < AUXILIARY) {
            table[starts[owner(id)] + id as u32 as usize]
        } else {
            (self.owned + self.ghosts.partition_point(|&other| other < id)) as u32
        }
    }

    pub(crate) fn into_halo(self, ranks: &Ranks, has_auxiliary_state: bool) -> Halo {
        Halo::new(ranks, self.owned, self.ghosts, has_auxiliary_state)
    }
}
