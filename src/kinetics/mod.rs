//! Passage times, committors, absorption and metastable sets.
//!
//! Every linear system here is turned into the stationary problem of a chain with one more state, the hub.
//! That needs no subtraction, so each entry of an answer is right however small or large it is.

mod absorption;
mod answer;
mod basis;
mod crispness;
mod flux;
mod hub;
mod passage;
mod polytope;
mod reach;
mod sets;
mod system;

pub use absorption::Absorption;
pub use flux::ReactiveFlux;
pub use sets::MetastableSets;
pub(crate) use system::Time;
