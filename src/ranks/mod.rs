//! The processes (ranks) that share a distributed chain. This module knows nothing of Markov chains, nor of MPI.
//!
//! A single process runs the same code: its reductions return their input, and it has nothing to exchange.

mod first;
mod foreign;
mod group;
mod route;
mod transport;
mod verdict;
mod world;

pub use foreign::Foreign;
pub(crate) use group::Ranks;
pub(crate) use route::Route;
pub use transport::{Traffic, Transport};
