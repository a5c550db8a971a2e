//! Slow modes from a factorisation, by Krylov iterations on (L + shift)⁻¹.
//!
//! One shift resolves rates over about five orders of magnitude. A positive shift keeps the factor free of
//! subtraction, so raising it in stages gives every rate of a stiff chain to full relative accuracy.
//! A negative shift, just short of a cluster of rates, pulls the cluster apart.

use num_complex::Complex64;

use super::job::Job;
use super::krylov::{Inverse, Krylov, Ritz};
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, excess, inherited_error};
use super::tuning::{CHEAP_BASIS, CLUSTER_PATIENCE, MOST_RETREATS, SHIFT_SHARE, WHOLE_STATES};
use crate::dense;
use crate::elimination::{Resolvent, Scheme};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{LANES, Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::{Method, Monitor, Stage};
use crate::sparse::{Csr, csr};

/// The rounding error of a solve, relative to its norm.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// A chain to find modes of.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub(crate) jumps: &'a Csr<f64>,
    /// Normalised.
    pub(crate) pi: &'a [Wide],
    pub(crate) pi_error: f64,
    pub(crate) scheme: &'a Scheme,
    pub(crate) reversible: bool,
    /// Densities rather than observables.
    pub(crate) transposed: bool,
}

/// The modes of a `job`, from a factor by this `scheme`.
pub(crate) fn solve(Job { chain, form, k, options, monitor }: Job, scheme: &Scheme) -> Result<Spectrum> {
    let (reversible, transposed) = (chain.reversible, form == Form::Density && !chain.reversible);
    let task = Task { jumps: &chain.outgoing, pi: chain.pi(), pi_error: chain.error, scheme, reversible, transposed };
    slowest(task, k, options, monitor)
}

/// The `k` slowest modes.
pub(super) fn slowest(task: Task, k: usize, options: &Options, monitor: &Monitor) -> Result<Spectrum> {
    let root_pi = &threads::map(task.scheme.order(), |i| task.pi[i as usize].sqrt().double());
    let spectrum = Spectrum {
        modes: Vec::new(),
        scaling: Scaling::Balanced,
        method: Method::Elimination,
        history: Vec::new(),
        end: None,
    };
    let exits = task.jumps.row_sums();
    let fastest = threads::extremes(&exits)[1];
    let mut stages = Stages {
        task,
        k,
        options,
        monitor,
        root_pi,
        exits,
        fastest,
        spectrum,
        shift: 0.0,
        safe_shift: 0.0,
        retreats: 0,
        block: 0,
    };
    // Enough to cross the range of a double and to close in on a cluster at every mode.
    for _ in 0..80 + 4 * k {
        match stages.run()? {
            Some(shift) => stages.shift = shift,
            None => break,
        }
    }
    Ok(stages.spectrum)
}

struct Stages<'a> {
    task: Task<'a>,
    k: usize,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    /// √π in the order of removal.
    root_pi: &'a [f64],
    exits: Buffer<f64>,
    fastest: f64,
    spectrum: Spectrum,
    shift: f64,
    /// The last shift that was known not to pass a missing rate.
    safe_shift: f64,
    retreats: usize,
    /// The vectors in a block of the current iteration.
    block: usize,
}

/// A Ritz pair as a mode of L.
#[derive(Clone)]
struct Candidate {
    ritz: Ritz,
    rate: Complex64,
    /// The distance to the nearest other Ritz value, and to the nearest outside its cluster, relative to its own.
    gaps: [f64; 2],
    /// The rounding error of its Ritz value, relative to that.
    rounding: f64,
}

