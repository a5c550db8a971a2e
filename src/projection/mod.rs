//! Chains whose rows are long and dense, by projection on a block Krylov space.
//!
//! A step of such a chain forgets nearly all detail, so it has few slow modes, and a dozen products find them all:
//! fewer passes than levels take to build. The products subtract, so a stiff chain fails the error estimates here,
//! and goes on to the other methods.

mod modes;
mod space;
mod stationary;

use std::sync::Arc;

pub(crate) use modes::modes;
pub(crate) use space::Space;
pub(crate) use stationary::stationary;

use crate::kernels::csr::Csr;
use crate::kernels::profile::Profile;

/// Rows must have this many entries on average, and reach this share of the states.
const LONG_ROWS: (usize, usize) = (100, 16);

/// The rounding error of a product, relative to the fastest exit rate.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The jumps of a chain that suits this method.
pub(crate) fn profile(jumps: &Csr<f64>) -> Option<Arc<Profile>> {
    let length = jumps.entries() / jumps.rows();
    (length >= LONG_ROWS.0 && LONG_ROWS.1 * length >= jumps.rows())
        .then(|| Profile::new(jumps, 3 * jumps.entries()))?
        .map(Arc::new)
}
