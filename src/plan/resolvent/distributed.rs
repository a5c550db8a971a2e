//! The same systems on several ranks.
//!
//! A class may span many ranks, and the classes may be as many as the states. So they are not taken in order. A search for paths
//! shows which answers are exactly 0 or 1. The other free states are *open*. They form one system for the distributed engines. It goes to one
//! rank if it is small, or if those engines give it up and it may be gathered. All flags and vectors cover the ghost states too.

use super::large::LargeClasses;
use super::pass::{Pass, Quantity};
use crate::chain::{Components, Paths, Placement};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::answer::Answer;
use crate::plan::class::{self, Request};
use crate::plan::known::Known;
use crate::progress::{Method, Monitor, Report};
use crate::sparse::Csr;
use crate::stationary::Weights;

/// The fields are those of the [`Resolvent`](super::Resolvent).
pub(super) struct DistributedPass<'a> {
    pub(super) transitions: &'a Csr<f64>,
    pub(super) paths: &'a Paths,
    pub(super) diagonal: &'a [f64],
    pub(super) pi: Option<&'a [Wide]>,
    pub(super) quantity: Quantity,
}

/// The equations on the open states, on the ranks that solve them. It serves every right-hand side with the same open states.
pub(super) struct OpenSystem {
    is_open: Buffer<u8>,
    placement: Placement,
    killing_rates: Buffer<f64>,
    /// What the engines have built, if the system is gathered on one rank.
    gathered: LargeClasses,
    /// The same, if it is spread over several.
    spread: Known,
}

/// One column of given values, in the terms of the open states.
struct Column {
    is_open: Buffer<u8>,
    right_hand_side: Buffer<Wide>,
    /// The answer on the states that are not open.
    settled: Buffer<Wide>,
}

