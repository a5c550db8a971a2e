//! The vectors for known relaxation rates of a chain with transient states, where no factor is cheap enough to spread them.
//!
//! A restart at the rate s makes the chain irreducible, so that every engine serves it. It adds s to every relaxation rate, keeps the
//! densities, and keeps the observables up to a constant. A vector is found accurately if this *shift* s is near its rate.
//!
//! Every closed class beyond the first gives the restarted chain a relaxation rate of exactly s, which the eigensolver
//! has to find too. To save that work, most closed classes are lumped into one absorbing state. This loses only the
//! modes of the lumped classes themselves, because the observables of all other modes vanish on those classes.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;

use super::carried::{self, ReducibleSolver};
use super::restart;
use crate::chain::{Chain, Components, Kind};
use crate::dense;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Job, Mode, ROUGH_RATE_ERROR, cluster_width};
use crate::numbers::{Positive, Wide, wide};
use crate::options::{Form, Options, Which};
use crate::plan::{Quantity, Resolvent, Signed, share};
use crate::sparse::Csr;

/// The largest closed class that is lumped. Recovering a density on a lumped class takes a dense solve.
const MOST_LUMPED: usize = 64;

/// How hard an engine works on the restarted chain.
#[derive(Clone, Copy)]
struct Effort {
    /// The shares of the two tolerances that it may use.
    rate_share: f64,
    vector_share: f64,
    /// It finds this many times the wanted modes, since a shift can change their order by modulus.
    surplus: usize,
}

/// The second is for the vectors that the first has missed.
const EFFORTS: [Effort; 2] = [
    Effort { rate_share: 0.2, vector_share: 1e-2, surplus: 1 },
    Effort { rate_share: 1e-2, vector_share: 1e-5, surplus: 3 },
];

/// A shift suits the relaxation rates from the first of these multiples of it to the second.
const LEAST_SUITED_RATE: f64 = 0.25;
const LARGEST_SUITED_RATE: f64 = 30.0;

/// The shift is this share of the first rate that it serves.
const SHIFT_SHARE: f64 = 0.5;

/// π of the restarted chain is found this many times more accurately than its relaxation rates, because an
/// ill-conditioned eigenvalue magnifies the error of π. That margin ends at the tolerance that follows.
const PI_MARGIN: f64 = 100.0;
const FINEST_PI_TOLERANCE: f64 = 1e-12;

/// The share of the tolerance for vectors that the solve which smooths the observables may use.
const SMOOTHING_SHARE: f64 = 1e-4;

/// A part of a vector that is below this fraction of its length may be only rounding error.
const VECTOR_ROUNDING: f64 = 1e-13;

/// How a communicating class enters the [`Joint`] chain.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Transient,
    Kept,
    Lumped,
    /// The class is closed, and no transition leads into it, so it is left out.
    Dropped,
}

/// The chain on the transient states and the kept closed classes, with one absorbing state for all lumped classes.
pub(super) struct Joint<'a> {
    chain: &'a Chain,
    components: &'a Components,
    roles: Vec<Role>,
    /// The rows of the transient and the kept states, followed by the empty row of the lumped state if there is one.
    transitions: Arc<Csr<f64>>,
    /// The transient and the kept states, and for each state of the whole chain its number in the joint chain.
    states: Buffer<u32>,
    places: Buffer<u32>,
    /// The number of closed classes of the joint chain.
    closed: usize,
    if_reducible: ReducibleSolver,
}

impl<'a> Joint<'a> {
    /// Keeps the closed classes that are large, or among the `wanted` ones.
    pub(super) fn new(
        chain: &'a Chain,
        components: &'a Components,
        wanted: impl Iterator<Item = usize>,
        if_reducible: ReducibleSolver,
    ) -> Self {
        let roles = roles(&chain.outgoing, components, wanted);
        let is_kept = |i: usize| matches!(roles[components.of(i)], Role::Transient | Role::Kept);
        let (states, places) = carried::kept(chain.states(), is_kept);
        let mut transitions = carried::lumped(&chain.outgoing, &states, &places, 0);
        let has_lump = roles.contains(&Role::Lumped);
        if has_lump {
            transitions.end_row();
        }
        let closed = roles.iter().filter(|&&role| role == Role::Kept).count() + usize::from(has_lump);
        Self { chain, components, roles, transitions: Arc::new(transitions), states, places, closed, if_reducible }
    }

