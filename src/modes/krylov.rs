//! A block Krylov–Schur iteration for the dominant eigenpairs of a function T of L.
//!
//! Vectors are scaled by a [`Frame`], so inner products are plain ones. All stay orthogonal to the stationary mode.

use faer::Mat;
use num_complex::Complex64;

use super::frame::{Frame, Operator};
use super::tuning::RARE;
use crate::dense::{self, Eigenpair, borrow, combine, orthonormalise, products};
use crate::elimination::Resolvent;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{LANES, random};
use crate::progress::Monitor;

/// The operator T, on observables or on densities.
#[derive(Clone, Copy)]
pub(super) struct Action<'a> {
    pub(super) operator: &'a dyn Operator,
    pub(super) frame: &'a Frame,
    pub(super) transposed: bool,
    pub(super) symmetric: bool,
}

impl<'a> Action<'a> {
    fn apply(self, factor: f64, vectors: &mut [Buffer<f64>]) {
        self.frame.centre(self.transposed, vectors);
        self.operator.apply(self.transposed, factor, vectors);
    }

    fn null(self) -> &'a [f64] {
        self.frame.null(self.transposed)
    }

    fn is_rare(self, i: usize) -> bool {
        self.frame.root_pi[i].powi(2) * (self.frame.root_pi.len() as f64) < RARE
    }
}

/// An approximate eigenpair of T, and the norm of its residual relative to its value.
#[derive(Clone)]
pub(super) struct Ritz {
    pub(super) pair: Eigenpair,
    pub(super) residual: f64,
    /// The same in the π-weighted norm.
    pub(super) weighted: f64,
}

