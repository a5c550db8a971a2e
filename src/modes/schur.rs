//! A block Krylov–Schur iteration for the dominant eigenpairs of a function T of L.
//!
//! Vectors are stored in a [`DiagonalScaling`], so inner products are Euclidean. All vectors stay orthogonal to the
//! stationary mode.

use faer::Mat;
use num_complex::Complex64;

use super::scaling::{DiagonalScaling, MatrixFunction};
use super::tuning::{COPY_DISTANCE, CROWDED, UNLUCKY_START};
use crate::dense::{self, Eigenpair};
use crate::elimination::ScaledInverse;
use crate::error::Result;
use crate::krylov::{Arnoldi, Operator, Reorthogonalisation, RitzPair};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::LANES;
use crate::progress::Monitor;
use crate::ranks::Ranks;

/// The rounding error of a solve, relative to its norm.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The operator T, on observables or on densities.
#[derive(Clone, Copy)]
pub(super) struct Action<'a> {
    pub(super) function: &'a dyn MatrixFunction,
    pub(super) scaling: &'a DiagonalScaling,
    pub(super) transposed: bool,
    pub(super) symmetric: bool,
    /// T is multiplied by this, to keep squares in range.
    pub(super) factor: f64,
}

impl<'a> Action<'a> {
    pub(super) fn new(
        function: &'a dyn MatrixFunction,
        scaling: &'a DiagonalScaling,
        transposed: bool,
        symmetric: bool,
    ) -> Self {
        Self { function, scaling, transposed, symmetric, factor: 1.0 }
    }

    pub(super) fn apply(self, vectors: &mut [Buffer<f64>]) {
        self.scaling.centre(self.transposed, vectors);
        self.function.apply(self.transposed, self.factor, vectors);
    }

    pub(super) fn null(self) -> &'a [f64] {
        self.scaling.null(self.transposed)
    }
}

impl Operator for Action<'_> {
    fn images(&self, vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>> {
        let mut images = vectors.to_vec();
        self.apply(&mut images);
        images
    }

    fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    fn ranks(&self) -> &Ranks {
        self.scaling.ranks()
    }

    fn deflated(&self) -> Option<&[f64]> {
        Some(self.null())
    }
}

/// An approximate eigenpair of T, and the norm of its residual relative to its value.
#[derive(Clone)]
pub(super) struct Ritz {
    pub(super) pair: Eigenpair,
    pub(super) residual: f64,
    /// The relative residual in the π-weighted norm.
    pub(super) weighted: f64,
    /// The relative distance at which a larger eigenvalue could lie without showing in the residual. See
    /// [`Krylov::hidden`].
    pub(super) hidden: f64,
}

impl Ritz {
    /// From a `pair` of T times `factor`, and the norm of its `residual`.
    pub(super) fn unscaled(factor: f64, residual: f64, pair: Eigenpair) -> Self {
        let residual = residual / pair.value.norm();
        Self { residual, weighted: residual, hidden: 0.0, pair: Eigenpair { value: pair.value / factor, ..pair } }
    }
}

/// An Arnoldi relation for T from a random start, with what the error estimates need to know about that start.
pub(super) struct Krylov<'a> {
    arnoldi: Arnoldi<Action<'a>>,
    /// About the norm of T, including its component along √π, which sets the rounding error of a solve.
    pub(super) norm: f64,
    block: usize,
    /// The inner products of the images of the random start with the leading vectors of the basis, in units of the
    /// standard deviation of an entry of that start.
    start: Mat<f64>,
}

