//! Methods for π that suit only some chains, but are the fastest on those. Each one that succeeds also proves the chain
//! irreducible.

use super::outcomes::attempt;
use super::tuning::{BAND_PASSES, PROJECTION_PASSES, TREE_PASSES};
use crate::chain::balance;
use crate::elimination::{self, Scheme};
use crate::error::Result;
use crate::machine::Buffer;
use crate::numbers::Wide;
use crate::options::Options;
use crate::progress::{Method, Monitor, Report, SOLVED, UNCONVERGED};
use crate::projection::{self, Space};
use crate::sparse::Csr;

/// What the shortcuts have found. The first three variants hold an unnormalised π, its report, and anything that the
/// solves for modes can reuse.
pub(crate) enum Shortcut {
    Solved(Buffer<Wide>, Report),
    Eliminated(Buffer<Wide>, Report, Option<Scheme>),
    Projected(Buffer<Wide>, Report, Space),
    /// The chain is irreducible, and nearly satisfies detailed balance with this π, which is a good starting vector.
    Nearly(Buffer<Wide>),
    None,
}

pub(crate) fn shortcut(transitions: &Csr<f64>, options: &Options, monitor: &Monitor) -> Result<Shortcut> {
    let tolerance = options.tolerance;
    let size = transitions.work() as f64;
    let tree = balance::along_tree(transitions);
    let nearly = match (tree.as_ref().and_then(|tree| tree.error_if_reversible(transitions, tolerance)), tree) {
        (Some(error), Some(tree)) => {
            monitor.note(attempt(transitions, Method::DetailedBalance, 0, TREE_PASSES * size, SOLVED));
            let report = Report::rounded(Method::DetailedBalance, error, tolerance);
            return Ok(Shortcut::Solved(tree.pi, report));
        }
        (_, nearly) => nearly,
    };
    monitor.poll()?;
    let may_eliminate = matches!(options.method, Method::Auto | Method::Elimination) && transitions.ranks().is_alone();
    let eliminated = |pi: Buffer<Wide>, work: f64, scheme: Option<Scheme>| {
        monitor.note(attempt(transitions, Method::Elimination, 0, work, SOLVED));
        let report = Report::rounded(Method::Elimination, elimination::rounding_error(pi.len()), tolerance);
        Ok(Shortcut::Eliminated(pi, report, scheme))
    };
    if may_eliminate && let Some((pi, scheme)) = Scheme::stationary_of_band(transitions) {
        return eliminated(pi, BAND_PASSES * size, Some(scheme));
    }
    if options.method == Method::Auto
        && transitions.ranks().is_alone()
        && let Some(profile) = projection::profile(transitions)
    {
        let (found, steps) = projection::stationary(profile, options, monitor)?;
        let outcome = if found.is_some() { SOLVED } else { UNCONVERGED };
        monitor.note(attempt(
            transitions,
            Method::Projection,
            steps,
            (TREE_PASSES + PROJECTION_PASSES * steps as f64) * size,
            outcome,
        ));
        if let Some((pi, report, space)) = found {
            return Ok(Shortcut::Projected(pi, report, space));
        }
    }
    if may_eliminate
        && let Some((pi, work, scheme)) =
            Scheme::stationary_of_envelope(transitions, options.elimination_memory(transitions.work()))
    {
        return eliminated(pi, work, scheme);
    }
    Ok(nearly.map_or(Shortcut::None, |tree| Shortcut::Nearly(tree.pi)))
}
