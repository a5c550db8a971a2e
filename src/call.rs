//! The wrapper around every solve: it sets up the threads, the pool of memory pages, the progress callback and the list
//! of attempts.

use std::cell::OnceCell;

use crate::dense;
use crate::error::{Result, fail};
use crate::machine::{Listener, PagePool, call_back, check_headroom, guarded, has_small_room, memory, pool};
use crate::options::Options;
use crate::progress::{Monitor, Progress};
use crate::ranks::Ranks;

/// Below this many states and transitions together, starting threads costs more time than they save.
const LEAST_THREADED_WORK: usize = 100_000;

/// Up to this many states and transitions together, and this length of the answer's vectors, a job does not ask the system about memory.
const MOST_SMALL_WORK: usize = 10_000;
const MOST_SMALL_STATES: usize = 32;

/// A generous bound on the bytes that a job needs for each state and transition. Under a limit on the address space,
/// threads and a cached factor may use only what is left beyond this bound and the next.
const BYTES_PER_WORK: usize = 512;

/// A generous bound on the working vectors that a job needs for each vector of its answer.
const WORKING_VECTORS: usize = 8;

/// What is known about the size of a job before it starts.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    /// About how many states and transitions it handles.
    pub(crate) work: usize,
    /// The answer holds at least this many vectors of doubles.
    pub(crate) vectors: usize,
    /// The length of each of those vectors.
    pub(crate) states: usize,
}

impl From<usize> for Size {
    fn from(work: usize) -> Self {
        Self { work, vectors: 0, states: 0 }
    }
}

impl Size {
    fn answer_bytes(self) -> usize {
        self.vectors.saturating_mul(self.states).saturating_mul(size_of::<f64>())
    }

    fn is_small(self) -> bool {
        self.work <= MOST_SMALL_WORK && self.states <= MOST_SMALL_STATES
    }

    /// Refuses a job whose answer cannot fit in memory. The job might otherwise find that out only after hours.
    fn require_room(self) -> Result<()> {
        if !memory::has_room(self.answer_bytes()) {
            // If even the headroom is gone, report that instead: asking for fewer modes would not help.
            check_headroom();
            let Self { vectors, states, .. } = self;
            let megabytes = self.answer_bytes() as f64 / 1e6;
            fail!(
                OutOfMemory,
                "out of memory: the answer alone, {vectors} vectors of {states} states, would take {megabytes:.1} MB; ask for fewer modes"
            );
        }
        Ok(())
    }

    /// The number of threads that the job starts.
    fn threads(self, options: &Options) -> usize {
        if self.work < LEAST_THREADED_WORK {
            return 1;
        }
        let vector_bytes = self.answer_bytes().saturating_mul(WORKING_VECTORS);
        let bytes = self.work.saturating_mul(BYTES_PER_WORK).saturating_add(vector_bytes);
        pool::affordable(pool::count(options.threads), bytes)
    }
}

/// Whether `bytes` can be cached for later and still leave enough address space for any call on a chain with this
/// `work` (states plus transitions).
pub(crate) fn can_keep(bytes: usize, work: usize) -> bool {
    memory::can_spare(work.saturating_mul(BYTES_PER_WORK).saturating_add(bytes))
}

/// Runs a `job` with the threads and the callback of `options`. The `size` may be just the number of states and
/// transitions. If no threads can be started, the job runs on the calling thread.
pub(crate) fn run<T: Send>(
    options: &Options,
    size: impl Into<Size>,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Result<T> {
    let mut job = Some(job);
    let mut answer = None;
    run_once(options, size.into(), &mut |monitor| {
        answer = job.take().map(|job| job(monitor)).transpose()?;
        Ok(())
    })?;
    Ok(answer.expect("the job has run"))
}

/// The body of [`run`]. It is not generic, so that the thread pool is compiled only once.
fn run_once(options: &Options, size: Size, job: &mut (dyn FnMut(&Monitor) -> Result<()> + Send)) -> Result<()> {
    // A callback that panics cancels the job, so that the workers end before the fault is returned.
    let fault = OnceCell::new();
    let pages = PagePool::default();
    let listener = options.callback.as_deref().map(|callback| {
        let fault = &fault;
        move |progress: &Progress| call_back(|| callback(progress)).map_err(|error| fault.set(error)).unwrap_or(false)
    });
    let listener = listener.as_ref().map(|listener| listener as Listener<Progress>);
    let is_light = size.is_small() && dense::has_workspace() && has_small_room();
    let mut monitored = |listener: Option<Listener<Progress>>| {
        if !is_light {
            check_headroom();
        }
        dense::claim_workspace();
        let monitor = Monitor::new(listener);
        (job(&monitor), monitor.into_attempts())
    };
    let on_threads = || {
        if !is_light {
            size.require_room()?;
        }
        let threads = size.threads(options);
        let done = (threads > 1).then(|| pool::run(threads, &pages, listener, &mut monitored)).flatten();
        Ok(done.unwrap_or_else(|| monitored(listener)))
    };
    let (result, attempts) = guarded(|| pages.serve(on_threads))?;
    attempts.publish();
    fault.into_inner().map_or(result, Err)
}

/// Like [`run`], as one collective call on several `ranks`. All ranks must pass the same name `call` and the same
/// `number`.
pub(crate) fn collectively<T: Send>(
    ranks: &Ranks,
    (call, number): (&str, usize),
    options: &Options,
    size: impl Into<Size>,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Result<T> {
    if ranks.is_alone() {
        return run(options, size, job);
    }
    ranks.together(|| {
        ranks.agree(call, (number, options.shared()))?;
        run(&Options { threads: ranks.threads(options.threads), ..options.clone() }, size, job)
    })
}
