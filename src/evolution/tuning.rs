//! The constants that tune the engines for time. They trade time against time or memory.
//!
//! Work is counted in *work units*: one unit is what a plain sparse matrix–vector product spends on one entry.

// Uniformisation

/// A thread takes at least this many tiles at a time.
pub(super) const TILES_PER_BLOCK: usize = 256;

/// The values of a diagonal are compared with at most this many earlier ones, which is a power of two.
pub(super) const SHARED_VALUES: usize = 1 << 15;

/// The work of a diagonal of eight entries, of an entry that is stored by itself, and of any step.
pub(super) const DIAGONAL_WORK: f64 = 2.0;
pub(super) const SINGLE_WORK: f64 = 1.0;
pub(super) const STEP_OVERHEAD: f64 = 60.0;

/// A step usually takes this share of the work of a plain product.
pub(super) const USUAL_PRODUCT_SHARE: f64 = 0.5;

/// Tiles that have fallen to zero are left out again after so many steps.
pub(super) const RENEWAL_INTERVAL: usize = 32;

/// In discrete time, a chain that never moves with more than this probability takes a binomial number of longer steps.
pub(super) const LAZY: f64 = 0.5;

/// The absolute tolerance is divided among this many spans, and so many more for each time that is wanted. The work grows only
/// with the logarithm of these numbers.
pub(super) const SPANS_FOR_ERRORS: f64 = 100.0;
pub(super) const SPANS_PER_TIME: f64 = 4.0;

// Chebyshev's polynomials

/// A term takes this many times the work of a step of uniformisation on all states.
pub(super) const CHEBYSHEV_STEP_SHARE: f64 = 1.3;

/// With a smaller mean number of steps, uniformisation takes no more products.
pub(super) const LEAST_CHEBYSHEV_STEPS: f64 = 32.0;

/// The polynomials are not tried if the bound on their rounding errors exceeds the absolute tolerance by more than this factor.
/// More would waste work on sums that fail their check.
pub(super) const MOST_CHEBYSHEV_DOUBT: f64 = 1e4;

// Squaring

/// The first matrix covers at most this mean number of steps. More take sparse products in place of dense ones.
pub(super) const STEPS_BEFORE_SQUARING: f64 = 1.0;

/// The multiplications in one work unit: in a product of dense matrices, and in a product with a vector.
pub(super) const DENSE_PRODUCT_SPEED: f64 = 16.0;
pub(super) const DENSE_VECTOR_SPEED: f64 = 4.0;

/// A thread takes this many columns of a product at a time.
pub(super) const COLUMNS_PER_BLOCK: usize = 128;

/// One sequence of matrices serves at least this many times.
pub(super) const LEAST_BATCH: usize = 256;

// Periods

/// A state that stays put with at most this probability does not break a period.
pub(super) const RARE_STAY: f64 = 1e-3;

/// A longer period is not divided out, since the rest of a time would take up to so many steps.
pub(super) const LONGEST_PERIOD: usize = 1 << 24;

/// A power of the matrix may have this many times its entries, or the number that follows in all.
pub(super) const MOST_FILL: usize = 8;
pub(super) const SMALL_POWER: usize = 4_000_000;

// Shift-and-invert

/// The shift γ is the time to be covered, divided by this number. About that many solves then give eight digits.
pub(super) const SHIFTS_PER_SPAN: f64 = 18.0;

/// A shift serves again, with its factor, while it is within this factor of the best one.
pub(super) const SHIFT_SLACK: f64 = 1.8;

/// The most vectors in a basis, and in a basis and a probe together. They bound the memory.
pub(super) const MOST_VECTORS: usize = 40;
pub(super) const MOST_VECTORS_WITH_PROBE: usize = 48;

/// The solves for the weights end early if, at their present pace, no entry would change by more than this factor. There are at
/// most so many of them, and they have the tolerance that follows.
pub(super) const SETTLED_WEIGHTS: f64 = 50.0;
pub(super) const MOST_WEIGHT_STEPS: i32 = 19;
pub(super) const WEIGHT_TOLERANCE: f64 = 0.03;

/// No solve for a basis has a larger error than this in the Euclidean norm.
pub(super) const LOOSEST_SOLVE: f64 = 4e-3;

/// The errors of the solves aim at this share of the error that the answer can bear.
pub(super) const SOLVE_SHARE: f64 = 0.1;

/// Where solves are refined at all, a solve is refined if its error exceeds its tolerance by this factor.
pub(super) const REFINED_SHORTFALL: f64 = 2.0;

/// The basis itself must rule out an oscillation of up to this many radians in the span. Probes may rule out faster ones.
pub(super) const NEAR_FREQUENCY: f64 = 24.0;

/// The basis grows on in place of a probe if, at the pace of so many steps, it would rule out the fast oscillations in time.
pub(super) const PACE_STEPS: usize = 4;

/// It also does while each vector lowers their bound by this factor, up to a size that leaves room for a probe.
pub(super) const BRISK: f64 = 1.25;
pub(super) const MOST_BRISK_VECTORS: usize = 30;

/// That factor for sweeps and cycles. A probe then needs no new factor, and its solves take fewer iterations.
pub(super) const BRISK_ITERATIVE: f64 = 2.5;

/// It also grows on until it has ruled out the frequencies up to this many times the inverse of its shift.
pub(super) const SUITED_FREQUENCY: f64 = 4.0;

/// A probe covers frequencies within this ratio, and takes at most so many solves.
pub(super) const PROBE_RANGE: f64 = 30.0;
pub(super) const MOST_PROBE_SOLVES: usize = 72;

/// If a basis does not reach its time, the time is halved at most this often in search of one that it does reach.
pub(super) const MOST_HALVINGS: i32 = 4;

// Gradients

/// The pass backward adds the products of so many steps at a time. More read the sums less often, and need more cache.
pub(super) const OUTER_STEPS: usize = 8;

/// All densities of a span are kept if they have at most this many entries. That saves a pass, but more would leave the cache.
pub(super) const SMALL_HISTORY: usize = 1 << 20;