impl<'a> Krylov<'a> {
    /// Starts with `block` random vectors. If the chain has too few states for a basis of `room` vectors, the basis is
    /// the whole space at once. `None` if the numbers overflow, or if several ranks would need that.
    pub(super) fn new(action: Action<'a>, block: usize, room: usize) -> Option<Self> {
        let (scaling, null) = (action.scaling, action.null());
        let whole = scaling.states() <= room + block + 1;
        (!whole || scaling.ranks().is_alone()).then_some(())?;
        let mut start: Vec<_> = (0..if whole { 1 } else { block as u64 }).map(|seed| scaling.noise(seed)).collect();
        // The image of √π measures the norm: for a solve, it holds the mean times until the chain is killed. One
        // application also smooths the random vectors.
        action.apply(&mut start);
        let mut times = [threads::copied(null)];
        action.function.apply(action.transposed, 1.0, &mut times);
        start.extend(times);
        let sizes: Vec<f64> = start
            .iter()
            .map(|vector| {
                if threads::all(vector, f64::is_finite) {
                    threads::extremes(vector).map(f64::abs).into_iter().fold(0.0, f64::max)
                } else {
                    f64::NAN
                }
            })
            .map(|size| scaling.ranks().worst(size))
            .collect();
        if !sizes.iter().all(|size| size.is_normal()) {
            return None;
        }
        start.iter_mut().zip(&sizes).for_each(|(vector, size)| threads::for_each(vector, |_, x| *x *= size.recip()));
        let times = start.pop()?;
        let norm = sizes[start.len()] * scaling.products(&[&times], &[&times])[(0, 0)].sqrt();
        drop(times);
        let action = Action { factor: sizes.iter().copied().fold(norm, f64::max).recip(), ..action };
        if whole {
            return Some(Self { arnoldi: whole_space(action), norm, block, start: Mat::zeros(block, 0) });
        }
        let (arnoldi, images) = Arnoldi::new(action, start, Reorthogonalisation::Local)?;
        // An entry of the start is uniform on an interval of length 1, so its variance is 1/12.
        let start = Mat::from_fn(block, block, |b, j| images[(j, b)] * (sizes[b] * action.factor) * 12f64.sqrt());
        Some(Self { arnoldi, norm, block, start })
    }

    /// The operator, with the factor that this iteration has chosen.
    pub(super) fn action(&self) -> Action<'a> {
        self.arnoldi.operator
    }

    /// Replaces the basis by one of the whole space, which makes the iteration a dense eigensolver.
    pub(super) fn take_whole(&mut self) {
        self.start = Mat::zeros(self.block, 0);
        self.arnoldi = whole_space(self.action());
    }

    pub(super) fn is_whole(&self) -> bool {
        self.arnoldi.is_invariant()
    }

    /// The number of vectors in the basis V, without the next block.
    pub(super) fn size(&self) -> usize {
        self.arnoldi.size()
    }

    /// Adds blocks until V has at least `size` vectors, and one block in any case. Returns the Ritz pairs by falling
    /// modulus, or `None` if the numbers broke down.
    pub(super) fn grow(&mut self, size: usize, monitor: &Monitor) -> Result<Option<Vec<Ritz>>> {
        if !self.extend(size, monitor)? {
            return Ok(None);
        }
        let ritz = |RitzPair { pair, residual }| Ritz {
            hidden: self.hidden(&pair, residual),
            ..Ritz::unscaled(self.action().factor, residual, pair)
        };
        Ok(self.arnoldi.ritz_pairs().map(|pairs| pairs.into_iter().map(ritz).collect()))
    }

    /// As [`grow`](Self::grow), without the Ritz pairs. Returns whether the numbers held.
    pub(super) fn extend(&mut self, size: usize, monitor: &Monitor) -> Result<bool> {
        while !self.is_whole() {
            if self.arnoldi.extend().is_none() {
                return Ok(false);
            }
            if self.size() >= size {
                break;
            }
            monitor.poll()?;
        }
        Ok(true)
    }

    /// The relative distance at which a larger eigenvalue could hide behind a Ritz `pair` with this `residual`.
    ///
    /// A hidden eigenvector adds its distance, times its share of the Ritz vector, to the residual. That share is at least
    /// its share of the start. If the Ritz value is repeated m times, the Ritz vector is the start's component in that whole
    /// eigenspace, which is about √m times as long as the component along one vector. So m can be read off the start.
    fn hidden(&self, pair: &Eigenpair, residual: f64) -> f64 {
        let size = pair.value.norm();
        let known = self.start.ncols().min(pair.vector.len());
        let overlaps = dense::times(self.start.subcols(0, known), &pair.vector[..known]);
        let crowding = (overlaps.iter().map(|x| x.norm_sqr()).sum::<f64>() / self.block as f64).sqrt() / size;
        // A block tells apart as many nearly equal values as it has vectors.
        if self.block > 1 && crowding < CROWDED {
            return 0.0;
        }
        let beyond_rounding = (residual - ROUNDING * (self.action().factor * self.norm).max(size)).max(0.0);
        UNLUCKY_START * crowding.clamp(1.0, (self.action().scaling.states() as f64).sqrt()) * beyond_rounding / size
    }

    /// The coefficients of an orthonormal basis of the span of some Ritz vectors.
    fn span_of(&self, ritz: &[Ritz]) -> Mat<f64> {
        let pairs: Vec<_> = ritz.iter().map(|ritz| ritz.pair.clone()).collect();
        dense::nested_basis(dense::real_columns(self.size(), &pairs).as_ref())
    }

    /// Shrinks V to about `size` of the leading Ritz vectors.
    pub(super) fn restart(&mut self, ritz: &[Ritz], size: usize) {
        self.shrink(&ritz[..dense::count_filling(ritz.iter().map(|ritz| ritz.pair.width()), size)]);
    }

    /// Shrinks V to the span of some Ritz vectors.
    fn shrink(&mut self, chosen: &[Ritz]) {
        let rotation = self.span_of(chosen);
        self.start = &self.start * rotation.subrows(0, self.start.ncols());
        self.arnoldi.restart(rotation.as_ref());
    }

    /// An orthonormal basis of the span of some Ritz vectors.
    pub(super) fn vectors(&self, chosen: &[Ritz]) -> Vec<Buffer<f64>> {
        self.arnoldi.combinations(self.span_of(chosen).as_ref())
    }

    /// The Arnoldi relation on the span of some Ritz vectors, which reuses the memory of the basis.
    pub(super) fn into_span(mut self, chosen: &[Ritz]) -> Arnoldi<Action<'a>> {
        self.shrink(chosen);
        self.arnoldi
    }
}

