//! The setup and the solves of a chain on several ranks, by the distributed engines. The data move from the caller's partition to the
//! ranks that do the work, and the answers move back.

use std::sync::{Arc, OnceLock};

use super::object::{Distributed, Hierarchy, LevelSize, Working};
use crate::call;
use crate::chain::{Chain, Distribution, Equilibrium, Paths, Placement, is_plainly_irreducible, may_gather, normalise};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Job, Modes, Spectrum};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{self, Answer, Engines, Prepared, Quantity, Resolvent, Shortcut, Task, at_best_venue, share};
use crate::progress::{Method, Monitor, Report, Stage};

/// If one rank may take over, the distributed engines get at most so many iterations for the modes.
const TRIAL_ITERATIONS: usize = 80;

/// Finds π. In a parameter sweep it starts from the `previous` hierarchy and its modes.
pub(super) fn set_up(
    chain: &Chain,
    previous: Option<(&Hierarchy, Option<&Modes>)>,
    options: &Options,
) -> Result<Hierarchy> {
    // These options have an effect only on one rank, but many chains do not need them.
    let prefers_one_rank = options.whole || options.symmetrise || previous.is_some_and(|(old, _)| old.is_gathered());
    let task = Some(Task::Stationary).filter(|_| !(prefers_one_rank && may_gather(chain.total_work(), options)));
    let call = ("a setup", previous.map(|(_, modes)| modes.is_some()));
    let distributed = |placed: &Chain| {
        call::collectively(chain.ranks(), (call.0, 0), options, placed.outgoing.work(), |monitor| {
            plan::check_start(chain, options)?;
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let setup = Setup { chain, placed, previous: previous.map(|(old, _)| old), options, monitor };
            let has_restart = chain.restart.is_some();
            let found = if has_restart { Shortcut::None } else { plan::shortcut(&placed.outgoing, options, monitor)? };
            if !matches!(found, Shortcut::Solved(..)) && plan::is_pi_sooner_by_a_factor(placed, options) {
                return Ok(None);
            }
            if has_restart { setup.with_restart() } else { setup.without_restart(found) }.map(Some)
        })
    };
    at_best_venue(chain, (call, task), options, distributed, || Hierarchy::gathered(chain, previous, options))
}

struct Setup<'a> {
    chain: &'a Chain,
    /// The same chain on its best parts.
    placed: &'a Chain,
    previous: Option<&'a Hierarchy>,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
}

