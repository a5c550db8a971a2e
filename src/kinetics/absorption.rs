//! Where a reducible chain ends, and when.

use std::fmt;

use super::answer::{Answer, share};
use super::reach::{self, Role};
use super::system::{self, Quantity, System, Time};
use crate::chain::{Chain, Direction, Kind};
use crate::error::{Result, fail, guarded};
use crate::hierarchy::Hierarchy;
use crate::kernels::csr::{self, Csr};
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;
use crate::kernels::wide::{self, Positive, Wide};
use crate::options::Options;
use crate::progress::Monitor;

/// A chain with its closed classes, numbered from 0 in the order that they have in [`Classes`](crate::Classes).
///
/// Each question is solved when it is asked, and fails with `NotConverged` unless every entry is right to the tolerance.
///
/// ```
/// use slowmode::{Absorption, Chain, Kind, Options};
///
/// // State 1 falls to state 0 at rate 1, and to state 2 at rate 3.
/// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
/// let absorption = Absorption::new(&chain, &Options::new())?;
/// assert_eq!(absorption.labels(), [Some(0), None, Some(1)]);
/// assert!((absorption.probabilities(1)?[1] - 0.75).abs() < 1e-15);
/// assert!((absorption.times()?[1] - 0.25).abs() < 1e-15);
/// # Ok::<(), slowmode::Error>(())
/// ```
#[derive(Clone)]
pub struct Absorption {
    chain: Chain,
    options: Options,
    labels: Vec<Option<u32>>,
    count: usize,
}

