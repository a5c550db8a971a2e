//! The constants that tune the cycles for π. Each affects only time or memory, unless it says that it guards the
//! answer.

// The outer iteration

/// The iteration gives up after this many cycles without halving its smallest change. A larger value rescues a few
/// chains, but delays the fallback on the rest.
pub(super) const PATIENCE: usize = 40;

/// Linear cycles take over once a cycle changes ln π by less than this. Any sooner, their fixed levels would not fit
/// the solution.
pub(super) const LINEAR_CHANGE: f64 = 0.3;

/// Once the change is within this multiple of the tolerance, too few cycles are left to pay for setting up linear
/// cycles.
pub(super) const NEARLY_DONE: f64 = 1000.0;

/// Linear cycles end at this multiple of the tolerance, from where one last multiplicative cycle reaches it. A larger
/// value would need a second such cycle.
pub(super) const HAND_BACK: f64 = 1.5;

/// Linear cycles also end after this many cycles without halving their change, as happens across a high barrier.
pub(super) const LINEAR_PATIENCE: usize = 6;

/// Linear cycles also end if a correction reaches this multiple of the last multiplicative change. A smaller value would end
/// them needlessly, and a larger one would let rounding errors spoil the iterate.
pub(super) const LINEAR_GROWTH: f32 = 4.0;

/// If a strategy is abandoned while it still changes ln π by more than this, its iterate is discarded too. A smaller
/// value discards useful iterates.
pub(super) const LOST: f64 = 4.0;

/// The same limit where Newton steps have stalled. A well that is far too heavy, and shares an aggregate with a neighbour, loses only
/// about this much to ten times as much of its logarithm in each iteration. A start from below does not have that fault.
pub(super) const MARCHING: f64 = 0.1;

/// Once the iterate has moved far, its aggregates are checked, and rebuilt if they are stale. The check waits until the change
/// is below `CHECK_SHARE` of that distance, or for at most `CHECK_INTERVAL` cycles. Checking sooner rebuilds more often.
pub(super) const CHECK_SHARE: f64 = 0.125;
pub(super) const CHECK_INTERVAL: usize = 6;

/// With fewer states than this, rebuilding is cheap, and the check does not wait.
pub(super) const SMALL_CHAIN: usize = 5000;

/// The work units per state and per transition to build the levels.
pub(crate) const BUILD_WORK: f64 = 45.0;

/// The work units per state and per transition of one cycle.
pub(crate) const CYCLE_WORK: f64 = 7.0;

/// Wide numbers take this many times as long as doubles.
pub(super) const WIDE: f64 = 3.0;

// Changing the strategy

/// Newton steps are added after this many cycles without halving the change. In all they cost as much as a few hundred
/// cycles, so adding them sooner would waste work.
pub(super) const SLOW: usize = 5;

/// If ln π spans more than this, the tails are often too long for cycles alone. Newton steps are then added after only so many cycles
/// without halving the change, and at once if it spans twice as much.
pub(super) const STEEP: f64 = 300.0;
pub(super) const FALTERING: usize = 2;

/// A strategy with Newton steps is abandoned after this many iterations without halving its change. A smaller value
/// abandons good strategies too soon.
pub(super) const STALLED: usize = 10;

// The cycle

/// This cycle fits no step length on its coarse levels, so they are thinned by this multiple of the fraction of flux
/// that is internal to their aggregates.
pub(super) const OVER_THINNING: f64 = 1.5;

/// The weight of the new value in a damped Gauss–Seidel sweep. A smaller value removes oscillating errors faster, and all
/// others more slowly.
pub(super) const DAMPING: f64 = 0.75;

// Acceleration and the convergence test

/// The depth of Anderson acceleration. A greater depth would save few cycles, and each step costs memory and memory
/// traffic.
pub(super) const DEPTH: usize = 4;

/// Guards the answer. The number of recent ratios of error to change that are remembered. With fewer, a slow mode is
/// forgotten sooner, and the iteration stops earlier.
pub(super) const GAINS: usize = 10;

