//! The eigenvalues of a small Hessenberg matrix, by Francis's double-shift QR iteration.
//!
//! faer builds each reflector of three entries through its general vector kernels. On a few dozen rows that takes several times as
//! long as the arithmetic, and longer than LAPACK takes for all eigenvectors.

use faer::MatRef;
use num_complex::Complex64;

use crate::machine::simd;

/// The most steps between two deflations. Every tenth has another shift, which breaks the symmetry of a cyclic matrix.
const MOST_STEPS: usize = 100;
const EXCEPTIONAL_PERIOD: usize = 10;

/// The eigenvalues of the Hessenberg part of a `matrix` whose norm is about 1, with one member of each conjugate pair. Each is an exact
/// eigenvalue of a matrix within rounding of it. `None` if the iteration does not converge.
pub(super) fn eigenvalues(matrix: MatRef<f64>) -> Option<Vec<Complex64>> {
    let n = matrix.nrows();
    let mut h = Hessenberg { entries: vec![0.0; n * n], n };
    (0..n).for_each(|j| (0..n.min(j + 2)).for_each(|i| h.entries[j * n + i] = matrix[(i, j)]));
    let mut values = Vec::with_capacity(n);
    let (mut end, mut steps) = (n, 0);
    while end > 0 {
        let start = (1..end).rev().find(|&i| h.at(i, i - 1).abs() <= f64::EPSILON).unwrap_or(0);
        match end - start {
            1 => values.push(h.at(start, start).into()),
            2 => match h.corner(end) {
                [mean, square] if square < 0.0 => values.push(Complex64::new(mean, (-square).sqrt())),
                [mean, square] => values.extend([mean - square.sqrt(), mean + square.sqrt()].map(Complex64::from)),
            },
            _ => {
                steps = Some(steps + 1).filter(|&steps| steps <= MOST_STEPS)?;
                let size = h.at(end - 1, end - 2).abs() + h.at(end - 2, end - 3).abs();
                let exceptional = [h.at(end - 1, end - 1) + 0.75 * size, -0.4375 * size * size];
                h.step(start, end, if steps % EXCEPTIONAL_PERIOD == 0 { exceptional } else { h.corner(end) });
                continue;
            }
        }
        (end, steps) = (start, 0);
    }
    values.iter().all(|value| value.is_finite()).then_some(values)
}

/// Stored by columns.
struct Hessenberg {
    entries: Vec<f64>,
    n: usize,
}

impl Hessenberg {
    #[inline(always)]
    fn at(&self, i: usize, j: usize) -> f64 {
        self.entries[j * self.n + i]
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
                let [x, y, z] = bulge;
                let length = (x * x + y * y + z * z).sqrt().copysign(x);
                if length.abs() < f64::MIN_POSITIVE.sqrt() {
                    continue;
                }
                // The reflector is I − τ·v·vᵀ, with v = (1, second, third).
                let (tau, second, third) = ((x + length) / length, y / (x + length), z / (x + length));
                let reflect = |[a, b, c]: [f64; 3]| {
                    let part = tau * (a + second * b + third * c);
                    [a - part, b - part * second, c - part * third]
                };
                if k > start {
                    self.entries[(k - 1) * n + k..][..rows].copy_from_slice(&[-length, 0.0, 0.0][..rows]);
                }
                for column in self.entries[k * n..end * n].chunks_exact_mut(n) {
                    match &mut column[k..k + rows] {
                        [a, b, c] => [*a, *b, *c] = reflect([*a, *b, *c]),
                        [a, b] => [*a, *b, _] = reflect([*a, *b, 0.0]),
                        _ => {}
                    }
                }
                let (left, rest) = self.entries[k * n..].split_at_mut(n);
                let (middle, right) = rest.split_at_mut(n);
                let pairs = left[start..end.min(k + 4)].iter_mut().zip(&mut middle[start..]);
                if rows == 3 {
                    for ((a, b), c) in pairs.zip(&mut right[start..]) {
                        [*a, *b, *c] = reflect([*a, *b, *c]);
                    }
                } else {
                    pairs.for_each(|(a, b)| [*a, *b, _] = reflect([*a, *b, 0.0]));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::dense::eigenpairs;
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
            let truth: Vec<_> = eigenpairs(matrix.as_ref(), false).unwrap().iter().map(|pair| pair.value).collect();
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
