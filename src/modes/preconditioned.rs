//! Slow modes by an iteration that the multilevel cycle preconditions.

use std::sync::Arc;

use num_complex::Complex64;

use super::estimate::Estimator;
use super::noise::Noise;
use super::polish::{self, RARE};
use super::search::{Block, Measure, Search, width};
use super::spectrum::{Errors, Guess, Mode, Scaling, Spectrum, cluster_width, excess, worst_excess};
use super::start;
use crate::error::Result;
use crate::kernels::dense::count_filling;
use crate::kernels::lanes::{LANES, Lanes};
use crate::kernels::memory::{self, Buffer};
use crate::kernels::panels;
use crate::kernels::threads::{self, worst};
use crate::multilevel::{Cycle, Levels, OVER_CORRECTION, Precision};
use crate::options::{Method, Options};
use crate::progress::{Monitor, Stage};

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
    pub(crate) guess: &'a Guess,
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
    let (levels, panels) = (task.levels, panels_for(k, task.reversible));
    let depth = start::depth(levels, panels);
    let coarse = start::exact(levels, depth, panels, task.reversible, options, monitor)?;
    // Each level roughly halves the rates of the one below, unless thinning has done most of that.
    let fall = if levels.thinned { 0.5 * OVER_CORRECTION } else { 0.5 };
    let slowest = coarse.rates.first().map_or(0.0, |rate| rate.re) * fall.powi(depth as i32);
    let rough = (slowest > SINGLE_PRECISION_RANGE)
        .then(|| start::refine::<f32>(levels, depth, coarse.clone(), task.reversible, monitor));
    let rough = rough.transpose()?.flatten();
    let mut run = Run { task, k, options, monitor, single: rough.is_some(), history: Vec::new() };
    let start = match rough {
        Some(start) => Some(start),
        None => start::refine::<f64>(levels, depth, coarse, task.reversible, monitor)?,
    };
    let modes = start.map_or(Ok(Vec::new()), |start| run.modes(&start))?;
    Ok(Spectrum { modes, scaling: Scaling::Ratio, method: Method::Multilevel, history: run.history })
}

struct Run<'a> {
    task: Task<'a>,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// Whether single precision is worth trying.
    single: bool,
    history: Vec<f64>,
}

impl Run<'_> {
    /// From a `start` on level 1.
    fn modes(&mut self, start: &Block) -> Result<Vec<Mode>> {
        let highest =
            start.modes().find(|&(lane, rate)| lane + width(rate) >= self.k).map_or(f64::INFINITY, |(_, rate)| {
                rate.norm() * if self.task.levels.thinned { OVER_CORRECTION } else { 1.0 }
            });
        let modes = self.modes_with(start, Noise::new(self.task.levels, highest))?;
        // Only for a reversible chain is the coarse rate sure to be an upper bound.
        let found = modes.last().map_or(0.0, |mode| mode.rate.norm() / self.task.levels.unit);
        if found > 1.5 * highest && excess(&modes, self.k, self.options) <= 1.0 {
            return self.modes_with(start, Noise::new(self.task.levels, found));
        }
        Ok(modes)
    }

    /// In single precision where that may do; failing that, in double precision and with a cautious cycle.
    fn modes_with(&mut self, start: &Block, noise: Noise) -> Result<Vec<Mode>> {
        let least_weight = noise.least_weight();
        let single = self.single && least_weight > SINGLE_PRECISION_WEIGHT;
        let mut modes =
            if single { self.attempt::<f32>(start, noise, false)? } else { self.attempt::<f64>(start, noise, false)? };
        let first_excess = excess(&modes, self.k, self.options);
        if first_excess > 1.0 && self.history.len() < self.options.max_iterations {
            let second = self.attempt::<f64>(start, noise, true)?;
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
    fn attempt<T: Precision>(&mut self, start: &Block, noise: Noise, cautious: bool) -> Result<Vec<Mode>> {
        let (Task { levels, reversible, .. }, options, first_panels) = (self.task, self.options, start.vectors.len());
        let plain = cautious.then(self.task.plain_levels).transpose()?;
        let cycle = || plain.as_deref().map_or_else(|| Cycle::new(levels, 0), Cycle::cautious);
        let mut block = start::prolong(levels, 0, start);
        noise.add(&mut block, 0);
        let mut search = Search::<T>::new(cycle(), first_panels, reversible);
        self.adopt_guesses(&mut block, &mut search);
        let mut estimator = Estimator::new(reversible, cluster_width(options), self.task.pi_error);
        let (mut least, mut since_least) = (f64::INFINITY, 0);
        for step in 1.. {
            let Some(measures) = search.step(&mut block, self.monitor)? else { break };
            let errors = self.errors(&block, &search, &mut estimator, &measures);
            let (excess, error) =
                (worst_excess(&errors, options), errors.iter().map(|errors| errors.rate).fold(0.0, worst));
            if std::env::var("TRACE").is_ok() {
                eprintln!(
                    "{step} {:.1e} {:.1e} {:.1e} {:?}",
                    error,
                    errors[0].vector,
                    measures[0].correction,
                    block.rates.iter().map(|r| format!("{:.4e}", r)).collect::<Vec<_>>()
                );
            }
            self.history.push(error);
            self.monitor.report(Stage::Modes, self.history.len(), error)?;

            (least, since_least) = if excess < least / 2.0 { (excess, 0) } else { (least, since_least + 1) };
            if excess <= 1.0 || since_least >= PATIENCE || self.history.len() >= options.max_iterations {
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
    fn finish<T: Precision>(&self, mut block: Block, search: Search<T>, errors: Vec<Errors>) -> Result<Vec<Mode>> {
        let (Task { levels, pointwise, .. }, wanted) = (self.task, errors.len());
        let rough = worst_excess(&errors, self.options) <= 1.0
            && pointwise.is_finite()
            && threads::extremes(&levels.levels[0].weights)[0] < RARE
            && polish::pointwise(&block.vectors, block.lanes_of(wanted), search.corrections()) > pointwise;
        drop(search);
        if rough {
            block.truncate(wanted);
            polish::polish(
                &*(self.task.plain_levels)()?,
                &mut block,
                self.options.vector_tolerance,
                pointwise,
                self.monitor,
            )?;
        }
        Ok(block.modes().zip(errors).map(|((lane, rate), errors)| self.mode::<T>(&block, lane, rate, errors)).collect())
    }

    /// Puts the guessed vectors first in the block. Our own start is still offered to the first step, in case they are poor.
    fn adopt_guesses<T: Precision>(&self, block: &mut Block, search: &mut Search<T>) {
        let Guess { vectors, rates } = self.task.guess;
        if vectors.is_empty() {
            return;
        }
        search.suggest(&block.vectors);
        // Our own later vectors stay as guards, if they are whole modes.
        let guards = block.modes().position(|(lane, _)| lane == vectors.len()).filter(|_| !rates.is_empty());
        for (p, panel) in block.vectors.iter_mut().enumerate() {
            let guesses: [_; LANES] = std::array::from_fn(|lane| vectors.get(LANES * p + lane).map(|guess| &guess[..]));
            let kept = if guards.is_some() { 1.0 } else { 0.0 };
            panels::update(panel, |i, own| {
                Lanes::from_fn(|lane| guesses[lane].map_or(kept * own.0[lane], |guess| guess[i]))
            });
        }
        let scaled = rates.iter().map(|rate| rate / self.task.levels.unit);
        block.rates = guards.map_or(Vec::new(), |at| scaled.chain(block.rates[at..].iter().copied()).collect());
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