    fn role(&self, state: usize) -> Role {
        self.roles[self.components.of(state)]
    }

    /// Replaces the vectors of the `modes` that have not converged, where it finds better ones. They must be the first in the wanted
    /// order.
    pub(super) fn improve(&self, modes: &mut [Mode], job: Job) -> Result<()> {
        let rates: Vec<_> = modes.iter().map(|mode| mode.rate.norm()).collect();
        let mut first = 0;
        while let Some(&least) = rates.get(first) {
            let shift = SHIFT_SHARE * least;
            let is_suited = |rate: &&f64| (LEAST_SUITED_RATE * shift..=LARGEST_SUITED_RATE * shift).contains(*rate);
            let suited = rates[first..].iter().take_while(is_suited).count();
            // The modes of a repeated eigenvalue must come from one solve, or they might not be linearly independent.
            let count = Some(dense::back_to_gap(&rates[first..], suited)).filter(|&count| count > 0);
            let end = first + count.unwrap_or(suited).max(1);
            let width = modes[..end].iter().map(Mode::width).sum::<usize>();
            let group = &mut modes[first..end];
            for effort in EFFORTS {
                let is_open = vector_error(group) > job.options.vector_tolerance && job.budget.left() > 0.0;
                if is_open && shift.is_normal() {
                    let found = self.with_restart(shift, group, effort, Job { k: effort.surplus * width, ..job })?;
                    if let Some(found) = found.filter(|found| vector_error(found) < vector_error(group)) {
                        group.iter_mut().zip(found).for_each(|(mode, better)| *mode = better);
                    }
                }
            }
            first = end;
        }
        Ok(())
    }

    /// The `wanted` modes with new vectors, if their rates are among the first k of the chain with a restart at the rate `shift`.
    fn with_restart(&self, shift: f64, wanted: &[Mode], effort: Effort, job: Job) -> Result<Option<Vec<Mode>>> {
        let Job { form, k, options, monitor, .. } = job;
        let tolerance = effort.rate_share * options.tolerance;
        let vector_tolerance = effort.vector_share * options.vector_tolerance;
        let inner = &Options { tolerance, vector_tolerance, whole: false, symmetrise: false, ..share(options, 0.0, 1) };
        // A restart in discrete time keeps the order of the |λ|.
        let (kind, rate) = match options.which {
            Which::Largest => (Kind::Probabilities, shift / (1.0 + shift)),
            _ => (Kind::Rates, shift),
        };
        let chain = Chain::of_transitions(Csr::clone(&self.transitions), kind).with_restart(rate, None)?;
        let finer =
            Options { tolerance: (tolerance / PI_MARGIN).max(FINEST_PI_TOLERANCE).min(tolerance), ..inner.clone() };
        let kept = chain.share_kept(rate);
        let prepared = restart::set_up(&chain, &finer, monitor)?;
        let count = (self.closed - 1 + k).min(chain.states() - 1);
        let mut found = restart::spectrum(&prepared, Job { k: count, options: inner, ..job }, self.if_reducible)?.modes;

        let mut modes = Vec::new();
        for own in wanted {
            let moved = kept * own.rate;
            let distance = |mode: &Mode| (mode.rate - rate - moved).norm() / moved.norm();
            let is_same = |mode: &Mode| {
                let is_known = mode.errors.rate < ROUGH_RATE_ERROR && mode.width() == own.width();
                is_known && distance(mode) <= cluster_width(options) + own.errors.rate
            };
            let same = (0..found.len()).filter(|&at| is_same(&found[at]));
            let Some(at) = same.min_by(|&a, &b| distance(&found[a]).total_cmp(&distance(&found[b]))) else {
                return Ok(None);
            };
            let mut mode = found.remove(at);
            // A gap between eigenvalues is smaller relative to the shifted rate than to the true one, so the error of
            // the vector is raised by the ratio of the two.
            mode.errors.vector *= (mode.rate.norm() / moved.norm()).max(1.0);
            (mode.rate, mode.errors.rate) = (own.rate, own.errors.rate);
            modes.push(mode);
        }
        let weights = carried::weights(prepared.own_pi());
        match form {
            Form::Observable => self.carry_observables(&mut modes, &weights, rate / kept, job)?,
            Form::Density => modes.iter_mut().for_each(|mode| self.carry_density(mode, &weights)),
        }
        modes.iter_mut().for_each(Mode::normalise);
        Ok(Some(modes))
    }

