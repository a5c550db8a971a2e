//! The solvers for slow modes, and their result.

mod block;
pub(crate) mod direct;
mod estimate;
mod job;
mod krylov;
mod noise;
mod polish;
pub(crate) mod preconditioned;
mod result;
mod search;
mod spectrum;
mod start;
mod tuning;

pub(crate) use block::Checkpoint;
pub(crate) use job::Job;
pub use result::{ModeQuality, Modes};
pub(crate) use spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width};
pub(crate) use tuning::RARE;
