//! The small dense problems of the eigensolvers, on faer.

use std::cmp::Reverse;

use faer::linalg::solvers::{DenseSolveCore, Eigen};
use faer::{Mat, MatRef, Side};
use num_complex::Complex64;

use crate::numbers::random;

/// An eigenvalue, or a conjugate pair by its member with positive imaginary part.
#[derive(Clone, Debug)]
pub(crate) struct Eigenpair {
    pub(crate) value: Complex64,
    /// Of unit length.
    pub(crate) vector: Vec<Complex64>,
    /// The condition number of the eigenvalue: the factor by which it can magnify a perturbation of the matrix.
    pub(crate) condition: f64,
}

impl Eigenpair {
    /// The dimension of its real invariant subspace.
    pub(crate) fn width(&self) -> usize {
        if self.value.im == 0.0 { 1 } else { 2 }
    }
}

/// The eigenpairs by falling modulus; `None` if the matrix is not finite.
pub(crate) fn eigenpairs(matrix: MatRef<f64>, symmetric: bool) -> Option<Vec<Eigenpair>> {
    let (n, scale) = (matrix.nrows(), matrix.norm_max().max(f64::MIN_POSITIVE));
    if n == 0 || !matrix.is_all_finite() {
        return None;
    }
    let scaled = Mat::from_fn(n, n, |i, j| matrix[(i, j)] / scale);
    let mut pairs = if symmetric {
        symmetric_eigenpairs(scaled.as_ref())?
    } else {
        // faer divides by zero at some exact ties, which a perturbation the size of rounding breaks.
        let perturbed =
            |size: f64| Mat::from_fn(n, n, |i, j| scaled[(i, j)] + size * (random::uniform(j as u64, i) - 0.5));
        [0.0, 2e-16, 2e-15, 2e-14].into_iter().find_map(|size| general_eigenpairs(perturbed(size).as_ref()))?
    };
    pairs.iter_mut().for_each(|pair| pair.value *= scale);
    // The bits of positive numbers have the order of the numbers.
    pairs.sort_by_cached_key(|pair| Reverse(pair.value.norm().to_bits()));
    Some(pairs)
}

fn symmetric_eigenpairs(matrix: MatRef<f64>) -> Option<Vec<Eigenpair>> {
    let n = matrix.nrows();
    let eigen =
        Mat::from_fn(n, n, |i, j| (matrix[(i, j)] + matrix[(j, i)]) / 2.0).self_adjoint_eigen(Side::Lower).ok()?;
    let pair = |j| Eigenpair {
        value: eigen.S()[j].into(),
        vector: eigen.U().col(j).iter().map(Complex64::from).collect(),
        condition: 1.0,
    };
    eigen.U().is_all_finite().then(|| (0..n).map(pair).collect())
}

/// The eigenpairs of a nonsymmetric matrix whose largest entry is 1.
fn general_eigenpairs(matrix: MatRef<f64>) -> Option<Vec<Eigenpair>> {
    /// The largest residual that an eigenvector may have, over the number of rows. Rounding errors stay far below it.
    const RESIDUAL: f64 = 1e-13;
    let (n, eigen) = (matrix.nrows(), Eigen::new_from_real(matrix).ok()?);
    let pair = |j: usize| {
        let length = eigen.U().col(j).iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        Eigenpair {
            value: eigen.S()[j],
            vector: eigen.U().col(j).iter().map(|x| x / length).collect(),
            condition: length,
        }
    };
    let mut pairs: Vec<_> = (0..n).filter(|&j| eigen.S()[j].im >= 0.0).map(pair).collect();
    let mut right = real_columns(n, &pairs);
    if !(right.is_all_finite() && pairs.iter().all(|pair| pair.condition.is_finite() && pair.value.is_finite())) {
        return None;
    }
    // Where two complex pairs are close, faer's vector for one may be no eigenvector at all.
    let images = matrix * &right;
    let mut column = 0;
    for pair in &mut pairs {
        let image = |i: usize| Complex64::new(images[(i, column)], images[(i, column + 1)]);
        if pair.width() == 2
            && (0..n).any(|i| (image(i) - pair.value * pair.vector[i]).norm_sqr() > (RESIDUAL * n as f64).powi(2))
        {
            pair.vector = by_inverse_iteration(matrix, pair.value, column as u64)?;
            right.subcols_mut(column, 2).copy_from(real_columns(n, std::slice::from_ref(pair)));
        }
        column += pair.width();
    }
    // The rows of the inverse are the left vectors, and a pair's two rows are twice its real and imaginary parts.
    let left = right.partial_piv_lu().inverse();
    let mut row = 0;
    for pair in &mut pairs {
        let condition = left.subrows(row, pair.width()).norm_l2() / pair.width() as f64;
        pair.condition = if condition.is_nan() { f64::INFINITY } else { condition.max(1.0) };
        row += pair.width();
    }
    Some(pairs)
}

