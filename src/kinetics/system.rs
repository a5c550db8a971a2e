//! The linear systems of kinetics, as chains with a hub.
//!
//! Let Σⱼ q(i→j)·(u(i) − u(j)) = b(i) ≥ 0 on the free states, with u = 0 elsewhere. Multiply by a weight w(i) whose flux
//! F(i,j) = w(i)·q(i→j) is balanced at each free state, as that of π is. Then
//!
//! u(i)·(Σ_{j free} F(j,i) + entry(i)) = Σ_{j free} F(i,j)·u(j) + w(i)·b(i),
//!
//! where entry(i) is the flux into i from outside the free states. This is the balance of a chain that jumps from j to i
//! at the rate F(i,j), from the hub to i at w(i)·b(i), and from i to the hub at entry(i).

use super::answer::{Answer, share};
use super::hub;
use super::reach::Role;
use crate::error::Result;
use crate::hierarchy::choice;
use crate::kernels::csr::Csr;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::options::Options;
use crate::progress::Monitor;
use crate::stationary::{self, Start};

/// The place of a state that is not free.
const FIXED: u32 = u32::MAX;

/// Whether a question is about the chain or about its time reversal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Time {
    Forward,
    Backward,
}

/// What is expected of the walk until it leaves the free states.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quantity {
    /// How long it takes.
    Duration,
    /// Whether it ends on a state whose role is `One`.
    Probability,
}

/// One system. From each free state the walk must surely leave the free states, and the answer must be positive there.
#[derive(Clone, Copy)]
pub(super) struct System<'a> {
    /// The outgoing jumps, or the incoming ones if time runs backward.
    pub(super) rows: &'a Csr<f64>,
    pub(super) time: Time,
    pub(super) roles: &'a [Role],
    pub(super) quantity: Quantity,
}

impl System<'_> {
    /// The answer at every state, for an irreducible chain with this `pi`.
    pub(super) fn solve(&self, pi: &[Wide], options: &Options, monitor: &Monitor) -> Result<Answer<Buffer<Wide>>> {
        self.solve_weighted(pi, Weight::Stationary, options, monitor)
    }

    /// The answer at every state, forward in time, where there is no π. `incoming` is the transpose of the rows.
    pub(super) fn solve_transient(
        &self,
        incoming: &Csr<f64>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let is_free = |i: usize| self.roles[i] == Role::Free;
        let weight = occupation(self.rows, incoming, is_free, |_| 1.0, &share(options, 0.0, 2), monitor)?;
        let spent = weight.report.error;
        Ok(self
            .solve_weighted(&weight.value, Weight::Occupation, &share(options, spent, 1), monitor)?
            .plus_error(spent))
    }

    fn solve_weighted(
        &self,
        weights: &[Wide],
        kind: Weight,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let free = Free::new(self.rows, |i| self.roles[i] == Role::Free);
        let fixed = |i: usize| if self.roles[i] == Role::One { Wide::ONE } else { Wide::ZERO };
        let narrow = || {
            let narrow = threads::map(weights, Wide::double);
            let used = |i: usize| kind == Weight::Stationary || free.holds(i);
            let safe = threads::reduce(narrow.len(), true, |i| narrow[i].is_safe() || !used(i), |a, b| a & b);
            safe.then(|| self.with_hub(&free, &narrow, kind))
        };
        free.solve(narrow, || self.with_hub(&free, weights, kind), fixed, options, monitor)
    }

    /// The incoming jumps of the chain with a hub.
    fn with_hub<S: Positive>(&self, free: &Free, weights: &[S], kind: Weight) -> Csr<S> {
        let flux = |i: usize, j: usize, q: f64| weights[if self.time == Time::Forward { i } else { j }] * S::of(q);
        let timed = self.quantity == Quantity::Duration;
        // Entries are `None` rather than 0, so that a flux that underflows is still seen.
        let mut entry = memory::filled(free.states.len(), (kind == Weight::Occupation).then_some(S::ONE));
        if kind == Weight::Stationary {
            for i in (0..self.roles.len()).filter(|&i| !free.holds(i)) {
                for (j, q) in self.rows.row(i).filter(|&(j, _)| free.holds(j)) {
                    *entry[free.place[j] as usize].get_or_insert(S::ZERO) += flux(i, j, q);
                }
            }
        }
        let is_fed = |i: usize| timed || self.rows.row(i).any(|(j, _)| self.roles[j] == Role::One);
        let feed = |i: usize| match self.quantity {
            Quantity::Duration => weights[i],
            Quantity::Probability => {
                let ones = self.rows.row(i).filter(|&(j, _)| self.roles[j] == Role::One);
                ones.fold(S::ZERO, |sum, (j, q)| sum + flux(i, j, q))
            }
        };
        free.with_hub(self.rows, flux, is_fed, feed, &entry)
    }
}

/// What balances the flux at the free states.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Weight {
    /// π, with the flux from the other states.
    Stationary,
    /// The occupation times, with one walker entering at each free state.
    Occupation,
}

