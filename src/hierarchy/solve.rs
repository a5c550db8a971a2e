//! The calls that solve, for π and for modes: their checks, and the choice between the paper's methods and the planner.

use super::object::Hierarchy;
use super::{paper, setup};
use crate::chain::{Chain, Kind};
use crate::error::{Result, fail};
use crate::modes::{Job, Modes};
use crate::options::{Form, Options, Which};
use crate::progress::Monitor;
use crate::{call, plan};

impl Hierarchy {
    /// Finds π. Fails with `NotConverged` unless every entry is right to the tolerance.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        let hierarchy = Self::best_effort(chain, options)?;
        hierarchy.report.check()?;
        Ok(hierarchy)
    }

    /// Like [`new`](Self::new), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn best_effort(chain: &Chain, options: &Options) -> Result<Self> {
        call::run(options, chain.outgoing.work(), |monitor| Self::set_up(chain, options, monitor))
    }

    /// The same, within a call that is running.
    pub(crate) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Self> {
        if options.method.is_adaptive() {
            paper::set_up(chain, options, monitor)
        } else {
            setup::run(chain, None, options, monitor)
        }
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
        let (chain, states) = (&self.equilibrium, self.states());
        if k == 0 || k >= states {
            fail!(
                InvalidArgument,
                "k is {k}, but it must be at least 1, and a chain of {states} states has only {} modes",
                states - 1
            );
        }
        chain.require_irreducible("its modes")?;
        if let Some(guess) =
            options.start_modes.iter().flat_map(|(_, guesses)| guesses.iter()).find(|guess| guess.len() != states)
        {
            fail!(InvalidArgument, "a starting vector has {} entries, but the chain has {states} states", guess.len());
        }
        if options.which == Which::Largest && self.chain.kind() == Kind::Rates {
            fail!(
                InvalidArgument,
                "which=largest is for chains in discrete time; for rates, which=slowest gives the modes that last longest"
            );
        }
        if options.which != Which::Nearest && options.method.is_adaptive() {
            fail!(Unsupported, "the method {} finds the nearest mode only; use the method auto", options.method.name());
        }
        let groups = if chain.reversible {
            vec![&[Form::Density, Form::Observable][..]]
        } else {
            options.forms.chunks(1).collect()
        };
        call::run(options, chain.outgoing.work(), |monitor| {
            let (mut spectra, mut cycles) = (Vec::new(), None);
            for forms in groups {
                let job = Job { chain, form: forms[0], k, options, monitor };
                let spectrum = match options.method.is_adaptive() {
                    true => paper::second_mode(self, job, &mut cycles)?,
                    false => plan::modes(job, &self.engines)?,
                };
                spectra.push((forms, spectrum));
            }
            let modes =
                Modes::new(spectra, k, self.chain.kind(), chain.distribution.clone(), &self.report, options, cycles);
            Ok(modes.with_attempts(monitor.attempts().to_vec()))
        })
    }
}
