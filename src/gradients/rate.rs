//! The gradient of a simple relaxation rate μ: x(i)·(f(i) − f(j)) / (x·f), with its density x and its observable f.
//!
//! The modes are right in a norm that π weights, which says nothing about the rare states on a barrier, nor about the differences
//! within a well. So both vectors first pass through (μ + σ)·(L + σ)⁻¹ with σ = |μ|. That leaves the mode as it is, at most doubles
//! any error, and gives the density on the barrier and the differences with all their digits.

use std::ops::Add;

use num_complex::Complex64;

use crate::error::{Result, Status, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, guarded, memory, threads};
use crate::modes::Modes;
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Killed, Terms};
use crate::progress::{Method, Monitor, Report};

/// The error of the gradient is taken to be this many times that of a vector, times the condition number of the rate. It covers
/// both vectors, and other modes whose elasticities are larger than this mode's.
const MARGIN: f64 = 20.0;

/// The first solve for the mode allows for this condition number.
const USUAL_CONDITION: f64 = 1.5;

/// The shares of the tolerance for that error, for the error of the rate, and for each of the four products of real and imaginary parts.
const VECTOR_SHARE: f64 = 0.6;
const RATE_SHARE: f64 = 0.02;
const PRODUCT_SHARE: f64 = 0.15;

/// The least tolerance that the vectors are given.
const LEAST_VECTOR_TOLERANCE: f64 = 1e-12;

/// The derivatives of a relaxation rate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RateGradient {
    /// The relaxation rate μ.
    pub rate: Complex64,
    /// As for a [`Gradient`](crate::Gradient), with the scale |μ|.
    pub by_transition: Vec<Complex64>,
    /// As for a [`Gradient`](crate::Gradient).
    pub error: f64,
}

/// A mode with Im μ ≥ 0.
struct Mode {
    rate: Complex64,
    /// x/√π and √π·f, each as its real and its imaginary part. The latter is empty for a real mode.
    balanced: [[Buffer<f64>; 2]; 2],
    root_pi: Buffer<Wide>,
    /// x·f, for vectors of unit norm. Its inverse is the condition number of the rate.
    pairing: Complex64,
    /// The relative error that the mode causes in the gradient.
    error: f64,
    shortfall: Option<String>,
}

impl Hierarchy {
    /// The gradient of the relaxation rate of a `mode`, counted from 0 in the order of [`solve`](Self::solve). It solves for the
    /// modes itself, in both forms and to a tighter tolerance. A repeated rate has no gradient, and is refused.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // Two states that swap at the rates a and b relax at the rate a + b.
    /// let chain = Chain::from_triplets(2, &[0, 1], &[1, 0], &[2.0, 6.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let gradient = hierarchy.rate_gradient(0, hierarchy.options())?;
    /// assert!(gradient.by_transition.iter().all(|derivative| (derivative - 1.0).norm() < 1e-12));
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn rate_gradient(&self, mode: usize, options: &Options) -> Result<RateGradient> {
        self.estimate_rate_gradient(mode, options)?.checked()
    }

