//! Slow modes as the Ritz pairs that follow the stationary one.

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::Complex64;

use super::profile::{Profile, ROUNDING};
use super::space::{Generator, Space};
use crate::dense::count_filling;
use crate::error::Result;
use crate::krylov::{Operator, RitzPair};
use crate::machine::{threads, worst};
use crate::modes::{
    CONVERGED_SHARE, COPY_DISTANCE, Errors, Job, Mode, RARE, Scaling, Spectrum, cluster_width, hidden_distance,
};
use crate::numbers::{LANES, Positive};
use crate::options::{Form, Options};
use crate::progress::{Method, Stage};

/// The `k` slowest modes, or `None` unless they converge. The space that gave π is extended further if it is `known`,
/// belongs to the same side of L, and has a wide enough block.
pub(crate) fn modes(
    Job { chain, form, k, options, monitor, .. }: Job,
    profile: Arc<Profile>,
    known: Option<&Space>,
) -> Result<Option<Spectrum>> {
    /// The first Ritz value stands for the eigenvalue zero if it is below this share of the second.
    const NEARLY_ZERO: f64 = 1e-3;
    let pi = chain.pi();
    let reversible = chain.reversible;
    let root_pi = threads::map(pi, |p| p.sqrt().double());
    let transposed = form == Form::Density || reversible;
    // The entries of rare states would be lost in the rounding of the others.
    if threads::extremes(&root_pi)[0].powi(2) * (pi.len() as f64) < RARE {
        return Ok(None);
    }
    let balancing = threads::map(&root_pi, |root| if transposed { root } else { root.recip() });
    let fresh = || {
        let generator = Generator::new(profile, transposed, reversible, balancing.clone());
        Space::new(generator, (k + 2).next_multiple_of(LANES)).map(Cow::Owned)
    };
    let Some(mut space) = known.filter(|space| transposed && k + 2 <= space.block).map(Cow::Borrowed).or_else(fresh)
    else {
        return Ok(None);
    };
    // These weights convert a vector of the space to one whose Euclidean norm is the π-weighted norm.
    let weights = threads::tabulate(pi.len(), |i| space.generator().scaling[i] / balancing[i]);
    let [least, largest] = threads::extremes(&weights);
    let mut history = Vec::new();
    while history.len() < options.max_iterations
        && (history.is_empty() && !space.ritz.is_empty() || space.to_mut().grow().is_some())
    {
        let ritz = &space.ritz[1..];
        let wanted = count_filling(ritz.iter().map(|ritz| ritz.pair.width()), k);
        let errors: Vec<_> =
            (0..wanted).map(|at| errors(&space, at + 1, wanted + 1, largest / least, options)).collect();
        history.push(errors.iter().map(|errors| errors.rate).fold(0.0, worst));
        monitor.report(Stage::Modes, history.len(), history[history.len() - 1])?;
        let starts_with_zero = space.ritz[0].pair.value.norm() < NEARLY_ZERO * ritz[0].pair.value.norm();
        if starts_with_zero && errors.iter().all(|errors| errors.excess(options) <= CONVERGED_SHARE) {
            let mode = |(ritz, errors): (&RitzPair, Errors)| {
                let mut parts =
                    space.vector(ritz).into_iter().map(|part| threads::tabulate(pi.len(), |i| part[i] * weights[i]));
                Mode {
                    rate: ritz.pair.value * space.generator().unit,
                    re: parts.next().unwrap_or_default(),
                    im: parts.next().unwrap_or_default(),
                    errors,
                }
            };
            let modes = ritz.iter().zip(errors).map(mode).collect();
            return Ok(Some(Spectrum::new(modes, Scaling::Balanced, Method::Projection, history)));
        }
        if ritz[..wanted].iter().all(|ritz| ritz.residual < ROUNDING) {
            break;
        }
    }
    Ok(None)
}

/// The errors of the Ritz pair `at`, where `next` is the first pair that is not wanted. The π-weighted norm is within
/// the factor `distortion` of the norm of the space.
fn errors(space: &Space, at: usize, next: usize, distortion: f64, options: &Options) -> Errors {
    let bound = |ritz: &RitzPair| ritz.pair.condition * (ritz.residual + ROUNDING);
    let own = &space.ritz[at];
    let rate = space.ritz[at].pair.value;
    let others = space.ritz.iter().flat_map(|other| [other.pair.value, other.pair.value.conj()]);
    let distance =
        |other: Complex64| Some((other - rate).norm()).filter(|&apart| apart > cluster_width(options) * rate.norm());
    let gap = others.filter_map(distance).fold(rate.norm(), f64::min);
    // A later Ritz value that has not converged may yet turn out to be slower.
    let overtaken = space.ritz.get(next).map_or(0.0, |later| rate.norm() - (later.pair.value.norm() - bound(later)));
    let error = if space.generator().is_symmetric() {
        own.residual * (own.residual / gap).min(1.0) + ROUNDING
    } else {
        bound(own)
    };
    let is_copy =
        |other: &&RitzPair| (other.pair.value - rate).norm() <= cluster_width(options).max(COPY_DISTANCE) * rate.norm();
    let fills_block = space.ritz.iter().filter(is_copy).count() >= space.block;
    let hidden =
        if fills_block { hidden_distance(own.residual - ROUNDING, space.generator().scaling.len()) } else { 0.0 };
    Errors {
        residual: distortion * own.residual / rate.norm(),
        rate: worst(worst(error, hidden), overtaken) / rate.norm(),
        vector: distortion * bound(own) / gap,
    }
}
