//! Sparse and block-vector loops, memory, threads and SIMD.

pub(crate) mod adaptive;
mod buffer;
pub(crate) mod columns;
pub(crate) mod contract;
pub(crate) mod csr;
pub(crate) mod dense;
pub(crate) mod exponents;
pub(crate) mod floating;
pub(crate) mod generator;
pub(crate) mod inflow;
pub(crate) mod lanes;
mod layout;
pub(crate) mod linearised;
pub(crate) mod memory;
#[cfg_attr(not(target_os = "linux"), path = "no_pages.rs")]
mod pages;
pub(crate) mod panels;
pub(crate) mod partition;
pub(crate) mod profile;
pub(crate) mod random;
pub(crate) mod residual;
pub(crate) mod restriction;
pub(crate) mod singles;
mod sweeps;
pub(crate) mod threads;
mod tiles;
pub(crate) mod wide;
