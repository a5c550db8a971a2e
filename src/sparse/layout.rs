//! A sparse matrix, laid out for Gauss–Seidel sweeps in a variant of the ELLPACK format.
//!
//! Rows of a few entries cost more in mispredicted branches than in arithmetic. Every row therefore has a *head* with a
//! fixed number of slots for the earlier states of its block, and as many for all other states, so that the loops over
//! a head are unrolled. Entries that do not fit go into the row's *tail*. The adjacent states i − 1 and i + 1 have
//! slots of their own: the value that a sweep has just computed then stays in a register, instead of delaying the next
//! row by a store and a load.
//!
//! The states are cut into a few blocks, which are swept in place and in parallel. A block reads the states of other
//! blocks through *copies*, which are stored after the states in a vector. The first copy is always zero, and empty
//! slots point to it.
//!
//! If the matrix is one rank's part, only the owned rows are laid out. In a vector, the ghost states then lie between
//! the owned states and the copies. The column of an auxiliary state is the right-hand side of the equations, and is
//! stored as a dense vector.

use std::hint::select_unpredictable;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::csr::Csr;
use super::halo::Halo;
use crate::machine::{Buffer, Plain, Shared, inlined, memory, opaque, prefetch_address, threads};
use crate::numbers::{Mass, random};
use crate::ranks::Ranks;

/// The widths that loops are compiled for.
const WIDTHS: [usize; 6] = [1, 2, 3, 4, 6, 8];

/// The two parts of a tail are padded to multiples of this many slots, which are summed in independent accumulators.
const RUN: usize = 4;

/// The cost of entering a tail, in slots. A larger value leads to wider heads with more padding, which takes memory
/// and, once the matrix exceeds the cache, time.
const TAIL_COST: usize = 6;

/// If the columns are scattered, the entries of the vector are prefetched: so many rows ahead for the heads, and so many
/// slots ahead for the tails.
const HEADS_AHEAD: usize = 6;
const TAILS_AHEAD: usize = 48;

/// Indices are stored doubled, so that one addressing mode reaches an entry of 16 bytes.
const STRIDE: usize = 2;

/// Runs `$body` with the constant `W` set to the width of a layout.
macro_rules! with_width {
    ($layout:expr, $($body:tt)*) => {
        match $layout.width() {
            1 => { const W: usize = 1; $($body)* }
            2 => { const W: usize = 2; $($body)* }
            3 => { const W: usize = 3; $($body)* }
            4 => { const W: usize = 4; $($body)* }
            6 => { const W: usize = 6; $($body)* }
            _ => { const W: usize = 8; $($body)* }
        }
    };
}
pub(crate) use with_width;

/// The pattern of the matrix. The values are kept in a separate array: first every row's slot for the previous state,
/// then every row's slot for the next state, then one value for each element of `indices`, and last any right-hand side.
pub(crate) struct Layout {
    states: usize,
    width: usize,
    block: usize,
    /// The heads of all rows for earlier states, then their heads for the other states, then the tails. Each index
    /// points to a state of the row's block, a ghost state or a copy.
    indices: Buffer<u32>,
    /// For each row with a tail: the row, and where the two parts of its tail start. There is a sentinel at each end.
    tails: Buffer<[u32; 3]>,
    /// The state that each copy after the first duplicates.
    copies: Buffer<u32>,
    /// Whether the loops prefetch the entries of the vector.
    prefetches: bool,
    halo: Halo,
}

/// Gives the diagonal value of a row, from the row and its block.
type Diagonal<'a, V> = &'a (dyn Fn(usize, &Range<usize>) -> V + Sync);

/// Counts the `neighbours` of row `i` in a `block`: those for the earlier part of the row, those for the later part,
/// and those outside the block, which also belong to the later part. Adjacent states within the block are not counted.
#[inline(always)]
fn count(neighbours: &[u32], i: usize, block: &Range<usize>) -> [usize; 3] {
    let (here, length) = ((i - block.start) as u32, block.len() as u32);
    let (mut earlier, mut later, mut beyond) = (0u32, 0u32, 0u32);
    for local in neighbours.iter().map(|j| j.wrapping_sub(block.start as u32)) {
        earlier += u32::from(local < here.saturating_sub(1));
        later += u32::from(local > here + 1);
        beyond += u32::from(local >= length);
    }
    let next_beyond = if here + 1 == length { neighbours.iter().filter(|&&j| j as usize == i + 1).count() } else { 0 };
    [earlier as usize, later as usize + next_beyond, beyond as usize]
}

