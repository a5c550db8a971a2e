//! The constants that tune the sweeps. They trade time against time or memory, unless they say that they guard an answer.

// The verdict

/// Guards the answer. Noise has at least about 1/√n of its size in every slow mode, and the witness must fall to this
/// share of that. It is also about the chance that such a mode goes unseen; less costs sweeps.
pub(super) const DIED_OUT: f64 = 1e-4;

/// Guards the answer. The error is taken to be at most so many changes, and as many again for each iteration that the
/// witness has lasted.
pub(super) const MARGIN: (f64, f64) = (3.0, 0.4);

/// Sweeps are left after so many iterations without halving the error, beyond those that the iterate takes to fill in.
/// More waste time on a chain that will not mix.
pub(super) const PATIENCE: usize = 100;

// The bound

/// Unless the caller sets a bound, sweeps that are still gaining end after so many iterations.
pub(super) const MOST_ITERATIONS: usize = 100_000;

// Precision, direction and cost

/// Single precision takes over once an exact sweep changes no logarithm by more than this. Sooner saves time, but the
/// factors overflow more often.
pub(super) const SINGLE_CHANGE: f64 = 11.0;

/// The exact iterate takes the factors in when their logarithms pass these bounds, which the next sweeps must not take out of range.
pub(super) const LOG_BOUNDS: [f32; 2] = [-12.0, 30.0];

/// The exact iterate also takes the factors in once the change is below this share of them, where their rounding begins
/// to show. More costs exact sweeps.
pub(super) const RESOLVED: f64 = 1e-4;

/// A start that still has zeros after so many sweeps gets its least value there. More sweeps give a better tail, at the
/// price of exact ones.
pub(super) const MOST_FILLING: usize = 16;

/// The iterations without a gain after which the sweeps may be going round in a cycle.
pub(super) const STUCK: usize = 12;

/// Below this change the factors will stay near 1, and the directions are settled.
pub(super) const SETTLED: f64 = 0.01;

/// Iterations before the first forecast. Fewer leave a hopeless chain sooner, and a good one by mistake.
pub(super) const WARM_UP: usize = 4;

/// An iterate has filled in once no logarithm changes by more than this. More hands worse starts to the cycles.
pub(super) const SMALL_CHANGE: f64 = 0.5;

/// The work, in visits for each slot and each place, of: the layout; an exact sweep or a linearisation, in doubles and in wide
/// numbers; a sweep in single precision; the rest of an iteration; and each step that an extrapolation reads.
pub(super) const WORK: [[f64; 2]; 6] = [[6.0, 25.0], [1.0, 3.0], [3.0, 8.0], [0.4, 0.5], [0.0, 3.0], [0.0, 0.4]];

// The order and the direction

/// Where a level has fewer states than the first on average, paths are cut after every so many states, at jumps with at most
/// this share of their exit rates. More cuts fill the slices better, and cost sweeps.
pub(super) const CUTS: (usize, usize, f64) = (4, 8, 0.5);

/// The most walks that choose the direction, and the steps of each. More choose better, and take longer.
pub(super) const WALKS: (usize, usize) = (64, 48);

/// One direction must be this much slower before both are taken, since it leaves fewer sweeps between extrapolations.
pub(super) const BIAS: f64 = 1.2;

// Acceleration

/// The sweeps between two extrapolations read about so many entries for each state, and are at most so many. More save
/// extrapolations, and overshoot the last digit further.
pub(super) const ITERATION: (f64, f64) = (42.0, 8.0);

/// Earlier steps that are combined. More save few sweeps, and each costs memory and traffic.
pub(super) const DEPTH: usize = 8;

/// Beyond this change of logarithms in one iteration, the iterate is too far off to extrapolate.
pub(super) const LINEAR_CHANGE: f64 = 0.6;

/// An extrapolation must promise to leave at most this share of the change. While errors are merely carried along, as under
/// drift, it promises little, and holds them back.
pub(super) const LEAST_GAIN: f64 = 0.8;

/// The most that an extrapolation may add to a logarithm. More can overshoot, and less wastes good extrapolations.
pub(super) const REACH: f32 = 4.0;

/// The sum of all weights stays below this. Beyond it, magnified rounding errors could wear down a witness that should last.
pub(super) const MOST_MAGNIFIED: f64 = 1e6;

/// The size of the witness's noise. At this size both have about as far to fall, so neither rules the least squares.
pub(super) const NOISE: f32 = 1e-3;

/// A state gets fresh noise whenever its logarithm has moved by this much. Less delays the verdict; more may miss a
/// well that fills late.
pub(super) const MOVED: f32 = 0.7;

// Threads

/// The least slots that are handed to another thread. Fewer spread narrow levels better, and cost more in waiting.
pub(super) const TASK: usize = 3000;

// Several sources at once

/// The steps that are combined, and the change below which they are. An earlier start gains little, and weakens the bound
/// on the error.
pub(super) const BLOCK_ACCELERATION: (usize, f32) = (6, 0.25);

/// The work, in visits for each slot and each place, of: a sweep in single precision, one in double, and the rest of an iteration.
pub(super) const BLOCK_WORK: [[f64; 2]; 3] = [[0.6, 2.0], [1.2, 4.0], [0.0, 60.0]];
