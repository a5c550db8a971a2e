//! The equations in sliced ELLPACK form, laid out for true Gauss–Seidel sweeps with SIMD and threads.
//!
//! Within a level the rows are sorted by length and stored four at a time in *slices*, so the loop over a slice is
//! short and predictable. A *slot* holds one entry from each of the four rows. A *place* is a position in the permuted
//! vector.

use std::ops::Range;

use super::border::Border;
use super::levels::Levels;
use super::tuning::TASK;
use crate::chain::Equations;
use crate::machine::{Buffer, LINE, Plain, Shared, memory, opaque, prefetch, prefetch_address, threads};
use crate::ranks::Ranks;
use crate::sparse::lengths_to_offsets;

/// The number of rows in a slice. The first slice is empty and never swept; padding entries point to it.
pub(super) const ROWS: usize = 4;

/// A row of at least this length is *folded*: it is spread over the four lanes of a slice of its own, and their sums
/// are added.
const LONG: u32 = 96;

/// The bit in an entry of `Slices::ends` that marks the slice as folded.
const FOLDED: u32 = 1 << 31;

/// Unchecked loops rely on every slot having rates and valid places, so only this file may resize the arrays.
pub(super) struct Slices {
    /// The state at each place. A slice that is not full repeats its last state.
    states: Buffer<u32>,
    /// Where the slots of each slice end.
    ends: Buffer<u32>,
    /// For each slot: the places that the four rows read, and the transition rates that multiply them.
    indices: Buffer<[u32; ROWS]>,
    rates: Buffer<[f64; ROWS]>,
    /// The exit rate of the state at each place.
    pub(super) exits: Buffer<f64>,
    /// Ranges of slices that are swept one after the other, each with the number of slices that a thread takes at a
    /// time.
    stages: Vec<(Range<usize>, usize)>,
    /// Where the stages of each phase end.
    phases: Vec<usize>,
    pub(super) border: Border,
    pub(super) ranks: Ranks,
    /// The rest is the same on all ranks: the levels of all together, the longest and the mean row, and the most entries and places of any.
    pub(super) levels: usize,
    pub(super) longest_row: usize,
    pub(super) mean_row: f64,
    pub(super) size: [usize; 2],
}

/// Decodes two consecutive entries of `Slices::ends` into the slots of the later slice, and whether it is folded.
#[inline(always)]
fn slots_between(start: u32, end: u32) -> (Range<usize>, bool) {
    ((start & !FOLDED) as usize..(end & !FOLDED) as usize, end & FOLDED != 0)
}

/// Prefetches what a sweep will read some way beyond this `slot`. The hardware alone does not fetch far enough ahead.
#[inline(always)]
fn fetch_beyond<T>(items: *const T, slot: usize, forward: bool) {
    const AHEAD: isize = 128;
    prefetch_address(items.wrapping_offset(if forward { AHEAD } else { -AHEAD }).wrapping_add(slot).cast());
}

/// A borrowed view of the slices, small enough for a hot loop to keep in registers.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    ends: &'a [u32],
    indices: &'a [[u32; ROWS]],
}

impl View<'_> {
    /// Calls `body` with each slot of a `slice` and its places, and prefetches the `values` of later slots. Returns
    /// whether the slice is folded.
    ///
    /// The number of loads limits the speed of this loop. So it reads two places with one load, and prefetches each
    /// cache line once.
    ///
    /// # Safety
    /// `slice` must exist and must not be the first.
    #[inline(always)]
    pub(super) unsafe fn for_slots<T>(
        self,
        slice: usize,
        forward: bool,
        values: *const T,
        mut body: impl FnMut(usize, [usize; ROWS]),
    ) -> bool {
        const RUN: usize = LINE / size_of::<[u32; ROWS]>();
        // SAFETY: passed on to the caller.
        let [start, end] = unsafe { [*self.ends.get_unchecked(slice - 1), *self.ends.get_unchecked(slice)] };
        let (Range { start: first, end: stop }, is_folded) = slots_between(start, end);
        let (mut next, mut left) = (if forward { first } else { stop.wrapping_sub(1) }, stop - first);
        let ahead = |slot: usize, by: usize| if forward { slot + by } else { slot - by };
        'slots: while left > 0 {
            fetch_beyond(self.indices.as_ptr(), next, forward);
            for at in 0..RUN {
                let slot = ahead(next, at);
                if (at * size_of::<T>()).is_multiple_of(LINE) {
                    fetch_beyond(values, slot, forward);
                }
                // SAFETY: the slot belongs to the slice.
                body(slot, unpacked(unsafe { self.indices.get_unchecked(slot) }));
                if left == at + 1 {
                    break 'slots;
                }
            }
            (next, left) = (ahead(next, RUN), left - RUN);
        }
        is_folded
    }
}

/// Reads the four `places` of a slot, with two loads on a 64-bit processor.
#[inline(always)]
fn unpacked(places: &[u32; ROWS]) -> [usize; ROWS] {
    if usize::BITS < 64 {
        return places.map(|place| place as usize);
    }
    let two = |at: usize| opaque((u64::from(places[at]) | u64::from(places[at + 1]) << 32) as usize) as u64;
    let [low, high] = [two(0), two(2)];
    [low as u32 as usize, (low >> 32) as usize, high as u32 as usize, (high >> 32) as usize]
}

