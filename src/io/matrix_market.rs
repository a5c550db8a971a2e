//! Matrix Market: coordinates or an array; real, integer or pattern; general or symmetric.

use super::lines::{Line, Lines, at_line, comment, heading, quoted};
use super::matrix::{Matrix, check_not_fewer, check_not_more};
use super::numbers::{Numbers, counts, real};
use super::plain::Plain;
use super::request::Format;
use crate::error::{Result, fail};

pub(super) fn is_banner(text: &str) -> bool {
    // Text that was copied from a terminal may have something before it.
    let pasted = || heading(text).split_once("%%").map(|(_, rest)| rest);
    let rest = comment(text).or_else(pasted).unwrap_or_default().trim_start_matches(['%', ' ']);
    rest.get(..12).is_some_and(|word| word.eq_ignore_ascii_case("matrixmarket"))
}

/// Whether the `top` lines have a banner, with only comments and titles above it.
pub(super) fn is_start(top: &[&str]) -> bool {
    top.iter().find(|text| is_banner(text) || !may_precede_banner(text)).is_some_and(|text| is_banner(text))
}

fn may_precede_banner(text: &str) -> bool {
    comment(text).is_some() || text.split([' ', '\t', ',', ';']).filter_map(real).nth(1).is_none()
}

pub(super) fn read(lines: &mut Lines) -> Result<Matrix> {
    let mut matrix = Matrix::new(Format::MatrixMarket, 1);
    let mut parser = loop {
        let Some(line) = lines.next()? else { fail!(Io, "the file has no banner such as {BANNER}") };
        if is_banner(line.text) || !may_precede_banner(line.text) {
            break Parser::from_banner(heading(line.text), matrix).map_err(at_line(line.number))?;
        }
        comment(line.text).into_iter().for_each(|comment| matrix.heed(comment));
    };
    let mut plain = None;
    while let Some(line) = lines.next()? {
        parser.line(line).map_err(at_line(line.number))?;
        if let Some(claimed) = parser.claimed.filter(|_| !parser.array) {
            let Parser { pattern, found, numbers, matrix, .. } = &mut parser;
            let plain = plain.get_or_insert_with(|| Plain::of_entries(!*pattern, matrix));
            *found += plain.entries(lines, numbers, claimed - *found, matrix)?;
        }
    }
    parser.finish().map_err(at_line(lines.number()))
}

const BANNER: &str = "\"%%MatrixMarket matrix coordinate real general\"";

struct Parser {
    array: bool,
    pattern: bool,
    symmetric: bool,
    /// The number of entries to come, once the line of sizes is read.
    claimed: Option<usize>,
    found: usize,
    /// The row and column of an array's next value.
    place: (usize, usize),
    numbers: Numbers,
    matrix: Matrix,
}

impl Parser {
    fn from_banner(text: &str, matrix: Matrix) -> Result<Self> {
        let banner = text.to_ascii_lowercase();
        let words: Vec<_> = banner.split_whitespace().skip_while(|word| !word.ends_with("matrixmarket")).collect();
        let (object, layout, field, symmetry) = match words[..] {
            [_, object, layout, field, symmetry, ..] => (object, layout, field, symmetry),
            [_, object, layout, field] => (object, layout, field, "general"),
            _ => fail!(Io, "expected a banner such as {BANNER}, not {}", quoted(text)),
        };
        if object == "vector" {
            fail!(InvalidMatrix, "the file holds a vector; a chain needs a square matrix");
        }
        if field == "complex" {
            fail!(InvalidMatrix, "the matrix is complex; a chain needs a real one");
        }
        if symmetry == "skew-symmetric" {
            fail!(
                InvalidMatrix,
                "the matrix is skew-symmetric, so half its entries off the diagonal are negative; a chain has none"
            );
        }
        let allowed: [(&str, &[&str]); 4] = [
            (object, &["matrix"]),
            (layout, &["coordinate", "array"]),
            (field, &["real", "double", "integer", "unsigned-integer", "pattern"]),
            (symmetry, &["general", "symmetric", "hermitian"]),
        ];
        if let Some((word, choices)) = allowed.iter().find(|(word, choices)| !choices.contains(word)) {
            fail!(Io, "the banner has {} in place of {}", quoted(word), choices.join(" or "));
        }
        let (array, pattern, symmetric) = (layout == "array", field == "pattern", symmetry != "general");
        if array && pattern {
            fail!(Io, "an array cannot be a pattern");
        }
        Ok(Self {
            array,
            pattern,
            symmetric,
            claimed: None,
            found: 0,
            place: (0, 0),
            numbers: Numbers::default(),
            matrix,
        })
    }

