//! A real Schur form, and the eigenvectors that follow from it by back substitution.

use faer::Mat;
use num_complex::Complex64;

/// A vector is scaled down once an entry exceeds this, as it may at a defective eigenvalue.
const LARGEST_ENTRY: f64 = 1e60;

/// The least pivot, for an eigenvalue that is zero.
const LEAST_PIVOT: f64 = 1e-60;

/// A matrix Z·T·Zᵀ with a norm of about 1. Z is orthogonal. T is upper triangular, apart from a 2×2 block for each conjugate pair.
pub(super) struct Schur {
    pub(super) triangle: Mat<f64>,
    pub(super) basis: Mat<f64>,
    /// The eigenvalues from the last row to the first, each pair by its member with positive imaginary part.
    pub(super) values: Vec<Complex64>,
}

/// The number of rows in the block of an eigenvalue.
fn width(value: Complex64) -> usize {
    if value.im == 0.0 { 1 } else { 2 }
}

impl Schur {
    /// The eigenvectors in the order of the values. Each real one is a column, and each complex one is two: its real and its imaginary part.
    pub(super) fn vectors(&self) -> Mat<f64> {
        let n = self.triangle.nrows();
        let (mut of_triangle, mut column) = (Mat::zeros(n, n), 0);
        for (number, &value) in self.values.iter().enumerate() {
            for (i, entry) in self.vector_of_triangle(number, n - column).into_iter().enumerate() {
                (0..width(value)).for_each(|part| of_triangle[(i, column + part)] = [entry.re, entry.im][part]);
            }
            column += width(value);
        }
        &self.basis * of_triangle
    }

    /// The eigenvector of T for the value with this `number`, whose block ends before the row `end`. Its later entries are zero.
    fn vector_of_triangle(&self, number: usize, mut end: usize) -> Vec<Complex64> {
        let (t, value) = (&self.triangle, self.values[number]);
        // A smaller pivot consists of rounding errors, and comes from another copy of the eigenvalue.
        let least = (f64::EPSILON * value.l1_norm()).max(LEAST_PIVOT);
        // The entries before the current block hold the right-hand side.
        let mut x = vec![Complex64::ZERO; end];
        for (later, rows) in self.values[number..].iter().map(|&value| width(value)).enumerate() {
            let start = end - rows;
            let entry = |i: usize, j: usize| t[(start + i, start + j)] - if i == j { value } else { Complex64::ZERO };
            let block = || [[entry(0, 0), entry(0, 1)], [entry(1, 0), entry(1, 1)]];
            match (later, &mut x[start..end]) {
                (0, [a, b]) => [*a, *b] = null_vector(block()),
                (0, own) => own[0] = Complex64::ONE,
                (_, [a, b]) => [*a, *b] = solve_two(block(), [*a, *b], least),
                (_, own) => own[0] /= at_least(entry(0, 0), least),
            }
            if x[start..end].iter().any(|own| own.l1_norm() > LARGEST_ENTRY) {
                let scale = x[start..end].iter().map(Complex64::l1_norm).sum::<f64>().recip();
                x.iter_mut().for_each(|x| *x *= scale);
            }
            for j in start..end {
                let known = x[j];
                x[..start].iter_mut().zip(t.col_as_slice(j)).for_each(|(x, entry)| *x -= known * entry);
            }
            end = start;
        }
        x
    }
}

fn at_least(pivot: Complex64, least: f64) -> Complex64 {
    if pivot.l1_norm() < least { least.into() } else { pivot }
}

/// The null vector of a singular 2×2 `block`, taken from its larger row.
fn null_vector(block: [[Complex64; 2]; 2]) -> [Complex64; 2] {
    let [first, second] = block.map(|[a, b]| a.l1_norm() + b.l1_norm());
    let ([a, b], size) = if first >= second { (block[0], first) } else { (block[1], second) };
    [b / size, -a / size]
}

/// Solves a 2×2 system by elimination with complete pivoting. Pivots are raised to the `least` size.
fn solve_two(block: [[Complex64; 2]; 2], right: [Complex64; 2], least: f64) -> [Complex64; 2] {
    let size = |(i, j): (usize, usize)| block[i][j].l1_norm();
    let (i, j) = [(0, 1), (1, 0), (1, 1)].into_iter().fold((0, 0), |a, b| if size(b) > size(a) { b } else { a });
    let pivot = at_least(block[i][j], least);
    let multiple = block[1 - i][j] / pivot;
    let last_pivot = at_least(block[1 - i][1 - j] - multiple * block[i][1 - j], least);
    let last = (right[1 - i] - multiple * right[i]) / last_pivot;
    let first = (right[i] - block[i][1 - j] * last) / pivot;
    if j == 0 { [first, last] } else { [last, first] }
}
