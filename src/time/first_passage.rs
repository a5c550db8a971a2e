//! The law of the time until a set is first reached.

use super::series::table;
use crate::chain::{Chain, normalised};
use crate::error::Result;
use crate::evolution::Dynamics;
use crate::machine::{guarded, memory, threads};
use crate::options::{Form, Options};
use crate::plan::{Evolved, LEAST_ENTRY, Propagator, Question, share};
use crate::progress::Report;

/// The distribution function, the survival function and the density.
pub(crate) const FUNCTIONS: usize = 3;

/// The absolute tolerance of the first attempt. Each further one takes at most its square.
const FIRST_ABSOLUTE_TOLERANCE: f64 = 1e-14;

/// The law of a first-passage time T, with one entry for each time t.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FirstPassageLaw {
    /// P(T ≤ t): the unreliability, if the target is a failure.
    pub distribution: Vec<f64>,
    /// P(T > t): the reliability. It is computed as such, and not as a difference from 1.
    pub survival: Vec<f64>,
    /// The derivative of the distribution function, or P(T = t) in discrete time.
    pub density: Vec<f64>,
}

impl Chain {
    /// The law, at the given `times`, of the time at which the chain is first in the `target`. It starts from the distribution
    /// `initial`, which need not be normalised. A start in the target takes the time 0, and the target may never be reached.
    ///
    /// Each value is right to the tolerance, down to 1e-250. For the density that limit is a share of the largest rate into the
    /// target. An `absolute_tolerance` applies only if it has been set. A [partial answer](crate::Error::partial_answer) holds the
    /// three functions at one time after the other.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // A machine fails at rate 2.
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[2.0], 0, Kind::Rates)?;
    /// let law = chain.first_passage_law(&[1.0, 0.0], &[false, true], &[1e-20, 100.0], &Options::new())?;
    /// assert!((law.distribution[0] / 2e-20 - 1.0).abs() < 1e-8);
    /// assert!((law.survival[1] / (-200f64).exp() - 1.0).abs() < 1e-8);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn first_passage_law(
        &self,
        initial: &[f64],
        target: &[bool],
        times: &[f64],
        options: &Options,
    ) -> Result<FirstPassageLaw> {
        let rows = table(times, FUNCTIONS, |out| self.write_first_passage_law(initial, target, times, options, out))?;
        let column = |at: usize| memory::collect(rows.chunks(FUNCTIONS).map(|row| row[at]));
        guarded(|| Ok(FirstPassageLaw { distribution: column(0), survival: column(1), density: column(2) }))
    }

    /// `out` gets the three functions at one time after the other.
    pub(crate) fn write_first_passage_law(
        &self,
        initial: &[f64],
        target: &[bool],
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.ranks().is_alone() {
            return self.gathered_first_passage_law((initial, target), times, options, out);
        }
        self.check_distribution(initial, "the initial distribution")?;
        self.check_set(target, "the target")?;
        self.tabulate_in_time(times, options, out, |out, monitor| {
            let n = self.states();
            let dynamics = Dynamics::new(self, Form::Density).absorbing(|i| target[i]);
            let [inside, outside] = [true, false].map(|side| threads::tabulate(n, |i| f64::from(target[i] == side)));
            let entering = dynamics.rates_into(&inside);
            let scales = [1.0, 1.0, threads::extremes(&entering)[1]];
            // In discrete time, all three functions at a step are means at the step before.
            let lag = f64::from(dynamics.is_discrete());
            let stepped =
                |f: &[f64]| if dynamics.is_discrete() { dynamics.after_one_step(f) } else { threads::copied(f) };
            let mut observables = memory::with_capacity(FUNCTIONS * n);
            [stepped(&inside), stepped(&outside), entering].iter().for_each(|f| observables.extend_from_slice(f));
            let start = normalised(initial);
            let at_zero = times.partition_point(|&time| time < lag);
            let mass = |f: &[f64]| threads::reduce(n, 0.0, |i| start[i] * f[i], |a, b| a + b);
            out.chunks_mut(FUNCTIONS)
                .take(at_zero)
                .for_each(|row| row.copy_from_slice(&[mass(&inside), mass(&outside), mass(&inside)]));

            // A small absolute tolerance is dear, so it is lowered only for the times whose values turn out to need that.
            let own = &share(options, 0.0, 2);
            let mut propagator = Propagator::new(dynamics, own, monitor);
            let least = options.absolute_tolerance.unwrap_or(0.0).max(LEAST_ENTRY * own.tolerance);
            let mut absolute_tolerance = FIRST_ABSOLUTE_TOLERANCE.max(least);
            let mut open = memory::collect(at_zero..times.len());
            let mut all = Evolved::nothing(times.len());
            while !open.is_empty() {
                let spans = memory::collect(open.iter().map(|&at| times[at] - lag));
                let mut rows = memory::filled(FUNCTIONS * open.len(), 0.0);
                let question =
                    Question { absolute_tolerance, origin: Some(lag), ..Question::new(&start, &spans, options) };
                let Evolved { reached, report } = propagator.add_means(question, &observables, FUNCTIONS, &mut rows)?;
                all = all.and(Evolved { reached: open.get(reached).copied().unwrap_or(times.len()), report });
                open.truncate(reached);
                open.iter()
                    .zip(rows.chunks(FUNCTIONS))
                    .for_each(|(&at, row)| out[at * FUNCTIONS..][..FUNCTIONS].copy_from_slice(row));

                // The absolute error that the smallest value at a time can bear. At the start there is no error.
                let bearable = |at: usize| {
                    let shares =
                        out[at * FUNCTIONS..].iter().zip(scales).filter(|&(_, scale)| scale > 0.0 && times[at] > lag);
                    own.tolerance * shares.map(|(value, scale)| value / scale).fold(1.0, f64::min)
                };
                open.retain(|&at| absolute_tolerance > least.max(bearable(at)));
                let wanted = open.iter().map(|&at| bearable(at) / 2.0).fold(absolute_tolerance / 2.0, f64::min);
                absolute_tolerance = wanted.max(absolute_tolerance.powi(2)).max(least);
            }
            for row in out.chunks_mut(FUNCTIONS) {
                // A value below the least absolute tolerance has no correct digit.
                row.iter_mut()
                    .zip(scales)
                    .for_each(|(value, scale)| *value *= f64::from(*value >= LEAST_ENTRY * own.tolerance * scale));
                row[..2].iter_mut().for_each(|probability| *probability = probability.min(1.0));
            }
            Ok(all)
        })
    }
}
