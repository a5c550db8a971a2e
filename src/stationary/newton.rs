//! Newton's method on ln π, which converges in the tails of a chain with drift.
//!
//! Where π is steep, the flux of an aggregate is dominated by its busiest state (the state with the most flux). The
//! coarse chain then drifts the wrong way, and a cycle multiplies some errors by a factor that grows with the length of
//! the tail. Newton steps after each cycle remove those errors.
//!
//! The logarithm of a state's inflow is convex in ln π. So from a start below the answer, the steps rise to it whatever
//! its range.

use std::cell::OnceCell;

use super::incomplete::{IncompleteFactor, spread};
use super::inflow::{Inflow, pass};
use super::tuning::{
    FINEST_PRECISION, FINEST_SHARE, FIRST_SHARE, MOST_CROSSINGS, MOST_STEPS, NEAR, REFINEMENT, STALE_FACTOR,
    STEP_MARGIN, STEP_PASSES, SWEEPS, UNDONE,
};
use crate::error::Result;
use crate::graph::BreadthFirst;
use crate::machine::{memory, threads};
use crate::numbers::{Positive, Wide, random};
use crate::progress::Monitor;
use crate::sparse::Csr;

/// A step shorter than this may consist of rounding errors alone.
const ROUNDING: f64 = 1e-12;

/// An imbalance below this would be dominated by rounding errors, so it is computed again by [`net_inflow`].
const SMALL_IMBALANCE: f64 = 1e-11;

/// No entry of ln π moves by more than this in one step, which keeps exponents far from overflow.
const LONGEST_STEP: f64 = 1e9;

pub(super) struct Newton<'a, S: Positive> {
    transitions: &'a Csr<S>,
    inflow: &'a Inflow<S>,
    /// The transpose of the transitions, built on first use.
    incoming: OnceCell<Csr<S>>,
    monitor: &'a Monitor<'a>,
    /// The drop tolerance of the incomplete factor.
    least_share: f32,
    /// The steps after a cycle continue until one is at most this fraction of the cycle's change.
    precision: f64,
    factor: Option<IncompleteFactor>,
    /// How far ln π has moved since the factor was made.
    moved: f64,
    /// The work units that the caller has not collected yet.
    pub(super) work: f64,
}

impl<'a, S: Positive> Newton<'a, S> {
    pub(super) fn new(transitions: &'a Csr<S>, inflow: &'a Inflow<S>, monitor: &'a Monitor<'a>) -> Self {
        Self {
            transitions,
            inflow,
            incoming: OnceCell::new(),
            monitor,
            least_share: FIRST_SHARE,
            precision: f64::MAX,
            factor: None,
            moved: 0.0,
            work: 0.0,
        }
    }

    /// Replaces `x`, which has room for the ghost entries, by an iterate that is grown from one likely state. Returns
    /// whether the numbers stayed in range.
    pub(super) fn start_from_below(&mut self, x: &mut [S]) -> Result<bool> {
        let (outgoing, incoming) = (self.transitions, self.incoming());
        let n = self.inflow.states();
        let root = self.auxiliary().or_else(|| self.likely_state(x));
        let (mut search, mut is_seen) = (BreadthFirst::new(outgoing.rows()), memory::zeros::<u8>(outgoing.rows()));
        x.fill(S::ZERO);
        if let Some(root) = root {
            (x[root], is_seen[root]) = (S::ONE, 1);
            search.add(root);
        }
        // One Gauss–Seidel sweep in breadth-first order reaches every state. Each rank continues from the ghost states
        // that other ranks have reached.
        while self.transitions.ranks().any(!search.is_exhausted()) {
            while let Some(i) = search.next() {
                if i < n && Some(i) != root {
                    x[i] = flux_into(incoming, i, x) / self.inflow.exit(i);
                }
                // The row of the auxiliary state may store zeros.
                let is_fed = |j: usize| Some(i) != self.auxiliary() || self.inflow.source()[j] != S::ZERO;
                let visit = |j: usize| j < n && is_fed(j) && std::mem::replace(&mut is_seen[j], 1) == 0;
                search.follow(outgoing.neighbours(i), visit);
            }
            outgoing.halo.update(x);
            for ghost in (n..outgoing.rows()).filter(|&ghost| x[ghost] > S::ZERO) {
                if std::mem::replace(&mut is_seen[ghost], 1) == 0 {
                    search.add(ghost);
                }
            }
            self.monitor.poll()?;
        }
        Ok(is_safe(self.transitions, x) && self.correct(x, f64::INFINITY)?)
    }

