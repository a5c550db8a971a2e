//! Chains that the engines cannot take as they are: reducible chains, and chains with a restart.
//!
//! Their π, limit distributions, modes and quasi-stationary distributions are assembled from solves on irreducible
//! chains and from linear systems, for which the planner chooses the engines.

mod carried;
mod classes;
mod decay;
mod joint;
mod limit;
mod perron;
mod restart;
mod spreading;
mod survival;
mod whole;

pub(crate) use carried::weights;
pub(crate) use limit::limit;
pub(crate) use restart::set_up;
pub(crate) use survival::quasi_stationary;
pub(crate) use whole::spectrum;
