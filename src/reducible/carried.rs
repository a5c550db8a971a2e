//! Modes that are found on one chain and carried over to a related chain.
//!
//! A *carried* mode lists the states in the caller's order. It is stored as √w·f for an observable f, or as x/√w for a
//! density x, where w are the chain's [`weights`]. It has unit length whenever it is returned. During the
//! transformations in between, the error of its vector is an absolute error, and each transformation multiplies that
//! error by the most that it could grow.

use num_complex::Complex64;

use crate::chain::{Chain, Distribution};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Job, Mode, Scaling, Spectrum};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{self, Prepared};
use crate::sparse::Csr;

/// The weights that scale a carried mode: π in the caller's order, or 1/n on every state if some are transient.
pub(crate) fn weights(distribution: &Distribution) -> Buffer<Wide> {
    match distribution.states {
        n if distribution.pi.len() < n => Buffer::filled(n, Wide::ONE / Wide::of(n as f64)),
        _ => distribution.in_callers_order(&distribution.pi),
    }
}

/// Finds the carried modes of a reducible chain. It is passed as a value because the methods are mutually recursive: a
/// reducible chain is solved by adding a restart, and a chain with a restart may itself be reducible.
pub(super) type ReducibleSolver = fn(&Chain, Job) -> Result<Spectrum>;

/// The carried modes of the chain that the engines work on, which includes the auxiliary state of a restart.
/// The `chain` of the `job` is ignored.
pub(super) fn spectrum(prepared: &Prepared, job: Job, if_reducible: ReducibleSolver) -> Result<Spectrum> {
    let job =
        Job { chain: &prepared.equilibrium, options: &Options { start_modes: None, ..job.options.clone() }, ..job };
    match job.chain.is_irreducible() {
        true => of_irreducible(prepared, job, 0.0),
        false => Ok(limited_by_setup(if_reducible(prepared.chain.stand_in(), job)?, prepared)),
    }
}

/// The carried modes of an irreducible chain that come first once an `offset` is added to every rate. The `chain` of the `job` is
/// ignored.
pub(super) fn of_irreducible(prepared: &Prepared, job: Job, offset: f64) -> Result<Spectrum> {
    let chain = &prepared.equilibrium;
    let spectrum = plan::modes(Job { chain, ..job }, &prepared.engines, offset)?;
    Ok(limited_by_setup(in_callers_order(spectrum, &chain.distribution), prepared))
}

fn limited_by_setup(mut spectrum: Spectrum, prepared: &Prepared) -> Spectrum {
    let error = if prepared.report.converged() { 0.0 } else { prepared.report.error };
    spectrum.modes.iter_mut().for_each(|mode| mode.errors.rate += error);
    spectrum
}

/// Turns the modes that an engine has found into carried modes.
fn in_callers_order(mut spectrum: Spectrum, distribution: &Distribution) -> Spectrum {
    let pi = &distribution.pi;
    let scaling = spectrum.scaling;
    for mode in &mut spectrum.modes {
        for part in mode.parts() {
            let mut ordered = memory::scratch(pi.len());
            (0..pi.len()).for_each(|i| ordered[distribution.original(i)] = scaling.balanced(part[i].into(), pi[i]).re);
            *part = ordered;
        }
        let errors = mode.errors;
        mode.normalise();
        mode.errors = errors;
    }
    Spectrum { scaling: Scaling::Balanced, end: None, ..spectrum }
}

/// The factor by which an entry of a carried mode of this `form` is multiplied when its state's weight changes from
/// `old` to `new`.
pub(super) fn factor(form: Form, old: Wide, new: Wide) -> Wide {
    if form == Form::Observable { (new / old).sqrt() } else { (old / new).sqrt() }
}

impl Mode {
    pub(super) fn put(&mut self, i: usize, entry: Complex64) {
        self.re[i] = entry.re;
        self.im.get_mut(i).into_iter().for_each(|im| *im = entry.im);
    }

    pub(super) fn length(&self) -> f64 {
        threads::reduce(self.re.len(), 0.0, |i| self.entry(i).norm_sqr(), |a, b| a + b).sqrt()
    }

    pub(super) fn normalise(&mut self) {
        let length = self.length();
        if length.is_normal() {
            self.parts().for_each(|part| threads::for_each(part, |_, entry| *entry /= length));
        }
        self.errors.vector = if length.is_normal() { self.errors.vector / length } else { f64::INFINITY };
    }

    /// Moves the mode to another set of states. State i gets the old entry number `places[i]` times `factors[i]`, or
    /// zero if there is no such entry. `growth` bounds the factor by which this can magnify the error.
    pub(super) fn spread(&mut self, places: &[u32], factors: &[Wide], growth: f64) {
        for part in self.parts() {
            *part =
                threads::tabulate(places.len(), |i| part.get(places[i] as usize).map_or(0.0, |&x| factors[i].times(x)));
        }
        self.errors.vector *= growth;
    }

    /// Subtracts from an observable its mean under a stationary distribution `pi`. An exact mode has mean zero.
    pub(super) fn centre(&mut self, pi: &[Wide], weights: &[Wide]) {
        let n = pi.len();
        let dual = |i: usize| pi[i] / weights[i].sqrt();
        for part in self.parts() {
            let mean = threads::reduce(n, 0.0, |i| dual(i).times(part[i]), |a, b| a + b);
            threads::for_each(part, |i, entry| *entry -= weights[i].sqrt().times(mean));
        }
        self.errors.vector *= threads::reduce(n, Wide::ZERO, |i| dual(i) * dual(i), |a, b| a + b).sqrt().double();
    }
}

/// The rows of the given `states`, which must be in increasing order, with each target j renumbered to `places[j]`. All
/// targets with the number `states.len()` are lumped into one state, whose row the caller must add. The matrix has
/// spare capacity for `more` entries.
pub(super) fn lumped(transitions: &Csr<f64>, states: &[u32], places: &[u32], more: usize) -> Csr<f64> {
    let mut rows = Csr::with_capacity(states.len() + 1, transitions.entries() + more);
    let lump = states.len() as u32;
    for &i in states {
        let mut into_lump = 0.0;
        for (j, q) in transitions.row(i as usize) {
            if places[j] == lump { into_lump += q } else { rows.push(places[j], q) }
        }
        if into_lump > 0.0 {
            rows.push(lump, into_lump);
        }
        rows.end_row();
    }
    rows
}

/// The states for which `is_kept` holds, and a new number for every state. A kept state gets its position in that list,
/// and all other states share the number that follows.
pub(super) fn kept(states: usize, is_kept: impl Fn(usize) -> bool) -> (Buffer<u32>, Buffer<u32>) {
    let mut kept = Buffer::with_capacity(states);
    (0..states).filter(|&i| is_kept(i)).for_each(|i| kept.push(i as u32));
    let mut places = Buffer::filled(states, kept.len() as u32);
    (0..).zip(&kept).for_each(|(place, &i)| places[i as usize] = place);
    (kept, places)
}
