//! The distribution on the transient states that the chain tends to, given that it has not been absorbed.

use std::fmt;

use super::absorption::Absorption;
use crate::error::{Result, fail};
use crate::options::Options;
use crate::plan::{Answer, share};
use crate::progress::Stage;
use crate::reducible;

/// Where the chain is after a long time, given that it has not entered a closed class.
#[derive(Clone)]
pub struct QuasiStationary {
    pub(super) distribution: Vec<f64>,
    pub(super) rate: f64,
}

impl QuasiStationary {
    /// The probability of each state; 0 in the closed classes.
    pub fn distribution(&self) -> &[f64] {
        &self.distribution
    }

    /// The rate at which the chain is absorbed from that distribution, or in discrete time the probability of absorption in one step.
    pub fn rate(&self) -> f64 {
        self.rate
    }
}

impl Absorption {
    /// The quasi-stationary distribution: the limit (on average, if it is periodic) from a uniform start on the transient states,
    /// given that no closed class has been entered. Each entry and the rate are right to the tolerance.
    ///
    /// ```
    /// use slowmode::{Absorption, Chain, Kind, Options};
    ///
    /// // State 2 falls to state 1 at rate 1, and that to state 0 at rate 3.
    /// let chain = Chain::from_triplets(3, &[2, 1], &[1, 0], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let quasi_stationary = Absorption::new(&chain, &Options::new())?.quasi_stationary()?;
    /// assert!(quasi_stationary.rate() == 1.0 && (quasi_stationary.distribution()[1] - 1.0 / 3.0).abs() < 1e-15);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn quasi_stationary(&self) -> Result<QuasiStationary> {
        self.estimate_quasi_stationary()?.checked()
    }

    pub(crate) fn estimate_quasi_stationary(&self) -> Result<Answer<QuasiStationary>> {
        if !self.ranks().is_alone() {
            return self.gathered_quasi_stationary();
        }
        let chain = self.chain.stand_in();
        let components = self.classes().0;
        let transient = || (0..self.states()).filter(|&i| self.labels()[i].is_none());
        if transient().next().is_none() {
            fail!(InvalidArgument, "the chain has no transient states, so it has no quasi-stationary distribution");
        }
        if transient().all(|i| chain.must_leave(i) && components.members(components.of(i)).len() == 1) {
            fail!(
                InvalidArgument,
                "no transient state can be visited twice, so absorption is sure within a bounded number of steps, and there is no quasi-stationary distribution"
            );
        }
        let options = &Options { whole: false, symmetrise: false, ..share(&self.options, 0.0, 1) };
        self.run(|monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let Answer { value: (limit, rate), report } =
                reducible::quasi_stationary(&chain.outgoing, components, self.labels(), options, monitor)?;
            let ill_conditioning = report.shortfall.clone();
            let answer = Answer { value: limit, report };
            let mut answer =
                answer.judged("the quasi-stationary distribution", &self.chain, options.tolerance).probabilities();
            answer.report.shortfall = ill_conditioning.or(answer.report.shortfall);
            if !rate.is_normal() {
                answer.report.shortfall = Some("the rate of absorption lies below the range of a double".into());
            }
            Ok(answer.map(|distribution| QuasiStationary { distribution, rate }))
        })
    }
}

impl fmt::Debug for QuasiStationary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuasiStationary").field("rate", &self.rate).finish_non_exhaustive()
    }
}
