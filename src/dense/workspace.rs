//! The buffer that faer keeps on each thread for its matrix products. faer aborts the process if it cannot allocate
//! this buffer, so the library has it allocated early.

use std::cell::Cell;

use faer::Mat;

use crate::machine::{memory, threads};

/// The size of that buffer in bytes.
const WORKSPACE: usize = 4 << 20;

thread_local! {
    static IS_CLAIMED: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread has its buffer already.
pub(crate) fn has_workspace() -> bool {
    IS_CLAIMED.get()
}

/// Makes faer allocate this thread's buffer now, before the job has used up the memory.
pub(crate) fn claim_workspace() {
    /// The side of the matrices that are multiplied to this end. Smaller products bypass the buffer.
    const SIDE: usize = 24;
    if IS_CLAIMED.replace(true) {
        return;
    }
    let zeros = Mat::<f64>::zeros(SIDE, SIDE);
    std::hint::black_box(&zeros * &zeros);
}

/// Runs a `job` whose parallel loops contain dense products. The job stays on this thread if it is not `worth_threads`,
/// or if there is no memory for a buffer on each thread.
pub(crate) fn with_products<T>(worth_threads: bool, job: impl FnOnce() -> T) -> T {
    if worth_threads && threads::has_helpers() && memory::has_room(threads::current().saturating_mul(WORKSPACE)) {
        threads::on_each_thread(claim_workspace);
        job()
    } else {
        threads::alone(job)
    }
}
