//! One step of a parameter sweep: what the engines reuse from the previous chain.

use super::prepared::Prepared;
use super::previous::{Previous, Stride};
use super::setup;
use crate::chain::Chain;
use crate::error::Result;
use crate::modes::Modes;
use crate::multilevel::Aggregation;
use crate::numbers::{Span, log_ratios};
use crate::options::Options;
use crate::progress::{Method, Monitor};

/// If the changes in the logarithms of the fluxes span more than this, the coarse levels give better starting vectors
/// than the previous modes.
const SIMILAR: f64 = 0.7;

impl Prepared {
    /// Sets up an irreducible `chain` on the states of this irreducible one. `stride` is the step that led to this
    /// chain. Also returns the new step, unless the new chain is reversible and so needs no extrapolation.
    pub(crate) fn update(
        &self,
        chain: &Chain,
        stride: Option<&Stride>,
        previous_modes: Option<&Modes>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<(Self, Option<Stride>)> {
        if !chain.outgoing.has_pattern_of(&self.chain.outgoing) {
            return Ok((self.update_pattern(chain, previous_modes, options, monitor)?, None));
        }
        let old = &self.equilibrium;
        let transitions = log_ratios(chain.outgoing.values(), self.chain.outgoing.values());
        let changes = Span::of(&transitions);
        let aggregation = &self.engines.levels.latest_aggregation(options);
        let previous = Previous {
            spread: changes.width(),
            trend: stride.and_then(|stride| Some((&stride.pi[..], stride.multiple(&transitions)?))),
            ..self.as_previous(aggregation, previous_modes)
        };
        let mut next = setup::with_planner(chain, Some(previous), options, monitor)?;
        let new = &next.equilibrium;
        let engines = &mut next.engines;
        let pi = log_ratios(new.pi(), old.pi());
        if next.report.method != Method::Multilevel {
            engines.levels.aggregation = aggregation.aged(Some(&pi), changes.width());
        }
        let shift = Span::of(&pi).width();
        let similar = previous_modes.filter(|_| changes.width() + shift <= SIMILAR);
        engines.checkpoints = similar.map_or(Vec::new(), |modes| modes.checkpoints(&new.distribution));
        if new.reversible == old.reversible {
            // A common factor on all transition rates changes no eigenvector, but it does change the levels.
            engines.levels.inherit(&self.engines.levels, changes.and(Span([0.0; 2])).width() + shift);
        }
        let stride = (!new.reversible).then_some(Stride { transitions, pi });
        Ok((next, stride))
    }

    /// Likewise for another pattern of transitions. The changes of the transitions are then unknown, so no aggregates are kept.
    fn update_pattern(
        &self,
        chain: &Chain,
        previous_modes: Option<&Modes>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Self> {
        let aggregation = Aggregation::default();
        let previous = Previous { has_same_pattern: false, ..self.as_previous(&aggregation, previous_modes) };
        let mut next = setup::with_planner(chain, Some(previous), options, monitor)?;
        let shift = Span::of(&log_ratios(next.equilibrium.pi(), self.equilibrium.pi())).width();
        let similar = previous_modes.filter(|_| shift <= SIMILAR);
        next.engines.checkpoints =
            similar.map_or(Vec::new(), |modes| modes.checkpoints(&next.equilibrium.distribution));
        Ok(next)
    }

    /// What a chain with the same transitions would start from.
    fn as_previous<'a>(&'a self, aggregation: &'a Aggregation, previous_modes: Option<&Modes>) -> Previous<'a> {
        Previous {
            order: self.equilibrium.distribution.order.as_deref(),
            engine: self.report.method,
            tree: self.engines.factors.known_tree(),
            has_same_pattern: true,
            had_modes_by_factor: previous_modes.is_some_and(|modes| modes.report().method == Method::Elimination),
            pi: self.equilibrium.pi(),
            aggregation,
            spread: 0.0,
            trend: None,
        }
    }
}
