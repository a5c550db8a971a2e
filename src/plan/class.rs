//! The plan for the equations on one class: the order in which sweeps, elimination and cycles are tried.
//!
//! All work is compared for one right-hand side. So the work of a factor is divided by the number of solves that it will serve.
//!
//! Several ranks have no factor. Where one would be taken, they give the class up if the first rank may gather it, and their caller then does so.

use super::estimates::{self, Shape};
use super::known::{Known, Layouts, Solution};
use super::outcomes::if_affordable_alone;
use super::tuning::{
    DOUBT, DRIFTING_CYCLES, ENTANGLED, FURTHER_SOLVE, GUESS, LAST_RESORT, MANY_RANKS, MANY_SOLVES, OVERHEAD,
    PATIENT_SHARE, TRIAL_ODDS, TRIAL_SHARE, TRIAL_SWEEPS, USUAL_CYCLES,
};
use crate::chain::{Equations, Outside, may_gather};
use crate::elimination::{Analysis, Limit};
use crate::error::Result;
use crate::machine::Buffer;
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::progress::{Method, Monitor, Report};
use crate::sparse::Csr;
use crate::stationary::Weights;
use crate::sweeps::Schedule;

/// The π of an irreducible chain, by the method of the `options`. It may fall short of the tolerance, and its report then says so.
pub(crate) fn stationary(
    transitions: &Csr<f64>,
    mut known: Known,
    options: &Options,
    monitor: &Monitor,
) -> Result<Solution> {
    Planner::new(Equations { transitions, outside: None }, &mut known, options, monitor).by_method()
}

/// The equations on a class that is not closed, for several right-hand sides.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) transitions: &'a Csr<f64>,
    pub(super) killing_rates: &'a [f64],
    pub(super) transposed: bool,
    /// None of them is zero everywhere.
    pub(super) right_hand_sides: &'a [&'a [Wide]],
    /// The number of right-hand sides that later requests are expected to bring.
    pub(super) later: usize,
    /// Gives the row scaling for the cycles, which would otherwise solve for it.
    pub(super) weights: Option<&'a dyn Fn() -> Weights>,
}

/// A solution for each right-hand side of the `request`. What the engines build on the way stays in `known`.
pub(super) fn solve(
    request: Request,
    known: &mut Known,
    options: &Options,
    monitor: &Monitor,
) -> Result<Vec<Solution>> {
    let Request { transitions, killing_rates, transposed, right_hand_sides, later, weights } = request;
    let mut solutions = Vec::new();
    while let [source, others @ ..] = &right_hand_sides[solutions.len()..] {
        let equations = Equations { transitions, outside: Some(Outside { killing_rates, source, transposed }) };
        let mut planner =
            Planner { others, later, given_weights: weights, ..Planner::new(equations, known, options, monitor) };
        let first = planner.by_method()?;
        let further = planner.solved_others;
        known.engine = first.report.converged().then_some(first.report.method);
        known.start = Default::default();
        solutions.push(first);
        solutions.extend(further);
    }
    Ok(solutions)
}

