//! The iteration for π of a chain that is not reversible.

mod anderson;
mod cycle;
mod distribution;
mod linear;
mod relaxation;

use anderson::Anderson;
use cycle::Cycle;
pub(crate) use distribution::Distribution;
use linear::LinearCycle;

use crate::error::Result;
use crate::kernels::csr::Csr;
use crate::kernels::inflow::Inflow;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::multilevel::{Aggregation, STALE};
use crate::options::{Method, Options};
use crate::progress::{Monitor, Report, Stage, Stall};

/// The iteration gives up after this many cycles without halving its least change.
const PATIENCE: usize = 40;

/// Linear cycles take over once a cycle changes ln π by less than this. Sooner, their frozen levels would not fit.
const LINEAR_CHANGE: f64 = 0.3;

/// Within so many times the tolerance, too few cycles are left to pay for freezing the levels.
const NEARLY_DONE: f64 = 1000.0;

/// Linear cycles hand back at so many times the tolerance, which the next cycle gains.
const HAND_BACK: f64 = 1.5;

/// They also do after this many without halving their change.
const LINEAR_PATIENCE: usize = 6;

/// The share of the tolerance that π aims for, which leaves some for what is computed from it.
pub(crate) const AIM: f64 = 0.9;

/// An irreducible chain, by its outgoing and its incoming jumps.
#[derive(Clone, Copy)]
pub(crate) struct Jumps<'a, S: Positive> {
    pub(crate) outgoing: &'a Csr<S>,
    pub(crate) incoming: &'a Csr<S>,
    /// Whether the last state stands for all that lies outside the chain, and must join no other.
    pub(crate) has_hub: bool,
}

/// What is known of the answer.
#[derive(Default)]
pub(crate) struct Start {
    pub(crate) pi: Option<Buffer<Wide>>,
    /// Aggregates that fit it, or none.
    pub(crate) aggregation: Aggregation,
}

/// Sees the estimated errors so far after each iteration, and says whether to go on.
pub(crate) type Watch<'a> = &'a mut dyn FnMut(&[f64]) -> Result<bool>;

pub(crate) struct Outcome {
    /// Not normalised.
    pub(crate) pi: Buffer<Wide>,
    /// Aggregates that fit π, if the iteration needed any.
    pub(crate) aggregation: Aggregation,
    pub(crate) report: Report,
}

/// Sweeps while that is fast, and otherwise goes on with aggregation cycles.
pub(crate) fn iterate(
    jumps: Jumps<f64>,
    start: Start,
    options: &Options,
    monitor: &Monitor,
    watch: Watch,
) -> Result<Outcome> {
    let mut run = Run::new(start, options, monitor, watch);
    if threads::all(&jumps.incoming.values, f64::is_safe) && threads::all(&run.pi, |p| p.double().is_safe()) {
        let (n, block) = (jumps.incoming.rows(), jumps.incoming.sweep_block());
        let relaxes = false;
        let is_tangled = relaxes && relaxation::is_tangled(jumps.incoming, block);
        let mut inflow = jumps.inflow(if is_tangled { n } else { block });
        let mut x = threads::tabulate(n, |i| run.pi.get(i).map_or(1.0, |p| p.double()));
        run.pi = Buffer::default();
        if relaxes {
            run.done = relaxation::relax(&inflow, is_tangled, &mut x, &mut run.history, options, monitor)?;
        }
        if is_tangled && !run.done {
            drop(inflow);
            inflow = jumps.inflow(block);
        }
        run.cycles(jumps, &inflow, x)?;
    }
    if !run.done {
        let [outgoing, incoming] =
            [jumps.outgoing, jumps.incoming].map(|jumps| jumps.with_values(threads::map(&jumps.values, Wide::of)));
        run.wide_cycles(Jumps { outgoing: &outgoing, incoming: &incoming, has_hub: jumps.has_hub })?;
    }
    Ok(run.outcome())
}

/// Like [`iterate`], for jumps beyond the range of a double.
pub(crate) fn iterate_wide(jumps: Jumps<Wide>, options: &Options, monitor: &Monitor, watch: Watch) -> Result<Outcome> {
    let mut run = Run::new(Start::default(), options, monitor, watch);
    run.wide_cycles(jumps)?;
    Ok(run.outcome())
}

impl<S: Positive> Jumps<'_, S> {
    fn inflow(self, block: usize) -> Inflow<S> {
        Inflow::new(self.incoming, block, self.outgoing.map_rows(|i| S::ONE / self.outgoing.row_sum(i)))
    }
}

struct Run<'a> {
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// Empty while nothing is known.
    pi: Buffer<Wide>,
    aggregation: Aggregation,
    history: Vec<f64>,
    watch: Watch<'a>,
    /// Converged or given up; otherwise the numbers have left the range of their type.
    done: bool,
}

impl<'a> Run<'a> {
    fn new(start: Start, options: &'a Options, monitor: &'a Monitor, watch: Watch<'a>) -> Self {
        Self {
            options,
            monitor,
            pi: start.pi.unwrap_or_default(),
            aggregation: start.aggregation,
            history: Vec::new(),
            watch,
            done: false,
        }
    }

