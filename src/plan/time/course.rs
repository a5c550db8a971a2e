//! How one trajectory has gone so far.

use super::tuning::{EVEN_GROWTH, FIRST_REVIEW, HOPELESS_EXCESS};
use crate::evolution::{Dynamics, Trajectory};

/// What the plan for one trajectory has learnt.
pub(super) struct Course {
    pub(super) spent: f64,
    /// The longest span that the next Krylov step should try.
    pub(super) reach: f64,
    /// The Krylov steps so far, and those that have failed in a row.
    pub(super) krylov_steps: usize,
    pub(super) failures: usize,
    /// Whether the rounding errors of Chebyshev's polynomials have been too large.
    pub(super) has_chebyshev_failed: bool,
    /// The share of the states that the next step of uniformisation would touch.
    pub(super) occupied: f64,
    /// The work that had been spent at the latest review of the pace, and the time that had been reached.
    reviewed: [f64; 2],
}

impl Course {
    /// At the start of a `trajectory`.
    pub(super) fn new(trajectory: &Trajectory, dynamics: &Dynamics) -> Self {
        let share =
            || trajectory.vector.iter().filter(|&&entry| entry > 0.0).count() as f64 / trajectory.vector.len() as f64;
        let occupied = if dynamics.ranks().is_alone() { share() } else { 1.0 };
        Self {
            spent: 0.0,
            reach: f64::INFINITY,
            krylov_steps: 0,
            failures: 0,
            has_chebyshev_failed: false,
            occupied,
            reviewed: [0.0; 2],
        }
    }

    /// Whether the work has passed its `limit`, or the next time is out of reach at the present pace.
    pub(super) fn is_hopeless(&mut self, trajectory: &Trajectory, limit: f64) -> bool {
        let [spent, time] = self.reviewed;
        if self.spent < (2.0 * spent).max(FIRST_REVIEW * limit) {
            return self.spent > limit;
        }
        let now = trajectory.now;
        self.reviewed = [self.spent, now];
        let needed = (self.spent - spent) * ((trajectory.pending()[0] - now) / (now - time));
        self.spent > limit || now < EVEN_GROWTH * time && needed > HOPELESS_EXCESS * limit
    }
}
