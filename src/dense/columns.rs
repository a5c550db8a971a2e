//! Inner products and linear combinations of long vectors, a cache-sized tile at a time.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::small::{cholesky_beyond, upper_inverse};
use crate::machine::{BLOCK, Buffer, memory, simd, threads, tiles};
use crate::numbers::{LANES, Lanes, Mass, random};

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
                    *sum = sum.plus_lanewise::<FUSED>(Lanes(x[at].as_chunks().0[half]), Lanes(y.as_chunks().0[half]));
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

/// Returns the first `measured` rows of [sources, targets]ᵀ·targets afterwards, for which the tiles are still in the cache.
fn combine_then(
    sources: &[&[f64]],
    targets: &mut [Buffer<f64>],
    coefficients: MatRef<f64>,
    measured: usize,
) -> Mat<f64> {
    let states = targets[0].len();
    let recipe =
        |j: usize| coefficients.col(j).iter().copied().enumerate().filter(|&(_, factor)| factor != 0.0).collect();
    let recipes: Vec<Vec<(usize, f64)>> = (0..targets.len()).map(recipe).collect();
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
            for (recipe, sum) in recipes.iter().zip(sums.chunks_mut(tile.len())) {
                sum.fill(0.0);
                for group in recipe.chunks(GROUP) {
                    add_scaled(
                        sum,
                        std::array::from_fn(|at| {
                            group.get(at).map_or((input(group[0].0), 0.0), |&(i, factor)| (input(i), factor))
                        }),
                    );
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

fn add_scaled(sums: &mut [f64], terms: [(&[f64], f64); GROUP]) {
    simd! {
        let [(a, fa), (b, fb), (c, fc), (d, fd)] = terms;
        for ((((sum, &a), &b), &c), &d) in sums.iter_mut().zip(a).zip(b).zip(c).zip(d) {
            *sum = sum.plus_times::<FUSED>(a, fa).plus_times::<FUSED>(b, fb).plus_times::<FUSED>(c, fc).plus_times::<FUSED>(d, fd);
        }
    }
}

/// Makes the `new` vectors orthonormal, and orthogonal to an orthonormal `basis`. Returns the coefficients of what they
/// were in [basis, new]; `None` if the numbers broke down. The first pass leaves out the `far` vectors that follow the first of the basis.
pub(crate) fn orthonormalise(basis: &[&[f64]], new: &mut [Buffer<f64>], far: usize) -> Option<Mat<f64>> {
    /// A pass that keeps this share of every squared length does not amplify the errors of the basis.
    const CLEAN: f64 = 0.5;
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
