//! The choice of an order, by what its factor would cost.

use super::cost::{Cost, Limit};
use super::order::Order;
use super::tree::Tree;
use super::tuning::{ORDERING, SPARSE};
use crate::error::Result;
use crate::machine::Plain;
use crate::numbers::Wide;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The cheapest tree that was found within a limit, and the work of looking for it.
pub(crate) struct Analysis {
    pub(crate) tree: Option<Tree>,
    pub(crate) work: f64,
}

impl Analysis {
    /// Takes a narrow band as it stands. Otherwise it dissects, and tries minimum degree too where that could repay its work.
    /// With `pi`, the order ends with a likely state.
    pub(crate) fn new<T: Plain>(jumps: &Csr<T>, pi: Option<&[Wide]>, limit: Limit, monitor: &Monitor) -> Result<Self> {
        let (n, size) = (jumps.rows(), jumps.work() as f64);
        let tree_of = |order: Order, limit: Limit| {
            monitor.poll()?;
            Tree::new(jumps, if let Some(pi) = pi { order.ending_likely(pi) } else { order }, limit, monitor)
        };
        if let Some(order) = Order::banded(jumps) {
            return Ok(Self { tree: tree_of(order, limit)?, work: ORDERING.0 / 3.0 * size });
        }
        let mut best = Self { tree: None, work: 0.0 };
        let as_grid = Cost::of_grid(n, n.isqrt());
        if n > SPARSE.0 && jumps.entries() as f64 > SPARSE.1 * n as f64 {
            best = Self { tree: tree_of(Order::nested_dissection(jumps), limit)?, work: ORDERING.0 * size };
        }
        let known = best.tree.as_ref().map_or(limit.work, |tree| tree.cost.work);
        let is_grid_like = best.tree.as_ref().is_some_and(|tree| tree.cost.work <= 2.0 * as_grid.work);
        // Where even a grid would come near the limit on memory, minimum degree has no better chance than dissection had.
        let is_too_large = best.tree.is_none() && 2.0 * as_grid.bytes(limit.triangles) > limit.bytes;
        if best.work == 0.0 || !is_too_large && !is_grid_like && known > 4.0 * ORDERING.1 * size {
            let better = tree_of(Order::minimum_degree(jumps), Limit { work: known, ..limit })?;
            best = Self { tree: better.or(best.tree), work: best.work + ORDERING.1 * size };
        }
        Ok(best)
    }

    /// The work that [`new`](Self::new) takes at least, on a chain that is no band.
    pub(crate) fn least_work<T: Plain>(jumps: &Csr<T>) -> f64 {
        ORDERING.0 * jumps.work() as f64
    }
}

impl Tree {
    /// The cheapest tree. It fails, before any large allocation, if a factor would take more than `budget` bytes.
    pub(crate) fn within<T: Plain>(
        jumps: &Csr<T>,
        pi: Option<&[Wide]>,
        budget: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let limit = Limit::memory(budget);
        limit.require(Analysis::new(jumps, pi, limit, monitor)?.tree)
    }

    /// The same tree but for its last state, which is a likely one under `pi`.
    pub(crate) fn ending_likely<T: Plain>(&self, jumps: &Csr<T>, pi: &[Wide], monitor: &Monitor) -> Result<Self> {
        Self::of_order(jumps, self.order.clone().ending_likely(pi), monitor)
    }

    pub(super) fn of_order<T: Plain>(jumps: &Csr<T>, order: Order, monitor: &Monitor) -> Result<Self> {
        Limit::NONE.require(Self::new(jumps, order, Limit::NONE, monitor)?)
    }

    /// Whether the states, as they stand, form a narrow band.
    pub(crate) fn is_band<T: Plain>(jumps: &Csr<T>) -> bool {
        Order::banded(jumps).is_some()
    }
}
