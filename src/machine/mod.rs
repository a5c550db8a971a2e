//! Memory, pages, threads, vector instructions and the floating-point state. This module knows nothing of Markov
//! chains.

mod buffer;
mod errands;
mod floating;
mod guard;
mod headroom;
pub(crate) mod memory;
#[cfg_attr(not(huge_pages), path = "no_pages.rs")]
mod pages;
pub(crate) mod pool;
pub(crate) mod simd;
pub(crate) mod threads;

pub(crate) use buffer::{Buffer, LINE, Plain, bytes_in_use};
pub(crate) use errands::on_calling_thread;
pub(crate) use guard::{call_back, guarded};
pub(crate) use headroom::{check_headroom, has_small_room};
pub(crate) use pages::PagePool;
pub(crate) use pool::Listener;
pub(crate) use simd::{
    has_avx2, has_avx512, inlined, keep_rows_whole, opaque, prefetch, prefetch_address, simd, with_avx2, with_avx512,
};
pub(crate) use threads::{BLOCK, Divisible, Shared, sweep_block, tiles, worst};
