//! The small dense problems of the eigensolvers, mostly on faer.

use std::cmp::Reverse;

use faer::linalg::solvers::{DenseSolveCore, Eigen};
use faer::{Mat, MatRef, Side};
use num_complex::Complex64;

use super::reduced::Reduced;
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

/// The eigenvalues of a nonsymmetric matrix whose largest entry is 1, with one member of each conjugate pair. Their vectors are not scaled.
fn values_and_vectors(matrix: MatRef<f64>) -> Option<Vec<(Complex64, Vec<Complex64>)>> {
    /// Up to this many rows our QR iteration is quicker than faer's, which is blocked.
    const MOST_UNBLOCKED: usize = 128;
    let n = matrix.nrows();
    if !(2..=MOST_UNBLOCKED).contains(&n) {
        let eigen = Eigen::new_from_real(matrix).ok()?;
        let pair = |j: usize| (eigen.S()[j], eigen.U().col(j).iter().copied().collect());
        return Some((0..n).filter(|&j| eigen.S()[j].im >= 0.0).map(pair).collect());
    }
    let (values, vectors) = Reduced::new(matrix.to_owned(), false).all_vectors()?;
    let mut columns = (0..n).map(|j| vectors.col_as_slice(j));
    let pair = |value: Complex64| {
        let real = columns.next()?;
        let imaginary = if value.im == 0.0 { None } else { columns.next() };
        Some((value, (0..n).map(|i| Complex64::new(real[i], imaginary.map_or(0.0, |own| own[i]))).collect()))
    };
    values.into_iter().map(pair).collect()
}

/// The eigenpairs of a nonsymmetric matrix whose largest entry is 1.
fn general_eigenpairs(matrix: MatRef<f64>) -> Option<Vec<Eigenpair>> {
    /// The largest residual that an eigenvector may have, over the number of rows. Rounding errors stay far below it.
    const RESIDUAL: f64 = 1e-13;
    let n = matrix.nrows();
    let pair = |(value, mut vector): (Complex64, Vec<Complex64>)| {
        let length = vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        vector.iter_mut().for_each(|x| *x /= length);
        Eigenpair { value, vector, condition: length }
    };
    let mut pairs: Vec<_> = values_and_vectors(matrix)?.into_iter().map(pair).collect();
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

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(seed: usize, n: usize) -> Mat<f64> {
        Mat::from_fn(n, n, |i, j| random::uniform(seed as u64, i * n + j) - 0.5)
    }

    /// The eigenpairs, after a check that there are enough and that their residuals are rounding errors.
    fn checked(matrix: &Mat<f64>) -> Vec<Eigenpair> {
        let pairs = eigenpairs(matrix.as_ref(), false).unwrap();
        assert_eq!(width(&pairs), matrix.nrows());
        for Eigenpair { value, vector, .. } in &pairs {
            let image = times(matrix.as_ref(), vector);
            let residual = image.iter().zip(vector).map(|(image, x)| (image - value * x).norm()).sum::<f64>();
            assert!(residual <= 1e-12 * matrix.norm_l2(), "{residual} at {value} of {}", matrix.nrows());
            assert!((vector.iter().map(Complex64::norm_sqr).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        pairs
    }

    #[test]
    fn random_cyclic_and_defective_matrices_have_small_residuals() {
        for n in (1..=40).chain([128, 129]) {
            checked(&noise(n, n));
            checked(&Mat::from_fn(n, n, |i, j| f64::from(i == (j + 1) % n)));
        }
        for (n, diagonal) in (1..=40).flat_map(|n| [(n, 0.0), (n, 0.5)]) {
            let jordan = Mat::from_fn(n, n, |i, j| if i == j { diagonal } else { f64::from(i + 1 == j) });
            checked(&jordan);
            checked(&jordan.transpose().to_owned());
        }
    }

    #[test]
    fn repeated_values_of_a_normal_matrix_get_independent_vectors() {
        for (copies, turn) in (2..=10).flat_map(|copies| [(copies, 0.0), (copies, 0.3)]) {
            let n = 4 * copies;
            let entry = |i: usize, j: usize| match (i / 2 == j / 2, i == j) {
                (true, true) => [1.0, 0.4][i / 2 % 2],
                (true, false) => turn * (j as f64 - i as f64),
                _ => 0.0,
            };
            let rotation = nested_basis(noise(copies, n).as_ref());
            for pair in checked(&(&rotation * Mat::from_fn(n, n, entry) * rotation.transpose())) {
                assert!([1.0, 0.4].iter().any(|&real| (pair.value - Complex64::new(real, turn)).norm() < 1e-13));
                assert!(pair.condition < 1e4, "{copies}, {turn}: {}", pair.condition);
            }
        }
    }

    #[test]
    fn small_values_of_a_graded_matrix_keep_their_digits() {
        // The determinant of D·A is known, and is the product of the eigenvalues.
        for n in 2..=8 {
            let (plain, grade) = (noise(n, n) + Mat::<f64>::identity(n, n) * 2.0, |i: usize| 1e-3f64.powi(i as i32));
            let pairs = checked(&Mat::from_fn(n, n, |i, j| grade(i) * plain[(i, j)]));
            let product: f64 = pairs.iter().map(|pair| pair.value.norm().powi(pair.width() as i32)).product();
            let truth = plain.determinant().abs() * (0..n).map(grade).product::<f64>();
            assert!((product / truth - 1.0).abs() < 1e-9, "{n}: {}", product / truth);
        }
    }
}
