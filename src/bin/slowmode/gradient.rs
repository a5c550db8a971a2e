//! `slowmode gradient`: the derivatives of one number with respect to every transition.

use std::path::PathBuf;

use clap::ArgGroup;
use slowmode::{Classes, Complex64, Form, Gradient, Options, Status};

use crate::buffers::{collected, filled};
use crate::elasticities::{self, Sensitivity};
use crate::failure::{Failure, Outcome};
use crate::input::Subject;
use crate::output::Output;
use crate::shared::Shared;
use crate::time::start;
use crate::{classes, progress, rewards, states, stationary};

/// The default for `--top`.
const USUAL_TOP: usize = 10;

#[derive(clap::Args)]
#[group(skip)]
#[command(after_help = states::HELP)]
#[command(group = ArgGroup::new("number").required(true).args(["mean", "probability", "to", "mode"]))]
pub struct Flags {
    /// Differentiate the mean of this reward, under pi or at a time
    #[arg(long, value_name = "REWARD")]
    mean: Option<String>,
    /// Differentiate the probability of these states, under pi or at a time
    #[arg(long, value_name = "STATES")]
    probability: Vec<String>,
    /// Take the mean or the probability at this time after the start, and not under pi
    #[arg(long, value_name = "TIME", conflicts_with_all = ["to", "mode"])]
    at: Option<f64>,
    /// Differentiate the probability of reaching these states from the start
    #[arg(long, value_name = "STATES")]
    to: Vec<String>,
    /// A path that enters one of these states first does not count, which makes that probability a committor
    #[arg(long, value_name = "STATES", conflicts_with_all = ["mean", "probability", "mode", "time", "reward"])]
    avoid: Vec<String>,
    /// Differentiate the mean time until --to is reached, in place of the probability
    #[arg(long, conflicts_with_all = ["mean", "probability", "mode", "reward"])]
    time: bool,
    /// Differentiate the mean of this reward, accumulated until --to is reached
    #[arg(long, value_name = "REWARD", conflicts_with_all = ["mean", "probability", "mode"])]
    reward: Option<String>,
    /// Differentiate the relaxation rate of this mode; the slowest is 0
    #[arg(long, value_name = "N")]
    mode: Option<usize>,
    #[command(flatten)]
    start: start::Flags,
    /// List this many transitions, those with the largest elasticities
    #[arg(long, value_name = "N", default_value_t = USUAL_TOP)]
    top: usize,
    /// Write the derivative and the elasticity of each transition to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    derivatives: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(flags: &Flags, output: &mut Output) -> Outcome {
    if flags.start.is_given() && flags.at.is_none() && flags.to.is_empty() {
        let message = "pi and the relaxation rates do not depend on a start; --from and --start-by need --at or --to";
        return Err(Failure::new(Status::InvalidArgument, message));
    }
    let sets = [&flags.probability[..], &flags.to, &flags.avoid, &flags.start.from];
    let (subject, classes, options) = flags.shared.start(&[&flags.derivatives], &sets, output)?;
    let job = Job { flags, subject: &subject, classes: &classes, options: &options };
    let found = match (flags.mode, flags.at) {
        (Some(mode), _) => job.relaxation_rate(mode, output),
        (_, Some(time)) => job.mean_at(time, output),
        _ if flags.to.is_empty() => job.stationary_mean(output),
        _ if flags.time || flags.reward.is_some() => job.hitting_reward(output),
        _ => job.hitting_probability(output),
    }?;
    elasticities::report(&found, flags.top, flags.derivatives.as_deref(), &subject, output)
}

/// What each of the numbers is found from.
struct Job<'a> {
    flags: &'a Flags,
    subject: &'a Subject,
    classes: &'a Classes,
    options: &'a Options,
}

