//! Sparse Grassmann–Taksar–Heyman elimination, in dense fronts.
//!
//! Removing state k adds q(i→k)·q(k→j)/Σq(k→·) to q(i→j). Nothing is subtracted, so every entry of the
//! factor, and of π, is right to a few roundings however stiff the chain is.

mod band;
mod cost;
mod dissection;
mod factor;
mod front;
mod graph;
mod order;
mod panel;
mod scheme;
mod small;
mod solver;
mod substitution;
mod tree;

pub(crate) use cost::{Analysis, Cost, Limit};
use factor::{Diagonal, Factor};
pub(crate) use scheme::{Resolvent, Scheme};
pub(crate) use small::{SMALL, small_stride, solve_small};
pub(crate) use solver::Solver;
pub(crate) use tree::Tree;

use crate::chain::Equations;
use crate::error::Result;
use crate::kernels::memory::Buffer;
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

/// π, not normalised, of the chain whose `jumps` have the pattern of the `tree`.
/// `None` if it has several closed classes, or a jump is not finite.
pub(crate) fn stationary<V: Positive>(tree: &Tree, jumps: &[V], monitor: &Monitor) -> Result<Option<Buffer<Wide>>> {
    Ok(Factor::new(tree, jumps, Diagonal::Shift(0.0), 1, monitor)?.and_then(|factor| factor.stationary(tree)))
}

/// The solution of `equations` whose jumps have the pattern of the `tree`. Its factor must fit the `budget` of bytes, at least in pieces.
pub(crate) fn solve(tree: &Tree, equations: Equations, budget: f64, monitor: &Monitor) -> Result<Buffer<Wide>> {
    let jumps = &equations.jumps.values;
    let solution = match equations.outside {
        None if tree.cost.bytes(1) > budget => Factor::stationary_in_pieces(tree, jumps, monitor)?,
        None => stationary(tree, jumps, monitor)?,
        Some(outside) => Factor::new(tree, jumps, Diagonal::Leaks(outside.leaks), 2, monitor)?
            .map(|factor| factor.solve(tree, outside.source, equations.is_transposed())),
    };
    Ok(solution.expect("the equations are those of one class, with finite jumps"))
}

/// The relative error of such an answer. Roundings add up like a random walk along the longest path, which is no longer than the chain.
pub(crate) fn rounding_error(states: usize) -> f64 {
    8.0 * f64::EPSILON * (states as f64).sqrt()
}
