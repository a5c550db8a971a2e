//! The files that go with a chain: labels, rewards for its states, and PRISM's list of states.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::lines::{Line, Lines, at_line, comment, heading, owned, pieces, quoted};
use super::matrix::{check_not_fewer, check_not_more};
use super::numbers::{Numbers, counts, real, whole};
use super::request::ChainFile;
use super::source::Source;
use crate::error::{Error, Result, Status, fail};
use crate::machine::{guarded, memory};

/// The lines in which a file may show what it is, below comments.
const TOP_LINES: usize = 100;

/// What one file adds.
#[derive(Default)]
struct Found {
    labels: Vec<(String, Vec<usize>)>,
    rewards: Vec<(String, Vec<f64>)>,
    names: Option<Vec<String>>,
}

impl ChainFile {
    /// Adds the labels of a `.lab` file, the reward of a `.srew` file or of a table of states and values, or the states of a
    /// `.sta` file. Those give the names, a label for each variable that is true or false, and a reward for each other one.
    ///
    /// The file may be gzipped, and is told by its contents. A reward with no name of its own is called as its file is.
    /// After a failure nothing has been added.
    pub fn attach(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        File::open(path)
            .map_err(|cause| Error::new(Status::Io, cause.to_string()))
            .and_then(|file| self.attach_from(&name, file))
            .map_err(|error| error.within(path.display()))
    }

    /// Like [`attach`](Self::attach), for the contents of a file with this `name`.
    pub fn attach_from(&mut self, name: &str, reader: impl Read) -> Result<()> {
        guarded(|| {
            let mut lines = Lines::new(Source::open(reader)?.into_text()?);
            let Found { labels, rewards, names } = self.parse(name.trim_end_matches(".gz"), &mut lines)?;
            check_new("label", self.labels.iter().chain(&labels).map(|(name, _)| name))?;
            check_new("reward", self.rewards.iter().chain(&rewards).map(|(name, _)| name))?;
            self.labels.extend(labels);
            self.rewards.extend(rewards);
            self.names = names.or(self.names.take());
            self.notes.extend(lines.notes().map(|note| format!("{name}: {note}")));
            Ok(())
        })
    }

    fn parse(&self, name: &str, lines: &mut Lines) -> Result<Found> {
        let top = lines.peek(TOP_LINES)?;
        let Some(first) = top.iter().map(|text| heading(text)).find(|text| comment(text).is_none()) else {
            fail!(Io, "the file is empty");
        };
        if name.ends_with(".trew") || top.iter().any(|text| heading(text) == "# Transition rewards") {
            fail!(Unsupported, "the file holds rewards for transitions; only those for states can be read");
        }
        let states = States::new(self);
        if top.iter().any(|text| heading(text) == "#DECLARATION") {
            return declared_labels(lines, &states);
        }
        let is_numbered_label = first.split_once("=\"").is_some_and(|(number, _)| whole(number).is_some());
        let is_variables = first.starts_with('(') && first.ends_with(')') && !first.contains(char::is_whitespace);
        if (is_numbered_label || is_variables) && !self.is_numbered {
            fail!(InvalidArgument, "the file numbers the states as PRISM does, but those of the chain have names");
        }
        match (is_numbered_label, is_variables) {
            (true, _) => numbered_labels(lines, &states),
            (_, true) => variables(lines, &states),
            _ => reward(lines, &states, name.rsplit_once('.').map_or(name, |(stem, _)| stem)),
        }
    }
}

fn check_new<'a>(noun: &str, names: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut sorted = Vec::new();
    names.for_each(|name| memory::push(&mut sorted, name));
    sorted.sort_unstable();
    match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => fail!(InvalidArgument, "there are two {noun}s called {}; rename one", quoted(pair[0])),
        None => Ok(()),
    }
}

/// Finds the states of a chain by what a file calls them.
struct States<'a> {
    count: usize,
    base: usize,
    by_name: Option<HashMap<&'a str, usize>>,
}

impl<'a> States<'a> {
    fn new(file: &'a ChainFile) -> Self {
        let names = file.names.as_ref().filter(|_| !file.is_numbered);
        let by_name = names.map(|names| names.iter().map(String::as_str).zip(0..).collect());
        Self { count: file.chain.states(), base: file.base, by_name }
    }

