//! The modes of a chain with transient states, from a chain that a restart has made irreducible. This needs no factor.
//!
//! A restart at the rate s adds s to every relaxation rate. It keeps the densities, and keeps the observables up to a
//! constant. A relaxation rate is found accurately if s is not far above it, and its vector if s is not far below it.
//! So the modes are found in stages, each with its own *shift* s.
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
use crate::modes::{Job, Mode, ROUGH_RATE_ERROR, Scaling, Spectrum, sort};
use crate::numbers::{Positive, Wide, wide};
use crate::options::{Form, Options, Which};
use crate::plan::{Quantity, Resolvent, Signed, share};
use crate::progress::Method;
use crate::sparse::Csr;

/// The largest closed class that is lumped. Recovering a density on a lumped class takes a dense solve.
pub(super) const MOST_LUMPED: usize = 64;

/// Enough stages to cross the range of a double.
const MOST_STAGES: usize = 48;

/// A stage stops adding modes beyond the k wanted ones once they number `EXTRA_PER_MODE`·k + `LEAST_EXTRA`. Larger values
/// make it likelier that no wanted mode is missed, and cost more stages.
const EXTRA_PER_MODE: usize = 4;
const LEAST_EXTRA: usize = 8;

/// The shares of the two tolerances that a stage may use.
#[derive(Clone, Copy)]
struct Shares {
    rate: f64,
    vector: f64,
}

/// The stages start with the usual shares, and change to the strict ones if those prove too loose.
const USUAL_SHARES: Shares = Shares { rate: 0.2, vector: 1e-2 };
const STRICT_SHARES: Shares = Shares { rate: 1e-2, vector: 1e-5 };

/// A shift suits the relaxation rates from the first of these multiples of it to the second.
const LEAST_SUITED_RATE: f64 = 0.25;
const LARGEST_SUITED_RATE: f64 = 30.0;

/// A new shift is at least this fraction of the previous one, since a far smaller relaxation rate is lost in the error.
const STEEPEST_SHIFT_FALL: f64 = 1e-7;

/// The least first shift, which keeps the transition rates of the restart within the range of a double.
const LEAST_FIRST_SHIFT: f64 = 1e-290;

/// The tolerance of the absorption times that give the first shift, for which the order of magnitude is enough.
const FIRST_SHIFT_TOLERANCE: f64 = 0.01;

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
pub(super) enum Role {
    Transient,
    Kept,
    Lumped,
    /// The class is closed, and no transition leads into it, so it is left out.
    Dropped,
}

