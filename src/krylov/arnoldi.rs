//! The block Arnoldi process, with thick restarts.
//!
//! It keeps the relation A·V = [V, next]·H, where [V, next] is orthonormal and `next` is one block of vectors. The
//! eigenpairs of the square part of H give Ritz pairs. Before any restart, a function of A is approximated by
//! f(A)·start ≈ V·f(H)·R, where R holds the coefficients of the start that [`Arnoldi::new`] returns, padded with zeros.

use faer::{Mat, MatRef};
use num_complex::Complex64;

use super::orthogonal::{WELL_KEPT, orthonormalise_skipping};
use crate::dense::{self, Eigenpair, borrow, combine, products};
use crate::machine::{Buffer, memory};
use crate::ranks::Ranks;

/// A real square matrix A, known by its products with vectors.
pub(crate) trait Operator {
    /// A times each of the `vectors`.
    fn images(&self, vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>>;

    fn is_symmetric(&self) -> bool;

    /// The ranks that each hold a part of every vector.
    fn ranks(&self) -> &Ranks {
        Ranks::alone()
    }

    /// A unit vector that is projected out of the start and of every image, such as a known eigenvector.
    fn deflated(&self) -> Option<&[f64]> {
        None
    }
}

/// How a new block is made orthogonal to the basis.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reorthogonalisation {
    /// Every pass of Gram–Schmidt takes the whole basis.
    Full,
    /// While the images lie mostly along the last two blocks, as in the Lanczos process, the first pass takes only these
    /// blocks. Overlaps of some hundred rounding errors may remain, so the caller must check its results by other means.
    Local,
}

/// An approximate eigenpair of the operator. Its vector holds coefficients of the columns of V.
#[derive(Clone)]
pub(crate) struct RitzPair {
    pub(crate) pair: Eigenpair,
    /// ‖A·x − θ·x‖ for the Ritz value θ and the unit Ritz vector x.
    pub(crate) residual: f64,
}

#[derive(Clone)]
pub(crate) struct Arnoldi<A> {
    pub(crate) operator: A,
    /// [V, next].
    basis: Vec<Buffer<f64>>,
    /// H.
    projected: Mat<f64>,
    reorthogonalisation: Reorthogonalisation,
    /// Whether the latest images lay mostly along the last two blocks. With a symmetric operator they do until a restart.
    is_local: bool,
}

impl<A: Operator> Arnoldi<A> {
    /// Begins with an empty V, and the orthonormalised `start` as the next block. Also returns the coefficients of the
    /// start in that block. `None` if the numbers broke down.
    pub(crate) fn new(
        operator: A,
        start: Vec<Buffer<f64>>,
        reorthogonalisation: Reorthogonalisation,
    ) -> Option<(Self, Mat<f64>)> {
        let projected = Mat::zeros(start.len(), 0);
        let mut arnoldi = Self { operator, basis: Vec::new(), projected, reorthogonalisation, is_local: true };
        let coefficients = arnoldi.append(start)?;
        Some((arnoldi, coefficients))
    }

    /// The relation on an orthonormal `basis` of an invariant subspace, such as the whole space. It has no next block.
    pub(crate) fn invariant(operator: A, basis: Vec<Buffer<f64>>) -> Self {
        let projected = products(&borrow(&basis), &borrow(&operator.images(&basis)));
        Self { operator, basis, projected, reorthogonalisation: Reorthogonalisation::Full, is_local: false }
    }

    /// Whether there is no next block, so that the basis cannot be extended.
    pub(crate) fn is_invariant(&self) -> bool {
        self.basis.len() == self.size()
    }

    /// The number of vectors in V.
    pub(crate) fn size(&self) -> usize {
        self.projected.ncols()
    }

    /// Moves the next block into V. The caller must leave room for one more block in the space: where the images add no
    /// new direction, random vectors take their place. `None` if the numbers broke down.
    pub(crate) fn extend(&mut self) -> Option<()> {
        let size = self.size();
        let coefficients = self.append(self.operator.images(&self.basis[size..]))?;
        let entry = |i: usize, j: usize| if j < size { 0.0 } else { coefficients[(i, j - size)] };
        self.projected.resize_with(coefficients.nrows(), size + coefficients.ncols(), entry);
        Some(())
    }

    /// Orthonormalises the `new` vectors and appends them. Returns their former coefficients in the enlarged basis.
    fn append(&mut self, mut new: Vec<Buffer<f64>>) -> Option<Mat<f64>> {
        let known: Vec<_> = self.operator.deflated().into_iter().chain(borrow(&self.basis)).collect();
        let first = known.len() - self.basis.len();
        let older = self.basis.len().saturating_sub(2 * new.len());
        let skips = self.is_local && self.reorthogonalisation == Reorthogonalisation::Local;
        let coefficients = orthonormalise_skipping(
            self.operator.ranks(),
            &known,
            &mut new,
            first..first + if skips { older } else { 0 },
        )?;
        let is_local = |(j, column): (usize, faer::ColRef<f64>)| {
            WELL_KEPT * column.subrows(first, older).squared_norm_l2()
                <= (1.0 - WELL_KEPT) * column[known.len() + j].powi(2)
        };
        self.is_local = self.operator.is_symmetric() || coefficients.col_iter().enumerate().all(is_local);
        self.basis.extend(new);
        Some(coefficients.subrows(first, self.basis.len()).to_owned())
    }

    /// The Ritz pairs by falling modulus. `None` if H is not finite.
    pub(crate) fn ritz_pairs(&self) -> Option<Vec<RitzPair>> {
        let (square, rest) = self.projected.split_at_row(self.size());
        let with_residual = |pair: Eigenpair| {
            let residual = dense::times(rest, &pair.vector).iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
            RitzPair { pair, residual }
        };
        Some(dense::eigenpairs(square, self.operator.is_symmetric())?.into_iter().map(with_residual).collect())
    }

    /// [V, next].
    pub(crate) fn vectors(&self) -> &[Buffer<f64>] {
        &self.basis
    }

    /// H, with the rows of the next block.
    pub(crate) fn hessenberg(&self) -> MatRef<'_, f64> {
        self.projected.as_ref()
    }

    /// V·coefficients.
    pub(crate) fn combinations(&self, coefficients: MatRef<f64>) -> Vec<Buffer<f64>> {
        let mut vectors: Vec<_> = (0..coefficients.ncols()).map(|_| memory::scratch(self.basis[0].len())).collect();
        combine(&borrow(&self.basis), &mut vectors, coefficients);
        vectors
    }

    /// V ← V·rotation, in place. The columns of `rotation` must be orthonormal, and span an invariant subspace of the
    /// square part of H.
    pub(crate) fn restart(&mut self, rotation: MatRef<f64>) {
        let (old, new) = rotation.shape();
        let (square, rest) = self.projected.split_at_row(old);
        self.projected = faer::concat![[rotation.transpose() * square * rotation], [rest * rotation]];
        let (kept, dropped) = self.basis[..old].split_at_mut(new);
        let dropped_first = faer::concat![[rotation.subrows(new, old - new)], [rotation.subrows(0, new)]];
        combine(&borrow(dropped), kept, dropped_first.as_ref());
        self.basis.drain(new..old);
    }

    /// V, the next block, and H.
    pub(crate) fn into_parts(mut self) -> (Vec<Buffer<f64>>, Vec<Buffer<f64>>, Mat<f64>) {
        let next = self.basis.split_off(self.size());
        (self.basis, next, self.projected)
    }
}
