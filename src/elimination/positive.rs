//! The equations on one class by a factor, whose answers are positive and right in every entry.

use std::sync::Arc;

use super::factor::{Diagonal, Factor, Input, segments};
use super::substitution::{INTO, by_state};
use super::tree::Tree;
use super::tuning::PIECE;
use crate::dense;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::progress::Monitor;

/// π, not normalised, of the chain whose `transitions` have the pattern of the `tree`.
/// `None` if it has several closed classes, or a transition rate is not finite.
pub(crate) fn stationary<V: Positive>(
    tree: &Tree,
    transitions: &[V],
    monitor: &Monitor,
) -> Result<Option<Buffer<Wide>>> {
    Ok(Factor::new(tree, transitions, Diagonal::Shift(0.0), 1, monitor)?.and_then(|factor| factor.stationary(tree)))
}

/// The same for an irreducible chain with finite transitions. Its factor must fit the `budget` of bytes, at least in pieces.
pub(crate) fn stationary_within(
    tree: &Tree,
    transitions: &[f64],
    budget: f64,
    monitor: &Monitor,
) -> Result<Buffer<Wide>> {
    let pi = match tree.cost.bytes(1) > budget {
        true => stationary_in_pieces(tree, transitions, monitor)?,
        false => stationary(tree, transitions, monitor)?,
    };
    Ok(pi.expect("the chain is irreducible, and its transitions are finite"))
}

/// The factor of L + D on one class, where the killing rates D are not all zero.
pub(crate) struct ClassFactor {
    tree: Arc<Tree>,
    factor: Factor,
}

impl ClassFactor {
    /// For finite `transitions` that have the pattern of the `tree`.
    pub(crate) fn new(tree: Arc<Tree>, transitions: &[f64], killing_rates: &[f64], monitor: &Monitor) -> Result<Self> {
        let factor = Factor::new(&tree, transitions, Diagonal::KillingRates(killing_rates), 2, monitor)?;
        Ok(Self { tree, factor: factor.expect("the transitions are finite") })
    }

    pub(crate) fn bytes(&self) -> f64 {
        self.tree.cost.bytes(2)
    }

    /// The solution for each of the `right_hand_sides`, which are not negative. Each thread takes one at a time.
    pub(crate) fn solve(
        &self,
        right_hand_sides: &[&[Wide]],
        transposed: bool,
        monitor: &Monitor,
    ) -> Result<Vec<Buffer<Wide>>> {
        let mut solutions = memory::filled(right_hand_sides.len(), Buffer::default());
        let batch = threads::current();
        for (given, solutions) in right_hand_sides.chunks(batch).zip(solutions.chunks_mut(batch)) {
            threads::for_blocks(given.len(), 1, solutions, |at, solution| {
                let (factor, source) = (&self.factor, given[at.start]);
                let in_doubles = factor.solve_in_doubles(&self.tree, source, transposed);
                solution[0] = in_doubles.unwrap_or_else(|| factor.solve(&self.tree, source, transposed));
            });
            monitor.poll()?;
        }
        Ok(solutions)
    }
}

/// π of a closed chain, from a factor that is never held whole. The small subtrees are not stored at first, but factorised
/// again once the states above them are known. `None` if the chain is reducible, or a transition rate is not finite.
fn stationary_in_pieces<V: Positive>(
    tree: &Tree,
    transitions: &[V],
    monitor: &Monitor,
) -> Result<Option<Buffer<Wide>>> {
    let Some(input) = Input::new(tree, transitions, Diagonal::Shift(0.0)) else { return Ok(None) };
    let mut runs = segments(tree, PIECE, 0.0);
    dense::with_products(true, || {
        let Some(mut x) = input.factorise(&runs, [1, 0], monitor)?.stationary_by_step(tree) else {
            return Ok(None);
        };
        runs.retain(|(_, is_task)| *is_task);
        for batch in runs.chunks(threads::current()) {
            let mut factors = memory::collect(batch.iter().map(|_| None));
            threads::for_blocks(batch.len(), 1, &mut factors[..], |at, factor| {
                factor[0] = input.factorise(&[(batch[at.start].0.clone(), false)], [1; 2], &Monitor::silent()).ok();
            });
            factors
                .into_iter()
                .for_each(|factor| factor.expect("a silent monitor does not cancel").backward(tree, INTO, &mut x));
            monitor.poll()?;
        }
        Ok(Some(by_state(tree, &x)))
    })
}

/// The relative error of such an answer. Roundings add up like a random walk along the longest path, which is no longer than the chain.
pub(crate) fn rounding_error(states: usize) -> f64 {
    8.0 * f64::EPSILON * (states as f64).sqrt()
}
