//! The chain at given times: distributions and means, curves, reaching a set within a time, the law of a first-passage time,
//! and the distance from the stationary distribution. Each is a few formulas over one propagator.

mod curves;
mod distributed;
mod first_passage;
mod gathered;
mod mixing;
mod reach;
mod series;
mod vectors;

pub(crate) use first_passage::FUNCTIONS;
pub use first_passage::FirstPassageLaw;
pub(crate) use series::bits;
