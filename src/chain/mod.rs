//! Checked input, communicating classes, renumbering, reversibility and restarts.

pub(crate) mod balance;
mod classes;
mod closed;
mod components;
mod definition;
mod distribution;
mod equations;
mod input;
pub(crate) mod renumber;
mod restart;
mod validate;
mod vectors;
pub(crate) mod walk;

pub use classes::Classes;
pub(crate) use closed::{closed_class, reached};
pub(crate) use components::Components;
pub use definition::{Chain, Direction, Kind, MAX_ENTRIES, MAX_STATES};
pub(crate) use distribution::{Distribution, Equilibrium};
pub(crate) use equations::{Equations, Outside};
pub(crate) use restart::{hub_rate, through_hub};
pub(crate) use validate::ROUNDING;
pub(crate) use walk::walk;
