//! Means of observables at many times, without a vector for each time: relaxation and correlation functions, and the
//! Chapman–Kolmogorov test.

use std::cell::RefCell;

use super::series::{bits, table};
use crate::chain::Chain;
use crate::dense::products;
use crate::error::{Result, fail};
use crate::evolution::Dynamics;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Evolved, Propagator, Question, Task, at_best_venue, share};
use crate::progress::Report;

impl Chain {
    /// The mean of each of the `observables` at each of the `times`, if the chain starts from the distribution `initial`. These
    /// are also called relaxation functions. If they are `accumulated`, they are integrated as in [`accumulate`](Self::accumulate).
    ///
    /// `observables` holds one vector after the other. The result holds the means at one time after the other. The start is
    /// not normalised, and may have either sign. The memory does not grow with the number of times.
    ///
    /// A mean is right to the tolerance times the mean that the absolute values would give, plus `absolute_tolerance` times
    /// Σ|initial|·max|observable|.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // A machine earns 6 until it fails at rate 2.
    /// let chain = Chain::from_triplets(2, &[0], &[1], &[2.0], 0, Kind::Rates)?;
    /// let earned = chain.expectations(&[1.0, 0.0], &[6.0, 0.0], &[0.0, 100.0], true, &Options::new())?;
    /// assert!(earned[0] == 0.0 && (earned[1] - 3.0).abs() < 1e-7);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn expectations(
        &self,
        initial: &[f64],
        observables: &[f64],
        times: &[f64],
        accumulated: bool,
        options: &Options,
    ) -> Result<Vec<f64>> {
        let count = self.vectors_in(observables)?;
        table(times, count, |out| self.write_expectations(initial, observables, times, accumulated, options, out))
    }

    pub(crate) fn write_expectations(
        &self,
        initial: &[f64],
        observables: &[f64],
        times: &[f64],
        accumulated: bool,
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.ranks().is_alone() {
            let (call, out) = (("a mean in time", (accumulated, bits(times))), RefCell::new(out));
            let given = [initial, observables, times];
            let distributed =
                |chain: &Self| chain.distributed_expectations(given, accumulated, options, &mut out.borrow_mut());
            let gathered = || self.gathered_expectations(given, accumulated, options, &mut out.borrow_mut());
            return at_best_venue(
                self,
                (call, self.task(Task::Time { initial, times })),
                options,
                distributed,
                gathered,
            );
        }
        self.check_finite(initial, "the initial distribution")?;
        let count = self.count_vectors(observables, "the observables")?;
        self.tabulate_in_time(times, options, out, |out, monitor| {
            let question = Question { accumulated, ..Question::new(initial, times, options) };
            Propagator::new(Dynamics::new(self, Form::Density), options, monitor).add_means(
                question,
                observables,
                count,
                out,
            )
        })
    }
}

impl Propagator<'_> {
    /// Adds the means of the `observables` under the density at each time to `out`, whose rows start `stride` apart.
    pub(super) fn add_means(
        &mut self,
        question: Question,
        observables: &[f64],
        stride: usize,
        out: &mut [f64],
    ) -> Result<Evolved> {
        let observables: Vec<_> = observables.chunks(question.initial.len()).collect();
        let mut evolved = self.evolve(Question { is_summed: true, ..question }, &mut |at, density| {
            for (sum, mean) in out[at * stride..].iter_mut().zip(products(&observables, &[density]).col(0).iter()) {
                *sum += mean;
            }
        })?;
        evolved.require_finite_means(out);
        Ok(evolved)
    }
}

impl Hierarchy {
    /// The time correlation functions E[a(X₀)·b(Xₜ)] = Σᵢ π(i)·a(i)·(exp(−tL)·b)(i) at equilibrium, for each a of the `first`
    /// observables and each b of the `second`. No mean is subtracted.
    ///
    /// Both arguments hold one vector after the other. The result holds one matrix for each of the `times`, with a row for each
    /// a. The accuracy is that of [`Chain::expectations`] from the start π·a.
    pub fn correlations(&self, first: &[f64], second: &[f64], times: &[f64], options: &Options) -> Result<Vec<f64>> {
        let chain = &self.prepared.chain;
        table(times, chain.vectors_in(first)?.saturating_mul(chain.vectors_in(second)?), |out| {
            self.write_correlations(first, second, times, options, out)
        })
    }

