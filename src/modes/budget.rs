//! The work that one solve for modes may still spend.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// All engines and remedies of a solve draw on one budget, so that a hopeless chain does not pass through each of them in turn. The
/// planner sets it, in its work units.
pub(crate) struct Budget(Mutex<f64>);

impl Budget {
    pub(crate) fn new(work: f64) -> Self {
        Self(work.into())
    }

    pub(crate) fn unlimited() -> &'static Self {
        static UNLIMITED: Budget = Budget(Mutex::new(f64::INFINITY));
        &UNLIMITED
    }

    fn work(&self) -> MutexGuard<'_, f64> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn left(&self) -> f64 {
        self.work().max(0.0)
    }

    pub(crate) fn allows(&self, work: f64) -> bool {
        work < self.left()
    }

    pub(crate) fn spend(&self, work: f64) {
        *self.work() -= work.min(f64::MAX);
    }

    /// Leaves at most this `work`, unless the budget is unlimited.
    pub(crate) fn lower_to(&self, work: f64) {
        let mut left = self.work();
        if left.is_finite() {
            *left = left.min(work);
        }
    }
}
