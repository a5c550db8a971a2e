//! `slowmode committor`: the committors between two sets, the reactive flux and the rate.

use std::path::PathBuf;

use serde_json::json;
use slowmode::Status;

use crate::failure::{Failure, Outcome};
use crate::output::{Output, counted};
use crate::routes::{self, Reaction};
use crate::shared::Shared;
use crate::tables::{self, Column, Table};
use crate::{classes, progress, states, stationary};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
pub struct Flags {
    /// The set A
    #[arg(long, value_name = "STATES", required = true)]
    from: Vec<String>,
    /// The set B
    #[arg(long, value_name = "STATES", required = true)]
    to: Vec<String>,
    /// Write the probability of reaching B before A to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    forward: Option<PathBuf>,
    /// Write the probability that the chain was in A more recently than in B
    #[arg(long, value_name = "FILE")]
    backward: Option<PathBuf>,
    /// Write the gross and the net reactive flux of each transition
    #[arg(long, value_name = "FILE")]
    flux: Option<PathBuf>,
    #[command(flatten)]
    routes: routes::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let outputs = [&flags.forward, &flags.backward, &flags.flux];
    let sets = [&flags.from[..], &flags.to, &flags.routes.groups.group];
    let (subject, classes, options) = flags.shared.start(&outputs, &sets, output)?;
    let groups = flags.routes.groups.is_given().then(|| flags.routes.groups.load(&subject)).transpose()?;
    let (a, b) = (states::mask("--from", &flags.from, &subject)?, states::mask("--to", &flags.to, &subject)?);
    if let Some(state) = (0..a.len()).find(|&state| a[state] && b[state]) {
        let state = subject.labels.shown(subject.original(state));
        return Err(Failure::new(
            Status::InvalidArgument,
            format!("--from and --to overlap: state {state} is in both"),
        ));
    }
    if !flags.shared.is_whole() {
        classes::require_one_closed(&subject, &classes, classes::OR_REACH)?;
    }
    let needs = "the backward committor, the flux and the rate";
    let irreducible = classes::require_irreducible(&subject, &classes, needs, "ask for --forward alone");
    let has_rate = irreducible.is_ok();
    if flags.forward.is_none() || flags.backward.is_some() || flags.flux.is_some() || flags.routes.is_given() {
        irreducible?;
    }
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    let sizes = [&a, &b].map(|set| states::count(set));
    output.line("sets", format_args!("A has {}, B has {}", counted(sizes[0], "state"), counted(sizes[1], "state")));
    progress::show("finding committors");

    let mut flux =
        has_rate.then(|| output.solved("flux", || hierarchy.reactive_flux_with(&a, &b, &options))).transpose()?;
    let (total, rate) = flux.as_ref().map(|flux| (flux.total(), flux.rate())).unzip();
    output.set("transition", json!({"a_states": sizes[0], "b_states": sizes[1], "flux": total, "rate": rate}));
    match &flux {
        Some(flux) => {
            output.line("flux", format_args!("{:.7e}", flux.total()));
            output.line("rate", format_args!("{:.7e}, or one transition in {:.7e}", flux.rate(), flux.rate().recip()));
        }
        None => output
            .note("the chain has transient states or several closed classes, so it has no reactive flux and no rate"),
    }
    let [forward, backward] = match &mut flux {
        Some(flux) => flux.take_committors(),
        None => [output.solved("forward committor", || hierarchy.committor_with(&a, &b, &options))?, Vec::new()],
    };
    if let Some(path) = &flags.forward {
        Table::vector(Column::real("forward", forward, f64::NAN)).write(path, &subject, output)?;
    }
    if let Some(path) = &flags.backward {
        Table::vector(Column::real("backward", backward, f64::NAN)).write(path, &subject, output)?;
    }
    if let (Some(path), Some(flux)) = (&flags.flux, flux) {
        tables::write_jumps(&[("gross", flux.gross()), ("net", flux.net())], path, &subject, output)?;
    }
    let reaction = Reaction { hierarchy: &hierarchy, a: &a, b: &b, options: &options };
    flags.routes.report_pathways(&reaction, &subject, output)?;
    groups.map_or(Ok(()), |groups| routes::report_flux_between(&groups, &reaction, output))
}
