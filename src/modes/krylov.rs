//! A block Krylov–Schur iteration for the dominant eigenpairs of an exact inverse.
//!
//! Vectors are scaled by √π, so inner products are plain ones and √π is the mode to stay orthogonal to.

use faer::Mat;

use super::tuning::RARE;
use crate::dense::{self, Eigenpair, borrow, combine, orthonormalise, products};
use crate::elimination::Resolvent;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{LANES, random};

/// The operator T.
#[derive(Clone, Copy)]
pub(super) struct Inverse<'a> {
    pub(super) solver: &'a Resolvent<'a>,
    pub(super) transposed: bool,
    pub(super) symmetric: bool,
    pub(super) root_pi: &'a [f64],
}

impl Inverse<'_> {
    /// Replaces each vector by `factor` times its image.
    fn apply(&self, factor: f64, vectors: &mut [Buffer<f64>]) {
        // A thick factor is read once for up to sixteen vectors. Each vector gets the same bits in any company.
        let most = if self.solver.is_thin() { LANES } else { 16 };
        let group = vectors.len().div_ceil(threads::current()).next_multiple_of(LANES).min(most);
        threads::for_blocks(vectors.len(), group, vectors, |_, vectors| match vectors {
            [vector] => self.solver.solve(self.transposed, factor, vector),
            _ if vectors.len() <= LANES => self.apply_together::<LANES>(factor, vectors),
            _ if vectors.len() <= 8 => self.apply_together::<8>(factor, vectors),
            _ => self.apply_together::<16>(factor, vectors),
        });
    }

    fn apply_together<const N: usize>(&self, factor: f64, vectors: &mut [Buffer<f64>]) {
        let row = |i: usize| std::array::from_fn(|at| vectors.get(at).map_or(0.0, |vector| vector[i]));
        let mut rows: Buffer<[f64; N]> = Buffer::collect((0..self.root_pi.len()).map(row));
        self.solver.solve(self.transposed, factor, &mut rows);
        for (i, row) in rows.iter().enumerate() {
            vectors.iter_mut().zip(row).for_each(|(vector, &x)| vector[i] = x);
        }
    }

    fn is_rare(&self, i: usize) -> bool {
        self.root_pi[i].powi(2) * (self.root_pi.len() as f64) < RARE
    }
}

/// An approximate eigenpair of T, and the norm of its residual relative to its value.
#[derive(Clone)]
pub(super) struct Ritz {
    pub(super) pair: Eigenpair,
    pub(super) residual: f64,
}

/// An orthonormal basis [V, next] with T·V = [V, next]·projected, where `next` is its last block.
pub(super) struct Krylov<'a> {
    inverse: Inverse<'a>,
    /// T is multiplied by this, to keep squares in range.
    scale: f64,
    /// About the norm of the solves, including what they add along √π, which sets their rounding error.
    pub(super) norm: f64,
    basis: Vec<Buffer<f64>>,
    block: usize,
    projected: Mat<f64>,
}

impl<'a> Krylov<'a> {
    /// Starts with `block` vectors. A chain with no room for `room` of them is taken whole. `None` if the numbers overflow.
    pub(super) fn new(inverse: Inverse<'a>, block: usize, room: usize) -> Option<Self> {
        let (n, root_pi) = (inverse.root_pi.len(), inverse.root_pi);
        let whole = n <= room + block + 1;
        let random = |seed: usize| threads::tabulate(n, |i| random::uniform(seed as u64, i) - 0.5);
        let mut start: Vec<_> = (0..if whole { 1 } else { block }).map(random).collect();
        // The image of √π holds the mean times to leave the chain. One solve also smooths the noise in the others.
        start.push(threads::copied(root_pi));
        start.chunks_mut(if block == 1 { 1 } else { block + 1 }).for_each(|vectors| inverse.apply(1.0, vectors));
        let sizes: Vec<f64> = start
            .iter()
            .map(|vector| {
                if threads::all(vector, f64::is_finite) {
                    threads::extremes(vector).map(f64::abs).into_iter().fold(0.0, f64::max)
                } else {
                    f64::NAN
                }
            })
            .collect();
        if !sizes.iter().all(|size| size.is_normal()) {
            return None;
        }
        start.iter_mut().zip(&sizes).for_each(|(vector, size)| threads::for_each(vector, |_, x| *x *= size.recip()));
        let times = start.pop()?;
        let norm = sizes[start.len()] * products(&[&times], &[&times])[(0, 0)].sqrt();
        drop(times);
        let scale = sizes.into_iter().fold(norm, f64::max).recip();
        let mut krylov = Self { inverse, scale, norm, basis: Vec::new(), block, projected: Mat::zeros(block, 0) };
        if whole {
            krylov.take_whole();
        } else {
            krylov.append(start)?;
        }
        Some(krylov)
    }

