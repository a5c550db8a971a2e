//! Passage times, committors, fates, rewards, absorption and metastable sets.
//!
//! Every linear system here has a positive answer, and is solved with no subtraction that counts. So each entry of an answer is right however small or large it is.

mod absorption;
mod basis;
mod crispness;
mod distributed;
mod flux;
mod passage;
mod perron;
mod polytope;
mod quasi_stationary;
mod reach;
mod sets;

pub use absorption::Absorption;
pub use flux::ReactiveFlux;
pub use quasi_stationary::QuasiStationary;
pub use sets::MetastableSets;
