//! The decay rate of a transient class, which is the least eigenvalue of L on it, by Noda's iteration.
//!
//! For a positive vector h, the h-transform has the transition rates q(i→j)·h(j)/h(i) and the killing rates
//! (Lh)(i)/h(i). Its matrix is similar to L, and its least and largest killing rates enclose the decay rate. Each step
//! subtracts the least killing rate from all of them, and multiplies h by the mean lifetimes of the resulting chain. So
//! no linear solve involves a subtraction, and the iteration converges to the chain that is conditioned to stay in the
//! class.

use std::sync::Arc;

use crate::chain::Chain;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::wide::largest;
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::{self, Answer, Known, Quantity, Resolvent};
use crate::progress::{Monitor, Stage};
use crate::sparse::Csr;

/// The share of the tolerance that each solve of the iteration may use.
const STEP_SHARE: f64 = 1e-3;

/// Under drift, a step changes h only a little. After this many steps, each further step is extrapolated for as long as
/// that raises the least killing rate.
const PLAIN_STEPS: usize = 4;

/// The relative error of a decay rate is taken to be at least this many times the error of a solve, or the precision of
/// a double. That covers the rounding of the input, so that mathematically equal decay rates count as equal.
pub(super) const LEAST_RATE_ERROR: f64 = 8.0;

/// Decay rates whose relative difference exceeds this count as distinct, without a sharp bound on their errors.
pub(super) const ROUGH_MARGIN: f64 = 1e-3;

/// No step is extrapolated once the killing rates agree to this relative difference. The iteration also ends if the
/// error of a solve is as large as this.
const CLOSE: f64 = 0.01;

/// The tolerance of the π that symmetrises the transitions, which only has to give a better h.
const SYMMETRISING_TOLERANCE: f64 = 1e-6;

/// First-order perturbation theory gives the error of the rate while h is off by less than this.
const FIRST_ORDER_RANGE: f64 = 0.1;

/// The estimated error of a quasi-stationary distribution is up to this many times the change of ln h that rounding may cause.
const ERROR_PER_CHANGE: f64 = 8.0;

#[derive(Clone)]
pub(super) struct Perron {
    /// The transitions within the class and the rates of leaving it, before any transform.
    transitions: Csr<f64>,
    given_killing_rates: Buffer<f64>,
    pub(super) h: Buffer<Wide>,
    /// The least killing rate of the h-transform, and the *remaining* killing rate of each state, which is its excess
    /// over that least one.
    pub(super) floor: f64,
    killing_rates: Buffer<f64>,
    /// How far the errors of the solves may have moved each killing rate.
    error_bound: Buffer<f64>,
    /// The largest relative error of a solve.
    pub(super) error: f64,
    steps: usize,
    /// The error of `floor` as an estimate of the decay rate, from the mean of the remaining killing rates under the π
    /// of the conditioned chain, once that is known.
    weighed_error: Option<f64>,
    /// The factor by which relative changes of the transitions may be magnified in the conditioned chain, if that is what keeps it
    /// from the tolerance.
    pub(super) condition: Option<f64>,
}

impl Perron {
    pub(super) fn new(transitions: Csr<f64>, given_killing_rates: Buffer<f64>) -> Self {
        let n = transitions.rows();
        let floor = threads::extremes(&given_killing_rates)[0];
        let h = Buffer::filled(n, Wide::ONE);
        let killing_rates = threads::map(&given_killing_rates, |killing_rate| killing_rate - floor);
        Self {
            transitions,
            given_killing_rates,
            h,
            floor,
            killing_rates,
            error_bound: memory::zeros(n),
            error: f64::EPSILON,
            steps: 0,
            weighed_error: None,
            condition: None,
        }
    }

    /// An upper bound on the decay rate.
    pub(super) fn ceiling(&self) -> f64 {
        self.floor + threads::extremes(&self.killing_rates)[1]
    }

    /// The absolute error of `floor` as an estimate of the decay rate. The decay rate is a weighted mean of the killing
    /// rates, so until the weights are known the largest killing rate gives the bound.
    pub(super) fn rate_error(&self) -> f64 {
        let largest = || {
            self.killing_rates
                .iter()
                .zip(&self.error_bound)
                .map(|(killing_rate, error_bound)| killing_rate + error_bound)
                .fold(0.0, worst)
        };
        self.weighed_error.unwrap_or_else(largest) + LEAST_RATE_ERROR * self.error * self.floor
    }

