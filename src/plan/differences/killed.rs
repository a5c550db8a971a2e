//! Gradients of startᵀ·(L + D)⁻¹·rewards, with killing rates D.
//!
//! The differences come from iterative refinement with the resolvent, whose factor also gives the density. That fails once the
//! chain takes about 1e15 transitions before it is killed, and the recurrence on a factor of its own then takes over.

use std::sync::Arc;

use super::found::{Differences, note};
use super::terms::Terms;
use super::tuning::{
    CORRECTION_SHARE, DENSITY_SHARE, DIFFERENCE_SHARE, LEAST_GAIN, LOOSEST_CORRECTION, MOST_CORRECTIONS,
    SMOOTHING_STEPS, TIGHTEST_CORRECTION,
};
use crate::differences::{Boundary, Equation, Preconditioner, Refinement};
use crate::elimination::{Analysis, Last, Limit, Unscaled};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::answer::{Answer, share};
use crate::plan::estimates::Shape;
use crate::plan::outcomes::if_affordable;
use crate::plan::resolvent::{Quantity, Resolvent, Signed};
use crate::plan::tuning::LAST_RESORT;
use crate::progress::{Method, Monitor};
use crate::sparse::Csr;

/// The right-hand sides that the resolvent is told to expect.
const EXPECTED_SOLVES: usize = 4;

pub(crate) struct Killed<'a> {
    transitions: &'a Csr<f64>,
    /// The chain with one more state, the root, to which the killing rates lead. A state that stops has no other transition.
    rooted: Arc<Csr<f64>>,
    resolvent: Resolvent<'static>,
    /// The factor for the recurrence. The outer `None` means that it has not been needed.
    factor: Option<Option<Unscaled>>,
}

/// The mean time that is spent in each state, and the relative error of each entry of its two parts.
pub(crate) struct Occupation {
    pub(crate) times: Signed,
    error: f64,
}

impl<'a> Killed<'a> {
    /// Every state must lead to one with a positive `killing` rate. A state that `stops` must have one itself.
    pub(crate) fn new(
        transitions: &'a Csr<f64>,
        stops: impl Fn(usize) -> bool + Sync,
        killing: impl Fn(usize) -> f64 + Sync,
    ) -> Self {
        let root = transitions.rows();
        let kept = |i: usize| if stops(i) { 0 } else { transitions.span(i).len() };
        let length = |i: usize| if i == root { 0 } else { kept(i) + usize::from(killing(i) > 0.0) };
        let rooted = Arc::new(Csr::from_rows(root + 1, length, |i, indices, values| {
            if i < root {
                let row = transitions.row(i).take(kept(i)).chain([(root, killing(i))]);
                row.zip(indices.iter_mut().zip(values)).for_each(|((j, q), slot)| (*slot.0, *slot.1) = (j as u32, q));
            }
        }));
        let resolvent = Resolvent::new(&rooted, |i| i != root).reusable(EXPECTED_SOLVES);
        Self { transitions, rooted, resolvent, factor: None }
    }

    /// The chain that ends in the states where it `stops`. Every state must lead to one.
    pub(crate) fn stopping(transitions: &'a Csr<f64>, stops: impl Fn(usize) -> bool + Sync) -> Self {
        // Any rate would do. One that is like the others keeps the factor within the range of doubles.
        let rate = threads::extremes(transitions.values())[1].max(f64::MIN_POSITIVE).log2().floor().exp2();
        Self::new(transitions, &stops, |i| rate.kept_if(stops(i)))
    }

    /// The rewards that give 1 in all to a walk that stops where it `counts`.
    pub(crate) fn arrivals(&self, counts: impl Fn(usize) -> bool + Sync) -> Buffer<SignedWide> {
        let rooted = &self.rooted;
        self.vector(|i| SignedWide::of(rooted.row_sum(i).kept_if(counts(i))))
    }

    /// A vector with this `value` at each state, as the other calls take it.
    pub(crate) fn vector(&self, value: impl Fn(usize) -> SignedWide + Sync) -> Buffer<SignedWide> {
        let root = self.transitions.rows();
        threads::tabulate(root + 1, |i| if i < root { value(i) } else { SignedWide::ZERO })
    }

