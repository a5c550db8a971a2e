//! R = (I + γ·A)⁻¹ on weighted vectors of either sign, from a solver for vectors that are not negative.

use std::cell::{Cell, RefCell};

use super::super::dynamics::Dynamics;
use super::super::tuning::{LOOSEST_SOLVE, MOST_VECTORS_WITH_PROBE, REFINED_SHORTFALL};
use crate::error::{Error, Result};
use crate::krylov::{Arnoldi, Operator, Reorthogonalisation};
use crate::machine::{Buffer, memory, threads, worst};
use crate::ranks::Ranks;

/// The usual relative error of an entry that a factor gives, or that iterative refinement leaves.
pub(crate) const LEAST_SOLVE_ERROR: f64 = 2.0 * f64::EPSILON;

pub(crate) struct Solved {
    pub(crate) values: Buffer<f64>,
    /// The relative error of each entry.
    pub(crate) error: f64,
}

pub(crate) trait ShiftedSolver {
    /// (I + `shift`·A)⁻¹·b for a `b` that is not negative, with about this relative `tolerance` in each entry. `None` if the
    /// solve has failed, or if the planner wants no more solves.
    fn solve(&self, shift: f64, b: &[f64], tolerance: f64) -> Result<Option<Solved>>;

    /// About the least error that the latest solve could have reached, unless it came from a factor.
    fn least_iterative_error(&self) -> Option<f64>;

    /// The ranks that each hold a part of every vector.
    fn ranks(&self) -> &Ranks;
}

/// W⁻¹·R·W, for the diagonal matrix W of the weights. A vector is first lifted by a multiple of the weights, so that no entry
/// is negative, and the image of that lift is subtracted afterwards.
pub(super) struct Weighted<'a> {
    solver: &'a dyn ShiftedSolver,
    /// The chain, if solves that fall short of their tolerance are to be refined.
    refined: Option<&'a Dynamics>,
    pub(super) shift: f64,
    pub(super) weights: &'a [f64],
    /// R·weights.
    pub(super) lifted: Solved,
    /// The error that the next image may have in an entry, if the largest entry of its vector is 1.
    tolerance: Cell<f64>,
    /// The error that the latest image has, by the same measure.
    error: Cell<f64>,
    failure: RefCell<Option<Error>>,
}

impl<'a> Weighted<'a> {
    /// No later solve can be more accurate than this `tolerance`.
    pub(super) fn new(
        solver: &'a dyn ShiftedSolver,
        refined: Option<&'a Dynamics>,
        shift: f64,
        weights: &'a [f64],
        tolerance: f64,
    ) -> Result<Option<Self>> {
        let Some(lifted) = solver.solve(shift, weights, tolerance)? else { return Ok(None) };
        let (next_tolerance, error, failure) = Default::default();
        let mut operator = Self { solver, refined, shift, weights, lifted, tolerance: next_tolerance, error, failure };
        let first = Solved { values: operator.lifted.values.clone(), ..operator.lifted };
        let Some(lifted) = operator.refine(weights, 1.0, first, tolerance)? else { return Ok(None) };
        operator.lifted = lifted;
        Ok(Some(operator))
    }

    /// The length of a vector. Entries beyond the states are mapped to zero, and give the basis of a tiny chain room to grow.
    pub(super) fn length(&self) -> usize {
        self.weights.len().max(MOST_VECTORS_WITH_PROBE + 2)
    }

    /// The same on all ranks together. This call is collective.
    pub(super) fn total_length(&self) -> usize {
        self.solver.ranks().sum(self.length())
    }

    /// The largest absolute entry of a `vector`, on any rank.
    fn peak(&self, vector: &[f64]) -> f64 {
        let [least, largest] = self.solver.ranks().extremes(threads::extremes(vector));
        largest.max(-least)
    }