impl DistributedPass<'_> {
    /// Replaces each of the `columns` of given values by its answer. The system of the last column is left in `kept`.
    pub(super) fn run(
        &self,
        columns: Vec<Buffer<Wide>>,
        kept: &mut Option<Box<OpenSystem>>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Vec<Buffer<Wide>>>> {
        let mut answer = Answer { value: Vec::new(), report: Report::direct(Method::Multilevel, 0.0) };
        for given in columns {
            let Column { is_open, right_hand_side, settled } = self.column(given, monitor)?;
            let is_same = kept.as_ref().is_some_and(|system| system.is_open[..] == is_open[..]);
            if !self.transitions.ranks().all(is_same) {
                *kept = None;
            }
            let system =
                kept.get_or_insert_with(|| self.system(Placement::new(self.transitions, &is_open, options), is_open));
            let mut solved = self.solve(system, &right_hand_side, options, monitor)?;
            if !solved.report.converged() && system.placement.may_gather(self.transitions.ranks(), options) {
                let is_open = std::mem::take(&mut system.is_open);
                *system = self.system(Placement::gathered(self.transitions, &is_open), is_open);
                solved = self.solve(system, &right_hand_side, options, monitor)?;
            }
            let Answer { value: mut values, report } = solved;
            let ending = self.ending_mass(&values);
            threads::for_each(&mut values, |i, value| {
                *value += settled[i] + ending.get(i).copied().unwrap_or(Wide::ZERO);
            });
            answer.value.push(values);
            answer.report = Report { error: worst(answer.report.error, report.error), ..report };
        }
        Ok(answer)
    }

    fn is_free(&self, i: usize) -> bool {
        self.paths.is_open[i] > 0
    }

    fn diagonal_at(&self, i: usize) -> f64 {
        self.diagonal.get(i).copied().unwrap_or(0.0)
    }

    fn column(&self, given: Buffer<Wide>, monitor: &Monitor) -> Result<Column> {
        if self.quantity == Quantity::Probability {
            return self.probability_column(&given, monitor);
        }
        let gain = |i: usize| if self.quantity == Quantity::Duration { Wide::ONE } else { given[i] };
        let has_gain = |i: usize| gain(i) != Wide::ZERO;
        let search = if self.quantity == Quantity::Occupation { Paths::reached_from } else { Paths::leading_to };
        Ok(Column {
            is_open: search(self.paths, has_gain, monitor)?,
            right_hand_side: threads::tabulate(given.len(), gain),
            settled: threads::tabulate(given.len(), |i| given[i].kept_if(!self.is_free(i))),
        })
    }

    /// A state is open if the chain may end from it both where the `given` value is 1 and elsewhere.
    fn probability_column(&self, given: &[Wide], monitor: &Monitor) -> Result<Column> {
        let transitions = self.transitions;
        let is_one = |i: usize| given[i] == Wide::ONE;
        let neighbours = |i: usize| transitions.neighbours(i).iter().map(|&j| j as usize);
        let may_win = self.paths.leading_to(|i| neighbours(i).any(is_one), monitor)?;
        let loses = |i: usize| self.diagonal_at(i) > 0.0 || neighbours(i).any(|j| may_win[j] == 0 && !is_one(j));
        let may_lose = self.paths.leading_to(loses, monitor)?;
        let is_sure = |i: usize| is_one(i) || may_win[i] > may_lose[i];
        let to_sure = |i: usize| transitions.row(i).filter(|&(j, _)| is_sure(j)).fold(0.0, |sum, (_, q)| sum + q);
        Ok(Column {
            is_open: threads::tabulate(given.len(), |i| may_win[i] & may_lose[i]),
            right_hand_side: threads::tabulate(given.len(), |i| Wide::of(to_sure(i))),
            settled: threads::tabulate(given.len(), |i| Wide::ONE.kept_if(is_sure(i))),
        })
    }

    fn system(&self, placement: Placement, is_open: Buffer<u8>) -> Box<OpenSystem> {
        let killing_rate = |i: usize| {
            let leaving = self.transitions.row(i).filter(|&(j, _)| is_open[j] == 0);
            leaving.fold(self.diagonal_at(i), |sum, (_, q)| sum + q)
        };
        let killing_rates = placement.inward(&self.transitions.map_rows(killing_rate));
        Box::new(OpenSystem {
            is_open,
            placement,
            killing_rates,
            gathered: LargeClasses::reusable(0),
            spread: Known::default(),
        })
    }

    /// The solution on the open states, which is positive. It is zero on the others.
    fn solve(
        &self,
        OpenSystem { is_open, placement, killing_rates, gathered, spread }: &mut OpenSystem,
        right_hand_side: &[Wide],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let transposed = self.quantity == Quantity::Occupation;
        let right_hand_side = placement.inward(right_hand_side);
        let weights = self.pi.filter(|_| !transposed).map(|pi| Weights {
            masses: placement.with_ghosts(pi),
            entries: placement.inward(&inflow(self.transitions, |i| is_open[i] == 0, pi)),
            error: 0.0,
        });
        let transitions = &*placement.transitions;
        let (values, report) = if placement.is_idle() {
            (Buffer::default(), None)
        } else if transitions.ranks().is_alone() {
            let quantity = if transposed { Quantity::Occupation } else { Quantity::Reward };
            let components = &Components::new(transitions, |_| true);
            let pass = Pass { transitions, components, diagonal: killing_rates, quantity, pi: None };
            let Answer { mut value, report } = pass.run(vec![right_hand_side], gathered, options, monitor)?;
            (value.remove(0), Some(report))
        } else {
            let copy = weights.as_ref().map(|weights| || weights.clone());
            let weights = copy.as_ref().map(|copy| copy as _);
            let right_hand_sides = &[&right_hand_side[..]];
            let request = Request { transitions, killing_rates, transposed, right_hand_sides, later: 0, weights };
            let solution = class::solve(request, spread, options, monitor)?.remove(0);
            (solution.values, Some(solution.report))
        };
        let mut value = placement.outward(&values, self.transitions.rows());
        self.transitions.halo.update(&mut value);
        let report = Report::shared(report.as_ref(), self.transitions.ranks())
            .unwrap_or_else(|| Report::direct(Method::Elimination, 0.0));
        Ok(Answer { value, report })
    }

    /// The mass that the occupation `times` bring to each state that is not free. It is empty for the other quantities.
    fn ending_mass(&self, times: &[Wide]) -> Buffer<Wide> {
        if self.quantity != Quantity::Occupation {
            return Buffer::default();
        }
        let mut mass = inflow(self.transitions, |i| self.is_free(i), times);
        threads::for_each(&mut mass, |i, mass| *mass = mass.kept_if(!self.is_free(i)));
        self.transitions.halo.update(&mut mass);
        mass
    }
}

/// The flux from a `set` into each owned state, if the states have these `masses`.
pub(crate) fn inflow(transitions: &Csr<f64>, set: impl Fn(usize) -> bool, masses: &[Wide]) -> Buffer<Wide> {
    let mut inflow = memory::zeros::<Wide>(transitions.rows());
    for i in (0..transitions.rows()).filter(|&i| set(i)) {
        transitions.row(i).for_each(|(j, q)| inflow[j] += masses[i] * Wide::of(q));
    }
    inflow
}
