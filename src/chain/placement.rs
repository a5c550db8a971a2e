//! The states of a distributed chain that one solve works on, and the ranks that take part in it.

use std::sync::Arc;

use super::gathering::may_gather;
use crate::machine::{Buffer, Plain, memory};
use crate::options::Options;
use crate::ranks::Ranks;
use crate::sparse::halo::id;
use crate::sparse::{Csr, Halo, Migration};

/// A system with up to this many times the states of a coarsest level is gathered on one rank, where any engine can
/// solve it. A larger value saves communication, and leaves more ranks idle.
const GATHER_FACTOR: usize = 8;

pub(crate) struct Placement {
    /// The transitions among the placed states. Every rank of this matrix's group has states; on any other rank the
    /// matrix is empty.
    pub(crate) transitions: Arc<Csr<f64>>,
    mapping: Mapping,
}

/// How the placed states relate to the chain's.
enum Mapping {
    Same,
    /// The states stay on their ranks. This lists the owned states that are kept.
    Kept(Buffer<u32>),
    Moved(Migration),
}

impl Placement {
    pub(crate) fn of_all(transitions: &Arc<Csr<f64>>, options: &Options) -> Self {
        if transitions.total() > GATHER_FACTOR * options.coarsest_states
            && transitions.ranks().all(transitions.owned() > 0)
        {
            return Self { transitions: transitions.clone(), mapping: Mapping::Same };
        }
        Self::new(transitions, &Buffer::filled(transitions.rows(), 1), options)
    }

    /// Places the states for which `kept` is not zero. `kept` must also cover the ghost states.
    pub(crate) fn new(transitions: &Csr<f64>, kept: &[u8], options: &Options) -> Self {
        let ranks = transitions.ranks();
        let mut states = Buffer::default();
        let mut places = memory::scratch::<u32>(transitions.rows());
        for i in (0..transitions.rows()).filter(|&i| kept[i] > 0) {
            places[i] = states.len() as u32;
            states.push(i as u32);
        }
        let owned = states.partition_point(|&i| (i as usize) < transitions.owned());
        if !ranks.is_alone() && ranks.sum(owned) <= GATHER_FACTOR * options.coarsest_states {
            return Self::gathered(transitions, kept);
        }
        let mut ghosts = Buffer::default();
        let names = transitions.halo.fetch(|i| id(ranks.rank(), places[i] as usize));
        names.into_iter().filter(|&(ghost, _)| kept[ghost] > 0).for_each(|(_, id)| ghosts.push(id));
        states.truncate(if owned > 0 { states.len() } else { 0 });
        let part = transitions.restricted(&states, |j| (kept[j] > 0).then(|| places[j]));
        let halo = Halo::new(&ranks.among(owned > 0), owned, ghosts, false);
        states.truncate(owned);
        Self { transitions: Arc::new(part.with_halo(halo)), mapping: Mapping::Kept(states) }
    }

    /// Likewise, but all those states go to the first rank.
    pub(crate) fn gathered(transitions: &Csr<f64>, kept: &[u8]) -> Self {
        let first = transitions.ranks().members()[0];
        let migration = Migration::new(transitions, |i| (kept[i] > 0).then(|| (first, transitions.halo.id(i))), false);
        Self { transitions: Arc::new(migration.carry(transitions).0), mapping: Mapping::Moved(migration) }
    }

    /// Whether the placed states lie on several of these `ranks`, and the `options` let one of them gather all. This call is collective.
    pub(crate) fn may_gather(&self, ranks: &Ranks, options: &Options) -> bool {
        let own = &self.transitions;
        let work = ranks.sum(own.owned() + own.offsets()[own.owned()] as usize);
        ranks.any(!own.ranks().is_alone()) && may_gather(work, options)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.transitions.rows() == 0
    }

    /// Maps `values` from the chain's owned states to the placed states. The ghost states get zero.
    pub(crate) fn inward<T: Plain>(&self, values: &[T]) -> Buffer<T> {
        let owned = self.transitions.owned();
        let mut placed = memory::zeros(self.transitions.rows());
        match &self.mapping {
            Mapping::Same => placed[..owned].copy_from_slice(&values[..owned]),
            Mapping::Kept(states) => placed.iter_mut().zip(states).for_each(|(to, &i)| *to = values[i as usize]),
            Mapping::Moved(migration) => migration.states.forward(|i| values[i], &mut placed),
        }
        placed
    }

    /// Like [`inward`](Self::inward), with the ghost states brought up to date.
    pub(crate) fn with_ghosts<T: Plain>(&self, values: &[T]) -> Buffer<T> {
        let mut placed = self.inward(values);
        self.transitions.halo.update(&mut placed);
        placed
    }

    /// Maps values from the `placed` states back to a vector of this `length`. States that were not placed get zero.
    pub(crate) fn outward<T: Plain>(&self, placed: &[T], length: usize) -> Buffer<T> {
        let owned = self.transitions.owned();
        let mut values = memory::zeros(length);
        match &self.mapping {
            Mapping::Same => values[..owned].copy_from_slice(&placed[..owned]),
            Mapping::Kept(states) => states.iter().zip(placed).for_each(|(&i, &value)| values[i as usize] = value),
            Mapping::Moved(migration) => migration.states.backward(placed, &mut values),
        }
        values
    }
}
