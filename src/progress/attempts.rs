//! What a call tried, why it left each engine, and what that cost.

use std::cell::Cell;
use std::fmt;

use super::method::Method;

/// More than there are methods with their outcomes in one call.
const MOST: usize = 24;

/// The outcome of the attempt that gave the answer, and the usual reasons for leaving one.
pub(crate) const SOLVED: &str = "solved";
pub(crate) const TOO_SLOW: &str = "left as too slow";
pub(crate) const UNCONVERGED: &str = "left unconverged";

/// One engine's work on a question. Attempts with the same method and outcome are added up.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attempt {
    /// The engine.
    pub method: Method,
    /// The systems that it worked on: communicating classes, or forms of the modes.
    pub systems: usize,
    /// Their states.
    pub states: usize,
    /// Its iterations.
    pub iterations: usize,
    /// Its work by the planner's count, in passes over those states and their jumps. A pass is about one sparse product.
    pub passes: f64,
    /// "solved", or why it was left, in words.
    pub outcome: &'static str,
    /// The further passes that it was expected to need, where that is why it was left.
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

/// The attempts of one call. They need no allocation, so a thread that keeps them needs no destructor.
#[derive(Clone, Copy, Default)]
pub(crate) struct Attempts([Option<Attempt>; MOST]);

thread_local! {
    static LAST: Cell<Attempts> = const { Cell::new(Attempts([None; MOST])) };
}

impl Attempts {
    pub(crate) fn add(&mut self, new: Attempt) {
        let suits =
            |old: &&mut Option<Attempt>| old.is_none_or(|old| (old.method, old.outcome) == (new.method, new.outcome));
        let Some(slot) = self.0.iter_mut().find(suits) else { return };
        *slot = Some(slot.map_or(new, |old| {
            let states = old.states + new.states;
            let mean = |a: f64, b: f64| (a * old.states as f64 + b * new.states as f64) / states.max(1) as f64;
            Attempt {
                systems: old.systems + new.systems,
                states,
                iterations: old.iterations + new.iterations,
                passes: mean(old.passes, new.passes),
                forecast: old.forecast.zip(new.forecast).map(|(a, b)| mean(a, b)),
                ..old
            }
        }));
    }

    pub(crate) fn to_vec(self) -> Vec<Attempt> {
        self.0.into_iter().flatten().collect()
    }

    /// Makes these the calling thread's last, unless the call solved nothing.
    pub(crate) fn publish(self) {
        if self.0[0].is_some() {
            LAST.set(self);
        }
    }
}

/// What this thread's latest solve tried, in order: a setup, a solve for modes, or a question of kinetics or absorption.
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
    LAST.get().to_vec()
}
