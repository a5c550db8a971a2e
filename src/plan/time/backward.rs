//! The pass backward through time: which engine gives the derivatives of each piece.
//!
//! A piece goes to the cheapest of uniformisation, Chebyshev's polynomials and a pair of Krylov bases. If the bases do not cover it,
//! it is split. Failed bases may take as much work as uniformisation would. A small chain is squared instead, from the start or as a
//! last resort.

use super::pieces::{Pass, Pulled};
use super::propagator::Propagator;
use super::tuning::{
    ADJOINT_KRYLOV_WORK, ADJOINT_STEP_WORK, HOPED_LENGTH, LEAST_TOLERANCE, MOST_KRYLOV_STEPS, PASS_SHARE, PIECE_SHARE,
    POLYNOMIAL_DOUBT, ROUGH_SHARE,
};
use crate::error::Result;
use crate::evolution::{Accuracy, AdjointSquaring, Chebyshev, Dynamics, SparseAdjoint, UNIT, Uniformisation};
use crate::graph::Search;
use crate::machine::{memory, threads};
use crate::numbers::Positive;
use crate::options::Form;
use crate::plan::outcomes::if_affordable;
use crate::progress::{Method, SOLVED, UNCONVERGED};

/// The time between two snapshots, with the density at either end.
pub(super) struct Interval<'a> {
    pub(super) start: &'a [f64],
    pub(super) end: &'a [f64],
    pub(super) span: f64,
}

/// One pass: a sum whose start has the mass 1, and whose weights are not negative and at most about 1 in all.
#[derive(Clone, Copy)]
pub(super) struct Backward<'a> {
    pub(super) intervals: &'a [Interval<'a>],
    /// Gives the weight of a state at the end of an interval, times [`UNIT`].
    pub(super) weights: &'a (dyn Fn(usize, usize) -> f64 + Sync),
    /// The scale of the elasticities, and the sum itself, which is larger if the weights have been shifted.
    pub(super) scale: f64,
    pub(super) sum: f64,
    /// Whether the observable is wanted also where the density has no mass.
    pub(super) everywhere: bool,
}

impl Backward<'_> {
    /// `None` if no engine gets through within the limit on the work.
    pub(super) fn run(self, propagator: &mut Propagator) -> Result<Option<Pulled>> {
        let dynamics = &propagator.dynamics.clone();
        let options = propagator.options;
        let mut spans = memory::with_capacity(self.intervals.len());
        spans.extend(self.intervals.iter().map(|interval| interval.span).filter(|&span| span > 0.0));
        let length = path_length(dynamics, spans.iter().sum());
        let budget = PIECE_SHARE * options.vector_tolerance * self.scale / spans.len().max(1) as f64;
        let accuracy = |length: f64| {
            let relative = (budget / self.sum / length).min(options.tolerance).max(LEAST_TOLERANCE);
            Accuracy { relative, absolute: relative * self.scale * UNIT, is_summed: true }
        };
        let limit = (ADJOINT_STEP_WORK + 1.0) * propagator.work_limit();
        let squaring = (propagator.allows(Method::Squaring) && !spans.is_empty())
            .then(|| AdjointSquaring::new(dynamics, &spans, accuracy(length), options.elimination_memory(0)))
            .flatten()
            .filter(|squaring| squaring.work <= limit);
        let by_squaring = squaring.as_ref().map_or(f64::INFINITY, |squaring| squaring.work);

        // The errors count beside the elasticities, which are not known yet. The first pass hopes that those are large.
        let mut best = None;
        for is_strict in [false, true] {
            let accuracy = accuracy(if is_strict { length } else { length.min(HOPED_LENGTH) });
            let everywhere = self.everywhere || dynamics.is_discrete();
            let mut pass = Pass::new(propagator, dynamics, (accuracy, budget), everywhere, length);
            pass.limit = limit.min(by_squaring);
            pass.rounding_limit = budget * if is_strict { 1.0 } else { POLYNOMIAL_DOUBT };
            if pass.forecast(self.intervals) >= by_squaring || !pass.run(self)? {
                break;
            }
            let has_hoped = pass.has_hoped;
            let pulled = best.insert(pass.finish(self.sum));
            if pulled.error(self.scale) <= PASS_SHARE * options.vector_tolerance || !has_hoped {
                return Ok(best);
            }
        }
        let Some(squaring) = squaring else { return Ok(best) };
        let pulled = if_affordable(|| self.square(squaring, propagator))?;
        propagator.note(Method::Squaring, 0, by_squaring, if pulled.is_some() { SOLVED } else { UNCONVERGED });
        Ok(pulled.or(best))
    }

    fn square(
        self,
        mut squaring: AdjointSquaring,
        Propagator { dynamics, monitor, .. }: &Propagator,
    ) -> Result<Pulled> {
        let mut pulled = Pulled::new(dynamics);
        for (at, &Interval { start, span, .. }) in self.intervals.iter().enumerate().rev() {
            pulled.add_weights(|i| (self.weights)(at, i));
            pulled.observable = squaring.over(span, [start, &pulled.observable], monitor)?;
        }
        pulled.add_derivatives(dynamics, squaring.take_derivatives(monitor)?);
        pulled.add_relative_error(squaring.error, self.sum);
        Ok(pulled)
    }
}

