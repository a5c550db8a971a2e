//! The crispest memberships that are not negative.
//!
//! The memberships are the points times a mixing matrix whose rows sum to 1. The crispness Σₛ ⟨χₛ, χₛ⟩/⟨χₛ, 1⟩ is convex in
//! that matrix, so moving to the feasible matrix that is best for its tangent never lowers it. A few such steps end
//! at a local maximum.

use faer::Mat;

use super::basis::{self, Basis, dot};
use super::polytope::Polytope;
use crate::error::Result;
use crate::kernels::threads;
use crate::kernels::wide::Wide;
use crate::progress::Monitor;

const MOST_STEPS: usize = 30;

/// A step that gains less crispness than this is the last.
const LEAST_GAIN: f64 = 1e-9;

/// A step takes time as the sixth power of the number of sets. More sets than this keep the inner simplex.
const MOST_OPTIMISED_SETS: usize = 32;

/// With more sets than the chain has, the maximum can empty a set or repeat one, which leaves no coarse chain.
/// It is then approached by half steps, until the inverse of the mixing is this much larger than at the start.
const MOST_DEGENERACY: f64 = 1e4;

/// The mixing matrix for a basis on its inner simplex.
pub(super) fn maximise(simplex: &Basis, pi: &[Wide], monitor: &Monitor) -> Result<Mat<f64>> {
    let count = simplex.points.width;
    let mut polytope = Polytope::new(simplex);
    let mut mixing = polytope.make_feasible(Mat::identity(count, count));
    if count > MOST_OPTIMISED_SETS {
        return Ok(mixing);
    }
    let moments = Moments::new(simplex, pi);
    let largest_inverse = MOST_DEGENERACY * basis::inverse(&mixing).norm_l2();
    let is_regular = |mixing: &Mat<f64>| basis::inverse(mixing).norm_l2() <= largest_inverse;
    for _ in 0..MOST_STEPS {
        let best = polytope.maximise(&moments.gradient(&mixing), monitor)?;
        let whole = polytope.make_feasible(best);
        let half = (&whole + &mixing) * faer::Scale(0.5);
        let Some(next) = [whole, half].into_iter().find(is_regular) else { break };
        let gain = moments.crispness(&next) - moments.crispness(&mixing);
        if gain > 0.0 {
            mixing = next;
        }
        if gain < LEAST_GAIN || gain.is_nan() {
            break;
        }
    }
    Ok(mixing)
}

/// The means of the columns of a basis under π, and of their products. With these no step needs π again.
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

    /// For each set: its weight ⟨χ, 1⟩, and its crispness. `products` is `second`·`mixing`.
    fn sets(&self, mixing: &Mat<f64>, products: &Mat<f64>) -> Vec<(f64, f64)> {
        let set = |s: usize| {
            let weight = dot(&self.first, mixing.col_as_slice(s));
            (weight, dot(mixing.col_as_slice(s), products.col_as_slice(s)) / weight)
        };
        (0..mixing.ncols()).map(set).collect()
    }

    fn crispness(&self, mixing: &Mat<f64>) -> f64 {
        self.sets(mixing, &(&self.second * mixing)).iter().map(|(_, crispness)| crispness).sum()
    }

    fn gradient(&self, mixing: &Mat<f64>) -> Mat<f64> {
        let products = &self.second * mixing;
        let sets = self.sets(mixing, &products);
        Mat::from_fn(sets.len(), sets.len(), |k, s| (2.0 * products[(k, s)] - sets[s].1 * self.first[k]) / sets[s].0)
    }
}
