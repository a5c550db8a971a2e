//! One step: the weights, a basis that grows until it is accurate, and the answers at all times that it reaches.

use super::super::dynamics::Dynamics;
use super::super::trajectory::{Accuracy, Trajectory};
use super::super::tuning::{
    MOST_HALVINGS, MOST_VECTORS, MOST_VECTORS_WITH_PROBE, PROBE_RANGE, SHIFT_SLACK, SHIFTS_PER_SPAN, SOLVE_SHARE,
};
use super::basis::{Approximation, Basis, Goal};
use super::contour::Region;
use super::growth::Growth;
use super::operator::{Process, ShiftedSolver, Weighted};
use super::pairing::Expansion;
use super::probe::{Probe, Task};
use super::sizes::Sizes;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::options::Form;
use crate::progress::Monitor;

/// No step gets a smaller share of the absolute error than this, since rounding errors would exceed it. The errors of different
/// steps have changing signs and lie in different places, so they hardly add up.
const LEAST_ABSOLUTE_SHARE: f64 = 1.0 / 16.0;

/// The share of the tolerance that always counts as left.
const LEAST_LEFT: f64 = 0.01;

/// The factor by which the solves become more accurate once their errors have spoilt a basis.
const STRICTNESS: f64 = 10.0;

/// One shift serves spans within this ratio.
const SPAN_RATIO: f64 = 10.0;

pub(crate) struct ShiftInvert {
    region: Region,
    dynamics: Dynamics,
    /// The shift of the latest solve, whose factor may serve again.
    shift: f64,
    /// The steps that have advanced the present trajectory.
    steps: usize,
    /// Whether the errors of sweeps or cycles have spoilt a basis, so that later solves are made more accurate.
    is_strict: bool,
    /// The size of the latest basis, as a share of the largest that is allowed.
    pub(crate) fullness: f64,
}

/// The vector and the mean at some time, as far as they are needed, and their relative error.
struct Reached {
    vector: Option<Buffer<f64>>,
    mean: Option<Buffer<f64>>,
    error: f64,
}

impl ShiftInvert {
    pub(crate) fn new(dynamics: &Dynamics) -> Self {
        Self {
            region: Region::of(dynamics),
            dynamics: dynamics.clone(),
            shift: 0.0,
            steps: 0,
            is_strict: false,
            fullness: 0.0,
        }
    }

    pub(crate) fn begin_trajectory(&mut self) {
        self.steps = 0;
    }

    /// Tries to advance the `trajectory` to the time `until`. It may end short of that time or beyond it, or stay where it is.
    pub(crate) fn advance(
        &mut self,
        trajectory: &mut Trajectory,
        until: f64,
        solver: &dyn ShiftedSolver,
        monitor: &Monitor,
    ) -> Result<()> {
        self.advance_showing(trajectory, until, solver, monitor, &mut |_| ())
    }

    /// The basis that covers the only time of a `trajectory` in one step, if there is one. It follows a vector of this `form`,
    /// and has the given `shift` if there is one. That must suit the time.
    pub(crate) fn expand(
        &mut self,
        trajectory: &mut Trajectory,
        form: Form,
        shift: Option<f64>,
        solver: &dyn ShiftedSolver,
        monitor: &Monitor,
    ) -> Result<Option<Expansion>> {
        let span = trajectory.times[0];
        let usual_form = std::mem::replace(&mut self.dynamics.form, form);
        self.shift = shift.unwrap_or(self.shift);
        self.begin_trajectory();
        let mut expansion = None;
        let advanced = self
            .advance_showing(trajectory, span, solver, monitor, &mut |basis| expansion = Expansion::new(basis, span));
        self.dynamics.form = usual_form;
        advanced.map(|()| expansion.filter(|_| trajectory.pending().is_empty()))
    }

