//! Storm's DRN: sections that start with `@`, and then each state with its one action and that action's jumps.
//!
//! ```text
//! state 0 !2.5 [1] init
//!     action 0
//!         1 : 2.5
//! ```

use super::lines::{Line, Lines, at_line, comment, heading, quoted};
use super::matrix::Matrix;
use super::numbers::{Numbers, whole};
use super::request::Format;
use crate::chain::{Direction, Kind};
use crate::error::{Result, fail};

/// A state's jumps must sum to its exit rate within this share, which allows for six digits.
const ROUNDING: f64 = 1e-4;

fn is_remark(text: &str) -> bool {
    text.trim_start().starts_with("//") || comment(text).is_some()
}

pub(super) fn is_start(top: &[&str]) -> bool {
    top.iter().find(|text| !is_remark(text)).is_some_and(|text| text.trim_start().starts_with("@type:"))
}

pub(super) fn read(lines: &mut Lines) -> Result<Matrix> {
    let mut matrix = Matrix::new(Format::Transitions, 0);
    matrix.direction = Some(Direction::Outgoing);
    let mut parser = Parser { section: Section::Other, state: None, numbers: Numbers::default(), matrix };
    lines.each(|line| parser.line(line))?;
    parser.finish().map_err(at_line(lines.number()))
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Parameters,
    States,
    Model,
    Other,
}

/// The state whose jumps are being read.
struct State {
    number: usize,
    exit: Option<f64>,
    actions: usize,
    /// Where its entries start in the matrix.
    first: usize,
}

struct Parser {
    section: Section,
    state: Option<State>,
    numbers: Numbers,
    matrix: Matrix,
}

impl Parser {
    fn line(&mut self, Line { number, text }: Line) -> Result<()> {
        self.matrix.line = number;
        let text = text.trim();
        match self.section {
            _ if is_remark(text) => Ok(()),
            Section::Model => self.model(text),
            _ if text.starts_with('@') => self.start_section(heading(text)),
            Section::Parameters => {
                fail!(InvalidMatrix, "the model has the parameters {}; give them values in Storm", quoted(text))
            }
            Section::States => match whole(text) {
                Some(states) => self.matrix.set_size(states, states, 0),
                None => fail!(Io, "expected the number of states, not {}", quoted(text)),
            },
            Section::Other => Ok(()),
        }
    }

    fn start_section(&mut self, text: &str) -> Result<()> {
        let (name, value) = text.split_once(':').unwrap_or((text, ""));
        self.section = match name.trim() {
            "@parameters" => Section::Parameters,
            "@nr_states" => Section::States,
            "@model" => Section::Model,
            _ => Section::Other,
        };
        match (name.trim(), value.trim().to_uppercase().as_str()) {
            ("@type", "DTMC") => self.matrix.kind = Some((Kind::Probabilities, "the type DTMC")),
            ("@type", "CTMC") => self.matrix.kind = Some((Kind::Rates, "the type CTMC")),
            ("@type", _) => fail!(
                InvalidMatrix,
                "the model is of type {}, which has choices; export a DTMC or a CTMC",
                quoted(value)
            ),
            _ => {}
        }
        Ok(())
    }

    fn model(&mut self, text: &str) -> Result<()> {
        let mut fields = text.split_whitespace();
        match (fields.next(), &mut self.state) {
            (Some("state"), _) => {
                let (number, next) = (self.matrix.state(fields.next())?, self.close_state()?);
                if number != next {
                    fail!(Io, "state {number} stands where state {next} should");
                }
                let exit = fields
                    .find_map(|field| field.strip_prefix('!'))
                    .map(|exit| self.numbers.value(exit))
                    .transpose()?;
                self.state = Some(State { number, exit, actions: 0, first: self.matrix.values.len() });
            }
            (Some("action"), Some(state)) if state.actions == 0 => state.actions = 1,
            (Some("action"), Some(state)) => {
                fail!(
                    InvalidMatrix,
                    "state {} has a second action; a model with choices is not a Markov chain",
                    state.number
                )
            }
            (_, Some(state)) if text.contains(':') => {
                let (target, value) = text.split_once(':').unwrap_or_default();
                self.matrix.push(
                    state.number,
                    self.matrix.state(Some(target.trim()))?,
                    self.numbers.value(value.trim())?,
                )?;
            }
            _ => fail!(Io, "expected a state, an action or a jump such as \"3 : 0.5\", not {}", quoted(text)),
        }
        Ok(())
    }

    /// Holds the jumps of the latest state against its exit rate. Returns the number of the next state.
    fn close_state(&mut self) -> Result<usize> {
        let Some(State { number, exit, first, .. }) = self.state.take() else { return Ok(0) };
        let values = &mut self.matrix.values[first..];
        let sum: f64 = values.iter().sum();
        match exit.filter(|exit| (sum - exit).abs() > ROUNDING * exit) {
            // The jumps may be given as the probabilities of where the state is left to.
            Some(exit) if (sum - 1.0).abs() <= ROUNDING => values.iter_mut().for_each(|value| *value *= exit),
            Some(exit) => fail!(
                Io,
                "the jumps of state {number} sum to {sum:?}, not to its exit rate {exit:?}; is the file cut off?"
            ),
            None => {}
        }
        Ok(number + 1)
    }

    fn finish(mut self) -> Result<Matrix> {
        let (listed, states) = (self.close_state()?, self.matrix.states);
        if listed < states || self.section != Section::Model {
            fail!(Io, "the file ends after {listed} of the {states} states that it claims; is it cut off?");
        }
        self.numbers.check_commas()?;
        Ok(self.matrix)
    }
}
