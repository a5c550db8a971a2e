//! The order in which a factor, sweeps and cycles are tried on a closed class. The engine that found π comes first.

use std::ops::Add;

use super::found::{Differences, note};
use super::tuning::{DIFFERENCE_SHARE, MOST_SWEEP_STEPS, PROVEN_SWEEP_PATIENCE, SWEEP_PATIENCE};
use crate::differences::{Boundary, Equation, Preconditioner, Refinement};
use crate::elimination::{Limit, Unscaled};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::modes::Job;
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::{Form, Options};
use crate::plan::estimates::{self, Shape};
use crate::plan::outcomes::if_affordable;
use crate::plan::prepared::Prepared;
use crate::plan::tuning::{GUESS, LAST_RESORT, USUAL_CYCLES};
use crate::progress::{Method, Monitor};

impl Prepared {
    /// The differences on the closed class for the Poisson equation with this `reward`. Both are in the solver's order.
    pub(crate) fn differences(&self, reward: &[f64], options: &Options, monitor: &Monitor) -> Result<Differences> {
        let chain = &self.equilibrium;
        let auxiliary = (0..reward.len()).find(|&i| chain.distribution.original(i) == self.chain.states());
        let boundary = Boundary::None { auxiliary };
        let given = threads::map(reward, SignedWide::of);
        let equation = Equation { transitions: &chain.outgoing, boundary, density: chain.pi(), b: &given };
        // A reward that is constant on the likely states keeps its digits if that constant is taken out exactly.
        let likeliest = chain.outgoing.halo.own(chain.outgoing.largest_state(|i| chain.pi()[i]).0);
        let shifted = less_constant(equation, chain.outgoing.ranks().first(likeliest.map(|i| given[i]).as_slice())[0]);
        let other = Equation { b: &shifted, ..equation };
        let equation = if other.scale() < equation.scale() { other } else { equation };
        if equation.scale() == Wide::ZERO {
            return Ok(Differences::zero(equation, 0.0));
        }

        let by_factor = |factor: &Unscaled| {
            let pi = factor.stationary().expect("the class is closed");
            let mean = threads::reduce(pi.len(), SignedWide::ZERO, |i| equation.b[i] * pi[i], Add::add);
            let time = threads::reduce(pi.len(), Wide::ZERO, |i| pi[i].kept_if(equation.takes_constant(i)), Add::add);
            Differences::by_factor(Equation { b: &less_constant(equation, mean / time), ..equation }, factor, monitor)
        };
        if !chain.outgoing.ranks().is_alone() {
            return self.iterate(equation, options, monitor);
        }
        if let Some(found) = self.with_first_factor(options, monitor, by_factor)? {
            return Ok(found);
        }
        let iterated = self.iterate(equation, options, monitor)?;
        if iterated.relative_error <= DIFFERENCE_SHARE * options.vector_tolerance {
            return Ok(iterated);
        }
        Ok(iterated.or_better(self.with_last_factor(options, monitor, by_factor)?))
    }

    fn iterate(&self, equation: Equation, options: &Options, monitor: &Monitor) -> Result<Differences> {
        let tolerance = DIFFERENCE_SHARE * options.vector_tolerance;
        let sweep_steps = if options.bounds_sweeps { options.max_iterations } else { MOST_SWEEP_STEPS };
        let cycle_passes =
            estimates::cycles(equation.transitions, USUAL_CYCLES) / equation.transitions.shared_work() as f64;
        let sweeps = |patience: f64| (Method::GaussSeidel, (sweep_steps, patience * cycle_passes));
        let cycles = (Method::Multilevel, (options.max_iterations, f64::INFINITY));
        let attempts = match (options.method, self.report.method) {
            (Method::GaussSeidel, _) => vec![sweeps(f64::INFINITY)],
            (Method::Multilevel, _) => vec![cycles],
            (_, Method::Multilevel) => vec![cycles, sweeps(SWEEP_PATIENCE)],
            (_, Method::GaussSeidel) => vec![sweeps(PROVEN_SWEEP_PATIENCE), cycles],
            _ => vec![sweeps(SWEEP_PATIENCE), cycles],
        };
        let Some(mut refinement) = Refinement::new(equation) else {
            return Ok(Differences::zero(equation, f64::INFINITY));
        };
        for (method, limits) in attempts {
            let levels = || self.engines.levels.get(&self.equilibrium, Form::Observable, false, monitor);
            let levels = (method == Method::Multilevel).then(levels).transpose()?;
            let mut preconditioner = match &levels {
                Some(levels) => Preconditioner::cycle(levels, self.equilibrium.reversible),
                None => Preconditioner::sweeps(&refinement),
            };
            note(equation, method, refinement.iterate(&mut preconditioner, tolerance, limits, monitor)?, monitor);
            if refinement.error() <= tolerance {
                break;
            }
            refinement.forget_if_spoilt();
        }
        Ok(Differences::refined(equation, &refinement))
    }

