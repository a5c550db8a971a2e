//! The plan for the modes of least Re μ, or of largest |λ|.
//!
//! Where the spectrum is known to keep close to the real axis, these modes are among the first few of least |μ|, which the fast
//! engines find. Otherwise they are the dominant modes of a polynomial filter.

use super::cover;
use super::estimates::{is_thin, krylov_work};
use super::modes::{Engines, by_polynomial, nearest, of_small_chain};
use super::outcomes::attempt;
use super::tuning::{
    ALL_MODES, FEW_TRANSITIONS, HOPELESS_RADIUS, LAST_RESORT_DEGREE, MOST_NEAREST, NEAREST_WORK, WIDE_REGION,
};
use crate::chain::Equilibrium;
use crate::dense;
use crate::elimination::Scheme;
use crate::error::Result;
use crate::machine::{memory, threads};
use crate::modes::{Job, Mode, ROUGH_RATE_ERROR, Spectrum, direct, preconditioned, rank_beyond, sort};
use crate::numbers::{Positive, Wide};
use crate::options::{Options, Which};
use crate::progress::{Method, SOLVED, UNCONVERGED};

/// The search among the modes of least |μ| starts with this many more than are wanted, and has at most this many rounds.
const SPARE_MODES: usize = 3;
const MOST_ROUNDS: usize = 3;

/// With a cheap factor it goes on, and each further round finds this many times the modes of the last.
const GROWTH: usize = 4;

/// That search can find the largest |λ| only if every state is left with a probability below this.
const LARGEST_EXIT_PROBABILITY: f64 = 0.99;

/// The parabola is widened by this factor, to cover errors in the fluxes.
const OPENING_MARGIN: f64 = 1.01;

/// The modes that the option `which` asks for, once an `offset` has been added to every rate. The rates are returned without it.
pub(crate) fn modes(job: Job, engines: &Engines, offset: f64) -> Result<Spectrum> {
    let Job { chain, k, options, .. } = job;
    if options.which == Which::Nearest && offset == 0.0 || options.which != Which::Largest && chain.reversible {
        return nearest(job, engines);
    }
    if offset == 0.0
        && let Some(spectrum) = of_small_chain(job)?
    {
        return Ok(spectrum);
    }
    let by_modulus = &Options { which: Which::Nearest, ..options.clone() };
    let nearest = |k: usize| nearest(Job { k, options: by_modulus, ..job }, engines);
    let region = Region::of(chain);
    let factor = if options.method == Method::Multilevel { None } else { engines.factors.first(job)? };
    let search = Search { job, offset, region, factor: factor.as_deref(), nearest: &nearest };
    // If the region is wide compared with the slow relaxation rates, very many modes of least |μ| would have to be
    // found to rule out the others.
    let is_wide = chain.outgoing.total_entries() > FEW_TRANSITIONS
        && !factor.as_deref().is_some_and(|scheme| matches!(scheme, Scheme::Band(..)) || is_thin(&chain.outgoing))
        && region.opening > WIDE_REGION * region.fastest * preconditioned::coarse_rate(job, &engines.levels)?;
    let is_solved = |spectrum: &Spectrum| spectrum.excess(k, options) <= 1.0;
    let first = match is_wide.then(|| search.by_powers()).transpose()? {
        Some(spectrum) if is_solved(&spectrum) => return Ok(spectrum),
        first => first,
    };
    let best = match search.among_nearest()? {
        Some(spectrum) if is_solved(&spectrum) => return Ok(spectrum),
        best => best,
    };
    if let Some(spectrum) = search.on_double_cover()?.filter(is_solved) {
        return Ok(spectrum);
    }
    let mut spectrum = first.map_or_else(|| search.by_powers(), Ok)?;
    if is_solved(&spectrum) {
        return Ok(spectrum);
    }
    spectrum.doubt = Some("Krylov iterations on powers of the matrix did not settle which modes dominate".into());
    Ok(best.filter(|best| best.doubt.is_some() || spectrum.width() < k).unwrap_or(spectrum))
}

struct Search<'a> {
    job: Job<'a>,
    offset: f64,
    region: Region,
    /// The order of elimination, if a factor will find the modes of least |μ|.
    factor: Option<&'a Scheme>,
    /// Finds so many of those modes.
    nearest: &'a dyn Fn(usize) -> Result<Spectrum>,
}

