//! The multifrontal factorisation: each front gathers its jumps and what its children left, and removes its pivots.

use std::ops::Range;

use super::Tree;
use super::front::{self, Matrix, Scales, TOP};
use super::panel::{MOST_PIVOTS, Panel, Pivots};
use crate::error::Result;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

/// The most work of a subtree that is one task for a thread, which bounds the delay of a cancellation.
const LARGEST_TASK: f64 = 2e8;

/// Less work than this is not worth threads.
const LEAST_THREADED: f64 = 5e5;

/// Where the pivots come from.
#[derive(Clone, Copy)]
pub(crate) enum Diagonal<'a> {
    /// The sum of the jumps and of this rate of leaving the chain, which factorises L + shift with no subtraction.
    Shift(f64),
    /// The same, with a rate of leaving for each state.
    Leaks(&'a [f64]),
    /// These numbers, in the order of removal, as in an ordinary LU factorisation.
    Given(&'a [f64]),
}

/// Consecutive pivots of a front, whose entries share their scales.
pub(super) struct Block {
    pub(super) front: u32,
    /// Counted within the front.
    pub(super) pivots: Range<u32>,
    pub(super) scales: Option<Box<Scales>>,
}

/// A factorised chain.
pub(crate) struct Factor {
    /// Front after front, and for each step in it: the pivot, and the rates into the step from the later states of the front.
    /// Then the same with the probabilities out of the step; empty if they are not needed.
    pub(super) triangles: [Buffer<f64>; 2],
    pub(super) blocks: Vec<Block>,
    /// The rates and pivots are this many times those of the chain.
    pub(super) lift: Wide,
    /// The steps that had no way out. The last of a closed chain is one.
    pub(super) closed: usize,
}

/// What all fronts read.
#[derive(Clone, Copy)]
struct Input<'a, V> {
    tree: &'a Tree,
    jumps: &'a [V],
    diagonal: Diagonal<'a>,
    /// The exponent of the lift.
    lift: f64,
}

/// Consecutive fronts, with the room for their entries and what comes of them.
struct Segment<'a> {
    fronts: Range<usize>,
    /// Whether they are a subtree that another thread may take.
    is_task: bool,
    stores: [&'a mut [f64]; 2],
    blocks: Vec<Block>,
    closed: usize,
    /// What the root of a task leaves for its parent.
    left: Vec<(usize, Matrix)>,
}

/// The memory of one thread.
#[derive(Default)]
struct Workspace {
    /// Fronts that wait for their parent, by number.
    stack: Vec<(usize, Matrix)>,
    spare: Vec<Matrix>,
    panel: Panel,
}

impl Factor {
    /// With the first triangle, or both. `None` if a jump is not finite.
    pub(super) fn new<V: Positive>(
        tree: &Tree,
        jumps: &[V],
        diagonal: Diagonal,
        triangles: usize,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        if !threads::all(jumps, |q| q.double() >= 0.0 && (q.wide().is_safe() || q == V::ZERO)) {
            return Ok(None);
        }
        let largest = threads::reduce(jumps.len(), V::ZERO, |at| jumps[at], V::larger).wide();
        let lift = |leak: f64| TOP - largest.larger(Wide::of(leak.max(f64::MIN_POSITIVE))).split().1;
        let lift = match diagonal {
            Diagonal::Shift(shift) => lift(shift),
            Diagonal::Leaks(leaks) => lift(threads::extremes(leaks)[1]),
            Diagonal::Given(_) => 0.0,
        };
        let mut triangles =
            [0, 1].map(|at| memory::scratch(if at < triangles { tree.cost.entries as usize } else { 0 }));
        let stores = triangles.each_mut().map(|triangle| &mut triangle[..]);
        let (blocks, closed) = threads::with_products(tree.cost.work > LEAST_THREADED, || {
            Input { tree, jumps, diagonal, lift }.factorise(stores, monitor)
        })?;
        Ok(Some(Self { triangles, blocks, lift: Wide::scaled(1.0, lift), closed }))
    }
}

/// Cuts the fronts into subtrees that are worth a task, and the runs between them.
fn segments<'a>(tree: &Tree, mut stores: [&'a mut [f64]; 2]) -> Vec<Segment<'a>> {
    let (count, mut bounds) = (tree.fronts.len(), vec![(0..tree.fronts.len(), false)]);
    if threads::has_helpers() {
        let mut before = memory::zeros::<f64>(count + 1);
        (0..count).for_each(|at| before[at + 1] = before[at] + tree.fronts[at].cost().work);
        let (most, mut end) = ((tree.cost.work / (3 * threads::current()) as f64).min(LARGEST_TASK), count);
        bounds.clear();
        while end > 0 {
            let first = end - tree.fronts[end - 1].descendants as usize;
            let work = before[end] - before[first];
            let (start, is_task) = if work > most { (end - 1, false) } else { (first, 64.0 * work > most) };
            match bounds.last_mut() {
                Some((run, false)) if !is_task => run.start = start,
                _ => memory::push(&mut bounds, (start..end, is_task)),
            }
            end = start;
        }
        bounds.reverse();
    }
    let segment = |(fronts, is_task): (Range<usize>, bool)| {
        let entries = tree.fronts[fronts.clone()].iter().map(|front| front.cost().entries as usize).sum::<usize>();
        let stores = stores.each_mut().map(|store| store.split_off_mut(..entries).unwrap_or_default());
        Segment { blocks: memory::with_capacity(fronts.len()), fronts, is_task, stores, closed: 0, left: Vec::new() }
    };
    memory::collect(bounds.into_iter().map(segment))
}

