//! Gram–Schmidt orthogonalisation. It always works from inner products, so that long vectors are read in blocks.
//!
//! [`orthonormalise`] changes the vectors themselves, and repeats its pass until they are orthonormal to rounding error.
//! Callers that form their own inner products, with weights, get coefficients from a Gram matrix instead.

use std::ops::Range;

use faer::{Mat, MatRef};

use crate::dense::{borrow, combine_then, products_across, sum_across, upper_inverse};
use crate::machine::{Buffer, threads};
use crate::numbers::random;
use crate::ranks::Ranks;

/// A pass that keeps more than this share of every squared length does not amplify the errors of the basis, and is the last.
pub(super) const WELL_KEPT: f64 = 0.5;

/// In double precision, a vector counts as dependent on others if less than this share of its squared length is new.
pub(crate) const DEPENDENT: f64 = 1e-12;

/// Makes the `new` vectors orthonormal, and orthogonal to an orthonormal `basis`. Returns the coefficients of the original
/// vectors in [basis, new], or `None` if the numbers broke down. A dependent vector is replaced by a random one.
pub(crate) fn orthonormalise(basis: &[&[f64]], new: &mut [Buffer<f64>]) -> Option<Mat<f64>> {
    orthonormalise_skipping(&Ranks::ALONE, basis, new, 0..0)
}

/// As [`orthonormalise`], but the first pass leaves out the `skipped` vectors of the basis. If there are any, overlaps of
/// some hundred rounding errors may remain. Each of the `ranks` holds a part of every vector.
pub(crate) fn orthonormalise_skipping(
    ranks: &Ranks,
    basis: &[&[f64]],
    new: &mut [Buffer<f64>],
    skipped: Range<usize>,
) -> Option<Mat<f64>> {
    /// After such a first pass, a relative overlap below this is left alone, which saves reading its vector once more.
    const NEGLIGIBLE: f64 = 1e-13;
    /// The passes that are allowed, besides one for each new vector.
    const SPARE_PASSES: usize = 12;
    /// A vector lay in the span of the others if its own coefficient is below this share of the largest.
    const IN_SPAN: f64 = 1e-12;
    /// About the length of the noise that is added to such a vector.
    const NOISE: f64 = 1e-4;
    let (known, count) = (basis.len(), new.len());
    let measure = |new: &[Buffer<f64>], skipped: Range<usize>| {
        let taken = products_across(
            ranks,
            &[&basis[..skipped.start], &basis[skipped.end..], &borrow(new)].concat(),
            &borrow(new),
        );
        let (before, after) = taken.split_at_row(skipped.start);
        faer::concat![[before], [Mat::<f64>::zeros(skipped.len(), count)], [after]]
    };
    let mut total = Mat::from_fn(known + count, count, |i, j| f64::from(i == known + j));
    let mut gram = measure(new, skipped.clone());
    for pass in 0..SPARE_PASSES + count {
        if pass > 0 && !skipped.is_empty() {
            let bounds: Vec<f64> = (0..count).map(|j| NEGLIGIBLE * gram[(known + j, j)].sqrt()).collect();
            for mut row in gram.subrows_mut(0, known).row_iter_mut().skip(skipped.start) {
                if (0..count).all(|j| row[j].abs() < bounds[j]) {
                    row.fill(0.0);
                }
            }
        }
        let (factor, kept) = gram.is_all_finite().then(|| cholesky_beyond(gram.as_ref()))?;
        let inverse = upper_inverse(factor.subrows(known, count));
        let coefficients = faer::concat![[-(factor.subrows(0, known) * &inverse)], [inverse]];
        let is_last = (pass > 0 || skipped.is_empty()) && kept.iter().all(|&share| share > WELL_KEPT);
        gram = combine_then(basis, new, coefficients.as_ref(), if is_last { 0 } else { known + count });
        sum_across(ranks, &mut gram);
        let moved = &factor * total.subrows(known, count);
        total = Mat::from_fn(known + count, count, |i, j| moved[(i, j)] + if i < known { total[(i, j)] } else { 0.0 });
        if is_last {
            return Some(total);
        }
        // Repeated passes may never free a vector that lay in the span to rounding error, so it gets noise. Its own
        // coefficient is too small for the noise to matter.
        let is_in_span =
            |j: usize| total.col_iter().all(|column| column[known + j].abs() <= IN_SPAN * column.norm_max());
        let dependent: Vec<_> = (0..count).filter(|&j| kept[j] <= WELL_KEPT && is_in_span(j)).collect();
        for &j in &dependent {
            let seed = ((1 + pass) * 1_000_003 + known + j) as u64 + ((ranks.rank() as u64) << 40);
            let size = NOISE / (ranks.sum(new[j].len()) as f64).sqrt();
            threads::for_each(&mut new[j], |i, x| *x += size * (random::uniform(seed, i) - 0.5));
        }
        if !dependent.is_empty() {
            gram = measure(new, 0..0);
        }
    }
    None
}

