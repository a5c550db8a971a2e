//! The multifrontal factorisation. Each front assembles its transitions and the Schur complements of its children, and
//! then eliminates its pivots.

use std::ops::Range;

use super::front::{self, Matrix, Scales, TOP};
use super::panel::{Panel, Pivots};
use super::tree::Tree;
use super::tuning::{BATCH, LARGEST_TASK, LEAST_THREADED, MOST_PIVOTS, TASK_RANGE, TASKS};
use crate::dense;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::progress::Monitor;

/// Where the pivots come from.
#[derive(Clone, Copy)]
pub(crate) enum Diagonal<'a> {
    /// Each pivot is the sum of the state's transition rates and this uniform killing rate. That factorises L + shift
    /// with no subtraction.
    Shift(f64),
    /// Like `Shift`, with a separate killing rate for each state.
    KillingRates(&'a [f64]),
    /// The diagonal entries are given, in elimination order, as in an ordinary LU factorisation.
    Given(&'a [f64]),
}

/// Consecutive pivots of a front that were eliminated as one panel, so that their entries share their scales.
pub(super) struct Block {
    pub(super) front: u32,
    /// The range of the pivots, counted within the front.
    pub(super) pivots: Range<u32>,
    pub(super) scales: Option<Box<Scales>>,
}

/// A factorised chain.
pub(crate) struct Factor {
    /// The first triangle holds, front after front and for each step in the front, the pivot and then the rates into
    /// the step from the later states of the front. The second has the same layout with the probabilities out of the
    /// step, and is empty if those are not needed.
    pub(super) triangles: [Buffer<f64>; 2],
    pub(super) blocks: Vec<Block>,
    /// The *lift*: a power of two by which all rates and pivots have been multiplied, to use the full range of a
    /// double.
    pub(super) lift: Wide,
    /// The number of steps with a zero pivot, which have no transition to a later step. The last step of a closed chain
    /// is one.
    pub(super) closed: usize,
}

/// The input that all fronts share.
#[derive(Clone, Copy)]
pub(super) struct Input<'a, V> {
    tree: &'a Tree,
    transitions: &'a [V],
    diagonal: Diagonal<'a>,
    /// The binary exponent of [`Factor::lift`].
    lift: f64,
}

/// A run of consecutive fronts, with the storage for their entries and the results of their elimination.
struct SegmentWork<'a> {
    fronts: Range<usize>,
    /// Whether they are a subtree that another thread may take.
    is_task: bool,
    stores: [&'a mut [f64]; 2],
    blocks: Vec<Block>,
    closed: usize,
    /// The Schur complement that the root of a task passes to its parent.
    left: Vec<(usize, Matrix)>,
}

/// The memory of one thread.
#[derive(Default)]
struct Workspace {
    /// The fronts whose Schur complements wait for their parent, each with its number.
    stack: Vec<(usize, Matrix)>,
    spare: Vec<Matrix>,
    panel: Panel,
}

impl Factor {
    /// Factorises, and keeps one or both `triangles`. Returns `None` if a transition is not finite.
    pub(super) fn new<V: Positive>(
        tree: &Tree,
        transitions: &[V],
        diagonal: Diagonal,
        triangles: usize,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let Some(input) = Input::new(tree, transitions, diagonal) else { return Ok(None) };
        dense::with_products(tree.cost.work > LEAST_THREADED, || {
            input.factorise(&segments_for_threads(tree), [triangles; 2], monitor).map(Some)
        })
    }
}

/// Consecutive fronts, and whether they are a subtree that another thread may take.
pub(super) type Segment = (Range<usize>, bool);

/// The [`segments`] that suit the threads of the present job.
pub(super) fn segments_for_threads(tree: &Tree) -> Vec<Segment> {
    let most = (tree.cost.work / (TASKS * threads::current()) as f64).min(LARGEST_TASK);
    if threads::has_helpers() { segments(tree, most, most / TASK_RANGE) } else { vec![(0..tree.fronts().len(), false)] }
}

/// Cuts the fronts into tasks, which are the largest subtrees whose work lies between `least` and `most`, and the runs
/// of fronts between those tasks.
pub(super) fn segments(tree: &Tree, most: f64, least: f64) -> Vec<Segment> {
    let (mut end, mut runs) = (tree.fronts().len(), Vec::<Segment>::new());
    while end > 0 {
        let root = tree.fronts()[end - 1];
        let work = f64::from(root.work_below);
        let (start, is_task) =
            if work > most { (end - 1, false) } else { (end - root.descendants as usize, work > least) };
        match runs.last_mut() {
            Some((run, false)) if !is_task => run.start = start,
            _ => memory::push(&mut runs, (start..end, is_task)),
        }
        end = start;
    }
    runs.reverse();
    runs
}

impl<'a, V: Positive> Input<'a, V> {
    pub(super) fn new(tree: &'a Tree, transitions: &'a [V], diagonal: Diagonal<'a>) -> Option<Self> {
        threads::all(transitions, |q| q.double() >= 0.0 && (q.wide().is_safe() || q == V::ZERO)).then_some(())?;
        let largest = threads::reduce(transitions.len(), V::ZERO, |at| transitions[at], V::larger).wide();
        let lift = |killing_rate: f64| TOP - largest.larger(Wide::of(killing_rate.max(f64::MIN_POSITIVE))).split().1;
        let lift = match diagonal {
            Diagonal::Shift(shift) => lift(shift),
            Diagonal::KillingRates(killing_rates) => lift(threads::extremes(killing_rates)[1]),
            Diagonal::Given(_) => 0.0,
        };
        Some(Self { tree, transitions, diagonal, lift })
    }

