//! What one step of a parameter sweep hands to the next.

use std::sync::Arc;

use crate::elimination::Tree;
use crate::machine::{Buffer, threads};
use crate::multilevel::Aggregation;
use crate::numbers::{Positive, Wide};
use crate::progress::Method;
use crate::stationary::Start;

/// A step of the parameter sweep continues the previous one if the squared cosine between their changes of the
/// logarithms of the transition rates exceeds this.
const ALIGNED: f64 = 0.9;

/// π is extrapolated by at most this multiple of the previous step.
const FARTHEST: f64 = 3.0;

/// The largest extrapolated change of ln π, whose exponential still fits a double.
const LARGEST_LOG_CHANGE: f32 = 600.0;

/// How the logarithms of the transition rates and of π changed in an update.
pub(crate) struct Stride {
    pub(super) transitions: Buffer<f32>,
    pub(super) pi: Buffer<f32>,
}

/// What a setup reuses from the setup of an irreducible chain on the same states.
pub(super) struct Previous<'a> {
    pub(super) order: Option<&'a [u32]>,
    pub(super) engine: Method,
    pub(super) tree: Option<Arc<Tree>>,
    /// If not, only the order of the tree still holds.
    pub(super) has_same_pattern: bool,
    pub(super) had_modes_by_factor: bool,
    pub(super) pi: &'a [Wide],
    pub(super) aggregation: &'a Aggregation,
    /// The largest minus the least change in the logarithm of a transition rate.
    pub(super) spread: f64,
    /// The change of ln π in the previous step, and the multiple of that change which is expected now.
    pub(super) trend: Option<(&'a [f32], f64)>,
}

impl Previous<'_> {
    /// The expected π, and the aggregates that fit it.
    pub(super) fn start(&self) -> Start {
        let Some((change, times)) = self.trend else {
            return Start { pi: Some(threads::copied(self.pi)), aggregation: self.aggregation.aged(None, self.spread) };
        };
        let expected =
            threads::map(change, |change| (times as f32 * change).clamp(-LARGEST_LOG_CHANGE, LARGEST_LOG_CHANGE));
        let pi = threads::tabulate(self.pi.len(), |i| self.pi[i] * Wide::of(f64::from(expected[i]).exp()));
        Start { pi: Some(pi), aggregation: self.aggregation.aged(Some(&expected), self.spread) }
    }
}

impl Stride {
    /// The multiple of this step that best fits the new changes in the logarithms of the `transitions`, if those
    /// continue in the same direction.
    pub(super) fn multiple(&self, transitions: &[f32]) -> Option<f64> {
        let terms = |at: usize| {
            [
                transitions[at] * transitions[at],
                transitions[at] * self.transitions[at],
                self.transitions[at] * self.transitions[at],
            ]
            .map(f64::from)
        };
        let [new, both, old] =
            threads::reduce(transitions.len(), [0.0; 3], terms, |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2]]);
        Some(both / old).filter(|times| both * both > ALIGNED * new * old && times.abs() <= FARTHEST)
    }
}
