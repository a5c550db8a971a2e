//! The end of a Krylov iteration: eigenvectors from the span that it found, after one more application of the operator
//! T that smooths them. Further solves either measure the true residuals, or check the residuals that the Arnoldi
//! relation gives.

use faer::Mat;

use super::schur::{Action, Krylov, Ritz};
use super::tuning::{PROBE_MARGIN, PROBED_VECTORS, RARE};
use crate::dense::{self, Eigenpair, borrow, combine, products};
use crate::krylov::{DEPENDENT, Operator, orthonormalise};
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{LANES, random};

/// Eigenpairs, and the real and imaginary parts of their vectors.
pub(super) type Found = (Vec<Ritz>, Vec<Buffer<f64>>);

#[derive(Clone)]
pub(super) struct Span<'a> {
    action: Action<'a>,
    /// The largest residual of its Ritz pairs.
    error: f64,
    /// T·vectors = [vectors, next]·projected, up to rounding errors.
    vectors: Vec<Buffer<f64>>,
    next: Vec<Buffer<f64>>,
    projected: Mat<f64>,
}

impl<'a> Span<'a> {
    pub(super) fn new(krylov: Krylov<'a>, chosen: &[Ritz]) -> Self {
        /// Rounding alone leaves errors of this size in the entries of a unit vector.
        const LEAST_ERROR: f64 = 1e-14;
        let error = chosen.iter().map(|ritz| ritz.residual).fold(LEAST_ERROR, f64::max);
        let action = krylov.action();
        let (vectors, next, projected) = krylov.into_span(chosen).into_parts();
        Self { action, error, vectors, next, projected }
    }

    pub(super) fn has_rare_states(&self) -> bool {
        let null = self.action.null();
        self.action.scaling.is_plain() && threads::extremes(null)[0].powi(2) * (null.len() as f64) < RARE
    }

    /// The eigenpairs, without polishing. If there are many vectors, their images come from the Arnoldi relation
    /// instead of from solves, provided that this adds at most the `allowed` error to their residuals.
    pub(super) fn plain(self, allowed: impl FnOnce() -> f64) -> Option<Found> {
        if self.vectors.len() >= PROBED_VECTORS && self.action.scaling.is_plain() && !self.next.is_empty() {
            let pairs = dense::eigenpairs(self.projected.subrows(0, self.vectors.len()), self.action.symmetric)?;
            let defect = PROBE_MARGIN * self.defect(&pairs);
            if defect <= allowed() {
                return Some(self.by_relation(pairs, defect));
            }
        }
        drop(self.next);
        Step::new(self.action, self.vectors).found(self.action)
    }

    /// How far the true images of the `pairs` are from the images that the Arnoldi relation gives, relative to the
    /// eigenvalues. The errors of all pairs show in each of a few random combinations, which are solved for together.
    fn defect(&self, pairs: &[Eigenpair]) -> f64 {
        let Self { action, vectors, next, projected, .. } = self;
        let null = self.action.null();
        let weights = Mat::from_fn(vectors.len(), LANES, |i, j| 2.0 * random::uniform(j as u64, i) - 1.0);
        let mixtures = over_values(vectors.len(), pairs) * weights;
        let mut probes: Vec<_> = (0..LANES).map(|_| memory::scratch(null.len())).collect();
        combine(&borrow(vectors), &mut probes, mixtures.as_ref());
        action.apply(&mut probes);
        let along_null = products(&[null], &borrow(&probes));
        let coefficients =
            faer::concat![[-along_null], [-(projected * mixtures)], [Mat::<f64>::identity(LANES, LANES)]];
        combine(&[vec![null], borrow(vectors), borrow(next)].concat(), &mut probes, coefficients.as_ref());
        let squares = products(&borrow(&probes), &borrow(&probes));
        (0..LANES).map(|j| squares[(j, j)].sqrt()).fold(0.0, worst)
    }

    /// The images of the `pairs` by the Arnoldi relation, which holds up to this `defect`.
    fn by_relation(self, pairs: Vec<Eigenpair>, defect: f64) -> Found {
        let Self { action, mut vectors, next, projected, .. } = self;
        let count = vectors.len();
        let columns = over_values(vectors.len(), &pairs);
        let (square, rest) = projected.split_at_row(count);
        combine(&borrow(&next), &mut vectors, faer::concat![[rest * &columns], [square * &columns]].as_ref());
        let ritz = |pair: Eigenpair| {
            let (within, beyond) = (dense::times(square, &pair.vector), dense::times(rest, &pair.vector));
            let within = within.into_iter().zip(&pair.vector).map(|(image, own)| image - pair.value * own);
            let residual = within.chain(beyond).map(|x| x.norm_sqr()).sum::<f64>().sqrt();
            Ritz::unscaled(action.factor, residual + defect * pair.value.norm(), pair)
        };
        (pairs.into_iter().map(ritz).collect(), vectors)
    }

