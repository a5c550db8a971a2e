//! A private thread pool, and loops over blocks of states.
//!
//! Blocks depend on the chain alone, and their results are combined in a fixed tree, so every
//! answer has the same bits on any number of threads.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::lanes::simd;
use super::memory::{self, Buffer, Plain, Pool};
use crate::error::{Result, call_back, guarded, quietly};
use crate::options::Options;
use crate::progress::{Monitor, Progress};

/// Below this many states and jumps, starting threads costs more than they gain.
const LEAST_THREADED_WORK: usize = 100_000;

/// States in a block of a loop that does a few operations for each.
pub(crate) const BLOCK: usize = 8192;

thread_local! {
    /// Set on our own workers only, so that a pool of the host is never borrowed.
    static IN_POOL: Cell<bool> = const { Cell::new(false) };
    /// Set on the worker that runs the job itself.
    static LEADS: RefCell<Option<Arc<Team>>> = const { RefCell::new(None) };
}

/// Runs `job`, which handles about `work` states and jumps, with the threads and callback of `options`.
///
/// The pool lives for this call only, so a forked child inherits none. While it works, the calling
/// thread runs the callback. If no threads can be started the job runs without them.
pub(crate) fn run<T: Send>(
    options: &Options,
    work: usize,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Result<T> {
    // A callback that panics cancels the job, so that the workers end before the fault is returned.
    let fault = OnceCell::new();
    let listener = options.callback.as_deref().map(|callback| {
        let fault = &fault;
        move |progress: &Progress| call_back(|| callback(progress)).map_err(|error| fault.set(error)).unwrap_or(false)
    });
    let callback = listener.as_ref().map(|listener| listener as &dyn Fn(&Progress) -> bool);
    let threads = if work < LEAST_THREADED_WORK { 1 } else { count(options.threads) };
    let mut job = Some(|monitor: &Monitor| {
        memory::check_headroom();
        super::dense::claim_workspace();
        Ok((job(monitor), monitor.attempts()))
    });
    let pages = Pool::default();
    let attempt = || {
        memory::check_headroom();
        if threads > 1 {
            let mut workers = Workers(Vec::new());
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .spawn_handler(|worker| workers.start(worker, pages.clone()));
            if let Some(result) = pool.build().ok().and_then(|pool| relay(&pool, callback, job.take()?)) {
                return result;
            }
        }
        let job = job.take().expect("a job that has not run");
        job(&Monitor::new(callback))
    };
    let (result, attempts) = guarded(|| pages.serve(attempt))?;
    attempts.publish();
    fault.into_inner().map_or(result, Err)
}

/// The threads of a pool. A scope would not wait for their thread-local destructors, which would then race with
/// a host that forks, exits or unloads the library; so they are joined.
struct Workers(Vec<std::thread::JoinHandle<()>>);

impl Workers {
    fn start(&mut self, worker: rayon::ThreadBuilder, pages: Pool) -> std::io::Result<()> {
        self.0.push(std::thread::Builder::new().spawn(move || {
            IN_POOL.set(true);
            quietly(|| pages.serve(|| worker.run()));
        })?);
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // A job's panic has reached the caller through the pool already.
        self.0.drain(..).for_each(|worker| drop(worker.join()));
    }
}

/// Runs `job` in `pool`, and answers its progress reports on this thread.
fn relay<T: Send>(
    pool: &rayon::ThreadPool,
    callback: Option<&dyn Fn(&Progress) -> bool>,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Option<Result<T>> {
    let (mut result, is_heard) = (None, callback.is_some());
    let team = Arc::new(Team { asleep: (pool.current_num_threads() - 1).into(), is_done: false.into() });
    let ((ask, questions), (answer, answers), slot) = (mpsc::channel(), mpsc::channel(), &mut result);
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            LEADS.set(Some(team.clone()));
            let listener = |progress: &Progress| ask.send(*progress).is_ok() && answers.recv().unwrap_or(false);
            *slot = Some(job(&Monitor::new(is_heard.then_some(&listener as _))));
            team.is_done.store(true, Relaxed);
        });
        for progress in questions {
            // A job that has stopped listening needs no answer.
            let _ = answer.send(callback.is_none_or(|callback| callback(&progress)));
        }
    });
    result
}

/// The workers that help with a job. Waking up takes longer than a sweep over a coarse level, so between two loops they
/// spin for a moment. Then they sleep, and leave their cores to the host until the next loop.
struct Team {
    asleep: AtomicUsize,
    is_done: AtomicBool,
}

impl Team {
    fn wake(self: &Arc<Self>) {
        if self.asleep.load(Relaxed) > 0 {
            for _ in 0..self.asleep.swap(0, Relaxed) {
                let team = self.clone();
                rayon::spawn(move || team.spin());
            }
        }
    }

