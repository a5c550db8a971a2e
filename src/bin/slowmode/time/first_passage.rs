//! `slowmode first-passage`: the law of the time until a set is first reached.

use super::{curves, start, times};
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
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    start: start::Flags,
    #[command(flatten)]
    file: curves::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, _, options) = flags.shared.start(&[&flags.file.curves], &[&flags.to, &flags.start.from], output)?;
    let times = flags.at.times(&subject.chain)?;
    let target = states::mask("--to", &flags.to, &subject)?;
    let start = flags.start.distribution(&subject, output)?;
    let (table, verdict) = output.solved_in_time("first-passage law", || {
        let law = subject.chain.first_passage_law(&start, &target, &times, &options)?;
        Ok((0..times.len()).flat_map(|at| [law.distribution[at], law.survival[at], law.density[at]]).collect())
    })?;
    let names = ["distribution", "survival", "density"].into_iter().map(String::from);
    flags.file.report(&times, &curves::columns(names, &table), &subject, output).and(verdict)
}