    fn wide_cycles(&mut self, jumps: Jumps<Wide>) -> Result<()> {
        let inflow = jumps.inflow(jumps.incoming.sweep_block());
        let x = threads::tabulate(inflow.states(), |i| self.pi.get(i).copied().unwrap_or(Wide::ONE));
        self.cycles(jumps, &inflow, x)
    }

    /// Improves `x` until the run is done or out of range.
    fn cycles<S: Positive>(&mut self, jumps: Jumps<S>, inflow: &Inflow<S>, mut x: Buffer<S>) -> Result<()> {
        let options = self.options;
        if !self.done {
            let mut next = memory::scratch(inflow.room());
            next[..x.len()].copy_from_slice(&x);
            let mut cycle = Cycle::new(jumps, inflow);
            cycle.build(&mut self.aggregation, &x, options, self.monitor)?;
            self.done = self.converge(&mut cycle, &mut x, &mut next)?;
            if !self.done {
                self.aggregation = Aggregation::default();
            }
        }
        self.pi = threads::map(&x, S::wide);
        Ok(())
    }

    /// Returns whether the numbers stayed in range.
    fn converge<S: Positive>(&mut self, cycle: &mut Cycle<S>, x: &mut [S], next: &mut [S]) -> Result<bool> {
        let (n, options, monitor) = (x.len(), self.options, self.monitor);
        let (mut anderson, mut stall) = (Anderson::new(n), Stall::new(f64::INFINITY));
        let (mut since_check, mut bold, mut may_linearise) = (0, true, true);
        while self.history.len() < options.max_iterations && stall.steps < PATIENCE && (self.watch)(&self.history)? {
            let in_range = cycle.apply(next, bold, monitor)?;
            let Some(mut step) = in_range.then(|| anderson.accelerate(x, &mut next[..n])).flatten() else {
                self.history.push(f64::INFINITY);
                return Ok(false);
            };
            if step.error <= options.tolerance {
                step.error = threads::worst(step.error, cycle.imbalance(x));
            }
            self.record(step.error)?;
            stall.note(step.change);
            since_check += 1;
            let depth = self.aggregation.depth();
            // Thinning suits diffusion. Where it has not helped, plain cycles are safer.
            let turns_plain = bold && stall.steps == PATIENCE / 4;
            if turns_plain {
                (bold, may_linearise, stall.steps, self.aggregation) = (false, false, 0, Aggregation::default());
            }
            if turns_plain || step.moved > STALE && (step.change < step.moved / 8.0 || since_check >= 6 || n < 5000) {
                self.aggregation = self.aggregation.aged(Some(&anderson.moved), 0.0);
                anderson.moved.fill(0.0);
                since_check = 0;
            }
            if self.aggregation.depth() < depth {
                cycle.build(&mut self.aggregation, x, options, monitor)?;
                anderson.restart();
            } else if step.error <= AIM * options.tolerance {
                break;
            }
            if may_linearise && (NEARLY_DONE * options.tolerance..LINEAR_CHANGE).contains(&step.change) {
                may_linearise = false;
                self.linear_cycles(cycle, &mut anderson, step.change, x, next)?;
            }
        }
        self.aggregation = self.aggregation.aged(Some(&anderson.moved), 0.0);
        Ok(true)
    }

    /// Takes `x` and its copy `next` nearly to the tolerance by linear cycles, unless they stall. They leave one iteration for
    /// the verdict. A correction far above the last `change` shows that single precision does not suit the chain.
    fn linear_cycles<S: Positive>(
        &mut self,
        cycle: &mut Cycle<S>,
        anderson: &mut Anderson,
        change: f64,
        x: &mut [S],
        next: &mut [S],
    ) -> Result<()> {
        let (n, options, bound) = (x.len(), self.options, 4.0 * change as f32);
        let Some(mut cycle) = LinearCycle::new(cycle, next) else { return Ok(()) };
        let (scale, mut stall) = (&mut *x, Stall::new(change));
        threads::for_each(scale, |_, x| *x = S::ONE / *x);
        anderson.hand_over();
        while self.history.len() + 1 < options.max_iterations && stall.steps < LINEAR_PATIENCE {
            let correction = cycle.correction(next, scale);
            let is_small = threads::all(correction, |e| e.abs() < bound);
            let step = is_small.then(|| anderson.accelerate_linear(correction, &mut next[..n], scale));
            let Some(step) = step.flatten() else { break };
            self.record(step.error)?;
            stall.note(step.change);
            if step.error <= HAND_BACK * options.tolerance {
                break;
            }
        }
        anderson.hand_over();
        x.copy_from_slice(&next[..n]);
        Ok(())
    }

    fn record(&mut self, error: f64) -> Result<()> {
        self.history.push(error);
        self.monitor.report(Stage::Stationary, self.history.len(), error)
    }

    fn outcome(self) -> Outcome {
        let Self { options, pi, aggregation, history, .. } = self;
        Outcome { pi, aggregation, report: Report::iterated(Method::Multilevel, history, options.tolerance) }
    }
}
