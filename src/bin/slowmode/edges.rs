//! A chain as a list of edges in CSV, which the command can read again.

use std::io::Write;
use std::path::{Path, PathBuf};

use slowmode::Kind;

use crate::failure::Outcome;
use crate::input::Labels;
use crate::output::Output;
use crate::spreadsheet;
use crate::tables::{self, Number};

/// Parses the value of a flag that names such a file.
pub fn path(text: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    match tables::is_npy(&path) {
        Ok(false) => Ok(path),
        _ => Err("a chain is written as a list of edges, so its file must end in .csv"),
    }
}

/// The header declares the `kind` and the direction. The whole `diagonal` comes before the other `entries`, so that a
/// reader meets every state, and meets them in their order.
pub fn write(
    kind: Kind,
    diagonal: impl Iterator<Item = f64>,
    entries: impl Iterator<Item = (usize, usize, f64)>,
    labels: &Labels,
    path: &Path,
    output: &mut Output,
) -> Outcome {
    if !labels.plain && labels.names.iter().flatten().any(|name| spreadsheet::is_at_risk(name)) {
        output.note("some names get an apostrophe for spreadsheets, and keep it when they are read again; --plain-names leaves it out");
    }
    let encode = |file: &mut dyn Write| {
        tables::start_csv(labels.names.iter().flatten(), labels, file)?;
        writeln!(file, "from,to,{}", if kind == Kind::Rates { "rate" } else { "probability" })?;
        for (from, to, value) in diagonal.enumerate().map(|(state, value)| (state, state, value)).chain(entries) {
            let names = [from, to].map(|state| labels.text(state));
            let [from, to] = names.each_ref().map(|name| spreadsheet::field(name, labels.plain));
            writeln!(file, "{from},{to},{}", Number(value))?;
        }
        Ok(())
    };
    tables::save(path, encode, output)
}
