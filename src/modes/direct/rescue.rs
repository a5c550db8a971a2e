//! The modes of a chain that is far from normal, after the Krylov iteration has stuck.
//!
//! Each rough mode is [refined](crate::modes::refinement) by itself. That gives true modes, but not necessarily the slowest. So their
//! vectors define a diagonal scaling in which all of them are well conditioned, and the Krylov iteration runs again. It vouches for
//! the set of modes, once it has each rate to a few digits. The refinement supplies the remaining digits.

use std::ops::Add;
use std::sync::Arc;

use super::stages::{Course, slowest_in};
use super::state::Task;
use crate::dense;
use crate::elimination::Tree;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::modes::refinement::{Class, Pair, Refined, TWIN_MARGIN};
use crate::modes::spectrum::{Mode, Spectrum, cluster_width, excess};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::Monitor;

/// The most scalings. Each usually brings one or two more modes within reach.
const MOST_ROUNDS: usize = 5;

/// The most factors for one mode, and the number that it usually takes.
const MOST_FACTORS: usize = 7;
pub(super) const USUAL_FACTORS: f64 = 8.0;

/// The Krylov iteration vouches for a rate whose estimated error is below the first of these, if the refinement then moves it by
/// less than the second share of the way to any other.
const TRUSTED_ERROR: f64 = 1e-3;
const TRUSTED_MOVE: f64 = 0.1;

/// A rate is ill conditioned if its condition number times this exceeds the tolerance. The errors of the refinement reach this size.
const ATTAINABLE: f64 = 4.0 * f64::EPSILON;

/// The refinement stops at a condition number that is this many times too large. Until it has converged, that number is rough.
const HOPELESS: f64 = 100.0;

/// The steps of the iteration for a scaling. It converges slowly, and goes on in the next round.
const SCALING_STEPS: usize = 30;

struct Rescue<'a> {
    task: Task<'a>,
    class: Class<'a>,
    form: Form,
    root_pi: Buffer<Wide>,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
}

/// Improves the `rough` spectrum. If a rate is ill conditioned, the doubt of the result says so.
pub(super) fn rescue(
    task: Task,
    tree: &Arc<Tree>,
    rough: Spectrum,
    k: usize,
    options: &Options,
    monitor: &Monitor,
) -> Result<Spectrum> {
    let n = task.pi.len();
    let killing = memory::zeros(n);
    let class = Class { transitions: task.transitions, killing: &killing, tree };
    let form = if task.transposed { Form::Density } else { Form::Observable };
    let rescue = Rescue { task, class, form, root_pi: threads::map(task.pi, Wide::sqrt), k, options, monitor };
    let mut diagonal = rescue.root_pi.clone();
    let mut refined = Vec::new();
    rescue.refine(&rough.modes, &mut refined, &mut Vec::new())?;
    let mut best = rough;
    for round in 1..=MOST_ROUNDS {
        rescue.balance(&mut diagonal, &refined);
        let count = (k + round).min(n - 1);
        let Spectrum { modes: candidates, history, .. } = rescue.iterate(&diagonal, count)?;
        best.history.extend(history);
        let mut earlier = std::mem::take(&mut refined);
        let wanted = dense::count_filling(candidates.iter().map(Mode::width), k);
        rescue.refine(&candidates[..wanted], &mut refined, &mut earlier)?;
        let modes = rescue.vouched(&candidates, &refined);
        if excess(&modes, k, options) < best.excess(k, options) {
            best.modes = modes;
        }
        if best.excess(k, options) <= 1.0 {
            break;
        }
        best.doubt = rescue.ill_conditioning(&refined);
        if best.doubt.is_some() || refined.is_empty() {
            break;
        }
        rescue.refine(&candidates, &mut refined, &mut earlier)?;
    }
    Ok(best)
}

