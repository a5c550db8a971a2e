//! The states as points in the space of the slow observables, and the simplex that they nearly fill.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use crate::chain::Kind;
use crate::dense;
use crate::error::{Result, fail};
use crate::machine::{Buffer, guarded, memory, threads};
use crate::modes::Modes;
use crate::numbers::{Positive, Wide};
use crate::options::Form;
use crate::progress::Monitor;

/// States with less π than this do not bound the simplex. They weigh nothing in the crispness, yet their outlying or
/// inexact entries would stretch the simplex and blur every set.
const LEAST_PI: f64 = 1e-14;

/// A set can be that rare itself, so such states do count if they carry a mode. Those left out hold at most this much
/// of Σπf², which is 1 for each mode.
const IGNORED_WEIGHT: f64 = 1e-3;

/// The square of a larger entry, summed over the modes, could overflow.
const LARGEST_ENTRY: f64 = 1e150;

/// One row of `width` numbers for each state.
pub(super) struct Points {
    values: Vec<f64>,
    pub(super) width: usize,
}

impl Points {
    #[inline(always)]
    pub(super) fn row(&self, i: usize) -> &[f64] {
        &self.values[i * self.width..][..self.width]
    }

    fn rows_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.values.chunks_exact_mut(self.width)
    }

    /// The product with a square matrix.
    fn times(&self, matrix: &Mat<f64>) -> Self {
        let mut product = Self { values: memory::filled(self.values.len(), 0.0), width: self.width };
        for (i, row) in product.rows_mut().enumerate() {
            row.iter_mut().enumerate().for_each(|(j, x)| *x = dot(self.row(i), matrix.col_as_slice(j)));
        }
        product
    }

    /// The memberships for a `mixing`. Points outside the simplex, by rounding or because they are too
    /// rare to bound it, are moved in.
    pub(super) fn memberships(&self, mixing: &Mat<f64>) -> Self {
        let mut chi = self.times(mixing);
        for row in chi.rows_mut() {
            row.iter_mut().for_each(|x| *x = x.max(0.0));
            let total: f64 = row.iter().sum();
            row.iter_mut().for_each(|x| *x = if total > 0.0 { *x / total } else { 1.0 / self.width as f64 });
        }
        chi
    }

    /// For each column, its largest entry among some `states`, and the state that has it.
    pub(super) fn peaks(&self, states: &[u32]) -> Vec<(f64, u32)> {
        let mut peaks = vec![(f64::NEG_INFINITY, 0); self.width];
        for &i in states {
            let higher = peaks.iter_mut().zip(self.row(i as usize)).filter(|(peak, entry)| **entry > peak.0);
            higher.for_each(|(peak, &entry)| *peak = (entry, i));
        }
        peaks
    }

    /// The mean under `pi` of a power of column `j`.
    pub(super) fn moment(&self, pi: &[Wide], j: usize, power: i32) -> f64 {
        threads::reduce(pi.len(), 0.0, |i| pi[i].times(self.row(i)[j].powi(power)), |a, b| a + b)
    }
}

/// A basis of the span of the constant and the slow observables.
pub(super) struct Basis {
    pub(super) points: Points,
    /// L·points = points·generator.
    pub(super) generator: Mat<f64>,
    /// The states whose memberships must not be negative.
    pub(super) bounding: Vec<u32>,
}

impl Modes {
    /// A real Schur basis X of the constant and the observables, and the small matrix R with P·X = X·R, or Q·X = X·R for rates.
    ///
    /// X has count + 1 columns, one after the other. They are orthonormal under π, and the first is constant. R comes row by row.
    /// It is upper triangular, but for a block of two for each conjugate pair.
    pub fn schur(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        self.require_one_rank("the Schur basis")?;
        guarded(|| {
            let (n, width, pi) =
                (self.states(), self.count() + 1, self.distribution.in_callers_order(&self.distribution.pi));
            let Basis { points, generator, .. } =
                Basis::orthonormal(self, self.count(), Vec::new(), &pi, &Monitor::silent())?;
            let entry = |i: usize, j: usize| f64::from(i == j && self.kind != Kind::Rates) - generator[(i, j)];
            let basis = memory::collect((0..width * n).map(|at| points.row(at % n)[at / n]));
            Ok((basis, memory::collect((0..width * width).map(|at| entry(at / width, at % width)))))
        })
    }
}