/// Sorts `rows` into `sorted` by their length. All rows of length `LONG` or more count as equally long.
fn by_length(rows: &[[u32; 2]], sorted: &mut [[u32; 2]]) {
    let mut starts = [0; LONG as usize + 2];
    let key = |row: &[u32; 2]| row[1].min(LONG) as usize;
    let longest = rows.iter().map(key).max().unwrap_or(0);
    rows.iter().for_each(|row| starts[key(row)] += 1);
    lengths_to_offsets(&mut starts[..=longest]);
    for row in rows {
        sorted[starts[key(row)] as usize] = *row;
        starts[key(row)] += 1;
    }
}

impl Slices {
    pub(super) fn new(equations: Equations, mut levels: Levels) -> Self {
        let (rows, level_ends) = levels.sorted();
        let (n, ranks) = (equations.transitions.owned(), equations.transitions.ranks().clone());
        // For each state: twice its place, plus 1 if its row is folded; and the position of its next entry in the flattened slots.
        let mut cursors = std::mem::take(&mut levels.of_states);
        let mut phases = Vec::new();
        let mut sorted = memory::scratch::<[u32; 2]>(n);
        let room = n + (ROWS - 1) * levels.count + n / 16;
        let (mut states, mut ends) = (Buffer::with_capacity(room), Buffer::with_capacity(room / ROWS));
        let mut stages = Vec::<(Range<usize>, usize)>::new();
        let mut slots = 0;
        let mut start = 0;
        let mut longest_row = 0;
        (0..ROWS).for_each(|_| states.push(0));
        ends.push(0);
        for (number, &end) in level_ends.iter().enumerate() {
            while levels.phases.get(phases.len() + 1).is_some_and(|&[_, first]| first == number) {
                phases.push(stages.len());
            }
            let level = &mut sorted[..end as usize - start];
            let (first_slice, first_slot) = (ends.len(), slots);
            by_length(&rows[start..end as usize], level);
            let (short, long) = level.split_at(level.partition_point(|row| row[1] < LONG));
            for slice in short.chunks(ROWS).chain(long.chunks(1)) {
                let [last, length] = slice[slice.len() - 1];
                if ROWS * slots + ROWS * length as usize > u32::MAX as usize || states.len() + ROWS > FOLDED as usize {
                    memory::exhausted::<[f64; ROWS]>(slots);
                }
                for (lane, &[i, _]) in slice.iter().enumerate() {
                    cursors[i as usize] =
                        [2 * states.len() as u32 + u32::from(length >= LONG), (ROWS * slots + lane) as u32];
                    states.push(i);
                }
                (slice.len()..ROWS).for_each(|_| states.push(last));
                slots += if length >= LONG { (length as usize).div_ceil(ROWS) } else { length as usize };
                ends.push(slots as u32 | if length >= LONG { FOLDED } else { 0 });
                longest_row = longest_row.max(length as usize);
            }
            let slices = first_slice..ends.len();
            let tasks = (slots - first_slot) / TASK;
            match stages[phases.last().copied().unwrap_or(0)..].last_mut() {
                Some((run, usize::MAX)) if tasks < 2 => run.end = slices.end,
                _ if tasks < 2 => memory::push(&mut stages, (slices, usize::MAX)),
                _ => memory::push(&mut stages, (slices.clone(), slices.len().div_ceil(tasks & !1))),
            }
            start = end as usize;
        }
        drop((rows, sorted));
        let (indices, rates) = (memory::zeros(slots), memory::zeros(slots));
        let by_state = equations.transitions.map_rows(|i| equations.exit(i));
        let exits = threads::map(&states, |i| by_state[i as usize]);
        phases.resize(levels.phases.len(), stages.len());
        let (border, ghosts) = Border::new(equations, &levels, |i| cursors[i][0] / 2, states.len());
        let mean_row = equations.transitions.total_entries() as f64 / equations.transitions.total() as f64;
        let size = [ROWS * slots, states.len()].map(|count| ranks.largest(count));
        let (levels, longest_row) = (ranks.sum(levels.count), ranks.largest(longest_row));
        let mut slices = Self {
            states,
            ends,
            indices,
            rates,
            exits,
            stages,
            phases,
            border,
            ranks,
            levels,
            longest_row,
            mean_row,
            size,
        };
        slices.fill(equations, &mut cursors, &ghosts);
        slices
    }