    /// As [`advance`](Self::advance). `show` sees the finished basis.
    fn advance_showing(
        &mut self,
        trajectory: &mut Trajectory,
        until: f64,
        solver: &dyn ShiftedSolver,
        monitor: &Monitor,
        show: &mut dyn FnMut(&Basis),
    ) -> Result<()> {
        let first = trajectory.pending()[0].min(until);
        let [shortest, longest] = [first, until].map(|time| time - trajectory.now);
        let best = shortest.max(longest / SPAN_RATIO).sqrt() * longest.sqrt() / SHIFTS_PER_SPAN;
        if !(best / SHIFT_SLACK..=best * SHIFT_SLACK).contains(&self.shift) {
            self.shift = best;
        }
        let accuracy = self.share_of(trajectory);
        let is_mean_only = goals_at(trajectory, until, true).all(|goal| goal.is_mean);
        let Some(sizes) =
            Sizes::new(trajectory, &self.dynamics, is_mean_only, accuracy, [longest, self.shift], solver)?
        else {
            return Ok(());
        };
        let until = if sizes.span < longest { self.dynamics.whole(trajectory.now + sizes.span) } else { until };
        let (first, longest) = (first.min(until), sizes.span);
        // The first solve matters most: an error in it acts like one in the rates, over the whole span.
        let amplification = std::f64::consts::E * (longest / self.shift).max(1.0);
        let weights = &sizes.weights;
        let aim = SOLVE_SHARE * sizes.bearable / if self.is_strict { STRICTNESS } else { 1.0 };
        let tightest = aim / amplification;
        let is_iterative = solver.least_iterative_error().is_some();
        let refines = is_iterative && !self.dynamics.has_restart() && (self.is_strict || sizes.needs_refinement);
        let refined = refines.then(|| self.dynamics.clone());
        let Some(operator) = Weighted::new(solver, refined.as_ref(), self.shift, weights, tightest)? else {
            return Ok(());
        };
        let mut start = memory::zeros(operator.length());
        threads::for_each(&mut start[..weights.len()], |i, entry| *entry = trajectory.vector[i] / weights[i]);
        let Some(process) = Process::new(&operator, start) else { return Ok(()) };
        let mut basis = Basis::new(process, self.region, self.dynamics.form, &sizes, longest);

        let mut goals: Vec<_> = goals_at(trajectory, first, first == until).collect();
        goals.extend(goals_at(trajectory, until, true).filter(|_| first < until));
        let mut growth = Growth::new(&basis, &goals, accuracy, [aim, amplification], is_iterative);
        match growth.run(&mut basis, false)? {
            None => self.is_strict |= is_iterative && basis.process.size() < MOST_VECTORS,
            Some(found) if self.rule_out_oscillations(&mut basis, &found, accuracy.relative, solver)? => {}
            // What the probes could not rule out, the basis may yet follow. They spoke of its last vector, which now changes.
            Some(_) => {
                basis.probes.clear();
                growth.run(&mut basis, true)?;
            }
        }
        self.fullness = basis.process.size() as f64 / MOST_VECTORS as f64;
        show(&basis);
        self.hand_out(&basis, trajectory, until, monitor)
    }

    /// The part of the accuracy that the next step may use. It may make the relative error twice: on slow modes, and on fast ones.
    /// The shares fall so slowly that a thousand steps still get more than rounding error.
    fn share_of(&self, trajectory: &Trajectory) -> Accuracy {
        let whole = trajectory.accuracy;
        // A trajectory that has used up its tolerance still gets the best answer.
        let left = (whole.relative - trajectory.error).max(LEAST_LEFT * whole.relative);
        let k = self.steps as f64;
        Accuracy {
            relative: left / (2.0 * k + 4.0),
            absolute: whole.absolute * (k + 3.0).recip().max(LEAST_ABSOLUTE_SHARE),
            ..whole
        }
    }

