//! Anderson acceleration of the Gauss–Seidel sweeps.
//!
//! The sweeps work on the *factors* by which a full-precision iterate is off, and on a probe vector: a random
//! perturbation whose decay shows that the chain has mixed. The logarithms of the factors and the probe vector are
//! extrapolated together. A *place* is the position of a state in the layout of the sweeps.
//!
//! The least-squares problem is solved on a *sketch* of each change: the sum of its tiles, with random signs and cyclic
//! shifts. A sketch roughly preserves lengths and angles, and fits the cache, so only the differences of results are
//! stored in full.

use std::collections::VecDeque;
use std::ops::Range;

use super::slices::ROWS;
use super::tuning::{DEPTH, LEAST_GAIN, LINEAR_CHANGE, MOST_MAGNIFIED, MOVED, NOISE, REACH};
use crate::krylov::AndersonFit;
use crate::machine::{Buffer, memory, prefetch, simd, threads, tiles};
use crate::numbers::{Span, dot, exp_parts, ln_of_sum, random, sum};
use crate::ranks::Ranks;

/// The number of places in a tile, and so in a sketch.
const TILE: usize = 512;

/// The number of places that a thread takes at a time.
const BLOCK: usize = 32_768;

/// What the sweeps of one iteration did.
#[derive(Clone, Copy)]
pub(super) struct Measures {
    /// The ranges of the logarithms, of their changes, and of the probe vector.
    pub(super) logs: Span,
    pub(super) changes: Span,
    pub(super) probe: Span,
    /// The sums of the changes of the logarithms, of the changes of the probe vector, and of the probe vector itself.
    sums: [f64; 3],
}

impl Measures {
    const EMPTY: Self = Self { logs: Span::EMPTY, changes: Span::EMPTY, probe: Span::EMPTY, sums: [0.0; 3] };

    /// The measures of all `ranks` together.
    fn across(self, ranks: &Ranks) -> Self {
        let spans = [self.logs, self.changes, self.probe].map(|span| span.0);
        let joined = ranks.reduce(spans, |a, b| std::array::from_fn(|at| Span(a[at]).and(Span(b[at])).0));
        let [logs, changes, probe] = joined.map(Span);
        Self { logs, changes, probe, sums: ranks.reduce(self.sums, |a, b| std::array::from_fn(|at| a[at] + b[at])) }
    }

    fn and(self, other: Self) -> Self {
        Self {
            logs: self.logs.and(other.logs),
            changes: self.changes.and(other.changes),
            probe: self.probe.and(other.probe),
            sums: [0, 1, 2].map(|at| self.sums[at] + other.sums[at]),
        }
    }
}

/// The difference between two successive iterations.
struct Step {
    results: Buffer<[f32; 2]>,
    /// The sketch of the difference between their changes.
    changes: Vec<f32>,
    /// The difference of the results along a mode that never decays, in units of one iteration's change.
    lasting: f64,
}

/// For each place, its vectors hold the logarithm of the factor, and the probe vector over that factor. They leave out
/// the first slice of the layout.
pub(super) struct Anderson {
    ranks: Ranks,
    /// The places of all earlier ranks, and of all ranks. They give each place its own random numbers.
    earlier: usize,
    total: usize,
    /// Where the latest sweeps started, and where they ended.
    start: Buffer<[f32; 2]>,
    result: Buffer<[f32; 2]>,
    /// For each place, the value that its logarithm had when noise was last added to the probe vector there.
    logs_at_noise: Buffer<f32>,
    /// A bound on how far any logarithm has moved since they were last compared with those values.
    moved: f32,
    /// The newest comes last.
    steps: VecDeque<Step>,
    /// The sketch of the latest change. It is empty if there is none.
    change: Vec<f32>,
    /// The sketch of a constant vector. It is empty unless a common factor is free.
    constant: Vec<f32>,
    mean_probe: f32,
    draws: u64,
    /// What the latest extrapolation added along a mode that never decays, in units of one iteration's change.
    lasting: f64,
    /// How far all iterations together have moved along such a mode, in the same unit.
    pub(super) reach: f64,
    /// The sum of the sizes of all weights so far, which estimates how much they have magnified rounding errors.
    magnified: f64,
}

impl Anderson {
    /// For this number of `places`. `is_free` says that a common factor of all entries is no error, as for π.
    pub(super) fn new(ranks: &Ranks, places: usize, is_free: bool) -> Self {
        let n = places - ROWS;
        let lengths = ranks.gather(&[n]);
        let (earlier, total) = (lengths[..ranks.place()].iter().sum(), lengths.iter().sum());
        let mut constant = vec![0.0; if is_free { 2 * TILE } else { 0 }];
        if is_free {
            tiles(0..n, TILE)
                .for_each(|tile| add_to_sketch(&mut constant, earlier + tile.start, &[[1.0; 2]; TILE][..tile.len()]));
            ranks.reduce_each(&mut constant, |a, b| a + b);
        }
        Self {
            ranks: ranks.clone(),
            earlier,
            total,
            start: memory::zeros(n),
            result: memory::zeros(n),
            logs_at_noise: memory::zeros(n),
            moved: 0.0,
            steps: VecDeque::new(),
            change: Vec::new(),
            constant,
            mean_probe: 0.0,
            draws: 0,
            lasting: 0.0,
            reach: 0.0,
            magnified: 0.0,
        }
    }

