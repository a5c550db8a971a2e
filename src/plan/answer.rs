//! An answer with the report on its accuracy.

use crate::chain::Chain;
use crate::error::Result;
use crate::machine::{Buffer, memory};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::progress::Report;

/// However much of the tolerance earlier steps have used, a solve may use this share. Less would ask for more than rounding allows.
const LEAST_SHARE: f64 = 0.01;

/// The best answer that was found, converged or not.
pub(crate) struct Answer<T> {
    pub(crate) value: T,
    pub(crate) report: Report,
}

impl<T> Answer<T> {
    /// The value, if it is right to the tolerance.
    pub(crate) fn checked(self) -> Result<T> {
        self.report.check()?;
        Ok(self.value)
    }

    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Answer<U> {
        Answer { value: change(self.value), report: self.report }
    }

    /// Adds the relative error of something that the answer was computed from.
    pub(crate) fn plus_error(mut self, error: f64) -> Self {
        self.report.error += error;
        self
    }

    /// Decides from the total error whether the answer has converged. The solves that led to it had only a part of the
    /// `tolerance`, so it does not matter whether each of them met its part.
    pub(crate) fn judged(mut self, what: &str, chain: &Chain, tolerance: f64) -> Self {
        let error = self.report.error;
        self.report.shortfall = (error > tolerance || error.is_nan()).then(|| {
            format!("the estimated error of {what} is {error:.1e}, above the tolerance {tolerance:e}; loosen the tolerance, raise max_iterations, or try the method elimination")
        });
        chain.account_for_underflow(&mut self.report, tolerance);
        self
    }

    /// Marks the answer as unconverged unless a double holds this `size`, which the message calls `what`, with all its digits.
    pub(crate) fn require_normal(&mut self, what: &str, size: Wide) {
        if !size.double().is_normal() {
            let exponent = size.ln() / std::f64::consts::LN_10;
            self.report.shortfall = Some(format!("{what} is about 1e{exponent:.0}, beyond the range of a double"));
        }
    }

    /// Marks the answer as unconverged if one of the `sizes` is too large for a double, or too small for a double to
    /// hold it to the `tolerance`. Each size comes with the number of its state, and the message calls it a `noun`.
    pub(crate) fn require_range(&mut self, noun: &str, sizes: impl IntoIterator<Item = (usize, Wide)>, tolerance: f64) {
        let allowed = (tolerance - self.report.error).max(LEAST_SHARE * tolerance);
        if let Some((state, size)) = sizes.into_iter().find(|(_, size)| size.rounding_error() > allowed) {
            let exponent = size.ln() / std::f64::consts::LN_10;
            self.report.shortfall = Some(format!(
                "the {noun} from state {state} is about 1e{exponent:.0}, beyond the range of a double, and is given as {:e}; choose another unit",
                size.double()
            ));
        }
    }
}

impl Answer<Vec<f64>> {
    /// Copies the value to `out`, and then fails if it has not converged.
    pub(crate) fn write(&self, out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.value);
        self.report.check()
    }
}

impl Answer<Buffer<Wide>> {
    /// Keeps the first `states` entries, which leaves out the auxiliary state of a restart.
    pub(crate) fn on_first(mut self, states: usize) -> Self {
        self.value.truncate(states);
        self
    }

    /// Converts to probabilities, which rounding must not lift above 1.
    pub(crate) fn probabilities(self) -> Answer<Vec<f64>> {
        self.map(|values| memory::collect(values.iter().map(|p| p.double().clamp(0.0, 1.0))))
    }

    /// Converts to doubles, and marks the answer as unconverged if an entry does not fit. The message calls an entry a
    /// `noun`, and counts states from `base`.
    pub(crate) fn doubles(mut self, noun: &str, base: usize, tolerance: f64) -> Answer<Vec<f64>> {
        let values = std::mem::take(&mut self.value);
        self.require_range(noun, (base..).zip(values.iter().copied()), tolerance);
        self.map(|_| memory::collect(values.iter().map(|value| value.double())))
    }
}

/// The options for one of several `solves`, which divide equally what remains of the tolerance after an error of
/// `spent`.
pub(crate) fn share(options: &Options, spent: f64, solves: usize) -> Options {
    let left = (options.tolerance - spent).max(LEAST_SHARE * options.tolerance);
    Options { tolerance: left / solves as f64, start_stationary: None, start_modes: None, ..options.clone() }
}
