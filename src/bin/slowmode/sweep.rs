//! `slowmode sweep`: a parameter sweep. It finds π and the slow modes of several chains on the same states,
//! each starting from the answer before.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use slowmode::{Hierarchy, Modes, Options, Status};

use crate::failure::{Failure, Outcome, shortfall};
use crate::input::{self, Subject};
use crate::modes;
use crate::output::{Output, describe};
use crate::shared::SolverFlags;
use crate::tables::{self, Column, Table};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Chains on the same states, in the order of the parameter sweep
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    wanted: modes::Wanted,
    /// Write pi to a .csv or .npy file, with a column for each chain
    #[arg(long, value_name = "FILE")]
    pi: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Input")]
    reading: input::Reading,
    #[command(flatten, next_help_heading = "Solver")]
    solver: SolverFlags,
}

/// What one chain hands to the next.
struct Step {
    hierarchy: Hierarchy,
    modes: Option<Modes>,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let mut options = flags.solver.options()?;
    flags.wanted.choose(&mut options)?;
    tables::check_paths(flags.pi.as_deref(), flags.files.iter().map(PathBuf::as_path))?;
    let (first, reading) = flags.reading.load(&flags.files[0], &[], output)?;
    let (mut previous, mut columns, mut outcome) = (None, Vec::new(), Ok(()));
    for (number, path) in flags.files.iter().enumerate() {
        let of_file = |failure: Failure| failure.within(path.display());
        let later = (number > 0).then(|| reading.load_like(&first, path, output)).transpose()?;
        output.line(&format!("step {number}"), path.display());
        let subject = later.as_ref().unwrap_or(&first);
        let (step, mut summary) = solve(subject, previous.as_ref(), flags, &options, output).map_err(of_file)?;
        summary["file"] = path.to_string_lossy().into();
        output.push("steps", summary);
        if flags.pi.is_some() {
            columns.push(Column::real(&format!("pi_{number}"), step.hierarchy.stationary()?, 0.0));
        }
        let modes = step.modes.as_ref().map_or(Ok(()), |modes| shortfall(modes.report()));
        outcome = outcome.and(shortfall(step.hierarchy.report()).and(modes).map_err(of_file));
        previous = Some(step);
    }
    if let Some(path) = &flags.pi {
        Table::matrix(columns).write(path, &first, output)?;
    }
    outcome
}

fn solve(
    subject: &Subject,
    previous: Option<&Step>,
    flags: &Flags,
    options: &Options,
    output: &mut Output,
) -> Outcome<(Step, Value)> {
    let whole = flags.solver.is_whole().then(|| subject.chain.classes()).transpose()?;
    let (count, start) = (flags.wanted.count(subject, whole.as_ref()), Instant::now());
    if whole.is_none() {
        require_solvable(subject, count)?;
    }
    let hierarchy = match previous {
        Some(step) => step.hierarchy.update_best_effort(&subject.chain, step.modes.as_ref(), options)?,
        None => Hierarchy::best_effort(&subject.chain, options)?,
    };
    let (text, stationary) = describe(hierarchy.report(), start.elapsed().as_secs_f64());
    output.remarks(&hierarchy)?;
    output.attempts("pi", &hierarchy.report().attempts);
    output.line("pi", text);
    let start = Instant::now();
    let modes = (count > 0).then(|| hierarchy.solve_best_effort(count, options)).transpose()?;
    let mut summary = json!({"stationary": stationary, "rates": []});
    if let Some(modes) = &modes {
        for (key, value) in modes::report(modes, &flags.wanted, start.elapsed().as_secs_f64(), output) {
            summary[key] = value;
        }
    }
    Ok((Step { hierarchy, modes }, summary))
}

/// The library refuses these chains too, but its messages name calls rather than flags.
fn require_solvable(subject: &Subject, modes: usize) -> Outcome {
    let classes = subject.chain.classes()?;
    let message = match classes.closed_count() {
        1 if classes.count() == 1 || modes == 0 => return Ok(()),
        1 => "the chain has transient states, and modes need an irreducible chain; ask for pi alone with -k 0, or add --reducible whole".into(),
        closed => format!("the chain has {closed} closed classes, and a sweep needs one; sweep each class apart, or add --reducible whole"),
    };
    Err(Failure::new(Status::Reducible, message))
}
