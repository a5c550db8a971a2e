//! From a chain to its π: renumbering, the closed class, and then the planner.

use std::iter::once_with;
use std::sync::Arc;

use super::class;
use super::factors::Factors;
use super::known::{Known, Solution};
use super::modes::Engines;
use super::prepared::Prepared;
use super::previous::Previous;
use super::shortcuts::{self, Shortcut};
use super::tuning::KEPT_ORDER_GROWTH;
use crate::chain::{Chain, Distribution, Equilibrium, balance, closed_class, normalise, renumber};
use crate::elimination::{Limit, SMALL, Tree};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::multilevel::LevelCache;
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::progress::{Method, Monitor, Report, Stage};
use crate::sparse::{Csr, csr};
use crate::stationary::Start;

/// Finds π with the planner's own engines. `previous` is what an update reuses.
pub(super) fn with_planner(
    chain: &Chain,
    previous: Option<Previous>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Prepared> {
    check_start(chain, options)?;
    monitor.report(Stage::Setup, 0, f64::INFINITY)?;
    let mut setup = Setup { chain, options, monitor, outgoing: chain.outgoing.clone(), order: None, previous };
    let is_connected = setup.renumber()?;
    let mut shortcut =
        if is_connected { shortcuts::shortcut(&setup.outgoing, options, monitor)? } else { Shortcut::None };
    if matches!(shortcut, Shortcut::None) && setup.previous.is_none() {
        let Some(states) = closed_class(&setup.outgoing) else { return refuse_classes(chain) };
        if states.len() < chain.states() {
            setup.restrict(states);
            setup.renumber()?;
            shortcut = shortcuts::shortcut(&setup.outgoing, options, monitor)?;
        }
    }
    monitor.poll()?;
    let engine = setup.previous.as_ref().map(|previous| previous.engine);
    let prepared = setup.solve(shortcut, engine)?;
    if options.symmetrise && !prepared.equilibrium.reversible {
        symmetrise(&prepared.equilibrium, setup)
    } else {
        Ok(prepared)
    }
}

/// Finds π of a chain that is known to be irreducible, without renumbering its states. In a parameter sweep, `engine` has
/// found the previous π.
pub(crate) fn set_up_irreducible(
    chain: &Chain,
    (shortcut, engine): (Shortcut, Option<Method>),
    options: &Options,
    monitor: &Monitor,
) -> Result<Prepared> {
    Setup { chain, options, monitor, outgoing: chain.outgoing.clone(), order: None, previous: None }
        .solve(shortcut, engine)
}

pub(crate) fn check_start(chain: &Chain, options: &Options) -> Result<()> {
    options.start_stationary.iter().try_for_each(|guess| chain.check_values(guess, "the starting distribution"))
}

/// Replaces the two opposite fluxes between each pair of states by their mean. That keeps π, and makes detailed balance
/// exact.
fn symmetrise(found: &Equilibrium, mut setup: Setup) -> Result<Prepared> {
    let transitions = &found.outgoing;
    let order = &found.distribution.order;
    // If the solver has not converged, the π from detailed balance along a spanning tree may still be good enough.
    let candidates =
        once_with(|| Some(threads::copied(found.pi()))).chain(once_with(|| Some(balance::along_tree(transitions)?.pi)));
    let Some(pi) = candidates.flatten().find(|pi| balance::slight_imbalance(transitions, pi).is_some()) else {
        fail!(
            InvalidArgument,
            "option symmetrise needs a chain that is reversible to six digits, but here a transition has no reverse transition, or the two fluxes of a pair of states differ by more; leave the option out to solve the chain as it stands"
        );
    };
    let values = balance::symmetrised(transitions, &pi);
    let change = threads::reduce(values.len(), 0.0, |at| (values[at] / transitions.values()[at] - 1.0).abs(), f64::max);
    let chain =
        setup.chain.with_values(balance::symmetrised(&setup.chain.outgoing, &found.distribution.in_callers_order(&pi)));
    (setup.outgoing, setup.order) = (Arc::new(transitions.with_values(values)), order.clone());
    let report = Report::rounded(Method::DetailedBalance, 8.0 * f64::EPSILON, setup.options.tolerance);
    Ok(Prepared { chain, change, ..setup.finish(pi, report, Engines::new(setup.options)) })
}

fn refuse_classes<T>(chain: &Chain) -> Result<T> {
    let classes = chain.classes()?;
    let mut closed = (0..chain.states()).filter(|&i| classes.closed()[classes.labels()[i] as usize]);
    let first = closed.next().unwrap_or(0);
    let second = closed.find(|&i| classes.labels()[i] != classes.labels()[first]).unwrap_or(0);
    let empty = (0..chain.states()).find(|&i| chain.outgoing.span(i).is_empty());
    let absorbing =
        empty.map_or(String::new(), |i| format!("; state {} has no transitions, so it is absorbing", i + chain.base));
    fail!(
        Reducible,
        "the chain has {} closed classes, so its stationary distribution is not unique: states {} and {} cannot reach each other{absorbing}; restrict it to one class first (slowmode_chain_restrict, or --largest-class), or set the option reducible=whole for the limit from a uniform start",
        classes.closed_count(),
        first + chain.base,
        second + chain.base
    )
}

struct Setup<'a> {
    chain: &'a Chain,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    outgoing: Arc<Csr<f64>>,
    order: Option<Buffer<u32>>,
    previous: Option<Previous<'a>>,
}

