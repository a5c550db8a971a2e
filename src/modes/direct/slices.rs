//! Many modes of a reversible chain, in *slices* of the spectrum, so that the time grows in proportion to their number.
//!
//! Each slice has a factor of L − σ, and block Lanczos finds the modes on both sides of σ. The negative pivots of that factor count
//! the rates below σ, which shows that none has been missed. The factor subtracts, so each mode is judged by its true residual.

use super::stages::slowest;
use super::state::Task;
use crate::elimination::{ScaledInverse, Solver, Unscaled};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::modes::scaling::DiagonalScaling;
use crate::modes::schur::{Action, Krylov, ROUNDING, Ritz, most_copies};
use crate::modes::spectrum::{Errors, Mode, Spectrum, cluster_width};
use crate::modes::tuning::RARE;
use crate::numbers::Positive;
use crate::options::Options;
use crate::progress::{Monitor, Stage};
use crate::sparse::{Csr, csr};

/// Slices pay from this many modes on. The first of them come from the usual iteration.
const LEAST_MODES: usize = 97;
const FIRST_MODES: usize = 48;

/// A slice aims at this many modes on each side of its shift. More save factors, and cost more inner products for each mode.
const HALF: usize = 20;

/// The most shifts that are tried for one slice.
const MOST_SHIFTS: usize = 8;

/// The vectors in a block: at first, and at the most. A block finds no more copies of a rate than it has vectors.
const FIRST_BLOCK: usize = 8;
const WIDEST_BLOCK: usize = 32;

/// A basis has this many vectors for each mode when its Ritz pairs are first looked at, and at the most.
const FIRST_LENGTH: usize = 3;
const LONGEST_LENGTH: usize = 10;

/// A slice ends only where two rates differ by this share.
const GAP: f64 = 1e-4;

/// Below this share of the fastest exit rate, the subtractions would cost too many digits.
const LEAST_RATE: f64 = 1e-5;

/// The share of the tolerances that the residuals of the Lanczos iteration may take.
const SHARE: f64 = 0.1;

struct Slices<'a> {
    task: Task<'a>,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    scaling: DiagonalScaling,
    /// The off-diagonal entries of the symmetric form of −L, and its diagonal.
    symmetric: Csr<f64>,
    exits: Buffer<f64>,
    block: usize,
    spectrum: Spectrum,
    /// The modes so far are all that lie below this rate.
    boundary: f64,
}

/// Whether slices suit `k` modes of the `task`.
pub(super) fn suit(task: Task, k: usize) -> bool {
    let n = task.pi.len();
    // Entries at rare states need the polishing of the usual iteration.
    let is_even = || threads::all(task.pi, |p| p.double() * n as f64 >= RARE);
    task.reversible && k >= LEAST_MODES && n > LONGEST_LENGTH * (k + WIDEST_BLOCK) && is_even()
}

/// The `k` slowest modes, or `None` if the slices have failed. The caller may pass the `factor` for the shift zero.
pub(super) fn solve(
    task: Task,
    factor: Option<Unscaled>,
    k: usize,
    options: &Options,
    monitor: &Monitor,
) -> Result<Option<Spectrum>> {
    let mut spectrum = slowest(task, factor, FIRST_MODES, options, monitor)?;
    let exits = task.transitions.row_sums();
    let rates: Vec<_> = spectrum.modes.iter().map(|mode| mode.rate.re).collect();
    let is_fit = |&(_, boundary): &(usize, f64)| boundary >= LEAST_RATE * threads::extremes(&exits)[1];
    let Some((count, boundary)) =
        last_gap(&rates).filter(is_fit).filter(|_| spectrum.excess(FIRST_MODES, options) <= 1.0)
    else {
        return Ok(None);
    };
    spectrum.modes.truncate(count);
    let pi = task.pi;
    let symmetric =
        task.transitions.with_values(task.transitions.map_entries(|i, j, q| (pi[i] / pi[j]).sqrt().times(q)));
    let scaling = task.plain_scaling();
    let mut slices =
        Slices { task, options, monitor, scaling, symmetric, exits, block: FIRST_BLOCK, spectrum, boundary };
    while slices.spectrum.modes.len() < k {
        if !slices.advance(k)? {
            return Ok(None);
        }
    }
    let is_complete = slices.factor(slices.boundary)?.negative_pivots() == slices.spectrum.modes.len() + 1;
    slices.spectrum.modes.truncate(k);
    Ok(Some(slices.spectrum).filter(|_| is_complete))
}

/// The number of the ascending `rates` that come before their last gap, and the middle of that gap.
fn last_gap(rates: &[f64]) -> Option<(usize, f64)> {
    let count = (1..rates.len()).rev().find(|&at| rates[at] > (1.0 + GAP) * rates[at - 1])?;
    Some((count, rates[count].midpoint(rates[count - 1])))
}

