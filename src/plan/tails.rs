//! The test that no slow mode hides on states that are too rare for the cycles to see.

use super::answer::share;
use super::resolvent::{Quantity, Resolvent};
use super::tuning::{TAIL_STAY, VISIBLE_WEIGHT};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::modes::Job;
use crate::numbers::{Positive, Wide};
use crate::options::Options;

/// Whether the rarest states are left too soon to hold a mode of up to this relaxation `rate`.
///
/// Let τ be the longest mean time to leave them. If `rate` · τ is below 1, an observable is at most 1/(1 − `rate` · τ) times as large on
/// them as on the other states. So every such mode shows on the other states.
pub(super) fn are_tails_faster(Job { chain, options, monitor, .. }: Job, rate: f64) -> Result<bool> {
    const TIME_TOLERANCE: f64 = 1e-2;
    let (transitions, pi) = (&chain.outgoing, chain.pi());
    let least = Wide::of(VISIBLE_WEIGHT / transitions.total() as f64);
    let options = &Options { tolerance: TIME_TOLERANCE, gather_memory: 0.0, ..share(options, 0.0, 1) };
    let mut resolvent = Resolvent::new(transitions, |i| pi[i] < least);
    let times = resolvent.solve(Quantity::Duration, Buffer::filled(pi.len(), Wide::ZERO), options, monitor)?;
    let longest = threads::reduce(transitions.owned(), Wide::ZERO, |i| times.value[i], Wide::larger);
    Ok(times.report.converged() && rate * transitions.ranks().worst(longest.double()) <= TAIL_STAY)
}
