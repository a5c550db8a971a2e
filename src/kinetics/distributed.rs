//! Passage times, committors, reach probabilities and rewards by the distributed engines. The `chain` of each
//! function is the caller's, on its best parts.

use super::time::Time;
use crate::call;
use crate::chain::{Chain, Paths};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, Signed, Task, at_best_venue, inflow, share};
use crate::progress::{Monitor, Stage};

impl Chain {
    /// Answers a `call` that takes linear systems, on all ranks or on the first.
    pub(super) fn linear_on_ranks<T>(
        &self,
        call: (&str, usize),
        options: &Options,
        distributed: impl FnOnce(&Self) -> Result<Answer<T>>,
        gathered: impl FnOnce() -> Result<Answer<T>>,
    ) -> Result<Answer<T>> {
        at_best_venue(self, (call, self.task(Task::Linear)), options, distributed, gathered)
    }
}

impl Hierarchy {
    /// As [`Chain::linear_on_ranks`].
    pub(crate) fn linear_on_ranks<T>(
        &self,
        call: (&str, usize),
        options: &Options,
        distributed: impl FnOnce(&Chain) -> Result<Answer<T>>,
        gathered: impl FnOnce() -> Result<Answer<T>>,
    ) -> Result<Answer<T>> {
        at_best_venue(&self.prepared.chain, (call, self.task(Task::Linear)), options, distributed, gathered)
    }
}

/// Runs a collective `job`, and gives all ranks the same verdict. It also serves a chain on one rank.
pub(super) fn run<T: Send>(
    chain: &Chain,
    call: (&str, usize),
    options: &Options,
    job: impl FnOnce(&Monitor) -> Result<Answer<T>> + Send,
) -> Result<Answer<T>> {
    call::collectively(chain.ranks(), call, options, chain.stand_in().outgoing.work(), |monitor| {
        monitor.report(Stage::Setup, 0, f64::INFINITY)?;
        let mut answer = job(monitor)?;
        answer.report.shortfall = chain.ranks().first_text(answer.report.shortfall.as_deref());
        Ok(answer)
    })
}

/// Moves a flag for each of the caller's states to the solver's states on this rank, including its ghost states.
fn flags(chain: &Chain, flag: impl Fn(usize) -> bool + Sync) -> Buffer<u8> {
    chain.inward(&threads::tabulate(chain.states(), |i| u8::from(flag(i))))
}

/// π on the solver's states and ghost states, if the chain is irreducible.
fn pi(hierarchy: &Hierarchy, chain: &Chain) -> Option<Buffer<Wide>> {
    let own = hierarchy.own_pi();
    let is_whole = hierarchy.require_irreducible("").is_ok();
    is_whole.then(|| chain.inward(&own.pi))
}

/// The paths among the caller's states that are free.
fn paths(chain: &Chain, is_free: impl Fn(usize) -> bool + Sync) -> Paths {
    let is_free = flags(chain, is_free);
    Paths::new(&chain.outgoing, |i| is_free[i] > 0)
}

/// The free states from which the chain cannot leave the free states.
fn caught(paths: &Paths, monitor: &Monitor) -> Result<Buffer<u8>> {
    let Paths { transitions, is_open: is_free, .. } = paths;
    let ending = paths.leading_to(|i| transitions.neighbours(i).iter().any(|&j| is_free[j as usize] == 0), monitor)?;
    Ok(threads::tabulate(ending.len(), |i| is_free[i] - ending[i]))
}

/// The vector that is 1 where the flag is set, and zero elsewhere.
fn indicator(flags: &[u8]) -> Buffer<Wide> {
    threads::map(flags, |flag| Wide::ONE.kept_if(flag > 0))
}

fn require_reached(chain: &Chain, paths: &Paths, name: &str, monitor: &Monitor) -> Result<()> {
    let caught = chain.outward(&caught(paths, monitor)?);
    if let Some(state) =
        chain.ranks().first(caught.iter().position(|&flag| flag > 0).map(|i| i + chain.base).as_slice()).pop()
    {
        fail!(
            Reducible,
            "{name} cannot be reached from state {state}; flag a state of the closed class too, or ask for reach probabilities or rewards, which any chain has"
        );
    }
    Ok(())
}

pub(super) fn passage_times(
    hierarchy: &Hierarchy,
    chain: &Chain,
    target: &[bool],
    options: &Options,
) -> Result<Answer<Vec<f64>>> {
    run(chain, ("passage times", 0), options, |monitor| {
        chain.check_set(target, "the target")?;
        let paths = paths(chain, |i| !target[i]);
        let pi = pi(hierarchy, chain);
        require_reached(chain, &paths, "the target", monitor)?;
        let zeros = memory::zeros(chain.outgoing.rows());
        let mut resolvent = Resolvent::on_paths(paths).with_pi(pi.as_deref());
        let times = resolvent.solve(Quantity::Duration, zeros, &hierarchy.share(options, 1), monitor)?;
        let times = times.map(|times| chain.outward(&times));
        Ok(hierarchy.judge(times, "the passage times", options).doubles("time", chain.base, options.tolerance))
    })
}

