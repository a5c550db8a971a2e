//! `slowmode reach`: the probability of reaching each of several sets first, and the reward that accumulates until
//! then.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::buffers::{collected, filled};
use crate::failure::Outcome;
use crate::output::{Output, counted};
use crate::shared::Shared;
use crate::tables::{Column, Table};
use crate::{progress, rewards, states};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
pub struct Flags {
    /// One set; repeat the flag for each further set
    #[arg(long, value_name = "STATES", required = true)]
    to: Vec<String>,
    /// A path that enters one of these states, outside the sets, counts as reaching no set
    #[arg(long, value_name = "STATES")]
    avoid: Vec<String>,
    /// Start with equal probability in each of these states [default: in each state]
    #[arg(long, value_name = "STATES")]
    from: Vec<String>,
    /// Write the probability of reaching each set first, from each state, to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    probabilities: Option<PathBuf>,
    /// Also report the mean time until any of the sets is reached; it is infinite if that may never happen
    #[arg(long, conflicts_with_all = ["avoid", "reward"])]
    time: bool,
    /// Also report the mean of this reward, accumulated until any of the sets is reached
    #[arg(long, value_name = "REWARD", conflicts_with = "avoid")]
    reward: Option<String>,
    /// Write the accumulated reward from each state, or the time if no reward is named
    #[arg(long, value_name = "FILE", conflicts_with = "avoid")]
    rewards: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let outputs = [&flags.probabilities, &flags.rewards];
    let (subject, _, options) = flags.shared.start(&outputs, &[&flags.to, &flags.avoid, &flags.from], output)?;
    let chain = &subject.chain;
    let mut set_of = states::disjoint("--to", &flags.to, &subject)?;
    let sets = states::add_avoided(&flags.avoid, &mut set_of, flags.to.len(), &subject)?;
    let start = match flags.from[..] {
        [] => filled(chain.states(), true)?,
        _ => states::mask("--from", &flags.from, &subject)?,
    };
    let reward = flags.reward.as_ref().map(|name| rewards::named("--reward", name, &subject)).transpose()?;
    let starts = states::count(&start);
    let mean = |values: &[f64]| {
        values.iter().zip(&start).filter(|pair| *pair.1).map(|pair| pair.0 / starts as f64).sum::<f64>()
    };

    progress::show("finding the probabilities");
    let all = output.solved("reach probabilities", || chain.reach_probabilities(&set_of, sets, &options))?;
    let columns = || flags.to.iter().zip(all.chunks(chain.states())).zip(0..);
    let size = |set: u32| set_of.iter().filter(|&&own| own == Some(set)).count();
    output.line("reach", format_args!("from {}", counted(starts, "state")));
    let row = |((list, values), set): ((&String, &[f64]), u32)| {
        vec![set.to_string(), list.clone(), size(set).to_string(), format!("{:.7e}", mean(values))]
    };
    output.table(&["set", "given as", "states", "probability"], columns().map(row));
    let entry = |((list, values), set)| json!({"set": list, "states": size(set), "probability": mean(values)});
    let mut summary = json!({"start_states": starts, "sets": columns().map(entry).collect::<Value>()});
    output.set("reach", summary.clone());
    if let Some(path) = &flags.probabilities {
        let column = |((_, values), set): ((_, &[f64]), u32)| {
            Ok(Column::real(&format!("set_{set}"), collected(values.iter().copied())?, f64::NAN))
        };
        Table::matrix(columns().map(column).collect::<Outcome<_>>()?).write(path, &subject, output)?;
    }
    if !flags.time && reward.is_none() && flags.rewards.is_none() {
        return Ok(());
    }

    let (target, noun) =
        (collected(set_of.iter().map(Option::is_some))?, if reward.is_some() { "reward" } else { "time" });
    let gathered = output.solved("rewards", || chain.reach_rewards(&target, reward.as_deref(), &options))?;
    let endless = gathered.iter().filter(|value| value.is_infinite()).count();
    let never = format!("; from {} no set may ever be reached", counted(endless, "state"));
    output.line(noun, format_args!("{:.7e} in the mean{}", mean(&gathered), if endless > 0 { &never } else { "" }));
    (summary["reward"], summary["infinite_states"]) = (mean(&gathered).into(), endless.into());
    output.set("reach", summary);
    let Some(path) = &flags.rewards else { return Ok(()) };
    Table::vector(Column::real(noun, gathered, f64::NAN)).write(path, &subject, output)
}
