//! Repeated squaring of the dense transition matrix of a small chain.
//!
//! The matrix for a short time comes from uniformisation, and each product doubles that time. Nothing is subtracted. After
//! each product the probabilities out of each state are scaled to sum to 1. Without that the errors would double too. A time
//! is a sum of such powers of two, so one sequence of matrices serves all times.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::dynamics::Dynamics;
use super::trajectory::{Trajectory, UNIT};
use super::tuning::{COLUMNS_PER_BLOCK, DENSE_PRODUCT_SPEED, DENSE_VECTOR_SPEED, LEAST_BATCH, STEPS_BEFORE_SQUARING};
use super::uniformisation::Uniformisation;
use crate::dense;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::options::Form;
use crate::progress::Monitor;

/// The least error that can be asked of an entry, in the scale of [`UNIT`].
const LEAST_ERROR: f64 = 1e-290;

/// A matrix is its own square if no entry changes by more than this share.
const SETTLED: f64 = 1e-14;

/// The plan for one trajectory.
pub(crate) struct Squaring<'a> {
    dynamics: &'a Dynamics,
    /// The time of the first matrix, which is a power of two.
    first_span: f64,
    /// The most products.
    levels: f64,
    /// An entry below this is flushed to zero. Each product doubles what has been lost.
    negligible: f64,
    pub(crate) error: f64,
    pub(crate) work: f64,
}

/// One time that is wanted.
struct Target {
    /// The part of the time that the vector has yet to cover. It is a multiple of the time of the present matrix.
    left: f64,
    covered: f64,
    /// The vector after the time that is `covered`, or its mean over that time.
    vector: Buffer<f64>,
}

impl<'a> Squaring<'a> {
    /// `None` if two matrices take more than so many `bytes`, or if the accuracy is out of reach.
    pub(crate) fn new(dynamics: &'a Dynamics, trajectory: &Trajectory, bytes: f64) -> Option<Self> {
        let n = dynamics.states as f64;
        let absolute = trajectory.accuracy.absolute;
        let rate = Uniformisation::rate(dynamics);
        let last = *trajectory.pending().last()?;
        let steps = if dynamics.is_discrete() && rate == 1.0 { 1.0 } else { STEPS_BEFORE_SQUARING };
        let exponent = (steps.log2() - rate.log2()).min(last.log2()).floor();
        let levels = (last.log2() - exponent).max(0.0).ceil();
        let negligible = (absolute.log2() - levels - (4.0 * n).log2()).exp2();
        let first_span = exponent.exp2();

        let first_steps = Uniformisation::steps_for(dynamics, first_span, negligible.max(UNIT * f64::MIN_POSITIVE));
        let count = trajectory.pending().len() as f64;
        let batches = (count / n.max(LEAST_BATCH as f64)).ceil();
        let matrices = levels * n * n * (batches * n / DENSE_PRODUCT_SPEED + count / 2.0 / DENSE_VECTOR_SPEED);
        let work = matrices + (batches * n + count) * first_steps * Uniformisation::usual_step_work(dynamics);
        // A relative change in the transitions moves an entry by about its logarithm, plus the number of states.
        let error = f64::EPSILON * (n + (UNIT / absolute).ln()) * (1.0 + levels).sqrt();
        let fits = 2.0 * n * n * size_of::<f64>() as f64 <= bytes;
        (fits && negligible >= LEAST_ERROR).then_some(Self { dynamics, first_span, levels, negligible, error, work })
    }

    /// Answers all pending times from the start of the `trajectory`. Returns the number of products.
    pub(crate) fn finish(&self, trajectory: &mut Trajectory, monitor: &Monitor) -> Result<usize> {
        let averaged = trajectory.mean.is_some();
        let mut sparse = Uniformisation::new(self.dynamics);
        let mut products = 0;
        trajectory.error = trajectory.error.max(self.error);
        // The vectors of a batch take no more memory than one matrix.
        for times in trajectory.pending().chunks(self.dynamics.states.max(LEAST_BATCH)) {
            let mut over = |span: f64| -> Result<Buffer<f64>> {
                let (vector, mean) = match span > 0.0 {
                    true => sparse.over(span, trajectory.start, averaged, self.negligible, &|_| monitor.poll())?,
                    false => (threads::copied(trajectory.start), None),
                };
                Ok(mean.unwrap_or(vector))
            };
            let mut targets = memory::with_capacity(times.len());
            for &time in times {
                let covered = time % self.first_span;
                targets.push(Target { left: time - covered, covered, vector: over(covered)? });
            }
            let mean = averaged.then(|| over(self.first_span)).transpose()?;
            products += self.cover(&mut targets, mean, trajectory, monitor)?;
            targets.iter().try_for_each(|target| trajectory.answer(&target.vector, monitor))?;
        }
        Ok(products)
    }

