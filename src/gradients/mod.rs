//! Gradients with respect to every transition: of a stationary mean, of hitting rewards and probabilities, of a relaxation rate,
//! and of distributions at given times. Each is a density at state i times the difference of an observable from i to j.

mod answer;
mod derivative;
mod distributed;
mod gathered;
mod rate;
mod reach;
mod simple;
mod stationary;
mod time;

pub use answer::Gradient;
pub use derivative::Derivative;
pub use rate::RateGradient;
