//! Metastable sets as the caller sees them.

use std::fmt;

use faer::Mat;

use super::soundness::{label, most_negative_entry};
use crate::chain::Kind;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::Wide;
use crate::progress::Report;
use crate::ranks::Ranks;

/// Fuzzy sets of states that the chain leaves rarely, numbered from 0 by falling weight.
#[derive(Clone)]
pub struct MetastableSets {
    pub(super) memberships: Vec<f64>,
    pub(super) labels: Vec<u32>,
    pub(super) weights: Vec<f64>,
    pub(super) coarse_chain: Vec<f64>,
    pub(super) crispness: f64,
    pub(super) most_negative_entry: f64,
    pub(super) kind: Kind,
    /// Σπχ for each set, if the chain has one closed class.
    pub(super) probabilities: Option<Vec<f64>>,
    pub(super) report: Report,
    /// The ranks that the states lie on.
    pub(crate) ranks: Ranks,
}

impl MetastableSets {
    /// The number of sets.
    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.labels.len()
    }

    /// The memberships χ, set after set: that of state i in set s is element s·states + i.
    /// None is negative, and those of each state sum to 1.
    pub fn memberships(&self) -> &[f64] {
        &self.memberships
    }

    /// For each state, the set in which its membership is largest.
    pub fn labels(&self) -> &[u32] {
        &self.labels
    }

    /// Σwχ for each set, where w is the weight of a state. By default w is π, and this is the π of the coarse chain.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The chain between the sets, which has the slow rates of the whole chain: element s·count + t leads from s to t.
    ///
    /// It holds rates, with rows that sum to 0, for a chain of [`Kind::Rates`], and otherwise probabilities.
    /// Where sets overlap, an entry can be [negative](Self::most_negative_entry).
    pub fn coarse_chain(&self) -> &[f64] {
        &self.coarse_chain
    }

    /// The most negative transition rate or probability of the coarse chain, or 0 if it is a true Markov chain.
    pub fn most_negative_entry(&self) -> f64 {
        self.most_negative_entry
    }

    /// The mean over the sets of Σwχ²/Σwχ. It is 1 if the sets do not overlap.
    pub fn crispness(&self) -> f64 {
        self.crispness
    }

    /// How the solve for the modes went, and whether the sets are sound.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Sorts the sets with the memberships `chi` and the coarse `generator` by their share of the `state_weights`.
    pub(super) fn new(
        mut chi: Vec<Buffer<f64>>,
        generator: &Mat<f64>,
        (state_weights, pi): (&[Wide], Option<&[Wide]>),
        kind: Kind,
        report: Report,
    ) -> Self {
        let (n, count) = (state_weights.len(), chi.len());
        let moment = |set: &[f64], power: i32| {
            threads::reduce(n, 0.0, |i| state_weights[i].times(set[i].powi(power)), |a, b| a + b)
        };
        let weights: Vec<f64> = chi.iter().map(|set| moment(set, 1)).collect();
        let crispness =
            chi.iter().zip(&weights).map(|(set, weight)| moment(set, 2) / weight).sum::<f64>() / count as f64;
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&s, &t| weights[t].total_cmp(&weights[s]));
        let chi: Vec<_> = order.iter().map(|&s| std::mem::take(&mut chi[s])).collect();
        let entry = |s: usize, t: usize| f64::from(s == t && kind != Kind::Rates) + generator[(s, t)];
        Self {
            memberships: memory::collect((0..count * n).map(|at| chi[at / n][at % n])),
            labels: memory::collect((0..n).map(|i| label(&chi, i) as u32)),
            weights: order.iter().map(|&s| weights[s]).collect(),
            coarse_chain: memory::collect((0..count * count).map(|at| entry(order[at / count], order[at % count]))),
            crispness,
            most_negative_entry: most_negative_entry(generator, kind),
            kind,
            probabilities: pi.map(|pi| {
                chi.iter().map(|set| threads::reduce(n, 0.0, |i| pi[i].times(set[i]), |a, b| a + b)).collect()
            }),
            report,
            ranks: Ranks::ALONE,
        }
    }
}

impl fmt::Debug for MetastableSets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MetastableSets")
            .field("weights", &self.weights)
            .field("crispness", &self.crispness)
            .finish_non_exhaustive()
    }
}
