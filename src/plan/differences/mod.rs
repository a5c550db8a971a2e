//! The plan for the differences h(j) − h(i) that every gradient is made of: on a closed chain, and on one that is killed.

mod closed;
mod found;
mod killed;
mod terms;
mod tuning;

pub(crate) use killed::Killed;
pub(crate) use terms::Terms;
