//! The calls that solve, for π and for modes, and the checks of their arguments.

use std::sync::Arc;

use super::distributed;
use super::object::{Hierarchy, LevelSize};
use crate::chain::{Chain, Distribution, Kind};
use crate::error::{Result, fail};
use crate::modes::{Job, Modes};
use crate::options::{Form, Options, Which};
use crate::{call, reducible};

impl Hierarchy {
    /// Finds π. Fails with `NotConverged` unless every entry is right to the tolerance.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        let hierarchy = Self::best_effort(chain, options)?;
        hierarchy.report().check()?;
        Ok(hierarchy)
    }

    /// Like [`new`](Self::new), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn best_effort(chain: &Chain, options: &Options) -> Result<Self> {
        if !chain.ranks().is_alone() {
            return distributed::set_up(chain, None, options);
        }
        call::run(options, chain.stand_in().outgoing.work(), |monitor| {
            reducible::set_up(chain, options, monitor).map(Self::of)
        })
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
        if self.distributed.is_some() {
            return self.modes_on_ranks(k, options);
        }
        let (states, modes) = (self.states(), self.states() - self.prepared.equilibrium.closed);
        if k == 0 || k > modes {
            let classes =
                if modes + 1 < states { format!(" and {} closed classes", states - modes) } else { String::new() };
            fail!(
                InvalidArgument,
                "k is {k}, but it must be at least 1, and a chain of {states} states{classes} has only {modes} modes"
            );
        }
        self.modes(k, options)
    }

    /// The sizes of the levels, finest first. There is only one level if the chain is solved by elimination or
    /// projection, if it is large and has a restart, or if it has several closed classes. On several ranks, the sizes
    /// are those of the whole chain.
    pub fn levels(&self) -> Result<Vec<LevelSize>> {
        if let Some(distributed) = &self.distributed {
            return self.levels_on_ranks(distributed);
        }
        Ok(self.prepared.level_sizes()?.into_iter().map(|(states, jumps)| LevelSize { states, jumps }).collect())
    }

    /// The number of transitions on all levels, divided by the number on the finest level.
    pub fn operator_complexity(&self) -> Result<f64> {
        let levels = self.levels()?;
        Ok(levels.iter().map(|level| level.jumps).sum::<usize>().max(1) as f64 / levels[0].jumps.max(1) as f64)
    }

    /// Refuses a reducible chain for this `job`, unless the option `reducible=whole` is set here or in the setup.
    pub(crate) fn require_whole(&self, job: &str, options: &Options) -> Result<()> {
        match self.prepared.equilibrium.require_irreducible(job) {
            Err(error) if !(options.whole || self.options().whole) => {
                fail!(Reducible, "{error}, or set the option reducible=whole")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_which(&self, options: &Options) -> Result<()> {
        if options.which == Which::Largest && self.prepared.chain.kind() == Kind::Rates {
            fail!(
                InvalidArgument,
                "which=largest is for chains in discrete time; for rates, which=slowest gives the modes that last longest"
            );
        }
        Ok(())
    }

    /// The `k` slowest modes of a chain on one rank, converged or not. The chain must have that many modes, and `k` may
    /// be 0.
    pub(crate) fn modes(&self, k: usize, options: &Options) -> Result<Modes> {
        let chain = &self.prepared.equilibrium;
        let states = self.states();
        // The modes of a chain with a restart can also come from the chain without it, which takes no starting vectors.
        let has_second_way =
            self.prepared.chain.restart.is_some() && options.start_modes.is_none() && !options.method.is_adaptive();
        let is_direct = self.prepared.suits_engines() && !has_second_way;
        self.require_whole("its modes", options)?;
        if let Some(guess) =
            options.start_modes.iter().flat_map(|(_, guesses)| guesses.iter()).find(|guess| guess.len() != states)
        {
            fail!(InvalidArgument, "a starting vector has {} entries, but the chain has {states} states", guess.len());
        }
        self.check_which(options)?;
        self.prepared.check_method(options)?;
        let groups = if chain.reversible && !chain.has_transient_states() {
            vec![&[Form::Density, Form::Observable][..]]
        } else {
            options.forms.chunks(1).collect()
        };
        let size = call::Size { work: chain.outgoing.work(), vectors: k * groups.len(), states };
        call::run(options, size, |monitor| {
            let mut spectra = Vec::new();
            let mut cycles = None;
            for forms in groups {
                let budget = &self.prepared.budget(k, options);
                let job = Job { chain, form: forms[0], k, options, monitor, budget };
                let spectrum = if is_direct {
                    self.prepared.modes(job, &mut cycles)?
                } else {
                    reducible::spectrum(&self.prepared, job)?
                };
                spectra.push((forms, spectrum));
            }
            let weights = match is_direct {
                true => chain.distribution.clone(),
                false => Arc::new(Distribution::new(reducible::weights(self.own_pi()), None, states)),
            };
            let mut modes = Modes::new(spectra, k, self.prepared.chain.kind(), weights, self.report(), options, cycles);
            modes.closed = chain.closed;
            modes.stationary = (chain.closed == 1).then(|| match chain.is_irreducible() {
                true => modes.distribution.clone(),
                false => Arc::new(Distribution::new(self.own_pi().in_callers_order(&self.own_pi().pi), None, states)),
            });
            modes.chain = (modes.has(Form::Observable) || chain.closed > 1).then(|| self.prepared.chain.clone());
            Ok(modes.with_attempts(monitor.attempts().into_vec()))
        })
    }
}
