//! The processes that share a distributed chain. It knows nothing of chains, nor of MPI.
//!
//! A rank that is alone takes the same code: its reductions return what they are given, and it has nothing to exchange.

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
