//! Checked input, communicating classes, renumbering, reversibility and restarts, on one rank or on several.

pub(crate) mod balance;
mod builder;
mod classes;
mod clusters;
mod definition;
mod distribution;
mod equations;
mod flux_tree;
mod forest;
mod gathering;
mod input;
mod layers;
mod part;
mod paths;
mod placement;
pub(crate) mod renumber;
mod restart;
mod rows;
mod underflow;
mod validate;
mod vectors;
pub(crate) mod walk;

pub(crate) use crate::graph::{Components, closed_class, reached};
pub use classes::Classes;
pub(crate) use classes::{common_divisor, periods};
pub use definition::{Chain, Direction, Kind, MAX_ENTRIES, MAX_STATES};
pub(crate) use distribution::{Distribution, Equilibrium, normalise};
pub(crate) use equations::{Equations, Outside};
pub(crate) use gathering::{Gathering, gathered_bytes, may_gather};
pub(crate) use paths::{Paths, is_plainly_irreducible};
pub(crate) use placement::Placement;
pub(crate) use restart::{auxiliary_rate, through_auxiliary};
pub(crate) use rows::Rows;
pub(crate) use validate::ROUNDING;
pub(crate) use vectors::normalised;
pub(crate) use walk::walk;