/// The relation on all vectors orthogonal to the stationary mode. Its basis is the Householder reflection that maps the
/// first unit vector to minus that mode, without its first column.
fn whole_space(action: Action) -> Arnoldi<Action> {
    let null = action.null();
    let entry =
        |i: usize, j: usize| if i == 0 { -null[j] } else { f64::from(i == j) - null[i] * null[j] / (1.0 + null[0]) };
    Arnoldi::invariant(action, (1..null.len()).map(|j| threads::tabulate(null.len(), |i| entry(i, j))).collect())
}

/// The largest number of these `values` that may be copies of one eigenvalue. A block finds no more copies than it has
/// vectors.
pub(super) fn most_copies(values: &[Complex64]) -> usize {
    let copies = |value: &Complex64| {
        values.iter().filter(|&other| (other - value).norm() <= COPY_DISTANCE * value.norm()).count()
    };
    values.iter().map(copies).max().unwrap_or(0)
}

impl MatrixFunction for ScaledInverse<'_> {
    fn apply(&self, transposed: bool, factor: f64, vectors: &mut [Buffer<f64>]) {
        if let [vector] = vectors {
            return self.solve(transposed, factor, vector);
        }
        // A factor with large fronts is read once for up to eight vectors, and has subtrees for the threads. The bits
        // of each result do not depend on which other vectors are solved with it.
        let solve = |_, vectors: &mut [Buffer<f64>]| match vectors.len() {
            ..=LANES => together::<LANES>(vectors, |rows| self.solve(transposed, factor, rows)),
            _ => together::<8>(vectors, |rows| self.solve(transposed, factor, rows)),
        };
        threads::for_blocks(vectors.len(), if self.is_thin() { LANES } else { 8 }, vectors, solve);
    }
}

/// Interleaves up to `N` vectors into rows, lets `change` work on the rows, and copies the results back.
pub(super) fn together<const N: usize>(vectors: &mut [Buffer<f64>], change: impl FnOnce(&mut Buffer<[f64; N]>)) {
    /// Rows that stay in the first-level cache while each vector takes its turn.
    const TILE: usize = 256;
    let (n, block) = (vectors[0].len(), threads::even_block(vectors[0].len()));
    let mut rows = memory::scratch::<[f64; N]>(n);
    threads::for_blocks(n, block, &mut rows[..], |range, rows| {
        // The last vector fills the places that are left.
        let columns: [&[f64]; N] =
            std::array::from_fn(|at| &vectors[at.min(vectors.len() - 1)][range.clone()][..rows.len()]);
        rows.iter_mut().enumerate().for_each(|(i, row)| *row = std::array::from_fn(|at| columns[at][i]));
    });
    change(&mut rows);
    let columns: Vec<_> = vectors.iter_mut().map(|vector| &mut vector[..]).collect();
    threads::for_blocks(n, block, columns, |range, mut columns| {
        for (tile, rows) in rows[range].chunks(TILE).enumerate() {
            for (at, column) in (0..N).zip(&mut columns) {
                column[TILE * tile..].iter_mut().zip(rows).for_each(|(x, row)| *x = row[at]);
            }
        }
    });
}
