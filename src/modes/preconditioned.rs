//! Slow modes by an iteration that the multilevel cycle preconditions.

use std::sync::Arc;

use num_complex::Complex64;

use super::block::{Block, Checkpoint, width};
use super::estimate::Estimator;
use super::job::Job;
use super::noise::Noise;
use super::search::{Measure, Search, deflate};
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, excess, sort, worst_excess};
use super::tuning::{
    JACOBI_SHARE, LOST_MODE, MOST_EXTRA_PANELS, NOISE_MARGIN, PATIENCE, RARE, SINGLE_PRECISION_RANGE,
    SINGLE_PRECISION_WEIGHT, SLOW_CONTRACTION, WEIGHTLESS, WIDE_GAP, WIDENING_PERIOD, WINDOW_GUARD_PANELS,
    WINDOW_PANELS,
};
use super::{polish, start};
use crate::dense::{count_filling, panels};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::multilevel::{Cycle, LevelCache, Levels, OVER_CORRECTION, Precision};
use crate::numbers::{LANES, Lanes, Panel};
use crate::options::Options;
use crate::progress::{Method, Monitor, Stage, Stall};

/// Two guard vectors tell a repeated rate from a single one; a third keeps a conjugate pair whole.
fn panels_for(k: usize, reversible: bool) -> usize {
    (k + if reversible { 2 } else { 3 }).div_ceil(LANES)
}

/// The modes of a `job`. `None` if the chain is its own coarsest level, or has too few states for the modes and their
/// guard vectors.
///
/// `earlier` is where the solve of a chain with nearly the same transition rates ended. `goes_on` is asked after each
/// iteration whether to continue.
///
/// No norm detects a mode that lives on the rarest states. So where there are such states, `are_tails_faster` is asked whether they hold
/// no mode of up to a given relaxation rate.
pub(crate) fn solve(
    job: Job,
    cache: &LevelCache,
    earlier: Option<&Checkpoint>,
    goes_on: &dyn Fn(usize) -> Result<bool>,
    are_tails_faster: &dyn Fn(f64) -> Result<bool>,
) -> Result<Option<Spectrum>> {
    let Job { chain, form, k, options, monitor, .. } = job;
    let levels = &*cache.get(chain, form, false, monitor)?;
    let reversible = chain.reversible;
    if levels.levels.len() == 1 || levels.levels[0].total() <= LANES * panels_for(k, reversible) {
        return Ok(None);
    }
    let plain_levels = &|| cache.get(chain, form, true, monitor);
    let guesses = &job.guesses();
    let task = Task {
        levels,
        plain_levels,
        reversible,
        pi_error: chain.error,
        pointwise: job.pointwise(),
        guesses,
        goes_on,
        are_tails_faster,
        locked: &[],
        guards: &[],
    };
    let mut solver = Lobpcg { task, k, options, monitor, single: false, history: Vec::new(), end: None };
    let modes = match solver.resume(earlier)? {
        Some(modes) => modes,
        None => solver.start()?.map_or(Ok(Vec::new()), |start| solver.in_windows(&start))?,
    };
    let Lobpcg { history, end, .. } = solver;
    Ok(Some(Spectrum { end, ..Spectrum::new(modes, Scaling::Ratio, Method::Multilevel, history) }))
}

/// What stays the same throughout a solve.
#[derive(Clone, Copy)]
struct Task<'a> {
    levels: &'a Levels,
    /// The same chain on levels that are not thinned, for a damped cycle.
    plain_levels: &'a dyn Fn() -> Result<Arc<Levels>>,
    reversible: bool,
    pi_error: f64,
    pointwise: f64,
    guesses: &'a [Buffer<f64>],
    goes_on: &'a dyn Fn(usize) -> Result<bool>,
    are_tails_faster: &'a dyn Fn(f64) -> Result<bool>,
    /// The modes of earlier windows, and the guard vectors of the last, which start this one.
    locked: &'a [Panel<f64>],
    guards: &'a [Panel<f64>],
}

struct Lobpcg<'a> {
    task: Task<'a>,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// Whether single precision is worth trying.
    single: bool,
    history: Vec<f64>,
    end: Option<Arc<Checkpoint>>,
}