    /// The eigenpairs after polishing: entries at rare states that are smaller than the error are set to zero, and
    /// further solves compute them again from their neighbours.
    pub(super) fn polished(self) -> Option<Found> {
        const POLISHING_SOLVES: usize = 10;
        let Self { action, error, mut vectors, next, .. } = self;
        drop(next);
        let clear = |i: usize, y: &mut f64| *y = if is_rare(action, i) && y.abs() < error { 0.0 } else { *y };
        vectors.iter_mut().for_each(|vector| threads::for_each(vector, clear));
        let mut step = Step::new(action, vectors);
        for _ in 1..POLISHING_SOLVES {
            if step.is_settled(action) {
                break;
            }
            let mut images = step.images;
            let triangle = orthonormalise(&[], &mut images)?;
            let is_independent = |j: usize| triangle[(j, j)].powi(2) > DEPENDENT * triangle.col(j).squared_norm_l2();
            (0..images.len()).all(is_independent).then_some(())?;
            drop(step.residuals);
            step = Step::new(action, images);
        }
        step.found(action)
    }
}

/// The real columns of the `pairs`, each over the modulus of its value, so that its image has unit length.
fn over_values(rows: usize, pairs: &[Eigenpair]) -> Mat<f64> {
    let scaled =
        |pair: &Eigenpair| Eigenpair { vector: pair.vector.iter().map(|c| c / pair.value.norm()).collect(), ..*pair };
    dense::real_columns(rows, &pairs.iter().map(scaled).collect::<Vec<_>>())
}

fn is_rare(action: Action, i: usize) -> bool {
    action.scaling.root_pi[i].powi(2) * (action.scaling.root_pi.len() as f64) < RARE
}

/// images = vectors·projected + residuals.
struct Step {
    images: Vec<Buffer<f64>>,
    residuals: Vec<Buffer<f64>>,
    projected: Mat<f64>,
}

impl Step {
    /// One step of subspace iteration.
    fn new(action: Action, mut vectors: Vec<Buffer<f64>>) -> Self {
        let count = vectors.len();
        let mut images = action.images(&vectors);
        let sums =
            products(&[vec![action.null()], borrow(&vectors)].concat(), &[borrow(&vectors), borrow(&images)].concat());
        let projected = dense::inverse(sums.submatrix(1, 0, count, count)) * sums.submatrix(1, count, count, count);
        let identity = Mat::<f64>::identity(count, count);
        combine(
            &[action.null()],
            &mut images,
            faer::concat![[-sums.submatrix(0, count, 1, count)], [&identity]].as_ref(),
        );
        combine(&borrow(&images), &mut vectors, faer::concat![[&identity], [-&projected]].as_ref());
        Self { images, residuals: vectors, projected }
    }

    /// The eigenpairs of the projected matrix.
    fn found(self, action: Action) -> Option<Found> {
        let Self { mut images, residuals, projected } = self;
        let pairs = dense::eigenpairs(projected.as_ref(), action.symmetric)?;
        let measured = measure(action, &pairs, &images, residuals);
        combine(&[], &mut images, over_values(projected.nrows(), &pairs).as_ref());
        action.scaling.centre(action.transposed, &mut images);
        let ritz = |(Residual { norm, weighted }, pair)| Ritz { weighted, ..Ritz::unscaled(action.factor, norm, pair) };
        Some((measured.into_iter().zip(pairs).map(ritz).collect(), images))
    }

    /// Whether the entries at rare states have stopped changing.
    fn is_settled(&self, action: Action) -> bool {
        const CHANGE: f64 = 1e-6;
        self.images.iter().zip(&self.residuals).zip(self.projected.col_iter()).all(|((image, residual), column)| {
            let length = column.norm_l2();
            (0..image.len()).all(|i| {
                !is_rare(action, i)
                    || residual[i].abs() <= CHANGE * (image[i].abs() + length * action.scaling.root_pi[i])
            })
        })
    }
}

