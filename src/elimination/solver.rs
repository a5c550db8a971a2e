//! Solves with a factor, on vectors whose states stand in the order of removal.

use super::{Diagonal, Factor, Plan};
use crate::error::Result;
use crate::kernels::csr::{RowsMut, lengths_to_offsets};
use crate::kernels::lanes::{Mass, opaque, simd};
use crate::kernels::memory::{self, Buffer};
use crate::kernels::threads;
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

/// S·(L + shift)⁻¹·S⁻¹ for a diagonal scaling S. With no shift the last state is held at zero, so it
/// should be a likely one: rounding is amplified by the time it takes to get there.
pub(crate) struct Solver {
    offsets: Buffer<u32>,
    later: Buffer<u32>,
    /// The multipliers into a step, and those out of it.
    triangles: [Triangle; 2],
    inverse_pivots: Buffer<f64>,
}

/// The entry for the very next step is kept apart: on a band, waiting for it to pass through memory would be most of the time.
struct Triangle {
    next: Buffer<f64>,
    rest: Buffer<f64>,
}

impl Solver {
    /// `scaling` is in the order of removal. With √π there, all numbers fit a double even where π does not.
    pub(crate) fn new(
        plan: &Plan,
        jumps: &[f64],
        shift: f64,
        scaling: Option<&[Wide]>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let diagonal = Diagonal::Shift(shift);
        let mut solver = match Factor::<f64>::of(plan, jumps, false, diagonal, monitor)? {
            Some(factor) => Self::scaled(plan, &factor, scaling),
            None => Self::scaled(
                plan,
                &Factor::<Wide>::of(plan, jumps, false, diagonal, monitor)?.expect("wide numbers do not underflow"),
                scaling,
            ),
        };
        if shift == 0.0 {
            solver.inverse_pivots[plan.states() - 1] = 0.0;
        }
        Ok(solver)
    }

    /// The solver of the matrix with this `diagonal` and with minus `jumps` off it. It subtracts, and does
    /// not pivot, so its answers must be checked.
    pub(crate) fn indefinite(plan: &Plan, jumps: &[f64], diagonal: &[f64], monitor: &Monitor) -> Result<Self> {
        let factor = Factor::<f64>::of(plan, jumps, false, Diagonal::Given(diagonal), monitor)?;
        Ok(Self::scaled(plan, &factor.expect("its range is not checked"), None))
    }

    fn scaled<S: Positive>(plan: &Plan, factor: &Factor<S>, scaling: Option<&[Wide]>) -> Self {
        let n = plan.states();
        let has_next = |k: usize| plan.later[plan.span(k)].first() == Some(&(k as u32 + 1));
        let mut offsets =
            threads::tabulate(n + 1, |k| if k < n { plan.span(k).len() as u32 - u32::from(has_next(k)) } else { 0 });
        lengths_to_offsets(&mut offsets);
        let mut later = memory::zeros::<u32>(offsets[n] as usize);
        let mut triangles = [(); 2].map(|()| Triangle { next: memory::zeros(n), rest: memory::zeros(later.len()) });
        let [into, onward] =
            triangles.each_mut().map(|triangle| (&mut triangle.next[..], RowsMut::new(&offsets, &mut triangle.rest)));
        threads::for_blocks(
            n,
            threads::BLOCK,
            (RowsMut::new(&offsets, &mut later), (into, onward)),
            |steps, (mut later, (mut into, mut onward))| {
                for (local, k) in steps.enumerate() {
                    let (holding, skipped) = (S::ONE / factor.pivots[k], usize::from(has_next(k)));
                    for (at, (&j, entry)) in
                        plan.later[plan.span(k)].iter().zip(&factor.entries[plan.span(k)]).enumerate()
                    {
                        let scaled = match scaling.map(|scaling| scaling[k] / scaling[j as usize]) {
                            Some(ratio) => {
                                (((entry[0] * holding).wide() / ratio).double(), (entry[1].wide() * ratio).double())
                            }
                            None => ((entry[0] * holding).double(), entry[1].double()),
                        };
                        match at.checked_sub(skipped) {
                            Some(at) => {
                                (later.row(local)[at], (into.1.row(local)[at], onward.1.row(local)[at])) = (j, scaled)
                            }
                            None => (into.0[local], onward.0[local]) = scaled,
                        }
                    }
                }
            },
        );
        Self {
            offsets,
            later,
            triangles,
            inverse_pivots: threads::map(&factor.pivots, |pivot| (S::ONE / pivot).double()),
        }
    }

    /// For a reversible chain, the number of rates (the zero one included) below the shift of an indefinite solver.
    pub(crate) fn negative_pivots(&self) -> usize {
        self.inverse_pivots.iter().filter(|&&pivot| pivot < 0.0).count()
    }

    /// Whether a solve costs no more than a few passes over a vector.
    pub(crate) fn is_thin(&self) -> bool {
        self.later.len() <= 8 * self.inverse_pivots.len()
    }

    /// Replaces `x` by `factor` times the solution; `transposed` solves for densities.
    pub(crate) fn solve<X: Mass<f64>>(&self, transposed: bool, factor: f64, x: &mut [X]) {
        let (forward, backward) = (&self.triangles[usize::from(transposed)], &self.triangles[usize::from(!transposed)]);
        let (n, later) = (x.len(), &self.later[..]);
        let (offsets, inverse_pivots) = (&self.offsets[..=n], &self.inverse_pivots[..n]);
        simd! {
            let (next, rest, mut carried) = (&forward.next[..n], &forward.rest[..later.len()], X::NONE);
            for k in 0..n {
                let (here, mut e) = (x[k].plus(carried), offsets[k] as usize);
                (x[k], carried) = (here.times(inverse_pivots[k] * factor), here.times(next[k]));
                while e < offsets[k + 1] as usize {
                    x[later[e] as usize] = x[later[e] as usize].plus(here.times(rest[e]));
                    e = opaque(e + 1);
                }
            }
            let (next, rest, mut latest) = (&backward.next[..n], &backward.rest[..later.len()], X::NONE);
            for k in (0..n).rev() {
                let (mut sum, mut e) = (x[k], offsets[k + 1] as usize);
                while e > offsets[k] as usize {
                    e = opaque(e - 1);
                    sum = sum.plus(x[later[e] as usize].times(rest[e]));
                }
                latest = sum.plus(latest.times(next[k]));
                x[k] = latest;
            }
        }
    }
}
