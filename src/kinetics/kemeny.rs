//! Kemeny's constant, from the diagonal of the Green's function G of the chain without one likely state.
//!
//! G(i, i) is π(i) times the mean time from i to that state and back. So the trace of G, less the mean over π of the times to that
//! state, is the mean over π of the times from it.

use std::ops::Add;

use crate::elimination::rounding_error;
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::threads;
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::Answer;
use crate::progress::{Method, Report};

impl Hierarchy {
    /// Kemeny's constant: the mean time from any state to a target that is drawn from π, where a start on the target takes no time.
    /// It is the sum of 1/μ over all relaxation rates. The chain must be irreducible.
    ///
    /// It takes a factor of the chain, and is `Unsupported` if that is out of reach.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// assert!((hierarchy.kemeny_constant(hierarchy.options())? - 0.125).abs() < 1e-15);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn kemeny_constant(&self, options: &Options) -> Result<f64> {
        self.estimate_kemeny_constant(options)?.checked()
    }

    pub(crate) fn estimate_kemeny_constant(&self, options: &Options) -> Result<Answer<f64>> {
        let (chain, class) = (&self.prepared.chain, &self.prepared.equilibrium);
        if !chain.ranks().is_alone() {
            return self.gathered_kemeny_constant(options);
        }
        class.require_irreducible("Kemeny's constant")?;
        self.run(options, |monitor| {
            let Some(factor) = self.prepared.factor_if_any(options, monitor)? else {
                fail!(
                    Unsupported,
                    "Kemeny's constant needs a factor of the chain, which would exceed elimination_memory or take minutes; raise that option and set the method to elimination, or sum 1/rate over the slow modes for a part of it"
                );
            };
            let pi = factor.stationary().expect("the chain is irreducible");
            // No time passes in the auxiliary state of a restart.
            let time = |i: usize| Wide::ONE.kept_if(class.distribution.original(i) < self.states());
            let sum = |term: &(dyn Fn(usize) -> Wide + Sync)| threads::reduce(pi.len(), Wide::ZERO, |i| time(i) * term(i), Add::add);
            let to_last = factor.rewards_until_last(time);
            let inward = sum(&|i| pi[i] * to_last[i]) / sum(&|i| pi[i]);
            let diagonal = factor.green_diagonal(&pi, monitor)?;
            let trace = sum(&|i| Wide::of(diagonal[i].min(f64::MAX)));
            let constant = (SignedWide::from(trace) - inward.into()).positive_part();
            let error = match threads::all(&diagonal, f64::is_finite) {
                _ if self.states() == 1 => 0.0,
                true => rounding_error(pi.len()) * ((trace + inward) / constant).double() + constant.rounding_error(),
                false => f64::INFINITY,
            };
            let answer = Answer { value: constant.double(), report: Report::direct(Method::Elimination, error) };
            let mut answer = answer.judged("Kemeny's constant", chain, options.tolerance);
            if error.is_infinite() {
                answer.report.shortfall = Some("Kemeny's constant lies beyond the range of a double; choose another unit".into());
            }
            Ok(answer)
        })
    }
}
