//! The flags that every job has: its input, its class, and the solver's options.

use std::path::{Path, PathBuf};

use slowmode::{Classes, Options};

use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::{classes, input, progress, restart, states, tables};

// The flags of every job on one chain. This is no doc comment, which Clap would show as each job's description.
#[derive(clap::Args)]
#[group(skip)]
pub struct Shared {
    #[command(flatten, next_help_heading = "Input")]
    input: input::Flags,
    #[command(flatten, next_help_heading = "Restart")]
    restart: restart::Flags,
    #[command(flatten, next_help_heading = "Classes")]
    pub classes: classes::Flags,
    #[command(flatten, next_help_heading = "Solver")]
    solver: SolverFlags,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct SolverFlags {
    /// auto, multilevel, elimination, gauss-seidel, square-stretch or aggregation; for answers in time also
    /// uniformisation, chebyshev, shift-invert or squaring [default: auto]
    #[arg(long)]
    method: Option<String>,
    /// The relative error of each relaxation rate, and of each entry of pi or of another answer [default: 1e-8]
    #[arg(long)]
    tolerance: Option<f64>,
    /// The number of threads [default: all that the process may use]
    #[arg(long, value_name = "N")]
    threads: Option<i64>,
    /// Refuse a reducible chain, or take it whole: pi is then the limit from a uniform start [default: refuse]
    #[arg(long, value_parser = ["refuse", "whole"])]
    reducible: Option<String>,
    /// Set any option of the solver; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE, such as max_iterations=500")?;
    Ok((key.trim().into(), value.trim().into()))
}

impl SolverFlags {
    pub fn is_whole(&self) -> bool {
        let set = || self.set.iter().rfind(|(key, _)| key == "reducible").map(|(_, value)| value);
        self.reducible.as_ref().or_else(set).is_some_and(|value| value == "whole")
    }

    pub fn options(&self) -> Outcome<Options> {
        let mut options = Options::new();
        for (key, value) in &self.set {
            options.set_string(key, value)?;
        }
        if let Some(method) = &self.method {
            options.set_string("method", method)?;
        }
        if let Some(reducible) = &self.reducible {
            options.set_string("reducible", reducible)?;
        }
        if let Some(tolerance) = self.tolerance {
            options.set_real("tolerance", tolerance)?;
        }
        if let Some(threads) = self.threads {
            options.set_int("threads", threads)?;
            if threads > 0 {
                // Reading a file takes no options, so it gets its number of threads from this variable.
                // SAFETY: the command runs no other thread between its calls.
                unsafe { std::env::set_var("SLOWMODE_NUM_THREADS", threads.to_string()) };
            }
        }
        progress::show_on_terminal(&mut options);
        Ok(options)
    }
}

impl Shared {
    pub fn is_whole(&self) -> bool {
        self.solver.is_whole()
    }

    /// Reads a further file with the same flags as the input.
    pub fn read_another(&self, path: &Path, output: &mut Output) -> Outcome<Subject> {
        self.input.reading.load_another(path, output)
    }

    /// Checks the options and a job's `outputs`, which must not replace the input or the files of its `sets`.
    /// Then loads the chain, adds any restart, reports its classes, and keeps the one asked for.
    pub fn start(
        &self,
        outputs: &[&Option<PathBuf>],
        sets: &[&[String]],
        output: &mut Output,
    ) -> Outcome<(Subject, Classes, Options)> {
        let options = self.solver.options()?;
        let outputs = [&self.classes.classes].into_iter().chain(outputs.iter().copied()).filter_map(Option::as_deref);
        let lists = sets.iter().copied().chain([&self.restart.restart_to[..]]);
        let inputs = lists
            .flat_map(states::files)
            .chain(self.input.file.iter().chain(&self.input.attached).map(PathBuf::as_path));
        tables::check_paths(outputs, inputs)?;
        let mut subject = input::load(&self.input, output)?;
        restart::apply(&self.restart, &mut subject, output)?;
        let classes = classes::run(&self.classes, &mut subject, output)?;
        Ok((subject, classes, options))
    }
}
