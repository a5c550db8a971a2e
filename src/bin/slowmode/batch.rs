//! `slowmode batch`: π and the slow modes of many independent chains, which share the threads.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use slowmode::{BatchAnswer, Status};

use crate::buffers::filled;
use crate::failure::{Failure, Outcome};
use crate::input::{self, Subject};
use crate::modes;
use crate::output::{Output, counted};
use crate::shared::SolverFlags;
use crate::tables::{self, Column, Table};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Chains on the same states. One that fails does not stop the others
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    wanted: modes::Wanted,
    /// Write pi to a .csv or .npy file, with a column for each chain; a chain without an answer has NaN
    #[arg(long, value_name = "FILE")]
    pi: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Input")]
    reading: input::Reading,
    #[command(flatten, next_help_heading = "Solver")]
    solver: SolverFlags,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let mut options = flags.solver.options()?;
    flags.wanted.choose(&mut options)?;
    tables::check_paths(flags.pi.as_deref(), flags.files.iter().map(PathBuf::as_path))?;
    let subjects = read(flags, output);
    let readable: Vec<_> = subjects.iter().flatten().collect();
    let k = readable.first().map_or(0, |first| flags.wanted.count(first, None));
    let start = Instant::now();
    let answers = slowmode::solve_batch(readable.len(), |at| Ok(readable[at].chain.clone()), k, &options)?;
    output.line("solved", format_args!("{}, {:.2} s", counted(answers.len(), "chain"), start.elapsed().as_secs_f64()));

    let states = readable.first().map_or(0, |first| first.chain.states());
    let (mut answers, mut columns, mut failures) = (answers.into_iter(), Vec::new(), Vec::new());
    for (number, (path, subject)) in flags.files.iter().zip(&subjects).enumerate() {
        let answer = subject.as_ref().ok().and_then(|_| answers.next());
        let failure = match (subject, &answer) {
            (Err(failure), _) => Some(Failure::new(failure.status, &failure.message)),
            (_, Some(BatchAnswer { status: Err(error), .. })) => {
                Some(Failure::from(error.clone()).within(path.display()))
            }
            _ => None,
        };
        let verdict =
            failure.as_ref().map_or_else(|| format!("{}: ok", path.display()), |failure| failure.message.clone());
        output.line(&format!("chain {number}"), verdict);
        let mut summary = json!({
            "file": path.to_string_lossy(),
            "status": failure.as_ref().map_or("ok", Failure::name),
            "error": failure.as_ref().map_or(Value::Null, |failure| failure.message.as_str().into()),
            "rates": [],
        });
        if let Some(modes) = answer.as_ref().and_then(|answer| answer.modes.as_ref()) {
            modes::listed(modes, &flags.wanted, output).into_iter().for_each(|(key, value)| summary[key] = value);
        }
        output.push("chains", summary);
        if flags.pi.is_some() {
            let found = answer.filter(|answer| !answer.stationary.is_empty());
            let pi = found.map_or_else(|| filled(states, f64::NAN), |answer| Ok(answer.stationary))?;
            columns.push(Column::real(&format!("pi_{number}"), pi, 0.0));
        }
        failures.extend(failure);
    }
    if let Some((path, first)) = flags.pi.as_ref().zip(readable.first()) {
        Table::matrix(columns).write(path, first, output)?;
    }
    let place = format!("{} of {} failed, and the first is", failures.len(), counted(flags.files.len(), "chain"));
    failures.into_iter().next().map_or(Ok(()), |first| Err(first.within(place)))
}

/// Reads the files. The first that can be read gives the others its kind, its direction and its states.
fn read(flags: &Flags, output: &mut Output) -> Vec<Outcome<Subject>> {
    let mut subjects: Vec<Outcome<Subject>> = Vec::new();
    let mut first: Option<(usize, input::Reading)> = None;
    for path in &flags.files {
        let subject = match first.as_ref().and_then(|(at, reading)| Some((subjects[*at].as_ref().ok()?, reading))) {
            Some((model, reading)) => reading.load_like(model, path, output).and_then(|subject| {
                let [own, states] = [&subject, model].map(|subject| subject.chain.states());
                let message = format!("{}: it has {own} states, but the first chain has {states}", path.display());
                if own == states { Ok(subject) } else { Err(Failure::new(Status::InvalidArgument, message)) }
            }),
            None => flags.reading.load(path, &[], output).map(|(subject, reading)| {
                first = Some((subjects.len(), reading));
                subject
            }),
        };
        subjects.push(subject);
    }
    subjects
}
