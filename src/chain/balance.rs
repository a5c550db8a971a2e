//! Detailed balance: π along a spanning tree, verified on every jump.

use std::collections::VecDeque;

use crate::machine::{Buffer, memory, prefetch, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::sparse::Csr;

/// A chain whose fluxes differ by more than this in the two directions gains nothing from the tree.
const NEARLY_BALANCED: f64 = 1e-3;

/// The fluxes of a reversible chain differ by this much through rounding alone.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// Or by this much, if its entries were rounded to six digits.
const SIX_DIGITS: f64 = 2e-5;

/// The distribution that balances the jumps of a spanning tree.
pub(crate) struct TreeBalance {
    /// Not normalised.
    pub(crate) pi: Buffer<Wide>,
    /// The largest relative difference between the two fluxes of any pair of states.
    imbalance: f64,
    /// The longest path from the root.
    depth: usize,
}

impl TreeBalance {
    /// The relative error of an entry of π: an imbalance can add up along a path, and rounding at random.
    pub(crate) fn error(&self) -> f64 {
        let depth = self.depth as f64;
        (self.imbalance - ROUNDING).max(0.0) * depth + ROUNDING * depth.sqrt()
    }

    /// Whether the chain can be taken as reversible at this tolerance.
    pub(crate) fn is_exact(&self, tolerance: f64) -> bool {
        self.imbalance <= ROUNDING || self.error() <= 0.1 * tolerance.min(1e-8)
    }
}

/// `None` unless the chain is irreducible and close to reversible.
pub(crate) fn along_tree(jumps: &Csr<f64>) -> Option<TreeBalance> {
    if !jumps.ranks().is_alone() {
        return across_ranks(jumps);
    }
    in_one_pass(jumps).unwrap_or_else(|| {
        let Forest { pi, depths, .. } = Forest::new(jumps, 1)?;
        let (imbalance, depth) = (imbalance(jumps, &pi)?, depths.iter().copied().max().unwrap_or(1) as usize);
        Some(TreeBalance { pi, imbalance, depth })
    })
}

/// Where every state but the first has a jump to an earlier one, and all numbers fit a double, the rows meet their
/// opposite jumps in the order in which those are stored. `None` where that does not hold.
fn in_one_pass(jumps: &Csr<f64>) -> Option<Option<TreeBalance>> {
    let (n, offsets, indices, values) =
        (jumps.rows(), &jumps.offsets[..], &jumps.indices[..], &jumps.values[..jumps.entries()]);
    // For each state: its next jump that waits for its opposite, the end of its row, and its depth.
    let (mut pi, mut states) = (memory::scratch::<f64>(n), memory::scratch::<[u32; 3]>(n));
    let (pi, states) = (&mut pi[..n], &mut states[..n]);
    let (mut extremes, mut matched, mut depth) = ([1.0; 2], 0, 1);
    (pi[0], states[0]) = (1.0, [0, offsets[1], 1]);
    for i in 1..n {
        let (start, end) = (offsets[i] as usize, offsets[i + 1] as usize);
        let (mut entry, mut here, mut own_depth) = (start, 0.0, 0);
        while entry < end && (indices[entry] as usize) < i {
            let j = indices[entry] as usize;
            let [opposite, row_end, their_depth] = states[j];
            if opposite == row_end || indices[opposite as usize] as usize != i {
                return Some(None);
            }
            states[j][0] += 1;
            let balanced = pi[j] * (values[opposite as usize] / values[entry]);
            if entry == start {
                (here, own_depth) = (balanced, their_depth + 1);
            } else {
                let ratio = balanced / here;
                extremes = [if ratio > extremes[0] { extremes[0] } else { ratio }, ratio.larger(extremes[1])];
            }
            entry += 1;
        }
        if !here.is_safe() {
            return None;
        }
        if extremes[1] - extremes[0] > 2.0 * NEARLY_BALANCED {
            return Some(None);
        }
        (pi[i], states[i]) = (here, [entry as u32, end as u32, own_depth]);
        (matched, depth) = (matched + entry - start, depth.max(own_depth as usize));
    }
    let imbalance = worst(1.0 - extremes[0], extremes[1] - 1.0);
    Some((imbalance <= NEARLY_BALANCED && 2 * matched == jumps.entries()).then(|| TreeBalance {
        pi: threads::map(pi, Wide::of),
        imbalance,
        depth,
    }))
}

/// Trees that span the owned states, and the π that balances each.
struct Forest {
    /// With room for the guests.
    pi: Buffer<Wide>,
    depths: Buffer<u32>,
    /// The tree of each state, and their number.
    trees: Buffer<u32>,
    count: usize,
}

impl Forest {
    /// `None` if a jump has no opposite, or if it would take more than the `most` trees.
    fn new(jumps: &Csr<f64>, most: usize) -> Option<Self> {
        let n = jumps.owned();
        let (pi, depths, trees) =
            (memory::zeros(jumps.rows()), memory::zeros(n), memory::zeros(if most > 1 { n } else { 0 }));
        let (mut forest, mut behind) = (Self { pi, depths, trees, count: 0 }, VecDeque::new());
        for root in 0..n {
            if forest.depths[root] > 0 {
                continue;
            }
            (forest.count < most).then_some(())?;
            (forest.pi[root], forest.depths[root], forest.count) = (Wide::ONE, 1, forest.count + 1);
            if root > 0 {
                forest.grow(jumps, root, n, &mut behind)?;
                continue;
            }
            // The first tree visits its states in storage order, which is kind to the cache.
            for front in 0..n {
                if forest.depths[front] > 0 {
                    forest.grow(jumps, front, front, &mut behind)?;
                }
            }
        }
        Some(forest)
    }

    /// Adds the neighbours of `start` to the latest tree. Those before the `front` are queued, and visited at once.
    #[inline(always)]
    fn grow(&mut self, jumps: &Csr<f64>, start: usize, front: usize, behind: &mut VecDeque<u32>) -> Option<()> {
        let (Self { pi, depths, trees, count }, mut next) = (self, Some(start));
        while let Some(i) = next {
            if *count > 1 {
                trees[i] = *count as u32 - 1;
            }
            for (j, forth) in jumps.row(i) {
                if depths.get(j) == Some(&0) {
                    pi[j] = pi[i] * Wide::of(forth) / Wide::of(jumps.get(j, i)?);
                    depths[j] = depths[i] + 1;
                    if j < front {
                        behind.try_reserve(1).unwrap_or_else(|_| memory::exhausted::<u32>(depths.len()));
                        behind.push_back(j as u32);
                    }
                }
            }
            next = behind.pop_front().map(|j| j as usize);
        }
        Some(())
    }
}

/// All ranks grow their trees at once. Those are then scaled to fit each other, outwards from the first, one border in a round.
fn across_ranks(jumps: &Csr<f64>) -> Option<TreeBalance> {
    let (ranks, halo, forest) = (jumps.ranks(), &jumps.halo, Forest::new(jumps, usize::MAX));
    ranks.all(forest.is_some()).then_some(())?;
    let Forest { mut pi, depths, trees, count } = forest?;
    // The factor on each tree, and the length of the path to its root.
    let (mut scales, mut offsets) = (memory::zeros::<Wide>(count), memory::zeros::<usize>(count));
    let mut has_grown = ranks.first(&[ranks.rank()][..count.min(1)]) == [ranks.rank()];
    scales.iter_mut().take(has_grown.into()).for_each(|scale| *scale = Wide::ONE);
    while ranks.any(std::mem::take(&mut has_grown)) {
        let masses = halo.fetch(|i| pi[i] * scales[trees[i] as usize]);
        let lengths = halo.fetch(|i| offsets[trees[i] as usize] + depths[i] as usize);
        for ((guest, mass), (_, length)) in masses.into_iter().zip(lengths).filter(|((_, mass), _)| *mass > Wide::ZERO)
        {
            for (i, forth) in jumps.row(guest) {
                let tree = trees[i] as usize;
                if let Some(back) = jumps.get(i, guest).filter(|_| scales[tree] == Wide::ZERO) {
                    scales[tree] = mass * Wide::of(forth) / Wide::of(back) / pi[i];
                    (offsets[tree], has_grown) = (length + depths[i] as usize, true);
                }
            }
        }
    }
    ranks.all(!scales.contains(&Wide::ZERO)).then_some(())?;
    threads::for_each(&mut pi[..trees.len()], |i, p| *p = *p * scales[trees[i] as usize]);
    halo.update(&mut pi);
    let depth = ranks.reduce(
        trees.iter().zip(&depths).map(|(&tree, &depth)| offsets[tree as usize] + depth as usize).max().unwrap_or(0),
        usize::max,
    );
    let imbalance = ranks.worst(imbalance(jumps, &pi).unwrap_or(f64::INFINITY));
    (imbalance <= NEARLY_BALANCED).then_some(TreeBalance { pi, imbalance, depth })
}

/// The largest imbalance of any pair of jumps under `pi`, if the chain is reversible to six digits.
pub(crate) fn slight_imbalance(jumps: &Csr<f64>, pi: &[Wide]) -> Option<f64> {
    imbalance(jumps, pi).filter(|&imbalance| imbalance <= SIX_DIGITS)
}

/// The jumps that give each pair of states the mean of its two fluxes under `pi`. Those of transient states stay.
pub(crate) fn symmetrised(jumps: &Csr<f64>, pi: &[Wide]) -> Buffer<f64> {
    jumps.map_entries(|i, j, forth| match jumps.get(j, i).filter(|_| pi[i] != Wide::ZERO) {
        Some(back) => forth + 0.5 * ((Wide::of(back) * pi[j] / pi[i]).double() - forth),
        None => forth,
    })
}

/// The largest imbalance of any pair of jumps, unless that is far from balance or a jump has no opposite.
fn imbalance(jumps: &Csr<f64>, pi: &[Wide]) -> Option<f64> {
    /// The opposite jumps lie anywhere, so they are asked for this many entries ahead.
    const AHEAD: usize = 12;
    // For each state, its next jump to a later one that waits for its opposite.
    let (mut waiting, mut largest, mut matched) = (memory::zeros::<u32>(jumps.rows()), 0.0, 0);
    for i in 0..jumps.rows() {
        let earlier = jumps.neighbours(i).partition_point(|&j| (j as usize) < i);
        for (entry, (j, forth)) in jumps.span(i).zip(jumps.row(i)).take(earlier) {
            let later = jumps.indices.get(entry + 2 * AHEAD).map_or(0, |&j| j as usize);
            prefetch(&waiting, later);
            prefetch(&jumps.offsets, later);
            prefetch(pi, later);
            let soon = jumps.indices.get(entry + AHEAD).map_or(0, |&j| waiting[j as usize] as usize);
            prefetch(&jumps.indices, soon);
            prefetch(&jumps.values, soon);
            let opposite =
                Some(waiting[j] as usize).filter(|&at| at < jumps.span(j).end && jumps.indices[at] as usize == i)?;
            waiting[j] += 1;
            let back = pi[j] * Wide::of(jumps.values[opposite]);
            largest = worst(((back / (pi[i] * Wide::of(forth))).double() - 1.0).abs(), largest);
        }
        (waiting[i], matched) = (jumps.offsets[i] + earlier as u32, matched + earlier);
        (largest <= NEARLY_BALANCED).then_some(())?;
    }
    (2 * matched == jumps.entries()).then_some(largest)
}
