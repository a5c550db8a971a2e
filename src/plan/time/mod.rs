//! The plan for answers in time: which engine covers each stretch of time, and when to give up.

mod attempts;
mod backward;
mod course;
mod gradient;
mod periodic;
mod pieces;
mod propagator;
mod scaling;
mod shifted;
mod tuning;
mod work;

pub(crate) use gradient::Snapshots;
pub(crate) use propagator::Propagator;
pub(crate) use scaling::{Evolved, LEAST_ENTRY, Question};
pub(super) use work::usual_krylov_work;
