//! What a hierarchy holds, and the questions that it answers without a further solve.

use std::fmt;
use std::sync::OnceLock;

use crate::chain::{Chain, Distribution, Equilibrium, Placement, balance};
use crate::error::{Result, fail};
use crate::machine::{Buffer, guarded, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Judged, Prepared, Stride, Task};
use crate::progress::Report;

/// The size of one level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelSize {
    /// The number of states.
    pub states: usize,
    /// The number of transitions.
    pub jumps: usize,
}

/// A chain with its stationary distribution, ready for any number of solves, from any number of threads.
///
/// Levels and factors that π did not need are built by the first call that does, and then kept.
///
/// ```
/// use slowmode::{Chain, Hierarchy, Kind, Options};
///
/// // Two states that swap at rates 2 and 6.
/// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
/// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
/// assert!((hierarchy.stationary()?[0] - 0.75).abs() < 1e-14);
/// assert!((hierarchy.solve(1)?.rates()[0].re - 8.0).abs() < 1e-13);
/// # Ok::<(), slowmode::Error>(())
/// ```
pub struct Hierarchy {
    pub(crate) prepared: Prepared,
    /// The step of a parameter sweep that led to this hierarchy.
    pub(super) stride: Option<Stride>,
    /// Set if the chain lies on several ranks. The equilibrium then serves only to hold π, on the caller's states.
    pub(super) distributed: Option<Box<Distributed>>,
}

pub(super) struct Distributed {
    /// What the distributed engines have built. There is none if the chain has been gathered, or has a restart.
    pub(super) working: Option<Working>,
    /// The number of transient states on all ranks together.
    pub(super) transient: usize,
    /// Whether the first rank has found π alone. It then answers all later calls too.
    pub(super) is_gathered: bool,
    /// The hierarchy of the whole chain, once a call has needed it. Only the first rank has one.
    pub(super) whole: OnceLock<Option<Hierarchy>>,
}

pub(crate) struct Working {
    /// The chain on its best parts.
    pub(crate) chain: Chain,
    /// How its closed class is divided among the ranks that work on it.
    pub(crate) placement: Placement,
    /// The setup of the closed class, on the ranks that hold a part of it.
    pub(crate) prepared: Option<Prepared>,
}

impl Judged for Hierarchy {
    fn report_mut(&mut self) -> &mut Report {
        &mut self.prepared.report
    }
}

impl Distributed {
    pub(super) fn whole(&self) -> Option<&Hierarchy> {
        self.whole.get()?.as_ref()
    }

    pub(super) fn require_irreducible(&self, job: &str) -> Result<()> {
        if self.transient > 0 {
            fail!(
                Reducible,
                "the chain has one closed class, but {} of its states are transient, and {job} would leave them out; give only the states whose stationary probability is not zero",
                self.transient
            );
        }
        Ok(())
    }
}

impl Hierarchy {
    /// The number of states. For a distributed chain, it is the number on this rank.
    pub fn states(&self) -> usize {
        self.prepared.chain.states()
    }

    /// The options of the setup.
    pub fn options(&self) -> &Options {
        &self.prepared.options
    }

    /// How the setup went.
    pub fn report(&self) -> &Report {
        &self.prepared.report
    }

    /// Whether the chain (each closed class, if it is reducible) satisfies detailed balance.
    pub fn is_reversible(&self) -> bool {
        self.prepared.equilibrium.reversible
    }

    /// What the caller should know about the chain, in plain words: that its entries look like probabilities although they
    /// were given as rates, or that only the rounding of its entries keeps it from being reversible.
    pub fn notes(&self) -> Result<Vec<String>> {
        let Equilibrium { outgoing, reversible, .. } = &self.prepared.equilibrium;
        let rounded = |imbalance: f64| {
            format!(
                "the chain is reversible to a precision of {imbalance:.0e}, as a reversible chain is in single precision or in rounded text, and was solved as it stands; the option symmetrise=1 makes it exactly reversible first"
            )
        };
        let is_plain = self.prepared.equilibrium.closed == 1
            && self.prepared.chain.restart.is_none()
            && self.distributed.is_none();
        let imbalance = || {
            if *reversible || !is_plain {
                None
            } else {
                balance::slight_imbalance(outgoing, self.prepared.equilibrium.pi())
            }
        };
        guarded(|| Ok(self.prepared.chain.note().into_iter().chain(imbalance().map(rounded)).collect()))
    }

    /// The largest relative change that the option `symmetrise` made to a transition; 0 if it made none.
    pub fn symmetrise_change(&self) -> f64 {
        self.prepared.change
    }

    /// π.
    pub fn stationary(&self) -> Result<Vec<f64>> {
        guarded(|| Ok(self.prepared.answer().export(0.0, Wide::double)))
    }

    /// ln π, which is right even where π underflows; −∞ on transient states.
    pub fn log_stationary(&self) -> Result<Vec<f64>> {
        guarded(|| Ok(self.prepared.answer().export(f64::NEG_INFINITY, Wide::ln)))
    }

