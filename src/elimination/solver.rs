//! Solves with a factor for right-hand sides of either sign. All vectors are in elimination order.

use std::sync::Arc;

use super::factor::{Block, Diagonal, Factor};
use super::passes::Passes;
use super::substitution::{INTO, ONWARD, Rows, refill};
use super::tree::Tree;
use super::tuning::{MOST_THIN_ENTRIES, SCALED_RUN};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Mass, Positive, Wide};
use crate::progress::Monitor;

/// Applies S·(L + shift)⁻¹·S⁻¹ for a diagonal scaling S. With no shift, the solution is held at zero on the last state.
/// That state should be a likely one, because rounding errors are amplified by the time that the chain takes to reach
/// it.
pub(crate) struct Solver {
    tree: Arc<Tree>,
    passes: Passes,
    /// Laid out as in a [`Factor`], but with inverse pivots, and with multipliers in both triangles.
    triangles: [Buffer<f64>; 2],
    negative_pivots: usize,
}

/// A factor before it is scaled. With no shift it gives π, from which the scaling comes.
pub(crate) struct Unscaled {
    pub(super) tree: Arc<Tree>,
    pub(super) factor: Factor,
}

impl Unscaled {
    pub(crate) fn new(tree: Arc<Tree>, transitions: &[f64], monitor: &Monitor) -> Result<Self> {
        Ok(Self { factor: factorise(&tree, transitions, Diagonal::Shift(0.0), monitor)?, tree })
    }

    pub(crate) fn has_tree(&self, tree: &Arc<Tree>) -> bool {
        Arc::ptr_eq(&self.tree, tree)
    }

    /// The work of the factorisation.
    pub(crate) fn work(&self) -> f64 {
        self.tree.cost.work
    }

    /// π, not normalised.
    pub(crate) fn stationary(&self) -> Option<Buffer<Wide>> {
        self.factor.stationary(&self.tree)
    }

    /// Applies the `scaling`, as [`Solver::new`] does.
    pub(crate) fn scaled(mut self, scaling: Option<&[Wide]>) -> Solver {
        self.scale(scaling);
        let Self { tree, factor: Factor { triangles, blocks, .. } } = self;
        Solver { passes: Passes::new(&tree, blocks), tree, triangles, negative_pivots: 0 }
    }

    /// Gives the triangles the entries that they have in a [`Solver`].
    pub(super) fn scale(&mut self, scaling: Option<&[Wide]>) {
        let Self { tree, factor: Factor { triangles, blocks, lift, .. } } = self;
        let (tree, lift) = (&**tree, *lift);
        let mut stores = triangles.each_mut().map(|triangle| &mut triangle[..]);
        let mut rest = &mut blocks[..];
        let mut runs = Vec::new();
        while !rest.is_empty() {
            let mut length = 0;
            let last = rest.iter().position(|block| Rows::new(tree, block, &mut length, false).span.end >= SCALED_RUN);
            let blocks = rest.split_off_mut(..last.map_or(rest.len(), |last| last + 1)).unwrap_or_default();
            let entries = stores.each_mut().map(|store| store.split_off_mut(..length).unwrap_or_default());
            memory::push(&mut runs, (blocks, entries));
        }
        threads::for_blocks(runs.len(), 1, &mut runs[..], |_, runs| {
            runs.iter_mut().for_each(|(blocks, entries)| scale(tree, blocks, entries, lift, scaling));
        });
    }
}

impl Solver {
    /// `scaling` is in elimination order. If it is √π, all numbers fit a double even where π does not.
    pub(crate) fn new(
        tree: Arc<Tree>,
        transitions: &[f64],
        shift: f64,
        scaling: Option<&[Wide]>,
        monitor: &Monitor,
    ) -> Result<Self> {
        Ok(Unscaled { factor: factorise(&tree, transitions, Diagonal::Shift(shift), monitor)?, tree }.scaled(scaling))
    }

    /// The solver for the matrix with this `diagonal` and with the negated `transitions` off the diagonal. The
    /// factorisation subtracts and does not pivot, so its answers must be checked.
    pub(crate) fn indefinite(
        tree: Arc<Tree>,
        transitions: &[f64],
        diagonal: &[f64],
        monitor: &Monitor,
    ) -> Result<Self> {
        let Factor { mut triangles, blocks, .. } = factorise(&tree, transitions, Diagonal::Given(diagonal), monitor)?;
        let (mut offset, mut negative_pivots) = (0, 0);
        for block in &blocks {
            let rows = Rows::new(&tree, block, &mut offset, false);
            for row in (0..rows.pivots.len()).map(|k| rows.row(k)) {
                let inverse_pivot = triangles[INTO][row.start].recip();
                triangles[INTO][row.clone()].iter_mut().for_each(|rate| *rate *= inverse_pivot);
                triangles.iter_mut().for_each(|triangle| triangle[row.start] = inverse_pivot);
                negative_pivots += usize::from(inverse_pivot < 0.0);
            }
        }
        Ok(Self { passes: Passes::new(&tree, blocks), tree, triangles, negative_pivots })
    }

