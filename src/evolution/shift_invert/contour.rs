//! The region in which the eigenvalues of a chain can lie, and the error of a polynomial on its boundary.
//!
//! Let qⱼ be the polynomial for which qⱼ(R) maps the first vector of the basis to vector j, and let m be the size of the basis.
//! If the polynomial p = Σ yⱼ·qⱼ stands in for a function f, the error is ψ(R) times the next vector, with ψ = (f − p)/qₘ. This ψ has
//! no poles, so it is largest on the boundary of the region.

use std::f64::consts::PI;

use faer::MatRef;
use num_complex::Complex64;

use super::super::dynamics::Dynamics;
use super::super::tuning::NEAR_FREQUENCY;
use crate::chain::balance;
use crate::dense;
use crate::machine::{Buffer, memory, worst};
use crate::numbers::{Positive, Wide};

/// A mode has died out once its logarithm has fallen by this much.
pub(super) const DECAYED: f64 = 45.0;

/// The points of the contour lie this far apart up to [`NEAR_FREQUENCY`], and then grow by the ratio that follows.
const SPACING: f64 = 2.0;
const GROWTH: f64 = 1.2;

/// What is known of the eigenvalues μ of L without computing any.
#[derive(Clone, Copy)]
pub(super) struct Region {
    /// By Gershgorin's theorem, Re μ ≥ |μ|² / (2·fastest).
    fastest: f64,
    /// By the theorem of Dmitriev and Dynkin, Re μ ≥ |μ|·sin(π/n) for n states.
    sine: f64,
    /// The eigenvalues of a reversible chain are real, but under drift a wave acts like an oscillation for as long as it travels.
    /// By the thermodynamic uncertainty relation it is no sharper than after half so many steps, where this number is the range of ln π. Infinite if the chain is not reversible.
    drift: f64,
    is_discrete: bool,
}

impl Region {
    pub(super) fn of(dynamics: &Dynamics) -> Self {
        let transitions = &*dynamics.transitions;
        // Absorbing states only kill the rest of the chain, which leaves its eigenvalues real.
        let moves = |i: &u32| !transitions.span(*i as usize).is_empty();
        let mut moving = memory::with_capacity(transitions.rows());
        moving.extend((0..transitions.rows() as u32).filter(moves));
        let rest = (moving.len() < transitions.rows() && dynamics.ranks().is_alone()).then(|| {
            let mut places = Buffer::filled(transitions.rows(), u32::MAX);
            (0..).zip(&moving).for_each(|(place, &i)| places[i as usize] = place);
            transitions.restricted(&moving, |j| Some(places[j]).filter(|&place| place != u32::MAX))
        });
        let rest = rest.as_ref().unwrap_or(transitions);
        let drift = (rest.total() > 1).then(|| balance::pi_if_reversible(rest)).flatten().map(|pi| {
            let extremes = |a: [Wide; 2], b: [Wide; 2]| [if b[0] < a[0] { b[0] } else { a[0] }, a[1].larger(b[1])];
            let [least, largest] = rest.ranks().reduce(pi.iter().map(|&p| [p; 2]).fold([pi[0]; 2], extremes), extremes);
            (largest / least).ln()
        });
        Self {
            fastest: dynamics.fastest,
            sine: (PI / dynamics.total.max(2) as f64).sin(),
            drift: drift.unwrap_or(f64::INFINITY),
            is_discrete: dynamics.is_discrete(),
        }
    }

    /// The number of steps in a `span`, which is infinite in continuous time.
    pub(super) fn steps(self, span: f64) -> f64 {
        if self.is_discrete { span } else { f64::INFINITY }
    }

    /// −ln of the factor by which a mode with the eigenvalue z/span changes within the `span`.
    pub(super) fn exponent(self, z: Complex64, span: f64) -> Complex64 {
        if !self.is_discrete {
            return z;
        }
        let mu = z / span;
        -span * Complex64::new(0.5 * (mu.norm_sqr() - 2.0 * mu.re).max(-1.0).ln_1p(), (-mu.im).atan2(1.0 - mu.re))
    }

    /// The largest |μ|·span of any mode.
    pub(super) fn diameter(self, span: f64) -> f64 {
        2.0 * self.fastest * span
    }

