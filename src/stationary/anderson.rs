//! Anderson acceleration of the cycles, on ln π, and the estimate of the error that comes with it.
//!
//! The *change* is what one cycle does to ln π, and the *step* is the change plus the extrapolation. Only differences
//! of logarithms are stored, so nothing depends on the range of π, and single precision is enough.

use std::ops::Range;

use super::tuning::{DEPTH, ERROR_MARGIN, GAINS, LINEAR_RANGE};
use crate::krylov::AndersonFit;
use crate::machine::{BLOCK, Buffer, memory, simd, threads, tiles, worst};
use crate::numbers::{Positive, Span, dot, sum};
use crate::sparse::Halo;

/// States whose numbers stay in the cache from one loop to the next.
const TILE: usize = 1024;

/// What one accelerated cycle did. Each figure is a spread of logarithms (the largest minus the least), which bounds
/// the relative change of every entry.
pub(super) struct Step {
    /// The change by the cycle alone.
    pub(super) change: f64,
    /// The sum of all steps so far.
    pub(super) moved: f64,
    /// The estimated error that remains.
    pub(super) error: f64,
}

type Pair<'a, T> = (&'a mut [T], &'a mut [T]);

pub(super) struct Anderson {
    halo: Halo,
    /// For each state: the latest change, the latest step, and the sum of all steps.
    change: Buffer<f32>,
    step: Buffer<f32>,
    pub(super) moved: Buffer<f32>,
    /// Differences of successive changes, and of successive results.
    changes: [Buffer<f32>; DEPTH],
    results: [Buffer<f32>; DEPTH],
    /// The inner products of the differences of changes, and their sums.
    gram: [[f64; DEPTH]; DEPTH],
    sums: [f64; DEPTH],
    /// For the latest steps, the size of the step over the difference that it made to the change. This *gain* estimates
    /// the factor from a change to the error.
    gains: [f64; GAINS],
    steps: usize,
    /// How many of the latest differences may be used.
    usable: usize,
    previous_change: f64,
    previous_step: f64,
}

impl Anderson {
    /// For `n` owned states.
    pub(super) fn new(n: usize, halo: &Halo) -> Self {
        Self {
            halo: halo.clone(),
            change: memory::zeros(n),
            step: memory::zeros(n),
            moved: memory::zeros(n),
            changes: [(); DEPTH].map(|()| memory::zeros(n)),
            results: [(); DEPTH].map(|()| memory::zeros(n)),
            gram: [[0.0; DEPTH]; DEPTH],
            sums: [0.0; DEPTH],
            gains: [0.0; GAINS],
            steps: 0,
            usable: 0,
            previous_change: f64::INFINITY,
            previous_step: 0.0,
        }
    }

    /// Forgets all steps, as the cycle has changed.
    pub(super) fn restart(&mut self) {
        self.hand_over();
        (self.gains, self.steps) = ([0.0; GAINS], 0);
    }

    /// Improves `next`, which a cycle made from `x`, scales it to agree with `x` at the first state, and copies it to `x`.
    /// `None` if it has left the range of `S`, in which `x` then still is.
    pub(super) fn accelerate<S: Positive>(&mut self, x: &mut [S], next: &mut [S]) -> Option<Step> {
        // The cycle does not change an auxiliary state, which therefore fixes the scale.
        let unit = if self.halo.has_auxiliary_state() {
            S::ONE
        } else {
            self.halo.ranks().reduce(x[0] / next[0], |first, _| first)
        };
        let record = self.record(
            #[inline(always)]
            |tile, changes| {
                for (change, (&x, &next)) in changes.iter_mut().zip(x[tile.clone()].iter().zip(&next[tile])) {
                    *change = (next * unit / x).rough_ln();
                }
            },
        );
        self.advance(
            record,
            (x, next),
            #[inline(always)]
            |(x, next), extras, _| {
                for (extra, next) in extras.iter().zip(&mut *next) {
                    *next = *next * unit * S::of(1.0 + f64::from(exp_minus_one(*extra)));
                }
                let in_range = next.iter().filter(|next| next.is_safe()).count() == next.len();
                if in_range {
                    x.copy_from_slice(next);
                }
                in_range
            },
        )
    }

