//! Uniformisation: the chain as one in discrete time, P = I − L/Λ, that takes its steps at random times.
//!
//! The answer is a mean of the vectors Pᵏ·x, weighted by the probability of k steps. It takes about Λ·t products, and
//! subtracts nothing. Entries too small to matter are flushed to zero, and a product leaves out the tiles that stay zero.

use std::ops::Range;

use super::dynamics::Dynamics;
use super::frontier::Frontier;
use super::product::{MARGIN, Product, TILE, Tile, add_multiple, tiles_of};
use super::step_counts::StepCounts;
use super::trajectory::{Trajectory, UNIT};
use super::tuning::{
    LAZY, RENEWAL_INTERVAL, SPANS_FOR_ERRORS, SPANS_PER_TIME, STEP_OVERHEAD, TILES_PER_BLOCK, USUAL_PRODUCT_SHARE,
};
use crate::error::Result;
use crate::machine::{Buffer, Shared, memory, simd, threads};
use crate::numbers::{LANES, Lanes};
use crate::options::Form;
use crate::progress::Monitor;

pub(crate) struct Uniformisation {
    dynamics: Dynamics,
    product: Product,
    frontier: Frontier,
    /// A restart adds the product of the first vector with the transpose of the second to the matrix.
    restart: Option<[Buffer<f64>; 2]>,
    /// The steps so far, and their work.
    pub(crate) steps: usize,
    pub(crate) work: f64,
}

/// The vector at the end of a span of time, and its mean over the span if that is wanted.
pub(super) type Advanced = (Buffer<f64>, Option<Buffer<f64>>);

/// Gets the number of steps so far, the vector, and the tiles that the next step will compute.
pub(super) type Observer<'a> = &'a mut dyn FnMut(usize, &[f64], &[u32]) -> Result<()>;

impl Uniformisation {
    pub(crate) fn new(dynamics: &Dynamics) -> Self {
        let Dynamics { transitions, states, form, stays, .. } = dynamics;
        let rate = Self::rate(dynamics);
        let transposed = (*form == Form::Density).then(|| transitions.transposed());
        let rows = transposed.as_ref().unwrap_or(transitions);
        let stay = |i: usize| match stays {
            Some(stays) if rate == 1.0 => stays[i],
            _ => 1.0 - transitions.row_sum(i) / rate,
        };
        let restart = dynamics.restart().map(|[mut leaving, to]| {
            threads::for_each(&mut leaving, |_, leaving| *leaving /= rate);
            if *form == Form::Density { [to, leaving] } else { [leaving, to] }
        });
        let product = Product::new(rows, *states, rate, stay);
        Self {
            dynamics: dynamics.clone(),
            product,
            frontier: Frontier::new(rows, *states),
            restart,
            steps: 0,
            work: 0.0,
        }
    }

    pub(super) fn product(&self) -> &Product {
        &self.product
    }

    /// The rate of the steps. In discrete time a chain that is not lazy takes its own steps.
    pub(crate) fn rate(dynamics: &Dynamics) -> f64 {
        if dynamics.is_discrete() && dynamics.fastest > LAZY { 1.0 } else { dynamics.fastest.max(f64::MIN_POSITIVE) }
    }

    /// About the number of steps for a `span` of time, with an error of at most `absolute`.
    pub(crate) fn steps_for(dynamics: &Dynamics, span: f64, absolute: f64) -> f64 {
        let mean = Self::rate(dynamics) * span;
        let depth = (UNIT / absolute).ln();
        let steps = mean + (2.0 * depth * mean).sqrt() + depth / (2.0 + depth / mean).ln();
        if dynamics.is_discrete() { steps.min(span) } else { steps }
    }

    /// The relative error of so many `steps`. The rounding of the diagonal of P acts the same way in each of them.
    pub(crate) fn rounding_error(steps: f64) -> f64 {
        steps * f64::EPSILON / 2.0
    }

    /// The work of a step on all states, as it is guessed before the matrix is laid out.
    pub(crate) fn usual_step_work(dynamics: &Dynamics) -> f64 {
        STEP_OVERHEAD + USUAL_PRODUCT_SHARE * dynamics.pass
    }

    /// The work of a step on all states.
    pub(crate) fn full_step_work(&self) -> f64 {
        STEP_OVERHEAD + self.product.work()
    }

    /// The work of the latest step.
    pub(crate) fn step_work(&self) -> f64 {
        STEP_OVERHEAD + self.product.work() * (self.frontier.active().len() as f64 / self.product.tiles() as f64)
    }

    /// Advances the `trajectory` to the time `until`.
    pub(crate) fn advance(&mut self, trajectory: &mut Trajectory, until: f64, monitor: &Monitor) -> Result<()> {
        let now = trajectory.now;
        let span = until - now;
        let absolute =
            trajectory.accuracy.absolute / (SPANS_FOR_ERRORS + SPANS_PER_TIME * trajectory.times.len() as f64);
        let earlier_steps = self.steps;
        let progress = |share: f64| trajectory.poll(now + share * span, monitor);
        let (vector, mean) = self.over(span, &trajectory.vector, trajectory.mean.is_some(), absolute, &progress)?;
        trajectory.mean = mean.map(|mean| trajectory.extended_mean(now, until, mean));
        trajectory.vector = vector;
        trajectory.now = until;
        trajectory.error += Self::rounding_error((self.steps - earlier_steps) as f64);
        trajectory.answer_now(monitor)
    }

