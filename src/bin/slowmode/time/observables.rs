//! Observables that the command line names: rewards of the input, and indicator functions of sets.

use crate::buffers::filled;
use crate::failure::Outcome;
use crate::input::Subject;
use crate::{rewards, states};

#[derive(clap::Args)]
#[group(id = "observables", required = true, multiple = true)]
pub struct Flags {
    /// A reward of the input; repeat the flag for each further one
    #[arg(long, value_name = "REWARD")]
    reward: Vec<String>,
    /// The function that is 1 on these states and 0 elsewhere; repeat the flag for each further set
    #[arg(long, value_name = "STATES")]
    pub indicator: Vec<String>,
}

impl Flags {
    pub fn load(&self, subject: &Subject) -> Outcome<Observables> {
        Observables::load(("--reward", &self.reward), ("--indicator", &self.indicator), subject)
    }
}

pub struct Observables {
    pub names: Vec<String>,
    /// One vector after the other.
    pub values: Vec<f64>,
}

impl Observables {
    /// The rewards, followed by the sets. Both come with the flag that a failure names.
    pub fn load(
        (reward_flag, reward_names): (&str, &[String]),
        (set_flag, sets): (&str, &[String]),
        subject: &Subject,
    ) -> Outcome<Self> {
        let n = subject.chain.states();
        let names = [reward_names, sets].concat();
        let mut values = filled(names.len() * n, 0.0)?;
        let mut vectors = values.chunks_mut(n);
        for (name, vector) in reward_names.iter().zip(&mut vectors) {
            vector.copy_from_slice(&rewards::named(reward_flag, name, subject)?);
        }
        for (list, vector) in sets.chunks(1).zip(vectors) {
            let mask = states::mask(set_flag, list, subject)?;
            vector.iter_mut().zip(mask).for_each(|(value, is_member)| *value = is_member.into());
        }
        Ok(Self { names, values })
    }

    /// A name for each entry of a matrix with a row and a column for each observable, row after row.
    pub fn pairs(&self, prefix: &str) -> impl Iterator<Item = String> {
        self.names.iter().flat_map(move |a| self.names.iter().map(move |b| format!("{prefix}({a} -> {b})")))
    }
}
