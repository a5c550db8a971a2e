//! A dense matrix in Hessenberg or tridiagonal form. Its eigenvalues and a few eigenvectors take less than half the time of all eigenvectors.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{self, ComputeEigenvectors, hessenberg, tridiag};
use faer::{Col, Mat, Par};
use num_complex::Complex64;

use super::francis;
use crate::machine::simd;
use crate::numbers::random;

/// The number of eigenvalues that one bisection finds side by side.
pub(crate) const FEW_VALUES: usize = 8;

/// A matrix A = Q·H·Qᵀ, where H is an upper Hessenberg matrix. It is tridiagonal if A is symmetric.
pub(crate) struct Reduced {
    /// H, with the Householder vectors of Q below it.
    packed: Mat<f64>,
    reflectors: Mat<f64>,
    symmetric: bool,
    scratch: MemBuffer,
}

/// A unit eigenvector of H, and the condition number of its eigenvalue.
pub(crate) struct ReducedVector {
    entries: Vec<Complex64>,
    pub(crate) condition: f64,
}

impl Reduced {
    /// The `matrix` must have at least two rows, and a largest entry of about 1.
    pub(crate) fn new(mut matrix: Mat<f64>, symmetric: bool) -> Self {
        let n = matrix.nrows();
        let mut reflectors = Mat::zeros(1, n - 1);
        let needs = match symmetric {
            true => evd::self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::No, Par::Seq, Default::default()),
            false => hessenberg::hessenberg_in_place_scratch::<f64>(n, 1, Par::Seq, Default::default()),
        };
        let mut scratch = MemBuffer::new(needs);
        let (a, h, stack) = (matrix.as_mut(), reflectors.as_mut(), MemStack::new(&mut scratch));
        match symmetric {
            true => tridiag::tridiag_in_place(a, h, Par::Seq, stack, Default::default()),
            false => hessenberg::hessenberg_in_place(a, h, Par::Seq, stack, Default::default()),
        }
        Self { packed: matrix, reflectors, symmetric, scratch }
    }

    /// An entry of H.
    fn entry(&self, i: usize, j: usize) -> f64 {
        match self.symmetric {
            true if i.abs_diff(j) <= 1 => self.packed[(i.max(j), i.min(j))],
            false if i <= j + 1 => self.packed[(i, j)],
            _ => 0.0,
        }
    }

    /// The eigenvalues, with one member of each conjugate pair. `None` if the QR iteration has failed.
    pub(crate) fn values(&mut self) -> Option<Vec<Complex64>> {
        let n = self.packed.nrows();
        if !self.symmetric {
            return francis::eigenvalues(self.packed.as_ref());
        }
        let mut values = Col::<f64>::zeros(n);
        let [diagonal, below] =
            [self.packed.as_ref(), self.packed.submatrix(1, 0, n - 1, n - 1)].map(|part| part.diagonal());
        let stack = MemStack::new(&mut self.scratch);
        evd::tridiagonal_self_adjoint_evd(
            diagonal,
            below,
            values.as_diagonal_mut(),
            None,
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        values.is_all_finite().then(|| values.iter().map(Complex64::from).collect())
    }

    /// The lowest [`FEW_VALUES`] eigenvalues of a symmetric matrix, which must lie between −1 and 3. They come from bisection, with
    /// Sylvester's count of the negative pivots.
    pub(crate) fn lowest_values(&self) -> [f64; FEW_VALUES] {
        const HALVINGS: usize = 56;
        let n = self.packed.nrows();
        let rows: Vec<_> =
            (0..n).map(|i| (self.entry(i, i), if i > 0 { self.entry(i, i - 1).powi(2) } else { 0.0 })).collect();
        let (mut middles, mut step) = ([1.0; FEW_VALUES], 1.0);
        simd! {
            for _ in 0..HALVINGS {
                let (mut pivots, mut below) = ([1.0; FEW_VALUES], [0.0; FEW_VALUES]);
                for &(diagonal, square) in &rows {
                    // A zero pivot makes the next one infinite, which still gives the right count.
                    pivots = std::array::from_fn(|at| diagonal - middles[at] - square.max(f64::MIN_POSITIVE) / pivots[at]);
                    below = std::array::from_fn(|at| below[at] + if pivots[at] < 0.0 { 1.0 } else { 0.0 });
                }
                middles = std::array::from_fn(|at| middles[at] + if below[at] > at as f64 { -step } else { step });
                step /= 2.0;
            }
        }
        middles
    }

    /// The vector of an eigenvalue, by inverse iteration. In a symmetric matrix it is made orthogonal to the `earlier` ones, so that a
    /// repeated eigenvalue gets independent vectors.
    pub(crate) fn vector(&self, value: Complex64, earlier: &[ReducedVector]) -> ReducedVector {
        const STEPS: usize = 2;
        let n = self.packed.nrows();
        let factor = HessenbergFactor::new(self, value);
        let iterate = |transposed: bool| {
            let mut x: Vec<Complex64> =
                (0..n).map(|i| (random::uniform(earlier.len() as u64, i) - 0.5).into()).collect();
            for _ in 0..STEPS {
                if transposed {
                    factor.solve_transposed(&mut x)
                } else {
                    factor.solve(&mut x)
                }
                for other in earlier.iter().filter(|_| self.symmetric) {
                    let overlap = pairing(&other.entries, &x);
                    x.iter_mut().zip(&other.entries).for_each(|(x, other)| *x -= overlap * other);
                }
                let scale = x.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt().recip();
                x.iter_mut().for_each(|x| *x *= scale);
            }
            x
        };
        let entries = iterate(false);
        let condition = if self.symmetric { 1.0 } else { pairing(&iterate(true), &entries).norm().recip() };
        ReducedVector { entries, condition }
    }

    /// The real and the imaginary part of each of the `vectors`, as columns that are eigenvectors of A.
    pub(crate) fn columns(&self, vectors: &[ReducedVector]) -> Mat<f64> {
        let n = self.packed.nrows();
        let part = |i: usize, j: usize| {
            if j.is_multiple_of(2) { vectors[j / 2].entries[i].re } else { vectors[j / 2].entries[i].im }
        };
        self.times_q(Mat::from_fn(2 * vectors.len(), n, |j, i| part(i, j)))
    }

    /// All eigenvalues, with one member of each conjugate pair, and their vectors as [real columns](super::schur::Schur::vectors). A must
    /// not be taken as symmetric. `None` if the QR iteration has failed.
    pub(super) fn all_vectors(&self) -> Option<(Vec<Complex64>, Mat<f64>)> {
        let schur = francis::schur(self.packed.as_ref())?;
        let vectors = self.times_q(schur.vectors().transpose().to_owned());
        Some((schur.values, vectors))
    }

    /// Q times each of the `rows`, as columns. In `rows` the vectors lie side by side, so that each step works on all of them at once.
    fn times_q(&self, mut rows: Mat<f64>) -> Mat<f64> {
        let n = self.packed.nrows();
        let mut parts = vec![0.0; rows.nrows()];
        // Each reflector is I − v·vᵀ/τ, where v starts with 1 and τ is the entry in `reflectors`.
        for k in (0..n - 1).rev() {
            let v = |i: usize| if i == k + 1 { 1.0 } else { self.packed[(i, k)] };
            parts.fill(0.0);
            for (i, factor) in (k + 1..n).map(|i| (i, v(i))) {
                parts.iter_mut().zip(rows.col_as_slice(i)).for_each(|(part, x)| *part += factor * x);
            }
            let scale = self.reflectors[(0, k)].recip();
            for (i, factor) in (k + 1..n).map(|i| (i, scale * v(i))) {
                rows.col_as_slice_mut(i).iter_mut().zip(&parts).for_each(|(x, part)| *x -= factor * part);
            }
        }
        rows.transpose().to_owned()
    }
}

