//! The derivatives of pᵀ·exp(−tL)·v with respect to the transitions, from a Krylov basis for p and one for v (Kressner, 2019).
//!
//! The propagator is a function g of R = (I + γ·L)⁻¹. With the bases U and V, its derivative is Σ C(a, b)·Uₐᵀ·∂R·V_b, where C is the
//! upper right block of g on a small block triangular matrix. For the transition i → j, ∂R gives γ·(UₐᵀR)(i) times the difference of
//! R·V_b between j and i. The matrix C has a low rank, so about a dozen such terms remain.

use faer::Mat;

use super::super::dynamics::Dynamics;
use super::super::trajectory::UNIT;
use super::basis::{Basis, Goal};
use super::exponential::coefficients;
use crate::dense::{borrow, combine};
use crate::machine::{Buffer, memory, threads};

/// The error from the vectors that the bases lack is taken to be this many times the first term that they leave out.
const TRUNCATION_MARGIN: f64 = 2.0;

/// A basis that has covered a span of time. Its start is no longer scaled by [`UNIT`].
pub(crate) struct Expansion {
    /// With the next vector, and without weights.
    vectors: Vec<Buffer<f64>>,
    hessenberg: Mat<f64>,
    norm: f64,
    /// R times the weights. A vector's image is at most this times its peak, and the error of its solve is relative to this too.
    sizes: Buffer<f64>,
    /// The rounding errors of the Arnoldi process are relative to the weights themselves, which can be far larger.
    weights: Buffer<f64>,
    peaks: Vec<f64>,
    errors: Vec<f64>,
    squarings: i32,
    pub(crate) shift: f64,
}

impl Expansion {
    pub(super) fn new(basis: &Basis, span: f64) -> Option<Self> {
        let process = &basis.process;
        let operator = process.arnoldi.operator;
        let weights = operator.weights;
        let unweighted = |vector: &Buffer<f64>| threads::tabulate(weights.len(), |i| vector[i] * (weights[i] / UNIT));
        Some(Self {
            squarings: basis.approximate(Goal { span, is_mean: false })?.squarings,
            vectors: process.arnoldi.vectors().iter().map(unweighted).collect(),
            hessenberg: process.arnoldi.hessenberg().to_owned(),
            norm: process.norm,
            sizes: threads::map(&operator.lifted.values, |size| size / UNIT),
            weights: threads::map(weights, |weight| weight / UNIT),
            peaks: process.peaks.clone(),
            errors: process.errors.clone(),
            shift: operator.shift,
        })
    }

    fn size(&self) -> usize {
        self.hessenberg.ncols()
    }

    /// The size of what the basis leaves out of the image of its last vector.
    fn remainder(&self) -> f64 {
        self.hessenberg[(self.size(), self.size() - 1)].abs() * self.peaks[self.size()]
    }

    fn combinations(&self, coefficients: &Mat<f64>) -> Vec<Buffer<f64>> {
        let mut vectors: Vec<_> = (0..coefficients.ncols()).map(|_| memory::scratch(self.sizes.len())).collect();
        if !vectors.is_empty() {
            combine(&borrow(&self.vectors), &mut vectors, coefficients.as_ref());
        }
        vectors
    }
}