    /// Runs probes, from the highest frequency down, until no oscillation can change the `approximations` by more than `hidden`.
    /// Returns whether that succeeded.
    fn rule_out_oscillations(
        &mut self,
        basis: &mut Basis,
        approximations: &[Approximation],
        hidden: f64,
        solver: &dyn ShiftedSolver,
    ) -> Result<bool> {
        let mut points: Vec<_> = approximations.iter().flat_map(|approximation| approximation.far.clone()).collect();
        points.sort_by(|a, b| a.0.norm().total_cmp(&b.0.norm()));
        loop {
            points.retain(|&point| basis.far_error(point) > hidden);
            let Some(&(highest, _)) = points.last() else { return Ok(true) };
            let covered = points.split_off(points.partition_point(|(mu, _)| mu.norm() < highest.norm() / PROBE_RANGE));
            // The times between those of the approximations need a margin.
            let allowed: Vec<_> =
                covered.iter().map(|&(mu, size)| (mu, hidden / size / approximations.len() as f64)).collect();
            let task = Task {
                start: basis.process.next(),
                weights: basis.process.arnoldi.operator.weights,
                size: MOST_VECTORS_WITH_PROBE - basis.process.size(),
                region: self.region,
                span: approximations[0].span(),
                allowed: &allowed,
            };
            self.shift = 0.0;
            let Some(probe) = Probe::run(&task, solver)? else { return Ok(false) };
            basis.probes.push(probe);
        }
    }

    /// Answers the pending times for as long as the `basis` is accurate, and moves the `trajectory` as far as it can.
    fn hand_out(&mut self, basis: &Basis, trajectory: &mut Trajectory, until: f64, monitor: &Monitor) -> Result<()> {
        let accuracy = self.share_of(trajectory);
        let now = trajectory.now;
        let reach = |trajectory: &Trajectory, time: f64| -> Option<Reached> {
            let mut reached = Reached { vector: None, mean: None, error: 0.0 };
            for goal in goals_at(trajectory, time, true) {
                let approximation = basis.approximate(goal)?;
                let far = approximation.far.iter().map(|&point| basis.far_error(point)).fold(0.0, worst);
                (far <= accuracy.relative).then_some(())?;
                let (answer, error) = basis.answer(&approximation, accuracy)?;
                reached.error = reached.error.max(error + far);
                match goal.is_mean {
                    true => reached.mean = Some(trajectory.extended_mean(now, time, answer)),
                    false => reached.vector = Some(answer),
                }
            }
            Some(reached)
        };
        let mut latest: Option<(f64, Reached)> = None;
        let mut largest_error = 0.0f64;
        while let Some(&time) = trajectory.pending().first() {
            let Some(reached) = reach(trajectory, time) else { break };
            largest_error = largest_error.max(reached.error);
            let answer = reached.mean.as_ref().or(reached.vector.as_ref()).expect("there is a goal");
            while trajectory.pending().first() == Some(&time) {
                trajectory.answer(answer, monitor)?;
            }
            latest = Some((time, reached));
        }
        if let (None, Some(&next)) = (&latest, trajectory.pending().first()) {
            let span = next.min(until) - now;
            let times = (0..=MOST_HALVINGS).map(|halvings| now + span / 2f64.powi(halvings));
            let mut times = times.map(|time| self.dynamics.whole(time)).filter(|&time| now < time && time < next);
            latest = times.find_map(|time| Some((time, reach(trajectory, time)?)));
        }
        let Some((time, Reached { vector, mean, error })) = latest else { return Ok(()) };
        self.steps += 1;
        trajectory.now = time;
        trajectory.vector = vector.unwrap_or_default();
        trajectory.mean = mean;
        trajectory.error += largest_error.max(error);
        trajectory.answer_now(monitor)
    }
}

/// What the `trajectory` needs at a `time`. The vector is needed beside a mean only if the trajectory `may_go_on` from there.
fn goals_at(trajectory: &Trajectory, time: f64, may_go_on: bool) -> impl Iterator<Item = Goal> + use<> {
    let span = time - trajectory.now;
    let is_averaged = trajectory.mean.is_some();
    let needs_vector = !is_averaged || may_go_on && Some(&time) != trajectory.times.last();
    let goals = [(true, is_averaged), (false, needs_vector)].into_iter().filter(|&(_, is_needed)| is_needed);
    goals.map(move |(is_mean, _)| Goal { span, is_mean })
}
