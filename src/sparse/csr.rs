//! Sparse matrices in compressed rows, with 32-bit indices.

use std::ops::Range;

use super::halo::{Halo, Id};
use super::rows::{RowsMut, lengths_to_offsets, sort_row, sum_row};
use crate::machine::{Buffer, Plain, Shared, memory, prefetch, simd, threads};
use crate::numbers::{Positive, Wide};
use crate::ranks::Ranks;

/// The number of entries in a block of a parallel loop over rows.
const BLOCK_ENTRIES: usize = 32_768;

/// Marks an entry (i, j) that has no twin, which is the opposite entry (j, i).
pub(crate) const NO_TWIN: u32 = u32::MAX;

/// Row `i` holds `indices[offsets[i]..offsets[i + 1]]` and the same range of `values`.
///
/// Unchecked loops rely on two invariants, so only this file may write the arrays: the offsets never decrease and stay
/// within both `indices` and `values`, and every index is below `columns`. A loop that uses column indices as row
/// numbers must first call [`assert_square`](Self::assert_square).
#[derive(Clone, Debug)]
pub(crate) struct Csr<T: Plain> {
    offsets: Buffer<u32>,
    indices: Buffer<u32>,
    values: Buffer<T>,
    columns: usize,
    /// If the matrix is one rank's part of a distributed matrix, this describes the ghost states, whose rows come last.
    pub(crate) halo: Halo,
}

/// A borrowed matrix that is passed by value, so that a loop which also writes to memory can keep its pointers in
/// registers.
#[derive(Clone, Copy)]
pub(crate) struct View<'a, T> {
    offsets: &'a [u32],
    indices: &'a [u32],
    values: &'a [T],
}

impl<'a, T: Copy> View<'a, T> {
    #[inline(always)]
    fn span(self, i: usize) -> Range<usize> {
        assert!(i < self.offsets.len().saturating_sub(1));
        // SAFETY: just checked.
        unsafe { *self.offsets.get_unchecked(i) as usize..*self.offsets.get_unchecked(i + 1) as usize }
    }

    #[inline(always)]
    pub(crate) fn slices(self, i: usize) -> (&'a [u32], &'a [T]) {
        let span = self.span(i);
        // SAFETY: the offsets of a matrix rise to the number of its entries.
        unsafe { (self.indices.get_unchecked(span.clone()), self.values.get_unchecked(span)) }
    }

    #[inline(always)]
    pub(crate) fn row(
        self,
        i: usize,
    ) -> impl DoubleEndedIterator<Item = (usize, T)> + ExactSizeIterator + Clone + use<'a, T> {
        let (indices, values) = self.slices(i);
        indices.iter().zip(values).map(|(&j, &value)| (j as usize, value))
    }
}

/// The least number of columns that these `indices` need.
fn columns_of(indices: &[u32]) -> usize {
    let largest = simd! { indices.iter().fold(0, |largest, &j| j.max(largest)) };
    if indices.is_empty() { 0 } else { (largest as usize).saturating_add(1) }
}

impl<T: Plain> Csr<T> {
    /// Takes over finished arrays. It panics unless the offsets rise from 0 to the number of entries.
    pub(crate) fn from_arrays(offsets: Buffer<u32>, indices: Buffer<u32>, values: Buffer<T>) -> Self {
        let rises = simd! { offsets.iter().zip(&offsets[1..]).fold(true, |all, (start, end)| all & (start <= end)) };
        let entries = offsets[offsets.len() - 1] as usize;
        assert!(offsets[0] == 0 && rises && indices.len() == entries && values.len() == entries);
        let of_block = |entries: Range<usize>, ()| columns_of(&indices[entries]);
        let columns = threads::fold(entries, 8 * BLOCK_ENTRIES, (), of_block, usize::max);
        Self { offsets, indices, values, columns, halo: Halo::default() }
    }

    pub(crate) fn with_halo(self, halo: Halo) -> Self {
        Self { halo, ..self }
    }

