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
use crate::kernels::wide::Wide;
use crate::progress::Monitor;

/// π, not normalised, of the chain whose outgoing `jumps` have the pattern that was planned for.
pub(crate) fn stationary(plan: &Plan, jumps: &[f64], monitor: &Monitor) -> Result<Buffer<Wide>> {
    if let Some(factor) = Factor::<f64>::of(plan, jumps, Diagonal::Shift(0.0), monitor)? {
        return Ok(factor.stationary(plan));
    }
    let factor = Factor::<Wide>::of(plan, jumps, Diagonal::Shift(0.0), monitor)?;
    Ok(factor.expect("wide numbers do not underflow").stationary(plan))
}
