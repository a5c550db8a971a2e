//! What one iteration for π does, and when that changes.

/// Cycles alone give way after this many without halving their change. Newton steps cost as much as a few hundred cycles
/// in all, so sooner would waste work.
const SLOW: usize = 5;

/// They give way at once if ln π spans more than this. Doubles hold little more, and such tails are too long for them.
const STEEP: f64 = 300.0;

/// A scheme with Newton steps gives way after this many iterations without halving its change.
const STALLED: usize = 10;

/// Each gives way to the next if it does not suit the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    /// A thinned cycle, which suits diffusion.
    Thinned,
    /// The same and Newton steps, which suit drift.
    Newton,
    /// A cycle with damped sweeps and no thinning, and Newton steps.
    DampedNewton,
    /// That cycle alone.
    Damped,
}

impl Scheme {
    pub(super) fn is_thinned(self) -> bool {
        matches!(self, Self::Thinned | Self::Newton)
    }

    pub(super) fn has_newton_steps(self) -> bool {
        matches!(self, Self::Newton | Self::DampedNewton)
    }

    /// The scheme to go on with, when the change has not halved for so many `stalled` iterations and ln π has this `span`.
    pub(super) fn next(self, stalled: usize, span: impl FnOnce() -> f64) -> Self {
        match self {
            Self::Thinned if stalled >= SLOW || span() > STEEP => Self::Newton,
            Self::Newton if stalled >= STALLED => Self::DampedNewton,
            Self::DampedNewton if stalled >= STALLED => Self::Damped,
            _ => self,
        }
    }
}