/// Gram–Schmidt on vectors known by their `gram` matrix: the coefficients of an orthonormal basis, and
/// the vector that each column came from. A vector is skipped if less than the share `least` of its
/// squared length is new.
pub(crate) fn orthonormal_coefficients(gram: MatRef<f64>, least: f64) -> (Mat<f64>, Vec<usize>) {
    let n = gram.nrows();
    let mut basis = Mat::<f64>::zeros(n, n);
    let mut kept = Vec::new();
    for j in 0..n {
        let done = kept.len();
        let overlaps = basis.subcols(0, done).transpose() * gram.col(j);
        let rest = gram[(j, j)] - overlaps.squared_norm_l2();
        if rest > least * gram[(j, j)] && rest > 0.0 {
            let mut column = -(basis.subcols(0, done) * overlaps);
            column[j] += 1.0;
            basis.col_mut(done).copy_from(column * rest.sqrt().recip());
            kept.push(j);
        }
    }
    (basis.subcols(0, kept.len()).to_owned(), kept)
}

/// The orthogonal projection of some target vectors on the span of some source vectors.
pub(crate) struct Projection {
    /// The least-squares solution: each column holds the coefficients of one projected target in the sources.
    pub(crate) coefficients: Mat<f64>,
    /// The same projections in an orthonormal basis of the span, so that their inner products are plain ones.
    pub(crate) components: Mat<f64>,
}

impl Projection {
    /// From `gram` = sourcesᵀ·sources and `overlaps` = sourcesᵀ·targets. `least` is as in [`orthonormal_coefficients`].
    pub(crate) fn new(gram: MatRef<f64>, overlaps: MatRef<f64>, least: f64) -> Self {
        let (basis, _) = orthonormal_coefficients(gram, least);
        let components = basis.transpose() * overlaps;
        Self { coefficients: basis * &components, components }
    }
}

/// One pass of Gram–Schmidt for new vectors beyond an orthonormal basis, as a Cholesky factorisation. `gram` holds
/// their inner products with the basis, and below these their inner products with each other. The factor has the same
/// layout. Also returns the share of each squared length that is new, or zero where that share is lost in rounding.
fn cholesky_beyond(gram: MatRef<f64>) -> (Mat<f64>, Vec<f64>) {
    /// The rounding error of a squared length, relative to the whole.
    const ROUNDING: f64 = 1e-13;
    /// The least squared pivot, which keeps the inverse of the factor finite for a zero vector.
    const LEAST_SQUARE: f64 = 1e-200;
    /// A vector whose new share is below this is only scaled. Subtracting it from later vectors would amplify its
    /// error.
    const RELIABLE: f64 = 1e-8;
    let (count, known) = (gram.ncols(), gram.nrows() - gram.ncols());
    let mut factor = Mat::from_fn(known + count, count, |i, j| if i < known { gram[(i, j)] } else { 0.0 });
    let mut shares = Vec::<f64>::new();
    for j in 0..count {
        let rest = |factor: &Mat<f64>, i: usize| {
            gram[(known + i, j)] - (0..known + i).map(|at| factor[(at, i)] * factor[(at, j)]).sum::<f64>()
        };
        (0..j)
            .filter(|&i| shares[i] > RELIABLE)
            .for_each(|i| factor[(known + i, j)] = rest(&factor, i) / factor[(known + i, i)]);
        let new = rest(&factor, j);
        let whole = gram[(known + j, j)];
        let floor = (ROUNDING * whole).max(LEAST_SQUARE);
        shares.push(if new > floor { new / whole } else { 0.0 });
        factor[(known + j, j)] = new.max(floor).sqrt();
    }
    (factor, shares)
}
