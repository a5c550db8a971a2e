//! The distribution on the transient states that the chain tends to, given that it has not been absorbed.
//!
//! Its rate θ is the least rate of a transient class. It is the leading term of start·(L − θ + η)⁻¹ as η falls to 0, which is
//! found class after class. Each class with the rate θ raises the power of 1/η, and only the highest power counts.

use std::fmt;

use super::absorption::Absorption;
use super::perron::Perron;
use crate::chain::Components;
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, share};
use crate::progress::{Method, Monitor, Report, Stage};
use crate::sparse::Csr;

/// Rates count as equal if they differ by at most so many times the error of a solve.
const TIE: f64 = 16.0;

/// Where the chain is after a long time, given that it has not entered a closed class.
#[derive(Clone)]
pub struct QuasiStationary {
    distribution: Vec<f64>,
    rate: f64,
}

impl QuasiStationary {
    /// The probability of each state; 0 in the closed classes.
    pub fn distribution(&self) -> &[f64] {
        &self.distribution
    }

    /// The rate at which the chain is absorbed from that distribution, or the probability for a step.
    pub fn rate(&self) -> f64 {
        self.rate
    }
}

impl Absorption {
    /// The quasi-stationary distribution: the limit (on average, if it is periodic) from a uniform start on the transient states,
    /// given that no closed class has been entered. Each entry and the rate are right to the tolerance.
    ///
    /// ```
    /// use slowmode::{Absorption, Chain, Kind, Options};
    ///
    /// // State 2 falls to state 1 at rate 1, and that to state 0 at rate 3.
    /// let chain = Chain::from_triplets(3, &[2, 1], &[1, 0], &[1.0, 3.0], 0, Kind::Rates)?;
    /// let survivors = Absorption::new(&chain, &Options::new())?.quasi_stationary()?;
    /// assert!(survivors.rate() == 1.0 && (survivors.distribution()[1] - 1.0 / 3.0).abs() < 1e-15);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn quasi_stationary(&self) -> Result<QuasiStationary> {
        self.estimate_quasi_stationary()?.checked()
    }

    pub(crate) fn estimate_quasi_stationary(&self) -> Result<Answer<QuasiStationary>> {
        let (chain, components) = (self.chain.stand_in(), &*self.components);
        let transient = || (0..self.states()).filter(|&i| self.labels()[i].is_none());
        if transient().next().is_none() {
            fail!(InvalidArgument, "the chain has no transient states, so it has no quasi-stationary distribution");
        }
        if transient().all(|i| chain.must_leave(i) && components.members(components.of(i)).len() == 1) {
            fail!(
                InvalidArgument,
                "no transient state can be visited twice, so absorption is sure within a bounded number of steps, and there is no quasi-stationary distribution"
            );
        }
        let options = &Options { whole: false, symmetrise: false, ..share(&self.options, 0.0, 1) };
        self.run(|monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let is_transient = |&class: &usize| self.labels()[components.members(class)[0] as usize].is_none();
            let classes = || (0..components.count()).rev().filter(is_transient);
            let mut survival = Survival::new(&chain.outgoing, components, options, monitor);
            let mut solved = survival.find_rate(&mut classes())?;
            solved.reverse();
            let is_slowest = |&class: &usize| match solved.binary_search_by_key(&class, |(own, _)| *own) {
                Ok(at) => survival.is_tied(solved[at].1.floor),
                Err(_) => survival.is_tied(chain.outgoing.row_sum(components.members(class)[0] as usize)),
            };
            // The weights of the slowest classes matter only if there are several.
            let is_alone = classes().filter(is_slowest).count() == 1;
            for class in classes() {
                survival.pass(class, solved.pop_if(|(own, _)| *own == class).map(|(_, perron)| perron), is_alone)?;
            }
            let highest = transient().map(|i| survival.powers[i]).max().unwrap_or(0);
            let counts = |i: usize| self.labels()[i].is_none() && survival.powers[i] == highest;
            let mut limit = threads::tabulate(self.states(), |i| survival.values[i].kept_if(counts(i)));
            wide::normalise(&mut limit);
            let error = transient().filter(|&i| counts(i)).map(|i| survival.errors[i]).fold(0.0, worst);
            let answer = Answer { value: limit, report: Report { error: 2.0 * error, ..survival.report } };
            let mut answer = answer.judged("the quasi-stationary distribution", options.tolerance).probabilities();
            if !survival.rate.is_normal() {
                answer.report.shortfall = Some("the rate of absorption lies below the range of a double".into());
            }
            Ok(answer.map(|distribution| QuasiStationary { distribution, rate: survival.rate }))
        })
    }
}

struct Survival<'a> {
    jumps: &'a Csr<f64>,
    components: &'a Components,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// θ, and the largest relative error of a solve for a rate near it.
    rate: f64,
    rate_error: f64,
    report: Report,
    /// For each state, the leading term of what flows into it, and then of the answer: its value, its power and its error.
    values: Buffer<Wide>,
    powers: Buffer<u32>,
    errors: Buffer<f64>,
}

