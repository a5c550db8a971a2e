//! Parameter sweeps: new values on the same pattern, started from the previous answers.

use std::sync::Arc;

use super::object::Hierarchy;
use crate::call;
use crate::chain::Chain;
use crate::error::{Result, fail};
use crate::modes::Modes;
use crate::options::Options;

impl Hierarchy {
    /// Like [`new`](Self::new) for a `chain` that has the same transitions as this hierarchy's chain, with other
    /// values.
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
        let of_modes = previous_modes.map(|modes| &modes.distribution.ranks);
        [self.prepared.chain.ranks(), chain.ranks()]
            .into_iter()
            .chain(of_modes)
            .try_for_each(|ranks| ranks.require_alone("an update"))?;
        require_same_pattern(&self.prepared.chain, chain)?;
        if let Some(modes) = previous_modes.filter(|modes| modes.states() != self.states()) {
            fail!(
                InvalidArgument,
                "the previous modes are of a chain with {} states, not {}",
                modes.states(),
                self.states()
            );
        }
        // These cases take a new setup, started from the old π. The paper's methods keep no aggregates. A closed class
        // among transient states has to be extracted again. A restart may change the sparsity pattern that the engines
        // see.
        let has_restart = self.prepared.chain.restart.is_some() || chain.restart.is_some();
        if options.method.is_adaptive() || !self.prepared.equilibrium.is_irreducible() || has_restart {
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

fn require_same_pattern(old: &Chain, new: &Chain) -> Result<()> {
    const MEND: &str = "an update needs the same pattern of transitions, so make a new setup for this chain";
    if old.states() != new.states() {
        fail!(
            InvalidArgument,
            "the chain has {} states, but the previous one had {}; {MEND}",
            new.states(),
            old.states()
        );
    }
    let (before, after) = (&old.outgoing, &new.outgoing);
    if before.offsets() == after.offsets() && before.indices() == after.indices() {
        return Ok(());
    }
    for i in 0..new.states() {
        let gained = after.row(i).find(|&(j, _)| before.get(i, j).is_none()).map(|(j, _)| (j, "is new"));
        let lost = before.row(i).find(|&(j, _)| after.get(i, j).is_none()).map(|(j, _)| (j, "is missing or zero"));
        if let Some((j, change)) = gained.or(lost) {
            fail!(
                InvalidArgument,
                "the transition from state {} to state {} {change}; {MEND}",
                i + new.base,
                j + new.base
            );
        }
    }
    Ok(())
}
