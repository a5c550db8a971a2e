//! The setup and the solves of a chain on several ranks. The data move from the caller's partition to the ranks that do
//! the work, and the answers move back.

use std::sync::Arc;

use super::object::{Distributed, Hierarchy, LevelSize};
use crate::call;
use crate::chain::{Chain, Distribution, Equilibrium, Paths, Placement, normalise};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Job, Modes, Spectrum};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options, Which};
use crate::plan::{self, Engines, Prepared, Shortcut};
use crate::progress::{Method, Monitor, Report, Stage};

pub(super) fn set_up(chain: &Chain, options: &Options) -> Result<Hierarchy> {
    let transitions = &chain.outgoing;
    let ranks = chain.ranks();
    call::collectively(ranks, ("a setup", 0), options, transitions.work(), |monitor| {
        plan::check_start(chain, options)?;
        monitor.report(Stage::Setup, 0, f64::INFINITY)?;
        let found = plan::shortcut(transitions, options, monitor)?;
        let closed = if matches!(found, Shortcut::None) { closed_class(chain, options, monitor)? } else { None };
        let placement = match &closed {
            Some(closed) => Placement::new(transitions, closed, options),
            None => Placement::of_all(transitions, options),
        };
        let is_new = closed.is_some() || placement.transitions.ranks().is_alone();
        let guess = guess(chain, &placement, options);
        let shortcut = match found {
            Shortcut::Balanced(pi, report) => Shortcut::Balanced(placement.with_ghosts(&pi), report),
            Shortcut::Nearly(pi) => Shortcut::Nearly(placement.with_ghosts(&pi)),
            _ if is_new && !placement.is_idle() => plan::shortcut(&placement.transitions, options, monitor)?,
            none => none,
        };
        let shortcut = match (shortcut, guess) {
            (Shortcut::None | Shortcut::Nearly(_), Some(guess)) => Shortcut::Nearly(guess),
            (shortcut, _) => shortcut,
        };
        let method = if placement.transitions.ranks().is_alone() { options.method } else { Method::Multilevel };
        let own =
            Options { method, threads: ranks.threads(options.threads), start_stationary: None, ..options.clone() };
        let solve =
            || plan::set_up_irreducible(&Chain::of_rates(placement.transitions.clone()), shortcut, &own, monitor);
        let working = (!placement.is_idle()).then(solve).transpose()?;
        finish(chain, placement, working, options, monitor)
    })
}

