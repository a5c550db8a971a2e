//! The stationary distribution: of the chain, or of each of its closed classes.

use std::f64::consts::LN_10;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use slowmode::{Classes, Hierarchy, Method, Options};

use crate::buffers::filled;
use crate::failure::{Failure, Outcome, shortfall};
use crate::input::Subject;
use crate::output::{Output, counted, describe};
use crate::tables::{Column, Table};
use crate::{classes, progress, rewards, states};

/// The report lists this many of the most probable states.
const LISTED: usize = 5;

/// Starting threads costs more than solving a class this small.
const SMALL_CLASS: usize = 1000;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Write pi to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    pub pi: Option<PathBuf>,
    /// Write ln pi, which is right even where pi underflows
    #[arg(long, value_name = "FILE")]
    pub log_pi: Option<PathBuf>,
    /// Report the probability of these states under pi, such as 0..9 or label:up; may be repeated
    #[arg(long, value_name = "STATES")]
    pub probability: Vec<String>,
    /// Report the mean of this reward under pi; may be repeated
    #[arg(long, value_name = "REWARD")]
    mean: Vec<String>,
    /// Report Kemeny's constant: the mean time to a target that is drawn from pi
    #[arg(long)]
    pub kemeny: bool,
    /// Find one pi for each closed class, and no modes
    #[arg(long, conflicts_with_all = ["largest_class", "class", "modes", "densities", "observables", "dual_densities", "schur", "probability", "mean", "kemeny"])]
    pub each_closed_class: bool,
}

/// Finds π for a job that depends on it, and so fails if π misses the tolerance.
pub fn set_up(subject: &Subject, options: &Options, output: &mut Output) -> Outcome<Hierarchy> {
    let (hierarchy, summary) = find(subject, options, output)?;
    output.set("stationary", summary);
    shortfall(hierarchy.report())?;
    Ok(hierarchy)
}

fn find(subject: &Subject, options: &Options, output: &mut Output) -> Outcome<(Hierarchy, Value)> {
    let start = Instant::now();
    let hierarchy = Hierarchy::best_effort(&subject.chain, options)?;
    let (text, summary) = describe(hierarchy.report(), start.elapsed().as_secs_f64());
    output.line("balance", if hierarchy.is_reversible() { "reversible" } else { "not reversible" });
    output.set("reversible", hierarchy.is_reversible());
    output.remarks(&hierarchy)?;
    output.attempts("pi", &hierarchy.report().attempts);
    output.line("pi", text);
    Ok((hierarchy, summary))
}

/// Finds, reports and writes π. The hierarchy comes back even if it falls short of the tolerance.
pub fn run(flags: &Flags, subject: &Subject, options: &Options, output: &mut Output) -> Outcome<Hierarchy> {
    let sets = flags.probability.chunks(1).map(|list| states::mask("--probability", list, subject));
    let sets = sets.collect::<Outcome<Vec<_>>>()?;
    let rewards = flags.mean.iter().map(|name| rewards::named("--mean", name, subject)).collect::<Outcome<Vec<_>>>()?;
    let (hierarchy, mut summary) = find(subject, options, output)?;
    let log_pi = hierarchy.log_stationary()?;
    let listed = most_probable(&log_pi);
    let rows = listed.iter().map(|&at| vec![subject.labels.shown(subject.original(at)), exponential(log_pi[at])]);
    output.table(&["most probable", "pi"], rows);
    let entry = |&at: &usize| json!({"state": subject.labels.json(subject.original(at)), "pi": log_pi[at].exp()});
    summary["most_probable"] = listed.iter().map(entry).collect();
    let least = log_pi.iter().copied().filter(|log| log.is_finite()).fold(0.0, f64::min);
    output.line("", format_args!("the least positive entry is {}", exponential(least)));
    summary["least_log_pi"] = least.into();
    output.set("stationary", summary);
    for (list, set) in flags.probability.iter().zip(sets) {
        let probability = hierarchy.probability(&set)?;
        output.line("long run", format_args!("the probability of {list} is {probability:.7e}"));
        output.push("probabilities", json!({"set": list, "probability": probability}));
    }
    for (name, reward) in flags.mean.iter().zip(rewards) {
        let mean = hierarchy.mean(&reward)?;
        output.line("long run", format_args!("the mean of {name} is {mean:.7e}"));
        output.push("means", json!({"reward": name, "mean": mean}));
    }
    write(flags, subject, || Ok(hierarchy.stationary()?), log_pi, None, output)?;
    if flags.kemeny {
        progress::show("finding Kemeny's constant");
        let constant = output.solved("Kemeny's constant", || hierarchy.kemeny_constant(options))?;
        output.line("Kemeny", format_args!("the mean time to a target that is drawn from pi is {constant:.7e}"));
        output.set("kemeny_constant", constant);
    }
    Ok(hierarchy)
}

