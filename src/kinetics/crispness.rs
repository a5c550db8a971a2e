//! The crispest memberships that are not negative.
//!
//! The memberships are the points times a mixing matrix whose rows sum to 1. The crispness Σₛ ⟨χₛ, χₛ⟩/⟨χₛ, 1⟩ is convex in
//! that matrix, so moving to the feasible matrix that is best for its tangent never lowers it. A few such steps end
//! at a local maximum.

use faer::Mat;

use super::basis::{self, Basis, Points, dot};
use super::polytope::Polytope;
use crate::error::Result;
use crate::kernels::threads;
use crate::kernels::wide::Wide;
use crate::progress::Monitor;

const MOST_STEPS: usize = 30;

/// A step must gain this much crispness.
const LEAST_GAIN: f64 = 1e-9;

/// A step takes time as the sixth power of the number of sets. More sets than this keep the inner simplex.
const MOST_OPTIMISED_SETS: usize = 32;

/// With more sets than the chain has, the maximum can empty a set or repeat one, which leaves no coarse chain.
/// It is then approached by half steps, until the inverse of the mixing is this much larger than at the start.
const MOST_DEGENERACY: f64 = 1e4;

/// The mean over the sets of ⟨χ, χ⟩/⟨χ, 1⟩.
pub(super) fn of(chi: &Points, pi: &[Wide]) -> f64 {
    (0..chi.width).map(|s| chi.moment(pi, s, 2) / chi.moment(pi, s, 1)).sum::<f64>() / chi.width as f64
}

/// The mixing matrix for a basis on its inner simplex.
pub(super) fn maximise(simplex: &Basis, pi: &[Wide], monitor: &Monitor) -> Result<Mat<f64>> {
    let count = simplex.points.width;
    let (mut polytope, inner) = (Polytope::new(simplex), Mat::identity(count, count));
    let widened = polytope.make_feasible(&inner);
    if count > MOST_OPTIMISED_SETS {
        return Ok(widened);
    }
    let moments = Moments::new(simplex, pi);
    let largest_inverse = MOST_DEGENERACY * basis::inverse(&widened).norm_l2();
    let is_regular = |mixing: &Mat<f64>| basis::inverse(mixing).norm_l2() <= largest_inverse;
    let judged = |mixing: Mat<f64>| (of(&simplex.points.memberships(&mixing), pi), mixing);

    // Widening gives each set a little of every state, which swamps a rare set and spoils the tangent. So a first
    // step from the inner simplex itself is tried too.
    let (mut crispness, mut mixing) = judged(widened);
    let mut rival = Some(polytope.maximise(&moments.gradient(&inner), monitor)?).filter(is_regular).map(judged);
    for _ in 0..MOST_STEPS {
        let whole = polytope.maximise(&moments.gradient(&mixing), monitor)?;
        let half = (&whole + &mixing) * faer::Scale(0.5);
        let step = [whole, half].into_iter().find(is_regular).map(judged);
        let improves = |(value, _): &(f64, Mat<f64>)| *value > crispness + LEAST_GAIN;
        let Some(next) = step.filter(improves).or_else(|| rival.take().filter(improves)) else { break };
        (crispness, mixing) = next;
    }
    Ok(rival.filter(|(value, _)| *value > crispness).map_or(mixing, |(_, mixing)| mixing))
}

/// The means of the columns of a basis under π, and of their products.
struct Moments {
    first: Vec<f64>,
    second: Mat<f64>,
}

impl Moments {
    fn new(simplex: &Basis, pi: &[Wide]) -> Self {
        let (points, count) = (&simplex.points, simplex.points.width);
        let add = |sums: &mut Mat<f64>, i: usize| {
            for (j, &z) in points.row(i).iter().enumerate() {
                let weighted = pi[i].times(z);
                sums.col_as_slice_mut(j).iter_mut().zip(points.row(i)).for_each(|(sum, z)| *sum += weighted * z);
            }
        };
        let block = |range: std::ops::Range<usize>, ()| {
            let mut sums = Mat::zeros(count, count);
            range.for_each(|i| add(&mut sums, i));
            sums
        };
        let second = threads::fold(pi.len(), threads::BLOCK, (), block, |a, b| a + b);
        Self { first: (0..count).map(|j| second.col_as_slice(j).iter().sum()).collect(), second }
    }

    /// The gradient of the crispness, up to a factor.
    fn gradient(&self, mixing: &Mat<f64>) -> Mat<f64> {
        let mut gradient = &self.second * mixing;
        for s in 0..mixing.ncols() {
            let (set, column) = (mixing.col_as_slice(s), gradient.col_as_slice_mut(s));
            let square = dot(set, column);
            // A weight is no less than the square unless some membership is negative, as on the inner simplex.
            let weight = dot(set, &self.first).max(square);
            column.iter_mut().zip(&self.first).for_each(|(g, mean)| *g = (2.0 * *g - square / weight * mean) / weight);
        }
        gradient
    }
}
