//! The checks on sets and on vectors that have one entry for each state.

use super::definition::Chain;
use crate::error::{Result, fail};

impl Chain {
    /// Refuses a set that is empty, or has the wrong length.
    pub(crate) fn check_set(&self, set: &[bool], name: &str) -> Result<()> {
        if set.len() != self.states() {
            fail!(InvalidArgument, "{name} has {} flags, but the chain has {} states", set.len(), self.states());
        }
        if !set.contains(&true) {
            fail!(InvalidArgument, "{name} is empty; flag at least one state");
        }
        Ok(())
    }

    /// Refuses `values` unless each state has one that is finite and not negative.
    pub(crate) fn check_values(&self, values: &[f64], name: &str) -> Result<()> {
        if values.len() != self.states() {
            fail!(InvalidArgument, "{name} has {} entries, but the chain has {} states", values.len(), self.states());
        }
        if let Some(i) = values.iter().position(|value| !(value.is_finite() && *value >= 0.0)) {
            let (value, state) = (values[i], i + self.base);
            fail!(InvalidArgument, "{name} has {value} at state {state}; entries must be finite and not negative");
        }
        Ok(())
    }

    /// Likewise, and unless one is positive.
    pub(crate) fn check_distribution(&self, values: &[f64], name: &str) -> Result<()> {
        self.check_values(values, name)?;
        if values.iter().all(|&p| p == 0.0) {
            fail!(InvalidArgument, "{name} is zero everywhere; at least one state needs a positive entry");
        }
        Ok(())
    }
}
