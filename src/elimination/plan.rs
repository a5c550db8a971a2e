//! The order in which states are removed, and the pattern of the factor that results.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::error::{Result, fail};
use crate::kernels::csr::{self, Csr, lengths_to_offsets};
use crate::kernels::memory::{self, Buffer, Plain};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

/// An index and two doubles, and the same again in the scaled copy that solves use.
const BYTES_PER_ENTRY: f64 = 40.0;

/// A band this narrow needs no better order.
const NARROW_BAND: usize = 12;

/// Solves hold the last state fixed, which amplifies rounding unless it has this share of the largest π.
const LIKELY: f64 = 0.05;

const NONE: u32 = u32::MAX;

/// An order of removal, with the cost that it is expected to have.
#[derive(Clone)]
pub(crate) struct Order {
    states: Buffer<u32>,
    /// Pairs of multiplications in the factorisation, at most.
    pub(crate) work: f64,
    /// Entries in one triangle of the factor, at most.
    pub(crate) entries: f64,
}

impl Order {
    /// The states as they stand, if they form a narrow band, apart from a few long jumps such as those that close a ring.
    pub(crate) fn banded<T: Plain>(jumps: &Csr<T>) -> Option<Self> {
        let n = jumps.rows();
        if jumps.entries() > 2 * NARROW_BAND * n {
            return None;
        }
        // A state is in the front from the removal of its first neighbour until its own.
        let mut first = Buffer::collect(0..n as u32);
        let mut spent = 0;
        for i in 0..n {
            for &j in jumps.neighbours(i) {
                let (low, high) = (j.min(i as u32), j.max(i as u32) as usize);
                spent += first[high].saturating_sub(low) as usize;
                first[high] = first[high].min(low);
            }
            if spent > NARROW_BAND * n {
                return None;
            }
        }
        let mut joining = memory::zeros::<u32>(n);
        first.iter().for_each(|&k| joining[k as usize] += 1);
        let (mut front, mut work) = (0.0, 0.0);
        for &count in &joining {
            front += f64::from(count) - 1.0;
            work += front * front / 2.0;
        }
        (work <= (NARROW_BAND * NARROW_BAND * n) as f64).then(|| Self {
            states: Buffer::collect(0..n as u32),
            work,
            entries: spent as f64,
        })
    }

    /// An order whose cost is not known.
    pub(super) fn given(states: Buffer<u32>) -> Self {
        Self { states, work: f64::INFINITY, entries: f64::INFINITY }
    }

    /// A narrow band as it stands, and otherwise approximate minimum degree.
    pub(crate) fn new<T: Plain>(jumps: &Csr<T>) -> Self {
        Self::banded(jumps).unwrap_or_else(|| Self::minimum_degree(jumps))
    }

    pub(crate) fn minimum_degree<T: Plain>(jumps: &Csr<T>) -> Self {
        let n = jumps.rows();
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &jumps.offsets, None, &jumps.indices);
        let (mut states, mut position) = (memory::zeros::<u32>(n), memory::zeros::<u32>(n));
        let scratch = amd::order_maybe_unsorted_scratch::<u32>(n, jumps.entries());
        let mut buffer = MemBuffer::try_new(scratch).unwrap_or_else(|_| memory::exhausted::<u8>(scratch.size_bytes()));
        let counts = amd::order_maybe_unsorted(
            &mut states,
            &mut position,
            pattern,
            amd::Control::default(),
            MemStack::new(&mut buffer),
        );
        let counts = counts.unwrap_or_else(|_| memory::exhausted::<u8>(scratch.size_bytes()));
        Self { states, work: counts.n_mult_subs_ldl, entries: counts.n_div }
    }

    /// The same order, with the last state that is likely under `pi` moved to the end.
    pub(crate) fn ending_likely(mut self, pi: &[Wide]) -> Self {
        let at = last_likely(&self.states, pi);
        self.states[at..].rotate_left(1);
        self
    }
}

pub(super) fn last_likely(order: &[u32], pi: &[Wide]) -> usize {
    let least = threads::reduce(pi.len(), Wide::ZERO, |i| pi[i], |a, b| if b > a { b } else { a }) * Wide::of(LIKELY);
    order.iter().rposition(|&i| pi[i as usize] >= least).unwrap_or(0)
}

