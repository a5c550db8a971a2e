//! The largest |λ| of a reversible chain in discrete time, from its *double cover*.
//!
//! The cover has two copies of the states, and changes the copy in every step. For each mode f with the eigenvalue λ, it has the mode
//! (f, f) with λ, and the mode (f, −f) with −λ. So its slowest modes have the largest |λ|, even where those lie next to −1.

use super::answer::share;
use super::modes::nearest;
use super::setup::with_planner;
use crate::chain::{Chain, Components, Kind};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Errors, Job, Mode, Scaling, Spectrum, cluster_width, sort};
use crate::numbers::Positive;
use crate::options::{Options, Which};
use crate::sparse::Csr;

/// A probability of staying put up to this size may be only the rounding error of a row sum.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// `None` if a mode of the cover is a mixture of both kinds. `slowest` finds so many modes of the chain itself.
pub(super) fn largest(job: Job, slowest: &dyn Fn(usize) -> Result<Spectrum>) -> Result<Option<Spectrum>> {
    let Job { chain, k, options, monitor, .. } = job;
    let n = chain.pi().len();
    let cover = Chain::of_transitions(double_cover(&chain.outgoing), Kind::Rates);
    let halves = Components::new(&cover.outgoing, |_| true);
    if halves.count() > 1 {
        let signs = threads::tabulate(n, |i| if halves.of(i) == halves.of(0) { 1.0 } else { -1.0 });
        return Ok(mirrored(slowest(k)?, &signs, job));
    }
    let options = &Options { which: Which::Nearest, ..share(options, 0.0, 1) };
    let prepared = with_planner(&cover, None, options, monitor)?;
    let distribution = &prepared.equilibrium.distribution;
    let found = nearest(Job { chain: &prepared.equilibrium, k, options, ..job }, &prepared.engines)?;
    let mut modes = Vec::new();
    for mode in found.modes {
        let mut both = memory::zeros::<f64>(2 * n);
        for (i, &p) in distribution.pi.iter().enumerate() {
            both[distribution.original(i)] = found.scaling.balanced(mode.entry(i), p).re;
        }
        let [even, odd] = [1.0, -1.0].map(|sign| threads::tabulate(n, |i| both[i] + sign * both[n + i]));
        let [even_square, odd_square] =
            [&even, &odd].map(|part| threads::reduce(n, 0.0, |i| part[i] * part[i], |a, b| a + b));
        let mixture = (even_square.min(odd_square) / even_square.max(odd_square)).sqrt();
        if mode.width() > 1 || mixture > options.vector_tolerance || mixture.is_nan() {
            return Ok(None);
        }
        let (rate, re) = if even_square > odd_square { (mode.rate, even) } else { (2.0 - mode.rate, odd) };
        let errors = Errors { rate: mode.errors.rate + prepared.report.error, ..mode.errors };
        modes.push(Mode { rate, re, im: Buffer::default(), errors });
    }
    sort(&mut modes, job.options);
    Ok(Some(Spectrum::new(modes, Scaling::Balanced, found.method, found.history)))
}

/// The cover of a chain with period 2 falls apart. Such a chain has −λ for each λ, with the vector times the `signs` of its two halves.
/// `None` if the `slowest` modes reach λ = 0, which is its own mirror image.
fn mirrored(slowest: Spectrum, signs: &[f64], Job { chain, k, options, .. }: Job) -> Option<Spectrum> {
    let is_positive = |mode: &Mode| mode.width() == 1 && mode.rate.re < 1.0 - cluster_width(options);
    (slowest.width() == k && slowest.modes.iter().all(is_positive)).then_some(())?;
    let scaling = slowest.scaling;
    let errors = Errors { residual: chain.error, rate: f64::EPSILON, vector: chain.error };
    let re = threads::map(chain.pi(), |p| if scaling == Scaling::Ratio { 1.0 } else { p.sqrt().double() });
    let stationary = Mode { rate: 0.0.into(), re, im: Buffer::default(), errors };
    let mirror = |mode: &Mode| Mode {
        rate: 2.0 - mode.rate,
        re: threads::tabulate(signs.len(), |i| signs[i] * mode.re[i]),
        im: Buffer::default(),
        errors: mode.errors,
    };
    let mut modes: Vec<_> = [&stationary].into_iter().chain(&slowest.modes).map(mirror).collect();
    modes.extend(slowest.modes);
    sort(&mut modes, options);
    modes.truncate(k);
    Some(Spectrum::new(modes, scaling, slowest.method, slowest.history))
}

/// State i of the second copy is state n + i.
fn double_cover(transitions: &Csr<f64>) -> Csr<f64> {
    let n = transitions.rows();
    let mut cover = Csr::with_capacity(2 * n, 2 * (transitions.entries() + n));
    for (i, other_copy) in (0..n).map(|i| (i, n)).chain((0..n).map(|i| (i, 0))) {
        transitions.row(i).for_each(|(j, q)| cover.push((other_copy + j) as u32, q));
        let stay = 1.0 - transitions.row_sum(i);
        if stay > ROUNDING {
            cover.push((other_copy + i) as u32, stay);
        }
        cover.end_row();
        cover.sort_row(cover.rows() - 1);
    }
    cover
}
