//! Elimination in the given order of the states, within the *envelope* (or skyline) of their transitions.
//!
//! It needs no search for an order and no assembly tree, so it is the fastest factor of a small chain, whether dense or banded. It
//! works in doubles alone, and gives up if an entry leaves their safe range. One state is *held*: it is not eliminated, and the
//! transitions into it count as killing rates. The other states are the *steps*, which are grouped into *blocks* of eight.
#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use std::ops::Range;

use super::cost::Cost;
use super::tuning::{ENVELOPE_STEP_WORK, ENVELOPE_TILE_WORK, MOST_ENVELOPE_TILES, TILE_PRODUCT_WORK};
use crate::machine::{Buffer, memory, prefetch, simd, threads, tiles};
use crate::numbers::{LANES, Lanes, Mass, Positive};
use crate::sparse::Csr;

/// The steps in a block.
const SIDE: usize = 2 * LANES;

/// One number for each step of a block.
type Run = [Lanes<f64>; 2];

/// A run for each step of a block.
type Tile = [Run; SIDE];

/// The two triangles. For each step, the first has the probabilities of moving on to the later steps, and the second has the transition
/// rates from the later steps into it.
const ONWARD: usize = 0;
const INTO: usize = 1;

/// Which tiles a factor stores.
pub(crate) struct Envelope {
    held: usize,
    states: usize,
    /// For each block, where its tiles start in a triangle. They join it to itself and to the blocks that follow it directly.
    offsets: Vec<usize>,
    pub(super) cost: Cost,
}

impl Envelope {
    /// `None` unless the factor is small enough to stay in the cache. The rows of the `transitions` must be sorted.
    pub(super) fn new(transitions: &Csr<f64>, held: usize) -> Option<Self> {
        let states = transitions.rows();
        let blocks = (states - 1).div_ceil(SIDE);
        (blocks <= MOST_ENVELOPE_TILES).then_some(())?;
        let block = |i: usize| step(i, held) / SIDE;
        // Each entry first holds the block at which the tiles of its own block end.
        let mut offsets: Vec<_> = (1..=blocks + 1).collect();
        for i in (0..states).filter(|&i| i != held) {
            let mut row = transitions.neighbours(i).iter().map(|&j| j as usize).filter(|&j| j != held);
            for j in [row.next(), row.next_back()].into_iter().flatten() {
                let end = &mut offsets[block(i.min(j))];
                *end = (block(i.max(j)) + 1).max(*end);
            }
        }
        let (mut tiles, mut products, mut end) = (0, 0, 0);
        for (block, offset) in offsets[..blocks].iter_mut().enumerate() {
            end = std::mem::replace(offset, tiles).max(end);
            tiles += end - block;
            products += (end - block).pow(2);
        }
        offsets[blocks] = tiles;
        let work = TILE_PRODUCT_WORK * products as f64
            + ENVELOPE_TILE_WORK * tiles as f64
            + ENVELOPE_STEP_WORK * states as f64;
        let entries = (tiles * SIDE * SIDE) as f64;
        let cost = Cost { work, entries, upper: entries, widest: 0.0 };
        (tiles <= MOST_ENVELOPE_TILES).then_some(Self { held, states, offsets, cost })
    }

    /// The state that is eliminated at each step, and then the held state.
    pub(super) fn order(&self) -> Buffer<u32> {
        threads::tabulate(self.states, |step| self.state(step) as u32)
    }

    fn state(&self, step: usize) -> usize {
        if step + 1 == self.states { self.held } else { step + usize::from(step >= self.held) }
    }