/// The sum of the products of the entries, without conjugation.
fn pairing(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The LU factor of H − shift, with partial pivoting.
struct HessenbergFactor {
    /// The rows of U from their diagonals on, each of the same `width`. The diagonal is inverted.
    upper: Vec<Complex64>,
    width: usize,
    /// For each row but the last: whether it was swapped with the next, and the multiple of it that the next has lost.
    steps: Vec<(bool, Complex64)>,
}

impl HessenbergFactor {
    fn new(matrix: &Reduced, shift: Complex64) -> Self {
        let n = matrix.packed.nrows();
        let width = if matrix.symmetric { 3 } else { n };
        let entry = |i: usize, j: usize| if i == j { matrix.entry(i, j) - shift } else { matrix.entry(i, j).into() };
        let mut upper = vec![Complex64::ZERO; n * width];
        let mut steps = Vec::with_capacity(n);
        (0..width.min(n)).for_each(|j| upper[j] = entry(0, j));
        for k in 0..n {
            let (row, later) = upper[k * width..].split_at_mut(width);
            let row = &mut row[..width.min(n - k)];
            let next = &mut later[..if k + 1 < n { row.len() } else { 0 }];
            next.iter_mut().enumerate().for_each(|(j, own)| *own = entry(k + 1, k + j));
            let swaps = next.first().is_some_and(|first| first.l1_norm() > row[0].l1_norm());
            if swaps {
                row.swap_with_slice(next);
            }
            // The shift is an eigenvalue, so a pivot may vanish.
            row[0] = if row[0].l1_norm() < f64::EPSILON { f64::EPSILON.into() } else { row[0] }.inv();
            if let Some(&first) = next.first() {
                let multiple = first * row[0];
                (1..row.len()).for_each(|j| next[j - 1] = next[j] - multiple * row[j]);
                next[row.len() - 1] = Complex64::ZERO;
                steps.push((swaps, multiple));
            }
        }
        Self { upper, width, steps }
    }

    fn solve(&self, x: &mut [Complex64]) {
        for (k, &(swaps, multiple)) in self.steps.iter().enumerate() {
            x.swap(k, k + usize::from(swaps));
            x[k + 1] -= multiple * x[k];
        }
        for (k, row) in self.upper.chunks(self.width).enumerate().rev() {
            x[k] = (x[k] - pairing(&row[1..], &x[k + 1..])) * row[0];
        }
    }

    fn solve_transposed(&self, x: &mut [Complex64]) {
        for (k, row) in self.upper.chunks(self.width).enumerate() {
            let own = x[k] * row[0];
            x[k] = own;
            x[k + 1..].iter_mut().zip(&row[1..]).for_each(|(x, entry)| *x -= entry * own);
        }
        for (k, &(swaps, multiple)) in self.steps.iter().enumerate().rev() {
            x[k] -= multiple * x[k + 1];
            x.swap(k, k + usize::from(swaps));
        }
    }
}
