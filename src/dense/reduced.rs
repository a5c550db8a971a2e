//! All eigenvalues of a dense matrix, and the eigenvectors of only a few. That takes less than half the time of all eigenvectors.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{self, ComputeEigenvectors, hessenberg, tridiag};
use faer::linalg::householder;
use faer::{Col, Conj, Mat, Par};
use num_complex::Complex64;

use crate::numbers::random;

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
        let no = ComputeEigenvectors::No;
        let needs = match symmetric {
            true => evd::self_adjoint_evd_scratch::<f64>(n, no, Par::Seq, Default::default()),
            false => evd::evd_scratch::<f64>(n, no, no, Par::Seq, Default::default()),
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
        let [mut re, mut im] = [(); 2].map(|()| Col::<f64>::zeros(n));
        if self.symmetric {
            let [diagonal, below] =
                [self.packed.as_ref(), self.packed.submatrix(1, 0, n - 1, n - 1)].map(|part| part.diagonal());
            let stack = MemStack::new(&mut self.scratch);
            evd::tridiagonal_self_adjoint_evd(
                diagonal,
                below,
                re.as_diagonal_mut(),
                None,
                Par::Seq,
                stack,
                Default::default(),
            )
        } else {
            let hessenberg = Mat::from_fn(n, n, |i, j| self.entry(i, j));
            let (re, im, stack) = (re.as_diagonal_mut(), im.as_diagonal_mut(), MemStack::new(&mut self.scratch));
            evd::evd_real(hessenberg.as_ref(), re, im, None, None, Par::Seq, stack, Default::default())
        }
        .ok()?;
        let values = (0..n).map(|j| Complex64::new(re[j], im[j]));
        values.clone().all(Complex64::is_finite).then(|| values.filter(|value| value.im >= 0.0).collect())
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
    pub(crate) fn columns(&mut self, vectors: &[ReducedVector]) -> Mat<f64> {
        let n = self.packed.nrows();
        let part =
            |i: usize, j: usize| if j % 2 == 0 { vectors[j / 2].entries[i].re } else { vectors[j / 2].entries[i].im };
        let mut columns = Mat::from_fn(n, 2 * vectors.len(), part);
        let needs = householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
            n - 1,
            1,
            columns.ncols(),
        );
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            self.packed.submatrix(1, 0, n - 1, n - 1),
            self.reflectors.as_ref(),
            Conj::No,
            columns.subrows_mut(1, n - 1),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(needs)),
        );
        columns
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
