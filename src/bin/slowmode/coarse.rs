//! `slowmode coarse`: the chain between given sets.

use std::path::PathBuf;

use clap::ArgGroup;
use serde_json::json;
use slowmode::{Coarsening, Status};

use crate::buffers::collected;
use crate::failure::{Failure, Outcome};
use crate::output::{Output, counted};
use crate::shared::Shared;
use crate::{classes, edges, groups, progress, states, stationary};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
#[command(group = ArgGroup::new("sets").required(true).args(["group", "group_by"]))]
pub struct Flags {
    #[command(flatten)]
    groups: groups::Flags,
    /// Use Hummer and Szabo's formula, which is right for long times, in place of local equilibrium
    #[arg(long)]
    hummer_szabo: bool,
    /// Write the coarse chain to a .csv file, as a list of edges between the numbers of the sets
    #[arg(long, value_name = "FILE", value_parser = edges::path)]
    chain: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, classes, options) = flags.shared.start(&[&flags.chain], &[&flags.groups.group], output)?;
    let groups = flags.groups.load(&subject)?;
    classes::require_one_closed(&subject, &classes, "add a small --restart")?;
    let is_recurrent = |state: usize| subject.kept.is_some() || classes.closed()[classes.labels()[state] as usize];
    if let Some(state) = (0..groups.set_of.len()).find(|&state| groups.set_of[state].is_none() && is_recurrent(state)) {
        let state = subject.labels.shown(subject.original(state));
        let message = format!("state {state} is in no set; a coarse chain may leave out only transient states");
        return Err(Failure::new(Status::InvalidArgument, message));
    }
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    let (coarsening, name) = if flags.hummer_szabo {
        (Coarsening::HummerSzabo, "hummer-szabo")
    } else {
        (Coarsening::LocalEquilibrium, "local-equilibrium")
    };
    progress::show("finding the coarse chain");
    let count = groups.count();
    let coarse =
        output.solved("coarse chain", || hierarchy.coarse_chain(&groups.set_of, count, coarsening, &options))?;

    output.line("coarse", format_args!("{}, by {name}", counted(count, "set")));
    groups.show(&[("weight", &coarse.weights)], &coarse.matrix, output)?;
    let entries = || {
        let all = coarse.matrix.iter().enumerate().map(|(at, &value)| (at / count, at % count, value));
        all.filter(|&(from, to, value)| from != to && value != 0.0)
    };
    if entries().any(|(_, _, value)| value < 0.0) {
        output.note("an entry between two sets is negative, so the coarse matrix is not a Markov chain");
    }
    let summary = json!({
        "coarsening": name,
        "sets": groups.names,
        "sizes": groups.sizes()?,
        "weights": coarse.weights,
        "matrix": groups.rows(&coarse.matrix),
    });
    output.set("coarse", summary);

    let Some(path) = &flags.chain else { return Ok(()) };
    let labels = subject.labels.of_another(collected((0..count).map(|set| set.to_string()))?);
    let diagonal = coarse.matrix.iter().copied().step_by(count + 1);
    edges::write(subject.chain.kind(), diagonal, entries(), &labels, path, output)
}
