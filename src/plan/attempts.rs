//! One attempt of each engine on the equations of a class, with its note in the list of attempts.

use std::sync::Arc;

use super::class::Planner;
use super::estimates;
use super::known::Solution;
use super::outcomes::{attempt, if_affordable};
use super::tuning::{
    DOUBT, FEW_TRANSITIONS, GUESS, LAST_RESORT, LEAST_BLOCK, RESTART_SHARE_FOR_PUSH, SHALLOW, WARM_UP,
};
use crate::call;
use crate::chain::{Equations, walk};
use crate::elimination::{self, Analysis, ClassFactor, Last, Tree, Unscaled};
use crate::error::Result;
use crate::machine::Buffer;
use crate::numbers::Wide;
use crate::progress::{Attempt, Method, Report, SOLVED, Stage, TOO_SLOW, UNCONVERGED};
use crate::stationary::{Outcome, Pace};
use crate::sweeps::{self, BLOCK_WIDTH, Layout, Pushed, Schedule, Shares, SweepsOutcome};

/// The outcome of an attempt, and the work that it was expected still to take.
type Ending = (&'static str, Option<f64>);

impl<'a> Planner<'a> {
    pub(super) fn note(&self, method: Method, iterations: usize, work: f64, (outcome, left): Ending) {
        let transitions = self.equations.transitions;
        let forecast = left.filter(|left| left.is_finite()).map(|left| left / transitions.work() as f64);
        self.monitor.note(Attempt { forecast, ..attempt(transitions, method, iterations, work, outcome) });
    }

    /// The right-hand side of the equations, and the first few of the others, so that there are `count` in all.
    fn right_hand_sides(&self, count: usize) -> Vec<&'a [Wide]> {
        self.equations
            .outside
            .iter()
            .map(|outside| outside.source)
            .chain(self.others.iter().copied())
            .take(count)
            .collect()
    }

    /// Keeps all `solutions` but the first for the other right-hand sides, and returns the first.
    fn hand_out(&mut self, solutions: Vec<Buffer<Wide>>, report: &Report) -> Solution {
        self.solved_others = solutions.into_iter().map(|values| Solution::new(values, report.clone())).collect();
        self.solved_others.remove(0)
    }

    /// The forward push, for the π of an irregular chain that restarts often.
    pub(super) fn push(&mut self) -> Result<Option<Solution>> {
        let Self { equations: Equations { transitions, outside }, options, monitor, .. } = *self;
        let share = if outside.is_none() { estimates::restart_share(transitions) } else { 0.0 };
        if share < RESTART_SHARE_FOR_PUSH || !estimates::is_irregular(transitions) {
            return Ok(None);
        }
        let Pushed { pi, history, work } = sweeps::push(transitions, share, options, monitor)?;
        self.note(Method::GaussSeidel, history.len(), work, (if pi.is_some() { SOLVED } else { UNCONVERGED }, None));
        Ok(pi.map(|pi| Solution::new(pi, Report::iterated(Method::GaussSeidel, history, options.tolerance))))
    }

    /// The order of the sweeps, unless it is so deep that they are ruled out. See [`Self::rules_out_sweeps`] for the `share`.
    fn schedule_unless_too_slow(&mut self, share: f64) -> Option<Schedule> {
        let schedule = Schedule::new(self.equations);
        (schedule.depth(self.equations) < SHALLOW || !self.rules_out_sweeps(share)).then_some(schedule)
    }

    pub(super) fn layout_unless_too_slow(&mut self) -> Option<Layout> {
        let kept = self.layouts().single.take();
        kept.or_else(|| Some(Layout::new(self.equations, self.schedule_unless_too_slow(1.0)?)))
    }

    /// Sweeps until they converge or stop gaining.
    pub(super) fn sweep_to_the_end(&mut self) -> Result<Solution> {
        let equations = self.equations;
        let layout = self.layouts().single.take().unwrap_or_else(|| Layout::new(equations, Schedule::new(equations)));
        self.sweep(layout, false)
    }

    /// Likewise; or, if they are `watched`, until another engine promises more. The `layout` is kept only if they succeed.
    pub(super) fn sweep(&mut self, mut layout: Layout, watched: bool) -> Result<Solution> {
        let Self { equations, options, monitor, .. } = *self;
        let start = self.known.start.pi.take();
        let earlier = self.history.clone();
        let mut forecast = None;
        let mut goes_on = |spent: f64, left: f64| {
            forecast = (watched && self.outlasts(1, spent, left)).then_some(left);
            forecast.is_none()
        };
        let SweepsOutcome { values, history, work, outcome, has_settled } =
            sweeps::solve((equations, &mut layout), (start.as_deref(), earlier), options, monitor, &mut goes_on)?;
        self.has_settled = has_settled;
        self.sweeps_left = forecast.unwrap_or(f64::INFINITY);
        self.layouts().single = (outcome == SOLVED).then_some(layout);
        self.note(Method::GaussSeidel, history.len() - self.history.len(), work, (outcome, forecast));
        Ok(Solution::new(values, Report::iterated(Method::GaussSeidel, history, options.tolerance)))
    }

    /// Whether enough right-hand sides wait for sweeps on a block, and such sweeps have not failed before.
    pub(super) fn has_a_block(&mut self) -> bool {
        1 + self.others.len() >= LEAST_BLOCK && !self.is_distributed() && !self.layouts().has_block_failed
    }

    /// Sweeps on a block of right-hand sides, until they converge, fail or, if they are `watched`, another engine promises more.
    pub(super) fn sweep_a_block(&mut self, watched: bool) -> Result<Option<Solution>> {
        if !self.has_a_block() {
            return Ok(None);
        }
        let Self { equations, options, monitor, .. } = *self;
        let waiting = 1 + self.others.len();
        let block = self.right_hand_sides(waiting.div_ceil(waiting.div_ceil(BLOCK_WIDTH)));
        let kept = self.layouts().block.take();
        self.layouts().has_block_failed = true;
        let share = if watched { LEAST_BLOCK as f64 / block.len() as f64 } else { 0.0 };
        let mut schedule =
            || if watched { self.schedule_unless_too_slow(share) } else { Some(Schedule::new(equations)) };
        let Some(layout) = kept.or_else(|| Some(Shares::new(equations, schedule()?))) else { return Ok(None) };
        let mut forecast = None;
        let mut goes_on = |spent: f64, left: f64| {
            forecast = (watched && self.outlasts(block.len(), spent, left)).then_some(left);
            forecast.is_none()
        };
        let swept = sweeps::solve_block(&layout, &block, options, monitor, &mut goes_on)?;
        self.note(Method::GaussSeidel, swept.history.len(), swept.work, (swept.outcome, forecast));
        if swept.outcome != SOLVED {
            return Ok(None);
        }
        self.layouts().block = Some(layout);
        self.layouts().has_block_failed = false;
        let report = Report::iterated(Method::GaussSeidel, swept.history, options.tolerance);
        Ok(Some(self.hand_out(swept.values, &report)))
    }

    /// Cycles until they converge or give up; or, if they are `watched`, until a factor has turned out to cost less.
    pub(super) fn cycle(&mut self, watched: bool) -> Result<Solution> {
        Ok(self.cycle_until(watched, false)?.expect("the cycles go on whatever the tails"))
    }

    /// Likewise. If they `stop_at_tails`, the result is `None` once π has turned out to need Newton steps for its long tails.
    pub(super) fn cycle_until(&mut self, watched: bool, stop_at_tails: bool) -> Result<Option<Solution>> {
        const STEEP: Ending = ("left as pi is steep", None);
        let Self { equations, options, monitor, .. } = *self;
        let start = std::mem::take(&mut self.known.start);
        let mut cycles = std::mem::take(&mut self.known.cycles);
        let weights = self.given_weights;
        let mut ending = None;
        let mut watch = |errors: &[f64], pace: Pace| {
            ending = (stop_at_tails && pace.has_long_tails).then_some(STEEP);
            if watched && ending.is_none() {
                ending = self.ending_for_a_factor(errors, pace)?;
            }
            Ok(ending.is_none())
        };
        let Outcome { pi, aggregation, mut report, work } =
            cycles.solve(equations, (start, weights), options, monitor, &mut watch)?;
        if report.converged() {
            self.known.cycles = cycles;
        }
        let ending = ending.unwrap_or((if report.converged() { SOLVED } else { UNCONVERGED }, None));
        self.note(Method::Multilevel, report.iterations(), work, ending);
        report.history = [&self.history[..], &report.history].concat();
        Ok((ending != STEEP).then(|| Solution { aggregation, ..Solution::new(pi, report) }))
    }

    /// How cycles with these `errors` end, if an elimination tree confirms that a factor would now cost less.
    fn ending_for_a_factor(&mut self, errors: &[f64], Pace { spent, is_steep, .. }: Pace) -> Result<Option<Ending>> {
        let spent = self.equations.transitions.ranks().worst(spent);
        let slow = cycles_left(errors, self.options.tolerance).map(|cycles| cycles * spent / errors.len() as f64);
        let steep =
            is_steep.then(|| estimates::cycles(self.equations.transitions, self.shape().steep_cycles()) - spent);
        let Some(left) = slow.or(steep) else { return Ok(None) };
        // A forecast that has no bound buys no more than a few times what was spent.
        let worth = left.min(2.0 * DOUBT * spent).max(steep.unwrap_or(0.0));
        let other = self.elimination_estimate();
        let is_better = worth > other * (DOUBT - spent / other).max(1.0) && self.analyse(worth)?;
        Ok(is_better.then_some((TOO_SLOW, Some(left))))
    }

    /// Looks for a tree whose factor takes at most this `work` for each solve, and returns whether there is one.
    pub(super) fn analyse(&mut self, work: f64) -> Result<bool> {
        if self.is_distributed() {
            return Ok(self.elimination_estimate() <= GUESS * work && self.may_gather());
        }
        let transitions = self.equations.transitions;
        let limit = self.limit((work * self.solves()).min(LAST_RESORT.max(work)));
        if limit.work <= self.known.refused {
            return Ok(false);
        }
        if let Some(tree) = &self.known.tree {
            return Ok(limit.allows(tree.cost));
        }
        // Only a factor that ends with a likely state serves the modes.
        let serves_modes = self.known.keeps_factor && transitions.entries() > FEW_TRANSITIONS;
        let last = serves_modes.then(|| Last::State(walk::likeliest(transitions)));
        let analysis = if_affordable(|| Analysis::new(transitions, last, limit, self.monitor))?;
        (self.known.tree, self.ordering) = analysis.map_or((None, 0.0), |found| (found.tree.map(Arc::new), found.work));
        if self.known.tree.is_none() {
            let outcome = ("left as its factor would take too long, or exceed elimination_memory", None);
            self.note(Method::Elimination, 0, self.ordering, outcome);
            self.known.refused = limit.work;
        }
        Ok(self.known.tree.is_some())
    }

    /// By a factor that takes at most this `work` for each solve, if there is one and it fits the memory. Several ranks give up
    /// instead, with a solution that has not converged.
    pub(super) fn eliminate_within(&mut self, work: f64) -> Result<Option<Solution>> {
        if !self.analyse(work)? {
            return Ok(None);
        }
        if self.is_distributed() {
            return Ok(Some(self.given_up()));
        }
        let solution = if_affordable(|| self.eliminate())?;
        if solution.is_none() {
            self.note(Method::Elimination, 0, self.ordering, ("left as it ran out of memory", None));
            self.known.tree = None;
            self.known.refused = f64::INFINITY;
        }
        Ok(solution)
    }

    /// By a factor on the tree that was found. It solves for all right-hand sides that wait.
    pub(super) fn eliminate(&mut self) -> Result<Solution> {
        let Self { equations, options, monitor, .. } = *self;
        let tree = self.known.tree.clone().expect("a tree was found");
        monitor.report(Stage::Stationary, self.history.len(), self.history.last().copied().unwrap_or(f64::INFINITY))?;
        let error = elimination::rounding_error(equations.transitions.rows());
        let report = Report::rounded(Method::Elimination, error, options.tolerance);
        let Some(outside) = equations.outside else { return self.eliminate_for_pi(tree, report) };
        let kept = self.known.numeric.factor.take();
        let work = if kept.is_some() { 2.0 * tree.cost.entries } else { self.ordering + tree.cost.work };
        let factorise = || ClassFactor::new(tree, equations.transitions.values(), outside.killing_rates, monitor);
        let factor = kept.map_or_else(factorise, Ok)?;
        let solutions = factor.solve(&self.right_hand_sides(usize::MAX), outside.transposed, monitor)?;
        self.known.numeric.factor = Some(factor);
        self.note(Method::Elimination, 0, work, (SOLVED, None));
        Ok(self.hand_out(solutions, &report))
    }

    fn eliminate_for_pi(&mut self, tree: Arc<Tree>, report: Report) -> Result<Solution> {
        let Self { equations: Equations { transitions, .. }, options, monitor, .. } = *self;
        let budget = options.elimination_memory(transitions.work());
        let bytes = tree.cost.bytes(2);
        let is_kept = self.known.keeps_factor && bytes <= budget && call::can_keep(bytes as usize, transitions.work());
        let factor =
            if is_kept { if_affordable(|| Unscaled::new(tree.clone(), transitions.values(), monitor))? } else { None };
        let values = match factor.as_ref().and_then(Unscaled::stationary) {
            Some(pi) => pi,
            None => elimination::stationary_within(&tree, transitions.values(), budget, monitor)?,
        };
        self.note(Method::Elimination, 0, self.ordering + tree.cost.work, (SOLVED, None));
        let factor = factor.filter(|_| tree.ends_likely(&values));
        Ok(Solution { tree: Some(tree), factor, ..Solution::new(values, report) })
    }
}

/// The cycles that it will take to reach the `tolerance`, at the pace of the latter half of these `errors`.
fn cycles_left(errors: &[f64], tolerance: f64) -> Option<f64> {
    let least = |errors: &[f64]| errors.iter().copied().fold(f64::INFINITY, f64::min);
    let half = (errors.len() >= WARM_UP).then_some(errors.len() / 2)?;
    let now = least(errors);
    let left = (now / tolerance).ln() * half as f64 / (least(&errors[..half]) / now).ln();
    Some(if left.is_nan() { f64::INFINITY } else { left })
}
