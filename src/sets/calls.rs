//! The calls that find metastable sets: their checks, and their verdict.

use super::answer::MetastableSets;
use super::basis::Basis;
use super::count::gap;
use super::search::{Candidate, Goal, search};
use super::simplex::Simplex;
use super::soundness::Soundness;
use super::tuning::{NAMED_COUNTS, REWEIGHTED_RESIDUAL, TRIED_COUNTS};
use crate::call;
use crate::chain::Chain;
use crate::error::{Result, Status, fail};
use crate::hierarchy::Hierarchy;
use crate::kinetics::Absorption;
use crate::machine::{Buffer, threads};
use crate::modes::{Modes, cluster_width};
use crate::numbers::{Positive, Wide, wide};
use crate::options::{Form, Options, StateWeights};
use crate::plan::Answer;
use crate::progress::{Method, Monitor, Report};

impl Modes {
    /// Like [`Hierarchy::metastable_sets`], from the first `count` − 1 of these modes, whose observables must have been computed.
    /// So one solve serves several counts. The `options` give the weights of the states, the threads and the callback.
    pub fn metastable_sets(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        let sets = self.metastable_sets_best_effort(count, options)?;
        sets.report().check()?;
        Ok(sets)
    }

    /// Like [`metastable_sets`](Self::metastable_sets), but keeps sets that [`MetastableSets::report`] finds fault with.
    pub fn metastable_sets_best_effort(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        if !self.ranks().is_alone() {
            return self.gathered_sets(count, options);
        }
        self.sets_with_advice(count, options, Some(&|_| Ok(true)))
    }

    /// If the sets are unsound, the advice names smaller counts that work on these modes, and that the caller `confirms`.
    fn sets_with_advice(
        &self,
        count: usize,
        options: &Options,
        confirms: Option<&dyn Fn(usize) -> Result<bool>>,
    ) -> Result<MetastableSets> {
        let (closed, least) = (self.closed, self.closed.max(2));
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
        let wants_advice = confirms.is_some();
        let (mut sets, candidates) = call::run(options, self.states() * count, |monitor| {
            let finder = Finder::new(self, options, monitor)?;
            let (sets, is_unsound) = finder.sets(count, Goal::Crispest)?;
            Ok((sets, (is_unsound && wants_advice).then(|| finder.counts_that_work(count)).transpose()?))
        })?;
        if let (Some(candidates), Some(confirms), Some(message)) = (candidates, confirms, &mut sets.report.shortfall) {
            let mut working = Vec::new();
            for count in candidates {
                working.extend(confirms(count)?.then_some(count));
            }
            *message = format!("{message}; {}", advice(working));
        }
        Ok(sets)
    }

    /// The crispness for each number of sets, from 2 to count + 1. It is NaN where that would cut a conjugate pair,
    /// where no sound sets are found, where a mode has not converged, and below the number of closed classes.
    pub fn crispness_by_count(&self, options: &Options) -> Result<Vec<f64>> {
        if !self.ranks().is_alone() {
            return self.gathered_crispness(options);
        }
        call::run(options, self.states() * self.count(), |monitor| {
            let finder = Finder::new(self, options, monitor)?;
            let crispness = |count: usize| Ok(finder.sound_crispness(count, Goal::Crispest)?.unwrap_or(f64::NAN));
            (2..=self.count() + 1).map(crispness).collect()
        })
    }

    fn cuts_a_pair(&self, count: usize) -> bool {
        count > self.closed && self.rates()[count - self.closed - 1].im > 0.0
    }
}

/// What the searches for several counts share.
struct Finder<'a> {
    modes: &'a Modes,
    chain: &'a Chain,
    /// Normalised, in the caller's order of states.
    state_weights: Buffer<Wide>,
    /// The probabilities of ending in each closed class but the last. A closed class is a set that takes no mode.
    absorption: Answer<Vec<Buffer<f64>>>,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
}

