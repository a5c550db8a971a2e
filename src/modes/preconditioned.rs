//! Slow modes by an iteration that the multilevel cycle preconditions.

use std::sync::Arc;

use num_complex::Complex64;

use super::estimate::Estimator;
use super::noise::Noise;
use super::polish::{self, RARE};
use super::search::{Block, Measure, Search, width};
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, excess, worst_excess};
use super::start;
use crate::error::Result;
use crate::kernels::dense::count_filling;
use crate::kernels::lanes::{LANES, Lanes};
use crate::kernels::memory::{self, Buffer};
use crate::kernels::panels;
use crate::kernels::threads::{self, worst};
use crate::multilevel::{Cycle, Levels, OVER_CORRECTION, Precision};
use crate::options::{Method, Options};
use crate::progress::{Monitor, Stage, Stall};

/// Single precision serves while the slowest rate is above this share of the fastest exit rate.
const SINGLE_PRECISION_RANGE: f64 = 1e-10;

/// It also needs the weights of the states that matter to be above this.
const SINGLE_PRECISION_WEIGHT: f64 = 1e-36;

/// An attempt is given up after this many steps without halving its least error.
const PATIENCE: usize = 25;

/// A slow iteration gets a wider block this often, up to so many extra panels.
const WIDENING: (usize, usize) = (12, 3);

/// An iteration that contracts by less than this keeps more of its previous steps.
const SLOW_CONTRACTION: f64 = 0.65;

/// The noise must be chosen again if the last rate is this much above the one that it was chosen for.
const MARGIN: f64 = 1.5;

/// Below this weight no norm can vouch for a mode that might live there.
const WEIGHTLESS: f64 = 1e-280;

/// Without detailed balance, this share of the rough error of a vector may show in its rate.
const PLAIN_SHARE: f64 = 0.3;

/// A chain to find modes of.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) levels: &'a Levels,
    /// The same chain on levels that are not thinned, for a cautious cycle.
    pub(crate) plain_levels: &'a dyn Fn() -> Result<Arc<Levels>>,
    pub(crate) reversible: bool,
    /// The error that an iteration left in π.
    pub(crate) pi_error: f64,
    /// The relative error aimed for at every single state, however rare.
    pub(crate) pointwise: f64,
    /// Starting vectors, as ratios.
    pub(crate) guesses: &'a [Buffer<f64>],
    /// Where the solve of a chain with nearly the same jumps ended.
    pub(crate) earlier: Option<&'a Checkpoint>,
    /// Whether to go on after so many iterations.
    pub(crate) goes_on: &'a dyn Fn(usize) -> Result<bool>,
}

/// A converged block with its guards, from which a solve of a similar chain can go on.
pub(crate) struct Checkpoint {
    block: Block,
    unit: f64,
    single: bool,
}

/// Two guard vectors tell a repeated rate from a single one; a third keeps a conjugate pair whole.
fn panels_for(k: usize, reversible: bool) -> usize {
    (k + if reversible { 2 } else { 3 }).div_ceil(LANES)
}

/// Whether there is a coarse level, and room for `k` modes with their guards.
pub(crate) fn has_room(task: Task, k: usize) -> bool {
    task.levels.levels.len() > 1 && task.levels.levels[0].states() > LANES * panels_for(k, task.reversible)
}

/// The `k` slowest modes.
pub(crate) fn solve(task: Task, k: usize, options: &Options, monitor: &Monitor) -> Result<Spectrum> {
    let mut run = Run { task, k, options, monitor, single: false, history: Vec::new(), end: None };
    let modes = match run.resume()? {
        Some(modes) => modes,
        None => run.start()?.map_or(Ok(Vec::new()), |start| run.modes(&start))?,
    };
    Ok(Spectrum { modes, scaling: Scaling::Ratio, method: Method::Multilevel, history: run.history, end: run.end })
}

struct Run<'a> {
    task: Task<'a>,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// Whether single precision is worth trying.
    single: bool,
    history: Vec<f64>,
    end: Option<Arc<Checkpoint>>,
}

