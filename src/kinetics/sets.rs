//! Metastable sets by PCCA+ and G-PCCA.
//!
//! The memberships are combinations of the constant and the slow observables. So they span a subspace that L leaves
//! invariant, and the chain between the sets has exactly the slow rates.

use std::fmt;

use faer::Mat;

use super::absorption::Absorption;
use super::basis::{self, Basis, Points};
use super::crispness::{self, COLLAPSED};
use crate::call;
use crate::chain::Kind;
use crate::error::{Result, Status, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads};
use crate::modes::Modes;
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options, Which};
use crate::plan::Answer;
use crate::progress::{Method, Monitor, Report};

/// Fuzzy sets of states that the chain leaves rarely, numbered from 0 by falling weight.
#[derive(Clone)]
pub struct MetastableSets {
    memberships: Vec<f64>,
    labels: Vec<u32>,
    weights: Vec<f64>,
    coarse_chain: Vec<f64>,
    crispness: f64,
    report: Report,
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

    /// Σπχ for each set, which is the π of the coarse chain.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The chain between the sets, which has the slow rates of the whole chain: element s·count + t leads from s to t.
    ///
    /// It holds rates, with rows that sum to 0, for a chain of [`Kind::Rates`], and otherwise probabilities.
    /// Where sets overlap, an entry can be slightly negative.
    pub fn coarse_chain(&self) -> &[f64] {
        &self.coarse_chain
    }

    /// The mean over the sets of Σπχ²/Σπχ. It is 1 if the sets do not overlap.
    pub fn crispness(&self) -> f64 {
        self.crispness
    }

    /// How the solve for the modes went, and whether a set has collapsed.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The sets whose memberships are `points`·`mixing`, where L acts on the columns of `points` as `generator`.
    fn new(points: &Points, mixing: &Mat<f64>, generator: &Mat<f64>, pi: &[Wide], kind: Kind, report: Report) -> Self {
        let (n, count) = (pi.len(), mixing.ncols());
        let chi = points.memberships(mixing);
        let weights: Vec<f64> = (0..count).map(|s| chi.moment(pi, s, 1)).collect();
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&s, &t| weights[t].total_cmp(&weights[s]));

        let coarse = basis::inverse(mixing) * generator * mixing;
        let stay = if kind == Kind::Rates { 0.0 } else { 1.0 };
        let entry = |s: usize, t: usize| match s == t {
            true => stay + (0..count).filter(|&t| t != s).map(|t| coarse[(s, t)]).sum::<f64>(),
            false => -coarse[(s, t)],
        };
        let label = |i: usize| {
            (1..count).fold(0, |best, s| if chi.row(i)[order[s]] > chi.row(i)[order[best]] { s } else { best })
        };
        Self {
            memberships: memory::collect((0..count * n).map(|at| chi.row(at % n)[order[at / n]])),
            labels: memory::collect((0..n).map(|i| label(i) as u32)),
            weights: order.iter().map(|&s| weights[s]).collect(),
            coarse_chain: memory::collect((0..count * count).map(|at| entry(order[at / count], order[at % count]))),
            crispness: crispness::of(&chi, pi),
            report,
        }
    }
}

impl Modes {
    /// Like [`Hierarchy::metastable_sets`], from the first `count` − 1 of these modes, whose observables must have been computed.
    /// So one solve serves several counts. The `options` give the threads and the callback.
    pub fn metastable_sets(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        let sets = self.metastable_sets_best_effort(count, options)?;
        sets.report.check()?;
        Ok(sets)
    }

