//! The eigensolvers for slow modes, and their result.
//!
//! A *mode* is an eigenpair of L, which is I − P in discrete time and −Q in continuous time. In this folder a *rate* is
//! its eigenvalue μ, the relaxation rate; an entry of the matrix is always called a transition rate. An *observable* is
//! a right eigenvector and a *density* a left one. A *panel* stores four vectors side by side, one in each *lane*.
//! *Guard vectors* are iterated beyond the wanted modes, to speed them up and to show the gap that follows them.

mod basins;
mod block;
mod budget;
pub(crate) mod direct;
mod estimate;
pub(crate) mod filtered;
mod gathered;
mod job;
mod noise;
mod polish;
mod polynomial;
pub(crate) mod preconditioned;
pub(crate) mod refinement;
mod result;
mod scaling;
mod schur;
mod search;
mod span;
mod spectrum;
mod start;
pub(crate) mod traps;
mod tuning;
pub(crate) mod whole;

pub(crate) use basins::Basins;
pub(crate) use block::Checkpoint;
pub(crate) use budget::Budget;
pub(crate) use job::Job;
pub use result::{ModeQuality, Modes};
pub(crate) use spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, hidden_distance, rank, rank_beyond, sort};
pub(crate) use tuning::{CONVERGED_SHARE, COPY_DISTANCE, RARE, ROUGH_RATE_ERROR};
