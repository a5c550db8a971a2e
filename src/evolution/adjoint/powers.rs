//! The adjoint of repeated squaring, for a small chain.
//!
//! Time passes in *ticks*. In continuous time a tick is so short that one step of Euler's method is exact to the tolerance. Each
//! span is a sum of powers of two, and the matrix M of each power collects the derivatives A with respect to its entries. Those
//! of the square pass down to M as A·Mᵀ + Mᵀ·A. Each row of A is kept relative to its diagonal entry, since the diagonal of M takes
//! up any change. That keeps the small differences within a well apart from the large ones between wells.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::super::dynamics::Dynamics;
use super::super::squaring::normalise;
use super::super::trajectory::{Accuracy, UNIT};
use super::super::tuning::{DENSE_PRODUCT_SPEED, DENSE_VECTOR_SPEED};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::progress::Monitor;

/// The derivatives double with each level, and must fit a double after a product with [`UNIT`].
const MOST_LEVELS: f64 = 700.0;

/// The least entry that may have to be kept, in the scale of [`UNIT`].
const LEAST_ENTRY: f64 = 1e-290;

pub(crate) struct AdjointSquaring<'a> {
    dynamics: &'a Dynamics,
    tick: f64,
    levels: usize,
    /// An entry below this is flushed to zero.
    negligible: f64,
    /// For each level, the matrix times [`UNIT`], and the derivatives that the spans have given it. Both are stored by rows.
    powers: Vec<Buffer<f64>>,
    derivatives: Vec<Buffer<f64>>,
    pub(crate) error: f64,
    pub(crate) work: f64,
}

impl<'a> AdjointSquaring<'a> {
    /// The plan for some positive `spans`, with this accuracy. `None` if its matrices take more than so many
    /// `bytes`, or if the accuracy is out of reach.
    pub(crate) fn new(
        dynamics: &'a Dynamics,
        spans: &[f64],
        Accuracy { relative, absolute, .. }: Accuracy,
        bytes: f64,
    ) -> Option<Self> {
        let n = dynamics.states as f64;
        let [shortest, longest] = threads::extremes(spans);
        // Euler's method miscounts the paths with k transitions by the share k²·tick/time.
        let short = (shortest.log2().min(-dynamics.fastest.log2()) + (relative / (n * n)).log2()).floor();
        let tick = if dynamics.is_discrete() { 1.0 } else { short.exp2() };
        let levels = (longest.log2() - tick.log2()).floor() + 1.0;
        let negligible = (absolute.log2() - levels - (n * spans.len() as f64).log2()).exp2();
        let by_vectors = 2.0 * spans.len() as f64 * levels.min(f64::MANTISSA_DIGITS.into()) / DENSE_VECTOR_SPEED;
        let fits = 2.0 * (levels + 1.0) * n * n * size_of::<f64>() as f64 <= bytes;
        (fits && tick.is_normal() && levels <= MOST_LEVELS && negligible >= LEAST_ENTRY).then(|| Self {
            dynamics,
            tick,
            levels: levels as usize,
            negligible,
            powers: Vec::new(),
            derivatives: Vec::new(),
            error: if dynamics.is_discrete() { 0.0 } else { relative } + f64::EPSILON * n * levels,
            work: n * n * (levels * 3.0 * (1.0 + n / DENSE_PRODUCT_SPEED) + by_vectors),
        })
    }

    fn build(&mut self, monitor: &Monitor) -> Result<()> {
        let Dynamics { transitions, states: n, stays, .. } = self.dynamics;
        let restart = self.dynamics.restart();
        let mut first = memory::zeros::<f64>(n * n);
        for (i, row) in first.chunks_mut(*n).enumerate() {
            if let Some([leaving, to]) = &restart {
                row.iter_mut().zip(to.iter()).for_each(|(entry, to)| *entry = UNIT * (self.tick * leaving[i]) * to);
            }
            let scale = Wide::of(UNIT) * Wide::of(self.tick);
            transitions.row(i).filter(|(j, _)| j < n).for_each(|(j, q)| row[j] += scale.times(q));
            row[i] += UNIT * stays.as_ref().map_or(1.0 - self.tick * transitions.row_sum(i), |stays| stays[i]);
        }
        self.powers.push(first);
        for level in 1..self.levels {
            let mut square = memory::scratch(n * n);
            let power = self.matrix(&self.powers[level - 1]);
            multiply(&mut square, Accum::Replace, power, power);
            square.chunks_mut(*n).for_each(|row| normalise(row, self.negligible));
            self.powers.push(square);
            monitor.poll()?;
        }
        self.derivatives = memory::filled(self.levels, Buffer::default());
        Ok(())
    }

