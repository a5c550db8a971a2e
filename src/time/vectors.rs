//! Whole vectors at given times, and their integrals.

use std::cell::RefCell;

use super::series::{bits, table};
use crate::chain::Chain;
use crate::error::Result;
use crate::evolution::Dynamics;
use crate::machine::threads;
use crate::options::{Form, Options};
use crate::plan::{Evolved, Propagator, Question, Task, at_best_venue};
use crate::progress::Report;

impl Chain {
    /// The vector `initial` after each of the `times`, one vector after the other.
    ///
    /// A density (a row vector) becomes initialᵀ·exp(−tL), or initialᵀ·Pᵗ in discrete time: where the chain is at time t. An
    /// observable (a column vector) becomes exp(−tL)·initial, or Pᵗ·initial: its mean at time t, from each state.
    /// Any chain will do. The times must not fall, start at 0 or later, and are whole numbers in discrete time.
    ///
    /// Each entry is right to the tolerance times the entry that |initial| would give, plus `absolute_tolerance` times the scale.
    /// That scale is Σ|initial| for a density, and max|initial| for an observable.
    ///
    /// ```
    /// use slowmode::{Chain, Form, Kind, Options};
    ///
    /// // A machine fails at rate 2.
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[2.0], 0, Kind::Rates)?;
    /// let later = chain.propagate(Form::Density, &[1.0, 0.0], &[0.5, 1.0], &Options::new())?;
    /// assert!((later[2] / (-2f64).exp() - 1.0).abs() < 1e-8);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn propagate(&self, form: Form, initial: &[f64], times: &[f64], options: &Options) -> Result<Vec<f64>> {
        table(times, self.states(), |out| self.write_vectors(form, initial, times, false, options, out))
    }

    /// What [`propagate`](Self::propagate) gives, integrated from 0 to each time t, or summed over the steps 0 to t − 1.
    ///
    /// For a density this is the mean time spent in each state, and for an observable the reward that is gathered from each
    /// state. The scale of the absolute tolerance is t times that of `propagate`.
    pub fn accumulate(&self, form: Form, initial: &[f64], times: &[f64], options: &Options) -> Result<Vec<f64>> {
        table(times, self.states(), |out| self.write_vectors(form, initial, times, true, options, out))
    }

    pub(crate) fn write_vectors(
        &self,
        form: Form,
        initial: &[f64],
        times: &[f64],
        accumulated: bool,
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.ranks().is_alone() {
            let (call, out) = (("a vector in time", (form as u8, accumulated, bits(times))), RefCell::new(out));
            let (what, given) = ((form, accumulated), [initial, times]);
            let distributed = |chain: &Self| chain.distributed_vectors(what, given, options, &mut out.borrow_mut());
            let gathered = || self.gathered_vectors(what, given, options, &mut out.borrow_mut());
            return at_best_venue(
                self,
                (call, self.task(Task::Time { initial, times })),
                options,
                distributed,
                gathered,
            );
        }
        self.check_finite(initial, "the initial vector")?;
        self.tabulate_in_time(times, options, out, |out, monitor| {
            let question = Question { accumulated, ..Question::new(initial, times, options) };
            Propagator::new(Dynamics::new(self, form), options, monitor).add_vectors(question, out)
        })
    }
}

impl Propagator<'_> {
    /// Adds the answer at each time to its row of `out`.
    pub(super) fn add_vectors(&mut self, question: Question, out: &mut [f64]) -> Result<Evolved> {
        let n = question.initial.len();
        self.evolve(question, &mut |at, term| threads::for_each(&mut out[at * n..][..n], |i, sum| *sum += term[i]))
    }
}
