//! The solves of shift-and-invert Arnoldi, on the resolvent of the chain, and the count of their work.

use std::cell::{Cell, RefCell};

use super::tuning::{FULL_SOLVES, SOLVE_PASSES, SOLVE_WORK_PER_STATE, USUAL_SOLVES};
use crate::elimination::rounding_error;
use crate::error::Result;
use crate::evolution::{Dynamics, LEAST_SOLVE_ERROR, ShiftedSolver, Solved};
use crate::machine::threads;
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::answer::{Answer, share};
use crate::plan::resolvent::{Quantity, Resolvent};
use crate::progress::{Monitor, Progress};
use crate::ranks::Ranks;

/// Sweeps and cycles stall at their rounding errors if they are asked for much less than this.
const LEAST_SOLVE_TOLERANCE: f64 = 5e-12;

/// They usually end at about this share of their tolerance.
const USUAL_ERROR_SHARE: f64 = 0.5;

/// The forecast for a basis is that it needs at least so many more solves, and this share of the usual number in all.
const LEAST_SOLVES_LEFT: f64 = 2.0;
const LEAST_SHARE_OF_SOLVES: f64 = 0.6;

pub(super) struct Shifted<'a> {
    dynamics: Dynamics,
    options: Options,
    monitor: &'a Monitor<'a>,
    /// With the shift that its diagonal stands for.
    resolvent: RefCell<(Resolvent<'static>, f64)>,
    /// The work of each solve of the present step.
    costs: RefCell<Vec<f64>>,
    /// The step is abandoned once it is expected to take more work than this.
    budget: f64,
    pub(super) is_over_budget: Cell<bool>,
    /// Whether factors gave all of the latest solution.
    is_direct: Cell<bool>,
}

impl<'a> Shifted<'a> {
    pub(super) fn new(dynamics: &Dynamics, options: &Options, monitor: &'a Monitor) -> Self {
        let resolvent = Resolvent::new(&dynamics.transitions, |_| true).reusable(FULL_SOLVES);
        Self {
            dynamics: dynamics.clone(),
            options: share(options, 0.0, 1),
            monitor,
            resolvent: RefCell::new((resolvent, 0.0)),
            costs: RefCell::default(),
            budget: 0.0,
            is_over_budget: Cell::new(false),
            is_direct: Cell::new(false),
        }
    }

    pub(super) fn begin_step(&mut self, budget: f64) {
        self.costs.get_mut().clear();
        self.budget = budget;
        self.is_over_budget.set(false);
    }

    /// Changes over to the transposed system, or back. Both share their factor.
    pub(super) fn set_form(&mut self, form: Form) {
        self.dynamics.form = form;
    }

    /// The solves of the present step, and their work.
    pub(super) fn spent(&self) -> (usize, f64) {
        let costs = self.costs.borrow();
        (costs.len(), costs.iter().sum())
    }

    /// The work that the present step is expected to take in all. One dear solve may just have built a factor.
    fn forecast(&self) -> f64 {
        let (solves, spent) = self.spent();
        let each = self.costs.borrow().last_chunk().map_or(0.0, |&[earlier, latest]| f64::min(earlier, latest));
        spent + each * (LEAST_SHARE_OF_SOLVES * USUAL_SOLVES - solves as f64).max(LEAST_SOLVES_LEFT)
    }
}

impl ShiftedSolver for Shifted<'_> {
    fn least_iterative_error(&self) -> Option<f64> {
        (!self.is_direct.get()).then_some(USUAL_ERROR_SHARE * LEAST_SOLVE_TOLERANCE)
    }

    fn ranks(&self) -> &Ranks {
        self.dynamics.ranks()
    }

    fn solve(&self, shift: f64, b: &[f64], tolerance: f64) -> Result<Option<Solved>> {
        let Dynamics { transitions, states, form, fastest, total, most_states, pass, .. } = &self.dynamics;
        self.is_over_budget.set(self.forecast() > self.budget);
        let rate = shift.recip();
        if self.is_over_budget.get() || !(rate + fastest).is_finite() || !rate.is_normal() {
            return Ok(None);
        }
        let (resolvent, present) = &mut *self.resolvent.borrow_mut();
        if std::mem::replace(present, shift) != shift {
            // No time passes in the auxiliary state of a restart.
            resolvent.set_diagonal(threads::tabulate(transitions.rows(), |i| if i < *states { rate } else { 0.0 }));
        }
        let given =
            threads::tabulate(transitions.rows(), |i| b.get(i).map_or(Wide::ZERO, |&b| Wide::of(b) * Wide::of(rate)));
        let quantity = if *form == Form::Observable { Quantity::Reward } else { Quantity::Occupation };
        let rounding = rounding_error(transitions.total());
        let options = Options { tolerance: tolerance.max(LEAST_SOLVE_TOLERANCE), ..self.options.clone() };

        // The iterations of a solve do not concern the caller, but it must be able to cancel them.
        let goes_on = |_: &Progress| self.monitor.poll().is_ok();
        let inner = Monitor::new(Some(&goes_on));
        let Answer { value, report } = resolvent.solve(quantity, given, &options, &inner)?;
        let attempts = inner.attempts().into_vec();
        attempts.iter().for_each(|&attempt| self.monitor.note(attempt));
        let passes: f64 = attempts.iter().map(|attempt| attempt.passes * attempt.states as f64 / *total as f64).sum();
        let work = (SOLVE_PASSES + self.ranks().worst(passes)) * pass + SOLVE_WORK_PER_STATE * most_states;
        self.costs.borrow_mut().push(work);

        let is_direct = !resolvent.has_iterated();
        self.is_direct.set(is_direct);
        let error = if is_direct { LEAST_SOLVE_ERROR } else { report.error };
        let solved = || Solved { values: threads::map(&value[..*states], Wide::double), error };
        Ok((error <= options.tolerance + rounding).then(solved))
    }
}