    /// Factorises a batch of tasks in parallel, then the fronts above them, and so on. `triangles` gives the number of
    /// triangles to keep: first for the runs that are not tasks, then for the tasks.
    pub(super) fn factorise(self, runs: &[Segment], triangles: [usize; 2], monitor: &Monitor) -> Result<Factor> {
        let entries = |(fronts, is_task): &Segment| {
            let entries =
                self.tree.fronts()[fronts.clone()].iter().map(|front| front.cost().entries as usize).sum::<usize>();
            [0, 1].map(|at| if at < triangles[usize::from(*is_task)] { entries } else { 0 })
        };
        let lengths = memory::collect(runs.iter().map(entries));
        let mut stored = [0, 1].map(|at| memory::scratch(lengths.iter().map(|lengths| lengths[at]).sum()));
        let mut stores = stored.each_mut().map(|triangle| &mut triangle[..]);
        let mut segments = runs.iter().zip(lengths).map(|((fronts, is_task), lengths)| SegmentWork {
            fronts: fronts.clone(),
            is_task: *is_task,
            stores: [0, 1].map(|at| stores[at].split_off_mut(..lengths[at]).unwrap_or_default()),
            blocks: memory::with_capacity(fronts.len()),
            closed: 0,
            left: Vec::new(),
        });
        let mut workspace = Workspace::default();
        let mut blocks = Vec::new();
        let mut closed = 0;
        for _ in (0..runs.len()).step_by(BATCH * threads::current()) {
            let mut batch: Vec<_> = segments.by_ref().take(BATCH * threads::current()).collect();
            let mut tasks: Vec<_> = batch.iter_mut().filter(|segment| segment.is_task).collect();
            threads::for_blocks(tasks.len(), 1, &mut tasks[..], |_, task| {
                let mut workspace = Workspace::default();
                task.iter_mut().for_each(|task| {
                    self.run(task, &mut workspace, &Monitor::silent()).expect("a silent monitor does not cancel");
                    task.left = std::mem::take(&mut workspace.stack);
                });
            });
            monitor.poll()?;
            for mut segment in batch {
                if !segment.is_task {
                    self.run(&mut segment, &mut workspace, monitor)?;
                }
                segment.left.into_iter().for_each(|left| memory::push(&mut workspace.stack, left));
                if triangles[usize::from(segment.is_task)] > 0 {
                    memory::reserve(&mut blocks, segment.blocks.len());
                    blocks.append(&mut segment.blocks);
                }
                closed += segment.closed;
            }
        }
        drop(segments);
        Ok(Factor { triangles: stored, blocks, lift: Wide::scaled(1.0, self.lift), closed })
    }

    fn run(self, segment: &mut SegmentWork, workspace: &mut Workspace, monitor: &Monitor) -> Result<()> {
        /// A panel on at least this many states is followed by a check for cancellation. Smaller ones are checked only
        /// once in this many fronts.
        const POLL: usize = 256;
        for number in segment.fronts.clone() {
            let front = self.tree.fronts()[number];
            let mut matrix = self.assemble(number, workspace);
            let panel = &mut workspace.panel;
            let pivots = front.pivots as usize;
            let (mut done, mut most) = (0, MOST_PIVOTS);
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

    /// Assembles the matrix of a front, whose children are on top of the stack.
    fn assemble(self, number: usize, Workspace { stack, spare, .. }: &mut Workspace) -> Matrix {
        /// The most spare matrices that are kept for later fronts. More save allocations, and hold more memory.
        const SPARE: usize = 12;
        let tree = self.tree;
        let front = self.tree.fronts()[number];
        // The smallest that is large enough is the most likely to be in the cache.
        let fitting = (0..spare.len()).filter(|&at| spare[at].room() >= front.size() * (front.size() + 1));
        let mut matrix = fitting.min_by_key(|&at| spare[at].room()).map(|at| spare.remove(at)).unwrap_or_default();
        matrix.reset(front.size());
        let least = if matches!(self.diagonal, Diagonal::Given(_)) { f64::NEG_INFINITY } else { 0.0 };
        let lifted = |(fraction, exponent): (f64, f64)| (fraction, exponent + self.lift);
        for &[entry, row, column] in tree.transitions(front) {
            matrix.add(row as usize, column as usize, lifted(self.transitions[entry as usize].wide().split()), least);
        }
        for (row, &state) in tree.order()[front.steps()].iter().enumerate() {
            let killing_rate = match self.diagonal {
                Diagonal::Shift(shift) => shift,
                Diagonal::KillingRates(killing_rates) => killing_rates[state as usize],
                Diagonal::Given(_) => 0.0,
            };
            if killing_rate > 0.0 {
                matrix.add(row, front.size(), lifted(Wide::of(killing_rate).split()), least);
            }
        }
        for (child, left) in stack.drain(stack.len() - front.children as usize..) {
            matrix.extend(&left, tree.places(tree.fronts()[child]));
            if spare.len() == SPARE {
                spare.remove(0);
            }
            spare.push(left);
        }
        matrix
    }
}