    /// Improves a small `correction` to x·`scale`, which is near 1, and applies it to `x`. The `scale` does not change.
    pub(super) fn accelerate_linear<S: Positive>(
        &mut self,
        correction: &[f32],
        x: &mut [S],
        scale: &mut [S],
    ) -> Option<Step> {
        /// However poor the correction is, x stays positive, and within this factor of where it started.
        const REACH: f64 = 10.0;
        let record = self.record(
            #[inline(always)]
            |tile, changes| changes.copy_from_slice(&correction[tile]),
        );
        self.advance(
            record,
            (x, scale),
            #[inline(always)]
            |(x, scale), extras, changes| {
                for ((x, &scale), (extra, change)) in x.iter_mut().zip(&*scale).zip(extras.iter().zip(changes)) {
                    *x = S::of(((*x * scale).double() + f64::from(extra + change)).clamp(1.0 / REACH, REACH)) / scale;
                }
                true
            },
        )
    }

    /// Takes a step, given the result of [`record`](Self::record). `apply` gets a tile of the `vectors`, the
    /// extrapolation on that tile, and the change. It returns whether the numbers stayed in range.
    fn advance<S: Positive>(
        &mut self,
        (overlaps, change): ([f64; DEPTH], f64),
        vectors: Pair<S>,
        apply: impl Fn(Pair<S>, &[f32], &[f32]) -> bool + Sync,
    ) -> Option<Step> {
        /// The stored differences are dropped when the change grows by this factor in one step.
        const MOST_GROWTH: f64 = 2.0;
        /// The least gain that is assumed afterwards.
        const LEAST_GAIN: f64 = 2.0;
        /// The least gain that is assumed during these steps.
        const POOR_GAIN: f64 = 50.0;
        /// Until this many steps have measured the gain, the cycle is assumed to be poor.
        const FIRST_STEPS: usize = 4;
        let trusted = change < MOST_GROWTH * self.previous_change && change.max(self.previous_change) < LINEAR_RANGE;
        self.usable = if trusted { (self.usable + 1).min(DEPTH) } else { 0 };
        let (step, moved) = self.extrapolate(self.weights(overlaps), vectors, apply)?;
        (self.steps, self.previous_change, self.previous_step) = (self.steps + 1, change, step);
        let gain = self.gains.into_iter().fold(if self.steps < FIRST_STEPS { POOR_GAIN } else { LEAST_GAIN }, f64::max);
        Some(Step { change, moved, error: ERROR_MARGIN * worst(step, gain * change) + 4.0 * f64::EPSILON })
    }

    /// Forgets the steps but not their gains, as the cycle gives way to one that converges alike.
    pub(super) fn hand_over(&mut self) {
        (self.usable, self.previous_change, self.previous_step) = (0, f64::INFINITY, 0.0);
    }

    /// Stores the change, which `measure` writes for a tile of states, and the new differences. Returns the inner
    /// products of the change with all differences, taken about their means, and the spread of the change.
    fn record(&mut self, measure: impl Fn(Range<usize>, &mut [f32]) + Sync) -> ([f64; DEPTH], f64) {
        let (n, slot) = (self.change.len(), self.steps % DEPTH);
        let mut newest = std::mem::take(&mut self.changes[slot]);
        let (steps, others) = (&self.step, &self.changes);
        let block = |range: Range<usize>, (changes, (differences, results)): (&mut [f32], Pair<f32>)| {
            let mut sums = [[0.0; DEPTH + 1]; 2];
            let mut spans = [Span::EMPTY; 2];
            simd! {
                for tile in tiles(range.clone(), TILE) {
                    let local = tile.start - range.start..tile.end - range.start;
                    let (change, difference) = (&mut changes[local.clone()], &mut differences[local.clone()]);
                    measure(tile.clone(), difference);
                    for (change, difference) in change.iter_mut().zip(&mut *difference) {
                        (*difference, *change) = (*difference - *change, *difference);
                    }
                    results[local].iter_mut().zip(&steps[tile.clone()]).zip(&*difference).for_each(|((result, step), difference)| *result = step + difference);
                    for ((sums, span), row) in sums.iter_mut().zip(&mut spans).zip([&*difference, change]) {
                        for (at, other) in others.iter().enumerate() {
                            sums[at] += dot(row, if at == slot { difference } else { &other[tile.clone()] });
                        }
                        (sums[DEPTH], *span) = (sums[DEPTH] + sum(row), span.and(Span::of(row)));
                    }
                }
            }
            (sums, spans)
        };
        let output = (&mut self.change[..], (&mut newest[..], &mut self.results[slot][..]));
        let add = |a: [[f64; DEPTH + 1]; 2], b: [[f64; DEPTH + 1]; 2]| {
            [0, 1].map(|row| std::array::from_fn(|at| a[row][at] + b[row][at]))
        };
        let (sums, spans) = threads::fold(n, 2 * BLOCK, output, block, |a, b| (add(a.0, b.0), both(a.1, b.1)));
        let sums = self.halo.ranks().reduce(sums, add);
        let spans = self.on_all_ranks(spans);
        let n = self.halo.total().unwrap_or(n) as f64;
        self.changes[slot] = newest;
        // All inner products are taken about the mean. A common factor of π is no error, and with an auxiliary state each
        // cycle corrects that factor exactly.
        self.sums[slot] = sums[0][DEPTH];
        let [products, overlaps]: [[f64; DEPTH]; 2] =
            sums.map(|row| std::array::from_fn(|at| row[at] - row[DEPTH] * self.sums[at] / n));
        (0..DEPTH).for_each(|at| (self.gram[slot][at], self.gram[at][slot]) = (products[at], products[at]));
        self.gains[self.steps % GAINS] = self.previous_step / spans[0].width().max(f64::EPSILON);
        (overlaps, spans[1].width())
    }