    /// Like [`metastable_sets`](Self::metastable_sets), but keeps sets that [`MetastableSets::report`] finds fault with.
    pub fn metastable_sets_best_effort(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        self.require_one_rank("the search for metastable sets")?;
        let (closed, least) = (self.closed(), self.closed().max(2));
        if count < least || count > self.count() + closed {
            fail!(
                InvalidArgument,
                "the number of sets is {count}, but {} modes serve for {least} to {}",
                self.count(),
                self.count() + closed
            );
        }
        if self.cuts_a_pair(count) {
            let (fewer, rate) = (
                if count > least { format!("{} or ", count - 1) } else { String::new() },
                self.rates()[count - closed - 1],
            );
            let (re, im, more) = (rate.re, rate.im, count + 1);
            fail!(
                InvalidArgument,
                "{count} sets would cut the conjugate pair of rates {re:.4e} ± {im:.4e}i; ask for {fewer}{more} sets"
            );
        }
        call::run(options, self.states() * count, |monitor| {
            let (mut sets, is_sound) = self.sets(count, options, monitor)?;
            if !is_sound && sets.report.converged() {
                let mut mend = "no smaller number works either".into();
                for fewer in (least..count).rev() {
                    if self.sound_crispness(fewer, options, monitor)?.is_some() {
                        mend = format!("{fewer} sets work");
                        break;
                    }
                }
                sets.report.shortfall = Some(format!(
                    "the modes do not separate {count} sets: one has collapsed, as no state belongs to it by {COLLAPSED}, or it repeats another; {mend}"
                ));
            }
            Ok(sets)
        })
    }

    /// The crispness for each number of sets, from 2 to count + 1. It is NaN where that would cut a conjugate pair,
    /// where a set collapses, where a mode has not converged, and below the number of closed classes.
    pub fn crispness_by_count(&self, options: &Options) -> Result<Vec<f64>> {
        self.require_one_rank("the search for metastable sets")?;
        call::run(options, self.states() * self.count(), |monitor| {
            (2..=self.count() + 1)
                .map(|count| Ok(self.sound_crispness(count, options, monitor)?.unwrap_or(f64::NAN)))
                .collect()
        })
    }

    /// The number of closed classes. Each is a set, which takes no mode.
    fn closed(&self) -> usize {
        self.classes.as_ref().map_or(1, |(_, closed)| *closed)
    }

    fn cuts_a_pair(&self, count: usize) -> bool {
        count > self.closed() && self.rates()[count - self.closed() - 1].im > 0.0
    }

    /// The probabilities of ending in each closed class but the last.
    fn fates(&self, options: &Options, monitor: &Monitor) -> Result<Answer<Vec<Buffer<f64>>>> {
        let Some((chain, closed)) = &self.classes else {
            return Ok(Answer { value: Vec::new(), report: Report::direct(Method::Elimination, 0.0) });
        };
        let absorption = Absorption::new(chain, options)?;
        let fates = chain.fates(&|i| absorption.labels()[i], closed - 1, options, monitor)?;
        let doubles = |fates: Vec<Buffer<Wide>>| fates.iter().map(|fate| threads::map(fate, Wide::double)).collect();
        Ok(fates.judged("the absorption probabilities", options.tolerance).map(doubles))
    }

    fn sound_crispness(&self, count: usize, options: &Options, monitor: &Monitor) -> Result<Option<f64>> {
        match (count >= self.closed() && !self.cuts_a_pair(count))
            .then(|| self.sets(count, options, monitor))
            .transpose()
        {
            Err(error) if error.status() == Status::Unsupported => Ok(None),
            found => Ok(found?
                .filter(|(sets, is_sound)| *is_sound && sets.report.converged())
                .map(|(sets, _)| sets.crispness)),
        }
    }

    /// The sets, and whether none has collapsed.
    fn sets(&self, count: usize, options: &Options, monitor: &Monitor) -> Result<(MetastableSets, bool)> {
        let pi = self.distribution.in_callers_order(&self.distribution.pi);
        let (modes, fates) = (count - self.closed(), self.fates(options, monitor)?);
        let simplex = Basis::orthonormal(self, modes, fates.value, &pi, monitor)?.on_inner_simplex(monitor)?;
        let ((mixing, is_sound), mut report) = (crispness::maximise(&simplex, &pi, monitor)?, self.report().clone());
        report.shortfall.take_if(|_| modes > 0 && self.quality()[..modes].iter().all(|mode| mode.converged));
        report.shortfall = report.shortfall.or(fates.report.shortfall);
        let sets = MetastableSets::new(&simplex.points, &mixing, &simplex.generator, &pi, self.kind, report);
        if !(sets.crispness.is_finite() && sets.coarse_chain.iter().all(|entry| entry.is_finite())) {
            fail!(Unsupported, "the slow modes do not separate {count} sets; ask for fewer");
        }
        Ok((sets, is_sound))
    }
}

