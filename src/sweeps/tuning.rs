//! The constants that tune the Gauss–Seidel sweeps. Each affects only time or memory, unless it says that it guards the answer.

use std::ops::RangeInclusive;

// The convergence test

/// Guards the answer. Random noise has at least about 1/√n of its size in every slow mode, and the probe vector must
/// fall to this fraction of that component. It is also about the chance that a slow mode goes unseen. A smaller value
/// costs sweeps.
pub(super) const DIED_OUT: f64 = 1e-4;

/// Guards the answer. The error is taken to be at most this multiple of the change of one iteration.
pub(super) const MARGIN: f64 = 3.0;

/// Guards the answer. `MARGIN` grows by this much for each iteration that the probe vector has lasted.
pub(super) const MARGIN_PER_ITERATION: f64 = 0.4;

/// Above this tolerance, a solve with a probe vector goes on well past its own estimate, until that vector has died out. A later
/// solve has no probe vector, and may stop with the weight of a well still open. Its margin is therefore this many times as large.
pub(super) const LOOSE_TOLERANCE: f64 = 1e-7;
pub(super) const SAFETY_WITHOUT_PROBE: f64 = 8.0;

/// The sweeps give up after this many iterations without halving the error, in addition to the iterations that the
/// iterate needs to fill in. A larger value wastes time on a chain that will not mix.
pub(super) const PATIENCE: usize = 100;

// The limit on iterations

/// Unless the caller sets a limit, the sweeps end after this many iterations even if they are still converging.
pub(super) const MOST_ITERATIONS: usize = 100_000;

// Precision, direction and cost

/// Single precision takes over once a full-precision sweep changes the logarithms by a spread of less than this. A
/// larger value saves time, but the factors overflow more often.
pub(super) const SINGLE_CHANGE: f64 = 11.0;

/// The factors are multiplied into the full-precision iterate when their logarithms leave this range. It leaves the next
/// sweeps room within the range of single precision.
pub(super) const LOG_RANGE: RangeInclusive<f32> = -12.0..=30.0;

/// The same range while the factors are stored as differences from 1, which lose digits far from 1.
pub(super) const NEAR_ONE_LOG_RANGE: RangeInclusive<f32> = -2.0..=2.0;

/// The correction is also absorbed into the full-precision iterate once the change is below this fraction of it, where
/// its rounding errors begin to show. A larger value costs full-precision sweeps.
pub(super) const RESOLVED: f64 = 1e-4;

/// Rounding errors are left alone while they add at most this fraction of the tolerance to the error. A smaller value costs
/// full-precision sweeps.
pub(super) const ROUNDING_SHARE: f64 = 0.125;

/// The rounding error of a relative correction this small is about that of a double, so absorbing it would gain nothing.
pub(super) const LEAST_CORRECTION: f64 = 1e-9;

/// Entries that are still zero after this many sweeps are set to the smallest positive entry. More sweeps give a better
/// start in the tails, but they run in full precision.
pub(super) const MOST_FILLING: usize = 16;

/// The sweeps may be oscillating, and are damped, if over this many iterations the change or the error has stayed above
/// `STUCK_RATIO` times its first value. Damping sooner slows chains that do not need it.
pub(super) const STUCK: usize = 12;
pub(super) const STUCK_RATIO: f64 = 0.99;

/// Below this change the factors will stay near 1, and the directions of the sweeps are no longer chosen anew.
pub(super) const SETTLED: f64 = 0.01;

/// The iterations before the first forecast. Fewer abandon a hopeless chain sooner, but may abandon a good one by
/// mistake.
pub(super) const WARM_UP: usize = 4;

/// From this change on, the iterate is still filling in. Its recent rate of convergence then says little, so the forecast is
/// tied to the number of iterations so far. A smaller value keeps a hopeless chain for longer.
pub(super) const FILLING_CHANGE: f64 = 0.02;

/// From this change on, the recent rate says even less, and the forecast is capped more tightly.
pub(super) const VERY_EARLY_CHANGE: f64 = 0.1;

/// An iterate counts as filled in once its logarithms change by less than this. A larger value hands worse starting
/// vectors to the multilevel cycles.
pub(super) const SMALL_CHANGE: f64 = 0.5;

/// The work units of an operation, for each stored entry of the matrix and for each place of the vector.
#[derive(Clone, Copy)]
pub(super) struct Work {
    pub(super) per_entry: f64,
    pub(super) per_place: f64,
}

impl Work {
    pub(super) fn on(self, entries: usize, places: usize) -> f64 {
        self.per_entry * entries as f64 + self.per_place * places as f64
    }
}

