//! The block that the fine level starts from: exact modes of a coarse level, refined level by level.

use num_complex::Complex64;

use super::block::Block;
use super::direct::{self, Task};
use super::search::Search;
use crate::dense::panels;
use crate::elimination::{Scheme, Tree};
use crate::error::Result;
use crate::multilevel::{Cycle, Levels, Precision};
use crate::numbers::{LANES, Lanes, Panel, Positive, Wide};
use crate::options::Options;
use crate::progress::Monitor;

/// The coarsest level with room for a block of `panels`, but never the finest. It lies on the first rank alone.
pub(super) fn depth(levels: &Levels, panels: usize) -> usize {
    let roomy = levels.levels.iter().rposition(|level| level.states() > 2 * LANES * panels).unwrap_or(0);
    let whole = levels.levels.iter().position(|level| level.ranks().is_alone()).unwrap_or(0);
    levels.levels[0].ranks().reduce(roomy.max(whole).max(1), |first, _| first)
}

/// The modes of the level at `depth`, by elimination. Other ranks than the first get only their rates.
pub(super) fn exact(
    levels: &Levels,
    depth: usize,
    panels: usize,
    symmetric: bool,
    options: &Options,
    monitor: &Monitor,
) -> Result<Block> {
    /// Entries at very rare states are capped at this, so that their squares stay finite.
    const LARGEST_ENTRY: f64 = 1e100;
    let ranks = levels.levels[0].ranks();
    let mut block = Block { vectors: vec![Panel::default(); panels], rates: Vec::new(), coarser_rates: Vec::new() };
    if ranks.place() > 0 {
        block.share_rates(ranks);
        return Ok(block);
    }
    let level = &levels.levels[depth];
    let (transitions, pi) = (&*level.transitions, levels.stationary(depth));
    let tree = Tree::within(transitions, Some(pi), options.coarsest_memory(), monitor)?.into();
    let rough = Options { tolerance: 1e-4, vector_tolerance: 1e-2, max_iterations: 100, ..Options::default() };
    let task = Task {
        transitions,
        pi,
        pi_error: 0.0,
        scheme: &Scheme::Sparse(tree),
        reversible: symmetric,
        transposed: false,
    };
    let mut modes =
        direct::slowest(task, None, (LANES * panels).min(level.states() - 1), &rough, &Monitor::silent())?.modes;
    if modes.iter().map(|mode| mode.width()).sum::<usize>() > LANES * panels {
        modes.pop();
    }
    let columns: Vec<&[f64]> =
        modes.iter().flat_map(|mode| [&mode.re[..], &mode.im[..]]).filter(|part| !part.is_empty()).collect();
    let entry = |i: usize, lane: usize| {
        columns
            .get(lane)
            .map_or(0.0, |y| (Wide::of(y[i].abs()) / pi[i].sqrt()).double().min(LARGEST_ENTRY).copysign(y[i]))
    };
    for (p, panel) in block.vectors.iter_mut().enumerate() {
        *panel = panels::tabulate(level.states(), |i| Lanes::from_fn(|lane| entry(i, LANES * p + lane)));
    }
    block.rates.extend(modes.iter().map(|mode| mode.rate));
    block.share_rates(ranks);
    Ok(block)
}

/// Interpolates a block from `depth` up to level 1, with one step of the iteration on each level. `None` if the numbers
/// broke down.
pub(super) fn refine<T: Precision>(
    levels: &Levels,
    depth: usize,
    mut block: Block,
    symmetric: bool,
    monitor: &Monitor,
) -> Result<Option<Block>> {
    let mut is_sound = true;
    for depth in (1..depth.min(levels.levels.len() - 1)).rev() {
        let level = &levels.levels[depth];
        if level.migration.is_some() {
            block.vectors = block.vectors.iter().map(|moved| level.prolonged(moved)).collect();
            block.share_rates(level.ranks());
            is_sound = level.ranks().all(is_sound);
            continue;
        }
        block = prolong(levels, depth, &block);
        let search = || Search::<T>::new(Cycle::new(levels, depth), block.vectors.len(), symmetric);
        is_sound = is_sound && search().step(&mut block, monitor)?.is_some();
    }
    Ok(is_sound.then_some(block))
}

/// Interpolates a block from the next coarser level to the level at `depth`.
pub(super) fn prolong(levels: &Levels, depth: usize, coarse: &Block) -> Block {
    /// An eigenvalue is expected to keep at least this share of its value on the coarser level.
    const STEEPEST_FALL: f64 = 0.4;
    let vectors = coarse.vectors.iter().map(|coarse| levels.levels[depth].prolonged(coarse));
    // Rates fall from level to level by about the same factor. Expecting that keeps the first corrections small.
    let expected = |(at, rate): (usize, &Complex64)| {
        let fall = coarse.coarser_rates.get(at).map_or(1.0, |before| (rate.re / before.re).clamp(STEEPEST_FALL, 1.0));
        Complex64::new(rate.re * fall, rate.im)
    };
    Block {
        vectors: vectors.collect(),
        rates: coarse.rates.iter().enumerate().map(expected).collect(),
        coarser_rates: coarse.rates.clone(),
    }
}