    /// Where the next sweeps start.
    pub(super) fn start(&self) -> &[[f32; 2]] {
        &self.start
    }

    /// Forgets the steps, as the sweeps have changed.
    pub(super) fn forget(&mut self) {
        self.steps.clear();
        self.change.clear();
    }

    /// Forgets the steps, and schedules fresh noise for all states, because the full-precision iterate has been changed
    /// elsewhere.
    pub(super) fn restart(&mut self) {
        self.forget();
        self.logs_at_noise.fill(f32::MAX);
        (self.moved, self.reach, self.magnified) = (f32::MAX, 0.0, 0.0);
    }

    /// Subtracts the logarithms of the start from all logarithms, because the full-precision iterate has absorbed these
    /// factors.
    pub(super) fn shift(&mut self) {
        let output = (&mut self.start[..], (&mut self.result[..], &mut self.logs_at_noise[..]));
        threads::for_blocks(output.0.len(), BLOCK, output, |_, (start, (result, logs_at_noise))| {
            for (start, (result, log_at_noise)) in start.iter_mut().zip(result.iter_mut().zip(logs_at_noise)) {
                (result[0], *log_at_noise, start[0]) = (result[0] - start[0], *log_at_noise - start[0], 0.0);
            }
        });
    }

    /// Records the result of the sweeps. Each of the `pairs` holds a factor minus `base`, and an entry of the probe
    /// vector. `None` if a factor is not positive and finite.
    pub(super) fn record(&mut self, pairs: &[[f32; 2]], base: f32) -> Option<Measures> {
        let n = self.start.len();
        let (start, earlier) = (&self.start, self.earlier);
        let pairs = &pairs[ROWS..];
        let reused = (self.steps.len() == DEPTH).then(|| self.steps.pop_front()).flatten();
        let mut results = reused.map_or_else(|| memory::scratch(n), |step| step.results);
        let block = |places: Range<usize>, (result, differences): (&mut [[f32; 2]], &mut [[f32; 2]])| {
            simd! {
                let mut measures = Measures::EMPTY;
                let mut sketch = vec![0.0; 2 * TILE];
                let mut changes = [[0.0; 2]; TILE];
                let mut apart = [[0.0; TILE]; 4];
                let outputs = result.chunks_mut(TILE).zip(differences.chunks_mut(TILE));
                for (tile, (result, differences)) in tiles(places, TILE).zip(outputs) {
                    let length = tile.len().min(TILE);
                    let (pairs, start) = (&pairs[tile.clone()][..length], &start[tile.clone()][..length]);
                    let (result, differences) = (&mut result[..length], &mut differences[..length]);
                    for i in 0..length {
                        let new = [ln_of_sum(base, pairs[i][0]), pairs[i][1] / (base + pairs[i][0])];
                        (changes[i], differences[i]) = ([new[0] - start[i][0], new[1] - start[i][1]], [new[0] - result[i][0], new[1] - result[i][1]]);
                        (result[i], apart[0][i], apart[1][i], apart[2][i], apart[3][i]) = (new, new[0], changes[i][0], changes[i][1], new[1]);
                    }
                    add_to_sketch(&mut sketch, earlier + tile.start, &changes[..length]);
                    let logs = &apart[0][..length];
                    let first = &apart[1][..length];
                    let second = &apart[2][..length];
                    let probe = &apart[3][..length];
                    let sums = [sum(first), sum(second), sum(probe)];
                    measures = measures.and(Measures { logs: Span::of(logs), changes: Span::of(first), probe: Span::of(probe), sums });
                }
                (measures, sketch)
            }
        };
        let (measures, mut change) =
            threads::fold(n, BLOCK, (&mut self.result[..], &mut results[..]), block, |mut a, b| {
                a.1.iter_mut().zip(b.1).for_each(|(sum, term)| *sum += term);
                (a.0.and(b.0), a.1)
            });
        let measures = measures.across(&self.ranks);
        self.ranks.reduce_each(&mut change, |a, b| a + b);
        if !measures.sums.iter().all(|sum| sum.is_finite()) {
            return None;
        }
        let [means @ .., mean_probe] = measures.sums.map(|sum| (sum / self.total as f64) as f32);
        change
            .iter_mut()
            .zip(&self.constant)
            .enumerate()
            .for_each(|(at, (change, one))| *change -= means[at % 2] * one);
        self.mean_probe = if self.constant.is_empty() { 0.0 } else { mean_probe };
        let changes: Vec<f32> = change.iter().zip(&self.change).map(|(new, old)| new - old).collect();
        self.steps.push_back(Step { results, changes, lasting: 1.0 + self.lasting });
        if self.change.is_empty() || measures.changes.width() > LINEAR_CHANGE {
            self.steps.clear();
        }
        (self.change, self.moved) = (change, self.moved + measures.changes.largest());
        Some(measures)
    }

