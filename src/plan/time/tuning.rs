//! The constants that tune the plan for answers in time.

/// A call may take this much work for each of its `max_iterations`. By default that is about five minutes.
pub(super) const WORK_PER_ITERATION: f64 = 1e9;

/// One Krylov basis is built for all times up to this many times the first.
pub(super) const WINDOW: f64 = 10.5;

/// The solves that a Krylov basis usually takes, with its weights and probes.
pub(super) const USUAL_SOLVES: f64 = 35.0;

/// Most of them need few digits, so by sweeps or cycles they cost as much as this many usual solves.
pub(super) const FULL_SOLVES: usize = 14;

/// The work of a basis on its small matrices.
pub(super) const BASIS_OVERHEAD: f64 = 2e7;

/// The work that comes with any solve: for each state and transition, and for each state in the orthogonalisation.
pub(super) const SOLVE_PASSES: f64 = 4.0;
pub(super) const SOLVE_WORK_PER_STATE: f64 = 60.0;

/// The work of a solve for each entry in a triangle of a factor, and the passes of a solve by sweeps or cycles.
pub(super) const SUBSTITUTION_WORK: f64 = 4.0;
pub(super) const ITERATIVE_PASSES: f64 = 120.0;

/// The first times go to uniformisation while that takes at most this many times the work of a Krylov step.
pub(super) const EARLY_WORTH: f64 = 2.0;

/// A time counts as one of the first while it is at least this many times the one before.
pub(super) const FAR_RATIO: f64 = 2.0;

/// A Krylov step that was abandoned as too slow is taken to need this many times its budget.
pub(super) const OVERRUN: f64 = 2.0;

/// While few states hold mass, uniformisation runs for at least this many steps before the engines are compared again.
pub(super) const LEAST_STRETCH: f64 = 256.0;

/// The factor by which the span of a Krylov step shrinks after a failure, and grows after a step with a small basis.
pub(super) const SPAN_FACTOR: f64 = 4.0;

/// A basis counts as small up to this share of the largest that is allowed.
pub(super) const SMALL_BASIS: f64 = 0.7;

/// The Krylov steps that may fail in a row, and the most that one trajectory may take.
pub(super) const MOST_FAILURES: usize = 12;
pub(super) const MOST_KRYLOV_STEPS: usize = 1000;

/// Uniformisation that follows a failed Krylov step must cover at least this share of its span, or it is not worth starting.
pub(super) const LEAST_COVER: f64 = 1e-3;

/// Even if shift-and-invert is forced, uniformisation may take stretches of so many steps where that has failed.
pub(super) const BRIDGE_STEPS: f64 = 2000.0;

/// The pace is first looked at after this share of the work that is allowed, and again whenever the work has doubled.
pub(super) const FIRST_REVIEW: f64 = 1.0 / 32.0;

/// A trajectory whose time has grown by less than this factor between two reviews is taken to go on at an even pace.
pub(super) const EVEN_GROWTH: f64 = 3.0;

/// Such a trajectory is given up if the next time would take this many times the work that is allowed.
pub(super) const HOPELESS_EXCESS: f64 = 2.0;

/// Krylov steps cannot show a smaller relative error than this. A smaller tolerance gets the best answer, as unconverged.
pub(super) const LEAST_TOLERANCE: f64 = 1e-11;

/// The work of an engine counts so many times if its rounding errors would exceed the tolerance.
pub(super) const INACCURACY_PENALTY: f64 = 1e3;

// Gradients

/// The first pass forward assumes that the sum is at least this share of the largest that its weights allow. A smaller share makes
/// that pass dearer, and a second one rarer.
pub(super) const FIRST_SCALE: f64 = 1e-4;

/// Its absolute error, as a share of the relative one times that scale. Mass that is lost counts more in the elasticities than in the sum.
pub(super) const ABSOLUTE_SHARE: f64 = 0.1;

/// The first pass backward hopes that an error of the observable counts at most this many times, beside the elasticities. It also
/// allows a subtraction this many times its share of the tolerance. Larger numbers make that pass cheaper, and a second one likelier.
pub(super) const HOPED_LENGTH: f64 = 10.0;
pub(super) const POLYNOMIAL_DOUBT: f64 = 30.0;

/// The share of the tolerance for one pass backward.
pub(super) const PASS_SHARE: f64 = 0.8;

/// If no basis follows the density from the start of an interval, this share of the span is split off.
pub(super) const ROUGH_SHARE: f64 = 0.125;

/// Weights of both signs are shifted to one sign if that makes the sum at most this many times as large.
pub(super) const LARGEST_SHIFT: f64 = 30.0;

/// The work of a step in the pass backward over that of a plain step, and the same for a Krylov basis.
pub(super) const ADJOINT_STEP_WORK: f64 = 4.0;
pub(super) const ADJOINT_KRYLOV_WORK: f64 = 3.5;

/// The share of the tolerance for each kind of error in all pieces together, and the share for the rounding of uniformisation.
pub(super) const PIECE_SHARE: f64 = 0.2;
pub(super) const STEPS_SHARE: f64 = 0.1;

/// However small a term of a pair of bases is, it gets this relative tolerance.
pub(super) const LOOSEST_TERM: f64 = 1e-2;

/// Even if shift-and-invert or the polynomials are forced, the pass backward leaves spans of up to so many steps to uniformisation.
pub(super) const ADJOINT_BRIDGE_STEPS: f64 = 600.0;

/// However small `elimination_memory` is, the pass backward may keep so many densities.
pub(super) const LEAST_HISTORY: f64 = 64.0;