impl Stages<'_> {
    /// Adds the modes that this shift resolves, and returns the next shift if more are wanted.
    fn run(&mut self) -> Result<Option<f64>> {
        let (Task { jumps, scheme, pi, transposed, reversible, .. }, root_pi) = (self.task, self.root_pi);
        let solver = if self.shift >= 0.0 {
            scheme.resolvent(jumps, self.shift, pi, root_pi, self.monitor)?
        } else {
            let diagonal = threads::map(scheme.order(), |i| self.exits[i as usize] + self.shift);
            let solver = scheme.indefinite(jumps, &self.balanced_jumps(), &diagonal, self.monitor)?;
            if solver.negative_pivots() != self.spectrum.width() + 1 {
                self.retreats += 1;
                return Ok(Some(if self.retreats < MOST_RETREATS {
                    (self.shift + self.safe_shift) / 2.0
                } else {
                    0.0
                }));
            }
            Resolvent::Sparse(solver)
        };
        self.safe_shift = self.shift.min(0.0);
        self.iterate(Inverse { solver: &solver, transposed, symmetric: reversible, root_pi })
    }

    /// q(i→j)·√(π(i)/π(j)).
    fn balanced_jumps(&self) -> Buffer<f64> {
        let pi = self.task.pi;
        self.task.jumps.map_entries(|i, j, q| (Wide::of(q) * (pi[i] / pi[j]).sqrt()).double())
    }

    fn iterate(&mut self, inverse: Inverse) -> Result<Option<f64>> {
        // A block wider than k finds every copy of a repeated rate. For one mode, any copy will do.
        let n = self.root_pi.len();
        self.block = if self.k == 1 && inverse.solver.is_thin() { 1 } else { (self.k + 1).next_multiple_of(LANES) };
        let (block, lanes) = (self.block, self.block.max(LANES));
        let mut room = (CHEAP_BASIS / (8 * n)).clamp(3 * lanes, (4 * lanes).max(24));
        let Some(mut krylov) = Krylov::new(inverse, block, room) else { return Ok(None) };
        let patience = CLUSTER_PATIENCE * if block == 1 { 2 } else { 1 };
        for step in 1.. {
            if !krylov.is_whole() && krylov.extend().is_none() {
                break;
            }
            let Some(ritz) = krylov.ritz() else {
                break;
            };
            let norm = krylov.norm.max(ritz[0].pair.value.norm());
            let (slower, rest) = self.candidates(&ritz, norm, lanes);
            let wanted = self.count_wanted(&rest);
            let resolved = rest[..wanted].iter().take_while(|candidate| self.resolves(candidate)).count();
            let converged = (0..resolved).take_while(|&at| self.errors(&rest, at).excess(self.options) <= 0.5).count();
            let error = (0..wanted).map(|at| self.errors(&rest, at).rate).fold(0.0, worst);
            // Stages that find nothing are bounded on their own, and do not use up the iterations.
            if resolved > 0 {
                self.spectrum.history.push(error);
            }
            self.monitor.report(Stage::Modes, self.spectrum.history.len(), error)?;

            let next_shift =
                if converged == wanted && wanted > 0 || self.spectrum.history.len() >= self.options.max_iterations {
                    self.accept(&krylov, &slower, &rest, wanted);
                    return Ok(None);
                } else if converged == resolved && (krylov.size() >= 2 * lanes || krylov.is_whole()) {
                    let taken = self.back_to_gap(&rest, resolved);
                    rest.get(taken).map(|next| (taken, self.shift_up_to(next, norm)))
                } else if krylov.is_whole() {
                    self.accept(&krylov, &slower, &rest, wanted);
                    return Ok(None);
                } else if step % patience == 0 {
                    let taken = self.back_to_gap(&rest, converged);
                    self.shift_towards(&rest[taken..]).map(|shift| (taken, shift))
                } else {
                    None
                };
            if let Some((taken, shift)) = next_shift {
                return Ok(self.accept(&krylov, &slower, &rest, taken).then_some(shift));
            }
            if krylov.is_whole() || step > 2 * self.options.max_iterations {
                break;
            }
            if step > 3 * patience && n <= WHOLE_STATES {
                krylov.take_whole();
            } else if krylov.size() + block > room {
                krylov.restart(&ritz, room / 2);
                // Slow progress earns a longer basis.
                if step > patience && room < 12 * lanes && room + lanes + block + 1 < n {
                    room += lanes;
                }
            }
        }
        Ok(None)
    }

    /// The leading Ritz pairs by rising rate: those that earlier stages have delivered, and the rest.
    fn candidates(&self, ritz: &[Ritz], norm: f64, lanes: usize) -> (Vec<Candidate>, Vec<Candidate>) {
        let rate = |ritz: &Ritz| dense::reciprocal(ritz.pair.value).conj() - self.shift;
        let candidate = |at: usize| {
            let (value, own_rate) = (ritz[at].pair.value, rate(&ritz[at]));
            let gap = |least: f64| {
                let others = (0..ritz.len())
                    .filter(|&other| other != at && (rate(&ritz[other]) - own_rate).norm() >= least * own_rate.norm());
                others.map(|other| (ritz[other].pair.value - value).norm() / value.norm()).fold(1.0, f64::min)
            };
            Candidate {
                ritz: ritz[at].clone(),
                rate: own_rate,
                gaps: [gap(0.0), gap(cluster_width(self.options))],
                rounding: ROUNDING * norm / value.norm(),
            }
        };
        let mut slower: Vec<_> = (0..ritz.len().min(lanes + 2)).map(candidate).collect();
        slower.sort_by(|a, b| a.rate.norm().total_cmp(&b.rate.norm()));
        let known = if self.shift < 0.0 {
            // Far from the shift, slower modes may or may not be among the leading pairs.
            let last = self.spectrum.modes.last().map_or(0.0, |mode| mode.rate.norm());
            slower.iter().take_while(|candidate| candidate.rate.norm() < 1.005 * last).count()
        } else {
            count_filling(&slower, self.spectrum.width())
        };
        let rest = slower.split_off(known);
        (if self.shift < 0.0 { Vec::new() } else { slower }, rest)
    }

    fn count_wanted(&self, rest: &[Candidate]) -> usize {
        count_filling(rest, self.k - self.spectrum.width())
    }

    fn back_to_gap(&self, rest: &[Candidate], count: usize) -> usize {
        dense::back_to_gap(&rest.iter().map(|candidate| candidate.rate.norm()).collect::<Vec<_>>(), count)
    }

    /// The relative error of a rate over that of its Ritz value.
    fn leverage(&self, candidate: &Candidate) -> f64 {
        (candidate.rate + self.shift).norm() / candidate.rate.norm()
    }

    /// Whether rounding at this shift is small enough, or as small as any shift would make it.
    fn resolves(&self, candidate: &Candidate) -> bool {
        let rounding = candidate.rounding * self.leverage(candidate).max(1.0);
        let allowed = (0.01 * self.options.tolerance / candidate.ritz.pair.condition)
            .min(0.1 * self.options.vector_tolerance * candidate.gaps[1]);
        self.shift < 0.0 || rounding <= allowed.max(10.0 * ROUNDING / SHIFT_SHARE)
    }

    fn errors(&self, rest: &[Candidate], at: usize) -> Errors {
        let mut errors = self.own_errors(&rest[at]);
        // A later value that has not settled may yet turn out to be slower.
        for later in rest[at + 1..].iter().take(1) {
            let lowest = later.rate.norm()
                / (1.0 + self.own_errors(&Candidate { rounding: 0.0, ..later.clone() }).rate.min(1.0));
            errors.rate = errors.rate.max(1.0 - lowest / rest[at].rate.norm());
        }
        errors
    }

    fn own_errors(&self, candidate: &Candidate) -> Errors {
        let Candidate { ritz: Ritz { pair, residual }, gaps, rounding, .. } = candidate;
        // A single vector cannot see a neighbour that it has not yet resolved, so it must not count on a gap.
        let value = if self.task.reversible && self.block > 1 {
            residual * (residual / gaps[0]).min(1.0) + rounding
        } else {
            pair.condition * (residual + rounding)
        };
        Errors {
            residual: *residual,
            rate: value * self.leverage(candidate) + inherited_error(self.task.pi_error, pair.condition),
            vector: (residual + rounding) / gaps[1],
        }
    }

    fn shift_up_to(&self, next: &Candidate, norm: f64) -> f64 {
        // A value lost in rounding only bounds its rate.
        let highest = 1e-3 / (ROUNDING * norm);
        SHIFT_SHARE
            * next.rate.norm().min(highest).min(2.0 * self.fastest).max(1e-12 * self.shift).max(f64::MIN_POSITIVE)
    }

    /// A negative shift much nearer to the first of `rest`, if that lies in a real cluster which subtraction would not blur.
    fn shift_towards(&self, rest: &[Candidate]) -> Option<f64> {
        let (first, last) = (rest.first()?, rest.last()?);
        let distance = (first.rate + self.shift).norm();
        let margin = 2.0 * first.ritz.residual.max(1e-3) * distance;
        // Seen from a real shift, a complex rate of the same modulus would drop out of sight.
        let real = rest.iter().all(|candidate| candidate.rate.im <= 0.01 * distance);
        let crowded = (last.rate + self.shift).norm() < 2.0 * distance;
        let accurate = ROUNDING * self.fastest < 0.1 * self.options.tolerance * first.rate.re;
        (self.retreats < MOST_RETREATS && crowded && real && accurate && margin < 0.3 * distance)
            .then_some(margin - first.rate.re)
    }

    /// Adds the first `count` of `rest` to the spectrum. Returns whether that worked.
    fn accept(&mut self, krylov: &Krylov, slower: &[Candidate], rest: &[Candidate], count: usize) -> bool {
        if count == 0 {
            return true;
        }

        let polished = krylov
            .has_rare_states()
            .then(|| self.extract(krylov, slower, rest, count, true))
            .flatten()
            .filter(|modes| excess(modes, count, self.options) <= 1.0);
        let Some(modes) = polished.or_else(|| self.extract(krylov, slower, rest, count, false)) else { return false };
        self.spectrum.modes.extend(modes);
        true
    }

    fn extract(
        &self,
        krylov: &Krylov,
        slower: &[Candidate],
        rest: &[Candidate],
        count: usize,
        polish: bool,
    ) -> Option<Vec<Mode>> {
        let chosen: Vec<_> = slower.iter().chain(&rest[..count]).map(|candidate| candidate.ritz.clone()).collect();
        let (found, vectors) = krylov.extract(&chosen, polish)?;
        let position = csr::inverse(self.task.scheme.order());
        let column =
            |lane: usize, sign: f64| threads::tabulate(position.len(), |i| sign * vectors[lane][position[i] as usize]);
        let rate = |ritz: &Ritz| dense::reciprocal(ritz.pair.value).conj() - self.shift;
        let mut lanes = 0..;
        let mut found: Vec<_> = found
            .into_iter()
            .map(|ritz| (lanes.nth(ritz.pair.width() - 1).unwrap_or(0) + 1 - ritz.pair.width(), ritz))
            .collect();
        found.sort_by(|a, b| rate(&a.1).norm().total_cmp(&rate(&b.1).norm()));
        let mut known: usize = slower.iter().map(|candidate| candidate.ritz.pair.width()).sum();
        found.retain(|(_, ritz)| known.checked_sub(ritz.pair.width()).map(|left| known = left).is_none());
        let mode = |(lane, ritz): (usize, Ritz)| {
            let nearest = (0..count)
                .min_by(|&a, &b| (rest[a].rate - rate(&ritz)).norm().total_cmp(&(rest[b].rate - rate(&ritz)).norm()))
                .unwrap_or(0);
            let mut measured = rest.to_vec();
            measured[nearest].ritz.residual = ritz.residual;
            let mut errors = self.errors(&measured, nearest);
            // The dominant value of the inverse with Im > 0 belongs to the rate with Im < 0.
            let im = if ritz.pair.width() == 2 { column(lane + 1, -1.0) } else { Buffer::default() };
            let (rate, re) = (rate(&ritz), column(lane, 1.0));
            if self.shift < 0.0 {
                errors.rate =
                    worst(errors.rate, measured[nearest].ritz.pair.condition * self.true_residual(rate, &re, &im));
            }
            Mode { rate, re, im, errors }
        };
        Some(found.into_iter().map(mode).collect())
    }

    /// ‖Ly − μy‖/‖μy‖ from the jumps themselves, which exposes an unstable factorisation.
    fn true_residual(&self, rate: Complex64, re: &[f64], im: &[f64]) -> f64 {
        let (jumps, balanced) = (self.task.jumps, self.balanced_jumps());
        let y = |i: usize| Complex64::new(re[i], im.get(i).copied().unwrap_or(0.0));
        let mut residual = memory::collect((0..re.len()).map(|i| y(i) * (self.exits[i] - rate)));
        for i in 0..re.len() {
            for (&j, q) in jumps.neighbours(i).iter().zip(&balanced[jumps.span(i)]) {
                let (to, from) = if self.task.transposed { (j as usize, i) } else { (i, j as usize) };
                residual[to] -= q * y(from);
            }
        }
        let squares: f64 = residual.iter().map(|r| (r / rate.norm()).norm_sqr()).sum();
        (squares / re.iter().chain(im).map(|y| y * y).sum::<f64>()).sqrt()
    }
}

/// How many leading `candidates` it takes to fill `lanes` real dimensions, or all of them.
fn count_filling(candidates: &[Candidate], lanes: usize) -> usize {
    dense::count_filling(candidates.iter().map(|candidate| candidate.ritz.pair.width()), lanes)
}