impl Job<'_> {
    fn stationary_mean(&self, output: &mut Output) -> Outcome<Sensitivity> {
        let (name, reward) = self.observable()?;
        classes::require_one_closed(self.subject, self.classes, "name a time with --at, which takes any chain")?;
        let hierarchy = stationary::set_up(self.subject, self.options, output)?;
        let gradient = differentiated(output, || hierarchy.stationary_gradient(&reward, self.options))?;
        Ok(of_sum(format!("{name} under pi"), &hierarchy.stationary()?, &reward, gradient))
    }

    fn mean_at(&self, time: f64, output: &mut Output) -> Outcome<Sensitivity> {
        let (chain, (name, reward)) = (&self.subject.chain, self.observable()?);
        let start = self.flags.start.distribution(self.subject, output)?;
        let density =
            output.solved("distribution", || chain.propagate(Form::Density, &start, &[time], self.options))?;
        let gradient =
            differentiated(output, || chain.propagate_gradient(&start, &[time], &reward, false, self.options))?;
        Ok(of_sum(format!("{name} at the time {time}"), &density, &reward, gradient))
    }

    fn hitting_reward(&self, output: &mut Output) -> Outcome<Sensitivity> {
        let (flags, chain) = (self.flags, &self.subject.chain);
        let target = states::mask("--to", &flags.to, self.subject)?;
        let (noun, reward) = match &flags.reward {
            Some(name) => (format!("total of {name}"), rewards::named("--reward", name, self.subject)?),
            None => ("time".into(), filled(chain.states(), 1.0)?),
        };
        let start = flags.start.distribution(self.subject, output)?;
        let mut gradient =
            differentiated(output, || chain.reach_rewards_gradient(&target, Some(&reward), &start, self.options))?;
        // The derivatives with respect to the reward are the mean times that are spent in the states.
        let times = std::mem::take(&mut gradient.by_state);
        Ok(of_sum(format!("the mean {noun} until {}", flags.to.join(",")), &times, &reward, gradient))
    }

    fn hitting_probability(&self, output: &mut Output) -> Outcome<Sensitivity> {
        let (flags, chain) = (self.flags, &self.subject.chain);
        let target = states::mask("--to", &flags.to, self.subject)?;
        let mut set_of = collected(target.iter().map(|&is_target| is_target.then_some(0)))?;
        let sets = states::add_avoided(&flags.avoid, &mut set_of, 1, self.subject)?;
        let start = flags.start.distribution(self.subject, output)?;
        let mut weights = filled(sets * start.len(), 0.0)?;
        weights[..start.len()].copy_from_slice(&start);
        let probabilities =
            output.solved("reach probabilities", || chain.reach_probabilities(&set_of, sets, self.options))?;
        let gradient =
            differentiated(output, || chain.reach_probabilities_gradient(&set_of, sets, &weights, self.options))?;
        let before = if sets > 1 { format!(" before {}", flags.avoid.join(",")) } else { String::new() };
        let name = format!("the probability of reaching {}{before}", flags.to.join(","));
        Ok(of_sum(name, &start, &probabilities, gradient))
    }

    fn relaxation_rate(&self, mode: usize, output: &mut Output) -> Outcome<Sensitivity> {
        if !self.flags.shared.is_whole() {
            classes::require_one_closed(self.subject, self.classes, "add --reducible whole")?;
            classes::require_irreducible(self.subject, self.classes, "modes", "add --reducible whole")?;
        }
        let hierarchy = stationary::set_up(self.subject, self.options, output)?;
        let gradient = differentiated(output, || hierarchy.rate_gradient(mode, self.options))?;
        let part = |of: fn(&Complex64) -> f64| collected(gradient.by_transition.iter().map(of));
        Ok(Sensitivity {
            name: format!("the relaxation rate of mode {mode}"),
            value: gradient.rate,
            scale: gradient.rate.norm(),
            re: part(|derivative| derivative.re)?,
            im: (gradient.rate.im != 0.0).then(|| part(|derivative| derivative.im)).transpose()?,
            error: gradient.error,
        })
    }

    /// The name and the values of the reward of `--mean`, or of the indicator function of `--probability`.
    fn observable(&self) -> Outcome<(String, Vec<f64>)> {
        if let Some(name) = &self.flags.mean {
            return Ok((format!("the mean of {name}"), rewards::named("--mean", name, self.subject)?));
        }
        let lists = &self.flags.probability;
        let mask = states::mask("--probability", lists, self.subject)?;
        Ok((format!("the probability of {}", lists.join(",")), collected(mask.into_iter().map(f64::from))?))
    }
}

fn differentiated<T>(output: &mut Output, question: impl FnOnce() -> slowmode::Result<T>) -> Outcome<T> {
    progress::show("finding the gradient");
    output.solved("gradient", question)
}

/// The sum of `values` with `weights` that are not negative, and its `gradient`.
fn of_sum(name: String, weights: &[f64], values: &[f64], gradient: Gradient) -> Sensitivity {
    let terms = || weights.iter().zip(values).map(|(weight, value)| weight * value);
    Sensitivity {
        name,
        value: terms().sum::<f64>().into(),
        scale: terms().map(f64::abs).sum(),
        re: gradient.by_transition,
        im: None,
        error: gradient.error,
    }
}
