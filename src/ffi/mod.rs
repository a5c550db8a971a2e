//! The C interface: translation only, no numerics.
//!
//! `include/slowmode.h` is generated from this module (`make header`), so the comments on the exports
//! are written for C programmers. Handles and single outputs arrive as `Option<&T>`, which has the
//! layout of a pointer that may be NULL; only arrays and strings need `unsafe`.
#![allow(non_camel_case_types)]

// The header lists the functions in the order of these lines.
mod status;

mod chain;

mod sources;

mod labels;

mod classes;

mod options;

mod hierarchy;

mod modes;

mod update;

mod batch;

mod passage;

mod pathways;

mod reach;

mod absorption;

mod sets;

mod reduced;

mod linear;

mod time;

mod gradients;

mod memory;

mod arguments;
mod constants;
mod transport;