impl Run<'_> {
    fn may_go_on(&self) -> Result<bool> {
        Ok(self.history.len() < self.options.max_iterations && (self.task.goes_on)(self.history.len())?)
    }

    /// The modes of level 1, roughly. `None` if the numbers broke down.
    fn start(&mut self) -> Result<Option<Block>> {
        let Task { levels, reversible, .. } = self.task;
        let panels = panels_for(self.k, reversible);
        let depth = start::depth(levels, panels);
        let coarse = start::exact(levels, depth, panels, reversible, self.options, self.monitor)?;
        // Each level roughly halves the rates of the one below, unless thinning has done most of that.
        let fall = if levels.thinned { 0.5 * OVER_CORRECTION } else { 0.5 };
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

    /// Goes on from an earlier solve, unless there is none that is wide enough, or that does not converge.
    fn resume(&mut self) -> Result<Option<Vec<Mode>>> {
        let Task { levels, reversible, guesses, earlier, .. } = self.task;
        let is_wide = |earlier: &&Checkpoint| earlier.block.vectors.len() >= panels_for(self.k, reversible);
        let Some(earlier) = earlier.filter(is_wide).filter(|_| guesses.is_empty()) else { return Ok(None) };
        let mut block = earlier.block.clone();
        block.rates.iter_mut().for_each(|rate| *rate *= earlier.unit / levels.unit);
        let highest = MARGIN * block.highest_of(self.k);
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

    /// From a `start` on level 1.
    fn modes(&mut self, start: &Block) -> Result<Vec<Mode>> {
        let highest = start.highest_of(self.k) * if self.task.levels.thinned { OVER_CORRECTION } else { 1.0 };
        let modes = self.modes_with(start, Noise::new(self.task.levels, highest))?;
        // Only for a reversible chain is the coarse rate sure to be an upper bound.
        if self.fastest(&modes) > MARGIN * highest && excess(&modes, self.k, self.options) <= 1.0 {
            return self.modes_with(start, Noise::new(self.task.levels, self.fastest(&modes)));
        }
        Ok(modes)
    }

    /// In single precision where that may do; failing that, in double precision and with a cautious cycle.
    fn modes_with(&mut self, start: &Block, noise: Noise) -> Result<Vec<Mode>> {
        let least_weight = noise.least_weight();
        let levels = self.task.levels;
        let block = || {
            let mut block = start::prolong(levels, 0, start);
            noise.add(&mut block, 0);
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
        if least_weight < WEIGHTLESS {
            modes.iter_mut().for_each(|mode| mode.errors.rate = worst(mode.errors.rate, 1.0));
        }
        Ok(modes)
    }

    /// No modes if the numbers broke down.
    fn attempt<T: Precision>(&mut self, mut block: Block, noise: Noise, cautious: bool) -> Result<Vec<Mode>> {
        let (Task { levels, reversible, .. }, options, first_panels) = (self.task, self.options, block.vectors.len());
        let plain = cautious.then(self.task.plain_levels).transpose()?;
        let cycle = || plain.as_deref().map_or_else(|| Cycle::new(levels, 0), Cycle::cautious);
        let mut search = Search::<T>::new(cycle(), first_panels, reversible);
        self.adopt_guesses(&mut block, &mut search);
        let mut estimator = Estimator::new(reversible, cluster_width(options), self.task.pi_error);
        let mut stall = Stall::new(f64::INFINITY);
        for step in 1.. {
            let Some(measures) = search.step(&mut block, self.monitor)? else { break };
            let errors = self.errors(&block, &search, &mut estimator, &measures);
            let (excess, error) =
                (worst_excess(&errors, options), errors.iter().map(|errors| errors.rate).fold(0.0, worst));
            self.history.push(error);
            self.monitor.report(Stage::Modes, self.history.len(), error)?;

            stall.note(excess);
            if excess <= 1.0 || stall.steps >= PATIENCE || !self.may_go_on()? {
                return self.finish(block, search, errors);
            }
            if step > 3 && estimator.contraction() > SLOW_CONTRACTION {
                search.remember_more();
            }
            let (is_slow, panels) =
                (excess * estimator.contraction().powi(WIDENING.0 as i32) > 1.0, block.vectors.len());
            if step % WIDENING.0 == 0
                && is_slow
                && panels < first_panels + WIDENING.1
                && block.wants_widening(errors.len())
            {
                drop(search);
                block.vectors.push(memory::zeros(levels.levels[0].states()));
                noise.add(&mut block, panels);
                search = Search::new(cycle(), panels + 1, reversible);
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
            let plain = PLAIN_SHARE * search.plain_correction(block.lanes_of(errors.len()));
            errors.iter_mut().for_each(|errors| errors.rate = worst(errors.rate, plain));
        }
        errors
    }

    /// The modes that have `errors`, polished at rare states if they have converged.
    fn finish<T: Precision>(&mut self, block: Block, search: Search<T>, errors: Vec<Errors>) -> Result<Vec<Mode>> {
        let (Task { levels, pointwise, .. }, wanted) = (self.task, errors.len());
        let converged = worst_excess(&errors, self.options) <= 1.0;
        let rough = converged
            && pointwise.is_finite()
            && threads::extremes(&levels.levels[0].weights)[0] < RARE
            && polish::pointwise(&block.vectors, block.lanes_of(wanted), search.corrections()) > pointwise;
        drop(search);
        let mut polished = rough.then(|| block.first(wanted));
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

    /// Makes the caller's vectors the block. Our own start is still offered to the first step, as guards and in case they are poor.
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
        let im = if width(rate) == 2 { panels::column(&block.vectors, lane + 1) } else { Buffer::default() };
        let (re, weights) = (panels::column(&block.vectors, lane), &self.task.levels.levels[0].weights);
        // What lies on states that this precision cannot weigh has not been checked.
        let unseen = |i: usize| {
            if weights[i] < T::NEGLIGIBLE / T::LIFT {
                weights[i] * (re[i].powi(2) + im.get(i).map_or(0.0, |x| x * x))
            } else {
                0.0
            }
        };
        errors.vector += (threads::reduce(re.len(), 0.0, unseen, |a, b| a + b) / re.len() as f64).sqrt();
        Mode { rate: rate * self.task.levels.unit, re, im, errors }
    }
}
