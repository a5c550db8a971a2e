//! A spanning tree that follows the largest stationary fluxes of a nearly reversible chain.
//!
//! The imbalances of pairs of transitions add up along the paths that the chain takes. Those paths can be far longer
//! than the paths of a breadth-first tree: a state that is weakly joined to all others shortens only the latter.

use std::collections::{BTreeMap, VecDeque};

use crate::machine::{memory, prefetch, worst};
use crate::numbers::{Positive, Wide};
use crate::sparse::Csr;

/// Fluxes count as equal if their binary exponents agree after a division by this number. Equal fluxes are followed
/// breadth first. A smaller number follows the largest flux more closely, but on paths that wander more than the
/// chain's net flow does.
const OCTAVES_PER_LEVEL: i64 = 3;

/// The level of a state that no transition from the tree leads to yet, and of a state in the tree. The levels of all
/// fluxes lie between these two.
const NO_LINK: i32 = i32::MIN;
const IN_TREE: i32 = i32::MAX;

/// A row is prefetched when this many states are still waiting before it.
const AHEAD: usize = 6;

/// The measurements taken from the tree. On several ranks, each rank has a forest on its own states and a path may
/// cross all the trees, so their measurements are added up.
#[derive(Clone, Copy)]
pub(super) struct FluxTree {
    /// The most transitions on a path from the root.
    pub(super) depth: usize,
    /// The largest relative difference between the given π and the one that balances this tree.
    pub(super) disagreement: f64,
}

/// The strongest known transition from the tree to a state.
#[derive(Clone, Copy)]
struct Link {
    flux: Wide,
    /// The sum of the imbalances on the path from the root to the parent.
    drift: f64,
    parent: u32,
    /// The depth that the state gets by this link.
    depth: u32,
}

impl FluxTree {
    /// Builds the tree by Prim's algorithm. Every transition must have an opposite, and `pi` must nearly balance them.
    pub(super) fn new(transitions: &Csr<f64>, pi: &[Wide]) -> Self {
        let n = transitions.owned();
        let mut links = memory::filled(n, Link { flux: Wide::ZERO, drift: 0.0, parent: 0, depth: 0 });
        // The level of each link is read for every transition. So the levels have an array of their own, which is
        // small enough for the cache.
        let mut levels = memory::filled(n, NO_LINK);
        let mut total = Self { depth: 0, disagreement: 0.0 };
        let mut waiting = Waiting::default();
        for root in 0..n {
            if levels[root] == IN_TREE {
                continue;
            }
            let (mut depth, mut lowest, mut highest) = (0, 0.0, 0.0);
            let mut next = Some(root);
            while let Some(i) = next {
                let link = links[i];
                let own_level = std::mem::replace(&mut levels[i], IN_TREE);
                let mut drift = link.drift;
                if i != root {
                    let back = pi[i] * Wide::of(transitions.get(i, link.parent as usize).unwrap_or(0.0));
                    drift += (link.flux / back).double() - 1.0;
                }
                depth = depth.max(link.depth as usize);
                lowest = f64::min(lowest, drift);
                highest = worst(highest, drift);
                for (j, q) in transitions.row(i) {
                    let flux = pi[i] * Wide::of(q);
                    let level = level_of(flux);
                    if j >= n {
                        // A much larger flux leaves for another rank, so the chain's paths may return here by a detour.
                        total.depth += usize::from(i != root && level > own_level + 1);
                    } else if level > levels[j] {
                        levels[j] = level;
                        links[j] = Link { flux, drift, parent: i as u32, depth: link.depth + 1 };
                        waiting.add(level, j);
                    }
                }
                // The states are visited in a scattered order. A row can be prefetched only once its offset has arrived.
                if let Some(j) = waiting.peek(2 * AHEAD) {
                    prefetch(transitions.offsets(), j);
                    prefetch(&links, j);
                    prefetch(pi, j);
                }
                if let Some(j) = waiting.peek(AHEAD) {
                    transitions.prefetch_row(j);
                }
                next = std::iter::from_fn(|| waiting.take()).find(|&j| levels[j] != IN_TREE);
            }
            total.depth += depth + 1;
            total.disagreement += highest - lowest;
        }
        let ranks = transitions.ranks();
        Self { depth: ranks.sum(total.depth), disagreement: ranks.sum(total.disagreement) }
    }
}

fn level_of(flux: Wide) -> i32 {
    (flux.split().1 as i64).div_euclid(OCTAVES_PER_LEVEL).clamp((NO_LINK + 1).into(), (IN_TREE - 1).into()) as i32
}

/// The states that have a link to the tree. Those at the highest level come first, in the order in which they were
/// added.
#[derive(Default)]
struct Waiting(BTreeMap<i32, VecDeque<u32>>);

impl Waiting {
    fn add(&mut self, level: i32, state: usize) {
        self.0.entry(level).or_default().push_back(state as u32);
    }

    /// The state at this `place` in the queue of the highest level.
    fn peek(&self, place: usize) -> Option<usize> {
        self.0.last_key_value()?.1.get(place).map(|&state| state as usize)
    }

    fn take(&mut self) -> Option<usize> {
        let mut highest = self.0.last_entry()?;
        let state = highest.get_mut().pop_front();
        if highest.get().is_empty() {
            highest.remove();
        }
        state.map(|state| state as usize)
    }
}