    fn line(&mut self, Line { number, text }: Line) -> Result<()> {
        self.matrix.line = number;
        match (comment(text), self.claimed) {
            (Some(comment), None) => self.matrix.heed(comment),
            (Some(_), Some(_)) => {}
            (None, None) => self.claimed = Some(self.sizes(text)?),
            (None, Some(claimed)) if self.array => {
                for field in text.split_whitespace() {
                    self.count(claimed)?;
                    self.array_value(field)?;
                }
            }
            (None, Some(claimed)) => {
                self.count(claimed)?;
                self.entry(text)?;
            }
        }
        Ok(())
    }

    fn count(&mut self, claimed: usize) -> Result<()> {
        self.found += 1;
        check_not_more(self.found, claimed)
    }

    /// Returns the number of entries to come.
    fn sizes(&mut self, text: &str) -> Result<usize> {
        match (self.array, counts(text), counts(text)) {
            (true, Some([rows, columns]), _) => {
                self.matrix.set_size(rows, columns, 0)?;
                Ok(if self.symmetric { rows.saturating_mul(rows + 1) / 2 } else { rows.saturating_mul(rows) })
            }
            (false, _, Some([rows, columns, entries])) => {
                self.matrix.set_size(rows, columns, entries).map(|()| entries)
            }
            (true, ..) => fail!(Io, "expected the numbers of rows and columns, not {}", quoted(text)),
            (false, ..) => fail!(Io, "expected the numbers of rows, columns and entries, not {}", quoted(text)),
        }
    }

    fn entry(&mut self, text: &str) -> Result<()> {
        let mut fields = text.split_whitespace();
        let (row, column) = (self.matrix.state(fields.next())?, self.matrix.state(fields.next())?);
        let value = if self.pattern { 1.0 } else { self.numbers.value(fields.next().unwrap_or(""))? };
        if let Some(extra) = fields.next().filter(|extra| comment(extra).is_none()) {
            fail!(Io, "{} follows a complete entry", quoted(extra));
        }
        self.matrix.push(row, column, value)
    }

    /// An array runs down its columns, from the diagonal on if it is symmetric.
    fn array_value(&mut self, field: &str) -> Result<()> {
        let (row, column) = self.place;
        let next_top = if self.symmetric { column + 1 } else { 0 };
        self.place = if row + 1 < self.matrix.states { (row + 1, column) } else { (next_top, column + 1) };
        self.matrix.push_nonzero(row, column, self.numbers.value(field)?)
    }

    fn finish(mut self) -> Result<Matrix> {
        let Some(claimed) = self.claimed else { fail!(Io, "the file ends before its line of sizes; is it cut off?") };
        check_not_fewer(self.found, claimed)?;
        self.numbers.check_commas()?;
        if self.symmetric {
            let places = self.matrix.rows.iter().zip(&self.matrix.columns);
            if places.clone().any(|(i, j)| i < j) && places.clone().any(|(i, j)| i > j) {
                let note = "the banner says symmetric, yet both triangles have entries; each was mirrored, so a pair given twice counts double";
                self.matrix.notes.push(note.into());
            }
            self.matrix.mirror()?;
        }
        Ok(self.matrix)
    }
}
