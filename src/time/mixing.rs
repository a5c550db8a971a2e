//! The distance from the stationary distribution over time, and the time at which it falls to a threshold.

use super::series::table;
use crate::chain::{Kind, normalised};
use crate::error::{Result, fail};
use crate::evolution::Dynamics;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Evolved, Propagator, Question, share};
use crate::progress::Report;

/// Each round of the search for the mixing time looks at this many times.
const TIMES_PER_ROUND: i32 = 8;

/// The most rounds that narrow the bracket. They gain all the digits of a double.
const MOST_NARROWINGS: usize = 20;

/// The rounds of a search share the tolerance as if there were this many. Their errors are added up.
const USUAL_ROUNDS: usize = 16;

/// The shares of the tolerance for the relative errors of the distributions, and for the change of the distance across the last bracket.
const EVOLUTION_SHARE: f64 = 0.5;
const BRACKET_SHARE: f64 = 0.25;

/// The search ends at this time, so that the sum of two times still fits a double.
const LONGEST_TIME: f64 = f64::MAX / 4.0;

/// A time, with the distance from π at that time.
#[derive(Clone, Copy)]
struct Point {
    time: f64,
    distance: f64,
}

/// The search for the time at which the distance, which never rises, falls to a threshold.
struct Bracket<'a> {
    pi: &'a [f64],
    threshold: f64,
    /// The latest point above the threshold, with its distribution.
    above: Point,
    distribution: Buffer<f64>,
    /// The earliest point that is not above it.
    below: Option<Point>,
    report: Report,
}

impl Hierarchy {
    /// The total variation distance ½·Σ|xₜ − π| at each of the `times`, if the chain starts from the distribution `initial`. That need
    /// not be normalised. A distance lies between 0 and 1, and its absolute error is at most the tolerance.
    pub fn distances_from_stationary(&self, initial: &[f64], times: &[f64], options: &Options) -> Result<Vec<f64>> {
        table(times, 1, |out| self.write_distances(initial, times, options, out))
    }

    /// The first time at which the [distance from π](Self::distances_from_stationary) is at most the `threshold`, from the
    /// distribution `initial`. The usual threshold is 1/4. The time is infinite if a period keeps the distance above it.
    ///
    /// The time is right for a threshold that differs from the given one by at most the tolerance.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // Two states swap at rate 1, so the distance is exp(−2t)/2.
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[1.0, 1.0], 0, Kind::Rates)?;
    /// let time = Hierarchy::new(&chain, &Options::new())?.mixing_time(&[1.0, 0.0], 0.25, &Options::new())?;
    /// assert!((time - 2f64.ln() / 2.0).abs() < 1e-7);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn mixing_time(&self, initial: &[f64], threshold: f64, options: &Options) -> Result<f64> {
        self.estimate_mixing_time(initial, threshold, options)?.checked()
    }

    pub(crate) fn write_distances(
        &self,
        initial: &[f64],
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_distances([initial, times], options, out);
        }
        self.require_one_equilibrium("the distance from the stationary distribution", "")?;
        self.prepared.chain.check_distribution(initial, "the initial distribution")?;
        let report = self.prepared.chain.tabulate_in_time(times, options, out, |out, monitor| {
            let pi = self.pi_in_doubles();
            let mut propagator = Propagator::new(Dynamics::new(&self.prepared.chain, Form::Density), options, monitor);
            let start = normalised(initial);
            propagator.evolve(for_distances(&start, times, options), &mut |at, x| out[at] = distance(x, &pi))
        })?;
        Ok(self.resting_on_pi(report))
    }

    pub(crate) fn estimate_mixing_time(
        &self,
        initial: &[f64],
        threshold: f64,
        options: &Options,
    ) -> Result<Answer<f64>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_mixing_time(initial, threshold, options);
        }
        self.require_one_equilibrium("a mixing time", "")?;
        self.prepared.chain.check_distribution(initial, "the initial distribution")?;
        let tolerance = options.tolerance;
        if !(threshold > 2.0 * tolerance && threshold < 1.0) {
            fail!(
                InvalidArgument,
                "the threshold is {threshold:?}; it must be below 1, and above twice the tolerance {tolerance:e}, such as 0.25"
            );
        }
        let is_discrete = self.prepared.chain.kind() != Kind::Rates;
        let is_periodic = is_discrete && {
            let classes = self.prepared.chain.classes()?;
            classes.periods().iter().zip(classes.closed()).any(|(&period, &is_closed)| is_closed && period > 1)
        };
        let answer = self.prepared.chain.in_time(&[], options, |monitor| {
            let pi = self.pi_in_doubles();
            let dynamics = Dynamics::new(&self.prepared.chain, Form::Density);
            let first_span = if is_discrete { 1.0 } else { dynamics.fastest.recip().min(f64::MAX) };
            let own = &share(options, 0.0, USUAL_ROUNDS);
            let mut propagator = Propagator::new(dynamics, own, monitor);
            let mut bracket = Bracket::new(&pi, threshold, normalised(initial));
            let time = bracket.search(&mut propagator, first_span, [is_discrete, is_periodic], options)?;
            Ok(Answer { value: time, report: bracket.report })
        })?;
        Ok(Answer { report: self.resting_on_pi(answer.report), ..answer })
    }

    fn pi_in_doubles(&self) -> Buffer<f64> {
        threads::map(&self.own_pi().in_callers_order(&self.own_pi().pi)[..self.states()], Wide::double)
    }
}

