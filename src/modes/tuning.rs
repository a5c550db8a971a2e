//! The constants that tune the eigensolvers. They trade time against time or memory, unless their comment says that
//! correctness depends on them.

// The preconditioned iteration

/// Single precision serves while the slowest rate is above this share of the fastest exit rate.
pub(super) const SINGLE_PRECISION_RANGE: f64 = 1e-10;

/// Single precision also needs the weights n·π of the states that matter to be above this.
pub(super) const SINGLE_PRECISION_WEIGHT: f64 = 1e-36;

/// An attempt is given up after this many steps without halving its least error. More delays the fallback.
pub(super) const PATIENCE: usize = 25;

/// A slow iteration gets one more panel of vectors after this many steps. A wider block separates clusters better, and
/// makes every step more expensive.
pub(super) const WIDENING_PERIOD: usize = 12;

/// The most panels that are added in that way.
pub(super) const MOST_EXTRA_PANELS: usize = 3;

/// One guard vector is enough if a coarse level puts its rate this many times above the last wanted rate. A smaller
/// factor saves a panel more often, and takes more iterations when the gap turns out to be narrow.
pub(super) const WIDE_GAP: f64 = 10.0;

/// An iteration whose corrections keep more than this share from step to step stores more previous steps, which saves
/// cycles and costs inner products.
pub(super) const SLOW_CONTRACTION: f64 = 0.55;

/// The noise is chosen for an expected last rate. It is chosen again if the computed rate is this many times larger.
pub(super) const NOISE_MARGIN: f64 = 1.5;

/// Correctness depends on this. A last rate that is this many times its estimate from the coarse levels shows that a
/// mode was lost on the way to the finest level.
pub(super) const LOST_MODE: f64 = 10.0;

/// Below this weight n·π, no norm in double precision can detect a mode that lives on such states.
pub(super) const WEIGHTLESS: f64 = 1e-280;

/// Without detailed balance, this share of the high-frequency error of a vector, as a Jacobi step measures it, may show
/// in its rate.
pub(super) const JACOBI_SHARE: f64 = 0.3;

/// The panels of wanted modes in one window. Wider windows take fewer iterations, with more dense work in each.
pub(super) const WINDOW_PANELS: usize = 4;

/// The panels of guard vectors in one window, with the same trade.
pub(super) const WINDOW_GUARD_PANELS: usize = 2;

// The noise in the starting vectors of that iteration

/// The energy (Dirichlet form) of the noise from each level, relative to the energy of the vector that gets it. More
/// finds a hidden mode sooner, and costs iterations.
pub(super) const NOISE_ENERGY: f64 = 0.01;

/// The relative energy of the noise for a block that has already converged on a similar chain, starting from noise of
/// full strength.
pub(super) const FAINT_ENERGY: f64 = 1e-6;

/// The noise is uniform in the π-weighted norm on states down to this weight n·π. On rarer states, noise of that size
/// would only spoil the entries.
pub(super) const LIGHT: f64 = 0.01;

/// Correctness depends on this. The squared norm of the noise on a state with a very long holding time is capped at
/// about this multiple of the relative energy. More would drown the starting vector in rounding errors, and with it the
/// noise of all other states.
pub(super) const LONGEST_STAY: f64 = 1e4;

/// A set of states may hold a mode that is this many times slower than the escape rate of the set.
pub(super) const TRAP_MARGIN: f64 = 4.0;

// The error estimates of that iteration. Correctness depends on all of them.

/// The Galerkin condition leaves at most about this share of the first-order error in a rate.
pub(super) const FIRST_ORDER_SHARE: f64 = 0.1;

/// On disordered chains the error of an eigenvalue can exceed its plain estimate by up to this factor.
pub(super) const RATE_MARGIN: f64 = 3.0;

/// The corresponding factor for the error of an eigenvector.
pub(super) const VECTOR_MARGIN: f64 = 1.7;

/// The gap assumed beyond a cluster that fills the whole block.
pub(super) const LEAST_GAP: f64 = 0.01;

/// The rounding of a projected problem whose basis is nearly dependent. Only an ill-conditioned rate feels it.
pub(super) const PROJECTION_ROUNDING: f64 = 1e-12;

/// Near a defective eigenvalue the error estimates are erratic, so a fall by more than this factor in one step must be
/// confirmed by the next step.
pub(super) const LARGEST_FALL: f64 = 30.0;

/// If a step keeps more than this share of the previous correction, the iteration may have stagnated.
pub(super) const RESTING: f64 = 0.85;

/// The corrections of a stagnated iteration are taken to understate its error by this factor. More would refuse answers
/// that have converged to rounding error.
pub(super) const MOST_TO_COME: f64 = 1000.0;

// Modes that hide behind nearly equal rates. Correctness depends on all of these.

/// With a chance of 5%, the component of a random start along a given mode is this many times smaller than usual. A
/// mode that is slower by ten times the tolerance is then missed with a chance of 0.3%, and the chance falls with the
/// distance.
pub(super) const UNLUCKY_START: f64 = 16.0;

