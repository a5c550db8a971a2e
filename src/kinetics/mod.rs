//! Passage times, committors, hitting probabilities, rewards, absorption, transition path theory, and smaller chains.
//!
//! The linear systems have non-negative solutions, and are solved without cancellation. So each entry of an answer has
//! a small relative error, however small or large it is. A right-hand side of both signs is split into two such
//! systems.

mod absorption;
mod between;
mod censoring;
mod coarse;
mod discounted;
mod distributed;
mod flux;
mod gathered;
mod kemeny;
mod moments;
mod passage;
mod pathways;
mod poisson;
mod quasi_stationary;
mod reach;
mod time;

pub use absorption::Absorption;
pub use between::SetFlux;
pub use censoring::Censored;
pub use coarse::{CoarseChain, Coarsening};
pub use flux::ReactiveFlux;
pub use moments::PassageMoments;
pub use pathways::Pathway;
pub use quasi_stationary::QuasiStationary;
pub(crate) use reach::endless;
pub(crate) use time::Time;
