//! A start of any size and of either sign, as one or two scaled trajectories that are not negative; and the verdict on them.

use super::propagator::Propagator;
use super::tuning::LEAST_TOLERANCE;
use crate::error::Result;
use crate::evolution::{Accuracy, Trajectory, UNIT};
use crate::machine::{memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::Report;

/// Without an absolute tolerance, entries above this share of the scale are right to the relative one.
pub(crate) const LEAST_ENTRY: f64 = 1e-250;

#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    /// Finite.
    pub(crate) initial: &'a [f64],
    /// They are finite and not negative, do not fall, and are whole numbers in discrete time.
    pub(crate) times: &'a [f64],
    /// Whether the answer is the integral up to each time, or the sum over the steps before it.
    pub(crate) accumulated: bool,
    /// The norm of the absolute error that is allowed, as a share of the norm of the start.
    pub(crate) absolute_tolerance: f64,
    /// Whether the entries of a density will be summed, so that this tolerance must hold for the sum of their errors.
    pub(crate) is_summed: bool,
    /// The caller's time at the start, for the progress callback. `None` if the times mean nothing to the caller.
    pub(crate) origin: Option<f64>,
}

impl<'a> Question<'a> {
    /// The vector itself, with the absolute tolerance of the `options`.
    pub(crate) fn new(initial: &'a [f64], times: &'a [f64], options: &Options) -> Self {
        Self {
            initial,
            times,
            accumulated: false,
            absolute_tolerance: options.absolute_tolerance(),
            is_summed: false,
            origin: Some(0.0),
        }
    }
}

/// How an evolution went.
pub(crate) struct Evolved {
    /// The number of times that have a whole answer.
    pub(crate) reached: usize,
    /// On those answers.
    pub(crate) report: Report,
}

impl Propagator<'_> {
    /// Calls `add` with the position of each time, and with a term of the answer at that time. There is one term for each sign
    /// that the start has.
    pub(crate) fn evolve(&mut self, question: Question, add: &mut dyn FnMut(usize, &[f64])) -> Result<Evolved> {
        let Question { initial, times, accumulated, absolute_tolerance, is_summed, origin } = question;
        let (n, ranks) = (initial.len(), self.dynamics.ranks().clone());
        let [least, largest] = ranks.extremes(threads::extremes(initial));
        let signs: Vec<f64> =
            [(1.0, largest > 0.0), (-1.0, least < 0.0)].iter().filter(|sign| sign.1).map(|sign| sign.0).collect();
        let scale = match self.dynamics.form {
            Form::Density => ranks.sum(threads::reduce(n, Wide::ZERO, |i| Wide::of(initial[i].abs()), |a, b| a + b)),
            Form::Observable => Wide::of(largest.max(-least)),
        };
        // A power of two scales without rounding.
        let unit = Wide::scaled(1.0, scale.split().1) / Wide::of(UNIT);
        let relative = self.options.tolerance.max(LEAST_TOLERANCE);
        let absolute =
            absolute_tolerance.max(LEAST_ENTRY * relative / 2.0) * (scale / unit).double() / signs.len() as f64;

        let mut term = memory::scratch(n);
        let mut is_finite = true;
        let mut reached = times.len();
        let mut error = 0.0f64;
        for sign in signs {
            let start = threads::map(initial, |entry| (Wide::of((sign * entry).max(0.0)) / unit).double());
            let mut sink = |at: usize, answer: &[f64]| {
                let factor = if accumulated { unit * Wide::of(times[at]) } else { unit };
                match Some(sign * factor.double()).filter(|factor| factor.is_normal()) {
                    Some(factor) => threads::for_each(&mut term, |i, term| *term = factor * answer[i]),
                    None => {
                        threads::for_each(&mut term, |i, term| *term = sign * (factor * Wide::of(answer[i])).double())
                    }
                }
                is_finite &= threads::all(&term, f64::is_finite);
                add(at, &term);
                Ok(())
            };
            let accuracy = Accuracy { relative, absolute, is_summed };
            let mut trajectory =
                Trajectory::new(&start, &times[..reached], accumulated, accuracy, &mut sink).reported_from(origin);
            self.follow_by_periods(&mut trajectory)?;
            reached = trajectory.reached;
            error = threads::worst(error, trajectory.error);
        }
        let shortfall = self.shortfall(error, ranks.all(is_finite));
        Ok(Evolved { reached, report: Report { shortfall, ..Report::direct(self.method, error) } })
    }

    fn shortfall(&self, error: f64, is_finite: bool) -> Option<String> {
        let tolerance = self.options.tolerance;
        if !is_finite {
            return Some("the answer lies beyond the range of a double; choose another unit".into());
        }
        (error > tolerance || error.is_nan()).then(|| {
            format!("rounding limits the answers in time to an error of about {error:.1e}, above the tolerance {tolerance:e}; loosen the tolerance")
        })
    }
}
