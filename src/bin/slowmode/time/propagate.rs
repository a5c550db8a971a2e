//! `slowmode propagate`: the distribution at given times, or the mean of a reward from each state.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use slowmode::{Chain, Form};

use super::{curves, start, times};
use crate::buffers::collected;
use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::rewards;
use crate::shared::Shared;
use crate::tables::{Column, Number, Table};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
pub struct Flags {
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    start: start::Flags,
    /// Find the mean of this reward from each state, in place of a distribution
    #[arg(long, value_name = "REWARD", conflicts_with_all = ["from", "start_by"])]
    reward: Option<String>,
    /// Integrate from 0 to each time t, or sum over the steps 0 to t - 1
    #[arg(long)]
    accumulated: bool,
    /// Write the vectors to a .csv or .npy file, with a row for each state and a column for each time
    #[arg(long, value_name = "FILE")]
    vectors: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, _, options) = flags.shared.start(&[&flags.vectors], &[&flags.start.from], output)?;
    let times = flags.at.times(&subject.chain)?;
    let (form, initial, outside) = match &flags.reward {
        Some(name) => (Form::Observable, rewards::named("--reward", name, &subject)?, f64::NAN),
        None => (Form::Density, flags.start.distribution(&subject, output)?, 0.0),
    };
    let call = if flags.accumulated { Chain::accumulate } else { Chain::propagate };
    let (vectors, verdict) =
        output.solved_in_time("vectors in time", || call(&subject.chain, form, &initial, &times, &options))?;

    let largest = |vector: &[f64]| {
        let state = (1..vector.len()).fold(0, |best, i| if vector[i] > vector[best] { i } else { best });
        (subject.original(state), vector[state])
    };
    let peaks: Vec<_> = vectors.chunks(initial.len()).map(largest).collect();
    let row = |at: usize| {
        vec![Number(times[at]).to_string(), subject.labels.shown(peaks[at].0), format!("{:.7e}", peaks[at].1)]
    };
    output.table(&["time", "largest at", "value"], curves::listed(times.len(), flags.vectors.is_some()).map(row));
    let entry = |&(state, value): &(usize, f64)| json!({"state": subject.labels.json(state), "value": value});
    output.set("times", &times[..]);
    output.set("largest", peaks.iter().map(entry).collect::<Value>());
    flags.vectors.as_ref().map_or(Ok(()), |path| write(&times, &vectors, outside, path, &subject, output)).and(verdict)
}

/// Writes a column for each of the `times`. States `outside` the class that was kept get that value.
pub fn write(
    times: &[f64],
    vectors: &[f64],
    outside: f64,
    path: &Path,
    subject: &Subject,
    output: &mut Output,
) -> Outcome {
    let column = |(&time, vector): (&f64, &[f64])| {
        Ok(Column::real(&format!("t_{}", Number(time)), collected(vector.iter().copied())?, outside))
    };
    let columns = times.iter().zip(vectors.chunks(subject.chain.states())).map(column);
    Table::matrix(columns.collect::<Outcome<_>>()?).write(path, subject, output)
}
