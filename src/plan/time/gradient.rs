//! The gradient of a weighted sum of a density at some times: the pass forward, the scale, and the signs of the weights.

use std::ops::Add;

use super::backward::{Backward, Interval};
use super::propagator::Propagator;
use super::scaling::LEAST_ENTRY;
use super::tuning::{ABSOLUTE_SHARE, FIRST_SCALE, LARGEST_SHIFT};
use crate::error::Result;
use crate::evolution::{Accuracy, Trajectory, UNIT};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::plan::differences::Terms;

/// The sum over the times of weights·density.
#[derive(Clone, Copy)]
pub(crate) struct Snapshots<'a> {
    /// The density at time 0, which is not negative.
    pub(crate) start: &'a [f64],
    pub(crate) times: &'a [f64],
    /// One vector of either sign after the other, for each time.
    pub(crate) weights: &'a [f64],
    /// The scale is at least this share of the largest value that the sum could have.
    pub(crate) absolute_tolerance: f64,
}

/// The weights times a sign, cut off at zero; or else raised at each time by the constant that leaves none negative.
#[derive(Clone, Copy)]
struct Part {
    sign: f64,
    is_shifted: bool,
}

/// What the pass forward has found.
struct Forward {
    /// One for each time.
    densities: Vec<Buffer<f64>>,
    scale: f64,
    /// Their relative error, with the absolute one as a share of the scale.
    error: f64,
}

impl Propagator<'_> {
    /// Adds `sign` times the gradient to the `terms`, and replaces `by_start` by the gradient with respect to the start, unless it
    /// is empty. Returns the sum with absolute weights, or `None` if a time is out of reach.
    pub(crate) fn add_gradient(
        &mut self,
        snapshots: Snapshots,
        sign: f64,
        terms: &mut Terms,
        by_start: &mut [f64],
    ) -> Result<Option<Wide>> {
        let Snapshots { start, times, weights, .. } = snapshots;
        let n = start.len();
        let extremes = memory::collect(weights.chunks(n).map(threads::extremes));
        let sum_of = |size: &dyn Fn([f64; 2]) -> f64| {
            extremes.iter().fold(Wide::ZERO, |sum, &ends| sum + Wide::of(size(ends).max(0.0)))
        };
        let largest = sum_of(&|[least, largest]| largest.max(-least));
        let mass = threads::reduce(n, Wide::ZERO, |i| Wide::of(start[i]), Add::add);
        by_start.fill(0.0);
        if largest == Wide::ZERO {
            return Ok(Some(Wide::ZERO));
        }
        // From here on, the start has the mass 1 and the largest weights of all times sum to 1.
        let start = threads::map(start, |p| if p > 0.0 { (Wide::of(p) / mass).times(UNIT) } else { 0.0 });
        let weight = |at: usize, i: usize| (Wide::of(UNIT) / largest).times(weights[at * n + i]);
        let Some(Forward { densities, scale, error }) = self.forward(&start, &weight, snapshots)? else {
            return Ok(None);
        };

        // A constant in the weights changes no derivative. So one pass serves both signs, unless that constant dwarfs the sum.
        let [negative, positive] = [sum_of(&|[least, _]| -least), sum_of(&|[_, largest]| largest)];
        let (main_sign, lesser) = if positive >= negative { (1.0, negative) } else { (-1.0, positive) };
        let parts = match (lesser / largest).double() <= LARGEST_SHIFT * scale {
            true => vec![Part { sign: main_sign, is_shifted: true }],
            false => [1.0, -1.0].map(|sign| Part { sign, is_shifted: false }).to_vec(),
        };
        for Part { sign: own_sign, is_shifted } in parts {
            let shift = |at: usize| {
                let least = extremes[at].map(|end| own_sign * end).into_iter().fold(0.0, f64::min);
                (Wide::of(UNIT) / largest).times(-least.kept_if(is_shifted))
            };
            let intervals = memory::collect((0..times.len()).map(|at| Interval {
                start: if at == 0 { &start } else { &densities[at - 1] },
                end: &densities[at],
                span: times[at] - if at == 0 { 0.0 } else { times[at - 1] },
            }));
            let weights = |at: usize, i: usize| (own_sign * weight(at, i) + shift(at)).max(0.0);
            let shifts = (0..times.len()).map(shift).sum::<f64>();
            let sum = scale + shifts / UNIT;
            let backward =
                Backward { intervals: &intervals, weights: &weights, scale, sum, everywhere: !by_start.is_empty() };
            let Some(mut pulled) = backward.run(self)? else { return Ok(None) };
            pulled.add_relative_error(error, scale);

            let factor = SignedWide::of(sign * own_sign) * mass * largest;
            terms.add_multiple(&self.dynamics.transitions, factor, &|entry, _, _| pulled.terms.values[entry]);
            terms.error += factor.abs() * pulled.terms.error;
            let unit = largest / Wide::of(UNIT);
            threads::for_each(by_start, |i, sum| *sum += own_sign * unit.times(pulled.observable[i] - shifts));
        }
        Ok(Some(mass * largest * Wide::of(scale)))
    }

    /// A small absolute tolerance is dear, so it is lowered only if the scale turns out to be small.
    fn forward(
        &mut self,
        start: &[f64],
        weight: &(dyn Fn(usize, usize) -> f64 + Sync),
        Snapshots { times, absolute_tolerance, .. }: Snapshots,
    ) -> Result<Option<Forward>> {
        let relative = self.options.tolerance;
        let accuracy =
            |scale: f64| Accuracy { relative, absolute: ABSOLUTE_SHARE * relative * scale * UNIT, is_summed: true };
        let least = absolute_tolerance.max(LEAST_ENTRY);
        let mut assumed = FIRST_SCALE.max(least);
        // The assumed scale at least halves in each round, and its logarithm doubles unless the scale has been found.
        loop {
            let mut densities = memory::with_capacity(times.len());
            let mut keep = |_, density: &[f64]| {
                densities.push(threads::copied(density));
                Ok(())
            };
            let mut trajectory =
                Trajectory::new(start, times, false, accuracy(assumed), &mut keep).reported_from(Some(0.0));
            self.follow_by_periods(&mut trajectory)?;
            let error = trajectory.error;
            if densities.len() < times.len() {
                return Ok(None);
            }
            let at_time = |(at, density): (usize, &Buffer<f64>)| {
                threads::reduce(start.len(), 0.0, |i| density[i] * weight(at, i).abs(), Add::add)
            };
            let scale = densities.iter().enumerate().map(at_time).sum::<f64>() / UNIT / UNIT + least;
            if scale >= assumed {
                return Ok(Some(Forward { densities, scale, error: error + relative * assumed / scale }));
            }
            assumed =
                (if scale > relative * assumed { scale / 2.0 } else { (assumed * relative).min(assumed * assumed) })
                    .max(least);
        }
    }
}
