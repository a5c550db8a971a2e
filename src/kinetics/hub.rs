//! The one solver: π of a chain with a hub, relative to the hub.

use crate::elimination::{Diagonal, Factor, Order, Plan};
use crate::error::Result;
use crate::kernels::csr::Csr;
use crate::kernels::memory;
use crate::kernels::wide::{Positive, Wide};
use crate::options::{Method, Options};
use crate::progress::{Monitor, Report};

/// x/x(hub) for the stationary x of an irreducible chain, given by its `incoming` jumps in sorted rows, with the hub last.
pub(crate) fn solve<S: Positive>(
    incoming: Csr<S>,
    options: &Options,
    monitor: &Monitor,
) -> Result<(Vec<Wide>, Report)> {
    let plan = Plan::new(&incoming, Order::new(&incoming), options.elimination_memory, monitor)?;
    let mut x = match eliminate(&plan, incoming.values.iter().copied(), monitor)? {
        Some(x) => x,
        None => {
            eliminate(&plan, incoming.values.iter().map(|q| q.wide()), monitor)?.expect("wide numbers do not underflow")
        }
    };
    let hub = x[x.len() - 1];
    x.iter_mut().for_each(|x| *x = *x / hub);
    // Roundings add up like a random walk along the longest path, which is no longer than the chain.
    let error = 8.0 * f64::EPSILON * (x.len() as f64).sqrt();
    let shortfall = (error > options.tolerance).then(|| format!("rounding limits the error to about {error:.1e}"));
    Ok((x, Report { method: Method::Elimination, history: Vec::new(), error, shortfall }))
}

/// `None` if the numbers leave the range of `S`.
fn eliminate<S: Positive>(plan: &Plan, jumps: impl Iterator<Item = S>, monitor: &Monitor) -> Result<Option<Vec<Wide>>> {
    let mut factor = Factor::<S>::empty(plan);
    Ok(factor.eliminate(plan, jumps, true, Diagonal::Shift(0.0), monitor)?.then(|| {
        let mut x = memory::filled(plan.states(), Wide::ZERO);
        factor.stationary_into(plan, &mut x);
        x
    }))
}
