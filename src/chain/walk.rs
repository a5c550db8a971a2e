//! A short random walk, which finds where a chain spends its time.

use crate::kernels::csr::Csr;
use crate::kernels::memory::Buffer;
use crate::kernels::random;

/// The steps for any chain, and for each root of its states. Drift crosses a grid in a few times its side.
const STEPS: (usize, usize) = (200, 8);

/// The states of the second half of a walk from the first state, which is not empty. The walk is always the same.
pub(crate) fn visited(jumps: &Csr<f64>) -> Buffer<u32> {
    let steps = STEPS.0 + STEPS.1 * jumps.rows().isqrt();
    let (mut path, mut state, mut read) = (Buffer::with_capacity(steps + 1), 0, 0);
    path.push(0);
    // A hub's row is long, so the walk also ends when it has cost as much as a pass.
    while path.len() <= steps && read < jumps.work() && !jumps.span(state).is_empty() {
        let mut left = random::uniform(4, path.len()) * jumps.row_sum(state);
        read += jumps.span(state).len();
        for (j, q) in jumps.row(state) {
            (state, left) = (j, left - q);
            if left < 0.0 {
                break;
            }
        }
        path.push(state as u32);
    }
    Buffer::collect(path[path.len() / 2..].iter().copied())
}
