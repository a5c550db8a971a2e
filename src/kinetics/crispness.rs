//! The crispest memberships that are not negative.
//!
//! The memberships are the points times a mixing matrix whose rows sum to 1. The crispness Σₛ ⟨χₛ, χₛ⟩/⟨χₛ, 1⟩ is convex in
//! that matrix, so moving to the feasible matrix that is best for its tangent never lowers it. A few such steps end
//! at a local maximum.

use faer::Mat;

use super::basis::{self, Basis, Points};
use super::polytope::Polytope;
use crate::error::Result;
use crate::machine::threads;
use crate::numbers::Wide;
use crate::progress::Monitor;

const MOST_STEPS: usize = 30;

/// A step must gain this much crispness.
const LEAST_GAIN: f64 = 1e-9;

/// A step takes time as the sixth power of the number of sets. More sets than this keep the inner simplex.
const MOST_OPTIMISED_SETS: usize = 32;

/// With more sets than the chain has, the maximum can empty a set or repeat one, which leaves no coarse chain.
/// It is then approached by half steps, until the inverse of the mixing is this much larger than at the start.
const MOST_DEGENERACY: f64 = 1e4;

/// A set that a step has emptied gets back this share of its widened membership. The other sets lose as much crispness.
const REFILL: f64 = 0.05;

/// The mean over the sets of ⟨χ, χ⟩/⟨χ, 1⟩.
pub(super) fn of(chi: &Points, pi: &[Wide]) -> f64 {
    (0..chi.width).map(|s| chi.moment(pi, s, 2) / chi.moment(pi, s, 1)).sum::<f64>() / chi.width as f64
}

/// The mixing matrix for a basis on its inner simplex.
pub(super) fn maximise(simplex: &Basis, pi: &[Wide], monitor: &Monitor) -> Result<Mat<f64>> {
    let count = simplex.points.width;
    let (polytope, inner) = (Polytope::new(simplex), Mat::identity(count, count));
    let widened = polytope.make_feasible(&inner);
    if count > MOST_OPTIMISED_SETS {
        return Ok(widened);
    }
    let largest_inverse = MOST_DEGENERACY * basis::inverse(&widened).norm_l2();
    let mut ascent = Ascent { polytope, points: &simplex.points, pi, largest_inverse, monitor };
    let best = ascent.climb(widened.clone())?;

    // Widening gives each set a little of every state, which swamps a rare set and spoils the tangent. So a first
    // step from the inner simplex itself, with its negative memberships cut off, is tried too.
    let first =
        ascent.polytope.maximise(&gradient(&simplex.points, &simplex.points.memberships(&inner), pi), monitor)?;
    let rival = ascent.refilled(first, &widened).filter(|rival| ascent.crispness(rival) > ascent.crispness(&best));
    rival.map_or(Ok(best), |rival| ascent.climb(rival))
}

struct Ascent<'a> {
    polytope: Polytope<'a>,
    points: &'a Points,
    pi: &'a [Wide],
    /// The norm of its inverse at which a mixing stops being regular.
    largest_inverse: f64,
    monitor: &'a Monitor<'a>,
}

impl Ascent<'_> {
    fn crispness(&self, mixing: &Mat<f64>) -> f64 {
        of(&self.points.memberships(mixing), self.pi)
    }

    fn is_regular(&self, mixing: &Mat<f64>) -> bool {
        basis::inverse(mixing).norm_l2() <= self.largest_inverse
    }

    /// From a feasible and regular `mixing` to a local maximum.
    fn climb(&mut self, mut mixing: Mat<f64>) -> Result<Mat<f64>> {
        let mut chi = self.points.memberships(&mixing);
        let mut crispness = of(&chi, self.pi);
        for _ in 0..MOST_STEPS {
            let whole = self.polytope.maximise(&gradient(self.points, &chi, self.pi), self.monitor)?;
            let half = (&whole + &mixing) * faer::Scale(0.5);
            let Some(step) = [whole, half].into_iter().find(|step| self.is_regular(step)) else { break };
            chi = self.points.memberships(&step);
            let Some(gained) = Some(of(&chi, self.pi)).filter(|&value| value > crispness + LEAST_GAIN) else { break };
            (crispness, mixing) = (gained, step);
        }
        Ok(mixing)
    }

    /// A regular mixing near a feasible one. As few of its sets as need be take some of their `widened` membership, and the
    /// heaviest set takes the rest of that, so that the others are not swamped.
    fn refilled(&self, mixing: Mat<f64>, widened: &Mat<f64>) -> Option<Mat<f64>> {
        if self.is_regular(&mixing) {
            return Some(mixing);
        }
        let (count, chi) = (mixing.ncols(), self.points.memberships(&mixing));
        let weights: Vec<f64> = (0..count).map(|s| chi.moment(self.pi, s, 1)).collect();
        let heaviest = (0..count).max_by(|&s, &t| weights[s].total_cmp(&weights[t]))?;
        let mut emptiest: Vec<usize> = (0..count).filter(|&s| s != heaviest).collect();
        emptiest.sort_by(|&s, &t| mixing[(s, s)].total_cmp(&mixing[(t, t)]));
        let refill = |sets: &[usize]| {
            let receiver = |s: usize| if sets.contains(&s) { s } else { heaviest };
            let merging = Mat::from_fn(count, count, |s, t| f64::from(receiver(s) == t));
            &mixing * (1.0 - REFILL) + widened * merging * REFILL
        };
        (1..count).map(|needy| refill(&emptiest[..needy])).find(|mixing| self.is_regular(mixing))
    }
}

/// The gradient of the crispness at the memberships `chi`, up to a factor, as a gain for each entry of the mixing of `points`.
fn gradient(points: &Points, chi: &Points, pi: &[Wide]) -> Mat<f64> {
    let count = points.width;
    let weights: Vec<f64> = (0..count).map(|s| chi.moment(pi, s, 1)).collect();
    let shares: Vec<f64> = (0..count).map(|s| chi.moment(pi, s, 2) / weights[s]).collect();
    let block = |range: std::ops::Range<usize>, ()| {
        let mut sums = Mat::zeros(count, count);
        for i in range {
            for (s, membership) in chi.row(i).iter().enumerate() {
                let slope = pi[i].times((2.0 * membership - shares[s]) / weights[s]);
                sums.col_as_slice_mut(s).iter_mut().zip(points.row(i)).for_each(|(sum, z)| *sum += slope * z);
            }
        }
        sums
    };
    threads::fold(pi.len(), threads::BLOCK, (), block, |a, b| a + b)
}
