//! The Ritz pairs of a stage as candidates for modes, with the estimates of their errors.

use num_complex::Complex64;

use super::state::Stages;
use crate::dense;
use crate::machine::worst;
use crate::modes::schur::{ROUNDING, Ritz};
use crate::modes::spectrum::{Errors, cluster_width, inherited_error};
use crate::modes::tuning::SHIFT_SHARE;

/// A Ritz pair as a mode of L.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) ritz: Ritz,
    pub(super) rate: Complex64,
    /// The distance to the nearest other Ritz value, relative to its own Ritz value.
    gap: f64,
    /// The same relative distance to the nearest Ritz value outside its cluster.
    cluster_gap: f64,
    /// The relative rounding error of its Ritz value.
    pub(super) rounding: f64,
}

impl Stages<'_> {
    /// The leading Ritz pairs by rising rate: those that earlier stages have delivered, and the rest.
    pub(super) fn candidates(&self, ritz: &[Ritz], norm: f64, lanes: usize) -> (Vec<Candidate>, Vec<Candidate>) {
        /// A rate up to this factor above the last delivered one is among those delivered. Stages end at wider gaps.
        const SAME_RATE: f64 = 1.005;
        let rates: Vec<_> = ritz.iter().map(|ritz| dense::reciprocal(ritz.pair.value).conj() - self.shift).collect();
        let candidate = |at: usize| {
            let value = ritz[at].pair.value;
            let (size, modulus) = (value.norm(), rates[at].norm());
            let gap = |least: f64| {
                let is_apart = |other: usize| ((rates[other] - rates[at]) / modulus).norm_sqr() >= least * least;
                let others = (0..ritz.len()).filter(|&other| other != at && is_apart(other));
                others.map(|other| ((ritz[other].pair.value - value) / size).norm_sqr()).fold(1.0, f64::min).sqrt()
            };
            Candidate {
                ritz: ritz[at].clone(),
                rate: rates[at],
                gap: gap(0.0),
                cluster_gap: gap(cluster_width(self.options)),
                rounding: ROUNDING * norm / size,
            }
        };
        let mut slower: Vec<_> = (0..ritz.len().min(lanes + 2)).map(candidate).collect();
        slower.sort_by(|a, b| a.rate.norm().total_cmp(&b.rate.norm()));
        let known = if self.shift < 0.0 {
            // Far from the shift, slower modes may or may not be among the leading pairs.
            let last = self.spectrum.modes.last().map_or(0.0, |mode| mode.rate.norm());
            slower.iter().take_while(|candidate| candidate.rate.norm() < SAME_RATE * last).count()
        } else {
            count_filling(&slower, self.spectrum.width())
        };
        let rest = slower.split_off(known);
        (if self.shift < 0.0 { Vec::new() } else { slower }, rest)
    }

    pub(super) fn count_wanted(&self, rest: &[Candidate]) -> usize {
        count_filling(rest, self.k - self.spectrum.width())
    }

    pub(super) fn back_to_gap(&self, rest: &[Candidate], count: usize) -> usize {
        dense::back_to_gap(&rest.iter().map(|candidate| candidate.rate.norm()).collect::<Vec<_>>(), count)
    }

    /// The factor by which the relative error of a Ritz value is magnified in its rate.
    fn leverage(&self, candidate: &Candidate) -> f64 {
        (candidate.rate + self.shift).norm() / candidate.rate.norm()
    }

    /// Whether rounding at this shift is small enough, or as small as any shift would make it.
    pub(super) fn resolves(&self, candidate: &Candidate) -> bool {
        /// No shift would bring the rounding error much below this.
        const UNAVOIDABLE: f64 = 10.0 * ROUNDING / SHIFT_SHARE;
        /// The share of the tolerance of an eigenvector that rounding may take.
        const VECTOR_SHARE: f64 = 0.1;
        /// The share of the tolerance of an eigenvalue that rounding may take.
        const RATE_SHARE: f64 = 0.01;
        let rounding = candidate.rounding * self.leverage(candidate).max(1.0);
        let allowed = (RATE_SHARE * self.options.tolerance / candidate.ritz.pair.condition)
            .min(VECTOR_SHARE * self.options.vector_tolerance * candidate.cluster_gap);
        self.shift < 0.0 || rounding <= allowed.max(UNAVOIDABLE)
    }

    pub(super) fn errors(&self, rest: &[Candidate], at: usize) -> Errors {
        let mut errors = self.own_errors(&rest[at]);
        errors.rate = worst(errors.rate, rest[at].ritz.hidden * self.leverage(&rest[at]));
        // A later Ritz value that has not converged may yet turn out to be slower.
        for later in rest[at + 1..].iter().take(1) {
            errors.rate = errors.rate.max(1.0 - self.lowest(later) / rest[at].rate.norm());
        }
        errors
    }

    /// The least |μ| that a `candidate` may turn out to have.
    pub(super) fn lowest(&self, candidate: &Candidate) -> f64 {
        candidate.rate.norm() / (1.0 + self.own_errors(&Candidate { rounding: 0.0, ..candidate.clone() }).rate.min(1.0))
    }

    pub(super) fn own_errors(&self, candidate: &Candidate) -> Errors {
        let Candidate { ritz: Ritz { pair, residual, weighted, .. }, gap, cluster_gap, rounding, .. } = candidate;
        // A single vector cannot see a neighbour that it has not yet resolved, so it must not count on a gap.
        let value = if self.task.reversible && self.block > 1 {
            residual * (residual / gap).min(1.0) + rounding
        } else {
            pair.condition * (residual + rounding)
        };
        Errors {
            residual: *weighted,
            rate: value * self.leverage(candidate) + inherited_error(self.task.pi_error, pair.condition),
            vector: (weighted + rounding) / cluster_gap,
        }
    }
}

/// How many leading `candidates` it takes to fill `lanes` real dimensions, or all of them.
fn count_filling(candidates: &[Candidate], lanes: usize) -> usize {
    dense::count_filling(candidates.iter().map(|candidate| candidate.ritz.pair.width()), lanes)
}
