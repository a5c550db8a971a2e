//! What one iteration for π does, and when that changes.

use super::tuning::{SLOW, STALLED, STEEP};

/// Each gives way to the next if it does not suit the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Strategy {
    /// A thinned cycle, which suits diffusion.
    Thinned,
    /// The same and Newton steps, which suit drift.
    Newton,
    /// A cycle with damped sweeps and no thinning, and Newton steps.
    DampedNewton,
    /// That cycle alone.
    Damped,
}

impl Strategy {
    pub(super) fn is_thinned(self) -> bool {
        matches!(self, Self::Thinned | Self::Newton)
    }

    pub(super) fn has_newton_steps(self) -> bool {
        matches!(self, Self::Newton | Self::DampedNewton)
    }

    /// The strategy to go on with, when the change has not halved for so many `stalled` iterations and ln π has this `span`.
    pub(super) fn next(self, stalled: usize, span: impl FnOnce() -> f64) -> Self {
        match self {
            Self::Thinned if stalled >= SLOW || span() > STEEP => Self::Newton,
            Self::Newton if stalled >= STALLED => Self::DampedNewton,
            Self::DampedNewton if stalled >= STALLED => Self::Damped,
            _ => self,
        }
    }
}
