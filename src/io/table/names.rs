//! The names of states.

use std::borrow::Cow;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use unicode_normalization::UnicodeNormalization;

use crate::io::lines::owned;
use crate::machine::memory;

/// Distinct names, numbered in the order in which they came.
#[derive(Default)]
pub(super) struct Names(HashMap<Box<str>, usize, foldhash::fast::RandomState>);

impl Names {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn find(&self, name: &str) -> Option<usize> {
        self.0.get(&*canonical(name)).copied()
    }

    /// The number of a name, which is added if it is new.
    pub(super) fn number(&mut self, name: &str) -> usize {
        self.find(name).unwrap_or_else(|| {
            let next = self.len();
            if self.0.try_reserve(1).is_err() {
                memory::exhausted::<(Box<str>, usize)>(next);
            }
            self.0.insert(owned(&canonical(name)).into_boxed_str(), next);
            next
        })
    }

    pub(super) fn into_list(self) -> Vec<String> {
        let mut list = memory::filled(self.len(), String::new());
        self.0.into_iter().for_each(|(name, number)| list[number] = name.into());
        list
    }
}

/// Two names that differ only in case, in spaces, in the width of their letters or in a closing period.
pub(super) fn lookalikes(names: &[String]) -> Option<[&str; 2]> {
    let look = |name: &str| {
        let mut hasher = DefaultHasher::new();
        let (name, mut add) = (name.trim_end_matches('.'), |c: char| c.hash(&mut hasher));
        if name.is_ascii() {
            name.chars().filter(|c| !c.is_whitespace()).for_each(|c| add(c.to_ascii_lowercase()));
        } else {
            name.nfkc().filter(|c| !c.is_whitespace()).flat_map(char::to_lowercase).for_each(add);
        }
        hasher.finish()
    };
    let mut looks = memory::collect(names.iter().map(|name| (look(name), name.as_str())));
    looks.sort_unstable();
    looks.windows(2).find(|pair| pair[0].0 == pair[1].0).map(|pair| [pair[0].1, pair[1].1])
}

/// Names that differ only in how an accent or a space is stored are one name.
fn canonical(name: &str) -> Cow<'_, str> {
    let name = name.trim();
    if name.is_ascii() { name.into() } else { name.nfc().map(|c| if c == '\u{a0}' { ' ' } else { c }).collect() }
}