pub(super) fn committor(
    hierarchy: &Hierarchy,
    chain: &Chain,
    [a, b]: [&[bool]; 2],
    time: Time,
    options: &Options,
) -> Result<Answer<Vec<f64>>> {
    run(chain, ("a committor", time as usize), options, |monitor| {
        hierarchy.check_pair(a, b)?;
        if time == Time::Backward {
            hierarchy.require_irreducible("the backward committor")?;
        }
        let committor = wide_committor(hierarchy, chain, [a, b], time, &hierarchy.share(options, 1), monitor)?;
        Ok(hierarchy.judge(committor, "the committor", options).probabilities())
    })
}

/// On the caller's states.
pub(super) fn wide_committor(
    hierarchy: &Hierarchy,
    chain: &Chain,
    [a, b]: [&[bool]; 2],
    time: Time,
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<Buffer<Wide>>> {
    let ones = flags(chain, |i| if time == Time::Forward { b[i] } else { a[i] });
    let paths = paths(chain, |i| !(a[i] || b[i]));
    let pi = pi(hierarchy, chain);
    require_reached(chain, &paths, "A or B", monitor)?;
    // A reversible chain is its own time reversal.
    let committor = match pi.as_deref().filter(|_| time == Time::Backward && !hierarchy.is_reversible()) {
        Some(pi) => origin(paths, &ones, pi, options, monitor)?,
        None => {
            let mut resolvent = Resolvent::on_paths(paths).with_pi(pi.as_deref());
            resolvent.solve(Quantity::Probability, indicator(&ones), options, monitor)?
        }
    };
    Ok(committor.map(|values| chain.outward(&values)))
}

/// The probability that the stationary chain has come from the states that are flagged in `ones`, and not from the other states
/// that are not free. That is the occupation time of the flux from those states, divided by `pi`.
fn origin(
    paths: Paths,
    ones: &[u8],
    pi: &[Wide],
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<Buffer<Wide>>> {
    let is_free = paths.is_open.clone();
    let from_ones = inflow(&paths.transitions, |i| ones[i] > 0, pi);
    let from_others = inflow(&paths.transitions, |i| is_free[i] == 0 && ones[i] == 0, pi);
    let is_mixed = paths.reached_from(|i| from_others[i] > Wide::ZERO, monitor)?;
    let mut answer = Resolvent::on_paths(paths).solve(Quantity::Occupation, from_ones, options, monitor)?;
    threads::for_each(&mut answer.value, |i, value| {
        *value = match (is_free[i] > 0, is_mixed[i] > 0) {
            (true, true) => *value / pi[i],
            (true, false) => Wide::ONE,
            (false, _) => Wide::ONE.kept_if(ones[i] > 0),
        }
    });
    Ok(answer)
}

pub(super) fn reach_probabilities(
    chain: &Chain,
    set_of: &[Option<u32>],
    sets: usize,
    options: &Options,
) -> Result<Answer<Vec<f64>>> {
    run(chain, ("reach probabilities", sets), options, |monitor| {
        chain.check_sets(set_of, sets)?;
        // The number of each state's set, counted from 1, so that 0 stands for a free state.
        let numbers = chain.inward(&threads::tabulate(chain.states(), |i| set_of[i].map_or(0, |set| set + 1)));
        let answer = chain.hitting_probabilities(&|i| numbers[i].checked_sub(1), sets, options, monitor)?;
        Ok(answer.judged("the reach probabilities", chain, options.tolerance).map(|columns| {
            let mut all = memory::with_capacity(sets.saturating_mul(chain.states()));
            for column in columns {
                all.extend(chain.outward(&column).iter().map(|p| p.double().min(1.0)));
            }
            all
        }))
    })
}

pub(super) fn reach_rewards(
    chain: &Chain,
    target: &[bool],
    reward: Option<&[f64]>,
    options: &Options,
) -> Result<Answer<Vec<f64>>> {
    run(chain, ("reach rewards", 0), options, |monitor| {
        chain.check_set(target, "the target")?;
        reward.iter().try_for_each(|reward| chain.check_finite(reward, "the reward"))?;
        // A rank without states may pass no reward, even if the other ranks pass one.
        if chain.ranks().any(reward.is_some_and(|reward| !reward.is_empty())) && reward.is_none() && chain.states() > 0
        {
            fail!(InvalidArgument, "rank {} gives no reward, but another does", chain.ranks().rank());
        }
        let gains = chain.inward(&threads::tabulate(chain.states(), |i| reward.map_or(1.0, |reward| reward[i])));
        let paths = paths(chain, |i| !target[i]);
        // The chain may run for ever from the states that lead to a state that is caught.
        let caught = caught(&paths, monitor)?;
        let endless = paths.leading_to(|i| caught[i] > 0, monitor)?;
        let is_solved = |i: usize| paths.is_open[i] > endless[i];
        // All ranks need the same number of parts.
        let has_negative_part = chain.ranks().any(gains.iter().any(|&gain| gain < 0.0));
        let gain = |i: usize| if is_solved(i) { gains[i] } else { 0.0 };
        let Signed(parts) = Signed::split_with(has_negative_part, gains.len(), gain);
        let has_endless = chain.ranks().any(endless.contains(&1));
        let mut resolvent =
            if has_endless { Resolvent::new(&chain.outgoing, is_solved) } else { Resolvent::on_paths(paths) };
        let parts = resolvent.solve_block(Quantity::Reward, parts, &share(options, 0.0, 1), monitor)?;
        let rewards = parts.map(|parts| Signed(parts.iter().map(|part| chain.outward(part)).collect()));
        let endless = chain.outward(&endless);
        Ok(chain.judge_rewards(rewards, |i| endless[i] > 0, options))
    })
}
