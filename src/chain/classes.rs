//! Communicating classes, their periods, and the chain on one of them.

use std::fmt;
use std::sync::Arc;

use super::definition::{Chain, Kind};
use super::underflow;
use crate::error::{Result, fail};
use crate::graph::{BreadthFirst, Components};
use crate::machine::{Buffer, guarded, memory, threads};
use crate::sparse::{Csr, csr};

const UNSEEN: u32 = u32::MAX;

/// The communicating classes of a chain, numbered from 0 by falling size, then by their first state.
#[derive(Clone)]
pub struct Classes {
    labels: Vec<u32>,
    sizes: Vec<usize>,
    closed: Vec<bool>,
    periods: Vec<usize>,
    /// The components of the transition graph, and the number of each class among them. Several ranks have only the labels.
    members: Option<(Arc<Components>, Vec<u32>)>,
}

impl Classes {
    /// The number of classes.
    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    /// The number of closed classes, each of which has its own π.
    pub fn closed_count(&self) -> usize {
        self.closed.iter().filter(|&&closed| closed).count()
    }

    /// The class of each state.
    pub fn labels(&self) -> &[u32] {
        &self.labels
    }

    /// The number of states in each class.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// For each class, whether no transition leaves it.
    pub fn closed(&self) -> &[bool] {
        &self.closed
    }

    /// The period of each class: 1 in continuous time, and 0 for a single state that is never returned to.
    pub fn periods(&self) -> &[usize] {
        &self.periods
    }
}

impl fmt::Debug for Classes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Classes").field("sizes", &self.sizes).field("closed", &self.closed).finish_non_exhaustive()
    }
}

impl Chain {
    /// The communicating classes, found in linear time.
    pub fn classes(&self) -> Result<Classes> {
        if !self.ranks().is_alone() {
            return self.gathered_classes();
        }
        guarded(|| {
            let whole = self.stand_in();
            let mut components = Components::new(&whole.outgoing, |_| true);
            if self.has_auxiliary_state() {
                components.drop_auxiliary();
            }
            let mut order = Buffer::collect(0..components.count() as u32);
            components.sort(&mut order);
            let rank = csr::inverse(&order);
            let mut labels = memory::collect((0..whole.states()).map(|i| rank[components.of(i)]));
            let sizes = memory::collect(order.iter().map(|&class| components.members(class as usize).len()));
            let closed =
                memory::collect(order.iter().map(|&class| components.is_closed(&whole.outgoing, class as usize)));
            let periods = match self.kind {
                Kind::Rates => memory::filled(sizes.len(), 1),
                _ => periods(&whole.outgoing, |i| whole.stays[i] > 0.0, &labels, sizes.len()),
            };
            labels.truncate(self.states());
            Ok(Classes {
                labels,
                sizes,
                closed,
                periods,
                members: Some((Arc::new(components), memory::copied(&order))),
            })
        })
    }

    /// The chain on one class, and for each of its states the number (from 0) that it has in this chain.
    ///
    /// Transitions that leave the class are dropped. In discrete time, the row of a state that loses any is normalised
    /// again. The running time depends only on the size of the class.
    pub fn restrict(&self, classes: &Classes, class: usize) -> Result<(Chain, Vec<usize>)> {
        self.ranks().together(|| self.restrict_checked(classes, class))
    }

    fn gathered_classes(&self) -> Result<Classes> {
        self.gathering(("the list of classes", ()), None, |gathering| {
            let found = gathering.on_first(gathering.chain()?, |whole, _| whole.classes())?;
            let found = found.as_ref();
            let closed = found.map(|found| memory::collect(found.closed.iter().map(|&closed| u8::from(closed))));
            Ok(Classes {
                labels: gathering.by_state(found.map(Classes::labels)),
                sizes: gathering.copy(found.map(Classes::sizes)),
                closed: memory::collect(gathering.copy(closed.as_deref()).into_iter().map(|closed| closed > 0)),
                periods: gathering.copy(found.map(Classes::periods)),
                members: None,
            })
        })
    }

