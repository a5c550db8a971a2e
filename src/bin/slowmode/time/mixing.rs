//! `slowmode mixing`: the time to mix from a start, and the distance from π over time.

use serde_json::json;

use super::{curves, start, times};
use crate::failure::Outcome;
use crate::output::Output;
use crate::shared::Shared;
use crate::tables::Number;
use crate::{classes, stationary};

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = times::help())]
#[command(mut_arg("at", |flag| flag.required(false).help("Also report the distance from pi at these times")))]
#[command(mut_arg("curves", |flag| flag.requires("at")))]
#[command(mut_arg("from", |flag| {
    flag.required_unless_present("start_by").help("Start with equal probability in each of these states")
}))]
pub struct Flags {
    #[command(flatten)]
    start: start::Flags,
    /// The total variation distance from pi at which the chain counts as mixed
    #[arg(long, value_name = "DISTANCE", default_value_t = 0.25)]
    threshold: f64,
    #[command(flatten)]
    at: times::Flags,
    #[command(flatten)]
    file: curves::Flags,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    let (subject, classes, options) = flags.shared.start(&[&flags.file.curves], &[&flags.start.from], output)?;
    let times = flags.at.times(&subject.chain)?;
    let start = flags.start.distribution(&subject, output)?;
    classes::require_one_closed(&subject, &classes, classes::OR_MEANS)?;
    let hierarchy = stationary::set_up(&subject, &options, output)?;
    if !times.is_empty() {
        let (distances, verdict) = output
            .solved_in_time("distances from pi", || hierarchy.distances_from_stationary(&start, &times, &options))?;
        flags.file.report(&times, &[("distance".into(), distances)], &subject, output).and(verdict)?;
    }
    let threshold = flags.threshold;
    let time = output.solved("mixing time", || hierarchy.mixing_time(&start, threshold, &options))?;
    if time.is_finite() {
        let time = if time.fract() == 0.0 { Number(time).to_string() } else { format!("{time:.7e}") };
        output.line("mixing", format_args!("the distance from pi is at most {threshold} from the time {time} on"));
    } else {
        output.line("mixing", format_args!("the chain is periodic, and its distance from pi stays above {threshold}"));
    }
    output.set("mixing", json!({"threshold": threshold, "time": time}));
    Ok(())
}
