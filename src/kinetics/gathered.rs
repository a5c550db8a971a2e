//! The questions of kinetics for a distributed chain, as the first rank answers them once it has gathered the chain.

use std::sync::Arc;

use super::absorption::{Absorption, Found};
use super::between::SetFlux;
use super::censoring::Censored;
use super::coarse::{CoarseChain, Coarsening};
use super::flux::ReactiveFlux;
use super::moments::PassageMoments;
use super::pathways::Pathway;
use super::quasi_stationary::QuasiStationary;
use super::time::Time;
use crate::chain::{Chain, Gathering};
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::memory;
use crate::options::{Form, Options};
use crate::plan::Answer;

type Vectors = Result<Answer<Vec<f64>>>;

fn pair(gathering: &Gathering, [a, b]: [&[bool]; 2]) -> Result<[Vec<bool>; 2]> {
    Ok([gathering.set(a, "the set A")?, gathering.set(b, "the set B")?])
}

impl Hierarchy {
    pub(super) fn gathered_passage_times(&self, target: &[bool], options: &Options) -> Vectors {
        self.gathering(("a passage time by this method", ()), options, |gathering, whole| {
            let target = gathering.set(target, "the target")?;
            gathering.answer_by_state(whole, |whole, options| whole.estimate_passage_times(&target, options))
        })
    }

    pub(super) fn gathered_committor(&self, sets: [&[bool]; 2], time: Time, options: &Options) -> Vectors {
        self.gathering(("a committor by this method", time as u8), options, |gathering, whole| {
            let [a, b] = pair(gathering, sets)?;
            gathering.answer_by_state(whole, |whole, options| whole.estimate_committor(&a, &b, time, options))
        })
    }

    pub(super) fn gathered_flux(&self, sets: [&[bool]; 2], options: &Options) -> Result<Answer<ReactiveFlux>> {
        self.gathering(("the reactive flux by this method", ()), options, |gathering, whole| {
            let [a, b] = pair(gathering, sets)?;
            let deal = |flux: Option<&ReactiveFlux>| ReactiveFlux {
                gross: gathering.by_transition(flux.map(ReactiveFlux::gross)),
                net: gathering.by_transition(flux.map(ReactiveFlux::net)),
                total: gathering.number(flux.map(ReactiveFlux::total)),
                rate: gathering.number(flux.map(ReactiveFlux::rate)),
                committors: [0, 1].map(|at| gathering.by_state(flux.map(|flux| &flux.committors[at][..]))),
            };
            gathering.answer(whole, |whole, options| whole.estimate_reactive_flux(&a, &b, options), deal)
        })
    }

    pub(super) fn gathered_flux_between_sets(
        &self,
        ends: [&[bool]; 2],
        (set_of, sets): (&[Option<u32>], usize),
        options: &Options,
    ) -> Result<Answer<SetFlux>> {
        self.gathering(("the flux between sets", sets), options, |gathering, whole| {
            let ([a, b], set_of) = (pair(gathering, ends)?, gathering.sets(set_of)?);
            let deal = |flux: Option<&SetFlux>| SetFlux {
                gross: gathering.copy(flux.map(|flux| &flux.gross[..])),
                net: gathering.copy(flux.map(|flux| &flux.net[..])),
            };
            gathering.answer(
                whole,
                |whole, options| whole.estimate_flux_between_sets([&a, &b], &set_of, sets, options),
                deal,
            )
        })
    }

    pub(super) fn gathered_pathways(
        &self,
        ends: [&[bool]; 2],
        (share, most): (f64, usize),
        options: &Options,
    ) -> Result<Answer<Vec<Pathway>>> {
        self.gathering(("the search for pathways", (share.to_bits(), most)), options, |gathering, whole| {
            let [a, b] = pair(gathering, ends)?;
            let deal = |found: Option<&Vec<Pathway>>| {
                let pathway = |own: Option<&Pathway>| {
                    let [flux, share] = gathering.number(own.map(|own| [own.flux, own.share]));
                    Pathway { states: gathering.copy(own.map(|own| &own.states[..])), flux, share }
                };
                (0..gathering.number(found.map(Vec::len))).map(|at| pathway(found.map(|found| &found[at]))).collect()
            };
            gathering.answer(whole, |whole, options| whole.estimate_pathways([&a, &b], share, most, options), deal)
        })
    }

    pub(super) fn gathered_coarse_chain(
        &self,
        (set_of, sets): (&[Option<u32>], usize),
        how: Coarsening,
        options: &Options,
    ) -> Result<Answer<CoarseChain>> {
        self.gathering(("a coarse chain", (sets, how as u8)), options, |gathering, whole| {
            let set_of = gathering.sets(set_of)?;
            let deal = |coarse: Option<&CoarseChain>| CoarseChain {
                matrix: gathering.copy(coarse.map(|coarse| &coarse.matrix[..])),
                weights: gathering.copy(coarse.map(|coarse| &coarse.weights[..])),
            };
            gathering.answer(whole, |whole, options| whole.estimate_coarse_chain(&set_of, sets, how, options), deal)
        })
    }

    pub(super) fn gathered_kemeny_constant(&self, options: &Options) -> Result<Answer<f64>> {
        self.gathering(("Kemeny's constant", ()), options, |gathering, whole| {
            gathering.answer(whole, Self::estimate_kemeny_constant, |value| gathering.number(value.copied()))
        })
    }

    pub(super) fn gathered_poisson(&self, form: Form, b: &[f64], options: &Options) -> Vectors {
        self.gathering(("the Poisson equation by this method", form as u8), options, |gathering, whole| {
            let b = gathering.vector(b, "b")?;
            gathering.answer_by_state(whole, |whole, options| whole.estimate_poisson(form, &b, options))
        })
    }

