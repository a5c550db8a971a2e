//! Metastable sets and the Schur basis of a distributed chain, as the first rank finds them once it has gathered the chain.

use super::answer::MetastableSets;
use crate::chain::{Chain, Gathering};
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::modes::Modes;
use crate::options::{Options, StateWeights};
use crate::plan::Answer;

const SEARCH: &str = "the search for metastable sets";

/// The sets that a `job` finds on the first rank, which alone has the `subject`.
fn sets<S>(
    (gathering, chain): (&Gathering, &Chain),
    subject: Option<S>,
    options: &Options,
    job: impl FnOnce(S, &Options) -> Result<MetastableSets>,
) -> Result<MetastableSets> {
    if let StateWeights::Given(weights) = &options.state_weights {
        chain.check_values(weights, "the vector of state weights")?;
    }
    let found = gathering.on_first(subject, job)?;
    let found = found.as_ref();
    let probabilities = gathering.copy(found.and_then(|found| found.probabilities.as_deref()));
    Ok(MetastableSets {
        memberships: gathering.by_state(found.map(MetastableSets::memberships)),
        labels: gathering.by_state(found.map(MetastableSets::labels)),
        weights: gathering.copy(found.map(MetastableSets::weights)),
        coarse_chain: gathering.copy(found.map(MetastableSets::coarse_chain)),
        crispness: gathering.number(found.map(MetastableSets::crispness)),
        most_negative_entry: gathering.number(found.map(MetastableSets::most_negative_entry)),
        kind: chain.kind(),
        probabilities: Some(probabilities).filter(|all| !all.is_empty()),
        report: gathering.report(found.map(MetastableSets::report)),
        ranks: chain.ranks().clone(),
    })
}

impl Hierarchy {
    pub(super) fn gathered_sets(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        self.gathering((SEARCH, count), options, |gathering, whole| {
            let job = |whole: &Self, options: &_| whole.metastable_sets_best_effort(count, options);
            sets((gathering, &self.prepared.chain), whole, options, job)
        })
    }

    pub(super) fn gathered_set_count(&self, most: usize, options: &Options) -> Result<Answer<usize>> {
        self.gathering(("the suggested number of sets", most), options, |gathering, whole| {
            let deal = |count: Option<&usize>| gathering.number(count.copied());
            gathering.answer(whole, |whole, options| whole.estimate_set_count(most, options), deal)
        })
    }
}

impl Modes {
    pub(super) fn gathered_sets(&self, count: usize, options: &Options) -> Result<MetastableSets> {
        self.gathering((SEARCH, count), Some(options), |gathering, whole| {
            let chain = self.chain.as_ref().expect("distributed modes keep their chain");
            sets((gathering, chain), whole, options, |whole, options| whole.metastable_sets_best_effort(count, options))
        })
    }

    pub(super) fn gathered_crispness(&self, options: &Options) -> Result<Vec<f64>> {
        self.gathering((SEARCH, 0), Some(options), |gathering, whole| {
            Ok(gathering.copy(gathering.on_first(whole, Self::crispness_by_count)?.as_deref()))
        })
    }

    pub(super) fn gathered_schur(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        self.gathering(("the Schur basis", 0), None, |gathering, whole| {
            let (basis, matrix) = gathering.on_first(whole, |whole, _| whole.schur())?.unzip();
            Ok((gathering.by_state(basis.as_deref()), gathering.copy(matrix.as_deref())))
        })
    }
}