/// The neighbours of row `i` without an auxiliary state, which comes last in a sorted row.
#[inline(always)]
fn ordinary<S: Plain>(matrix: &Csr<S>, i: usize) -> &[u32] {
    let all = matrix.neighbours(i);
    all.strip_suffix(&[matrix.rows() as u32 - 1]).filter(|_| matrix.halo.has_auxiliary_state()).unwrap_or(all)
}

#[inline(always)]
fn tail_slots(entries: usize, width: usize) -> usize {
    entries.saturating_sub(width).next_multiple_of(RUN)
}

/// The cheapest width for a sample of the rows.
fn best_width<S: Plain>(matrix: &Csr<S>, block: usize) -> usize {
    const SAMPLES: usize = 256;
    let n = matrix.owned();
    let mut costs = [0; WIDTHS.len()];
    for i in (0..SAMPLES.min(n)).map(|at| (random::uniform(0, at) * n as f64) as usize) {
        let first = i / block * block;
        let [earlier, later, _] = count(ordinary(matrix, i), i, &(first..n.min(first + block)));
        for (cost, width) in costs.iter_mut().zip(WIDTHS) {
            let tail = tail_slots(earlier, width) + tail_slots(later, width);
            *cost += 2 * width + tail + if tail > 0 { TAIL_COST } else { 0 };
        }
    }
    costs.into_iter().zip(WIDTHS).min().map_or(1, |(_, width)| width)
}

impl Layout {
    /// Lays out the `value` of each entry of a matrix with no diagonal and no duplicates, in blocks of `block` states.
    /// If `own` is given, a row with entries outside its block also gets the diagonal entry `own(row, block)`.
    pub(crate) fn new<S: Plain, V: Mass<V>>(
        matrix: &Csr<S>,
        block: usize,
        value: impl Fn(S) -> V + Sync,
        own: Option<Diagonal<V>>,
    ) -> (Self, Buffer<V>) {
        matrix.assert_square();
        let (n, zero) = (matrix.owned(), matrix.rows());
        let width = best_width(matrix, block);
        let mut is_seen = memory::collect((0..if block < n { n } else { 0 }).map(|_| AtomicBool::new(false)));
        let sizes = threads::per_block(n, block, (), |rows, ()| {
            let (mut tails, mut slots) = (0, 0);
            for i in rows.clone() {
                let neighbours = ordinary(matrix, i);
                let [earlier, later, beyond] = count(neighbours, i, &rows);
                let later = later + usize::from(beyond > 0 && own.is_some());
                if beyond > 0 {
                    neighbours
                        .iter()
                        .map(|&j| j as usize)
                        .filter(|j| !rows.contains(j) && *j < n)
                        .for_each(|j| is_seen[j].store(true, Relaxed));
                }
                if earlier.max(later) > width {
                    (tails, slots) = (tails + 1, slots + tail_slots(earlier, width) + tail_slots(later, width));
                }
            }
            [tails, slots]
        });
        let mut copies = Buffer::default();
        let mut places = memory::scratch::<u32>(is_seen.len());
        for (run, seen) in is_seen.chunks_mut(64).enumerate() {
            if seen.iter_mut().fold(false, |any, seen| any | *seen.get_mut()) {
                for j in (64 * run..).zip(seen).filter_map(|(j, seen)| seen.get_mut().then_some(j)) {
                    copies.push(j as u32);
                    places[j] = (zero + copies.len()) as u32;
                }
            }
        }
        let starts = |block: usize| {
            sizes[..block].iter().fold([1, 2 * width * n], |sum, size| [sum[0] + size[0], sum[1] + size[1]])
        };
        let [last_tail, slots] = starts(sizes.len());
        if (slots + 3 * n).max(STRIDE * (zero + 1 + copies.len())) > u32::MAX as usize {
            memory::exhausted::<V>(slots);
        }
        let mut layout = Self {
            states: n,
            width,
            block,
            indices: memory::scratch(slots),
            tails: memory::scratch(last_tail + 1),
            copies,
            prefetches: matrix.wants_prefetching(),
            halo: matrix.halo.clone(),
        };
        let mut values = memory::scratch(layout.slots());
        (layout.tails[0], layout.tails[last_tail]) = ([u32::MAX; 3], [u32::MAX, slots as u32, slots as u32]);
        let output = (Shared::new(&mut layout.indices), Shared::new(&mut values), Shared::new(&mut layout.tails));
        threads::for_blocks(n, block, (), |rows, ()| {
            let filler = Filler { matrix, places: &places, source: layout.source(), output };
            with_width! { layout, filler.fill::<W>(rows.clone(), starts(rows.start / block), &value, own) }
        });
        (layout, values)
    }

