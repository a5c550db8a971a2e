//! `slowmode means`: the means of rewards and the probabilities of sets over time, without whole vectors.

use super::observables::Observables;
use super::{curves, start, times};
use crate::failure::Outcome;
use crate::output::Output;
use crate::shared::Shared;

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
pub struct Flags {
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    start: start::Flags,
    /// Follow the mean of this reward; repeat the flag for each further one
    #[arg(long, value_name = "REWARD", required_unless_present = "probability")]
    mean: Vec<String>,
    /// Follow the probability of this set; repeat the flag for each further one
    #[arg(long, value_name = "STATES")]
    probability: Vec<String>,
    /// Integrate from 0 to each time t, or sum over the steps 0 to t - 1
    #[arg(long)]
    accumulated: bool,
    #[command(flatten)]
    file: curves::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, _, options) =
        flags.shared.start(&[&flags.file.curves], &[&flags.start.from, &flags.probability], output)?;
    let times = flags.at.times(&subject.chain)?;
    let observables = Observables::load(("--mean", &flags.mean), ("--probability", &flags.probability), &subject)?;
    let start = flags.start.distribution(&subject, output)?;
    let (means, verdict) = output.solved_in_time("means in time", || {
        subject.chain.expectations(&start, &observables.values, &times, flags.accumulated, &options)
    })?;
    let [of_reward, of_set] = if flags.accumulated { ["total", "time_in"] } else { ["mean", "probability"] };
    let name = |(at, name)| format!("{}({name})", if at < flags.mean.len() { of_reward } else { of_set });
    flags
        .file
        .report(&times, &curves::columns(observables.names.iter().enumerate().map(name), &means), &subject, output)
        .and(verdict)
}
