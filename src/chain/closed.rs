//! The one closed class of a chain, found by passes in the order of the states, which are kinder to the cache than a search.

use super::components::Components;
use super::walk;
use crate::kernels::csr::Csr;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;

/// The passes over all states after which a search is cheaper.
const PASSES: usize = 4;

/// The states of the closed class, rising; `None` if there are several.
pub(crate) fn closed_class(jumps: &Csr<f64>) -> Option<Buffer<u32>> {
    // If every state leads to this one, it lies in the only closed class.
    let root = walk::visited(jumps).last().map_or(0, |&i| i as usize);
    if let (marks, true) = threads::join(|| reached(jumps, |i| i == root, |_| true), || surely_all_reach(jumps, root)) {
        let mut states = Buffer::with_capacity(jumps.rows());
        (0..).zip(&marks).filter(|&(_, &mark)| mark > 0).for_each(|(i, _)| states.push(i));
        return Some(states);
    }
    let components = Components::new(jumps, |_| true);
    (1..components.count())
        .all(|class| !components.is_closed(jumps, class))
        .then(|| threads::copied(components.members(0)))
}

/// A positive mark for the `seeds`, and for each state that they lead to by way of `open` states alone.
pub(crate) fn reached(jumps: &Csr<f64>, seeds: impl Fn(usize) -> bool, open: impl Fn(usize) -> bool) -> Buffer<u8> {
    const FOUND: u8 = 1;
    const FOLLOWED: u8 = 2;
    let (n, mut all) = (jumps.rows(), Buffer::collect((0..jumps.rows()).map(|i| u8::from(seeds(i)))));
    let (marks, jumps) = (&mut all[..], jumps.view());
    for pass in 0..PASSES {
        for i in (0..n).map(|at| if pass % 2 == 0 { at } else { n - 1 - at }) {
            if marks[i] == FOUND {
                marks[i] |= FOLLOWED;
                jumps.slices(i).0.iter().for_each(|&j| marks[j as usize] |= u8::from(open(j as usize)));
            }
        }
        if !marks.contains(&0) {
            return all;
        }
    }
    let mut stack = memory::with_capacity(n);
    stack.extend((0..n as u32).filter(|&i| marks[i as usize] == FOUND));
    while let Some(i) = stack.pop() {
        stack.extend(
            jumps
                .slices(i as usize)
                .0
                .iter()
                .filter(|&&j| open(j as usize) && std::mem::replace(&mut marks[j as usize], FOUND) == 0),
        );
    }
    all
}

/// Whether a few passes show that every state leads to `root`.
fn surely_all_reach(jumps: &Csr<f64>, root: usize) -> bool {
    let (mut reaches, mut rest) = (memory::zeros::<u8>(jumps.rows()), Buffer::collect(0..jumps.rows() as u32));
    let (reaches, mut allowance, jumps) = (&mut reaches[..], 2 * PASSES * jumps.rows(), jumps.view());
    reaches[root] = 1;
    while !rest.is_empty() {
        let (before, mut kept, states) = (rest.len(), 0, &mut rest[..]);
        for at in 0..before {
            let i = states[at] as usize;
            reaches[i] = jumps.slices(i).0.iter().fold(reaches[i], |any, &j| any | reaches[j as usize]);
            (states[kept], kept) = (i as u32, kept + usize::from(reaches[i] == 0));
        }
        if kept == before || allowance < kept {
            return false;
        }
        rest.truncate(kept);
        rest.reverse();
        allowance -= kept;
    }
    true
}
