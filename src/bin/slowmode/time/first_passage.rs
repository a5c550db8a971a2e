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
    let law =
        output.solved("first-passage law", || subject.chain.first_passage_law(&start, &target, &times, &options))?;
    let curves = [("distribution", law.distribution), ("survival", law.survival), ("density", law.density)];
    flags.file.report(&times, &curves.map(|(name, values)| (name.into(), values)), &subject, output)
}
