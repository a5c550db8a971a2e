//! The command `slowmode`. Each job is a module with its own flags and a `run` that adds to the output.

mod absorption;
mod arguments;
mod batch;
mod buffers;
mod censor;
mod classes;
mod coarse;
mod committor;
mod edges;
mod elasticities;
mod ends;
mod failure;
mod gradient;
mod groups;
mod input;
mod linear;
mod modes;
mod moments;
mod output;
mod passage;
mod progress;
mod reach;
mod restart;
mod rewards;
mod routes;
mod sets;
mod shared;
mod spreadsheet;
mod states;
mod stationary;
mod sweep;
mod tables;
mod time;

use std::process::ExitCode;

use arguments::{Arguments, Job};
use failure::{Failure, Outcome};
use output::Output;
use slowmode::Status;

fn main() -> ExitCode {
    let arguments = match arguments::parse() {
        Ok(arguments) => arguments,
        Err(error) if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") => {
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            return Output::new(true, false).finish(Err(Failure::new(Status::InvalidArgument, cause)));
        }
        Err(error) => error.exit(),
    };
    let mut output = Output::new(arguments.json, arguments.verbose);
    let outcome = match &arguments.job {
        None => run(&arguments, &mut output),
        Some(Job::Passage(flags)) => passage::run(flags, &mut output),
        Some(Job::Committor(flags)) => committor::run(flags, &mut output),
        Some(Job::Reach(flags)) => reach::run(flags, &mut output),
        Some(Job::Moments(flags)) => moments::run(flags, &mut output),
        Some(Job::Gradient(flags)) => gradient::run(flags, &mut output),
        Some(Job::Discounted(flags)) => linear::discounted(flags, &mut output),
        Some(Job::Poisson(flags)) => linear::poisson(flags, &mut output),
        Some(Job::Propagate(flags)) => time::propagate::run(flags, &mut output),
        Some(Job::Means(flags)) => time::means::run(flags, &mut output),
        Some(Job::Within(flags)) => time::within::run(flags, &mut output),
        Some(Job::FirstPassage(flags)) => time::first_passage::run(flags, &mut output),
        Some(Job::Correlations(flags)) => time::correlations::run(flags, &mut output),
        Some(Job::ChapmanKolmogorov(flags)) => time::chapman_kolmogorov::run(flags, &mut output),
        Some(Job::Mixing(flags)) => time::mixing::run(flags, &mut output),
        Some(Job::Absorption(flags)) => absorption::run(flags, &mut output),
        Some(Job::Sets(flags)) => sets::run(flags, &mut output),
        Some(Job::Coarse(flags)) => coarse::run(flags, &mut output),
        Some(Job::Censor(flags)) => censor::run(flags, &mut output),
        Some(Job::Batch(flags)) => batch::run(flags, &mut output),
        Some(Job::Sweep(flags)) => sweep::run(flags, &mut output),
    };
    output.finish(outcome)
}

/// Without a subcommand: π and the slow modes.
fn run(arguments: &Arguments, output: &mut Output) -> Outcome {
    let (stationary, modes) = (&arguments.stationary, &arguments.modes);
    let outputs =
        [&stationary.pi, &stationary.log_pi, &modes.densities, &modes.observables, &modes.dual_densities, &modes.schur];
    let (subject, classes, mut options) = arguments.shared.start(&outputs, &[&stationary.probability], output)?;
    modes.wanted.choose(&mut options)?;
    if let Some(vectors) = modes.vectors() {
        options.set_string("vectors", vectors)?;
    }
    if stationary.each_closed_class {
        return stationary::run_on_each(stationary, &subject, &classes, &options, output);
    }
    if !arguments.shared.is_whole() {
        let otherwise =
            "get a pi for each with --each-closed-class, or the limit from a uniform start with --reducible whole";
        classes::require_one_closed(&subject, &classes, otherwise)?;
    }
    if stationary.kemeny {
        classes::require_irreducible(&subject, &classes, "the passage times of --kemeny", "leave that flag out")?;
    }
    let hierarchy = stationary::run(stationary, &subject, &options, output)?;
    stationary::report_levels(&hierarchy, &subject, modes.wanted.count(&subject, Some(&classes)), output)?;
    let solved = modes::run(modes, &subject, (&classes, arguments.shared.is_whole()), &hierarchy, output);
    // If π misses its tolerance, that is also why the modes do, so it is reported first.
    failure::shortfall(hierarchy.report()).and(solved)
}