/// Guards the answer. On disordered chains the error can exceed its plain estimate by up to about this factor.
pub(super) const ERROR_MARGIN: f64 = 3.0;

/// Beyond this change of logarithms in one cycle, the iteration is too far from linear to extrapolate.
pub(super) const LINEAR_RANGE: f64 = 8.0;

// Linear cycles

/// The most states of a coarsest level for linear cycles. It is inverted as a dense matrix, whose allocation cannot
/// fail gracefully.
pub(super) const MOST_COARSEST_STATES: usize = 300;

/// The cube of the coarsest level's size may be this multiple of the chain's states plus transitions. The inversion
/// then costs about as much as one cycle.
pub(super) const MOST_DENSE_WORK: usize = 100;

// Newton steps

/// The drop tolerance of the incomplete factor: its first value, and its smallest. A smaller value takes more work per
/// step, but fewer steps.
pub(super) const FIRST_SHARE: f32 = 2e-3;
pub(super) const FINEST_SHARE: f32 = 1e-5;

/// The drop tolerance is divided by this whenever a solve does not converge. A larger value reaches a good factor
/// sooner, but may overshoot to an expensive one.
pub(super) const REFINEMENT: f32 = 4.0;

/// Newton steps continue until one changes ln π by less than `NEAR`, or `MOST_STEPS` have been taken. A cycle would
/// magnify larger errors.
pub(super) const NEAR: f64 = 2.0;
pub(super) const MOST_STEPS: usize = 20;

/// The walk to a likely state moves from one rank to another at most this many times. Each move costs a reduction.
pub(super) const MOST_CROSSINGS: usize = 1000;

/// The pairs of forward and backward Gauss–Seidel sweeps before a long Newton step. More pairs save few steps.
pub(super) const SWEEPS: usize = 2;

/// A cycle counts as undone if less than the fraction `UNDONE` of its change is left after the Newton steps. From then
/// on, the steps continue until one is shorter than `STEP_MARGIN` times what was left, but no step needs to be shorter
/// than `FINEST_PRECISION` times the cycle's change.
pub(super) const UNDONE: f64 = 0.5;
pub(super) const STEP_MARGIN: f64 = 0.05;
pub(super) const FINEST_PRECISION: f64 = 1e-3;

/// The factor is computed again once ln π has moved by this much. A smaller value computes more factors, and saves few
/// cycles.
pub(super) const STALE_FACTOR: f64 = 2.0;

/// The cost of a Newton step apart from its factor and its solve, in passes over the chain. It is mostly logarithms and
/// exponentials.
pub(super) const STEP_PASSES: f64 = 6.0;

// The incomplete factor of the Newton steps

/// A state is held fixed if a path from it reaches a busier state before returning with a probability below
/// `LEAST_CLIMB`, or takes more than `LONGEST_CLIMB` steps on average. Holding fewer states would magnify the errors in
/// their residuals more.
pub(super) const LEAST_CLIMB: f32 = 1e-5;
pub(super) const LONGEST_CLIMB: f32 = 1e6;

/// The multiplications allowed per transition on average, which bounds the fill on chains of many dimensions.
pub(super) const WORK_OF_A_TRANSITION: usize = 60;

/// For every `OVERDRAFT` multiplications beyond that allowance, the drop tolerance rises by its starting value. A
/// larger value lets a factor overrun the allowance further.
pub(super) const OVERDRAFT: f32 = 1e5;

/// A solve ends with a pass that adds less than the fraction `LAST_PASS` of the correction, or after `MOST_PASSES`.
/// Passes cost far less than factors, and each follows the paths as far again.
pub(super) const LAST_PASS: f64 = 0.05;
pub(super) const MOST_PASSES: usize = 12;

/// The work units of a factorisation, per state and per multiplication, and of a solve, per entry that it reads.
pub(super) const FACTOR_WORK_PER_STATE: f64 = 150.0;
pub(super) const FACTOR_WORK_PER_PRODUCT: f64 = 3.0;
pub(super) const SOLVE_WORK_PER_ENTRY: f64 = 1.5;
