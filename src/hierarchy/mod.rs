//! The public setup-and-solve object.

mod batch;
mod distributed;
mod gathered;
mod object;
mod precondition;
mod solve;
mod update;

#[cfg(not(test))]
pub(crate) use batch::for_each_answer;
pub use batch::{BatchAnswer, solve_batch};
pub(crate) use object::Working;
pub use object::{Hierarchy, LevelSize};