impl<'a> Finder<'a> {
    fn new(modes: &'a Modes, options: &'a Options, monitor: &'a Monitor<'a>) -> Result<Self> {
        let Some(chain) = &modes.chain else {
            fail!(
                InvalidArgument,
                "metastable sets need the observables, and the chain is not reversible; set the option vectors to observable or both"
            );
        };
        let mut state_weights = match &options.state_weights {
            StateWeights::Stationary => modes.distribution.in_callers_order(&modes.distribution.pi),
            StateWeights::Uniform => Buffer::filled(modes.states(), Wide::ONE),
            StateWeights::Given(weights) => {
                chain.check_distribution(weights, "the vector of state weights")?;
                threads::map(weights, Wide::of)
            }
        };
        wide::normalise(&mut state_weights);
        let absorption = if modes.closed > 1 {
            let classes = Absorption::new(chain, options)?;
            let found = chain.hitting_probabilities(&|i| classes.labels()[i], modes.closed - 1, options, monitor)?;
            let doubles = |all: Vec<Buffer<Wide>>| all.iter().map(|one| threads::map(one, Wide::double)).collect();
            found.judged("the absorption probabilities", chain, options.tolerance).map(doubles)
        } else {
            Answer { value: Vec::new(), report: Report::direct(Method::Elimination, 0.0) }
        };
        Ok(Self { modes, chain, state_weights, absorption, options, monitor })
    }

    /// The best sets that were found. The flag says that the modes have converged, and yet the sets fall short.
    fn sets(&self, count: usize, goal: Goal) -> Result<(MetastableSets, bool)> {
        let Self { modes, state_weights, absorption, monitor, .. } = self;
        let used = count - modes.closed;
        let fastest_rate = modes.rates()[..used].iter().map(|rate| rate.norm()).fold(0.0, f64::max);
        let basis = Basis::orthonormal(modes, used, &absorption.value, state_weights, monitor)?;
        let mut report = modes.report().clone();
        report.shortfall.take_if(|_| used > 0 && modes.quality()[..used].iter().all(|mode| mode.converged));
        report.shortfall = report.shortfall.or_else(|| absorption.report.shortfall.clone());
        let doubt = self.doubt_under_weights(&basis, fastest_rate);

        let simplex = Simplex::new(&basis, state_weights, monitor)?;
        let Candidate { mixing, fault, .. } =
            search(&simplex, Soundness { kind: modes.kind, fastest_rate }, goal, monitor)?;
        let chi = simplex.memberships(basis, &mixing);
        let generator = simplex.coarse_generator(&mixing);
        drop(simplex);
        let unsound =
            |fault| format!("no sound memberships were found for {count} sets: in the best conditioned ones, {fault}");
        let cause = doubt.or(fault.map(unsound)).filter(|_| report.converged());
        let is_unsound = cause.is_some();
        report.shortfall = cause.or(report.shortfall);
        let pi = modes.stationary.as_ref().map(|own| own.in_callers_order(&own.pi));
        let sets = MetastableSets::new(chi, &generator, (state_weights, pi.as_deref()), modes.kind, report);
        if !(sets.crispness().is_finite() && generator.is_all_finite()) {
            fail!(Unsupported, "the slow modes do not separate {count} sets; ask for fewer");
        }
        Ok((sets, is_unsound))
    }

    /// The modes were verified in the π-weighted norm, which says little about a rare state that other weights make count.
    fn doubt_under_weights(&self, basis: &Basis, fastest_rate: f64) -> Option<String> {
        if matches!(self.options.state_weights, StateWeights::Stationary) {
            return None;
        }
        let residual = basis.residual(self.chain, &self.state_weights, fastest_rate);
        let limit = REWEIGHTED_RESIDUAL * self.options.vector_tolerance;
        (residual > limit || residual.is_nan()).then(|| {
            format!("under these state weights the observables have a residual of {residual:.1e}, above the limit of {limit:.1e}, because they are inexact on rarely visited states; solve with vectors=observable, give those states less weight, or ask for fewer sets")
        })
    }