    /// Improves a solution for `b`, which is at most `size` times the weights, by one step of iterative refinement if that is due.
    fn refine(&self, b: &[f64], size: f64, mut x: Solved, tolerance: f64) -> Result<Option<Solved>> {
        let Some(dynamics) = self.refined.filter(|_| x.error > REFINED_SHORTFALL * tolerance) else {
            return Ok(Some(x));
        };
        let (lifted, weights) = (&self.lifted.values, self.weights);
        let mut residual = dynamics.shifted_residual(self.shift, b, &x.values);
        let lift = self.solver.ranks().worst(threads::reduce(b.len(), 0.0, |i| residual[i].abs() / weights[i], worst));
        if lift == 0.0 {
            return Ok(Some(Solved { error: f64::EPSILON, ..x }));
        }
        threads::for_each(&mut residual, |i, entry| *entry = (*entry + lift * weights[i]).max(0.0));
        let gain = lift / size;
        let solved = self.solver.solve(self.shift, &residual, (tolerance / gain).min(LOOSEST_SOLVE))?;
        Ok(solved.map(|Solved { values, error }| {
            threads::for_each(&mut x.values, |i, x| *x += values[i] - lift * lifted[i]);
            Solved { error: f64::EPSILON + gain * error.hypot(self.lifted.error), ..x }
        }))
    }

    fn image(&self, v: &[f64]) -> Buffer<f64> {
        let n = self.weights.len();
        let [least, largest] = self.solver.ranks().extremes(threads::extremes(&v[..n]));
        let lift = (-least).max(0.0);
        let b = threads::tabulate(n, |i| (v[i] + lift) * self.weights[i]);
        let tolerance = self.tolerance.get();
        let refine = |x: Option<Solved>| x.map_or(Ok(None), |x| self.refine(&b, largest + lift, x, tolerance));
        let solved = self.solver.solve(self.shift, &b, tolerance).and_then(refine);
        let mut image = memory::zeros(v.len());
        match solved {
            Ok(Some(Solved { values, error })) => {
                let (lifted, weights) = (&self.lifted.values, self.weights);
                threads::for_each(&mut image[..n], |i, entry| *entry = (values[i] - lift * lifted[i]) / weights[i]);
                self.error.set(error.hypot(self.lifted.error));
            }
            // The Arnoldi process notices the NaN.
            unsolved => {
                *self.failure.borrow_mut() = unsolved.err();
                image[0] = f64::NAN;
            }
        }
        image
    }
}

impl Operator for &Weighted<'_> {
    fn images(&self, vectors: &[Buffer<f64>]) -> Vec<Buffer<f64>> {
        vectors.iter().map(|v| self.image(v)).collect()
    }

    fn is_symmetric(&self) -> bool {
        false
    }

    fn ranks(&self) -> &Ranks {
        self.solver.ranks()
    }
}

/// The Arnoldi process on a weighted operator, with a record of the sizes of its vectors and the errors of its solves.
pub(super) struct Process<'a> {
    pub(super) arnoldi: Arnoldi<&'a Weighted<'a>>,
    /// The Euclidean norm of the start.
    pub(super) norm: f64,
    /// The largest absolute entry of each vector, including the next one.
    pub(super) peaks: Vec<f64>,
    /// For each solve, a bound on the error of its image in any entry.
    pub(super) errors: Vec<f64>,
}

impl<'a> Process<'a> {
    pub(super) fn new(operator: &'a Weighted<'a>, start: Buffer<f64>) -> Option<Self> {
        let (arnoldi, norm) = Arnoldi::new(operator, vec![start], Reorthogonalisation::Full)?;
        let peaks = vec![operator.peak(&arnoldi.vectors()[0])];
        Some(Self { arnoldi, norm: norm[(0, 0)], peaks, errors: Vec::new() })
    }

    pub(super) fn size(&self) -> usize {
        self.arnoldi.size()
    }

    /// The vector that the next solve would take.
    pub(super) fn next(&self) -> &Buffer<f64> {
        &self.arnoldi.vectors()[self.size()]
    }

    /// Adds a vector, by a solve that may have this `error` in an entry. Returns whether that succeeded.
    pub(super) fn extend(&mut self, error: f64) -> Result<bool> {
        let operator = self.arnoldi.operator;
        let largest = self.peaks[self.size()];
        operator.tolerance.set(error / largest);
        if self.arnoldi.extend().is_none() {
            return operator.failure.take().map_or(Ok(false), Err);
        }
        self.errors.push(operator.error.get() * largest);
        self.peaks.push(operator.peak(self.next()));
        Ok(true)
    }

    /// The largest error of any solve in the Euclidean norm, as far as it moves a Ritz value. Rounding errors average out.
    pub(super) fn perturbation(&self) -> f64 {
        self.errors.iter().zip(&self.peaks).map(|(error, peak)| error / peak).fold(f64::EPSILON, f64::max)
    }
}
