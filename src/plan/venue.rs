//! Where a question about a distributed chain is answered: on all its ranks, or on the first rank, which gathers the chain.
//!
//! The work of the distributed engines is that of the busiest rank. All ranks decide from the same reductions, so they agree.

use std::hash::Hash;

use super::answer::Answer;
use super::estimates::{self, Shape};
use super::tuning::{
    GATHERED_WORTH, LEAST_DISTRIBUTED_WORK, LEAST_OCCUPIED, MANY_RANKS, REVERSIBLE_ITERATIONS, SMALL_CLASSES,
    USUAL_CYCLES,
};
use crate::chain::{Chain, Components, Gathering, gathered_bytes, may_gather};
use crate::error::Result;
use crate::graph::is_plainly_one_class;
use crate::machine::PagePool;
use crate::modes::Modes;
use crate::options::Options;
use crate::progress::{self, Method, Report};
use crate::sparse::Csr;

/// The kinds of question that have distributed engines.
#[derive(Clone, Copy)]
pub(crate) enum Task<'a> {
    Stationary,
    /// So many modes. Detailed balance leaves the work of the cycles in little doubt.
    Modes {
        count: usize,
        is_reversible: bool,
    },
    /// Linear systems, on a chain that may have many classes.
    Linear,
    /// The chain at some times, from a start.
    Time {
        initial: &'a [f64],
        times: &'a [f64],
    },
}

impl Chain {
    /// The `task`, unless this distributed chain has a restart. The distributed engines find only the π of such a chain.
    pub(crate) fn task<'a>(&self, task: Task<'a>) -> Option<Task<'a>> {
        self.restart.is_none().then_some(task)
    }
}

/// An answer that may fall short of its tolerance.
pub(crate) trait Judged {
    fn report_mut(&mut self) -> &mut Report;
}

impl Judged for Report {
    fn report_mut(&mut self) -> &mut Report {
        self
    }
}

