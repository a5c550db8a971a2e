//! Inner products and linear combinations of long vectors, a cache-sized tile at a time.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::lanes::{LANES, Lanes, Mass, simd};
use super::memory::{self, Buffer};
use super::threads::{self, BLOCK, tiles};

/// Entries in a tile; those of a few dozen vectors fit the cache together.
const TILE: usize = 1024;

/// Vectors that a loop reads side by side.
const GROUP: usize = 4;

pub(crate) fn borrow(columns: &[Buffer<f64>]) -> Vec<&[f64]> {
    columns.iter().map(|column| &column[..]).collect()
}

/// leftᵀ·right.
pub(crate) fn products(left: &[&[f64]], right: &[&[f64]]) -> Mat<f64> {
    let block = |range: Range<usize>, ()| {
        let mut sums = Mat::<f64>::zeros(left.len(), right.len());
        for tile in tiles(range, TILE) {
            add_products(&mut sums, |i| &left[i][tile.clone()], |j| &right[j][tile.clone()]);
        }
        sums
    };
    threads::fold(left[0].len(), 2 * BLOCK, (), block, |a, b| a + b)
}

fn add_products<'a>(sums: &mut Mat<f64>, left: impl Fn(usize) -> &'a [f64], right: impl Fn(usize) -> &'a [f64]) {
    for group in tiles(0..sums.nrows(), GROUP) {
        let xs = std::array::from_fn(|at| left((group.start + at).min(group.end - 1)));
        for j in 0..sums.ncols() {
            group.clone().zip(dots(xs, right(j))).for_each(|(i, dot)| sums[(i, j)] += dot);
        }
    }
}

fn dots(xs: [&[f64]; GROUP], y: &[f64]) -> [f64; GROUP] {
    simd! {
        let (runs, rest) = y.as_chunks::<{ 2 * LANES }>();
        let x_runs = xs.map(|x| &x.as_chunks::<{ 2 * LANES }>().0[..runs.len()]);
        let mut sums = [[Lanes::<f64>::ZERO; 2]; GROUP];
        for (at, y) in runs.iter().enumerate() {
            for (sums, x) in sums.iter_mut().zip(x_runs) {
                for (half, sum) in sums.iter_mut().enumerate() {
                    *sum = Lanes::from_fn(#[inline(always)] |lane| sum.0[lane].plus_times::<FUSED>(x[at][LANES * half + lane], y[LANES * half + lane]));
                }
            }
        }
        let sums = std::hint::black_box(sums);
        std::array::from_fn(|a| xs[a][y.len() - rest.len()..].iter().zip(rest).fold((sums[a][0] + sums[a][1]).0.iter().sum(), |sum, (x, y)| sum + x * y))
    }
}

/// targets ← [sources, targets]·coefficients, where missing rows of coefficients are zero.
pub(crate) fn combine(sources: &[&[f64]], targets: &mut [Buffer<f64>], coefficients: MatRef<f64>) {
    combine_then(sources, targets, coefficients, 0);
}

/// Like [`combine`], and returns [sources, targets]ᵀ·targets afterwards, for which the tiles are still in the cache.
pub(crate) fn combine_and_measure(sources: &[&[f64]], targets: &mut [Buffer<f64>], coefficients: MatRef<f64>) -> Mat<f64> {
    combine_then(sources, targets, coefficients, sources.len() + targets.len())
}

fn combine_then(sources: &[&[f64]], targets: &mut [Buffer<f64>], coefficients: MatRef<f64>, measured: usize) -> Mat<f64> {
    let states = targets[0].len();
    let recipe = |j: usize| coefficients.col(j).iter().copied().enumerate().filter(|&(_, factor)| factor != 0.0).collect();
    let recipes: Vec<Vec<(usize, f64)>> = (0..targets.len()).map(recipe).collect();
    let block = |range: Range<usize>, mut targets: Vec<&mut [f64]>| {
        let (mut sums, mut gram) = (memory::scratch::<f64>(targets.len() * TILE.min(range.len())), Mat::zeros(measured, targets.len()));
        for tile in tiles(range.clone(), TILE) {
            let local = tile.start - range.start..tile.end - range.start;
            let input = |i: usize| sources.get(i).map_or_else(|| &targets[i - sources.len()][local.clone()], |source| &source[tile.clone()]);
            for (recipe, sum) in recipes.iter().zip(sums.chunks_mut(tile.len())) {
                sum.fill(0.0);
                for group in recipe.chunks(GROUP) {
                    add_scaled(sum, std::array::from_fn(|at| group.get(at).map_or((input(group[0].0), 0.0), |&(i, factor)| (input(i), factor))));
                }
            }
            let new = |j: usize| &sums[j * tile.len()..][..tile.len()];
            targets.iter_mut().enumerate().for_each(|(j, target)| target[local.clone()].copy_from_slice(new(j)));
            add_products(&mut gram, |i| sources.get(i).map_or_else(|| new(i - sources.len()), |source| &source[tile.clone()]), new);
        }
        gram
    };
    threads::fold(states, 2 * BLOCK, targets.iter_mut().map(|target| &mut target[..]).collect(), block, |a, b| a + b)
}

fn add_scaled(sums: &mut [f64], terms: [(&[f64], f64); GROUP]) {
    simd! {
        let [(a, fa), (b, fb), (c, fc), (d, fd)] = terms;
        for ((((sum, &a), &b), &c), &d) in sums.iter_mut().zip(a).zip(b).zip(c).zip(d) {
            *sum = sum.plus_times::<FUSED>(a, fa).plus_times::<FUSED>(b, fb).plus_times::<FUSED>(c, fc).plus_times::<FUSED>(d, fd);
        }
    }
}
