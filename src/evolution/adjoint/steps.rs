//! The adjoint of uniformisation.
//!
//! Let pₖ be the density after k steps, and wₖ the probability of k steps. Horner's rule uₖ = wₖ·v + P·uₖ₊₁ ends with the
//! observable at the start, and the derivative with respect to P(i, j) is the sum over k of pₖ(i)·(uₖ₊₁(j) − uₖ₊₁(i)).
//!
//! The densities are needed in reverse order. A first pass keeps one at the start of each *segment* of about √k steps, and notes
//! the tiles that hold mass there. Each segment is then computed again, and the observable is followed on the same tiles only.

use super::super::dynamics::Dynamics;
use super::super::product::MARGIN;
use super::super::trajectory::UNIT;
use super::super::tuning::{OUTER_STEPS, SMALL_HISTORY};
use super::sparse::SparseAdjoint;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::progress::Monitor;

struct Segment {
    start: Buffer<f64>,
    /// The tiles that hold mass at any of its steps, and those that they lead to. A lower rate delays a walk by one step, so the step
    /// before the segment counts too.
    tiles: Vec<u32>,
}

impl SparseAdjoint {
    /// The bytes that so many `steps` of uniformisation take.
    pub(crate) fn bytes(dynamics: &Dynamics, steps: f64) -> f64 {
        2.0 * steps.sqrt() * (dynamics.states * size_of::<f64>()) as f64
    }

    /// Adds the derivatives for a `span` of time that begins with the density `start` and ends with the observable `end`. Returns
    /// the observable at the beginning. Unless it is wanted `everywhere`, that is right only where `start` has mass.
    ///
    /// In discrete time an earlier span needs it everywhere, since a walk that is delayed may be where no other is.
    pub(crate) fn by_steps(
        &mut self,
        span: f64,
        [start, end]: [&[f64]; 2],
        everywhere: bool,
        absolute: f64,
        monitor: &Monitor,
    ) -> Result<Buffer<f64>> {
        let (counts, negligible) = self.forward.step_counts(span, absolute);
        let steps = counts.last();
        let (length, mut segments) = self.segments(span, start, steps, absolute, monitor)?;
        self.reserve_densities(length + 1);
        let all = memory::collect(0..self.forward.product().tiles() as u32);
        let mut occupied = memory::filled(all.len(), false);
        let weight = |step: usize| counts.weights(step)[0] / UNIT;
        self.observables.restrict(&all);
        self.observables.update(steps, 0.0, weight(steps), end);
        while let Some(Segment { start, tiles }) = segments.pop() {
            let Self { forward, backward, densities, observables, sums, .. } = self;
            let first = segments.len() * length;
            let last = steps.min(first + length);
            densities.restrict(&tiles);
            densities.update(first, 0.0, 1.0, &start);
            for step in first + 1..last {
                let (x, next) = densities.pair(step - 1, step);
                forward.step(&tiles, x, next, negligible, ([0.0; 2], &mut []), &mut occupied);
            }
            let followed = if everywhere { &all } else { &tiles };
            observables.restrict(followed);
            for top in (first + 1..=last).rev().step_by(OUTER_STEPS) {
                let block = first.max(top.saturating_sub(OUTER_STEPS))..top;
                for step in block.clone().rev() {
                    let (u, earlier) = observables.pair(step + 1, step);
                    backward.step(followed, u, earlier, negligible, ([0.0; 2], &mut []), &mut occupied);
                    if weight(step) > 0.0 {
                        observables.update(step, 1.0, weight(step), end);
                    }
                }
                let pairs: Vec<_> = block.map(|step| [densities.at(step), observables.at(step + 1)]).collect();
                sums.add(backward.product(), &tiles, &pairs);
                monitor.poll()?;
            }
        }
        self.steps += steps;
        Ok(threads::copied(&self.observables.at(0)[MARGIN..][..self.dynamics.states]))
    }

    /// Cuts so many `steps` into segments, and returns their length too. A short history is one segment, with no first pass.
    fn segments(
        &mut self,
        span: f64,
        start: &[f64],
        steps: usize,
        absolute: f64,
        monitor: &Monitor,
    ) -> Result<(usize, Vec<Segment>)> {
        let count = self.forward.product().tiles();
        if steps * start.len() <= SMALL_HISTORY {
            let whole = Segment { start: threads::copied(start), tiles: memory::collect(0..count as u32) };
            return Ok((steps.max(1), vec![whole]));
        }
        let length = (steps.isqrt() + 1).next_multiple_of(OUTER_STEPS);
        let mut segments = Vec::<Segment>::new();
        let mut is_used = memory::filled(count, false);
        let mut observe = |step: usize, x: &[f64], active: &[u32]| {
            if step < steps && step.is_multiple_of(length) {
                memory::push(&mut segments, Segment { start: threads::copied(x), tiles: Vec::new() });
            }
            active.iter().for_each(|&tile| is_used[tile as usize] = true);
            if step == steps || (step + 1).is_multiple_of(length) {
                let tiles = &mut segments.last_mut().expect("a segment begins at step 0").tiles;
                tiles.iter().for_each(|&tile| is_used[tile as usize] = true);
                *tiles = memory::with_capacity(count);
                tiles.extend((0..count as u32).filter(|&tile| std::mem::take(&mut is_used[tile as usize])));
                active.iter().for_each(|&tile| is_used[tile as usize] = true);
            }
            monitor.poll()
        };
        self.forward.observed(span, start, false, absolute, &mut observe)?;
        Ok((length, segments))
    }
}
