//! The diagonal scaling in which a Krylov iteration works.
//!
//! With the diagonal d, an observable f is stored as d∘f and a density x as x/d. The first choice, called *plain*, is d
//! = √π, which makes a reversible chain symmetric. Under drift, the left and right eigenvectors of a mode can then be
//! nearly orthogonal, so that rounding moves its eigenvalue. A diagonal that gives both vectors the same size at every
//! state makes the eigenvalue well conditioned.

use faer::Mat;

use super::tuning::BALANCING_STEPS;
use crate::chain::Equilibrium;
use crate::dense::{self, borrow, combine, products_across};
use crate::error::Result;
use crate::krylov::orthonormalise_skipping;
use crate::machine::{Buffer, threads};
use crate::numbers::{LANES, Positive, Wide, random};
use crate::progress::Monitor;
use crate::ranks::Ranks;
use crate::sparse::Halo;

/// A function of L, such as a shifted inverse or a polynomial, that acts on scaled vectors.
pub(super) trait MatrixFunction: Sync {
    /// Replaces each vector by `factor` times its image. `transposed` acts on densities.
    fn apply(&self, transposed: bool, factor: f64, vectors: &mut [Buffer<f64>]);
}

/// All its vectors list the states in the order that the matrix function uses.
pub(super) struct DiagonalScaling {
    pub(super) diagonal: Buffer<Wide>,
    pub(super) root_pi: Buffer<f64>,
    balanced: Option<Balanced>,
    /// That of the chain. All vectors hold only the states that this rank owns.
    halo: Halo,
}

/// What is needed in addition when the diagonal is not √π.
struct Balanced {
    /// The stationary mode as an observable and as a density, each of unit length.
    nulls: [Buffer<f64>; 2],
    /// √π/d.
    ratio: Buffer<Wide>,
}

/// The work spent on a new scaling: `steps` of subspace iteration on `count` vectors, after which the leading Ritz
/// vectors that fill `kept` real dimensions are used.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    count: usize,
    steps: usize,
    kept: usize,
}

impl Effort {
    /// For this number of `modes`, after `earlier` scalings that were not good enough. The first scaling serves whole
    /// panels of modes.
    pub(super) fn new(modes: usize, earlier: usize) -> Self {
        let panels = modes.next_multiple_of(LANES);
        let factor = 1 << earlier.min(3);
        Self {
            count: panels + LANES * (factor - 1),
            steps: BALANCING_STEPS * factor,
            kept: if earlier == 0 { panels } else { modes },
        }
    }
}

impl DiagonalScaling {
    pub(super) fn new(root_pi: Buffer<Wide>) -> Self {
        Self { root_pi: threads::map(&root_pi, Wide::double), diagonal: root_pi, balanced: None, halo: Halo::default() }
    }

    /// The plain scaling of a chain in its own order, on any number of ranks.
    pub(super) fn of(chain: &Equilibrium) -> Self {
        let root_pi = threads::map(&chain.pi()[..chain.outgoing.owned()], Wide::sqrt);
        Self { halo: chain.outgoing.halo.clone(), ..Self::new(root_pi) }
    }

    pub(super) fn ranks(&self) -> &Ranks {
        self.halo.ranks()
    }

    /// The number of states on all ranks.
    pub(super) fn states(&self) -> usize {
        self.halo.total().unwrap_or(self.diagonal.len())
    }

    /// The inner products of two lists of vectors.
    pub(super) fn products(&self, left: &[&[f64]], right: &[&[f64]]) -> Mat<f64> {
        products_across(self.ranks(), left, right)
    }

    /// A random vector whose entries are uniform on an interval of length 1 around zero.
    pub(super) fn noise(&self, seed: u64) -> Buffer<f64> {
        threads::tabulate(self.diagonal.len(), |i| random::uniform(seed, self.halo.id(i) as usize) - 0.5)
    }

    /// Whether the diagonal is √π.
    pub(super) fn is_plain(&self) -> bool {
        self.balanced.is_none()
    }

    /// The stationary mode, of unit length.
    pub(super) fn null(&self, transposed: bool) -> &[f64] {
        self.balanced.as_ref().map_or(&self.root_pi, |balanced| &balanced.nulls[usize::from(transposed)])
    }

    /// Removes the stationary mode from `vectors` by the oblique (spectral) projection. The vectors are already
    /// orthogonal to that mode, so in the plain scaling there is nothing to remove.
    pub(super) fn centre(&self, transposed: bool, vectors: &mut [Buffer<f64>]) {
        if self.is_plain() {
            return;
        }
        let null = self.null(transposed);
        let dual = self.null(!transposed);
        let count = vectors.len();
        let parts = self.products(&[dual], &[&[null], &borrow(vectors)[..]].concat());
        let entry =
            |i: usize, j: usize| if i == 0 { -parts[(0, 1 + j)] / parts[(0, 0)] } else { f64::from(i == 1 + j) };
        combine(&[null], vectors, Mat::from_fn(1 + count, count, entry).as_ref());
    }