    fn fill(&mut self, equations: Equations, cursors: &mut [[u32; 2]], ghosts: &[u32]) {
        /// The writes are scattered, so their slots are prefetched this many entries ahead.
        const AHEAD: usize = 24;
        let (indices, rates) = (self.indices.as_flattened_mut(), self.rates.as_flattened_mut());
        let transitions = equations.transitions.view();
        let transposed = equations.is_transposed();
        let columns = equations.transitions.indices();
        let mut put = |[place, slot]: &mut [u32; 2], read: u32, rate: f64, soon: u32| {
            prefetch(indices, soon as usize);
            prefetch(rates, soon as usize);
            (indices[*slot as usize], rates[*slot as usize]) = (read, rate);
            *slot += if *place % 2 == 1 { 1 } else { ROWS as u32 };
        };
        let mut ahead = columns.iter().skip(AHEAD);
        let owned = cursors.len();
        let place =
            |cursors: &[[u32; 2]], i: usize| cursors.get(i).map_or_else(|| ghosts[i - owned], |cursor| cursor[0] / 2);
        let next_slot = |cursors: &[[u32; 2]], i: usize| cursors.get(i).map_or(0, |cursor| cursor[1]);
        for i in 0..if transposed { owned + ghosts.len() } else { owned } {
            let (mut own, own_place) = (cursors.get(i).copied().unwrap_or_default(), place(cursors, i));
            for (j, q) in transitions.row(i) {
                if transposed {
                    let soon = ahead.next().map_or(0, |&j| next_slot(cursors, j as usize));
                    cursors.get_mut(j).into_iter().for_each(|cursor| put(cursor, own_place, q, soon));
                } else {
                    put(&mut own, place(cursors, j), q, next_slot(cursors, i + AHEAD / 4));
                }
            }
        }
        for (slice, states) in self.states.as_chunks::<ROWS>().0.iter().enumerate().skip(1) {
            let (slots, is_folded) = Self::slots_of(&self.ends, slice);
            for lane in (1..ROWS).filter(|&lane| states[lane] == states[lane - 1] && !is_folded) {
                self.indices[slots.clone()].iter_mut().for_each(|slot| slot[lane] = slot[lane - 1]);
                self.rates[slots.clone()].iter_mut().for_each(|slot| slot[lane] = slot[lane - 1]);
            }
        }
    }

    #[inline(always)]
    pub(super) fn view(&self) -> View<'_> {
        View { ends: &self.ends, indices: &self.indices }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> &[u32] {
        &self.states
    }

    #[inline(always)]
    pub(super) fn indices(&self) -> &[[u32; ROWS]] {
        &self.indices
    }

    #[inline(always)]
    pub(super) fn rates(&self) -> &[[f64; ROWS]] {
        &self.rates
    }

    pub(super) fn rates_mut(&mut self) -> &mut [[f64; ROWS]] {
        &mut self.rates
    }

    /// The length of a vector, with the places of its ghost states.
    pub(super) fn room(&self) -> usize {
        self.places() + self.border.count
    }

    /// The number of places that are swept.
    pub(super) fn places(&self) -> usize {
        self.states.len()
    }

    /// The slots of a `slice`, and whether it is folded.
    #[inline(always)]
    pub(super) fn slots(&self, slice: usize) -> (Range<usize>, bool) {
        Self::slots_of(&self.ends, slice)
    }

    #[inline(always)]
    fn slots_of(ends: &[u32], slice: usize) -> (Range<usize>, bool) {
        slots_between(ends[slice - 1], ends[slice])
    }

    /// Calls `body` on ranges of slices, which it must traverse `forward` or backward, and combines the results. Ranges
    /// that run concurrently read none of each other's places.
    pub(super) fn sweep<R: Send>(
        &self,
        forward: bool,
        body: impl Fn(Range<usize>) -> R + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> R {
        self.sweep_stages(&self.stages, forward, &body, &combine)
    }

    /// Likewise for a `body` that updates `x`, whose ghost states are kept up to date.
    pub(super) fn sweep_vector<T: Plain, R: Send>(
        &self,
        forward: bool,
        x: &mut [T],
        body: impl Fn(Shared<T>, Range<usize>) -> R + Sync,
        combine: impl Fn(R, R) -> R + Sync,
    ) -> R {
        assert_eq!(x.len(), self.room());
        let phase = |at: usize| {
            let phase = if forward { at } else { self.phases.len() - 1 - at };
            let stages =
                &self.stages[phase.checked_sub(1).map_or(0, |earlier| self.phases[earlier])..self.phases[phase]];
            let shared = Shared::new(x);
            let result = self.sweep_stages(stages, forward, &|run| body(shared, run), &combine);
            self.border.send(phase, x);
            result
        };
        (0..self.phases.len()).map(phase).reduce(&combine).expect("there is a phase")
    }

    fn sweep_stages<R: Send>(
        &self,
        stages: &[(Range<usize>, usize)],
        forward: bool,
        body: &(impl Fn(Range<usize>) -> R + Sync),
        combine: &(impl Fn(R, R) -> R + Sync),
    ) -> R {
        if !threads::has_helpers() || stages.is_empty() {
            return body(stages.first().zip(stages.last()).map_or(1..1, |(first, last)| first.0.start..last.0.end));
        }
        let stage = |at: usize| {
            let (slices, task) = &stages[if forward { at } else { stages.len() - 1 - at }];
            let task_body = |run: Range<usize>, ()| body(slices.start + run.start..slices.start + run.end);
            threads::fold(slices.len(), *task, (), task_body, combine)
        };
        (1..stages.len()).map(stage).fold(stage(0), combine)
    }
}
