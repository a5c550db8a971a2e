//! Which way the reactive flux of `slowmode committor` goes: its dominant pathways, and its sums between given sets.

use serde_json::{Value, json};
use slowmode::{Hierarchy, Options, Pathway};

use crate::failure::Outcome;
use crate::groups::{self, Groups};
use crate::input::Subject;
use crate::output::{Output, counted};
use crate::progress;

/// The report shows this many states at each end of a long pathway.
const ENDS_SHOWN: usize = 4;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Also list at most this many dominant pathways from A to B, by falling flux
    #[arg(long, value_name = "N")]
    pathways: Option<usize>,
    /// End that list once the pathways carry this share of the flux
    #[arg(long, default_value_t = 1.0, requires = "pathways")]
    share: f64,
    #[command(flatten)]
    pub groups: groups::Flags,
}

/// The flux from the set `a` to the set `b`.
pub struct Reaction<'a> {
    pub hierarchy: &'a Hierarchy,
    pub a: &'a [bool],
    pub b: &'a [bool],
    pub options: &'a Options,
}

impl Flags {
    pub fn is_given(&self) -> bool {
        self.pathways.is_some() || self.groups.is_given()
    }

    /// Lists the pathways, if they were asked for.
    pub fn report_pathways(&self, reaction: &Reaction, subject: &Subject, output: &mut Output) -> Outcome {
        let (Some(most), Reaction { hierarchy, a, b, options }) = (self.pathways, reaction) else { return Ok(()) };
        progress::show("finding the pathways");
        let pathways = output.solved("pathways", || hierarchy.pathways(a, b, self.share, most, options))?;
        let carried: f64 = pathways.iter().map(|pathway| pathway.share).sum();
        output.line("pathways", format_args!("{}, with {carried:.6} of the flux", pathways.len()));
        let row = |pathway: &Pathway| {
            let Pathway { states, flux, share, .. } = pathway;
            vec![format!("{flux:.7e}"), format!("{share:.6}"), states.len().to_string(), route(states, subject)]
        };
        output.table(&["flux", "share", "states", "route"], pathways.iter().map(row));
        let entry = |pathway: &Pathway| {
            let states: Value = pathway.states.iter().map(|&at| subject.labels.json(subject.original(at))).collect();
            json!({"flux": pathway.flux, "share": pathway.share, "states": states})
        };
        output.set("pathways", pathways.iter().map(entry).collect::<Value>());
        Ok(())
    }
}

pub fn report_flux_between(groups: &Groups, reaction: &Reaction, output: &mut Output) -> Outcome {
    let Reaction { hierarchy, a, b, options } = reaction;
    let flux = output
        .solved("flux between sets", || hierarchy.flux_between_sets(a, b, &groups.set_of, groups.count(), options))?;
    output.line("net flux", format_args!("between {}", counted(groups.count(), "set")));
    groups.show(&[], &flux.net, output)?;
    let summary = json!({
        "sets": groups.names,
        "sizes": groups.sizes()?,
        "gross": groups.rows(&flux.gross),
        "net": groups.rows(&flux.net),
    });
    output.set("flux_between_sets", summary);
    Ok(())
}

/// The `states` of a pathway, without the middle of a long one.
fn route(states: &[usize], subject: &Subject) -> String {
    let shown = |states: &[usize]| {
        states.iter().map(|&state| subject.labels.shown(subject.original(state))).collect::<Vec<_>>().join(" > ")
    };
    if states.len() <= 2 * ENDS_SHOWN + 1 {
        return shown(states);
    }
    format!("{} > ... > {}", shown(&states[..ENDS_SHOWN]), shown(&states[states.len() - ENDS_SHOWN..]))
}