    fn matrix<'b>(&self, entries: &'b [f64]) -> MatRef<'b, f64> {
        MatRef::from_row_major_slice(entries, self.dynamics.states, self.dynamics.states)
    }

    /// Adds the derivatives for a `span` of time that begins with the density `start` and ends with the observable `end`. Returns
    /// the observable at the beginning.
    pub(crate) fn over(&mut self, span: f64, [start, end]: [&[f64]; 2], monitor: &Monitor) -> Result<Buffer<f64>> {
        if self.powers.is_empty() {
            self.build(monitor)?;
        }
        let n = self.dynamics.states;
        let times = |matrix: MatRef<f64>, x: &[f64]| {
            let mut image = memory::scratch(n);
            multiply(&mut image, Accum::Replace, matrix, MatRef::from_column_major_slice(x, n, 1));
            image
        };
        let has_power = |&level: &usize| (span / self.tick / (level as f64).exp2()).floor() % 2.0 == 1.0;
        let mut densities = Vec::new();
        let mut density = threads::copied(start);
        for level in (0..self.levels).filter(has_power) {
            let next = times(self.matrix(&self.powers[level]).transpose(), &density);
            densities.push((level, std::mem::replace(&mut density, next)));
        }
        let mut v = threads::copied(end);
        for (level, density) in densities.into_iter().rev() {
            if self.derivatives[level].is_empty() {
                self.derivatives[level] = memory::zeros(n * n);
            }
            for (i, row) in self.derivatives[level].chunks_mut(n).enumerate() {
                let mass = density[i] / UNIT;
                row.iter_mut().zip(v.iter()).for_each(|(sum, there)| *sum += mass * ((there - v[i]) / UNIT));
            }
            v = times(self.matrix(&self.powers[level]), &v);
        }
        monitor.poll().map(|()| v)
    }

    /// The sum of the derivatives with respect to each transition, and the unit that they are in. The sums start again from zero.
    pub(crate) fn take_derivatives(&mut self, monitor: &Monitor) -> Result<(Buffer<f64>, Wide)> {
        let n = self.dynamics.states;
        let mut of_square = memory::zeros::<f64>(n * n);
        for level in (0..self.derivatives.len()).rev() {
            let mut own = std::mem::take(&mut self.derivatives[level]);
            if own.is_empty() {
                own = memory::zeros(n * n);
            }
            let (above, transposed) = (self.matrix(&of_square), self.matrix(&self.powers[level]).transpose());
            multiply(&mut own, Accum::Add, above, transposed);
            multiply(&mut own, Accum::Add, transposed, above);
            for (i, row) in own.chunks_mut(n).enumerate() {
                let diagonal = row[i];
                row.iter_mut().for_each(|entry| *entry -= diagonal);
            }
            of_square = own;
            monitor.poll()?;
        }
        let derivative = |i: usize, j: usize, _| if i.max(j) < n { of_square[i * n + j] } else { 0.0 };
        Ok((self.dynamics.transitions.map_entries(derivative), Wide::of(self.tick)))
    }
}

/// Writes or adds left·right/[`UNIT`] to a `product` that is stored by rows.
fn multiply(product: &mut [f64], mode: Accum, left: MatRef<f64>, right: MatRef<f64>) {
    let product = MatMut::from_row_major_slice_mut(product, left.nrows(), right.ncols());
    matmul(product, mode, left, right, UNIT.recip(), Par::Seq);
}