impl Judged for Modes {
    fn report_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

impl<T> Judged for Answer<T> {
    fn report_mut(&mut self) -> &mut Report {
        &mut self.report
    }
}

/// Answers the `call` by the `distributed` engines, which get the chain on its best parts; or as a `gathered` call, if one rank would be
/// sooner or they have failed. They may also decline, by returning `None`. Without a `task` there are no such engines.
pub(crate) fn at_best_venue<T: Judged, Offer: Into<Option<T>>>(
    chain: &Chain,
    (call, task): ((&str, impl Hash), Option<Task>),
    options: &Options,
    distributed: impl FnOnce(&Chain) -> Result<Offer>,
    gathered: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let ranks = chain.ranks();
    ranks.together(|| {
        ranks.agree(call.0, (call.1, options.shared()))?;
        let is_allowed = may_gather(chain.total_work(), options);
        let is_sooner = |task: Task| PagePool::default().serve(|| is_sooner_on_one_rank(chain, task, options));
        if task.is_none_or(|task| needs_one_rank(options) || is_allowed && is_sooner(task)) {
            return gathered();
        }
        progress::joining_attempts(|then| {
            let offer = distributed(&PagePool::default().serve(|| chain.repartitioned()))?;
            let Some(mut answer) = offer.into() else { return gathered() };
            let report = answer.report_mut();
            report.shortfall = ranks.first_text(report.shortfall.as_deref());
            if is_allowed && !report.converged() {
                drop(answer);
                then();
                return gathered();
            }
            report.shortfall = report.shortfall.take().map(|reason| with_advice_for_ranks(&reason, chain));
            Ok(answer)
        })
    })
}

/// Whether the method of the `options` has no distributed engine.
fn needs_one_rank(options: &Options) -> bool {
    !matches!(options.method, Method::Auto | Method::Multilevel | Method::GaussSeidel)
        || options.time_method == Method::Squaring
}

/// A `reason` ends with its advice. Most methods are open to ranks only if they may gather the `chain`.
fn with_advice_for_ranks(reason: &str, chain: &Chain) -> String {
    let bytes = gathered_bytes(chain.total_work());
    match reason.rsplit_once("; ").filter(|(_, advice)| advice.contains("method") || advice.contains("elimination")) {
        Some((cause, _)) => format!(
            "{cause}; loosen the tolerances, raise max_iterations, or raise gather_memory to {bytes:.0}, so that one rank can try the engines that are not distributed"
        ),
        None => reason.to_owned(),
    }
}

/// Whether the `options` leave the choice of the engines to the planner.
fn leaves_the_choice(options: &Options) -> bool {
    options.method == Method::Auto && options.time_method == Method::Auto
}

/// Whether a distributed `chain` whose π has no shortcut should be gathered and factorised.
pub(crate) fn is_pi_sooner_by_a_factor(chain: &Chain, options: &Options) -> bool {
    leaves_the_choice(options) && may_gather(chain.total_work(), options) && has_cheap_factor(&chain.outgoing)
}

/// Whether gathering the `transitions` and factorising them promises less work than the distributed cycles.
fn has_cheap_factor(transitions: &Csr<f64>) -> bool {
    let shape = Shape::of(transitions);
    let cycles = estimates::cycles(transitions, if shape.drifts { shape.steep_cycles() } else { USUAL_CYCLES });
    estimates::gathering(transitions) + shape.elimination <= GATHERED_WORTH * cycles
}

fn is_sooner_on_one_rank(chain: &Chain, task: Task, options: &Options) -> bool {
    let transitions = &*chain.outgoing;
    let ranks = chain.ranks().members().len();
    if !leaves_the_choice(options) {
        return false;
    }
    if chain.total_work() < LEAST_DISTRIBUTED_WORK || ranks < MANY_RANKS && chain.has_poor_parts() {
        return true;
    }
    let gathering = estimates::gathering(transitions);
    let is_stiff = || estimates::worth_of_stiffness(transitions) > 0.0;
    match task {
        // The setup considers a factor only after its shortcuts, which may make one needless.
        Task::Stationary => is_stiff(),
        Task::Linear => has_cheap_factor(transitions) || is_stiff() || has_only_small_classes(transitions),
        Task::Modes { count, is_reversible } => {
            let by_factor = gathering + estimates::krylov_work(transitions, Shape::of(transitions).best_factor, count);
            let worth = if is_reversible { 1.0 } else { GATHERED_WORTH };
            by_factor <= worth * estimates::cycles_work(transitions, count, REVERSIBLE_ITERATIONS)
        }
        // One rank leaves out the states that hold no mass, and has factors for the long times.
        Task::Time { initial, times } => {
            let steps = transitions.fastest() * times.last().copied().unwrap_or(0.0);
            let occupied = chain.ranks().sum(initial.iter().filter(|&&entry| entry != 0.0).count()) as f64
                / chain.total_states() as f64;
            let distributed = steps * transitions.shared_work() as f64;
            let by_steps = steps * chain.total_work() as f64 * occupied.max(LEAST_OCCUPIED);
            gathering + by_steps.min(super::time::usual_krylov_work(transitions)) <= distributed
        }
    }
}

/// Whether no rank has a class that holds much of its part. One rank then solves the classes in order, in a few passes.
fn has_only_small_classes(transitions: &Csr<f64>) -> bool {
    let owned = transitions.owned();
    let is_small = || {
        let classes = Components::new(transitions, |i| i < owned);
        (0..classes.count()).all(|class| classes.members(class).len() as f64 <= SMALL_CLASSES * owned as f64)
    };
    transitions.ranks().all(owned == 0 || !is_plainly_one_class(transitions) && is_small())
}

impl Gathering<'_> {
    /// The answer that a `job` finds on the first rank, which alone has the `subject`. `deal` gives each rank its share of the value.
    pub(crate) fn answer<S, T, U>(
        &self,
        subject: Option<S>,
        job: impl FnOnce(S, &Options) -> Result<Answer<T>>,
        deal: impl FnOnce(Option<&T>) -> U,
    ) -> Result<Answer<U>> {
        let found = self.on_first(subject, job)?;
        let report = self.report(found.as_ref().map(|found| &found.report));
        Ok(Answer { value: deal(found.as_ref().map(|found| &found.value)), report })
    }

    /// The same for a value that consists of vectors on the states.
    pub(crate) fn answer_by_state<S>(
        &self,
        subject: Option<S>,
        job: impl FnOnce(S, &Options) -> Result<Answer<Vec<f64>>>,
    ) -> Result<Answer<Vec<f64>>> {
        self.answer(subject, job, |values| self.by_state(values.map(Vec::as_slice)))
    }
}
