//! The public calls, their checks and their verdict.

use super::problem::Problem;
use super::refinement;
use crate::chain::{Chain, Kind};
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::memory;
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::Answer;
use crate::progress::Monitor;

impl Hierarchy {
    /// Solves the Poisson equation for a vector `b` of either sign. The chain must have one closed class.
    ///
    /// For an observable it gives the h with L·h = b − π·b and π·h = 0: the total reward in excess of its long-run mean, from
    /// each state. For a density it gives the x with xᵀ·L = bᵀ − (Σb)·πᵀ and Σx = 0. The relative error is at most
    /// `vector_tolerance`: in the π-weighted norm for h, and in the sum of absolute values for x.
    ///
    /// ```
    /// use slowmode::{Chain, Form, Hierarchy, Kind, Options};
    ///
    /// // Two states that swap at rates 2 and 6.
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let excess = hierarchy.poisson(Form::Observable, &[0.0, 32.0], hierarchy.options())?;
    /// assert!((excess[0] + 1.0).abs() < 1e-14 && (excess[1] - 3.0).abs() < 1e-14);
    /// assert!((hierarchy.asymptotic_variance(&[0.0, 32.0], hierarchy.options())? - 48.0).abs() < 1e-12);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn poisson(&self, form: Form, b: &[f64], options: &Options) -> Result<Vec<f64>> {
        self.estimate_poisson(form, b, options)?.checked()
    }

    /// The asymptotic variance σ² of the time average of a `reward`: over a long time T, that average has the variance σ²/T.
    ///
    /// Its relative error is at most `vector_tolerance`. In discrete time σ² can be zero, so there the error is relative to σ²
    /// plus the variance of the reward under π.
    pub fn asymptotic_variance(&self, reward: &[f64], options: &Options) -> Result<f64> {
        self.estimate_asymptotic_variance(reward, options)?.checked()
    }

    pub(crate) fn estimate_poisson(&self, form: Form, b: &[f64], options: &Options) -> Result<Answer<Vec<f64>>> {
        let solve = |chain: &Chain| {
            self.check_poisson(b, "b")?;
            self.run(options, |monitor| {
                let answer = self.solve_poisson(chain, form, b, options, monitor)?;
                Ok(self.judge_poisson(answer, "the solution of the Poisson equation", options))
            })
        };
        if self.prepared.chain.ranks().is_alone() {
            return solve(&self.prepared.chain);
        }
        self.linear_on_ranks(("the Poisson equation", form as usize), options, solve, || {
            self.gathered_poisson(form, b, options)
        })
    }

    /// The `chain` is this hierarchy's, on its best parts. The report has a shortfall only if a solve has failed.
    pub(crate) fn solve_poisson(
        &self,
        chain: &Chain,
        form: Form,
        b: &[f64],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Vec<f64>>> {
        let problem = Problem::new(self, chain, form, options);
        let answer = refinement::solve(
            &problem,
            &chain.inward(b),
            &|solution, error| problem.relative(error, solution),
            monitor,
        )?;
        Ok(answer.map(|solution| memory::copied(&chain.outward(&solution))))
    }

    pub(crate) fn estimate_asymptotic_variance(&self, reward: &[f64], options: &Options) -> Result<Answer<f64>> {
        let solve = |chain: &Chain| self.solve_variance(chain, reward, options);
        if self.prepared.chain.ranks().is_alone() {
            return solve(&self.prepared.chain);
        }
        self.linear_on_ranks(("the asymptotic variance", 0), options, solve, || self.gathered_variance(reward, options))
    }

    fn solve_variance(&self, chain: &Chain, reward: &[f64], options: &Options) -> Result<Answer<f64>> {
        self.check_poisson(reward, "the reward")?;
        self.run(options, |monitor| {
            let problem = Problem::new(self, chain, Form::Observable, options);
            let reward = &chain.inward(reward)[..];
            let centred = problem.centred(reward);
            let inner = |f: &[f64], g: &[f64]| {
                problem.sum(|i| (problem.pi[i] * Wide::of(f[i].abs())).times(g[i]) * f[i].signum())
            };
            // In discrete time the covariance at lag 0 counts once, and all others twice.
            let at_lag_zero = if self.prepared.chain.kind() == Kind::Rates { 0.0 } else { inner(&centred, &centred) };
            let measure = |solution: &[f64], error: &[Wide]| {
                let absolute = 2.0 * problem.sum(|i| (problem.pi[i] * error[i]).times(centred[i].abs()));
                if absolute == 0.0 { 0.0 } else { absolute / (2.0 * inner(&centred, solution)).max(0.0) }
            };
            let answer = refinement::solve(&problem, reward, &measure, monitor)?;
            let mut answer = answer.map(|solution| 2.0 * inner(&centred, &solution));
            // This sum is positive unless the reward is constant on the closed class. So a zero can be an underflow.
            let varies = (0..problem.states).any(|i| problem.pi[i] != Wide::ZERO && centred[i] != 0.0);
            if chain.ranks().any(varies) && !answer.value.is_normal() {
                answer.report.error = f64::INFINITY;
            }
            answer.value = (answer.value - at_lag_zero).max(0.0);
            Ok(self.judge_poisson(answer, "the asymptotic variance", options))
        })
    }

    fn check_poisson(&self, b: &[f64], name: &str) -> Result<()> {
        self.require_one_equilibrium("the Poisson equation", ", or ask for a discounted sum, which any chain has")?;
        self.prepared.chain.check_finite(b, name)
    }

    fn judge_poisson<T>(&self, mut answer: Answer<T>, what: &str, options: &Options) -> Answer<T> {
        let (error, tolerance) = (answer.report.error, options.vector_tolerance);
        answer.report.shortfall = match (&self.report().shortfall, &answer.report.shortfall) {
            (Some(reason), _) => Some(format!("an unconverged setup limits {what}: {reason}")),
            (None, Some(reason)) => Some(format!("{what} has not converged: {reason}")),
            (None, None) if error <= tolerance => None,
            (None, None) => Some(format!(
                "the estimated error of {what} is {error:.1e}, above the vector_tolerance {tolerance:e}: either its positive and negative parts nearly cancel, or it lies beyond the range of a double; loosen vector_tolerance, or try the method elimination"
            )),
        };
        answer
    }
}
