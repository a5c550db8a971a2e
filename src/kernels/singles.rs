//! Logarithms in single precision, and sums over tiles of them, which are to be inlined into a loop compiled for SIMD.

use super::lanes::simd;
use super::memory::{self, Buffer};
use super::threads;
use super::wide::Positive;

const WIDTH: usize = 8;

#[inline(always)]
fn fold(x: &[f32], y: &[f32], start: f32, add: impl Fn(f32, f32, f32) -> f32) -> [f32; WIDTH] {
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<WIDTH>(), y[..x.len()].as_chunks::<WIDTH>());
    let mut totals = [start; WIDTH];
    for (x, y) in xs.iter().zip(ys) {
        super::lanes::keep_rows_whole();
        totals = std::array::from_fn(
            #[inline(always)]
            |at| add(totals[at], x[at], y[at]),
        );
    }
    let mut totals = std::hint::black_box(totals);
    x_rest.iter().zip(y_rest).for_each(|(&x, &y)| totals[0] = add(totals[0], x, y));
    totals
}

#[inline(always)]
pub(crate) fn dot(x: &[f32], y: &[f32]) -> f64 {
    fold(x, y, 0.0, |sum, x, y| sum + x * y).into_iter().map(f64::from).sum()
}

#[inline(always)]
pub(crate) fn sum(x: &[f32]) -> f64 {
    fold(x, x, 0.0, |sum, x, _| sum + x).into_iter().map(f64::from).sum()
}

/// The least and the largest of some numbers.
#[derive(Clone, Copy)]
pub(crate) struct Span(pub(crate) [f32; 2]);

impl Span {
    pub(crate) const EMPTY: Self = Self([f32::MAX, f32::MIN]);

    #[inline(always)]
    pub(crate) fn of(x: &[f32]) -> Self {
        let least = fold(x, x, f32::MAX, |least, x, _| if least < x { least } else { x });
        let largest = fold(x, x, f32::MIN, |largest, x, _| if largest > x { largest } else { x });
        least.into_iter().zip(largest).fold(Self::EMPTY, |span, (least, largest)| span.and(Self([least, largest])))
    }

    #[inline(always)]
    pub(crate) fn and(self, Self(other): Self) -> Self {
        Self([
            if self.0[0] < other[0] { self.0[0] } else { other[0] },
            if self.0[1] > other[1] { self.0[1] } else { other[1] },
        ])
    }

    pub(crate) fn width(self) -> f64 {
        (self.0[1] - self.0[0]).into()
    }
}

/// ln(new/old), entry by entry.
pub(crate) fn log_ratios<S: Positive>(new: &[S], old: &[S]) -> Buffer<f32> {
    let mut ratios = memory::scratch(new.len());
    threads::for_blocks(new.len(), 4 * threads::BLOCK, &mut ratios[..], |range, ratios| {
        simd! {
            for ((ratio, &new), &old) in ratios.iter_mut().zip(&new[range.clone()]).zip(&old[range]) {
                *ratio = (new / old).rough_ln();
            }
        }
    });
    ratios
}
