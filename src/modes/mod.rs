//! The solvers for slow modes, and their result.

pub(crate) mod direct;
mod estimate;
mod krylov;
mod noise;
mod polish;
pub(crate) mod preconditioned;
mod result;
mod search;
mod spectrum;
mod start;

pub(crate) use polish::RARE;
pub(crate) use preconditioned::Checkpoint;
pub use result::{ModeQuality, Modes};
pub(crate) use spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width};
