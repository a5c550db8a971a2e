//! Number types: SIMD lanes of four vectors, numbers beyond the range of a double, single-precision logarithms, and
//! seeded random numbers.

mod compensated;
mod complex;
mod exponents;
mod lanes;
pub(crate) mod random;
mod signed;
mod singles;
pub(crate) mod wide;

pub(crate) use compensated::add_compensated;
pub(crate) use complex::WideComplex;
pub(crate) use exponents::{NO_EXPONENT, add_scaled, power_of_two, split};
pub(crate) use lanes::{LANES, Lanes, Mass, Panel, Real};
pub(crate) use random::uniform;
pub(crate) use signed::SignedWide;
pub(crate) use singles::{Span, dot, exp_parts, ln_of_sum, log_ratios, sum};
pub(crate) use wide::{Positive, Wide};