    /// Advances the `targets` by the time that they have left. For averages, `mean` is that of the start over the first span.
    fn cover(
        &self,
        targets: &mut [Target],
        mut mean: Option<Buffer<f64>>,
        trajectory: &Trajectory,
        monitor: &Monitor,
    ) -> Result<usize> {
        let n = self.dynamics.states;
        let mut matrix = self.first_matrix(monitor)?;
        let mut square = memory::scratch(n * n);
        let mut span = self.first_span;
        let mut is_settled = false;
        let mut products = 0;
        for _ in 0..=self.levels as usize {
            // A last product would halve the number of products with vectors, and is not worth it if they are few.
            let repeats = targets.iter().map(|target| target.left / span).sum::<f64>();
            let is_last = repeats / 2.0 / DENSE_VECTOR_SPEED <= n as f64 / DENSE_PRODUCT_SPEED;
            for target in targets.iter_mut() {
                let part = if is_last { target.left } else { target.left % (2.0 * span) };
                for _ in 0..(part / span) as usize {
                    target.vector = self.apply(&matrix, &target.vector);
                    if let Some(mean) = &mean {
                        blend(&mut target.vector, mean, span / (span + target.covered));
                    }
                    target.covered += span;
                }
                target.left -= part;
            }
            if targets.iter().all(|target| target.left == 0.0) {
                break;
            }
            if let Some(mean) = &mut mean {
                let later = self.apply(&matrix, mean);
                blend(mean, &later, 0.5);
            }
            if !is_settled {
                is_settled = self.square(&matrix, &mut square, monitor)?;
                std::mem::swap(&mut matrix, &mut square);
                products += 1;
            }
            span *= 2.0;
            trajectory.poll(span.min(trajectory.times[trajectory.times.len() - 1]), monitor)?;
        }
        Ok(products)
    }

    /// The matrix for the first span. It holds the distribution from one state after the other, times [`UNIT`].
    fn first_matrix(&self, monitor: &Monitor) -> Result<Buffer<f64>> {
        let n = self.dynamics.states;
        let mut sparse = Uniformisation::new(&Dynamics { form: Form::Density, ..self.dynamics.clone() });
        let mut matrix = memory::scratch(n * n);
        for (i, column) in matrix.chunks_mut(n).enumerate() {
            column.fill(0.0);
            column[i] = UNIT;
            let (reached, _) = sparse.over(self.first_span, column, false, self.negligible, &|_| monitor.poll())?;
            column.copy_from_slice(&reached);
            normalise(column, self.negligible);
        }
        Ok(matrix)
    }

    /// Writes the `square` of the `matrix`, and returns whether the two are the same to rounding error.
    fn square(&self, matrix: &[f64], square: &mut [f64], monitor: &Monitor) -> Result<bool> {
        let n = self.dynamics.states;
        let whole = MatRef::from_column_major_slice(matrix, n, n);
        let multiply = |old: &[f64], new: &mut [f64]| {
            let columns = old.len() / n;
            let product = MatMut::from_column_major_slice_mut(new, n, columns);
            matmul(product, Accum::Replace, whole, MatRef::from_column_major_slice(old, n, columns), 1.0, Par::Seq);
            new.chunks_mut(n).for_each(|column| normalise(column, self.negligible));
            old.iter().zip(&*new).all(|(old, new)| (old - new).abs() <= SETTLED * old)
        };
        let length = COLUMNS_PER_BLOCK * n;
        let mut blocks = memory::collect(matrix.chunks(length).zip(square.chunks_mut(length)));
        dense::with_products(blocks.len() > 1, || {
            let mut is_settled = true;
            for batch in blocks.chunks_mut(threads::current()) {
                let one = |_, block: &mut [(&[f64], &mut [f64])]| multiply(block[0].0, block[0].1);
                is_settled &= threads::fold(batch.len(), 1, batch, one, |a, b| a & b);
                monitor.poll()?;
            }
            Ok(is_settled)
        })
    }

    fn apply(&self, matrix: &[f64], x: &[f64]) -> Buffer<f64> {
        let n = x.len();
        let matrix = MatRef::from_column_major_slice(matrix, n, n);
        let matrix = if self.dynamics.form == Form::Density { matrix } else { matrix.transpose() };
        let mut image = memory::scratch(n);
        let column = MatMut::from_column_major_slice_mut(&mut image, n, 1);
        matmul(column, Accum::Replace, matrix, MatRef::from_column_major_slice(x, n, 1), 1.0 / UNIT, Par::Seq);
        image
    }
}

/// Scales a `distribution` to the sum [`UNIT`], and flushes the entries that are then `negligible` to zero.
pub(super) fn normalise(distribution: &mut [f64], negligible: f64) {
    let factor = UNIT / distribution.iter().sum::<f64>();
    let least = negligible / factor;
    distribution.iter_mut().for_each(|entry| *entry = if *entry < least { 0.0 } else { *entry * factor });
}

/// Replaces a `share` of `x` by the `other` vector.
fn blend(x: &mut [f64], other: &[f64], share: f64) {
    x.iter_mut().zip(other).for_each(|(x, other)| *x = (1.0 - share) * *x + share * other);
}
