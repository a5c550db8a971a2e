//! The distribution from which the chain starts.

use slowmode::Status;

use crate::buffers::{collected, filled};
use crate::failure::{Failure, Outcome};
use crate::input::Subject;
use crate::output::{Output, counted};
use crate::{rewards, states};

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Start with equal probability in each of these states [default: in each state]
    #[arg(long, value_name = "STATES")]
    pub from: Vec<String>,
    /// Start in each state in proportion to this reward
    #[arg(long, value_name = "REWARD", conflicts_with = "from")]
    start_by: Option<String>,
}

impl Flags {
    pub fn is_given(&self) -> bool {
        !self.from.is_empty() || self.start_by.is_some()
    }

    /// The initial distribution, which sums to 1. The report says on how many states it lies.
    pub fn distribution(&self, subject: &Subject, output: &mut Output) -> Outcome<Vec<f64>> {
        let mut weights = match (&self.start_by, &self.from[..]) {
            (Some(name), _) => rewards::named("--start-by", name, subject)?,
            (None, []) => filled(subject.chain.states(), 1.0)?,
            (None, lists) => collected(states::mask("--from", lists, subject)?.into_iter().map(f64::from))?,
        };
        let total: f64 = weights.iter().sum();
        if !(total > 0.0 && total.is_finite()) || weights.iter().any(|&weight| weight < 0.0) {
            let message = "--start-by: the reward must have no negative value, and a positive and finite sum";
            return Err(Failure::new(Status::InvalidArgument, message));
        }
        weights.iter_mut().for_each(|weight| *weight /= total);
        let count = weights.iter().filter(|&&weight| weight > 0.0).count();
        output.line("start", format_args!("in {}", counted(count, "state")));
        output.set("start_states", count);
        Ok(weights)
    }
}