impl Setup<'_> {
    /// Goes on from what the shortcuts have `found`.
    fn without_restart(&self, found: Shortcut) -> Result<Hierarchy> {
        let Self { chain, placed, options, monitor, .. } = *self;
        let (transitions, ranks) = (&placed.outgoing, chain.ranks());
        let closed = if matches!(found, Shortcut::None) { self.closed_class()? } else { None };
        let mut placement = match &closed {
            Some(closed) => Placement::new(transitions, closed, options),
            None => Placement::of_all(transitions, options),
        };
        let mut working = self.solve(&placement, found, closed.is_some())?;
        // A chain that may be gathered as a whole is left to the caller.
        if let Some(closed) = closed.filter(|_| !may_gather(chain.total_work(), options))
            && ranks.any(working.as_ref().is_some_and(|working| !working.report.converged()))
            && placement.may_gather(ranks, options)
        {
            drop(working);
            placement = Placement::gathered(transitions, &closed);
            working = self.solve(&placement, Shortcut::None, true)?;
        }
        let found = working.as_ref().map(|working| &working.equilibrium);
        let report =
            Report::shared(working.as_ref().map(|working| &working.report), ranks).expect("some rank has worked");
        let reversible = report.method == Method::DetailedBalance;
        if options.symmetrise && !reversible {
            ranks.require_alone("the option symmetrise")?;
        }
        let pi = placed.outward(&placement.outward(found.map_or(&[], Equilibrium::pi), transitions.owned()));
        let error = ranks.worst(found.map_or(0.0, |found| found.error));
        let working = Working { chain: placed.clone(), placement, prepared: working };
        let report = Report { attempts: monitor.attempts().into_vec(), ..report };
        Ok(Hierarchy::on_ranks(chain, (pi, error), (reversible, 1), report, options, Some(working)))
    }

    /// π of the closed class in this `placement`, on the ranks that hold a part of it. It is a `part` of the chain, or else all of it, for
    /// which a shortcut has been `found` or ruled out.
    fn solve(&self, placement: &Placement, found: Shortcut, is_part: bool) -> Result<Option<Prepared>> {
        let Self { options, monitor, .. } = *self;
        let is_new = is_part || placement.transitions.ranks().is_alone();
        let guess = self.guess(placement);
        let shortcut = match found {
            Shortcut::Solved(pi, report) => Shortcut::Solved(placement.with_ghosts(&pi), report),
            Shortcut::Nearly(pi) => Shortcut::Nearly(placement.with_ghosts(&pi)),
            _ if is_new && !placement.is_idle() => plan::shortcut(&placement.transitions, options, monitor)?,
            none => none,
        };
        let shortcut = match (shortcut, guess) {
            (Shortcut::None | Shortcut::Nearly(_), Some(guess)) => Shortcut::Nearly(guess),
            (shortcut, _) => shortcut,
        };
        let engine = self.previous.map(|previous| previous.report().method);
        let own =
            Options { threads: self.chain.ranks().threads(options.threads), start_stationary: None, ..options.clone() };
        let class = Chain::of_rates(placement.transitions.clone());
        (!placement.is_idle()).then(|| plan::set_up_irreducible(&class, (shortcut, engine), &own, monitor)).transpose()
    }

    /// π is in proportion to the time that the chain spends in each state between two restarts. So no state needs to be joined to all others.
    fn with_restart(&self) -> Result<Hierarchy> {
        let Self { chain, placed, options, monitor, .. } = *self;
        if options.symmetrise {
            fail!(InvalidArgument, "option symmetrise does not apply to a chain with a restart");
        }
        let restart = chain.restart.as_ref().expect("the chain has a restart");
        let (transitions, kept) = (&placed.outgoing, chain.share_kept(restart.rate));
        let start = placed.inward(&threads::map(&restart.to, Wide::of));
        let Answer { value: mut times, report } = if kept == 0.0 {
            Answer { value: start, report: Report::direct(Method::Elimination, 0.0) }
        } else {
            let killing = threads::tabulate(chain.states(), |i| chain.restart_from(i, restart.rate) / kept);
            let mut resolvent = Resolvent::new(transitions, |_| true).with_diagonal(placed.inward(&killing));
            // The normalisation may double the error.
            let answer = resolvent.solve(Quantity::Occupation, start, &share(options, 0.0, 2), monitor)?;
            let error = answer.report.error;
            answer.plus_error(error).judged("the stationary distribution", chain, options.tolerance)
        };
        normalise(transitions, &mut times);
        let report = Report { attempts: monitor.attempts().into_vec(), ..report };
        Ok(Hierarchy::on_ranks(chain, (placed.outward(&times), report.error), (false, 1), report, options, None))
    }

    /// Flags that are 1 on the only closed class, or `None` if that class is the whole chain. Several closed classes are
    /// refused.
    fn closed_class(&self) -> Result<Option<Buffer<u8>>> {
        let Self { placed: chain, options, monitor, .. } = *self;
        let ranks = chain.ranks();
        if is_plainly_irreducible(&chain.outgoing) {
            return Ok(None);
        }
        let paths = Paths::new(&chain.outgoing, |_| true);
        let roots = paths.closed_roots(monitor)?;
        let count = ranks.sum(roots.iter().map(|&root| usize::from(root)).sum::<usize>());
        if count > 1 {
            if options.whole {
                ranks.require_alone("the option reducible=whole")?;
            }
            let roots = chain.outward(&roots);
            let states = ranks.gather(
                &(0..roots.len()).filter(|&i| roots[i] > 0).take(2).map(|i| i + chain.base).collect::<Vec<_>>(),
            );
            fail!(
                Reducible,
                "the chain has {count} closed classes, so its stationary distribution is not unique: states {} and {} cannot reach each other; give the states of one class only. Reach probabilities and rewards need no setup",
                states[0],
                states[1]
            );
        }
        let closed = paths.reached_from(|i| roots[i] > 0, monitor)?;
        Ok(ranks.any(closed.contains(&0)).then_some(closed))
    }

    /// The previous π or the caller's starting distribution, with its zeros raised to its least positive entry.
    fn guess(&self, placement: &Placement) -> Option<Buffer<Wide>> {
        let given = match (self.previous, &self.options.start_stationary) {
            (Some(previous), _) => previous.own_pi().in_callers_order(&previous.own_pi().pi),
            (None, guess) => threads::map(guess.as_ref().map_or(&[], |guess| guess), Wide::of),
        };
        let lesser = |a: Wide, b: Wide| if a == Wide::ZERO || b != Wide::ZERO && b < a { b } else { a };
        let least = self.chain.ranks().reduce(given.iter().copied().fold(Wide::ZERO, lesser), lesser);
        (least != Wide::ZERO).then(|| {
            let raised = threads::tabulate(self.chain.states(), |i| given.get(i).map_or(least, |p| p.larger(least)));
            let mut guess = placement.with_ghosts(&self.placed.inward(&raised));
            normalise(&placement.transitions, &mut guess);
            guess
        })
    }
}