impl Basis {
    /// The basis of the constant, of `fates` whose rate is zero too, and of the first `count` modes, that is orthonormal under π.
    /// Its generator is a real Schur form.
    pub(super) fn orthonormal(
        modes: &Modes,
        count: usize,
        fates: Vec<Buffer<f64>>,
        pi: &[Wide],
        monitor: &Monitor,
    ) -> Result<Self> {
        let (n, zeros, width) = (pi.len(), fates.len() + 1, fates.len() + 1 + count);
        let mut columns = modes.real_parts(count, Form::Observable, false)?;
        for (mode, column) in columns.iter().enumerate() {
            if let Some(i) = column.iter().position(|f| f.is_nan() || f.abs() > LARGEST_ENTRY) {
                let entry = column[i];
                fail!(
                    Unsupported,
                    "the observable of mode {mode} is {entry:.1e} at offset {i}, too large to form sets from: the mode lives on states that are all but never visited"
                );
            }
        }
        columns.splice(..0, [Buffer::filled(n, 1.0)].into_iter().chain(fates));

        let mut triangle = Mat::<f64>::identity(width, width);
        let product = |f: &[f64], g: &[f64]| threads::reduce(n, 0.0, |i| pi[i].times(f[i] * g[i]), |a, b| a + b);
        for k in 1..width {
            let (earlier, later) = columns.split_at_mut(k);
            let column = &mut later[0];
            // The observables of a chain that is not reversible can be nearly parallel, which takes a second pass.
            for (j, other) in earlier.iter().enumerate().cycle().take(2 * k) {
                let overlap = product(other, column);
                threads::for_each(column, |i, f| *f -= overlap * other[i]);
                triangle[(j, k)] += overlap;
            }
            let norm = product(column, column).sqrt();
            if !norm.is_normal() {
                fail!(
                    Unsupported,
                    "the observable of mode {} depends on the slower ones; ask for fewer sets",
                    k.saturating_sub(zeros)
                );
            }
            threads::for_each(column, |_, f| *f /= norm);
            triangle[(k, k)] = norm;
            monitor.poll()?;
        }

        let mut rates = Mat::<f64>::zeros(width, width);
        for (k, rate) in (zeros..).zip(&modes.rates()[..count]) {
            rates[(k, k)] = rate.re;
            if rate.im > 0.0 {
                (rates[(k, k + 1)], rates[(k + 1, k)]) = (rate.im, -rate.im);
            }
        }
        let points =
            Points { values: memory::collect((0..n * width).map(|at| columns[at % width][at / width])), width };
        let mut bounding = memory::with_capacity(n);
        let carries = |i: usize| pi[i].times(dot(points.row(i), points.row(i))) >= IGNORED_WEIGHT / n as f64;
        bounding.extend((0..n).filter(|&i| pi[i].double() >= LEAST_PI || carries(i)).map(|i| i as u32));
        Ok(Self { points, generator: &triangle * rates * dense::upper_inverse(triangle.as_ref()), bounding })
    }

    /// The basis in which the corners of the inner simplex are the unit vectors, so that each row sums to 1.
    pub(super) fn on_inner_simplex(self, monitor: &Monitor) -> Result<Self> {
        let (width, states) = (self.points.width, self.corners(monitor)?);
        let corners = Mat::from_fn(width, width, |k, j| self.points.row(states[k])[j]);
        let inverse = inverse(&corners);
        Ok(Self { points: self.points.times(&inverse), generator: corners * self.generator * inverse, ..self })
    }

    /// Each corner is the state farthest from the span of those before it.
    fn corners(&self, monitor: &Monitor) -> Result<Vec<usize>> {
        let width = self.points.width;
        let mut rest = Points { values: memory::with_capacity(self.bounding.len() * width), width };
        self.bounding.iter().for_each(|&i| rest.values.extend_from_slice(self.points.row(i as usize)));
        let mut corners = Vec::new();
        for _ in 0..width {
            let lengths = rest.rows_mut().map(|row| dot(row, row)).enumerate();
            let (at, square) = lengths.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best });
            if !square.is_normal() {
                fail!(Unsupported, "the slow modes do not separate {width} sets; ask for fewer");
            }
            corners.push(self.bounding[at] as usize);
            let direction: Vec<f64> = rest.row(at).iter().map(|x| x / square.sqrt()).collect();
            for row in rest.rows_mut() {
                // The rounding that one pass leaves in the long rows of a rare set can exceed all other rows.
                for _ in 0..2 {
                    let along = dot(row, &direction);
                    row.iter_mut().zip(&direction).for_each(|(x, d)| *x -= along * d);
                }
            }
            monitor.poll()?;
        }
        Ok(corners)
    }
}

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The inverse of a small matrix whose rows may differ greatly in length. It is not finite if the matrix is singular.
pub(super) fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    let width = matrix.nrows();
    let lengths: Vec<f64> = (0..width).map(|i| matrix.row(i).norm_max()).collect();
    let inverse = Mat::from_fn(width, width, |i, j| matrix[(i, j)] / lengths[i]).partial_piv_lu().inverse();
    Mat::from_fn(width, width, |i, j| inverse[(i, j)] / lengths[j])
}