    /// The mean under π of a `reward` of either sign for each state: the reward in a step, or in a unit of time, in the long
    /// run. Its error is at most the relative error of π times the mean of |reward|, also where π underflows.
    /// It fails with `NotConverged` if the mean of |reward| is itself too small for a double.
    pub fn mean(&self, reward: &[f64]) -> Result<f64> {
        self.estimate_mean(reward)?.checked()
    }

    pub(crate) fn estimate_mean(&self, reward: &[f64]) -> Result<Answer<f64>> {
        let [positive, negative] =
            self.weighted(|| self.prepared.chain.check_finite(reward, "the reward"), |state| reward[state])?;
        let size = positive + negative;
        let shortfall = (size.rounding_error() > self.prepared.options.tolerance).then(|| {
            let exponent = size.ln() / std::f64::consts::LN_10;
            format!("the mean of |reward| is about 1e{exponent:.0}, beyond the range of a double; choose another unit")
        });
        Ok(Answer {
            value: positive.double() - negative.double(),
            report: Report { shortfall, ..self.prepared.report.clone() },
        })
    }

    /// The probability of a `set` under π.
    pub fn probability(&self, set: &[bool]) -> Result<f64> {
        Ok(self.weighted(|| self.prepared.chain.check_set(set, "the set"), |state| set[state].into())?[0]
            .double()
            .min(1.0))
    }

    /// The means under π of the positive and of the negative part of a `value`. They are summed separately because wide
    /// numbers have no sign.
    fn weighted(&self, check: impl FnOnce() -> Result<()>, value: impl Fn(usize) -> f64 + Sync) -> Result<[Wide; 2]> {
        let answer = self.prepared.answer();
        let part = |sign: f64| {
            let term = |i: usize| answer.pi[i] * Wide::of((sign * value(answer.original(i))).max(0.0));
            answer.ranks.sum(threads::reduce(answer.pi.len(), Wide::ZERO, term, |a, b| a + b))
        };
        answer.ranks.together(|| {
            answer.ranks.agree("a mean", ()).and_then(|()| check())?;
            guarded(|| Ok([part(1.0), part(-1.0)]))
        })
    }

    /// Refuses a reducible chain, for a `job` that would silently ignore transient states or has no meaning across
    /// closed classes.
    pub(crate) fn require_irreducible(&self, job: &str) -> Result<()> {
        self.distributed
            .as_ref()
            .map_or_else(|| self.prepared.equilibrium.require_irreducible(job), |own| own.require_irreducible(job))
    }

    pub(super) fn is_gathered(&self) -> bool {
        self.distributed.as_ref().is_some_and(|own| own.is_gathered)
    }

    /// What the distributed engines have built, if they have found π.
    pub(crate) fn working(&self) -> Option<&Working> {
        self.distributed.as_ref()?.working.as_ref()
    }

    /// The `task`, if the distributed engines can take it.
    pub(crate) fn task<'a>(&self, task: Task<'a>) -> Option<Task<'a>> {
        self.working().map(|_| task)
    }

    /// The π that modes and kinetics are computed from, on the caller's states.
    pub(crate) fn own_pi(&self) -> &Distribution {
        self.prepared.own_pi()
    }

    /// That π in the caller's order, followed by the entry of the auxiliary state of a restart. No time passes in that state, so
    /// the others sum to 1.
    pub(crate) fn callers_pi(&self) -> Buffer<Wide> {
        let distribution = &self.prepared.equilibrium.distribution;
        let mut pi = distribution.in_callers_order(&distribution.pi);
        let total = distribution.ranks.sum(threads::reduce(self.states(), Wide::ZERO, |i| pi[i], |a, b| a + b));
        threads::for_each(&mut pi, |_, p| *p = *p / total);
        pi
    }

    /// Marks an `answer` that rests on π as unconverged if the setup is. The message calls it `what`.
    pub(crate) fn limited_by_setup<T>(&self, mut answer: Answer<T>, what: &str) -> Answer<T> {
        if let Some(reason) = &self.report().shortfall {
            answer.report.shortfall = Some(format!("an unconverged setup limits {what}: {reason}"));
        }
        answer
    }

    /// The options of the setup without its callback, whose data may be gone by now.
    pub(crate) fn quiet_options(&self) -> Options {
        self.prepared.quiet_options()
    }

    /// The handle on a chain that lies on one rank and does not come from an update.
    pub(super) fn of(prepared: Prepared) -> Self {
        Self { prepared, stride: None, distributed: None }
    }

    /// Refuses a `job` that needs the one π of a chain. The message ends with any `further` advice.
    pub(crate) fn require_one_equilibrium(&self, job: &str, further: &str) -> Result<()> {
        if let closed @ 2.. = self.prepared.equilibrium.closed {
            fail!(
                Reducible,
                "the chain has {closed} closed classes, and {job} needs one; restrict it to one first (slowmode_chain_restrict, or --largest-class){further}"
            );
        }
        Ok(())
    }
}

impl fmt::Debug for Hierarchy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hierarchy")
            .field("states", &self.states())
            .field("report", &self.prepared.report)
            .finish_non_exhaustive()
    }
}