impl Slices<'_> {
    fn factor(&self, shift: f64) -> Result<Solver> {
        let (Task { transitions, scheme, .. }, exits) = (self.task, &self.exits);
        let diagonal = threads::map(scheme.order(), |i| exits[i as usize] - shift);
        scheme.indefinite(transitions, self.symmetric.values(), &diagonal, self.monitor)
    }

    /// Adds a slice on the way to `k` modes. Returns whether that worked.
    fn advance(&mut self, k: usize) -> Result<bool> {
        let known = self.spectrum.modes.len();
        let aim = HALF.min((k - known).div_ceil(2) + FIRST_BLOCK / 2);
        let earlier = &self.spectrum.modes[known.saturating_sub(2 * HALF)..];
        let mut reach = (self.boundary - earlier[0].rate.re) * aim as f64 / earlier.len() as f64;
        for _ in 0..MOST_SHIFTS {
            let shift = self.boundary + reach;
            let solver = self.factor(shift)?;
            let Some(below) = solver.negative_pivots().checked_sub(known + 1) else { break };
            if (aim / 4..=2 * aim).contains(&below) && below > 0 {
                return self.add_slice(&ScaledInverse::Sparse(solver), shift, below);
            }
            reach *= (aim as f64 / below as f64).clamp(0.25, 3.0);
        }
        Ok(false)
    }

    /// Adds the modes around a `shift`, of which so many lie `below` it.
    fn add_slice(&mut self, solver: &ScaledInverse, shift: f64, below: usize) -> Result<bool> {
        let reach = shift - self.boundary;
        let rate = |ritz: &Ritz| shift + ritz.pair.value.re.recip();
        while self.block <= WIDEST_BLOCK {
            let longest = LONGEST_LENGTH * below.max(HALF) + self.block;
            let Some(mut krylov) = Krylov::new(Action::new(solver, &self.scaling, false, true), self.block, longest)
            else {
                break;
            };
            let mut size = FIRST_LENGTH * 2 * below;
            while size <= longest + self.block {
                let Some(mut ritz) = krylov.grow(size, self.monitor)? else { return Ok(false) };
                size = krylov.size() + (2 * self.block).max(below);
                ritz.sort_by(|a, b| rate(a).total_cmp(&rate(b)));
                let rates: Vec<_> = ritz.iter().map(rate).collect();
                let error = |at: usize| self.errors(&rates, at, ritz[at].residual * (rates[at] - shift).abs());
                let first = rates.partition_point(|&rate| rate < self.boundary);
                let is_done = |&at: &usize| rates[at] < shift + 2.0 * reach && error(at).excess(self.options) <= SHARE;
                let done = (first..rates.len()).take_while(is_done).count();
                let worst = (first..rates.len().min(first + below)).map(|at| error(at).rate).fold(0.0, threads::worst);
                let values: Vec<_> = rates[first..first + done].iter().map(|&rate| rate.into()).collect();
                let cut = last_gap(&rates[first..first + done]).filter(|&(count, _)| count >= below);
                let is_whole = rates.partition_point(|&rate| rate < shift) == first + below;
                self.spectrum.history.push(worst);
                self.monitor.report(Stage::Modes, self.spectrum.history.len(), worst)?;
                if most_copies(&values) >= self.block {
                    break;
                }
                if let Some((count, boundary)) = cut.filter(|_| is_whole) {
                    let mut vectors = krylov.vectors(&ritz[first..first + count]);
                    krylov.action().apply(&mut vectors);
                    let modes: Vec<_> =
                        (first..).zip(vectors).map(|(at, vector)| self.mode(&vector, &rates, at)).collect();
                    let is_converged = modes.iter().all(|mode| mode.errors.excess(self.options) <= 1.0);
                    self.spectrum.modes.extend(modes);
                    self.boundary = boundary;
                    return Ok(is_converged);
                }
            }
            self.block *= 2;
        }
        Ok(false)
    }

    /// The errors of the mode number `at` among some ascending `rates`, for this `residual` of L.
    fn errors(&self, rates: &[f64], at: usize, residual: f64) -> Errors {
        let own = rates[at];
        let gap = |least: f64| {
            let others = (0..rates.len()).filter(|&other| other != at).map(|other| (rates[other] - own).abs());
            others.filter(|&gap| gap >= least * own).fold(own, f64::min)
        };
        let rate = residual * (residual / gap(0.0)).min(1.0) / own;
        Errors { residual: residual / own, rate, vector: residual / gap(cluster_width(self.options)) }
    }

    /// The mode number `at` among the `rates`, from its `vector` in the order of elimination.
    fn mode(&self, vector: &[f64], rates: &[f64], at: usize) -> Mode {
        let (symmetric, exits, n) = (&self.symmetric, &self.exits, vector.len());
        let y = threads::map(&csr::inverse(self.task.scheme.order()), |step| vector[step as usize]);
        let image = symmetric.map_rows(|i| symmetric.row(i).fold(exits[i] * y[i], |sum, (j, q)| sum - q * y[j]));
        let sum = |term: &(dyn Fn(usize) -> f64 + Sync)| threads::reduce(n, 0.0, term, |a, b| a + b);
        let square = sum(&|i| y[i] * y[i]);
        let rate = sum(&|i| y[i] * image[i]) / square;
        let residual = (sum(&|i| (image[i] / rate - y[i]).powi(2)) / square).sqrt() * rate;
        let mut errors = self.errors(rates, at, residual);
        errors.rate += ROUNDING * sum(&|i| exits[i] / rate * y[i] * y[i]) / square + (rate / rates[at] - 1.0).abs();
        Mode { rate: rate.into(), re: y, im: Buffer::default(), errors }
    }
}