    fn blocks(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    fn tiles(&self, block: usize) -> Range<usize> {
        self.offsets[block]..self.offsets[block + 1]
    }
}

/// The step of a `state` that is not the `held` one.
#[inline(always)]
fn step(state: usize, held: usize) -> usize {
    state - usize::from(state > held)
}

/// Writes the `rates` into a `triangle`, at the `place` of the step of each target. Returns the rate into the `held` state instead.
#[inline(always)]
fn scatter(targets: &[u32], rates: &[f64], held: usize, triangle: &mut [f64], place: impl Fn(usize) -> usize) -> f64 {
    let mut into_held = 0.0;
    for (&j, &rate) in targets.iter().zip(rates) {
        if j as usize == held { into_held = rate } else { triangle[place(step(j as usize, held))] = rate }
    }
    into_held
}

#[inline(always)]
fn entry(run: &Run, at: usize) -> f64 {
    run[at / LANES].0[at % LANES]
}

#[inline(always)]
fn entry_mut(run: &mut Run, at: usize) -> &mut f64 {
    &mut run[at / LANES].0[at % LANES]
}

/// sum + run·factor.
#[inline(always)]
fn plus<const FUSED: bool>(sum: Run, run: &Run, factor: f64) -> Run {
    [sum[0].plus::<FUSED>(run[0], factor), sum[1].plus::<FUSED>(run[1], factor)]
}

#[inline(always)]
fn is_in_range(x: f64) -> bool {
    (x == 0.0) | x.is_safe()
}

/// The factor of L on all states but the held one.
pub(crate) struct EnvelopeFactor {
    pub(super) envelope: Envelope,
    triangles: [Buffer<Tile>; 2],
    /// They are zero on the steps that only fill the last block.
    inverse_pivots: Buffer<Run>,
}

impl EnvelopeFactor {
    /// `None` if some state does not reach the held one, or an entry leaves the safe range of a double.
    pub(super) fn new(envelope: Envelope, transitions: &Csr<f64>) -> Option<Self> {
        let (held, blocks) = (envelope.held, envelope.blocks());
        let mut triangles = [(); 2].map(|()| memory::zeros::<Tile>(envelope.offsets[blocks]));
        let mut killing_rates = memory::zeros::<Run>(blocks);
        let [onward, into] = triangles.each_mut().map(|all| Lanes::flat_mut(all.as_flattened_mut().as_flattened_mut()));
        for own in 0..envelope.states - 1 {
            let (block, k) = (own / SIDE, own % SIDE);
            let state = envelope.state(own);
            let (targets, rates) = transitions.view().slices(state);
            let split = targets.partition_point(|&j| (j as usize) < state);
            let row = ((envelope.offsets[block] - block) * SIDE + k) * SIDE;
            let in_row = |later: usize| row + later / SIDE * SIDE * SIDE + later % SIDE;
            let tile = |earlier: usize| envelope.offsets[earlier / SIDE] + block - earlier / SIDE;
            let in_column = |earlier: usize| (tile(earlier) * SIDE + earlier % SIDE) * SIDE + k;
            *entry_mut(&mut killing_rates[block], k) =
                scatter(&targets[split..], &rates[split..], held, onward, in_row)
                    + scatter(&targets[..split], &rates[..split], held, into, in_column);
        }
        let mut factor = Self { envelope, triangles, inverse_pivots: memory::zeros(blocks) };
        let is_regular = (0..blocks).all(|block| {
            factor.add_fill(block);
            factor.eliminate(block, &mut killing_rates[block..])
        });
        is_regular.then_some(factor)
    }

    /// Adds to a `block` the paths through all earlier blocks.
    fn add_fill(&mut self, block: usize) {
        /// So many earlier blocks are taken at a time, so that their tiles stay in the first-level cache.
        const GROUP: usize = 8;
        let Self { envelope, triangles, .. } = self;
        let own = envelope.tiles(block);
        let [(onward, own_onward), (into, own_into)] = triangles.each_mut().map(|all| all.split_at_mut(own.start));
        let reaches = |earlier: usize, later: usize| earlier + envelope.tiles(earlier).len() > later;
        let earliest = (0..block).rev().take_while(|&earlier| reaches(earlier, block)).last().unwrap_or(block);
        simd! {
            for group in tiles(earliest..block, GROUP) {
                let mut first = group.start;
                for at in 0..own.len() {
                    while first < group.end && !reaches(first, block + at) {
                        first += 1;
                    }
                    for (sums, runs, factors) in [(&mut own_onward[at], &*onward, &*into), (&mut own_into[at], &*into, &*onward)] {
                        for half in 0..2 {
                            let mut rows: [Run; LANES] = std::array::from_fn(|k| sums[LANES * half + k]);
                            for earlier in first..group.end {
                                let start = envelope.offsets[earlier] + block - earlier;
                                let (runs, factors) = (&runs[start + at], &factors[start]);
                                for p in 0..SIDE {
                                    if p < LANES {
                                        prefetch(runs, SIDE + LANES * half + p);
                                    }
                                    for k in 0..LANES {
                                        rows[k] = plus::<FUSED>(rows[k], &runs[p], factors[p][half].0[k]);
                                    }
                                }
                            }
                            sums[LANES * half..][..LANES].copy_from_slice(&rows);
                        }
                    }
                }
            }
        }
    }