impl Search<'_> {
    fn rank(&self, mode: &Mode) -> f64 {
        rank_beyond(mode.rate, self.job.options.which, self.offset)
    }

    fn has_offset(&self) -> bool {
        self.offset > 0.0 && self.job.options.which == Which::Nearest
    }

    /// Keeps the first k `modes`. One that a rough mode among the others might precede counts as unconverged.
    fn keep_best(&self, modes: &mut Vec<Mode>) {
        sort(modes, self.job.options);
        if self.has_offset() {
            modes.sort_by(|a, b| self.rank(a).total_cmp(&self.rank(b)));
        }
        let others = modes.split_off(dense::count_filling(modes.iter().map(Mode::width), self.job.k));
        let is_rough = |mode: &&Mode| (self.job.options.tolerance..ROUGH_RATE_ERROR).contains(&mode.errors.rate);
        let least = |mode: &Mode| self.rank(mode) - mode.errors.rate * mode.rate.norm();
        let floor = others.iter().filter(is_rough).map(least).fold(f64::INFINITY, f64::min);
        for mode in modes.iter_mut().filter(|mode| self.rank(mode) > floor) {
            mode.errors.rate = mode.errors.rate.max(1.0);
        }
    }

    /// The dominant modes of a polynomial filter. With an offset it finds a few more by their real parts, which bound the ranks.
    fn by_powers(&self) -> Result<Spectrum> {
        let Job { chain, k, options, .. } = self.job;
        if !self.has_offset() {
            return by_polynomial(self.job, LAST_RESORT_DEGREE, self.nearest);
        }
        let all = chain.outgoing.total() - 1;
        let count = (2 * k + SPARE_MODES).min(all);
        let by_real_part = &Options { which: Which::Slowest, ..options.clone() };
        let mut spectrum =
            by_polynomial(Job { k: count, options: by_real_part, ..self.job }, LAST_RESORT_DEGREE, self.nearest)?;
        let checked = self.checked(&spectrum, |mode| mode.rate.re);
        self.keep_best(&mut spectrum.modes);
        for mode in spectrum.modes.iter_mut().filter(|mode| self.rank(mode) > checked) {
            mode.errors.rate = mode.errors.rate.max(1.0);
        }
        Ok(spectrum)
    }

    /// The value of a `key` below which no mode is missing from a `spectrum` that is sorted by it.
    fn checked(&self, spectrum: &Spectrum, key: fn(&Mode) -> f64) -> f64 {
        let known = spectrum.modes.iter().take_while(|mode| mode.errors.rate < ROUGH_RATE_ERROR);
        if known.clone().map(Mode::width).sum::<usize>() + 1 >= self.job.chain.outgoing.total() {
            return f64::INFINITY;
        }
        let tolerance = self.job.options.tolerance;
        known
            .map(|mode| key(mode) * (1.0 + tolerance) - (mode.errors.rate - tolerance).max(0.0) * mode.rate.norm())
            .fold(0.0, f64::max)
    }

    /// The best among a growing number of the modes of least |μ|. They count as converged once the region leaves no room for a better one.
    fn among_nearest(&self) -> Result<Option<Spectrum>> {
        let Job { chain, k, options, .. } = self.job;
        let all = chain.outgoing.total() - 1;
        let mut count = (k + SPARE_MODES).min(all);
        let mut best = None;
        // A large |λ| far from μ = 0 can be ruled out only if every state has some probability of staying put. Without
        // that, the search is not attempted for the largest |λ|.
        let is_bounded = options.which != Which::Largest || self.region.fastest < LARGEST_EXIT_PROBABILITY;
        for round in 1..=if is_bounded { MOST_ROUNDS + 1 } else { 0 } {
            let mut spectrum = (self.nearest)(count)?;
            let is_converged = spectrum.excess(count, options) <= 1.0;
            let checked = self.checked(&spectrum, |mode| mode.rate.norm());
            self.keep_best(&mut spectrum.modes);
            let radius = |mode: &Mode| self.region.radius(self.rank(mode), options.which, self.offset);
            let needed = spectrum.modes.iter().map(radius).fold(0.0, f64::max);
            if spectrum.excess(k, options) <= 1.0 && needed <= checked {
                return Ok(Some(Spectrum { doubt: None, ..spectrum }));
            }
            let doubt = format!(
                "these are the best of the {count} modes with |rate| up to {checked:.4e}, but one with |rate| up to {needed:.4e} could come before them"
            );
            spectrum.doubt = is_converged.then_some(doubt).or(spectrum.doubt);
            spectrum.modes.iter_mut().for_each(|mode| mode.errors.rate = mode.errors.rate.max(1.0));
            best = Some(spectrum);
            count = match is_converged {
                // Several ranks cannot find nearly all modes.
                _ if count == all || !chain.outgoing.ranks().is_alone() && all <= ALL_MODES => break,
                true if needed <= HOPELESS_RADIUS * checked && round < MOST_ROUNDS => (2 * count + 2).min(all),
                true if all > ALL_MODES => return Ok(self.within(needed, count)?.or(best)),
                _ if all <= ALL_MODES => all,
                _ => break,
            };
        }
        Ok(best)
    }

    /// The best of all modes within this `radius`, if a cheap factor finds them. More than `count` of them lie there.
    fn within(&self, radius: f64, mut count: usize) -> Result<Option<Spectrum>> {
        let Job { chain, k, options, monitor, budget, .. } = self.job;
        let Some(scheme) = self.factor else { return Ok(None) };
        while count < MOST_NEAREST {
            count = (GROWTH * count).min(MOST_NEAREST);
            let work = krylov_work(&chain.outgoing, scheme.cost(), count);
            if work > NEAREST_WORK.min(budget.left()) {
                break;
            }
            let (mut spectrum, is_complete) = direct::within(Job { k: count, ..self.job }, scheme, radius)?;
            let is_converged = spectrum.excess(k, options) <= 1.0;
            let outcome = if is_complete && is_converged { SOLVED } else { UNCONVERGED };
            budget.spend(work);
            monitor.note(attempt(&chain.outgoing, spectrum.method, spectrum.history.len(), work, outcome));
            if is_complete || !is_converged {
                self.keep_best(&mut spectrum.modes);
                return Ok(Some(spectrum).filter(|_| is_converged));
            }
        }
        Ok(None)
    }

    /// The largest |λ| of a reversible chain with a cheap factor, which may lie next to −1.
    fn on_double_cover(&self) -> Result<Option<Spectrum>> {
        let Job { chain, options, .. } = self.job;
        let applies = options.which == Which::Largest && chain.reversible && self.factor.is_some();
        applies.then(|| cover::largest(self.job, self.nearest)).transpose().map(Option::flatten)
    }
}