    /// The weights of the combination of usable differences that is closest to the change, by their slots.
    fn weights(&self, overlaps: [f64; DEPTH]) -> [f32; DEPTH] {
        let slot = |age: usize| (self.steps - age) % DEPTH;
        let fit = AndersonFit::new(self.usable, |a, b| self.gram[slot(a)][slot(b)], |age| overlaps[slot(age)]);
        let mut weights = [0.0; DEPTH];
        fit.weights.into_iter().enumerate().for_each(|(age, weight)| weights[slot(age)] = weight);
        weights
    }

    /// Passes the extrapolation with these `weights` to `apply`. Returns the spread of this step, and the spread of the
    /// sum of all steps.
    fn extrapolate<S: Positive>(
        &mut self,
        weights: [f32; DEPTH],
        vectors: Pair<S>,
        apply: impl Fn(Pair<S>, &[f32], &[f32]) -> bool + Sync,
    ) -> Option<(f64, f64)> {
        const LIMIT: f32 = LINEAR_RANGE as f32;
        let (results, changes) = (&self.results, &self.change);
        let block = |range: Range<usize>, ((steps, moved), (first, second)): (Pair<f32>, Pair<S>)| {
            let mut spans = [Span::EMPTY; 2];
            let mut in_range = true;
            simd! {
                for tile in tiles(range.clone(), TILE) {
                    let local = tile.start - range.start..tile.end - range.start;
                    let steps = &mut steps[local.clone()];
                    let moved = &mut moved[local.clone()];
                    let changes = &changes[tile.clone()];
                    let earlier: [&[f32]; DEPTH] = std::array::from_fn(|at| &results[at][tile.clone()][..steps.len()]);
                    for (i, extra) in steps.iter_mut().enumerate() {
                        *extra = (0..DEPTH).fold(0.0, |sum: f32, at| sum - weights[at] * earlier[at][i]).clamp(-LIMIT, LIMIT);
                    }
                    in_range &= apply((&mut first[local.clone()], &mut second[local]), steps, changes);
                    for ((step, moved), change) in steps.iter_mut().zip(&mut *moved).zip(changes) {
                        *step += change;
                        *moved += *step;
                    }
                    spans = [spans[0].and(Span::of(steps)), spans[1].and(Span::of(moved))];
                }
            }
            (spans, in_range)
        };
        let n = changes.len();
        let output = ((&mut self.step[..], &mut self.moved[..]), vectors);
        let (spans, in_range) = threads::fold(n, 2 * BLOCK, output, block, |a, b| (both(a.0, b.0), a.1 & b.1));
        let spans = self.on_all_ranks(spans);
        self.halo.ranks().all(in_range).then(|| (spans[0].width(), spans[1].width()))
    }

    /// Merges the `spans` of all ranks. An auxiliary state never changes, so the spans then include zero.
    fn on_all_ranks(&self, spans: [Span; 2]) -> [Span; 2] {
        let spans = if self.halo.has_auxiliary_state() { both(spans, [Span([0.0; 2]); 2]) } else { spans };
        let join = |a: [[f32; 2]; 2], b: [[f32; 2]; 2]| both(a.map(Span), b.map(Span)).map(|span| span.0);
        self.halo.ranks().reduce(spans.map(|span| span.0), join).map(Span)
    }
}

fn both(a: [Span; 2], b: [Span; 2]) -> [Span; 2] {
    [a[0].and(b[0]), a[1].and(b[1])]
}

/// eˣ − 1 for |x| up to `LINEAR_RANGE`, by a short series and five squarings. It has no branch, so a loop over it is
/// vectorised.
#[inline(always)]
fn exp_minus_one(x: f32) -> f32 {
    let x = x / 32.0;
    (0..5).fold(x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0)))), |y, _| y * (2.0 + y))
}
