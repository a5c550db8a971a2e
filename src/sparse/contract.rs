//! Summing the rows and columns of a matrix over aggregates.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::csr::Csr;
use super::partition::Partition;
use super::rows::{RowsMut, lengths_to_offsets};
use crate::machine::{Buffer, Plain, Shared, memory, prefetch, simd, threads};
use crate::numbers::Positive;

/// The coarse matrix Σ scale(i)·fine(i, j) over i and j in different aggregates, in unsorted rows.
pub(crate) fn contract<V: Positive, S: Positive>(
    fine: &Csr<V>,
    partition: &Partition,
    scale: impl Fn(usize) -> S + Sync,
) -> Csr<S> {
    let (mut coarse, pieces) = build::<V, S, _>(fine, partition, |walk| {
        let mut values = memory::scratch::<S>(walk.room);
        values[0] = S::ZERO;
        let sums = Shared::new(&mut values);
        let indices = walk.run(&scale, |factor, step| {
            // SAFETY: places lie within the room.
            unsafe {
                *sums.at(step.end) = S::ZERO;
                *sums.at(step.place) += *factor * step.value.cast();
            }
        });
        let values = threads::copied(&values[1..=indices.len()]);
        (indices, values)
    });
    let block = partition.piece(fine.work());
    threads::for_blocks(partition.count(), block, coarse.rows_mut(), |rows, values| {
        values.all().copy_from_slice(&pieces[rows.start / block])
    });
    coarse
}

/// The contributions of the fine states to the entries of some coarse rows. With this record, the coarse entries can be
/// summed again quickly for a new fine vector.
pub(crate) struct Transfers<S: Positive> {
    /// For each contribution: the fine state, and the coarse entry that it adds to, counted within these rows.
    links: Buffer<[u32; 2]>,
    /// The coefficient of each contribution, if the fine matrix never changes. Otherwise this is empty.
    values: Buffer<S>,
    /// The index of each coefficient among the fine values, if those change. Otherwise this is empty.
    slots: Buffer<u32>,
}

impl<S: Positive> Transfers<S> {
    /// Replaces the fixed coefficients of one fine `state` by the `value` for each coarse entry.
    pub(crate) fn replace(&mut self, state: usize, value: impl Fn(usize) -> S) {
        let own = self.links.iter().zip(&mut self.values).filter(|(link, _)| link[0] as usize == state);
        own.for_each(|(link, coefficient)| *coefficient = value(link[1] as usize));
    }

    /// # Safety
    /// `sums` must cover the entries of these rows, `x` the fine states, and `fine` the slots that were recorded.
    pub(crate) unsafe fn sum(&self, fine: &[S], x: &[S], sums: &mut [S]) {
        sums.fill(S::ZERO);
        simd! {
            let (fine, x, sums) = (fine.as_ptr(), x.as_ptr(), sums.as_mut_ptr());
            // SAFETY: passed on to the caller.
            unsafe {
                let add = |[source, entry]: [u32; 2], value: S| {
                    let sum = sums.add(entry as usize);
                    *sum = (*sum).plus_times::<FUSED>(*x.add(source as usize), value);
                };
                for (&link, &value) in self.links.iter().zip(&self.values) {
                    add(link, value);
                }
                for (&link, &slot) in self.links.iter().zip(&self.slots) {
                    add(link, *fine.add(slot as usize));
                }
            }
        }
    }
}

/// The pattern of the coarse matrix, and the [`Transfers`] for each piece of its rows. The fine values are taken as
/// fixed, unless `slots` gives the index at which each of them will later be found.
pub(crate) fn contract_with_transfers<S: Positive>(
    fine: &Csr<S>,
    slots: Option<&[u32]>,
    partition: &Partition,
) -> (Csr<S>, Vec<Transfers<S>>) {
    build(fine, partition, |walk| {
        let room = 2 + walk.entries;
        let is_fixed = slots.is_none();
        let (mut links, mut values) =
            (memory::scratch::<[u32; 2]>(room), memory::scratch::<S>(if is_fixed { room } else { 0 }));
        let mut found = memory::scratch::<u32>(if is_fixed { 0 } else { room });
        let (to_links, to_values, to_slots) =
            (Shared::new(&mut links), Shared::new(&mut values), Shared::new(&mut found));
        let mut end = 1;
        let indices = if let Some(slots) = slots {
            walk.run(
                |i| i as u32,
                // SAFETY: an entry adds at most one transfer, so `end` stays within the room.
                |&mut i, step| unsafe {
                    (*to_links.at(end), *to_slots.at(end)) =
                        ([i, (step.place as u32).wrapping_sub(1)], slots[step.entry]);
                    end += usize::from(step.place != 0);
                },
            )
        } else {
            // The transitions from one state into one aggregate are summed once and for all.
            let mut latest = memory::zeros::<u32>(partition.count());
            let latest = Shared::new(&mut latest);
            values[0] = S::ZERO;
            walk.run(
                |i| (i as u32, None),
                // SAFETY: a column is an aggregate. An entry adds at most one transfer, and `at` is at most `end`.
                |(i, first), step| unsafe {
                    let (known, outside) = (*latest.at(step.column) as usize, step.place != 0);
                    let is_new = (known < *first.get_or_insert(end)) & outside;
                    let at = select_unpredictable(is_new, end, select_unpredictable(outside, known, 0));
                    (*latest.at(step.column), *to_links.at(at)) =
                        (at as u32, [*i, (step.place as u32).wrapping_sub(1)]);
                    *to_values.at(end) = S::ZERO;
                    *to_values.at(at) += step.value;
                    end += usize::from(is_new);
                },
            )
        };
        let used = |length: usize| length.min(1)..length.min(end);
        let (values, slots) =
            (threads::copied(&values[used(values.len())]), threads::copied(&found[used(found.len())]));
        (indices, Transfers { links: threads::copied(&links[1..end]), values, slots })
    })
}

