//! Summing the rows and columns of a matrix over aggregates.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::csr::{Csr, RowsMut, lengths_to_offsets};
use super::lanes::simd;
use super::memory::{self, Buffer, Plain};
use super::threads::{self, sweep_block};
use super::wide::Positive;

/// States grouped into aggregates.
#[derive(Clone)]
pub(crate) struct Partition {
    /// Each is below the number of aggregates.
    labels: Buffer<u32>,
    /// The states, aggregate by aggregate.
    members: Buffer<u32>,
    starts: Buffer<u32>,
}

impl Partition {
    pub(crate) fn new(labels: Buffer<u32>, count: usize) -> Self {
        let (mut starts, mut members) = (memory::zeros::<u32>(count + 1), memory::scratch(labels.len()));
        let (next, places) = (&mut starts[1..], &mut members[..]);
        labels.iter().for_each(|&label| next[label as usize] += 1);
        lengths_to_offsets(next);
        for (i, &label) in labels.iter().enumerate() {
            let at = next[label as usize];
            (places[at as usize], next[label as usize]) = (i as u32, at + 1);
        }
        Self { labels, members, starts }
    }

    /// fine(i) ← update(fine(i), coarse(aggregate of i)).
    #[inline(always)]
    pub(crate) fn spread<X: Plain>(&self, coarse: &[X], fine: &mut [X], update: impl Fn(X, X) -> X + Sync + Copy) {
        assert!(coarse.len() >= self.count());
        threads::for_blocks(self.labels.len(), 2 * threads::BLOCK, &mut fine[..self.labels.len()], |states, fine| {
            simd! {
                let (coarse, update) = (coarse, update);
                // SAFETY: a label is an aggregate.
                fine.iter_mut().zip(&self.labels[states]).for_each(|(x, &label)| *x = update(*x, unsafe { *coarse.get_unchecked(label as usize) }));
            }
        });
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The aggregate of each state.
    #[inline]
    pub(crate) fn labels(&self) -> &[u32] {
        &self.labels
    }

    /// The states of some consecutive aggregates.
    #[inline(always)]
    pub(crate) fn members(&self, aggregates: Range<usize>) -> &[u32] {
        &self.members[self.starts[aggregates.start] as usize..self.starts[aggregates.end] as usize]
    }

    /// An aggregate that starts at or after `state` while the one before does not; the number of aggregates if none does.
    pub(crate) fn first_from(&self, state: usize) -> usize {
        self.starts[..self.count()].partition_point(|&start| (self.members[start as usize] as usize) < state)
    }

    /// Aggregates in a block of a parallel loop that does `work` in all.
    pub(crate) fn block(&self, work: usize) -> usize {
        const BLOCK_WORK: usize = 32_768;
        self.count().div_ceil(work.div_ceil(BLOCK_WORK).max(1))
    }

    /// Aggregates in one of the pieces in which a matrix is contracted. They are few, as each needs a table of all aggregates.
    pub(crate) fn piece(&self, work: usize) -> usize {
        sweep_block(self.count(), work)
    }

    pub(crate) fn sums<S: Positive>(&self, values: &[S]) -> Buffer<S> {
        self.fold(S::ZERO, |sum, i| sum + values[i])
    }

    /// Folds the states of each aggregate.
    #[inline(always)]
    pub(crate) fn fold<R: Plain>(&self, start: R, add: impl Fn(R, usize) -> R + Sync) -> Buffer<R> {
        let mut results = memory::scratch(self.count());
        threads::for_blocks(self.count(), self.block(self.labels.len()), &mut results[..], |range, results| {
            results.fill(start);
            for &i in self.members(range.clone()) {
                let result = &mut results[self.labels[i as usize] as usize - range.start];
                *result = add(*result, i as usize);
            }
        });
        results
    }
}

/// A fine entry, its column, and the coarse entry (counted within its block of rows) that it adds to.
pub(crate) type Transfer = [u32; 3];

/// The coarse matrix Σ scale(i, j, fine(i, j)) over i and j in different aggregates, in unsorted rows.
pub(crate) fn contract<V: Plain, S: Positive>(fine: &Csr<V>, partition: &Partition, scale: impl Fn(usize, usize, V) -> S + Sync) -> Csr<S> {
    build::<V, S, false>(fine, partition, scale).0
}

/// The pattern of the coarse matrix, with the transfers of each piece of its rows, by which values are summed quickly.
pub(crate) fn contract_with_transfers<S: Positive>(fine: &Csr<S>, partition: &Partition) -> (Csr<S>, Vec<Buffer<Transfer>>) {
    build::<S, S, true>(fine, partition, |_, _, value| value)
}

fn build<V: Plain, S: Positive, const RECORD: bool>(
    fine: &Csr<V>,
    partition: &Partition,
    scale: impl Fn(usize, usize, V) -> S + Sync,
) -> (Csr<S>, Vec<Buffer<Transfer>>) {
    assert_eq!(fine.rows(), partition.labels.len());
    let (count, block) = (partition.count(), partition.piece(fine.work()));
    let mut offsets = memory::zeros::<u32>(count + 1);
    let pieces = threads::per_block(count, block, &mut offsets[..count], |rows, lengths| piece::<V, S, RECORD>(fine, partition, &scale, rows, lengths));
    lengths_to_offsets(&mut offsets);
    let entries = offsets[count] as usize;
    let (mut indices, mut values) = (memory::scratch(entries), memory::scratch(entries));
    let output = (RowsMut::new(&offsets, &mut indices), RowsMut::new(&offsets, &mut values));
    threads::for_blocks(count, block, output, |range, (indices, values)| {
        let piece = &pieces[range.start / block];
        indices.all().copy_from_slice(&piece.0);
        if !RECORD {
            values.all().copy_from_slice(&piece.1);
        }
    });
    (Csr { offsets, indices, values }, pieces.into_iter().map(|piece| piece.2).collect())
}

/// The indices of some coarse rows, and their values or their transfers.
fn piece<V: Plain, S: Positive, const RECORD: bool>(
    fine: &Csr<V>,
    partition: &Partition,
    scale: &impl Fn(usize, usize, V) -> S,
    rows: Range<usize>,
    lengths: &mut [u32],
) -> (Buffer<u32>, Buffer<S>, Buffer<Transfer>) {
    let most: usize = partition.members(rows.clone()).iter().map(|&i| fine.span(i as usize).len()).sum();
    // The first place takes the entries within aggregates.
    let room = 2 + most.min(rows.len() * partition.count());
    let mut indices = memory::scratch::<u32>(room);
    let (mut values, mut transfers) = (memory::scratch::<S>(if RECORD { 2 } else { room }), memory::scratch::<Transfer>(if RECORD { most + 1 } else { 0 }));
    values[0] = S::ZERO;
    // The last place of each column. One before the current row means that the column is new.
    let mut places = memory::zeros::<u32>(partition.count());
    let (mut end, mut recorded) = (1, 0);
    let (labels, [to_places, to_indices]) = (partition.labels.as_ptr(), [places.as_mut_ptr(), indices.as_mut_ptr()]);
    let (to_values, to_transfers) = (values.as_mut_ptr(), transfers.as_mut_ptr());
    for (row, length) in rows.zip(lengths) {
        let start = end;
        for i in partition.members(row..row + 1).iter().map(|&i| i as usize) {
            // No branch here depends on the pattern, which on an irregular graph would be mispredicted half the time.
            for (entry, (j, value)) in fine.span(i).zip(fine.row(i)) {
                // SAFETY: `j` is a state and its label an aggregate. Each entry adds at most one place and one transfer,
                // and a row has at most one place for each aggregate.
                unsafe {
                    let column = *labels.add(j) as usize;
                    let (known, outside) = (*to_places.add(column) as usize, column != row);
                    let is_new = (known < start) & outside;
                    let place = select_unpredictable(is_new, end, select_unpredictable(outside, known, 0));
                    (*to_places.add(column), *to_indices.add(place)) = (place as u32, column as u32);
                    if RECORD {
                        *to_transfers.add(recorded) = [entry as u32, j as u32, (place as u32).wrapping_sub(1)];
                        recorded += usize::from(outside);
                    } else {
                        *to_values.add(end) = S::ZERO;
                        *to_values.add(place) += scale(i, j, value);
                    }
                    end += usize::from(is_new);
                }
            }
        }
        *length = (end - start) as u32;
    }
    // Copies of the right length let the next piece use the same pages.
    (threads::copied(&indices[1..end]), threads::copied(&values[1..if RECORD { 1 } else { end }]), threads::copied(&transfers[..recorded]))
}
