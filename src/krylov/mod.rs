//! The parts that Krylov methods share: the Arnoldi process, flexible GCR, Gram–Schmidt orthogonalisation, and the least-squares problem
//! of Anderson acceleration. They know nothing of chains.

mod anderson;
mod arnoldi;
mod gcr;
mod orthogonal;

pub(crate) use anderson::AndersonFit;
pub(crate) use arnoldi::{Arnoldi, Operator, Reorthogonalisation, RitzPair};
pub(crate) use gcr::Gcr;
pub(crate) use orthogonal::{DEPENDENT, Projection, orthonormal_coefficients, orthonormalise, orthonormalise_skipping};
