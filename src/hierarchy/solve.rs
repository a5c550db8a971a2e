//! From a chain with its π to modes: the checks of a request, and the engines that the planner chooses from.

use std::sync::Arc;

use super::problem::Problem;
use crate::elimination::Scheme;
use crate::error::{Result, fail};
use crate::kernels::csr::Csr;
use crate::kernels::memory::Buffer;
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::{Modes, Spectrum, direct, preconditioned};
use crate::options::{Form, Options};
use crate::plan::{self, ModeEngines};
use crate::progress::{Monitor, Report};
use crate::projection;

pub(super) fn run(problem: &Problem, setup: &Report, k: usize, options: &Options, monitor: &Monitor) -> Result<Modes> {
    let states = problem.distribution.states;
    if k == 0 || k >= states {
        fail!(
            InvalidArgument,
            "k is {k}, but it must be at least 1, and a chain of {states} states has only {} modes",
            states - 1
        );
    }
    problem.require_irreducible("its modes")?;
    if let Some(guess) =
        options.start_modes.iter().flat_map(|(_, guesses)| guesses.iter()).find(|guess| guess.len() != states)
    {
        fail!(InvalidArgument, "a starting vector has {} entries, but the chain has {states} states", guess.len());
    }
    let groups = if problem.reversible {
        vec![&[Form::Density, Form::Observable][..]]
    } else {
        options.forms.chunks(1).collect()
    };
    if options.method.is_adaptive() {
        return super::paper::solve(problem, setup, k, groups, options, monitor);
    }
    let solve =
        |forms: &'static [Form]| Ok((forms, Solve { problem, form: forms[0], k, options, monitor }.spectrum()?));
    let spectra = groups.into_iter().map(solve).collect::<Result<_>>()?;
    Ok(Modes::new(spectra, k, problem.chain.kind(), problem.distribution.clone(), setup, options, None))
}

/// The job for one form.
pub(super) struct Solve<'a> {
    pub(super) problem: &'a Problem,
    pub(super) form: Form,
    pub(super) k: usize,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
}

impl ModeEngines for Solve<'_> {
    fn jumps(&self) -> &Csr<f64> {
        &self.problem.outgoing
    }

    fn project(&self) -> Result<Option<Option<Spectrum>>> {
        let Self { problem, form, k, options, monitor } = *self;
        let (space, chain) = (problem.space.as_ref(), (problem.pi(), problem.reversible));
        problem
            .profile()?
            .map(|profile| projection::modes((profile, space), chain, form, k, options, monitor))
            .transpose()
    }

    fn first_scheme(&self) -> Result<Option<Arc<Scheme>>> {
        self.problem.first_scheme(self.monitor)
    }

    fn last_scheme(&self) -> Result<Option<Scheme>> {
        plan::last_scheme(self.jumps(), self.problem.pi(), self.problem.tree.as_ref(), self.options, self.monitor)
    }

    fn forced_scheme(&self) -> Result<Arc<Scheme>> {
        self.problem.forced_scheme(self.options, self.monitor)
    }

    fn factorise(&self, scheme: &Scheme) -> Result<Spectrum> {
        let problem = self.problem;
        let task = direct::Task {
            jumps: &problem.outgoing,
            pi: problem.pi(),
            pi_error: problem.pi_error,
            scheme,
            reversible: problem.reversible,
            transposed: self.form == Form::Density && !problem.reversible,
        };
        direct::solve(task, self.k, self.options, self.monitor)
    }

    fn cycle(&self, goes_on: &dyn Fn(usize) -> Result<bool>) -> Result<Option<Spectrum>> {
        let levels = self.problem.levels(self.form, false, self.monitor)?;
        let earlier = self.problem.checkpoints.iter().find(|(form, _)| *form == self.form || self.problem.reversible);
        let task = preconditioned::Task {
            levels: &levels,
            plain_levels: &|| self.problem.levels(self.form, true, self.monitor),
            pi_error: self.problem.pi_error,
            reversible: self.problem.reversible,
            pointwise: self.pointwise(),
            guesses: &self.guesses(),
            earlier: earlier.map(|(_, checkpoint)| &**checkpoint),
            goes_on,
        };
        let has_room = preconditioned::has_room(task, self.k);
        has_room.then(|| preconditioned::solve(task, self.k, self.options, self.monitor)).transpose()
    }
}

impl Solve<'_> {
    pub(super) fn spectrum(&self) -> Result<Spectrum> {
        plan::modes(self, self.k, self.options, self.monitor)
    }

    /// An observable shows its entries at rare states, which a density hides.
    fn pointwise(&self) -> f64 {
        /// For observables that were asked for, and for those that a reversible chain gives unasked.
        const TARGETS: (f64, f64) = (1e-4, 3e-2);
        match (self.problem.reversible, self.options.forms.contains(&Form::Observable)) {
            (false, _) if self.form == Form::Density => f64::INFINITY,
            (_, true) => TARGETS.0,
            (_, false) => TARGETS.1,
        }
    }

    /// The caller's starting vectors as ratios of unit norm, in the solver's order.
    pub(super) fn guesses(&self) -> Vec<Buffer<f64>> {
        let Some((form, guesses)) = &self.options.start_modes else { return Vec::new() };
        let (distribution, pi) = (&self.problem.distribution, self.problem.pi());
        let ratio = |guess: &Vec<f64>| {
            let largest = guess.iter().fold(f64::MIN_POSITIVE, |largest, x| x.abs().max(largest));
            let factor = |i: usize| if *form == Form::Density { Wide::ONE / pi[i] } else { Wide::ONE };
            let mut ratio = threads::tabulate(pi.len(), |i| factor(i).times(guess[distribution.original(i)] / largest));
            let norm = threads::reduce(pi.len(), 0.0, |i| pi[i].times(ratio[i].powi(2)), |a, b| a + b).sqrt();
            threads::for_each(&mut ratio, |_, x| *x /= norm);
            // One that lives where π is too small to weigh it cannot help.
            ratio.iter().all(|x| x.abs() < 1e10).then_some(ratio)
        };
        guesses.iter().filter_map(ratio).collect()
    }
}
