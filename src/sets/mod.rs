//! Metastable sets by PCCA+ and G-PCCA.
//!
//! The memberships are linear combinations of the constant and the slow observables (right eigenvectors). So they span a
//! subspace that L leaves invariant, and the coarse chain between the sets has exactly the slow relaxation rates.
//!
//! Each state is a point in that subspace. Memberships that are not negative are the barycentric coordinates of a simplex
//! that encloses all the points, and the search moves the facets of that simplex.

mod answer;
mod basis;
mod calls;
mod count;
mod ends;
mod facet;
mod gathered;
mod memberships;
mod search;
mod simplex;
mod soundness;
mod tuning;

pub use answer::MetastableSets;
