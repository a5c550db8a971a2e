//! `slowmode moments`: the moments and the variance of a passage time, given that the target is reached.

use std::path::PathBuf;

use serde_json::json;
use slowmode::{PassageMoments, Status};

use crate::buffers::collected;
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::shared::Shared;
use crate::tables::{Column, Table};
use crate::time::start;
use crate::{progress, states};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
pub struct Flags {
    /// The target [default: the closed classes]
    #[arg(long, value_name = "STATES")]
    to: Vec<String>,
    /// Count only the paths that reach the target before any of these states
    #[arg(long, value_name = "STATES")]
    avoid: Vec<String>,
    #[command(flatten)]
    start: start::Flags,
    /// How many moments to find: the means of the time, of its square, and so on
    #[arg(long, value_name = "K", default_value_t = 2)]
    order: usize,
    /// Write the probability of reaching the target, the variance and the moments from each state to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    moments: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let sets = [&flags.to[..], &flags.avoid, &flags.start.from];
    let (subject, _, options) = flags.shared.start(&[&flags.moments], &sets, output)?;
    let mask = |flag, lists: &[String]| (!lists.is_empty()).then(|| states::mask(flag, lists, &subject)).transpose();
    let (target, avoid) = (mask("--to", &flags.to)?, mask("--avoid", &flags.avoid)?);
    let start = flags.start.distribution(&subject, output)?;
    progress::show("finding the moments");
    let law = output.solved("passage moments", || {
        subject.chain.passage_moments(target.as_deref(), avoid.as_deref(), flags.order, &options)
    })?;
    report(&law, &start, output)?;

    let Some(path) = &flags.moments else { return Ok(()) };
    let mut columns = vec![
        Column::real("probability", law.probabilities, f64::NAN),
        Column::real("variance", law.variances, f64::NAN),
    ];
    for (order, values) in (1..).zip(law.moments.chunks(start.len())) {
        columns.push(Column::real(&format!("moment_{order}"), collected(values.iter().copied())?, f64::NAN));
    }
    Table::matrix(columns).write(path, &subject, output)
}

/// Reports the law from the `start`. Given that the target is reached, a state counts in proportion to its probability
/// of reaching it.
fn report(law: &PassageMoments, start: &[f64], output: &mut Output) -> Outcome {
    let weights = || start.iter().zip(&law.probabilities).map(|(start, reach)| start * reach).enumerate();
    let probability: f64 = weights().map(|(_, weight)| weight).sum();
    if probability == 0.0 {
        let message = "no path from the start reaches the target, so it has no passage time; choose another --from";
        return Err(Failure::new(Status::Reducible, message));
    }
    let mean_of = |value: &dyn Fn(usize) -> f64| {
        let reaching = weights().filter(|&(_, weight)| weight > 0.0);
        reaching.map(|(state, weight)| weight / probability * value(state)).sum::<f64>()
    };
    let moments: Vec<f64> = law.moments.chunks(start.len()).map(|values| mean_of(&|state| values[state])).collect();
    let mean = moments[0];
    // The law of total variance, whose terms are not negative.
    let variance = mean_of(&|state| law.variances[state] + (law.moments[state] - mean).powi(2));

    output.line("target", format_args!("is reached with the probability {probability:.7e}"));
    output.line("time", format_args!("given that, the mean is {mean:.7e} and the variance is {variance:.7e}"));
    let rows = (1..).zip(&moments).map(|(order, moment)| vec![format!("{order}"), format!("{moment:.7e}")]);
    output.table(&["order", "moment"], rows);
    output.set("moments", json!({"probability": probability, "mean": mean, "variance": variance, "moments": moments}));
    Ok(())
}