    fn spin(&self) {
        /// A longer wait saves more wake-ups, and takes more time from the host's own threads.
        const LONGEST_WAIT: Duration = Duration::from_micros(500);
        thread_local!(static IS_SPINNING: Cell<bool> = const { Cell::new(false) });
        if LEADS.with_borrow(Option::is_none) && !IS_SPINNING.replace(true) {
            let mut busy = Instant::now();
            while !self.is_done.load(Relaxed) && busy.elapsed() < LONGEST_WAIT {
                match rayon::yield_now() {
                    Some(rayon::Yield::Executed) => busy = Instant::now(),
                    _ => std::thread::yield_now(),
                }
            }
            IS_SPINNING.set(false);
        }
        self.asleep.fetch_add(1, Relaxed);
    }
}

/// The number of threads that the `threads` option stands for.
fn count(requested: usize) -> usize {
    // OpenMP allows a list, one count for each depth of nesting.
    let from = |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&n| n > 0);
    let available = || std::thread::available_parallelism().map_or(1, usize::from);
    match requested {
        0 => from("SLOWMODE_NUM_THREADS").or_else(|| from("OMP_NUM_THREADS")).unwrap_or_else(available),
        _ => requested,
    }
}

/// Whether other threads can share a loop. Only a loop whose result does not depend on its blocks may ask.
pub(crate) fn has_helpers() -> bool {
    IN_POOL.get()
}

/// The threads that can share a loop. As with [`has_helpers`], no result may depend on it.
pub(crate) fn current() -> usize {
    if has_helpers() { rayon::current_num_threads() } else { 1 }
}

/// Runs a `job` whose loops hold dense products. For those faer takes a buffer on each thread, twice the size of the
/// processor's cache, and aborts if it cannot have it. So where address space is short, the job keeps to this thread,
/// as it does if it is not `worth_threads`.
pub(crate) fn with_products<T>(worth_threads: bool, job: impl FnOnce() -> T) -> T {
    const LARGEST_BUFFER: usize = 1 << 30;
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IN_POOL.set(self.0);
        }
    }
    let has_room =
        worth_threads && has_helpers() && memory::has_address_space(current().saturating_mul(LARGEST_BUFFER));
    let _outer = Restore(IN_POOL.replace(has_room));
    job()
}

/// Runs two independent jobs, side by side if there are threads.
pub(crate) fn join<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    if !IN_POOL.get() {
        return (a(), b());
    }
    LEADS.with_borrow(|team| team.iter().for_each(Team::wake));
    rayon::join(a, b)
}

/// Output of a loop over states, which can be cut between two of them.
pub(crate) trait Divisible: Send + Sized {
    fn divide(self, states: usize) -> (Self, Self);
}

impl Divisible for () {
    fn divide(self, _: usize) -> (Self, Self) {
        ((), ())
    }
}

impl<T: Send> Divisible for &mut [T] {
    fn divide(self, states: usize) -> (Self, Self) {
        self.split_at_mut(states)
    }
}

impl<A: Divisible, B: Divisible> Divisible for (A, B) {
    fn divide(self, states: usize) -> (Self, Self) {
        let (a, b) = (self.0.divide(states), self.1.divide(states));
        ((a.0, b.0), (a.1, b.1))
    }
}

impl<A: Divisible> Divisible for Vec<A> {
    fn divide(self, states: usize) -> (Self, Self) {
        self.into_iter().map(|part| part.divide(states)).unzip()
    }
}

/// An array that the blocks of a loop write to side by side, each at places that no other touches.
#[derive(Clone, Copy)]
pub(crate) struct Shared<T>(*mut T);

// SAFETY: each use of the pointer is unsafe, and must show that the blocks keep apart.
unsafe impl<T: Send> Send for Shared<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub(crate) fn new(items: &mut [T]) -> Self {
        Self(items.as_mut_ptr())
    }

    #[inline(always)]
    pub(crate) fn at(self, index: usize) -> *mut T {
        self.0.wrapping_add(index)
    }
}

/// States in a block of a sweep over a matrix. More blocks allow more threads and smooth less well.
pub(crate) fn sweep_block(rows: usize, work: usize) -> usize {
    const WORK_OF_ONE_BLOCK: usize = 16_384;
    rows.div_ceil(1 << (work / WORK_OF_ONE_BLOCK).isqrt().max(1).ilog2())
}

/// `body` of each `block` of the `states`, in order.
pub(crate) fn per_block<D: Divisible, R: Send>(
    states: usize,
    block: usize,
    output: D,
    body: impl Fn(Range<usize>, D) -> R + Sync,
) -> Vec<R> {
    let append = |mut results: Vec<R>, more: Vec<R>| {
        results.extend(more);
        results
    };
    fold(states, block, output, |range, output| vec![body(range, output)], append)
}

/// Cuts a `range` into pieces of `length`.
#[inline(always)]
pub(crate) fn tiles(range: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(length).map(move |start| start..range.end.min(start + length))
}

