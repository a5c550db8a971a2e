//! `slowmode correlations`: time correlation functions at equilibrium.

use super::{curves, observables, times};
use crate::failure::Outcome;
use crate::output::Output;
use crate::shared::Shared;
use crate::{classes, stationary};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
pub struct Flags {
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    observables: observables::Flags,
    #[command(flatten)]
    file: curves::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, classes, options) =
        flags.shared.start(&[&flags.file.curves], &[&flags.observables.indicator], output)?;
    let times = flags.at.times(&subject.chain)?;
    let observables = flags.observables.load(&subject)?;
    classes::require_one_closed(&subject, &classes, classes::OR_MEANS)?;
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    let values = &observables.values;
    let (table, verdict) =
        output.solved_in_time("correlations", || hierarchy.correlations(values, values, &times, &options))?;
    flags.file.report(&times, &curves::columns(observables.pairs("correlation"), &table), &subject, output).and(verdict)
}
