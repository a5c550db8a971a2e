//! Reachability, and renumbering badly ordered states so that neighbours lie close in memory.

use crate::kernels::csr::Csr;
use crate::kernels::lanes::prefetch;
use crate::kernels::memory::{self, Buffer, Plain};

/// Smaller chains fit the cache in any order.
const LEAST_STATES: usize = 2000;

/// Rows looked at to judge an order.
const SAMPLES: usize = 200;

/// The states that can be reached from state 0, breadth first.
pub(crate) fn breadth_first(jumps: &Csr<f64>) -> Buffer<u32> {
    search(jumps).0
}

/// The same, if that order is better than theirs or leaves states out.
/// No order keeps neighbours close where a large share of all states lies at one distance.
pub(crate) fn better_order(jumps: &Csr<f64>) -> Option<Buffer<u32>> {
    let (order, widest) = is_scattered(jumps).then(|| search(jumps))?;
    (order.len() < jumps.rows() || 4 * widest < jumps.rows()).then_some(order)
}

/// Whether state 0 reaches all others. `back` is the transpose of `jumps`, in sorted rows.
pub(crate) fn reaches_all(jumps: &Csr<f64>, back: &Csr<f64>) -> bool {
    let from_earlier = |i: usize| back.neighbours(i).first().is_some_and(|&j| (j as usize) < i);
    (1..jumps.rows()).all(from_earlier) || breadth_first(jumps).len() == jumps.rows()
}

/// The most states that wait at once in a breadth-first search, which is about the most at one distance.
pub(crate) fn widest_front<T: Plain>(jumps: &Csr<T>) -> usize {
    search(jumps).1
}

fn search<T: Plain>(jumps: &Csr<T>) -> (Buffer<u32>, usize) {
    /// Rows lie anywhere, so they are asked for this many steps ahead.
    const AHEAD: usize = 8;
    // One spare place lets every neighbour be written and then kept or not, with no branch.
    let (mut seen, mut order) = (memory::zeros::<u8>(jumps.rows()), memory::zeros::<u32>(jumps.rows() + 1 + 2 * AHEAD));
    let (seen, queue) = (&mut seen[..], &mut order[..]);
    let (mut done, mut found, mut widest) = (0, 1, 1);
    seen[0] = 1;
    while done < found && found < jumps.rows() {
        prefetch(&jumps.offsets, queue[done + 2 * AHEAD] as usize);
        prefetch(&jumps.indices, jumps.offsets[queue[done + AHEAD] as usize] as usize);
        for &j in jumps.neighbours(queue[done] as usize) {
            queue[found] = j;
            found += usize::from(1 - std::mem::replace(&mut seen[j as usize], 1));
        }
        (done, widest) = (done + 1, widest.max(found - done));
    }
    order.truncate(found);
    (order, widest)
}

/// Whether many jumps lead far away, and not next to where the previous state's lead, as they do in a product space.
fn is_scattered(jumps: &Csr<f64>) -> bool {
    const NEXT_TO: u32 = 16;
    let n = jumps.rows();
    if n < LEAST_STATES {
        return false;
    }
    let (mut seen, mut stray) = (0, 0);
    for i in (1..n).step_by((n / SAMPLES) | 1) {
        let previous = jumps.neighbours(i - 1);
        for &j in jumps.neighbours(i).iter().step_by(jumps.span(i).len() / 16 + 1) {
            let nearest = previous.get(previous.partition_point(|&p| p + NEXT_TO < j));
            seen += 1;
            stray += usize::from(i.abs_diff(j as usize) > n / 8 && nearest.is_none_or(|&p| p > j + NEXT_TO));
        }
    }
    4 * stray > seen
}
