//! The eigenvalues and the Schur form of a small Hessenberg matrix, by Francis's double-shift QR iteration.
//!
//! faer builds each reflector of three entries through its general vector kernels. On a few dozen rows that takes several times as
//! long as the arithmetic, and longer than LAPACK takes for all eigenvectors.

use std::ops::Range;

use faer::MatRef;
use num_complex::Complex64;

use super::schur::Schur;
use crate::machine::simd;

/// The most steps between two deflations. Every tenth has another shift, which breaks the symmetry of a cyclic matrix.
const MOST_STEPS: usize = 100;
const EXCEPTIONAL_PERIOD: usize = 10;

/// In a Schur form, an entry below the diagonal is negligible if it is below this, however small its neighbours are. The squares of
/// smaller entries could underflow in a step.
const NEGLIGIBLE: f64 = 1e-36;

/// The eigenvalues of the Hessenberg part of a `matrix` whose norm is about 1, with one member of each conjugate pair. Each is an exact
/// eigenvalue of a matrix within rounding of it. `None` if the iteration does not converge.
pub(super) fn eigenvalues(matrix: MatRef<f64>) -> Option<Vec<Complex64>> {
    Hessenberg::new(matrix, Vec::new()).converge()
}

/// Likewise with the Schur form, which takes about twice as long.
pub(super) fn schur(matrix: MatRef<f64>) -> Option<Schur> {
    let n = matrix.nrows();
    let mut h = Hessenberg::new(matrix, (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect());
    let values = h.converge()?;
    let [triangle, basis] = [h.entries, h.basis].map(|own| MatRef::from_column_major_slice(&own, n, n).to_owned());
    Some(Schur { triangle, basis, values })
}

/// Stored by columns.
struct Hessenberg {
    entries: Vec<f64>,
    /// The product of all reflectors so far. It is empty if only the eigenvalues are wanted.
    basis: Vec<f64>,
    n: usize,
}

/// The matrix I − τ·v·vᵀ, with v = (1, second, third).
#[derive(Clone, Copy)]
struct Reflector {
    tau: f64,
    second: f64,
    third: f64,
}

impl Reflector {
    /// The reflector that maps a vector onto the first axis, and the image's first entry. `None` if the vector vanishes.
    #[inline(always)]
    fn of([x, y, z]: [f64; 3]) -> Option<(Self, f64)> {
        let length = (x * x + y * y + z * z).sqrt().copysign(x);
        let reflector = Self { tau: (x + length) / length, second: y / (x + length), third: z / (x + length) };
        (length.abs() >= f64::MIN_POSITIVE.sqrt()).then_some((reflector, -length))
    }

    #[inline(always)]
    fn times(self, [a, b, c]: [f64; 3]) -> [f64; 3] {
        let part = self.tau * (a + self.second * b + self.third * c);
        [a - part, b - part * self.second, c - part * self.third]
    }

    /// Multiplies some `rows` of the first `size` columns of a `matrix` from the right. Each column has `n` entries.
    #[inline(always)]
    fn mix_columns(self, matrix: &mut [f64], (n, size): (usize, usize), rows: Range<usize>) {
        let (left, rest) = matrix.split_at_mut(n);
        let (middle, right) = rest.split_at_mut(n);
        let pairs = left[rows.clone()].iter_mut().zip(&mut middle[rows.clone()]);
        if size == 3 {
            for ((a, b), c) in pairs.zip(&mut right[rows]) {
                [*a, *b, *c] = self.times([*a, *b, *c]);
            }
        } else {
            pairs.for_each(|(a, b)| [*a, *b, _] = self.times([*a, *b, 0.0]));
        }
    }
}

impl Hessenberg {
    fn new(matrix: MatRef<f64>, basis: Vec<f64>) -> Self {
        let n = matrix.nrows();
        let mut entries = vec![0.0; n * n];
        (0..n).for_each(|j| (0..n.min(j + 2)).for_each(|i| entries[j * n + i] = matrix[(i, j)]));
        Self { entries, basis, n }
    }

    #[inline(always)]
    fn at(&self, i: usize, j: usize) -> f64 {
        self.entries[j * self.n + i]
    }

    /// Iterates until only blocks of one or two rows are left. Returns their eigenvalues, from the last block to the first.
    fn converge(&mut self) -> Option<Vec<Complex64>> {
        let mut values = Vec::with_capacity(self.n);
        let (mut end, mut steps) = (self.n, 0);
        while end > 0 {
            let start = self.deflate(end);
            match end - start {
                1 => values.push(self.at(start, start).into()),
                2 => match self.corner(end) {
                    [mean, square] if square < 0.0 => values.push(Complex64::new(mean, (-square).sqrt())),
                    [_, square] => {
                        self.triangularise(start, square.sqrt());
                        values.extend([start + 1, start].map(|i| Complex64::from(self.at(i, i))));
                    }
                },
                _ => {
                    steps = Some(steps + 1).filter(|&steps| steps <= MOST_STEPS)?;
                    let size = self.at(end - 1, end - 2).abs() + self.at(end - 2, end - 3).abs();
                    let exceptional = [self.at(end - 1, end - 1) + 0.75 * size, -0.4375 * size * size];
                    self.step(start, end, if steps % EXCEPTIONAL_PERIOD == 0 { exceptional } else { self.corner(end) });
                    continue;
                }
            }
            (end, steps) = (start, 0);
        }
        values.iter().all(|value| value.is_finite()).then_some(values)
    }

    /// Sets the last negligible entry below the diagonal, before the row `end`, to zero. Returns its row, or 0 if there is none.
    ///
    /// A Schur form compares that entry with its neighbours and not with the norm. Small eigenvalues of a graded matrix then keep their digits.
    fn deflate(&mut self, end: usize) -> usize {
        let beside = |i: usize| self.at(i - 1, i - 1).abs() + self.at(i, i).abs();
        let scale = |i: usize| if self.basis.is_empty() { 1.0 } else { beside(i) };
        let found = (1..end).rev().find(|&i| self.at(i, i - 1).abs() <= (f64::EPSILON * scale(i)).max(NEGLIGIBLE));
        found.inspect(|&i| self.entries[(i - 1) * self.n + i] = 0.0).unwrap_or(0)
    }

    /// Makes the 2×2 block at `start` triangular. Its eigenvalues are real, and have this `distance` from their mean.
    fn triangularise(&mut self, start: usize, distance: f64) {
        let half = (self.at(start, start) - self.at(start + 1, start + 1)) / 2.0;
        // This is the eigenvector whose first entry is free of cancellation.
        let vector = [half + distance.copysign(half), self.at(start + 1, start), 0.0];
        if let Some((reflector, _)) = Reflector::of(vector) {
            self.reflect(reflector, start, start..start + 2);
        }
        self.entries[start * self.n + start + 1] = 0.0;
    }

    /// Applies a `reflector` on both sides, from the row and column `k` on. The `active` rows have not converged yet. Only a Schur form
    /// needs the entries outside them.
    #[inline(always)]
    fn reflect(&mut self, reflector: Reflector, k: usize, active: Range<usize>) {
        let (n, size) = (self.n, 3.min(active.end - k));
        let kept = if self.basis.is_empty() { active.clone() } else { 0..n };
        for column in self.entries[k * n..kept.end * n].chunks_exact_mut(n) {
            match &mut column[k..k + size] {
                [a, b, c] => [*a, *b, *c] = reflector.times([*a, *b, *c]),
                [a, b] => [*a, *b, _] = reflector.times([*a, *b, 0.0]),
                _ => {}
            }
        }
        reflector.mix_columns(&mut self.entries[k * n..], (n, size), kept.start..active.end.min(k + 4));
        if !self.basis.is_empty() {
            reflector.mix_columns(&mut self.basis[k * n..], (n, size), 0..n);
        }
    }

    /// The two eigenvalues of the 2×2 block that ends before `end`, as their mean and their squared distance from it.
    fn corner(&self, end: usize) -> [f64; 2] {
        let (a, b) = (end - 2, end - 1);
        let half = (self.at(a, a) - self.at(b, b)) / 2.0;
        [self.at(b, b) + half, half * half + self.at(a, b) * self.at(b, a)]
    }

    /// One step on the rows and columns from `start` to `end`, with the two shifts that [`corner`](Self::corner) describes.
    fn step(&mut self, start: usize, end: usize, [mean, square]: [f64; 2]) {
        let n = self.n;
        let (first, below) = (self.at(start, start) - mean, self.at(start + 1, start));
        // The first column of the product of the two shifted matrices, and from then on the bulge that it has made.
        let mut bulge = [
            first * first - square + self.at(start, start + 1) * below,
            below * (first + self.at(start + 1, start + 1) - mean),
            below * self.at(start + 2, start + 1),
        ];
        simd! {
            for k in start..end - 1 {
                let rows = 3.min(end - k);
                if k > start {
                    bulge = std::array::from_fn(|at| if at < rows { self.at(k + at, k - 1) } else { 0.0 });
                }
                let Some((reflector, image)) = Reflector::of(bulge) else { continue };
                if k > start {
                    self.entries[(k - 1) * n + k..][..rows].copy_from_slice(&[image, 0.0, 0.0][..rows]);
                }
                self.reflect(reflector, k, start..end);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::numbers::random;

    fn assert_same(found: &[Complex64], truth: &[Complex64]) {
        assert_eq!(found.len(), truth.len());
        assert!(truth.iter().all(|value| found.iter().any(|own| (own - value).norm() < 1e-9)), "{found:?}");
    }

    #[test]
    fn random_matrices_have_the_eigenvalues_that_faer_finds() {
        for n in 1..=20 {
            let matrix =
                Mat::from_fn(n, n, |i, j| if i <= j + 1 { random::uniform(n as u64, i * n + j) - 0.4 } else { 0.0 });
            let truth: Vec<_> = matrix.eigenvalues().unwrap().into_iter().filter(|value| value.im >= 0.0).collect();
            assert_same(&eigenvalues(matrix.as_ref()).unwrap(), &truth);
        }
    }

    #[test]
    fn a_cyclic_shift_has_the_roots_of_unity() {
        for n in 3..=12 {
            let matrix = Mat::from_fn(n, n, |i, j| f64::from(i == (j + 1) % n));
            let root = |at: usize| Complex64::cis(std::f64::consts::TAU * at as f64 / n as f64);
            assert_same(&eigenvalues(matrix.as_ref()).unwrap(), &(0..=n / 2).map(root).collect::<Vec<_>>());
        }
    }
}