/// The chain on the transient states and the kept closed classes, with one absorbing state for all lumped classes.
pub(super) struct Joint<'a> {
    chain: &'a Chain,
    components: &'a Arc<Components>,
    roles: &'a [Role],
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
    pub(super) fn new(
        chain: &'a Chain,
        components: &'a Arc<Components>,
        roles: &'a [Role],
        if_reducible: ReducibleSolver,
    ) -> Self {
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

    pub(super) fn spectrum(&self, job: Job) -> Result<Spectrum> {
        let Job { k, options, .. } = job;
        let all = self.transitions.rows() - self.closed;
        let mut spectrum = Spectrum::new(Vec::new(), Scaling::Balanced, Method::Elimination, Vec::new());
        let mut shift = self.first_shift(job)?;
        let mut is_strict = false;
        // The number of modes that a stage finds beyond the k wanted ones.
        let mut extra = 0;
        // The modes of the latest stage that have not been accepted yet.
        let mut open = Vec::new();
        for _ in 0..MOST_STAGES {
            if !shift.is_normal() {
                spectrum.doubt = Some("a relaxation rate lies below the range of a double".into());
                break;
            }
            let found = spectrum.width();
            let count = (k + extra).min(all);
            let shares = if is_strict { STRICT_SHARES } else { USUAL_SHARES };
            let (stage, bound) = self.stage(shift, found..count, shares, job)?;
            (spectrum.method, spectrum.doubt, open) = (stage.method, stage.doubt, stage.modes);
            spectrum.history.extend(stage.history);
            if bound.is_nan() {
                break;
            }
            let is_sure = |mode: &Mode| count == all || options.which != Which::Nearest || mode.rate.norm() <= bound;
            let is_hopeless = open
                .iter()
                .find(|mode| mode.errors.excess(options) > 1.0)
                .is_some_and(|mode| mode.errors.rate > ROUGH_RATE_ERROR);
            open.iter_mut().filter(|mode| !is_sure(mode)).for_each(|mode| mode.errors.rate = mode.errors.rate.max(1.0));
            // The modes of a repeated eigenvalue must come from one stage, or they might not be linearly independent.
            let good = open.iter().take_while(|mode| mode.errors.excess(options) <= 1.0).count();
            let moduli: Vec<_> = open.iter().map(|mode| mode.rate.norm()).collect();
            if good == open.len() && (count == all || found + open.iter().map(Mode::width).sum::<usize>() >= k) {
                break;
            }
            // The `count` modes of a stage may include some that come later in the wanted order, and miss an earlier
            // one.
            let (size, is_sure) = open.get(good).map_or((shift, false), |next| (next.rate.norm(), is_sure(next)));
            spectrum.modes.extend(open.drain(..dense::back_to_gap(&moduli, good.min(moduli.len().saturating_sub(1)))));
            if size < LEAST_SUITED_RATE * shift || size > LARGEST_SUITED_RATE * shift {
                shift = (size / 2.0).max(STEEPEST_SHIFT_FALL * shift);
            } else if is_hopeless && (is_strict || extra > 0 || is_sure) {
                break;
            } else if !is_sure && extra < EXTRA_PER_MODE * k + LEAST_EXTRA {
                extra = 2 * extra + 2;
            } else if !is_strict {
                is_strict = true;
            } else {
                break;
            }
        }
        spectrum.modes.extend(open);
        Ok(spectrum)
    }

    /// Half of a lower bound on the relaxation rates of the transient states. None of them lies below the inverse of
    /// the longest mean time to absorption.
    fn first_shift(&self, Job { options, monitor, .. }: Job) -> Result<f64> {
        let mut resolvent = Resolvent::on_classes(&self.chain.outgoing, self.components);
        let rough = Options { tolerance: FIRST_SHIFT_TOLERANCE, ..share(options, 0.0, 1) };
        let times = resolvent.solve(Quantity::Duration, memory::zeros(self.chain.states()), &rough, monitor)?.value;
        Ok((Wide::of(0.5) / times.iter().fold(Wide::ZERO, |longest, &time| longest.larger(time)))
            .double()
            .max(LEAST_FIRST_SHIFT))
    }

    /// Finds the modes whose positions in the wanted order are `numbers`, by a restart at the rate `shift`, and returns
    /// those that are among the first k. Also returns a |μ| below which no mode is missing, which is NaN if the engines
    /// found no mode at all.
    fn stage(&self, shift: f64, numbers: std::ops::Range<usize>, shares: Shares, job: Job) -> Result<(Spectrum, f64)> {
        let Job { form, k, options, monitor, .. } = job;
        let (tolerance, vector_tolerance) = (shares.rate * options.tolerance, shares.vector * options.vector_tolerance);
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
        let zeros = self.closed - 1;
        let mut spectrum =
            restart::spectrum(&prepared, Job { k: zeros + numbers.end, options: inner, ..job }, self.if_reducible)?;
        let last = spectrum
            .modes
            .last()
            .map_or(f64::NAN, |mode| if mode.errors.rate < ROUGH_RATE_ERROR { mode.rate.norm() } else { 0.0 });
        for mode in &mut spectrum.modes {
            let moved = mode.rate - rate;
            mode.errors.rate = (mode.errors.rate + f64::EPSILON) * mode.rate.norm() / moved.norm();
            // A gap between eigenvalues is smaller relative to the shifted rate than to the true one, so the error of
            // the vector is raised by the ratio of the two.
            mode.errors.vector *= (mode.rate.norm() / moved.norm()).max(1.0);
            mode.rate = moved / kept;
        }
        sort(&mut spectrum.modes, options);
        let skipped = dense::count_filling(spectrum.modes.iter().map(Mode::width), zeros + numbers.start);
        let surplus = spectrum.modes.drain(..skipped).map(|mode| mode.width()).sum::<usize>() > zeros + numbers.start;
        spectrum.modes.truncate(dense::count_filling(spectrum.modes.iter().map(Mode::width), k - numbers.start));
        spectrum.modes.iter_mut().filter(|_| surplus).for_each(|mode| mode.errors.rate = mode.errors.rate.max(1.0));

        let weights = carried::weights(prepared.own_pi());
        match form {
            Form::Observable => self.carry_observables(&mut spectrum.modes, &weights, rate / kept, job)?,
            Form::Density => spectrum.modes.iter_mut().for_each(|mode| self.carry_density(mode, &weights)),
        }
        spectrum.modes.iter_mut().for_each(Mode::normalise);
        Ok((spectrum, (last - rate) / kept * (1.0 + options.tolerance)))
    }

    /// Carries a mode from the joint chain, with its `weights`, to the whole chain, whose weights are uniform. The mode
    /// is zero on the lumped and the dropped classes.
    fn spread(&self, mode: &mut Mode, form: Form, weights: &[Wide]) {
        let uniform = Wide::ONE / Wide::of(self.places.len() as f64);
        let kept = &weights[..self.states.len()];
        let factor =
            |place: u32| kept.get(place as usize).map_or(Wide::ZERO, |&own| carried::factor(form, own, uniform));
        let factors = threads::map(&self.places, factor);
        mode.spread(&self.places, &factors, factors.iter().fold(Wide::ZERO, |most, &own| most.larger(own)).double());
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
