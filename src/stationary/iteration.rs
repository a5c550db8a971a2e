//! The outer iteration: multilevel cycles with Anderson acceleration, and Newton steps or linear cycles where those
//! pay.

use super::anderson::Anderson;
use super::cycle::{Cycle, Levels};
use super::inflow::pass;
use super::linear::LinearCycle;
use super::newton::{Newton, is_safe};
use super::strategy::Strategy;
use super::tuning::{
    BUILD_WORK, CHECK_INTERVAL, CHECK_SHARE, CYCLE_WORK, HAND_BACK, LINEAR_CHANGE, LINEAR_GROWTH, LINEAR_PATIENCE,
    LOST, MARCHING, NEARLY_DONE, PATIENCE, SMALL_CHAIN, STEEP,
};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::multilevel::{Aggregation, STALE};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::progress::{AIM, Method, Monitor, Report, Stage, Stall};
use crate::sparse::Csr;

/// What is known of the answer beforehand.
#[derive(Default)]
pub(crate) struct Start {
    pub(crate) pi: Option<Buffer<Wide>>,
    /// Aggregates that fit that π; may be empty.
    pub(crate) aggregation: Aggregation,
}

/// Is called before each iteration with the estimated errors and the work so far, and returns whether to continue.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(&[f64], Pace) -> Result<bool>;

/// The cost of the iterations.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pace {
    /// The work units so far.
    pub(crate) spent: f64,
    /// Whether the next iteration takes Newton steps, which in all cost as much as a few hundred cycles.
    pub(crate) is_steep: bool,
    /// Whether long tails have made those steps necessary, or have taken the iterate out of the range of doubles.
    pub(crate) has_long_tails: bool,
}

pub(crate) struct Outcome {
    /// Not normalised.
    pub(crate) pi: Buffer<Wide>,
    /// Aggregates that fit π, if the iteration needed any.
    pub(crate) aggregation: Aggregation,
    pub(crate) report: Report,
    pub(crate) work: f64,
}

/// Runs aggregation cycles, in doubles while the iterate fits their range and then in wide numbers.
///
/// If `levels` are given, the transition rates must fit doubles, and the aggregates of the `start` must be the first of
/// those levels. The levels are left in place if they belong to the aggregates of the outcome.
pub(super) fn iterate(
    transitions: &Csr<f64>,
    levels: &mut Option<Levels<f64>>,
    start: Start,
    options: &Options,
    monitor: &Monitor,
    watch: Watch,
) -> Result<Outcome> {
    let mut iteration = Iteration::new(start, options, monitor, watch);
    let fits = (levels.is_some() || threads::all(transitions.values(), f64::is_safe))
        && threads::all(&iteration.pi, |p| p.double().is_safe());
    if transitions.ranks().all(fits) {
        iteration.cycles(transitions, levels)?;
        // Only long tails take an iterate out of the range of doubles. Levels in wide numbers need twice the memory, so the caller
        // may stop before they are built.
        iteration.has_long_tails |= !iteration.done;
    }
    if !iteration.done && iteration.goes_on()? {
        *levels = None;
        iteration.wide_cycles(&transitions.with_values(threads::map(transitions.values(), Wide::of)))?;
    }
    Ok(iteration.outcome())
}

/// Like [`iterate`], for transition rates beyond the range of a double.
pub(super) fn iterate_wide(
    transitions: &Csr<Wide>,
    start: Start,
    options: &Options,
    monitor: &Monitor,
    watch: Watch,
) -> Result<Outcome> {
    let mut iteration = Iteration::new(start, options, monitor, watch);
    iteration.wide_cycles(transitions)?;
    Ok(iteration.outcome())
}

struct Iteration<'a> {
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// Empty while there is no iterate.
    pi: Buffer<Wide>,
    aggregation: Aggregation,
    history: Vec<f64>,
    watch: Watch<'a>,
    work: f64,
    strategy: Strategy,
    /// Whether the iterate is so far off that it should be discarded, and Newton's method started from below.
    is_lost: bool,
    has_long_tails: bool,
    /// Whether the iteration has converged or given up. If it stops without that, the numbers have left the range of
    /// their type.
    done: bool,
}

impl<'a> Iteration<'a> {
    fn new(start: Start, options: &'a Options, monitor: &'a Monitor, watch: Watch<'a>) -> Self {
        Self {
            options,
            monitor,
            pi: start.pi.unwrap_or_default(),
            aggregation: start.aggregation,
            history: Vec::new(),
            watch,
            work: 0.0,
            strategy: Strategy::Thinned,
            is_lost: false,
            has_long_tails: false,
            done: false,
        }
    }