impl Absorption {
    /// Finds the closed classes, in linear time. The `options` serve every later call.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        let classes = chain.classes()?;
        guarded(|| {
            let mut count = 0;
            let numbers = memory::collect(classes.closed().iter().map(|&closed| {
                count += u32::from(closed);
                closed.then(|| count - 1)
            }));
            let labels = memory::collect(classes.labels().iter().map(|&class| numbers[class as usize]));
            Ok(Self { chain: chain.clone(), options: options.clone(), labels, count: count as usize })
        })
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.labels.len()
    }

    /// The number of closed classes.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The closed class of each state; `None` if it is transient.
    pub fn labels(&self) -> &[Option<u32>] {
        &self.labels
    }

    /// The probability, from each state, of ending in the closed class `class`.
    pub fn probabilities(&self, class: usize) -> Result<Vec<f64>> {
        self.estimate_probabilities(class)?.checked()
    }

    /// The mean time from each state until a closed class is entered, in steps or in the unit of the rates.
    pub fn times(&self) -> Result<Vec<f64>> {
        self.estimate_times()?.checked()
    }

    /// The distribution that the chain tends to (on average, if it is periodic) from `start`, which may be in any scale.
    /// It takes one solve on the transient states, however many closed classes there are.
    pub fn limit(&self, start: &[f64]) -> Result<Vec<f64>> {
        self.estimate_limit(start)?.checked()
    }

    pub(crate) fn estimate_probabilities(&self, class: usize) -> Result<Answer<Vec<f64>>> {
        if class >= self.count {
            fail!(InvalidArgument, "there is no closed class {class}; the closed classes are 0 to {}", self.count - 1);
        }
        self.run(|monitor| {
            let role = |label: u32| if label as usize == class { Role::One } else { Role::Zero };
            Ok(self.expectation(Quantity::Probability, role, "the absorption probabilities", monitor)?.probabilities())
        })
    }

    pub(crate) fn estimate_times(&self) -> Result<Answer<Vec<f64>>> {
        self.run(|monitor| {
            let times = self.expectation(Quantity::Duration, |_| Role::Zero, "the absorption times", monitor)?;
            Ok(times.times(self.chain.base))
        })
    }

    pub(crate) fn estimate_limit(&self, start: &[f64]) -> Result<Answer<Vec<f64>>> {
        if start.len() != self.states() {
            fail!(InvalidArgument, "the start has {} entries, but the chain has {} states", start.len(), self.states());
        }
        if let Some(i) = start.iter().position(|p| !(p.is_finite() && *p >= 0.0)) {
            let state = i + self.chain.base;
            fail!(
                InvalidArgument,
                "the start has {} at state {state}; entries must be finite and not negative",
                start[i]
            );
        }
        if start.iter().all(|&p| p == 0.0) {
            fail!(InvalidArgument, "the start is zero everywhere; at least one state needs a positive entry");
        }
        let masses = self.run(|monitor| self.masses(start, monitor))?;
        guarded(|| Ok(self.distribute(masses)?.judged("the limit distribution", self.options.tolerance)))
    }

    fn run<T: Send>(&self, job: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        threads::run(&self.options, self.chain.outgoing.work(), job)
    }

    /// Solves on the transient states, with the `role` of each closed class.
    fn expectation(
        &self,
        quantity: Quantity,
        role: impl Fn(u32) -> Role,
        what: &str,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let mut roles = memory::collect(self.labels.iter().map(|label| label.map_or(Role::Free, &role)));
        let (rows, incoming) = (&*self.chain.outgoing, self.chain.outgoing.transposed());
        if quantity == Quantity::Probability {
            reach::settle(&mut roles, &incoming);
        }
        let system = System { rows, time: Time::Forward, roles: &roles, quantity };
        Ok(system.solve_transient(&incoming, &self.options, monitor)?.judged(what, self.options.tolerance))
    }

    /// The probability of ending in each closed class: what starts there, and what flows in from the transient states.
    fn masses(&self, start: &[f64], monitor: &Monitor) -> Result<Answer<Buffer<Wide>>> {
        let (jumps, transient) = (&*self.chain.outgoing, |i: usize| self.labels[i].is_none());
        let visited = reach::spread(jumps, |i| transient(i) && start[i] > 0.0, transient);
        let options = share(&self.options, 0.0, 2);
        let stays = system::occupation(jumps, &jumps.transposed(), |i| visited[i], |i| start[i], &options, monitor)?;
        Ok(stays.map(|stays| {
            let mut masses = memory::zeros::<Wide>(self.count);
            let mut add =
                |i: usize, mass: Wide| self.labels[i].into_iter().for_each(|class| masses[class as usize] += mass);
            for i in 0..self.states() {
                add(i, Wide::of(start[i]));
                if visited[i] {
                    jumps.row(i).for_each(|(j, q)| add(j, stays[i] * Wide::of(q)));
                }
            }
            wide::normalise(&mut masses);
            masses
        }))
    }

    /// Spreads the mass of each closed class by its π.
    fn distribute(&self, masses: Answer<Buffer<Wide>>) -> Result<Answer<Vec<f64>>> {
        let (members, place) = self.members();
        let (options, mut worst) = (share(&self.options, masses.report.error, 1), 0.0);
        let mut limit = memory::filled(self.states(), 0.0);
        for (class, &mass) in masses.value.iter().enumerate().filter(|(_, mass)| **mass != Wide::ZERO) {
            let states = &members.states[members.offsets[class] as usize..members.offsets[class + 1] as usize];
            if let [state] = *states {
                limit[state as usize] = mass.double();
                continue;
            }
            let hierarchy = Hierarchy::best_effort(&self.closed_class(states, &place)?, &options)?;
            worst = threads::worst(worst, hierarchy.report().error);
            states.iter().zip(hierarchy.stationary()?.iter()).for_each(|(&i, &p)| limit[i as usize] = mass.times(p));
        }
        Ok(masses.map(|_| limit).plus_error(worst))
    }

    /// The states of all closed classes, and the place of each state in its class.
    fn members(&self) -> (Members, Vec<u32>) {
        let (mut offsets, mut place) = (memory::filled(self.count + 1, 0), memory::filled(self.states(), 0));
        let closed = || self.labels.iter().enumerate().filter_map(|(i, label)| Some((i, (*label)? as usize)));
        for (i, class) in closed() {
            place[i] = offsets[class];
            offsets[class] += 1;
        }
        csr::lengths_to_offsets(&mut offsets);
        let mut states = memory::filled(offsets[self.count] as usize, 0);
        closed().for_each(|(i, class)| states[(offsets[class] + place[i]) as usize] = i as u32);
        (Members { offsets, states }, place)
    }

    /// A chain with the π of one closed class. Unlike [`Chain::restrict`], it takes time for that class only.
    fn closed_class(&self, states: &[u32], place: &[u32]) -> Result<Chain> {
        let jumps = &self.chain.outgoing;
        let mut rows = Csr::with_capacity(states.len(), states.iter().map(|&i| jumps.span(i as usize).len()).sum());
        for &i in states {
            jumps.row(i as usize).for_each(|(j, q)| rows.push(place[j], q));
            rows.end_row();
        }
        Chain::from_compressed(&rows.offsets, &rows.indices, &rows.values, 0, Direction::Outgoing, Kind::Rates)
    }
}

/// Closed class c holds `states[offsets[c]..offsets[c + 1]]`.
struct Members {
    offsets: Vec<u32>,
    states: Vec<u32>,
}

impl fmt::Debug for Absorption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Absorption").field("states", &self.states()).field("count", &self.count).finish_non_exhaustive()
    }
}
