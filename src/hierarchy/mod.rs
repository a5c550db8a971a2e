//! The public setup-and-solve object.

mod object;
mod paper;
mod precondition;
mod previous;
mod setup;
mod solve;
mod update;

pub use object::{Hierarchy, LevelSize};
