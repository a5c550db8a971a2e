//! Slow modes as the caller sees them.

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use super::block::Checkpoint;
use super::spectrum::{Errors, Scaling, Spectrum};
use crate::chain::{Chain, Distribution, Kind};
use crate::dense::{self, borrow, combine, products_across};
use crate::error::{Result, fail};
use crate::machine::{Buffer, guarded, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::{AdaptiveLevel, Attempt, Report};

/// The first state whose weight in a mode is at least this share of the largest weight fixes the sign of the mode. The
/// share is not a simple fraction, so that the ties of a symmetric chain do not fall on it.
const SIGN_SHARE: f64 = 0.618_033_988_7;

/// How far one mode can be trusted.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ModeQuality {
    /// ‖L⁻¹(Lf − μf)‖ in the π-weighted norm, for the scaled vector f. Unlike the plain residual, it stays meaningful for tiny rates.
    pub residual: f64,
    /// The estimated relative error of the rate.
    pub rate_error: f64,
    /// The estimated error of the vector, in the π-weighted norm.
    pub vector_error: f64,
    /// Whether both errors are within their tolerances.
    pub converged: bool,
}

/// The slowest modes of a chain, in order of |μ| or as the option `which` says. Of a conjugate pair, the one with Im μ > 0 comes first.
#[derive(Clone)]
pub struct Modes {
    pub(super) rates: Vec<Complex64>,
    pub(super) quality: Vec<ModeQuality>,
    pub(crate) report: Report,
    pub(crate) kind: Kind,
    /// The weights in the scaling of the vectors: π, or 1/n where there are transient states.
    pub(crate) distribution: Arc<Distribution>,
    /// The chain, where metastable sets can be formed from these modes.
    pub(crate) chain: Option<Chain>,
    /// The number of closed classes. Each has an eigenvalue of zero, which does not count as a mode.
    pub(crate) closed: usize,
    /// π, if there is one closed class.
    pub(crate) stationary: Option<Arc<Distribution>>,
    /// The forms that each spectrum serves. All spectra list the same modes.
    pub(super) spectra: Vec<(&'static [Form], Spectrum)>,
    pub(super) adaptive_levels: Vec<AdaptiveLevel>,
}

impl Modes {
    /// Joins the `spectra` of one or both forms. `setup` is the report on π. The methods of the `paper` folder pass the
    /// levels of their `cycles`, and their own advice in case the modes have not converged.
    pub(crate) fn new(
        mut spectra: Vec<(&'static [Form], Spectrum)>,
        k: usize,
        kind: Kind,
        distribution: Arc<Distribution>,
        setup: &Report,
        options: &Options,
        cycles: Option<(Vec<AdaptiveLevel>, String)>,
    ) -> Self {
        for (forms, spectrum) in &mut spectra {
            // One spectrum serves both forms only under detailed balance, where the vectors are orthogonal.
            if forms.len() == 1 {
                spectrum.require_bases(&distribution, options);
            }
            spectrum.tidy(k, &distribution, options);
        }
        if let [(_, first), (_, second)] = &mut spectra[..] {
            first.align(second);
        }
        let spectrum = &spectra[0].1;
        let (mut rates, mut quality) = (Vec::new(), Vec::new());
        for mode in &spectrum.modes {
            let Errors { residual, rate, vector } = mode.errors;
            let converged = setup.converged() && mode.errors.excess(options) <= 1.0;
            rates.extend(&[mode.rate, mode.rate.conj()][..mode.width()]);
            quality.resize(rates.len(), ModeQuality { residual, rate_error: rate, vector_error: vector, converged });
        }
        let history: Vec<f64> = spectra.iter().flat_map(|(_, spectrum)| &spectrum.history).copied().collect();
        let error = quality
            .iter()
            .map(|quality| quality.rate_error)
            .fold(if rates.len() < k { f64::INFINITY } else { 0.0 }, threads::worst);
        let (adaptive_levels, advice) = cycles.unzip();
        let doubt = spectra.iter().find_map(|(_, spectrum)| spectrum.doubt.as_deref());
        let shortfall = shortfall(&quality, k, history.len(), setup, options, advice.as_deref().or(doubt));
        Self {
            rates,
            quality,
            report: Report { history, shortfall, ..Report::direct(spectrum.method, error) },
            kind,
            distribution,
            chain: None,
            closed: 1,
            stationary: None,
            spectra,
            adaptive_levels: adaptive_levels.unwrap_or_default(),
        }
    }

    pub(crate) fn with_attempts(mut self, attempts: Vec<Attempt>) -> Self {
        self.report.attempts = attempts;
        self
    }

    /// The levels of the last cycle of `aggregation` or `square-stretch`, finest first; empty for other methods.
    pub fn adaptive_levels(&self) -> &[AdaptiveLevel] {
        &self.adaptive_levels
    }

    /// The number of modes: k, or k + 1 where a conjugate pair would be cut. An unconverged solve may have fewer.
    pub fn count(&self) -> usize {
        self.rates.len()
    }

    /// The number of states, which is the length of each vector. For a distributed chain, the number of states on this
    /// rank.
    pub fn states(&self) -> usize {
        self.distribution.states
    }

    /// The relaxation rates μ, which are the eigenvalues of L.
    pub fn rates(&self) -> &[Complex64] {
        &self.rates
    }

    /// The eigenvalues of the matrix as given: 1 − μ in discrete time, −μ in continuous time.
    pub fn eigenvalues(&self) -> Vec<Complex64> {
        let top = if self.kind == Kind::Rates { 0.0 } else { 1.0 };
        self.rates.iter().map(|rate| Complex64::new(top - rate.re, 0.0 - rate.im)).collect()
    }

    /// The relaxation times: −lag / ln|1 − μ| for steps that take `lag`, or 1 / Re μ in continuous time.
    /// A mode that does not decay, as in a periodic chain, has an infinite one.
    pub fn timescales(&self, lag: f64) -> Vec<f64> {
        let decay = |rate: &Complex64| match self.kind {
            Kind::Rates => rate.re.max(0.0),
            _ if rate.norm() < 0.5 => -0.5 * (rate.norm_sqr() - 2.0 * rate.re).ln_1p() / lag,
            _ => -(1.0 - rate).norm().ln() / lag,
        };
        let undamped =
            |rate: &Complex64| self.kind != Kind::Rates && decay(rate) * lag <= 64.0 * f64::EPSILON * rate.norm();
        self.rates.iter().map(|rate| if undamped(rate) { f64::INFINITY } else { decay(rate).recip() }).collect()
    }

    /// The error estimates of each mode.
    pub fn quality(&self) -> &[ModeQuality] {
        &self.quality
    }

    /// How the solve went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether vectors of this form were computed.
    pub fn has(&self, form: Form) -> bool {
        self.spectra.iter().any(|(forms, _)| forms.contains(&form))
    }

    /// The vector of a mode, counted from 0.
    ///
    /// Sign and phase are fixed: among the states where √π·|f| (or |x|/√π) is at least 0.618 of its
    /// largest value, the first has a real and positive entry.
    pub fn vector(&self, mode: usize, form: Form) -> Result<Vec<Complex64>> {
        self.together(mode, form, || {
            let mut vector = memory::filled(self.states(), Complex64::ZERO);
            self.for_each_entry(mode, (form, false), |state, entry| vector[state] = entry)?;
            Ok(vector)
        })
    }

    /// Writes the vector of a mode into buffers with one element for each state. `im` may be left out for a real mode.
    pub fn vector_into(&self, mode: usize, form: Form, re: &mut [f64], im: Option<&mut [f64]>) -> Result<()> {
        self.together(mode, form, || self.write(mode, form, re, im))
    }

    fn together<T>(&self, mode: usize, form: Form, job: impl FnOnce() -> Result<T>) -> Result<T> {
        let ranks = &self.distribution.ranks;
        ranks.together(|| {
            ranks.agree("the vector of a mode", (mode, form == Form::Density))?;
            guarded(job)
        })
    }

    fn write(&self, mode: usize, form: Form, re: &mut [f64], mut im: Option<&mut [f64]>) -> Result<()> {
        if let Some(length) = [Some(re.len()), im.as_ref().map(|im| im.len())]
            .into_iter()
            .flatten()
            .find(|&length| length != self.states())
        {
            fail!(InvalidArgument, "the buffer holds {length} values, but the chain has {} states", self.states());
        }
        if im.is_none() && self.states() > 0 && self.rates.get(mode).is_some_and(|rate| rate.im != 0.0) {
            fail!(InvalidArgument, "mode {mode} is complex, so it needs a buffer for its imaginary part");
        }
        self.for_each_entry(mode, (form, false), |state, entry| {
            re[state] = entry.re;
            im.iter_mut().for_each(|im| im[state] = entry.im);
        })
    }

    /// Where the iteration for each form ended, if a chain with this `distribution` has its states in the same order.
    pub(crate) fn checkpoints(&self, distribution: &Distribution) -> Vec<(Form, Arc<Checkpoint>)> {
        let spectra = self.spectra.iter().filter(|_| distribution.order == self.distribution.order);
        spectra.filter_map(|(forms, spectrum)| Some((forms[0], spectrum.end.clone()?))).collect()
    }

    /// The densities, scaled as the dual basis of the observables: Σᵢ xₘ(i)·fₙ(i) is 1 if m = n, and otherwise 0.
    /// Then Pᵗ(i, j) = π(j) + Σₘ λₘᵗ·fₘ(i)·xₘ(j), but for the faster modes. Entry j of mode m is element m·states + j.
    ///
    /// A chain that is not reversible needs the option `vectors=both`.
    pub fn dual_densities(&self) -> Result<Vec<Complex64>> {
        self.together(usize::MAX, Form::Density, || {
            let count = self.count();
            let n = self.states();
            let [observables, densities] =
                [Form::Observable, Form::Density].map(|form| self.real_parts(count, form, true));
            let observables = observables?;
            let mut duals = densities?;
            if count > 0 {
                let pairing = products_across(self.ranks(), &borrow(&observables), &borrow(&duals));
                combine(&[], &mut duals, dense::inverse(pairing.as_ref()).as_ref());
            }
            let roots = threads::map(&self.distribution.in_callers_order(&self.distribution.pi), Wide::sqrt);
            let entry = |mode: usize, i: usize| {
                let part = |at: usize| roots[i].times(duals[at][i]);
                match self.rates[mode].im {
                    0.0 => part(mode).into(),
                    0.0.. => Complex64::new(part(mode), -part(mode + 1)) / 2.0,
                    _ => Complex64::new(part(mode - 1), part(mode)) / 2.0,
                }
            };
            Ok(memory::collect((0..count * n).map(|at| entry(at / n, at % n))))
        })
    }

    /// One real vector for each of the first `count` modes. A conjugate pair gives the real and the imaginary part of
    /// its first member.
    pub(crate) fn real_parts(&self, count: usize, form: Form, balanced: bool) -> Result<Vec<Buffer<f64>>> {
        let part = |(mode, rate): (usize, &Complex64)| {
            let mut vector = memory::zeros(self.states());
            self.for_each_entry(mode, (form, balanced), |state, entry| {
                vector[state] = if rate.im < 0.0 { -entry.im } else { entry.re }
            })?;
            Ok(vector)
        };
        self.rates[..count].iter().enumerate().map(part).collect()
    }

    /// Calls `write` with each state and its entry in the scaled vector. A `balanced` one is √π·f or x/√π.
    fn for_each_entry(
        &self,
        index: usize,
        (form, balanced): (Form, bool),
        mut write: impl FnMut(usize, Complex64),
    ) -> Result<()> {
        let Some((_, spectrum)) = self.spectra.iter().find(|(forms, _)| forms.contains(&form)) else {
            let name = if form == Form::Density { "density" } else { "observable" };
            fail!(
                InvalidArgument,
                "the chain is not reversible, so each form needs its own solve; set the option vectors to {name} or both"
            );
        };
        let mut members =
            spectrum.modes.iter().flat_map(|mode| (0..mode.width()).map(move |member| (mode, member == 1)));
        let Some((mode, conjugate)) = members.nth(index) else {
            fail!(InvalidArgument, "there is no mode {index}; there are {} modes, counted from 0", self.count());
        };
        let (distribution, pi) = (&self.distribution, &self.distribution.pi);
        let weight = |i: usize| spectrum.scaling.balanced(mode.entry(i), pi[i]).norm_sqr();
        let (total, largest) =
            (0..pi.len()).map(weight).fold((0.0, 0.0), |(total, largest), w| (total + w, w.max(largest)));
        let (total, largest) = (distribution.ranks.sum(total), distribution.ranks.worst(largest));
        let anchor = (0..pi.len())
            .filter(|&i| weight(i) >= SIGN_SHARE.powi(2) * largest)
            .min_by_key(|&i| distribution.original(i));
        let anchor = anchor.filter(|_| largest > 0.0).map(|i| [mode.entry(i).re, mode.entry(i).im]);
        let anchor =
            distribution.ranks.first(anchor.as_slice()).pop().map_or(Complex64::ONE, |[re, im]| Complex64::new(re, im));
        let turn = anchor.conj() / anchor.norm() / total.sqrt().max(f64::MIN_POSITIVE);
        for (i, &p) in pi.iter().enumerate() {
            let factor = match (spectrum.scaling, form) {
                (Scaling::Ratio, _) if balanced => p.sqrt(),
                (Scaling::Balanced, _) if balanced => Wide::ONE,
                (Scaling::Ratio, Form::Observable) => Wide::ONE,
                (Scaling::Ratio, Form::Density) => p,
                (Scaling::Balanced, Form::Observable) => Wide::ONE / p.sqrt(),
                (Scaling::Balanced, Form::Density) => p.sqrt(),
            };
            let entry = mode.entry(i) * turn;
            let im = if mode.width() == 1 { 0.0 } else { factor.times(if conjugate { -entry.im } else { entry.im }) };
            write(distribution.original(i), Complex64::new(factor.times(entry.re), im));
        }
        Ok(())
    }
}

fn shortfall(
    quality: &[ModeQuality],
    k: usize,
    iterations: usize,
    setup: &Report,
    options: &Options,
    advice: Option<&str>,
) -> Option<String> {
    if let Some(reason) = &setup.shortfall {
        return Some(format!("the modes rest on an unconverged setup: {reason}"));
    }
    if let Some(advice) = advice.filter(|_| quality.is_empty() && k > 0) {
        return Some(format!("no mode was found: {advice}"));
    }
    let advice = advice.unwrap_or(if iterations >= options.max_iterations {
        "raise max_iterations"
    } else {
        "the chain may be too stiff or too far from normal for this method; try another method, or a looser tolerance"
    });
    if let Some(at) = quality.iter().position(|quality| !quality.converged) {
        let ModeQuality { rate_error, vector_error, .. } = quality[at];
        return Some(format!(
            "mode {at} has estimated errors of {rate_error:.1e} in its rate and {vector_error:.1e} in its vector after {iterations} iterations, against tolerances of {:e} and {:e}; {advice}",
            options.tolerance, options.vector_tolerance
        ));
    }
    (quality.len() < k).then(|| {
        format!(
            "only {} of {k} modes were found; a rate or a mode may lie beyond the range of a double, or {advice}",
            quality.len()
        )
    })
}

impl fmt::Debug for Modes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Modes").field("rates", &self.rates).field("quality", &self.quality).finish_non_exhaustive()
    }
}