    /// Without a mode to start from, the answer is NaN.
    pub(crate) fn estimate_rate_gradient(&self, index: usize, options: &Options) -> Result<Answer<RateGradient>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_rate_gradient(index, options);
        }
        match self.find_rate_gradient(index, options) {
            Err(error) if error.status() == Status::NotConverged => guarded(|| {
                let unknown = Complex64::new(f64::NAN, f64::NAN);
                let by_transition = memory::filled(self.prepared.chain.jumps(), unknown);
                let report = Report {
                    shortfall: Some(error.message().into()),
                    ..Report::direct(Method::Elimination, f64::INFINITY)
                };
                Ok(Answer { value: RateGradient { rate: unknown, by_transition, error: f64::INFINITY }, report })
            }),
            found => found,
        }
    }

    fn find_rate_gradient(&self, index: usize, options: &Options) -> Result<Answer<RateGradient>> {
        let available = self.states() - self.prepared.equilibrium.closed;
        if index >= available {
            fail!(InvalidArgument, "there is no mode {index}; the chain has {available} modes, counted from 0");
        }
        let options = &self.starting_from(self.require_simple(index, options)?, options)?;
        let allowed = VECTOR_SHARE * options.vector_tolerance;
        let first_tolerance = allowed / (MARGIN * USUAL_CONDITION);
        let (mut mode, mut is_conjugate) = self.accurate_mode(index, first_tolerance, options)?;
        if mode.error > allowed && mode.shortfall.is_none() {
            (mode, is_conjugate) = self.accurate_mode(index, first_tolerance * mode.pairing.norm(), options)?;
        }
        self.run(options, |monitor| {
            let mut answer = self.gradient_of_mode(&mode, options, monitor)?;
            if let Some(reason) = mode.shortfall.as_ref().filter(|_| !answer.report.converged()) {
                answer.report.shortfall = Some(format!("the gradient needs a more accurate mode: {reason}"));
            } else if mode.error > allowed && !answer.report.converged() {
                answer.report.shortfall = Some(format!(
                    "the estimated error of the gradient is {:.1e}, above the vector_tolerance {:e}, since the rate has the condition number {:.1e}; loosen vector_tolerance",
                    answer.report.error,
                    options.vector_tolerance,
                    mode.pairing.norm().recip()
                ));
            }
            if is_conjugate {
                answer.value.rate = answer.value.rate.conj();
                answer.value.by_transition.iter_mut().for_each(|derivative| *derivative = derivative.conj());
            }
            Ok(self.limited_by_setup(answer, "the gradient"))
        })
    }

    /// The `options` with the `rough` modes as the start, if cycles have found them. That halves the accurate solve.
    fn starting_from(&self, rough: Modes, options: &Options) -> Result<Options> {
        let mut options = options.clone();
        if rough.report().method == Method::Multilevel && self.prepared.suits_engines() && options.start_modes.is_none()
        {
            let parts = guarded(|| rough.real_parts(rough.count(), Form::Density, false))?;
            let guesses = guarded(|| Ok(parts.iter().map(|part| memory::copied(part)).collect::<Vec<_>>()))?;
            options.start_modes = Some((Form::Density, guesses.into()));
        }
        Ok(options)
    }

    /// The mode of this `index` or its conjugate, and whether it is the conjugate.
    fn accurate_mode(&self, index: usize, vector_tolerance: f64, options: &Options) -> Result<(Mode, bool)> {
        let own = Options {
            forms: &[Form::Density, Form::Observable],
            vector_tolerance: vector_tolerance.max(LEAST_VECTOR_TOLERANCE),
            tolerance: options.tolerance.min(RATE_SHARE * options.vector_tolerance),
            ..options.clone()
        };
        let modes = self.all_of(index + 1, &own)?;
        let is_conjugate = modes.rates()[index].im < 0.0;
        guarded(|| Ok((Mode::new(&modes, index - usize::from(is_conjugate))?, is_conjugate)))
    }

    fn gradient_of_mode(&self, mode: &Mode, options: &Options, monitor: &Monitor) -> Result<Answer<RateGradient>> {
        let chain = &self.prepared.chain;
        let (n, transitions) = (self.states(), &chain.stand_in().outgoing);
        let Mode { rate, balanced: [density, observable], root_pi, pairing, .. } = mode;
        let shift = rate.norm();
        if !(shift.is_normal() && pairing.norm().is_normal()) {
            fail!(
                NotConverged,
                "the gradient needs a rate and vectors within the range of a double, but the rate is {rate:e}"
            );
        }
        let mut killed = Killed::new(transitions, |_| false, |i| shift.kept_if(i < n));
        let own = &Options { vector_tolerance: PRODUCT_SHARE * options.vector_tolerance, ..options.clone() };
        let parts = 0..1 + usize::from(rate.im != 0.0);

        // The density takes the constant factor −(μ + σ)²/(x·f).
        let factor = -(rate / shift + 1.0).powi(2) / pairing;
        let scaled = |i: usize| factor * Complex64::new(density[0][i], density[1].get(i).copied().unwrap_or(0.0));
        let mut occupations = Vec::new();
        for part in parts.clone() {
            let entry = |i: usize| SignedWide::of([scaled(i).re, scaled(i).im][part]) * (root_pi[i] * Wide::of(shift));
            let start = killed.vector(|i| if i < n { entry(i) } else { SignedWide::ZERO });
            occupations.push(killed.occupation(&start, own, monitor)?);
        }
        let size = |i: usize| occupations.iter().fold(Wide::ZERO, |sum, occupation| sum + occupation.times.size(i));
        let sizes = threads::tabulate(transitions.rows() + 1, size);
        let mut sums: Vec<_> = parts.clone().map(|_| Terms::new(transitions)).collect();
        for part in parts {
            let entry = |i: usize| SignedWide::of(observable[part][i]) * (Wide::of(shift) / root_pi[i]);
            let rewards = killed.vector(|i| if i < n { entry(i) } else { SignedWide::ZERO });
            let differences = killed.differences(&sizes, &rewards, own, monitor)?;
            for (other, occupation) in occupations.iter().enumerate() {
                let sign = if part + other == 2 { -1.0 } else { 1.0 };
                killed.add_product(sign, occupation, &differences, &mut sums[(part + other) % 2]);
            }
        }

        let values: Vec<_> = sums.iter_mut().map(|terms| chain.listed(terms)).collect();
        let derivative = |at: usize| Complex64::new(values[0][at], values.get(1).map_or(0.0, |im| im[at]));
        let by_transition = memory::collect((0..chain.jumps()).map(derivative));
        let elasticity =
            |at: usize| (Wide::of(chain.outgoing.values()[at]) / Wide::of(shift)).times(by_transition[at].norm());
        let size = 1.0 + threads::reduce(by_transition.len(), 0.0, elasticity, Add::add);
        let of_solves = sums.iter().map(|terms| (terms.error / Wide::of(shift)).double()).sum::<f64>() / size;
        let error = if size.is_finite() { of_solves + mode.error } else { f64::INFINITY };
        let report = chain.verdict("the gradient", error, options);
        Ok(Answer { value: RateGradient { rate: *rate, by_transition, error: report.error }, report })
    }
}