impl Rescue<'_> {
    fn largest_condition(&self) -> f64 {
        self.options.tolerance / ATTAINABLE
    }

    /// Extends the list of `refined` modes to all `modes`, or until one is ill conditioned. For a mode that has converged, one factor
    /// gives the other form. The `earlier` results are used up where they fit.
    fn refine(&self, modes: &[Mode], refined: &mut Vec<Refined>, earlier: &mut Vec<Refined>) -> Result<()> {
        for mode in &modes[refined.len()..] {
            if !(mode.rate.norm().is_normal()
                && [&mode.re, &mode.im].iter().all(|part| threads::all(part, f64::is_finite)))
            {
                break;
            }
            let factors = if mode.errors.excess(self.options) <= 1.0 { 1 } else { MOST_FACTORS };
            // Only a mode that has converged can take an earlier result, since it keeps its own vector.
            let is_same =
                |own: &Refined| (own.rate - mode.rate).norm() <= cluster_width(self.options) * mode.rate.norm();
            if let Some(at) = earlier.iter().position(is_same).filter(|_| factors == 1) {
                refined.push(earlier.swap_remove(at));
                continue;
            }
            let start = (mode.rate, Pair::of_scaled(mode, self.form, &self.root_pi));
            refined.push(self.class.refine(start, factors, HOPELESS * self.largest_condition(), self.monitor)?);
            if factors > 1 && refined.last().is_some_and(|last| last.condition > HOPELESS * self.largest_condition()) {
                break;
            }
        }
        Ok(())
    }

    /// Moves the `diagonal` d towards the least sum of ‖x/d‖²·‖d·f‖² over the stationary mode and the `refined` ones, with Σ|x·f| = 1.
    fn balance(&self, diagonal: &mut [Wide], refined: &[Refined]) {
        let n = diagonal.len();
        let sum = |term: &(dyn Fn(usize) -> Wide + Sync)| threads::reduce(n, Wide::ZERO, term, Add::add);
        let mut squares = vec![[threads::map(self.task.pi, |p| p * p), Buffer::filled(n, Wide::ONE)]];
        for Refined { vectors: Pair { density, observable }, .. } in refined {
            let overlap = sum(&|i| density[i].abs() * observable[i].abs());
            if overlap > Wide::ZERO {
                squares.push(
                    [density, observable].map(|part| threads::map(part, |entry| entry.abs() * entry.abs() / overlap)),
                );
            }
        }
        for _ in 0..SCALING_STEPS {
            let weights = threads::map(diagonal, |d| d * d);
            let norms = |[x, f]: &[Buffer<Wide>; 2]| [sum(&|i| f[i] * weights[i]), sum(&|i| x[i] / weights[i])];
            let norms: Vec<_> = squares.iter().map(norms).collect();
            let total = |side: usize, i: usize| {
                squares.iter().zip(&norms).fold(Wide::ZERO, |sum, (own, norms)| sum + own[side][i] * norms[side])
            };
            threads::for_each(diagonal, |i, d| *d = (total(0, i) / total(1, i)).sqrt().sqrt());
        }
    }

    /// The Krylov iteration for this `count` of modes, in the scaling with this `diagonal`.
    fn iterate(&self, diagonal: &[Wide], count: usize) -> Result<Spectrum> {
        let order = self.task.scheme.order();
        let root_pi = &self.root_pi;
        let scaling =
            self.task.plain_scaling().times(&threads::map(order, |i| diagonal[i as usize] / root_pi[i as usize]));
        let course = Course { scaling, balancings: 0, radius: f64::INFINITY };
        Ok(slowest_in(self.task, course, None, count, self.options, self.monitor)?.spectrum)
    }

    /// The first k modes, refined where the Krylov iteration vouches for its `candidates`.
    fn vouched(&self, candidates: &[Mode], refined: &[Refined]) -> Vec<Mode> {
        let rates: Vec<_> = candidates.iter().map(|mode| mode.rate).collect();
        let are_all = refined.len() == candidates.len()
            && candidates.iter().map(Mode::width).sum::<usize>() + 1 == self.root_pi.len();
        let is_density = self.form == Form::Density;
        let scaling = threads::map(&self.root_pi, |root| if is_density { Wide::ONE / root } else { root });
        // No rate that has not been vouched for lies below this modulus.
        let mut floor = 0.0;
        let mut is_trusted = true;
        let mut modes = Vec::new();
        for (at, mut mode) in candidates.iter().cloned().enumerate() {
            let (size, error) = (mode.rate.norm(), mode.errors.rate);
            let others = rates.iter().flat_map(|rate| [*rate, rate.conj()]).map(|other| (other - mode.rate).norm());
            let gap = others.filter(|&gap| gap > cluster_width(self.options) * size).fold(size, f64::min);
            let is_near =
                |own: &&Refined| (own.rate - mode.rate).norm() <= (TRUSTED_MOVE * gap).min(TRUSTED_ERROR * size);
            let own = refined.get(at).filter(|_| error <= TRUSTED_ERROR).filter(is_near);
            if is_trusted && error < 1.0 {
                floor = (size * (1.0 - error)).max(floor);
            }
            is_trusted &= own.is_some();
            if !is_trusted {
                mode.errors.rate = error.max(TRUSTED_ERROR);
            } else if let Some(own) = own.filter(|_| mode.errors.excess(self.options) > 1.0) {
                mode = Mode::of_twins(
                    (own.rate, own.error),
                    [&own.vectors, &own.twins].map(|pair| pair.of_form(self.form)),
                    &scaling,
                );
            }
            modes.push(mode);
        }
        modes.sort_by(|a, b| a.rate.norm().total_cmp(&b.rate.norm()));
        modes.truncate(dense::count_filling(modes.iter().map(Mode::width), self.k));
        for mode in modes.iter_mut().filter(|_| !(are_all && is_trusted)) {
            mode.errors.rate = mode.errors.rate.max(1.0 - floor / mode.rate.norm());
        }
        modes
    }

    /// The message, if the condition number of one of the first k rates puts the tolerance out of reach.
    fn ill_conditioning(&self, refined: &[Refined]) -> Option<String> {
        let wanted = dense::count_filling(refined.iter().map(|own| 1 + usize::from(own.rate.im != 0.0)), self.k);
        // The error of a refinement that has converged counts too, if the condition number can account for it.
        let attainable = |own: &Refined| {
            let least = own.condition * ATTAINABLE;
            if own.error <= HOPELESS * least { least.max(own.error) } else { least }
        };
        let worst = refined[..wanted].iter().max_by(|a, b| attainable(a).total_cmp(&attainable(b)))?;
        let Refined { rate, condition, .. } = worst;
        (attainable(worst) > self.options.tolerance).then(|| {
            format!(
                "a relaxation rate near {:.3e} is ill-conditioned: relative changes of the transitions are magnified {condition:.0e} times in it, so only a tolerance of about {:.0e} could be met; ask for fewer modes, or loosen tolerance",
                rate.norm(),
                TWIN_MARGIN * attainable(worst)
            )
        })
    }
}
