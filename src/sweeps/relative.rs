//! Gauss–Seidel sweeps in single precision, on the factors by which the full-precision iterate must be multiplied.
//!
//! The weights of a row are the fractions of the state's inflow that come from each neighbour, so they sum to about 1
//! whatever the range of the iterate. They are also the transition probabilities of a backward walk, which traces an
//! error to its origin.

use std::ops::Range;

use super::slices::{ROWS, Slices};
use super::tuning::{BIAS, MOST_WALKS, WALK_STEPS};
use crate::machine::{Buffer, Shared, memory};
use crate::numbers::random;

/// The directions of the sweeps in a shortest iteration; true is forward. A longer iteration repeats them.
pub(super) type Pattern = &'static [bool];

/// Forward, backward, and alternating.
pub(super) const PATTERNS: [Pattern; 3] = [&[true; 4], &[false; 4], &[true, false, true, false, true, false]];

/// The equations e = weights·e + residuals, where the factor at each place is `base` + e.
pub(super) struct Relative {
    pub(super) weights: Buffer<[f32; ROWS]>,
    pub(super) residuals: Buffer<[f32; ROWS]>,
    /// This is 0 while the factors may be far from 1. Later it is 1, so that a small correction keeps its digits.
    pub(super) base: f32,
}

impl Relative {
    pub(super) fn new(slices: &Slices) -> Self {
        Self {
            weights: memory::scratch(slices.indices().len()),
            residuals: memory::zeros(slices.places() / ROWS),
            base: 0.0,
        }
    }

    /// Performs one sweep on pairs. The first component is e. The second is the probe vector, which has no right-hand
    /// side.
    pub(super) fn sweep(&self, slices: &Slices, forward: bool, pairs: &mut [[f32; 2]]) {
        assert!(self.weights.len() == slices.indices().len());
        // SAFETY: the vector has all places, no other thread touches this run or writes what it reads, and AVX2 was detected.
        let body = |pairs: Shared<[f32; 2]>, run: Range<usize>| unsafe {
            #[cfg(target_arch = "x86_64")]
            if crate::machine::has_avx2() {
                return if forward {
                    self.sweep_avx2::<true>(slices, run, pairs)
                } else {
                    self.sweep_avx2::<false>(slices, run, pairs)
                };
            }
            self.sweep_portably(slices, run, forward, pairs);
        };
        slices.sweep_vector(forward, pairs, body, |(), ()| ());
    }

    /// # Safety
    /// `pairs` must have an entry for every place, and no other thread may touch the slices of the `run` or write what
    /// they read.
    unsafe fn sweep_portably(&self, slices: &Slices, run: Range<usize>, forward: bool, pairs: Shared<[f32; 2]>) {
        for at in 0..run.len() {
            let slice = if forward { run.start + at } else { run.end - 1 - at };
            let mut sums = [[0.0; 2]; ROWS];
            // SAFETY: the run holds slices, and the caller vouches for the pairs.
            let is_folded = unsafe {
                slices.view().for_slots(slice, forward, self.weights.as_ptr(), |slot, places| {
                    for (sum, (place, weight)) in sums.iter_mut().zip(places.into_iter().zip(self.weights[slot])) {
                        *sum = [0, 1].map(|at| sum[at] + weight * (*pairs.at(place))[at]);
                    }
                })
            };
            if is_folded {
                sums = [[0, 1].map(|at| sums.iter().map(|sum| sum[at]).sum()); ROWS];
            }
            for (lane, (sum, residual)) in sums.into_iter().zip(self.residuals[slice]).enumerate() {
                // SAFETY: as above.
                unsafe { *pairs.at(ROWS * slice + lane) = [sum[0] + residual, sum[1]] };
            }
        }
    }