    /// Asks the caller whether to continue.
    fn goes_on(&mut self) -> Result<bool> {
        let is_steep = self.strategy.has_newton_steps();
        (self.watch)(&self.history, Pace { spent: self.work, is_steep, has_long_tails: self.has_long_tails })
    }

    fn wide_cycles(&mut self, transitions: &Csr<Wide>) -> Result<()> {
        self.cycles(transitions, &mut None)?;
        // Only a Newton step that has broken down leaves the range of wide numbers.
        if !self.done && self.strategy.has_newton_steps() {
            self.strategy = Strategy::Damped;
            self.is_lost = false;
            self.cycles(transitions, &mut None)?;
        }
        Ok(())
    }

    /// Improves π until the iteration is done or out of the range of `S`.
    fn cycles<S: Positive>(&mut self, transitions: &Csr<S>, levels: &mut Option<Levels<S>>) -> Result<()> {
        let n = transitions.rows();
        let levels = levels.get_or_insert_with(|| Levels::new(transitions, transitions.transposed()));
        let mut x = threads::tabulate(n, |i| self.pi.get(i).map_or(S::ONE, |&p| S::of_wide(p)));
        self.pi = Buffer::default();
        transitions.halo.update(&mut x);
        self.done = self.converge(Cycle::new(transitions, levels), &mut x)?;
        if !self.done {
            self.aggregation = Aggregation::default();
        }
        transitions.halo.update(&mut x);
        self.pi = threads::map(&x, S::wide);
        Ok(())
    }

    /// Iterates until convergence or failure. Returns whether the numbers stayed in range; even if not, `x` is left in
    /// range.
    fn converge<S: Positive>(&mut self, mut cycle: Cycle<S>, x: &mut [S]) -> Result<bool> {
        let (transitions, inflow) = (cycle.transitions, cycle.fine);
        let (n, owned) = (x.len(), inflow.states());
        let (options, monitor) = (self.options, self.monitor);
        let (halo, ranks) = (&transitions.halo, transitions.ranks());
        let mut newton = Newton::new(transitions, inflow, monitor);
        let mut anderson = Anderson::new(owned, halo);
        let mut stall = Stall::new(f64::INFINITY);
        // The iterations since the aggregates were last checked against the iterate.
        let mut since_check = 0;
        let mut must_build = true;
        let mut may_linearise = true;
        let next = &mut memory::scratch(inflow.room())[..];
        next[..n].copy_from_slice(x);
        let pass = pass(transitions);
        while self.history.len() < options.max_iterations && stall.steps < PATIENCE {
            if !self.goes_on()? {
                break;
            }
            if self.is_lost {
                if !newton.start_from_below(next)? {
                    return Ok(false);
                }
                halo.update(next);
                x.copy_from_slice(&next[..n]);
                self.is_lost = false;
                self.aggregation = Aggregation::default();
                must_build = true;
            }
            if must_build {
                let is_kept = self.history.is_empty() && !cycle.levels.is_empty() && self.aggregation.depth() > 0;
                cycle.build(&mut self.aggregation, x, options, monitor)?;
                anderson.restart();
                self.work += if is_kept { 0.0 } else { BUILD_WORK * pass };
            }
            let mut in_range = cycle.apply(next, self.strategy.is_thinned(), monitor)?;
            let mut by_cycle = 0.0;
            if in_range && self.strategy.has_newton_steps() {
                by_cycle = log_spread(transitions, |i| next[i] / x[i]);
                in_range = is_safe(transitions, next) && newton.correct(next, by_cycle)?;
            }
            self.work += CYCLE_WORK * pass + std::mem::take(&mut newton.work);
            let Some(mut step) = in_range.then(|| anderson.accelerate(&mut x[..owned], &mut next[..owned])).flatten()
            else {
                self.history.push(f64::INFINITY);
                return Ok(false);
            };
            halo.update(x);
            // Only the cycle corrects the weights of the wells, so its change counts as error even if the Newton steps
            // undo it.
            step.error = threads::worst(step.error, by_cycle);
            if step.error <= options.tolerance {
                step.error = threads::worst(step.error, cycle.imbalance(x));
            }
            self.record(step.error)?;
            stall.note(step.change);
            since_check += 1;
            newton.review(by_cycle, step.change);
            let depth = self.aggregation.depth();
            if depth > 0
                && step.error > options.tolerance
                && self.changes_strategy(stall.steps, step.change, || log_spread(transitions, |i| x[i]))
            {
                stall = Stall::new(f64::INFINITY);
                anderson.restart();
            }
            let is_cheap = transitions.total() < SMALL_CHAIN || self.strategy.has_newton_steps();
            let is_due = is_cheap || step.change < step.moved * CHECK_SHARE || since_check >= CHECK_INTERVAL;
            if self.is_lost || step.moved > STALE && is_due {
                self.aggregation = self.aggregation.aged(Some(&anderson.moved), 0.0);
                anderson.moved.fill(0.0);
                since_check = 0;
            }
            must_build = ranks.any(self.aggregation.depth() < depth);
            if !must_build && step.error <= AIM * options.tolerance {
                break;
            }
            let is_linear = (NEARLY_DONE * options.tolerance..LINEAR_CHANGE).contains(&step.change);
            if may_linearise && is_linear && !must_build && self.strategy == Strategy::Thinned {
                may_linearise = false;
                self.linear_cycles(&mut cycle, &mut anderson, step.change, x, next)?;
            }
        }
        self.aggregation = self.aggregation.aged(Some(&anderson.moved), 0.0);
        Ok(true)
    }

