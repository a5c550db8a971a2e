//! Curves over time, in the report, in the JSON and in a file.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::failure::Outcome;
use crate::input::Subject;
use crate::output::Output;
use crate::tables::{self, Number};

/// If the curves go to a file, the report lists at most this many of the times.
const LISTED: usize = 11;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Write the curves to a .csv or .npy file, with a row for each time
    #[arg(long, value_name = "FILE")]
    pub curves: Option<PathBuf>,
}

/// A name, and a value for each time.
pub type Curve = (String, Vec<f64>);

/// The columns of a `table` that has a row for each time, and a column for each of the `names`.
pub fn columns(names: impl Iterator<Item = String>, table: &[f64]) -> Vec<Curve> {
    let names: Vec<_> = names.collect();
    let width = names.len();
    names.into_iter().enumerate().map(|(at, name)| (name, table.chunks(width).map(|row| row[at]).collect())).collect()
}

/// The rows that the report lists, out of `count`: all, or evenly spread ones if the whole table `is_written` to a file.
pub fn listed(count: usize, is_written: bool) -> impl Iterator<Item = usize> {
    let rows = if is_written { count.min(LISTED) } else { count };
    (0..rows).map(move |row| row * (count - 1) / (rows - 1).max(1))
}

impl Flags {
    pub fn report(&self, times: &[f64], curves: &[Curve], subject: &Subject, output: &mut Output) -> Outcome {
        let named = curves.iter().map(|(name, values)| (name.as_str(), &values[..]));
        let columns: Vec<_> = [("time", times)].into_iter().chain(named.clone()).collect();
        let row = |at: usize| {
            [Number(times[at]).to_string()]
                .into_iter()
                .chain(named.clone().map(|(_, values)| format!("{:.7e}", values[at])))
                .collect()
        };
        let heading: Vec<_> = columns.iter().map(|column| column.0).collect();
        output.table(&heading, listed(times.len(), self.curves.is_some()).map(row));
        output.set("times", times);
        output.set("curves", named.map(|(name, values)| json!({"name": name, "values": values})).collect::<Value>());
        self.curves.as_ref().map_or(Ok(()), |path| tables::write_columns(&columns, path, &subject.labels, output))
    }
}
