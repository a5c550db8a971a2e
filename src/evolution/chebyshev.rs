//! Chebyshev's polynomials in P = I − L/Λ, for a reversible chain. They take about √(Λ·t) times 8 products, where uniformisation
//! takes Λ·t.
//!
//! Pᵏ is the mean of the polynomials Tⱼ(P), where j is the distance that a random walk has come after k steps. So the weights are
//! the law of a walk that steps whenever the uniformised chain does.
//!
//! The polynomials subtract, and are bounded only in the norm that π weights. Where that bound on the rounding errors is too
//! large, the sum is computed twice with different roundings, and the difference estimates the error.

use super::dynamics::Dynamics;
use super::product::{MARGIN, Product, TILE, add_multiple, tiles_of};
use super::trajectory::{Accuracy, Trajectory, UNIT};
use super::tuning::{CHEBYSHEV_STEP_SHARE, LEAST_CHEBYSHEV_STEPS, MOST_CHEBYSHEV_DOUBT, TILES_PER_BLOCK};
use super::uniformisation::Uniformisation;
use crate::chain::{balance, normalise};
use crate::error::Result;
use crate::machine::{Buffer, memory, simd, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::options::Form;
use crate::progress::Monitor;

/// The tail that is cut off may take this share of the absolute error.
const TAIL_SHARE: f64 = 0.01;

/// The second sum starts from the vector times this factor, which changes all roundings.
const OTHER_SCALE: f64 = 0.7;

/// The error of the mean of two sums is taken to be at most this many times their difference.
const SAFETY: f64 = 4.0;

pub(crate) struct Chebyshev {
    dynamics: Dynamics,
    /// The vector divided by this scaling sees a symmetric matrix. It is √π for a density, and 1/√π for an observable.
    scaling: Buffer<f64>,
    /// The products so far.
    pub(crate) steps: usize,
}

/// How a span would be covered.
#[derive(Clone, Copy)]
struct Plan {
    degree: usize,
    is_checked: bool,
}

impl Chebyshev {
    /// `None` unless the chain is irreducible and reversible, with a π that fits a double.
    pub(crate) fn new(dynamics: &Dynamics) -> Option<Self> {
        let transitions = Some(&*dynamics.transitions).filter(|_| dynamics.total > 1 && !dynamics.has_restart())?;
        let mut pi = balance::pi_if_reversible(transitions)?;
        normalise(transitions, &mut pi);
        let root = |p: Wide| if dynamics.form == Form::Density { p.sqrt() } else { Wide::ONE / p.sqrt() };
        let scaling = threads::map(&pi[..dynamics.states], |p| root(p).double());
        dynamics.ranks().all(threads::all(&scaling, f64::is_safe)).then(|| Self {
            dynamics: dynamics.clone(),
            scaling,
            steps: 0,
        })
    }

    /// About the least work for a `span`, as a number of steps of uniformisation.
    pub(crate) fn least_steps(dynamics: &Dynamics, span: f64) -> f64 {
        CHEBYSHEV_STEP_SHARE * degree(Uniformisation::rate(dynamics) * span, -f64::EPSILON.ln())
    }

    /// The work of the polynomials up to a `degree`, by the same measure.
    pub(crate) fn steps_of(degree: usize) -> f64 {
        CHEBYSHEV_STEP_SHARE * degree as f64
    }

    /// The work of some `spans` that the `trajectory` would take one after the other, by the same measure. Infinite if the
    /// accuracy is out of reach.
    pub(crate) fn steps_for(&self, trajectory: &Trajectory, spans: impl Iterator<Item = f64>) -> f64 {
        let amplification = self.amplification(trajectory);
        let steps = |plan: Plan| Self::steps_of(plan.degree * (1 + usize::from(plan.is_checked)));
        spans.map(|span| self.plan(span, amplification, share_of(trajectory)).map_or(f64::INFINITY, steps)).sum()
    }

    /// The norm of the error in the vector of a `trajectory`, if the polynomial is off by 1 at any eigenvalue.
    fn amplification(&self, trajectory: &Trajectory) -> f64 {
        let (x, scaling) = (&trajectory.vector, &self.scaling);
        let ranks = self.dynamics.ranks();
        let squares = ranks.sum(threads::reduce(x.len(), 0.0, |i| (x[i] / UNIT / scaling[i]).powi(2), |a, b| a + b));
        UNIT * squares.sqrt()
            * if trajectory.accuracy.is_summed { 1.0 } else { ranks.worst(threads::extremes(scaling)[1]) }
    }

    fn plan(&self, span: f64, amplification: f64, accuracy: Accuracy) -> Option<Plan> {
        let mean = Uniformisation::rate(&self.dynamics) * span;
        // An error grows in proportion to the degrees that remain, and the errors of different degrees are independent.
        let rounding = f64::EPSILON * mean.powf(0.75) * amplification;
        let depth = (amplification / (TAIL_SHARE * accuracy.absolute)).ln().max(1.0);
        let is_accurate = Uniformisation::rounding_error(mean) <= accuracy.relative;
        (mean >= LEAST_CHEBYSHEV_STEPS && is_accurate && rounding <= MOST_CHEBYSHEV_DOUBT * accuracy.absolute)
            .then(|| Plan { degree: degree(mean, depth) as usize, is_checked: rounding > accuracy.absolute })
    }

    /// The degree that the derivatives for a `span` need, and their rounding error as a sum of elasticities. The span begins with the
    /// density `start`, and ends with the observable `end`. `None` unless the earlier observable would have the `accuracy`, where the
    /// density has mass or `everywhere`. This engine must be one for densities.
    pub(crate) fn adjoint_plan(
        &self,
        span: f64,
        [start, end]: [&[f64]; 2],
        everywhere: bool,
        accuracy: Accuracy,
    ) -> Option<(usize, f64)> {
        let (root_pi, mean) = (&self.scaling, Uniformisation::rate(&self.dynamics) * span);
        let norm = |entry: &(dyn Fn(usize) -> f64 + Sync)| {
            threads::reduce(start.len(), 0.0, |i| (entry(i) / UNIT).powi(2), |a, b| a + b).sqrt()
        };
        let of_end = norm(&|i| end[i] * root_pi[i]);
        let amplification = norm(&|i| start[i] / root_pi[i]) * of_end;
        let pointwise = (of_end / threads::extremes(root_pi)[0]).kept_if(everywhere);
        // By Markov's inequality, the derivative of what is cut off is at most its size times the square of its degree.
        let depth = (UNIT * amplification.max(pointwise) * mean / (TAIL_SHARE * accuracy.absolute)).ln().max(1.0);
        let is_accurate = f64::EPSILON * mean.powf(0.75) * pointwise <= accuracy.relative;
        (mean >= LEAST_CHEBYSHEV_STEPS && is_accurate && depth.is_finite())
            .then(|| (degree(mean, depth) as usize, f64::EPSILON * mean * amplification))
    }

    /// Advances the `trajectory` to the time `until` by the matrix of the `stepper`, unless the rounding errors are too large.
    pub(crate) fn advance(
        &mut self,
        stepper: &Uniformisation,
        trajectory: &mut Trajectory,
        until: f64,
        monitor: &Monitor,
    ) -> Result<()> {
        let now = trajectory.now;
        let span = until - now;
        let accuracy = share_of(trajectory);
        let Some(plan) = self.plan(span, self.amplification(trajectory), accuracy) else { return Ok(()) };
        let rate = Uniformisation::rate(&self.dynamics);
        let weights = weights(rate, span, self.dynamics.is_discrete(), plan.degree);
        let weights = &weights[..1 + usize::from(trajectory.mean.is_some())];
        let sum = |scale: f64| {
            let start = threads::map(&trajectory.vector, |entry| scale * entry);
            series(stepper.product(), &start, weights, &|share| trajectory.poll(now + share * span, monitor))
        };
        let mut answers = sum(1.0)?;
        let others = if plan.is_checked { sum(OTHER_SCALE)? } else { Vec::new() };
        self.steps += plan.degree * (1 + usize::from(plan.is_checked));
        let mut error = 0.0;
        for (answer, other) in answers.iter_mut().zip(&others) {
            let Some(own) = self.reconcile(answer, other, accuracy) else { return Ok(()) };
            error = worst(error, own);
        }
        answers.iter_mut().for_each(|answer| threads::for_each(answer, |_, entry| *entry = entry.max(0.0)));
        trajectory.vector = answers.remove(0);
        trajectory.mean = answers.pop().map(|mean| trajectory.extended_mean(now, until, mean));
        trajectory.now = until;
        trajectory.error += error + Uniformisation::rounding_error(rate * span);
        trajectory.answer_now(monitor)
    }

    /// Replaces an `answer` by its mean with the `other` one. Returns the relative error, if that mean has the `accuracy`.
    fn reconcile(&self, answer: &mut [f64], other: &[f64], accuracy: Accuracy) -> Option<f64> {
        let errors_at = |i: usize| {
            let error = SAFETY * (answer[i] - other[i] / OTHER_SCALE).abs();
            if error < accuracy.relative * answer[i] { [error / answer[i], 0.0] } else { [0.0, error] }
        };
        let is_density = self.dynamics.form == Form::Density;
        let join =
            |a: [f64; 2], b: [f64; 2]| [a[0].max(b[0]), if is_density { a[1] + b[1] } else { worst(a[1], b[1]) }];
        let [relative, absolute] =
            self.dynamics.ranks().reduce(threads::reduce(answer.len(), [0.0; 2], errors_at, join), join);
        threads::for_each(answer, |i, entry| *entry = (*entry + other[i] / OTHER_SCALE) / 2.0);
        (absolute <= accuracy.absolute).then_some(relative)
    }
}

/// The accuracy of one span. The rounding errors of different spans are independent.
fn share_of(trajectory: &Trajectory) -> Accuracy {
    let Accuracy { relative, absolute, is_summed } = trajectory.accuracy;
    let spans = trajectory.times.len() as f64;
    Accuracy { relative: relative / (4.0 * spans), absolute: absolute / (2.0 * spans.sqrt()), is_summed }
}

/// The distance beyond which a walk with this `mean` number of steps lies with a probability below exp(−`depth`), by Bernstein's bound.
fn degree(mean: f64, depth: f64) -> f64 {
    (2.0 * mean * depth).sqrt() + 2.0 * depth / 3.0
}

/// The weight of each polynomial up to this `degree`: in the vector at the end of the `span`, and in its mean over the span.
///
/// The probabilities of the walk's positions obey a recurrence that has no negative term if it is run towards the origin.
pub(super) fn weights(rate: f64, span: f64, is_discrete: bool, degree: usize) -> [Vec<f64>; 2] {
    /// The terms are scaled down when they pass this size.
    const LARGE: f64 = 1e100;
    // The recurrence forgets its start within as many terms again. A walk that must move is at a distance of its own parity.
    let farthest = match is_discrete {
        true => (2 * degree + (span % 2.0) as usize).min(span as usize),
        false => 2 * degree,
    };
    let mut law = memory::filled(farthest.max(degree) + 2, 0.0);
    law[farthest] = 1.0;
    for k in (1..=farthest).rev() {
        let distance = k as f64;
        let [inner, still, outer] = match is_discrete {
            true => [span - distance + 1.0, 1.0 - rate, span + distance + 1.0],
            false => [span, 1.0, span],
        };
        law[k - 1] = (2.0 * distance * still * law[k] + rate * outer * law[k + 1]) / (rate * inner);
        if law[k - 1] > LARGE {
            law[k - 1..].iter_mut().for_each(|term| *term /= LARGE);
        }
    }
    let total = 2.0 * law.iter().rev().sum::<f64>() - law[0];
    // By Tanaka's formula, the walk spends the time 2·Σ (j − k)·law(j) / rate at k, with the sum over all j above k.
    let mut times = memory::filled(law.len(), 0.0);
    let mut beyond = 0.0;
    for k in (0..law.len() - 1).rev() {
        beyond += law[k + 1];
        times[k] = times[k + 1] + 2.0 * beyond / (rate * span);
    }
    let both_sides = |k: usize| if k == 0 { 1.0 } else { 2.0 };
    [law, times].map(|terms| memory::collect((0..degree + 1).map(|k| both_sides(k) * terms[k] / total)))
}

/// Σⱼ weight(j)·Tⱼ(P)·start, for each list of `weights`. `progress` gets the share that is done.
fn series(
    product: &Product,
    start: &[f64],
    weights: &[Vec<f64>],
    progress: &dyn Fn(f64) -> Result<()>,
) -> Result<Vec<Buffer<f64>>> {
    let length = product.tiles() * TILE;
    let mut latest = memory::zeros(product.room());
    let mut earlier = memory::zeros::<f64>(product.room());
    latest[MARGIN..][..start.len()].copy_from_slice(start);
    let mut totals: Vec<_> =
        weights.iter().map(|weights| threads::map(&latest[MARGIN..], |x| weights[0] * x)).collect();
    let terms = weights[0].len();
    for degree in 1..terms {
        product.update_ghosts(&mut latest);
        let factor = if degree == 1 { 1.0 } else { 2.0 };
        let outputs =
            (&mut earlier[MARGIN..][..length], totals.iter_mut().map(|total| &mut total[..length]).collect::<Vec<_>>());
        threads::for_blocks(length, TILES_PER_BLOCK * TILE, outputs, |rows, (next, mut totals)| {
            simd! {
                for (at, next) in tiles_of(next).iter_mut().enumerate() {
                    let mut terms = product.tile::<FUSED>(rows.start / TILE + at, &latest);
                    for (next, term) in next.iter_mut().zip(&mut terms) {
                        *term = *term * factor - *next;
                        *next = *term;
                    }
                    for (total, weights) in totals.iter_mut().zip(weights) {
                        add_multiple::<FUSED>(&mut tiles_of(total)[at], weights[degree], terms);
                    }
                }
            }
        });
        std::mem::swap(&mut latest, &mut earlier);
        progress(degree as f64 / terms as f64)?;
    }
    totals.iter_mut().for_each(|total| total.truncate(start.len()));
    Ok(totals)
}