    fn restrict_checked(&self, classes: &Classes, class: usize) -> Result<(Chain, Vec<usize>)> {
        if classes.labels.len() != self.states() {
            fail!(
                InvalidArgument,
                "these classes are of a chain with {} states, not {}",
                classes.labels.len(),
                self.states()
            );
        }
        if class >= classes.count() {
            fail!(InvalidArgument, "there is no class {class}; the classes are 0 to {}", classes.count() - 1);
        }
        let labelled = |labels: &[u32]| {
            let mut members = Buffer::default();
            (0..).zip(labels).filter(|&(_, &label)| label as usize == class).for_each(|(i, _)| members.push(i));
            members
        };
        guarded(|| {
            let members = match &classes.members {
                Some((components, order)) => threads::copied(components.members(order[class] as usize)),
                None => labelled(&classes.labels),
            };
            let part = match self.ranks().is_alone() {
                true => self.on_class(&members, classes.closed[class])?,
                false => self.gathering(("the restriction to a class", class), None, |gathering| {
                    let all = labelled(&gathering.vector(&classes.labels, "the list of classes")?);
                    let restricted = |whole: Chain, _: &_| whole.on_class(&all, classes.closed[class]);
                    gathering.distributed(gathering.on_first(gathering.chain()?, restricted)?.as_ref(), members.len())
                })?,
            };
            Ok((part, memory::collect(members.iter().map(|&i| i as usize))))
        })
    }

    /// The chain on the `members` of a class. A closed class keeps the restart.
    fn on_class(&self, members: &[u32], is_closed: bool) -> Result<Chain> {
        let part = self.on_states(members);
        match self.restart.as_ref().filter(|_| is_closed) {
            Some(restart) => part.with_restart(restart.rate, Some(&threads::map(members, |i| restart.to[i as usize]))),
            None => Ok(part),
        }
    }

    /// The chain on some `states`, which are in rising order, without any restart.
    pub(crate) fn on_states(&self, states: &[u32]) -> Chain {
        // A table of new numbers pays only if the states are a good part of all states.
        let mut places = Buffer::filled(if 32 * states.len() > self.states() { self.states() } else { 0 }, UNSEEN);
        if !places.is_empty() {
            (0..).zip(states).for_each(|(place, &i)| places[i as usize] = place);
        }
        let place = |j: usize| match places.get(j) {
            Some(&place) => (place != UNSEEN).then_some(place),
            None => states.binary_search(&(j as u32)).ok().map(|place| place as u32),
        };
        let mut outgoing = self.outgoing.restricted(states, place);
        let mut stays = Buffer::default();
        let mut is_scaled = false;
        for (at, i) in states.iter().map(|&i| i as usize).enumerate().filter(|_| self.kind != Kind::Rates) {
            let span = outgoing.span(at);
            let mut total = 1.0;
            if span.len() < self.outgoing.span(i).len() {
                total = outgoing.values()[span.clone()].iter().sum::<f64>() + self.stays[i].max(0.0);
                outgoing.values_mut()[span].iter_mut().for_each(|q| *q /= total);
                is_scaled = true;
            }
            stays.push(if total > 0.0 { self.stays[i] / total } else { 1.0 });
        }
        let underflow_error = self.underflow_error.max(if is_scaled { underflow::error(&outgoing) } else { 0.0 });
        Chain {
            outgoing: Arc::new(outgoing),
            stays: Arc::new(stays),
            underflow_error,
            restart: None,
            part: None,
            ..*self
        }
    }
}

/// The period of a class is the greatest common divisor of depth(i) + 1 − depth(j) over its transitions i→j, where
/// the depths come from a breadth-first search.
pub(crate) fn periods(
    transitions: &Csr<f64>,
    can_stay: impl Fn(usize) -> bool,
    labels: &[u32],
    count: usize,
) -> Vec<usize> {
    let mut periods = memory::filled(count, 0);
    let mut depth = memory::filled(labels.len(), UNSEEN);
    let mut search = BreadthFirst::new(labels.len());
    for root in 0..labels.len() {
        if depth[root] == UNSEEN {
            depth[root] = 0;
            search.add(root);
        }
        while let Some(i) = search.next() {
            let period = &mut periods[labels[i] as usize];
            if can_stay(i) {
                *period = 1;
            }
            search.follow(transitions.neighbours(i), |j| {
                if labels[j] != labels[i] {
                    return false;
                }
                let is_new = depth[j] == UNSEEN;
                if is_new {
                    depth[j] = depth[i] + 1;
                } else if *period != 1 {
                    *period = common_divisor(*period, (depth[i] + 1 - depth[j]) as usize);
                }
                is_new
            });
        }
    }
    periods
}

pub(crate) fn common_divisor(mut a: usize, mut b: usize) -> usize {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}