pub(super) struct Planner<'a> {
    pub(super) equations: Equations<'a>,
    /// The right-hand sides that wait after the one of the equations, and the number that later requests will bring.
    pub(super) others: &'a [&'a [Wide]],
    later: usize,
    /// The solutions for the first few `others`, where an engine has found them on the way.
    pub(super) solved_others: Vec<Solution>,
    pub(super) given_weights: Option<&'a dyn Fn() -> Weights>,
    pub(super) known: &'a mut Known,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
    /// The work of finding the elimination tree.
    pub(super) ordering: f64,
    /// Whether the sweeps have given every entry of their iterate about the right size.
    pub(super) has_settled: bool,
    /// Their iterate for a π, once they have been abandoned, and the work that they were expected to need then.
    pub(super) iterate: Option<Buffer<Wide>>,
    pub(super) sweeps_left: f64,
    /// Whether the sweeps have only a short trial, since they were expected to be slow.
    is_on_trial: bool,
    /// The estimated errors after each iteration of the engines that were abandoned.
    pub(super) history: Vec<f64>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(
        equations: Equations<'a>,
        known: &'a mut Known,
        options: &'a Options,
        monitor: &'a Monitor,
    ) -> Self {
        Self {
            equations,
            others: &[],
            later: 0,
            solved_others: Vec::new(),
            given_weights: None,
            known,
            options,
            monitor,
            ordering: 0.0,
            has_settled: false,
            iterate: None,
            sweeps_left: f64::INFINITY,
            is_on_trial: false,
            history: Vec::new(),
        }
    }

    fn by_method(&mut self) -> Result<Solution> {
        match self.options.method {
            Method::Elimination => {
                let found = self.analyse(f64::INFINITY)?;
                self.limit(f64::INFINITY).require(found.then_some(()))?;
                self.eliminate()
            }
            Method::Multilevel => self.cycle(false),
            Method::GaussSeidel => match self.sweep_a_block(false)? {
                Some(solution) => Ok(solution),
                None => self.sweep_from_any_start(),
            },
            _ => self.auto(),
        }
    }

    /// Sweeps to the end. A tail that starts too high can make them stall, so they then start again from below.
    fn sweep_from_any_start(&mut self) -> Result<Solution> {
        let may_repeat = self.known.start.pi.is_some() && !self.options.bounds_sweeps;
        let first = self.sweep_to_the_end()?;
        if first.report.converged() || !may_repeat {
            return Ok(first);
        }
        self.history = first.report.history;
        self.sweep_to_the_end()
    }

    fn auto(&mut self) -> Result<Solution> {
        if let Some(solution) = self.eliminate_if_obvious()? {
            return Ok(solution);
        }
        if self.is_fresh_pi() && estimates::is_balanced(self.equations.transitions) {
            self.known.start.pi = None;
            return self.cycle_to_the_end();
        }
        let steps = [
            Self::push,
            Self::try_a_block,
            Self::try_sweeps,
            Self::gather_if_entangled,
            Self::by_steepness,
            Self::eliminate_if_promising,
        ];
        for step in steps {
            if let Some(solution) = step(self)? {
                return Ok(solution);
            }
        }
        self.cycle_to_the_end()
    }

    pub(super) fn is_distributed(&self) -> bool {
        !self.equations.transitions.ranks().is_alone()
    }

    /// Whether the class is distributed, and one rank may gather it.
    pub(super) fn may_gather(&self) -> bool {
        self.is_distributed() && may_gather(self.equations.transitions.total_work(), self.options)
    }

    /// Whether the equations are those of a π, and no earlier step of a parameter sweep has chosen an engine.
    pub(super) fn is_fresh_pi(&self) -> bool {
        self.known.engine.is_none() && self.equations.outside.is_none()
    }

    /// A π that is known not to be steep, and that sweeps would not find soon.
    pub(super) fn without_tails(&mut self) -> Result<Solution> {
        let factorised = self.eliminate_if_cheaper_than(estimates::cycles(self.equations.transitions, USUAL_CYCLES))?;
        factorised.map_or_else(|| self.cycle_to_the_end(), Ok)
    }

    /// Elimination, if it solved the previous system or the pattern promises a cheap factor.
    fn eliminate_if_obvious(&mut self) -> Result<Option<Solution>> {
        let transitions = self.equations.transitions;
        if self.is_distributed() {
            Ok(None)
        } else if self.known.engine == Some(Method::Elimination) {
            self.eliminate_within(LAST_RESORT)
        } else if estimates::is_thin(transitions) {
            self.eliminate_within(2.0 * OVERHEAD + estimates::cycles(transitions, USUAL_CYCLES))
        } else {
            Ok(None)
        }
    }

    /// Sweeps on a block of right-hand sides. If they fail, a factor for all comes before sweeps on each.
    fn try_a_block(&mut self) -> Result<Option<Solution>> {
        if self.known.engine == Some(Method::Multilevel) || !self.has_a_block() {
            return Ok(None);
        }
        self.sweep_a_block(true)?.map_or_else(|| self.eliminate_if_promising(), |solution| Ok(Some(solution)))
    }

    /// Sweeps on one right-hand side, for as long as no other engine promises more. The cycles may start from their iterate.
    pub(super) fn try_sweeps(&mut self) -> Result<Option<Solution>> {
        let needs_a_start = self.known.sweeps_give_a_start && !self.known.cycles.has_start(self.equations);
        if self.known.engine == Some(Method::Multilevel) && !needs_a_start {
            return Ok(None);
        }
        let Some(layout) = self.layout_unless_too_slow() else { return Ok(None) };
        let solution = self.sweep(layout, true)?;
        if solution.report.converged() {
            return Ok(Some(solution));
        }
        // Without drift π is rather flat, and an iterate that has not settled is a worse start than none.
        self.known.sweeps_give_a_start = self.shape().drifts || self.has_settled;
        self.history = solution.report.history;
        self.iterate = self.is_fresh_pi().then(|| solution.values.clone());
        self.known.start.pi = self.known.sweeps_give_a_start.then_some(solution.values);
        Ok(None)
    }

    /// No aggregate spans two ranks. Where many transitions do, the cycles may lose more than a few ranks gain.
    fn gather_if_entangled(&mut self) -> Result<Option<Solution>> {
        let transitions = self.equations.transitions;
        let is_entangled = self.may_gather()
            && transitions.ranks().members().len() < MANY_RANKS
            && transitions.crossings() as f64 > ENTANGLED * transitions.total_entries() as f64;
        Ok(is_entangled.then(|| self.given_up()))
    }

    /// A solution that has not converged, which makes the caller gather the chain.
    pub(super) fn given_up(&self) -> Solution {
        let values = Buffer::filled(self.equations.transitions.rows(), Wide::ONE);
        Solution::new(values, Report::iterated(Method::Multilevel, vec![f64::INFINITY], 0.0))
    }

    fn eliminate_if_promising(&mut self) -> Result<Option<Solution>> {
        let cycles = self.cycles_estimate();
        self.eliminate_if_cheaper_than(cycles)
    }

    /// Elimination, if it promises to take less work than the `cycles`.
    pub(super) fn eliminate_if_cheaper_than(&mut self, cycles: f64) -> Result<Option<Solution>> {
        let worth = cycles.max(estimates::worth_of_stiffness(self.equations.transitions));
        // Where cycles solved the previous system, a doubtful factor has been refused already, or was never worth an order.
        let guess = if self.known.engine == Some(Method::Multilevel) { 1.0 / GUESS } else { GUESS };
        if self.elimination_estimate() <= guess * worth { self.eliminate_within(worth) } else { Ok(None) }
    }

    /// Cycles; and should they fail, whatever else may still reach the answer.
    fn cycle_to_the_end(&mut self) -> Result<Solution> {
        let cycled = self.cycle(true)?;
        self.after_cycles(cycled)
    }

    /// Likewise, unless the cycles show that π has long tails.
    pub(super) fn cycle_unless_steep(&mut self) -> Result<Option<Solution>> {
        self.cycle_until(true, true)?.map(|cycled| self.after_cycles(cycled)).transpose()
    }

    fn after_cycles(&mut self, cycled: Solution) -> Result<Solution> {
        if cycled.report.converged() || self.may_gather() {
            return Ok(cycled);
        }
        self.history.clone_from(&cycled.report.history);
        let is_hopeless =
            self.is_distributed() || self.known.tree.is_none() && self.shape().is_hopeless(self.equations.transitions);
        if !is_hopeless && let Some(solution) = self.eliminate_within(LAST_RESORT)? {
            return Ok(solution);
        }
        // Cycles that have diverged leave a worse start than none.
        self.known.start.pi = (cycled.report.error < 1.0).then(|| cycled.values.clone());
        let swept = if_affordable_alone(self.equations.transitions, || self.sweep_to_the_end())?;
        Ok(swept.filter(|swept| swept.report.error < cycled.report.error).unwrap_or(cycled))
    }

    /// The number of solves that anything which is built now will serve.
    pub(super) fn solves(&self) -> f64 {
        (1 + self.others.len() + self.later) as f64
    }

    pub(super) fn layouts(&mut self) -> &mut Layouts {
        &mut self.known.numeric.layouts[usize::from(self.equations.is_transposed())]
    }

    pub(super) fn shape(&mut self) -> Shape {
        *self.known.shape.get_or_insert_with(|| Shape::of(self.equations.transitions))
    }

    pub(super) fn limit(&self, work: f64) -> Limit {
        let triangles = if self.equations.outside.is_some() { 2 } else { 1 };
        Limit { work, bytes: self.options.elimination_memory(self.equations.transitions.work()), triangles }
    }

    /// The expected work of the cycles for one right-hand side.
    ///
    /// Equations that are not transposed may take one more solve for their row scaling. The right-hand side of that solve is
    /// positive at every state, so its solution is not steep.
    pub(super) fn cycles_estimate(&mut self) -> f64 {
        let has_weights = self.equations.is_transposed() || self.given_weights.is_some();
        let first = if has_weights { 1.0 } else { 2.0 };
        let solves = FURTHER_SOLVE + (first - FURTHER_SOLVE) / self.solves();
        let count = if has_weights && self.shape().drifts { self.shape().steep_cycles() } else { USUAL_CYCLES };
        // In a parameter sweep the cycles start from the previous π.
        let is_close = self.known.engine == Some(Method::Multilevel) && self.equations.outside.is_none();
        solves * estimates::cycles(self.equations.transitions, if is_close { count / 2.0 } else { count })
    }

    /// The expected work of the cycles that other engines must beat. Under drift, a π may turn out not to be steep, or be solved in two
    /// parts. Both cost far less than Newton steps.
    pub(super) fn rival_cycles(&mut self) -> f64 {
        let is_open = self.is_fresh_pi() && self.shape().drifts;
        if is_open { estimates::cycles(self.equations.transitions, DRIFTING_CYCLES) } else { self.cycles_estimate() }
    }

    /// The share of one right-hand side in the work of a factor and of the further solves with it, as far as that is
    /// known. It is infinite if the factor is out of reach.
    pub(super) fn elimination_estimate(&mut self) -> f64 {
        let shape = self.shape();
        let (work, cost) = match &self.known.tree {
            None if self.may_gather() => {
                (estimates::gathering(self.equations.transitions) + shape.elimination, shape.factor)
            }
            None if self.is_distributed() => return f64::INFINITY,
            Some(tree) => (tree.cost.work, tree.cost),
            None if self.limit(LAST_RESORT).allows(shape.factor) => {
                (shape.elimination.max(2.0 * self.known.refused), shape.factor)
            }
            None => return f64::INFINITY,
        };
        (work + (self.solves() - 1.0) * 2.0 * cost.entries) / self.solves()
    }

    /// Whether even the fewest sweeps that could do would cost more than another engine.
    /// Each right-hand side pays this `share` of the work of a sweep on one vector.
    pub(super) fn rules_out_sweeps(&mut self, share: f64) -> bool {
        let least = self.shape().sweeps(self.equations);
        // Under drift the estimate for the cycles is that of a steep π, which is high enough already.
        let is_steep = self.cycles_estimate() > DOUBT * estimates::cycles(self.equations.transitions, USUAL_CYCLES);
        // The cheaper a short trial is, the less likely its success need be. A trial is better evidence than this estimate.
        let trial = share * Schedule::work(self.equations, TRIAL_SWEEPS);
        let doubt = if is_steep { 1.0 } else { DOUBT.max(TRIAL_ODDS * self.cycles_estimate() / trial) };
        let is_slow = share * least > self.elimination_estimate().min(doubt * self.cycles_estimate());
        self.is_on_trial = share * least > DOUBT * self.cycles_estimate();
        if is_slow {
            self.note(Method::GaussSeidel, 0, 0.0, ("passed over as too slow", Some(least)));
        }
        is_slow
    }

    /// Whether sweeps on so many `vectors` should give way to another engine, given the work `spent` and the work `left`.
    pub(super) fn outlasts(&mut self, vectors: usize, spent: f64, left: f64) -> bool {
        // The estimates cost a search, which sweeps that are nearly done need not pay for.
        if left <= self.equations.transitions.ranks().worst(Analysis::least_work(self.equations.transitions)) {
            return false;
        }
        let other = vectors as f64 * self.elimination_estimate().min(self.rival_cycles());
        // The thin parts of many ranks hide a drift from the random walks.
        let is_thin = self.equations.transitions.ranks().members().len() >= MANY_RANKS;
        if is_thin && spent < PATIENT_SHARE * estimates::cycles(self.equations.transitions, DRIFTING_CYCLES) {
            return false;
        }
        if self.is_on_trial && spent > TRIAL_SHARE * other && DOUBT * left > other {
            return true;
        }
        // While the iterate fills in under drift, the forecast is far too high. A dear rival is worth some patience then.
        let usual = vectors as f64 * estimates::cycles(self.equations.transitions, USUAL_CYCLES);
        if self.shape().drifts && other > DOUBT * usual && spent < PATIENT_SHARE * other {
            return false;
        }
        // A wrong forecast would send many solves to the wrong engine. So there the sweeps must really spend that work.
        let has_swept = self.equations.outside.is_some() && self.known.engine == Some(Method::GaussSeidel);
        let is_patient = has_swept || self.later >= MANY_SOLVES;
        estimates::outlasts(spent, left, other) && !(is_patient && spent < DOUBT * other)
    }
}
