//! Inner products and linear combinations of long vectors, a cache-sized tile at a time.

#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use std::ops::Range;

use faer::{Mat, MatRef};

use super::small::{cholesky_beyond, upper_inverse};
use crate::machine::{BLOCK, Buffer, memory, prefetch_address, simd, threads, tiles};
use crate::numbers::{LANES, Lanes, random};

/// Entries in a tile; those of a few dozen vectors fit the cache together.
const TILE: usize = 512;

/// Vectors that a loop reads side by side.
const GROUP: usize = 4;

/// Vectors that one pass adds to a group.
const INPUTS: usize = 6;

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

/// It asks for the tiles `ahead` as it goes, so that the wait for them is spent on arithmetic.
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

/// Returns the first `measured` rows of [sources, targets]ᵀ·targets afterwards, for which the tiles are still in the cache.
fn combine_then(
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
        let (mut sums, mut gram) =
            (memory::scratch::<f64>(targets.len() * TILE.min(range.len())), Mat::zeros(measured, targets.len()));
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
                    let (ahead, terms) = (std::array::from_fn(next), &terms[part]);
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
        let (whole, to) = (length / RUN * RUN, sums.as_mut_ptr());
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

/// A pass that keeps this share of every squared length does not amplify the errors of the basis.
pub(crate) const CLEAN: f64 = 0.5;

/// Makes the `new` vectors orthonormal, and orthogonal to an orthonormal `basis`. Returns the coefficients of what they
/// were in [basis, new]; `None` if the numbers broke down. The first pass leaves out the `far` vectors that follow the first of the basis.
/// With any of those, overlaps of some hundred roundings may remain, so the caller must check its results by other means.
pub(crate) fn orthonormalise(basis: &[&[f64]], new: &mut [Buffer<f64>], far: usize) -> Option<Mat<f64>> {
    /// After the first pass, an overlap below this is left alone, which saves reading its vector once more.
    const NEGLIGIBLE: f64 = 1e-13;
    let (known, count, n) = (basis.len(), new.len(), new[0].len());
    let measure = |new: &[Buffer<f64>], far: usize| {
        let near =
            products(&[&basis[..known.min(1)], &basis[known.min(1 + far)..], &borrow(new)].concat(), &borrow(new));
        let (first, rest) = near.split_at_row(1);
        faer::concat![[first], [Mat::<f64>::zeros(far, count)], [rest]]
    };
    let (mut total, mut gram) =
        (Mat::from_fn(known + count, count, |i, j| f64::from(i == known + j)), measure(new, far));
    for pass in 0..12 + count {
        if pass > 0 && far > 0 {
            let bounds: Vec<f64> = (0..count).map(|j| NEGLIGIBLE * gram[(known + j, j)].sqrt()).collect();
            for mut row in gram.subrows_mut(0, known).row_iter_mut().skip(1) {
                if (0..count).all(|j| row[j].abs() < bounds[j]) {
                    row.fill(0.0);
                }
            }
        }
        let (factor, kept) = gram.is_all_finite().then(|| cholesky_beyond(gram.as_ref()))?;
        let inverse = upper_inverse(factor.subrows(known, count));
        let coefficients = faer::concat![[-(factor.subrows(0, known) * &inverse)], [inverse]];
        let is_clean = (pass > 0 || far == 0) && kept.iter().all(|&share| share > CLEAN);
        gram = combine_then(basis, new, coefficients.as_ref(), if is_clean { 0 } else { known + count });
        let moved = &factor * total.subrows(known, count);
        total = Mat::from_fn(known + count, count, |i, j| moved[(i, j)] + if i < known { total[(i, j)] } else { 0.0 });
        if is_clean {
            return Some(total);
        }
        // A vector that lay in the basis to rounding may never leave it. Its coefficients are too small for noise to matter.
        let is_spent = |j: usize| total.col_iter().all(|column| column[known + j].abs() <= 1e-12 * column.norm_max());
        let spent: Vec<_> = (0..count).filter(|&j| kept[j] <= CLEAN && is_spent(j)).collect();
        for &j in &spent {
            let (seed, size) = (((1 + pass) * 1_000_003 + known + j) as u64, 1e-4 / (n as f64).sqrt());
            threads::for_each(&mut new[j], |i, x| *x += size * (random::uniform(seed, i) - 0.5));
        }
        if !spent.is_empty() {
            gram = measure(new, 0);
        }
    }
    None
}
