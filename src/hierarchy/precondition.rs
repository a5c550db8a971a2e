//! One cycle on the caller's vector.

use super::object::Hierarchy;
use crate::dense::panels;
use crate::error::{Result, fail};
use crate::machine::threads;
use crate::multilevel::Cycle;
use crate::numbers::{Lanes, Positive, Wide};
use crate::options::Form;
use crate::progress::Monitor;

impl Hierarchy {
    /// Applies one cycle, as a preconditioner in the caller's own Krylov solver.
    ///
    /// `correction` approximates the z with Lz = r and Σπz = 0 for observables, or with Lᵀz = r and Σz = 0
    /// for densities. The part of `residual` outside the range of that operator is ignored. The cycle is
    /// not exactly linear, so use a flexible method such as FGMRES or GCR.
    pub fn precondition(&self, form: Form, residual: &[f64], correction: &mut [f64]) -> Result<()> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_precondition(form, residual, correction);
        }
        self.prepared.quietly(|monitor| apply(self, form, residual, correction, monitor))
    }
}

fn apply(hierarchy: &Hierarchy, form: Form, residual: &[f64], correction: &mut [f64], monitor: &Monitor) -> Result<()> {
    let chain = &hierarchy.prepared.equilibrium;
    let distribution = &chain.distribution;
    let pi = chain.pi();
    let n = distribution.states;
    if hierarchy.prepared.chain.has_auxiliary_state() {
        fail!(Unsupported, "a large chain with a restart has no cycle to apply");
    }
    if residual.len() != n || correction.len() != n {
        fail!(
            InvalidArgument,
            "the residual has {} entries and the correction {}, but the chain has {n} states",
            residual.len(),
            correction.len()
        );
    }
    chain.require_irreducible("a cycle")?;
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
    let levels = hierarchy.prepared.engines.levels.get(chain, form, true, monitor)?;
    let mut cycle = Cycle::<f64>::damped(&levels);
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
