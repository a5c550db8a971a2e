//! The adjoint of Chebyshev's polynomials, for a reversible chain.
//!
//! With the densities tₖ = p·Tₖ(P) and the weights cₖ, Clenshaw's recurrence bₖ = cₖ·v + 2P·bₖ₊₁ − bₖ₊₂ ends with the observable at the
//! start. The derivative with respect to P(i, j) is the sum over k of 2·tₖ(i)·(bₖ₊₁(j) − bₖ₊₁(i)), where t₀ counts half. The recurrence
//! for the densities is as stable backward as forward, so none of them need be kept.

use super::super::chebyshev::weights;
use super::super::product::MARGIN;
use super::super::tuning::OUTER_STEPS;
use super::super::uniformisation::Uniformisation;
use super::sparse::SparseAdjoint;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::progress::Monitor;

impl SparseAdjoint {
    /// As [`by_steps`](Self::by_steps), with the polynomials up to this `degree`, which is at least 2.
    pub(crate) fn by_polynomials(
        &mut self,
        span: f64,
        [start, end]: [&[f64]; 2],
        degree: usize,
        monitor: &Monitor,
    ) -> Result<Buffer<f64>> {
        self.reserve_densities(OUTER_STEPS + 2);
        let Self { dynamics, forward, backward, densities, observables, sums, .. } = self;
        let (forward, backward) = (forward.product(), backward.product());
        let [weights, _] = weights(Uniformisation::rate(dynamics), span, dynamics.is_discrete(), degree);
        let all = memory::collect(0..forward.tiles() as u32);
        let nothing = (0.0, &[][..]);

        densities.restrict(&all);
        densities.update(0, 0.0, 1.0, start);
        densities.update(2, 0.0, 0.0, start);
        densities.recur(forward, [2, 0, 1], 1.0, nothing);
        for k in 2..=degree {
            densities.recur(forward, [k - 2, k - 1, k], 2.0, nothing);
            monitor.poll()?;
        }

        // The slots hold twice Clenshaw's vectors.
        observables.restrict(&all);
        observables.update(degree + 1, 0.0, 0.0, end);
        observables.update(degree, 0.0, 2.0 * weights[degree], end);
        for top in (1..=degree).rev().step_by(OUTER_STEPS) {
            let block = top.saturating_sub(OUTER_STEPS)..top;
            for k in block.clone().rev() {
                if k == 0 {
                    densities.update(0, 0.0, 0.5, start);
                } else if k + 1 < degree {
                    densities.recur(forward, [k + 2, k + 1, k], 2.0, nothing);
                }
                observables.recur(backward, [k + 2, k + 1, k], if k == 0 { 1.0 } else { 2.0 }, (2.0 * weights[k], end));
            }
            let pairs: Vec<_> = block.map(|k| [densities.at(k), observables.at(k + 1)]).collect();
            sums.add(backward, &all, &pairs);
            monitor.poll()?;
        }
        self.steps += degree;
        Ok(threads::map(&observables.at(0)[MARGIN..][..dynamics.states], |twice| (0.5 * twice).max(0.0)))
    }
}
