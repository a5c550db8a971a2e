//! The number of sets that the gaps in the spectrum suggest.

use num_complex::Complex64;

use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::modes::rank;
use crate::options::{Options, Which};
use crate::plan::Answer;

/// The factor by which the measure of the option `which` rises from the `last` rate that the sets use to the `next` one.
pub(super) fn gap(last: Complex64, next: Complex64, which: Which) -> f64 {
    // A mode of a periodic chain does not decay, so under `largest` its measure is zero but for rounding.
    const UNDAMPED: f64 = 1e-12;
    let measure = |rate: Complex64| rank(rate, which).max(UNDAMPED * rate.norm());
    measure(next) / measure(last)
}

impl Hierarchy {
    /// The number of closed classes, unless they are more than `count`.
    pub(super) fn closed_among(&self, count: usize, options: &Options) -> Result<usize> {
        self.require_whole("its metastable sets", options)?;
        match self.prepared.equilibrium.closed {
            closed if closed <= count => Ok(closed),
            closed => fail!(
                InvalidArgument,
                "the chain has {closed} closed classes, each of which is a set; allow at least {closed}"
            ),
        }
    }

    /// The number of sets, from 2 to `most`, after whose modes |μ| rises by the largest factor. It cuts no conjugate pair.
    /// Under `which=slowest` the measure is Re μ, and under `which=largest` it is 1 − |λ|².
    /// If the chain has several closed classes, it is their number.
    pub fn suggested_sets(&self, most: usize) -> Result<usize> {
        self.estimate_set_count(most, self.options())?.checked()
    }

    pub(crate) fn estimate_set_count(&self, most: usize, options: &Options) -> Result<Answer<usize>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_set_count(most, options);
        }
        let n = self.states();
        if most < 2 || n < 2 {
            fail!(InvalidArgument, "there must be at least 2 sets, but most is {most} and the chain has {n} states");
        }
        if let value @ 2.. = self.closed_among(most, options)? {
            return Ok(Answer { value, report: self.report().clone() });
        }
        let modes = self.solve_best_effort(most.min(n - 1), options)?;
        let rates = modes.rates();
        let gap = |count: usize| gap(rates[count - 2], rates[count - 1], options.which);
        let whole = (2..=most.min(rates.len())).filter(|&count| rates[count - 2].im <= 0.0);
        // One set for each state leaves no mode to compare with, so it is the last resort.
        let value = match whole.rev().max_by(|&a, &b| gap(a).total_cmp(&gap(b))).or((most >= n).then_some(n)) {
            Some(count) => count,
            None => {
                modes.report().check()?;
                fail!(InvalidArgument, "2 sets would cut the conjugate pair of the slowest rates; allow at least 3");
            }
        };
        Ok(Answer { value, report: modes.report().clone() })
    }
}
