//! The one solver: π of a chain with a hub, relative to the hub.

use crate::elimination::{self, Order, Plan};
use crate::error::Result;
use crate::hierarchy::choice;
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
    let eliminate = |order: Order| {
        let plan = Plan::new(incoming, order, options.elimination_memory, monitor)?;
        let x = elimination::stationary(&plan, &incoming.values, true, monitor)?;
        let error = elimination::rounding_error(x.len());
        Ok((x, Report { method: Method::Elimination, history: Vec::new(), error, shortfall: None }))
    };
    let if_affordable = |order: &dyn Fn() -> Option<Order>| match options.method {
        Method::Multilevel => Ok(None),
        Method::Elimination => eliminate(Order::new(incoming)).map(Some),
        _ => order().map_or(Ok(None), |order| choice::if_affordable(eliminate(order))),
    };
    let (mut x, report) = match if_affordable(&|| choice::preferred_order(incoming, stiff))? {
        Some(answer) => answer,
        None => match iterate(Jumps { outgoing: &incoming.transposed(), incoming, has_hub: true })? {
            Outcome { pi, report, .. } if report.converged() => (pi, report),
            Outcome { pi, report, .. } => if_affordable(&|| choice::fallback_order(incoming))?.unwrap_or((pi, report)),
        },
    };
    let scale = Wide::ONE / x[x.len() - 1];
    threads::for_each(&mut x, |_, x| *x = *x * scale);
    Ok((x, report))
}
