//! A gradient as the caller sees it, and the verdict on it.

use std::ops::Add;

use crate::chain::Chain;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::{Answer, Terms};
use crate::progress::{Method, Report};
use crate::sparse::Csr;

/// The derivatives of one number.
///
/// The *elasticity* of a transition q is q·∂/∂q, over the *scale*, which is the number that absolute weights and rewards would
/// give. A call succeeds only if the errors of all elasticities sum to at most `vector_tolerance` times (1 + the sum of their
/// absolute values). If weights have both signs, that sum is the one that the two parts would give by themselves.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient {
    /// With respect to each transition, state by state in the order of [`Chain::jumps_from`]. The diagonal takes up the change,
    /// so that the rows keep their sums.
    pub by_transition: Vec<f64>,
    /// With respect to each entry of the reward or of the start. It is empty if the call has neither.
    pub by_state: Vec<f64>,
    /// The estimated sum of the errors of all elasticities, over 1 + the sum of their absolute values.
    pub error: f64,
}

/// The `derivative` of each entry as a double, and what the range of a double takes from the sum of their elasticities.
pub(super) fn in_doubles(
    transitions: &Csr<f64>,
    derivative: &(dyn Fn(usize, usize, usize) -> SignedWide + Sync),
) -> (Buffer<f64>, Wide) {
    let values = transitions.map_numbered(|entry, i, j, _| derivative(entry, i, j).double());
    let lost = |i: usize| {
        let outside = transitions.span(i).zip(transitions.row(i)).filter(|(entry, _)| !values[*entry].is_normal());
        outside.fold(Wide::ZERO, |sum, (entry, (j, q))| {
            let size = derivative(entry, i, j).abs();
            sum + Wide::of(q) * size * Wide::of(size.rounding_error().min(f64::MAX))
        })
    };
    let lost = threads::reduce(transitions.rows(), Wide::ZERO, lost, Add::add);
    (values, lost)
}

impl Chain {
    /// The derivatives with respect to the caller's transitions, from the `terms` on the chain that the engines work on. Adds to
    /// their error what the range of a double loses.
    pub(super) fn listed(&self, terms: &mut Terms) -> Vec<f64> {
        let (transitions, whole) = (&*self.outgoing, &self.stand_in().outgoing);
        let kept = self.restart.as_ref().map(|restart| Wide::of(self.share_kept(restart.rate)));
        let derivative = |entry: usize, i: usize, j: usize| match kept {
            None => terms.values[entry],
            Some(kept) => whole.position(i, j).map_or(SignedWide::ZERO, |at| terms.values[at] * kept),
        };
        let (values, lost) = in_doubles(transitions, &derivative);
        terms.error += lost;
        memory::copied(&values)
    }

    /// The gradient of a number with this `scale`, judged by the options' `vector_tolerance`.
    pub(super) fn gradient(
        &self,
        mut terms: Terms,
        scale: Wide,
        by_state: Vec<f64>,
        options: &Options,
    ) -> Answer<Gradient> {
        let by_transition = self.listed(&mut terms);
        self.judged_gradient([by_transition, by_state], [terms.error, scale + terms.size], options)
    }

    /// The gradient with these derivatives, whose elasticities have an absolute `error` and a `size`.
    pub(super) fn judged_gradient(
        &self,
        [by_transition, by_state]: [Vec<f64>; 2],
        [error, size]: [Wide; 2],
        options: &Options,
    ) -> Answer<Gradient> {
        let error = if error == Wide::ZERO { 0.0 } else { (error / size).double() };
        let is_finite =
            self.ranks().all(threads::all(&by_transition, f64::is_finite) && threads::all(&by_state, f64::is_finite));
        let report = self.verdict("the gradient", if is_finite { error } else { f64::INFINITY }, options);
        Answer { value: Gradient { by_transition, by_state, error: report.error }, report }
    }

    /// The report on a derivative with this relative `error`.
    pub(super) fn verdict(&self, what: &str, error: f64, options: &Options) -> Report {
        let tolerance = options.vector_tolerance;
        let shortfall = (error > tolerance || error.is_nan()).then(|| {
            format!("the estimated error of {what} is {error:.1e}, above the vector_tolerance {tolerance:e}: either the chain is too stiff for an iteration, or a derivative lies beyond the range of a double; loosen vector_tolerance, raise elimination_memory or max_iterations, or choose another unit")
        });
        let mut report = Report { shortfall, ..Report::direct(Method::Elimination, error) };
        self.account_for_underflow(&mut report, tolerance);
        report
    }
}