/// The pattern of the factor. Row k lists the later states that state k is joined to, either way, when it is removed.
pub(crate) struct Plan {
    /// The state removed at each step.
    pub(super) order: Buffer<u32>,
    pub(super) offsets: Buffer<u32>,
    pub(super) later: Buffer<u32>,
    /// For each entry of the chain, twice its entry in the factor, plus one if it leaves the earlier state.
    pub(super) slots: Buffer<u32>,
}

impl Plan {
    /// Fails, before any large allocation, if the factor would take more than `budget` bytes.
    pub(crate) fn new<T: Plain>(jumps: &Csr<T>, order: Order, budget: f64, monitor: &Monitor) -> Result<Self> {
        let (n, order) = (jumps.rows(), order.states);
        let position = csr::inverse(&order);
        // Entries of the chain by the later of their two ends: the earlier end, and the entry's number and direction.
        let mut starts = memory::zeros::<u32>(n + 2);
        (0..n).for_each(|i| jumps.row(i).for_each(|(j, _)| starts[position[i].max(position[j]) as usize + 1] += 1));
        lengths_to_offsets(&mut starts);
        let mut links = memory::zeros::<[u32; 2]>(jumps.entries());
        for i in 0..n {
            for (entry, (j, _)) in jumps.span(i).zip(jumps.row(i)) {
                let (from, to) = (position[i], position[j]);
                let at = &mut starts[from.max(to) as usize + 1];
                links[*at as usize] = [from.min(to), 2 * entry as u32 + u32::from(from < to)];
                *at += 1;
            }
        }
        let links_of = |k: usize| &links[starts[k] as usize..starts[k + 1] as usize];

        let most = (budget / BYTES_PER_ENTRY).min(i32::MAX.into()) as usize;
        let mut tree = Tree { parents: Buffer::filled(n, NONE), marks: Buffer::filled(n, NONE) };
        let (mut offsets, mut entries) = (memory::zeros::<u32>(n + 2), 0);
        for k in 0..n {
            tree.climb(k, links_of(k), |earlier| {
                offsets[earlier + 1] += 1;
                entries += 1;
            });
            if entries > most {
                fail!(
                    OutOfMemory,
                    "elimination would need more than its budget of {:.0} MB; raise the option elimination_memory, or use the method multilevel",
                    budget / 1e6
                );
            }
            if k % 1024 == 0 {
                monitor.poll()?;
            }
        }
        lengths_to_offsets(&mut offsets);
        tree.marks.fill(NONE);
        let (mut later, mut slots) = (memory::zeros(entries), memory::zeros(jumps.entries()));
        for k in 0..n {
            tree.climb(k, links_of(k), |earlier| {
                later[offsets[earlier + 1] as usize] = k as u32;
                offsets[earlier + 1] += 1;
            });
            for &[earlier, entry] in links_of(k) {
                slots[entry as usize / 2] = 2 * (offsets[earlier as usize + 1] - 1) + entry % 2;
            }
            if k % 1024 == 0 {
                monitor.poll()?;
            }
        }
        offsets.truncate(n + 1);
        Ok(Self { order, offsets, later, slots })
    }

    #[inline]
    pub(crate) fn states(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn ends_likely(&self, pi: &[Wide]) -> bool {
        last_likely(&self.order, pi) + 1 == self.states()
    }

    /// The state removed at each step.
    #[inline]
    pub(crate) fn order(&self) -> &[u32] {
        &self.order
    }

    #[inline(always)]
    pub(super) fn span(&self, k: usize) -> std::ops::Range<usize> {
        self.offsets[k] as usize..self.offsets[k + 1] as usize
    }
}

/// The elimination tree, in which the parent of a step is the first later one that it is joined to.
struct Tree {
    parents: Buffer<u32>,
    marks: Buffer<u32>,
}

impl Tree {
    /// Visits the earlier steps that step `k` is joined to in the factor: those on the way up from its `links`.
    #[inline(always)]
    fn climb(&mut self, k: usize, links: &[[u32; 2]], mut visit: impl FnMut(usize)) {
        self.marks[k] = k as u32;
        for link in links {
            let mut step = link[0] as usize;
            while self.marks[step] != k as u32 {
                self.marks[step] = k as u32;
                visit(step);
                self.parents[step] = self.parents[step].min(k as u32);
                step = self.parents[step] as usize;
            }
        }
    }
}
