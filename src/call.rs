//! What surrounds every solve: its threads, its pages, its callback and its list of attempts.

use std::cell::OnceCell;

use crate::dense;
use crate::error::Result;
use crate::machine::{Listener, PagePool, call_back, check_headroom, guarded, pool};
use crate::options::Options;
use crate::progress::{Method, Monitor, Progress};
use crate::ranks::Ranks;

/// Below this many states and jumps, starting threads costs more than they gain.
const LEAST_THREADED_WORK: usize = 100_000;

/// Runs `job`, which handles about `work` states and jumps, with the threads and callback of `options`.
/// If no threads can be started the job runs without them.
pub(crate) fn run<T: Send>(
    options: &Options,
    work: usize,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Result<T> {
    let (mut job, mut answer) = (Some(job), None);
    run_once(options, work, &mut |monitor| {
        answer = job.take().map(|job| job(monitor)).transpose()?;
        Ok(())
    })?;
    Ok(answer.expect("the job has run"))
}

/// It is not generic, so that the pool is compiled once.
fn run_once(options: &Options, work: usize, job: &mut (dyn FnMut(&Monitor) -> Result<()> + Send)) -> Result<()> {
    // A callback that panics cancels the job, so that the workers end before the fault is returned.
    let (fault, pages) = (OnceCell::new(), PagePool::default());
    let listener = options.callback.as_deref().map(|callback| {
        let fault = &fault;
        move |progress: &Progress| call_back(|| callback(progress)).map_err(|error| fault.set(error)).unwrap_or(false)
    });
    let listener = listener.as_ref().map(|listener| listener as Listener<Progress>);
    let mut monitored = |listener: Option<Listener<Progress>>| {
        check_headroom();
        dense::claim_workspace();
        let monitor = Monitor::new(listener);
        (job(&monitor), monitor.attempts())
    };
    let threads = if work < LEAST_THREADED_WORK { 1 } else { pool::count(options.threads) };
    let on_threads = || {
        check_headroom();
        let done = (threads > 1).then(|| pool::run(threads, &pages, listener, &mut monitored)).flatten();
        Ok(done.unwrap_or_else(|| monitored(listener)))
    };
    let (result, attempts) = guarded(|| pages.serve(on_threads))?;
    attempts.publish();
    fault.into_inner().map_or(result, Err)
}

/// Like [`run`], as one collective `call` on several `ranks`. It has a name, and a number that all ranks must agree on.
pub(crate) fn collectively<T: Send>(
    ranks: &Ranks,
    (call, number): (&str, usize),
    options: &Options,
    work: usize,
    job: impl FnOnce(&Monitor) -> Result<T> + Send,
) -> Result<T> {
    ranks.together(|| {
        ranks.agree(call, (number, options.shared()))?;
        if !matches!(options.method, Method::Auto | Method::Multilevel) {
            ranks.require_alone(&format!("the method {}", options.method.name()))?;
        }
        run(&Options { threads: ranks.threads(options.threads), ..options.clone() }, work, job)
    })
}