impl Hierarchy {
    /// Finds `count` metastable sets by PCCA+ on the `count` − 1 slowest modes, with the options of the setup.
    /// For a chain that is not reversible this is G-PCCA, and a count that would cut a conjugate pair is refused.
    /// Under the option `reducible=whole`, each closed class beyond the first takes the place of a mode.
    /// Asking for more sets than the chain has gives a low crispness. If no memberships are found that give each set a state
    /// with at least 0.2, it fails with `NotConverged`, and names a count that works.
    ///
    /// ```
    /// let chain = slowmode::gallery::chain("four_wells", 900)?;
    /// let hierarchy = slowmode::Hierarchy::new(&chain, &slowmode::Options::new())?;
    /// let sets = hierarchy.metastable_sets(hierarchy.suggested_sets(6)?)?;
    /// assert!(sets.count() == 4 && sets.crispness() > 0.95);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn metastable_sets(&self, count: usize) -> Result<MetastableSets> {
        let sets = self.metastable_sets_best_effort(count, self.options())?;
        sets.report.check()?;
        Ok(sets)
    }

    /// Like [`metastable_sets`](Self::metastable_sets) with other options, but keeps sets from unconverged modes,
    /// which [`MetastableSets::report`] then describes.
    pub fn metastable_sets_best_effort(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        self.chain.ranks().require_alone("the search for metastable sets")?;
        let n = self.states();
        if count < 2 || count > n {
            fail!(
                InvalidArgument,
                "the number of sets is {count}, but it must be at least 2, and the chain has {n} states"
            );
        }
        let k = count - self.closed_among(count, options)?;
        let modes = self.modes(k, &Options { forms: &[Form::Observable], which: Which::Nearest, ..options.clone() })?;
        if modes.count() < k {
            let reason = modes.report().shortfall.as_deref().unwrap_or("fewer were found");
            fail!(Unsupported, "{count} sets need {k} modes, but {reason}");
        }
        modes.metastable_sets_best_effort(count, options)
    }

    /// The number of closed classes, unless they are more than `count`.
    fn closed_among(&self, count: usize, options: &Options) -> Result<usize> {
        self.require_whole("its metastable sets", options)?;
        match self.equilibrium.closed {
            closed if closed <= count => Ok(closed),
            closed => fail!(
                InvalidArgument,
                "the chain has {closed} closed classes, each of which is a set; allow at least {closed}"
            ),
        }
    }

    /// The number of sets, from 2 to `most`, after whose modes |μ| rises by the largest factor. It cuts no conjugate pair.
    /// If the chain has several closed classes, it is their number.
    pub fn suggested_sets(&self, most: usize) -> Result<usize> {
        self.estimate_set_count(most, self.options())?.checked()
    }

    pub(crate) fn estimate_set_count(&self, most: usize, options: &Options) -> Result<Answer<usize>> {
        self.chain.ranks().require_alone("the search for metastable sets")?;
        let n = self.states();
        if most < 2 || n < 2 {
            fail!(InvalidArgument, "there must be at least 2 sets, but most is {most} and the chain has {n} states");
        }
        if let value @ 2.. = self.closed_among(most, options)? {
            return Ok(Answer { value, report: self.report().clone() });
        }
        let modes = self.solve_best_effort(most.min(n - 1), &Options { which: Which::Nearest, ..options.clone() })?;
        let rates = modes.rates();
        let gap = |count: usize| rates[count - 1].norm() / rates[count - 2].norm();
        let whole = (2..=most.min(rates.len())).filter(|&count| rates[count - 2].im <= 0.0);
        // One set for each state leaves no mode to compare with, so it is the last resort.
        let value = match whole.rev().max_by(|&a, &b| gap(a).total_cmp(&gap(b))).or((most >= n).then_some(n)) {
            Some(count) => count,
            None => {
                modes.report().check()?;
                fail!(InvalidArgument, "2 sets would cut the conjugate pair of the slowest rates; allow at least 3");
            }
        };
        Ok(Answer { value, report: modes.report().clone() })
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
