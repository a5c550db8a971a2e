//! Sparse Grassmann–Taksar–Heyman elimination.
//!
//! Removing state k adds q(i→k)·q(k→j)/Σq(k→·) to q(i→j). Nothing is subtracted, so every entry of the
//! factor, and of π, is right to a few roundings however stiff the chain is.

mod band;
mod factor;
mod plan;
mod scheme;
mod solver;

pub(crate) use factor::{Diagonal, Factor};
pub(crate) use plan::{Order, Plan};
pub(crate) use scheme::{Resolvent, Scheme};
pub(crate) use solver::Solver;

use crate::error::Result;
use crate::kernels::memory::Buffer;
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

/// π, not normalised, of the irreducible chain whose `jumps` have the pattern that was planned for; its rows may be `incoming`.
pub(crate) fn stationary<V: Positive>(
    plan: &Plan,
    jumps: &[V],
    incoming: bool,
    monitor: &Monitor,
) -> Result<Buffer<Wide>> {
    Ok(stationary_if_any(plan, jumps, incoming, monitor)?.expect("wide numbers do not underflow"))
}

/// The same for a chain that may be reducible; `None` if a state is left with no way out.
pub(crate) fn stationary_if_any<V: Positive>(
    plan: &Plan,
    jumps: &[V],
    incoming: bool,
    monitor: &Monitor,
) -> Result<Option<Buffer<Wide>>> {
    if let Some(factor) = Factor::<V>::of(plan, jumps, incoming, Diagonal::Shift(0.0), monitor)? {
        return Ok(Some(factor.stationary(plan)));
    }
    Ok(Factor::<Wide>::of(plan, jumps, incoming, Diagonal::Shift(0.0), monitor)?.map(|factor| factor.stationary(plan)))
}

/// The relative error of such a π. Roundings add up like a random walk along the longest path, which is no longer than the chain.
pub(crate) fn rounding_error(states: usize) -> f64 {
    8.0 * f64::EPSILON * (states as f64).sqrt()
}
