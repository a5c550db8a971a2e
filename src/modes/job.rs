//! The request that every eigensolver takes.

use super::budget::Budget;
use crate::chain::Equilibrium;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::Monitor;

/// The `k` slowest modes of a chain, in one form.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) chain: &'a Equilibrium,
    pub(crate) form: Form,
    pub(crate) k: usize,
    pub(crate) options: &'a Options,
    pub(crate) monitor: &'a Monitor<'a>,
    pub(crate) budget: &'a Budget,
}

impl<'a> Job<'a> {
    /// With an unlimited budget.
    pub(crate) fn new(
        chain: &'a Equilibrium,
        form: Form,
        k: usize,
        options: &'a Options,
        monitor: &'a Monitor<'a>,
    ) -> Self {
        Self { chain, form, k, options, monitor, budget: Budget::unlimited() }
    }

    /// The relative error to aim for at every single state, however rare. Only an observable shows such entries.
    pub(super) fn pointwise(&self) -> f64 {
        /// For observables that the caller asked for.
        const REQUESTED: f64 = 1e-4;
        /// For observables that come with the densities of a reversible chain.
        const INCIDENTAL: f64 = 3e-2;
        match (self.chain.reversible, self.options.forms.contains(&Form::Observable)) {
            (false, _) if self.form == Form::Density => f64::INFINITY,
            (_, true) => REQUESTED,
            (_, false) => INCIDENTAL,
        }
    }

    /// The caller's starting vectors as observables, or as densities over π. They have unit π-weighted norm, and are in
    /// the solver's order of states.
    pub(crate) fn guesses(&self) -> Vec<Buffer<f64>> {
        /// A unit vector with a larger entry lives where π is too small to weigh it, and cannot help.
        const LARGEST_ENTRY: f64 = 1e10;
        let Some((form, guesses)) = &self.options.start_modes else { return Vec::new() };
        let (distribution, pi) = (&self.chain.distribution, self.chain.pi());
        let ratio = |guess: &Vec<f64>| {
            let largest = guess.iter().fold(f64::MIN_POSITIVE, |largest, x| x.abs().max(largest));
            let factor = |i: usize| if *form == Form::Density { Wide::ONE / pi[i] } else { Wide::ONE };
            let mut ratio = threads::tabulate(pi.len(), |i| factor(i).times(guess[distribution.original(i)] / largest));
            let norm = threads::reduce(pi.len(), 0.0, |i| pi[i].times(ratio[i].powi(2)), |a, b| a + b).sqrt();
            threads::for_each(&mut ratio, |_, x| *x /= norm);
            ratio.iter().all(|x| x.abs() < LARGEST_ENTRY).then_some(ratio)
        };
        guesses.iter().filter_map(ratio).collect()
    }
}
