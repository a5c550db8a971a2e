//! Many independent chains in one call, each on one thread.

use super::object::Hierarchy;
use crate::call;
use crate::chain::Chain;
use crate::error::{Result, fail};
use crate::machine::{guarded, memory, threads};
use crate::modes::Modes;
use crate::options::Options;
use crate::progress::Stage;

/// Each thread takes about this many states and transitions between two calls of the progress callback, and at least one chain.
const ROUND_WORK: usize = 200_000;

/// Even the smallest chain costs as much as this many states and transitions, and its modes this many times as much as its π.
const LEAST_WORK: usize = 200;
const WORK_OF_MODES: usize = 10;

/// The answer for one chain of a batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BatchAnswer {
    /// The failure of this chain, if it has one. After `NotConverged` the other fields hold the best answer so far.
    pub status: Result<()>,
    /// π. It is empty if it could not be found.
    pub stationary: Vec<f64>,
    /// The modes, unless none were asked for or they could not be found.
    pub modes: Option<Modes>,
}

/// Finds π and the `k` slowest modes of `count` chains, of which `chain` makes each from its number. `k` may be 0.
///
/// The chains share the threads, and each gets the answer that it would get alone. One that fails does not stop the others. The progress
/// callback is told the number of chains that are done.
///
/// ```
/// use slowmode::{Chain, Direction, Kind, Options};
///
/// let stack = [[0.9, 0.1, 0.3, 0.7], [1.0, 0.0, 0.0, 1.0]];
/// let chain = |at: usize| Chain::from_dense(2, &stack[at], 2, 0, Direction::Outgoing, Kind::Probabilities);
/// let answers = slowmode::solve_batch(stack.len(), chain, 1, &Options::new())?;
/// assert!(answers[0].status.is_ok() && (answers[0].stationary[0] - 0.75).abs() < 1e-15);
/// assert_eq!(answers[1].status.as_ref().unwrap_err().status(), slowmode::Status::Reducible);
/// # Ok::<(), slowmode::Error>(())
/// ```
pub fn solve_batch(
    count: usize,
    chain: impl Fn(usize) -> Result<Chain> + Sync,
    k: usize,
    options: &Options,
) -> Result<Vec<BatchAnswer>> {
    let mut answers = guarded(|| Ok(memory::with_capacity(count)))?;
    for_each_answer(count, &chain, k, options, &mut |_, answer| {
        answers.push(answer);
        Ok(())
    })?;
    Ok(answers)
}

/// As [`solve_batch`], but `take` gets the answers in their order, and only a few of them are in memory at a time.
pub(crate) fn for_each_answer(
    count: usize,
    chain: &(dyn Fn(usize) -> Result<Chain> + Sync),
    k: usize,
    options: &Options,
    take: &mut (dyn FnMut(usize, BatchAnswer) -> Result<()> + Send),
) -> Result<()> {
    let usual = (0..count).find_map(|at| chain(at).ok()).map_or(0, |first| first.outgoing.work());
    let work = usual.max(LEAST_WORK) * if k > 0 { WORK_OF_MODES } else { 1 };
    let own = &Options { threads: 1, callback: None, ..options.clone() };
    call::run(options, work.saturating_mul(count.min(ROUND_WORK.div_ceil(work).max(2))), |monitor| {
        for round in threads::tiles(0..count, threads::current() * ROUND_WORK.div_ceil(work)) {
            monitor.report(if k > 0 { Stage::Modes } else { Stage::Stationary }, round.start, f64::INFINITY)?;
            let mut answers = memory::filled(round.len(), None);
            let block = round.len().div_ceil(8 * threads::current());
            threads::for_blocks(round.len(), block, &mut answers[..], |range, answers| {
                for (at, answer) in range.zip(answers) {
                    *answer = Some(threads::alone(|| solve_one(|| chain(round.start + at), k, own)));
                }
            });
            round.zip(answers.into_iter().flatten()).try_for_each(|(at, answer)| take(at, answer))?;
        }
        Ok(())
    })
}

fn solve_one(chain: impl FnOnce() -> Result<Chain>, k: usize, options: &Options) -> BatchAnswer {
    let (mut stationary, mut modes) = (Vec::new(), None);
    let status = guarded(|| {
        let chain = chain()?;
        if !chain.ranks().is_alone() {
            fail!(Unsupported, "a batch cannot hold a chain that is distributed over several ranks");
        }
        let hierarchy = Hierarchy::best_effort(&chain, options)?;
        stationary = hierarchy.stationary()?;
        modes = (k > 0).then(|| hierarchy.solve_best_effort(k, options)).transpose()?;
        hierarchy.report().check()?;
        modes.as_ref().map_or(Ok(()), |modes| modes.report().check())
    });
    BatchAnswer { status, stationary, modes }
}