impl Hierarchy {
    /// The handle on a distributed `chain`, from this rank's part of `pi` and its error. The chain may be `reversible`, and has so many
    /// `closed` classes.
    pub(super) fn on_ranks(
        chain: &Chain,
        (mut pi, error): (Buffer<Wide>, f64),
        (reversible, closed): (bool, usize),
        report: Report,
        options: &Options,
        working: Option<Working>,
    ) -> Self {
        let (ranks, states) = (chain.ranks(), pi.len());
        let mut order = None;
        if pi.contains(&Wide::ZERO) {
            let mut closed = Buffer::default();
            (0..states as u32).filter(|&i| pi[i as usize] != Wide::ZERO).for_each(|i| closed.push(i));
            (pi, order) = (threads::map(&closed, |i| pi[i as usize]), Some(closed));
        }
        let transient = ranks.sum(states - pi.len());
        let distribution = Arc::new(Distribution { pi, order, states, ranks: ranks.clone() });
        let equilibrium = Equilibrium { outgoing: chain.outgoing.clone(), distribution, error, reversible, closed };
        let prepared = Prepared::new(chain, options, report, equilibrium, Engines::new(options));
        let distributed =
            Some(Box::new(Distributed { working, transient, is_gathered: false, whole: OnceLock::new() }));
        Self { distributed, ..Self::of(prepared) }
    }

    /// The `k` slowest modes of a distributed chain.
    pub(super) fn modes_on_ranks(&self, k: usize, options: &Options) -> Result<Modes> {
        let chain = &self.prepared.chain;
        let is_allowed = may_gather(chain.total_work(), options);
        let has_start = || chain.ranks().any(options.start_modes.is_some());
        let is_whole = self.require_irreducible("").is_err() && (options.whole || self.options().whole);
        chain.ranks().together(|| {
            chain.ranks().agree("modes", k)?;
            let task = Task::Modes { count: k, is_reversible: self.prepared.equilibrium.reversible };
            let task = self.task(task).filter(|_| !(has_start() || is_whole));
            let max_iterations =
                if is_allowed { options.max_iterations.min(TRIAL_ITERATIONS) } else { options.max_iterations };
            let distributed = |_: &Chain| self.distributed_modes(k, &Options { max_iterations, ..options.clone() });
            at_best_venue(chain, (("a solve for these modes", k), task), options, distributed, || {
                self.gathered_modes(k, options)
            })
        })
    }

    fn distributed_modes(&self, k: usize, options: &Options) -> Result<Modes> {
        let Working { chain, placement, prepared } = self.working().expect("the setup was distributed");
        let Equilibrium { distribution, reversible, .. } = &self.prepared.equilibrium;
        let (ranks, states) = (chain.ranks(), chain.total_states());
        // A k that is too large counts as 0 here, so that it is refused below as an invalid argument and not for lack of
        // memory.
        let size =
            call::Size { work: chain.outgoing.work(), vectors: if k < states { k } else { 0 }, states: self.states() };
        call::collectively(ranks, ("modes", k), options, size, |monitor| {
            if k == 0 || k >= states {
                fail!(
                    InvalidArgument,
                    "k is {k}, but it must be at least 1, and a chain of {states} states has only {} modes",
                    states - 1
                );
            }
            self.require_irreducible("its modes")?;
            self.check_which(options)?;
            let groups = if *reversible {
                vec![&[Form::Density, Form::Observable][..]]
            } else {
                options.forms.chunks(1).collect()
            };
            let mut spectra = Vec::new();
            for forms in groups {
                let solve = |working: &Prepared| {
                    let budget = &working.budget(k, options);
                    let job = Job { chain: &working.equilibrium, form: forms[0], k, options, monitor, budget };
                    plan::modes(job, &working.engines, 0.0)
                };
                let outward = |part: &[f64]| chain.outward(&placement.outward(part, chain.outgoing.owned()));
                let own = prepared.as_ref().map(solve).transpose()?;
                spectra.push((forms, Spectrum::shared(own.as_ref(), ranks, &outward)));
            }
            let modes = Modes::new(spectra, k, chain.kind(), distribution.clone(), self.report(), options, None);
            Ok(modes.of_one_class(&self.prepared.chain).with_attempts(monitor.attempts().into_vec()))
        })
    }

    /// The sizes of the levels, taken from the first rank that does any work, since that rank has all levels.
    pub(super) fn levels_on_ranks(&self, distributed: &Distributed) -> Result<Vec<LevelSize>> {
        let chain = &self.prepared.chain;
        chain.ranks().together(|| {
            chain.ranks().agree("the levels", ())?;
            let prepared = match &distributed.working {
                Some(working) => working.prepared.as_ref(),
                None if distributed.is_gathered => distributed.whole().map(|whole| &whole.prepared),
                None => {
                    let states = chain.total_states();
                    return Ok(vec![LevelSize { states, jumps: chain.total_work() - states }]);
                }
            };
            let own = prepared.map_or(Ok(Vec::new()), Prepared::level_sizes)?;
            let own = memory::collect(own.iter().map(|&(states, transitions)| [states, transitions]));
            Ok(chain.ranks().first(&own).into_iter().map(|[states, jumps]| LevelSize { states, jumps }).collect())
        })
    }
}