    /// `None` unless this count gives an answer with no shortfall.
    fn sound_crispness(&self, count: usize, goal: Goal) -> Result<Option<f64>> {
        if count < self.modes.closed || self.modes.cuts_a_pair(count) {
            return Ok(None);
        }
        match self.sets(count, goal) {
            Ok((sets, _)) => Ok(sets.report().converged().then(|| sets.crispness())),
            Err(error) if error.status() == Status::Unsupported => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// A few smaller counts with sound sets. Those before the widest gaps in the spectrum are tried first.
    fn counts_that_work(&self, failed: usize) -> Result<Vec<usize>> {
        let (rates, closed) = (self.modes.rates(), self.modes.closed);
        let gap_after = |count: usize| match count - closed {
            0 => f64::INFINITY,
            used => gap(rates[used - 1], rates[used], self.options.which),
        };
        // A count that cuts a repeated rate depends on the basis of its eigenspace, which another solve may choose differently.
        let mut counts: Vec<usize> =
            (closed.max(2)..failed).filter(|&count| gap_after(count) > 1.0 + cluster_width(self.options)).collect();
        counts.sort_by(|&a, &b| gap_after(b).total_cmp(&gap_after(a)));
        let mut working = Vec::new();
        for count in counts.into_iter().take(TRIED_COUNTS) {
            if working.len() < NAMED_COUNTS && self.sound_crispness(count, Goal::AnySound)?.is_some() {
                working.push(count);
            }
        }
        Ok(working)
    }
}

fn advice(mut working: Vec<usize>) -> String {
    working.sort_unstable();
    let names: Vec<String> = working.iter().map(usize::to_string).collect();
    match &names[..] {
        [] => "no smaller count was found to work either".into(),
        [only] => format!("{only} sets work"),
        [earlier @ .., last] => format!("{} or {last} sets work", earlier.join(", ")),
    }
}

impl Hierarchy {
    /// Finds `count` metastable sets by PCCA+ on the `count` − 1 slowest modes, with the options of the setup.
    /// For a chain that is not reversible this is G-PCCA, and a count that would cut a conjugate pair is refused.
    /// Under the option `reducible=whole`, each closed class beyond the first takes the place of a mode.
    /// The option `which` chooses the modes, and `state_weights` weighs the states.
    ///
    /// The sets are *sound*: each is the label of some state, the memberships are well conditioned, and the coarse chain is
    /// close to a Markov chain. If no such sets are found, it fails with `NotConverged` and names counts that work.
    /// Asking for more sets than the chain has gives a low crispness.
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
        sets.report().check()?;
        Ok(sets)
    }

    /// Like [`metastable_sets`](Self::metastable_sets) with other options, but keeps sets that are unsound or rest on
    /// unconverged modes, which [`MetastableSets::report`] then describes.
    pub fn metastable_sets_best_effort(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_sets(count, options);
        }
        // Another count solves for its modes anew. Their rounding errors differ, which can decide a count near the limits.
        let confirms = |fewer: usize| match self
            .modes_for_sets(fewer, options)
            .and_then(|modes| modes.sets_with_advice(fewer, options, None))
        {
            Err(error) if matches!(error.status(), Status::Unsupported | Status::InvalidArgument) => Ok(false),
            found => Ok(found?.report().converged()),
        };
        self.modes_for_sets(count, options)?.sets_with_advice(count, options, Some(&confirms))
    }

    fn modes_for_sets(&self, count: usize, options: &Options) -> Result<Modes> {
        let n = self.states();
        if count < 2 || count > n {
            fail!(
                InvalidArgument,
                "the number of sets is {count}, but it must be at least 2, and the chain has {n} states"
            );
        }
        let k = count - self.closed_among(count, options)?;
        let modes = self.modes(k, &Options { forms: &[Form::Observable], ..options.clone() })?;
        if modes.count() < k {
            let reason = modes.report().shortfall.as_deref().unwrap_or("fewer were found");
            fail!(Unsupported, "{count} sets need {k} modes, but {reason}");
        }
        Ok(modes)
    }
}