    /// Improves `x`, whose logarithms have `moved` by this much since the last call. Returns whether the numbers stayed in range.
    pub(super) fn correct(&mut self, x: &mut [S], moved: f64) -> Result<bool> {
        let mut change = moved;
        let goal = NEAR.min(self.precision * moved);
        self.moved += moved;
        for _ in 0..MOST_STEPS {
            // A Newton step raises a state that is far too low by only about a factor of e, while a Gauss–Seidel sweep
            // raises it at once.
            for _ in 0..if change >= NEAR { SWEEPS } else { 0 } {
                self.inflow.sweep::<true>(x);
                self.inflow.sweep::<false>(x);
                self.work += 2.0 * pass(self.transitions);
            }
            let Some(step) = self.step(&mut x[..self.transitions.rows()])? else { return Ok(false) };
            change = step;
            if change <= goal.max(ROUNDING) {
                break;
            }
        }
        Ok(true)
    }

    /// Compares the change made `by_cycle` with what was `left` of it after the Newton steps. If the steps undo most of
    /// it, the cycle magnifies errors, so later steps must solve more accurately.
    pub(super) fn review(&mut self, by_cycle: f64, left: f64) {
        if left < UNDONE * by_cycle {
            self.precision = self.precision.min(STEP_MARGIN * left / by_cycle).max(FINEST_PRECISION);
        }
    }

    /// Takes one Newton step. Returns its spread, or `None` if the numbers have left their range.
    fn step(&mut self, x: &mut [S]) -> Result<Option<f64>> {
        let (incoming, inflow) = (self.incoming(), self.inflow);
        let n = inflow.states();
        let ranks = self.transitions.ranks();
        incoming.halo.update(x);
        let mut flux = incoming.map_rows(|i| flux_into(incoming, i, x));
        incoming.halo.update(&mut flux);
        if !ranks.all(threads::all(&flux[..n], |flux| flux.wide().is_safe())) {
            return Ok(None);
        }
        let factor = match self.factor.take().filter(|_| self.moved < STALE_FACTOR) {
            Some(factor) => factor,
            None => self.factorise(x, &flux)?,
        };
        let (incoming, outgoing) = (self.incoming(), self.transitions);
        let imbalance = |i: usize| match (flux[i] / (x[i] * inflow.exit(i))).wide().ln() {
            rough if rough.abs() < SMALL_IMBALANCE => net_inflow([incoming, outgoing], i, x, flux[i]),
            rough => rough,
        };
        let residual = incoming.map_rows(|i| if i < n { imbalance(i) } else { 0.0 });
        let (step, is_complete) = factor.solve(&residual, self.monitor)?;
        self.work += STEP_PASSES * pass(self.transitions) + factor.work.take();
        if !ranks.all(threads::all(&step, f64::is_finite)) {
            return Ok(None);
        }
        if is_complete || factor.is_full || self.least_share <= FINEST_SHARE {
            self.factor = Some(factor);
        } else {
            self.least_share /= REFINEMENT;
        }
        threads::for_each(x, |i, x| *x = *x * exp(step[i].clamp(-LONGEST_STEP, LONGEST_STEP)));
        let change = spread(ranks, &step);
        self.moved += change;
        Ok(is_safe(self.transitions, x).then_some(change))
    }

    /// Factorises the equations linearised about `x`, which sends this `flux` into each state.
    fn factorise(&mut self, x: &[S], flux: &[S]) -> Result<IncompleteFactor> {
        let shares = self.incoming().map_entries(|i, j, q| (x[j] * q / flux[i]).double() as f32);
        let log_flux = threads::map(flux, |flux| flux.wide().ln() as f32);
        self.moved = 0.0;
        IncompleteFactor::new(self.incoming(), shares, &log_flux, self.auxiliary(), self.least_share, self.monitor)
    }