    /// Takes all columns but the first of the reflection that maps the first unit vector to −√π.
    pub(super) fn take_whole(&mut self) {
        let (root_pi, n) = (self.inverse.root_pi, self.inverse.root_pi.len());
        let entry = |i: usize, j: usize| {
            if i == 0 { -root_pi[j] } else { f64::from(i == j) - root_pi[i] * root_pi[j] / (1.0 + root_pi[0]) }
        };
        self.basis = (1..n).map(|j| threads::tabulate(n, |i| entry(i, j))).collect();
        self.projected = products(&borrow(&self.basis), &borrow(&self.images(&self.basis)));
    }

    pub(super) fn is_whole(&self) -> bool {
        self.projected.nrows() == self.projected.ncols()
    }

    /// The number of vectors in V.
    pub(super) fn size(&self) -> usize {
        self.projected.ncols()
    }

    pub(super) fn has_rare_states(&self) -> bool {
        threads::extremes(self.inverse.root_pi)[0].powi(2) * (self.inverse.root_pi.len() as f64) < RARE
    }

    fn images(&self, vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>> {
        let mut images: Vec<_> = vectors.iter().map(|vector| threads::copied(vector)).collect();
        self.inverse.apply(self.scale, &mut images);
        images
    }

    /// Adds one block to the basis.
    pub(super) fn extend(&mut self) -> Option<()> {
        let size = self.size();
        let coefficients = self.append(self.images(&self.basis[size..]))?;
        self.projected.resize_with(coefficients.nrows(), size + self.block, |i, j| {
            if j < size { 0.0 } else { coefficients[(i, j - size)] }
        });
        Some(())
    }

    /// Appends `new`, made orthonormal, and returns its coefficients in the enlarged basis.
    fn append(&mut self, mut new: Vec<Buffer<f64>>) -> Option<Mat<f64>> {
        let sources = [vec![self.inverse.root_pi], borrow(&self.basis)].concat();
        // The image under a symmetric operator lies along √π and the last two blocks, until a restart.
        let far = if self.inverse.symmetric { self.basis.len().saturating_sub(2 * new.len()) } else { 0 };
        let coefficients = orthonormalise(&sources, &mut new, far)?;
        self.basis.extend(new);
        Some(coefficients.subrows(1, self.basis.len()).to_owned())
    }

    /// The Ritz pairs by falling modulus.
    pub(super) fn ritz(&self) -> Option<Vec<Ritz>> {
        let (square, rest) = self.projected.split_at_row(self.size());
        let residual = |pair: &Eigenpair| dense::times(rest, &pair.vector).iter().map(|x| x.norm_sqr()).sum::<f64>();
        Some(
            dense::eigenpairs(square, self.inverse.symmetric)?
                .into_iter()
                .map(|pair| self.unscaled(residual(&pair), pair))
                .collect(),
        )
    }

    fn unscaled(&self, squared_residual: f64, pair: Eigenpair) -> Ritz {
        Ritz {
            residual: squared_residual.abs().sqrt() / pair.value.norm(),
            pair: Eigenpair { value: pair.value / self.scale, ..pair },
        }
    }

    /// The coefficients of an orthonormal basis of the span of some Ritz vectors.
    fn span_of(&self, ritz: &[Ritz]) -> Mat<f64> {
        let pairs: Vec<_> = ritz.iter().map(|ritz| ritz.pair.clone()).collect();
        dense::nested_basis(dense::real_columns(self.size(), &pairs).as_ref())
    }

    /// Shrinks V to about `size` of the leading Ritz vectors.
    pub(super) fn restart(&mut self, ritz: &[Ritz], size: usize) {
        let rotation = self.span_of(&ritz[..dense::count_filling(ritz.iter().map(|ritz| ritz.pair.width()), size)]);
        let ((old, new), (square, rest)) = (rotation.shape(), self.projected.split_at_row(self.size()));
        self.projected = faer::concat![[rotation.transpose() * square * &rotation], [rest * &rotation]];
        let (kept, dropped) = self.basis[..old].split_at_mut(new);
        combine(
            &borrow(dropped),
            kept,
            faer::concat![[rotation.subrows(new, old - new)], [rotation.subrows(0, new)]].as_ref(),
        );
        self.basis.drain(new..old);
    }

    /// The real and imaginary parts of the eigenvectors of some Ritz pairs, after a further solve that smooths
    /// them and measures their true residuals.
    ///
    /// With `polish`, entries at rare states that are below the error are cleared and found again from their neighbours.
    pub(super) fn extract(&self, chosen: &[Ritz], polish: bool) -> Option<(Vec<Ritz>, Vec<Buffer<f64>>)> {
        const POLISHING_SOLVES: usize = 10;
        let (inverse, rotation) = (self.inverse, self.span_of(chosen));
        let mut vectors: Vec<Buffer<f64>> =
            (0..rotation.ncols()).map(|_| memory::scratch(inverse.root_pi.len())).collect();
        combine(&borrow(&self.basis), &mut vectors, rotation.as_ref());
        if polish {
            let error = chosen.iter().map(|ritz| ritz.residual).fold(1e-14, f64::max);
            let clear = |i: usize, y: &mut f64| *y = if inverse.is_rare(i) && y.abs() < error { 0.0 } else { *y };
            vectors.iter_mut().for_each(|vector| threads::for_each(vector, clear));
        }
        let mut step = self.step(vectors);
        for _ in 1..if polish { POLISHING_SOLVES } else { 0 } {
            if step.is_settled(inverse) {
                break;
            }
            let mut images = step.images;
            let (basis, kept) =
                dense::orthonormal_coefficients(products(&borrow(&images), &borrow(&images)).as_ref(), 1e-12);
            (kept.len() == images.len()).then(|| combine(&[], &mut images, basis.as_ref()))?;
            step = self.step(images);
        }
        let Step { mut images, residuals, projected } = step;
        let pairs = dense::eigenpairs(projected.as_ref(), inverse.symmetric)?;
        let unit = |pair: &Eigenpair| Eigenpair {
            vector: pair.vector.iter().map(|c| c / pair.value.norm()).collect(),
            ..*pair
        };
        combine(
            &[],
            &mut images,
            dense::real_columns(projected.nrows(), &pairs.iter().map(unit).collect::<Vec<_>>()).as_ref(),
        );
        let squares = products(&borrow(&residuals), &borrow(&residuals));
        Some((
            pairs
                .into_iter()
                .map(|pair| self.unscaled(dense::quadratic_form(squares.as_ref(), &pair.vector), pair))
                .collect(),
            images,
        ))
    }

    /// One step of subspace iteration.
    fn step(&self, mut vectors: Vec<Buffer<f64>>) -> Step {
        let (count, mut images) = (vectors.len(), self.images(&vectors));
        let sums = products(
            &[vec![self.inverse.root_pi], borrow(&vectors)].concat(),
            &[borrow(&vectors), borrow(&images)].concat(),
        );
        let projected = dense::inverse(sums.submatrix(1, 0, count, count)) * sums.submatrix(1, count, count, count);
        let identity = Mat::<f64>::identity(count, count);
        combine(
            &[self.inverse.root_pi],
            &mut images,
            faer::concat![[-sums.submatrix(0, count, 1, count)], [&identity]].as_ref(),
        );
        combine(&borrow(&images), &mut vectors, faer::concat![[&identity], [-&projected]].as_ref());
        Step { images, residuals: vectors, projected }
    }
}

/// images = vectors·projected + residuals.
struct Step {
    images: Vec<Buffer<f64>>,
    residuals: Vec<Buffer<f64>>,
    projected: Mat<f64>,
}

impl Step {
    /// Whether the entries at rare states have stopped changing.
    fn is_settled(&self, inverse: Inverse) -> bool {
        const CHANGE: f64 = 1e-6;
        self.images.iter().zip(&self.residuals).zip(self.projected.col_iter()).all(|((image, residual), column)| {
            let length = column.norm_l2();
            (0..image.len()).all(|i| {
                !inverse.is_rare(i) || residual[i].abs() <= CHANGE * (image[i].abs() + length * inverse.root_pi[i])
            })
        })
    }
}
