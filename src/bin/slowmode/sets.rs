//! `slowmode sets`: metastable sets.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use slowmode::MetastableSets;

use crate::buffers::collected;
use crate::failure::{Outcome, shortfall};
use crate::input::Subject;
use crate::output::{Output, describe};
use crate::shared::Shared;
use crate::tables::{Column, Table};
use crate::{classes, ends, rewards, stationary};

/// The default for `--most`. Each further set in the search for the spectral gap costs one more mode.
const USUAL_MOST: usize = 8;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How many sets to find [default: as the largest gap between the slow relaxation rates suggests]
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// The most sets to suggest
    #[arg(long, value_name = "N", default_value_t = USUAL_MOST, conflicts_with = "count")]
    most: usize,
    /// Also report the crispness for each number of sets up to --most, or up to --count
    #[arg(long)]
    table: bool,
    /// Weigh the states by pi ("stationary"), equally ("uniform"), or by a reward of the input [default: stationary]
    #[arg(long, value_name = "WEIGHTS")]
    state_weights: Option<String>,
    /// Write each state's membership in each set to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    memberships: Option<PathBuf>,
    /// Write the set in which each state's membership is largest
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    #[command(flatten)]
    ends: ends::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let outputs = [&flags.memberships, &flags.labels, &flags.ends.typical];
    let (subject, classes, mut options) = flags.shared.start(&outputs, &[], output)?;
    if !flags.shared.is_whole() {
        let otherwise = format!("add --reducible whole, or {}", classes::OR_ABSORPTION);
        classes::require_one_closed(&subject, &classes, &otherwise)?;
        classes::require_irreducible(&subject, &classes, "metastable sets", &otherwise)?;
    }
    match flags.state_weights.as_deref() {
        Some(word @ ("stationary" | "uniform")) => options.set_string("state_weights", word)?,
        Some(name) => options.state_weights(rewards::named("--state-weights", name, &subject)?)?,
        None => &mut options,
    };
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    let start = Instant::now();
    let count = flags.count.map_or_else(|| hierarchy.suggested_sets(flags.most), Ok)?;
    let most = flags.count.unwrap_or(flags.most).min(hierarchy.states());
    let closed = if subject.kept.is_none() { classes.closed_count() } else { 1 };
    let sets = if flags.table && (2..=most).contains(&count) && closed < hierarchy.states() {
        let mut options = options.clone();
        options.set_string("vectors", "observable")?;
        let modes = hierarchy.solve_best_effort((most - 1).min(hierarchy.states() - closed), &options)?;
        let table = (2..=most).zip(modes.crispness_by_count(&options)?);
        let cell = |crispness: f64| if crispness.is_nan() { "-".into() } else { format!("{crispness:.6}") };
        output.table(
            &["sets", "crispness"],
            table.clone().map(|(count, crispness)| vec![count.to_string(), cell(crispness)]),
        );
        output.set(
            "crispness_by_count",
            table.map(|(count, crispness)| json!({"count": count, "crispness": crispness})).collect::<Value>(),
        );
        modes.metastable_sets_best_effort(count, &options)?
    } else {
        hierarchy.metastable_sets_best_effort(count, &options)?
    };
    let (text, summary) = describe(sets.report(), start.elapsed().as_secs_f64());
    output.attempts("modes", &sets.report().attempts);
    output.line("modes", text);
    output.set("modes", summary);
    report(&sets, flags.count.is_none(), &hierarchy.log_stationary()?, &subject, output);

    if let Some(path) = &flags.memberships {
        let column = |(set, values): (usize, &[f64])| {
            Ok(Column::real(&format!("set_{set}"), collected(values.iter().copied())?, f64::NAN))
        };
        let columns = sets.memberships().chunks(sets.states()).enumerate().map(column);
        Table::matrix(columns.collect::<Outcome<_>>()?).write(path, &subject, output)?;
    }
    if let Some(path) = &flags.labels {
        let labels = collected(sets.labels().iter().map(|&set| set.into()))?;
        Table::vector(Column::real("set", labels, f64::NAN)).write(path, &subject, output)?;
    }
    ends::run(&flags.ends, &sets, &subject, output)?;
    shortfall(sets.report())
}

fn report(sets: &MetastableSets, suggested: bool, log_pi: &[f64], subject: &Subject, output: &mut Output) {
    let count = sets.count();
    let (mut sizes, mut peaks) = (vec![0usize; count], vec![None; count]);
    for (state, &set) in sets.labels().iter().enumerate() {
        let set = set as usize;
        sizes[set] += 1;
        peaks[set] = peaks[set].filter(|&peak: &usize| log_pi[peak] >= log_pi[state]).or(Some(state));
    }
    let peak = |set: usize| peaks[set].map(|state| subject.original(state));
    let coarse: Vec<&[f64]> = sets.coarse_chain().chunks(count).collect();

    let why = if suggested { ", as the gap suggests" } else { "" };
    output.line("sets", format_args!("{count}{why}; crispness {:.6}", sets.crispness()));
    let targets: Vec<String> = (0..count).map(|set| format!("to {set}")).collect();
    let heading = ["set", "states", "weight", "most probable"].into_iter().chain(targets.iter().map(String::as_str));
    let rows = (0..count).map(|set| {
        let peak = peak(set).map_or("-".into(), |state| subject.labels.shown(state));
        let cells = [set.to_string(), sizes[set].to_string(), format!("{:.6e}", sets.weights()[set]), peak];
        cells.into_iter().chain(coarse[set].iter().map(|entry| format!("{entry:.4e}"))).collect()
    });
    output.table(&heading.collect::<Vec<_>>(), rows);
    match sets.most_negative_entry() {
        0.0 => output.line("coarse", "the coarse chain has no negative entry"),
        entry => output.line("coarse", format_args!("the most negative entry of the coarse chain is {entry:.2e}")),
    }
    let peaks: Value = (0..count).map(|set| peak(set).map(|state| subject.labels.json(state))).collect();
    let summary = json!({
        "count": count,
        "suggested": suggested,
        "crispness": sets.crispness(),
        "sizes": sizes,
        "weights": sets.weights(),
        "most_probable": peaks,
        "coarse_chain": coarse,
        "most_negative_entry": sets.most_negative_entry(),
    });
    output.set("sets", summary);
}
