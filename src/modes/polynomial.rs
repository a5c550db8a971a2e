//! Polynomials in the matrix B = I − L/unit, whose dominant modes are those of B.

use std::borrow::Cow;
use std::sync::OnceLock;

use num_complex::Complex64;

use super::scaling::{DiagonalScaling, MatrixFunction};
use super::schur::together;
use crate::machine::{Buffer, memory, opaque, simd, threads};
use crate::numbers::{LANES, Lanes, Positive, Wide};
use crate::sparse::Csr;

/// The matrix B in a diagonal scaling.
pub(super) struct Step<'a> {
    transitions: &'a Csr<f64>,
    /// With the ghost states.
    scale: Cow<'a, [Wide]>,
    pub(super) unit: f64,
    diagonal: Buffer<f64>,
    /// The off-diagonal part of B for observables, and its transpose for densities. Each is built on first use.
    matrices: [OnceLock<Csr<f64>>; 2],
}

impl<'a> Step<'a> {
    pub(super) fn new(transitions: &'a Csr<f64>, scaling: &'a DiagonalScaling, unit: f64) -> Self {
        let diagonal = transitions.map_rows(|i| 1.0 - transitions.row_sum(i) / unit);
        Self {
            transitions,
            scale: transitions.halo.extended(&scaling.diagonal),
            unit,
            diagonal,
            matrices: Default::default(),
        }
    }

    fn matrix(&self, transposed: bool) -> &Csr<f64> {
        self.matrices[usize::from(transposed)].get_or_init(|| {
            let scaled = self
                .transitions
                .map_entries(|i, j, q| (Wide::of(q / self.unit) * self.scale[i] / self.scale[j]).double());
            let matrix = self.transitions.with_values(scaled);
            if transposed { matrix.transposed() } else { matrix }
        })
    }

    /// y ← factors[0]·B·x + factors[1]·y.
    fn multiply(&self, transposed: bool, x: &[[f64; LANES]], factors: [f64; 2], y: &mut [[f64; LANES]]) {
        let (matrix, diagonal) = (self.matrix(transposed), &self.diagonal[..]);
        matrix.assert_square();
        assert_eq!(x.len(), matrix.rows());
        threads::for_blocks(matrix.owned(), matrix.block(), &mut y[..matrix.owned()], |rows, y| {
            simd! {
                let matrix = matrix.view();
                for (i, y) in rows.zip(y) {
                    let (indices, values) = matrix.slices(i);
                    // SAFETY: `at` lies within the row, and every index is a state.
                    let add = |sum: Lanes<f64>, at: usize| unsafe { sum.plus::<FUSED>(Lanes(*x.get_unchecked(*indices.get_unchecked(at) as usize)), *values.get_unchecked(at)) };
                    let mut sums = [Lanes(x[i]) * diagonal[i], Lanes::ZERO, Lanes::ZERO, Lanes::ZERO];
                    let mut at = 0;
                    while at + 4 <= indices.len() {
                        sums = [add(sums[0], at), add(sums[1], at + 1), add(sums[2], at + 2), add(sums[3], at + 3)];
                        at = opaque(at + 4);
                    }
                    while at < indices.len() {
                        (sums[0], at) = (add(sums[0], at), opaque(at + 1));
                    }
                    *y = (Lanes(*y) * factors[1]).plus::<FUSED>((sums[0] + sums[1]) + (sums[2] + sums[3]), factors[0]).0;
                }
            }
        });
    }
}

/// A power of B or, if the spectrum is real, the Chebyshev polynomial that is smallest between −`edge` and `edge`. It
/// is scaled so that p(1) = 1.
#[derive(Clone, Copy)]
pub(super) struct Polynomial {
    pub(super) degree: usize,
    /// 0 for a power.
    pub(super) edge: f64,
}

impl Polynomial {
    pub(super) fn power(degree: usize) -> Self {
        Self { degree, edge: 0.0 }
    }

    /// The factors of the recurrence p(j + 1) = a·B·p(j) + b·p(j − 1).
    fn factors(self) -> impl Iterator<Item = [f64; 2]> {
        let next = move |&[a, _]: &[f64; 2]| {
            let a = 1.0 / (1.0 - self.edge * self.edge * a / 4.0);
            Some([a, 1.0 - a])
        };
        [[1.0, 0.0]].into_iter().chain(std::iter::successors(next(&[2.0, 0.0]), next)).take(self.degree)
    }

    pub(super) fn at(self, lambda: Complex64) -> Complex64 {
        self.factors().fold([Complex64::ONE; 2], |[now, before], [a, b]| [a * lambda * now + b * before, now])[0]
    }

    /// The largest |λ| at which the polynomial has this `size`.
    pub(super) fn modulus(self, size: f64) -> f64 {
        let degree = self.degree as f64;
        match self.edge {
            0.0 => size.powf(degree.recip()),
            edge => edge * ((size * (degree * edge.recip().acosh()).cosh()).max(1.0).acosh() / degree).cosh(),
        }
    }
}

impl MatrixFunction for (&Step<'_>, Polynomial) {
    fn apply(&self, transposed: bool, factor: f64, vectors: &mut [Buffer<f64>]) {
        for vectors in vectors.chunks_mut(LANES) {
            together::<LANES>(vectors, |now| {
                let transitions = self.0.transitions;
                if let Cow::Owned(extended) = transitions.halo.extended(now) {
                    *now = threads::copied(&extended);
                }
                let mut before = memory::zeros(now.len());
                for (at, factors) in (1..).zip(self.1.factors()) {
                    let factors = if at == self.1.degree { factors.map(|own| own * factor) } else { factors };
                    self.0.multiply(transposed, now, factors, &mut before);
                    std::mem::swap(now, &mut before);
                    transitions.halo.update(now);
                }
            });
        }
    }
}
