//! Building a chain whose rows (or columns) are distributed over several ranks.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::builder::{MatrixBuilder, check_base, outside};
use super::definition::{Chain, Direction, Kind, MAX_ENTRIES, MAX_STATES, Part};
use super::input::building;
use crate::error::{Result, fail};
use crate::machine::{Buffer, has_avx2, has_avx512, tiles};
use crate::ranks::{Ranks, Route, Transport};
use crate::sparse::halo::{Id, Numbering, id, owner};

/// The entries are scanned in runs of this length for any that leads to another rank. Most runs have none.
const RUN: usize = 64;

/// One rank's compressed rows (or columns).
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub(crate) offsets: &'a [i64],
    pub(crate) indices: &'a [i64],
    pub(crate) values: &'a [f64],
    pub(crate) base: usize,
    pub(crate) direction: Direction,
    pub(crate) kind: Kind,
}

impl Chain {
    /// From compressed rows (or columns) that are spread over the ranks of a `transport`. Each rank passes a
    /// consecutive range of them, in the order of the ranks, as for [`from_compressed`](Self::from_compressed). The
    /// offsets refer to the rank's own arrays, and the indices number the states of the whole chain. A rank may have no
    /// states.
    ///
    /// This call is collective, and so is every call on the chain, its hierarchy and its modes that solves or returns a
    /// vector: all ranks make these calls, one at a time and in the same order, and all get the same status. Vectors
    /// have an entry for each of the rank's states. `docs/mpi.md` says which calls are distributed, and which gather
    /// the chain on one rank.
    pub fn from_rows(
        transport: Arc<dyn Transport>,
        offsets: &[i64],
        indices: &[i64],
        values: &[f64],
        base: usize,
        direction: Direction,
        kind: Kind,
    ) -> Result<Self> {
        Self::from_checked_rows(transport, || Ok(Rows { offsets, indices, values, base, direction, kind }))
    }

    /// Like [`from_rows`](Self::from_rows), where a rank may fail to produce its `rows`. All ranks then get that error.
    pub(crate) fn from_checked_rows<'a>(
        transport: Arc<dyn Transport>,
        rows: impl FnOnce() -> Result<Rows<'a>>,
    ) -> Result<Self> {
        if transport.ranks() == 1 {
            let Rows { offsets, indices, values, base, direction, kind } = rows()?;
            return Self::from_compressed(offsets, indices, values, base, direction, kind);
        }
        let ranks = Ranks::new(transport);
        ranks.together(|| building(|| assemble(&ranks, rows()?)))
    }
}

/// The first state of each rank, counted from the base, and the end of the last.
struct Starts(Vec<i64>);

impl Starts {
    fn new(base: usize, sizes: &[usize]) -> Self {
        let ends = sizes.iter().scan(base as i64, |end, &size| {
            *end += size as i64;
            Some(*end)
        });
        Self([base as i64].into_iter().chain(ends).collect())
    }

    #[inline]
    fn id(&self, index: i64) -> Option<Id> {
        /// Up to this many starts, counting is faster than bisection.
        const FEW: usize = 16;
        let is_before = |&start: &i64| start <= index;
        let earlier = if self.0.len() <= FEW {
            self.0.iter().copied().filter(is_before).count()
        } else {
            self.0.partition_point(is_before)
        };
        let rank = earlier.checked_sub(1)?;
        (rank + 1 < self.0.len()).then(|| id(rank, (index - self.0[rank]) as usize))
    }

    fn index(&self, id: Id) -> usize {
        self.0[owner(id)] as usize + id as u32 as usize
    }
}

