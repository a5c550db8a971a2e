//! The chain to work on, from a file or the gallery.

use std::borrow::Cow;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::Value;
use slowmode::io::{self, Format, ReadOptions};
use slowmode::{Chain, Direction, Kind, Status, gallery};

use crate::failure::{Failure, Outcome};
use crate::output::{Output, counted};
use crate::progress;

const KINDS: &[(&str, Kind)] =
    &[("probabilities", Kind::Probabilities), ("rates", Kind::Rates), ("weights", Kind::Weights)];
const DIRECTIONS: &[(&str, Direction)] = &[("outgoing", Direction::Outgoing), ("incoming", Direction::Incoming)];
const FORMATS: &[(&str, Format)] = &[
    ("mtx", Format::MatrixMarket),
    ("tra", Format::Transitions),
    ("numpy", Format::Numpy),
    ("edges", Format::Edges),
    ("dense", Format::Dense),
];

const GALLERY_STATES: usize = 16_384;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Matrix Market, .tra, .pexp, .drn, .npz, .npy, or a CSV or text table, gzipped or not; - is standard input
    #[arg(required_unless_present = "gallery", help_heading = None)]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
    /// Also read labels (.lab), rewards (.srew, .trew, or a table), or the states (.sta); may be repeated
    #[arg(long = "label-file", visible_aliases = ["reward-file", "state-file"], value_name = "FILE", conflicts_with = "gallery")]
    pub attached: Vec<PathBuf>,
    /// Take a model chain in place of a file
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(gallery::names()))]
    #[arg(conflicts_with_all = ["file", "kind", "direction", "format", "undirected", "column"])]
    gallery: Option<String>,
    /// About how many states the model chain has
    #[arg(long, value_name = "N", default_value_t = GALLERY_STATES, conflicts_with = "file")]
    states: usize,
}

#[derive(Clone, clap::Args)]
#[group(skip)]
pub struct Reading {
    /// What the entries are [default: inferred from the file]
    #[arg(long, value_parser = one_of(KINDS))]
    kind: Option<Kind>,
    /// Whether row i lists the transitions out of state i or into it [default: inferred from the file]
    #[arg(long, value_parser = one_of(DIRECTIONS))]
    direction: Option<Direction>,
    /// How the file holds the matrix [default: inferred from the file]
    #[arg(long, value_parser = one_of(FORMATS))]
    format: Option<Format>,
    /// Let each entry also stand for the entry in the opposite direction
    #[arg(long)]
    undirected: bool,
    /// The column of an edge list that holds the values, by name or number; none for a 1 on each edge
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Write names to CSV as they are, even those that a spreadsheet would take for formulas, dates or numbers
    #[arg(long)]
    plain_names: bool,
}

fn one_of<T: Copy + Send + Sync>(choices: &'static [(&str, T)]) -> impl TypedValueParser<Value = T> {
    let chosen = |name: String| choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or("unknown");
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0)).try_map(chosen)
}

fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|choice| choice.1 == value).map_or("unknown", |choice| choice.0)
}

/// The chain that the jobs work on, and how its states relate to those of the input.
pub struct Subject {
    pub chain: Chain,
    /// If the chain is one class of the input: for each of its states, the state of the input, counted from 0 and
    /// increasing.
    pub kept: Option<Vec<usize>>,
    pub labels: Labels,
}

impl Subject {
    /// The state of the input that corresponds to a state of the chain.
    pub fn original(&self, state: usize) -> usize {
        self.kept.as_ref().map_or(state, |kept| kept[state])
    }

    /// The states of the chain that are among the input's states `first..=last`.
    pub fn states_among(&self, first: usize, last: usize) -> Range<usize> {
        let before = |end: usize| self.kept.as_ref().map_or(end, |kept| kept.partition_point(|&state| state < end));
        before(first)..before(last + 1)
    }
}

/// What the input calls its states.
pub struct Labels {
    pub count: usize,
    pub names: Option<Vec<String>>,
    /// Whether names go into CSV unchanged.
    pub plain: bool,
    pub base: usize,
    /// Whether states can be given by number. That also holds when a .sta file has given them names.
    pub is_numbered: bool,
    /// The named sets of states, and the named rewards.
    pub sets: Vec<(String, Vec<usize>)>,
    pub rewards: Vec<(String, Vec<f64>)>,
}

/// Finds the label or reward with this `name`, or else the only one whose name differs from it in case alone.
pub fn lookup<'a, T>(list: &'a [(String, T)], name: &str, noun: &str) -> Result<&'a T, String> {
    let mut alike = list.iter().filter(|(own, _)| own.eq_ignore_ascii_case(name));
    let only_alike = alike.next().filter(|_| alike.next().is_none());
    list.iter().find(|(own, _)| own == name).or(only_alike).map(|(_, found)| found).ok_or_else(|| match list {
        [] => format!("there is no {noun} {name:?}; the input has none, so name their file with --{noun}-file"),
        _ => format!("there is no {noun} {name:?}; the {noun}s are {}", listed(list)),
    })
}

/// The first names of some labels or rewards.
fn listed<T>(list: &[(String, T)]) -> String {
    const MOST: usize = 20;
    let names: Vec<_> = list.iter().take(MOST).map(|(name, _)| format!("{name:?}")).collect();
    names.join(", ") + if list.len() > MOST { ", ..." } else { "" }
}

