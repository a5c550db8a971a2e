//! Detailed balance: π is computed along a spanning tree, and then verified on every transition.
//!
//! The *imbalance* of two states is the relative difference between their fluxes π(i)·q(i→j) and π(j)·q(j→i).

use super::flux_tree::FluxTree;
use super::forest::{Checked, Forest, MOST_IMBALANCE};
use crate::machine::{Buffer, memory, prefetch, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::sparse::Csr;

/// The imbalance that rounding alone causes in a reversible chain.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The imbalance of a reversible chain whose entries were rounded to six digits.
const SIX_DIGITS: f64 = 2e-5;

/// The test for reversibility uses the caller's tolerance, but never a looser one than this, which is the default.
const LOOSEST_TOLERANCE: f64 = 1e-8;

/// The fraction of the tolerance that the error of π may take. The rest is left for quantities that are computed from π.
const ERROR_SHARE: f64 = 0.25;

/// The distribution that satisfies detailed balance on the edges of a spanning tree.
pub(crate) struct TreeBalance {
    /// Not normalised.
    pub(crate) pi: Buffer<Wide>,
    /// The largest relative difference between the two fluxes of any pair of states.
    imbalance: f64,
    /// The length of the longest path from the root.
    depth: usize,
}

impl TreeBalance {
    /// The relative error of an entry of π, if the chain with these `transitions` can be taken as reversible at this
    /// `tolerance`.
    ///
    /// By the Markov chain tree theorem, the error is a sum of imbalances along a path that visits no state twice. The
    /// number of states therefore gives a bound, and so does the [length of a current](Self::current_length). Where both
    /// are too large, the length of the path is estimated from a [`FluxTree`].
    pub(crate) fn error_if_reversible(&self, transitions: &Csr<f64>, tolerance: f64) -> Option<f64> {
        let tolerance = tolerance.min(LOOSEST_TOLERANCE);
        let rounding = |depth: usize| ROUNDING * (depth as f64).sqrt();
        let bound = self.imbalance * transitions.total() as f64;
        let allowed = ERROR_SHARE * tolerance;
        if bound <= allowed {
            return Some(bound + rounding(self.depth));
        }
        // A path between two states may pass through the root.
        let along = |depth: usize| 2.0 * (self.imbalance - ROUNDING).max(0.0) * depth as f64;
        if along(self.depth) > allowed {
            return None;
        }
        let bound = (self.imbalance + ROUNDING / 2.0) * self.current_length(transitions);
        if bound <= allowed {
            return Some(bound + rounding(self.depth));
        }
        let FluxTree { depth, disagreement } = FluxTree::new(transitions, &self.pi);
        let error = worst(along(depth.max(self.depth)), disagreement);
        (error <= allowed.max(rounding(depth + self.depth))).then_some(error + rounding(self.depth))
    }

    /// A bound on the sum, over all pairs of opposite transitions, of the unit current between any two states.
    ///
    /// The fluxes are the conductances. The error of the ratio of π at two states is the sum of the imbalances, each times that current.
    /// By the Cauchy–Schwarz inequality, the sum of the currents is at most the root of the effective resistance times the total
    /// conductance. The path through the tree bounds that resistance.
    fn current_length(&self, transitions: &Csr<f64>) -> f64 {
        let of_state = |i: usize| {
            let least = transitions.row(i).fold(f64::MAX, |least, (_, q)| least.min(q));
            [self.pi[i] * Wide::of(transitions.row_sum(i)), Wide::ONE / (self.pi[i] * Wide::of(least))]
        };
        let join = |a: [Wide; 2], b: [Wide; 2]| [a[0] + b[0], a[1].larger(b[1])];
        let own = threads::reduce(transitions.owned(), [Wide::ZERO; 2], of_state, join);
        let [flux, largest_resistance] = transitions.ranks().reduce(own, join);
        // A path has at most twice the depth, and the flux counts each pair twice.
        (flux * largest_resistance * Wide::of(self.depth as f64)).sqrt().double()
    }
}

/// π, not normalised, if the chain is irreducible and satisfies detailed balance to rounding.
pub(crate) fn pi_if_reversible(transitions: &Csr<f64>) -> Option<Buffer<Wide>> {
    let tree = along_tree(transitions)?;
    tree.error_if_reversible(transitions, f64::INFINITY).map(|_| tree.pi)
}

/// Balances a spanning tree. Returns `None` unless the chain is irreducible and close to reversible.
///
/// All ranks grow trees on their own states at the same time. The trees are then rescaled to agree with each other.
pub(crate) fn along_tree(transitions: &Csr<f64>) -> Option<TreeBalance> {
    let ranks = transitions.ranks();
    let forest = Forest::new(transitions);
    ranks.all(forest.is_some()).then_some(())?;
    let mut forest = forest?;
    let depth =
        if ranks.is_alone() && forest.count == 1 { forest.height as usize } else { join(transitions, &mut forest)? };
    let Forest { pi, checked, .. } = forest;
    let own = match checked {
        Some(checked) => remaining_imbalance(transitions, &pi, &checked),
        None => imbalance(transitions, &pi),
    };
    let imbalance = ranks.worst(own.unwrap_or(f64::INFINITY));
    (imbalance <= MOST_IMBALANCE).then_some(TreeBalance { pi, imbalance, depth })
}

/// Rescales the trees to agree, working outwards from the first tree, with one layer of neighbouring trees in each
/// round. Returns the length of the longest path from the root, or `None` if some tree is not reached.
fn join(transitions: &Csr<f64>, Forest { pi, nodes, count, height, checked }: &mut Forest) -> Option<usize> {
    let ranks = transitions.ranks();
    let halo = &transitions.halo;
    let count = *count;
    let (tree, depth) = (|i: usize| nodes[i][1] as usize, |i: usize| nodes[i][0] as usize);
    // For each tree: the factor on its π (zero until the tree is reached), and the length of the path to its root.
    let (mut scales, mut offsets) = (memory::zeros::<Wide>(count), memory::zeros::<usize>(count));
    let mut has_grown = ranks.first(&[ranks.rank()][..count.min(1)]) == [ranks.rank()];
    scales.iter_mut().take(has_grown.into()).for_each(|scale| *scale = Wide::ONE);
    while ranks.any(std::mem::take(&mut has_grown)) {
        let masses = halo.fetch(|i| pi[i] * scales[tree(i)]);
        let lengths = halo.fetch(|i| offsets[tree(i)] + depth(i));
        // Scales the tree of state `i` from its neighbour `from`, whose π is `mass` and whose path has this `length`.
        let mut extend =
            |[from, i]: [usize; 2], mass: Wide, length: usize, scales: &mut [Wide], offsets: &mut [usize]| {
                if scales[tree(i)] == Wide::ZERO
                    && mass > Wide::ZERO
                    && let Some((forth, back)) = transitions.get(from, i).zip(transitions.get(i, from))
                {
                    scales[tree(i)] = mass * Wide::of(forth) / Wide::of(back) / pi[i];
                    (offsets[tree(i)], has_grown) = (length + depth(i), true);
                }
            };
        for ((ghost, mass), (_, length)) in masses.into_iter().zip(lengths) {
            for &i in transitions.neighbours(ghost) {
                extend([ghost, i as usize], mass, length, &mut scales, &mut offsets);
            }
        }
        for &[a, b] in checked.iter().flat_map(|checked| &checked.links) {
            for [from, i] in [[a as usize, b as usize], [b as usize, a as usize]] {
                let (mass, length) = (pi[from] * scales[tree(from)], offsets[tree(from)] + depth(from));
                extend([from, i], mass, length, &mut scales, &mut offsets);
            }
        }
    }
    ranks.all(!scales.contains(&Wide::ZERO)).then_some(())?;
    threads::for_each(&mut pi[..nodes.len()], |i, p| *p = *p * scales[tree(i)]);
    halo.update(pi);
    Some(ranks.reduce(offsets.iter().max().map_or(0, |offset| offset + *height as usize), usize::max))
}

/// The largest imbalance, given that the pairs within each tree have been `checked`. Returns `None` if a transition has
/// no opposite.
fn remaining_imbalance(transitions: &Csr<f64>, pi: &[Wide], checked: &Checked) -> Option<f64> {
    let borders = (transitions.owned()..transitions.rows())
        .flat_map(|ghost| transitions.neighbours(ghost).iter().map(move |&i| [ghost as u32, i]));
    let (mut largest, mut pairs) = (checked.imbalance, checked.pairs);
    for [i, j] in checked.links.iter().copied().chain(borders).map(|pair| pair.map(|i| i as usize)) {
        let ratio = pi[j] * Wide::of(transitions.get(j, i)?) / (pi[i] * Wide::of(transitions.get(i, j)?));
        (largest, pairs) = (worst((ratio.double() - 1.0).abs(), largest), pairs + 1);
    }
    (2 * pairs == transitions.entries()).then_some(largest)
}

/// The largest imbalance of any pair of transitions under `pi`, if the chain is reversible to six digits.
pub(crate) fn slight_imbalance(transitions: &Csr<f64>, pi: &[Wide]) -> Option<f64> {
    imbalance(transitions, pi).filter(|&imbalance| imbalance <= SIX_DIGITS)
}

/// Transition values that give each pair of states the mean of its two fluxes under `pi`. The transitions out of
/// transient states are unchanged.
pub(crate) fn symmetrised(transitions: &Csr<f64>, pi: &[Wide]) -> Buffer<f64> {
    transitions.map_entries(|i, j, forth| match transitions.get(j, i).filter(|_| pi[i] != Wide::ZERO) {
        Some(back) => forth + 0.5 * ((Wide::of(back) * pi[j] / pi[i]).double() - forth),
        None => forth,
    })
}

/// The largest imbalance of any pair of states. Returns `None` if it exceeds [`MOST_IMBALANCE`], or if a transition has
/// no opposite.
fn imbalance(transitions: &Csr<f64>, pi: &[Wide]) -> Option<f64> {
    /// The opposite transitions are scattered in memory, so they are prefetched this many entries ahead.
    const AHEAD: usize = 12;
    // `waiting` holds, for each state, its first transition to a later state that has not yet been matched with its
    // opposite.
    let mut waiting = memory::zeros::<u32>(transitions.rows());
    let mut largest = 0.0;
    let mut matched = 0;
    for i in 0..transitions.rows() {
        let earlier = transitions.neighbours(i).partition_point(|&j| (j as usize) < i);
        for (entry, (j, forth)) in transitions.span(i).zip(transitions.row(i)).take(earlier) {
            let later = transitions.indices().get(entry + 2 * AHEAD).map_or(0, |&j| j as usize);
            prefetch(&waiting, later);
            prefetch(transitions.offsets(), later);
            prefetch(pi, later);
            let soon = transitions.indices().get(entry + AHEAD).map_or(0, |&j| waiting[j as usize] as usize);
            prefetch(transitions.indices(), soon);
            prefetch(transitions.values(), soon);
            let opposite = Some(waiting[j] as usize)
                .filter(|&at| at < transitions.span(j).end && transitions.indices()[at] as usize == i)?;
            waiting[j] += 1;
            let back = pi[j] * Wide::of(transitions.values()[opposite]);
            largest = worst(((back / (pi[i] * Wide::of(forth))).double() - 1.0).abs(), largest);
        }
        (waiting[i], matched) = (transitions.offsets()[i] + earlier as u32, matched + earlier);
        (largest <= MOST_IMBALANCE).then_some(())?;
    }
    (2 * matched == transitions.entries()).then_some(largest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::{Chain, Kind};
    use crate::numbers::random;

    const SIDE: usize = 12;

    fn mass(i: usize) -> f64 {
        (8.0 * random::uniform(1, i)).exp()
    }

    /// A reversible grid in which the first `roots` states of the first row have no earlier neighbour. The transition
    /// with index `changed` is multiplied by `factor`.
    fn grid(roots: usize, (changed, factor): (usize, f64)) -> Chain {
        let across = (0..SIDE * SIDE).filter(|&i| i % SIDE > 0 && i >= roots).map(|i| [i - 1, i]);
        let links = across.chain((SIDE..SIDE * SIDE).map(|i| [i - SIDE, i]));
        let (from, to): (Vec<_>, Vec<_>) = links.flat_map(|[i, j]| [(i, j), (j, i)]).unzip();
        let rate =
            |at: usize| (1.0 + random::uniform(2, at / 2)) / mass(from[at]) * if at == changed { factor } else { 1.0 };
        let rates: Vec<_> = (0..from.len()).map(rate).collect();
        Chain::from_triplets(SIDE * SIDE, &from, &to, &rates, 0, Kind::Rates).unwrap()
    }

    #[test]
    fn several_trees_are_scaled_to_fit() {
        for roots in 1..=SIDE {
            let chain = grid(roots, (0, 1.0));
            let tree = along_tree(&chain.outgoing).unwrap();
            assert!(chain.is_reversible().unwrap());
            for i in 0..SIDE * SIDE {
                assert!(((tree.pi[i] / tree.pi[0]).double() * mass(0) / mass(i) - 1.0).abs() < 1e-13, "{roots}, {i}");
            }
        }
    }

    #[test]
    fn every_transition_is_checked_within_and_between_trees() {
        for roots in [1, 2, 5, SIDE] {
            // A state of the first row that has only one link is balanced at any rate, so the links of the first row to
            // the second are not changed.
            let transitions = grid(roots, (0, 1.0)).jumps();
            for changed in
                (0..transitions - 2 * SIDE * (SIDE - 1)).chain(transitions - 2 * SIDE * (SIDE - 2)..transitions)
            {
                assert!(along_tree(&grid(roots, (changed, 0.0)).outgoing).is_none(), "{roots}, {changed}");
                let transitions = &grid(roots, (changed, 1.0 + 1e-6)).outgoing;
                assert!(
                    along_tree(transitions).unwrap().error_if_reversible(transitions, 1e-8).is_none(),
                    "{roots}, {changed}"
                );
            }
        }
    }

    #[test]
    fn the_length_of_a_current_bounds_the_error_on_a_biased_ring() {
        const N: usize = 1001;
        // π is uniform, whereas the tree carries the bias along both halves of the ring.
        let (from, to): (Vec<_>, Vec<_>) = (0..N).flat_map(|i| [(i, (i + 1) % N), (i, (i + N - 1) % N)]).unzip();
        let chain = Chain::from_triplets(N, &from, &to, &[1.0 + 1e-13, 1.0].repeat(N), 0, Kind::Rates).unwrap();
        let tree = along_tree(&chain.outgoing).unwrap();
        let [least, largest] = threads::extremes(&threads::map(&tree.pi, |p| (p / tree.pi[0]).double()));
        assert!(largest - least > 0.9e-13 * N as f64);
        assert!(largest - least <= tree.imbalance * tree.current_length(&chain.outgoing));
        assert!((tree.current_length(&chain.outgoing) / (2.0 * (N * tree.depth) as f64).sqrt() - 1.0).abs() < 1e-9);
    }

    #[test]
    fn trees_that_do_not_meet_are_no_chain() {
        let chain = Chain::from_triplets(4, &[0, 2, 1, 3], &[2, 0, 3, 1], &[1.0; 4], 0, Kind::Rates).unwrap();
        assert!(along_tree(&chain.outgoing).is_none());
    }
}