/// Writes one vector that holds the π of every closed class, and 0 on the transient states.
pub fn run_on_each(
    flags: &Flags,
    subject: &Subject,
    classes: &Classes,
    options: &Options,
    output: &mut Output,
) -> Outcome {
    let states = subject.chain.states();
    let mut serial = options.clone();
    serial.set_int("threads", 1)?;

    let (mut pi, mut log_pi) = (filled(states, 0.0)?, filled(states, f64::NEG_INFINITY)?);
    let (mut outcome, mut error) = (Ok(()), 0.0f64);
    for class in (0..classes.count()).filter(|&class| classes.closed()[class]) {
        let (chain, members) = subject.chain.restrict(classes, class)?;
        let options = if members.len() < SMALL_CLASS { &serial } else { options };
        let hierarchy = Hierarchy::best_effort(&chain, options)?;
        for ((&state, p), log) in members.iter().zip(hierarchy.stationary()?).zip(hierarchy.log_stationary()?) {
            (pi[state], log_pi[state]) = (p, log);
        }
        error = error.max(hierarchy.report().error);
        if members.len() >= SMALL_CLASS || hierarchy.symmetrise_change() > 0.0 {
            output.remarks(&hierarchy)?;
        }
        if members.len() >= SMALL_CLASS {
            output.attempts(&format!("pi of class {class}"), &hierarchy.report().attempts);
        }
        let in_class = |failure: Failure| failure.within(format_args!("class {class}"));
        outcome = outcome.and(shortfall(hierarchy.report()).map_err(in_class));
    }
    let hint = if flags.pi.is_none() && flags.log_pi.is_none() { "; --pi FILE writes them" } else { "" };
    output.line(
        "pi",
        format_args!("found for {}, error {error:.1e}{hint}", counted(classes.closed_count(), "closed class")),
    );
    output.set("stationary", json!({"converged": outcome.is_ok(), "error": error}));
    write(flags, subject, || Ok(pi), log_pi, Some(classes), output)?;
    outcome
}

/// With `classes`, each file starts with a column that holds each state's class.
fn write(
    flags: &Flags,
    subject: &Subject,
    pi: impl FnOnce() -> Outcome<Vec<f64>>,
    log_pi: Vec<f64>,
    classes: Option<&Classes>,
    output: &mut Output,
) -> Outcome {
    let table = |column: Column| match classes {
        Some(classes) => classes::numbers(classes).map(|numbers| Table::matrix(vec![numbers, column])),
        None => Ok(Table::vector(column)),
    };
    if let Some(path) = &flags.pi {
        table(Column::real("pi", pi()?, 0.0))?.write(path, subject, output)?;
    }
    if let Some(path) = &flags.log_pi {
        table(Column::real("log_pi", log_pi, f64::NEG_INFINITY))?.write(path, subject, output)?;
    }
    Ok(())
}

/// Reports the levels. If neither π nor any of the `modes` needs them, they are not built just for the report.
pub fn report_levels(hierarchy: &Hierarchy, subject: &Subject, modes: usize, output: &mut Output) -> Outcome {
    let is_flat = modes == 0 && matches!(hierarchy.report().method, Method::GaussSeidel | Method::Elimination);
    let (levels, complexity) = if is_flat {
        (vec![[subject.chain.states(), subject.chain.jumps()]], 1.0)
    } else {
        (
            hierarchy.levels()?.iter().map(|level| [level.states, level.jumps]).collect(),
            hierarchy.operator_complexity()?,
        )
    };
    output.line("hierarchy", format_args!("{}, operator complexity {complexity:.2}", counted(levels.len(), "level")));
    if levels.len() > 1 {
        let rows =
            levels.iter().enumerate().map(|(at, level)| [at, level[0], level[1]].map(|n| n.to_string()).to_vec());
        output.table(&["level", "states", "transitions"], rows);
    }
    output.set(
        "levels",
        levels.iter().map(|[states, jumps]| json!({"states": states, "jumps": jumps})).collect::<Value>(),
    );
    output.set("operator_complexity", complexity);
    Ok(())
}

fn most_probable(log_pi: &[f64]) -> Vec<usize> {
    let mut best: Vec<usize> = Vec::new();
    for (state, &log) in log_pi.iter().enumerate().filter(|(_, log)| log.is_finite()) {
        best.insert(best.partition_point(|&other| log_pi[other] >= log), state);
        best.truncate(LISTED);
    }
    best
}

/// exp(`log`) to seven digits, also beyond the range of a double.
fn exponential(log: f64) -> String {
    let power = (log / LN_10).floor();
    let scaled = format!("{:.6e}", (log - power * LN_10).exp());
    let (digits, carry) = scaled.split_once('e').unwrap_or((&scaled, "0"));
    format!("{digits}e{}", power + carry.parse().unwrap_or(0.0))
}