impl<'a> Survival<'a> {
    fn new(jumps: &'a Csr<f64>, components: &'a Components, options: &'a Options, monitor: &'a Monitor) -> Self {
        let (n, report) = (jumps.rows(), Report::direct(Method::Elimination, 0.0));
        let (values, powers, errors) = (Buffer::filled(n, Wide::ONE), memory::zeros(n), memory::zeros(n));
        Self {
            jumps,
            components,
            options,
            monitor,
            rate: f64::INFINITY,
            rate_error: f64::EPSILON,
            report,
            values,
            powers,
            errors,
        }
    }

    /// Finds θ. Returns the `classes` of several states, each iterated as far as it takes to compare its rate with that.
    fn find_rate(&mut self, classes: &mut dyn Iterator<Item = usize>) -> Result<Vec<(usize, Perron)>> {
        let (mut solved, mut places, mut ceiling) =
            (Vec::new(), memory::zeros::<u32>(self.jumps.rows()), f64::INFINITY);
        for class in classes {
            let (members, inside) = (self.components.members(class), |j: usize| self.components.of(j) == class);
            let leak = |i: u32| self.jumps.row(i as usize).filter(|&(j, _)| !inside(j)).map(|(_, q)| q).sum::<f64>();
            if let [i] = *members {
                self.rate = self.rate.min(self.jumps.row_sum(i as usize));
                continue;
            }
            (0..).zip(members).for_each(|(place, &i)| places[i as usize] = place);
            let perron = Perron::new(
                self.jumps.restricted(members, |j| inside(j).then(|| places[j])),
                threads::map(members, leak),
            );
            ceiling = ceiling.min(perron.ceiling());
            memory::push(&mut solved, (class, perron));
        }
        for (_, perron) in &mut solved {
            perron.iterate(ceiling.min(self.rate), self.options, self.monitor)?;
            ceiling = ceiling.min(perron.ceiling());
        }
        self.rate = solved.iter().fold(self.rate, |least, (_, perron)| least.min(perron.floor));
        for (_, perron) in solved.iter().filter(|(_, perron)| perron.floor <= 1.001 * self.rate) {
            self.rate_error = worst(self.rate_error, if perron.is_settled() { perron.error } else { 1.0 });
        }
        Ok(solved)
    }

    fn is_tied(&self, rate: f64) -> bool {
        rate <= self.rate * (1.0 + TIE * self.rate_error.min(self.options.tolerance))
    }

    /// Turns the inflow of a `class` into its answer, and passes that on. If the slowest class `is_alone`, nothing before it counts.
    fn pass(&mut self, class: usize, perron: Option<Perron>, is_alone: bool) -> Result<()> {
        let members = self.components.members(class);
        let states = || members.iter().map(|&i| i as usize);
        let floor = perron.as_ref().map_or_else(|| self.jumps.row_sum(members[0] as usize), |perron| perron.floor);
        let (is_tied, mut power) = (self.is_tied(floor), states().map(|i| self.powers[i]).max().unwrap_or(0));
        if is_alone && !is_tied && power == 0 {
            return Ok(());
        }
        let inflow = |i: usize| self.values[i].kept_if(self.powers[i] == power);
        let mut error = states().filter(|&i| self.powers[i] == power).map(|i| self.errors[i]).fold(0.0, worst);
        let (excess, own_error) = (floor - self.rate, perron.as_ref().map_or(f64::EPSILON, |perron| perron.error));
        error +=
            if is_tied { self.rate_error } else { 4.0 * (self.rate_error * self.rate + own_error * floor) / excess };
        match perron {
            None if is_tied => {}
            None => self.values[members[0] as usize] = inflow(members[0] as usize) / Wide::of(excess),
            Some(mut perron) => {
                let weighted = |perron: &Perron, at: usize| {
                    members.get(at).map_or(Wide::ZERO, |&i| inflow(i as usize) * perron.h[at])
                };
                let answer = if is_tied {
                    let mut answer = perron.conditioned(self.options, self.monitor)?;
                    let mass = threads::reduce(members.len(), Wide::ZERO, |at| weighted(&perron, at), |a, b| a + b);
                    threads::for_each(&mut answer.value, |_, p| *p = *p * mass);
                    (self.report, self.rate) = (answer.report.clone(), if is_alone { perron.floor } else { self.rate });
                    answer
                } else {
                    let (walkers, options) = (
                        threads::tabulate(members.len() + 1, |at| weighted(&perron, at)),
                        share(self.options, 0.0, 100),
                    );
                    perron.solve(excess, Quantity::Occupation, walkers, &options, self.monitor)?
                };
                error += answer.report.error;
                states().enumerate().for_each(|(at, i)| self.values[i] = answer.value[at] / perron.h[at]);
                self.monitor.poll()?;
            }
        }
        power += u32::from(is_tied);
        for i in states() {
            (self.powers[i], self.errors[i]) = (power, error);
            for (j, q) in self.jumps.row(i).filter(|&(j, _)| self.components.of(j) != class) {
                if self.powers[j] < power {
                    (self.values[j], self.powers[j], self.errors[j]) = (Wide::ZERO, power, 0.0);
                }
                if self.powers[j] == power {
                    self.values[j] = self.values[j] + self.values[i] * Wide::of(q);
                    self.errors[j] = worst(self.errors[j], error);
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for QuasiStationary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuasiStationary").field("rate", &self.rate).finish_non_exhaustive()
    }
}
