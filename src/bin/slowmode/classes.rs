//! The communicating classes, and the choice of one.

use std::path::PathBuf;

use serde_json::{Value, json};
use slowmode::{Classes, Status};

use crate::buffers::{collected, filled};
use crate::failure::{Failure, Outcome};
use crate::input::Subject;
use crate::output::{Output, counted};
use crate::tables::{Column, Table};

/// The report lists this many of the largest classes, and of the largest closed ones.
const LISTED: usize = 5;

/// The alternatives that a message suggests when a job cannot take a reducible chain.
pub const OR_ABSORPTION: &str = "see where the chain ends with slowmode absorption";
pub const OR_MEANS: &str = "follow it from a start with slowmode means, which takes any chain";
pub const OR_REACH: &str = "ask slowmode reach or slowmode absorption, which take any chain";

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Work on the largest communicating class alone
    #[arg(long, conflicts_with = "class")]
    largest_class: bool,
    /// Work on one class alone; they count from 0, largest first
    #[arg(long, value_name = "N")]
    class: Option<usize>,
    /// Write each state's class, and whether that is closed, to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    pub classes: Option<PathBuf>,
}

impl Flags {
    /// Fails, for this `reason`, if one class was picked.
    pub fn refuse_choice(&self, reason: &str) -> Outcome {
        if self.largest_class || self.class.is_some() {
            return Err(Failure::new(
                Status::InvalidArgument,
                format!("{reason}; leave out --class and --largest-class"),
            ));
        }
        Ok(())
    }
}

/// Reports the classes of the input, and restricts the subject to the one asked for.
pub fn run(flags: &Flags, subject: &mut Subject, output: &mut Output) -> Outcome<Classes> {
    let classes = subject.chain.classes()?;
    report(&classes, subject, output)?;
    if let Some(path) = &flags.classes {
        let closed = column("closed", &classes, |class| usize::from(classes.closed()[class]))?;
        Table::matrix(vec![numbers(&classes)?, closed]).write(path, subject, output)?;
    }
    let chosen = flags.class.or(flags.largest_class.then_some(0));
    if let Some(class) = chosen.filter(|&class| class > 0 || classes.count() > 1) {
        let (chain, kept) = subject.chain.restrict(&classes, class)?;
        let sizes = format!("{}, {}", counted(chain.states(), "state"), counted(chain.jumps(), "transition"));
        output.line("kept", format_args!("class {class}: {sizes}"));
        if !classes.closed()[class] {
            output.note(&format!("class {class} is not closed; the transitions that leave it were dropped, so the results are those of a changed chain"));
        }
        output.set("states", chain.states());
        output.set("jumps", chain.jumps());
        (subject.chain, subject.kept) = (chain, Some(kept));
    }
    output.set("class", chosen);
    Ok(classes)
}

/// The class of each state.
pub fn numbers(classes: &Classes) -> Outcome<Column> {
    column("class", classes, |class| class)
}

fn column(name: &str, classes: &Classes, value: impl Fn(usize) -> usize) -> Outcome<Column> {
    let values = collected(classes.labels().iter().map(|&class| value(class as usize) as f64))?;
    Ok(Column::real(name, values, 0.0))
}

fn report(classes: &Classes, subject: &Subject, output: &mut Output) -> Outcome {
    let mut first = filled(classes.count(), 0)?;
    classes.labels().iter().enumerate().rev().for_each(|(state, &class)| first[class as usize] = state);
    let closed = || (0..classes.count()).filter(|&class| classes.closed()[class]);
    let transient = subject.chain.states() - closed().map(|class| classes.sizes()[class]).sum::<usize>();
    let mut listed: Vec<_> = (0..classes.count()).take(LISTED).chain(closed().take(LISTED)).collect();
    listed.sort_unstable();
    listed.dedup();

    if classes.count() == 1 {
        let period = classes.periods()[0];
        output.line(
            "classes",
            if period > 1 { format!("irreducible, with period {period}") } else { "irreducible, aperiodic".into() },
        );
    } else {
        let counts = format!("{}, {} closed", counted(classes.count(), "class"), classes.closed_count());
        output.line("classes", format_args!("{counts}; {}", counted(transient, "transient state")));
        let rows = listed.iter().map(|&class| {
            let (size, period) = (classes.sizes()[class], classes.periods()[class]);
            let closed = match (classes.closed()[class], size) {
                (true, 1) => "absorbing",
                (true, _) => "yes",
                (false, _) => "no",
            };
            let period = if period == 0 { "-".into() } else { period.to_string() };
            vec![class.to_string(), size.to_string(), closed.into(), period, subject.labels.shown(first[class])]
        });
        output.table(&["class", "states", "closed", "period", "first state"], rows);
        if listed.len() < classes.count() {
            output.line("", format_args!("and {} more; --classes FILE lists all", classes.count() - listed.len()));
        }
    }
    let entry = |&class: &usize| {
        json!({
            "class": class,
            "states": classes.sizes()[class],
            "closed": classes.closed()[class],
            "period": classes.periods()[class],
            "first_state": subject.labels.json(first[class]),
        })
    };
    let largest: Vec<Value> = listed.iter().map(entry).collect();
    output.set(
        "classes",
        json!({"count": classes.count(), "closed": classes.closed_count(), "transient_states": transient, "largest": largest}),
    );
    Ok(())
}

/// The library refuses these chains too, but its messages name calls rather than flags. `otherwise` is a second remedy
/// to suggest.
pub fn require_one_closed(subject: &Subject, classes: &Classes, otherwise: &str) -> Outcome {
    if subject.kept.is_some() || classes.closed_count() == 1 {
        return Ok(());
    }
    let message = format!(
        "the chain has {} closed classes, so it has no single stationary distribution; pick one with --largest-class or --class N, or {otherwise}",
        classes.closed_count()
    );
    Err(Failure::new(Status::Reducible, message))
}

/// Like [`require_one_closed`], for `answers` that need an irreducible chain.
pub fn require_irreducible(subject: &Subject, classes: &Classes, answers: &str, otherwise: &str) -> Outcome {
    if subject.kept.is_some() || classes.count() == 1 {
        return Ok(());
    }
    let what = if classes.count() > classes.closed_count() { "transient states" } else { "several closed classes" };
    let closed = classes.closed().iter().position(|&closed| closed).unwrap_or(0);
    let message = format!(
        "the chain has {what}, and {answers} need an irreducible chain; pick the closed class with --class {closed} or the largest with --largest-class, or {otherwise}"
    );
    Err(Failure::new(Status::Reducible, message))
}
