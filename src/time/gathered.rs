//! The questions in time for a distributed chain, as the first rank answers them once it has gathered the chain.

use super::series::bits;
use crate::chain::{Chain, Gathering};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::memory;
use crate::options::{Form, Options};
use crate::plan::Answer;
use crate::progress::Report;

/// What the rows of a table hold.
#[derive(Clone, Copy)]
enum Rows {
    /// A vector on the states for each of so many times.
    Vectors(usize),
    /// Numbers that all ranks get. There are so many in all.
    Numbers(usize),
}

/// Fills `out` with this rank's share of the table that a `job` writes on the first rank, which alone has the `subject`.
fn table<S>(
    gathering: &Gathering,
    subject: Option<S>,
    (rows, out): (Rows, &mut [f64]),
    job: impl FnOnce(S, &Options, &mut [f64]) -> Result<Report>,
) -> Result<Report> {
    let length = match rows {
        Rows::Vectors(times) => times.saturating_mul(gathering.total_states()),
        Rows::Numbers(count) => count,
    };
    let fill = |subject: S, options: &Options| {
        let mut value = memory::filled(length, 0.0);
        job(subject, options, &mut value).map(|report| Answer { value, report })
    };
    let deal = |all: Option<&Vec<f64>>| match rows {
        Rows::Vectors(_) => gathering.by_state(all.map(Vec::as_slice)),
        Rows::Numbers(_) => gathering.copy(all.map(Vec::as_slice)),
    };
    let Answer { value, report } = gathering.answer(subject, fill, deal)?;
    if value.len() != out.len() {
        fail!(InvalidArgument, "the ranks give different numbers of vectors");
    }
    out.copy_from_slice(&value);
    Ok(report)
}

impl Chain {
    pub(super) fn gathered_vectors(
        &self,
        (form, accumulated): (Form, bool),
        [initial, times]: [&[f64]; 2],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        let call = ("a vector in time by this method, or with a restart,", (form as u8, accumulated, bits(times)));
        self.gathering(call, Some(options), |gathering| {
            let initial = gathering.vector(initial, "the initial vector")?;
            table(gathering, gathering.chain()?, (Rows::Vectors(times.len()), out), |whole, options, out| {
                whole.write_vectors(form, &initial, times, accumulated, options, out)
            })
        })
    }

    pub(super) fn gathered_expectations(
        &self,
        [initial, observables, times]: [&[f64]; 3],
        accumulated: bool,
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        let call = ("a mean in time by this method, or with a restart,", (accumulated, bits(times)));
        self.gathering(call, Some(options), |gathering| {
            let rows = Rows::Numbers(times.len().saturating_mul(self.vectors_in(observables)?));
            let initial = gathering.vector(initial, "the initial distribution")?;
            let observables = gathering.vectors(observables, "the observables")?;
            table(gathering, gathering.chain()?, (rows, out), |whole, options, out| {
                whole.write_expectations(&initial, &observables, times, accumulated, options, out)
            })
        })
    }

    pub(super) fn gathered_reach_within(
        &self,
        (target, avoid): (&[bool], Option<&[bool]>),
        (earliest, times): (f64, &[f64]),
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.gathering(("bounded reachability", (earliest.to_bits(), bits(times))), Some(options), |gathering| {
            let target = gathering.set(target, "the target")?;
            let avoid = gathering.optional(avoid, |avoid| gathering.set(avoid, "the set to avoid"))?;
            table(gathering, gathering.chain()?, (Rows::Vectors(times.len()), out), |whole, options, out| {
                whole.write_reach_within(&target, avoid.as_deref(), earliest, times, options, out)
            })
        })
    }

    pub(super) fn gathered_first_passage_law(
        &self,
        (initial, target): (&[f64], &[bool]),
        times: &[f64],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.gathering(("the law of a first-passage time", bits(times)), Some(options), |gathering| {
            let initial = gathering.vector(initial, "the initial distribution")?;
            let target = gathering.set(target, "the target")?;
            table(gathering, gathering.chain()?, (Rows::Numbers(out.len()), out), |whole, options, out| {
                whole.write_first_passage_law(&initial, &target, times, options, out)
            })
        })
    }
}

impl Hierarchy {
    pub(super) fn gathered_correlations(
        &self,
        [first, second, times]: [&[f64]; 3],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.gathering(("a correlation function", bits(times)), options, |gathering, whole| {
            let chain = &self.prepared.chain;
            let pairs = chain.vectors_in(first)?.saturating_mul(chain.vectors_in(second)?);
            let first = gathering.vectors(first, "the first observables")?;
            let second = gathering.vectors(second, "the second observables")?;
            table(gathering, whole, (Rows::Numbers(times.len().saturating_mul(pairs)), out), |whole, options, out| {
                whole.write_correlations(&first, &second, times, options, out)
            })
        })
    }

    pub(super) fn gathered_chapman_kolmogorov(
        &self,
        other: Option<&Chain>,
        [memberships, times]: [&[f64]; 2],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.gathering(("the Chapman-Kolmogorov test", (other.is_some(), bits(times))), options, |gathering, whole| {
            let chain = &self.prepared.chain;
            other.iter().try_for_each(|other| chain.require_same_ranks(other.ranks(), "the other chain"))?;
            let other = other.map(|other| other.gathering(("the other chain", ()), Some(options), |own| own.chain()));
            let other = other.transpose()?.flatten();
            let sets = chain.vectors_in(memberships)?;
            let memberships = gathering.vectors(memberships, "the memberships")?;
            let rows = Rows::Numbers(times.len().saturating_mul(sets).saturating_mul(sets));
            table(gathering, whole, (rows, out), |whole, options, out| {
                whole.write_chapman_kolmogorov(other.as_ref(), &memberships, times, options, out)
            })
        })
    }

    pub(super) fn gathered_distances(
        &self,
        [initial, times]: [&[f64]; 2],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.gathering(("the distance from the stationary distribution", bits(times)), options, |gathering, whole| {
            let initial = gathering.vector(initial, "the initial distribution")?;
            table(gathering, whole, (Rows::Numbers(times.len()), out), |whole, options, out| {
                whole.write_distances(&initial, times, options, out)
            })
        })
    }

    pub(super) fn gathered_mixing_time(
        &self,
        initial: &[f64],
        threshold: f64,
        options: &Options,
    ) -> Result<Answer<f64>> {
        self.gathering(("a mixing time", threshold.to_bits()), options, |gathering, whole| {
            let initial = gathering.vector(initial, "the initial distribution")?;
            let deal = |time: Option<&f64>| gathering.number(time.copied());
            gathering.answer(whole, |whole, options| whole.estimate_mixing_time(&initial, threshold, options), deal)
        })
    }
}
