//! Sparse Grassmann–Taksar–Heyman elimination, in dense fronts.
//!
//! Eliminating state k adds q(i→k)·q(k→j)/Σq(k→·) to q(i→j). Nothing is subtracted, so every entry of the factor, and
//! of π, is right to a few roundings however stiff the chain is.
//!
//! A *step* is a position in the elimination order. A *front* is a dense matrix on some consecutive steps, its
//! *pivots*, and the later steps that they are joined to.

mod analysis;
mod band;
mod band_factor;
mod cost;
mod descent;
mod differences;
mod dissection;
mod entry;
mod envelope;
mod factor;
mod flows;
mod front;
mod graph;
mod multipliers;
mod narrow;
mod order;
mod panel;
mod parts;
mod passes;
mod positive;
mod scheme;
mod shifted;
mod small;
mod solver;
mod substitution;
mod tree;
mod triangular;
mod tuning;
mod visits;

pub(crate) use analysis::Analysis;
pub(crate) use cost::{Cost, Limit};
pub(crate) use order::Last;
pub(crate) use positive::{ClassFactor, rounding_error, stationary, stationary_within};
pub(crate) use scheme::{ScaledInverse, Scheme};
pub(crate) use shifted::ShiftedFactor;
pub(crate) use small::SmallFactor;
pub(crate) use solver::{Solver, Unscaled};
pub(crate) use tree::Tree;
pub(crate) use tuning::SMALL;
