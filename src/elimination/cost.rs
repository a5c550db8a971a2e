//! What a factor costs, and the search for the cheapest order.
//!
//! Work is counted in visits: one visit is what a plain sparse product spends on one entry.

use super::Tree;
use super::order::Order;
use crate::error::{Result, fail};
use crate::kernels::csr::Csr;
use crate::kernels::memory::Plain;
use crate::kernels::wide::Wide;
use crate::progress::Monitor;

/// The multiply-adds of a dense product that take as long as one visit.
const PRODUCT_SPEED: f64 = 16.0;

/// The work of a front apart from its products: for itself, for each entry that is assembled, and for each that is stored.
const OVERHEADS: [f64; 3] = [250.0, 0.6, 5.0];

/// The work for each state and jump of an order with its tree: by nested dissection, and by minimum degree.
pub(super) const ORDERING: (f64, f64) = (60.0, 200.0);

/// Up to so many states, or so many jumps for each, minimum degree is quick and has the least fill.
const SPARSE: (usize, f64) = (1000, 2.5);

/// Where a whole factor would not fit, π does without the subtrees of at most this work, and factorises them twice.
/// Larger pieces save more memory, and repeat more work.
pub(super) const PIECE: f64 = 2e7;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// Of the factorisation.
    pub(crate) work: f64,
    /// In one triangle, with the pivots.
    pub(crate) entries: f64,
    /// Those of them that lie above the pieces.
    pub(super) upper: f64,
    /// The states of the largest front.
    pub(crate) widest: f64,
}

impl Cost {
    pub(super) fn of_front(pivots: usize, size: usize) -> Self {
        let (pivots, size) = (pivots as f64, size as f64);
        let (products, entries) =
            ((size.powi(3) - (size - pivots).powi(3)) / 3.0, pivots * (size - (pivots - 1.0) / 2.0));
        let work = products / PRODUCT_SPEED + OVERHEADS[0] + OVERHEADS[1] * size * size + OVERHEADS[2] * entries;
        Self { work, entries, upper: entries, widest: size }
    }

    pub(super) fn and(self, other: Self) -> Self {
        Self {
            work: self.work + other.work,
            entries: self.entries + other.entries,
            upper: self.upper + other.upper,
            widest: self.widest.max(other.widest),
        }
    }

    /// A guess from the number of `states` and the `width` of a separator, as if the chain were a grid, or a strip of one.
    pub(crate) fn of_grid(states: usize, width: usize) -> Self {
        let (states, width) = (states as f64, width as f64);
        let entries = states * (3.0 * width.max(2.0).log2()) + 10.0 * width * width;
        let products = 9.0 * width * states.max(width * width);
        Self {
            work: products / PRODUCT_SPEED + 9.0 * entries,
            entries,
            upper: entries - states * (3.0 * width.clamp(2.0, 128.0).log2()),
            widest: 1.5 * width,
        }
    }

    /// With so many `triangles`, and the fronts that are open at once.
    pub(crate) fn bytes(self, triangles: usize) -> f64 {
        8.0 * (triangles as f64 * self.entries + 2.0 * self.widest * self.widest)
    }

    /// The least that π takes.
    fn bytes_in_pieces(self) -> f64 {
        Self { entries: self.entries.min(self.upper + PIECE / OVERHEADS[2]), ..self }.bytes(1)
    }
}

/// The most that a factor may cost.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) work: f64,
    pub(crate) bytes: f64,
    /// π needs one triangle, and a solve both.
    pub(crate) triangles: usize,
}

impl Limit {
    pub(crate) const NONE: Self = Self::memory(f64::INFINITY);

    pub(crate) const fn memory(bytes: f64) -> Self {
        Self { work: f64::INFINITY, bytes, triangles: 2 }
    }

    pub(crate) fn allows(self, cost: Cost) -> bool {
        cost.work <= self.work
            && (if self.triangles == 1 { cost.bytes_in_pieces() } else { cost.bytes(2) }) <= self.bytes
    }

    /// Turns the want of a tree within this limit into an error.
    pub(crate) fn require<T>(self, found: Option<T>) -> Result<T> {
        let Some(found) = found else {
            fail!(
                OutOfMemory,
                "elimination would need more than its budget of {:.0} MB; raise the option elimination_memory, or use the method multilevel",
                self.bytes / 1e6
            );
        };
        Ok(found)
    }
}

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