    /// A matrix with no rows yet, and room for the given numbers of rows and entries.
    pub(crate) fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut offsets = Buffer::with_capacity(rows + 1);
        offsets.push(0);
        Self {
            offsets,
            indices: Buffer::with_capacity(entries),
            values: Buffer::with_capacity(entries),
            columns: 0,
            halo: Halo::default(),
        }
    }

    /// Adds an entry to the row being built.
    #[inline(always)]
    pub(crate) fn push(&mut self, index: u32, value: T) {
        self.columns = self.columns.max((index as usize).saturating_add(1));
        // The value comes first, so that no index is left without one if memory runs out.
        self.values.push(value);
        self.indices.push(index);
    }

    /// Ends the row being built.
    #[inline(always)]
    pub(crate) fn end_row(&mut self) {
        let Ok(end) = u32::try_from(self.indices.len()) else { memory::exhausted::<T>(self.indices.len()) };
        self.offsets.push(end);
    }

    /// Builds the rows in parallel: row `i` has `length(i)` entries, which `fill` writes.
    pub(crate) fn from_rows(
        rows: usize,
        length: impl Fn(usize) -> usize + Sync,
        fill: impl Fn(usize, &mut [u32], &mut [T]) + Sync,
    ) -> Self {
        let mut offsets = threads::tabulate(rows + 1, |i| if i < rows { length(i) as u32 } else { 0 });
        lengths_to_offsets(&mut offsets);
        let entries = offsets[rows] as usize;
        let (mut indices, mut values) = (memory::scratch(entries), memory::scratch(entries));
        let output = (RowsMut::new(&offsets, &mut indices), RowsMut::new(&offsets, &mut values));
        let fill_block = |range: Range<usize>, (mut indices, mut values): (RowsMut<u32>, RowsMut<T>)| {
            for (local, i) in range.enumerate() {
                fill(i, indices.row(local), values.row(local));
            }
            columns_of(indices.all())
        };
        let columns = threads::fold(rows, block_rows(rows, entries), output, fill_block, usize::max);
        Self { offsets, indices, values, columns, halo: Halo::default() }
    }

    /// Sorts the entries of row `i` by index.
    pub(crate) fn sort_row(&mut self, i: usize) {
        let span = self.span(i);
        sort_row(&mut self.indices[span.clone()], &mut self.values[span]);
    }

    /// Drops the entries for which `keeps(row, value)` is false.
    pub(crate) fn retain(&mut self, keeps: impl Fn(usize, T) -> bool) {
        let (mut start, mut kept) = (0, 0);
        for i in 0..self.rows() {
            let end = self.offsets[i + 1] as usize;
            for entry in start..end {
                (self.indices[kept], self.values[kept]) = (self.indices[entry], self.values[entry]);
                kept += usize::from(keeps(i, self.values[entry]));
            }
            self.offsets[i + 1] = kept as u32;
            start = end;
        }
        self.indices.truncate(kept);
        self.values.truncate(kept);
    }

    /// Panics unless every column index is also a valid row number.
    #[inline]
    pub(crate) fn assert_square(&self) {
        assert!(self.columns <= self.rows(), "an index of the matrix is no row");
    }

    #[inline(always)]
    pub(crate) fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    #[inline(always)]
    pub(crate) fn indices(&self) -> &[u32] {
        &self.indices
    }

    #[inline(always)]
    pub(crate) fn values(&self) -> &[T] {
        &self.values
    }

    #[inline(always)]
    pub(crate) fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The values, in a form that a parallel loop can split by rows.
    pub(crate) fn rows_mut(&mut self) -> RowsMut<'_, T> {
        RowsMut::new(&self.offsets, &mut self.values)
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of states that this rank owns. Their rows come first.
    #[inline]
    pub(crate) fn owned(&self) -> usize {
        self.rows() - self.halo.ghosts()
    }

    /// The number of states on all ranks together.
    pub(crate) fn total(&self) -> usize {
        self.halo.total().unwrap_or(self.owned())
    }

    /// The number of entries in the owned rows of all ranks together. This call is collective.
    pub(crate) fn total_entries(&self) -> usize {
        self.ranks().sum(self.offsets[self.owned()] as usize)
    }

    /// The [`work`](Self::work) of all ranks together. This call is collective.
    pub(crate) fn total_work(&self) -> usize {
        self.total() + self.total_entries()
    }

    /// The number of entries that lead from one rank to another. This call is collective.
    pub(crate) fn crossings(&self) -> usize {
        self.ranks().sum(self.entries() - self.offsets[self.owned()] as usize)
    }

    /// The first state of all ranks with the largest `size`, and that size. This call is collective.
    pub(crate) fn largest_state(&self, size: impl Fn(usize) -> Wide) -> (Id, Wide) {
        let own =
            (0..self.owned()).map(|i| (i, size(i))).reduce(|best, next| if next.1 > best.1 { next } else { best });
        let largest = self.ranks().reduce(own.map_or(Wide::ZERO, |own| own.1), Wide::larger);
        let state = own.filter(|own| own.1 == largest).map(|own| self.halo.id(own.0));
        (self.ranks().first(state.as_slice())[0], largest)
    }

    /// The [`work`](Self::work) of the busiest rank. This call is collective.
    pub(crate) fn shared_work(&self) -> usize {
        self.ranks().largest(self.work())
    }

    #[inline]
    pub(crate) fn ranks(&self) -> &Ranks {
        self.halo.ranks()
    }

    #[inline]
    pub(crate) fn entries(&self) -> usize {
        self.indices.len()
    }

    /// The number of rows plus the number of entries, which measures the cost of one pass over the matrix.
    pub(crate) fn work(&self) -> usize {
        self.rows() + self.entries()
    }

    /// The number of rows in a block of a parallel loop over the entries.
    pub(crate) fn block(&self) -> usize {
        block_rows(self.rows(), self.entries())
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> View<'_, T> {
        View { offsets: &self.offsets, indices: &self.indices, values: &self.values }
    }

    #[inline(always)]
    pub(crate) fn span(&self, i: usize) -> Range<usize> {
        self.view().span(i)
    }

    #[inline(always)]
    pub(crate) fn neighbours(&self, i: usize) -> &[u32] {
        self.view().slices(i).0
    }

    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> impl DoubleEndedIterator<Item = (usize, T)> + ExactSizeIterator + Clone {
        self.view().row(i)
    }

    /// Prefetches the first and the last entries of row `i`.
    #[inline(always)]
    pub(crate) fn prefetch_row(&self, i: usize) {
        let span = self.span(i);
        for at in [span.start, span.end] {
            prefetch(&self.indices, at);
            prefetch(&self.values, at);
        }
    }

    /// The entry (i, j) of a matrix with sorted rows.
    #[inline]
    pub(crate) fn get(&self, i: usize, j: usize) -> Option<T> {
        Some(self.values[self.position(i, j)?])
    }

    /// The index of that entry among all entries.
    #[inline]
    pub(crate) fn position(&self, i: usize, j: usize) -> Option<usize> {
        Some(self.offsets[i] as usize + self.neighbours(i).binary_search(&(j as u32)).ok()?)
    }

    /// One value for each row, computed in parallel.
    pub(crate) fn map_rows<U: Plain>(&self, value: impl Fn(usize) -> U + Sync) -> Buffer<U> {
        let mut table = memory::scratch(self.rows());
        threads::for_blocks(self.rows(), self.block(), &mut table[..], |range, table| {
            threads::each(range, table, &|i, item| *item = value(i));
        });
        table
    }

    /// `value(i, j, entry)` for each entry, computed in parallel.
    pub(crate) fn map_entries<U: Plain>(&self, value: impl Fn(usize, usize, T) -> U + Sync) -> Buffer<U> {
        self.map_numbered(|_, i, j, entry| value(i, j, entry))
    }

    /// `value(i, j, entry, opposite)` for each entry (i, j), where the [`twins`](Self::twins) locate the opposite entry
    /// (j, i). A missing opposite is passed as `none`.
    pub(crate) fn map_pairs<U: Plain>(
        &self,
        twins: &[u32],
        none: T,
        value: impl Fn(usize, usize, T, T) -> U + Sync,
    ) -> Buffer<U> {
        let opposite = |number: usize| self.values.get(twins[number] as usize).copied().unwrap_or(none);
        self.map_numbered(|number, i, j, entry| value(i, j, entry, opposite(number)))
    }

    /// `value(index, i, j, entry)` for each entry.
    pub(crate) fn map_numbered<U: Plain>(&self, value: impl Fn(usize, usize, usize, T) -> U + Sync) -> Buffer<U> {
        let mut table = memory::scratch(self.entries());
        threads::for_blocks(self.rows(), self.block(), RowsMut::new(&self.offsets, &mut table), |range, mut table| {
            for (local, i) in range.enumerate() {
                for (item, (number, (j, entry))) in table.row(local).iter_mut().zip(self.span(i).zip(self.row(i))) {
                    *item = value(number, i, j, entry);
                }
            }
        });
        table
    }

    /// Replaces each entry by `value(i, j, entry)`, in parallel.
    pub(crate) fn update_entries(&mut self, value: impl Fn(usize, usize, T) -> T + Sync) {
        let (rows, block) = (self.rows(), self.block());
        let (offsets, indices) = (&self.offsets, &self.indices);
        threads::for_blocks(rows, block, RowsMut::new(offsets, &mut self.values), |range, mut values| {
            for (local, i) in range.enumerate() {
                values
                    .row(local)
                    .iter_mut()
                    .zip(&indices[offsets[i] as usize..])
                    .for_each(|(entry, &j)| *entry = value(i, j as usize, *entry));
            }
        });
    }

    pub(crate) fn has_pattern_of(&self, other: &Self) -> bool {
        self.offsets() == other.offsets() && self.indices() == other.indices()
    }

    /// The same pattern with other values.
    pub(crate) fn with_values<U: Plain>(&self, values: Buffer<U>) -> Csr<U> {
        assert_eq!(values.len(), self.entries());
        Csr {
            offsets: threads::copied(&self.offsets),
            indices: threads::copied(&self.indices),
            values,
            columns: self.columns,
            halo: self.halo.clone(),
        }
    }

    /// Like [`with_values`](Self::with_values), but it takes over the pattern instead of copying it.
    pub(crate) fn replacing_values<U: Plain>(self, values: Buffer<U>) -> Csr<U> {
        assert_eq!(values.len(), self.entries());
        Csr { offsets: self.offsets, indices: self.indices, values, columns: self.columns, halo: self.halo }
    }

    /// Replaces the values.
    pub(crate) fn set_values(&mut self, values: Buffer<T>) {
        assert_eq!(values.len(), self.entries());
        self.values = values;
    }

    /// The submatrix with the rows of some `states`, and the columns to which `place` gives a new index.
    pub(crate) fn restricted(&self, states: &[u32], place: impl Fn(usize) -> Option<u32>) -> Self {
        let room = states.iter().map(|&i| self.span(i as usize).len()).sum();
        let (mut offsets, mut indices, mut values) =
            (memory::scratch(states.len() + 1), memory::scratch(room), memory::scratch(room));
        let (to_indices, to_values) = (&mut indices[..], &mut values[..]);
        let mut end = 0;
        offsets[0] = 0;
        for (&i, offset) in states.iter().zip(&mut offsets[1..]) {
            for (j, value) in self.row(i as usize).filter_map(|(j, value)| Some((place(j)?, value))) {
                (to_indices[end], to_values[end], end) = (j, value, end + 1);
            }
            *offset = end as u32;
        }
        indices.truncate(end);
        values.truncate(end);
        Self::from_arrays(offsets, indices, values)
    }

    /// The transpose, whose rows are sorted.
    pub(crate) fn transposed(&self) -> Self {
        self.transposed_with(|_, value| value)
    }

    /// The transpose, with each value replaced by `value(index of the entry, stored value)`.
    fn transposed_with<U: Plain>(&self, value: impl Fn(usize, T) -> U + Sync) -> Csr<U> {
        self.assert_square();
        let mut offsets = memory::zeros::<u32>(self.rows() + 2);
        let next = &mut offsets[1..];
        // A row that has not been ended would be counted, and then not be filled in.
        assert_eq!(self.offsets[self.rows()] as usize, self.entries());
        self.indices.iter().for_each(|&j| next[j as usize] += 1);
        lengths_to_offsets(next);
        let (mut indices, mut values) = (memory::scratch(self.entries()), memory::scratch(self.entries()));
        // Each half of the columns is filled by a pass of its own over all rows, if a second thread can take it.
        let matrix = self.view();
        let n = self.rows();
        let (to_indices, to_values) = (Shared::new(&mut indices), Shared::new(&mut values));
        threads::for_blocks(
            n,
            if threads::has_helpers() { n.div_ceil(2) } else { n },
            &mut next[..n],
            |columns, next| {
                let (matrix, to_indices, to_values, first) = (matrix, to_indices, to_values, columns.start);
                for i in 0..n {
                    for (entry, (j, stored)) in (matrix.span(i).start..).zip(matrix.row(i)) {
                        if let Some(at) = next.get_mut(j.wrapping_sub(first)) {
                            // SAFETY: each column has the room that was counted for it, and belongs to one pass.
                            unsafe {
                                (*to_indices.at(*at as usize), *to_values.at(*at as usize)) =
                                    (i as u32, value(entry, stored))
                            };
                            *at += 1;
                        }
                    }
                }
            },
        );
        offsets.truncate(self.rows() + 1);
        Csr { offsets, indices, values, columns: n, halo: self.halo.clone() }
    }

    /// The transposed pattern, in which each value is the index of the entry in this matrix.
    pub(crate) fn transposed_numbers(&self) -> Csr<u32> {
        self.transposed_with(|entry, _| entry as u32)
    }

    /// For each entry (i, j), the index of the entry (j, i) or [`NO_TWIN`]. `numbers` must come from
    /// [`transposed_numbers`](Self::transposed_numbers).
    pub(crate) fn twins(&self, numbers: &Csr<u32>) -> Buffer<u32> {
        let mut twins = memory::scratch(self.entries());
        let mut latest = Buffer::filled(self.rows(), [NO_TWIN; 2]);
        for i in 0..self.rows() {
            numbers.row(i).for_each(|(j, number)| latest[j] = [i as u32, number]);
            for (twin, &j) in twins[self.span(i)].iter_mut().zip(self.neighbours(i)) {
                let [row, number] = latest[j as usize];
                *twin = std::hint::select_unpredictable(row as usize == i, number, NO_TWIN);
            }
        }
        twins
    }

    /// The same matrix with state `order[i]` renamed `i`, in sorted rows. `position` is the inverse of `order`.
    pub(crate) fn permuted(&self, order: &[u32], position: &[u32]) -> Self {
        /// The rows are read in scattered order, so they are prefetched in stages this many rows apart.
        const AHEAD: usize = 8;
        /// Up to this length a row is sorted by counting the smaller indices, which takes no branch.
        const SHORT: usize = 16;
        let fill = |i: usize, indices: &mut [u32], values: &mut [T]| {
            if let Some(&last) = order.get(i + 3 * AHEAD) {
                prefetch(&self.offsets, last as usize);
                self.prefetch_row(order[i + 2 * AHEAD] as usize);
                self.neighbours(order[i + AHEAD] as usize).iter().for_each(|&j| prefetch(position, j as usize));
            }
            let row = self.row(order[i] as usize);
            if row.len() > SHORT {
                row.enumerate().for_each(|(at, (j, value))| (indices[at], values[at]) = (position[j], value));
                return sort_row(indices, values);
            }
            simd! {
                let mut renamed = [i32::MAX; SHORT];
                renamed.iter_mut().zip(row.clone()).for_each(|(renamed, (j, _))| *renamed = position[j] as i32);
                for (&j, (_, value)) in renamed.iter().zip(row) {
                    let rank = renamed.iter().map(|&other| u32::from(other < j)).sum::<u32>() as usize;
                    (indices[rank], values[rank]) = (j as u32, value);
                }
            }
        };
        Self::from_rows(order.len(), |i| self.span(order[i] as usize).len(), fill)
    }
}

