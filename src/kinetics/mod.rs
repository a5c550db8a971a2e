//! Passage times, committors, absorption and metastable sets.
//!
//! Every linear system here has a positive answer, and is solved with no subtraction that counts. So each entry of an answer is right however small or large it is.

mod absorption;
mod basis;
mod crispness;
mod flux;
mod passage;
mod polytope;
mod sets;

pub use absorption::Absorption;
pub use flux::ReactiveFlux;
pub use sets::MetastableSets;
