//! What one iteration for π does, and when that changes.

use super::tuning::{FALTERING, SLOW, STALLED, STEEP};

/// Each strategy is replaced by the next if it does not suit the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Strategy {
    /// A thinned cycle, which suits diffusion.
    Thinned,
    /// A thinned cycle followed by Newton steps, which suit drift.
    Newton,
    /// A cycle with damped Gauss–Seidel sweeps and no thinning, followed by Newton steps.
    DampedNewton,
    /// The damped cycle without Newton steps.
    Damped,
}

impl Strategy {
    pub(super) fn is_thinned(self) -> bool {
        matches!(self, Self::Thinned | Self::Newton)
    }

    pub(super) fn has_newton_steps(self) -> bool {
        matches!(self, Self::Newton | Self::DampedNewton)
    }

    /// The strategy to continue with. `stalled` counts the iterations since the change last halved, and `span` is the range
    /// of ln π.
    pub(super) fn next(self, stalled: usize, span: f64) -> Self {
        match self {
            Self::Thinned if stalled >= SLOW || span > STEEP && stalled >= FALTERING || span > 2.0 * STEEP => {
                Self::Newton
            }
            Self::Newton if stalled >= STALLED => Self::DampedNewton,
            Self::DampedNewton if stalled >= STALLED => Self::Damped,
            _ => self,
        }
    }
}
