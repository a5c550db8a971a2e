//! Sweeps until they converge, stop gaining, or are called off.

use super::iteration::{Layout, Sweeps};
use super::tuning::MOST_ITERATIONS;
use crate::chain::Equations;
use crate::error::Result;
use crate::machine::{Buffer, memory};
use crate::numbers::Wide;
use crate::options::Options;
use crate::progress::{AIM, Monitor, SOLVED, Stage, TOO_SLOW};

pub(crate) struct SweepsOutcome {
    pub(crate) values: Buffer<Wide>,
    /// The estimated error after each iteration, beginning with the iterations of earlier engines.
    pub(crate) history: Vec<f64>,
    pub(crate) work: f64,
    pub(crate) outcome: &'static str,
    /// Whether every entry of the iterate has about the right size.
    pub(crate) has_settled: bool,
}

/// Starts from a positive `start`, or else from a lower bound on the solution. The `layout` remembers how the chain mixed.
/// `goes_on` sees the work so far and the forecast of the rest.
pub(crate) fn solve(
    (equations, layout): (Equations, &mut Layout),
    (start, mut history): (Option<&[Wide]>, Vec<f64>),
    options: &Options,
    monitor: &Monitor,
    goes_on: &mut dyn FnMut(f64, f64) -> bool,
) -> Result<SweepsOutcome> {
    let mut sweeps = Sweeps::new(equations, layout, start, options.tolerance);
    let most = history.len() + if options.bounds_sweeps { options.max_iterations } else { MOST_ITERATIONS };
    let outcome = loop {
        let error = sweeps.iterate();
        memory::push(&mut history, error);
        monitor.report(Stage::Stationary, history.len(), error)?;
        if error <= AIM * options.tolerance {
            break SOLVED;
        } else if history.len() >= most {
            break "left at max_iterations";
        } else if !sweeps.is_gaining() {
            break "left as it had stopped gaining";
        } else if sweeps.forecast().is_some_and(|left| !goes_on(sweeps.work, left)) {
            break TOO_SLOW;
        }
    };
    let mixing = sweeps.mixing();
    if let Some(error) = history.last_mut().filter(|_| mixing.is_none()) {
        // Errors are added up and judged against a larger tolerance, which an open weight of a well must never pass.
        *error = error.max(1.0);
    }
    let (work, has_settled) = (sweeps.work, sweeps.has_settled());
    let values = sweeps.finish();
    layout.mixing = mixing;
    Ok(SweepsOutcome { values, history, work, outcome, has_settled })
}
