//! The quasi-stationary distribution of a chain with any number of transient classes.
//!
//! Its decay rate θ is the least decay rate of any transient class. The distribution is the leading term of start·(L −
//! θ + η)⁻¹ as η falls to 0, and is computed class by class along the transitions. Each class with the decay rate θ
//! raises the power of 1/η by one, and only the highest power counts. [`SlowestRate`] decides which classes have the
//! decay rate θ.

use super::decay::{ClassDecay, Decay, SlowestRate};
use crate::chain::Components;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::plan::{Answer, share};
use crate::progress::{Method, Monitor, Report};
use crate::sparse::Csr;

/// The errors of the solves add up along a path of classes. The tolerance is divided as if a path had this many.
const EXPECTED_SOLVES: usize = 100;

/// The quasi-stationary distribution and its decay rate. `labels` has the closed class of each of the caller's states,
/// or `None` for a transient state. The report has a shortfall only if the distribution is ill conditioned.
pub(crate) fn quasi_stationary(
    transitions: &Csr<f64>,
    components: &Components,
    labels: &[Option<u32>],
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<(Buffer<Wide>, f64)>> {
    let transient = || (0..labels.len()).filter(|&i| labels[i].is_none());
    let is_transient = |&class: &usize| labels[components.members(class)[0] as usize].is_none();
    let classes = || (0..components.count()).rev().filter(is_transient);
    let mut decays = Decay::of_classes(transitions, components, &mut classes());
    let slowest = SlowestRate::find(&mut decays, options, monitor)?;
    let mut survival = Survival::new(transitions, components, slowest, options, monitor);
    for (class, decay) in classes().zip(decays) {
        survival.pass(class, decay)?;
    }
    let highest = transient().map(|i| survival.powers[i]).max().unwrap_or(0);
    let counts = |i: usize| labels[i].is_none() && survival.powers[i] == highest;
    let mut limit = threads::tabulate(labels.len(), |i| survival.values[i].kept_if(counts(i)));
    wide::normalise(&mut limit);
    let error = 2.0 * transient().filter(|&i| counts(i)).map(|i| survival.errors[i]).fold(0.0, worst);
    let shortfall = survival.condition.filter(|_| error > options.tolerance).map(|condition| {
        format!(
            "the quasi-stationary distribution is ill-conditioned: its class mixes far more slowly than it is left, so relative changes of the transitions may be magnified {condition:.0e} times, and only a tolerance of about {error:.0e} could be met"
        )
    });
    Ok(Answer { value: (limit, slowest.rate), report: Report { error, shortfall, ..survival.report } })
}

struct Survival<'a> {
    transitions: &'a Csr<f64>,
    components: &'a Components,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    slowest: SlowestRate,
    report: Report,
    /// The condition number of a slowest class, if it puts the tolerance out of reach.
    condition: Option<f64>,
    /// For each state, the leading term in 1/η: its coefficient, its power and its relative error. The term describes
    /// the inflow until the class of the state has been solved, and the solution afterwards.
    values: Buffer<Wide>,
    powers: Buffer<u32>,
    errors: Buffer<f64>,
}

impl<'a> Survival<'a> {
    fn new(
        transitions: &'a Csr<f64>,
        components: &'a Components,
        slowest: SlowestRate,
        options: &'a Options,
        monitor: &'a Monitor,
    ) -> Self {
        let n = transitions.rows();
        let report = Report::direct(Method::Elimination, 0.0);
        let values = Buffer::filled(n, Wide::ONE);
        let powers = memory::zeros(n);
        let errors = memory::zeros(n);
        Self { transitions, components, options, monitor, slowest, report, condition: None, values, powers, errors }
    }

    /// Solves on a `class` for its inflow, and adds its outflow to the inflow of the later classes.
    fn pass(&mut self, class: usize, decay: Decay) -> Result<()> {
        let members = self.components.members(class);
        let states = || members.iter().map(|&i| i as usize);
        let is_tied = self.slowest.is_rate_of(&decay);
        let mut power = states().map(|i| self.powers[i]).max().unwrap_or(0);
        // If only one class is slowest, the classes that it does not lead to have no part in the leading term.
        if self.slowest.classes == 1 && !is_tied && power == 0 {
            return Ok(());
        }
        let inflow = |i: usize| self.values[i].kept_if(self.powers[i] == power);
        let mut error = states().filter(|&i| self.powers[i] == power).map(|i| self.errors[i]).fold(0.0, worst);
        let excess = decay.rate() - self.slowest.rate;
        error += match is_tied {
            true => self.slowest.error / self.slowest.rate.max(f64::MIN_POSITIVE),
            false => (self.slowest.error + decay.solve_error()) / excess,
        };
        match decay {
            Decay::State(_) if is_tied => {}
            Decay::State(_) => self.values[members[0] as usize] = inflow(members[0] as usize) / Wide::of(excess),
            Decay::Class(found) => {
                let ClassDecay { perron, conditioned } = *found;
                let weighted = |at: usize| inflow(members[at] as usize) * perron.h[at];
                let answer = if let Some(mut answer) = conditioned.filter(|_| is_tied) {
                    let mass = threads::reduce(members.len(), Wide::ZERO, weighted, |a, b| a + b);
                    threads::for_each(&mut answer.value, |_, p| *p = *p * mass);
                    self.report = answer.report.clone();
                    self.condition = self.condition.or(perron.condition);
                    answer
                } else {
                    let inflow = threads::tabulate(members.len(), weighted);
                    perron.occupation(excess, inflow, &share(self.options, 0.0, EXPECTED_SOLVES), self.monitor)?
                };
                error += answer.report.error;
                states().enumerate().for_each(|(at, i)| self.values[i] = answer.value[at] / perron.h[at]);
                self.monitor.poll()?;
            }
        }
        power += u32::from(is_tied);
        for i in states() {
            (self.powers[i], self.errors[i]) = (power, error);
            for (j, q) in self.transitions.row(i).filter(|&(j, _)| self.components.of(j) != class) {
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
