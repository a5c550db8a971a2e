//! Inner products and linear combinations of long vectors, a cache-sized tile at a time.

#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::machine::{BLOCK, Buffer, memory, prefetch_address, simd, threads, tiles};
use crate::numbers::{LANES, Lanes};
use crate::ranks::Ranks;

/// Entries in a tile; those of a few dozen vectors fit the cache together.
const TILE: usize = 512;

/// Vectors that a loop reads side by side.
const GROUP: usize = 4;

/// Vectors that one pass adds to a group.
const INPUTS: usize = 6;

pub(crate) fn borrow(columns: &[Buffer<f64>]) -> Vec<&[f64]> {
    columns.iter().map(|column| &column[..]).collect()
}

/// Replaces each rank's `matrix` by the sum over all `ranks`.
pub(crate) fn sum_across(ranks: &Ranks, matrix: &mut Mat<f64>) {
    if !ranks.is_alone() {
        let rows = matrix.nrows();
        let mut entries: Vec<_> = matrix.col_iter().flat_map(|column| column.iter().copied()).collect();
        ranks.reduce_each(&mut entries, |a, b| a + b);
        *matrix = Mat::from_fn(rows, matrix.ncols(), |i, j| entries[j * rows + i]);
    }
}

/// As [`products`], where each of the `ranks` holds a part of every vector.
pub(crate) fn products_across(ranks: &Ranks, left: &[&[f64]], right: &[&[f64]]) -> Mat<f64> {
    let mut sums = products(left, right);
    sum_across(ranks, &mut sums);
    sums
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
    let sums_rows = sums.nrows();
    for group in tiles(0..sums_rows, GROUP) {
        let xs = std::array::from_fn(|at| left((group.start + at).min(group.end - 1)));
        // The next group, or else the next tile of the first.
        let next = |at: usize| match group.end + at {
            i if i < sums_rows => left(i).as_ptr(),
            i => left((i - sums_rows).min(sums_rows - 1)).as_ptr_range().end,
        };
        for pair in tiles(0..sums.ncols(), 2) {
            let ahead = [0, 1].map(|at| next(pair.start % GROUP + at));
            let mut add =
                |j: usize, dots: [f64; GROUP]| group.clone().zip(dots).for_each(|(i, dot)| sums[(i, j)] += dot);
            match pair.len() {
                1 => add(pair.start, dots(xs, [right(pair.start)], ahead)[0]),
                _ => pair
                    .clone()
                    .zip(dots(xs, [right(pair.start), right(pair.start + 1)], ahead))
                    .for_each(|(j, dots)| add(j, dots)),
            }
        }
    }
}

/// The inner products of each of `ys` with each of `xs`. The tiles `ahead` are prefetched meanwhile, so that the wait
/// for them overlaps with arithmetic.
fn dots<const N: usize>(xs: [&[f64]; GROUP], ys: [&[f64]; N], ahead: [*const f64; 2]) -> [[f64; GROUP]; N] {
    simd! {
        let (length, runs) = (ys[0].len(), ys[0].len() / LANES);
        let (x_runs, y_runs) = (xs.map(|x| &x.as_chunks::<LANES>().0[..runs]), ys.map(|y| &y.as_chunks::<LANES>().0[..runs]));
        let mut sums = [[Lanes::<f64>::ZERO; GROUP]; N];
        for at in 0..runs {
            prefetch_address(ahead[at % 2].wrapping_add(LANES * at).cast());
            for a in 0..GROUP {
                for b in 0..N {
                    sums[b][a] = sums[b][a].plus_lanewise::<FUSED>(Lanes(x_runs[a][at]), Lanes(y_runs[b][at]));
                }
            }
        }
        let sums = std::hint::black_box(sums);
        let total = |a: usize, b: usize| (LANES * runs..length).fold(sums[b][a].0.iter().sum(), |sum: f64, i| sum + xs[a][i] * ys[b][i]);
        std::array::from_fn(|b| std::array::from_fn(|a| total(a, b)))
    }
}

/// targets ← [sources, targets]·coefficients, where missing rows of coefficients are zero.
pub(crate) fn combine(sources: &[&[f64]], targets: &mut [Buffer<f64>], coefficients: MatRef<f64>) {
    combine_then(sources, targets, coefficients, 0);
}