    /// Converts `vectors` to the plain scaling, where the Euclidean norm is the π-weighted norm. The results share one
    /// arbitrary factor.
    pub(super) fn to_plain(&self, transposed: bool, vectors: &mut [Buffer<f64>]) {
        let Some(Balanced { ratio, .. }) = &self.balanced else { return };
        let factor = |i: usize| if transposed { Wide::ONE / ratio[i] } else { ratio[i] };
        let size = |i: usize| factor(i) * Wide::of(vectors.iter().fold(0.0, |size, vector| vector[i].abs().max(size)));
        let largest = self.ranks().reduce(threads::reduce(ratio.len(), Wide::ZERO, size, Wide::larger), Wide::larger);
        vectors.iter_mut().for_each(|vector| threads::for_each(vector, |i, y| *y = (factor(i) / largest).times(*y)));
    }

    /// A scaling in which the dominant modes of the `function`, and the stationary mode, are better conditioned. `norm`
    /// is about the norm of the function.
    pub(super) fn rebalanced(
        &self,
        function: &dyn MatrixFunction,
        effort: Effort,
        norm: f64,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let n = self.diagonal.len();
        let (Some(right), Some(left)) =
            (self.sizes(function, false, effort, norm, monitor)?, self.sizes(function, true, effort, norm, monitor)?)
        else {
            return Ok(None);
        };
        Ok(Some(self.times(&threads::tabulate(n, |i| Wide::of((left[i] / right[i]).sqrt().sqrt())))))
    }

    /// The scaling with a low power of this diagonal. It suits a chain whose rare states are reached by rare transitions, not against a
    /// drift.
    pub(super) fn flattened(&self) -> Self {
        const POWER: f64 = 0.4;
        let change = |d: Wide| {
            let exponent = (POWER - 1.0) * d.ln() / std::f64::consts::LN_2;
            Wide::scaled((exponent - exponent.floor()).exp2(), exponent.floor())
        };
        self.times(&threads::map(&self.diagonal, change))
    }

    /// The geometric mean of this scaling and the plain one, in which rounding shows less in the π-weighted norm.
    pub(super) fn halfway_to_plain(&self) -> Option<Self> {
        self.balanced.as_ref().map(|balanced| self.times(&threads::map(&balanced.ratio, Wide::sqrt)))
    }

    /// The scaling whose diagonal is this one times a `change`.
    pub(super) fn times(&self, change: &[Wide]) -> Self {
        let n = change.len();
        let scale = threads::tabulate(n, |i| self.diagonal[i] * change[i]);
        let ratio = threads::tabulate(n, |i| self.balanced.as_ref().map_or(Wide::ONE, |old| old.ratio[i]) / change[i]);
        let unit = |entry: &(dyn Fn(usize) -> Wide + Sync)| {
            let length = self.ranks().sum(threads::reduce(n, Wide::ZERO, |i| entry(i) * entry(i), |a, b| a + b)).sqrt();
            threads::tabulate(n, |i| (entry(i) / length).double())
        };
        let nulls = [unit(&|i| scale[i]), unit(&|i| scale[i] * ratio[i] * ratio[i])];
        Self {
            diagonal: scale,
            root_pi: self.root_pi.clone(),
            balanced: Some(Balanced { nulls, ratio }),
            halo: self.halo.clone(),
        }
    }

    /// For each state, the sum of its squared entries in the stationary mode and in the dominant modes, which subspace
    /// iteration finds roughly.
    fn sizes(
        &self,
        function: &dyn MatrixFunction,
        transposed: bool,
        effort: Effort,
        norm: f64,
        monitor: &Monitor,
    ) -> Result<Option<Buffer<f64>>> {
        /// Smaller squares are rounding errors. This also limits how far one step can change the diagonal.
        const LEAST_SQUARE: f64 = 1e-32;
        let Effort { count, steps, kept } = effort;
        let null = self.null(transposed);
        let n = self.diagonal.len();
        let mut vectors: Vec<_> = (0..count.min(self.states() - 1) as u64).map(|seed| self.noise(seed)).collect();
        for step in 0..=steps {
            if orthonormalise_skipping(self.ranks(), &[null], &mut vectors, 0..0).is_none() {
                return Ok(None);
            }
            if step < steps {
                self.centre(transposed, &mut vectors);
                function.apply(transposed, norm.recip(), &mut vectors);
            }
            monitor.poll()?;
        }
        if kept < vectors.len() {
            let mut images = vectors.clone();
            self.centre(transposed, &mut images);
            function.apply(transposed, norm.recip(), &mut images);
            let Some(pairs) = dense::eigenpairs(self.products(&borrow(&vectors), &borrow(&images)).as_ref(), false)
            else {
                return Ok(None);
            };
            let leading = &pairs[..dense::count_filling(pairs.iter().map(|pair| pair.width()), kept)];
            let columns = dense::real_columns(vectors.len(), leading);
            images.truncate(columns.ncols());
            combine(&borrow(&vectors), &mut images, columns.as_ref());
            self.centre(transposed, &mut images);
            vectors = images;
        }
        let square = |i: usize| vectors.iter().fold(LEAST_SQUARE + null[i] * null[i], |sum, y| sum + y[i] * y[i]);
        Ok(Some(threads::tabulate(n, square)))
    }
}
