//! The end of a Krylov iteration: eigenvectors from the span that it found, after a further step that smooths them and
//! measures their true residuals.

use faer::Mat;

use super::krylov::{Action, Krylov, Ritz};
use super::tuning::RARE;
use crate::dense::{self, Eigenpair, borrow, combine, products};
use crate::machine::{Buffer, threads};

/// Eigenpairs, and the real and imaginary parts of their vectors.
pub(super) type Found = (Vec<Ritz>, Vec<Buffer<f64>>);

#[derive(Clone)]
pub(super) struct Span<'a> {
    action: Action<'a>,
    scale: f64,
    /// The largest residual of its Ritz pairs.
    error: f64,
    vectors: Vec<Buffer<f64>>,
}

impl<'a> Span<'a> {
    pub(super) fn new(action: Action<'a>, krylov: Krylov, chosen: &[Ritz]) -> Self {
        let error = chosen.iter().map(|ritz| ritz.residual).fold(1e-14, f64::max);
        Self { action, scale: krylov.scale, error, vectors: krylov.into_vectors(chosen) }
    }

    pub(super) fn has_rare_states(&self) -> bool {
        let null = self.action.null();
        self.action.frame.is_plain() && threads::extremes(null)[0].powi(2) * (null.len() as f64) < RARE
    }

    pub(super) fn plain(self) -> Option<Found> {
        Step::new(self.action, self.scale, self.vectors).found(self.action, self.scale)
    }

    /// Entries at rare states that are below the error are cleared, and found again from their neighbours.
    pub(super) fn polished(self) -> Option<Found> {
        const POLISHING_SOLVES: usize = 10;
        let Self { action, scale, error, mut vectors } = self;
        let clear = |i: usize, y: &mut f64| *y = if is_rare(action, i) && y.abs() < error { 0.0 } else { *y };
        vectors.iter_mut().for_each(|vector| threads::for_each(vector, clear));
        let mut step = Step::new(action, scale, vectors);
        for _ in 1..POLISHING_SOLVES {
            if step.is_settled(action) {
                break;
            }
            let mut images = step.images;
            let (basis, kept) =
                dense::orthonormal_coefficients(products(&borrow(&images), &borrow(&images)).as_ref(), 1e-12);
            (kept.len() == images.len()).then(|| combine(&[], &mut images, basis.as_ref()))?;
            drop(step.residuals);
            step = Step::new(action, scale, images);
        }
        step.found(action, scale)
    }
}

fn is_rare(action: Action, i: usize) -> bool {
    action.frame.root_pi[i].powi(2) * (action.frame.root_pi.len() as f64) < RARE
}

/// images = vectors·projected + residuals.
struct Step {
    images: Vec<Buffer<f64>>,
    residuals: Vec<Buffer<f64>>,
    projected: Mat<f64>,
}

impl Step {
    /// One step of subspace iteration.
    fn new(action: Action, scale: f64, mut vectors: Vec<Buffer<f64>>) -> Self {
        let (count, mut images) = (vectors.len(), action.images(scale, &vectors));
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

    /// The eigenpairs of the projected matrix, for an operator that was multiplied by `scale`.
    fn found(self, action: Action, scale: f64) -> Option<Found> {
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
        let ritz = |((squared, weighted), pair)| Ritz { weighted, ..Ritz::unscaled(scale, squared, pair) };
        Some((measured.into_iter().zip(pairs).map(ritz).collect(), images))
    }

    /// Whether the entries at rare states have stopped changing.
    fn is_settled(&self, action: Action) -> bool {
        const CHANGE: f64 = 1e-6;
        self.images.iter().zip(&self.residuals).zip(self.projected.col_iter()).all(|((image, residual), column)| {
            let length = column.norm_l2();
            (0..image.len()).all(|i| {
                !is_rare(action, i) || residual[i].abs() <= CHANGE * (image[i].abs() + length * action.frame.root_pi[i])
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
