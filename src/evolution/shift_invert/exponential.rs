//! The propagator as a function of the small Hessenberg matrix H.
//!
//! H stands for (I + γ·A)⁻¹, so the propagator over a span t is exp(−Z), with Z = (t/γ)·(H⁻¹ − I). The inverse of H is never formed,
//! since a stiff chain makes H nearly singular. Instead the span is halved s times, a Padé approximant is evaluated factor
//! by factor from H itself, and the result is squared s times. The approximant vanishes at infinity. So a Ritz value near 0 counts
//! as fully decayed, even if rounding has made it negative.

use faer::{Mat, MatRef};
use num_complex::Complex64;

use crate::dense;

/// The degree of the denominator. That of the numerator is one less. The error is then below 1e-14 for |z| ≤ 1.
const DEGREE: usize = 7;

/// In discrete time a part of the span must have at least this many steps, or the approximant degenerates.
const LEAST_STEPS: f64 = 16.0;

/// The propagator, its first column, and the first column of its mean over the span.
pub(super) struct Coefficients {
    pub(super) propagator: Mat<f64>,
    pub(super) end: Vec<f64>,
    pub(super) mean: Vec<f64>,
    /// The largest entry of the propagator on the way, and at least 1. Every error in H is magnified by about this factor.
    pub(super) growth: f64,
}

/// `ratio` is t/γ, and `steps` is t in discrete time and infinite otherwise. The result is accurate for eigenvalues of Z up to
/// 2 to the power of `squarings`, and for all that have decayed.
pub(super) fn coefficients(h: MatRef<f64>, ratio: f64, steps: f64, squarings: i32) -> Option<Coefficients> {
    let m = h.nrows();
    let parts = 2f64.powi(squarings);
    let [zeros, poles] = pade_roots(Some(steps / parts).filter(|&steps| steps >= LEAST_STEPS)?)?;
    let column = |j: usize| (0..m).map(|i| Complex64::from(f64::from(i == j))).collect();
    let mut columns: Vec<Vec<Complex64>> = (0..m).map(column).collect();
    let mut mean = vec![Complex64::ZERO; m];
    for (at, &pole) in poles.iter().enumerate() {
        // The factor is (1 − z/zero) / (1 − z/pole) = c + (1 − c) / (1 − z/pole), where the last zero is infinite.
        let inverse_zero = zeros.get(at).map_or(Complex64::ZERO, |zero| zero.inv());
        let constant = pole * inverse_zero;
        // With d = (t/γ) / (parts·pole), the fraction 1 / (1 − z/pole) is ((1 + d)·H − d·I)⁻¹·H.
        let d = ratio / parts / pole;
        let denominator = HessenbergFactor::new(m, |i, j| (1.0 + d) * h[(i, j)] - d * f64::from(i == j));
        for (j, column) in columns.iter_mut().enumerate() {
            let row = |i: usize| (i.saturating_sub(1)..m).map(|k| column[k] * h[(i, k)]).sum();
            let mut fraction: Vec<Complex64> = (0..m).map(row).collect();
            denominator.solve(&mut fraction);
            if j == 0 {
                // The mean is (1 − product of the factors) / z, which is a telescoping sum.
                mean.iter_mut().zip(&fraction).for_each(|(mean, term)| *mean += (inverse_zero - pole.inv()) * term);
            }
            column.iter_mut().zip(fraction).for_each(|(entry, term)| *entry = term + constant * (*entry - term));
        }
    }
    let mut propagator = Mat::from_fn(m, m, |i, j| columns[j][i].re);
    let mut mean = Mat::from_fn(m, 1, |i, _| mean[i].re);
    let mut growth = propagator.norm_max().max(1.0);
    for _ in 0..squarings {
        mean = (&mean + &propagator * &mean) * 0.5;
        propagator = &propagator * &propagator;
        growth = growth.max(propagator.norm_max());
    }
    let first = |matrix: &Mat<f64>| matrix.col(0).iter().copied().collect();
    (propagator.is_all_finite() && mean.is_all_finite()).then(|| Coefficients {
        end: first(&propagator),
        mean: first(&mean),
        growth,
        propagator,
    })
}

/// The zeros and the poles of the Padé approximant to (1 − z/steps)^steps, which is exp(−z) for infinitely many steps. Both of its
/// polynomials are hypergeometric series. Their roots are paired by their imaginary parts, and the real pole comes last.
fn pade_roots(steps: f64) -> Option<[Vec<Complex64>; 2]> {
    let roots = |degree: usize, sign: f64, offset: usize| {
        // Coefficient j + 1 over coefficient j.
        let ratio = |j: usize| {
            let growth = sign + (j as f64 - offset as f64) / steps;
            growth * (degree - j) as f64 / ((2 * DEGREE - 1 - j) * (j + 1)) as f64
        };
        // The companion matrix, balanced by those ratios.
        let entry = |i: usize, j: usize| (f64::from(j == i + 1) - f64::from(i == degree - 1)) / ratio(i);
        let pairs = dense::eigenpairs(Mat::from_fn(degree, degree, entry).as_ref(), false)?;
        let both = |pair: &dense::Eigenpair| [pair.value, pair.value.conj()].into_iter().take(pair.width());
        let mut roots: Vec<_> = pairs.iter().flat_map(both).collect();
        roots.sort_by(|a, b| b.im.abs().total_cmp(&a.im.abs()));
        Some(roots)
    };
    Some([roots(DEGREE - 1, -1.0, DEGREE)?, roots(DEGREE, 1.0, DEGREE - 1)?])
}

/// The LU factors of an upper Hessenberg matrix, with partial pivoting.
struct HessenbergFactor {
    /// The rows of U, with the inverses of the pivots on the diagonal.
    rows: Vec<Vec<Complex64>>,
    /// For each row but the last: whether it changed places with the next, and the multiple of it that was subtracted from the next.
    steps: Vec<(bool, Complex64)>,
}

impl HessenbergFactor {
    fn new(m: usize, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        let mut rows: Vec<Vec<_>> = (0..m).map(|i| (0..m).map(|j| entry(i, j)).collect()).collect();
        let mut steps = Vec::new();
        for k in 0..m - 1 {
            let is_swapped = rows[k + 1][k].l1_norm() > rows[k][k].l1_norm();
            rows.swap(k, k + usize::from(is_swapped));
            let multiple = rows[k + 1][k] * dense::reciprocal(rows[k][k]);
            let (upper, lower) = rows.split_at_mut(k + 1);
            lower[0].iter_mut().zip(&upper[k]).skip(k + 1).for_each(|(entry, above)| *entry -= multiple * above);
            steps.push((is_swapped, multiple));
        }
        rows.iter_mut().enumerate().for_each(|(k, row)| row[k] = dense::reciprocal(row[k]));
        Self { rows, steps }
    }

    fn solve(&self, x: &mut [Complex64]) {
        for (k, &(is_swapped, multiple)) in self.steps.iter().enumerate() {
            x.swap(k, k + usize::from(is_swapped));
            x[k + 1] -= multiple * x[k];
        }
        for (k, row) in self.rows.iter().enumerate().rev() {
            let later: Complex64 = row[k + 1..].iter().zip(&x[k + 1..]).map(|(entry, x)| entry * x).sum();
            x[k] = (x[k] - later) * row[k];
        }
    }
}