/// The mean time spent in each free state by walkers that enter as `source` says, until they leave; 0 elsewhere.
/// Every free state must be reached from the source, and be left for good in the end.
pub(super) fn occupation(
    outgoing: &Csr<f64>,
    incoming: &Csr<f64>,
    is_free: impl Fn(usize) -> bool,
    source: impl Fn(usize) -> f64 + Sync,
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<Buffer<Wide>>> {
    fn with_hub<S: Positive>(
        free: &Free,
        [outgoing, incoming]: [&Csr<f64>; 2],
        source: &(impl Fn(usize) -> f64 + Sync),
    ) -> Csr<S> {
        let leak = |&i: &u32| {
            outgoing.row(i as usize).filter(|&(j, _)| !free.holds(j)).map(|(_, q)| S::of(q)).reduce(|a, b| a + b)
        };
        let leaks = memory::collect(free.states.iter().map(leak));
        free.with_hub(incoming, |_, _, q| S::of(q), |i| source(i) > 0.0, |i| S::of(source(i)), &leaks)
    }
    let (free, jumps) = (Free::new(outgoing, is_free), [outgoing, incoming]);
    free.solve(
        || Some(with_hub(&free, jumps, &source)),
        || with_hub(&free, jumps, &source),
        |_| Wide::ZERO,
        options,
        monitor,
    )
}

/// The free states, numbered in their order.
struct Free {
    states: Buffer<u32>,
    /// The number of each state among them, or `FIXED`.
    place: Buffer<u32>,
    /// Whether the chain that they are of is stiff.
    stiff: bool,
}

impl Free {
    fn new(jumps: &Csr<f64>, is_free: impl Fn(usize) -> bool) -> Self {
        let n = jumps.rows();
        let (mut states, mut place) = (Buffer::with_capacity(n), Buffer::filled(n, FIXED));
        for i in (0..n).filter(|&i| is_free(i)) {
            place[i] = states.len() as u32;
            states.push(i as u32);
        }
        Self { states, place, stiff: choice::is_stiff(jumps) }
    }

    #[inline(always)]
    fn holds(&self, i: usize) -> bool {
        self.place[i] != FIXED
    }

    /// The `rows` among the free states with entries `value(i, j, q)`; a last column with `feed(i)` where i `is_fed`;
    /// and `last_row`, which has a place for each free state.
    fn with_hub<S: Positive>(
        &self,
        rows: &Csr<f64>,
        value: impl Fn(usize, usize, f64) -> S + Sync,
        is_fed: impl Fn(usize) -> bool + Sync,
        feed: impl Fn(usize) -> S + Sync,
        last_row: &[Option<S>],
    ) -> Csr<S> {
        let hub = self.states.len();
        let inside = |i: usize| rows.row(i).filter(|&(j, _)| self.holds(j));
        let length = |row: usize| match self.states.get(row) {
            Some(&i) => inside(i as usize).count() + usize::from(is_fed(i as usize)),
            None => last_row.iter().flatten().count(),
        };
        Csr::from_rows(hub + 1, length, |row, indices, values| {
            let mut slots = indices.iter_mut().zip(values);
            let Some(i) = self.states.get(row).map(|&i| i as usize) else {
                let entries = last_row.iter().enumerate().filter_map(|(j, entry)| Some((j as u32, (*entry)?)));
                return entries.zip(slots).for_each(|(entry, (index, slot))| (*index, *slot) = entry);
            };
            for ((j, q), (index, slot)) in inside(i).zip(&mut slots) {
                (*index, *slot) = (self.place[j], value(i, j, q));
            }
            if let Some((index, slot)) = slots.next() {
                (*index, *slot) = (hub as u32, feed(i));
            }
        })
    }

    /// Solves the `narrow` chain if there is one and doubles hold it safely, and else the `wide` one.
    /// The other states get their `fixed` value.
    fn solve(
        &self,
        narrow: impl FnOnce() -> Option<Csr<f64>>,
        wide: impl FnOnce() -> Csr<Wide>,
        fixed: impl Fn(usize) -> Wide,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let all = 0..self.place.len();
        if self.states.is_empty() {
            return Ok(Answer::exact(Buffer::collect(all.map(fixed))));
        }
        let (x, report) = match narrow().filter(|jumps| threads::all(&jumps.values, f64::is_safe)) {
            Some(jumps) => hub::solve(
                &jumps,
                self.stiff,
                |jumps| stationary::iterate(jumps, Start::default(), options, monitor),
                options,
                monitor,
            )?,
            None => hub::solve(
                &wide(),
                self.stiff,
                |jumps| stationary::iterate_wide(jumps, options, monitor),
                options,
                monitor,
            )?,
        };
        let value = Buffer::collect(all.map(|i| if self.holds(i) { x[self.place[i] as usize] } else { fixed(i) }));
        Ok(Answer { value, report })
    }
}