    /// As the chain's own file calls it.
    fn find(&self, text: &str) -> Result<usize> {
        match self.by_name.as_ref().map(|by_name| by_name.get(text)) {
            Some(Some(&state)) => Ok(state),
            Some(None) => fail!(Io, "the chain has no state {}", quoted(text)),
            None => self.numbered(text, self.base),
        }
    }

    fn numbered(&self, text: &str, base: usize) -> Result<usize> {
        match whole(text.trim()).map(|number| number.checked_sub(base).filter(|&state| state < self.count)) {
            Some(Some(state)) => Ok(state),
            Some(None) => fail!(
                Io,
                "state {} is not among the {} states, which count from {base}; is the file of another chain?",
                text.trim(),
                self.count
            ),
            None => fail!(Io, "{} is not the number of a state", quoted(text)),
        }
    }
}

/// Labels that are being read, each with the word that stands for it.
#[derive(Default)]
struct Labels {
    list: Vec<(String, Vec<usize>)>,
    places: HashMap<String, usize>,
}

impl Labels {
    fn declare(&mut self, word: &str, name: &str) {
        self.places.insert(owned(word), self.list.len());
        memory::push(&mut self.list, (owned(name), Vec::new()));
    }

    fn give<'a>(&mut self, state: usize, words: impl Iterator<Item = &'a str>) -> Result<()> {
        for word in words {
            let Some(&at) = self.places.get(word) else {
                fail!(Io, "the label {} has not been declared", quoted(word))
            };
            memory::push(&mut self.list[at].1, state);
        }
        Ok(())
    }

    fn finish(mut self) -> Found {
        for (_, states) in &mut self.list {
            states.sort_unstable();
            states.dedup();
        }
        Found { labels: self.list, ..Found::default() }
    }
}

/// PRISM's form: `0="init" 1="goal"`, and then lines such as `5: 0 1`.
fn numbered_labels(lines: &mut Lines, states: &States) -> Result<Found> {
    let mut labels = Labels::default();
    lines.each(|Line { text, .. }| {
        if comment(text).is_some() {
            return Ok(());
        }
        if labels.list.is_empty() {
            return pieces(text, char::is_whitespace).try_for_each(|piece| match piece.split_once("=\"") {
                Some((number, name)) => {
                    labels.declare(number, name);
                    Ok(())
                }
                None => fail!(Io, "expected a label such as 0=\"init\", not {}", quoted(piece)),
            });
        }
        let Some((state, numbers)) = text.split_once(':').filter(|(_, numbers)| !numbers.trim().is_empty()) else {
            fail!(Io, "expected a state and its labels, such as \"5: 0 1\", not {}; is the file cut off?", quoted(text))
        };
        labels.give(states.numbered(state, 0)?, numbers.split_whitespace())
    })?;
    Ok(labels.finish())
}

/// The form of Storm and MRMC: the names between `#DECLARATION` and `#END`, and then lines such as `5 init goal`.
fn declared_labels(lines: &mut Lines, states: &States) -> Result<Found> {
    let (mut labels, mut has_ended) = (Labels::default(), false);
    lines.each(|Line { text, .. }| {
        let mut words = pieces(text, char::is_whitespace);
        if comment(text).is_some() {
            has_ended |= heading(text) == "#END";
        } else if !has_ended {
            words.for_each(|name| labels.declare(name, name));
        } else if let Some(state) = words.next() {
            labels.give(states.find(state)?, words)?;
        }
        Ok(())
    })?;
    if !has_ended {
        fail!(Io, "the declaration of the labels has no #END; is the file cut off?");
    }
    Ok(labels.finish())
}