pub(super) fn assemble(ranks: &Ranks, rows: Rows) -> Result<Chain> {
    let Rows { offsets, indices, values, base, direction, kind } = rows;
    let rank = ranks.rank();
    let owned = offsets.len().saturating_sub(1);
    check_base(base)?;
    ranks.agree("a chain", (base, direction as u8, kind as u8))?;
    require_like_processors(ranks)?;
    let starts = Starts::new(base, &ranks.gather(&[owned]));
    let first = starts.0[rank];
    let states = base..=starts.0[starts.0.len() - 1].max(1) as usize - 1;
    if starts.id(base as i64).is_none() {
        fail!(InvalidArgument, "a chain needs at least one state, and no rank has any");
    }
    let stored = check_offsets(rows, first as usize)?;
    let local = |index: i64| Some(index.wrapping_sub(first)).filter(|&i| (i as u64) < owned as u64);

    // An entry that leads to another rank is also sent to that rank, where it goes into the row of a ghost state.
    let mut leaving = Buffer::<[u64; 3]>::default();
    let mut i = 0;
    let is_foreign = |index: i64| local(index).is_none();
    let has_foreign =
        |run: &Range<usize>| indices[run.clone()].iter().fold(false, |any, &index| any | is_foreign(index));
    for entry in tiles(0..stored, RUN).filter(has_foreign).flatten().filter(|&entry| is_foreign(indices[entry])) {
        while offsets[i + 1] as usize - base <= entry {
            i += 1;
        }
        match starts.id(indices[entry]) {
            Some(other) => leaving.push([id(rank, i), other, values[entry].to_bits()]),
            None => outside(first as usize + i, indices[entry], states.clone())?,
        }
    }
    let route = Route::new(ranks, |add| leaving.iter().enumerate().for_each(|(at, entry)| add(owner(entry[1]), at)));
    let arrived = route.send(|at| leaving[at]);
    let ends = leaving.iter().map(|entry| entry[1]).chain(arrived.iter().map(|entry| entry[0]));
    let numbering = Numbering::new(rank, owned, ends);
    let mut builder = MatrixBuilder::with_room(numbering.states(), stored + arrived.len(), 0, kind);
    let place = |index: i64| local(index).unwrap_or_else(|| starts.id(index).map_or(-1, |id| numbering.of(id).into()));
    builder.add_renumbered(offsets, &indices[..stored], values, [base as i64, first], place)?;
    let halo = numbering.into_halo(ranks, false);
    let mut rest = &arrived[..];
    builder.add_ghosts(&halo, |ghost| {
        let row;
        let own = halo.id(ghost);
        (row, rest) = rest.split_at(rest.iter().take_while(|entry| entry[0] <= own).count());
        row.iter().map(|&[_, to, value]| (i64::from(to as u32), f64::from_bits(value)))
    })?;
    drop((route, leaving, arrived));

    let name = |i: usize| starts.index(halo.id(i));
    let chain = builder.finish_as(direction == Direction::Incoming, direction, &name)?;
    let transitions = chain.outgoing.offsets()[owned] as usize;
    let part = Part {
        states: owned,
        transitions,
        starts: starts.0.iter().map(|&start| start as usize - base).collect(),
        total_transitions: ranks.sum(transitions),
        migration: None,
        better: OnceLock::new(),
    };
    Ok(Chain { base: first as usize, part: Some(Arc::new(part)), ..chain })
}

/// The ranks base their decisions on dense products that each computes for itself, so those products must be bitwise
/// identical on all ranks.
fn require_like_processors(ranks: &Ranks) -> Result<()> {
    let own = 1u32 << (u32::from(has_avx2()) + u32::from(has_avx512()));
    if ranks.reduce(own, |a, b| a | b) != own {
        fail!(Unsupported, "the processors of the ranks differ in AVX2 or AVX-512; run all ranks on nodes of one kind");
    }
    Ok(())
}

/// Validates a rank's offsets, and returns its number of entries. `first` is the number that messages give to the
/// rank's first state.
fn check_offsets(Rows { offsets, indices, values, base, .. }: Rows, first: usize) -> Result<usize> {
    let [start, .., end] = *offsets else { return Ok(0) };
    if start != base as i64 {
        fail!(
            InvalidArgument,
            "the first offset of state {first} is {start}, but the base is {base}; each rank's offsets start at the base"
        );
    }
    if let Some(i) = offsets.windows(2).position(|pair| pair[1] < pair[0]) {
        fail!(InvalidArgument, "the offsets fall from {} to {} at state {}", offsets[i], offsets[i + 1], first + i);
    }
    let (states, entries, stored) = (offsets.len() - 1, (end - start) as usize, indices.len().min(values.len()));
    if states > MAX_STATES || entries > MAX_ENTRIES {
        fail!(
            Unsupported,
            "{states} states and {entries} entries on one rank exceed the limits of {MAX_STATES} and {MAX_ENTRIES}; use more ranks"
        );
    }
    if entries > stored {
        fail!(
            InvalidArgument,
            "the offset {end} after state {} lies beyond the {stored} entries given",
            first + states - 1
        );
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_beyond_32_bits_find_their_ranks() {
        let starts = Starts::new(1, &[MAX_STATES, 0, MAX_STATES, MAX_STATES, 0, 5, 0]);
        let last = 3 * MAX_STATES as i64 + 5;
        for (index, rank, state) in [(1, 0, 0), (1 << 31, 2, 0), (1 << 32, 3, 1), (last - 4, 5, 0), (last, 5, 4)] {
            assert_eq!(starts.id(index), Some(id(rank, state)));
            assert_eq!(starts.index(id(rank, state)), index as usize);
        }
        assert_eq!([i64::MIN, 0, last + 1, i64::MAX].map(|index| starts.id(index)), [None; 4]);
    }
}