impl Mode {
    fn new(modes: &Modes, index: usize) -> Result<Self> {
        let (rate, quality) = (modes.rates()[index], modes.quality()[index]);
        let parts = |form: Form| -> Result<[Buffer<f64>; 2]> {
            let mut own =
                modes.real_parts(index + 1 + usize::from(rate.im != 0.0), form, true)?.split_off(index).into_iter();
            Ok([(); 2].map(|()| own.next().unwrap_or_default()))
        };
        let balanced = [parts(Form::Density)?, parts(Form::Observable)?];
        let entry = |[re, im]: &[Buffer<f64>; 2], i: usize| Complex64::new(re[i], im.get(i).copied().unwrap_or(0.0));
        let product = |i: usize| entry(&balanced[0], i) * entry(&balanced[1], i);
        let pairing = threads::reduce(modes.states(), Complex64::ZERO, product, Add::add);
        let weights = modes.distribution.in_callers_order(&modes.distribution.pi);
        Ok(Self {
            rate,
            balanced,
            root_pi: threads::map(&weights, Wide::sqrt),
            pairing,
            error: MARGIN * quality.vector_error.max(f64::EPSILON) / pairing.norm() + 2.0 * quality.rate_error,
            shortfall: modes.report().shortfall.clone().filter(|_| !quality.converged),
        })
    }
}
