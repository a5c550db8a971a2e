//! Which states of a distributed chain lead to which.
//!
//! Each rank first contracts the communicating classes of its own part to single nodes. Marks then spread among these
//! nodes and the ghost states, and cross one border between ranks in each round.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::error::Result;
use crate::graph::{BreadthFirst, Components, is_plainly_one_class};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::random;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The search for a path to an earlier state gives up after this many passes, each of which crosses one more border between ranks.
const MOST_PASSES: usize = 4;

/// Whether each state but the first has a transition from an earlier state, and a path to an earlier state. The chain is then irreducible.
/// That holds for most numberings, and a pass or two show it.
pub(crate) fn is_plainly_irreducible(transitions: &Csr<f64>) -> bool {
    let (ranks, halo, owned) = (transitions.ranks(), &transitions.halo, transitions.owned());
    let ids = threads::tabulate(transitions.rows(), |i| halo.id(i));
    let first = ranks.first(&ids[..owned.min(1)])[0];
    // For each state: the earliest state that it is known to lead to, and whether an earlier state leads to it.
    let (mut earliest, mut is_entered) = (ids.clone(), memory::zeros::<u8>(transitions.rows()));
    for i in (0..transitions.rows()).rev() {
        let mut least = earliest[i];
        for j in transitions.neighbours(i).iter().map(|&j| j as usize) {
            least = least.min(earliest[j]);
            is_entered[j] |= u8::from(ids[j] > ids[i]);
        }
        earliest[i] = least;
    }
    if ranks.any((0..owned).any(|i| is_entered[i] == 0 && ids[i] != first)) {
        return false;
    }
    (0..MOST_PASSES).any(|_| {
        halo.update(&mut earliest);
        let mut is_done = true;
        for i in (0..owned).rev().filter(|&i| ids[i] != first) {
            if earliest[i] == ids[i] {
                earliest[i] =
                    transitions.neighbours(i).iter().fold(ids[i], |least, &j| least.min(earliest[j as usize]));
                is_done &= earliest[i] < ids[i];
            }
        }
        ranks.all(is_done)
    })
}

/// The paths within a subset of the states, which are called *open*.
pub(crate) struct Paths {
    pub(crate) transitions: Arc<Csr<f64>>,
    /// 1 for each open state, also among the ghost states.
    pub(crate) is_open: Buffer<u8>,
    classes: Components,
    /// The edges between the nodes, which are the classes and then the ghost states; and the reversed edges.
    onward: Csr<u8>,
    back: Csr<u8>,
}

impl Paths {
    pub(crate) fn new(transitions: &Arc<Csr<f64>>, is_open: impl Fn(usize) -> bool) -> Self {
        let (owned, ghosts) = (transitions.owned(), transitions.halo.ghosts());
        let classes = match (0..owned).all(&is_open) && is_plainly_one_class(transitions) {
            true => Components::single(transitions),
            false => Components::new(transitions, |i| i < owned && is_open(i)),
        };
        let count = classes.count();
        let empty = || Csr::with_capacity(0, 0);
        let is_open = Buffer::collect((0..transitions.rows()).map(|i| u8::from(is_open(i))));
        let mut paths = Self { transitions: transitions.clone(), is_open, classes, onward: empty(), back: empty() };
        let mut onward = Csr::with_capacity(count + ghosts, 0);
        let mut latest = Buffer::filled(count + ghosts, u32::MAX);
        for node in 0..count + ghosts {
            let ghost = [(owned + node).wrapping_sub(count) as u32];
            latest[node] = node as u32;
            for &i in if node < count { paths.classes.members(node) } else { &ghost } {
                let others = transitions.neighbours(i as usize).iter().map(|&j| j as usize);
                // If there is only one class, only its transitions to ghost states count.
                for other in others.filter(|&j| j >= owned || count > 1 || node > 0).filter_map(|j| paths.node(j)) {
                    if std::mem::replace(&mut latest[other], node as u32) != node as u32 {
                        onward.push(other as u32, 0);
                    }
                }
            }
            onward.end_row();
        }
        (paths.back, paths.onward) = (onward.transposed(), onward);
        paths
    }