/// The size of the residual of one eigenpair.
pub(super) struct Residual {
    /// Its Euclidean norm, in the diagonal scaling of the iteration.
    pub(super) norm: f64,
    /// Its π-weighted norm, relative to the π-weighted norm of the eigenvector.
    pub(super) weighted: f64,
}

/// Measures the residual of each of the `pairs`, whose vectors are coefficients of the `vectors` and of their `residuals`.
pub(super) fn measure(
    action: Action,
    pairs: &[Eigenpair],
    vectors: &[Buffer<f64>],
    residuals: Vec<Buffer<f64>>,
) -> Vec<Residual> {
    let squares = |columns: &[Buffer<f64>]| {
        let gram = action.scaling.products(&borrow(columns), &borrow(columns));
        pairs.iter().map(|pair| dense::quadratic_form(gram.as_ref(), &pair.vector).abs()).collect::<Vec<_>>()
    };
    let own = squares(&residuals);
    let [above, below] = if action.scaling.is_plain() {
        [own.clone(), squares(vectors)]
    } else {
        // In the plain scaling the modes differ in size by many orders of magnitude, so each is formed before it is
        // measured.
        let coefficients = dense::real_columns(vectors.len(), pairs);
        let mut sides = [residuals, vectors.to_vec()];
        for side in &mut sides {
            combine(&[], side, coefficients.as_ref());
            action.scaling.centre(action.transposed, side);
        }
        let [mut residuals, mut vectors] = sides.map(Vec::into_iter);
        let lengths = pairs.iter().map(|pair| {
            let mut both: Vec<_> =
                residuals.by_ref().take(pair.width()).chain(vectors.by_ref().take(pair.width())).collect();
            action.scaling.to_plain(action.transposed, &mut both);
            let square =
                |part: &[Buffer<f64>]| part.iter().map(|y| action.scaling.products(&[y], &[y])[(0, 0)]).sum::<f64>();
            (square(&both[..pair.width()]), square(&both[pair.width()..]))
        });
        lengths.unzip().into()
    };
    own.into_iter()
        .zip(above.into_iter().zip(below))
        .map(|(own, (above, below))| Residual { norm: own.sqrt(), weighted: (above / below).sqrt() })
        .collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::modes::scaling::{DiagonalScaling, MatrixFunction};
    use crate::numbers::{Positive, Wide};
    use crate::progress::Monitor;

    const MODES: usize = 12;

    /// A diagonal operator, and the number of vectors that it has been applied to.
    struct Diagonal(Mutex<(Vec<f64>, usize)>);

    impl MatrixFunction for Diagonal {
        fn apply(&self, _: bool, factor: f64, vectors: &mut [Buffer<f64>]) {
            let (diagonal, count) = &mut *self.0.lock().unwrap();
            *count += vectors.len();
            for vector in vectors {
                vector.iter_mut().zip(&*diagonal).for_each(|(x, entry)| *x *= entry * factor);
            }
        }
    }

    /// Moves one eigenvalue by this `share` after the iteration. Returns the number of vectors that the last step
    /// solves for.
    fn solves_after_a_change(share: f64) -> usize {
        let operator = &Diagonal(Mutex::new(((1..=300).map(|i| f64::from(i).powi(-2)).collect(), 0)));
        let scaling = &DiagonalScaling::new(threads::tabulate(300, |i| Wide::ONE.kept_if(i == 0)));
        let action = Action::new(operator, scaling, false, true);
        let mut krylov = Krylov::new(action, LANES, 100).unwrap();
        let ritz = krylov.grow(96, &Monitor::silent()).unwrap().unwrap();
        let mut diagonal = operator.0.lock().unwrap().0.clone();
        diagonal[MODES] *= 1.0 + share;
        *operator.0.lock().unwrap() = (diagonal.clone(), 0);
        let (found, vectors) = Span::new(krylov, &ritz[..MODES]).plain(|| 1e-9).unwrap();
        for (i, (ritz, vector)) in (1..).zip(found.iter().zip(&vectors)) {
            assert!((ritz.pair.value.re / diagonal[i] - 1.0).abs() < 1e-12 && ritz.residual < 1e-9, "{i}");
            assert!((vector[i].abs() - 1.0).abs() < 1e-12);
        }
        operator.0.lock().unwrap().1
    }

    #[test]
    fn four_solves_vouch_for_many_modes_and_notice_one_that_is_off() {
        assert_eq!([0.0, 1e-9].map(solves_after_a_change), [LANES, LANES + MODES]);
    }
}