/// Building the layout.
pub(super) const LAYOUT: Work = Work { per_entry: 6.0, per_place: 25.0 };
/// A full-precision sweep or a linearisation, in doubles.
pub(super) const EXACT_SWEEP: Work = Work { per_entry: 1.0, per_place: 3.0 };
/// A full-precision sweep or a linearisation, in wide numbers.
pub(super) const WIDE_SWEEP: Work = Work { per_entry: 3.0, per_place: 8.0 };
/// A sweep in single precision.
pub(super) const SINGLE_SWEEP: Work = Work { per_entry: 0.4, per_place: 0.5 };
/// What an iteration does besides its sweeps and its extrapolation.
pub(super) const ITERATION_REST: Work = Work { per_entry: 0.0, per_place: 3.0 };
/// Each earlier step that an extrapolation reads.
pub(super) const EXTRAPOLATION_STEP: Work = Work { per_entry: 0.0, per_place: 0.4 };

/// What the planner expects of a solve: its full-precision sweeps, and the sweeps in each of its iterations.
pub(super) const USUAL_EXACT_SWEEPS: f64 = 8.0;
pub(super) const USUAL_SWEEPS_PER_ITERATION: f64 = 4.0;

// The order and the direction

/// Paths are cut if the levels have fewer states than this on average, which would leave the slices partly empty.
pub(super) const LEAST_LEVEL_WIDTH: usize = 4;

/// A path may be cut once in this many states. More cuts fill the slices better, but cost sweeps.
pub(super) const CUT_INTERVAL: usize = 8;

/// A path is cut only where the transitions both ways have at most this fraction of their exit rates. Cutting stronger
/// transitions would cost sweeps.
pub(super) const WEAK_SHARE: f64 = 0.5;

/// The most sample walks that choose the direction, and the steps of each. Larger values choose better, but take longer.
pub(super) const MOST_WALKS: usize = 64;
pub(super) const WALK_STEPS: usize = 48;

/// Alternating sweeps are chosen only if the better single direction is slower by this factor, because a single
/// direction allows fewer sweeps between extrapolations.
pub(super) const BIAS: f64 = 1.2;

// Acceleration

/// The sweeps between two extrapolations read about this many matrix entries per state. A larger value saves extrapolations,
/// but runs further past the point of convergence.
pub(super) const ENTRIES_PER_ITERATION: f64 = 42.0;

/// The most sweeps between two extrapolations, however short the rows are.
pub(super) const MOST_SWEEPS_PER_ITERATION: f64 = 8.0;

/// The depth of Anderson acceleration. A greater depth saves few sweeps, and each step costs memory and memory traffic.
pub(super) const DEPTH: usize = 8;

/// If one iteration changes the logarithms by more than this, the iterate is too far from the solution to extrapolate.
pub(super) const LINEAR_CHANGE: f64 = 0.6;

/// An extrapolation is used only if it promises to leave at most this fraction of the change. While the sweeps merely
/// transport errors, as they do under drift, it promises little and would slow that transport.
pub(super) const LEAST_GAIN: f64 = 0.8;

/// The most that an extrapolation may add to a logarithm. A larger value can overshoot; a smaller one wastes good
/// extrapolations.
pub(super) const REACH: f32 = 4.0;

/// A bound on the sum of the weights of all extrapolations. Beyond it, magnified rounding errors could wear down a
/// probe vector that should persist.
pub(super) const MOST_MAGNIFIED: f64 = 1e6;

/// The size of the noise in the probe vector. At this size the probe vector and the error have about as far to fall, so
/// neither dominates the least-squares problem.
pub(super) const NOISE: f32 = 1e-3;

/// A state gets fresh noise in the probe vector whenever the logarithm of its value has moved by this much. A smaller
/// value delays convergence; a larger one may miss a well that fills late.
pub(super) const MOVED: f32 = 0.7;

// Ranks

/// A sweep on several ranks has this many phases. More come closer to a sequential sweep, and take more messages.
pub(super) const FEW_PHASES: usize = 4;

/// It has this many if more than this share of the transitions lead from one rank to another.
pub(super) const MANY_PHASES: usize = 64;
pub(super) const MANY_CROSSINGS: f64 = 0.25;

// Threads

/// The fewest slots that are handed to another thread. A smaller value parallelises narrow levels better, but costs
/// more synchronisation.
pub(super) const TASK: usize = 3000;

// Several right-hand sides at once

/// The depth of Anderson acceleration.
pub(super) const BLOCK_DEPTH: usize = 6;

/// The change below which the acceleration starts. An earlier start gains little, and weakens the error bound.
pub(super) const BLOCK_LINEAR_CHANGE: f64 = 0.25;

/// A sweep in single precision.
pub(super) const BLOCK_SINGLE_WORK: Work = Work { per_entry: 0.6, per_place: 2.0 };

/// A sweep or a residual in double precision.
pub(super) const BLOCK_DOUBLE_WORK: Work = Work { per_entry: 1.2, per_place: 4.0 };

/// What an iteration does besides its sweeps.
pub(super) const BLOCK_REST_WORK: Work = Work { per_entry: 0.0, per_place: 60.0 };
