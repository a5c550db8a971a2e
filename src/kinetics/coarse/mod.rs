//! A Markov chain between given sets of states.

mod calls;
mod hummer_szabo;
mod uncertain;

pub use calls::{CoarseChain, Coarsening};
