//! A pass over the fronts from the root down, in which each front inherits a dense matrix from its parent. It is the
//! pattern of a selected inversion.

use super::entry::Entry;
use super::factor::segments_for_threads;
use super::substitution::refill;
use super::tree::Tree;
use super::tuning::{BATCH, LEAST_THREADED};
use crate::dense;
use crate::error::Result;
use crate::machine::{memory, threads};
use crate::progress::Monitor;

/// The fronts between two chances to cancel, unless they are large.
const FRONTS_PER_POLL: usize = 256;

/// Gets the number of a front, its matrices one after the other, and two buffers for its own use. The entries between the later
/// states are those of the parent. It must fill in the rows and columns of the pivots, which start as zeros.
pub(super) type Visit<'a, T> = &'a (dyn Fn(usize, &mut [T], &mut [Vec<T>; 2]) + Sync);

/// The fronts whose children are yet to be visited.
struct Ancestors<'a, T> {
    tree: &'a Tree,
    layers: usize,
    /// For each: its matrices, its size, and the number of children that have not inherited from it.
    stack: Vec<(Vec<T>, usize, u32)>,
    spare: Vec<Vec<T>>,
    buffers: [Vec<T>; 2],
}

/// Visits each front after its parent. Each front has so many `layers` of square matrices, which are stored by rows.
pub(super) fn descend<T: Entry>(tree: &Tree, layers: usize, visit: Visit<T>, monitor: &Monitor) -> Result<()> {
    dense::with_products(tree.cost.work > LEAST_THREADED, || {
        let mut ancestors = Ancestors::new(tree, layers);
        for batch in segments_for_threads(tree).rchunks(BATCH * threads::current()) {
            let mut tasks = Vec::new();
            for (fronts, is_task) in batch.iter().rev() {
                if *is_task {
                    tasks.push((fronts.clone(), Some(ancestors.inherit(fronts.end - 1))));
                    continue;
                }
                for number in fronts.clone().rev() {
                    let matrices = ancestors.inherit(number);
                    ancestors.visit(number, matrices, visit);
                    if number % FRONTS_PER_POLL == 0 || tree.fronts()[number].size() >= FRONTS_PER_POLL {
                        monitor.poll()?;
                    }
                }
            }
            threads::for_blocks(tasks.len(), 1, &mut tasks[..], |_, tasks| {
                let mut own = Ancestors::new(tree, layers);
                for (fronts, of_root) in tasks {
                    for number in fronts.clone().rev() {
                        let matrices = of_root.take().unwrap_or_else(|| own.inherit(number));
                        own.visit(number, matrices, visit);
                    }
                }
            });
            monitor.poll()?;
        }
        Ok(())
    })
}

impl<'a, T: Entry> Ancestors<'a, T> {
    fn new(tree: &'a Tree, layers: usize) -> Self {
        Self { tree, layers, stack: Vec::new(), spare: Vec::new(), buffers: Default::default() }
    }

    /// The matrices of a front whose parent, if it has one, is on top of the stack.
    fn inherit(&mut self, number: usize) -> Vec<T> {
        let front = self.tree.fronts()[number];
        let (size, pivots, places) = (front.size(), front.pivots as usize, self.tree.places(front));
        let mut matrices = self.spare.pop().unwrap_or_default();
        refill(&mut matrices, std::iter::repeat_n(T::NOUGHT, self.layers * size * size));
        let Some((inherited, parent_size, children)) = self.stack.last_mut() else { return matrices };
        for (own, inherited) in matrices.chunks_mut(size * size).zip(inherited.chunks(parent_size.pow(2))) {
            for (row, &place) in own.chunks_exact_mut(size).skip(pivots).zip(places) {
                let source = &inherited[place as usize * *parent_size..][..*parent_size];
                row[pivots..].iter_mut().zip(places).for_each(|(entry, &place)| *entry = source[place as usize]);
            }
        }
        *children -= 1;
        if *children == 0 {
            self.spare.extend(self.stack.pop().map(|(matrices, ..)| matrices));
        }
        matrices
    }

    fn visit(&mut self, number: usize, mut matrices: Vec<T>, visit: Visit<T>) {
        let front = self.tree.fronts()[number];
        visit(number, &mut matrices, &mut self.buffers);
        if front.children > 0 {
            memory::push(&mut self.stack, (matrices, front.size(), front.children));
        } else {
            self.spare.push(matrices);
        }
    }
}