    #[inline(always)]
    pub(crate) fn states(&self) -> usize {
        self.states
    }

    /// The length of a vector that is swept: the owned states, the ghost states and the copies.
    pub(crate) fn room(&self) -> usize {
        self.zero() + 1 + self.copies.len()
    }

    /// The index in a vector of the first copy, which is always zero.
    #[inline(always)]
    pub(crate) fn zero(&self) -> usize {
        self.states + self.halo.ghosts()
    }

    #[inline(always)]
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn block(&self) -> usize {
        self.block
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.halo.ranks()
    }

    pub(crate) fn slots(&self) -> usize {
        self.source().end
    }

    /// The slots of the right-hand side. There are none without an auxiliary state.
    pub(crate) fn source(&self) -> Range<usize> {
        let start = 2 * self.states + self.indices.len();
        start..start + if self.halo.has_auxiliary_state() { self.states } else { 0 }
    }

    /// Brings the ghost states and the copies in `x` up to date.
    pub(crate) fn refresh<V, X: Mass<V>>(&self, x: &mut [X]) {
        let (states, copies) = x[..self.room()].split_at_mut(self.zero());
        self.halo.update(states);
        copies[0] = X::NONE;
        threads::for_each(&mut copies[1..], |at, copy| *copy = states[self.copies[at] as usize]);
    }

    /// `value(own[i], stored, x[j])` for the slot of each entry (i, j). `x` must have been [refreshed](Self::refresh).
    /// The stored value of an empty slot is zero. A right-hand side is left out.
    pub(crate) fn map_slots<V: Plain, X: Plain, U: Plain>(
        &self,
        values: &[V],
        own: &[X],
        x: &[X],
        value: impl Fn(X, V, X) -> U + Sync,
    ) -> Buffer<U> {
        let n = self.states;
        let mut mapped = memory::scratch(self.source().start);
        assert!(values.len() >= mapped.len() && own.len() >= n && x.len() >= self.room());
        let output = Shared::new(&mut mapped);
        threads::for_blocks(n, self.block, (), |rows, ()| {
            // SAFETY: `i` is a state, and each slot belongs to one row and points to a state, a ghost state or a copy.
            let put = |i: usize, slot: usize, j: usize| unsafe {
                *output.at(slot) = value(*own.get_unchecked(i), *values.get_unchecked(slot), *x.get_unchecked(j));
            };
            let put_all = |i: usize, slots: Range<usize>| {
                slots.clone().zip(&self.indices[slots]).for_each(|(at, &j)| put(i, 2 * n + at, j as usize / STRIDE));
            };
            with_width! { self, for i in rows.clone() {
                put(i, i, i.saturating_sub(1));
                put(i, n + i, i + 1);
                put_all(i, W * i..W * (i + 1));
                put_all(i, W * (n + i)..W * (n + i + 1));
            }}
            let first = 1 + self.tails[1..].partition_point(|tail| (tail[0] as usize) < rows.start);
            for tails in self.tails[first..].windows(2).take_while(|tails| (tails[0][0] as usize) < rows.end) {
                put_all(tails[0][0] as usize, tails[0][1] as usize..tails[1][1] as usize);
            }
        });
        mapped
    }