/// As [`combine`], and then returns the first `measured` rows of [sources, targets]ᵀ·targets, which it forms while the
/// tiles are still in the cache.
pub(crate) fn combine_then(
    sources: &[&[f64]],
    targets: &mut [Buffer<f64>],
    coefficients: MatRef<f64>,
    measured: usize,
) -> Mat<f64> {
    let states = targets[0].len();
    // For each group of targets: the inputs that any of them takes, with their factors.
    let terms_of = |group: Range<usize>| {
        let factors = |i: usize| {
            std::array::from_fn(|at| if at < group.len() { coefficients[(i, group.start + at)] } else { 0.0 })
        };
        (0..coefficients.nrows()).map(|i| (i, factors(i))).filter(|(_, factors)| *factors != [0.0; GROUP]).collect()
    };
    let terms: Vec<Vec<(usize, [f64; GROUP])>> = tiles(0..targets.len(), GROUP).map(terms_of).collect();
    let block = |range: Range<usize>, mut targets: Vec<&mut [f64]>| {
        let mut sums = memory::scratch::<f64>(targets.len() * TILE.min(range.len()));
        let mut gram = Mat::zeros(measured, targets.len());
        for tile in tiles(range.clone(), TILE) {
            let local = tile.start - range.start..tile.end - range.start;
            let input = |i: usize| {
                sources
                    .get(i)
                    .map_or_else(|| &targets[i - sources.len()][local.clone()], |source| &source[tile.clone()])
            };
            for (terms, sums) in terms.iter().zip(sums[..targets.len() * tile.len()].chunks_mut(GROUP * tile.len())) {
                sums.fill(0.0);
                for part in tiles(0..terms.len(), INPUTS) {
                    let next = |at: usize| match terms.get(part.end + at) {
                        Some(term) => input(term.0).as_ptr(),
                        None => input(terms[(part.end + at) % terms.len()].0).as_ptr_range().end,
                    };
                    let ahead = std::array::from_fn(next);
                    let terms = &terms[part];
                    let inputs = std::array::from_fn(|at| input(terms[at.min(terms.len() - 1)].0));
                    let factors = std::array::from_fn(|at| terms.get(at).map_or([0.0; GROUP], |term| term.1));
                    match sums.len() / tile.len() {
                        1 => add_scaled::<1>(sums, inputs, &factors, ahead),
                        2 => add_scaled::<2>(sums, inputs, &factors, ahead),
                        3 => add_scaled::<3>(sums, inputs, &factors, ahead),
                        _ => add_scaled::<GROUP>(sums, inputs, &factors, ahead),
                    }
                }
            }
            let new = |j: usize| &sums[j * tile.len()..][..tile.len()];
            targets.iter_mut().enumerate().for_each(|(j, target)| target[local.clone()].copy_from_slice(new(j)));
            add_products(
                &mut gram,
                |i| sources.get(i).map_or_else(|| new(i - sources.len()), |source| &source[tile.clone()]),
                new,
            );
        }
        gram
    };
    threads::fold(states, 2 * BLOCK, targets.iter_mut().map(|target| &mut target[..]).collect(), block, |a, b| a + b)
}

/// Adds Σ input·factor to each of the `N` tiles of `sums`.
fn add_scaled<const N: usize>(
    sums: &mut [f64],
    inputs: [&[f64]; INPUTS],
    factors: &[[f64; GROUP]; INPUTS],
    ahead: [*const f64; INPUTS],
) {
    /// Entries that are taken at a time. Their sums for four targets fill half of the registers.
    const RUN: usize = 2 * LANES;
    let length = sums.len() / N;
    assert!(inputs.iter().all(|input| input.len() == length));
    simd! {
        let whole = length / RUN * RUN;
        let to = sums.as_mut_ptr();
        for at in (0..whole).step_by(RUN) {
            // SAFETY: each run lies within its tile.
            unsafe {
                let mut runs = [[Lanes::<f64>::ZERO; 2]; N];
                for j in 0..N {
                    runs[j] = *to.add(j * length + at).cast();
                }
                for i in 0..INPUTS {
                    prefetch_address(ahead[i].wrapping_add(at).cast());
                    let x: [Lanes<f64>; 2] = *inputs[i].as_ptr().add(at).cast();
                    for j in 0..N {
                        runs[j] = [runs[j][0].plus::<FUSED>(x[0], factors[i][j]), runs[j][1].plus::<FUSED>(x[1], factors[i][j])];
                    }
                }
                for j in 0..N {
                    *to.add(j * length + at).cast() = runs[j];
                }
            }
        }
        for (j, at) in (0..N).flat_map(|j| (whole..length).map(move |at| (j, at))) {
            sums[j * length + at] += (0..INPUTS).map(|i| inputs[i][at] * factors[i][j]).sum::<f64>();
        }
    }
}
