//! Parameter sweeps: new values on the same pattern, started from the previous answers.

use std::sync::Arc;

use super::{Hierarchy, setup};
use crate::chain::Chain;
use crate::elimination::Tree;
use crate::error::{Result, fail};
use crate::kernels::memory::Buffer;
use crate::kernels::singles::{Span, log_ratios};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::modes::Modes;
use crate::multilevel::Aggregation;
use crate::options::{Method, Options};
use crate::progress::Monitor;
use crate::stationary::Start;

/// A step goes on in the direction of the one before if that explains this share of its square.
const ALIGNED: f64 = 0.9;

/// π is extrapolated over at most this many times the step before.
const FARTHEST: f64 = 3.0;

/// Beyond this spread of the changes of the logarithms of the flux, coarse levels give a better start than the previous modes.
const SIMILAR: f64 = 0.7;

/// How the logarithms of the jumps and of π changed in an update.
pub(super) struct Stride {
    jumps: Buffer<f32>,
    pi: Buffer<f32>,
}

/// What a setup takes over from that of an irreducible chain with the same pattern.
pub(super) struct Previous<'a> {
    pub(super) order: Option<&'a [u32]>,
    pub(super) engine: Method,
    pub(super) tree: Option<Arc<Tree>>,
    pi: &'a [Wide],
    aggregation: &'a Aggregation,
    /// The spread of the changes of the logarithms of the jumps.
    spread: f64,
    /// The change of ln π in the step before, and how many times that is expected now.
    trend: Option<(&'a [f32], f64)>,
}

impl Previous<'_> {
    /// The expected π, and the aggregates that fit it.
    pub(super) fn start(&self) -> Start {
        let Some((change, times)) = self.trend else {
            return Start { pi: Some(threads::copied(self.pi)), aggregation: self.aggregation.aged(None, self.spread) };
        };
        let expected = threads::map(change, |change| (times as f32 * change).clamp(-600.0, 600.0));
        let pi = threads::tabulate(self.pi.len(), |i| self.pi[i] * Wide::of(f64::from(expected[i]).exp()));
        Start { pi: Some(pi), aggregation: self.aggregation.aged(Some(&expected), self.spread) }
    }
}

impl Stride {
    /// The multiple of this step that a change of the `jumps` comes to, if it goes on in the same direction.
    fn multiple(&self, jumps: &[f32]) -> Option<f64> {
        let terms = |at: usize| {
            [jumps[at] * jumps[at], jumps[at] * self.jumps[at], self.jumps[at] * self.jumps[at]].map(f64::from)
        };
        let [new, both, old] =
            threads::reduce(jumps.len(), [0.0; 3], terms, |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2]]);
        Some(both / old).filter(|times| both * both > ALIGNED * new * old && times.abs() <= FARTHEST)
    }
}

impl Hierarchy {
    /// Like [`new`](Self::new) for a `chain` that has the jumps of this hierarchy's chain, with other values.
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
        hierarchy.report.check()?;
        Ok(hierarchy)
    }

    /// Like [`update`](Self::update), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn update_best_effort(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        require_same_pattern(self.chain(), chain)?;
        if let Some(modes) = previous_modes.filter(|modes| modes.states() != self.states()) {
            fail!(
                InvalidArgument,
                "the previous modes are of a chain with {} states, not {}",
                modes.states(),
                self.states()
            );
        }
        let old = &self.problem;
        // The paper's methods keep no aggregates, and the closed class among transient states has to be cut out again.
        if options.method.is_adaptive() || old.pi().len() < self.states() {
            let mut next = Self::best_effort(
                chain,
                &Options { start_stationary: Some(Arc::new(self.stationary()?)), ..options.clone() },
            )?;
            next.problem.options = options.clone();
            return Ok(next);
        }
        threads::run(options, chain.outgoing.work(), |monitor| self.step(chain, previous_modes, options, monitor))
    }

    /// The update of an irreducible chain.
    fn step(
        &self,
        chain: &Chain,
        previous_modes: Option<&Modes>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (old, jumps) = (&self.problem, log_ratios(&chain.outgoing.values, &self.chain().outgoing.values));
        let (changes, same_levels) = (Span::of(&jumps), options.coarsest_states == old.options.coarsest_states);
        let built = old.levels.each_ref().map(|row| row.each_ref().map(|levels| levels.peek().filter(|_| same_levels)));
        let aggregation = match built.iter().flatten().flatten().next() {
            Some(levels) => &levels.aggregation,
            None if same_levels => &old.aggregation,
            None => &Aggregation::default(),
        };
        let previous = Previous {
            order: old.distribution.order.as_deref(),
            engine: self.report.method,
            tree: old.known_tree(),
            pi: old.pi(),
            aggregation,
            spread: changes.width(),
            trend: self.stride.as_ref().and_then(|stride| Some((&stride.pi[..], stride.multiple(&jumps)?))),
        };
        let (mut problem, report) = setup::run(chain, Some(previous), options, monitor)?;
        let pi = log_ratios(problem.pi(), old.pi());
        if report.method != Method::Multilevel {
            problem.aggregation = aggregation.aged(Some(&pi), changes.width());
        }
        let shift = Span::of(&pi).width();
        let similar = previous_modes.filter(|_| changes.width() + shift <= SIMILAR);
        problem.checkpoints = similar.map_or(Vec::new(), |modes| modes.checkpoints(&problem.distribution));
        // A common factor on all jumps changes no mode, but it does change the levels.
        let moved = changes.and(Span([0.0; 2])).width() + shift;
        if problem.reversible == old.reversible {
            problem.legacies = built.each_ref().map(|row| row.each_ref().map(|levels| levels.as_ref()?.legacy(moved)));
        }
        let stride = (!problem.reversible).then_some(Stride { jumps, pi });
        Ok(Self { problem, report, stride })
    }
}

fn require_same_pattern(old: &Chain, new: &Chain) -> Result<()> {
    const MEND: &str = "an update needs the same pattern of jumps, so make a new setup for this chain";
    if old.states() != new.states() {
        fail!(
            InvalidArgument,
            "the chain has {} states, but the previous one had {}; {MEND}",
            new.states(),
            old.states()
        );
    }
    let (before, after) = (&old.outgoing, &new.outgoing);
    if before.offsets[..] == after.offsets[..] && before.indices[..] == after.indices[..] {
        return Ok(());
    }
    for i in 0..new.states() {
        let gained = after.row(i).find(|&(j, _)| before.get(i, j).is_none()).map(|(j, _)| (j, "is new"));
        let lost = before.row(i).find(|&(j, _)| after.get(i, j).is_none()).map(|(j, _)| (j, "is missing or zero"));
        if let Some((j, change)) = gained.or(lost) {
            fail!(InvalidArgument, "the jump from state {} to state {} {change}; {MEND}", i + new.base, j + new.base);
        }
    }
    Ok(())
}
