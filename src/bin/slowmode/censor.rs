//! `slowmode censor`: the chain that is watched only on some states, and its waiting times.

use std::path::PathBuf;

use slowmode::Kind;

use crate::buffers::collected;
use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::{Output, counted};
use crate::shared::Shared;
use crate::tables::{Column, Table};
use crate::{edges, passage, progress, states};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
pub struct Flags {
    /// The states on which the chain is watched
    #[arg(long, value_name = "STATES", required = true)]
    keep: Vec<String>,
    /// Write the censored chain to a .csv file, as a list of edges that the command can read
    #[arg(long, value_name = "FILE", value_parser = edges::path)]
    chain: Option<PathBuf>,
    /// Write the mean time from each kept state to another one to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    waiting_times: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (whole, _, options) = flags.shared.start(&[&flags.chain, &flags.waiting_times], &[&flags.keep], output)?;
    let is_kept = states::mask("--keep", &flags.keep, &whole)?;
    progress::show("censoring the chain");
    let censored = output.solved("censored chain", || whole.chain.censored(&is_kept, &options))?;
    let mut kept = collected(0..is_kept.len())?;
    kept.retain(|&state| is_kept[state]);
    kept.iter_mut().for_each(|state| *state = whole.original(*state));
    let names = collected(kept.iter().map(|&state| whole.labels.text(state).into_owned()))?;
    let labels = whole.labels.of_another(names);

    let part = Subject { chain: censored.chain, kept: Some(kept), labels: whole.labels };
    let (states, jumps) = (part.chain.states(), part.chain.jumps());
    output.line("censored", format_args!("{}, {}", counted(states, "state"), counted(jumps, "transition")));
    let (text, mut summary) = passage::longest(&censored.waiting_times, &part);
    output.line("waiting", text);
    summary["states"] = states.into();
    summary["jumps"] = jumps.into();
    output.set("censored", summary);

    // Both files are about the censored chain, so they list only its states.
    let own = Subject { chain: part.chain, kept: None, labels };
    if let Some(path) = &flags.chain {
        let chain = &own.chain;
        let diagonal = (0..states).map(|state| {
            let exit: f64 = chain.jumps_from(state).map(|(_, value)| value).sum();
            if chain.kind() == Kind::Rates { 0.0 - exit } else { (1.0 - exit).max(0.0) }
        });
        let entries = (0..states).flat_map(|from| chain.jumps_from(from).map(move |(to, value)| (from, to, value)));
        edges::write(chain.kind(), diagonal, entries, &own.labels, path, output)?;
    }
    let Some(path) = &flags.waiting_times else { return Ok(()) };
    Table::vector(Column::real("waiting_time", censored.waiting_times, f64::NAN)).write(path, &own, output)
}
