//! Gauss–Seidel sweeps on eight vectors at once, which share one pass over the weights.

use std::ops::Range;

use super::iteration::Schedule;
use super::slices::{ROWS, Slices};
use crate::chain::Equations;
use crate::machine::{BLOCK, Buffer, Shared, keep_rows_whole, memory, simd, threads};
use crate::numbers::{Mass, Real};

/// The number of vectors in a block. Eight single-precision numbers fill one AVX2 register.
pub(crate) const BLOCK_WIDTH: usize = 8;

/// One place's entries in the vectors of a block.
pub(super) type Row<T> = [T; BLOCK_WIDTH];

#[inline(always)]
pub(super) fn row<T>(mut lane: impl FnMut(usize) -> T) -> Row<T> {
    keep_rows_whole();
    [lane(0), lane(1), lane(2), lane(3), lane(4), lane(5), lane(6), lane(7)]
}

/// The equations in sliced ELLPACK form, with each transition rate divided by the exit rate of its row.
pub(crate) struct Shares {
    pub(super) slices: Slices,
    /// The smallest positive quotient of a transition rate and an exit rate.
    pub(super) least: f64,
}

impl Shares {
    pub(crate) fn new(equations: Equations, schedule: Schedule) -> Self {
        let mut slices = Slices::new(equations, schedule.0);
        let mut least = f64::INFINITY;
        for slice in 1..slices.places() / ROWS {
            let slots = slices.slots(slice).0;
            let holding = [0, 1, 2, 3].map(|at| slices.exits[ROWS * slice + at].recip());
            for (rate, holding) in slices.rates_mut()[slots].iter_mut().flat_map(|rates| rates.iter_mut().zip(holding))
            {
                least = if *rate > 0.0 && *rate * holding < least { *rate * holding } else { least };
                *rate *= holding;
            }
        }
        Self { slices, least }
    }

    /// The sums of `weights` times `x` in the rows of a `slice`.
    ///
    /// # Safety
    /// `slice` must exist and must not be the first. There must be a weight for each slot, and `x` must be readable at
    /// the places that the slice reads.
    #[inline(always)]
    unsafe fn sums<T: Real, const FUSED: bool>(
        &self,
        weights: &[[T; ROWS]],
        (slice, forward): (usize, bool),
        x: *const Row<T>,
    ) -> [Row<T>; ROWS] {
        let mut sums = [[T::ZERO; BLOCK_WIDTH]; ROWS];
        // SAFETY: passed on to the caller.
        let is_folded = unsafe {
            self.slices.view().for_slots(
                slice,
                forward,
                weights.as_ptr(),
                #[inline(always)]
                |slot, places| {
                    for at in 0..ROWS {
                        sums[at] = sums[at].plus_times::<FUSED>(*x.add(places[at]), weights.get_unchecked(slot)[at]);
                    }
                },
            )
        };
        if is_folded { [sums[0].plus(sums[1]).plus(sums[2].plus(sums[3])); ROWS] } else { sums }
    }

    /// Performs one sweep on x = weights·x + source.
    pub(super) fn sweep<T: Real>(&self, weights: &[[T; ROWS]], source: &[Row<T>], forward: bool, x: &mut [Row<T>]) {
        assert!(x.len() == self.slices.places() && weights.len() == self.slices.indices().len());
        let (x, source) = (Shared::new(x), source.as_chunks::<ROWS>().0);
        let body = |run: Range<usize>| {
            simd! {
                #[expect(clippy::redundant_locals, reason = "a copy stays in a register while the loop writes")]
                let x = x;
                for at in 0..run.len() {
                    let slice = if forward { run.start + at } else { run.end - 1 - at };
                    // SAFETY: the lengths were checked, and no other thread touches this slice or writes what it reads.
                    unsafe {
                        let sums = self.sums::<T, FUSED>(weights, (slice, forward), x.at(0));
                        (0..ROWS).for_each(|at| *x.at(ROWS * slice + at) = sums[at].plus(source[slice][at]));
                    }
                }
            }
        };
        self.slices.sweep(forward, body, |(), ()| ());
    }

    /// The residual weights·x + source − x, computed in double precision and then rounded to `T`.
    pub(super) fn residual<T: Real>(&self, source: &[Row<f64>], x: &[Row<f64>]) -> Buffer<Row<T>> {
        assert_eq!(x.len(), self.slices.places());
        let mut residual = memory::zeros::<Row<T>>(x.len());
        let slices = &mut residual.as_chunks_mut::<ROWS>().0[1..];
        threads::for_blocks(slices.len(), BLOCK / 16, slices, |run, slices| {
            simd! {
                for (slice, rows) in (run.start + 1..).zip(slices) {
                    // SAFETY: the length was checked, and nothing writes `x`.
                    let sums = unsafe { self.sums::<f64, FUSED>(self.slices.rates(), (slice, true), x.as_ptr()) };
                    for (place, (own, sum)) in (ROWS * slice..).zip(rows.iter_mut().zip(sums)) {
                        *own = row(#[inline(always)] |lane| T::of(sum[lane] + source[place][lane] - x[place][lane]));
                    }
                }
            }
        });
        residual
    }
}
