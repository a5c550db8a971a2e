//! The constants that tune the plan for differences.

/// Sweeps may be expected to take this many times the work of the cycles before they are abandoned. They are given more
/// patience where they have solved for π.
pub(super) const SWEEP_PATIENCE: f64 = 1.0;
pub(super) const PROVEN_SWEEP_PATIENCE: f64 = 6.0;

/// The most steps of GCR on sweeps, unless the caller has set `max_iterations`.
pub(super) const MOST_SWEEP_STEPS: usize = 5000;

/// The most corrections by a resolvent, each of which must lower the error by the factor that follows.
pub(super) const MOST_CORRECTIONS: usize = 6;
pub(super) const LEAST_GAIN: f64 = 10.0;

/// The share of the tolerance for the density, and the share for the differences. The rest is left for the caller.
pub(super) const DENSITY_SHARE: f64 = 0.05;
pub(super) const DIFFERENCE_SHARE: f64 = 0.5;

/// A correction by sweeps or cycles aims at this share of the error that it may leave, within the two bounds that follow.
pub(super) const CORRECTION_SHARE: f64 = 0.1;
pub(super) const TIGHTEST_CORRECTION: f64 = 1e-11;
pub(super) const LOOSEST_CORRECTION: f64 = 1e-3;

/// The steps of GCR on sweeps that remove the rough part of the error after such a correction.
pub(super) const SMOOTHING_STEPS: usize = 3;
