//! Algorithms on the graph of a sparse matrix: breadth-first search, union-find, strongly connected components, and widest paths.

mod breadth_first;
mod closed;
mod components;
mod union_find;
mod widest;

pub(crate) use breadth_first::{BreadthFirst, Search};
pub(crate) use closed::{closed_class, is_plainly_one_class, reached};
pub(crate) use components::Components;
pub(crate) use union_find::UnionFind;
pub(crate) use widest::WidestPaths;
