//! The rows of a dense matrix.

use super::names::Names;
use super::row::Row;
use crate::error::{Result, fail};
use crate::io::lines::{at_line, quoted};
use crate::io::matrix::Matrix;
use crate::io::numbers::Numbers;
use crate::io::plain::PlainRow;
use crate::machine::memory;

/// What pivot tables call their last row and column of sums.
const MARGINS: &[&str] = &["total", "grand total", "sum", "all"];

pub(super) struct Dense {
    states: usize,
    /// Whether each row starts with the name of its state.
    labels: bool,
    /// Whether those names are the header's, so that rows may come in any order.
    matched: bool,
    names: Names,
    seen: Vec<bool>,
    rows: usize,
    first_empty: Option<usize>,
}

impl Dense {
    /// `below` is the first rows of data.
    pub(super) fn new(
        width: usize,
        labels: bool,
        header: Option<&Row>,
        below: &[Row],
        matrix: &mut Matrix,
    ) -> Result<Self> {
        let states = width - usize::from(labels);
        let mut names = Names::default();
        if let Some(header) = header {
            let fields = header.fields().skip(header.filled().saturating_sub(states)).take(states);
            let given = fields.clone().filter(|name| !name.is_empty()).count();
            if given < states {
                fail!(Io, "line {}: the header names {given} of the {states} states", header.line);
            }
            for (at, name) in fields.enumerate() {
                if names.number(name) != at {
                    fail!(Io, "line {}: the header has {} twice", header.line, quoted(name));
                }
                if at + 1 == states && MARGINS.contains(&name.to_lowercase().as_str()) {
                    fail!(
                        Io,
                        "line {}: the column {} looks like sums; remove it, or rename the state",
                        header.line,
                        quoted(name)
                    );
                }
            }
        }
        let matched = labels && 2 * below.iter().filter(|row| names.find(row.get(0)).is_some()).count() > below.len();
        if labels && !matched && header.is_some() {
            matrix.notes.push(
                "the rows and the columns have different names; they were paired in order, under those of the rows"
                    .into(),
            );
            names = Names::default();
        }
        Ok(Self { states, labels, matched, names, seen: memory::filled(states, false), rows: 0, first_empty: None })
    }

    pub(super) fn add(&mut self, row: &Row, numbers: &mut Numbers, matrix: &mut Matrix) -> Result<()> {
        // A row that has been commented out.
        if row.is_marked && (!self.labels || self.matched && self.names.find(row.get(0)).is_none()) {
            return Ok(());
        }
        let first = usize::from(self.labels);
        let width = first + self.states;
        if row.len() < width || row.filled() > width {
            fail!(Io, "there are {} fields where the table has {width} columns", row.len());
        }
        let state = self.start_row(row.get(0), row.line, matrix)?;
        for (column, field) in row.fields().skip(first).take(self.states).enumerate() {
            if field.is_empty() {
                self.first_empty.get_or_insert(row.line);
                continue;
            }
            let added = numbers.value(field).and_then(|value| matrix.push_nonzero(state, column, value));
            added.map_err(|error| error.within(format_args!("field {}", first + column + 1)))?;
        }
        Ok(())
    }

    pub(super) fn add_plain(&mut self, row: PlainRow, matrix: &mut Matrix) -> Result<()> {
        let state = self.start_row(row.name, row.line, matrix)?;
        matrix.push_row(state, row.columns, row.values)
    }

    /// The state of the next row, which has this `name` if rows have any.
    fn start_row(&mut self, name: &str, line: usize, matrix: &mut Matrix) -> Result<usize> {
        if self.rows == self.states {
            fail!(
                InvalidMatrix,
                "there are more rows than the {} columns of values, so the matrix is not square; if this is an edge list, give it a header with from, to and weight, or set the column of values",
                self.states
            );
        }
        if self.labels && name.is_empty() {
            fail!(Io, "the row has no name");
        }
        let state = match (self.labels, self.matched) {
            (false, _) => Some(self.rows),
            (true, true) => self.names.find(name),
            (true, false) => Some(self.names.number(name)),
        };
        let Some(state) = state else { fail!(Io, "the row of {} has no column of that name", quoted(name)) };
        if std::mem::replace(&mut self.seen[state], true) {
            fail!(Io, "this is the second row of {}", quoted(name));
        }
        (self.rows, matrix.line) = (self.rows + 1, line);
        Ok(state)
    }

    /// Adds those of the `comments` that are the missing rows of states with names such as `#`.
    pub(super) fn add_marked(&mut self, comments: Vec<Row>, numbers: &mut Numbers, matrix: &mut Matrix) -> Result<()> {
        for row in comments.iter().filter(|row| row.is_numeric_from(1)) {
            if self.matched && self.names.find(row.get(0)).is_some_and(|state| !self.seen[state]) {
                self.add(row, numbers, matrix).map_err(at_line(row.line))?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(self, matrix: &mut Matrix) -> Result<()> {
        if self.rows < self.states {
            fail!(
                InvalidMatrix,
                "the table ends after {} rows of {} values, so the matrix is not square; is it cut off?",
                self.rows,
                self.states
            );
        }
        matrix.states = self.states;
        matrix
            .notes
            .extend(self.first_empty.map(|line| format!("empty cells, the first on line {line}, were taken as 0")));
        let names = self.names.into_list();
        let counts_from = |base: &usize| names.iter().zip(*base..).all(|(name, number)| *name == number.to_string());
        match [1, 0].into_iter().find(counts_from) {
            Some(base) => matrix.base = base,
            None => matrix.names = Some(names),
        }
        Ok(())
    }
}
