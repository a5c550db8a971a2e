//! Dense kernels: on tall vectors and on panels (four interleaved vectors), and on the small matrices of the
//! eigensolvers.

mod columns;
mod francis;
mod packs;
pub(crate) mod panels;
mod reduced;
mod schur;
mod small;
mod tiles;
mod workspace;

pub(crate) use columns::{borrow, combine, combine_then, products, products_across, sum_across};
pub(crate) use packs::Packed;
pub(crate) use panels::{Advance, Source};
pub(crate) use reduced::{FEW_VALUES, Reduced, ReducedVector};
pub(crate) use small::*;
pub(crate) use workspace::{claim_workspace, has_workspace, with_products};
