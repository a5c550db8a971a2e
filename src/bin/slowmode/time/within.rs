//! `slowmode within`: the probability of reaching a set within a time or an interval, while avoiding another set.

use std::path::PathBuf;

use super::{curves, propagate, start, times};
use crate::failure::Outcome;
use crate::output::Output;
use crate::shared::Shared;
use crate::states;

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
pub struct Flags {
    /// The target
    #[arg(long, value_name = "STATES", required = true)]
    to: Vec<String>,
    /// A path that enters one of these states before the target does not count
    #[arg(long, value_name = "STATES")]
    avoid: Vec<String>,
    /// Count the target only from this time on, so that the interval ends at each of the TIMES
    #[arg(long, value_name = "TIME", default_value_t = 0.0)]
    earliest: f64,
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    start: start::Flags,
    #[command(flatten)]
    file: curves::Flags,
    /// Write the probability from each state, with a column for each time
    #[arg(long, value_name = "FILE")]
    probabilities: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let outputs = [&flags.file.curves, &flags.probabilities];
    let (subject, _, options) = flags.shared.start(&outputs, &[&flags.to, &flags.avoid, &flags.start.from], output)?;
    let times = flags.at.times(&subject.chain)?;
    let target = states::mask("--to", &flags.to, &subject)?;
    let avoid = (!flags.avoid.is_empty()).then(|| states::mask("--avoid", &flags.avoid, &subject)).transpose()?;
    let start = flags.start.distribution(&subject, output)?;
    let (vectors, verdict) = output.solved_in_time("reach probabilities in time", || {
        subject.chain.reach_within(&target, avoid.as_deref(), flags.earliest, &times, &options)
    })?;
    let from_start =
        |vector: &[f64]| vector.iter().zip(&start).map(|(p, weight)| p * weight).sum::<f64>().clamp(0.0, 1.0);
    let curve = ("probability".into(), vectors.chunks(start.len()).map(from_start).collect());
    flags.file.report(&times, &[curve], &subject, output)?;
    let Some(path) = &flags.probabilities else { return verdict };
    propagate::write(&times, &vectors, f64::NAN, path, &subject, output).and(verdict)
}