/// Flags that are 1 on the only closed class, or `None` if that class is the whole chain. Several closed classes are
/// refused.
fn closed_class(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Option<Buffer<u8>>> {
    let ranks = chain.ranks();
    let paths = Paths::new(&chain.outgoing, |_| true);
    let roots = paths.closed_roots(monitor)?;
    let count = ranks.sum(roots.iter().map(|&root| usize::from(root)).sum::<usize>());
    if count > 1 {
        if options.whole {
            ranks.require_alone("the option reducible=whole")?;
        }
        let roots = chain.outward(&roots);
        let states = ranks
            .gather(&(0..roots.len()).filter(|&i| roots[i] > 0).take(2).map(|i| i + chain.base).collect::<Vec<_>>());
        fail!(
            Reducible,
            "the chain has {count} closed classes, so its stationary distribution is not unique: states {} and {} cannot reach each other; give the states of one class only, or restrict it on one rank (slowmode_chain_restrict). Reach probabilities and rewards need no setup",
            states[0],
            states[1]
        );
    }
    let closed = paths.reached_from(|i| roots[i] > 0, monitor)?;
    Ok(ranks.any(closed.contains(&0)).then_some(closed))
}

/// The caller's starting distribution, with its zeros raised to its least positive entry.
fn guess(chain: &Chain, placement: &Placement, options: &Options) -> Option<Buffer<Wide>> {
    let given = options.start_stationary.as_ref().map_or(&[][..], |guess| guess);
    let least =
        chain.ranks().reduce(given.iter().copied().filter(|&p| p > 0.0).fold(f64::INFINITY, f64::min), f64::min);
    least.is_finite().then(|| {
        let raised = threads::tabulate(chain.states(), |i| Wide::of(given.get(i).map_or(least, |p| p.max(least))));
        let mut guess = placement.with_ghosts(&chain.inward(&raised));
        normalise(&placement.transitions, &mut guess);
        guess
    })
}

fn finish(
    chain: &Chain,
    placement: Placement,
    working: Option<Prepared>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Hierarchy> {
    let ranks = chain.ranks();
    let found = working.as_ref().map(|working| &working.equilibrium);
    let report = Report::shared(working.as_ref().map(|working| &working.report), ranks).expect("some rank has worked");
    let reversible = report.method == Method::DetailedBalance;
    if options.symmetrise && !reversible {
        ranks.require_alone("the option symmetrise")?;
    }
    let mut pi = chain.outward(&placement.outward(found.map_or(&[], Equilibrium::pi), chain.outgoing.owned()));
    let states = pi.len();
    let mut order = None;
    if pi.contains(&Wide::ZERO) {
        let mut closed = Buffer::default();
        (0..states as u32).filter(|&i| pi[i as usize] != Wide::ZERO).for_each(|i| closed.push(i));
        (pi, order) = (threads::map(&closed, |i| pi[i as usize]), Some(closed));
    }
    let transient = ranks.sum(states - pi.len());
    let equilibrium = Equilibrium {
        outgoing: chain.outgoing.clone(),
        distribution: Arc::new(Distribution { pi, order, states, ranks: ranks.clone() }),
        error: ranks.worst(found.map_or(0.0, |found| found.error)),
        reversible,
        closed: 1,
    };
    let report = Report { attempts: monitor.attempts().into_vec(), ..report };
    let prepared = Prepared::new(chain, options, report, equilibrium, Engines::new(options));
    let distributed = Some(Box::new(Distributed { placement, working, transient }));
    Ok(Hierarchy { distributed, ..Hierarchy::of(prepared) })
}

pub(super) fn modes(hierarchy: &Hierarchy, distributed: &Distributed, k: usize, options: &Options) -> Result<Modes> {
    let chain = &hierarchy.prepared.chain;
    let Equilibrium { outgoing, distribution, reversible, .. } = &hierarchy.prepared.equilibrium;
    let ranks = chain.ranks();
    let states = outgoing.total();
    // A k that is too large counts as 0 here, so that it is refused below as an invalid argument and not for lack of
    // memory.
    let size =
        call::Size { work: outgoing.work(), vectors: if k < states { k } else { 0 }, states: hierarchy.states() };
    call::collectively(ranks, ("modes", k), options, size, |monitor| {
        if k == 0 || k >= states {
            fail!(
                InvalidArgument,
                "k is {k}, but it must be at least 1, and a chain of {states} states has only {} modes",
                states - 1
            );
        }
        for (is_asked, job) in [
            (distributed.transient > 0 && (options.whole || hierarchy.options().whole), "the option reducible=whole"),
            (
                options.which == Which::Largest || options.which == Which::Slowest && !reversible,
                "this choice of the option which",
            ),
            (options.start_modes.is_some(), "a start for the modes"),
        ] {
            if is_asked {
                ranks.require_alone(job)?;
            }
        }
        distributed.require_irreducible("its modes")?;
        let groups =
            if *reversible { vec![&[Form::Density, Form::Observable][..]] } else { options.forms.chunks(1).collect() };
        let mut spectra = Vec::new();
        for forms in groups {
            let solve = |working: &Prepared| {
                plan::modes(Job::new(&working.equilibrium, forms[0], k, options, monitor), &working.engines, 0.0)
            };
            let outward = |part: &[f64]| chain.outward(&distributed.placement.outward(part, outgoing.owned()));
            spectra
                .push((forms, Spectrum::shared(distributed.working.as_ref().map(solve).transpose()?, ranks, &outward)));
        }
        let modes = Modes::new(spectra, k, chain.kind(), distribution.clone(), hierarchy.report(), options, None);
        Ok(modes.with_attempts(monitor.attempts().into_vec()))
    })
}

/// The sizes of the levels, taken from the first rank that does any work, since that rank has all levels.
pub(super) fn levels(chain: &Chain, own: impl FnOnce() -> Result<Vec<(usize, usize)>>) -> Result<Vec<LevelSize>> {
    chain.ranks().together(|| {
        chain.ranks().agree("the levels", ())?;
        let own = memory::collect(own()?.iter().map(|&(states, transitions)| [states, transitions]));
        Ok(chain.ranks().first(&own).into_iter().map(|[states, jumps]| LevelSize { states, jumps }).collect())
    })
}
