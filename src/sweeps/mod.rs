//! Accelerated Gauss–Seidel sweeps, which win on chains that mix in some hundreds of them.
//!
//! The iterate starts from below: on the states that a walk visits, or on the source, and zero elsewhere. A few sweeps in full
//! precision fill it in. All others work in single precision, on the factors by which it is still off.
//!
//! A small change from sweep to sweep proves nothing: on a metastable chain each well settles while their weights stay wrong.
//! So a *witness* is swept along: a random perturbation, which is renewed wherever the iterate moves. Whatever a well holds has
//! thus been perturbed on its own. Only when the witness has died out has the chain mixed, and the time that this took bounds
//! the error that a change can hide.

mod anderson;
mod block;
mod block_anderson;
mod exact;
mod iteration;
mod levels;
mod pushes;
mod relative;
mod shares;
mod slices;
mod solve;
mod tuning;

pub(crate) use block::solve_block;
pub(crate) use iteration::Schedule;
pub(crate) use pushes::{Pushed, push};
pub(crate) use shares::{BLOCK_WIDTH, Shares};
pub(crate) use solve::{SweepsOutcome, solve};
