//! Restarted GCR on the residual of the differences.

use super::preconditioner::Preconditioner;
use super::refinement::Refinement;
use crate::error::Result;
use crate::krylov::Gcr;
use crate::machine::threads;
use crate::progress::{Monitor, SOLVED, Stage, TOO_SLOW, UNCONVERGED};

/// The steps between two restarts. More need fewer steps in all, and take two vectors each.
const RESTART: usize = 12;

/// The work of a step apart from its preconditioner, in passes over the transitions.
const STEP_PASSES: f64 = 3.0;

/// The pace is taken over at most so many restarts, and the iteration has stalled if they did not halve the error.
const WINDOW: usize = 3;

/// How an iteration went.
pub(crate) struct Iterated {
    pub(crate) steps: usize,
    pub(crate) passes: f64,
    pub(crate) outcome: &'static str,
}

impl Refinement<'_> {
    /// Iterates until the error is within the `tolerance` or has stalled, for at most so many steps. It also ends if the rest is
    /// expected to take more than so many passes over the transitions.
    pub(crate) fn iterate(
        &mut self,
        preconditioner: &mut Preconditioner,
        tolerance: f64,
        (most_steps, most_passes): (usize, f64),
        monitor: &Monitor,
    ) -> Result<Iterated> {
        let step_passes = preconditioner.passes() + STEP_PASSES;
        let mut errors = vec![self.error()];
        let mut steps = 0;
        let outcome = loop {
            let (error, window) = (errors[errors.len() - 1], WINDOW.min(errors.len() - 1));
            let gain = (errors[errors.len() - 1 - window] / error).ln();
            let steps_left = (error / tolerance).ln() / gain.max(0.0) * (window * RESTART) as f64;
            if error <= tolerance {
                break SOLVED;
            } else if steps >= most_steps || error.is_infinite() || window == WINDOW && gain < 2f64.ln() {
                break UNCONVERGED;
            } else if window > 0 && steps_left * step_passes > most_passes {
                break TOO_SLOW;
            }
            let allowed = steps..most_steps.min(steps + RESTART);
            steps = self.restart(preconditioner, tolerance, allowed, monitor)?;
            errors.push(self.error());
        };
        Ok(Iterated { steps, passes: steps as f64 * step_passes, outcome })
    }

    /// Takes at least one of the `allowed` steps, and corrects the differences. Returns the number of steps so far.
    fn restart(
        &mut self,
        preconditioner: &mut Preconditioner,
        tolerance: f64,
        allowed: std::ops::Range<usize>,
        monitor: &Monitor,
    ) -> Result<usize> {
        let (transitions, n) = (self.equation.transitions, self.residual.len());
        // The bound sums absolute values. A sum of squares comes close to that if each is divided by its usual size.
        let mean_size = self.equation.sum(|i| self.weights[i] * self.sizes[i]) / self.equation.sum(|i| self.weights[i]);
        let weights = threads::tabulate(n, |i| self.weights[i] / (self.sizes[i] + mean_size));
        let mut gcr = Gcr::new(transitions.ranks(), threads::copied(&self.residual), &weights);
        let mut steps = allowed.start;
        while steps < allowed.end {
            steps += 1;
            let z = preconditioner.apply(&gcr.residual);
            let mut image = {
                let z = &*transitions.halo.extended(&z);
                transitions.map_rows(|i| transitions.row(i).map(|(j, q)| q * (z[i] - z[j])).sum())
            };
            image.truncate(n);
            self.make_consistent(&mut image);
            if !gcr.extend(z, image) {
                break;
            }
            let error = self.error_with(&gcr.residual);
            monitor.report(Stage::Stationary, steps, error)?;
            if error <= tolerance {
                break;
            }
        }
        self.correct(&gcr.solution());
        Ok(steps)
    }
}
