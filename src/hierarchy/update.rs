//! Parameter sweeps: new transitions on the same states, started from the previous answers.

use std::sync::Arc;

use super::distributed;
use super::object::Hierarchy;
use crate::call;
use crate::chain::{Chain, closed_class};
use crate::error::{Result, fail};
use crate::machine::guarded;
use crate::modes::Modes;
use crate::options::Options;

impl Hierarchy {
    /// Like [`new`](Self::new) for a `chain` on the same states as this hierarchy's chain, with other values. If its pattern of
    /// transitions has changed too, it keeps the order of the states and of their elimination, but no levels.
    ///
    /// It keeps the order of the states, and the aggregates and coarse levels that still fit. π starts from this π, whatever start
    /// the `options` have, and is extrapolated if the values go on changing as they last did. Solves on the result start from
    /// `previous_modes`, unless their options give a start. A poor start costs time, never accuracy.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// let swap = |rate| Chain::from_triplets(2, &[0, 1], &[1, 0], &[rate, 6.0], 0, Kind::Rates);
    /// let first = Hierarchy::new(&swap(2.0)?, &Options::new())?;
    /// let second = first.update(&swap(2.1)?, Some(&first.solve(1)?), first.options())?;
    /// assert!((second.solve(1)?.rates()[0].re - 8.1).abs() < 1e-13);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn update(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        let hierarchy = self.update_best_effort(chain, previous_modes, options)?;
        hierarchy.report().check()?;
        Ok(hierarchy)
    }

    /// Like [`update`](Self::update), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn update_best_effort(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        self.prepared.chain.ranks().together(|| self.update_checked(chain, previous_modes, options))
    }

    fn update_checked(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        let own = &self.prepared.chain;
        own.require_same_ranks(chain.ranks(), "the new chain")?;
        previous_modes
            .iter()
            .try_for_each(|modes| own.require_same_ranks(modes.ranks(), "the chain of the previous modes"))?;
        if chain.states() != self.states() {
            fail!(
                InvalidArgument,
                "the chain has {} states, but the previous one had {}; an update needs the same states, so make a new setup for this chain",
                chain.states(),
                self.states()
            );
        }
        if let Some(modes) = previous_modes.filter(|modes| modes.states() != self.states()) {
            fail!(
                InvalidArgument,
                "the previous modes are of a chain with {} states, not {}",
                modes.states(),
                self.states()
            );
        }
        if !chain.ranks().is_alone() {
            return distributed::set_up(chain, Some((self, previous_modes)), options);
        }
        // These cases take a new setup, started from the old π. The paper's methods keep no aggregates. A closed class
        // among transient states has to be extracted again. A restart may change the sparsity pattern that the engines
        // see.
        let has_restart = self.prepared.chain.restart.is_some() || chain.restart.is_some();
        let is_irreducible = || {
            let is_one_class = || closed_class(&chain.outgoing).is_some_and(|states| states.len() == chain.states());
            guarded(|| {
                Ok(self.prepared.equilibrium.is_irreducible()
                    && (chain.outgoing.has_pattern_of(&self.prepared.chain.outgoing) || is_one_class()))
            })
        };
        if options.method.is_adaptive() || has_restart || !is_irreducible()? {
            let mut next = Self::best_effort(
                chain,
                &Options { start_stationary: Some(Arc::new(self.stationary()?)), ..options.clone() },
            )?;
            next.prepared.options = options.clone();
            return Ok(next);
        }
        call::run(options, chain.outgoing.work(), |monitor| {
            let (next, stride) = self.prepared.update(chain, self.stride.as_ref(), previous_modes, options, monitor)?;
            Ok(Self { stride, ..Self::of(next) })
        })
    }
}
