//! The public setup-and-solve object.

mod carried;
mod distributed;
mod joint;
mod limit;
mod object;
mod paper;
mod precondition;
mod previous;
mod restart;
mod setup;
mod solve;
mod update;
mod whole;

pub(crate) use limit::limit;
pub use object::{Hierarchy, LevelSize};