    /// A reader of the `rows`, which lie in one block.
    #[inline(always)]
    pub(crate) fn reader<V, const W: usize, const FORWARD: bool>(
        &self,
        values: &[V],
        rows: &Range<usize>,
    ) -> Reader<V, W, FORWARD> {
        assert!(W == self.width && values.len() >= self.source().start);
        let before =
            self.tails[1..].partition_point(|tail| (tail[0] as usize) < if FORWARD { rows.start } else { rows.end });
        let at = before + usize::from(FORWARD);
        let n = self.states;
        let (indices, values) = (self.indices.as_ptr(), values.as_ptr());
        Reader {
            adjacent: [values, values.wrapping_add(n)],
            indices: [indices, indices.wrapping_add(W * n)],
            values: [values.wrapping_add(2 * n), values.wrapping_add((2 + W) * n)],
            tail: self.tails.as_ptr().wrapping_add(at),
            tail_row: self.tails[at][0] as usize,
            ends: self.prefetches.then(|| [n - 1, self.indices.len() - RUN]),
        }
    }
}

/// Writes the rows of one block.
struct Filler<'a, S: Plain, V> {
    matrix: &'a Csr<S>,
    /// For each state that another block reads, the index of its copy.
    places: &'a [u32],
    source: Range<usize>,
    output: (Shared<u32>, Shared<V>, Shared<[u32; 3]>),
}

impl<S: Plain, V: Mass<V>> Filler<'_, S, V> {
    #[inline(never)]
    fn fill<const W: usize>(
        &self,
        rows: Range<usize>,
        [mut tail, mut slot]: [usize; 2],
        value: &impl Fn(S) -> V,
        own: Option<Diagonal<V>>,
    ) {
        let n = self.matrix.owned();
        let matrix = self.matrix.view();
        let (indices, values, tails) = self.output;
        let empty = (STRIDE * self.matrix.rows()) as u32;
        let (first, length) = (rows.start, rows.len());
        // The entries that do not fit into the head, for the earlier and the later part of the row.
        let mut rests = [(); 2].map(|()| Vec::<(u32, V)>::with_capacity(RUN));
        for i in rows.clone() {
            // SAFETY: the heads written are those of row `i`, and the tails are as long as the first pass counted for
            // this block.
            unsafe {
                let put =
                    |slot: usize, index: u32, value: V| (*indices.at(slot), *values.at(2 * n + slot)) = (index, value);
                let ([mut earlier, mut later], ends, mut is_plain) =
                    ([W * i, W * (n + i)], [W * (i + 1), W * (n + i + 1)], true);
                for at in 0..W {
                    put(earlier + at, empty, V::NONE);
                    put(later + at, empty, V::NONE);
                }
                (*values.at(i), *values.at(n + i)) = (V::NONE, V::NONE);
                let mut append = inlined(
                    #[inline(always)]
                    |is_later: bool, index: usize, value: V| {
                        let (slot, end) = select_unpredictable(is_later, (later, ends[1]), (earlier, ends[0]));
                        if slot < end {
                            put(slot, (STRIDE * index) as u32, value);
                        } else {
                            memory::push(&mut rests[usize::from(is_later)], ((STRIDE * index) as u32, value));
                        }
                        (earlier, later) = (earlier + usize::from(!is_later), later + usize::from(is_later));
                    },
                );
                let mut row = matrix.row(i);
                if !self.source.is_empty() {
                    let has_source = ordinary(self.matrix, i).len() < row.len();
                    let source = has_source.then(|| row.next_back()).flatten();
                    *values.at(self.source.start + i) = source.map_or(V::NONE, |(_, stored)| value(stored));
                }
                for (j, stored) in row {
                    if j.wrapping_sub(first) >= length {
                        append(true, if j < n { self.places[j] as usize } else { j }, value(stored));
                        is_plain = false;
                    } else if j.wrapping_sub(i).wrapping_add(1) <= 2 {
                        *values.at(select_unpredictable(j > i, n + i, i)) = value(stored);
                    } else {
                        append(j > i, j, value(stored));
                    }
                }
                if let Some(own) = own.filter(|_| !is_plain) {
                    append(true, i, own(i, &rows));
                }
                if (earlier > ends[0]) | (later > ends[1]) {
                    *tails.at(tail) = [i, slot, slot + rests[0].len().next_multiple_of(RUN)].map(|at| at as u32);
                    tail += 1;
                    for rest in &mut rests {
                        (0..rest.len().next_multiple_of(RUN)).for_each(|at| put(slot + at, empty, V::NONE));
                        rest.iter().enumerate().for_each(|(at, &(index, value))| put(slot + at, index, value));
                        slot += rest.len().next_multiple_of(RUN);
                        rest.clear();
                    }
                }
            }
        }
    }
}

