//! The public setup-and-solve object.

mod batch;
mod distributed;
mod object;
mod precondition;
mod solve;
mod update;

#[cfg(not(test))]
pub(crate) use batch::for_each_answer;
pub use batch::{BatchAnswer, solve_batch};
pub use object::{Hierarchy, LevelSize};
