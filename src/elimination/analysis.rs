//! The choice of an elimination order, by what its factor would cost.

use super::cost::{Cost, Limit};
use super::order::{Last, Order};
use super::tree::Tree;
use super::tuning::{
    BAND_WORK, DISSECTION_WORK, GRID_SLACK, LEAST_GAIN, MINIMUM_DEGREE_WORK, MOST_PLANAR_DEGREE, MOST_SPARSE_DEGREE,
    MOST_SPARSE_STATES,
};
use crate::error::Result;
use crate::machine::Plain;
use crate::numbers::Wide;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The cheapest assembly tree that was found within a limit, and the work that the search took.
pub(crate) struct Analysis {
    pub(crate) tree: Option<Tree>,
    pub(crate) work: f64,
}

/// A method that finds an elimination order, and the work that it takes.
#[derive(Clone, Copy)]
struct Ordering<T: Plain> {
    find: fn(&Csr<T>) -> Order,
    work: f64,
}

impl Analysis {
    /// Keeps the given order if the chain is a narrow band. Otherwise it starts with nested dissection or with minimum
    /// degree, and tries the other too where that could repay its work.
    pub(crate) fn new<T: Plain>(
        transitions: &Csr<T>,
        last: Option<Last>,
        limit: Limit,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (n, size) = (transitions.rows(), transitions.work() as f64);
        let tree_of = |order: Order, limit: Limit| {
            monitor.poll()?;
            Tree::new(transitions, if let Some(last) = last { order.ending_with(last) } else { order }, limit, monitor)
        };
        if let Some(order) = Order::banded(transitions) {
            return Ok(Self { tree: tree_of(order, limit)?, work: BAND_WORK * size });
        }
        let dissection = Ordering { find: Order::nested_dissection, work: DISSECTION_WORK * size };
        let degrees = Ordering { find: Order::minimum_degree, work: MINIMUM_DEGREE_WORK * size };
        if n <= MOST_SPARSE_STATES || transitions.entries() as f64 <= MOST_SPARSE_DEGREE * n as f64 {
            return Ok(Self { tree: tree_of((degrees.find)(transitions), limit)?, work: degrees.work });
        }
        let [first, second] = if Self::is_ragged(transitions) { [degrees, dissection] } else { [dissection, degrees] };
        let tree = tree_of((first.find)(transitions), limit)?;
        let as_grid = Cost::of_grid(n, n.isqrt());
        let known = tree.as_ref().map_or(limit.work, |tree| tree.cost.work);
        let is_grid_like = tree.as_ref().is_some_and(|tree| tree.cost.work <= GRID_SLACK * as_grid.work);
        // Where even a grid would come near the limit on memory, another order has no better chance.
        let is_too_large = tree.is_none() && GRID_SLACK * as_grid.bytes(limit.triangles) > limit.bytes;
        if is_too_large || is_grid_like || known <= LEAST_GAIN * degrees.work {
            return Ok(Self { tree, work: first.work });
        }
        let better = tree_of((second.find)(transitions), Limit { work: known, ..limit })?;
        Ok(Self { tree: better.or(tree), work: first.work + second.work })
    }

    /// Whether the chain may be an irregular planar mesh, on which the layers of a breadth-first search make poor
    /// separators.
    pub(crate) fn is_ragged<T: Plain>(transitions: &Csr<T>) -> bool {
        transitions.entries() as f64 <= MOST_PLANAR_DEGREE * transitions.rows() as f64 && !transitions.is_regular()
    }

    /// The least work that [`new`](Self::new) takes on a chain that is not a narrow band.
    pub(crate) fn least_work<T: Plain>(transitions: &Csr<T>) -> f64 {
        DISSECTION_WORK * transitions.work() as f64
    }
}

impl Tree {
    /// The cheapest tree. It fails, before any large allocation, if a factor would take more than `budget` bytes.
    pub(crate) fn within<T: Plain>(
        transitions: &Csr<T>,
        pi: Option<&[Wide]>,
        budget: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let limit = Limit::memory(budget);
        limit.require(Analysis::new(transitions, pi.map(Last::Likely), limit, monitor)?.tree)
    }

    /// The tree of the same order, except that a state which is likely under `pi` is moved to the end.
    pub(crate) fn ending_likely<T: Plain>(&self, transitions: &Csr<T>, pi: &[Wide], monitor: &Monitor) -> Result<Self> {
        Self::of_order(transitions, self.order_ending_with(Last::Likely(pi)), monitor)
    }

    /// The tree of the same order for other `transitions` on the same states, unless its factor would exceed the `limit`.
    pub(crate) fn on_pattern(&self, transitions: &Csr<f64>, limit: Limit, monitor: &Monitor) -> Result<Option<Self>> {
        let last = *self.order().last().expect("a chain has a state");
        Self::new(transitions, self.order_ending_with(Last::State(last)), limit, monitor)
    }

    pub(super) fn of_order<T: Plain>(transitions: &Csr<T>, order: Order, monitor: &Monitor) -> Result<Self> {
        Limit::NONE.require(Self::new(transitions, order, Limit::NONE, monitor)?)
    }

    /// Whether the states, in their given order, form a narrow band.
    pub(crate) fn is_band<T: Plain>(transitions: &Csr<T>) -> bool {
        Order::banded(transitions).is_some()
    }
}
