//! Short random walks, which find where a chain spends its time and whether it drifts. Their seeds are fixed, so the
//! results are reproducible.

use crate::machine::{Buffer, memory};
use crate::numbers::random;
use crate::sparse::Csr;
use crate::sparse::halo::NO_ID;

/// A short walk takes this many steps on any chain, plus [`STEPS_PER_SIDE`] times the square root of the number of
/// states. More steps come closer to the likely states, and take longer.
const LEAST_STEPS: usize = 200;

/// Drift crosses a square grid in a few times as many steps as its side has states.
const STEPS_PER_SIDE: usize = 8;

/// A walk on a distributed chain ends once it has changed its rank so many times, since each change takes a reduction.
const MOST_BORDERS: usize = 1000;

/// The states visited in the second half of a walk from the first state. On several ranks, each gets those that it owns. The result is
/// never empty on all of them.
pub(crate) fn visited(transitions: &Csr<f64>) -> Buffer<u32> {
    let (ranks, halo, owned) = (transitions.ranks(), &transitions.halo, transitions.owned());
    let steps = LEAST_STEPS + STEPS_PER_SIDE * transitions.total().isqrt();
    // The visits on this rank, each with its step.
    let mut path = Buffer::<[u32; 2]>::default();
    let (mut done, mut here) = (0, ranks.first(&[halo.id(0)][..owned.min(1)])[0]);
    for _ in 0..MOST_BORDERS {
        let leg = |start: usize| {
            let mut states = walk_after(transitions, (start, done), transitions.work()).take(steps + 1 - done);
            let mut step = done;
            let beyond = states.find(|&state| {
                let is_owned = (state as usize) < owned;
                if is_owned {
                    path.push([state, step as u32]);
                    step += 1;
                }
                !is_owned
            });
            [step as u64, beyond.map_or(NO_ID, |ghost| halo.id(ghost as usize))]
        };
        let [step, next] = ranks.first(halo.own(here).map(leg).as_slice())[0];
        (done, here) = (step as usize, next);
        if here == NO_ID {
            break;
        }
    }
    let late = path.partition_point(|&[_, step]| (step as usize) < done / 2);
    Buffer::collect(path[late..].iter().map(|&[state, _]| state))
}

/// The state in which a longer walk spends the most time during its second half. The walk reads about half the
/// transitions.
pub(crate) fn likeliest(transitions: &Csr<f64>) -> u32 {
    let steps = transitions.rows() / 2;
    let mut visits = memory::zeros::<u32>(transitions.rows());
    walk(transitions, 0, transitions.work()).take(steps).skip(steps / 2).for_each(|i| visits[i as usize] += 1);
    let times = (0..).zip(&visits).filter(|&(_, &visits)| visits > 0);
    let times = times.map(|(i, &visits)| (i, f64::from(visits) / transitions.row_sum(i as usize)));
    times.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(state, _)| state)
}

/// How far walks from random states get, measured by their distance from the root of a breadth-first search.
pub(crate) struct Displacement {
    /// The mean absolute change of the distance, in units of a walk's typical step. That unit is needed because a
    /// transition on a one-way loop lowers the distance by several layers, which makes diffusion spread further.
    pub(crate) mean: f64,
    /// The number of steps after which a walk would have forgotten its initial distance, if it went on spreading at
    /// this pace.
    pub(crate) relaxation: f64,
}

/// Measures walks of this many `steps`. `distances` gives the distance of each state from the root.
pub(crate) fn displacement(transitions: &Csr<f64>, distances: &[u32], steps: usize) -> Displacement {
    /// More walks give a steadier estimate, and take longer.
    const WALKS: usize = 24;
    /// A longer fall in the distance is a reset, which says nothing about the typical step, so it is capped at this
    /// length.
    const LONGEST_STEP: u32 = 4;
    /// The number of pairs of independent states that are sampled.
    const PAIRS: usize = 8 * WALKS;
    let (mut mean, mut square) = (0.0, 0.0);
    for start in (0..WALKS).map(|at| (random::uniform(5, at) * transitions.rows() as f64) as usize) {
        let (mut latest, mut squares) = (distances[start], 0);
        for distance in walk(transitions, start, transitions.work() / WALKS).take(steps).map(|i| distances[i as usize])
        {
            (latest, squares) = (distance, squares + latest.abs_diff(distance).min(LONGEST_STEP).pow(2));
        }
        let change = f64::from(distances[start].abs_diff(latest));
        mean += change / (f64::from(squares) / steps as f64).sqrt().max(1.0) / WALKS as f64;
        square += change * change / WALKS as f64;
    }
    // For comparison: the squared difference in distance between two independent random states.
    let sample = |seed: u64, at: usize| distances[(random::uniform(seed, at) * distances.len() as f64) as usize];
    let apart = (0..PAIRS).map(|at| f64::from(sample(6, at).abs_diff(sample(7, at))).powi(2));
    Displacement { mean, relaxation: steps as f64 * apart.sum::<f64>() / PAIRS as f64 / square.max(1.0) }
}

