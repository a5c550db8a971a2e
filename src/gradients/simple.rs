//! The test that a relaxation rate is simple. A change of the chain splits a repeated rate, which therefore has no gradient.

use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::modes::{Modes, cluster_width, rank};
use crate::options::{Form, Options};

/// The tolerances of a first look at the rates and at their vectors. Most rates lie much further apart.
const ROUGH_RATES: f64 = 1e-3;
const ROUGH_VECTORS: f64 = 3e-2;

/// Two rates are known to differ if their distance is this many times their estimated errors.
const MARGIN: f64 = 10.0;

impl Hierarchy {
    /// The first `count` modes, converged or not.
    pub(super) fn all_of(&self, count: usize, options: &Options) -> Result<Modes> {
        let modes = self.modes(count, options)?;
        if modes.count() < count {
            let reason = modes.report().shortfall.as_deref().unwrap_or("fewer were found");
            fail!(NotConverged, "the gradient needs {count} modes, but {reason}");
        }
        Ok(modes)
    }

    /// Fails unless the rate of the mode with this `index` is known to be simple. Returns the rough modes that show it.
    pub(super) fn require_simple(&self, index: usize, options: &Options) -> Result<Modes> {
        let available = self.states() - self.prepared.equilibrium.closed;
        let width = cluster_width(options);
        let fine = Options {
            forms: &[Form::Density],
            tolerance: options.tolerance.min(width / MARGIN.powi(2)),
            ..options.clone()
        };
        let rough = Options { tolerance: ROUGH_RATES, vector_tolerance: ROUGH_VECTORS, ..fine.clone() };
        let mut is_rough = true;
        let mut further = 1;
        // Each round ends the rough solves, or asks for more of the modes.
        loop {
            let modes = self.all_of(available.min(index + 1 + further), if is_rough { &rough } else { &fine })?;
            let (rates, rate) = (modes.rates(), modes.rates()[index]);
            let error = |at: usize| modes.quality()[at].rate_error * rates[at].norm();
            let doubt = |other: usize| width * rate.norm() + MARGIN * (error(index) + error(other));
            let is_apart = |other: usize| other == index || (rates[other] - rate).norm() > doubt(other);
            let last = rates.len() - 1;
            // The modes must reach beyond all that could share the rate.
            let reaches_beyond = rank(rates[last], options.which) - rank(rate, options.which) > doubt(last);
            match (0..rates.len()).find(|&other| !is_apart(other)) {
                None if reaches_beyond || rates.len() >= available => return Ok(modes),
                None => further = 2 * further + 1,
                Some(_) if is_rough => is_rough = false,
                Some(other) if doubt(other) <= 2.0 * width * rate.norm() => {
                    let imaginary = if rate.im == 0.0 { String::new() } else { format!("{:+.6e}i", rate.im) };
                    fail!(
                        InvalidArgument,
                        "the rate {:.6e}{imaginary} is repeated, to a relative {width:.0e}; a repeated rate has no gradient, since a change of the chain splits it",
                        rate.re
                    );
                }
                Some(_) => {
                    let reason = modes.report().shortfall.as_deref().unwrap_or("another rate lies within its error");
                    fail!(NotConverged, "the gradient needs a rate that is known to be simple, but {reason}");
                }
            }
        }
    }
}
