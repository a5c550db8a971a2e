//! The command line, and the solver's options that it sets.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser};
use slowmode::{Classes, Options};

use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::{absorption, classes, committor, input, modes, passage, progress, sets, states, stationary, sweep, tables};

/// The stationary distribution, the slowest modes and the kinetics of a Markov chain.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, allow_negative_numbers = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, disable_help_subcommand = true)]
#[command(after_help = "Examples:
  slowmode chain.mtx.gz -k 4
  slowmode edges.csv --kind rates --largest-class --pi pi.csv
  slowmode --gallery four_wells --states 250000 -k 3 --json
  slowmode committor chain.mtx --from 1..10 --to 91..100 --forward q.csv

The exit status is 0 only if everything asked for is right to the tolerance.")]
pub struct Arguments {
    #[command(subcommand)]
    pub job: Option<Job>,
    /// Print one JSON object in place of the report
    #[arg(long, global = true)]
    pub json: bool,
    /// Also report which engines were tried, why each was left, and what it cost
    #[arg(long, global = true)]
    pub verbose: bool,
    #[command(flatten, next_help_heading = "Stationary distribution")]
    pub stationary: stationary::Flags,
    #[command(flatten, next_help_heading = "Slow modes")]
    pub modes: modes::Flags,
    #[command(flatten)]
    pub shared: Shared,
}

/// Reads the command line. Clap takes any word too many for a subcommand, so that message is replaced.
pub fn parse() -> Result<Arguments, clap::Error> {
    // A file may have the name of a subcommand. It is meant if the line makes sense that way.
    let mut words: Vec<_> = std::env::args_os().collect();
    let is_subcommand = |word: &&mut OsString| Arguments::command().find_subcommand(&**word).is_some();
    if let Some(word) = words.get_mut(1).filter(|word| Path::new(word).exists()).filter(is_subcommand) {
        *word = Path::new(".").join(&word).into();
        if let Ok(arguments) = Arguments::try_parse_from(words) {
            return Ok(arguments);
        }
    }
    Arguments::try_parse().map_err(|error| match (error.kind(), error.get(ContextKind::InvalidSubcommand)) {
        (ErrorKind::ArgumentConflict, Some(word)) => {
            let mend = "a subcommand comes first, and only sweep takes several files";
            Arguments::command().error(ErrorKind::UnknownArgument, format!("unexpected argument '{word}'; {mend}"))
        }
        _ => error,
    })
}

#[derive(clap::Subcommand)]
pub enum Job {
    /// Mean first passage times to a set of states
    Passage(passage::Flags),
    /// Committors between two sets, the reactive flux and the transition rate
    Committor(committor::Flags),
    /// Where a reducible chain ends, and when
    Absorption(absorption::Flags),
    /// Metastable sets, by PCCA+ or G-PCCA
    Sets(sets::Flags),
    /// Pi and the slow modes of several chains on one pattern
    Sweep(sweep::Flags),
}

// The flags of every job on one chain. Clap would take a doc comment for the description of each.
#[derive(clap::Args)]
#[group(skip)]
pub struct Shared {
    #[command(flatten, next_help_heading = "Input")]
    input: input::Flags,
    #[command(flatten, next_help_heading = "Classes")]
    pub classes: classes::Flags,
    #[command(flatten, next_help_heading = "Solver")]
    solver: SolverFlags,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct SolverFlags {
    /// auto, multilevel, elimination, gauss-seidel, square-stretch or aggregation [default: auto]
    #[arg(long)]
    method: Option<String>,
    /// The relative error of each rate, and of each entry of pi or of another answer [default: 1e-8]
    #[arg(long)]
    tolerance: Option<f64>,
    /// The number of threads [default: all that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<i64>,
    /// Set any option of the solver; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as max_iterations=500")?;
    Ok((key.trim().into(), value.trim().into()))
}

impl SolverFlags {
    pub fn options(&self) -> Outcome<Options> {
        let mut options = Options::new();
        for (key, value) in &self.set {
            options.set_string(key, value)?;
        }
        if let Some(method) = &self.method {
            options.set_string("method", method)?;
        }
        if let Some(tolerance) = self.tolerance {
            options.set_real("tolerance", tolerance)?;
        }
        if let Some(threads) = self.threads {
            options.set_int("threads", threads)?;
        }
        progress::show_on_terminal(&mut options);
        Ok(options)
    }
}

impl Shared {
    /// Checks the options and a job's `outputs`, which must not replace the input or the files of its `sets`.
    /// Then loads the chain, reports its classes, and keeps the one asked for.
    pub fn start(
        &self,
        outputs: &[&Option<PathBuf>],
        sets: &[&[String]],
        output: &mut Output,
    ) -> Outcome<(Subject, Classes, Options)> {
        let options = self.solver.options()?;
        let outputs = [&self.classes.classes].into_iter().chain(outputs.iter().copied()).filter_map(Option::as_deref);
        let inputs = sets.iter().flat_map(|lists| states::files(lists)).chain(self.input.file.as_deref());
        tables::check_paths(outputs, inputs)?;
        let mut subject = input::load(&self.input, output)?;
        let classes = classes::run(&self.classes, &mut subject, output)?;
        Ok((subject, classes, options))
    }
}