    /// Eliminates the steps of a `block`. The `killing_rates` start at that block. Returns whether the numbers stayed in range.
    fn eliminate(&mut self, block: usize, killing_rates: &mut [Run]) -> bool {
        /// For each step of a block, 1 at the later steps.
        const LATER: Tile = {
            let mut tile = [[Lanes([0.0; LANES]); 2]; SIDE];
            let mut at = 0;
            while at < SIDE * SIDE {
                tile[at / SIDE][at % SIDE / LANES].0[at % LANES] = (at % SIDE > at / SIDE) as u8 as f64;
                at += 1;
            }
            tile
        };
        let Self { envelope, triangles, inverse_pivots } = self;
        let [onward, into] = triangles.each_mut().map(|all| &mut all[envelope.tiles(block)]);
        let steps = SIDE.min(envelope.states - 1 - SIDE * block);
        simd! {
            let mut in_range = [true; LANES];
            for k in 0..steps {
                let mut total = [Lanes::ZERO; 2];
                for at in 0..onward.len() {
                    let (mut out, mut back) = (onward[at][k], into[at][k]);
                    for p in 0..k {
                        out = plus::<FUSED>(out, &onward[at][p], entry(&into[0][p], k));
                        back = plus::<FUSED>(back, &into[at][p], entry(&onward[0][p], k));
                    }
                    if at == 0 {
                        [out, back] = [out, back].map(|run| [run[0] * LATER[k][0], run[1] * LATER[k][1]]);
                    }
                    (onward[at][k], into[at][k], total) = (out, back, [total[0] + out[0], total[1] + out[1]]);
                }
                let killing_rate = entry(&killing_rates[0], k);
                let Lanes([a, b, c, d]) = total[0] + total[1];
                let pivot = (a + b) + (c + d) + killing_rate;
                let inverse = pivot.recip();
                *entry_mut(&mut inverse_pivots[block], k) = inverse;
                in_range[0] &= pivot.is_safe() & is_in_range(killing_rate * inverse);
                for ((onward, into), killing) in onward.iter_mut().zip(&*into).zip(&mut *killing_rates) {
                    onward[k] = onward[k].map(|lanes| lanes * inverse);
                    *killing = plus::<FUSED>(*killing, &into[k], killing_rate * inverse);
                }
            }
            // Two entries in the safe range have a product that does not underflow.
            for lanes in onward.as_flattened().as_flattened().iter().chain(into.as_flattened().as_flattened()) {
                (0..LANES).for_each(|lane| in_range[lane] &= is_in_range(lanes.0[lane]));
            }
            in_range == [true; LANES]
        }
    }

    /// π on the states, divided by its entry at the held state. `None` unless every entry lies in the safe range of a double, which
    /// also shows that the chain is irreducible.
    pub(super) fn stationary(&self, transitions: &Csr<f64>) -> Option<Buffer<f64>> {
        let Envelope { held, states, .. } = self.envelope;
        let mut x = memory::zeros::<[f64; SIDE]>(self.envelope.blocks());
        transitions.row(held).for_each(|(j, rate)| x.as_flattened_mut()[step(j, held)] = rate);
        self.substitute(true, &mut x);
        let x = x.as_flattened();
        let pi = threads::tabulate(states, |i| if i == held { 1.0 } else { x[step(i, held)] });
        threads::all(&pi, f64::is_safe).then_some(pi)
    }

    /// Scales `x` by `before`, solves, and scales the solution by `after` and by `factor`. With `transposed` it solves the transposed
    /// system. All vectors are in elimination order, and the solution is zero at the held state.
    pub(super) fn solve<X: Mass<f64>>(&self, transposed: bool, factor: f64, [before, after]: [&[f64]; 2], x: &mut [X]) {
        let mut padded = memory::zeros::<[X; SIDE]>(self.envelope.blocks());
        let Some((held, steps)) = x.split_last_mut() else { return };
        let given = steps.iter().zip(before).map(|(x, scale)| x.times(scale * factor));
        padded.as_flattened_mut().iter_mut().zip(given).for_each(|(to, x)| *to = x);
        self.substitute(transposed, &mut padded);
        steps.iter_mut().zip(padded.as_flattened()).zip(after).for_each(|((to, x), &scale)| *to = x.times(scale));
        *held = X::NONE;
    }

    /// Forward and back substitution.
    fn substitute<X: Mass<f64>>(&self, transposed: bool, x: &mut [[X; SIDE]]) {
        let [forward, backward] =
            if transposed { [ONWARD, INTO] } else { [INTO, ONWARD] }.map(|at| &self.triangles[at][..]);
        let ones = &[Lanes::splat(1.0); 2];
        simd! {
            for block in 0..x.len() {
                let tiles = &forward[self.envelope.tiles(block)];
                let scales = if transposed { ones } else { &self.inverse_pivots[block] };
                let mut own = x[block];
                for k in 0..SIDE {
                    own[k] = (0..k).fold(own[k], |sum, p| sum.plus_times::<FUSED>(own[p], entry(&tiles[0][p], k))).times(entry(scales, k));
                }
                x[block] = own;
                for (tile, later) in tiles[1..].iter().zip(&mut x[block + 1..]) {
                    let mut sums = *later;
                    for p in 0..SIDE {
                        for j in 0..SIDE {
                            sums[j] = sums[j].plus_times::<FUSED>(own[p], entry(&tile[p], j));
                        }
                    }
                    *later = sums;
                }
            }
            for block in (0..x.len()).rev() {
                let tiles = &backward[self.envelope.tiles(block)];
                let scales = if transposed { &self.inverse_pivots[block] } else { ones };
                let mut own = x[block];
                for (tile, later) in tiles[1..].iter().zip(&x[block + 1..]) {
                    for j in 0..SIDE {
                        for k in 0..SIDE {
                            own[k] = own[k].plus_times::<FUSED>(later[j], entry(&tile[k], j));
                        }
                    }
                }
                for k in (0..SIDE).rev() {
                    own[k] = (k + 1..SIDE).rev().fold(own[k], |sum, j| sum.plus_times::<FUSED>(own[j], entry(&tiles[0][k], j))).times(entry(scales, k));
                }
                x[block] = own;
            }
        }
    }
}