/// PRISM's states: `(x,up)`, and then lines such as `5:(2,true)`.
fn variables(lines: &mut Lines, states: &States) -> Result<Found> {
    let fields = |text: &'_ str| text.trim().strip_prefix('(').and_then(|text| text.strip_suffix(')')).map(owned);
    // Each variable with its values, and whether those are truth values.
    let (mut columns, mut names) = (Vec::<(String, Vec<f64>, bool)>::new(), Vec::new());
    lines.each(|Line { text, .. }| {
        if comment(text).is_some() {
            return Ok(());
        }
        if columns.is_empty() {
            let names = fields(text).unwrap_or_default();
            names.split(',').for_each(|name| memory::push(&mut columns, (owned(name), Vec::new(), true)));
            return Ok(());
        }
        let (state, tuple) = text.split_once(':').unwrap_or_default();
        let Some(values) = fields(tuple).filter(|values| values.split(',').count() == columns.len()) else {
            fail!(
                Io,
                "expected a state and {} values in brackets, not {}; is the file cut off?",
                columns.len(),
                quoted(text)
            )
        };
        if states.numbered(state, 0)? != names.len() {
            fail!(Io, "state {} stands where state {} should", state.trim(), names.len());
        }
        memory::push(&mut names, owned(tuple.trim()));
        for ((_, column, is_truth), value) in columns.iter_mut().zip(values.split(',').map(str::trim)) {
            let truth = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(value));
            let Some(number) = truth.map(|truth| truth as f64).or(real(value)) else {
                fail!(Io, "{} is neither a number nor true or false", quoted(value))
            };
            memory::push(column, number);
            *is_truth &= truth.is_some();
        }
        Ok(())
    })?;
    if names.len() < states.count {
        fail!(
            Io,
            "the file ends after {} of the chain's {} states; is it cut off, or of another chain?",
            names.len(),
            states.count
        );
    }
    let mut found = Found { names: Some(names), ..Found::default() };
    for (name, values, is_truth) in columns {
        if is_truth {
            let mut members = Vec::new();
            (0..values.len()).filter(|&state| values[state] > 0.0).for_each(|state| memory::push(&mut members, state));
            memory::push(&mut found.labels, (name, members));
        } else {
            memory::push(&mut found.rewards, (name, values));
        }
    }
    Ok(found)
}

/// A state and its value on each line. PRISM puts the numbers of states and of lines above them, and a table may have a header.
fn reward(lines: &mut Lines, states: &States, stem: &str) -> Result<Found> {
    let (mut name, mut values, mut numbers) = (owned(stem), memory::filled(states.count, None), Numbers::default());
    let (mut claimed, mut listed, mut is_first, mut is_prism) = (None, 0, true, false);
    lines.each(|Line { text, .. }| {
        if let Some(remark) = comment(text) {
            is_prism |= heading(remark) == "State rewards";
            let own = heading(remark).strip_prefix("Reward structure").map(|own| own.trim_matches([' ', ':', '"']));
            own.into_iter().filter(|own| !own.is_empty()).for_each(|own| name = own.into());
            return Ok(());
        }
        let divider = [';', '\t', ','].into_iter().find(|&divider| text.contains(divider)).unwrap_or(' ');
        if text.trim_matches([divider, ' ']).is_empty() {
            return Ok(());
        }
        let [state, value] = pieces(text, |letter| letter == divider).take(3).collect::<Vec<_>>()[..] else {
            fail!(Io, "expected a state and its reward, not {}; this is no file of labels, states or state rewards", quoted(text))
        };
        if std::mem::take(&mut is_first) {
            // Where states count from 1, that may be the last state, unless PRISM's comment came before.
            let sizes = counts::<2>(text).filter(|sizes| sizes[0] == states.count && states.by_name.is_none());
            if let Some([_, entries]) = sizes {
                if states.base == 1 && !is_prism {
                    fail!(Io, "this may be PRISM's heading, or the reward of the last state; write the line \"# State rewards\" above a heading");
                }
                claimed = Some(entries);
                return Ok(());
            }
            if Numbers::default().value(value).is_err() && states.find(state).is_err() {
                name = owned(value);
                return Ok(());
            }
        }
        let state = if claimed.is_some() { states.numbered(state, 0)? } else { states.find(state)? };
        if values[state].replace(numbers.value(value)?).is_some() {
            fail!(Io, "the state has a reward already");
        }
        listed += 1;
        claimed.map_or(Ok(()), |claimed| check_not_more(listed, claimed))
    })?;
    claimed.map_or(Ok(()), |claimed| check_not_fewer(listed, claimed)).map_err(at_line(lines.number()))?;
    if claimed.is_none() && listed == 0 {
        fail!(Io, "the table has a header and no rewards; is it cut off?");
    }
    numbers.check_commas()?;
    Ok(Found {
        rewards: vec![(name, memory::collect(values.iter().map(|value| value.unwrap_or(0.0))))],
        ..Found::default()
    })
}
