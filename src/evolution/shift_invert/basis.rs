//! A Krylov basis: the answer that it gives for a span of time, and the error of that answer.

use faer::Mat;
use num_complex::Complex64;

use super::super::trajectory::Accuracy;
use super::contour::{DECAYED, Region, RitzMode, is_near};
use super::exponential::coefficients;
use super::operator::Process;
use super::probe::Probe;
use super::sizes::Sizes;
use crate::error::Result;
use crate::krylov::Operator;
use crate::machine::{Buffer, threads, worst};
use crate::options::Form;

/// The fewest squarings of the small exponential, and the most. Each doubles its rounding error.
const LEAST_SQUARINGS: i32 = 5;
const MOST_SQUARINGS: i32 = 30;

/// The Padé approximant damps an oscillation less than it should. Beyond this decay it still damps it below rounding error.
const DAMPED: f64 = 70.0;

/// The convergence is uneven, so the forecast takes no single step to gain more than this factor.
const SENSITIVITY_FALL: f64 = 4.0;

/// The rounding error of a term in the sum over the basis, with that of its vector.
const CANCELLATION: f64 = 4.0 * f64::EPSILON;

/// An entry that falls keeps the errors of about so many times the shift.
const LAST_MOMENTS: f64 = 2.0;

/// The vector at the end of a span of time, or its mean over the span.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Goal {
    pub(super) span: f64,
    pub(super) is_mean: bool,
}

/// The coefficients of an answer in the basis. Its errors are relative to the weights.
pub(super) struct Approximation {
    goal: Goal,
    coefficients: Vec<f64>,
    /// The largest |ψ| on the near part of the contour and among the modes that have decayed, times the norm of the start.
    near: f64,
    /// The same at each point of the far part, with the eigenvalue μ there.
    pub(super) far: Vec<(Complex64, f64)>,
    /// The error of the small exponential, and the factor by which it magnifies that error and those of the solves.
    rounding: f64,
    growth: f64,
    /// The error in the phases of the oscillations that the basis holds.
    phase_error: f64,
    pub(super) squarings: i32,
}

pub(super) struct Basis<'a> {
    pub(super) process: Process<'a>,
    pub(super) probes: Vec<Probe>,
    region: Region,
    form: Form,
    sizes: &'a Sizes,
    modes: Vec<RitzMode>,
    /// For each solve, how much an error in its image changes the answer.
    sensitivities: Vec<f64>,
    /// The longest span that the sensitivities hold for. Beyond it they grow in proportion, times the growth of the propagator.
    longest: f64,
}

impl<'a> Basis<'a> {
    pub(super) fn new(process: Process<'a>, region: Region, form: Form, sizes: &'a Sizes, longest: f64) -> Self {
        Self { process, probes: Vec::new(), region, form, sizes, modes: Vec::new(), sensitivities: Vec::new(), longest }
    }

    /// Adds a vector, by a solve that may have this `error` in an entry. Returns whether that succeeded.
    pub(super) fn extend(&mut self, error: f64) -> Result<bool> {
        if !self.process.extend(error)? {
            return Ok(false);
        }
        let Some(modes) = RitzMode::all(self.process.arnoldi.hessenberg()) else { return Ok(false) };
        self.modes = modes;
        Ok(true)
    }

    /// Notes how much the latest solve matters, from the `approximations` that it has led to, and returns a forecast for the next. An error in
    /// its image acts like the part of the image that lies outside the basis. `most` bounds what any solve can matter.
    pub(super) fn note_sensitivity(&mut self, approximations: Option<&[Approximation]>, most: f64) -> f64 {
        let m = self.process.size();
        let near = approximations.map(|all| all.iter().map(|approximation| approximation.near).fold(0.0, worst));
        let outside = self.process.arnoldi.hessenberg()[(m, m - 1)];
        let sensitivity =
            near.map_or(self.sensitivities.last().copied().unwrap_or(most), |near| (near / outside).min(most));
        let earlier = self.sensitivities.last().copied().unwrap_or(most);
        self.sensitivities.push(sensitivity);
        sensitivity.max(earlier / SENSITIVITY_FALL)
    }

    /// `None` if the small exponential cannot be computed.
    pub(super) fn approximate(&self, goal: Goal) -> Option<Approximation> {
        let Goal { span, is_mean } = goal;
        let h = Some(self.process.arnoldi.hessenberg()).filter(|h| h.ncols() > 0)?;
        let ratio = span / self.process.arnoldi.operator.shift;
        let (squarings, phase_error) = self.oscillations(span, ratio);
        let squarings = Some(squarings).filter(|&squarings| squarings <= MOST_SQUARINGS)?;
        let both = coefficients(h.subrows(0, h.ncols()), ratio, self.region.steps(span), squarings)?;
        let y = if is_mean { both.mean } else { both.end };
        let norm = self.process.norm;
        let mut near = 0.0;
        let mut far = Vec::new();
        for z in self.region.contour(span) {
            let error = norm * self.region.error_at(z, span, ratio, h, &y, is_mean);
            if is_near(z) { near = worst(near, error) } else { far.push((z / span, error)) }
        }
        for z in self.region.damped_ray(span) {
            near = worst(near, norm * self.region.error_at(z, span, ratio, h, &y, is_mean));
        }
        let growth = both.growth;
        let rounding = f64::EPSILON * (2f64.powi(squarings) + ratio + growth);
        Some(Approximation {
            goal,
            coefficients: y.iter().map(|y| y * norm).collect(),
            near,
            far,
            rounding,
            growth,
            phase_error,
            squarings,
        })
    }

