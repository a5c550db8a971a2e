//! The terminal and initial sets of `slowmode sets`, and the states that are typical of each set.

use std::path::PathBuf;

use serde_json::{Value, json};
use slowmode::{MetastableSets, Status};

use crate::buffers::collected;
use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::tables::{Column, Table};

/// CellRank's defaults.
const USUAL_STABILITY: f64 = 0.96;
const USUAL_PER_SET: usize = 30;

/// The report lists this many typical states of each set.
const LISTED: usize = 5;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Also report the terminal and the initial sets, and the typical states of each set; the next four flags imply it
    #[arg(long)]
    ends: bool,
    /// The least probability of staying in a terminal set, for one step or one unit of time [default: 0.96]
    #[arg(long, value_name = "P")]
    stability: Option<f64>,
    /// How many sets are initial: those with the least stationary probability [default: 1]
    #[arg(long, value_name = "N")]
    initial: Option<usize>,
    /// How many typical states each set takes: those of its largest memberships [default: 30]
    #[arg(long, value_name = "N")]
    per_set: Option<usize>,
    /// Write the set that each state is typical of, or -1
    #[arg(long, value_name = "FILE")]
    pub typical: Option<PathBuf>,
}

pub fn run(flags: &Flags, sets: &MetastableSets, subject: &Subject, output: &mut Output) -> Outcome {
    let Flags { ends, stability, initial, per_set, typical } = flags;
    if !ends && stability.is_none() && initial.is_none() && per_set.is_none() && typical.is_none() {
        return Ok(());
    }
    let terminal = sets.terminal_sets(stability.unwrap_or(USUAL_STABILITY))?;
    let initial = match sets.initial_sets(initial.unwrap_or(1)) {
        Err(error) if error.status() == Status::Reducible && initial.is_none() => {
            output.note(
                "with several closed classes, pi does not rank the sets, so none is initial; add a small --restart",
            );
            Vec::new()
        }
        found => found?,
    };
    let set_of = sets.typical_states(per_set.unwrap_or(USUAL_PER_SET))?;
    let members = by_falling_membership(&set_of, sets, subject);

    output.line("ends", format_args!("{} terminal, {} initial", terminal.len(), initial.len()));
    let row = |(set, states): (usize, &Vec<usize>)| {
        let answer = |list: &[usize]| if list.contains(&set) { "yes" } else { "no" }.to_owned();
        let names: Vec<_> = states.iter().take(LISTED).map(|&state| subject.labels.shown(state)).collect();
        let more = if states.len() > LISTED { ", ..." } else { "" };
        vec![set.to_string(), answer(&terminal), answer(&initial), names.join(", ") + more]
    };
    output.table(&["set", "terminal", "initial", "typical states"], members.iter().enumerate().map(row));
    let named = |states: &Vec<usize>| states.iter().map(|&state| subject.labels.json(state)).collect::<Value>();
    let named: Value = members.iter().map(named).collect();
    output.set("ends", json!({"terminal": terminal, "initial": initial, "typical_states": named}));

    let Some(path) = typical else { return Ok(()) };
    let values = collected(set_of.iter().map(|set| set.map_or(-1.0, f64::from)))?;
    Table::vector(Column::real("set", values, f64::NAN)).write(path, subject, output)
}

/// The typical states of each set, as states of the input.
fn by_falling_membership(set_of: &[Option<u32>], sets: &MetastableSets, subject: &Subject) -> Vec<Vec<usize>> {
    let members = |(set, memberships): (u32, &[f64])| {
        let mut states: Vec<usize> = (0..set_of.len()).filter(|&state| set_of[state] == Some(set)).collect();
        states.sort_by(|&a, &b| memberships[b].total_cmp(&memberships[a]));
        states.into_iter().map(|state| subject.original(state)).collect()
    };
    (0..).zip(sets.memberships().chunks(sets.states())).map(members).collect()
}
