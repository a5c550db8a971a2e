//! Modes as the solvers deliver them: of one form, in the solver's order of states.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;

use super::block::Checkpoint;
use crate::chain::Distribution;
use crate::dense;
use crate::krylov::DEPENDENT;
use crate::machine::{Buffer, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::options::{Options, Which};
use crate::progress::Method;
use crate::ranks::Ranks;

/// What the entries of a mode's vectors are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scaling {
    /// An observable, or a density over π.
    Ratio,
    /// The ratio times √π, which fits a double even for a mode that lives where π underflows.
    Balanced,
}

impl Scaling {
    /// Scales an entry at a state with probability `pi`, so that the Euclidean norm becomes the π-weighted norm.
    pub(crate) fn balanced(self, entry: Complex64, pi: Wide) -> Complex64 {
        let factor = if self == Self::Ratio { pi.sqrt() } else { Wide::ONE };
        Complex64::new(factor.times(entry.re), factor.times(entry.im))
    }
}

/// A real mode, or a conjugate pair by its member with Im μ > 0. The vector need not be normalised.
#[derive(Clone)]
pub(crate) struct Mode {
    pub(crate) rate: Complex64,
    pub(crate) re: Buffer<f64>,
    /// Empty for a real mode.
    pub(crate) im: Buffer<f64>,
    pub(crate) errors: Errors,
}

/// Estimates, as in [`super::ModeQuality`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    pub(crate) residual: f64,
    pub(crate) rate: f64,
    pub(crate) vector: f64,
}

impl Errors {
    /// The errors in units of their tolerances: at most 1 when converged.
    pub(crate) fn excess(&self, options: &Options) -> f64 {
        let excess = worst(self.rate / options.tolerance, self.vector / options.vector_tolerance);
        if excess.is_nan() { f64::INFINITY } else { excess }
    }

    pub(crate) fn worst(self, other: Self) -> Self {
        Self {
            residual: worst(self.residual, other.residual),
            rate: worst(self.rate, other.rate),
            vector: worst(self.vector, other.vector),
        }
    }
}

impl Mode {
    /// The real part, and the imaginary one if there is any.
    pub(crate) fn parts(&mut self) -> impl Iterator<Item = &mut Buffer<f64>> {
        [&mut self.re, &mut self.im].into_iter().filter(|part| !part.is_empty())
    }

    #[inline]
    pub(crate) fn entry(&self, i: usize) -> Complex64 {
        Complex64::new(self.re[i], self.im.get(i).copied().unwrap_or(0.0))
    }

    pub(crate) fn width(&self) -> usize {
        if self.im.is_empty() { 1 } else { 2 }
    }
}

/// The relative error that an inexact π leaves in a rate. It acts like a smooth relative change of the transition
/// rates, which matters only to an ill-conditioned eigenvalue.
pub(super) fn inherited_error(pi_error: f64, condition: f64) -> f64 {
    const FELT: f64 = 0.02;
    FELT * pi_error * condition
}

/// The distance at which a slower mode could hide behind a `residual`, when a repeated rate fills the whole block of an
/// iteration. The multiplicity may then be as large as the number of `states`, so the hidden mode may have a share of
/// only 1/√states in the starting vector.
pub(crate) fn hidden_distance(residual: f64, states: usize) -> f64 {
    (states as f64).sqrt() * residual.max(0.0)
}

/// Rates that agree to this relative difference count as one repeated rate, whose vectors may be any basis of their span.
pub(crate) fn cluster_width(options: &Options) -> f64 {
    options.tolerance.max(options.vector_tolerance)
}

#[derive(Clone)]
pub(crate) struct Spectrum {
    /// In the order that the option `which` gives. There may be fewer than were asked for, if the solver broke down.
    pub(crate) modes: Vec<Mode>,
    pub(crate) scaling: Scaling,
    pub(crate) method: Method,
    /// The worst estimated error of a rate after each iteration.
    pub(crate) history: Vec<f64>,
    /// Why the modes may not be those that were asked for, if that is what keeps them from being converged.
    pub(crate) doubt: Option<String>,
    /// Where a converged preconditioned iteration ended.
    pub(crate) end: Option<Arc<Checkpoint>>,
}

impl Spectrum {
    pub(crate) fn new(modes: Vec<Mode>, scaling: Scaling, method: Method, history: Vec<f64>) -> Self {
        Self { modes, scaling, method, history, doubt: None, end: None }
    }

