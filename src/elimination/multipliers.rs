//! The entries of a factor as dense rows, front by front and in any order of the fronts.

use std::ops::Range;

use faer::{MatMut, MatRef};

use super::entry::{Entry, add_multiple, add_product};
use super::factor::{Block, Factor};
use super::substitution::{Rows, refill};
use super::tree::Tree;
use crate::machine::memory;
use crate::numbers::{Positive, Wide};

/// A factor, with the place of each front in it.
pub(super) struct IndexedFactor<'a> {
    tree: &'a Tree,
    factor: &'a Factor,
    /// Where each block starts in a triangle.
    offsets: Vec<usize>,
    /// The blocks of each front.
    blocks: Vec<Range<usize>>,
}

/// The rows of one block in one triangle. Each has an entry for every state of the front from the block's first pivot on.
/// The entries up to a row's own pivot are zero.
pub(super) struct Multipliers<'a, T> {
    /// The pivots, counted within the front.
    pub(super) pivots: Range<usize>,
    /// The number of states in the front.
    size: usize,
    entries: &'a [T],
}

impl<'a> IndexedFactor<'a> {
    pub(super) fn new(tree: &'a Tree, factor: &'a Factor) -> Self {
        let mut offset = 0;
        let start = |block: &Block| Rows::new(tree, block, &mut offset, false).span.start;
        let offsets = memory::collect(factor.blocks.iter().map(start));
        let mut blocks = memory::filled(tree.fronts().len(), 0..0);
        for (at, block) in factor.blocks.iter().enumerate() {
            let own = &mut blocks[block.front as usize];
            *own = if block.pivots.start == 0 { at } else { own.start }..at + 1;
        }
        Self { tree, factor, offsets, blocks }
    }

    pub(super) fn blocks(&self, front: usize) -> Range<usize> {
        self.blocks[front].clone()
    }

    fn rows(&self, block: usize) -> Rows<'a> {
        Rows::new(self.tree, &self.factor.blocks[block], &mut { self.offsets[block] }, false)
    }

    /// The number that row `k` of a `block` holds in the place of its pivot.
    pub(super) fn diagonal(&self, block: usize, triangle: usize, k: usize) -> f64 {
        self.factor.triangles[triangle][self.rows(block).row(k).start]
    }

    /// Writes the multipliers of a `block` into a `buffer`.
    #[inline(always)]
    pub(super) fn multipliers<'b, T: Entry>(
        &self,
        block: usize,
        triangle: usize,
        buffer: &'b mut Vec<T>,
    ) -> Multipliers<'b, T> {
        let (rows, block) = (self.rows(block), &self.factor.blocks[block]);
        refill(buffer, std::iter::repeat_n(T::NOUGHT, rows.pivots.len() * rows.states()));
        for (k, row) in buffer.chunks_exact_mut(rows.states()).enumerate() {
            let pairs = row[k + 1..].iter_mut().zip(&self.factor.triangles[triangle][rows.row(k)][1..]);
            if block.scales.is_none() {
                pairs.for_each(|(to, &entry)| *to = T::of_double(entry));
            } else {
                let unscaled = |place: usize, entry: f64| block.scaled(triangle, place, Wide::of(entry)).into();
                (k + 1..).zip(pairs).for_each(|(place, (to, &entry))| *to = T::of_signed(unscaled(place, entry)));
            }
        }
        let pivots = block.pivots.start as usize..block.pivots.end as usize;
        Multipliers { size: pivots.start + rows.states(), pivots, entries: buffer }
    }
}

impl<T: Entry> Multipliers<'_, T> {
    /// The multipliers of the pivot `k`, for the states of the front from `first` on.
    #[inline(always)]
    pub(super) fn row(&self, k: usize, first: usize) -> &[T] {
        let width = self.size - self.pivots.start;
        &self.entries[(k - self.pivots.start) * width..][first - self.pivots.start..width]
    }

    /// The multipliers of all pivots, for the states after the block.
    pub(super) fn beyond(&self) -> MatRef<'_, T> {
        let (count, width) = (self.pivots.len(), self.size - self.pivots.start);
        MatRef::from_row_major_slice(self.entries, count, width).subcols(count, width - count)
    }

    /// Back substitution in the columns after the block: adds to each pivot's row of the front's `matrix` the later rows, times
    /// its multipliers.
    #[inline(always)]
    pub(super) fn substitute(&self, matrix: &mut [T]) {
        let (Range { start, end }, size) = (self.pivots.clone(), self.size);
        let (own, later) = MatMut::from_row_major_slice_mut(matrix, size, size).split_at_row_mut(end);
        let rest = size - end;
        add_product(own.submatrix_mut(start, end, end - start, rest), self.beyond(), later.as_ref().subcols(end, rest));
        for k in self.pivots.clone().rev() {
            let (own, later) = matrix[k * size..end * size].split_at_mut(size);
            for (row, &multiplier) in later.chunks_exact(size).zip(self.row(k, k + 1)) {
                add_multiple(&mut own[end..], multiplier, &row[end..]);
            }
        }
    }
}
