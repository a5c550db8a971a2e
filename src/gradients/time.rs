//! The gradient of a weighted sum of a distribution at given times, as the likelihood of snapshots needs it.

use super::answer::Gradient;
use crate::chain::Chain;
use crate::error::Result;
use crate::evolution::Dynamics;
use crate::machine::{memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Propagator, Snapshots, Terms, share};

/// The share of `vector_tolerance` for the relative error of the densities on the way.
const DENSITY_SHARE: f64 = 0.05;

/// Krylov steps cannot show a smaller relative error than this.
const LEAST_TOLERANCE: f64 = 2e-11;

impl Chain {
    /// The gradient of `weights`·p, where p holds the density `initial` at the `times`, as [`propagate`](Self::propagate) gives it.
    /// The weights are laid out like p, one vector for each time.
    ///
    /// The scale is the sum with absolute values, plus `absolute_tolerance` times the most that such a sum could be. The
    /// derivatives with respect to `initial` are given only `with_start`, since they can take longer. Each is right to
    /// `vector_tolerance` times the sum over the times of the largest |weight|.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // A machine fails at the rate a = 2, and survives the time t = 3 with the probability exp(−a·t).
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[2.0], 0, Kind::Rates)?;
    /// let gradient = chain.propagate_gradient(&[1.0, 0.0], &[3.0], &[1.0, 0.0], false, &Options::new())?;
    /// assert!((gradient.by_transition[0] / (-6f64).exp() + 3.0).abs() < 1e-6);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn propagate_gradient(
        &self,
        initial: &[f64],
        times: &[f64],
        weights: &[f64],
        with_start: bool,
        options: &Options,
    ) -> Result<Gradient> {
        self.estimate_propagate_gradient(initial, times, weights, with_start, options)?.checked()
    }

    pub(crate) fn estimate_propagate_gradient(
        &self,
        initial: &[f64],
        times: &[f64],
        weights: &[f64],
        with_start: bool,
        options: &Options,
    ) -> Result<Answer<Gradient>> {
        if !self.ranks().is_alone() {
            return self.gathered_propagate_gradient([initial, times, weights], with_start, options);
        }
        self.check_finite(initial, "the initial vector")?;
        self.check_table(weights, times.len(), "times")?;
        self.in_time(times, options, |monitor| {
            let wanted = DENSITY_SHARE * options.vector_tolerance;
            let own = Options { tolerance: wanted.max(LEAST_TOLERANCE), ..share(options, 0.0, 1) };
            let mut propagator = Propagator::new(Dynamics::new(self, Form::Density), &own, monitor);
            let mut terms = Terms::new(&self.stand_in().outgoing);
            let mut by_start = memory::filled(if with_start { initial.len() } else { 0 }, 0.0);
            // The derivatives with respect to the start do not depend on it, so any start will give them.
            let is_zero = threads::all(initial, |entry| entry == 0.0);
            let mut scale = Some(Wide::ZERO);
            let mut unfilled = &mut by_start[..];
            for sign in [1.0, -1.0] {
                let start = threads::map(initial, |entry| if is_zero { sign } else { sign * entry }.max(0.0));
                if scale.is_some() && start.iter().any(|&entry| entry > 0.0) {
                    let snapshots = Snapshots { start: &start, times, weights, absolute_tolerance: options.absolute_tolerance() };
                    let part = propagator.add_gradient(snapshots, sign, &mut terms, std::mem::take(&mut unfilled))?;
                    scale = scale.zip(part).map(|(scale, part)| scale + part);
                }
            }
            if is_zero {
                terms = Terms::new(&self.stand_in().outgoing);
            }
            let mut answer = self.gradient(terms, scale.unwrap_or(Wide::ONE), by_start, options);
            if scale.is_none() {
                answer.value.by_transition.fill(f64::NAN);
                answer.value.by_state.fill(f64::NAN);
                (answer.value.error, answer.report.error) = (f64::INFINITY, f64::INFINITY);
                answer.report.shortfall = Some(format!(
                    "the method {} did not find the gradient within its limits; ask for earlier times, or raise max_iterations, elimination_memory or absolute_tolerance",
                    options.time_method.name()
                ));
            }
            Ok(answer)
        })
    }
}