    /// The same sweep with the four pairs of a slice in one SIMD register, which the optimiser does not arrange by
    /// itself.
    ///
    /// # Safety
    /// As for [`sweep_portably`](Self::sweep_portably), with a weight for each slot. The processor must have AVX2 and FMA.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn sweep_avx2<const FORWARD: bool>(&self, slices: &Slices, run: Range<usize>, pairs: Shared<[f32; 2]>) {
        use std::arch::x86_64::*;
        let (slices, weights, residuals) = (slices.view(), self.weights.as_ptr(), self.residuals.as_ptr());
        let twice = _mm256_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3);
        for at in 0..run.len() {
            let slice = if FORWARD { run.start + at } else { run.end - 1 - at };
            let mut sums = _mm256_setzero_ps();
            // SAFETY: the run holds slices, and the caller vouches for the pairs.
            unsafe {
                let is_folded = slices.for_slots(
                    slice,
                    FORWARD,
                    weights,
                    #[inline(always)]
                    |slot, places| {
                        let pair = |lane: usize| pairs.at(places[lane]).cast::<f64>().read_unaligned();
                        let read = _mm256_castpd_ps(_mm256_setr_pd(pair(0), pair(1), pair(2), pair(3)));
                        let weights = _mm_loadu_ps(weights.add(slot).cast());
                        sums =
                            _mm256_fmadd_ps(read, _mm256_permutevar_ps(_mm256_set_m128(weights, weights), twice), sums);
                    },
                );
                if is_folded {
                    sums = _mm256_add_ps(sums, _mm256_permute2f128_ps::<1>(sums, sums));
                    sums = _mm256_add_ps(sums, _mm256_permute_ps::<0b0100_1110>(sums));
                }
                let residuals =
                    _mm256_castsi256_ps(_mm256_cvtepu32_epi64(_mm_loadu_si128(residuals.add(slice).cast())));
                _mm256_storeu_ps(pairs.at(ROWS * slice).cast(), _mm256_add_ps(sums, residuals));
            }
        }
    }

    /// Chooses the directions that remove errors fastest, from sample backward walks. One sweep carries an error along
    /// any number of consecutive steps that agree with its direction. So a walk costs one forward sweep for each step
    /// to a later state, one backward sweep for each step to an earlier state, or one alternating sweep for each change
    /// of direction.
    pub(super) fn best_pattern(&self, slices: &Slices) -> Pattern {
        let mut costs = [0.0; 3];
        for walk in 0..(slices.places() / 512).clamp(4, MOST_WALKS) {
            let mut place = ROWS + (random::uniform(5, walk) * (slices.places() - ROWS) as f64) as usize;
            let mut counts = [0.0; 3];
            let mut rising = None;
            for step in 0..WALK_STEPS {
                let Some(next) = self
                    .step_back(slices, place, random::uniform(6 + walk as u64, step))
                    .filter(|&next| next < slices.places())
                else {
                    break;
                };
                counts[usize::from(next < place)] += 1.0;
                counts[2] += f64::from(rising.replace(next > place) == Some(next < place));
                place = next;
            }
            // Squaring favours the costly walks, because the slowest part of the chain limits the convergence.
            costs.iter_mut().zip(counts).for_each(|(cost, count)| *cost += count * count);
        }
        slices.ranks.reduce_each(&mut costs, |a, b| a + b);
        costs[2] *= BIAS * BIAS;
        PATTERNS[(1..3).fold(0, |best, at| if costs[at] < costs[best] { at } else { best })]
    }

    /// Draws one of the places that the row at `place` reads, with probability proportional to its weight. Of a folded
    /// or very long row, only a part is considered.
    fn step_back(&self, slices: &Slices, place: usize, draw: f64) -> Option<usize> {
        const MOST_SLOTS: usize = 128;
        let slots = slices.slots(place / ROWS).0;
        let stride = slots.len() / MOST_SLOTS + 1;
        let weights = slots.step_by(stride).map(|slot| (slot, self.weights[slot][place % ROWS]));
        let mut left = draw as f32 * weights.clone().map(|(_, weight)| weight).sum::<f32>();
        let (slot, _) = weights.filter(|&(_, weight)| weight > 0.0).find(|&(_, weight)| {
            left -= weight;
            left <= 0.0
        })?;
        Some(slices.indices()[slot][place % ROWS] as usize)
    }
}