    /// `None` for an owned state that is not open.
    #[inline]
    fn node(&self, i: usize) -> Option<usize> {
        let (owned, count) = (self.transitions.owned(), self.classes.count());
        if i < owned { Some(self.classes.of(i)).filter(|&class| class < count) } else { Some(count + i - owned) }
    }

    /// 1 for each open state that leads to an open state for which `is_end` is true. `is_end` is called only for owned
    /// states.
    pub(crate) fn leading_to(&self, is_end: impl Fn(usize) -> bool, monitor: &Monitor) -> Result<Buffer<u8>> {
        self.marked(&self.back, is_end, monitor)
    }

    /// 1 for each open state that can be reached from an open state for which `is_start` is true.
    pub(crate) fn reached_from(&self, is_start: impl Fn(usize) -> bool, monitor: &Monitor) -> Result<Buffer<u8>> {
        self.marked(&self.onward, is_start, monitor)
    }

    fn marked(&self, links: &Csr<u8>, is_seed: impl Fn(usize) -> bool, monitor: &Monitor) -> Result<Buffer<u8>> {
        let has_seed = |class: usize| self.classes.members(class).iter().any(|&i| is_seed(i as usize));
        let marks = self.flood(links, |class| has_seed(class).into(), monitor)?;
        Ok(Buffer::collect((0..self.transitions.rows()).map(|i| self.node(i).map_or(0, |node| marks[node] as u8))))
    }

    /// 1 for one owned state of each closed class of the whole chain. All states must be open.
    pub(crate) fn closed_roots(&self, monitor: &Monitor) -> Result<Buffer<u8>> {
        let count = self.classes.count();
        let halo = &self.transitions.halo;
        let first = |class| self.classes.members(class)[0] as usize;
        // Each closed class of the whole chain contains a local class that leads to no other class of its rank. These
        // local classes get distinct marks in a random order, so that the mark of any node rises only a few times. Each
        // node takes the highest mark that it leads to.
        let is_last = |class: usize| self.onward.neighbours(class).iter().all(|&node| node as usize >= count);
        let own = |class: usize| if is_last(class) { random::distinct(halo.id(first(class))) } else { 0 };
        let marks = self.flood(&self.back, own, monitor)?;
        let leaves =
            |class: usize| self.onward.neighbours(class).iter().any(|&node| marks[node as usize] != marks[class]);
        let is_open = self.flood(&self.back, |class| leaves(class).into(), monitor)?;
        let mut roots = memory::zeros(self.transitions.owned());
        (0..count)
            .filter(|&class| marks[class] == own(class) && is_open[class] == 0)
            .for_each(|class| roots[first(class)] = 1);
        Ok(roots)
    }

    /// For each node, the highest mark that reaches it along the `links`, if each class starts with its `own` mark. A
    /// mark only rises, and there are no more rounds than nodes on all ranks.
    fn flood(&self, links: &Csr<u8>, own: impl Fn(usize) -> u64, monitor: &Monitor) -> Result<Buffer<u64>> {
        let count = self.classes.count();
        let mut marks = memory::zeros::<u64>(links.rows());
        let mut risen = Vec::new();
        let mut search = BreadthFirst::new(links.rows());
        for class in 0..count {
            marks[class] = own(class);
            if marks[class] > 0 {
                memory::push(&mut risen, class);
            }
        }
        while self.transitions.ranks().any(!risen.is_empty()) {
            monitor.poll()?;
            // With the highest first, no node rises twice in a round.
            risen.sort_unstable_by_key(|&node| Reverse(marks[node]));
            for start in risen.drain(..) {
                let mark = marks[start];
                search.restart(start);
                while let Some(node) = search.next() {
                    search.follow(links.neighbours(node), |other| {
                        let rises = other < count && marks[other] < mark;
                        if rises {
                            marks[other] = mark;
                        }
                        rises
                    });
                }
            }
            for (ghost, mark) in self.transitions.halo.fetch(|i| self.node(i).map_or(0, |node| marks[node])) {
                let node = count + ghost - self.transitions.owned();
                if std::mem::replace(&mut marks[node], mark) < mark {
                    memory::push(&mut risen, node);
                }
            }
        }
        Ok(marks)
    }
}
