//! Inner products and linear combinations of long vectors, a cache-sized tile at a time.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::lanes::{Lanes, simd};
use super::memory::{self, Buffer};
use super::threads::{self, BLOCK, tiles};

/// Entries in a tile; those of a few dozen vectors fit the cache together.
const TILE: usize = 512;

pub(crate) fn borrow(columns: &[Buffer<f64>]) -> Vec<&[f64]> {
    columns.iter().map(|column| &column[..]).collect()
}

/// leftᵀ·right.
pub(crate) fn products(left: &[&[f64]], right: &[&[f64]]) -> Mat<f64> {
    let block = |range: Range<usize>, ()| {
        let mut sums = Mat::<f64>::zeros(left.len(), right.len());
        simd! {
            for tile in tiles(range, TILE) {
                for (i, x) in left.iter().enumerate() {
                    right.iter().enumerate().for_each(#[inline(always)] |(j, y)| sums[(i, j)] += dot(&x[tile.clone()], &y[tile.clone()]));
                }
            }
        }
        sums
    };
    threads::fold(left[0].len(), BLOCK, (), block, |a, b| a + b)
}

#[inline(always)]
fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<16>(), y.as_chunks::<16>());
    let mut sums = [Lanes::<f64>::ZERO; 4];
    for (x, y) in xs.iter().zip(ys) {
        (0..4).for_each(|at| sums[at] += Lanes(x.as_chunks().0[at]) * Lanes(y.as_chunks().0[at]));
    }
    let sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    x_rest.iter().zip(y_rest).fold(sum.0.iter().sum(), |sum, (x, y)| sum + x * y)
}

/// targets ← [sources, targets]·coefficients, where missing rows of coefficients are zero.
pub(crate) fn combine(sources: &[&[f64]], targets: &mut [Buffer<f64>], coefficients: MatRef<f64>) {
    let states = targets[0].len();
    let targets: Vec<_> = targets.iter_mut().map(|target| &mut target[..]).collect();
    threads::for_blocks(states, BLOCK, targets, |range, mut targets| {
        let mut sums = memory::zeros::<f64>(targets.len() * TILE.min(range.len()));
        simd! {
            for tile in tiles(range.clone(), TILE) {
                let local = tile.start - range.start..tile.end - range.start;
                for (j, sum) in sums.chunks_mut(TILE.min(range.len())).enumerate() {
                    sum.fill(0.0);
                    for (i, &factor) in coefficients.col(j).iter().enumerate().filter(|&(_, &factor)| factor != 0.0) {
                        let input = sources.get(i).map_or_else(|| &targets[i - sources.len()][local.clone()], |source| &source[tile.clone()]);
                        sum.iter_mut().zip(input).for_each(|(sum, x)| *sum += factor * x);
                    }
                }
                for (target, sum) in targets.iter_mut().zip(sums.chunks(TILE.min(range.len()))) {
                    target[local.clone()].copy_from_slice(&sum[..tile.len()]);
                }
            }
        }
    });
}