impl<V: Positive> Input<'_, V> {
    /// Does the tasks side by side, and then the fronts above them. Returns the blocks, and the steps with no way out.
    fn factorise(self, stores: [&mut [f64]; 2], monitor: &Monitor) -> Result<(Vec<Block>, usize)> {
        let mut segments = segments(self.tree, stores);
        let mut tasks: Vec<_> = segments.iter_mut().filter(|segment| segment.is_task).collect();
        for batch in tasks.chunks_mut(6 * threads::current()) {
            threads::for_blocks(batch.len(), 1, batch, |_, batch| {
                let mut workspace = Workspace::default();
                self.run(batch[0], &mut workspace, &Monitor::silent()).expect("a silent monitor does not cancel");
                batch[0].left = workspace.stack;
            });
            monitor.poll()?;
        }
        let (mut workspace, mut blocks, mut closed) = (Workspace::default(), Vec::new(), 0);
        for mut segment in segments {
            if !segment.is_task {
                self.run(&mut segment, &mut workspace, monitor)?;
            }
            segment.left.into_iter().for_each(|left| memory::push(&mut workspace.stack, left));
            memory::reserve(&mut blocks, segment.blocks.len());
            blocks.append(&mut segment.blocks);
            closed += segment.closed;
        }
        Ok((blocks, closed))
    }

    fn run(self, segment: &mut Segment, workspace: &mut Workspace, monitor: &Monitor) -> Result<()> {
        /// Fronts smaller than this look for a cancellation only once in so many.
        const POLL: usize = 256;
        for number in segment.fronts.clone() {
            let (front, mut matrix) = (self.tree.fronts[number], self.assemble(number, workspace));
            let (panel, pivots, mut done, mut most) = (&mut workspace.panel, front.pivots as usize, 0, MOST_PIVOTS);
            while done < pivots {
                let count = (pivots - done).div_ceil((pivots - done).div_ceil(most));
                let scales = matrix.load(done, count, panel);
                let fits = match self.diagonal {
                    Diagonal::Given(given) => panel.eliminate(Pivots::Given(&given[front.first as usize + done..])),
                    _ => front::eliminate(panel, scales.as_ref()),
                };
                if !fits {
                    assert!(count > 1 || !matrix.is_wide(), "one pivot always fits its scales");
                    most = if matrix.is_wide() { count.div_ceil(2) } else { most };
                    matrix.widen();
                    continue;
                }
                matrix.update(panel, scales.as_ref());
                panel.store(&mut segment.stores);
                segment.closed += panel.closed();
                let (front, pivots) = (number as u32, done as u32..(done + count) as u32);
                memory::push(&mut segment.blocks, Block { front, pivots, scales: scales.map(Box::new) });
                (done, most) = (done + count, (most + most.div_ceil(4)).min(MOST_PIVOTS));
                if panel.states >= POLL || number % POLL == 0 {
                    monitor.poll()?;
                }
            }
            if front.size() > pivots {
                memory::push(&mut workspace.stack, (number, matrix));
            }
        }
        Ok(())
    }

    /// The matrix of a front, whose children are on top of the stack.
    fn assemble(self, number: usize, Workspace { stack, spare, .. }: &mut Workspace) -> Matrix {
        /// The most matrices that are kept for later fronts.
        const SPARE: usize = 12;
        let (tree, front) = (self.tree, self.tree.fronts[number]);
        // The smallest that is large enough is the most likely to be in the cache.
        let fitting = (0..spare.len()).filter(|&at| spare[at].room() >= front.size() * (front.size() + 1));
        let mut matrix = fitting.min_by_key(|&at| spare[at].room()).map(|at| spare.remove(at)).unwrap_or_default();
        matrix.reset(front.size());
        let least = if matches!(self.diagonal, Diagonal::Given(_)) { f64::NEG_INFINITY } else { 0.0 };
        let lifted = |(fraction, exponent): (f64, f64)| (fraction, exponent + self.lift);
        for &[entry, row, column] in tree.jumps(front) {
            matrix.add(row as usize, column as usize, lifted(self.jumps[entry as usize].wide().split()), least);
        }
        for (row, &state) in tree.order()[front.steps()].iter().enumerate() {
            let leak = match self.diagonal {
                Diagonal::Shift(shift) => shift,
                Diagonal::Leaks(leaks) => leaks[state as usize],
                Diagonal::Given(_) => 0.0,
            };
            if leak > 0.0 {
                matrix.add(row, front.size(), lifted(Wide::of(leak).split()), least);
            }
        }
        for (child, left) in stack.drain(stack.len() - front.children as usize..) {
            matrix.extend(&left, tree.places(tree.fronts[child]));
            if spare.len() == SPARE {
                spare.remove(0);
            }
            spare.push(left);
        }
        matrix
    }
}
