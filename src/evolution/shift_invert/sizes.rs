//! The sizes that the entries of a vector have on the way, from a few steps of the implicit Euler method.

use super::super::dynamics::Dynamics;
use super::super::trajectory::{Accuracy, Trajectory};
use super::super::tuning::{MOST_WEIGHT_STEPS, SETTLED_WEIGHTS, WEIGHT_TOLERANCE};
use super::operator::{LEAST_SOLVE_ERROR, ShiftedSolver, Solved};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::options::Form;
use crate::ranks::Ranks;

/// An entry has fallen if it ends below this share of its largest size.
const FALLING: f64 = 0.95;

/// The search for a bearable error lowers it by this factor, at most so many times.
const LOWERING: f64 = 3.0;
const MOST_LOWERINGS: i32 = 10;

/// The errors of all solves of a basis usually come to this many times the error of one.
const AMPLIFICATION: f64 = 12.0;

/// A span of fewer shifts than this needs a smaller shift.
const LEAST_STEPS: i32 = 4;

pub(super) struct Sizes {
    /// The largest size of each entry, but no less than the size at which the absolute tolerance takes over.
    pub(super) weights: Buffer<f64>,
    /// The same without the start, which may have peaks that are gone at once.
    pub(super) later: Buffer<f64>,
    /// 1 where the entry has fallen from that size. The other entries may not have been reached by the mass yet.
    pub(super) falls: Buffer<u8>,
    /// About the largest error, relative to the `later` sizes, that the answer can bear. Entries that fall far make it small.
    pub(super) bearable: f64,
    /// Whether sweeps or cycles alone cannot reach that.
    pub(super) needs_refinement: bool,
    /// The span, cut short if the entries fall too far in it for the solves to follow.
    pub(super) span: f64,
}

impl Sizes {
    /// For a Krylov step over at most this `span` that must have this `accuracy`, in the vector at its end or in the mean only.
    /// `None` if a solve has failed, or if the entries fall too fast for any step with this `shift`.
    pub(super) fn new(
        trajectory: &Trajectory,
        dynamics: &Dynamics,
        is_mean_only: bool,
        accuracy: Accuracy,
        [mut span, shift]: [f64; 2],
        solver: &dyn ShiftedSolver,
    ) -> Result<Option<Self>> {
        let start = &trajectory.vector;
        let (n, ranks) = (start.len(), dynamics.ranks());
        let floor = accuracy.absolute
            / accuracy.relative
            / if dynamics.form == Form::Density { dynamics.total as f64 } else { 1.0 };
        let mut later = Buffer::filled(n, floor);
        let mut falls = memory::zeros(n);
        let mut x = threads::map(start, |entry| entry + floor);
        // A rough value of the answer.
        let mut answer = memory::zeros::<f64>(n);
        let steps = ((span / shift).ceil() as i32).clamp(1, MOST_WEIGHT_STEPS);
        for step in 0..steps {
            let Some(Solved { values: next, .. }) = solver.solve(shift, &x, WEIGHT_TOLERANCE)? else { return Ok(None) };
            let least_error =
                solver.least_iterative_error().filter(|_| dynamics.has_restart()).unwrap_or(LEAST_SOLVE_ERROR);
            if !is_mean_only && !can_bear(ranks, AMPLIFICATION * least_error, &next, &later, accuracy) {
                if step < LEAST_STEPS {
                    return Ok(None);
                }
                span = f64::from(step) * shift;
                break;
            }
            let growth = threads::reduce(n, 0.0, |i| next[i] / later[i].max(start[i]), worst);
            let fall = threads::reduce(n, 0.0, |i| (x[i] + floor) / (next[i] + floor), worst);
            threads::for_each(&mut later, |i, size| *size = size.max(next[i]));
            threads::for_each(&mut falls, |i, falls| *falls = u8::from(next[i] < FALLING * later[i]));
            threads::for_each(&mut answer, |i, entry| {
                *entry = if is_mean_only { *entry + next[i] / f64::from(steps) } else { next[i] }
            });
            x = next;
            if ranks.worst(growth.max(fall)).powi(steps - 1 - step) <= SETTLED_WEIGHTS {
                break;
            }
        }
        let error = |lowerings: i32| accuracy.relative / LOWERING.powi(lowerings);
        let bearable = (0..MOST_LOWERINGS).map(error).find(|&error| can_bear(ranks, error, &answer, &later, accuracy));
        let bearable = bearable.unwrap_or(error(MOST_LOWERINGS));
        let is_too_coarse = |least: f64| !can_bear(ranks, AMPLIFICATION * least, &answer, &later, accuracy);
        let needs_refinement = solver.least_iterative_error().is_some_and(is_too_coarse);
        let weights = threads::tabulate(n, |i| later[i].max(start[i]));
        Ok(Some(Self { weights, later, falls, bearable, needs_refinement, span }))
    }
}

/// Whether a vector `x` would have the `accuracy` with an `error` that is relative to the `sizes`.
fn can_bear(ranks: &Ranks, error: f64, x: &[f64], sizes: &[f64], accuracy: Accuracy) -> bool {
    let excess = |i: usize| if error * sizes[i] > accuracy.relative * x[i] { error * sizes[i] } else { 0.0 };
    let join = |a: f64, b: f64| if accuracy.is_summed { a + b } else { worst(a, b) };
    ranks.reduce(threads::reduce(x.len(), 0.0, excess, join), join) <= accuracy.absolute
}