    /// Points z = μ·span on the upper half of the boundary, wherever a mode would not have died out. They are moved left by 1,
    /// away from the eigenvalue 0.
    pub(super) fn contour(self, span: f64) -> Vec<Complex64> {
        let diameter = self.diameter(span);
        let sharpness = diameter.min(self.drift.max(2.0 * SPACING));
        let end = if self.is_discrete { diameter } else { diameter.min(DECAYED / self.sine) };
        let next = |&size: &f64| (size < end).then(|| end.min((size + SPACING).max(size * GROWTH)));
        let point = |size: f64| {
            let cosine = (size / sharpness).max(self.sine).min(1.0);
            Complex64::new(size * cosine - 1.0, size * (1.0 - cosine * cosine).sqrt())
        };
        std::iter::successors(Some(0.0), next).map(point).filter(|&z| self.exponent(z, span).re < DECAYED).collect()
    }

    /// Points beyond the near part of the contour, on a ray that bounds the modes which decay faster than they oscillate.
    pub(super) fn damped_ray(self, span: f64) -> impl Iterator<Item = Complex64> {
        /// Further out, the eigenvalues of R are all the same to a polynomial.
        const LENGTH: f64 = 1e7;
        const ANGLE: f64 = PI / 6.0;
        let end = (self.diameter(span) / 2.0).min(LENGTH);
        let sizes = std::iter::successors(Some(NEAR_FREQUENCY), |size| Some(2.0 * size));
        sizes.take_while(move |&size| size <= end).map(|size| Complex64::from_polar(size, ANGLE))
    }

    /// |ψ| at a point z of the contour, for the propagator or its `mean`, if `ratio` is span/γ.
    pub(super) fn error_at(self, z: Complex64, span: f64, ratio: f64, h: MatRef<f64>, y: &[f64], mean: bool) -> f64 {
        let (scaled, inverse_last) = polynomials(h, z / ratio);
        let approximation: Complex64 = scaled.iter().zip(y).map(|(q, y)| q * y).sum();
        let end = (-self.exponent(z, span)).exp();
        let [smooth, oscillating] = if mean { [z.inv(), -end * z.inv()] } else { [Complex64::ZERO, end] };
        // Far out, the phase of the oscillating part changes many times between two points.
        match is_near(z) {
            true => ((smooth + oscillating) * inverse_last - approximation).norm(),
            false => (smooth * inverse_last - approximation).norm() + (oscillating * inverse_last).norm(),
        }
    }
}

pub(super) fn is_near(z: Complex64) -> bool {
    z.norm() <= NEAR_FREQUENCY
}

/// qⱼ/qₘ for each j below m, and 1/qₘ, at the eigenvalue of R that belongs to γ·μ = `scaled_rate`. `h` has m + 1 rows.
pub(super) fn polynomials(h: MatRef<f64>, scaled_rate: Complex64) -> (Vec<Complex64>, Complex64) {
    /// A smaller subdiagonal entry is rounding error, and must not lead to a division by zero.
    const LEAST_SUBDIAGONAL: f64 = 1e-40;
    let theta = dense::reciprocal(1.0 + scaled_rate);
    let mut values = vec![Complex64::ONE];
    for j in 0..h.ncols() {
        let earlier: Complex64 = values.iter().enumerate().map(|(i, q)| q * h[(i, j)]).sum();
        let next = (theta * values[j] - earlier) / worst(h[(j + 1, j)], LEAST_SUBDIAGONAL);
        values.push(next);
        // The polynomials grow fast, and only their ratios matter.
        let scale = next.l1_norm().max(1.0).recip();
        values.iter_mut().for_each(|q| *q *= scale);
    }
    let inverse = dense::reciprocal(values[h.ncols()]);
    values.truncate(h.ncols());
    values.iter_mut().for_each(|q| *q *= inverse);
    let first = values[0];
    (values, first)
}

/// A Ritz value as a mode of the chain.
#[derive(Clone, Copy)]
pub(super) struct RitzMode {
    /// γ·μ.
    pub(super) scaled_rate: Complex64,
    /// About its share of the first vector of the basis.
    pub(super) amplitude: f64,
    pub(super) condition: f64,
}

impl RitzMode {
    /// Those of the square part of `h`.
    pub(super) fn all(h: MatRef<f64>) -> Option<Vec<Self>> {
        // The eigenvectors of the transpose give the coefficients of the first vector in the Ritz vectors.
        let pairs = dense::eigenpairs(h.subrows(0, h.ncols()).transpose(), false)?;
        let mode = |pair: dense::Eigenpair| Self {
            scaled_rate: dense::reciprocal(pair.value) - 1.0,
            amplitude: (pair.vector[0].norm() * pair.condition).min(1.0),
            condition: pair.condition,
        };
        Some(pairs.into_iter().map(mode).filter(|mode| mode.scaled_rate.is_finite()).collect())
    }
}
