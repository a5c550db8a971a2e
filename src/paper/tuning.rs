//! The constants that tune the paper's methods, beyond their options. They trade time against time or memory, unless they say that they guard an answer.

// Relaxation

/// The roots of the cubic smoother. The one at −1 removes the alternating mode of a periodic chain.
pub(super) const ROOTS: [f64; 3] = [0.0, -0.5, -1.0];

/// Jacobi's diagonal is kept above this share of the exit rate, which a poor estimate of λ could cancel.
pub(super) const LEAST_DIAGONAL: f64 = 0.5;

// The cycle

/// The shift p is this multiple of the estimate of 1 − λ₂, which it must not fall below.
pub(super) const SHIFT_MARGIN: f64 = 2.0;

/// A level whose aggregates keep more than this share of its states is the last, which bounds the depth.
pub(super) const LEAST_COARSENING: f64 = 0.9;

/// Cycles that turn the restricted π into that of a coarse level, where the relaxation depends on it.
pub(super) const DEFLATION_CYCLES: usize = 3;

// Aggregates

/// The search for a cycle follows only the strongest neighbours, so as to try about this many paths at most.
pub(super) const MOST_PATHS: f64 = 600.0;

/// The most neighbours that it follows from one state.
pub(super) const MOST_BRANCHES: usize = 8;

// The verdict

/// An iteration that stops on its error gives up after this many cycles without a better iterate.
pub(super) const PATIENCE: usize = 30;

// The second eigenvector

/// A vector this far from the second eigenvector is another one, and not merely inaccurate.
pub(super) const ASTRAY: f64 = 0.1;
