//! What all questions in time share: the checks on the times, and a table with one row of answers for each time.

use crate::call;
use crate::chain::{Chain, Kind};
use crate::error::{Result, fail};
use crate::machine::{guarded, memory, threads};
use crate::options::Options;
use crate::plan::{Answer, Evolved};
use crate::progress::{Method, Monitor, Report, Stage};

impl Chain {
    /// Runs a `job` that asks about these `times`.
    pub(crate) fn in_time<T: Send>(
        &self,
        times: &[f64],
        options: &Options,
        job: impl FnOnce(&Monitor) -> Result<Answer<T>> + Send,
    ) -> Result<Answer<T>> {
        for (at, &time) in times.iter().enumerate() {
            self.check_time(time, &format_args!("time number {}", at + self.base))?;
            if let Some(&earlier) = times[..at].last().filter(|&&earlier| earlier > time) {
                fail!(
                    InvalidArgument,
                    "the times fall from {earlier:?} to {time:?} at number {}; sort them",
                    at + self.base
                );
            }
        }
        call::collectively(
            self.ranks(),
            ("an answer in time", 0),
            options,
            self.stand_in().outgoing.work(),
            |monitor| {
                monitor.report(Stage::Setup, 0, f64::INFINITY)?;
                let mut answer = job(monitor)?;
                self.account_for_underflow(&mut answer.report, options.tolerance);
                Ok(answer)
            },
        )
    }

    /// As [`in_time`](Self::in_time), for a `job` that adds its answers to `out`. That holds one row for each time, and is set to zero
    /// first. The rows of times that were not reached are NaN.
    pub(super) fn tabulate_in_time(
        &self,
        times: &[f64],
        options: &Options,
        out: &mut [f64],
        job: impl FnOnce(&mut [f64], &Monitor) -> Result<Evolved> + Send,
    ) -> Result<Report> {
        let answer = self.in_time(times, options, |monitor| {
            out.fill(0.0);
            let Evolved { reached, mut report } = job(out, monitor)?;
            let width = out.len() / times.len().max(1);
            out[reached * width..].fill(f64::NAN);
            if reached < times.len() {
                report.shortfall = Some(describe_miss(times, reached, options.time_method));
            }
            Ok(Answer { value: (), report })
        });
        Ok(answer?.report)
    }

    pub(super) fn check_time(&self, time: f64, name: &dyn std::fmt::Display) -> Result<()> {
        if !(time >= 0.0 && time.is_finite()) {
            fail!(InvalidArgument, "{name} is {time:?}; a time must be finite and not negative");
        }
        if self.kind() != Kind::Rates && time.fract() != 0.0 {
            fail!(InvalidArgument, "{name} is {time:?}; in discrete time it must be a whole number of steps");
        }
        Ok(())
    }

    /// Checks that `vectors` holds one or more vectors of finite numbers, one after the other, and returns how many.
    pub(super) fn count_vectors(&self, vectors: &[f64], name: &str) -> Result<usize> {
        let (n, count) = (self.states(), self.vectors_in(vectors)?);
        if count == 0 || vectors.len() != count * n {
            fail!(
                InvalidArgument,
                "{name} have {} entries in all; each needs one for each of the {n} states",
                vectors.len()
            );
        }
        for (at, vector) in vectors.chunks(n.max(1)).enumerate() {
            self.check_finite(vector, &format!("number {} of {name}", at + self.base))?;
        }
        Ok(count)
    }
}

/// The `times` in a form in which ranks can compare them.
pub(crate) fn bits(times: &[f64]) -> Vec<u64> {
    times.iter().map(|time| time.to_bits()).collect()
}

/// The table that `fill` writes, with a row of this `width` for each of the `times`, if all of it has converged.
pub(super) fn table(times: &[f64], width: usize, fill: impl FnOnce(&mut [f64]) -> Result<Report>) -> Result<Vec<f64>> {
    let mut out = guarded(|| Ok(memory::filled(times.len().saturating_mul(width), 0.0)))?;
    match fill(&mut out)?.check() {
        Ok(()) => Ok(out),
        Err(error) => Err(error.with_partial_answer(out)),
    }
}

/// The message for an answer that has `reached` only the first so many `times`.
fn describe_miss(times: &[f64], reached: usize, method: Method) -> String {
    let answered = match times[..reached].last() {
        Some(last) => format!("only the first {reached} of the {} times, up to {last:?}, have an answer", times.len()),
        None => "no time has an answer".to_owned(),
    };
    let advice = match method {
        Method::Auto => "raise absolute_tolerance",
        Method::Chebyshev => {
            "use the method auto, which needs neither a reversible chain nor a flat stationary distribution"
        }
        _ => "use the method auto",
    };
    format!(
        "the method {} did not reach the time {:?} within its limits, so {answered}; ask for earlier times, raise max_iterations, or {advice}",
        method.name(),
        times[reached]
    )
}

impl Evolved {
    /// How this evolution and an `other` went, if the answer needs both.
    pub(super) fn and(self, other: Self) -> Self {
        let error = threads::worst(self.report.error, other.report.error);
        let shortfall = self.report.shortfall.or(other.report.shortfall.clone());
        Self { reached: self.reached.min(other.reached), report: Report { error, shortfall, ..other.report } }
    }

    /// Marks the answer as unconverged unless all its `means` are finite.
    pub(super) fn require_finite_means(&mut self, means: &[f64]) {
        if !means.iter().all(|mean| mean.is_finite()) {
            self.report.shortfall = Some("a mean lies beyond the range of a double; choose another unit".into());
        }
    }

    /// No work yet on so many `times`.
    pub(super) fn nothing(times: usize) -> Self {
        Self { reached: times, report: Report::direct(Method::Uniformisation, 0.0) }
    }
}
