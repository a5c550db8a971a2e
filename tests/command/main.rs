//! The command, run as a user runs it.
#![cfg(feature = "cli")]

mod chains;
mod derived;
mod gradients;
mod kinetics;
mod reach;
mod shell;
mod time;