    /// Moves on to the next strategy if that is due, and returns whether it did. `stalled` counts the iterations since
    /// the change last halved, `change` is the latest change, and `span` computes the range of ln π.
    fn changes_strategy(&mut self, stalled: usize, change: f64, span: impl FnOnce() -> f64) -> bool {
        let is_nearly_done = change < NEARLY_DONE * self.options.tolerance;
        let span = if is_nearly_done || self.strategy != Strategy::Thinned { 0.0 } else { span() };
        let strategy = self.strategy.next(stalled, span);
        if strategy == self.strategy {
            return false;
        }
        self.strategy = strategy;
        self.has_long_tails |= span > STEEP / 2.0;
        self.is_lost = change > if strategy == Strategy::DampedNewton { MARCHING } else { LOST };
        if !strategy.is_thinned() {
            self.aggregation = Aggregation::default();
        }
        true
    }

    /// Takes `x` and its copy `next` nearly to the tolerance by linear cycles, unless they stall. They leave one
    /// iteration for the multiplicative cycle that tests convergence. A correction far above the last `change` shows
    /// that single precision does not suit the chain.
    fn linear_cycles<S: Positive>(
        &mut self,
        cycle: &mut Cycle<S>,
        anderson: &mut Anderson,
        change: f64,
        x: &mut [S],
        next: &mut [S],
    ) -> Result<()> {
        let n = x.len();
        let options = self.options;
        let bound = LINEAR_GROWTH * change as f32;
        let transitions = cycle.transitions;
        let owned = cycle.fine.states();
        let pass = transitions.work() as f64;
        let Some(mut cycle) = LinearCycle::new(cycle, next) else { return Ok(()) };
        let scale = &mut x[..owned];
        let mut stall = Stall::new(change);
        threads::for_each(scale, |_, x| *x = S::ONE / *x);
        anderson.hand_over();
        while self.history.len() + 1 < options.max_iterations && stall.steps < LINEAR_PATIENCE {
            let correction = cycle.correction(next, scale);
            let is_small = transitions.ranks().all(threads::all(correction, |e| e.abs() < bound));
            let step = is_small.then(|| anderson.accelerate_linear(correction, &mut next[..owned], scale));
            let Some(step) = step.flatten() else { break };
            self.work += CYCLE_WORK * pass;
            self.record(step.error)?;
            stall.note(step.change);
            if step.error <= HAND_BACK * options.tolerance {
                break;
            }
        }
        anderson.hand_over();
        transitions.halo.update(next);
        x.copy_from_slice(&next[..n]);
        Ok(())
    }

    fn record(&mut self, error: f64) -> Result<()> {
        self.history.push(error);
        self.monitor.report(Stage::Stationary, self.history.len(), error)
    }

    fn outcome(self) -> Outcome {
        let Self { options, pi, aggregation, history, work, .. } = self;
        Outcome { pi, aggregation, report: Report::iterated(Method::Multilevel, history, options.tolerance), work }
    }
}

/// The logarithm of the ratio of the largest `value` to the smallest.
fn log_spread<S: Positive>(chain: &Csr<S>, value: impl Fn(usize) -> S + Sync) -> f64 {
    let join = |a: [S; 2], b: [S; 2]| [if b[0] < a[0] { b[0] } else { a[0] }, a[1].larger(b[1])];
    let first = value(if chain.halo.has_auxiliary_state() { chain.rows() - 1 } else { 0 });
    let [least, largest] =
        chain.ranks().reduce(threads::reduce(chain.owned(), [first; 2], |i| [value(i); 2], join), join);
    (largest.wide() / least.wide()).ln()
}
