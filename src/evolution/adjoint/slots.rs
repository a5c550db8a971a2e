//! The vectors of some consecutive steps.

use std::ops::Range;

use super::super::product::{MARGIN, Product, TILE};
use super::super::tuning::TILES_PER_BLOCK;
use crate::machine::{Buffer, memory, simd, threads};
use crate::numbers::Lanes;

/// Vectors with their margins, in one buffer. All are zero outside the same tiles.
#[derive(Default)]
pub(super) struct Slots {
    values: Buffer<f64>,
    stride: usize,
    tiles: Vec<u32>,
}

impl Slots {
    pub(super) fn new(count: usize, room: usize) -> Self {
        /// The length of a cache line. An odd number of lines between the vectors spreads them over the sets of the cache.
        const LINE: usize = 8;
        let stride = LINE * (room.div_ceil(LINE) | 1);
        Self { values: memory::zeros(count * stride), stride, tiles: Vec::new() }
    }

    pub(super) fn count(&self) -> usize {
        self.values.len() / self.stride.max(1)
    }

    /// The slots are used in a cycle.
    fn range(&self, step: usize) -> Range<usize> {
        let start = step % self.count() * self.stride;
        start..start + self.stride
    }

    /// The vector for a `step`.
    pub(super) fn at(&self, step: usize) -> &[f64] {
        &self.values[self.range(step)]
    }

    pub(super) fn pair(&mut self, from: usize, to: usize) -> (&[f64], &mut [f64]) {
        let ranges = [from, to].map(|step| self.range(step));
        let [from, to] = self.values.get_disjoint_mut(ranges).expect("there are at least two slots");
        (from, to)
    }

    /// Sets the vector for the step `to` to `factor`·P·(that for `from`) − (that for `before`) + `weight`·`terms`, on all tiles.
    pub(super) fn recur(
        &mut self,
        product: &Product,
        [before, from, to]: [usize; 3],
        factor: f64,
        (weight, terms): (f64, &[f64]),
    ) {
        let ranges = [before, from, to].map(|step| self.range(step));
        let [before, from, to] = self.values.get_disjoint_mut(ranges).expect("there are at least three slots");
        let (before, from, length) = (&before[MARGIN..], &*from, product.tiles() * TILE);
        threads::for_blocks(length, TILES_PER_BLOCK * TILE, &mut to[MARGIN..][..length], |rows, to| {
            simd! {
                for (first, to) in rows.step_by(TILE).zip(to.as_chunks_mut::<TILE>().0) {
                    let mut image = product.tile::<FUSED>(first / TILE, from);
                    let (image, before) = (&Lanes::flat_mut(&mut image)[..TILE], &before[first..][..TILE]);
                    (0..TILE).for_each(|row| to[row] = factor * image[row] - before[row]);
                    to.iter_mut().zip(terms.get(first..).unwrap_or_default()).for_each(|(to, term)| *to += weight * term);
                }
            }
        });
    }

    /// Clears the tiles that are not among the new `tiles`, which are in order.
    pub(super) fn restrict(&mut self, tiles: &[u32]) {
        for &tile in self.tiles.iter().filter(|tile| tiles.binary_search(tile).is_err()) {
            self.values
                .chunks_mut(self.stride)
                .for_each(|slot| slot[MARGIN + tile as usize * TILE..][..TILE].fill(0.0));
        }
        self.tiles = memory::copied(tiles);
    }

    /// Replaces the vector for a `step` by `kept` times itself plus `factor` times the `terms`, on the present tiles.
    pub(super) fn update(&mut self, step: usize, kept: f64, factor: f64, terms: &[f64]) {
        let range = self.range(step);
        let vector = &mut self.values[range][MARGIN..];
        for first in self.tiles.iter().map(|&tile| tile as usize * TILE) {
            let pairs = vector[first..][..TILE].iter_mut().zip(&terms[first..]);
            pairs.for_each(|(entry, term)| *entry = kept * *entry + factor * term);
        }
    }
}
