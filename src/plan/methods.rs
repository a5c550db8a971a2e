//! The first choice, by the option `method`: between the methods of the paper and the planner's own engines.

use super::estimates::cycles_work;
use super::prepared::Prepared;
use super::tuning::SPARE_WORK;
use super::{paper, setup, which};
use crate::chain::Chain;
use crate::error::{Result, fail};
use crate::modes::{Budget, Job, Spectrum};
use crate::options::{Options, Which};
use crate::progress::{AdaptiveLevel, Method, Monitor};
use crate::sparse::Csr;

/// Finds π of a chain without a restart. Several closed classes are refused.
pub(crate) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Prepared> {
    if options.method.is_adaptive() {
        paper::set_up(chain, options, monitor)
    } else {
        setup::with_planner(chain, None, options, monitor)
    }
}

impl Prepared {
    /// Whether the engines for modes can take the chain as it is: it is irreducible, and has no auxiliary state.
    pub(crate) fn suits_engines(&self) -> bool {
        self.equilibrium.is_irreducible() && !self.chain.has_auxiliary_state()
    }

    /// Refuses a request for modes that the method in the `options` cannot serve.
    pub(crate) fn check_method(&self, options: &Options) -> Result<()> {
        let name = options.method.name();
        if options.which != Which::Nearest && options.method.is_adaptive() {
            fail!(Unsupported, "the method {name} finds the nearest mode only; use the method auto");
        }
        if !self.suits_engines() && options.method.is_adaptive() {
            fail!(
                Unsupported,
                "the method {name} finds no modes of a reducible chain or of a restart; use the method auto"
            );
        }
        Ok(())
    }

    /// The budget for `k` modes. It lets the cycles use all their iterations, and has some work to spare for the other engines.
    pub(crate) fn budget(&self, k: usize, options: &Options) -> Budget {
        Budget::new(cycles_work(&self.chain.stand_in().outgoing, k, options.max_iterations as f64) + SPARE_WORK)
    }

    /// The modes of a chain that [suits the engines](Self::suits_engines). A method of the paper leaves its last levels
    /// in `cycles`, with its advice in case it has not converged.
    pub(crate) fn modes(&self, job: Job, cycles: &mut Option<(Vec<AdaptiveLevel>, String)>) -> Result<Spectrum> {
        if job.options.method.is_adaptive() {
            paper::second_mode(self, job, cycles)
        } else {
            which::modes(job, &self.engines, 0.0)
        }
    }

    /// The numbers of states and of transitions on each level that this rank has, finest first. There is only one level
    /// unless cycles would serve the chain.
    pub(crate) fn level_sizes(&self) -> Result<Vec<(usize, usize)>> {
        let size = |transitions: &Csr<f64>| (transitions.rows(), transitions.entries());
        if let Some((_, levels)) = &self.paper {
            return Ok(levels.iter().map(|level| (level.states, level.jumps)).collect());
        }
        if self.equilibrium.closed > 1 || self.chain.has_auxiliary_state() {
            return Ok(vec![size(&self.chain.outgoing)]);
        }
        let Self { equilibrium: chain, engines, options, .. } = self;
        let form = options.forms[0];
        self.quietly(|monitor| {
            if chain.pi().len() == 1
                || options.method == Method::Elimination
                || engines.space.is_some()
                || options.method != Method::Multilevel
                    && engines.factors.first(Job::new(chain, form, 1, options, monitor))?.is_some()
            {
                return Ok(vec![size(&chain.outgoing)]);
            }
            let levels = engines.levels.get(chain, form, false, monitor)?;
            let working = levels.levels.iter().filter(|level| level.migration.is_none());
            Ok(working.map(|level| (level.total(), level.total_transitions)).collect())
        })
    }
}