impl<S: Positive> Csr<S> {
    #[inline(always)]
    pub(crate) fn row_sum(&self, i: usize) -> S {
        sum_row(self.view().slices(i).1)
    }

    pub(crate) fn row_sums(&self) -> Buffer<S> {
        self.map_rows(|i| self.row_sum(i))
    }
}

impl Csr<f64> {
    /// The largest row sum on any rank, which is the fastest exit rate of a chain. This call is collective.
    pub(crate) fn fastest(&self) -> f64 {
        self.ranks().extremes(threads::extremes(&self.row_sums()))[1]
    }
}

fn block_rows(rows: usize, entries: usize) -> usize {
    rows.div_ceil((rows + entries).div_ceil(BLOCK_ENTRIES).max(1))
}

/// The inverse of a permutation.
pub(crate) fn inverse(order: &[u32]) -> Buffer<u32> {
    let mut position = memory::scratch(order.len());
    order.iter().enumerate().for_each(|(at, &state)| position[state as usize] = at as u32);
    position
}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    fn matrix(offsets: &[u32], indices: &[u32], values: usize) -> Csr<f64> {
        Csr::from_arrays(threads::copied(offsets), threads::copied(indices), Buffer::filled(values, 1.0))
    }

    #[test]
    fn offsets_that_leave_the_entries_are_refused() {
        assert_eq!(matrix(&[0, 1, 2], &[1, 0], 2).neighbours(1), [0]);
        for (offsets, values) in [(&[0, 3, 2][..], 2), (&[0, 1, 3], 2), (&[0, 1, 2], 1), (&[], 2)] {
            assert!(catch_unwind(|| matrix(offsets, &[1, 0], values).rows()).is_err());
        }
    }

    #[test]
    fn every_way_to_build_a_matrix_notices_an_index_that_is_no_row() {
        let builders: [fn(u32) -> Csr<f64>; 4] = [
            |index| matrix(&[0, 1, 1], &[index], 1),
            |index| Csr::from_rows(2, |_| 1, |_, indices, _| indices[0] = index),
            |index| matrix(&[0, 1, 1], &[1], 1).restricted(&[0, 1], |_| Some(index)),
            |index| {
                let mut rows = Csr::with_capacity(2, 1);
                rows.push(index, 1.0);
                (0..2).for_each(|_| rows.end_row());
                rows
            },
        ];
        for build in builders {
            build(1).assert_square();
            assert!(catch_unwind(|| build(2).assert_square()).is_err());
        }
    }
}