    /// A bound on the remaining killing rate of a state.
    pub(super) fn doubt(&self, state: usize) -> f64 {
        self.killing_rates[state] + self.error_bound[state]
    }

    /// Whether every remaining killing rate is within its error bound of zero.
    fn is_settled(&self) -> bool {
        self.killing_rates.iter().zip(&self.error_bound).all(|(killing_rate, error_bound)| killing_rate <= error_bound)
    }

    /// Iterates until the decay rate has converged, or is known to lie well above `least`.
    pub(super) fn iterate(&mut self, least: f64, options: &Options, monitor: &Monitor) -> Result<()> {
        let inner = &Options { tolerance: STEP_SHARE * options.tolerance, ..options.clone() };
        let is_above =
            |own: &Self| (1.0 - ROUGH_MARGIN) * own.floor > least && 2.0 * (own.floor - least) >= own.ceiling() - least;
        let n = self.h.len();
        // Every step has the same pattern, so they share the order, the elimination tree and the choice of engine.
        let mut resolvent: Option<Resolvent> = None;
        while !self.is_settled() && !is_above(self) && self.steps < options.max_iterations && self.error < CLOSE {
            let transitions = self.transformed();
            let lost = lost_rates(&transitions);
            let resolvent = resolvent.get_or_insert_with(|| Resolvent::new(&transitions, |_| true).reusable(1));
            resolvent.set_transitions(transitions);
            resolvent.set_diagonal(threads::copied(&self.killing_rates));
            let answer = resolvent.solve(Quantity::Duration, memory::zeros(n), inner, monitor)?;
            let longest = largest(&answer.value);
            let range_error = range_error(lost, longest, &answer.value);
            let Answer { value: times, report } = answer.plus_error(range_error);
            let rates = threads::map(&times, |time| (Wide::ONE / time).double());
            let least_rate = (Wide::ONE / longest).double();
            threads::for_each(&mut self.h, |i, h| *h = *h * (times[i] / longest));
            threads::for_each(&mut self.error_bound, |i, error_bound| *error_bound += 2.0 * report.error * rates[i]);
            (self.floor, self.killing_rates) =
                (self.floor + least_rate, threads::map(&rates, |rate| rate - least_rate));
            (self.error, self.steps) = (worst(self.error, report.error), self.steps + 1);
            let spread = (self.ceiling() - self.floor) / self.floor;
            if self.steps >= PLAIN_STEPS && spread > CLOSE {
                self.extrapolate(threads::map(&times, |time| time / longest), options, monitor)?;
            }
            monitor.report(Stage::Modes, self.steps, spread)?;
        }
        Ok(())
    }

    /// Tries to multiply h by further powers of the latest `step`. In one step of the iteration it also tries h = 1/√π,
    /// which makes the transitions symmetric if they are reversible.
    fn extrapolate(&mut self, mut step: Buffer<Wide>, options: &Options, monitor: &Monitor) -> Result<()> {
        /// Each try squares the factors of the step.
        const MOST_TRIES: usize = 20;
        if self.steps == 2 * PLAIN_STEPS {
            let rough = Options { tolerance: SYMMETRISING_TOLERANCE, ..options.clone() };
            let pi = plan::stationary(&self.transitions, Known::default(), &rough, monitor)?.values;
            self.take_if_higher(threads::map(&pi, |p| Wide::ONE / p.sqrt()), options);
        }
        for _ in 0..MOST_TRIES {
            if !self.take_if_higher(threads::tabulate(step.len(), |i| self.h[i] * step[i]), options) {
                break;
            }
            threads::for_each(&mut step, |_, factor| *factor = *factor * *factor);
        }
        Ok(())
    }

    /// The killing rate of each state under `h`, computed from the given transitions, and its rounding error. The sum
    /// has terms of both signs, so it may cancel. Each term is a difference of h, and as accurate as its transition rate.
    fn killing_rates_under(&self, h: &[Wide]) -> Buffer<[f64; 2]> {
        self.transitions.map_rows(|i| {
            let fall = |j: usize| (SignedWide::from(h[i]) - h[j].into()) / h[i];
            let terms = self.transitions.row(i).map(|(j, q)| (fall(j) * Wide::of(q)).double());
            let given = self.given_killing_rates[i];
            let [killing_rate, size] = terms.fold([given; 2], |[sum, size], term| [sum + term, size + term.abs()]);
            [killing_rate, 2.0 * f64::EPSILON * size]
        })
    }

