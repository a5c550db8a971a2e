//! Logarithms in single precision, and sums over tiles of them, which are to be inlined into a loop compiled for SIMD.

use super::lanes::simd;
use super::memory::{self, Buffer};
use super::threads;
use super::wide::Positive;

/// The numbers in a vector, and the vectors that are folded side by side to hide the latency of a step.
const WIDTH: (usize, usize) = (8, 4);

/// Folds `add` over the pairs of `x` and `y` in several strands, and merges those with `join`.
#[inline(always)]
fn fold(x: &[f32], y: &[f32], start: f32, add: impl Fn(f32, f32, f32) -> f32, join: impl Fn(f32, f32) -> f32) -> f32 {
    const RUN: usize = WIDTH.0 * WIDTH.1;
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<RUN>(), y[..x.len()].as_chunks::<RUN>());
    let mut totals = [start; RUN];
    for (x, y) in xs.iter().zip(ys) {
        super::lanes::keep_rows_whole();
        totals = std::array::from_fn(
            #[inline(always)]
            |at| add(totals[at], x[at], y[at]),
        );
    }
    let totals = std::hint::black_box(totals);
    let vector: [f32; WIDTH.0] = std::array::from_fn(
        #[inline(always)]
        |at| (1..WIDTH.1).fold(totals[at], |total, next| join(total, totals[next * WIDTH.0 + at])),
    );
    let rest = x_rest.iter().zip(y_rest).fold(start, |total, (&x, &y)| add(total, x, y));
    std::hint::black_box(vector).into_iter().fold(rest, join)
}

#[inline(always)]
pub(crate) fn dot(x: &[f32], y: &[f32]) -> f64 {
    fold(x, y, 0.0, |sum, x, y| sum + x * y, |a, b| a + b).into()
}

#[inline(always)]
pub(crate) fn sum(x: &[f32]) -> f64 {
    fold(x, x, 0.0, |sum, x, _| sum + x, |a, b| a + b).into()
}

/// The least and the largest of some numbers.
#[derive(Clone, Copy)]
pub(crate) struct Span(pub(crate) [f32; 2]);

impl Span {
    pub(crate) const EMPTY: Self = Self([f32::MAX, f32::MIN]);

    #[inline(always)]
    pub(crate) fn of(x: &[f32]) -> Self {
        let (less, more) = (|a: f32, b: f32| if a < b { a } else { b }, |a: f32, b: f32| if a > b { a } else { b });
        Self([fold(x, x, f32::MAX, |a, x, _| less(a, x), less), fold(x, x, f32::MIN, |a, x, _| more(a, x), more)])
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