/// An orthonormal basis [V, next] with T·V = [V, next]·projected, where `next` is its last block.
pub(super) struct Krylov<'a> {
    action: Action<'a>,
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
    pub(super) fn new(action: Action<'a>, block: usize, room: usize) -> Option<Self> {
        let (n, null) = (action.null().len(), action.null());
        let whole = n <= room + block + 1;
        let random = |seed: usize| threads::tabulate(n, |i| random::uniform(seed as u64, i) - 0.5);
        let mut start: Vec<_> = (0..if whole { 1 } else { block }).map(random).collect();
        // The image of √π holds the mean times to leave the chain. One solve also smooths the noise in the others.
        action.apply(1.0, &mut start);
        let mut times = [threads::copied(null)];
        action.operator.apply(action.transposed, 1.0, &mut times);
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
            .collect();
        if !sizes.iter().all(|size| size.is_normal()) {
            return None;
        }
        start.iter_mut().zip(&sizes).for_each(|(vector, size)| threads::for_each(vector, |_, x| *x *= size.recip()));
        let times = start.pop()?;
        let norm = sizes[start.len()] * products(&[&times], &[&times])[(0, 0)].sqrt();
        drop(times);
        let scale = sizes.into_iter().fold(norm, f64::max).recip();
        let mut krylov = Self { action, scale, norm, basis: Vec::new(), block, projected: Mat::zeros(block, 0) };
        if whole {
            krylov.take_whole();
        } else {
            krylov.append(start)?;
        }
        Some(krylov)
    }

    /// Takes all columns but the first of the reflection that maps the first unit vector to −√π.
    pub(super) fn take_whole(&mut self) {
        let (null, n) = (self.action.null(), self.action.null().len());
        let entry = |i: usize, j: usize| {
            if i == 0 { -null[j] } else { f64::from(i == j) - null[i] * null[j] / (1.0 + null[0]) }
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
        self.action.frame.is_plain()
            && threads::extremes(self.action.null())[0].powi(2) * (self.action.null().len() as f64) < RARE
    }

    fn images(&self, vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>> {
        let mut images: Vec<_> = vectors.iter().map(|vector| threads::copied(vector)).collect();
        self.action.apply(self.scale, &mut images);
        images
    }

    /// Adds one block to the basis.
    fn extend(&mut self) -> Option<()> {
        let size = self.size();
        let coefficients = self.append(self.images(&self.basis[size..]))?;
        self.projected.resize_with(coefficients.nrows(), size + self.block, |i, j| {
            if j < size { 0.0 } else { coefficients[(i, j - size)] }
        });
        Some(())
    }

    /// Appends `new`, made orthonormal, and returns its coefficients in the enlarged basis.
    fn append(&mut self, mut new: Vec<Buffer<f64>>) -> Option<Mat<f64>> {
        let sources = [vec![self.action.null()], borrow(&self.basis)].concat();
        // The image under a symmetric operator lies along √π and the last two blocks, until a restart.
        let far = if self.action.symmetric { self.basis.len().saturating_sub(2 * new.len()) } else { 0 };
        let coefficients = orthonormalise(&sources, &mut new, far)?;
        self.basis.extend(new);
        Some(coefficients.subrows(1, self.basis.len()).to_owned())
    }

    /// Adds blocks until V has at least `size` vectors, and one block in any case.
    pub(super) fn grow(&mut self, size: usize, monitor: &Monitor) -> Result<Option<()>> {
        while !self.is_whole() {
            if self.extend().is_none() {
                return Ok(None);
            }
            if self.size() >= size {
                break;
            }
            monitor.poll()?;
        }
        Ok(Some(()))
    }

    /// The Ritz pairs by falling modulus.
    pub(super) fn ritz(&self) -> Option<Vec<Ritz>> {
        let (square, rest) = self.projected.split_at_row(self.size());
        let residual = |pair: &Eigenpair| dense::times(rest, &pair.vector).iter().map(|x| x.norm_sqr()).sum::<f64>();
        Some(
            dense::eigenpairs(square, self.action.symmetric)?
                .into_iter()
                .map(|pair| self.unscaled(residual(&pair), pair))
                .collect(),
        )
    }

    fn unscaled(&self, squared_residual: f64, pair: Eigenpair) -> Ritz {
        let residual = squared_residual.abs().sqrt() / pair.value.norm();
        Ritz { residual, weighted: residual, pair: Eigenpair { value: pair.value / self.scale, ..pair } }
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

    /// An orthonormal basis of the span of some Ritz vectors.
    pub(super) fn vectors(&self, chosen: &[Ritz]) -> Vec<Buffer<f64>> {
        let rotation = self.span_of(chosen);
        let mut vectors: Vec<Buffer<f64>> =
            (0..rotation.ncols()).map(|_| memory::scratch(self.action.null().len())).collect();
        combine(&borrow(&self.basis), &mut vectors, rotation.as_ref());
        vectors
    }

    /// The real and imaginary parts of the eigenvectors of some Ritz pairs, after a further solve that smooths
    /// them and measures their true residuals.
    ///
    /// With `polish`, entries at rare states that are below the error are cleared and found again from their neighbours.
    pub(super) fn extract(&self, chosen: &[Ritz], polish: bool) -> Option<(Vec<Ritz>, Vec<Buffer<f64>>)> {
        const POLISHING_SOLVES: usize = 10;
        let (action, mut vectors) = (self.action, self.vectors(chosen));
        if polish {
            let error = chosen.iter().map(|ritz| ritz.residual).fold(1e-14, f64::max);
            let clear = |i: usize, y: &mut f64| *y = if action.is_rare(i) && y.abs() < error { 0.0 } else { *y };
            vectors.iter_mut().for_each(|vector| threads::for_each(vector, clear));
        }
        let mut step = self.step(vectors);
        for _ in 1..if polish { POLISHING_SOLVES } else { 0 } {
            if step.is_settled(action) {
                break;
            }
            let mut images = step.images;
            let (basis, kept) =
                dense::orthonormal_coefficients(products(&borrow(&images), &borrow(&images)).as_ref(), 1e-12);
            (kept.len() == images.len()).then(|| combine(&[], &mut images, basis.as_ref()))?;
            step = self.step(images);
        }
        let (pairs, vectors) = step.eigenvectors(action)?;
        Some((
            pairs
                .into_iter()
                .map(|(squared, weighted, pair)| Ritz { weighted, ..self.unscaled(squared, pair) })
                .collect(),
            vectors,
        ))
    }

    /// One step of subspace iteration.
    fn step(&self, mut vectors: Vec<Buffer<f64>>) -> Step {
        let (count, mut images) = (vectors.len(), self.images(&vectors));
        let sums = products(
            &[vec![self.action.null()], borrow(&vectors)].concat(),
            &[borrow(&vectors), borrow(&images)].concat(),
        );
        let projected = dense::inverse(sums.submatrix(1, 0, count, count)) * sums.submatrix(1, count, count, count);
        let identity = Mat::<f64>::identity(count, count);
        combine(
            &[self.action.null()],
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
    /// The eigenpairs of the projected matrix, each after its squared residual and its relative residual in the π-weighted norm.
    /// Then the real and imaginary parts of their vectors.
    #[allow(clippy::type_complexity)]
    fn eigenvectors(self, action: Action) -> Option<(Vec<(f64, f64, Eigenpair)>, Vec<Buffer<f64>>)> {
        let Self { mut images, residuals, projected } = self;
        let pairs = dense::eigenpairs(projected.as_ref(), action.symmetric)?;
        let unit = |pair: &Eigenpair| Eigenpair {
            vector: pair.vector.iter().map(|c| c / pair.value.norm()).collect(),
            ..*pair
        };
        let measured = measure(action, &pairs, &images, residuals);
        combine(
            &[],
            &mut images,
            dense::real_columns(projected.nrows(), &pairs.iter().map(unit).collect::<Vec<_>>()).as_ref(),
        );
        action.frame.centre(action.transposed, &mut images);
        Some((
            measured.into_iter().zip(pairs).map(|((squared, weighted), pair)| (squared, weighted, pair)).collect(),
            images,
        ))
    }

    /// Whether the entries at rare states have stopped changing.
    fn is_settled(&self, action: Action) -> bool {
        const CHANGE: f64 = 1e-6;
        self.images.iter().zip(&self.residuals).zip(self.projected.col_iter()).all(|((image, residual), column)| {
            let length = column.norm_l2();
            (0..image.len()).all(|i| {
                !action.is_rare(i) || residual[i].abs() <= CHANGE * (image[i].abs() + length * action.frame.root_pi[i])
            })
        })
    }
}

/// For each of the `pairs`, whose vectors are coefficients: the squared length of that combination of the `residuals`, and
/// its length over that of the same combination of the `vectors` in the π-weighted norm.
pub(super) fn measure(
    action: Action,
    pairs: &[Eigenpair],
    vectors: &[Buffer<f64>],
    residuals: Vec<Buffer<f64>>,
) -> Vec<(f64, f64)> {
    let squares = |columns: &[Buffer<f64>]| {
        let gram = products(&borrow(columns), &borrow(columns));
        pairs.iter().map(|pair| dense::quadratic_form(gram.as_ref(), &pair.vector).abs()).collect::<Vec<_>>()
    };
    let own = squares(&residuals);
    let [above, below] = if action.frame.is_plain() {
        [own.clone(), squares(vectors)]
    } else {
        // The modes differ in size by many orders there, so each is formed before it is measured.
        let coefficients = dense::real_columns(vectors.len(), pairs);
        let mut sides = [residuals, vectors.to_vec()];
        for side in &mut sides {
            combine(&[], side, coefficients.as_ref());
            action.frame.centre(action.transposed, side);
        }
        let [mut residuals, mut vectors] = sides.map(Vec::into_iter);
        let lengths = pairs.iter().map(|pair| {
            let mut both: Vec<_> =
                residuals.by_ref().take(pair.width()).chain(vectors.by_ref().take(pair.width())).collect();
            action.frame.to_plain(action.transposed, &mut both);
            let square = |part: &[Buffer<f64>]| part.iter().map(|y| products(&[y], &[y])[(0, 0)]).sum::<f64>();
            (square(&both[..pair.width()]), square(&both[pair.width()..]))
        });
        lengths.unzip().into()
    };
    own.into_iter()
        .zip(above.into_iter().zip(below))
        .map(|(own, (above, below))| (own, (above / below).sqrt()))
        .collect()
}

/// The most of these `values` that agree to five digits. A block finds no more copies of a value than it has vectors.
pub(super) fn most_copies(values: &[Complex64]) -> usize {
    let copies =
        |value: &Complex64| values.iter().filter(|&other| (other - value).norm() <= 1e-5 * value.norm()).count();
    values.iter().map(copies).max().unwrap_or(0)
}

impl Operator for Resolvent<'_> {
    fn apply(&self, transposed: bool, factor: f64, vectors: &mut [Buffer<f64>]) {
        // A thick factor is read once for up to sixteen vectors. Each vector gets the same bits in any company.
        let most = if self.is_thin() { LANES } else { 16 };
        let group = vectors.len().div_ceil(threads::current()).next_multiple_of(LANES).min(most);
        threads::for_blocks(vectors.len(), group, vectors, |_, vectors| match vectors {
            [vector] => self.solve(transposed, factor, vector),
            _ if vectors.len() <= LANES => together::<LANES>(vectors, |rows| self.solve(transposed, factor, rows)),
            _ if vectors.len() <= 8 => together::<8>(vectors, |rows| self.solve(transposed, factor, rows)),
            _ => together::<16>(vectors, |rows| self.solve(transposed, factor, rows)),
        });
    }
}

/// Lets `change` work on up to `N` vectors side by side.
pub(super) fn together<const N: usize>(vectors: &mut [Buffer<f64>], change: impl FnOnce(&mut Buffer<[f64; N]>)) {
    let columns = borrow(vectors);
    let row = |i: usize| std::array::from_fn(|at| columns.get(at).map_or(0.0, |column| column[i]));
    let mut rows = Buffer::collect((0..columns[0].len()).map(row));
    change(&mut rows);
    for (tile, rows) in rows.chunks(512).enumerate() {
        for (at, vector) in vectors.iter_mut().enumerate() {
            vector[512 * tile..].iter_mut().zip(rows).for_each(|(x, row)| *x = row[at]);
        }
    }
}