impl Lobpcg<'_> {
    fn may_go_on(&self) -> Result<bool> {
        Ok(self.history.len() < self.options.max_iterations && (self.task.goes_on)(self.history.len())?)
    }

    /// Rough modes of level 1, the first coarse level. `None` if the numbers broke down.
    fn start(&mut self) -> Result<Option<Block>> {
        /// Each level roughly halves the eigenvalues of the next coarser one, unless thinning has done most of that.
        const FALL_PER_LEVEL: f64 = 0.5;
        let Task { levels, reversible, .. } = self.task;
        let panels = panels_for(self.k, reversible);
        let depth = start::depth(levels, panels);
        let mut coarse = start::exact(levels, depth, panels, reversible, self.options, self.monitor)?;
        // Before a wide spectral gap, such as follows the modes of a few wells, a second guard vector is not worth a
        // panel of its own.
        if let Some([last, guard]) = coarse.rates.get(self.k - 1..=self.k)
            && reversible
            && self.k + 1 == LANES * (panels - 1)
            && guard.re > WIDE_GAP * last.re
        {
            coarse = coarse.window(0, panels - 1);
        }
        let fall = if levels.thinned { FALL_PER_LEVEL * OVER_CORRECTION } else { FALL_PER_LEVEL };
        let slowest = coarse.rates.first().map_or(0.0, |rate| rate.re) * fall.powi(depth as i32);
        let rough = (slowest > SINGLE_PRECISION_RANGE)
            .then(|| start::refine::<f32>(levels, depth, coarse.clone(), reversible, self.monitor));
        let rough = rough.transpose()?.flatten();
        self.single = rough.is_some();
        rough.map_or_else(
            || start::refine::<f64>(levels, depth, coarse, reversible, self.monitor),
            |start| Ok(Some(start)),
        )
    }

    /// Continues from an earlier solve. `None` if there is no earlier block that is wide enough, or if the iteration
    /// from it does not converge.
    fn resume(&mut self, earlier: Option<&Checkpoint>) -> Result<Option<Vec<Mode>>> {
        let Task { levels, reversible, guesses, .. } = self.task;
        let is_wide = |earlier: &&Checkpoint| earlier.block.lanes() > self.k + if reversible { 0 } else { 2 };
        let Some(earlier) = earlier.filter(is_wide).filter(|_| guesses.is_empty()) else { return Ok(None) };
        let mut block = earlier.block.clone();
        block.rates.iter_mut().for_each(|rate| *rate *= earlier.unit / levels.unit);
        let highest = NOISE_MARGIN * block.highest_of(self.k);
        let noise = Noise::new(levels, highest);
        let least_weight = noise.least_weight();
        noise.faint().add(&mut block, 0);
        let modes = match earlier.single && least_weight > SINGLE_PRECISION_WEIGHT {
            true => self.attempt::<f32>(block, noise, false)?,
            false => self.attempt::<f64>(block, noise, false)?,
        };
        let is_sure = least_weight >= WEIGHTLESS
            && self.fastest(&modes) <= highest
            && excess(&modes, self.k, self.options) <= 1.0;
        Ok((is_sure || !self.may_go_on()? && !modes.is_empty() && excess(&modes, self.k, self.options) > 1.0)
            .then_some(modes))
    }

    fn fastest(&self, modes: &[Mode]) -> f64 {
        modes.last().map_or(0.0, |mode| mode.rate.norm() / self.task.levels.unit)
    }

    /// Many modes of a reversible chain are found a few panels (a *window*) at a time, and then locked, so that the
    /// dense work grows about linearly in k.
    fn in_windows(&mut self, start: &Block) -> Result<Vec<Mode>> {
        /// The error of a locked vector shows in all later vectors, so their tolerance is divided by this.
        const STRICTER: f64 = 3.0;
        let Self { task, k, options, monitor, single, .. } = &*self;
        if !task.reversible || *k <= 2 * LANES * WINDOW_PANELS || !task.guesses.is_empty() {
            return self.modes(start);
        }
        let strict = &Options { vector_tolerance: options.vector_tolerance / STRICTER, ..Options::clone(options) };
        let mut locked = Vec::new();
        let mut carried = Vec::new();
        let mut modes = Vec::new();
        let mut history = Vec::new();
        while modes.len() < *k {
            let task = Task { locked: &locked, guards: &carried, ..*task };
            let k = (k - modes.len()).min(LANES * WINDOW_PANELS);
            let mut window =
                Lobpcg { task, k, options: strict, monitor, single: *single, history: Vec::new(), end: None };
            modes.extend(window.modes(&start.window(locked.len(), WINDOW_PANELS + WINDOW_GUARD_PANELS))?);
            let Lobpcg { history: steps, end, .. } = window;
            history.extend(steps);
            let Some(mut vectors) = end.and_then(Arc::into_inner).map(|end| end.block.vectors) else { break };
            carried = vectors.split_off(WINDOW_PANELS.min(vectors.len()));
            locked.extend(vectors);
        }
        self.history.extend(history);
        sort(&mut modes, &Options::default());
        Ok(modes)
    }

    /// The modes of the finest level, from a `start` on level 1.
    fn modes(&mut self, start: &Block) -> Result<Vec<Mode>> {
        let highest = start.highest_of(self.k) * if self.task.levels.thinned { OVER_CORRECTION } else { 1.0 };
        let mut modes = self.modes_with(start, Noise::new(self.task.levels, highest))?;
        // Only for a reversible chain is the coarse rate sure to be an upper bound.
        if self.fastest(&modes) > NOISE_MARGIN * highest && excess(&modes, self.k, self.options) <= 1.0 {
            modes = self.modes_with(start, Noise::new(self.task.levels, self.fastest(&modes)))?;
            if self.fastest(&modes) > LOST_MODE * highest {
                modes.iter_mut().for_each(|mode| mode.errors.rate = worst(mode.errors.rate, 1.0));
            }
        }
        Ok(modes)
    }

    /// Tries single precision if that may be enough. If the first attempt fails, tries double precision with a damped
    /// cycle.
    fn modes_with(&mut self, start: &Block, noise: Noise) -> Result<Vec<Mode>> {
        let least_weight = noise.least_weight();
        let Task { levels, locked, guards, .. } = self.task;
        let block = || {
            let mut block = start::prolong(levels, 0, start);
            block.vectors.iter_mut().zip(guards).for_each(|(panel, guard)| panel.copy_from_slice(guard));
            noise.add(&mut block, 0);
            deflate(&levels.levels[0], (&levels.levels[0].weights, 1.0), locked, &mut block.vectors);
            block
        };
        let single = self.single && least_weight > SINGLE_PRECISION_WEIGHT;
        let mut modes = if single {
            self.attempt::<f32>(block(), noise, false)?
        } else {
            self.attempt::<f64>(block(), noise, false)?
        };
        let first_excess = excess(&modes, self.k, self.options);
        if first_excess > 1.0 && self.may_go_on()? {
            let second = self.attempt::<f64>(block(), noise, true)?;
            if !second.is_empty() && excess(&second, self.k, self.options) <= first_excess {
                modes = second;
            }
        }
        let is_unsure = least_weight < WEIGHTLESS
            && (excess(&modes, self.k, self.options) > 1.0
                || !(self.task.are_tails_faster)(self.fastest(&modes) * levels.unit)?);
        if is_unsure {
            modes.iter_mut().for_each(|mode| mode.errors.rate = worst(mode.errors.rate, 1.0));
        }
        Ok(modes)
    }

    /// Runs the iteration from `block`. Returns no modes if the numbers broke down.
    fn attempt<T: Precision>(&mut self, mut block: Block, noise: Noise, damped: bool) -> Result<Vec<Mode>> {
        let Task { levels, reversible, .. } = self.task;
        let options = self.options;
        let first_panels = block.vectors.len();
        let plain = damped.then(self.task.plain_levels).transpose()?;
        let cycle = || plain.as_deref().map_or_else(|| Cycle::new(levels, 0), Cycle::damped);
        let mut search = Search::<T>::new(cycle(), first_panels, reversible).beyond(self.task.locked);
        self.adopt_guesses(&mut block, &mut search);
        let mut estimator =
            Estimator::new(reversible, cluster_width(options), self.task.pi_error, levels.levels[0].total());
        let mut stall = Stall::new(f64::INFINITY);
        for step in 1.. {
            let Some(measures) = search.step(&mut block, self.monitor)? else { break };
            let errors = self.errors(&block, &search, &mut estimator, &measures);
            let excess = worst_excess(&errors, options);
            let error = errors.iter().map(|errors| errors.rate).fold(0.0, worst);
            self.history.push(error);
            self.monitor.report(Stage::Modes, self.history.len(), error)?;

            stall.note(excess);
            if excess <= 1.0 || stall.steps >= PATIENCE || !self.may_go_on()? {
                return self.finish(block, search, errors);
            }
            if step > 3 && estimator.contraction() > SLOW_CONTRACTION {
                search.remember_more();
            }
            let is_slow = excess * estimator.contraction().powi(WIDENING_PERIOD as i32) > 1.0;
            let panels = block.vectors.len();
            if step % WIDENING_PERIOD == 0
                && is_slow
                && panels < first_panels + MOST_EXTRA_PANELS
                && block.wants_widening(errors.len(), levels.levels[0].total())
            {
                drop(search);
                block.vectors.push(memory::zeros(levels.levels[0].transitions.rows()));
                noise.add(&mut block, panels);
                deflate(
                    &levels.levels[0],
                    (&levels.levels[0].weights, 1.0),
                    self.task.locked,
                    &mut block.vectors[panels..],
                );
                search = Search::new(cycle(), panels + 1, reversible).beyond(self.task.locked);
            }
        }
        Ok(Vec::new())
    }

    /// The errors of the wanted modes after a step.
    fn errors<T: Precision>(
        &self,
        block: &Block,
        search: &Search<T>,
        estimator: &mut Estimator,
        measures: &[Measure],
    ) -> Vec<Errors> {
        let mut errors = estimator.errors(measures, count_filling(block.rates.iter().map(|&rate| width(rate)), self.k));
        if !self.task.reversible && worst_excess(&errors, self.options) <= 1.0 {
            let rough = JACOBI_SHARE * search.jacobi_correction(block.lanes_of(errors.len()));
            errors.iter_mut().for_each(|errors| errors.rate = worst(errors.rate, rough));
        }
        errors
    }

    /// The modes that have `errors`, polished at rare states if they have converged.
    fn finish<T: Precision>(&mut self, mut block: Block, search: Search<T>, errors: Vec<Errors>) -> Result<Vec<Mode>> {
        let Task { levels, pointwise, .. } = self.task;
        let wanted = errors.len();
        let converged = worst_excess(&errors, self.options) <= 1.0;
        let rough = converged
            && pointwise.is_finite()
            && levels.levels[0].ranks().any(threads::extremes(&levels.levels[0].weights)[0] < RARE)
            && polish::pointwise(&levels.levels[0], &block.vectors, block.lanes_of(wanted), search.corrections())
                > pointwise;
        drop(search);
        deflate(&levels.levels[0], (&levels.levels[0].weights, 1.0), self.task.locked, &mut block.vectors);
        let mut polished = (rough && self.task.locked.is_empty()).then(|| block.first(wanted));
        if let Some(block) = &mut polished {
            polish::polish(
                &*(self.task.plain_levels)()?,
                block,
                self.options.vector_tolerance,
                pointwise,
                self.monitor,
            )?;
        }
        let best = polished.as_ref().unwrap_or(&block);
        let modes =
            best.modes().zip(errors).map(|((lane, rate), errors)| self.mode::<T>(best, lane, rate, errors)).collect();
        self.end =
            converged.then(|| Arc::new(Checkpoint { block, unit: levels.unit, single: T::EPSILON > f64::EPSILON }));
        Ok(modes)
    }

    /// Makes the caller's starting vectors the block. The start from the coarse levels still enters the search space of
    /// the first step, to provide guard vectors and in case the caller's vectors are poor.
    fn adopt_guesses<T: Precision>(&self, block: &mut Block, search: &mut Search<T>) {
        let guesses = self.task.guesses;
        if guesses.is_empty() {
            return;
        }
        search.suggest(&block.vectors);
        for (p, panel) in block.vectors.iter_mut().enumerate() {
            panels::update(panel, |i, _| {
                Lanes::from_fn(|lane| guesses.get(LANES * p + lane).map_or(0.0, |guess| guess[i]))
            });
        }
        block.rates.clear();
    }

    fn mode<T: Precision>(&self, block: &Block, lane: usize, rate: Complex64, mut errors: Errors) -> Mode {
        let level = &self.task.levels.levels[0];
        let im = if width(rate) == 2 { panels::column(&block.vectors, lane + 1) } else { Buffer::default() };
        let (re, weights) = (panels::column(&block.vectors, lane), &level.weights);
        // The part of the vector on states whose weight underflows in this precision has not been checked, so it counts
        // as error.
        let unchecked = |i: usize| {
            if weights[i] < T::NEGLIGIBLE / T::LIFT {
                weights[i] * (re[i].powi(2) + im.get(i).map_or(0.0, |x| x * x))
            } else {
                0.0
            }
        };
        errors.vector += (level.ranks().sum(threads::reduce(weights.len(), 0.0, unchecked, |a, b| a + b))
            / level.total() as f64)
            .sqrt();
        Mode { rate: rate * self.task.levels.unit, re, im, errors }
    }
}

/// The slowest rate of the coarsest level over the fastest exit rate. It is usually above the slowest rate of the
/// chain.
pub(crate) fn coarse_rate(Job { chain, form, options, monitor, .. }: Job, cache: &LevelCache) -> Result<f64> {
    let levels = &*cache.get(chain, form, false, monitor)?;
    let depth @ 1.. = chain.outgoing.ranks().reduce(levels.levels.len() - 1, |first, _| first) else { return Ok(1.0) };
    Ok(start::exact(levels, depth, 1, chain.reversible, options, monitor)?
        .rates
        .first()
        .map_or(0.0, |rate| rate.norm()))
}
