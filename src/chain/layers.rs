//! Better parts for a distributed chain whose numbering follows its transitions, as that of a breadth-first search does.
//!
//! The states fall into consecutive *layers*, each of which ends at the farthest state that the earlier layers lead to. If a rank holds
//! only a layer or two, a Gauss–Seidel sweep needs as many steps to cross the chain as there are ranks. So each rank gets an equal piece of
//! every layer. All ranks then sweep the same layer at the same time, and a sweep gains almost as much as on one rank.

use crate::machine::{Buffer, memory};
use crate::sparse::halo::owner;
use crate::sparse::{Csr, Migration};

/// With fewer layers than this, the numbering says little about the transitions.
const LEAST_LAYERS: usize = 8;

/// The migration to such parts, unless the chain has few layers. `starts` has the first state of each rank, and the end of the last.
pub(super) fn pieces_of_layers(transitions: &Csr<f64>, starts: &[usize]) -> Option<Migration> {
    let ranks = transitions.ranks();
    let (first, count) = (starts[ranks.rank()], ranks.members().len());
    let bounds = Some(bounds(transitions, starts)).filter(|bounds| bounds.len() > LEAST_LAYERS)?;
    let destination = |i: usize| {
        let state = first + i;
        let layer = bounds.partition_point(|&bound| bound <= state) - 1;
        let piece = (state - bounds[layer]) * count / (bounds[layer + 1] - bounds[layer]);
        Some((ranks.members()[piece], state as u64))
    };
    Some(Migration::new(transitions, destination, true))
}

/// Where each layer begins, and where the last one ends. The ranks find them one after the other.
fn bounds(transitions: &Csr<f64>, starts: &[usize]) -> Vec<usize> {
    let (ranks, halo) = (transitions.ranks(), &transitions.halo);
    let (first, owned) = (starts[ranks.rank()], transitions.owned());
    let global = |j: u32| starts[owner(halo.id(j as usize))] + halo.id(j as usize) as u32 as usize;
    // The end of the states that this state and the earlier ones of this rank lead to.
    let mut ends = Buffer::with_capacity(owned);
    for i in 0..owned {
        let earlier = ends.last().copied().unwrap_or(0);
        ends.push(transitions.neighbours(i).iter().fold(earlier, |end: usize, &j| end.max(global(j) + 1)));
    }
    let farthest = ranks.gather(&[ends.last().copied().unwrap_or(0)]);
    let earlier = farthest[..ranks.place()].iter().copied().max().unwrap_or(0);
    let mut bounds = vec![0, 1];
    // Each round takes all layers that end on one rank.
    while let Some(mut bound) = bounds.last().copied().filter(|&bound| bound < transitions.total()) {
        let mut found = Vec::new();
        while (first + 1..=first + owned).contains(&bound) && bound < transitions.total() {
            bound = ends[bound - 1 - first].max(earlier).max(bound + 1);
            memory::push(&mut found, bound);
        }
        bounds.extend(ranks.first(&found));
    }
    bounds
}
