//! The stages of the iteration, each with its own shift, diagonal scaling or block width.

use super::candidates::Candidate;
use super::state::{Stages, Task};
use crate::elimination::{ScaledInverse, Unscaled};
use crate::error::Result;
use crate::machine::{threads, worst};
use crate::modes::scaling::{DiagonalScaling, Effort};
use crate::modes::schur::{Action, Krylov, ROUNDING, most_copies};
use crate::modes::spectrum::{Scaling, Spectrum};
use crate::modes::tuning::{
    CLUSTER_PATIENCE, CONVERGED_SHARE, FAIR_TRIAL, ILL_CONDITIONED, MOST_BALANCINGS, MOST_BALANCINGS_PER_SHIFT,
    MOST_HURRIED_STATES, MOST_RETREATS, NEARLY_CONVERGED, SHIFT_SHARE, STUCK_PERIODS, WHOLE_STATES,
};
use crate::numbers::LANES;
use crate::options::Options;
use crate::progress::{Method, Monitor, Stage, Stall};

/// The `k` slowest modes. The caller may pass the `factor` for the shift zero.
pub(in crate::modes) fn slowest(
    task: Task,
    factor: Option<Unscaled>,
    k: usize,
    options: &Options,
    monitor: &Monitor,
) -> Result<Spectrum> {
    Ok(slowest_in(task, Course::new(task), factor, k, options, monitor)?.spectrum)
}

/// How an iteration starts, and when it ends early.
pub(super) struct Course {
    pub(super) scaling: DiagonalScaling,
    /// The most changes of that scaling.
    pub(super) balancings: usize,
    /// Modes with a larger |μ| are not wanted.
    pub(super) radius: f64,
}

impl Course {
    pub(super) fn new(task: Task) -> Self {
        Self { scaling: task.plain_scaling(), balancings: MOST_BALANCINGS, radius: f64::INFINITY }
    }
}

pub(super) struct Ending {
    pub(super) spectrum: Spectrum,
    pub(super) scaling: DiagonalScaling,
    /// Whether the condition number of a rate in the last scaling has kept it from converging.
    pub(super) is_ill_conditioned: bool,
    /// Whether the modes are all that lie within the radius.
    pub(super) fills_radius: bool,
}

/// As [`slowest`], on a given course.
pub(super) fn slowest_in(
    task: Task,
    Course { mut scaling, balancings, radius }: Course,
    factor: Option<Unscaled>,
    k: usize,
    options: &Options,
    monitor: &Monitor,
) -> Result<Ending> {
    /// The most vectors in a block, until a repeated eigenvalue calls for more. A wider block needs a longer basis.
    const WIDEST_FIRST_BLOCK: usize = 8;
    let spectrum = Spectrum::new(Vec::new(), Scaling::Balanced, Method::Elimination, Vec::new());
    let exits = task.transitions.row_sums();
    let fastest = threads::extremes(&exits)[1];
    let block = if k == 1 { 1 } else { (k / 8).next_power_of_two().clamp(LANES, WIDEST_FIRST_BLOCK) };
    let mut stages = Stages {
        task,
        factor,
        k,
        options,
        monitor,
        exits,
        fastest,
        spectrum,
        shift: 0.0,
        safe_shift: 0.0,
        retreats: 0,
        least_block: block,
        block,
        balancings_at_shift: 0,
        balancings_left: balancings,
        most_converged: 0,
        stall: Stall::new(f64::INFINITY),
        radius,
        fills_radius: false,
        is_ill_conditioned: false,
    };
    // These stages are enough to cross the range of a double, and to close in on a cluster at every mode.
    for _ in 0..80 + 4 * k {
        match stages.run(&scaling)? {
            Next::Shift(shift) => (stages.shift, stages.balancings_at_shift) = (shift, 0),
            Next::Rescale(better) => {
                scaling = better;
                stages.balancings_at_shift += 1;
                stages.balancings_left -= 1;
                stages.stall = Stall::new(f64::INFINITY);
            }
            Next::WiderBlock => stages.least_block = (2 * stages.block).max(LANES),
            Next::End => break,
        }
    }
    let Stages { spectrum, is_ill_conditioned, fills_radius, .. } = stages;
    Ok(Ending { spectrum, scaling, is_ill_conditioned, fills_radius })
}

