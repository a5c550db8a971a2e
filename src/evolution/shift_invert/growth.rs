//! How far a basis grows, and how accurate each of its solves must be.

use super::super::trajectory::Accuracy;
use super::super::tuning::{
    BRISK, BRISK_ITERATIVE, LOOSEST_SOLVE, MOST_BRISK_VECTORS, MOST_VECTORS, PACE_STEPS, SUITED_FREQUENCY,
};
use super::basis::{Approximation, Basis, Goal};
use crate::error::Result;
use crate::machine::worst;

/// A basis that has been exhausted so many times grows no further. Its last terms have vanished by then.
const EXHAUSTED_STEPS: usize = 4;

/// A bound on fast oscillations that is this many times the least so far comes from a stray Ritz value, and will pass.
const SPIKE: f64 = 5.0;

pub(super) struct Growth<'a> {
    goals: &'a [Goal],
    accuracy: Accuracy,
    /// The share of each solve in the error of the answer.
    aim: f64,
    /// How much an error in the next solve is expected to change the answer, and the most that any can.
    sensitivity: f64,
    most_sensitivity: f64,
    /// The least bound on fast oscillations so far, after each step.
    far_errors: Vec<f64>,
    /// The pace at which the basis rules them out more cheaply than a probe.
    brisk: f64,
}

impl<'a> Growth<'a> {
    /// No solve matters more than the `amplification` of the start.
    pub(super) fn new(
        basis: &Basis,
        goals: &'a [Goal],
        accuracy: Accuracy,
        [aim, amplification]: [f64; 2],
        is_iterative: bool,
    ) -> Self {
        let sensitivity = amplification * basis.process.norm;
        let brisk = if is_iterative { BRISK_ITERATIVE } else { BRISK };
        Self { goals, accuracy, aim, sensitivity, most_sensitivity: sensitivity, far_errors: Vec::new(), brisk }
    }

    /// Extends the `basis` until it reaches the goals. It may leave fast oscillations to the probes, unless it `insists`.
    pub(super) fn run(&mut self, basis: &mut Basis, insists: bool) -> Result<Option<Vec<Approximation>>> {
        let accuracy = self.accuracy;
        let loosest = LOOSEST_SOLVE / (basis.process.arnoldi.operator.total_length() as f64).sqrt();
        let mut exhausted_steps = 0;
        while basis.process.size() < MOST_VECTORS && exhausted_steps < EXHAUSTED_STEPS {
            if !basis.extend((self.aim / self.sensitivity).min(loosest))? {
                break;
            }
            let found: Option<Vec<_>> = self.goals.iter().map(|&goal| basis.approximate(goal)).collect();
            self.sensitivity = basis.note_sensitivity(found.as_deref(), self.most_sensitivity);
            let Some(found) = found else { continue };
            let near = found.iter().map(|approximation| basis.near_error(approximation)).fold(0.0, worst);
            if self.goes_on_for_oscillations(basis, &found, insists) || near > accuracy.relative {
                continue;
            }
            if found.iter().all(|approximation| basis.answer(approximation, accuracy).is_some()) {
                return Ok(Some(found));
            }
            exhausted_steps += usize::from(found.iter().all(|approximation| basis.is_exhausted(approximation)));
        }
        Ok(None)
    }

    /// Whether more vectors should rule out the fast oscillations that are still open, rather than a probe.
    fn goes_on_for_oscillations(&mut self, basis: &Basis, found: &[Approximation], insists: bool) -> bool {
        let allowed = self.accuracy.relative;
        let size = basis.process.size();
        let shift = basis.process.arnoldi.operator.shift;
        let mut far = 0.0;
        // A probe gains little on frequencies that the shift of the basis itself suits.
        let mut is_suited = false;
        for &point in found.iter().flat_map(|approximation| &approximation.far) {
            let error = basis.far_error(point);
            far = worst(far, error);
            is_suited |= error > allowed && point.0.norm() * shift <= SUITED_FREQUENCY;
        }
        let least = self.far_errors.last().map_or(far, |&earlier| far.min(earlier));
        // The bound falls unevenly, so its pace is taken over several steps.
        let earlier = self.far_errors.iter().rev().nth(PACE_STEPS - 1).unwrap_or(&f64::INFINITY);
        let pace = (earlier / least).powf(1.0 / PACE_STEPS as f64);
        self.far_errors.push(least);
        let would_finish = least <= allowed * pace.powi((MOST_VECTORS - size) as i32);
        let is_promising = size < MOST_BRISK_VECTORS && (pace >= self.brisk || far > SPIKE * least);
        far > allowed && size < MOST_VECTORS && (insists || is_suited || would_finish || is_promising)
    }
}
