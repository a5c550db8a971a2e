//! The one solver: π of a chain with a hub, relative to the hub.

use crate::elimination::rounding_error;
use crate::error::Result;
use crate::hierarchy::choice::{self, Found};
use crate::kernels::csr::Csr;
use crate::kernels::memory::Buffer;
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::options::{Method, Options};
use crate::progress::{Monitor, Report};
use crate::stationary::{Jumps, Outcome};

/// x/x(hub) for the stationary x of an irreducible chain, given by its `incoming` jumps in sorted rows, with the hub last.
/// `stiff` describes the chain that it was made from, and `iterate` is the iteration for its type of numbers.
pub(super) fn solve<S: Positive>(
    incoming: &Csr<S>,
    stiff: bool,
    iterate: impl FnOnce(Jumps<S>) -> Result<Outcome>,
    options: &Options,
    monitor: &Monitor,
) -> Result<(Buffer<Wide>, Report)> {
    let iterate = || iterate(Jumps { outgoing: &incoming.transposed(), incoming, has_hub: true });
    let (mut x, report) = match choice::stationary(incoming, true, stiff, iterate, options, monitor)? {
        Found::Eliminated(x, _) => (x, Report::direct(Method::Elimination, rounding_error(incoming.rows()))),
        Found::Iterated(Outcome { pi, report, .. }) => (pi, report),
    };
    let scale = Wide::ONE / x[x.len() - 1];
    threads::for_each(&mut x, |_, x| *x = *x * scale);
    Ok((x, report))
}
