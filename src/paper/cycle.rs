//! The V-cycle that the paper's four methods (AM, S&SM, DAM and DS&SM) share.

use super::aggregate::bottom_up;
use super::coarsest;
use super::kernels::sum;
use super::level::Level;
use super::relax::relax;
use super::transfer::{Transfer, stretched};
use super::tuning::{DEFLATION_CYCLES, LEAST_COARSENING, SHIFT_MARGIN};
use crate::error::Result;
use crate::machine::Buffer;
use crate::options::{Options, Relaxation};
use crate::progress::{AdaptiveLevel, Method, Monitor};

/// What a cycle improves.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Stationary,
    /// The second eigenvector. `v` is the level's first eigenvector. With `by_pi`, the aggregates and their weights
    /// come from v instead of the iterate.
    Second {
        v: &'a [f64],
        by_pi: bool,
    },
}

pub(super) struct Cycle<'a> {
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
    aggregate_size: usize,
}

impl<'a> Cycle<'a> {
    pub(super) fn new(finest: &Level, options: &'a Options, monitor: &'a Monitor<'a>) -> Self {
        // The paper's choices: pairs on a path, triples at three transitions per state, and four states on a planar
        // lattice.
        let degree = (finest.incoming.entries() as f64 / finest.states() as f64).round() as usize;
        let aggregate_size = match options.adaptive.aggregate_size {
            0 => degree.clamp(2, 4),
            size => size,
        };
        Self { options, monitor, aggregate_size }
    }

    /// Improves `x`, scales it to ‖x‖₁ = 1, and returns the levels that it built, finest first.
    pub(super) fn apply(&self, level: &Level, x: &mut Buffer<f64>, target: Target) -> Result<Vec<AdaptiveLevel>> {
        let n = level.states();
        let settings = &self.options.adaptive;
        let (deflation, by_pi) = match target {
            Target::Stationary => (None, false),
            Target::Second { v, by_pi } => (Some(v), by_pi),
        };
        let relax = |x: &mut Buffer<f64>, count| relax(level, x, deflation, count, settings, self.monitor);
        let mut levels = vec![AdaptiveLevel { states: n, jumps: level.incoming.entries(), stretch: 0.0 }];
        if n <= self.options.coarsest_states.min(coarsest::MOST_STATES) {
            self.solve(level, x, deflation)?;
            return relax(x, 0).map(|()| levels);
        }

        relax(x, settings.pre_relaxations)?;
        if !sum(n, |i| x[i]).is_finite() {
            return Ok(levels);
        }
        let weights = deflation.filter(|_| by_pi).unwrap_or(x);
        let partition = bottom_up(level, weights, self.aggregate_size, settings.threshold, self.monitor)?;
        let coarsens = partition.count() as f64 <= LEAST_COARSENING * n as f64;
        if coarsens && partition.count() > usize::from(deflation.is_some()) {
            let transfer = Transfer::new(partition, weights);
            let (coarse, stretch) = self.coarse_level(level, &transfer, x, deflation)?;
            let v = deflation.map(|v| self.coarse_deflation(&coarse, transfer.restrict(v), by_pi)).transpose()?;
            let mut coarse_x = transfer.restrict(x);
            let target = v.as_deref().map_or(Target::Stationary, |v| Target::Second { v, by_pi });
            levels.extend(self.apply(&coarse, &mut coarse_x, target)?);
            levels[1].stretch = stretch;
            *x = transfer.prolong(&coarse_x);
        } else if n <= coarsest::MOST_STATES {
            self.solve(level, x, deflation)?;
        }
        relax(x, settings.post_relaxations)?;
        Ok(levels)
    }

    fn solve(&self, level: &Level, x: &mut Buffer<f64>, deflation: Option<&[f64]>) -> Result<()> {
        match deflation {
            Some(v) => coarsest::second_eigenvector(level, x, v),
            None => coarsest::stationary(level, x, self.monitor)?,
        }
        Ok(())
    }

    /// The coarse matrix of the method, and its stretch parameter d.
    fn coarse_level(&self, level: &Level, transfer: &Transfer, x: &[f64], v: Option<&[f64]>) -> Result<(Level, f64)> {
        if self.options.method == Method::Aggregation {
            return Ok((transfer.aggregated(level), 0.0));
        }
        let estimate = || v.map_or(0.0, |v| (SHIFT_MARGIN * level.rate(x, v)).clamp(0.0, 1.0));
        let shift = self.options.adaptive.shift.unwrap_or_else(estimate);
        Ok(stretched(
            transfer.squared(level, shift, self.options.elimination_memory(0))?,
            self.options.adaptive.stretch,
        ))
    }

    /// The deflation vector v of a coarse level, from the restriction of the fine level's v. That restriction is
    /// `exact` in a cycle weighted by π.
    ///
    /// B keeps 1ᵀx = 0, so powers of B − v·1ᵀ give the same iterates for every v that sums to 1. Only Jacobi
    /// relaxation, which does not keep the sum, is worth a solve for v.
    fn coarse_deflation(&self, coarse: &Level, mut v: Buffer<f64>, exact: bool) -> Result<Buffer<f64>> {
        if !exact && self.options.adaptive.relaxation == Relaxation::Jacobi {
            for _ in 0..DEFLATION_CYCLES {
                self.apply(coarse, &mut v, Target::Stationary)?;
            }
        }
        Ok(v)
    }
}
