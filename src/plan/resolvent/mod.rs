//! The one solver for (L + D)·x = b and its transpose, on any set of states of any chain, with a diagonal D ≥ 0.
//!
//! The communicating classes are solved one after the other, since a class needs only the answers on the classes that it
//! leads to, or comes from. A single state costs one division, a small class one dense elimination, and only a large class
//! goes to the planner. With b ≥ 0 nothing is subtracted, so each entry is right. A signed b is solved as two such parts.

mod distributed;
mod large;
mod object;
mod pass;
mod signed;
#[cfg(test)]
mod tests;

pub(crate) use distributed::inflow;
pub(crate) use object::Resolvent;
pub(crate) use pass::Quantity;
pub(crate) use signed::Signed;
