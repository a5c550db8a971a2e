//! The derivatives of pᵀ·exp(−tL)·v, or of pᵀ·Pᵗ·v, with respect to the transitions.
//!
//! For the transition i → j the derivative is the integral over s of p(s, i)·(v(t − s, j) − v(t − s, i)), where the density p and
//! the observable v have been followed for those times. The engines here run uniformisation, Chebyshev's polynomials
//! and squaring backwards. The fourth engine pairs two Krylov bases, and is part of shift-and-invert Arnoldi.
//!
//! Both vectors are scaled by [`UNIT`](super::UNIT), and neither is negative. The derivatives are those of the unscaled vectors.

mod outer;
mod polynomials;
mod powers;
mod slots;
mod sparse;
mod steps;

pub(crate) use powers::AdjointSquaring;
pub(crate) use sparse::SparseAdjoint;
