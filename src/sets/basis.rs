//! An orthonormal basis of the span of the constant and the slow observables.

use faer::Mat;

use super::tuning::{IGNORED_SHARE, LEAST_WEIGHT};
use crate::chain::{Chain, Kind};
use crate::dense::{self, borrow, combine, combine_then};
use crate::error::{Result, fail};
use crate::krylov::orthonormalise;
use crate::machine::{Buffer, guarded, memory, threads, worst};
use crate::modes::Modes;
use crate::numbers::{Positive, Wide};
use crate::options::Form;
use crate::progress::Monitor;

/// The square of a larger entry, summed over the modes, could overflow.
const LARGEST_ENTRY: f64 = 1e150;

pub(super) struct Basis {
    pub(super) columns: Vec<Buffer<f64>>,
    /// L·columns = columns·generator.
    pub(super) generator: Mat<f64>,
}

impl Modes {
    /// A real Schur basis X of the constant and the observables, and the small matrix R with P·X = X·R, or Q·X = X·R for rates.
    ///
    /// X has count + 1 columns, one after the other. They are orthonormal under π, and the first is constant. R comes row by row.
    /// It is upper triangular, but for a block of two for each conjugate pair.
    pub fn schur(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        if !self.ranks().is_alone() {
            return self.gathered_schur();
        }
        guarded(|| {
            let (n, width) = (self.states(), self.count() + 1);
            let pi = self.distribution.in_callers_order(&self.distribution.pi);
            let Basis { columns, generator } = Basis::orthonormal(self, self.count(), &[], &pi, &Monitor::silent())?;
            let entry = |i: usize, j: usize| f64::from(i == j && self.kind != Kind::Rates) - generator[(i, j)];
            let basis = memory::collect((0..width * n).map(|at| columns[at / n][at % n]));
            Ok((basis, memory::collect((0..width * width).map(|at| entry(at / width, at % width)))))
        })
    }
}

impl Basis {
    /// Orthonormalises, under the state `weights`: the constant, the probabilities of `absorption` into closed classes,
    /// whose eigenvalue is zero too, and the first `count` modes. The generator is then a real Schur form.
    pub(super) fn orthonormal(
        modes: &Modes,
        count: usize,
        absorption: &[Buffer<f64>],
        weights: &[Wide],
        monitor: &Monitor,
    ) -> Result<Self> {
        let n = weights.len();
        let zeros = absorption.len() + 1;
        let width = zeros + count;
        let mut columns = modes.real_parts(count, Form::Observable, false)?;
        for (mode, column) in columns.iter().enumerate() {
            if let Some(i) = column.iter().position(|f| f.is_nan() || f.abs() > LARGEST_ENTRY) {
                let entry = column[i];
                fail!(
                    Unsupported,
                    "the observable of mode {mode} is {entry:.1e} at offset {i}, too large to form sets from: the mode lives on states that are all but never visited"
                );
            }
        }
        columns.splice(..0, [Buffer::filled(n, 1.0)].into_iter().chain(absorption.iter().cloned()));

        let mut triangle = Mat::<f64>::identity(width, width);
        let roots = threads::map(weights, |weight| weight.sqrt().double());
        // A weight may be zero, so the columns cannot be recovered from their weighted copies, and are combined instead.
        // The observables of a chain that is not reversible can be nearly parallel, which then takes a second pass.
        for _ in 0..if width > 1 { 2 } else { 0 } {
            let (constant, others) = columns.split_at_mut(1);
            let mut weighted: Vec<_> = others.iter().map(|f| threads::tabulate(n, |i| roots[i] * f[i])).collect();
            let found =
                orthonormalise(&[&roots], &mut weighted).filter(|r| (1..width).all(|k| r[(k, k - 1)].is_normal()));
            let Some(found) = found else {
                fail!(
                    Unsupported,
                    "on the states that have weight, an observable depends linearly on the slower ones; ask for fewer sets"
                );
            };
            let factor = faer::concat![[Mat::<f64>::identity(width, 1), found]];
            combine_then(&borrow(constant), others, dense::upper_inverse(factor.as_ref()).subcols(1, width - 1), 0);
            triangle = factor * triangle;
            monitor.poll()?;
        }

        let mut rates = Mat::<f64>::zeros(width, width);
        for (k, rate) in (zeros..).zip(&modes.rates()[..count]) {
            rates[(k, k)] = rate.re;
            if rate.im > 0.0 {
                (rates[(k, k + 1)], rates[(k + 1, k)]) = (rate.im, -rate.im);
            }
        }
        Ok(Self { columns, generator: &triangle * rates * dense::upper_inverse(triangle.as_ref()) })
    }

    /// The states whose memberships must not be negative.
    pub(super) fn enclosed_states(&self, weights: &[Wide]) -> Vec<u32> {
        let n = weights.len();
        let squared_length = |i: usize| self.columns.iter().map(|column| column[i].powi(2)).sum::<f64>();
        let carries_a_mode = |i: usize| weights[i].times(squared_length(i)) >= IGNORED_SHARE / n as f64;
        let mut states = memory::with_capacity(n);
        states.extend((0..n).filter(|&i| weights[i].double() >= LEAST_WEIGHT || carries_a_mode(i)).map(|i| i as u32));
        states
    }

    /// The largest norm under the `weights` of a column of L·X − X·generator. Each row is divided by its exit rate, or by
    /// the `fastest` of the slow rates if that is larger, so that a row's residual measures the error at its state.
    pub(super) fn residual(&self, chain: &Chain, weights: &[Wide], fastest: f64) -> f64 {
        let (n, transitions) = (weights.len(), &chain.stand_in().outgoing);
        let norm = |(k, column): (usize, &Buffer<f64>)| {
            let mut image = [memory::scratch(n)];
            combine(&borrow(&self.columns), &mut image, self.generator.subcols(k, 1));
            // A restart passes through one auxiliary state, which takes the mean of the states that it leads to.
            let auxiliary =
                chain.restart.iter().flat_map(|restart| restart.to.iter().zip(column)).map(|(p, f)| p * f).sum();
            let value = |j: usize| column.get(j).copied().unwrap_or(auxiliary);
            let squared = |i: usize| {
                let applied: f64 = transitions.row(i).map(|(j, q)| q * (column[i] - value(j))).sum();
                let scale = transitions.row_sum(i).max(fastest).max(f64::MIN_POSITIVE);
                weights[i].times(((applied - image[0][i]) / scale).powi(2))
            };
            threads::reduce(n, 0.0, squared, |a, b| a + b).sqrt()
        };
        self.columns.iter().enumerate().map(norm).fold(0.0, worst)
    }
}
