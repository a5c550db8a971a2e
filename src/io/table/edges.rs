//! The rows of an edge list.

use super::header::Columns;
use super::names::{Names, lookalikes, owned};
use super::rows::Row;
use crate::chain::MAX_STATES;
use crate::error::{Result, fail};
use crate::io::lines::quoted;
use crate::io::matrix::Matrix;
use crate::io::numbers::{Numbers, whole};
use crate::kernels::memory;

/// Until the end of the file, a state is held as its own number, or as this plus the number of its name.
const NAMED: usize = MAX_STATES + 1;

/// What programs write in place of a number that they do not have.
const FAILED: &[&str] =
    &["nan", "inf", "infinity", "na", "n/a", "null", "#n/a", "#div/0!", "#ref!", "#value!", "#num!"];

pub(super) struct Edges {
    columns: Columns,
    width: usize,
    names: Names,
    /// The line and text of the first state that is not a number.
    first_name: Option<(usize, String)>,
    /// The same for the first that looks like a failed cell.
    first_failed: Option<(usize, String)>,
}

impl Edges {
    pub(super) fn new(columns: Columns, width: usize) -> Self {
        Self { columns, width, names: Names::default(), first_name: None, first_failed: None }
    }

    pub(super) fn add(&mut self, row: &Row, numbers: &mut Numbers, matrix: &mut Matrix) -> Result<()> {
        if row.filled() > self.width {
            fail!(Io, "there are {} fields where the table has {} columns", row.filled(), self.width);
        }
        let [first, second] = self.columns.states;
        let (first, second) = (self.state(row.get(first), row.line)?, self.state(row.get(second), row.line)?);
        let value = self.columns.value.map_or(Ok(1.0), |at| numbers.value(row.get(at)))?;
        matrix.push(first, second, value)
    }

    #[inline]
    fn state(&mut self, text: &str, line: usize) -> Result<usize> {
        if text.is_empty() {
            fail!(Io, "a state is missing");
        }
        // Codes such as 007 and 1E5 are names; 7.0 and 7.0e+00 are how an array of doubles holds 7.
        let digits = text.bytes().all(|c| c.is_ascii_digit());
        let numeral = if digits {
            text == "0" || !text.starts_with('0')
        } else {
            (text.contains('.') || text.contains("e+") || text.contains("E+")) && text.parse::<f64>().is_ok()
        };
        if numeral {
            match whole(text) {
                Some(number) if number < NAMED => return Ok(number),
                Some(_) => {}
                None => fail!(
                    Io,
                    "{} is neither the number nor the name of a state; if this is a dense matrix, it is not square",
                    quoted(text)
                ),
            }
        }
        if !digits && self.first_name.is_none() {
            self.first_name = Some((line, quoted(text)));
        }
        if self.first_failed.is_none() && FAILED.iter().any(|mark| text.eq_ignore_ascii_case(mark)) {
            self.first_failed = Some((line, quoted(text)));
        }
        if self.names.len() >= MAX_STATES {
            fail!(Unsupported, "the file has more than the limit of {MAX_STATES} states");
        }
        Ok(NAMED + self.names.number(text))
    }

    /// Numbers the states: those with numbers in rising order, then those with names as they came.
    pub(super) fn finish(self, matrix: &mut Matrix) -> Result<()> {
        let numbers = distinct_numbers(matrix);
        if let Some((line, text)) = self.first_failed.filter(|_| numbers.len() > self.names.len()) {
            fail!(Io, "line {line}: {text} stands in place of the number of a state");
        }
        let (least, most) = (numbers.first().map_or(0, |&n| n as usize), numbers.last().map_or(0, |&n| n as usize));
        let gapless = most - least < numbers.len();
        for state in matrix.rows.iter_mut().chain(&mut matrix.columns) {
            *state = match (*state as usize).checked_sub(NAMED) {
                Some(name) => numbers.len() + name,
                None if gapless => *state as usize - least,
                None => numbers.partition_point(|number| number < state),
            } as u32;
        }
        matrix.states = numbers.len() + self.names.len();
        matrix.kind = self.columns.kind.map(|kind| (kind, "the header")).or(matrix.kind);
        matrix.direction = self.columns.direction.or(matrix.direction);
        if self.columns.value.is_none() {
            matrix.notes.push("there is no column of values, so each edge has the value 1".into());
        }
        if gapless && least <= 1 && self.names.len() == 0 {
            matrix.base = least;
            return Ok(());
        }
        match self.first_name {
            None => matrix
                .notes
                .push("the numbers of the states do not run on from 0 or 1, so they were taken as names".into()),
            Some((line, name)) if !numbers.is_empty() => {
                matrix.notes.push(format!("some states are numbers and others names, such as {name} on line {line}"));
            }
            Some(_) => {}
        }
        let mut names = memory::with_capacity(matrix.states);
        names.extend(numbers.iter().map(|number| owned(&number.to_string())).chain(self.names.into_list()));
        if let Some([first, second]) = lookalikes(&names) {
            matrix.notes.push(format!(
                "{} and {} look alike, but were taken as two states",
                quoted(first),
                quoted(second)
            ));
        }
        matrix.names = Some(names);
        Ok(())
    }
}

/// The numbers that stand for states, in rising order.
fn distinct_numbers(matrix: &Matrix) -> Vec<u32> {
    let numbers = || matrix.rows.iter().chain(&matrix.columns).copied().filter(|&state| (state as usize) < NAMED);
    let most = numbers().max().unwrap_or(0);
    let mut distinct = Vec::new();
    // Marking is faster than sorting, but one stray large number must not decide the size of a table.
    if most as usize <= 8 * matrix.rows.len() {
        let mut seen = memory::filled(most as usize + 1, false);
        numbers().for_each(|number| seen[number as usize] = true);
        (0..=most).filter(|&number| seen[number as usize]).for_each(|number| memory::push(&mut distinct, number));
    } else {
        numbers().for_each(|number| memory::push(&mut distinct, number));
        distinct.sort_unstable();
        distinct.dedup();
    }
    distinct
}
