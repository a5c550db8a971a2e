//! The subcommands that follow a chain through time.

pub mod chapman_kolmogorov;
pub mod correlations;
mod curves;
pub mod first_passage;
pub mod means;
pub mod mixing;
mod observables;
pub mod propagate;
pub mod start;
mod times;
pub mod within;