impl Setup<'_> {
    /// Renumbers the states if a better order is found. Returns false if the search shows the chain to be reducible.
    fn renumber(&mut self) -> Result<bool> {
        let order = match &self.previous {
            Some(previous) => previous.order.map(threads::copied),
            None if self.outgoing.rows() <= SMALL => None,
            None => renumber::better_order(&self.outgoing),
        };
        let Some(order) = order else { return Ok(true) };
        if order.len() < self.outgoing.rows() {
            return Ok(false);
        }
        self.monitor.poll()?;
        self.outgoing = Arc::new(self.outgoing.permuted(&order, &csr::inverse(&order)));
        self.keep(order);
        self.monitor.poll().map(|()| true)
    }

    /// Restricts the chain to the `states` of a closed class.
    fn restrict(&mut self, states: Buffer<u32>) {
        let mut places = memory::scratch(self.outgoing.rows());
        (0..).zip(&states).for_each(|(place, &i)| places[i as usize] = place);
        self.outgoing = Arc::new(self.outgoing.restricted(&states, |j| Some(places[j])));
        self.keep(states);
    }

    /// Records that the solver now numbers these `states` from 0, in the given order.
    fn keep(&mut self, states: Buffer<u32>) {
        self.order = Some(match &self.order {
            Some(earlier) => threads::map(&states, |i| earlier[i as usize]),
            None => states,
        });
    }

    /// Finds π, once the transitions are those of an irreducible chain.
    fn solve(&mut self, shortcut: Shortcut, engine: Option<Method>) -> Result<Prepared> {
        let options = self.options;
        let tree = self.previous_tree()?;
        let with = |band, tree| Engines { factors: Factors::new(band, tree), ..Engines::new(options) };
        let nearly = match shortcut {
            Shortcut::Solved(pi, report) => return Ok(self.finish(pi, report, with(None, tree))),
            Shortcut::Eliminated(pi, report, band) => return Ok(self.finish(pi, report, with(band, None))),
            Shortcut::Projected(pi, report, space) => {
                return Ok(self.finish(pi, report, Engines { space: Some(space), ..Engines::new(options) }));
            }
            Shortcut::Nearly(pi) => Some(pi),
            Shortcut::None => None,
        };
        let fresh = || Start { pi: self.guess().or(nearly), ..Start::default() };
        let start = self.previous.as_ref().map_or_else(fresh, Previous::start);
        let keeps_factor = self.previous.as_ref().is_none_or(|previous| previous.had_modes_by_factor);
        let known = Known::for_stationary(start, engine, tree, keeps_factor);
        let Solution { values, report, tree, factor, aggregation } =
            class::stationary(&self.outgoing, known, self.options, self.monitor)?;
        let factors = Factors::new(None, tree).keeping(factor);
        let levels = LevelCache::new(aggregation, options);
        Ok(self.finish(values, report, Engines { factors, levels, ..Engines::new(options) }))
    }

    /// The elimination tree of the previous step. On another pattern its order is kept, unless that makes the factor much dearer.
    fn previous_tree(&mut self) -> Result<Option<Arc<Tree>>> {
        let Some(previous) = &mut self.previous else { return Ok(None) };
        let Some(tree) = previous.tree.take() else { return Ok(None) };
        if previous.has_same_pattern {
            return Ok(Some(tree));
        }
        let limit = Limit { work: KEPT_ORDER_GROWTH * tree.cost.work, ..Limit::NONE };
        Ok(tree.on_pattern(&self.outgoing, limit, self.monitor)?.map(Arc::new))
    }

    /// The caller's starting distribution, with its zeros raised to its least positive entry.
    fn guess(&self) -> Option<Buffer<Wide>> {
        let guess = self.options.start_stationary.as_ref()?;
        let least = guess.iter().copied().filter(|&p| p > 0.0).reduce(f64::min)?;
        let order = self.order.as_ref();
        let mut start = threads::tabulate(self.outgoing.rows(), |i| {
            Wide::of(guess[order.map_or(i, |order| order[i] as usize)].max(least))
        });
        wide::normalise(&mut start);
        Some(start)
    }

    fn finish(&mut self, mut pi: Buffer<Wide>, report: Report, engines: Engines) -> Prepared {
        normalise(&self.outgoing, &mut pi);
        let equilibrium = Equilibrium {
            outgoing: self.outgoing.clone(),
            distribution: Arc::new(Distribution::new(pi, self.order.take(), self.chain.states())),
            error: if report.iterations() > 0 { report.error.min(self.options.tolerance) } else { 0.0 },
            reversible: report.method == Method::DetailedBalance,
            closed: 1,
        };
        let report = Report { attempts: self.monitor.attempts().into_vec(), ..report };
        Prepared::new(self.chain, self.options, report, equilibrium, engines)
    }
}
