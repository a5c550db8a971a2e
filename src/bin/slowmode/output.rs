//! Standard output: a report written as it grows, or one JSON object at the end.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use serde_json::{Value, json};
use slowmode::{Attempt, Hierarchy, Report, Status};

use crate::failure::{Failure, Outcome};
use crate::progress;

/// The width of the headings on the left.
const MARGIN: usize = 11;

pub struct Output {
    as_json: bool,
    is_verbose: bool,
    object: Value,
    fault: Option<io::Error>,
}

impl Output {
    pub fn new(as_json: bool, is_verbose: bool) -> Self {
        let object =
            json!({"status": "ok", "converged": false, "error": null, "states": null, "rates": [], "notes": []});
        Self { as_json, is_verbose, object, fault: None }
    }

    /// A line of the report.
    pub fn line(&mut self, heading: &str, text: impl Display) {
        if !self.as_json {
            self.write(format!("{heading:MARGIN$}{text}").trim_end());
        }
    }

    /// A table in the report, with its columns aligned on the right.
    pub fn table(&mut self, heading: &[&str], rows: impl Iterator<Item = Vec<String>>) {
        let rows: Vec<Vec<String>> =
            [heading.iter().map(|cell| cell.to_string()).collect()].into_iter().chain(rows).collect();
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<_> = (0..heading.len()).map(width).collect();
        for row in &rows {
            let cells: Vec<_> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$}")).collect();
            self.line("", cells.join("  "));
        }
    }

    /// A member of the JSON. Numbers that are not finite become null.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.object[key] = value.into();
    }

    /// One more element of an array in the JSON.
    pub fn push(&mut self, key: &str, value: impl Into<Value>) {
        match &mut self.object[key] {
            Value::Array(elements) => elements.push(value.into()),
            absent => *absent = Value::Array(vec![value.into()]),
        }
    }

    /// What was tried for a `job`. The report lists it only if it is verbose.
    pub fn attempts(&mut self, job: &str, attempts: &[Attempt]) {
        for attempt in attempts {
            if self.is_verbose {
                self.line("tried", format_args!("for {job}, {attempt}"));
            }
            let Attempt { method, systems, states, iterations, passes, outcome, forecast, .. } = *attempt;
            let entry = json!({
                "job": job,
                "method": method.name(),
                "systems": systems,
                "states": states,
                "iterations": iterations,
                "passes": passes,
                "outcome": outcome,
                "forecast": forecast,
            });
            self.push("attempts", entry);
        }
    }

    /// Runs one solve, and reports the methods that were tried even if the answer misses the tolerance.
    pub fn solved<T>(&mut self, job: &str, question: impl FnOnce() -> slowmode::Result<T>) -> Outcome<T> {
        let answer = question();
        if !matches!(&answer, Err(error) if error.status() != Status::NotConverged) {
            self.attempts(job, &slowmode::last_attempts());
        }
        Ok(answer?)
    }

    /// Like [`solved`](Self::solved), for a table over time. If that has not converged, it has NaN at the times that were not
    /// reached, and comes with the failure that the command must end with.
    pub fn solved_in_time(
        &mut self,
        job: &str,
        question: impl FnOnce() -> slowmode::Result<Vec<f64>>,
    ) -> Outcome<(Vec<f64>, Outcome)> {
        let answer = question();
        let partial = answer.as_ref().err().and_then(slowmode::Error::partial_answer);
        let partial = partial.map(|table| crate::buffers::collected(table.iter().copied())).transpose()?;
        match (self.solved(job, || answer), partial) {
            (Err(failure), Some(table)) => Ok((table, Err(failure))),
            (answer, _) => Ok((answer?, Ok(()))),
        }
    }

    /// A note, unless it has been given already.
    pub fn note(&mut self, text: &str) {
        if !self.object["notes"].as_array().is_some_and(|notes| notes.iter().any(|note| note == text)) {
            self.line("note", text);
            self.push("notes", text);
        }
    }

    /// The notes of a setup, and what the option `symmetrise` has changed. The JSON has the largest change of all setups.
    pub fn remarks(&mut self, hierarchy: &Hierarchy) -> Outcome {
        hierarchy.notes()?.iter().for_each(|note| self.note(note));
        let change = hierarchy.symmetrise_change();
        if change > 0.0 {
            self.line(
                "changed",
                format_args!("to make the chain reversible, each transition by at most {change:.1e} of itself"),
            );
        }
        self.set("symmetrise_change", change.max(self.object["symmetrise_change"].as_f64().unwrap_or(0.0)));
        Ok(())
    }

    /// A closed pipe, as after `head`, stops this output, but affects neither the files nor the exit status.
    fn write(&mut self, text: &str) {
        progress::clear();
        if self.fault.is_none() {
            self.fault = writeln!(io::stdout(), "{text}").err();
        }
    }

    /// Ends the output. The exit status is the number of the library's status.
    pub fn finish(mut self, mut outcome: Outcome) -> ExitCode {
        self.set("converged", outcome.is_ok());
        if let Err(failure) = &outcome {
            self.set("status", failure.name());
            self.set("error", failure.message.as_str());
        }
        if self.as_json {
            self.write(&self.object.to_string());
        }
        if let Some(fault) = self.fault.filter(|fault| fault.kind() != ErrorKind::BrokenPipe) {
            outcome = outcome.and(Err(Failure::new(Status::Io, format!("standard output: {fault}"))));
        }
        let Err(Failure { status, message }) = outcome else { return ExitCode::SUCCESS };
        progress::clear();
        let verdict = if status == Status::NotConverged { "not converged: " } else { "" };
        // If standard error is closed too, the exit status is all that is left.
        let _ = writeln!(io::stderr(), "slowmode: {verdict}{message}");
        ExitCode::from(status as u8)
    }
}

/// "1 state" or "2 states".
pub fn counted(count: usize, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{count} {noun}{ending}")
}

/// How a computation went, for the report and for the JSON.
pub fn describe(report: &Report, seconds: f64) -> (String, Value) {
    let steps = if report.iterations() > 0 {
        format!(", {}", counted(report.iterations(), "iteration"))
    } else {
        String::new()
    };
    let verdict = if report.converged() { "" } else { ", NOT CONVERGED" };
    let text = format!("{}{steps}, error {:.1e}, {seconds:.2} s{verdict}", report.method.name(), report.error);
    let value = json!({
        "converged": report.converged(),
        "method": report.method.name(),
        "iterations": report.iterations(),
        "error": report.error,
        "history": report.history,
        "seconds": seconds,
    });
    (text, value)
}