/// Ritz values that agree to this relative distance may be copies of one eigenvalue.
pub(crate) const COPY_DISTANCE: f64 = 1e-5;

/// A Ritz vector that holds this many times the usual component of the start belongs to a rate that is repeated many times.
pub(super) const CROWDED: f64 = 3.0;

/// The steps that a new vector of the preconditioned iteration takes to come near the slowest rate outside the block.
pub(super) const SETTLING_STEPS: usize = 8;

/// A correction of the preconditioned iteration below this is rounding, and tells nothing of a hidden mode.
pub(super) const CORRECTION_ROUNDING: f64 = 1e-13;

// Krylov iterations on a factor

/// A Ritz pair counts as converged within this share of the tolerances, which leaves room for the final check.
pub(crate) const CONVERGED_SHARE: f64 = 0.5;

/// A positive shift is this share of the next rate: near enough to resolve it, too small to change the order of the rates.
pub(super) const SHIFT_SHARE: f64 = 0.03;

/// Iterations after which a cluster gets a shift of its own. Fewer save solves, and cost factorisations.
pub(super) const CLUSTER_PATIENCE: usize = 12;

/// Once the error is within this multiple of the tolerance, an iteration on a single vector tests for convergence after
/// each solve. More uses up the allowed iterations sooner.
pub(super) const NEARLY_CONVERGED: f64 = 100.0;

/// Up to this many states, the Ritz pairs of a basis cost more than the solves that a late look at them may waste.
pub(super) const MOST_HURRIED_STATES: usize = 3000;

/// Negative shifts are given up after this many of them have overshot a rate that was still to be found.
pub(super) const MOST_RETREATS: usize = 6;

/// Up to this many states, a slow iteration gives way to a dense eigensolver.
pub(super) const WHOLE_STATES: usize = 400;

/// A rate whose condition number exceeds this gets a better diagonal scaling if it is slow to converge. Each new
/// scaling costs a factorisation.
pub(super) const ILL_CONDITIONED: f64 = 1e4;

/// The most changes of the diagonal scaling in one solve. More reach chains with stronger drift, and waste time on
/// defective eigenvalues.
pub(super) const MOST_BALANCINGS: usize = 10;

/// The changes that are made before any other remedy is tried.
pub(super) const FIRST_BALANCINGS: usize = 3;
/// Refining each mode by itself comes before further changes if it takes at most this work, which is a few seconds.
pub(super) const CHEAP_RESCUE: f64 = 1e10;
/// An iteration that has not converged after this many steps was not merely cut short by the caller's `max_iterations`.
pub(super) const FAIR_TRIAL: usize = 100;
/// A relaxation rate with a relative error above this is not even roughly known, and shows nothing about the rates before it.
pub(crate) const ROUGH_RATE_ERROR: f64 = 1e-3;
/// A relative error above this leaves a rate without a right digit.
pub(super) const NO_DIGIT: f64 = 0.03;
/// An ill-conditioned rate counts as stuck once its error has not halved for this many periods of patience.
pub(super) const STUCK_PERIODS: usize = 2;
/// The most changes of the scaling at one shift, unless the iteration is stuck.
pub(super) const MOST_BALANCINGS_PER_SHIFT: usize = 1;

/// The steps of subspace iteration, for left and for right vectors, from which the first new diagonal scaling is made.
/// More give a better scaling.
pub(super) const BALANCING_STEPS: usize = 8;

/// With at least this many vectors, the final check solves for four random combinations of them, instead of for each
/// vector.
pub(super) const PROBED_VECTORS: usize = 10;

/// Correctness depends on this. The chance that all four combinations understate an error by this factor is about 1e-8.
pub(super) const PROBE_MARGIN: f64 = 100.0;

// Krylov iterations on a polynomial

/// The first `unit` in B = I − L/unit, as a multiple of the fastest exit rate. A smaller one takes fewer products, but
/// brings more oscillating modes among the dominant ones.
pub(super) const FIRST_UNIT: f64 = 0.7;

/// The unit that replaces it once fast modes have turned out to dominate.
pub(super) const SAFE_UNIT: f64 = 1.25;

/// The degree of the first polynomial. A higher degree saves orthogonalisation, and costs products.
pub(super) const FIRST_DEGREE: usize = 7;

/// A later polynomial should damp the last wanted mode by a factor with this logarithm. More raises the degree.
pub(super) const LOG_DAMPING: f64 = 1.5;

// Traps

/// Basins whose escape rate is below this share of the fastest exit rate count as traps. A larger share solves for more
/// committors.
pub(super) const TRAP: f64 = 1e-9;

// Rare states

/// Below this weight n·π a state is rare: the π-weighted norm says little about its entry.
pub(crate) const RARE: f64 = 1e-6;

// Polishing the entries at rare states

/// The most cycles that are spent on the entries at rare states. No accuracy is promised for these entries, so more
/// only costs time.
pub(super) const MOST_POLISHING_STEPS: usize = 60;