    /// The state that is eliminated at each step.
    pub(crate) fn order(&self) -> &[u32] {
        self.tree.order()
    }

    /// The number of negative pivots of an indefinite solver. For a reversible chain, this is the number of eigenvalues
    /// of L (including zero) below the point that the diagonal was shifted to.
    pub(crate) fn negative_pivots(&self) -> usize {
        self.negative_pivots
    }

    /// Whether a solve costs no more than a few passes over a vector.
    pub(crate) fn is_thin(&self) -> bool {
        self.triangles[INTO].len() <= MOST_THIN_ENTRIES * self.tree.states()
    }

    /// Replaces `x` by `factor` times the solution. With `transposed` it solves the transposed system, as for densities
    /// (left eigenvectors). An `X` may hold the entries of many vectors, which then share one pass over the factor.
    pub(crate) fn solve<X: Mass<f64>>(&self, transposed: bool, factor: f64, x: &mut [X]) {
        let triangles = [transposed, !transposed].map(|side| &self.triangles[usize::from(side)][..]);
        self.passes.solve(triangles, factor, x);
    }
}

/// Turns the rates of some `blocks` into scaled multipliers, and their pivots into inverses. The `triangles` must begin
/// with the entries of these blocks.
fn scale(tree: &Tree, blocks: &mut [Block], triangles: &mut [&mut [f64]; 2], lift: Wide, scaling: Option<&[Wide]>) {
    /// A plain block is scaled in doubles if its scaling factors lie in this range, and otherwise in slower wide
    /// numbers. A wider range would risk overflow in the products with lifted rates.
    const MODERATE_RATIOS: std::ops::Range<f64> = 1e-9..1e9;
    let mut offset = 0;
    let (mut wide, mut narrow) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for block in blocks {
        let rows = Rows::new(tree, block, &mut offset, false);
        // Each entry is multiplied by a factor for its state, and one for its pivot.
        let relative = |step: usize| scaling.map_or(Wide::ONE, |scaling| scaling[step] / scaling[rows.pivots.start]);
        wide.iter_mut().for_each(|factors| refill(factors, std::iter::repeat_n(Wide::ONE, rows.states())));
        for (place, ratio) in rows.pivots.clone().chain(rows.later()).map(relative).enumerate() {
            (wide[INTO][place], wide[ONWARD][place]) =
                (block.scaled(INTO, place, ratio), block.scaled(ONWARD, place, Wide::ONE / ratio));
        }
        narrow
            .iter_mut()
            .zip(&wide)
            .for_each(|(narrow, wide)| refill(narrow, wide.iter().map(|factor| factor.double())));
        let is_moderate = block.scales.is_none() && narrow[INTO].iter().all(|&ratio| MODERATE_RATIOS.contains(&ratio));
        for k in 0..rows.pivots.len() {
            let pivot = block.scaled(INTO, k, Wide::of(triangles[INTO][rows.row(k).start]));
            let ratio = relative(rows.pivots.start + k);
            let is_closed = pivot == Wide::ZERO;
            let inverse_pivot = if is_closed { Wide::ZERO } else { Wide::ONE / pivot };
            for (triangle, own) in [(INTO, inverse_pivot / ratio), (ONWARD, ratio)] {
                let (row, narrow_own) = (&mut triangles[triangle][rows.row(k)], own.double());
                row[0] = (inverse_pivot * lift).double();
                if is_moderate {
                    row[1..]
                        .iter_mut()
                        .zip(&narrow[triangle][k + 1..])
                        .for_each(|(x, factor)| *x = normal(*x * factor * narrow_own));
                } else {
                    row[1..]
                        .iter_mut()
                        .zip(&wide[triangle][k + 1..])
                        .for_each(|(x, &factor)| *x = normal((factor * own).times(*x)));
                }
            }
        }
        block.scales = None;
    }
}

fn factorise(tree: &Tree, transitions: &[f64], diagonal: Diagonal, monitor: &Monitor) -> Result<Factor> {
    match Factor::new(tree, transitions, diagonal, 2, monitor)? {
        Some(factor) => Ok(factor),
        None => fail!(Unsupported, "the rates of the chain span more than a double can hold"),
    }
}

/// Flushes a subnormal multiplier to zero, because products with it would be slow.
#[inline(always)]
fn normal(multiplier: f64) -> f64 {
    if multiplier < f64::MIN_POSITIVE { 0.0 } else { multiplier }
}
