//! The modes of a small chain, from a dense eigensolver on L in the scaling √π.
//!
//! Its errors are relative to the fastest exit rate, not to each relaxation rate. So it declines a chain that is stiff or far from
//! normal, which the iteration on a factor then serves.

use faer::Mat;
use num_complex::Complex64;

use super::job::Job;
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, sort};
use super::tuning::RARE;
use crate::dense::{self, FEW_VALUES, Reduced, ReducedVector};
use crate::machine::{Buffer, threads};
use crate::numbers::Positive;
use crate::options::{Form, Which};
use crate::progress::Method;

/// The rounding error of the matrix and of its eigenvalues, relative to the fastest exit rate.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The errors must stay within this share of the tolerances. A factor would give far more digits than are asked for.
const SHARE: f64 = 0.01;

/// The modes that the option `which` asks for, if the error bounds meet the tolerances.
pub(crate) fn solve(Job { chain, form, k, options, .. }: Job) -> Option<Spectrum> {
    let (transitions, n) = (&*chain.outgoing, chain.pi().len());
    let transposed = form == Form::Density && !chain.reversible;
    let roots = threads::map(chain.pi(), |p| p.sqrt().double());
    // An observable shows its entries at rare states, which only a factor gets right.
    let is_fit = |root: f64| root.is_safe() && (transposed || root * root * n as f64 >= RARE);
    let exits = transitions.row_sums();
    let unit = threads::extremes(&exits)[1];
    (k > 0 && n > 1 && unit.is_safe() && threads::all(&roots, is_fit)).then_some(())?;
    let inverse_roots = threads::map(&roots, f64::recip);
    let mut matrix = Mat::zeros(n, n);
    for i in 0..n {
        let (column, scale) = (matrix.col_as_slice_mut(i), -roots[i] / unit);
        transitions.row(i).for_each(|(j, q)| column[j] = q * scale * inverse_roots[j]);
        column[i] = exits[i] / unit;
    }
    if !transposed && !chain.reversible {
        matrix = matrix.transpose().to_owned();
    }
    let mut reduced = Reduced::new(matrix.clone(), chain.reversible);
    let is_few = chain.reversible && options.which != Which::Largest && k + 2 <= FEW_VALUES && n > 2 * FEW_VALUES;
    // The lowest values suffice if they show the gap after the last mode.
    let has_gap =
        |values: &[f64; FEW_VALUES]| values[FEW_VALUES - 1] > (1.0 + 2.0 * cluster_width(options)) * values[k];
    let mut values = match is_few.then(|| reduced.lowest_values()).filter(has_gap) {
        Some(lowest) => lowest.map(Complex64::from).to_vec(),
        None => reduced.values()?,
    };
    let stationary = (0..values.len()).min_by(|&a, &b| values[a].norm_sqr().total_cmp(&values[b].norm_sqr()))?;
    (values.swap_remove(stationary).im == 0.0).then_some(())?;

    let errors = Errors { residual: 0.0, rate: 0.0, vector: 0.0 };
    let bare = |value: &Complex64| Mode { rate: value * unit, re: Buffer::default(), im: Buffer::default(), errors };
    let mut modes: Vec<_> = values.iter().map(bare).collect();
    sort(&mut modes, options);
    let count = dense::count_filling(modes.iter().map(|mode| 1 + usize::from(mode.rate.im > 0.0)), k);
    // The next mode is looked at too, since an ill-conditioned one might belong among the first k.
    let mut vectors: Vec<ReducedVector> = Vec::new();
    for mode in modes.iter().take(count + usize::from(!chain.reversible)) {
        vectors.push(reduced.vector(mode.rate / unit, &vectors));
    }
    let condition = vectors.iter().map(|vector| vector.condition).fold(1.0, threads::worst);
    let columns = reduced.columns(&vectors[..count]);
    let images = &matrix * &columns;
    modes.truncate(count);
    for (at, mode) in modes.iter_mut().enumerate() {
        let value = mode.rate / unit;
        let size = value.norm();
        let entry = |of: &Mat<f64>, i: usize| Complex64::new(of[(i, 2 * at)], of[(i, 2 * at + 1)]);
        let residual = (0..n).map(|i| (entry(&images, i) - value * entry(&columns, i)).norm_sqr()).sum::<f64>().sqrt();
        let others = values.iter().flat_map(|other| [*other, other.conj()]).map(|other| (other - value).norm_sqr());
        let cluster = (cluster_width(options) * size).powi(2);
        // Inverse iteration does not give independent vectors for a repeated eigenvalue of a matrix that is not symmetric.
        let copies = others.clone().filter(|&square| square <= cluster).count();
        (chain.reversible || copies == 1 + usize::from(value.im == 0.0)).then_some(())?;
        let gap = others.filter(|&square| square > cluster).fold(size * size, f64::min).sqrt();
        let error = condition * (residual + ROUNDING);
        mode.errors = Errors { residual: residual / size, rate: error / size, vector: error / gap + chain.error };
        (Errors { vector: error / gap, ..mode.errors }.excess(options) <= SHARE).then_some(())?;
        mode.re = threads::copied(columns.col_as_slice(2 * at));
        mode.im = threads::copied(&columns.col_as_slice(2 * at + 1)[..if value.im > 0.0 { n } else { 0 }]);
    }
    let history = vec![modes.iter().map(|mode| mode.errors.rate).fold(0.0, f64::max)];
    Some(Spectrum::new(modes, Scaling::Balanced, Method::Elimination, history))
}
