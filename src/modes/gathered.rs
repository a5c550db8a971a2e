//! Modes on their way between the ranks of a distributed chain and the first rank.

use std::sync::Arc;

use num_complex::Complex64;

use super::result::{ModeQuality, Modes};
use super::spectrum::Spectrum;
use crate::chain::{Chain, Distribution, Gathering};
use crate::error::Result;
use crate::machine::{Buffer, memory};
use crate::numbers::Wide;
use crate::options::{FORMS, Form, Options};
use crate::ranks::Ranks;

impl Modes {
    /// Each rank's share of the `whole` modes, which the first rank has found for this distributed `chain`.
    pub(crate) fn dealt(whole: Option<&Self>, gathering: &Gathering, chain: &Chain) -> Self {
        let (ranks, states) = (gathering.ranks(), chain.states());
        let distribution = |own: Option<&Distribution>| {
            let pi = gathering.share(own.map(|own| own.in_callers_order(&own.pi)).as_deref(), states);
            Arc::new(Distribution { pi, order: None, states, ranks: ranks.clone() })
        };
        let outward = |part: &[f64]| {
            let in_order = |whole: &Self| {
                let mut all = memory::zeros(whole.states());
                (0..whole.distribution.pi.len()).for_each(|i| all[whole.distribution.original(i)] = part[i]);
                all
            };
            gathering.share(whole.map(in_order).as_deref(), states)
        };
        let layout = |(forms, _): &(&[Form], Spectrum)| [forms[0] as usize, forms.len()];
        let layouts =
            gathering.copy(whole.map(|whole| whole.spectra.iter().map(layout).collect::<Vec<_>>()).as_deref());
        let spectrum = |(at, [first, count]): (usize, [usize; 2])| {
            (&FORMS[first..][..count], Spectrum::shared(whole.map(|whole| &whole.spectra[at].1), ranks, &outward))
        };
        let spectra = layouts.into_iter().enumerate().map(spectrum).collect();
        let figures = |(rate, quality): (&Complex64, &ModeQuality)| {
            [rate.re, rate.im, quality.residual, quality.rate_error, quality.vector_error, quality.converged.into()]
        };
        let figures = gathering
            .copy(whole.map(|own| own.rates.iter().zip(&own.quality).map(figures).collect::<Vec<_>>()).as_deref());
        let quality = |&[.., residual, rate_error, vector_error, converged]: &[f64; 6]| ModeQuality {
            residual,
            rate_error,
            vector_error,
            converged: converged > 0.0,
        };
        let closed = gathering.number(whole.map(|whole| whole.closed));
        Self {
            rates: figures.iter().map(|&[re, im, ..]| Complex64::new(re, im)).collect(),
            quality: figures.iter().map(quality).collect(),
            report: gathering.report(whole.map(Self::report)),
            kind: chain.kind(),
            distribution: distribution(whole.map(|whole| &*whole.distribution)),
            chain: Some(chain.clone()),
            closed,
            stationary: (closed == 1).then(|| distribution(whole.and_then(|whole| whole.stationary.as_deref()))),
            spectra,
            adaptive_levels: Vec::new(),
        }
    }

    /// These distributed modes as a whole, on the first rank. There they belong to the `whole` chain.
    pub(crate) fn collected(&self, gathering: &Gathering, whole: Option<Chain>) -> Option<Self> {
        let (ranks, states) = (gathering.ranks(), self.states());
        let distribution = |own: &Distribution| {
            let pi: Buffer<Wide> = ranks.collect(&own.in_callers_order(&own.pi));
            let states = pi.len();
            Arc::new(Distribution::new(pi, None, states))
        };
        // A rank without states has one entry in each part, which marks the part as present.
        let inward = |part: &[f64]| ranks.collect(&part[..states]);
        let spectrum =
            |(forms, own): &(&'static [Form], Spectrum)| (*forms, Spectrum::shared(Some(own), &Ranks::ALONE, &inward));
        let modes = Self {
            rates: self.rates.clone(),
            quality: self.quality.clone(),
            report: self.report.clone(),
            distribution: distribution(&self.distribution),
            chain: whole,
            stationary: self.stationary.as_deref().map(distribution),
            spectra: self.spectra.iter().map(spectrum).collect(),
            adaptive_levels: Vec::new(),
            ..*self
        };
        ranks.is_first().then_some(modes)
    }

    /// Runs a `job` on the first rank, which gathers these distributed modes and their chain.
    pub(crate) fn gathering<T>(
        &self,
        call: (&str, usize),
        options: Option<&Options>,
        job: impl FnOnce(&Gathering, Option<&Self>) -> Result<T>,
    ) -> Result<T> {
        let chain = self.chain.as_ref().expect("distributed modes keep their chain");
        chain.gathering(call, options, |gathering| {
            job(gathering, self.collected(gathering, gathering.chain()?).as_ref())
        })
    }

    /// Marks distributed modes as those of this irreducible `chain`.
    pub(crate) fn of_one_class(self, chain: &Chain) -> Self {
        Self { chain: Some(chain.clone()), stationary: Some(self.distribution.clone()), ..self }
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.distribution.ranks
    }
}
