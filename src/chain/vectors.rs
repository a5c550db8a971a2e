//! The checks on sets and on vectors that have one entry for each state.

use super::definition::Chain;
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::ranks::Ranks;

/// Divides `weights`, which are not negative and not all zero, by their sum. That sum may exceed the range of a double.
pub(crate) fn normalised(weights: &[f64]) -> Buffer<f64> {
    normalised_across(&Ranks::ALONE, weights)
}

/// Likewise, by their sum over all `ranks`.
pub(super) fn normalised_across(ranks: &Ranks, weights: &[f64]) -> Buffer<f64> {
    let largest = ranks.extremes(threads::extremes(weights))[1];
    let total = ranks.sum(threads::reduce(weights.len(), 0.0, |i| weights[i] / largest, |a, b| a + b));
    threads::map(weights, |weight| weight / largest / total)
}

impl Chain {
    /// Refuses a set that is empty, or has the wrong length.
    pub(crate) fn check_set(&self, set: &[bool], name: &str) -> Result<()> {
        if set.len() != self.states() {
            fail!(InvalidArgument, "{name} has {} flags, but the chain has {} states", set.len(), self.states());
        }
        if !self.ranks().any(set.contains(&true)) {
            fail!(InvalidArgument, "{name} is empty; flag at least one state");
        }
        Ok(())
    }

    /// Checks an assignment of states to sets: `set_of` must have an entry for each state, name only the first `sets`
    /// sets, and leave none of them empty.
    pub(crate) fn check_sets(&self, set_of: &[Option<u32>], sets: usize) -> Result<()> {
        let n = self.states();
        if set_of.len() != n {
            fail!(InvalidArgument, "the sets are given for {} states, but the chain has {n}", set_of.len());
        }
        let n = self.total_states();
        if sets == 0 || sets > n {
            fail!(
                InvalidArgument,
                "the number of sets is {sets}; it must be from 1 to the {n} states, as none may be empty"
            );
        }
        let mut is_empty = memory::filled(sets, 1u8);
        for (i, set) in set_of.iter().enumerate().filter_map(|(i, set)| Some((i, (*set)? as usize))) {
            if set >= sets {
                fail!(InvalidArgument, "state {} is in set {set}, but the sets are 0 to {}", i + self.base, sets - 1);
            }
            is_empty[set] = 0;
        }
        self.ranks().reduce_each(&mut is_empty, u8::min);
        match is_empty.iter().position(|&is_empty| is_empty > 0) {
            Some(set) => fail!(InvalidArgument, "set {set} is empty; give it at least one state"),
            None => Ok(()),
        }
    }

    /// The number of vectors on the states that `values` holds. A rank without states learns it from the others.
    pub(crate) fn vectors_in(&self, values: &[f64]) -> Result<usize> {
        self.ranks().together(|| {
            self.ranks().agree("a call with several vectors", ())?;
            Ok(self.ranks().largest(values.len() / self.states().max(1)))
        })
    }

    /// Refuses `values` unless each state has one that is finite and not negative.
    pub(crate) fn check_values(&self, values: &[f64], name: &str) -> Result<()> {
        self.check_each(values, name, |value| value.is_finite() && value >= 0.0, "finite and not negative")
    }

    /// Refuses `values` unless each state has one that is finite, of either sign.
    pub(crate) fn check_finite(&self, values: &[f64], name: &str) -> Result<()> {
        self.check_each(values, name, f64::is_finite, "finite")
    }

    /// Refuses `weights` unless they hold a vector of finite numbers for each of so many `rows`, which the message calls `noun`.
    pub(crate) fn check_table(&self, weights: &[f64], rows: usize, noun: &str) -> Result<()> {
        let n = self.states();
        if weights.len() != rows.saturating_mul(n) {
            fail!(
                InvalidArgument,
                "there are {} weights, but {rows} {noun} need one for each of the {n} states",
                weights.len()
            );
        }
        let name = |at: usize| format!("vector number {} of the weights", at + self.base);
        weights.chunks(n).enumerate().try_for_each(|(at, vector)| self.check_finite(vector, &name(at)))
    }

    fn check_each(&self, values: &[f64], name: &str, is_valid: fn(f64) -> bool, demand: &str) -> Result<()> {
        if values.len() != self.states() {
            fail!(InvalidArgument, "{name} has {} entries, but the chain has {} states", values.len(), self.states());
        }
        if let Some(i) = values.iter().position(|&value| !is_valid(value)) {
            let (value, state) = (values[i], i + self.base);
            fail!(InvalidArgument, "{name} has {value} at state {state}; entries must be {demand}");
        }
        Ok(())
    }

    /// Like [`check_values`](Self::check_values), and one value must be positive.
    pub(crate) fn check_distribution(&self, values: &[f64], name: &str) -> Result<()> {
        self.check_values(values, name)?;
        if self.ranks().all(values.iter().all(|&p| p == 0.0)) {
            fail!(InvalidArgument, "{name} is zero everywhere; at least one state needs a positive entry");
        }
        Ok(())
    }
}