    /// Adds the gradient for one `start` and one vector of `rewards` to the `terms`, with the options' `vector_tolerance`.
    /// Returns the occupation times, which are the gradient with respect to the rewards.
    pub(crate) fn add_gradient(
        &mut self,
        [start, rewards]: [&[SignedWide]; 2],
        terms: &mut Terms,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Signed> {
        let occupation = self.occupation(start, options, monitor)?;
        let density = threads::tabulate(start.len(), |i| occupation.times.size(i));
        let differences = self.differences(&density, rewards, options, monitor)?;
        self.add_product(1.0, &occupation, &differences, terms);
        Ok(occupation.times)
    }

    pub(crate) fn occupation(
        &mut self,
        start: &[SignedWide],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Occupation> {
        let tolerance = DENSITY_SHARE * options.vector_tolerance;
        let Answer { value: times, report } =
            self.solve(Quantity::Occupation, Signed::split_wide(start), tolerance, options, monitor)?;
        Ok(Occupation { times, error: report.error })
    }

    fn solve(
        &mut self,
        quantity: Quantity,
        Signed(parts): Signed,
        tolerance: f64,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Signed>> {
        let own = Options { tolerance, ..share(options, 0.0, 1) };
        let mut answer = self.resolvent.solve_block(quantity, parts, &own, monitor)?;
        answer.value.iter_mut().for_each(|part| part[self.transitions.rows()] = Wide::ZERO);
        Ok(answer.map(Signed))
    }

    /// The differences of (L + D)⁻¹·`rewards`. Their errors are weighed by a `density`, which is an occupation time.
    pub(crate) fn differences(
        &mut self,
        density: &[Wide],
        rewards: &[SignedWide],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Differences> {
        let rooted = self.rooted.clone();
        let equation = Equation { transitions: &rooted, boundary: Boundary::Root, density, b: rewards };
        if equation.scale() == Wide::ZERO {
            return Ok(Differences::zero(equation, 0.0));
        }
        if let Some(Some(factor)) = &self.factor {
            return Differences::by_factor(equation, factor, monitor);
        }
        let refined = self.refine(equation, options, monitor)?;
        if refined.relative_error <= DIFFERENCE_SHARE * options.vector_tolerance || self.factor.is_some() {
            return Ok(refined);
        }
        let factor = self.factor.insert(if_affordable(|| factorise(&rooted, options, monitor))?.flatten());
        Ok(refined
            .or_better(factor.as_ref().map(|factor| Differences::by_factor(equation, factor, monitor)).transpose()?))
    }

    fn refine(&mut self, equation: Equation, options: &Options, monitor: &Monitor) -> Result<Differences> {
        let Some(mut refinement) = Refinement::new(equation) else {
            return Ok(Differences::zero(equation, f64::INFINITY));
        };
        let tolerance = DIFFERENCE_SHARE * options.vector_tolerance;
        let mut sweeps = None;
        for step in 0..MOST_CORRECTIONS {
            let (before, residual) = (refinement.error(), refinement.residual());
            let aim = (CORRECTION_SHARE * tolerance / before).clamp(TIGHTEST_CORRECTION, LOOSEST_CORRECTION);
            let given = Signed::split(residual.len(), |i| residual[i]);
            let correction = self.solve(Quantity::Reward, given, aim, options, monitor)?;
            refinement.correct(&correction.differences(equation.b.len()).value);
            if self.resolvent.has_iterated() && refinement.error() > tolerance {
                let sweeps = sweeps.get_or_insert_with(|| Preconditioner::sweeps(&refinement));
                let smoothed = refinement.iterate(sweeps, tolerance, (SMOOTHING_STEPS, f64::INFINITY), monitor)?;
                note(equation, Method::GaussSeidel, smoothed, monitor);
            }
            let error = refinement.error();
            // With a factor it costs little to mend differences that are too small to count in the bound.
            let is_worth_more =
                step == 0 && !self.resolvent.has_iterated() && refinement.largest_backward_error() > tolerance;
            if error <= tolerance && !is_worth_more || LEAST_GAIN * error >= before {
                break;
            }
        }
        Ok(Differences::refined(equation, &refinement))
    }

    /// Adds `sign` times the `occupation` times the `differences` to the `terms`.
    pub(crate) fn add_product(&self, sign: f64, occupation: &Occupation, differences: &Differences, terms: &mut Terms) {
        let (transitions, rooted, times) = (self.transitions, &self.rooted, &occupation.times);
        // A row begins with the same transitions in both chains, unless its state stops.
        let difference = |entry: usize, i: usize, j: usize| {
            let own = rooted.span(i).start + entry - transitions.span(i).start;
            let is_kept = own < rooted.span(i).end && rooted.indices()[own] as usize == j;
            if is_kept { differences.values[own] } else { SignedWide::ZERO }
        };
        let density = |i: usize| (times.wide(i) * SignedWide::of(sign), times.size(i));
        let size = terms.add(transitions, &density, &difference);
        terms.error += differences.error() + size * Wide::of(occupation.error.min(f64::MAX));
    }
}

/// The factor that ends with the root, unless the method or its cost rules that out.
fn factorise(rooted: &Csr<f64>, options: &Options, monitor: &Monitor) -> Result<Option<Unscaled>> {
    let work = match options.method {
        Method::GaussSeidel | Method::Multilevel => return Ok(None),
        Method::Elimination => f64::INFINITY,
        _ if Shape::of(rooted).is_hopeless(rooted) => return Ok(None),
        _ => LAST_RESORT,
    };
    let limit = Limit { work, ..Limit::memory(options.elimination_memory(rooted.work())) };
    let tree = Analysis::new(rooted, Some(Last::State(rooted.rows() as u32 - 1)), limit, monitor)?.tree;
    tree.map(|tree| Unscaled::new(Arc::new(tree), rooted.values(), monitor)).transpose()
}
