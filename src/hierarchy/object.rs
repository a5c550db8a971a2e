//! The public setup-and-solve object.

mod paper;
mod precondition;
mod problem;
mod setup;
mod solve;
mod update;

use std::fmt;

use problem::Problem;

use crate::chain::{Chain, balance};
use crate::error::{Result, guarded};
use crate::kernels::csr::Csr;
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::Modes;
use crate::options::{Form, Options};
use crate::progress::{Monitor, Report};
use crate::stationary::Distribution;

/// The size of one level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelSize {
    /// Its states.
    pub states: usize,
    /// Its jumps.
    pub jumps: usize,
}

/// A chain with its stationary distribution, ready for any number of solves, from any number of threads.
///
/// Levels and factors that π did not need are built by the first call that does, and then kept.
///
/// ```
/// use slowmode::{Chain, Hierarchy, Kind, Options};
///
/// // Two states that swap at rates 2 and 6.
/// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
/// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
/// assert!((hierarchy.stationary()?[0] - 0.75).abs() < 1e-14);
/// assert!((hierarchy.solve(1)?.rates()[0].re - 8.0).abs() < 1e-13);
/// # Ok::<(), slowmode::Error>(())
/// ```
pub struct Hierarchy {
    problem: Problem,
    report: Report,
    /// The step of a sweep that led here.
    stride: Option<update::Stride>,
}

/// The closed class of a hierarchy, in the solver's order of states.
pub(crate) struct Equilibrium<'a> {
    pub(crate) outgoing: &'a Csr<f64>,
    pub(crate) distribution: &'a Distribution,
    /// The estimated relative error of π.
    pub(crate) error: f64,
}

impl Hierarchy {
    /// Finds π. Fails with `NotConverged` unless every entry is right to the tolerance.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        let hierarchy = Self::best_effort(chain, options)?;
        hierarchy.report.check()?;
        Ok(hierarchy)
    }

    /// Like [`new`](Self::new), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn best_effort(chain: &Chain, options: &Options) -> Result<Self> {
        threads::run(options, chain.outgoing.work(), |monitor| Self::set_up(chain, options, monitor))
    }

    /// The same, within a call that is running.
    pub(crate) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Self> {
        let (problem, report) = setup::run(chain, None, options, monitor)?;
        Ok(Self { problem, report, stride: None })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.problem.distribution.states
    }

    /// The options of the setup.
    pub fn options(&self) -> &Options {
        &self.problem.options
    }

    /// How the setup went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether the chain (its closed class, if it has transient states) satisfies detailed balance.
    pub fn is_reversible(&self) -> bool {
        self.problem.reversible
    }

    /// What the caller should know about the chain, in plain words: that its entries look like probabilities although they
    /// were given as rates, or that only the rounding of its entries keeps it from being reversible.
    pub fn notes(&self) -> Result<Vec<String>> {
        let Problem { outgoing, chain, reversible, .. } = &self.problem;
        let rounded = |imbalance: f64| {
            format!(
                "the chain is reversible to a precision of {imbalance:.0e}, as a reversible chain is in single precision or in rounded text, and was solved as it stands; the option symmetrise=1 makes it exactly reversible first"
            )
        };
        let imbalance = || if *reversible { None } else { balance::slight_imbalance(outgoing, self.problem.pi()) };
        guarded(|| Ok(chain.note().into_iter().chain(imbalance().map(rounded)).collect()))
    }

    /// The largest relative change that the option `symmetrise` made to a jump; 0 if it made none.
    pub fn symmetrise_change(&self) -> f64 {
        self.problem.change
    }

    /// π.
    pub fn stationary(&self) -> Result<Vec<f64>> {
        guarded(|| Ok(self.problem.answer().export(0.0, Wide::double)))
    }

    /// ln π, which is right even where π underflows; −∞ on transient states.
    pub fn log_stationary(&self) -> Result<Vec<f64>> {
        guarded(|| Ok(self.problem.answer().export(f64::NEG_INFINITY, Wide::ln)))
    }

    /// The sizes of the levels, finest first. Elimination has one level, and so has a π by projection.
    pub fn levels(&self) -> Result<Vec<LevelSize>> {
        self.quietly(|monitor| self.problem.level_sizes(monitor))
    }

    /// The jumps of all levels over those of the finest.
    pub fn operator_complexity(&self) -> Result<f64> {
        let levels = self.levels()?;
        Ok(levels.iter().map(|level| level.jumps).sum::<usize>().max(1) as f64 / levels[0].jumps.max(1) as f64)
    }

    /// The `k` slowest modes, with the options of the setup. Fails with `NotConverged` unless all are right to the tolerances.
    pub fn solve(&self, k: usize) -> Result<Modes> {
        self.solve_with(k, self.options())
    }

    /// Like [`solve`](Self::solve), with other options.
    pub fn solve_with(&self, k: usize, options: &Options) -> Result<Modes> {
        let modes = self.solve_best_effort(k, options)?;
        modes.report().check()?;
        Ok(modes)
    }

    /// Like [`solve_with`](Self::solve_with), but keeps an unconverged answer, which [`Modes::report`] then describes.
    pub fn solve_best_effort(&self, k: usize, options: &Options) -> Result<Modes> {
        threads::run(options, self.problem.outgoing.work(), |monitor| {
            Ok(solve::run(&self.problem, &self.report, k, options, monitor)?.with_attempts(monitor.attempts().to_vec()))
        })
    }

    /// Applies one cycle, as a preconditioner in the caller's own Krylov solver.
    ///
    /// `correction` approximates the z with Lz = r and Σπz = 0 for observables, or with Lᵀz = r and Σz = 0
    /// for densities. The part of `residual` outside the range of that operator is ignored. The cycle is
    /// not exactly linear, so use a flexible method such as FGMRES or GCR.
    pub fn precondition(&self, form: Form, residual: &[f64], correction: &mut [f64]) -> Result<()> {
        self.quietly(|monitor| precondition::run(&self.problem, form, residual, correction, monitor))
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.problem.chain
    }

    pub(crate) fn equilibrium(&self) -> Equilibrium<'_> {
        let Problem { outgoing, distribution, pi_error, .. } = &self.problem;
        Equilibrium { outgoing, distribution, error: *pi_error }
    }

    /// Refuses a `job` that would pass over transient states in silence.
    pub(crate) fn require_irreducible(&self, job: &str) -> Result<()> {
        self.problem.require_irreducible(job)
    }

    /// Runs a job on the threads of the setup, but without its callback, whose data may be gone by now.
    pub(crate) fn quietly<T: Send>(&self, job: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        threads::run(
            &Options { threads: self.options().threads, ..Options::default() },
            self.problem.outgoing.work(),
            job,
        )
    }
}

impl fmt::Debug for Hierarchy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hierarchy")
            .field("states", &self.states())
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