/// A unit vector for a complex eigenvalue. Each `seed` gives another, if the value is a repeated one.
fn by_inverse_iteration(matrix: MatRef<f64>, value: Complex64, seed: u64) -> Option<Vec<Complex64>> {
    /// Keeps the shift farther from the copies of the value than rounding has moved them from each other.
    const OFFSET: f64 = 2e-14;
    let n = matrix.nrows();
    // The real parts, and then the imaginary ones.
    let entry = |i: usize, j: usize| match (i / n == j / n, i % n == j % n) {
        (true, is_diagonal) => matrix[(i % n, j % n)] - if is_diagonal { value.re + OFFSET } else { 0.0 },
        (false, true) => {
            if i < n {
                value.im
            } else {
                -value.im
            }
        }
        (false, false) => 0.0,
    };
    let inverse = Mat::from_fn(2 * n, 2 * n, entry).partial_piv_lu().inverse();
    let x = &inverse * (&inverse * Mat::from_fn(2 * n, 1, |i, _| random::uniform(seed, i) - 0.5));
    let length = x.norm_l2();
    length.is_normal().then(|| (0..n).map(|i| Complex64::new(x[(i, 0)], x[(n + i, 0)]) / length).collect())
}

/// The real and imaginary parts of the vectors of `pairs`, as columns.
pub(crate) fn real_columns(rows: usize, pairs: &[Eigenpair]) -> Mat<f64> {
    let parts: Vec<_> = pairs.iter().flat_map(|pair| (0..pair.width()).map(move |part| (pair, part))).collect();
    Mat::from_fn(
        rows,
        parts.len(),
        |i, j| if parts[j].1 == 0 { parts[j].0.vector[i].re } else { parts[j].0.vector[i].im },
    )
}

/// Orthonormal columns that span the same nested subspaces as `columns`.
pub(crate) fn nested_basis(columns: MatRef<f64>) -> Mat<f64> {
    columns.qr().compute_thin_Q()
}

/// The inverse, with rows and columns scaled by the diagonal first, so that a graded matrix keeps its digits.
pub(crate) fn inverse(matrix: MatRef<f64>) -> Mat<f64> {
    let n = matrix.nrows();
    let size = |i: usize| {
        (0..n)
            .map(|j| (matrix[(i, j)] * matrix[(j, i)]).abs().sqrt().min(matrix[(j, j)].abs()))
            .fold(matrix[(i, i)].abs(), f64::max)
    };
    let scales: Vec<f64> = (0..n).map(|i| if size(i) > 0.0 { size(i).sqrt().recip() } else { 1.0 }).collect();
    let scaled = |matrix: MatRef<f64>| Mat::from_fn(n, n, |i, j| matrix[(i, j)] * scales[i] * scales[j]);
    scaled(scaled(matrix).partial_piv_lu().inverse().as_ref())
}

pub(crate) fn upper_inverse(triangle: MatRef<f64>) -> Mat<f64> {
    let mut inverse = Mat::identity(triangle.nrows(), triangle.nrows());
    triangle.solve_upper_triangular_in_place(inverse.as_mut());
    inverse
}