    /// The weights, oldest first, of the combination of steps that comes closest to the latest change. There are none
    /// if they would reduce that change too little.
    fn weights(&self) -> Vec<f32> {
        let difference = |age: usize| &self.steps[self.steps.len() - 1 - age].changes[..];
        let product = |a: &[f32], b: &[f32]| simd! { dot(a, b) };
        let gram = |a: usize, b: usize| product(difference(a), difference(b));
        let fit = AndersonFit::new(self.steps.len(), gram, |age| product(difference(age), &self.change));
        let is_worthwhile = fit.reduction > (1.0 - LEAST_GAIN * LEAST_GAIN) * product(&self.change, &self.change);
        fit.weights.into_iter().rev().filter(|_| is_worthwhile).collect()
    }

    /// Moves the start to the latest result, extrapolated if that is worthwhile. Returns the number of steps that were
    /// combined.
    pub(super) fn extrapolate(&mut self) -> usize {
        let mut weights = self.weights();
        let steps = &self.steps;
        let result = &self.result;
        let mean = self.mean_probe;
        let magnified =
            weights.iter().zip(steps).map(|(&weight, step)| f64::from(weight.abs()) * step.lasting.abs().max(1.0));
        match self.magnified + magnified.sum::<f64>() {
            magnified if magnified <= MOST_MAGNIFIED => self.magnified = magnified,
            _ => weights.clear(),
        }
        self.lasting = -weights.iter().zip(steps).map(|(&weight, step)| f64::from(weight) * step.lasting).sum::<f64>();
        self.reach += (1.0 + self.lasting).abs();
        let block = |places: Range<usize>, start: &mut [[f32; 2]]| {
            simd! {
                let mut added = Span([0.0; 2]);
                for (tile, start) in tiles(places, TILE).zip(start.chunks_mut(TILE)) {
                    let mut extras = [[0.0; 2]; TILE];
                    for (weight, step) in weights.iter().zip(steps) {
                        let differences = step.results[tile.clone()].as_flattened();
                        tile.clone().step_by(8).for_each(|place| prefetch(&step.results, place + TILE));
                        extras.as_flattened_mut().iter_mut().zip(differences).for_each(|(extra, difference)| *extra -= weight * difference);
                    }
                    added = added.and(Span::of(extras.as_flattened()));
                    for ((start, result), extra) in start.iter_mut().zip(&result[tile]).zip(&extras) {
                        *start = [result[0] + extra[0].clamp(-REACH, REACH), result[1] + extra[1].clamp(-REACH, REACH) - mean];
                    }
                }
                added
            }
        };
        self.moved += threads::fold(result.len(), BLOCK, &mut self.start[..], block, Span::and).largest();
        weights.len()
    }

    /// Writes the start as `pairs` for the sweeps. If they are `probed`, it first adds noise to the probe vector at each
    /// state that has moved far, or has never had any.
    pub(super) fn emit(&mut self, pairs: &mut [[f32; 2]], base: f32, probed: bool) {
        let n = self.start.len();
        let is_due = probed && self.moved > MOVED / 2.0;
        if is_due {
            (self.moved, self.draws) = (0.0, self.draws + 1);
        }
        let (seed, earlier) = (self.draws as u32, self.earlier as u32);
        let output =
            ((&mut self.start[..], &mut self.result[..]), (&mut self.logs_at_noise[..], &mut pairs[ROWS..][..n]));
        threads::for_blocks(n, BLOCK, output, |places, ((start, result), (logs_at_noise, pairs))| {
            simd! {
                if is_due {
                    for (place, ((start, result), log_at_noise)) in (places.start as u32..).zip(start.iter_mut().zip(result).zip(logs_at_noise)) {
                        let has_moved = (start[0] - *log_at_noise).abs() > MOVED;
                        let noise = if has_moved { NOISE * random::signed(seed, place.wrapping_add(earlier)) } else { 0.0 };
                        // The noise is no part of a step, or an extrapolation would take it back.
                        (start[1], result[1]) = (start[1] + noise, result[1] + noise);
                        *log_at_noise = if has_moved { start[0] } else { *log_at_noise };
                    }
                }
                for (pair, start) in pairs.iter_mut().zip(&*start) {
                    let (power, excess) = exp_parts(start[0]);
                    *pair = [(power - base) + power * excess, start[1] * (power + power * excess)];
                }
            }
        });
    }
}

/// Adds the tile that starts at the place `first` to a sketch.
#[inline(always)]
fn add_to_sketch(sketch: &mut [f32], first: usize, tile: &[[f32; 2]]) {
    let draw = (random::uniform(7, first) * (2 * TILE) as f64) as usize;
    let sign = if draw.is_multiple_of(2) { 1.0 } else { -1.0 };
    let (wrapped, shifted) = sketch.split_at_mut(draw & !1);
    let (head, tail) = tile.as_flattened().split_at(shifted.len().min(2 * tile.len()));
    for (sums, terms) in [(shifted, head), (wrapped, tail)] {
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += sign * term);
    }
}
