//! The derivative of the whole π in one direction: the density that solves the Poisson equation for the flows π(i)·dq(i→j).

use std::ops::Add;

use crate::elimination::{Unscaled, rounding_error};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{memory, threads};
use crate::numbers::{Positive, SignedWide, Wide, add_compensated};
use crate::options::{Form, Options};
use crate::plan::Answer;
use crate::progress::Monitor;

/// The derivative of π in one direction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derivative {
    /// One for each state. They sum to zero.
    pub values: Vec<f64>,
    /// The estimated sum of their absolute errors, over the sum of their absolute values plus the largest |dq/q| of the direction.
    pub error: f64,
}

/// One question.
struct Direction<'a> {
    hierarchy: &'a Hierarchy,
    /// The change of each of the caller's transitions, and the factor that a restart puts on it.
    changes: &'a [f64],
    kept: Wide,
    /// The largest relative change.
    largest: Wide,
}

impl Hierarchy {
    /// The derivative of π when each transition changes at the rate that `direction` gives it, in the order of
    /// [`Chain::jumps_from`](crate::Chain::jumps_from). The diagonal takes up the change. The chain must have one closed class.
    ///
    /// It succeeds only if the [error](Derivative::error) is at most `vector_tolerance`.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // Two states that swap at the rates a = 2 and b = 6, of which a rises.
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let derivative = hierarchy.stationary_derivative(&[64.0, 0.0], hierarchy.options())?.values;
    /// assert!((derivative[0] + 6.0).abs() < 1e-13 && (derivative[1] - 6.0).abs() < 1e-13);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn stationary_derivative(&self, direction: &[f64], options: &Options) -> Result<Derivative> {
        self.estimate_stationary_derivative(direction, options)?.checked()
    }

    pub(crate) fn estimate_stationary_derivative(
        &self,
        changes: &[f64],
        options: &Options,
    ) -> Result<Answer<Derivative>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_derivative(changes, options);
        }
        self.require_one_equilibrium("the derivative of the stationary distribution", "")?;
        let chain = &self.prepared.chain;
        let transitions = &chain.outgoing;
        if changes.len() != chain.jumps() {
            fail!(
                InvalidArgument,
                "the direction has {} entries, but the chain has {} transitions",
                changes.len(),
                chain.jumps()
            );
        }
        if let Some(at) = changes.iter().position(|change| !change.is_finite()) {
            let from = transitions.offsets().partition_point(|&start| start as usize <= at) - 1 + chain.base;
            let to = transitions.indices()[at] as usize + chain.base;
            fail!(
                InvalidArgument,
                "the direction has {} for the transition from state {from} to state {to}; entries must be finite",
                changes[at]
            );
        }
        self.run(options, |monitor| {
            let relative = |at: usize| Wide::of(changes[at].abs()) / Wide::of(transitions.values()[at]);
            let direction = Direction {
                hierarchy: self,
                changes,
                kept: Wide::of(chain.restart.as_ref().map_or(1.0, |restart| chain.share_kept(restart.rate))),
                largest: threads::reduce(changes.len(), Wide::ZERO, relative, Wide::larger),
            };
            let value = direction.solve(options, monitor)?;
            let report = chain.verdict("the derivative", value.error, options);
            Ok(self.limited_by_setup(Answer { value, report }, "the derivative"))
        })
    }
}

