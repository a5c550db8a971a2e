//! The factorisation of L + D − σ, for killing rates D and any complex shift σ.
//!
//! It does not pivot, and every entry has an exponent of its own. So no diagonal scaling of the chain changes its rounding errors, and
//! its solves are as good at rare states as at likely ones. It does subtract, so its answers must be checked.
//!
//! The row sums D − σ are carried along as one more column. A pivot is then either the updated diagonal entry, or that column plus the
//! transitions out of the state, whichever cancels less. The second form keeps the digits of a tiny σ on a stiff chain.

use std::sync::Arc;

use num_complex::Complex64;

use super::parts::{Parts, add_multiple, dot};
use super::tree::{Front, Tree};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide, WideComplex};
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The factors (I − A)·pivots·(I − B), with A strictly lower and B strictly upper triangular in the order of elimination.
pub(crate) struct ShiftedFactor {
    tree: Arc<Tree>,
    /// The columns of A and the rows of B: for each pivot, the entries at the later states of its front.
    triangles: [Parts; 2],
    inverse_pivots: Buffer<WideComplex>,
}

impl ShiftedFactor {
    /// Its memory and its time, as multiples of those of a real factor on the same tree.
    pub(crate) const BYTES: f64 = 3.0;
    pub(crate) const WORK: f64 = 20.0;

    pub(crate) fn new(
        tree: &Arc<Tree>,
        transitions: &Csr<f64>,
        killing: &[f64],
        shift: Complex64,
        monitor: &Monitor,
    ) -> Result<Self> {
        /// A front on at least this many states is checked for cancellation. Smaller ones are checked once in this many.
        const POLL: usize = 128;
        let triangles = [(); 2].map(|()| Parts::zeros(tree.cost.entries as usize));
        let mut stored = 0;
        let mut factor = Self { tree: tree.clone(), triangles, inverse_pivots: memory::zeros(tree.states()) };
        let mut stack = Vec::<(Front, Matrix)>::new();
        for (number, &front) in tree.fronts().iter().enumerate() {
            let size = front.size();
            let mut matrix = Matrix::new(size);
            for &[entry, row, column] in tree.transitions(front) {
                matrix.add(row as usize, column as usize, transitions.values()[entry as usize].into());
            }
            for (child, left) in stack.drain(stack.len() - front.children as usize..) {
                matrix.extend(&left, tree.places(child));
            }
            for row in 0..size {
                factor.subtract_pivot_rows(front, &mut matrix, row);
                if let Some(&state) = tree.order()[front.steps()].get(row) {
                    let killing_rate = killing[state as usize];
                    let exit = transitions.row_sum(state as usize) + killing_rate;
                    let pivot = matrix.pivot(row, exit, killing_rate, shift);
                    factor.inverse_pivots[front.first as usize + row] = pivot.recip();
                }
                if size >= POLL && row % POLL == 0 {
                    monitor.poll()?;
                }
            }
            factor.store(front, &matrix, &mut stored);
            if size > front.pivots as usize {
                memory::push(&mut stack, (front, matrix));
            }
            if number % POLL == 0 {
                monitor.poll()?;
            }
        }
        Ok(factor)
    }

    /// A `pivot` that is not zero. A `shift` that is exactly an eigenvalue is taken to be off by a rounding error.
    pub(crate) fn regular(pivot: WideComplex, shift: Complex64) -> WideComplex {
        if pivot.is_zero() {
            (Wide::of(shift.norm().max(f64::MIN_POSITIVE)) * Wide::of(f64::EPSILON)).into()
        } else {
            pivot
        }
    }

    /// Eliminates the earlier pivots of the `front` from one `row`, and leaves the multipliers in their places.
    fn subtract_pivot_rows(&self, front: Front, matrix: &mut Matrix, row: usize) {
        for (pivot, &inverse) in self.inverse_pivots[front.steps()].iter().enumerate().take(row) {
            let multiplier = matrix.get(row, pivot) * inverse;
            matrix.set(row, pivot, multiplier);
            if !multiplier.is_zero() {
                matrix.add_row(pivot, multiplier, row);
            }
        }
    }

    /// Stores the entries of a `front` from the place `at` on, and moves that place.
    fn store(&mut self, front: Front, matrix: &Matrix, at: &mut usize) {
        for (pivot, &inverse) in self.inverse_pivots[front.steps()].iter().enumerate() {
            for later in pivot + 1..matrix.size {
                self.triangles[0].set(*at, matrix.get(later, pivot));
                self.triangles[1].set(*at, matrix.get(pivot, later) * inverse);
                *at += 1;
            }
        }
    }