    /// Gives all `ranks` the spectrum that some of them have found as their `own`. `outward` maps a vector to the
    /// caller's states.
    pub(crate) fn shared(own: Option<&Self>, ranks: &Ranks, outward: &dyn Fn(&[f64]) -> Buffer<f64>) -> Self {
        let figures = |mode: &Mode| {
            let Complex64 { re, im } = mode.rate;
            let Errors { residual, rate, vector } = mode.errors;
            [re, im, residual, rate, vector, mode.width() as f64]
        };
        let figures = ranks.first(&own.iter().flat_map(|own| own.modes.iter().map(figures)).collect::<Vec<_>>());
        let method = Method::shared(own.map(|own| own.method), ranks).unwrap_or(Method::Multilevel);
        let is_ratio = ranks.any(own.is_some_and(|own| own.scaling == Scaling::Ratio));
        let history = ranks.first(own.map_or(&[], |own| &own.history));
        let doubt = ranks.first_text(own.and_then(|own| own.doubt.as_deref()));
        // An empty imaginary part marks a real mode, so a part that exists is never empty, even on a rank without
        // states.
        let part = |part: Option<&Buffer<f64>>| {
            Some(outward(part.map_or(&[], |part| part)))
                .filter(|part| !part.is_empty())
                .unwrap_or_else(|| Buffer::filled(1, 0.0))
        };
        let mut found = own.into_iter().flat_map(|own| &own.modes);
        let modes = figures.into_iter().map(|[re, im, residual, rate, vector, width]| {
            let own = found.next();
            let errors = Errors { residual, rate, vector };
            let real = part(own.map(|own| &own.re));
            let imaginary = if width > 1.0 { part(own.map(|own| &own.im)) } else { Buffer::default() };
            Mode { rate: Complex64::new(re, im), re: real, im: imaginary, errors }
        });
        Self {
            doubt,
            ..Self::new(modes.collect(), if is_ratio { Scaling::Ratio } else { Scaling::Balanced }, method, history)
        }
    }

    pub(crate) fn width(&self) -> usize {
        self.modes.iter().map(Mode::width).sum()
    }

    /// The modes that fill the first `k` real dimensions.
    pub(crate) fn first(&self, k: usize) -> Self {
        let modes = self.modes[..dense::count_filling(self.modes.iter().map(Mode::width), k)].to_vec();
        Self::new(modes, self.scaling, self.method, self.history.clone())
    }

    /// Replaces the modes of least |μ| by the modes of `first`, which fill the same number of real dimensions.
    pub(crate) fn spliced(mut self, mut first: Self, pi: &[Wide], options: &Options) -> Self {
        for spectrum in [&mut self, &mut first].into_iter().filter(|spectrum| spectrum.scaling == Scaling::Ratio) {
            let parts = spectrum.modes.iter_mut().flat_map(Mode::parts);
            parts.for_each(|part| threads::for_each(part, |i, entry| *entry = pi[i].sqrt().times(*entry)));
        }
        self.modes.sort_by(|a, b| a.rate.norm().total_cmp(&b.rate.norm()));
        let replaced = dense::count_filling(self.modes.iter().map(Mode::width), first.width());
        let method = if replaced == self.modes.len() { first.method } else { self.method };
        self.modes.splice(..replaced, first.modes);
        sort(&mut self.modes, options);
        Self { scaling: Scaling::Balanced, method, history: [first.history, self.history].concat(), end: None, ..self }
    }

    /// Marks as unconverged the modes of a repeated rate whose vectors are dependent. Each may be close to a true eigenvector, and
    /// rounding may leave the rates close enough to pass, but a defective eigenvalue has too few eigenvectors for a basis.
    pub(super) fn require_bases(&mut self, Distribution { pi, ranks, .. }: &Distribution, options: &Options) {
        let scaling = self.scaling;
        let is_same = |a: Complex64, b: Complex64| (a - b).norm() <= cluster_width(options) * a.norm();
        for cluster in self.modes.chunk_by_mut(|a, b| is_same(a.rate, b.rate)) {
            let rate = cluster[0].rate;
            let is_repeated = cluster.len() > 1 || rate.im > 0.0 && is_same(rate, rate.conj());
            if !is_repeated || cluster.iter().any(|mode| mode.errors.excess(options) > 1.0) {
                continue;
            }
            let balanced = |part: &[f64]| threads::tabulate(pi.len(), |i| scaling.balanced(part[i].into(), pi[i]).re);
            let (mut columns, mut owners) = (Vec::new(), Vec::new());
            for (at, mode) in cluster.iter().enumerate() {
                columns.extend([&mode.re, &mode.im][..mode.width()].iter().map(|part| balanced(part)));
                owners.resize(columns.len(), at);
            }
            let count = columns.len();
            let gram = dense::products_across(ranks, &dense::borrow(&columns), &dense::borrow(&columns));
            let length =
                |i: usize| (0..count).filter(|&j| owners[j] == owners[i]).map(|j| gram[(j, j)]).sum::<f64>().sqrt();
            let lengths: Vec<_> = (0..count).map(length).collect();
            let unit = Mat::from_fn(count, count, |i, j| gram[(i, j)] / lengths[i] / lengths[j]);
            if dense::eigenpairs(unit.as_ref(), true).is_some_and(|pairs| pairs[count - 1].value.re <= DEPENDENT) {
                cluster.iter_mut().for_each(|mode| mode.errors.vector = 1.0);
                let doubt =
                    format!("the vectors of the repeated relaxation rate {:.6e} are nearly dependent", rate.norm());
                self.doubt =
                    Some(doubt + ", so it is ill-conditioned or has too few eigenvectors; ask for fewer modes");
            }
        }
    }