/// Calls `body` for each `block` of the `states` with its part of `output`, and combines the results in order.
pub(crate) fn fold<D: Divisible, R: Send>(
    states: usize,
    block: usize,
    output: D,
    body: impl Fn(Range<usize>, D) -> R + Sync,
    combine: impl Fn(R, R) -> R + Sync,
) -> R {
    fn halve<D: Divisible, R: Send>(
        range: Range<usize>,
        block: usize,
        output: D,
        body: &(dyn Fn(Range<usize>, D) -> R + Sync),
        combine: &(dyn Fn(R, R) -> R + Sync),
    ) -> R {
        if range.len() <= block {
            return body(range, output);
        }
        let half = range.len().div_ceil(block) / 2 * block;
        let (first, second) = output.divide(half);
        let middle = range.start + half;
        let (a, b) = join(
            || halve(range.start..middle, block, first, body, combine),
            || halve(middle..range.end, block, second, body, combine),
        );
        combine(a, b)
    }
    halve(0..states, block.max(1), output, &body, &combine)
}

/// Calls `body` for each `block` of the `states` with its part of `output`.
pub(crate) fn for_blocks<D: Divisible>(states: usize, block: usize, output: D, body: impl Fn(Range<usize>, D) + Sync) {
    fold(states, block, output, body, |(), ()| ());
}

/// Calls `update` with each index and its element.
pub(crate) fn for_each<T: Send>(items: &mut [T], update: impl Fn(usize, &mut T) + Sync) {
    for_blocks(items.len(), BLOCK, items, |range, items| each(range, items, &update));
}

/// As a function of its own, it tells the optimiser that `items` are apart from all that `update` reads.
#[inline(never)]
pub(super) fn each<T>(range: Range<usize>, items: &mut [T], update: &impl Fn(usize, &mut T)) {
    range.zip(items).for_each(|(i, item)| update(i, item));
}

/// The vector of `value(i)` for `i` below `count`.
pub(crate) fn tabulate<T: Plain>(count: usize, value: impl Fn(usize) -> T + Sync) -> Buffer<T> {
    let mut table = memory::scratch(count);
    for_each(&mut table, |i, item| *item = value(i));
    table
}

/// `value(item)` for each item.
pub(crate) fn map<T: Plain, U: Plain>(items: &[T], value: impl Fn(T) -> U + Sync) -> Buffer<U> {
    let mut table = memory::scratch(items.len());
    for_blocks(items.len(), BLOCK, &mut table[..], |range, table| {
        table.iter_mut().zip(&items[range]).for_each(|(to, &item)| *to = value(item))
    });
    table
}

/// A copy, made in parallel.
pub(crate) fn copied<T: Plain>(items: &[T]) -> Buffer<T> {
    let mut copy = memory::scratch(items.len());
    for_blocks(items.len(), 16 * BLOCK, &mut copy[..], |range, copy| copy.copy_from_slice(&items[range]));
    copy
}

/// Combines `value(i)` for `i` below `count`, starting from `neutral`.
pub(crate) fn reduce<R: Copy + Send + Sync>(
    count: usize,
    neutral: R,
    value: impl Fn(usize) -> R + Sync,
    combine: impl Fn(R, R) -> R + Sync,
) -> R {
    fold(count, BLOCK, (), |range, ()| range.map(&value).fold(neutral, &combine), &combine)
}

/// The larger of two numbers, or NaN if either is: an error measure must not lose a NaN.
#[inline(always)]
pub(crate) fn worst(a: f64, b: f64) -> f64 {
    if a > b || a.is_nan() { a } else { b }
}

/// Whether `test` holds for all items.
pub(crate) fn all<T: Copy + Sync>(items: &[T], test: impl Fn(T) -> bool + Sync) -> bool {
    let block = |range: Range<usize>, ()| simd! { items[range].iter().fold(true, |all, &item| all & test(item)) };
    fold(items.len(), 8 * BLOCK, (), block, |a, b| a & b)
}

/// The least and the largest of some numbers that are not NaN.
pub(crate) fn extremes(items: &[f64]) -> [f64; 2] {
    let join = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
    let block = |range: Range<usize>, ()| {
        let (runs, rest) = items[range].as_chunks::<8>();
        let (mut least, mut largest) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
        for run in runs {
            least = std::array::from_fn(|at| if run[at] < least[at] { run[at] } else { least[at] });
            largest = std::array::from_fn(|at| if run[at] > largest[at] { run[at] } else { largest[at] });
        }
        let all = (0..8).map(|at| [least[at], largest[at]]).chain(rest.iter().map(|&x| [x; 2]));
        all.fold([f64::INFINITY, f64::NEG_INFINITY], join)
    };
    fold(items.len(), 8 * BLOCK, (), block, join)
}