/// Builds the coarse pattern a few rows at a time. `piece` returns the column indices of its rows and a further result,
/// and those results are collected in order.
fn build<V: Plain, S: Plain, R: Send + Sync>(
    fine: &Csr<V>,
    partition: &Partition,
    piece: impl Fn(Walk<V>) -> (Buffer<u32>, R) + Sync,
) -> (Csr<S>, Vec<R>) {
    fine.assert_square();
    assert_eq!(fine.rows(), partition.labels().len());
    let count = partition.count();
    let block = partition.piece(fine.work());
    let mut offsets = memory::zeros::<u32>(count + 1);
    let pieces = threads::per_block(count, block, &mut offsets[..count], |rows, lengths| {
        let entries: usize = partition.members(rows.clone()).iter().map(|&i| fine.span(i as usize).len()).sum();
        piece(Walk { fine, partition, entries, room: 2 + entries.min(rows.len() * count), rows, lengths })
    });
    lengths_to_offsets(&mut offsets);
    let mut indices = memory::scratch(offsets[count] as usize);
    threads::for_blocks(count, block, RowsMut::new(&offsets, &mut indices), |rows, indices| {
        indices.all().copy_from_slice(&pieces[rows.start / block].0)
    });
    let values = memory::scratch(indices.len());
    let coarse = Csr::from_arrays(offsets, indices, values).with_halo(partition.halo.clone());
    (coarse, pieces.into_iter().map(|piece| piece.1).collect())
}

/// A pass over the fine entries of some coarse rows.
struct Walk<'a, V: Plain> {
    fine: &'a Csr<V>,
    partition: &'a Partition,
    rows: Range<usize>,
    lengths: &'a mut [u32],
    /// The number of fine entries in these rows.
    entries: usize,
    /// An exclusive upper bound on [`Step::place`].
    room: usize,
}

/// A fine entry, and the coarse entry that it adds to.
struct Step<V> {
    entry: usize,
    value: V,
    column: usize,
    /// The index of the coarse entry, counted from 1. It is 0 if both ends of the fine entry lie in the same aggregate.
    place: usize,
    /// The first place that no earlier step has used.
    end: usize,
}

impl<V: Plain> Walk<'_, V> {
    /// Calls `visit` for each fine entry, with the value that `enter` returned for the entry's row. Returns the coarse
    /// column indices.
    #[inline(always)]
    fn run<T>(self, enter: impl Fn(usize) -> T, mut visit: impl FnMut(&mut T, Step<V>)) -> Buffer<u32> {
        let Self { fine, partition, rows, lengths, room, .. } = self;
        // `places` holds the latest coarse entry in each column. If that lies before the current row, the column is new
        // to the row.
        let (mut indices, mut places) = (memory::scratch::<u32>(room), memory::zeros::<u32>(partition.count()));
        let labels = partition.labels().as_ptr();
        let (to_places, to_indices) = (places.as_mut_ptr(), indices.as_mut_ptr());
        let (offsets, columns, values) = (fine.offsets().as_ptr(), fine.indices().as_ptr(), fine.values().as_ptr());
        let mut end = 1;
        // If the columns are scattered, the rows of later members are prefetched, and then the labels of their
        // neighbours.
        let mut coming = partition.members(if fine.wants_prefetching() { rows.clone() } else { 0..0 });
        for (row, length) in rows.zip(lengths) {
            let start = end;
            for i in partition.members(row..row + 1).iter().map(|&i| i as usize) {
                if let [_, _, soon, _, _, _, later, _, _, _, _, last, ..] = *coming {
                    prefetch(fine.offsets(), last as usize);
                    fine.prefetch_row(later as usize);
                    fine.neighbours(soon as usize).iter().for_each(|&j| prefetch(partition.labels(), j as usize));
                    coming = &coming[1..];
                }
                let mut state = enter(i);
                // SAFETY: `i` and the columns are states, and their labels aggregates. Each entry adds at most one
                // place, and a row has at most one for each aggregate.
                unsafe {
                    // No branch here depends on the pattern, which on an irregular graph would be mispredicted half the
                    // time.
                    for entry in *offsets.add(i) as usize..*offsets.add(i + 1) as usize {
                        let column = *labels.add(*columns.add(entry) as usize) as usize;
                        let (known, outside) = (*to_places.add(column) as usize, column != row);
                        let is_new = (known < start) & outside;
                        let place = select_unpredictable(is_new, end, select_unpredictable(outside, known, 0));
                        (*to_places.add(column), *to_indices.add(place)) = (place as u32, column as u32);
                        visit(&mut state, Step { entry, value: *values.add(entry), column, place, end });
                        end += usize::from(is_new);
                    }
                }
            }
            *length = (end - start) as u32;
        }
        // Returning a copy of the exact length frees the scratch pages for the next piece.
        threads::copied(&indices[1..end])
    }
}