    /// The squarings that resolve all Ritz values which have not died out, and the error that the solves cause in their phases.
    fn oscillations(&self, span: f64, ratio: f64) -> (i32, f64) {
        let perturbation = self.process.perturbation();
        let mut largest = 0.0f64;
        let mut error = 0.0;
        for mode in &self.modes {
            let z = mode.scaled_rate * ratio;
            let exponent = self.region.exponent(z, span);
            let oscillates =
                !is_near(z) && exponent.im.abs() > exponent.re.abs() && z.norm() <= 2.0 * self.region.diameter(span);
            let uncertainty =
                if oscillates { perturbation * mode.condition * (z + ratio).norm_sqr() / ratio } else { 0.0 };
            // A mode that has mostly decayed needs fewer digits.
            if (-DECAYED..DAMPED).contains(&exponent.re) {
                largest = largest.max(z.norm() * (-exponent.re.max(0.0) / DECAYED).exp());
            }
            error += mode.amplitude * uncertainty.min(1.0) * (uncertainty - exponent.re.abs()).min(0.0).exp();
        }
        ((largest.log2().ceil() as i32).max(LEAST_SQUARINGS), error * self.process.norm * self.process.peaks[0])
    }

    /// The error of an `approximation` from the modes near 0, relative to the weights.
    pub(super) fn near_error(&self, approximation: &Approximation) -> f64 {
        approximation.near * self.process.peaks[self.process.size()]
    }

    /// The error that a mode with the eigenvalue `mu` may cause, if |ψ| has this `size` there.
    pub(super) fn far_error(&self, (mu, size): (Complex64, f64)) -> f64 {
        let amplitudes = self.probes.iter().map(|probe| probe.amplitude(mu));
        size * amplitudes.fold(self.process.peaks[self.process.size()], f64::min)
    }

    /// The errors that the solves and the small exponential cause in an `approximation`. The first stays with the chain until the
    /// end, and so falls where the vector falls. The second arises in the last moments.
    fn inexactness(&self, approximation: &Approximation) -> [f64; 2] {
        let errors = &self.process.errors;
        // The errors of different solves are independent.
        let total = |factors: &[f64]| {
            errors.iter().zip(factors).map(|(error, factor)| (error * factor).powi(2)).sum::<f64>().sqrt()
        };
        let beyond = (approximation.span() / self.longest - 1.0).max(0.0);
        let lasting = total(&self.sensitivities) * (1.0 + beyond * approximation.growth);
        // The small exponential is not accurate relative to a result that has decayed.
        [
            lasting + approximation.rounding * approximation.growth,
            LAST_MOMENTS * total(&approximation.coefficients) + f64::EPSILON,
        ]
    }

    /// Whether the other errors of an `approximation` dwarf the one that more vectors would lower.
    pub(super) fn is_exhausted(&self, approximation: &Approximation) -> bool {
        const DWARFED: f64 = 0.1;
        let [lasting, recent] = self.inexactness(approximation);
        self.near_error(approximation) <= DWARFED * (lasting.min(recent) + approximation.phase_error)
    }

    /// The answer and its relative error, if it has the `accuracy` apart from fast oscillations.
    pub(super) fn answer(&self, approximation: &Approximation, accuracy: Accuracy) -> Option<(Buffer<f64>, f64)> {
        let Process { arnoldi, peaks, .. } = &self.process;
        let Sizes { weights, later, falls, .. } = self.sizes;
        let y = &approximation.coefficients;
        let m = y.len();
        let cancellation = CANCELLATION * y.iter().zip(peaks).map(|(y, peak)| y.abs() * peak).sum::<f64>();
        let [lasting, recent] = self.inexactness(approximation);
        let spread = self.near_error(approximation) + recent + approximation.phase_error;
        (spread + lasting <= accuracy.relative).then_some(())?;
        let mut x = arnoldi.combinations(Mat::from_fn(m, 1, |j, _| y[j]).as_ref()).remove(0);
        x.truncate(weights.len());
        threads::for_each(&mut x, |i, x| *x *= weights[i]);
        // The last terms of the sum show the error that stays where it is.
        let vectors = arnoldi.vectors();
        let last_terms = |i: usize| (m.saturating_sub(2)..m).map(|j| (y[j] * vectors[j][i]).abs()).sum::<f64>();
        let lifted = &arnoldi.operator.lifted.values;
        let errors_at = |i: usize| {
            let size = later[i].max(lifted[i]).max(x[i]);
            let kept = if falls[i] == 1 { x[i].abs() } else { size };
            let [following, local] = [lasting * kept + spread * size, (cancellation + last_terms(i)) * weights[i]];
            match following + local <= accuracy.relative * x[i] {
                true => [(following + local) / x[i], 0.0, 0.0],
                false => [0.0, worst(following, -x[i] - local), local],
            }
        };
        // An error in proportion to earlier states of the vector follows the mass, and cannot pile up where no mass does.
        let norm = |is_summed: bool, a: f64, b: f64| if is_summed { a + b } else { worst(a, b) };
        let is_density = self.form == Form::Density;
        let join = |a: [f64; 3], b: [f64; 3]| {
            [a[0].max(b[0]), norm(accuracy.is_summed, a[1], b[1]), norm(is_density, a[2], b[2])]
        };
        let [relative, following, local] =
            arnoldi.operator.ranks().reduce(threads::reduce(x.len(), [0.0; 3], errors_at, join), join);
        let absolute = following + local;
        threads::for_each(&mut x, |_, x| *x = x.max(0.0));
        (absolute <= accuracy.absolute).then_some((x, relative))
    }
}

impl Approximation {
    pub(super) fn span(&self) -> f64 {
        self.goal.span
    }
}
