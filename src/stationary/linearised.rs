//! The balance equations of one level, for small relative corrections e to a fixed iterate, in single precision.
//!
//! With p(j→i) the flux of that iterate from j to i, divided by its flux out of i, the equations are e(i) = r(i) + Σ
//! p(j→i)·e(j).

use super::inflow::Inflow;
use crate::machine::{Buffer, simd, threads};
use crate::numbers::{Positive, Real};
use crate::sparse::{Constant, LATER, Layout, Partition, PerState, Restriction, Splitting, WHOLE, with_width};

pub(crate) struct Linearised<'a> {
    layout: &'a Layout,
    /// The coefficients p, in the slots of the layout.
    shares: Buffer<f32>,
    restriction: Restriction<f32>,
}

impl<'a> Linearised<'a> {
    /// Linearises about `x`, which has room for the ghost entries. The `coarse` level holds the flux of `x` between the
    /// aggregates of `partition`.
    pub(crate) fn new<S: Positive>(
        fine: &'a Inflow<S>,
        x: &mut [S],
        partition: &Partition,
        coarse: &Inflow<S>,
    ) -> Self {
        let Inflow { layout, values, holding } = fine;
        let labels = partition.labels();
        layout.refresh(x);
        let per_flux = threads::tabulate(layout.states(), |i| holding[i] / x[i]);
        let single = |share: S| f32::of_weight(share.double());
        let shares = layout.map_slots(values, &per_flux, x, |per_flux, rate, source| single(rate * source * per_flux));
        let weights = threads::tabulate(layout.states(), |i| single(coarse.holding[labels[i] as usize] / per_flux[i]));
        Self { layout, shares, restriction: Restriction::new(layout, partition, weights) }
    }

    /// The length of a restricted residual.
    pub(crate) fn coarse_room(&self) -> usize {
        self.restriction.room()
    }

    #[inline(always)]
    fn splitting(&self) -> Splitting<'_, f32, impl PerState<f32>> {
        Splitting { layout: self.layout, values: &self.shares, inverse: Constant(|| 1.0) }
    }

    /// Performs a forward Gauss–Seidel sweep from e = 0, and restricts the remaining residual to the aggregates.
    pub(crate) fn start(&self, r: &[f32], e: &mut [f32], coarse: &mut [f32]) {
        self.splitting().sweep_from_zero(r, e);
        self.restriction.apply::<_, LATER>((self.layout, &self.shares), r, |_, _| 0.0, e, coarse);
    }

    /// Restricts the residual of an arbitrary `e` to the aggregates.
    pub(crate) fn restrict(&self, r: &[f32], e: &mut [f32], coarse: &mut [f32]) {
        self.restriction.apply::<_, WHOLE>((self.layout, &self.shares), r, |r, e| r - e, e, coarse);
    }

    pub(crate) fn sweep_backward(&self, r: &[f32], e: &mut [f32]) {
        self.splitting().sweep::<_, false>(r, e);
    }
}

/// r ← what a Jacobi step would add to `x`, times `scale`. `x` has room for the ghost entries.
pub(crate) fn residual<S: Positive>(level: &Inflow<S>, x: &mut [S], scale: &[S], r: &mut [f32]) {
    let Inflow { layout, values, holding } = level;
    let n = level.states();
    layout.refresh(x);
    let source = level.source();
    let (x, holding, scale) = (&*x, &holding[..n], &scale[..n]);
    threads::for_blocks(n, layout.block(), &mut r[..n], |rows, r| {
        with_width! { layout, simd! {
            let mut reader = layout.reader::<S, W, true>(values, &rows);
            let (mut previous, mut here, x) = (S::ZERO, x[rows.start], x.as_ptr());
            for (((i, r), &holding), &scale) in rows.clone().zip(r).zip(&holding[rows.clone()]).zip(&scale[rows.clone()]) {
                // SAFETY: `i` is a state, and `x` has every state and ghost.
                let (inflow, next) = unsafe {
                    let (adjacent, next) = (reader.adjacent(i), *x.add(i + 1));
                    let given = source.get(i).copied().unwrap_or(S::ZERO);
                    let near = given.plus_times::<FUSED>(previous, adjacent[0]).plus_times::<FUSED>(next, adjacent[1]);
                    (reader.sum::<_, WHOLE, FUSED>(i, near, x, |x| x), next)
                };
                *r = ((inflow * holding * scale).double() - (here * scale).double()) as f32;
                (previous, here) = (here, next);
            }
        }}
    });
}