    /// Follows `start` over a `span` of time, with an error of at most `absolute`. `progress` gets the share that is done.
    pub(super) fn over(
        &mut self,
        span: f64,
        start: &[f64],
        averaged: bool,
        absolute: f64,
        progress: &dyn Fn(f64) -> Result<()>,
    ) -> Result<Advanced> {
        let steps = Self::steps_for(&self.dynamics, span, absolute);
        self.observed(span, start, averaged, absolute, &mut |step, _, _| progress((step as f64 / steps).min(1.0)))
    }

    /// The law of the number of steps in a `span`, and the entry that may be flushed to zero, for an error of at most `absolute`.
    pub(super) fn step_counts(&self, span: f64, absolute: f64) -> (StepCounts, f64) {
        // The two tails and the flushed entries share the error.
        let counts = StepCounts::new(Self::rate(&self.dynamics), span, self.dynamics.is_discrete(), absolute / 4.0);
        let summed = if self.dynamics.form == Form::Density { self.dynamics.total } else { 1 };
        let negligible = absolute / 2.0 / (summed as f64 * (1 + counts.last()) as f64);
        (counts, negligible)
    }

    /// As [`over`](Self::over), with an `observer` of every step from step 0 on.
    pub(super) fn observed(
        &mut self,
        span: f64,
        start: &[f64],
        averaged: bool,
        absolute: f64,
        observer: Observer,
    ) -> Result<Advanced> {
        let n = self.dynamics.states;
        let (counts, negligible) = self.step_counts(span, absolute);
        let mut x = memory::zeros(self.product.room());
        let mut next = memory::zeros(self.product.room());
        x[MARGIN..][..n].copy_from_slice(start);
        let mut occupied = memory::collect(start.chunks(TILE).map(|tile| tile.iter().any(|&entry| entry > 0.0)));
        self.frontier.fill();
        self.frontier.renew(&mut occupied, |_| ());
        let mut totals: Vec<Buffer<f64>> = (counts.weights(0).into_iter().take(1 + usize::from(averaged)))
            .map(|weight| threads::map(&x[MARGIN..], |entry| weight * entry))
            .collect();
        observer(0, start, self.frontier.active())?;
        for step in 1..=counts.last() {
            self.product.update_ghosts(&mut x);
            self.step(
                self.frontier.active(),
                &x,
                &mut next,
                negligible,
                (counts.weights(step), &mut totals),
                &mut occupied,
            );
            self.work += self.step_work();
            self.steps += 1;
            if step.is_multiple_of(RENEWAL_INTERVAL) {
                self.frontier.renew(&mut occupied, |tile| x[MARGIN + tile * TILE..][..TILE].fill(0.0));
            } else {
                self.frontier.grow(&occupied);
            }
            std::mem::swap(&mut x, &mut next);
            observer(step, &x[MARGIN..][..n], self.frontier.active())?;
        }
        for total in &mut totals {
            total.truncate(n);
            threads::for_each(total, |_, entry| *entry /= UNIT);
        }
        Ok((totals.remove(0), totals.pop()))
    }

    /// Sets `next` to P·x on the `active` tiles, flags the tiles that it `occupies`, and adds it to each total with its weight.
    pub(super) fn step(
        &self,
        active: &[u32],
        x: &[f64],
        next: &mut [f64],
        negligible: f64,
        (weights, totals): ([f64; 2], &mut [Buffer<f64>]),
        occupies: &mut [bool],
    ) {
        let restart = self
            .restart
            .as_ref()
            .map(|[column, row]| (column, threads::reduce(row.len(), 0.0, |i| row[i] * x[MARGIN + i], |a, b| a + b)));
        let next = Shared::new(tiles_of(&mut next[MARGIN..]));
        let totals =
            [0, 1].map(|at| totals.get_mut(at).filter(|_| weights[at] > 0.0).map(|total| Shared::new(tiles_of(total))));
        let block = |places: Range<usize>, occupies: &mut [bool]| {
            // The copies stay in registers while the loop writes.
            let (negligible, totals, weights) = (negligible, totals, weights);
            simd! {
                for (tile, occupies) in active[places].iter().map(|&tile| tile as usize).zip(occupies) {
                    let mut sums = self.product.tile::<FUSED>(tile, x);
                    if let Some((column, restarted)) = restart {
                        let mut shares = [Lanes::ZERO; TILE / LANES];
                        Lanes::flat_mut(&mut shares).iter_mut().zip(&column[tile * TILE..]).for_each(|(to, &share)| *to = share);
                        add_multiple::<FUSED>(&mut sums, restarted, shares);
                    }
                    // SAFETY: each vector has room for all tiles, and a tile is in the list once.
                    let rows = |vector: Shared<Tile>| unsafe { &mut *vector.at(tile) };
                    let mut bits = [0; LANES];
                    for (next, sum) in rows(next).iter_mut().zip(sums) {
                        let kept = Lanes::from_fn(|lane| if sum.0[lane] < negligible { 0.0 } else { sum.0[lane] });
                        *next = kept;
                        bits = std::array::from_fn(|lane| bits[lane] | kept.0[lane].to_bits());
                    }
                    *occupies = bits != [0; LANES];
                    if let Some(total) = totals[0] {
                        add_multiple::<FUSED>(rows(total), weights[0], sums);
                    }
                    if let Some(total) = totals[1] {
                        add_multiple::<FUSED>(rows(total), weights[1], sums);
                    }
                }
            }
        };
        let block_length = active.len().div_ceil(1 << (active.len() / TILES_PER_BLOCK).max(1).ilog2());
        threads::for_blocks(active.len(), block_length, &mut occupies[..active.len()], block);
    }
}