    /// Replaces `vector` by the solution. With `transposed` it solves the transposed system, as for densities.
    pub(crate) fn solve(&self, transposed: bool, vector: &mut [WideComplex]) {
        let tree = &*self.tree;
        let mut x = threads::map(tree.order(), |state| vector[state as usize]);
        let steps = |front: Front| front.steps().chain(tree.later(front).iter().map(|&step| step as usize)).enumerate();
        // The entries of x on one front.
        let mut own = Parts::zeros(tree.fronts().iter().map(|front| front.size()).max().unwrap_or(0));
        let [forward, backward] = [transposed, !transposed].map(|side| &self.triangles[usize::from(side)]);
        let mut at = 0;
        for &front in tree.fronts() {
            let size = front.size();
            steps(front).for_each(|(place, step)| own.set(place, x[step]));
            for (place, &inverse) in self.inverse_pivots[front.steps()].iter().enumerate() {
                let (entry, end) = (own.get(place), at + size - place - 1);
                add_multiple(entry, forward.run(at..end), own.run_mut(place + 1..size));
                own.set(place, entry * inverse);
                at = end;
            }
            steps(front).for_each(|(place, step)| x[step] = own.get(place));
        }
        for &front in tree.fronts().iter().rev() {
            let size = front.size();
            steps(front).for_each(|(place, step)| own.set(place, x[step]));
            for (place, step) in front.steps().enumerate().rev() {
                let start = at - (size - place - 1);
                x[step] += dot(backward.run(start..at), own.run(place + 1..size));
                own.set(place, x[step]);
                at = start;
            }
        }
        tree.order().iter().zip(&x).for_each(|(&state, &entry)| vector[state as usize] = entry);
    }
}

/// A front: the transitions between its states, and a last column with the row sums. The diagonal holds what returns to each state.
struct Matrix {
    size: usize,
    entries: Parts,
}

impl Matrix {
    fn new(size: usize) -> Self {
        Self { size, entries: Parts::zeros(size * (size + 1)) }
    }

    #[inline(always)]
    fn get(&self, row: usize, column: usize) -> WideComplex {
        self.entries.get(row * (self.size + 1) + column)
    }

    #[inline(always)]
    fn set(&mut self, row: usize, column: usize, value: WideComplex) {
        self.entries.set(row * (self.size + 1) + column, value);
    }

    #[inline(always)]
    fn add(&mut self, row: usize, column: usize, value: WideComplex) {
        self.set(row, column, self.get(row, column) + value);
    }

    /// Adds the Schur complement of a `child`, whose remaining states have these `places` here.
    fn extend(&mut self, child: &Self, places: &[u32]) {
        let first = child.size - places.len();
        for (row, &to) in (first..).zip(places) {
            (first..)
                .zip(places)
                .for_each(|(column, &place)| self.add(to as usize, place as usize, child.get(row, column)));
            self.add(to as usize, self.size, child.get(row, child.size));
        }
    }

    /// Completes and normalises a `row` whose state has this `exit` rate, of which `killing` is a part. Returns its pivot.
    fn pivot(&mut self, row: usize, exit: f64, killing: f64, shift: Complex64) -> WideComplex {
        self.add(row, self.size, WideComplex::of(killing - shift));
        let (mut sum, mut size) = (WideComplex::ZERO, Wide::ZERO);
        for column in row + 1..=self.size {
            let entry = self.get(row, column);
            self.set(row, column, entry);
            sum += entry;
            size += entry.abs();
        }
        let whole = Wide::of(exit) + Wide::of(shift.norm());
        let pivot = if size <= whole { sum } else { WideComplex::of(exit - shift) - self.get(row, row) };
        ShiftedFactor::regular(pivot, shift)
    }

    /// Adds a `multiplier` times the part of a `pivot` row beyond its diagonal to a later `row`.
    fn add_row(&mut self, pivot: usize, multiplier: WideComplex, row: usize) {
        let starts = [pivot, row].map(|own| own * (self.size + 1) + pivot + 1);
        let (terms, sums) = self.entries.two_runs(starts, self.size - pivot);
        add_multiple(multiplier, terms, sums);
    }
}
