//! Which engines a call tried, why it abandoned each, and what each cost.

use std::cell::Cell;
use std::fmt;

use super::method::Method;
use crate::error::Result;
use crate::ranks::Ranks;

/// The most attempts that are recorded. It exceeds the number of distinct pairs of method and outcome in one call.
const MOST_ATTEMPTS: usize = 24;

/// The outcome of the attempt that gave the answer, and the usual reasons for abandoning an attempt.
pub(crate) const SOLVED: &str = "solved";
pub(crate) const TOO_SLOW: &str = "left as too slow";
pub(crate) const UNCONVERGED: &str = "left unconverged";

/// One engine's work on a question. Attempts with the same method and outcome are added up.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attempt {
    /// The engine.
    pub method: Method,
    /// The number of systems that the engine worked on: communicating classes, or forms of the modes (densities,
    /// observables).
    pub systems: usize,
    /// The total number of states in those systems.
    pub states: usize,
    /// The total number of iterations.
    pub iterations: usize,
    /// The work by the planner's count, in passes over those states and their transitions. A pass costs about one
    /// sparse matrix–vector product.
    pub passes: f64,
    /// "solved", or the reason why the engine was abandoned.
    pub outcome: &'static str,
    /// The further passes that the engine was expected to need, if it was abandoned because of that forecast.
    pub forecast: Option<f64>,
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {} states", self.method.name(), self.states)?;
        if self.systems > 1 {
            write!(f, " in {} systems", self.systems)?;
        }
        write!(f, ": {}", self.outcome)?;
        if let Some(forecast) = self.forecast {
            write!(f, " (about {forecast:.0} passes to go)")?;
        }
        write!(f, "; iterations {}, passes {:.0}", self.iterations, self.passes)
    }
}

/// The attempts of one call.
#[derive(Clone, Default)]
pub(crate) struct Attempts(Vec<Attempt>);

thread_local! {
    /// It needs no allocation, and so no destructor. The first empty slot ends it.
    static LAST: [Cell<Option<Attempt>>; MOST_ATTEMPTS] = const { [const { Cell::new(None) }; MOST_ATTEMPTS] };
}

impl Attempts {
    pub(crate) fn add(&mut self, new: Attempt) {
        let Some(old) = self.0.iter_mut().find(|old| (old.method, old.outcome) == (new.method, new.outcome)) else {
            return self.0.push(new);
        };
        let states = old.states + new.states;
        let mean = |a: f64, b: f64| (a * old.states as f64 + b * new.states as f64) / states.max(1) as f64;
        *old = Attempt {
            systems: old.systems + new.systems,
            states,
            iterations: old.iterations + new.iterations,
            passes: mean(old.passes, new.passes),
            forecast: old.forecast.zip(new.forecast).map(|(a, b)| mean(a, b)),
            ..*old
        };
    }

    pub(crate) fn into_vec(self) -> Vec<Attempt> {
        self.0
    }

    /// Stores these as the calling thread's [`last_attempts`], unless the call made no attempt.
    pub(crate) fn publish(self) {
        if !self.0.is_empty() {
            let slots = self.0.into_iter().map(Some).chain([None]);
            LAST.with(|last| last.iter().zip(slots).for_each(|(slot, attempt)| slot.set(attempt)));
        }
    }
}

/// Runs a `job` in which only the first of the `ranks` solves, and makes its attempts those of all ranks.
pub(crate) fn sharing_attempts<T>(ranks: &Ranks, job: impl FnOnce() -> Result<T>) -> Result<T> {
    let earlier = last_attempts();
    LAST.with(|last| last[0].set(None));
    let answer = job()?;
    let figures = |attempt: Attempt| {
        let Attempt { method, systems, states, iterations, passes, outcome, .. } = attempt;
        let counts = [method as usize, systems, states, iterations, outcome.starts_with(SOLVED).into()];
        [counts.map(|count| count as f64), [passes; 5]]
    };
    let mut attempts = Attempts::default();
    for [counts, [passes, ..]] in ranks.first(&last_attempts().into_iter().map(figures).collect::<Vec<_>>()) {
        let [method, systems, states, iterations, is_solved] = counts.map(|count| count as usize);
        let method = Method::numbered(method as u8).expect("it was a method");
        let outcome = if is_solved > 0 { "solved on one rank" } else { "left on one rank" };
        attempts.add(Attempt { method, systems, states, iterations, passes, outcome, forecast: None });
    }
    if attempts.0.is_empty() { Attempts(earlier) } else { attempts }.publish();
    Ok(answer)
}

/// Runs a `job` that may solve twice, and keeps the attempts of both solves. The job calls its argument between them.
pub(crate) fn joining_attempts<T>(job: impl FnOnce(&dyn Fn()) -> T) -> T {
    let first = Cell::new(None);
    let answer = job(&|| first.set(Some(last_attempts())));
    if let Some(mut attempts) = first.take().map(Attempts) {
        last_attempts().into_iter().for_each(|attempt| attempts.add(attempt));
        attempts.publish();
    }
    answer
}

/// The engines that this thread's latest solve tried, in order. A solve is a setup, a solve for modes, or a computation
/// of kinetics or absorption.
///
/// ```
/// use slowmode::{Absorption, Chain, Kind, Options};
///
/// let chain = Chain::from_triplets(3, &[0, 1], &[1, 2], &[1.0, 3.0], 0, Kind::Rates)?;
/// Absorption::new(&chain, &Options::new())?.times()?;
/// assert_eq!(slowmode::last_attempts()[0].systems, 2);
/// # Ok::<(), slowmode::Error>(())
/// ```
pub fn last_attempts() -> Vec<Attempt> {
    LAST.with(|last| last.iter().map_while(Cell::get).collect())
}