impl Labels {
    /// The labels of a chain that is derived from the input, and whose states have these `names`.
    pub fn of_another(&self, names: Vec<String>) -> Self {
        Self {
            count: names.len(),
            names: Some(names),
            plain: self.plain,
            base: 0,
            is_numbered: false,
            sets: Vec::new(),
            rewards: Vec::new(),
        }
    }

    pub fn text(&self, state: usize) -> Cow<'_, str> {
        self.names.as_ref().map_or_else(|| (state + self.base).to_string().into(), |names| names[state].as_str().into())
    }

    /// The name for the report, with control characters escaped so that it cannot control the terminal.
    pub fn shown(&self, state: usize) -> String {
        self.text(state)
            .chars()
            .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
            .collect()
    }

    pub fn json(&self, state: usize) -> Value {
        self.names.as_ref().map_or((state + self.base).into(), |names| names[state].as_str().into())
    }
}

pub fn load(flags: &Flags, output: &mut Output) -> Outcome<Subject> {
    if let Some(path) = &flags.file {
        return Ok(flags.reading.load(path, &flags.attached, output)?.0);
    }
    progress::show("loading the chain");
    let name = flags.gallery.as_deref().unwrap_or_default();
    output.line("gallery", name);
    let chain = gallery::chain(name, flags.states)?;
    report(&chain, Direction::Outgoing, output);
    let (count, plain, sets, rewards) = (chain.states(), flags.reading.plain_names, Vec::new(), Vec::new());
    Ok(Subject {
        chain,
        kept: None,
        labels: Labels { count, names: None, plain, base: 0, is_numbered: true, sets, rewards },
    })
}

impl Reading {
    /// Reads and reports a file and the files that are `attached` to it. Also returns flags that read another file with
    /// the same kind and direction.
    pub fn load(&self, path: &Path, attached: &[PathBuf], output: &mut Output) -> Outcome<(Subject, Self)> {
        progress::show("loading the chain");
        let mut file = self.read(path)?;
        let is_numbered = is_numbered(&file);
        attached.iter().try_for_each(|path| file.attach(path))?;
        let (format, kind, direction) = (name_of(FORMATS, file.format), file.chain.kind(), file.direction);
        output.line("file", format_args!("{} ({format})", path.display()));
        output.set("format", format);
        report(&file.chain, direction, output);
        let taken = format!("{}, {}", name_of(KINDS, kind), name_of(DIRECTIONS, direction));
        let meaning = if direction == Direction::Outgoing { "out of" } else { "into" };
        output.line(
            "taken as",
            format_args!("{taken}: row i lists the transitions {meaning} state i (--kind and --direction override)"),
        );
        file.notes.iter().for_each(|note| output.note(note));
        if !file.labels.is_empty() {
            output.line("labels", listed(&file.labels));
            output.set("labels", file.labels.iter().map(|(name, _)| name.as_str()).collect::<Value>());
        }
        if !file.rewards.is_empty() {
            output.line("rewards", listed(&file.rewards));
            output.set("rewards", file.rewards.iter().map(|(name, _)| name.as_str()).collect::<Value>());
        }
        let alike = Self { kind: Some(kind), direction: Some(direction), ..self.clone() };
        Ok((self.subject(file, is_numbered), alike))
    }

    /// Reads a further file, and reports only the notes on it.
    pub fn load_another(&self, path: &Path, output: &mut Output) -> Outcome<Subject> {
        progress::show("loading the chain");
        let file = self.read(path)?;
        file.notes.iter().for_each(|note| output.note(&format!("{}: {note}", path.display())));
        let is_numbered = is_numbered(&file);
        Ok(self.subject(file, is_numbered))
    }

    /// Likewise, for a file that must have the state names of the `first`.
    pub fn load_like(&self, first: &Subject, path: &Path, output: &mut Output) -> Outcome<Subject> {
        let subject = self.load_another(path, output)?;
        if subject.labels.names != first.labels.names {
            let message =
                format!("{}: its states must have the names of the first file's, in the same order", path.display());
            return Err(Failure::new(Status::InvalidArgument, message));
        }
        Ok(subject)
    }

    fn read(&self, path: &Path) -> slowmode::Result<io::ChainFile> {
        let mut options = ReadOptions::default();
        (options.kind, options.direction) = (self.kind, self.direction);
        (options.format, options.undirected, options.column) = (self.format, self.undirected, self.column.clone());
        if path.as_os_str() == "-" { io::read_from(std::io::stdin(), &options) } else { io::read(path, &options) }
    }

    fn subject(&self, file: io::ChainFile, is_numbered: bool) -> Subject {
        let io::ChainFile { chain, names, base, labels: sets, rewards, .. } = file;
        let labels = Labels { count: chain.states(), names, plain: self.plain_names, base, is_numbered, sets, rewards };
        Subject { chain, kept: None, labels }
    }
}

/// Whether numbers stand for the states of a file that has nothing attached. A .pexp file gives its states names as well.
fn is_numbered(file: &io::ChainFile) -> bool {
    file.names.is_none() || file.format == Format::Transitions
}

fn report(chain: &Chain, direction: Direction, output: &mut Output) {
    output
        .line("chain", format_args!("{}, {}", counted(chain.states(), "state"), counted(chain.jumps(), "transition")));
    output.set("states", chain.states());
    output.set("jumps", chain.jumps());
    output.set("input_states", chain.states());
    output.set("kind", name_of(KINDS, chain.kind()));
    output.set("direction", name_of(DIRECTIONS, direction));
}
