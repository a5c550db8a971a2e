//! Short random walks, which find where a chain spends its time, and whether it drifts. They are always the same.

use crate::machine::Buffer;
use crate::numbers::random;
use crate::sparse::Csr;

/// The steps for any chain, and for each root of its states. Drift crosses a grid in a few times its side.
const STEPS: (usize, usize) = (200, 8);

/// The states of the second half of a walk from the first state, which is not empty.
pub(crate) fn visited(jumps: &Csr<f64>) -> Buffer<u32> {
    let steps = STEPS.0 + STEPS.1 * jumps.rows().isqrt();
    let mut path = Buffer::with_capacity(steps + 1);
    walk(jumps, 0, jumps.work()).take(steps + 1).for_each(|state| path.push(state));
    Buffer::collect(path[path.len() / 2..].iter().copied())
}

/// The mean change of these `distances` in walks of so many `steps` from random states.
pub(crate) fn displacement(jumps: &Csr<f64>, distances: &[u32], steps: usize) -> f64 {
    const WALKS: usize = 24;
    let change = |at: usize| {
        let start = (random::uniform(5, at) * jumps.rows() as f64) as usize;
        let end = walk(jumps, start, jumps.work() / WALKS).take(steps).last().map_or(start, |end| end as usize);
        f64::from(distances[start].abs_diff(distances[end]))
    };
    (0..WALKS).map(change).sum::<f64>() / WALKS as f64
}

/// The states of a walk, with its `start`. A hub's row is long, so it ends when it has read the `most` jumps.
pub(crate) fn walk(jumps: &Csr<f64>, start: usize, most: usize) -> impl Iterator<Item = u32> {
    let (mut steps, mut read) = (0, 0);
    std::iter::successors(Some(start as u32), move |&state| {
        let state = state as usize;
        (steps, read) = (steps + 1, read + jumps.span(state).len());
        let (mut left, mut next) = (random::uniform(4 + start as u64, steps) * jumps.row_sum(state), None);
        for (j, q) in jumps.row(state) {
            (next, left) = (Some(j as u32), left - q);
            if left < 0.0 {
                break;
            }
        }
        next.filter(|_| read <= most)
    })
}
