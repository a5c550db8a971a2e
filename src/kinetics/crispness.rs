//! The crispest memberships that are not negative.
//!
//! The memberships are the points times a mixing matrix whose rows sum to 1. The crispness Σₛ ⟨χₛ, χₛ⟩/⟨χₛ, 1⟩ is convex in
//! that matrix, so moving to the feasible matrix that is best for its tangent never lowers it. A few such steps end
//! at a local maximum.
//!
//! With more sets than the chain has, the maximum would empty a set, which leaves no coarse chain. So each set must keep a
//! floor of membership at the state where it has most.

use faer::Mat;

use super::basis::{self, Basis, Points};
use super::polytope::Polytope;
use crate::error::Result;
use crate::machine::threads;
use crate::numbers::{Wide, random};
use crate::progress::Monitor;

const MOST_STEPS: usize = 30;

/// A step must gain this much crispness.
const LEAST_GAIN: f64 = 1e-9;

/// A step takes time as the sixth power of the number of sets. More sets than this keep the inner simplex.
const MOST_OPTIMISED_SETS: usize = 32;

/// A set has collapsed if no state belongs to it by this much.
pub(super) const COLLAPSED: f64 = 0.2;

/// The floor, just above that.
const FLOOR: f64 = 0.201;

/// A mixing whose inverse is this much larger than at the start nearly repeats a set. Half steps keep away from it.
const MOST_DEGENERACY: f64 = 1e3;

/// The most starts in random directions, and the most states times the fifth power of the sets that they may take together.
/// More find crisper maxima where there is no gap.
const RESTARTS: (usize, f64) = (48, 6e9);

/// Above this crispness the sets are clear, and other starts find the same.
const CLEAR: f64 = 0.9;

/// The mean over the sets of ⟨χ, χ⟩/⟨χ, 1⟩.
pub(super) fn of(chi: &Points, pi: &[Wide]) -> f64 {
    (0..chi.width).map(|s| chi.moment(pi, s, 2) / chi.moment(pi, s, 1)).sum::<f64>() / chi.width as f64
}

/// The crispest mixing that was found for a basis on its inner simplex, and whether none of its sets has collapsed.
pub(super) fn maximise(simplex: &Basis, pi: &[Wide], monitor: &Monitor) -> Result<(Mat<f64>, bool)> {
    let count = simplex.points.width;
    let (polytope, inner) = (Polytope::new(simplex), Mat::identity(count, count));
    let widened = polytope.make_feasible(&inner);
    let largest_inverse = MOST_DEGENERACY * basis::inverse(&widened).norm_l2();
    let mut ascent = Ascent { polytope, simplex, pi, largest_inverse, monitor };
    let mut best = ascent.judge(widened);
    if count > MOST_OPTIMISED_SETS {
        return Ok((best.mixing, best.is_sound));
    }
    best = ascent.climb(best)?;
    // Widening gives each set a little of every state, which swamps a rare set and spoils the tangent. So a first step from
    // the inner simplex itself, with its negative memberships cut off, is tried too; and then steps near that.
    let inner = ascent.judge(inner);
    let restarts = RESTARTS.0.min((RESTARTS.1 / (pi.len().max(1000) as f64 * (count as f64).powi(5))) as usize);
    for start in 0..=if count > 2 { restarts as u64 } else { 0 } {
        let (gain, anchors) = match start % 4 {
            0 => ascent.perturbed(&inner, start),
            2 => ascent.perturbed(&best, start),
            _ => ascent.moved(&best, start),
        };
        let first = ascent.polytope.maximise(&gain, (&anchors, FLOOR), monitor)?;
        let rival = ascent.climb(ascent.judge(first))?;
        if rival.beats(&best) {
            best = rival;
        }
        if best.is_sound && best.crispness > CLEAR {
            break;
        }
    }
    Ok((best.mixing, best.is_sound))
}

struct Ascent<'a> {
    polytope: Polytope<'a>,
    simplex: &'a Basis,
    pi: &'a [Wide],
    /// The norm of its inverse at which a mixing stops being regular.
    largest_inverse: f64,
    monitor: &'a Monitor<'a>,
}

/// A mixing, and what it gives.
struct Trial {
    mixing: Mat<f64>,
    chi: Points,
    crispness: f64,
    /// For each set, the state with most membership in it.
    anchors: Vec<u32>,
    /// Whether it is regular, and no set has collapsed.
    is_sound: bool,
}

impl Trial {
    fn beats(&self, other: &Self) -> bool {
        self.is_sound && (!other.is_sound || self.crispness > other.crispness + LEAST_GAIN)
    }
}

impl Ascent<'_> {
    fn judge(&self, mixing: Mat<f64>) -> Trial {
        let chi = self.simplex.points.memberships(&mixing);
        let (peaks, anchors): (Vec<f64>, _) = chi.peaks(&self.simplex.bounding).into_iter().unzip();
        let is_sound =
            peaks.iter().all(|&peak| peak >= COLLAPSED) && basis::inverse(&mixing).norm_l2() <= self.largest_inverse;
        Trial { crispness: of(&chi, self.pi), mixing, chi, anchors, is_sound }
    }

    /// The gradient at a trial, with noise unless the `seed` is 0; and its anchors.
    fn perturbed(&self, from: &Trial, seed: u64) -> (Mat<f64>, Vec<u32>) {
        let (mut gain, count) = (gradient(&self.simplex.points, &from.chi, self.pi), from.anchors.len());
        for (set, column) in gain.col_iter_mut().enumerate().filter(|_| seed > 0) {
            let size = column.norm_max() * 2.0 * random::uniform(seed, count * count);
            column
                .iter_mut()
                .zip(set * count..)
                .for_each(|(gain, at)| *gain += size * (random::uniform(seed, at) - 0.5));
        }
        (gain, from.anchors.clone())
    }

    /// A gain for the memberships at the anchors alone, and those anchors, of which about two have moved to random states.
    fn moved(&self, from: &Trial, seed: u64) -> (Mat<f64>, Vec<u32>) {
        let (Basis { points, bounding, .. }, mut anchors) = (self.simplex, from.anchors.clone());
        let pick = |at: usize, count: usize| ((random::uniform(seed, at) * count as f64) as usize).min(count - 1);
        for turn in 0..3 {
            let state = bounding[pick(2 * turn, bounding.len())];
            if !anchors.contains(&state) {
                anchors[pick(2 * turn + 1, points.width)] = state;
            }
        }
        (Mat::from_fn(points.width, points.width, |at, set| points.row(anchors[set] as usize)[at]), anchors)
    }

    /// From a feasible mixing to a local maximum.
    fn climb(&mut self, mut now: Trial) -> Result<Trial> {
        for _ in 0..MOST_STEPS {
            let gain = gradient(&self.simplex.points, &now.chi, self.pi);
            let mut next =
                self.polytope.maximise(&gain, (&now.anchors, FLOOR), self.monitor).map(|whole| self.judge(whole))?;
            if !next.is_sound {
                next = self.judge((&next.mixing + &now.mixing) * faer::Scale(0.5));
            }
            if !next.beats(&now) {
                break;
            }
            now = next;
        }
        Ok(now)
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
