//! One cycle on the caller's vector.

use super::problem::Problem;
use crate::error::{Result, fail};
use crate::kernels::lanes::Lanes;
use crate::kernels::wide::{Positive, Wide};
use crate::kernels::{panels, threads};
use crate::multilevel::Cycle;
use crate::options::Form;
use crate::progress::Monitor;

pub(super) fn run(
    problem: &Problem,
    form: Form,
    residual: &[f64],
    correction: &mut [f64],
    monitor: &Monitor,
) -> Result<()> {
    let (distribution, pi) = (&problem.distribution, problem.pi());
    let n = distribution.states;
    if residual.len() != n || correction.len() != n {
        fail!(
            InvalidArgument,
            "the residual has {} entries and the correction {}, but the chain has {n} states",
            residual.len(),
            correction.len()
        );
    }
    problem.require_irreducible("a cycle")?;
    if let Some(at) = residual.iter().position(|r| !r.is_finite()) {
        fail!(InvalidArgument, "the residual has {} at offset {at}; entries must be finite", residual[at]);
    }
    let size = residual.iter().fold(0.0, |largest, r| r.abs().max(largest));
    if n == 1 || size == 0.0 {
        correction.fill(0.0);
        return Ok(());
    }
    // A density is π times an observable of the reversed chain.
    let weight = |i: usize| if form == Form::Density { pi[i] } else { Wide::ONE };
    let centre = |panel: &mut [Lanes<f64>]| {
        let mean = threads::reduce(n, Lanes::ZERO, |i| panel[i] * pi[i].double(), |a, b| a + b);
        panels::update(panel, |_, x| x - mean);
    };
    let mut r =
        panels::tabulate(n, |i| Lanes::splat((Wide::ONE / weight(i)).times(residual[distribution.original(i)] / size)));
    centre(&mut r);
    let levels = problem.levels(form, true, monitor)?;
    let mut cycle = Cycle::<f64>::cautious(&levels);
    let mut z = cycle.panel();
    cycle.apply(&r, &mut z);
    z.truncate(n);
    centre(&mut z);
    if !z.iter().all(|z| z.0[0].is_finite()) {
        fail!(
            Unsupported,
            "the correction leaves the range of a double: the residual is too large at states whose probability is tiny"
        );
    }
    z.iter()
        .enumerate()
        .for_each(|(i, z)| correction[distribution.original(i)] = weight(i).times(z.0[0]) * size / levels.unit);
    Ok(())
}
