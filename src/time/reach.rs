//! The probability of reaching a set within a time, or within an interval: the bounded until of probabilistic model checking.

use super::series::table;
use crate::chain::Chain;
use crate::error::{Result, fail};
use crate::evolution::Dynamics;
use crate::machine::{memory, threads};
use crate::options::{Form, Options};
use crate::plan::{Propagator, Question, share};
use crate::progress::Report;

impl Chain {
    /// The probability from each state of being in the `target` at some time between `earliest` and t, without having been in the
    /// set `avoid` before that. The result holds one vector for each t of the `times`, none of which may lie before `earliest`.
    ///
    /// In PRISM's notation this is `P=? [ !avoid U[earliest,t] target ]`, and `U<=t` if `earliest` is 0. A state in both sets counts
    /// as reached from `earliest` on, and as one to avoid before. Each probability is right to the tolerance, plus
    /// `absolute_tolerance`.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // State 1 falls to state 0 at rate 1, and to state 2 at rate 3.
    /// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let within = chain.reach_within(&[true, false, false], None, 0.0, &[0.5], &Options::new())?;
    /// assert!((within[1] - 0.25 * (1.0 - (-2f64).exp())).abs() < 1e-9);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn reach_within(
        &self,
        target: &[bool],
        avoid: Option<&[bool]>,
        earliest: f64,
        times: &[f64],
        options: &Options,
    ) -> Result<Vec<f64>> {
        table(times, self.states(), |out| self.write_reach_within(target, avoid, earliest, times, options, out))
    }

    pub(crate) fn write_reach_within(
        &self,
        target: &[bool],
        avoid: Option<&[bool]>,
        earliest: f64,
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.ranks().is_alone() {
            return self.gathered_reach_within((target, avoid), (earliest, times), options, out);
        }
        let n = self.states();
        self.check_set(target, "the target")?;
        if let Some(avoid) = avoid.filter(|avoid| avoid.len() != n) {
            fail!(InvalidArgument, "the set to avoid has {} flags, but the chain has {n} states", avoid.len());
        }
        self.check_time(earliest, &"the earliest time")?;
        let avoids = |i: usize| avoid.is_some_and(|avoid| avoid[i]);
        self.tabulate_in_time(times, options, out, |out, monitor| {
            if let Some(time) = times.first().filter(|&&time| time < earliest) {
                fail!(InvalidArgument, "the time {time:?} lies before the earliest time {earliest:?}");
            }
            let phases = 1 + usize::from(earliest > 0.0);
            let own = &share(options, 0.0, phases);
            let absolute_tolerance = options.absolute_tolerance() / phases as f64;
            let whole = Dynamics::new(self, Form::Observable);
            let indicator = threads::tabulate(n, |i| f64::from(target[i]));
            let spans = memory::collect(times.iter().map(|time| time - earliest));
            let question =
                Question { absolute_tolerance, origin: Some(earliest), ..Question::new(&indicator, &spans, options) };
            let mut evolved = Propagator::new(whole.absorbing(|i| target[i] || avoids(i)), own, monitor)
                .add_vectors(question, out)?;
            if earliest > 0.0 {
                // Until the earliest time the chain must only stay away from the set to avoid.
                let mut waiting = Propagator::new(whole.absorbing(avoids), own, monitor);
                let wait = [earliest - f64::from(whole.is_discrete())];
                let first_error = evolved.report.error;
                for (at, row) in out.chunks_mut(n).enumerate().take(evolved.reached) {
                    // In discrete time, the step that ends at the earliest time may end in a target that is also to be avoided.
                    let mut entered =
                        if whole.is_discrete() { whole.after_one_step(row) } else { threads::copied(row) };
                    threads::for_each(&mut entered, |i, probability| *probability *= f64::from(!avoids(i)));
                    row.fill(0.0);
                    let question =
                        Question { absolute_tolerance, origin: None, ..Question::new(&entered, &wait, options) };
                    let later = waiting.add_vectors(question, row)?;
                    evolved.report.error = evolved.report.error.max(first_error + later.report.error);
                    evolved.report.shortfall = later.report.shortfall.or(evolved.report.shortfall);
                    if later.reached == 0 {
                        evolved.reached = at;
                        break;
                    }
                }
            }
            threads::for_each(out, |_, probability| *probability = probability.min(1.0));
            Ok(evolved)
        })
    }
}
