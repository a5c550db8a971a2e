//! Disjoint sets of states that the command line gives, and matrices between them.

use serde_json::Value;
use slowmode::Status;

use crate::buffers::{collected, filled};
use crate::failure::{Failure, Outcome};
use crate::input::Subject;
use crate::output::Output;
use crate::tables::Number;
use crate::{rewards, states};

/// The report shows a matrix between at most this many sets.
const MOST_SHOWN: usize = 12;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// One of the sets to sum over; repeat the flag for each further set
    #[arg(long, value_name = "STATES")]
    pub group: Vec<String>,
    /// Make a set of the states that share a value of this reward; a negative value stands for no set
    #[arg(long, value_name = "REWARD", conflicts_with = "group")]
    group_by: Option<String>,
}

pub struct Groups {
    /// How each set was given: its list of states, or its value of the reward.
    pub names: Vec<String>,
    pub set_of: Vec<Option<u32>>,
}

impl Flags {
    pub fn is_given(&self) -> bool {
        !self.group.is_empty() || self.group_by.is_some()
    }

    pub fn load(&self, subject: &Subject) -> Outcome<Groups> {
        let Some(name) = &self.group_by else {
            return Ok(Groups {
                names: self.group.clone(),
                set_of: states::disjoint("--group", &self.group, subject)?,
            });
        };
        let values = rewards::named("--group-by", name, subject)?;
        let mut distinct = collected(values.iter().copied())?;
        distinct.retain(|&value| value >= 0.0);
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        if distinct.is_empty() {
            let message = format!("--group-by: every value of {name} is negative, so it gives no set");
            return Err(Failure::new(Status::InvalidArgument, message));
        }
        let set = |&value: &f64| (value >= 0.0).then(|| distinct.partition_point(|&other| other < value) as u32);
        Ok(Groups {
            names: collected(distinct.iter().map(|&value| format!("{name}={}", Number(value))))?,
            set_of: collected(values.iter().map(set))?,
        })
    }
}

impl Groups {
    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// The number of states in each set.
    pub fn sizes(&self) -> Outcome<Vec<usize>> {
        let mut sizes = filled(self.count(), 0)?;
        self.set_of.iter().flatten().for_each(|&set| sizes[set as usize] += 1);
        Ok(sizes)
    }

    /// The rows of a `matrix` between the sets, for the JSON.
    pub fn rows(&self, matrix: &[f64]) -> Value {
        matrix.chunks(self.count()).collect()
    }

    /// Shows for each set its name, its size, its value in each of the `columns`, and its row of the `matrix`.
    pub fn show(&self, columns: &[(&str, &[f64])], matrix: &[f64], output: &mut Output) -> Outcome {
        if self.count() > MOST_SHOWN {
            output.line("", "the matrix is too large to show; --json has all of it");
            return Ok(());
        }
        let sizes = self.sizes()?;
        let targets: Vec<String> = (0..self.count()).map(|set| format!("to {set}")).collect();
        let mut heading = vec!["set", "given as", "states"];
        heading.extend(columns.iter().map(|column| column.0));
        heading.extend(targets.iter().map(String::as_str));
        let row = |(set, entries): (usize, &[f64])| {
            let mut cells = vec![set.to_string(), self.names[set].clone(), sizes[set].to_string()];
            cells.extend(columns.iter().map(|column| format!("{:.6e}", column.1[set])));
            cells.extend(entries.iter().map(|entry| format!("{entry:.4e}")));
            cells
        };
        output.table(&heading, matrix.chunks(self.count()).enumerate().map(row));
        Ok(())
    }
}