    fn incoming(&self) -> &Csr<S> {
        self.incoming.get_or_init(|| self.transitions.transposed())
    }

    fn auxiliary(&self) -> Option<usize> {
        self.transitions.halo.has_auxiliary_state().then(|| self.transitions.rows() - 1)
    }

    /// The end of a random walk from the busiest state of `x`; `None` on all ranks but its owner. It lies in a well,
    /// however wrong `x` is.
    fn likely_state(&self, x: &[S]) -> Option<usize> {
        let outgoing = self.transitions;
        let flux = |i: usize| x[i] * self.inflow.exit(i);
        let (halo, ranks) = (&outgoing.halo, outgoing.ranks());
        let owned = outgoing.owned();
        let busiest = (0..owned).fold(0, |best, i| if flux(i) > flux(best) { i } else { best });
        let is_busiest = flux(busiest) >= ranks.reduce(flux(busiest), S::larger);
        let mut walker = ranks.first(is_busiest.then(|| [halo.id(busiest), 0]).as_slice());
        // The walk reads about as many transitions as one sweep does on one rank.
        let length = (outgoing.total_entries() / ranks.members().len()) as u64;
        for _ in 0..MOST_CROSSINGS {
            let Some(&[id, mut read]) = walker.first().filter(|[_, read]| *read < length) else { break };
            let end = halo.own(id).map(|mut state| {
                while read < length && state < owned {
                    let goal = self.inflow.exit(state) * S::of(random::uniform(4, read as usize));
                    let mut sum = S::ZERO;
                    read += 1 + outgoing.span(state).len() as u64;
                    let next = outgoing.row(state).find(|&(_, q)| {
                        sum += q;
                        sum >= goal
                    });
                    state = next.map_or(state, |(j, _)| j);
                }
                [halo.id(state), read]
            });
            walker = ranks.first(end.as_slice());
        }
        halo.own(walker.first()?[0])
    }
}

/// Whether `x` is far inside the range of its type, on all ranks.
pub(super) fn is_safe<S: Positive>(transitions: &Csr<S>, x: &[S]) -> bool {
    transitions.ranks().all(threads::all(&x[..transitions.owned()], S::is_safe))
}

#[inline(always)]
fn flux_into<S: Positive>(incoming: &Csr<S>, i: usize, x: &[S]) -> S {
    incoming.row(i).fold(S::ZERO, |sum, (j, q)| sum + x[j] * q)
}

/// The flux into state `i` minus the flux out of it, divided by its `inflow`.
///
/// A Newton step sums this along paths of any length, and with it every rounding error that creates or destroys flux.
/// So the flux of a transition is rounded alike at both its ends, and the summation is compensated. The result is the
/// exact imbalance of a chain whose rates differ by one rounding error.
fn net_inflow<S: Positive>([incoming, outgoing]: [&Csr<S>; 2], i: usize, x: &[S], inflow: S) -> f64 {
    let (fraction, exponent) = inflow.wide().split();
    let power_of_two = S::of_wide(Wide::scaled(1.0, -exponent));
    let gains = incoming.row(i).map(|(j, q)| (x[j] * q * power_of_two).double());
    let losses = outgoing.row(i).map(|(_, q)| -(x[i] * q * power_of_two).double());
    let (sum, lost) = gains.chain(losses).fold((0.0, 0.0), |(sum, lost): (f64, f64), term| {
        let next = sum + term;
        let taken = next - sum;
        (next, lost + ((sum - (next - taken)) + (term - taken)))
    });
    (sum + lost) / fraction
}

/// e to a finite `power`, which may lie beyond the range of a double.
#[inline(always)]
fn exp<S: Positive>(power: f64) -> S {
    const WITHIN_A_DOUBLE: f64 = 512.0;
    if power.abs() <= WITHIN_A_DOUBLE {
        return S::of(power.exp());
    }
    let squarings = (power.abs() / WITHIN_A_DOUBLE).log2().ceil() as i32;
    S::of_wide((0..squarings).fold(Wide::of((power / 2f64.powi(squarings)).exp()), |root, _| root * root))
}