    /// Runs a `job` on the factor of the closed class, if the method asks for one or it is expected to beat the iterations.
    pub(crate) fn with_first_factor<T>(
        &self,
        options: &Options,
        monitor: &Monitor,
        job: impl FnOnce(&Unscaled) -> Result<T>,
    ) -> Result<Option<T>> {
        let transitions = &*self.equilibrium.outgoing;
        let stiff = estimates::worth_of_stiffness(transitions);
        let usual = estimates::cycles(transitions, USUAL_CYCLES).max(stiff);
        let work = match (options.method, self.report.method) {
            (Method::Elimination, _) => return job(&self.required_factor(options, monitor)?).map(Some),
            (Method::GaussSeidel | Method::Multilevel, _) => 0.0,
            (_, Method::Elimination) => LAST_RESORT,
            _ if stiff > 0.0 || estimates::is_thin(transitions) => GUESS * usual,
            (_, Method::DetailedBalance) if Shape::of(transitions).elimination <= GUESS * usual => GUESS * usual,
            _ => 0.0,
        };
        self.with_factor_within(work, options, monitor, job)
    }

    /// Likewise if there is any factor that `auto` may fall back on.
    pub(crate) fn with_last_factor<T>(
        &self,
        options: &Options,
        monitor: &Monitor,
        job: impl FnOnce(&Unscaled) -> Result<T>,
    ) -> Result<Option<T>> {
        let transitions = &*self.equilibrium.outgoing;
        let is_ruled_out = matches!(options.method, Method::GaussSeidel | Method::Multilevel)
            || Shape::of(transitions).is_hopeless(transitions);
        self.with_factor_within(if is_ruled_out { 0.0 } else { LAST_RESORT }, options, monitor, job)
    }

    fn with_factor_within<T>(
        &self,
        work: f64,
        options: &Options,
        monitor: &Monitor,
        job: impl FnOnce(&Unscaled) -> Result<T>,
    ) -> Result<Option<T>> {
        if work == 0.0 {
            return Ok(None);
        }
        Ok(if_affordable(|| self.engines.factors.lend(self.job(options, monitor), work, job))?.flatten())
    }

    /// The factor of the closed class, however long it takes. It fails if that does not fit `elimination_memory`.
    pub(crate) fn required_factor(&self, options: &Options, monitor: &Monitor) -> Result<Unscaled> {
        let found = self.engines.factors.unscaled(self.job(options, monitor), f64::INFINITY)?;
        Limit::memory(options.elimination_memory(self.equilibrium.outgoing.work()))
            .require(found.map(|(factor, _)| factor))
    }

    /// Likewise, but `None` if the factor is out of reach. Only the method `elimination` allows it any amount of work.
    pub(crate) fn factor_if_any(&self, options: &Options, monitor: &Monitor) -> Result<Option<Unscaled>> {
        let transitions = &*self.equilibrium.outgoing;
        let work = match options.method {
            Method::Elimination => f64::INFINITY,
            _ if Shape::of(transitions).is_hopeless(transitions) => return Ok(None),
            _ => LAST_RESORT,
        };
        Ok(self.engines.factors.unscaled(self.job(options, monitor), work)?.map(|(factor, _)| factor))
    }

    fn job<'a>(&'a self, options: &'a Options, monitor: &'a Monitor) -> Job<'a> {
        Job::new(&self.equilibrium, Form::Observable, 0, options, monitor)
    }
}

fn less_constant(equation: Equation, constant: SignedWide) -> Buffer<SignedWide> {
    let b = equation.b;
    threads::tabulate(b.len(), |i| if equation.takes_constant(i) { b[i] - constant } else { b[i] })
}
