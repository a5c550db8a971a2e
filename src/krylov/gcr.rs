//! The generalised conjugate residual method (GCR). It is flexible: the caller chooses each direction, by any preconditioner.

use faer::Mat;

use crate::dense::{borrow, combine, products_across, upper_inverse};
use crate::machine::{Buffer, memory, threads};
use crate::ranks::Ranks;

/// Minimises Σ weight·(b − A·x)² over the span of the directions so far.
pub(crate) struct Gcr<'a> {
    /// The ranks that each hold a part of every vector.
    ranks: &'a Ranks,
    weights: &'a [f64],
    pub(crate) residual: Buffer<f64>,
    directions: Vec<Buffer<f64>>,
    /// An orthonormal basis of the images of the directions, and the coefficients of those images in it.
    images: Vec<Buffer<f64>>,
    triangle: Mat<f64>,
    /// The coefficients of b in that basis.
    components: Vec<f64>,
    weighted: Buffer<f64>,
}

impl<'a> Gcr<'a> {
    pub(crate) fn new(ranks: &'a Ranks, b: Buffer<f64>, weights: &'a [f64]) -> Self {
        Self {
            ranks,
            weights,
            weighted: memory::scratch(b.len()),
            residual: b,
            directions: Vec::new(),
            images: Vec::new(),
            triangle: Mat::zeros(0, 0),
            components: Vec::new(),
        }
    }

    /// Adds a `direction` with its `image` under A, and lowers the residual. Returns false if the image adds nothing new.
    pub(crate) fn extend(&mut self, direction: Buffer<f64>, mut image: Buffer<f64>) -> bool {
        let (known, weights) = (self.images.len(), self.weights);
        threads::for_each(&mut self.weighted, |i, entry| *entry = weights[i] * image[i]);
        let overlaps = products_across(self.ranks, &[&self.weighted], &borrow(&self.images));
        let coefficients = Mat::from_fn(known + 1, 1, |j, _| if j < known { -overlaps[(0, j)] } else { 1.0 });
        combine(&borrow(&self.images), std::slice::from_mut(&mut image), coefficients.as_ref());
        let add = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1] + b[1]];
        let terms = |i: usize| [image[i], self.residual[i]].map(|other| weights[i] * image[i] * other);
        let [square, along] = self.ranks.reduce(threads::reduce(image.len(), [0.0; 2], terms, add), add);
        let length = square.sqrt();
        if !(length.is_normal() && along.is_finite()) {
            return false;
        }
        let (inverse, component) = (length.recip(), along / length);
        threads::for_each(&mut image, |_, entry| *entry *= inverse);
        threads::for_each(&mut self.residual, |i, entry| *entry -= component * image[i]);
        let entry = |i: usize, j: usize| {
            if j < known {
                0.0
            } else if i < known {
                overlaps[(0, i)]
            } else {
                length
            }
        };
        self.triangle.resize_with(known + 1, known + 1, entry);
        self.directions.push(direction);
        self.images.push(image);
        self.components.push(component);
        true
    }

    /// The x that gives the present residual.
    pub(crate) fn solution(&self) -> Buffer<f64> {
        let components = Mat::from_fn(self.components.len(), 1, |j, _| self.components[j]);
        let coefficients = upper_inverse(self.triangle.as_ref()) * components;
        let mut x = [memory::scratch(self.residual.len())];
        combine(&borrow(&self.directions), &mut x, coefficients.as_ref());
        let [x] = x;
        x
    }
}
