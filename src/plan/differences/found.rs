//! Differences that an engine has found, with their error.

use std::ops::Add;

use crate::differences::{Equation, Iterated, Refinement};
use crate::elimination::{Unscaled, rounding_error};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::plan::outcomes::attempt;
use crate::progress::{Method, Monitor, SOLVED};

pub(crate) struct Differences {
    /// One for each transition.
    pub(crate) values: Buffer<SignedWide>,
    /// The sum over the transitions of density·q·|error|, over the scale plus the sum of density·q·|difference|.
    pub(super) relative_error: f64,
    /// That denominator.
    pub(super) size: Wide,
}

impl Differences {
    /// The answer where b vanishes; or, with an infinite `relative_error`, where no engine has an answer.
    pub(super) fn zero(equation: Equation, relative_error: f64) -> Self {
        Self { values: memory::zeros(equation.transitions.entries()), relative_error, size: equation.scale() }
    }

    pub(super) fn refined(equation: Equation, refinement: &Refinement) -> Self {
        let relative_error = refinement.error();
        if relative_error.is_infinite() {
            return Self::zero(equation, relative_error);
        }
        Self { values: refinement.differences(), relative_error, size: equation.scale() * Wide::of(refinement.size()) }
    }

    /// By the recurrence on a `factor`. The `equation` must be solvable as it stands.
    ///
    /// Each step of the recurrence makes an error of about one rounding in the elasticities out of one state, which sum to at
    /// most twice the scale. The residual shows any further loss.
    pub(super) fn by_factor(equation: Equation, factor: &Unscaled, monitor: &Monitor) -> Result<Self> {
        let Equation { transitions, density, b, .. } = equation;
        let values = factor.differences(b, transitions.entries(), equation.unit(), monitor)?;
        monitor.note(attempt(transitions, Method::Elimination, 0, 2.0 * factor.work(), SOLVED));
        let residual = |i: usize| {
            let terms = transitions.row(i).zip(&values[transitions.span(i)]);
            density[i] * terms.fold(b[i], |sum, ((_, q), &difference)| sum + difference * Wide::of(q)).abs()
        };
        let scale = equation.scale();
        let size = scale + equation.size(&values);
        let rounding = scale * Wide::of(2.0 * f64::EPSILON * b.len() as f64);
        let error = rounding + threads::reduce(b.len(), Wide::ZERO, residual, Add::add);
        Ok(Self { values, relative_error: (error / size).double() + rounding_error(b.len()), size })
    }

    pub(super) fn or_better(self, other: Option<Self>) -> Self {
        other.filter(|other| other.relative_error < self.relative_error).unwrap_or(self)
    }

    /// The sum over the transitions of density·q·|error|.
    pub(crate) fn error(&self) -> Wide {
        self.size * Wide::of(self.relative_error.min(f64::MAX))
    }
}

/// Adds an iteration on an `equation` to the list of attempts.
pub(super) fn note(
    equation: Equation,
    method: Method,
    Iterated { steps, passes, outcome }: Iterated,
    monitor: &Monitor,
) {
    monitor.note(attempt(equation.transitions, method, steps, passes * equation.transitions.work() as f64, outcome));
}