    /// Carries a mode from the joint chain, with its `weights`, to the whole chain, whose weights are uniform. The mode
    /// is zero on the lumped and the dropped classes.
    fn spread(&self, mode: &mut Mode, form: Form, weights: &[Wide]) {
        let uniform = Wide::ONE / Wide::of(self.places.len() as f64);
        let kept = &weights[..self.states.len()];
        let factor =
            |place: u32| kept.get(place as usize).map_or(Wide::ZERO, |&own| carried::factor(form, own, uniform));
        let factors = threads::map(&self.places, factor);
        mode.spread(&self.places, &factors, wide::largest(&factors).double());
    }

    fn carry_observables(&self, modes: &mut [Mode], weights: &[Wide], shift: f64, job: Job) -> Result<()> {
        let limit = &job.chain.distribution;
        let mut pi = memory::zeros::<Wide>(weights.len());
        for (i, &p) in limit.pi.iter().enumerate().filter(|&(i, _)| self.role(limit.original(i)) != Role::Dropped) {
            pi[self.places[limit.original(i)] as usize] += p;
        }
        wide::normalise(&mut pi);
        let mut rough = Vec::new();
        for (at, mode) in modes.iter_mut().enumerate() {
            mode.errors.vector += job.chain.error;
            mode.centre(&pi, weights);
            let before = mode.clone();
            self.spread(mode, Form::Observable, weights);
            if mode.errors.vector > job.options.vector_tolerance * mode.length() && mode.errors.rate < ROUGH_RATE_ERROR
            {
                rough.push((at, before));
            }
        }
        let uniform = Buffer::filled(weights.len(), Wide::ONE / Wide::of(weights.len() as f64));
        for (at, mut mode) in self.smoothed(rough, weights, shift, job)? {
            self.spread(&mut mode, Form::Observable, &uniform);
            if mode.errors.vector < modes[at].errors.vector {
                modes[at] = mode;
            }
        }
        Ok(())
    }

    /// Multiplies observables by (μ + s)·(L + s)⁻¹, which leaves an exact mode unchanged, and gives them uniform
    /// weights. States that are left quickly have little weight in the π of the restarted chain, so errors could hide
    /// there. But s·(L + s)⁻¹ is a transition matrix that takes the uniform distribution to those `weights`. It
    /// therefore turns an error bound in the weighted norm into a bound in the uniform norm.
    fn smoothed(
        &self,
        mut modes: Vec<(usize, Mode)>,
        weights: &[Wide],
        shift: f64,
        job: Job,
    ) -> Result<Vec<(usize, Mode)>> {
        if modes.is_empty() {
            return Ok(modes);
        }
        let n = weights.len();
        let split = |part: &[f64]| Signed::split_with(true, n, |i| part[i]).scaled(|i| Wide::ONE / weights[i].sqrt()).0;
        let columns = modes.iter_mut().flat_map(|(_, mode)| mode.parts()).flat_map(|part| split(part)).collect();
        let mut resolvent = Resolvent::new(&self.transitions, |_| true).with_diagonal(Buffer::filled(n, shift));
        let options =
            Options { tolerance: SMOOTHING_SHARE * job.options.vector_tolerance, ..share(job.options, 0.0, 1) };
        let answer = resolvent.solve_block(Quantity::Reward, columns, &options, job.monitor)?;
        let mut halves = answer.value.into_iter();
        for (_, mode) in &mut modes {
            let factor = (mode.rate + shift) / shift;
            let length = mode.length();
            let scale = Wide::of(shift) / Wide::of(n as f64).sqrt();
            for part in mode.parts() {
                let signed = Signed(halves.by_ref().take(2).collect()).scaled(|_| scale);
                threads::for_each(part, |i, f| *f = signed.value(i));
            }
            (0..n).for_each(|i| mode.put(i, factor * mode.entry(i)));
            mode.errors.vector = (mode.errors.vector + answer.report.error * length) * factor.norm();
        }
        Ok(modes)
    }

