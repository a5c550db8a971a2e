//! Iterative refinement of the differences: their residual, and the bound on their error.

use super::equation::{Boundary, Equation};
use crate::machine::{Buffer, Shared, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};

/// The largest weight that is allowed. Products that underflow then cannot matter.
const LARGEST_WEIGHT: f64 = 1e250;

/// All numbers are doubles, in a unit that brings the largest |b| to 1.
pub(crate) struct Refinement<'a> {
    pub(super) equation: Equation<'a>,
    unit: Wide,
    b: Buffer<f64>,
    /// The density, scaled so that its product with |b| sums to 1.
    pub(super) weights: Buffer<f64>,
    /// The sum of the weights of the states that take the constant.
    total_weight: f64,
    differences: Buffer<f64>,
    pub(super) residual: Buffer<f64>,
    /// For each state, the sum of the absolute values of the terms of its residual.
    pub(super) sizes: Buffer<f64>,
    /// The weighted sum of those sizes, which is 1 plus the sum of the absolute values of all elasticities.
    size: f64,
    /// What the rounding of the differences has added to the error.
    rounding: f64,
}

impl<'a> Refinement<'a> {
    /// Starts from differences of zero. `None` if the equation does not fit the range of doubles. Its scale must not be zero.
    pub(crate) fn new(equation: Equation<'a>) -> Option<Self> {
        let (n, ranks) = (equation.b.len(), equation.transitions.ranks());
        let unit = ranks.reduce(threads::reduce(n, Wide::ZERO, |i| equation.b[i].abs(), Wide::larger), Wide::larger);
        let factor = unit / equation.scale();
        let weights = threads::map(&equation.density[..n], |x| (x * factor).double());
        ranks.all(threads::all(&weights, |weight| weight <= LARGEST_WEIGHT)).then_some(())?;
        let mut refinement = Self {
            equation,
            unit,
            b: threads::map(equation.b, |b| (b / unit).double()),
            total_weight: equation.sum(|i| weights[i].kept_if(equation.takes_constant(i))),
            weights,
            differences: memory::zeros(equation.transitions.entries()),
            residual: memory::scratch(n),
            sizes: memory::scratch(n),
            size: 1.0,
            rounding: 0.0,
        };
        refinement.correct(&memory::zeros(n));
        Some(refinement)
    }

    pub(crate) fn residual(&self) -> &[f64] {
        &self.residual
    }

    /// 1 plus the sum of the absolute values of all elasticities.
    pub(crate) fn size(&self) -> f64 {
        self.size
    }

    /// Starts again from zero if an iteration has gone so far astray that its rounding errors would remain.
    pub(crate) fn forget_if_spoilt(&mut self) {
        if self.error() >= 1.0 {
            self.differences.fill(0.0);
            self.rounding = 0.0;
            self.correct(&memory::zeros(self.b.len()));
        }
    }

    /// Adds the differences of a correction `z` to h.
    pub(crate) fn correct(&mut self, z: &[f64]) {
        let (transitions, b) = (self.equation.transitions, &self.b);
        let z = &*transitions.halo.extended(z);
        let differences = Shared::new(&mut self.differences);
        let outputs = (&mut self.residual[..], &mut self.sizes[..]);
        threads::for_blocks(b.len(), transitions.block(), outputs, |states, (residuals, sizes)| {
            for ((i, residual), size) in states.zip(residuals).zip(sizes) {
                (*residual, *size) = (b[i], b[i].abs());
                for (entry, (j, q)) in transitions.span(i).zip(transitions.row(i)) {
                    // SAFETY: there is a difference for each entry, and each row belongs to one block.
                    let difference = unsafe { &mut *differences.at(entry) };
                    *difference += z[j] - z[i];
                    *residual += q * *difference;
                    *size += q * difference.abs();
                }
            }
        });
        let mut residual = std::mem::take(&mut self.residual);
        self.make_consistent(&mut residual);
        self.residual = residual;
        self.size = self.norm(&self.sizes);
        self.rounding += f64::EPSILON * self.size;
    }

    /// Subtracts from a right-hand side the constant that makes the equation solvable.
    pub(super) fn make_consistent(&self, values: &mut [f64]) {
        if matches!(self.equation.boundary, Boundary::Root) {
            return;
        }
        let mean = self.equation.sum(|i| self.weights[i] * values[i]) / self.total_weight;
        threads::for_each(values, |i, value| *value -= mean.kept_if(self.equation.takes_constant(i)));
    }

    fn norm(&self, values: &[f64]) -> f64 {
        self.equation.sum(|i| self.weights[i] * values[i].abs())
    }

    /// The bound on the sum of the errors of all elasticities, over 1 plus the sum of their absolute values.
    pub(crate) fn error(&self) -> f64 {
        self.error_with(&self.residual)
    }

    /// The largest residual of any state with a weight, relative to its own terms.
    pub(crate) fn largest_backward_error(&self) -> f64 {
        let of_state =
            |i: usize| if self.weights[i] * self.sizes[i] > 0.0 { self.residual[i].abs() / self.sizes[i] } else { 0.0 };
        threads::reduce(self.b.len(), 0.0, of_state, f64::max)
    }

    /// The [`error`](Self::error) for another `residual`.
    pub(super) fn error_with(&self, residual: &[f64]) -> f64 {
        let error = (2.0 * self.equation.transitions.total() as f64 * self.norm(residual) + self.rounding) / self.size;
        if error.is_nan() { f64::INFINITY } else { error }
    }

    pub(crate) fn differences(&self) -> Buffer<SignedWide> {
        threads::map(&self.differences, |difference| SignedWide::of(difference) * self.unit)
    }
}
