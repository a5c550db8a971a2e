//! The modes of traps, whose rates lie so far below all others that no vector of doubles can show them.
//!
//! Take one core state in each trap, and the committor χ(b) of each core b against the other cores. The small chain
//! with the transition rates π(a)·Σⱼ q(a→j)·χ(b, j) / Σᵢ π(i)·χ(a, i) has the same slow eigenvalues. Its observables,
//! interpolated by the committors, are the observables of the whole chain. The relative error is about the eigenvalue
//! times the longest mean hitting time of the cores, and no other eigenvalue lies below the inverse of that time.
//! Nothing here subtracts.

use std::sync::Arc;

use super::basins::Basins;
use super::direct::{self, Task};
use super::job::Job;
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width};
use crate::elimination::{self, Scheme, Tree};
use crate::error::Result;
use crate::machine::{Buffer, threads, worst};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::progress::{Method, Monitor};
use crate::sparse::{Csr, Id};

/// A linear solver on the states other than the cores. It takes the cores, an optional index and a
/// tolerance. With an index it solves for the committor of that core, and otherwise for the mean hitting time of the
/// cores. It returns the solution, whose ghost states are up to date, and its relative error.
pub(crate) type Kinetics<'a> = &'a dyn Fn(&[Id], Option<usize>, f64) -> Result<(Buffer<Wide>, f64)>;

/// Up to k modes of traps, as far as they meet the tolerances. `transitions` belong to the chain, or to its time
/// reversal if densities are wanted.
pub(crate) fn solve(job: Job, transitions: &Csr<f64>, basins: &Basins, kinetics: Kinetics) -> Result<Spectrum> {
    /// A smaller eigenvalue may depend on transition rates that have underflowed.
    const LEAST_RATE: f64 = 1e10 * f64::MIN_POSITIVE;
    /// The hitting times only enter an error bound, so they need few digits.
    const TIME_TOLERANCE: f64 = 1e-2;
    /// The cores that are taken beyond the number of wanted modes.
    const SPARE_CORES: usize = 9;
    let Job { k, options, .. } = job;
    let pi = job.chain.pi();
    let (ranks, owned) = (transitions.ranks(), transitions.owned());
    let mut spectrum = Spectrum::new(Vec::new(), Scaling::Balanced, Method::Multilevel, Vec::new());
    let cores = &basins.cores[..basins.cores.len().min(k + SPARE_CORES)];
    let (times, time_error) = kinetics(cores, None, TIME_TOLERANCE)?;
    let longest =
        ranks.worst(threads::reduce(owned, Wide::ZERO, |i| times[i], Wide::larger).double()) * (1.0 + time_error);
    if cores.len() < 2 || !(time_error < 1.0 && longest.is_finite()) {
        return Ok(spectrum);
    }
    let solved = (0..cores.len()).map(|b| kinetics(cores, Some(b), options.tolerance / 8.0));
    let (mut committors, errors): (Vec<_>, Vec<_>) = solved.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let error = 2.0 * (errors.into_iter().fold(0.0, worst) + job.chain.error);

    (0..pi.len()).for_each(|i| complete_largest(&mut committors, i));

    let mass = |chi: &Buffer<Wide>| ranks.sum(threads::reduce(owned, Wide::ZERO, |i| pi[i] * chi[i], |a, b| a + b));
    let masses: Vec<Wide> = committors.iter().map(mass).collect();
    let own_flux = |core: Id, chi: &[Wide]| {
        let out_of = |i: usize| pi[i] * transitions.row(i).fold(Wide::ZERO, |sum, (j, q)| sum + Wide::of(q) * chi[j]);
        transitions.halo.own(core).map_or(Wide::ZERO, out_of)
    };
    let mut fluxes: Vec<_> =
        cores.iter().flat_map(|&core| committors.iter().map(move |chi| own_flux(core, chi))).collect();
    ranks.reduce_each(&mut fluxes, |a, b| a + b);
    let flux = |a: usize, b: usize| fluxes[a * cores.len() + b];
    let mut small = Csr::with_capacity(cores.len(), 0);
    for (a, &mass) in masses.iter().enumerate() {
        for b in (0..cores.len()).filter(|&b| b != a && flux(a, b) != Wide::ZERO) {
            let flux = if job.chain.reversible { (flux(a, b) * flux(b, a)).sqrt() } else { flux(a, b) };
            // A transition rate that underflows is replaced by the least normal double. The modes that depend on it are
            // not delivered.
            small.push(b as u32, (flux / mass).double().max(f64::MIN_POSITIVE));
        }
        small.end_row();
    }
    let silent = &Monitor::silent();
    let tree = Arc::new(Tree::within(&small, Some(&masses), options.coarsest_memory(), silent)?);
    let Some(mut weights) = elimination::stationary(&tree, small.values(), silent)? else { return Ok(spectrum) };
    wide::normalise(&mut weights);
    let scheme = &Scheme::Sparse(tree);
    let task = Task {
        transitions: &small,
        pi: &weights,
        pi_error: 0.0,
        scheme,
        reversible: job.chain.reversible,
        transposed: false,
    };
    let coarse =
        direct::slowest(task, None, cores.len() - 1, &Options { max_iterations: 300, ..options.clone() }, silent)?
            .modes;

    for mode in &coarse {
        let size = mode.rate.norm();
        let others = coarse.iter().map(|other| (other.rate - mode.rate).norm());
        let gap = others.map(|apart| apart / size).filter(|&gap| gap > cluster_width(options)).fold(1.0, f64::min);
        let model_error = error + 2.0 * size * longest;
        let errors = Errors {
            residual: model_error,
            rate: mode.errors.rate + model_error,
            vector: mode.errors.vector + model_error / gap,
        };
        if spectrum.width() >= k || errors.excess(options) > 1.0 || size < LEAST_RATE {
            break;
        }
        let spread = |part: &Buffer<f64>| {
            let entry = |i: usize| {
                let terms = part.iter().zip(&committors).zip(&weights);
                terms.map(|((&y, chi), &weight)| (chi[i] * (pi[i] / weight).sqrt()).times(y)).sum::<f64>()
            };
            threads::tabulate(if part.is_empty() { 0 } else { pi.len() }, entry)
        };
        spectrum.modes.push(Mode { rate: mode.rate, re: spread(&mode.re), im: spread(&mode.im), errors });
    }
    spectrum.history = vec![spectrum.modes.iter().map(|mode| mode.errors.rate).fold(0.0, worst)];
    Ok(spectrum)
}

/// Sets the largest committor of state `i` to one minus the sum of the others, so that the modes are flat within a
/// trap.
fn complete_largest(committors: &mut [Buffer<Wide>], i: usize) {
    let at = |core: usize| committors[core][i].double();
    let largest = (0..committors.len()).fold(0, |best, core| if at(core) > at(best) { core } else { best });
    let others: f64 = (0..committors.len()).filter(|&core| core != largest).map(at).sum();
    if others < 1.0 {
        committors[largest][i] = Wide::of(1.0 - others);
    }
}
