//! `slowmode chapman-kolmogorov`: what a chain predicts for longer lags, beside the chains that were estimated at those lags.

use std::path::{Path, PathBuf};

use slowmode::{Chain, Kind, Status};

use super::observables::{self, Observables};
use super::{curves, times};
use crate::buffers::collected;
use crate::failure::{Failure, Outcome};
use crate::input::Subject;
use crate::output::{Output, counted};
use crate::shared::Shared;
use crate::{classes, stationary, tables};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
pub struct Flags {
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    sets: observables::Flags,
    /// Take this many metastable sets, in place of memberships from --reward or --indicator
    #[arg(long, value_name = "N", group = "observables", conflicts_with_all = ["reward", "indicator"])]
    count: Option<usize>,
    /// The chain that was estimated at a longer lag; give the flag once for each of the TIMES, or not at all
    #[arg(long, value_name = "FILE")]
    estimate: Vec<PathBuf>,
    #[command(flatten)]
    file: curves::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    tables::check_paths(flags.file.curves.as_deref(), flags.estimate.iter().map(PathBuf::as_path))?;
    let (subject, classes, options) = flags.shared.start(&[&flags.file.curves], &[&flags.sets.indicator], output)?;
    let times = flags.at.times(&subject.chain)?;
    if ![0, times.len()].contains(&flags.estimate.len()) {
        let (files, times) = (counted(flags.estimate.len(), "file"), counted(times.len(), "time"));
        let message = format!("--estimate names {files}, but --at has {times}; give one file for each time");
        return Err(Failure::new(Status::InvalidArgument, message));
    }
    let mut sets = flags.sets.load(&subject)?;
    classes::require_one_closed(&subject, &classes, classes::OR_MEANS)?;
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    if let Some(count) = flags.count {
        let found = output.solved("metastable sets", || hierarchy.metastable_sets(count))?;
        let names = (0..count).map(|set| format!("set_{set}")).collect();
        sets = Observables { names, values: collected(found.memberships().iter().copied())? };
    }
    let predictions =
        output.solved("predictions", || hierarchy.chapman_kolmogorov(None, &sets.values, &times, &options))?;
    let mut curves = curves::columns(sets.pairs("predicted"), &predictions);

    let mut estimates = Vec::new();
    for (path, &time) in flags.estimate.iter().zip(&times) {
        let other = read_on_same_states(path, &subject, &flags.shared, output)?;
        let lag = if other.kind() == Kind::Rates { time } else { 1.0 };
        let moved = || hierarchy.chapman_kolmogorov(Some(&other), &sets.values, &[lag], &options);
        estimates.extend(output.solved("estimates", moved).map_err(|failure| failure.within(path.display()))?);
    }
    if !estimates.is_empty() {
        let difference = predictions.iter().zip(&estimates).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        output.line("test", format_args!("predictions and estimates differ by at most {difference:.3e}"));
        output.set("largest_difference", difference);
        let estimated = curves::columns(sets.pairs("estimated"), &estimates);
        curves = curves.into_iter().zip(estimated).flat_map(<[_; 2]>::from).collect();
    }
    flags.file.report(&times, &curves, &subject, output)
}

/// Reads a chain whose states, if they have names, are those of the `subject`'s chain.
fn read_on_same_states(path: &Path, subject: &Subject, shared: &Shared, output: &mut Output) -> Outcome<Chain> {
    let other = shared.read_another(path, output)?;
    let own_names = (0..subject.chain.states()).map(|state| subject.labels.text(subject.original(state)));
    if other.labels.names.is_some_and(|names| !own_names.eq(names.iter().map(String::as_str))) {
        let message = "its states must have the names of the tested chain's, in the same order";
        return Err(Failure::new(Status::InvalidArgument, message).within(path.display()));
    }
    Ok(other.chain)
}