impl Direction<'_> {
    fn solve(&self, options: &Options, monitor: &Monitor) -> Result<Derivative> {
        let prepared = &self.hierarchy.prepared;
        if self.largest * self.kept == Wide::ZERO {
            return Ok(Derivative { values: memory::filled(self.hierarchy.states(), 0.0), error: 0.0 });
        }
        let by_factor = |factor: &Unscaled| self.by_factor(factor, monitor);
        if let Some(derivative) = prepared.with_first_factor(options, monitor, by_factor)? {
            return Ok(derivative);
        }
        let iterated = self.by_iteration(options, monitor)?;
        if iterated.error <= options.vector_tolerance {
            return Ok(iterated);
        }
        Ok(prepared.with_last_factor(options, monitor, by_factor)?.unwrap_or(iterated))
    }

    fn by_factor(&self, factor: &Unscaled, monitor: &Monitor) -> Result<Derivative> {
        let (class, listed) = (&self.hierarchy.prepared.equilibrium, &self.hierarchy.prepared.chain.outgoing);
        let (n, original) = (listed.rows(), |i: usize| class.distribution.original(i));
        // No time passes in the auxiliary state of a restart.
        let sum = |term: &(dyn Fn(usize) -> SignedWide + Sync)| {
            let timed = |i: usize| if original(i) < n { term(i) } else { SignedWide::ZERO };
            threads::reduce(class.pi().len(), SignedWide::ZERO, timed, Add::add)
        };
        let mut pi = factor.stationary().expect("the class is closed");
        let total = sum(&|i| pi[i].into()).abs();
        threads::for_each(&mut pi, |_, p| *p = *p / total);
        let flows = class.outgoing.map_entries(|i, j, _| {
            let entry = (original(i) < n).then(|| listed.position(original(i), original(j))).flatten();
            entry.map_or(SignedWide::ZERO, |entry| SignedWide::of(self.changes[entry]) * (pi[i] * self.kept))
        });
        let pinned = factor.density_of(&flows, self.largest, monitor)?;
        let excess = sum(&|i| pinned[i]);
        let mut values = memory::filled(n, 0.0);
        (0..pi.len())
            .filter(|&i| original(i) < n)
            .for_each(|i| values[original(i)] = (pinned[i] - excess * pi[i]).double());
        let rounding = sum(&|i| pinned[i].abs().into()).abs() * Wide::of(2.0 * rounding_error(pi.len()));
        Ok(self.with_error(values, 0.0, rounding + self.largest * Wide::of(2.0 * f64::EPSILON * pi.len() as f64)))
    }

    fn by_iteration(&self, options: &Options, monitor: &Monitor) -> Result<Derivative> {
        let listed = &self.hierarchy.prepared.chain.outgoing;
        let pi = self.hierarchy.callers_pi();
        // The rounding of a flow acts like a tiny change of the direction. That of a sum of flows would create mass.
        let mut sums = memory::zeros::<[f64; 2]>(listed.rows());
        let mut underflows = false;
        for i in 0..listed.rows() {
            for (entry, &j) in listed.span(i).zip(listed.neighbours(i)) {
                let exact = SignedWide::of(self.changes[entry]) * (pi[i] * self.kept);
                let flow = exact.double();
                underflows |=
                    exact.abs().rounding_error() > 0.0 && self.largest.times(listed.values()[entry]) < LEAST_FLOW;
                add_compensated(&mut sums[i], -flow);
                add_compensated(&mut sums[j as usize], flow);
            }
        }
        let inflows = threads::map(&sums, |[sum, lost]| sum + lost);
        if underflows || !threads::all(&inflows, f64::is_finite) {
            return Ok(Derivative { values: memory::filled(listed.rows(), 0.0), error: f64::INFINITY });
        }
        let own = Options { vector_tolerance: POISSON_SHARE * options.vector_tolerance, ..options.clone() };
        let Answer { value, report } =
            self.hierarchy.solve_poisson(&self.hierarchy.prepared.chain, Form::Density, &inflows, &own, monitor)?;
        // An error in π(i) acts like a relative change of all transitions out of state i, which moves π by at most twice as much.
        let of_pi = self.largest * Wide::of(2.0 * self.hierarchy.report().error.min(f64::MAX));
        Ok(self.with_error(value, if report.converged() { report.error } else { f64::INFINITY }, of_pi))
    }

    /// The `values` with a `relative` error and a further `absolute` one, both in the sum of absolute values.
    fn with_error(&self, values: Vec<f64>, relative: f64, absolute: Wide) -> Derivative {
        let size = threads::reduce(values.len(), 0.0, |i| values[i].abs(), Add::add);
        if !(size.is_finite() && relative.is_finite()) {
            return Derivative { values, error: f64::INFINITY };
        }
        let underflow = Wide::of(f64::from_bits(1) * values.len() as f64);
        let error = (Wide::of(size) * Wide::of(relative) + absolute + underflow) / (Wide::of(size) + self.largest);
        Derivative { values, error: error.double() }
    }
}

/// The share of the tolerance for the solve of the Poisson equation.
const POISSON_SHARE: f64 = 0.9;

/// A flow may underflow because its state is rare, but not because the transition and its change are below this.
const LEAST_FLOW: f64 = 1e-200;