/// A region that holds the eigenvalues of L. They lie in the disc whose centre and radius are both the `fastest` exit
/// rate, and in the parabola (Im μ)² ≤ `opening`·Re μ.
#[derive(Clone, Copy)]
struct Region {
    fastest: f64,
    opening: f64,
}

impl Region {
    /// For the flux F and a normalised eigenvector f, Re μ is ½ΣF·|f(i) − f(j)|², and Im μ is a sum of net fluxes times
    /// such differences and values of f. The parabola is the Cauchy–Schwarz bound on that sum.
    fn of(chain: &Equilibrium) -> Self {
        let transitions = &*chain.outgoing;
        let pi = chain.pi();
        let fastest = transitions.fastest();
        if chain.reversible {
            return Self { fastest, opening: 0.0 };
        }
        let mut sums = memory::zeros::<f64>(transitions.rows());
        for i in 0..transitions.rows() {
            for (j, forth) in transitions.row(i) {
                let rate_at_j = |q: f64| (Wide::of(q) * pi[i] / pi[j]).double();
                match transitions.get(j, i).map(|q| (Wide::of(q) * pi[j] / pi[i]).double()) {
                    Some(back) => sums[i] += (forth - back) * ((forth - back) / (forth + back)),
                    None => (sums[i], sums[j]) = (sums[i] + forth, sums[j] + rate_at_j(forth)),
                }
            }
        }
        Self {
            fastest,
            opening: OPENING_MARGIN * transitions.ranks().extremes(threads::extremes(&sums[..transitions.owned()]))[1],
        }
    }

    /// The largest |μ| of a mode whose rank with this `offset` is at most `most`.
    fn radius(&self, most: f64, which: Which, offset: f64) -> f64 {
        if which == Which::Nearest {
            // |μ|² + 2·offset·Re μ is at most most·(most + 2·offset), and Re μ is at most `most`.
            let in_disc = most.sqrt() * ((most + 2.0 * offset) / (1.0 + offset / self.fastest)).sqrt();
            return in_disc.min(self.radius(most, Which::Slowest, 0.0));
        }
        // In the disc, |μ|² ≤ 2·fastest·Re μ.
        let re = if which == Which::Slowest { most } else { most / (1.0 - self.fastest).max(0.0) };
        // With little drift the real part is closer to the rank than the disc allows.
        let slope = 1.0 - (self.opening + re) / 2.0;
        let re = if which == Which::Largest && slope > 0.0 { re.min(most / slope) } else { re };
        (re * (re + self.opening).min(2.0 * self.fastest)).sqrt()
    }
}