    pub(super) fn gathered_variance(&self, reward: &[f64], options: &Options) -> Result<Answer<f64>> {
        self.gathering(("the asymptotic variance by this method", ()), options, |gathering, whole| {
            let reward = gathering.vector(reward, "the reward")?;
            let deal = |value: Option<&f64>| gathering.number(value.copied());
            gathering.answer(whole, |whole, options| whole.estimate_asymptotic_variance(&reward, options), deal)
        })
    }
}

impl Chain {
    pub(super) fn gathered_reach_probabilities(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        options: &Options,
    ) -> Vectors {
        self.gathering(("a reach probability by this method, or with a restart,", sets), Some(options), |gathering| {
            let set_of = gathering.sets(set_of)?;
            let job = |whole: Self, options: &_| whole.estimate_reach_probabilities(&set_of, sets, options);
            gathering.answer_by_state(gathering.chain()?, job)
        })
    }

    pub(super) fn gathered_reach_rewards(&self, target: &[bool], reward: Option<&[f64]>, options: &Options) -> Vectors {
        self.gathering(("a reach reward by this method, or with a restart,", ()), Some(options), |gathering| {
            let target = gathering.set(target, "the target")?;
            let reward = gathering.optional(reward, |reward| gathering.vector(reward, "the reward"))?;
            let job = |whole: Self, options: &_| whole.estimate_reach_rewards(&target, reward.as_deref(), options);
            gathering.answer_by_state(gathering.chain()?, job)
        })
    }

    pub(super) fn gathered_discounted(&self, form: Form, discount: f64, b: &[f64], options: &Options) -> Vectors {
        let call = ("a discounted sum by this method, or with a restart,", (form as u8, discount.to_bits()));
        self.gathering(call, Some(options), |gathering| {
            let b = gathering.vector(b, "b")?;
            gathering.answer_by_state(gathering.chain()?, |whole, options| {
                whole.estimate_discounted(form, discount, &b, options)
            })
        })
    }

    pub(super) fn gathered_moments(
        &self,
        [target, avoid]: [Option<&[bool]>; 2],
        (order, with_variances): (usize, bool),
        options: &Options,
    ) -> Result<Answer<PassageMoments>> {
        self.gathering(("a moment of a passage time", order), Some(options), |gathering| {
            let target = gathering.optional(target, |target| gathering.set(target, "the target"))?;
            let avoid = gathering.optional(avoid, |avoid| gathering.set(avoid, "the set to avoid"))?;
            let with_variances = self.ranks().any(with_variances);
            let job = |whole: Self, options: &_| {
                whole.estimate_passage_moments([target.as_deref(), avoid.as_deref()], order, with_variances, options)
            };
            let deal = |found: Option<&PassageMoments>| PassageMoments {
                probabilities: gathering.by_state(found.map(|found| &found.probabilities[..])),
                moments: gathering.by_state(found.map(|found| &found.moments[..])),
                variances: gathering.by_state(found.map(|found| &found.variances[..])),
            };
            gathering.answer(gathering.chain()?, job, deal)
        })
    }

    pub(super) fn gathered_censored(&self, kept: &[bool], options: &Options) -> Result<Answer<Censored>> {
        self.gathering(("a censored chain", ()), Some(options), |gathering| {
            let (all, count) =
                (gathering.set(kept, "the set of kept states")?, kept.iter().filter(|&&kept| kept).count());
            let deal = |found: Option<&Censored>| {
                let waiting_times =
                    memory::copied(&gathering.share(found.map(|found| &found.waiting_times[..]), count));
                Result::Ok(Censored {
                    chain: gathering.distributed(found.map(|found| &found.chain), count)?,
                    waiting_times,
                })
            };
            let Answer { value, report } =
                gathering.answer(gathering.chain()?, |whole, options| whole.estimate_censored(&all, options), deal)?;
            Ok(Answer { value: value?, report })
        })
    }
}

impl Absorption {
    pub(super) fn gathered(chain: &Chain, options: &Options) -> Result<Self> {
        chain.gathering(("the absorption into closed classes", ()), Some(options), |gathering| {
            let whole = gathering.on_first(gathering.chain()?, |whole, options| Self::new(&whole, options))?;
            let labels = gathering.labels(whole.as_ref().map(Self::labels));
            let found = Found::Gathered(whole.map(Arc::new));
            let count = gathering.number(found.whole().map(Self::count));
            Ok(Self { chain: chain.clone(), options: options.clone(), labels, count, found })
        })
    }

    /// The vectors that a `job` finds from one vector `given` for each state, if there is one.
    pub(super) fn gathered_vectors(
        &self,
        call: (&str, usize),
        given: Option<&[f64]>,
        job: impl FnOnce(&Self, &[f64]) -> Vectors,
    ) -> Vectors {
        self.chain.gathering(call, Some(&self.options), |gathering| {
            let given = given.map(|given| gathering.vector(given, "the start")).transpose()?.unwrap_or_default();
            gathering.answer_by_state(self.found.whole(), |whole, _| job(whole, &given))
        })
    }

    pub(super) fn gathered_quasi_stationary(&self) -> Result<Answer<QuasiStationary>> {
        self.chain.gathering(("the quasi-stationary distribution", ()), Some(&self.options), |gathering| {
            let deal = |found: Option<&QuasiStationary>| QuasiStationary {
                distribution: gathering.by_state(found.map(QuasiStationary::distribution)),
                rate: gathering.number(found.map(QuasiStationary::rate)),
            };
            gathering.answer(self.found.whole(), |whole, _| whole.estimate_quasi_stationary(), deal)
        })
    }
}
