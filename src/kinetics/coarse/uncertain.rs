//! Small dense matrices with a first-order bound on the error of each entry.

use faer::Mat;

use crate::dense;

pub(super) struct Uncertain {
    pub(super) values: Mat<f64>,
    pub(super) errors: Mat<f64>,
}

fn absolute(matrix: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].abs())
}

impl Uncertain {
    /// A square matrix whose entries have this `relative` error.
    pub(super) fn new(size: usize, entry: impl Fn(usize, usize) -> f64, relative: f64) -> Self {
        let values = Mat::from_fn(size, size, entry);
        Self { errors: absolute(&values) * relative, values }
    }

    /// The errors, with those that a product will add by rounding.
    fn with_rounding(&self) -> Mat<f64> {
        &self.errors + absolute(&self.values) * (self.values.nrows() as f64 * f64::EPSILON)
    }

    pub(super) fn plus(&self, other: &Self) -> Self {
        Self { values: &self.values + &other.values, errors: self.with_rounding() + &other.errors }
    }

    pub(super) fn times(&self, other: &Self) -> Self {
        let errors = self.with_rounding() * absolute(&other.values) + absolute(&self.values) * &other.errors;
        Self { values: &self.values * &other.values, errors }
    }

    /// The residual of the computed inverse shows its own error, however badly the matrix is scaled.
    pub(super) fn inverse(&self) -> Self {
        /// A first-order bound holds only while the relative change of the matrix is well below 1.
        const LARGEST_CHANGE: f64 = 0.1;
        let size = self.values.nrows();
        let values = dense::inverse(self.values.as_ref());
        let sizes = absolute(&values);
        let change =
            absolute(&(&values * &self.values - Mat::<f64>::identity(size, size))) + &sizes * self.with_rounding();
        let is_small = change.diagonal().column_vector().sum() <= LARGEST_CHANGE;
        Self { errors: change * sizes * if is_small { 1.0 } else { f64::INFINITY }, values }
    }
}