pub(crate) struct Pairing<'a> {
    dynamics: &'a Dynamics,
    /// For the density and for the observable: the basis, and the coefficients of each term in it.
    sides: [(&'a Expansion, Mat<f64>); 2],
    /// What the bases and the terms leave out, as an error of the sum. It grows in the elasticities like an error of the observable.
    pub(crate) truncation: f64,
    /// The sum over the transitions of q·|error| that the errors of the solves cause, if the differences are formed by subtraction.
    pub(crate) noise: f64,
}

impl<'a> Pairing<'a> {
    /// Both expansions must have covered the `span` with the same shift. Terms below `negligible` are left out.
    pub(crate) fn new(
        dynamics: &'a Dynamics,
        [forward, backward]: [&'a Expansion; 2],
        span: f64,
        negligible: f64,
    ) -> Option<Self> {
        let (rows, columns) = (forward.size(), backward.size());
        // Reversing the order of the second basis makes the whole an upper Hessenberg matrix.
        let last = rows + columns - 1;
        let whole = Mat::from_fn(last + 1, last + 1, |i, j| match (i < rows, j < rows) {
            (true, true) => forward.hessenberg[(i, j)],
            (false, false) => backward.hessenberg[(last - j, last - i)],
            _ => f64::from(i == 0 && j == last),
        });
        let steps = if dynamics.is_discrete() { span } else { f64::INFINITY };
        let squarings = forward.squarings.max(backward.squarings);
        let small = coefficients(whole.as_ref(), span / forward.shift, steps, squarings)?;
        let weight = |a: usize, b: usize| forward.norm * backward.norm * small.propagator[(a, last - b)];

        let n = dynamics.states;
        let overlap = threads::reduce(n, 0.0, |i| forward.sizes[i] * backward.sizes[i], |a, b| a + b);
        // What the errors of a density x and an observable h can add up to if the differences of h are formed by subtraction.
        let flux = |x: &[f64], h: &[f64]| {
            let listed = |i: usize| dynamics.transitions.row(i).filter(|&(j, _)| j < n);
            let of_state = |i: usize| listed(i).map(|(j, q)| x[i] * (forward.shift * q) * (h[i] + h[j])).sum::<f64>();
            threads::reduce(n, 0.0, of_state, |a, b| a + b)
        };
        let of_sizes = flux(&forward.sizes, &backward.sizes);
        let of_weights = flux(&forward.weights, &backward.sizes) + flux(&forward.sizes, &backward.weights);
        let both = flux(&forward.weights, &backward.weights);
        let [mut left_out, mut inexact, mut total] = [0.0; 3];
        for (a, b) in (0..rows).flat_map(|a| (0..columns).map(move |b| (a, b))) {
            let (size, own, other) = (weight(a, b).abs(), forward.peaks[a], backward.peaks[b]);
            left_out += size * f64::from(a + 1 == rows) * forward.remainder() * other;
            left_out += size * f64::from(b + 1 == columns) * backward.remainder() * own;
            inexact += size * (forward.errors[a] * other + own * backward.errors[b]);
            total += size * own * other;
        }
        let rounding = f64::EPSILON * (2f64.powi(squarings) + small.growth) * total;
        let weights = Mat::from_fn(rows, columns, |a, b| weight(a, b) * forward.peaks[a] * backward.peaks[b]);
        let ([left, right], rest) = cross_approximation(weights, negligible / overlap);
        let unscaled = |factor: Mat<f64>, peaks: &[f64]| {
            Mat::from_fn(factor.nrows(), factor.ncols(), |a, term| factor[(a, term)] / peaks[a])
        };
        Some(Self {
            dynamics,
            sides: [(forward, unscaled(left, &forward.peaks)), (backward, unscaled(right, &backward.peaks))],
            truncation: overlap * (TRUNCATION_MARGIN * left_out + rest + inexact + rounding),
            noise: of_sizes * inexact
                + (of_sizes + of_weights) * f64::EPSILON * total
                + both * f64::EPSILON.powi(2) * total,
        })
    }

    /// The density and the observable of each term, before R is applied to them.
    pub(crate) fn sources(&self) -> [Vec<Buffer<f64>>; 2] {
        self.sides.each_ref().map(|(expansion, coefficients)| expansion.combinations(coefficients))
    }

    /// The derivative with respect to each transition, over γ, with differences that are formed by subtraction.
    pub(crate) fn derivatives(&self) -> Buffer<f64> {
        let images =
            |(expansion, terms): &(&Expansion, Mat<f64>)| expansion.combinations(&(&expansion.hessenberg * terms));
        let [x, h] = self.sides.each_ref().map(images);
        let n = self.dynamics.states;
        let derivative = |i: usize, j: usize| x.iter().zip(&h).map(|(x, h)| x[i] * (h[j] - h[i])).sum();
        self.dynamics.transitions.map_entries(|i, j, _| if i.max(j) < n { derivative(i, j) } else { 0.0 })
    }
}

/// Two factors with `matrix` ≈ left·rightᵀ, by Gaussian elimination with complete pivoting. It ends once the absolute values of the
/// rest sum to at most `negligible`, and returns that sum too.
fn cross_approximation(mut matrix: Mat<f64>, negligible: f64) -> ([Mat<f64>; 2], f64) {
    let (rows, columns) = matrix.shape();
    let mut terms = Vec::new();
    while matrix.norm_l1() > negligible && terms.len() < rows.min(columns) {
        let places = (0..rows).flat_map(|a| (0..columns).map(move |b| (a, b)));
        let (a, b) = places.fold((0, 0), |best, at| if matrix[at].abs() > matrix[best].abs() { at } else { best });
        let (column, row) = (matrix.col(b).to_owned(), matrix.row(a) * matrix[(a, b)].recip());
        matrix = Mat::from_fn(rows, columns, |a, b| matrix[(a, b)] - column[a] * row[b]);
        terms.push((column, row));
    }
    let left = Mat::from_fn(rows, terms.len(), |a, term| terms[term].0[a]);
    ([left, Mat::from_fn(columns, terms.len(), |b, term| terms[term].1[b])], matrix.norm_l1())
}