/// About the most that the elasticities can sum to, for an observable of size 1 and this `time`.
///
/// The changes of an observable along a walk are those of a martingale. So their absolute values sum to at most the root of the
/// number of transitions. Once the chain has mixed, the sum is that of a path across it.
fn path_length(dynamics: &Dynamics, time: f64) -> f64 {
    let root = (dynamics.fastest * time).sqrt().max(1.0);
    if root <= HOPED_LENGTH {
        return root;
    }
    // A search that reaches few states says little about the others.
    let search = Search::new(&dynamics.transitions);
    let unseen = (dynamics.transitions.rows() - search.reached()) as f64;
    root.min(2.0 * (1.0 + search.depth() as f64 + unseen.sqrt()))
}

impl Pass<'_, '_> {
    /// Returns whether it got through.
    fn run(&mut self, Backward { intervals, weights, .. }: Backward) -> Result<bool> {
        for (at, interval) in intervals.iter().enumerate().rev() {
            self.pulled.add_weights(|i| weights(at, i));
            let has_weight = !threads::all(&self.pulled.observable, |entry| entry == 0.0);
            if interval.span > 0.0 && has_weight && !self.cover(interval)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn forecast(&mut self, intervals: &[Interval]) -> f64 {
        let of_interval = |interval: &Interval| {
            let by_steps = self.uniformisation_work(interval, interval.span);
            by_steps.min(self.krylov_work(by_steps))
        };
        intervals.iter().filter(|interval| interval.span > 0.0).map(of_interval).sum::<f64>().min(f64::MAX)
    }

    fn steps(&self, span: f64) -> f64 {
        Uniformisation::steps_for(self.dynamics, span, self.accuracy.absolute)
    }

    fn step_work(&self) -> f64 {
        ADJOINT_STEP_WORK * Uniformisation::usual_step_work(self.dynamics)
    }

    /// The work of uniformisation on a `span` within an `interval`. It is infinite if the method rules it out.
    fn uniformisation_work(&self, interval: &Interval, span: f64) -> f64 {
        let holding = |density: &[f64]| density.iter().filter(|&&p| p > 0.0).count() as f64 / density.len() as f64;
        let occupied = if self.everywhere { 1.0 } else { holding(interval.start).max(holding(interval.end)) };
        let steps = self.steps(span);
        if self.propagator.takes_steps(steps) { steps * occupied * self.step_work() } else { f64::INFINITY }
    }

    fn krylov_work(&mut self, rival: f64) -> f64 {
        ADJOINT_KRYLOV_WORK * self.propagator.krylov_work(rival / ADJOINT_KRYLOV_WORK)
    }

    /// The degree of the polynomials for a piece, their rounding error and their work, if that is below the work of a `rival`.
    fn polynomials(&mut self, start: &[f64], span: f64, rival: f64) -> Option<(usize, f64, f64)> {
        let step_work = self.step_work();
        let least = Chebyshev::least_steps(self.dynamics, span) * step_work;
        (self.propagator.allows(Method::Chebyshev) && least < rival).then_some(())?;
        let engine = self.propagator.chebyshev.get_or_insert_with(|| Chebyshev::new(self.dynamics)).as_ref()?;
        let (degree, rounding) =
            engine.adjoint_plan(span, [start, &self.pulled.observable], self.everywhere, self.accuracy)?;
        let work = Chebyshev::steps_of(degree) * step_work;
        (rounding <= self.rounding_limit && work < rival).then_some((degree, rounding, work))
    }

    /// Takes the observable from the end of an `interval` to its start. Returns whether that succeeded.
    fn cover(&mut self, interval: &Interval) -> Result<bool> {
        // The pieces that are left, each with the density at its start. The latest is on top.
        let mut pieces = vec![(threads::copied(interval.start), interval.span)];
        let mut reach = f64::INFINITY;
        let mut wasted = 0.0;
        let mut pairs = 0;
        while let Some((start, span)) = pieces.pop() {
            let by_steps = self.uniformisation_work(interval, span);
            let has_given_up = wasted > self.uniformisation_work(interval, interval.span) || pairs >= MOST_KRYLOV_STEPS;
            let by_krylov = if has_given_up { f64::INFINITY } else { self.krylov_work(by_steps) };
            let left = self.limit - self.spent;
            let mut share = 0.5;
            if let Some((degree, rounding, work)) = self.polynomials(&start, span, by_steps.min(by_krylov).min(left)) {
                self.expand_in_polynomials(&start, span, (degree, rounding), work)?;
                continue;
            } else if by_steps.min(by_krylov) > left {
                return Ok(false);
            } else if by_steps <= by_krylov {
                if SparseAdjoint::bytes(self.dynamics, self.steps(span)) <= self.propagator.history_memory() {
                    self.uniformise(&start, span, by_steps)?;
                    continue;
                }
            } else if span <= reach {
                let before = self.spent;
                pairs += 1;
                let Some(unfit) = self.pair(&start, span, by_steps.min(left))? else {
                    reach = f64::INFINITY.kept_if(pieces.len() == 1).max(2.0 * span);
                    continue;
                };
                wasted += self.spent - before;
                // A density that no basis follows is mostly rough for a short while only.
                share = if unfit == Form::Density && pieces.is_empty() { ROUGH_SHARE } else { share };
                reach = (1.0 - share) * span + f64::from(self.dynamics.is_discrete());
            }
            let first = self.dynamics.whole(share * span).max(f64::from(self.dynamics.is_discrete()));
            let accuracy = self.accuracy;
            let Some((middle, error)) =
                self.propagator.at(&start, first, false, accuracy)?.filter(|_| 0.0 < first && first < span)
            else {
                return Ok(false);
            };
            self.relative_error += error;
            self.spent += share * by_steps.min(by_krylov) / ADJOINT_STEP_WORK;
            pieces.extend([(start, first), (middle, span - first)]);
        }
        Ok(true)
    }
}
