//! The arithmetic of the passes over a factor that subtract: in doubles where they suffice, and otherwise in wide numbers.

use std::ops::{Add, AddAssign, Mul, Neg, Sub};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::machine::{Plain, threads};
use crate::numbers::{Positive, SignedWide, Wide};

/// The columns of a product that one thread takes at a time. More make each product faster, and share the work less evenly.
const TASK_COLUMNS: usize = 192;

pub(super) trait Entry:
    Plain + Add<Output = Self> + AddAssign + Sub<Output = Self> + Mul<Output = Self> + Neg<Output = Self>
{
    const NOUGHT: Self;
    fn of_double(value: f64) -> Self;
    /// A double that would be subnormal is flushed to zero, because products with it would be slow.
    fn of_signed(value: SignedWide) -> Self;
    fn signed(self) -> SignedWide;
    /// sums ← sums + left·right.
    fn add_product(sums: MatMut<Self>, left: MatRef<Self>, right: MatRef<Self>);
}

impl Entry for f64 {
    const NOUGHT: Self = 0.0;

    #[inline(always)]
    fn of_double(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn of_signed(value: SignedWide) -> Self {
        if value.abs() < Wide::of(f64::MIN_POSITIVE) { 0.0 } else { value.double() }
    }

    #[inline(always)]
    fn signed(self) -> SignedWide {
        SignedWide::of(self)
    }

    fn add_product(sums: MatMut<Self>, left: MatRef<Self>, right: MatRef<Self>) {
        // The matrices are stored by rows, and faer works on columns.
        matmul(sums.transpose_mut(), Accum::Add, right.transpose(), left.transpose(), 1.0, Par::Seq);
    }
}

impl Entry for SignedWide {
    const NOUGHT: Self = Self::ZERO;

    #[inline(always)]
    fn of_double(value: f64) -> Self {
        Self::of(value)
    }

    #[inline(always)]
    fn of_signed(value: SignedWide) -> Self {
        value
    }

    #[inline(always)]
    fn signed(self) -> SignedWide {
        self
    }

    fn add_product(mut sums: MatMut<Self>, left: MatRef<Self>, right: MatRef<Self>) {
        for i in 0..left.nrows() {
            for k in (0..left.ncols()).filter(|&k| left[(i, k)] != Self::ZERO) {
                let factor = left[(i, k)];
                (0..right.ncols()).for_each(|j| sums[(i, j)] += factor * right[(k, j)]);
            }
        }
    }
}

/// As [`Entry::add_product`], on threads if the matrices are large.
pub(super) fn add_product<T: Entry>(mut sums: MatMut<T>, left: MatRef<T>, right: MatRef<T>) {
    if sums.ncols() < 2 * TASK_COLUMNS {
        return T::add_product(sums, left, right);
    }
    let mut tasks = Vec::new();
    while sums.ncols() > 0 {
        let (first, width) = (right.ncols() - sums.ncols(), TASK_COLUMNS.min(sums.ncols()));
        let (own, rest) = sums.split_at_col_mut(width);
        tasks.push(Some((own, right.subcols(first, width))));
        sums = rest;
    }
    threads::for_blocks(tasks.len(), 1, &mut tasks[..], |_, tasks| {
        tasks.iter_mut().filter_map(Option::take).for_each(|(sums, right)| T::add_product(sums, left, right));
    });
}

#[inline(always)]
pub(super) fn add_multiple<T: Entry>(sums: &mut [T], factor: T, terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += factor * term);
}

/// The inner product, in enough partial sums to keep the vector units busy.
#[inline(always)]
pub(super) fn dot<T: Entry>(a: &[T], b: &[T]) -> T {
    let ((runs, rest), (others, other_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [T::NOUGHT; 4];
    runs.iter().zip(others).for_each(|(a, b)| (0..4).for_each(|at| sums[at] += a[at] * b[at]));
    rest.iter().zip(other_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (&a, &b)| sum + a * b)
}