/// Reads consecutive rows, `FORWARD` or backward. No row may be skipped, because the reader keeps track of the next
/// tail.
pub(crate) struct Reader<V, const W: usize, const FORWARD: bool> {
    adjacent: [*const V; 2],
    indices: [*const u32; 2],
    values: [*const V; 2],
    tail: *const [u32; 3],
    tail_row: usize,
    /// The last row and the start of the last run of slots, which bound the prefetching. `None` if nothing is
    /// prefetched.
    ends: Option<[usize; 2]>,
}

/// The parts of a row: the entries for earlier states of its block, all other entries, and both.
pub(crate) const EARLIER: u8 = 1;
pub(crate) const LATER: u8 = 2;
pub(crate) const WHOLE: u8 = EARLIER | LATER;

impl<V: Copy, const W: usize, const FORWARD: bool> Reader<V, W, FORWARD> {
    /// The values of row `i` for the states i − 1 and i + 1. A value is zero if that state lies in another block.
    ///
    /// # Safety
    /// `i` must be a state.
    #[inline(always)]
    pub(crate) unsafe fn adjacent(&self, i: usize) -> [V; 2] {
        // SAFETY: each state has both slots.
        unsafe { [*self.adjacent[0].add(i), *self.adjacent[1].add(i)] }
    }

    /// start + Σ value·term(x[j]) over some `PARTS` of row `i`, without the adjacent states.
    ///
    /// # Safety
    /// `i` must be the next row, and `x` must be readable at the states of those parts and at the copies.
    #[inline(always)]
    pub(crate) unsafe fn sum<X: Mass<V>, const PARTS: u8, const FUSED: bool>(
        &mut self,
        i: usize,
        start: X,
        x: *const X,
        term: impl Fn(X) -> X,
    ) -> X {
        // SAFETY: the slots are those of row `i`, and the caller vouches for the places that they lead to.
        unsafe {
            let (indices, values) = (self.indices, self.values);
            let add = |sum: X, side: usize, at: usize| {
                let there = *x.byte_add(*indices[side].add(at) as usize * (size_of::<X>() / STRIDE));
                sum.plus_times::<FUSED>(term(there), *values[side].add(at))
            };
            let ask = |side: usize, at: usize| {
                prefetch_address(
                    x.wrapping_byte_add(*indices[side].add(at) as usize * (size_of::<X>() / STRIDE)).cast(),
                )
            };
            let ahead =
                |at: usize, by: usize, last: usize| if FORWARD { (at + by).min(last) } else { at.saturating_sub(by) };
            if let Some([last, _]) = self.ends.filter(|_| W >= RUN) {
                for side in [0, 1] {
                    if PARTS & (1 << side) != 0 {
                        for at in 0..W {
                            ask(side, W * ahead(i, HEADS_AHEAD, last) + at);
                        }
                    }
                }
            }
            let mut sum = start;
            if i == self.tail_row {
                let [_, first, middle] = *self.tail;
                let mut at = if PARTS & EARLIER != 0 { first } else { middle } as usize;
                let end = if PARTS & LATER != 0 { (*self.tail.add(1))[1] } else { middle } as usize;
                let mut sums = [sum, X::NONE, X::NONE, X::NONE];
                while at < end {
                    if let Some([_, last]) = self.ends {
                        for next in 0..RUN {
                            ask(0, ahead(at, TAILS_AHEAD, last) + next);
                        }
                    }
                    sums = [
                        add(sums[0], 0, at),
                        add(sums[1], 0, at + 1),
                        add(sums[2], 0, at + 2),
                        add(sums[3], 0, at + 3),
                    ];
                    at = opaque(at + RUN);
                }
                sum = sums[0].plus(sums[1]).plus(sums[2].plus(sums[3]));
                self.tail = self.tail.offset(if FORWARD { 1 } else { -1 });
                self.tail_row = (*self.tail)[0] as usize;
            }
            // The values that a sweep has just computed are added last, so that the sum waits for them as little as
            // possible.
            for side in if FORWARD { [1, 0] } else { [0, 1] } {
                if PARTS & (1 << side) != 0 {
                    for at in 0..W {
                        sum = add(sum, side, W * i + at);
                    }
                }
            }
            sum
        }
    }
}