    /// Carries a density to the whole chain. Its entries on each lumped class follow from the flow into that class.
    fn carry_density(&self, mode: &mut Mode, weights: &[Wide]) {
        let n = self.places.len();
        let lump = self.states.len();
        let in_lump = weights.get(lump).map(|weight| mode.entry(lump) * (weight.double() * n as f64).sqrt());
        self.spread(mode, Form::Density, weights);
        let transient = || (0..n).filter(|&i| self.role(i) == Role::Transient);
        // A density that belongs to a kept closed class is zero outside that class. It needs no solve on the lumped
        // classes, which would be singular if one of them had the same relaxation rate.
        let outside = transient().map(|i| mode.entry(i).norm_sqr()).sum::<f64>().sqrt();
        let Some(in_lump) =
            in_lump.filter(|entry| entry.norm().max(outside) > mode.errors.vector + VECTOR_ROUNDING * mode.length())
        else {
            return;
        };
        for i in transient() {
            for (j, q) in self.chain.outgoing.row(i).filter(|&(j, _)| self.role(j) == Role::Lumped) {
                mode.put(j, mode.entry(j) + q * mode.entry(i));
            }
        }
        let mut total = Complex64::ZERO;
        let mut growth = 1.0f64;
        for class in (0..self.roles.len()).filter(|&class| self.roles[class] == Role::Lumped) {
            let members = self.components.members(class);
            growth = threads::worst(growth, self.absorb(mode, members));
            total += members.iter().map(|&i| mode.entry(i as usize)).sum::<Complex64>();
        }
        mode.errors.vector = growth * (mode.errors.vector + (total - in_lump).norm());
    }

    /// Replaces the inflow on the `members` of a closed class by the x with x·(L − μ) = inflow. Returns the factor by
    /// which that may magnify errors, relative to the solve for a single absorbing state.
    fn absorb(&self, mode: &mut Mode, members: &[u32]) -> f64 {
        let m = members.len();
        let rate = mode.rate;
        let transitions = &*self.chain.outgoing;
        if let [i] = *members {
            mode.put(i as usize, -mode.entry(i as usize) * dense::reciprocal(rate));
            return 1.0;
        }
        let generator = |a: usize, b: usize| match [a, b].map(|at| members[at] as usize) {
            [i, j] if i == j => transitions.row_sum(i) - rate.re,
            [i, j] => -transitions.get(i, j).unwrap_or(0.0),
        };
        // The complex system is written as a real one, with the real parts first and then the imaginary parts.
        let entry = |a: usize, b: usize| match (a / m == b / m, a % m == b % m) {
            (true, _) => generator(b % m, a % m),
            (false, true) => {
                if a < m {
                    rate.im
                } else {
                    -rate.im
                }
            }
            (false, false) => 0.0,
        };
        let size = m * mode.width();
        let inverse = dense::inverse(Mat::from_fn(size, size, entry).as_ref());
        let inflow = Mat::from_fn(size, 1, |a, _| [&mode.re, &mode.im][a / m][members[a % m] as usize]);
        let x = &inverse * inflow;
        for (at, &i) in members.iter().enumerate() {
            mode.put(i as usize, Complex64::new(x[(at, 0)], if size > m { x[(m + at, 0)] } else { 0.0 }));
        }
        let fastest = members.iter().map(|&i| transitions.row_sum(i as usize)).fold(0.0, f64::max);
        mode.errors.vector += 8.0 * f64::EPSILON * fastest * inverse.norm_l2() * x.norm_l2();
        rate.norm() * inverse.norm_max()
    }
}

fn vector_error(modes: &[Mode]) -> f64 {
    modes
        .iter()
        .map(|mode| if mode.errors.vector.is_nan() { f64::INFINITY } else { mode.errors.vector })
        .fold(0.0, f64::max)
}

/// The role of each class. A closed class is kept if it is `wanted`, or if a transition leads into it and it cannot be lumped.
fn roles(transitions: &Csr<f64>, components: &Components, wanted: impl Iterator<Item = usize>) -> Vec<Role> {
    let closed = components.closed(transitions);
    let mut roles = memory::filled(components.count(), Role::Transient);
    closed.iter().for_each(|&class| roles[class as usize] = Role::Dropped);
    for class in wanted {
        if roles[class] == Role::Dropped {
            roles[class] = Role::Kept;
        }
    }
    for i in 0..transitions.rows() {
        for class in transitions.neighbours(i).iter().map(|&j| components.of(j as usize)) {
            if class != components.of(i) && roles[class] == Role::Dropped {
                let is_large = components.members(class).len() > MOST_LUMPED;
                roles[class] = if is_large || closed.len() == 1 { Role::Kept } else { Role::Lumped };
            }
        }
    }
    roles
}