    fn take_if_higher(&mut self, h: Buffer<Wide>, options: &Options) -> bool {
        let killing_rates = self.killing_rates_under(&h);
        let (floor, error_bound) = killing_rates
            .iter()
            .fold((0.0 - f64::INFINITY, 0.0), |(a, b), &[rate, rounding]| (worst(a, -rate), worst(b, rounding)));
        let is_higher = -floor > self.floor && error_bound < STEP_SHARE * options.tolerance * -floor;
        if is_higher {
            self.h = h;
            self.take(&killing_rates);
        }
        is_higher
    }

    fn take(&mut self, killing_rates: &[[f64; 2]]) {
        let floor = killing_rates.iter().fold(f64::INFINITY, |least, &[rate, _]| least.min(rate));
        (self.killing_rates, self.error_bound) = (
            threads::map(killing_rates, |[rate, _]| rate - floor),
            threads::map(killing_rates, |[_, rounding]| rounding),
        );
        self.floor = floor;
    }

    /// The transitions of the h-transform.
    pub(super) fn transformed(&self) -> Arc<Csr<f64>> {
        let rate = |i: usize, j: usize, q: f64| (self.h[j] / self.h[i]).times(q).clamp(f64::from_bits(1), f64::MAX);
        Arc::new(self.transitions.with_values(self.transitions.map_entries(rate)))
    }

    /// The occupation times of the h-transform for this `inflow`, with a rate `added` to each remaining killing rate.
    pub(super) fn occupation(
        &self,
        added: f64,
        inflow: Buffer<Wide>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let transitions = self.transformed();
        let diagonal = threads::map(&self.killing_rates, |rate| rate + added);
        let mut resolvent = Resolvent::new(&transitions, |_| true).with_diagonal(diagonal);
        let answer = resolvent.solve(Quantity::Occupation, inflow, options, monitor)?;
        let error =
            range_error(lost_rates(&transitions), Wide::ONE / Wide::of(added.max(f64::MIN_POSITIVE)), &answer.value);
        Ok(answer.plus_error(error))
    }

    /// The π of the chain that is conditioned to stay in the class. Divided by h, it is the left eigenvector for the
    /// decay rate. Its error includes the errors of h and of the decay rate.
    pub(super) fn conditioned(&mut self, options: &Options, monitor: &Monitor) -> Result<Answer<Buffer<Wide>>> {
        let first = self.conditioned_as_it_is(options, monitor)?;
        if first.report.error <= options.tolerance / 2.0 || !self.is_settled() {
            return Ok(first);
        }
        // Unless the decay rate is tiny, the given transitions yield more accurate killing rates than the solves did.
        let killing_rates = self.killing_rates_under(&self.h);
        let weigh = |error: &(dyn Fn(usize) -> f64 + Sync)| {
            threads::reduce(killing_rates.len(), Wide::ZERO, |i| first.value[i] * Wide::of(error(i)), |a, b| a + b)
        };
        let (rounding, doubt) = (weigh(&|i| killing_rates[i][1]), weigh(&|i| self.doubt(i)));
        let mut best = first;
        if rounding < doubt && killing_rates.iter().flatten().all(|rate| rate.is_finite()) {
            let mut again = self.clone();
            again.take(&killing_rates);
            again.iterate(f64::INFINITY, options, monitor)?;
            let second = again.conditioned_as_it_is(options, monitor)?;
            if second.report.error < best.report.error {
                (*self, best) = (again, second);
            }
        }
        self.condition = self.condition_beyond(&best, options, monitor)?;
        Ok(best)
    }