fn distance(x: &[f64], pi: &[f64]) -> f64 {
    (threads::reduce(x.len(), 0.0, |i| (x[i] - pi[i]).abs(), |a, b| a + b) / 2.0).min(1.0)
}

/// A distance needs no small entry to be right, so the absolute error may be a share of the tolerance.
fn for_distances<'a>(start: &'a [f64], times: &'a [f64], options: &Options) -> Question<'a> {
    const ABSOLUTE_SHARE: f64 = 0.01;
    Question {
        absolute_tolerance: ABSOLUTE_SHARE * options.tolerance,
        is_summed: true,
        ..Question::new(start, times, options)
    }
}

impl<'a> Bracket<'a> {
    fn new(pi: &'a [f64], threshold: f64, distribution: Buffer<f64>) -> Self {
        let above = Point { time: 0.0, distance: distance(&distribution, pi) };
        let report = Evolved::nothing(0).report;
        Self {
            pi,
            threshold,
            above,
            distribution,
            below: Some(above).filter(|start| start.distance <= threshold),
            report,
        }
    }

    /// The mixing time; or, with a shortfall in the report, a lower bound on it.
    fn search(
        &mut self,
        propagator: &mut Propagator,
        first_span: f64,
        [is_discrete, is_periodic]: [bool; 2],
        options: &Options,
    ) -> Result<f64> {
        // A periodic chain has reached its cycle of distributions by the longest time that can be counted.
        let longest = if is_periodic { 2f64.powi(f64::MANTISSA_DIGITS as i32) } else { LONGEST_TIME };
        while self.below.is_none() && self.report.converged() {
            if self.above.time >= longest {
                self.report.shortfall = (!is_periodic)
                    .then(|| "the mixing time lies beyond the range of a double; choose another unit".into());
                return Ok(f64::INFINITY);
            }
            let span = first_span.max(self.above.time);
            let spans: Vec<_> =
                (0..TIMES_PER_ROUND).map(|doublings| (span * 2f64.powi(doublings)).min(longest)).collect();
            self.look(propagator, &spans, options)?;
        }
        for _ in 0..MOST_NARROWINGS {
            let Some(below) = self.below.filter(|_| self.report.converged()) else { break };
            let width = below.time - self.above.time;
            let drop = self.above.distance - below.distance;
            if is_discrete && (width <= 1.0 || drop <= BRACKET_SHARE * options.tolerance) || width == 0.0 {
                return Ok(below.time);
            } else if drop <= BRACKET_SHARE * options.tolerance {
                return Ok(self.above.time + width * (self.above.distance - self.threshold) / drop);
            }
            let span = |part: i32| width * f64::from(part) / f64::from(TIMES_PER_ROUND + 1);
            let spans: Vec<_> = (1..=TIMES_PER_ROUND)
                .map(|part| if is_discrete { span(part).floor().max(1.0) } else { span(part) })
                .collect();
            self.look(propagator, &spans, options)?;
        }
        self.report.shortfall = Some(self.describe_miss());
        Ok(self.above.time)
    }

    fn describe_miss(&self) -> String {
        let Point { time, distance } = self.above;
        format!(
            "the mixing time was not found within the limits on the work and the error; the distance is still {distance:.3e} at the time {time:?}; raise max_iterations, the tolerance or the threshold"
        )
    }

    /// Narrows the bracket by the distances after these `spans` from its lower end.
    fn look(&mut self, propagator: &mut Propagator, spans: &[f64], options: &Options) -> Result<()> {
        let start = self.distribution.clone();
        let now = self.above.time;
        let mut has_crossed = false;
        let evolved = propagator.evolve(
            Question { origin: Some(now), ..for_distances(&start, spans, options) },
            &mut |at, x| {
                let point = Point { time: now + spans[at], distance: distance(x, self.pi) };
                if !has_crossed && point.distance > self.threshold {
                    self.above = point;
                    self.distribution.copy_from_slice(x);
                } else if !std::mem::replace(&mut has_crossed, true) {
                    self.below = Some(point);
                }
            },
        )?;
        // The distance is half of a sum, so it takes half of the relative error of the distribution.
        let error = self.report.error + evolved.report.error / 2.0;
        let is_accurate =
            error <= EVOLUTION_SHARE * options.tolerance && (has_crossed || evolved.reached == spans.len());
        let shortfall = (!is_accurate).then(|| self.describe_miss());
        self.report = Report { error, shortfall, ..evolved.report };
        Ok(())
    }
}
