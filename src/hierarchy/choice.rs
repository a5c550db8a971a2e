//! The choice between elimination and cycles.

use crate::chain::renumber;
use crate::elimination::{self, Order, Plan};
use crate::error::{Result, Status};
use crate::kernels::csr::Csr;
use crate::kernels::memory::{Buffer, Plain};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::options::{Method, Options};
use crate::progress::Monitor;
use crate::stationary::Outcome;

/// Up to this many jumps, or this many for each state, a fill-reducing order is cheap enough to try.
const FEW_JUMPS: (usize, f64) = (30_000, 2.7);

/// Jumps that span more than this ratio make a chain stiff: its slowest rates may be out of reach of a cycle.
const STIFF_SPAN: f64 = 1e12;

/// A stiff chain with up to so many jumps is eliminated if that takes at most so much work, a second or two.
const STIFF_LIMITS: (usize, f64) = (1_000_000, 1e9);

/// The most work spent on an elimination that the caller did not ask for, about a minute.
const FALLBACK_WORK: f64 = 4e10;

/// The states at one distance from a corner fill in to a dense matrix. More than this many would exceed that work.
const WIDEST_FRONT: usize = 8000;

/// The work of elimination that takes as long as the multilevel method does: for each state and jump, and for any chain.
const BREAK_EVEN: (f64, f64) = (100.0, 5e5);

/// The cost of the solves for each entry of the factor, in the same unit.
const SOLVE_WORK: f64 = 20.0;

/// A stationary distribution, not normalised, and how it was found.
pub(crate) enum Found {
    Eliminated(Buffer<Wide>, Plan),
    Iterated(Outcome),
}

/// π by the method of the `options`. `auto` eliminates where that is cheap, and where `iterate` falls short.
/// The `jumps` are the outgoing ones, unless they are `transposed`.
pub(crate) fn stationary<S: Positive>(
    jumps: &Csr<S>,
    transposed: bool,
    stiff: bool,
    iterate: impl FnOnce() -> Result<Outcome>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Found> {
    let eliminate = |order: Order| {
        let plan = Plan::new(jumps, order, options.elimination_memory, monitor)?;
        Ok(Found::Eliminated(elimination::stationary(&plan, &jumps.values, transposed, monitor)?, plan))
    };
    let attempt = |order: Option<Order>| order.map_or(Ok(None), |order| if_affordable(eliminate(order)));
    match options.method {
        Method::Elimination => return eliminate(Order::new(jumps)),
        Method::Multilevel => return iterate().map(Found::Iterated),
        _ => {}
    }
    if let Some(found) = attempt(preferred_order(jumps, stiff))? {
        return Ok(found);
    }
    let outcome = iterate()?;
    let fallback = if outcome.report.converged() { None } else { attempt(fallback_order(jumps))? };
    Ok(fallback.unwrap_or(Found::Iterated(outcome)))
}

/// Whether a chain is stiff, and small enough for that to call for elimination.
pub(crate) fn is_stiff(jumps: &Csr<f64>) -> bool {
    jumps.entries() <= STIFF_LIMITS.0 && {
        let [least, largest] = threads::extremes(&jumps.values);
        largest / least > STIFF_SPAN
    }
}

/// An order of removal, if elimination is expected to do better than the multilevel method.
pub(super) fn preferred_order<T: Plain>(jumps: &Csr<T>, stiff: bool) -> Option<Order> {
    if let Some(order) = Order::banded(jumps) {
        return Some(order);
    }
    if !(stiff || jumps.entries() <= FEW_JUMPS.0 || jumps.entries() as f64 <= FEW_JUMPS.1 * jumps.rows() as f64) {
        return None;
    }
    let order = Order::minimum_degree(jumps);
    let cheap = order.work + SOLVE_WORK * order.entries <= BREAK_EVEN.0 * jumps.work() as f64 + BREAK_EVEN.1;
    (cheap || stiff && order.work <= STIFF_LIMITS.1).then_some(order)
}

/// An order of removal, if elimination is affordable as a last resort.
pub(super) fn fallback_order<T: Plain>(jumps: &Csr<T>) -> Option<Order> {
    // Ordering a graph that expands quickly takes minutes, cannot be cancelled, and only shows that its factor is dense.
    if jumps.entries() as f64 > 2.0 * FEW_JUMPS.1 * jumps.rows() as f64 && renumber::widest_front(jumps) > WIDEST_FRONT
    {
        return None;
    }
    Some(Order::new(jumps)).filter(|order| order.work <= FALLBACK_WORK)
}

/// Turns a refusal for want of memory into `None`, so that the other method can be tried.
pub(super) fn if_affordable<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.status() == Status::OutOfMemory => Ok(None),
        other => other.map(Some),
    }
}