    /// The condition number of the `conditioned` chain under relative changes of the transitions, if it puts the tolerance out of reach.
    fn condition_beyond(
        &self,
        conditioned: &Answer<Buffer<Wide>>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Option<f64>> {
        if conditioned.report.error <= options.tolerance / 2.0 {
            return Ok(None);
        }
        let killing_rates = self.killing_rates_under(&self.h);
        let rounding = |i: usize| Wide::of(killing_rates[i][1].min(f64::MAX));
        let change = Passage::new(&self.transformed(), &conditioned.value, options).most_reward(rounding, monitor)?;
        Ok((ERROR_PER_CHANGE * change > options.tolerance).then(|| change / f64::EPSILON))
    }

    fn conditioned_as_it_is(&mut self, options: &Options, monitor: &Monitor) -> Result<Answer<Buffer<Wide>>> {
        let n = self.h.len();
        let chain = Chain::of_rates(self.transformed());
        let prepared =
            plan::set_up(&chain, &Options { tolerance: options.tolerance / 4.0, ..options.clone() }, monitor)?;
        let transitions = &chain.outgoing;
        let pi = prepared.own_pi().in_callers_order(&prepared.own_pi().pi);
        let doubt = |i: usize| Wide::of(self.doubt(i));
        let mut passage = Passage::new(transitions, &pi, options);
        let most = passage.most_reward(doubt, monitor)?;
        let lost = lost_rates(transitions);
        let longest = match lost > 0.0 {
            true => passage.longest_time(monitor)?,
            false => Wide::ZERO,
        };
        let mean = threads::reduce(n, Wide::ZERO, |i| pi[i] * doubt(i), |a, b| a + b);
        let of_rate = if self.floor > 0.0 { (mean / Wide::of(self.floor)).double() } else { 0.0 };
        self.weighed_error = (most < FIRST_ORDER_RANGE).then(|| mean.double() * (1.0 + 4.0 * most));
        let error = 2.0 * most + of_rate + 4.0 * self.error + range_error(lost, longest, &pi);
        Ok(Answer { value: pi, report: prepared.report.clone() }.plus_error(error))
    }
}

/// The passage of a conditioned chain to its likeliest state. A change of the killing rates, regarded as a reward rate, changes ln h by
/// at most the reward of this passage.
struct Passage {
    resolvent: Resolvent<'static>,
    core: usize,
    states: usize,
    options: Options,
}

impl Passage {
    fn new(transitions: &Arc<Csr<f64>>, pi: &[Wide], options: &Options) -> Self {
        let core = (1..pi.len()).fold(0, |best, i| if pi[i] > pi[best] { i } else { best });
        let options = Options { tolerance: CLOSE, ..options.clone() };
        Self { resolvent: Resolvent::new(transitions, |i| i != core), core, states: pi.len(), options }
    }

    /// The largest mean reward from any state.
    fn most_reward(&mut self, reward_rate: impl Fn(usize) -> Wide + Sync, monitor: &Monitor) -> Result<f64> {
        let core = self.core;
        let rates = threads::tabulate(self.states, |i| reward_rate(i).kept_if(i != core));
        let rewards = self.resolvent.solve(Quantity::Reward, rates, &self.options, monitor)?;
        Ok(largest(&rewards.value).double() * (1.0 + rewards.report.error))
    }

    fn longest_time(&mut self, monitor: &Monitor) -> Result<Wide> {
        Ok(largest(
            &self.resolvent.solve(Quantity::Duration, memory::zeros(self.states), &self.options, monitor)?.value,
        ))
    }
}

/// The sum of the absolute errors of the transition rates of an h-transform that have left the range of a double.
fn lost_rates(transitions: &Csr<f64>) -> f64 {
    match threads::all(transitions.values(), |q| q < f64::MAX) {
        true => f64::from_bits(transitions.values().iter().filter(|q| !q.is_normal()).count() as u64),
        false => f64::INFINITY,
    }
}

/// The relative error that `lost` rates cause in a `solution`, if no walk takes longer than this mean `time` to be killed, or to
/// reach a fixed state. At the worst they join its largest entry to its smallest.
fn range_error(lost: f64, time: Wide, solution: &[Wide]) -> f64 {
    /// The passage between two states takes at most this many such times, over the probability of the second.
    const PASSAGES: f64 = 4.0;
    if lost == 0.0 {
        return 0.0;
    }
    let least = solution.iter().copied().reduce(|a, b| if a < b { a } else { b }).unwrap_or(Wide::ZERO);
    if lost.is_infinite() || least == Wide::ZERO {
        return f64::INFINITY;
    }
    (Wide::of(PASSAGES * lost) * time * largest(solution) / least).double()
}