/// The states of a random walk, beginning with `start`. Some rows may be very long, so the walk is limited by work: it
/// ends once it has read more than `most` transitions.
pub(crate) fn walk(transitions: &Csr<f64>, start: usize, most: usize) -> impl Iterator<Item = u32> {
    walk_after(transitions, (start, 0), most)
}

/// Likewise, where the walk has come to its `start` in so many `steps`.
fn walk_after(transitions: &Csr<f64>, (start, mut steps): (usize, usize), most: usize) -> impl Iterator<Item = u32> {
    let mut read = 0;
    std::iter::successors(Some(start as u32), move |&state| {
        let state = state as usize;
        (steps, read) = (steps + 1, read + transitions.span(state).len());
        let (mut left, mut next) = (random::uniform(4 + start as u64, steps) * transitions.row_sum(state), None);
        for (j, q) in transitions.row(state) {
            (next, left) = (Some(j as u32), left - q);
            if left < 0.0 {
                break;
            }
        }
        next.filter(|_| read <= most)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::{Chain, Kind};

    /// The mean displacement over the square root of the steps, on a path whose walks go up by one at the rate 3, and
    /// down by three at the rate `fall`.
    fn spread(fall: f64) -> f64 {
        let (n, steps) = (100_000, 900);
        let (from, to): (Vec<_>, Vec<_>) = (1..n).map(|i| (i - 1, i)).chain((3..n).map(|i| (i, i - 3))).unzip();
        let rates: Vec<_> = from.iter().zip(&to).map(|(i, j)| if j > i { 3.0 } else { fall }).collect();
        let chain = Chain::from_triplets(n, &from, &to, &rates, 0, Kind::Rates).unwrap();
        displacement(&chain.outgoing, &Buffer::collect(0..n as u32), steps).mean / (steps as f64).sqrt()
    }

    #[test]
    fn long_steps_are_no_drift() {
        // The mean absolute value of a standard normal variable is 0.8. With the slower fall, a step has a mean of 3/7
        // and a mean square of 15/7.
        assert!((0.5..1.1).contains(&spread(1.0)), "{}", spread(1.0));
        assert!((spread(0.5) / (30.0 * 3.0 / 105f64.sqrt()) - 1.0).abs() < 0.1, "{}", spread(0.5));
    }

    #[test]
    fn a_path_relaxes_in_the_square_of_its_length() {
        let n = 3000;
        let (from, to): (Vec<_>, Vec<_>) = (1..n).flat_map(|i| [(i - 1, i), (i, i - 1)]).unzip();
        let chain = Chain::from_triplets(n, &from, &to, &vec![1.0; from.len()], 0, Kind::Rates).unwrap();
        // The mean squared distance between two random states is n²/6, and each step adds 1 to the mean squared
        // displacement of a walk.
        let steps = displacement(&chain.outgoing, &Buffer::collect(0..n as u32), 100).relaxation;
        assert!((0.5..2.0).contains(&(6.0 * steps / (n * n) as f64)), "{steps}");
    }

    #[test]
    fn the_likeliest_state_is_found_far_from_the_first() {
        let (n, top) = (40_000, 5000);
        let (from, to): (Vec<usize>, Vec<usize>) = (1..n).flat_map(|i| [(i - 1, i), (i, i - 1)]).unzip();
        let rate = |(i, j): (&usize, &usize)| if j.abs_diff(top) < i.abs_diff(top) { 5.0 } else { 1.0 };
        let rates: Vec<_> = from.iter().zip(&to).map(rate).collect();
        let chain = Chain::from_triplets(n, &from, &to, &rates, 0, Kind::Rates).unwrap();
        assert_eq!(likeliest(&chain.outgoing) as usize, top);
    }
}
