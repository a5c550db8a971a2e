//! The reactive flux and the transition rate of transition path theory.

use std::fmt;
use std::ops::Add;

use super::distributed;
use super::time::Time;
use crate::chain::Chain;
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::Answer;
use crate::progress::Monitor;

/// The flux of the paths that go from a set A to a set B without returning to A.
#[derive(Clone)]
pub struct ReactiveFlux {
    pub(super) gross: Vec<f64>,
    pub(super) net: Vec<f64>,
    pub(super) total: f64,
    pub(super) rate: f64,
    pub(super) committors: [Vec<f64>; 2],
}

impl ReactiveFlux {
    /// π(i)·q⁻(i)·q(i→j)·q⁺(j) for each transition, with the backward and forward committors q⁻ and q⁺.
    /// The transitions come state by state, in the order of [`Chain::jumps_from`](crate::Chain::jumps_from).
    pub fn gross(&self) -> &[f64] {
        &self.gross
    }

    /// For each transition, the excess of its gross flux over the gross flux of the reverse transition, or 0.
    /// Being a difference, it is accurate relative to the gross flux.
    pub fn net(&self) -> &[f64] {
        &self.net
    }

    /// The mean number of passages from A to B in a step, or in a unit of time.
    pub fn total(&self) -> f64 {
        self.total
    }

    /// The transition rate from A to B: the total flux divided by Σπq⁻, which is the fraction of the time in which A
    /// was visited more recently than B.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The forward and the backward committor, for the command, which would otherwise solve for them again.
    #[doc(hidden)]
    pub fn take_committors(&mut self) -> [Vec<f64>; 2] {
        std::mem::take(&mut self.committors)
    }
}

/// What all answers of transition path theory are made of.
pub(super) struct Reactive {
    /// The committors, with an entry for the auxiliary state of a restart.
    pub(super) forward: Buffer<Wide>,
    backward: Buffer<Wide>,
    /// π times the backward committor.
    pub(super) from_a: Buffer<Wide>,
    pub(super) total: Wide,
}

impl Reactive {
    /// The gross flux of a transition from state `i` to state `j` at the rate `q`.
    #[inline(always)]
    pub(super) fn gross(&self, i: usize, j: usize, q: f64) -> Wide {
        self.from_a[i] * Wide::of(q) * self.forward[j]
    }
}

impl Hierarchy {
    /// The flux and the rate of transitions from the set `a` to the set `b`.
    /// Fails as [`backward_committor`](Self::backward_committor) does, and if the rate is beyond the range of a double.
    pub fn reactive_flux(&self, a: &[bool], b: &[bool]) -> Result<ReactiveFlux> {
        self.reactive_flux_with(a, b, &self.quiet_options())
    }

    /// Like [`reactive_flux`](Self::reactive_flux) with other options, whose callback can cancel it.
    pub fn reactive_flux_with(&self, a: &[bool], b: &[bool], options: &Options) -> Result<ReactiveFlux> {
        self.estimate_reactive_flux(a, b, options)?.checked()
    }

    pub(crate) fn estimate_reactive_flux(
        &self,
        a: &[bool],
        b: &[bool],
        options: &Options,
    ) -> Result<Answer<ReactiveFlux>> {
        let own = &self.prepared.chain;
        if own.ranks().is_alone() {
            return self.solve_reactive_flux(own, [a, b], options);
        }
        let distributed = |placed: &Chain| self.solve_reactive_flux(placed, [a, b], options);
        self.linear_on_ranks(("the reactive flux", 0), options, distributed, || self.gathered_flux([a, b], options))
    }

    /// The committors are solved on the `placed` chain, which is this one on its best parts.
    fn solve_reactive_flux(
        &self,
        placed: &Chain,
        [a, b]: [&[bool]; 2],
        options: &Options,
    ) -> Result<Answer<ReactiveFlux>> {
        self.check_reactive(a, b)?;
        self.run(options, |monitor| {
            let chain = &self.prepared.chain;
            let transitions = &*chain.outgoing;
            let Answer { value: reactive, report } = self.reactive_on(placed, [a, b], options, monitor)?;
            let flux = |i: usize, j: usize, q: f64| reactive.gross(i, j, chain.with_restart_to(i, j, q)).double();
            let from_a = chain.ranks().sum(threads::reduce(a.len(), Wide::ZERO, |i| reactive.from_a[i], Add::add));
            let rate = reactive.total / from_a;
            let gross = chain.map_transitions(flux);
            let net = chain
                .map_transitions(|i, j, q| (flux(i, j, q) - flux(j, i, transitions.get(j, i).unwrap_or(0.0))).max(0.0));

            let probabilities =
                |committor: &[Wide]| memory::collect(committor[..a.len()].iter().map(|p| p.double().min(1.0)));
            let committors = [probabilities(&reactive.forward), probabilities(&reactive.backward)];
            let value = ReactiveFlux { gross, net, total: reactive.total.double(), rate: rate.double(), committors };
            let mut answer = self.judge(Answer { value, report }, "the reactive flux", options);
            answer.require_normal("the rate", rate);
            Ok(answer)
        })
    }

    pub(super) fn check_reactive(&self, a: &[bool], b: &[bool]) -> Result<()> {
        self.check_pair(a, b)?;
        self.require_irreducible("the reactive flux")
    }

    /// For two sets that have been checked. The error does not yet include that of π.
    pub(super) fn reactive(
        &self,
        a: &[bool],
        b: &[bool],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Reactive>> {
        self.reactive_on(&self.prepared.chain, [a, b], options, monitor)
    }

    /// Likewise on any number of ranks, where the vectors include the ghost states.
    fn reactive_on(
        &self,
        placed: &Chain,
        [a, b]: [&[bool]; 2],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Reactive>> {
        let (chain, half) = (&self.prepared.chain, &self.share(options, 2));
        let committor =
            |time: Time| match chain.ranks().is_alone() {
                true => self.wide_committor(a, b, time, half, monitor),
                false => Ok(distributed::wide_committor(self, placed, [a, b], time, half, monitor)?
                    .map(|own| chain.inward(&own))),
            };
        let Answer { value: forward, report } = committor(Time::Forward)?;
        let backward = committor(Time::Backward)?;
        let distribution = self.own_pi();
        let mut from_a = distribution.in_callers_order(&distribution.pi);
        threads::for_each(&mut from_a, |i, p| *p = *p * backward.value[i]);
        let from_a = if chain.ranks().is_alone() { from_a } else { chain.inward(&from_a) };
        let mut reactive = Reactive { forward, backward: backward.value, from_a, total: Wide::ZERO };
        let transitions = &self.prepared.chain.stand_in().outgoing;
        let leaving = |i: usize| transitions.row(i).fold(Wide::ZERO, |sum, (j, q)| sum + reactive.gross(i, j, q));
        let own = threads::reduce(a.len(), Wide::ZERO, |i| if a[i] { leaving(i) } else { Wide::ZERO }, Add::add);
        reactive.total = chain.ranks().sum(own);
        Ok(Answer { value: reactive, report }.plus_error(backward.report.error))
    }
}

impl fmt::Debug for ReactiveFlux {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReactiveFlux").field("total", &self.total).field("rate", &self.rate).finish_non_exhaustive()
    }
}
