//! Moments of the time until a set is reached, given that it is reached.
//!
//! Let Mₖ(i) be the mean of Tᵏ over the walks from i, where a walk that ends elsewhere counts as zero. M₀ is the hitting
//! probability. In continuous time L·Mₖ = k·Mₖ₋₁, and in discrete time L·Mₖ is the sum over j < k of C(k, j)·P·Mⱼ. Nothing is subtracted.
//!
//! The variance is M₂/M₀ − m², with the mean m = M₁/M₀, as long as that keeps its digits. Otherwise it comes from a sum of squares:
//! each transition i → j adds (m(j) − m(i) + the duration of a step)² to it.

mod calls;
mod sums;
mod variance;

pub use calls::PassageMoments;
