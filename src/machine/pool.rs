//! The private threads of one call.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use super::guard::quietly;
use super::headroom::has_address_space;
use super::pages::PagePool;

/// How long a thread spins before it sleeps. Longer saves more wake-ups, and takes more time from the host's own threads.
const LONGEST_WAIT: Duration = Duration::from_micros(500);

/// Hears a message on the calling thread, and says whether the job may go on.
pub(crate) type Listener<'a, M> = &'a dyn Fn(&M) -> bool;

thread_local! {
    /// Set on our own workers only, so that a pool of the host is never borrowed.
    static IN_POOL: Cell<bool> = const { Cell::new(false) };
    /// Set on the worker that runs the job itself.
    static LEADS: RefCell<Option<Arc<Team>>> = const { RefCell::new(None) };
}

/// Work for the calling thread, whose owner waits until it is done.
struct Errand(*mut (dyn FnMut() + Send));

// SAFETY: the work may be sent, and nothing else uses it meanwhile.
unsafe impl Send for Errand {}

/// Runs an `errand`, which must not unwind, on the thread that called the library. No loop that threads share may do so.
pub(crate) fn on_calling_thread(errand: &mut (dyn FnMut() + Send)) {
    let Some(team) = LEADS.with_borrow(Clone::clone) else {
        assert!(!IN_POOL.get(), "only the worker that leads has errands");
        return errand();
    };
    // SAFETY: only the lifetime changes, and this thread waits below until the errand is no longer used.
    let errand =
        Errand(unsafe { std::mem::transmute::<*mut (dyn FnMut() + Send + '_), *mut (dyn FnMut() + Send)>(errand) });
    let line = team.line.lock().unwrap_or_else(PoisonError::into_inner);
    let (errands, done) = line.as_ref().expect("the line is open while the job runs");
    assert!(errands.send(errand).is_ok() && receive(done).is_some(), "the calling thread serves until the job ends");
}

/// Waking up takes longer than many an errand, so a thread looks for a moment before it sleeps.
fn receive<T>(line: &mpsc::Receiver<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < LONGEST_WAIT {
        match line.try_recv() {
            Err(mpsc::TryRecvError::Empty) => std::thread::yield_now(),
            result => return result.ok(),
        }
    }
    line.recv().ok()
}

/// The threads of a pool. A scope would not wait for their thread-local destructors, which would then race with
/// a host that forks, exits or unloads the library; so they are joined.
struct Workers(Vec<std::thread::JoinHandle<()>>);

impl Workers {
    fn start(&mut self, worker: rayon::ThreadBuilder, pages: PagePool) -> std::io::Result<()> {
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

/// Runs `job` on so many new threads, and answers its messages on this one. `None` if the threads cannot be started.
///
/// The threads live for this call only, so a forked child inherits none.
pub(crate) fn run<M: Copy + Send, T: Send>(
    threads: usize,
    pages: &PagePool,
    callback: Option<Listener<M>>,
    job: impl FnOnce(Option<Listener<M>>) -> T + Send,
) -> Option<T> {
    let mut workers = Workers(Vec::new());
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
    let pool = builder.spawn_handler(|worker| workers.start(worker, pages.clone())).build().ok()?;
    /// The callback, which the job only calls by way of an errand.
    struct OfCaller<'a, M>(Listener<'a, M>);
    // SAFETY: it is called on the thread that it came from.
    unsafe impl<M> Sync for OfCaller<'_, M> {}
    impl<M> OfCaller<'_, M> {
        fn hears(&self, message: M) -> bool {
            self.0(&message)
        }
    }
    /// Ends the job, also if that unwinds.
    struct Ending(Arc<Team>);
    impl Drop for Ending {
        fn drop(&mut self) {
            self.0.is_done.store(true, Relaxed);
            self.0.line.lock().unwrap_or_else(PoisonError::into_inner).take();
        }
    }
    let ((ask, errands), (answer, answers), mut result) = (mpsc::channel(), mpsc::channel(), None);
    let (line, callback, slot) = (Mutex::new(Some((ask, answers))), &callback.map(OfCaller), &mut result);
    let ending = Ending(Arc::new(Team { asleep: (threads - 1).into(), is_done: false.into(), line }));
    pool.in_place_scope(move |scope| {
        scope.spawn(move |_| {
            let ending = ending;
            LEADS.set(Some(ending.0.clone()));
            let listener = |&message: &M| {
                let mut goes_on = true;
                let heard = &mut goes_on;
                on_calling_thread(&mut move || {
                    *heard = callback.as_ref().is_none_or(|callback| callback.hears(message))
                });
                goes_on
            };
            *slot = Some(job(callback.is_some().then_some(&listener as _)));
        });
        // Many jobs have no errand, so the first is waited for asleep.
        for Errand(errand) in errands.recv().into_iter().chain(std::iter::from_fn(|| receive(&errands))) {
            // SAFETY: its owner waits for the answer.
            unsafe { (*errand)() };
            let _ = answer.send(());
        }
    });
    result
}

/// The workers that help with a job. Waking up takes longer than a sweep over a coarse level, so between two loops they
/// spin for a moment. Then they sleep, and leave their cores to the host until the next loop.
struct Team {
    asleep: AtomicUsize,
    is_done: AtomicBool,
    /// Errands for the calling thread, and its word that one is done.
    line: Mutex<Option<(mpsc::Sender<Errand>, mpsc::Receiver<()>)>>,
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
pub(crate) fn count(requested: usize) -> usize {
    share(requested, 1)
}

/// The same for one of so many `processes` on the same processors.
pub(crate) fn share(requested: usize, processes: usize) -> usize {
    // OpenMP allows a list, one count for each depth of nesting.
    let from = |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&n| n > 0);
    let available = || std::thread::available_parallelism().map_or(1, |all| (all.get() / processes.max(1)).max(1));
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
    let has_room = worth_threads && has_helpers() && has_address_space(current().saturating_mul(LARGEST_BUFFER));
    let _outer = Restore(IN_POOL.replace(has_room));
    job()
}

/// Runs two independent jobs, side by side if there are threads.
pub(crate) fn join<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut jobs, mut results) = ((Some(a), Some(b)), (None, None));
    side_by_side(&mut || results.0 = jobs.0.take().map(|a| a()), &mut || results.1 = jobs.1.take().map(|b| b()));
    results.0.zip(results.1).expect("both jobs have run")
}

/// It is not generic, so that rayon's part is compiled once.
fn side_by_side(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    if IN_POOL.get() {
        LEADS.with_borrow(|team| team.iter().for_each(Team::wake));
        rayon::join(a, b);
    } else {
        a();
        b();
    }
}