    /// Splits each conjugate pair that is a double real eigenvalue to within rounding, and keeps the first `k` modes.
    pub(super) fn tidy(&mut self, k: usize, Distribution { pi, ranks, .. }: &Distribution, options: &Options) {
        /// Whatever the tolerance, Im μ / Re μ must also be below this.
        const NEARLY_REAL: f64 = 1e-9;
        /// A pair is split only if Im μ / Re μ is below this share of the tolerance.
        const SPLIT_SHARE: f64 = 0.1;
        for Mode { rate, re, mut im, errors } in std::mem::take(&mut self.modes) {
            if self.width() >= k {
                break;
            }
            if im.is_empty() || rate.im > (SPLIT_SHARE * options.tolerance).min(NEARLY_REAL) * rate.re {
                self.modes.push(Mode { rate, re, im, errors });
                continue;
            }
            let parts = (0..pi.len()).map(|i| self.scaling.balanced(Complex64::new(re[i], im[i]), pi[i]));
            let own = parts.fold([0.0; 2], |[overlap, square], y| [overlap + y.re * y.im, square + y.re * y.re]);
            let [overlap, square] = own.map(|sum| ranks.sum(sum));
            im.iter_mut().zip(&re).for_each(|(im, re)| *im -= overlap / square * re);
            let room = k - self.width();
            self.modes.extend([re, im].into_iter().take(room).map(|re| Mode {
                rate: rate.re.into(),
                re,
                im: Buffer::default(),
                errors,
            }));
        }
    }

    /// Puts the modes of the other form in the order of these, and counts any disagreement as error.
    pub(super) fn align(&mut self, other: &mut Self) {
        let mut unmatched = std::mem::take(&mut other.modes);
        for mode in &mut self.modes {
            let distance = |at: &usize| (unmatched[*at].rate - mode.rate).norm() / mode.rate.norm();
            let alike = (0..unmatched.len()).filter(|&at| unmatched[at].width() == mode.width());
            let Some(at) = alike.min_by(|a, b| distance(a).total_cmp(&distance(b))) else { break };
            mode.errors = mode.errors.worst(unmatched[at].errors);
            mode.errors.rate = worst(mode.errors.rate, distance(&at) / 2.0);
            other.modes.push(unmatched.remove(at));
        }
        self.modes.truncate(other.modes.len());
    }

    /// How far the `k` modes are from converged, in units of the tolerances.
    pub(crate) fn excess(&self, k: usize, options: &Options) -> f64 {
        excess(&self.modes, k, options)
    }
}

/// How far `modes` are from being `k` converged ones, in units of the tolerances.
pub(super) fn excess(modes: &[Mode], k: usize, options: &Options) -> f64 {
    let missing = if modes.iter().map(Mode::width).sum::<usize>() < k { f64::INFINITY } else { 0.0 };
    worst_excess(modes.iter().map(|mode| &mode.errors), options).max(missing)
}

pub(super) fn worst_excess<'a>(errors: impl IntoIterator<Item = &'a Errors>, options: &Options) -> f64 {
    errors.into_iter().map(|errors| errors.excess(options)).fold(0.0, f64::max)
}

/// The sort key of a rate under the option `which`. The least key comes first.
pub(crate) fn rank(rate: Complex64, which: Which) -> f64 {
    match which {
        Which::Nearest => rate.norm(),
        Which::Slowest => rate.re,
        Which::Largest => rate.re - rate.norm_sqr() / 2.0,
    }
}

/// The [`rank`] of a rate to which a positive `offset` will be added, less the rank of that offset. Only the order by |μ| depends on it.
pub(crate) fn rank_beyond(rate: Complex64, which: Which, offset: f64) -> f64 {
    if which != Which::Nearest || offset == 0.0 {
        return rank(rate, which);
    }
    let sum = (rate + offset).norm() + offset;
    rate.norm() * (rate.norm() / sum) + 2.0 * rate.re * (offset / sum)
}

/// Sorts by the option `which`, and ties by |μ|.
pub(crate) fn sort(modes: &mut [Mode], options: &Options) {
    /// The rounding error of a sort key, relative to |μ|.
    const ROUNDING: f64 = 1e-13;
    let rank = |mode: &Mode| rank(mode.rate, options.which);
    modes.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
    let error_bound = |mode: &Mode| options.tolerance * rank(mode).abs() + ROUNDING * mode.rate.norm();
    for tied in modes.chunk_by_mut(|a, b| rank(b) - rank(a) <= error_bound(a) + error_bound(b)) {
        tied.sort_by(|a, b| a.rate.norm().total_cmp(&b.rate.norm()));
    }
}
