//! One rank's part of a distributed chain, in the caller's numbering of the whole chain.

use std::sync::{Arc, OnceLock};

use super::clusters;
use super::definition::{Chain, Part};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::ranks::{Ranks, Route};
use crate::sparse::Csr;
use crate::sparse::halo::owner;

impl Chain {
    /// The number of states on all ranks together.
    pub fn total_states(&self) -> usize {
        self.part.as_ref().map_or(self.states(), |part| part.starts[part.starts.len() - 1])
    }

    /// The number of states on all earlier ranks. It is 0 unless the chain is distributed.
    pub fn first_state(&self) -> usize {
        self.base - self.given_base()
    }

    /// The number of states and transitions on all ranks together.
    pub(crate) fn total_work(&self) -> usize {
        self.total_states() + self.part.as_ref().map_or(self.jumps(), |part| part.total_transitions)
    }

    /// The number in the whole chain, counted from 0, of the state or ghost state `i`.
    #[inline]
    pub(crate) fn global(&self, i: usize) -> usize {
        let id = self.outgoing.halo.id(i);
        self.part.as_ref().map_or(i, |part| part.starts[owner(id)] + id as u32 as usize)
    }

    /// The entries of the transitions out of state `i`, in the order of the [`global`](Self::global) numbers that they lead to.
    pub(crate) fn listing(&self, i: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        let (span, neighbours) = (self.outgoing.span(i), self.outgoing.neighbours(i));
        // A row has the states of this rank first, then those of earlier ranks, and then those of later ranks.
        let own = neighbours.iter().rposition(|&j| (j as usize) < self.states()).map_or(0, |last| last + 1);
        let halo = &self.outgoing.halo;
        let earlier = neighbours[own..].iter().take_while(|&&j| halo.id(j as usize) < halo.id(i)).count();
        let place = move |at: usize| {
            if at < earlier {
                own + at
            } else if at < earlier + own {
                at - earlier
            } else {
                at
            }
        };
        (0..span.len()).map(move |at| span.start + place(at))
    }

    /// `value(i, j, q)` for each transition of this rank, in the order of [`jumps_from`](Self::jumps_from).
    pub(crate) fn map_transitions<T>(&self, value: impl Fn(usize, usize, f64) -> T) -> Vec<T> {
        let (indices, rates) = (self.outgoing.indices(), self.outgoing.values());
        let mut values = memory::with_capacity(self.jumps());
        for i in 0..self.states() {
            values.extend(self.listing(i).map(|entry| value(i, indices[entry] as usize, rates[entry])));
        }
        values
    }

    /// The [`global`](Self::global) number of each of the caller's states on this rank.
    pub(crate) fn global_numbers(&self) -> Buffer<u64> {
        threads::tabulate(self.states(), |i| (self.first_state() + i) as u64)
    }

    /// Brings the `values` of the owned entries of a `placed` matrix to the ranks and the order of [`jumps_from`](Self::jumps_from).
    /// The states of that matrix have these global `numbers`. A transition that it lacks gets zero.
    pub(crate) fn outward_transitions(&self, placed: &Csr<f64>, numbers: &[u64], values: &[f64]) -> Vec<f64> {
        let starts = self.part.as_ref().map_or(&[0][..], |part| &part.starts);
        let home = |i: usize| starts.partition_point(|&start| start as u64 <= numbers[i]) - 1;
        let rows = Route::new(self.ranks(), |add| (0..placed.owned()).for_each(|i| add(home(i), i)));
        let rows = rows.send(|i| [numbers[i], placed.span(i).len() as u64]);
        let entries = Route::new(self.ranks(), |add| {
            (0..placed.owned()).for_each(|i| placed.span(i).for_each(|entry| add(home(i), entry)));
        });
        let mut entries = entries.send(|entry| [numbers[placed.indices()[entry] as usize], values[entry].to_bits()]);
        let mut listed = memory::filled(self.jumps(), 0.0);
        let mut rest = &mut entries[..];
        for &[number, length] in &rows {
            let row = rest.split_off_mut(..length as usize).expect("each row comes with its entries");
            row.sort_unstable();
            let span = self.outgoing.span(number as usize - starts[self.ranks().rank()]);
            assert_eq!(span.len(), row.len(), "a placed state keeps its transitions");
            listed[span].iter_mut().zip(row).for_each(|(value, entry)| *value = f64::from_bits(entry[1]));
        }
        listed
    }

    /// The chain as the distributed engines take it: on better parts, if the caller's are poor. Those are sought on first use, and kept.
    /// This call is collective.
    pub(crate) fn repartitioned(&self) -> Self {
        let Some(part) = &self.part else { return self.clone() };
        if !self.ranks().all(part.better.get().is_some()) {
            let found = clusters::better_parts(&self.outgoing, &part.starts).map(|migration| {
                let outgoing = Arc::new(migration.carry(&self.outgoing).0);
                let (starts, migration) = (part.starts.clone(), Some(migration));
                (outgoing, Arc::new(Part { starts, migration, better: OnceLock::from(None), ..**part }))
            });
            part.better.get_or_init(|| found);
        }
        match part.better.get().cloned().flatten() {
            Some((outgoing, part)) => Self { outgoing, part: Some(part), ..self.clone() },
            None => self.clone(),
        }
    }

    /// Refuses another chain, which the message calls `name`, unless its `ranks` are those of this one.
    pub(crate) fn require_same_ranks(&self, ranks: &Ranks, name: &str) -> Result<()> {
        if !self.ranks().is_same(ranks) {
            fail!(InvalidArgument, "{name} lies on other ranks than this chain; build both on the same communicator");
        }
        Ok(())
    }

    /// Whether the caller's parts scatter neighbouring states over the ranks, or give a rank nearly all states as ghost states. This
    /// call is collective.
    pub(crate) fn has_poor_parts(&self) -> bool {
        const MOST_STATES: f64 = 0.95;
        let holds_all = self.outgoing.rows() as f64 > MOST_STATES * self.total_states() as f64;
        self.ranks().any(holds_all) || clusters::has_many_crossings(&self.outgoing)
    }
}