/// matrix·c.
pub(crate) fn times(matrix: MatRef<f64>, c: &[Complex64]) -> Vec<Complex64> {
    matrix.row_iter().map(|row| row.iter().zip(c).map(|(entry, c)| entry * c).sum()).collect()
}

/// Re(cᴴ·matrix·c).
pub(crate) fn quadratic_form(matrix: MatRef<f64>, c: &[Complex64]) -> f64 {
    times(matrix, c).iter().zip(c).map(|(image, c)| (c.conj() * image).re).sum()
}

/// The eigenpairs of least modulus that fill `lanes` real dimensions, or one more, each to high relative
/// accuracy even where the matrix is graded over many orders of magnitude.
///
/// The inverse of the shifted matrix resolves the values near the shift, so the shift moves up in stages.
pub(crate) fn smallest_eigenpairs(matrix: MatRef<f64>, lanes: usize, symmetric: bool) -> Option<Vec<Eigenpair>> {
    /// The stages that may find no eigenvalue.
    const SPARE_STAGES: usize = 16;
    /// The next shift is this share of the first eigenvalue that is still missing.
    const SHIFT_SHARE: f64 = 0.03;
    /// The values resolved in one stage span this ratio.
    const SPAN: f64 = 1e5;
    let n = matrix.nrows();
    let mut found = Vec::<Eigenpair>::new();
    let mut shift = 0.0;
    for _ in 0..lanes + SPARE_STAGES {
        let shifted = Mat::from_fn(n, n, |i, j| matrix[(i, j)] + if i == j { shift } else { 0.0 });
        let mut pairs = eigenpairs(inverse(shifted.as_ref()).as_ref(), symmetric)?;
        let limit = SPAN / pairs[0].value.norm();
        for pair in &mut pairs {
            pair.value = reciprocal(pair.value).conj() - shift;
            pair.vector.iter_mut().for_each(|x| *x = x.conj());
        }
        pairs.sort_by(|a, b| a.value.norm().total_cmp(&b.value.norm()));
        let rest = &pairs[count_filling(pairs.iter().map(Eigenpair::width), width(&found))..];
        let wanted = count_filling(rest.iter().map(Eigenpair::width), lanes - width(&found));
        let moduli: Vec<f64> = rest.iter().map(|pair| pair.value.norm()).collect();
        let resolved =
            moduli[..wanted].iter().take_while(|&&modulus| modulus <= limit && modulus * SPAN >= shift).count();
        let taken = if resolved == wanted { wanted } else { back_to_gap(&moduli, resolved) };
        found.extend_from_slice(&rest[..taken]);
        if taken == wanted {
            return Some(found);
        }
        shift = SHIFT_SHARE * moduli[taken].clamp(shift / SPAN.powi(2), limit * SPAN);
    }
    None
}

/// 1/z, without squaring its parts, which could overflow.
pub(crate) fn reciprocal(z: Complex64) -> Complex64 {
    let length = z.norm();
    if length == 0.0 { f64::INFINITY.into() } else { z.conj() / length / length }
}

/// The real dimensions that `pairs` fill.
pub(crate) fn width(pairs: &[Eigenpair]) -> usize {
    pairs.iter().map(Eigenpair::width).sum()
}

/// How many leading modes of these `widths` it takes to fill `lanes` real dimensions, or all of them.
pub(crate) fn count_filling(widths: impl Iterator<Item = usize>, lanes: usize) -> usize {
    widths
        .fold(
            (0, 0),
            |(count, filled), width| if filled < lanes { (count + 1, filled + width) } else { (count, filled) },
        )
        .0
}

/// The largest count up to `count` that does not cut a cluster of the ascending `moduli`.
/// Vectors from different stages are orthogonal only across a gap.
pub(crate) fn back_to_gap(moduli: &[f64], count: usize) -> usize {
    const GAP: f64 = 1.01;
    (1..=count).rev().find(|&count| moduli.get(count).is_none_or(|&next| next > GAP * moduli[count - 1])).unwrap_or(0)
}