/// How a stage ends.
enum Next {
    Shift(f64),
    Rescale(DiagonalScaling),
    WiderBlock,
    End,
}

impl Stages<'_> {
    /// Adds the modes that this shift resolves.
    fn run(&mut self, scaling: &DiagonalScaling) -> Result<Next> {
        let Task { transitions, scheme, transposed, reversible, .. } = self.task;
        let solver = if let Some(factor) = self.factor.take() {
            ScaledInverse::Sparse(factor.scaled(Some(&scaling.diagonal)))
        } else if self.shift >= 0.0 {
            scheme.resolvent(
                transitions,
                self.shift,
                &scaling.diagonal,
                scaling.is_plain().then_some(&scaling.root_pi),
                self.monitor,
            )?
        } else {
            let diagonal = threads::map(scheme.order(), |i| self.exits[i as usize] + self.shift);
            let solver = scheme.indefinite(transitions, &self.scaled_transitions(scaling), &diagonal, self.monitor)?;
            if solver.negative_pivots() != self.spectrum.width() + 1 {
                self.retreats += 1;
                return Ok(Next::Shift(if self.retreats < MOST_RETREATS {
                    (self.shift + self.safe_shift) / 2.0
                } else {
                    0.0
                }));
            }
            ScaledInverse::Sparse(solver)
        };
        self.safe_shift = self.shift.min(0.0);
        // A block must hold all modes of earlier stages, which a positive shift makes look alike, and tell two rates apart.
        let earlier = if self.shift > 0.0 { self.spectrum.width() + 2 } else { 0 };
        let is_single = self.least_block == 1 && (solver.is_thin() || !reversible);
        self.block = if is_single { 1 } else { self.least_block.max(earlier).next_multiple_of(LANES) };
        self.iterate(Action::new(&solver, scaling, transposed, reversible))
    }

    fn iterate(&mut self, action: Action) -> Result<Next> {
        /// The basis may always hold this many vectors before a restart.
        const LEAST_ROOM: usize = 24;
        /// A single vector may converge very soon, so its Ritz pairs wait for at most so many steps.
        const SINGLE_STEPS: usize = 4;
        let n = action.scaling.diagonal.len();
        let block = self.block;
        let lanes = (self.k + 1).next_multiple_of(LANES);
        // The vectors that an iteration adds, and the most that the basis holds.
        let step_size = if block == 1 { 2 } else { (lanes / 3).next_multiple_of(block) };
        let mut latest_error = f64::INFINITY;
        let mut room = (2 * lanes + 3 * step_size).max(LEAST_ROOM).next_multiple_of(block);
        let Some(mut krylov) = Krylov::new(action, block, room + step_size) else { return Ok(Next::End) };
        let patience = CLUSTER_PATIENCE + 2 * lanes / step_size.max(LANES);
        for step in 1.. {
            // Close to the end, one more vector may do.
            let is_close = block == 1 && latest_error < NEARLY_CONVERGED * self.options.tolerance;
            let size = (krylov.size() + if is_close { 1 } else { step_size }).max(if block == 1 { 0 } else { lanes });
            // On a small chain the Ritz pairs cost more than a step, so they wait until the basis is full.
            let can_wait = size + step_size <= room && step % patience != 0 && (block > 1 || step % SINGLE_STEPS != 0);
            let is_hurried =
                n <= MOST_HURRIED_STATES && self.options.max_iterations >= FAIR_TRIAL && !krylov.is_whole();
            if is_hurried && can_wait && latest_error >= NEARLY_CONVERGED * self.options.tolerance {
                if krylov.extend(size, self.monitor)? { continue } else { break }
            }
            let Some(ritz) = krylov.grow(size, self.monitor)? else { break };
            let norm = krylov.norm.max(ritz[0].pair.value.norm());
            let (slower, rest) = self.candidates(&ritz, norm, lanes);
            let beyond = rest.iter().position(|candidate| self.lowest(candidate) > self.radius).unwrap_or(usize::MAX);
            let wanted = self.count_wanted(&rest).min(beyond);
            let resolved = rest[..wanted].iter().take_while(|candidate| self.resolves(candidate)).count();
            let converged =
                (0..resolved).take_while(|&at| self.errors(&rest, at).excess(self.options) <= CONVERGED_SHARE).count();
            let error = (0..wanted).map(|at| self.errors(&rest, at).rate).fold(0.0, worst);
            latest_error = error;
            // Stages that resolve no mode have a bound of their own, and do not count towards `max_iterations`.
            if resolved > 0 {
                self.spectrum.history.push(error);
            }
            self.monitor.report(Stage::Modes, self.spectrum.history.len(), error)?;

            let rates: Vec<_> = rest[..converged].iter().map(|candidate| candidate.rate).collect();
            if !krylov.is_whole() && (LANES..=self.k).contains(&block) && most_copies(&rates) + 1 >= block {
                return Ok(Next::WiderBlock);
            }
            let is_out_of_iterations = self.spectrum.history.len() >= self.options.max_iterations;
            let is_due = step % patience == 0;
            let has_stalled = self.note_progress(&rest[..resolved], converged) > STUCK_PERIODS * patience;
            if let Some(first) = rest[..resolved].get(converged).filter(|_| !is_out_of_iterations)
                && (is_due || has_stalled || first.ritz.residual <= first.rounding)
                && self.wants_balancing(first, has_stalled || step > 2 * patience)
                && let Some(scaling) = action.scaling.rebalanced(
                    action.function,
                    Effort::new(converged + 1, self.balancings_at_shift),
                    norm,
                    self.monitor,
                )?
            {
                return Ok(Next::Rescale(scaling));
            }
            // With no other scaling to try, more steps cannot help once the residuals have fallen to their rounding errors.
            let is_at_rounding = |candidate: &Candidate| candidate.ritz.residual <= candidate.rounding;
            // In any scaling but the plain one, rounding can also keep a vector from converging in the π-weighted norm.
            let is_sensitive =
                |own: &Candidate| own.ritz.pair.condition > ILL_CONDITIONED || !action.scaling.is_plain();
            let is_cut_short = is_out_of_iterations && self.spectrum.history.len() < FAIR_TRIAL;
            self.is_ill_conditioned = !is_cut_short && rest[..resolved].get(converged).is_some_and(is_sensitive);
            let is_spent = rest[..wanted].iter().all(is_at_rounding);
            let is_stuck = self.is_ill_conditioned
                && match rest[converged].ritz.pair.condition > ILL_CONDITIONED {
                    true => self.balancings_left == 0 && (is_spent || has_stalled),
                    false => is_spent,
                };
            let next_shift = if converged == beyond {
                self.fills_radius = self.accept(krylov, &slower, &rest, wanted);
                return Ok(Next::End);
            } else if converged == wanted && wanted > 0 || is_out_of_iterations || is_stuck {
                self.accept(krylov, &slower, &rest, wanted);
                return Ok(Next::End);
            } else if converged == resolved && (krylov.size() >= 2 * lanes || krylov.is_whole()) {
                let taken = self.back_to_gap(&rest, resolved);
                rest.get(taken).map(|next| (taken, self.shift_up_to(next, norm)))
            } else if krylov.is_whole() {
                self.accept(krylov, &slower, &rest, wanted);
                return Ok(Next::End);
            } else if is_due {
                let taken = self.back_to_gap(&rest, converged);
                self.shift_towards(&rest[taken..]).map(|shift| (taken, shift))
            } else {
                None
            };
            if let Some((taken, shift)) = next_shift {
                return Ok(if self.accept(krylov, &slower, &rest, taken) { Next::Shift(shift) } else { Next::End });
            }
            if krylov.is_whole() || step > 2 * self.options.max_iterations {
                break;
            }
            if step > 3 * patience && n <= WHOLE_STATES {
                krylov.take_whole();
            } else if krylov.size() + step_size > room {
                // With many vectors, the last ones that a restart could keep cost more in inner products than they save
                // in solves.
                let spared = if lanes >= 4 * LANES && block > 1 { 2 * step_size } else { step_size };
                krylov.restart(&ritz, ((room + lanes) / 2 - spared).max(lanes + 2));
                // Slow progress earns a longer basis.
                if step > patience && room < 4 * lanes + 32 && room + 2 * step_size + block + 1 < n {
                    room += step_size;
                }
            }
        }
        Ok(Next::End)
    }

    /// Takes note that so many of the `resolved` candidates have `converged`. Returns the iterations since the last progress.
    fn note_progress(&mut self, resolved: &[Candidate], converged: usize) -> usize {
        let width =
            self.spectrum.width() + resolved[..converged].iter().map(|own| own.ritz.pair.width()).sum::<usize>();
        if width > self.most_converged {
            (self.most_converged, self.stall) = (width, Stall::new(f64::INFINITY));
        }
        if let Some(next) = resolved.get(converged) {
            self.stall.note(self.own_errors(next).excess(self.options));
        }
        self.stall.steps
    }

    /// Whether a better diagonal scaling might let this `candidate` converge.
    fn wants_balancing(&self, candidate: &Candidate, is_stuck: bool) -> bool {
        candidate.ritz.pair.condition > ILL_CONDITIONED
            && (self.balancings_at_shift < MOST_BALANCINGS_PER_SHIFT
                || is_stuck
                || candidate.ritz.residual <= candidate.rounding)
            && self.balancings_left > 0
    }

    fn shift_up_to(&self, next: &Candidate, norm: f64) -> f64 {
        /// The next eigenvalue is taken to be at least this share of the current shift.
        const STEEPEST_FALL: f64 = 1e-12;
        /// A Ritz value with a larger relative rounding error only bounds its eigenvalue of L from below.
        const LARGEST_ROUNDING: f64 = 1e-3;
        let highest = LARGEST_ROUNDING / (ROUNDING * norm);
        SHIFT_SHARE
            * next
                .rate
                .norm()
                .min(highest)
                .min(2.0 * self.fastest)
                .max(STEEPEST_FALL * self.shift)
                .max(f64::MIN_POSITIVE)
    }

    /// A negative shift much nearer to the first of `rest`, if that rate lies in a cluster of real rates, and the
    /// subtractions in an indefinite factor would not cost too many digits.
    fn shift_towards(&self, rest: &[Candidate]) -> Option<f64> {
        /// A new factorisation pays only if it brings the distance below this share.
        const MUCH_NEARER: f64 = 0.3;
        /// The share of the tolerance that the subtraction may take.
        const ROUNDING_SHARE: f64 = 0.1;
        /// The largest imaginary part, relative to the distance from the current shift.
        const NEARLY_REAL: f64 = 0.01;
        /// The shift stays short of the eigenvalue by twice the residual, which is taken to be at least this.
        const LEAST_RESIDUAL: f64 = 1e-3;
        let (first, last) = (rest.first()?, rest.last()?);
        let distance = (first.rate + self.shift).norm();
        let margin = 2.0 * first.ritz.residual.max(LEAST_RESIDUAL) * distance;
        // A complex rate of the same modulus is far from a real shift, and would be missed.
        let real = rest.iter().all(|candidate| candidate.rate.im <= NEARLY_REAL * distance);
        let crowded = (last.rate + self.shift).norm() < 2.0 * distance;
        let accurate = ROUNDING * self.fastest < ROUNDING_SHARE * self.options.tolerance * first.rate.re;
        (self.retreats < MOST_RETREATS && crowded && real && accurate && margin < MUCH_NEARER * distance)
            .then_some(margin - first.rate.re)
    }
}