    /// One side of the Chapman–Kolmogorov test: the probability of being in each set at each of the `times`, after a start from
    /// π restricted to each set.
    ///
    /// `memberships` holds the membership of every state in one set after the other: zeros and ones, or those of
    /// [`MetastableSets`](crate::MetastableSets). The result holds one matrix for each time, with a row for each starting set.
    ///
    /// With no `other` chain, these are the predictions of this chain. The test compares them with a chain on the same states that
    /// was estimated at a longer lag. Give that as the `other`, with the one time 1. It moves the same starts.
    pub fn chapman_kolmogorov(
        &self,
        other: Option<&Chain>,
        memberships: &[f64],
        times: &[f64],
        options: &Options,
    ) -> Result<Vec<f64>> {
        let sets = self.prepared.chain.vectors_in(memberships)?;
        table(times, sets.saturating_mul(sets), |out| {
            self.write_chapman_kolmogorov(other, memberships, times, options, out)
        })
    }

    pub(crate) fn write_correlations(
        &self,
        first: &[f64],
        second: &[f64],
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_correlations([first, second, times], options, out);
        }
        self.require_one_equilibrium("a correlation function", "")?;
        self.prepared.chain.count_vectors(first, "the first observables")?;
        self.prepared.chain.count_vectors(second, "the second observables")?;
        self.write_from_equilibrium(&self.prepared.chain, [first, second], false, times, options, out)
    }

    pub(crate) fn write_chapman_kolmogorov(
        &self,
        other: Option<&Chain>,
        memberships: &[f64],
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_chapman_kolmogorov(other, [memberships, times], options, out);
        }
        other.iter().try_for_each(|other| self.prepared.chain.require_same_ranks(other.ranks(), "the other chain"))?;
        self.require_one_equilibrium("the Chapman-Kolmogorov test", "")?;
        let n = self.states();
        self.prepared.chain.count_vectors(memberships, "the memberships")?;
        for (at, set) in memberships.chunks(n).enumerate() {
            self.prepared
                .chain
                .check_distribution(set, &format!("the membership of set {}", at + self.prepared.chain.base))?;
        }
        let chain = other.unwrap_or(&self.prepared.chain);
        if chain.states() != n {
            fail!(
                InvalidArgument,
                "the other chain has {} states, but this one has {n}; restrict both to the same states",
                chain.states()
            );
        }
        self.write_from_equilibrium(chain, [memberships; 2], true, times, options, out)
    }

    /// The means of the `second` vectors under the `chain`, from π times each of the `first`, which may be `normalised`.
    fn write_from_equilibrium(
        &self,
        chain: &Chain,
        [first, second]: [&[f64]; 2],
        normalised: bool,
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        let n = self.states();
        let [rows, columns] = [first.len() / n, second.len() / n];
        let own = &share(options, self.report().error, 1);
        let report = chain.tabulate_in_time(times, options, out, |out, monitor| {
            let pi = self.own_pi().in_callers_order(&self.own_pi().pi);
            let mut propagator = Propagator::new(Dynamics::new(chain, Form::Density), own, monitor);
            let mut all = Evolved::nothing(times.len());
            for (row, weights) in first.chunks(n).enumerate() {
                let mass = |i: usize| pi[i] * Wide::of(weights[i].abs());
                let total = if normalised { threads::reduce(n, Wide::ZERO, mass, |a, b| a + b) } else { Wide::ONE };
                if total == Wide::ZERO {
                    fail!(
                        InvalidArgument,
                        "set {} has only transient states, so no start can be drawn from it",
                        row + self.prepared.chain.base
                    );
                }
                let start: Buffer<f64> = threads::tabulate(n, |i| (mass(i) / total).double().copysign(weights[i]));
                let out = out.get_mut(row * columns..).unwrap_or_default();
                let evolved =
                    propagator.add_means(Question::new(&start, times, options), second, rows * columns, out)?;
                all = all.and(evolved);
            }
            Ok(all)
        })?;
        Ok(self.resting_on_pi(report))
    }

    /// Adds the error of π to the `report` on an answer that was computed from it.
    pub(super) fn resting_on_pi(&self, report: Report) -> Report {
        let of_setup =
            self.report().shortfall.as_ref().map(|reason| format!("an unconverged setup limits the answer: {reason}"));
        Report { error: report.error + self.report().error, shortfall: report.shortfall.clone().or(of_setup), ..report }
    }
}
