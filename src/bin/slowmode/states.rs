//! Sets of states, as the command line names them.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use slowmode::Status;

use crate::buffers::filled;
use crate::failure::{Failure, Outcome};
use crate::input::{Labels, Subject, lookup};

/// How to write a set, for the help of each command that takes one.
pub const HELP: &str = "STATES is a list of names or numbers as in the input, and of ranges FIRST..LAST in its order, \
such as 0..9,15, and of labels as label:NAME; or @FILE with one of these on each line. The flag may be repeated.";

/// The files that the values of a flag name.
pub fn files(lists: &[String]) -> impl Iterator<Item = &Path> {
    lists.iter().filter_map(|list| list.strip_prefix('@')).map(Path::new)
}

/// For each state of the subject's chain, whether the values of `flag` name it.
pub fn mask(flag: &str, lists: &[String], subject: &Subject) -> Outcome<Vec<bool>> {
    let refuse = |cause: String| Failure::new(Status::InvalidArgument, format!("{flag}: {cause}"));
    let index = Index::new(&subject.labels);
    let mut mask = filled(subject.chain.states(), false)?;
    for list in lists {
        for item in items(list, &index)? {
            if let Some(name) = item.strip_prefix("label:").filter(|_| index.find(&item).is_none()) {
                let members = lookup(&subject.labels.sets, name, "label").map_err(refuse)?;
                members.iter().for_each(|&state| mask[subject.states_among(state, state)].fill(true));
                continue;
            }
            let (first, last) = index.range(&item).map_err(refuse)?;
            let states = subject.states_among(first, last);
            if states.is_empty() {
                return Err(refuse(format!("{item:?} is outside the class that was kept")));
            }
            mask[states].fill(true);
        }
    }
    if mask.contains(&true) { Ok(mask) } else { Err(refuse("it names no state".into())) }
}

/// The set of each state, where each value of `flag` gives one set. Sets that overlap are refused.
pub fn disjoint(flag: &str, lists: &[String], subject: &Subject) -> Outcome<Vec<Option<u32>>> {
    let mut set_of = filled(subject.chain.states(), None)?;
    for (set, list) in (0..).zip(lists.chunks(1)) {
        for (state, _) in mask(flag, list, subject)?.into_iter().enumerate().filter(|(_, member)| *member) {
            if let Some(other) = set_of[state].replace(set) {
                let (other, state) = (&lists[other as usize], subject.labels.shown(subject.original(state)));
                let message = format!("{flag} {other} and {flag} {} overlap: state {state} is in both", list[0]);
                return Err(Failure::new(Status::InvalidArgument, message));
            }
        }
    }
    Ok(set_of)
}

/// Makes one more set of those states of `--avoid` that are in none of so many `sets`. Returns the new number of sets.
pub fn add_avoided(lists: &[String], set_of: &mut [Option<u32>], sets: usize, subject: &Subject) -> Outcome<usize> {
    let last = Some(sets as u32);
    if !lists.is_empty() {
        let avoided = mask("--avoid", lists, subject)?;
        set_of.iter_mut().zip(avoided).filter(|(_, avoided)| *avoided).for_each(|(set, _)| *set = set.or(last));
    }
    Ok(sets + usize::from(set_of.contains(&last)))
}

/// The size of a set.
pub fn count(mask: &[bool]) -> usize {
    mask.iter().filter(|&&member| member).count()
}

/// Splits the value of a flag into items. A value that is exactly a name stays whole, even if it holds a comma or
/// starts with @.
fn items(list: &str, index: &Index) -> Outcome<Vec<String>> {
    let split = |text: &str, separator: char| {
        text.split(separator).map(str::trim).filter(|item| !item.is_empty()).map(String::from).collect()
    };
    let is_label = |name: &str| lookup(&index.labels.sets, name, "label").is_ok();
    if index.find(list).is_some() || list.strip_prefix("label:").is_some_and(is_label) {
        return Ok(vec![list.into()]);
    }
    let Some(path) = list.strip_prefix('@') else { return Ok(split(list, ',')) };
    let bytes = fs::read(path).map_err(|cause| Failure::new(Status::Io, format!("{path}: {cause}")))?;
    Ok(split(&encoding_rs::UTF_8.decode(&bytes).0, '\n'))
}

/// Finds the input's states, counted from 0, by the names or numbers that the input gives them.
struct Index<'a> {
    labels: &'a Labels,
    by_name: Option<HashMap<&'a str, usize>>,
}

impl<'a> Index<'a> {
    fn new(labels: &'a Labels) -> Self {
        Self { labels, by_name: labels.names.as_ref().map(|names| names.iter().map(String::as_str).zip(0..).collect()) }
    }

    fn find(&self, text: &str) -> Option<usize> {
        let Labels { base, count, is_numbered, .. } = *self.labels;
        let numbered = || text.parse::<usize>().ok()?.checked_sub(base).filter(|&at| is_numbered && at < count);
        self.by_name.as_ref().and_then(|by_name| by_name.get(text).copied()).or_else(numbered)
    }

    /// The first and the last state of one name or range.
    fn range(&self, item: &str) -> Result<(usize, usize), String> {
        if let Some(state) = self.find(item) {
            return Ok((state, state));
        }
        let state = |text: &str| {
            self.find(text.trim()).ok_or_else(|| {
                let (first, last) = (self.labels.shown(0), self.labels.shown(self.labels.count - 1));
                format!("there is no state {text:?}; the states are {first}..{last}")
            })
        };
        let (first, last) = item.split_once("..").unwrap_or((item, item));
        match (state(first)?, state(last)?) {
            (first, last) if first <= last => Ok((first, last)),
            _ => Err(format!("the range {item:?} is empty, as the input has its last state before its first")),
        }
    }
}
