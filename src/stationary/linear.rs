//! The cycle for π, linearised about an iterate that is nearly right.
//!
//! Its levels are fixed and in single precision, so it is cheaper than the multiplicative cycle, and converges at the
//! same rate. But it subtracts, so across a high barrier it may settle on a wrong answer. It therefore never declares
//! convergence.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};

use super::cycle::Cycle;
use super::inflow::{CoarseInflow, Finer, Inflow};
use super::linearised::{self, Linearised};
use super::tuning::{MOST_COARSEST_STATES, MOST_DENSE_WORK};
use crate::machine::{Buffer, memory, threads};
use crate::multilevel::Descent;
use crate::numbers::Positive;
use crate::sparse::{Migration, Partition};

/// A level that is not the coarsest, with the vectors of the next coarser level.
struct Level<'a> {
    transfer: Transfer<'a>,
    coarse_visits: usize,
    coarse_residual: Buffer<f32>,
    coarse_correction: Buffer<f32>,
}

enum Transfer<'a> {
    Aggregates(Linearised<'a>, &'a Partition),
    Migration(&'a Migration),
}

pub(super) struct LinearCycle<'a, S: Positive> {
    fine: &'a Inflow<S>,
    /// See [`Cycle::returns`].
    returns: &'a [S],
    levels: Vec<Level<'a>>,
    inverse: Mat<f64>,
    residual: Buffer<f32>,
    correction: Buffer<f32>,
}

impl<'a, S: Positive> LinearCycle<'a, S> {
    /// Linearises the cycle about `x`, which has room for the ghost entries. Returns `None` unless the coarsest level
    /// is small.
    pub(super) fn new(cycle: &'a mut Cycle<S>, x: &mut [S]) -> Option<Self> {
        let coarsest = cycle.levels.last()?.level.outgoing().rows();
        let work = cycle.transitions.total_work();
        if cycle.transitions.ranks().any(coarsest > MOST_COARSEST_STATES || coarsest.pow(3) / MOST_DENSE_WORK > work) {
            return None;
        }
        cycle.transitions.halo.update(x);
        cycle.descend(x, true, |_, _| ());
        let inverse = inverse(&cycle.levels.last()?.level);
        let mut levels = Vec::new();
        let fine = cycle.fine;
        let (mut finer, mut x) = (fine, x);
        for coarse in &mut *cycle.levels {
            let inflow = coarse.level.inflow();
            let transfer = match &coarse.descent {
                Descent::Aggregates(partition) => {
                    Transfer::Aggregates(Linearised::new(finer, x, partition, inflow), partition)
                }
                Descent::Migration(migration) => Transfer::Migration(migration),
            };
            let room = if let Transfer::Aggregates(equations, _) = &transfer {
                equations.coarse_room()
            } else {
                inflow.states()
            };
            let (coarse_residual, coarse_correction) = (memory::scratch(room), memory::zeros(inflow.room()));
            levels.push(Level { transfer, coarse_visits: coarse.visits, coarse_residual, coarse_correction });
            (finer, x) = (inflow, &mut coarse.factors);
        }
        let (residual, correction) = (memory::scratch(fine.states()), memory::zeros(fine.room()));
        Some(Self { fine, returns: &cycle.returns, levels, inverse, residual, correction })
    }

    /// Returns the correction to `x`, multiplied by `scale`, which is the inverse of the iterate that the cycle was
    /// linearised about.
    pub(super) fn correction(&mut self, x: &mut [S], scale: &[S]) -> &[f32] {
        linearised::residual(self.fine, x, scale, &mut self.residual);
        solve(&mut self.levels, &self.inverse, 1, &self.residual, &mut self.correction);
        let correction = &mut self.correction[..scale.len()];
        // As in the multiplicative cycle, a common term balances the auxiliary state.
        if let returns @ [_, ..] = self.returns {
            let flux = |i: usize| (returns[i] * x[i]).double() * (1.0 + f64::from(correction[i]));
            let excess = self.fine.layout.ranks().sum(threads::reduce(returns.len(), 0.0, flux, |a, b| a + b)) - 1.0;
            threads::for_each(correction, |_, e| *e -= excess as f32);
        }
        correction
    }
}

/// Approximates e for the residual `r`, by one or two `visits` to the first of the `levels`.
fn solve(levels: &mut [Level], inverse: &Mat<f64>, visits: usize, r: &[f32], e: &mut [f32]) {
    let Some((level, below)) = levels.split_first_mut() else {
        let solution = inverse * Col::from_fn(inverse.ncols(), |i| f64::from(r[i]));
        return e.iter_mut().zip(solution.iter()).for_each(|(e, &solution)| *e = solution as f32);
    };
    let Level { transfer, coarse_visits, coarse_residual, coarse_correction } = level;
    let (equations, partition) = match transfer {
        Transfer::Aggregates(equations, partition) => (equations, partition),
        Transfer::Migration(migration) => {
            migration.states.forward(|i| r[i], coarse_residual);
            solve(below, inverse, *coarse_visits, coarse_residual, coarse_correction);
            return migration.states.backward(coarse_correction, e);
        }
    };
    for visit in 0..visits {
        if visit == 0 {
            equations.start(r, e, coarse_residual);
        } else {
            equations.restrict(r, e, coarse_residual);
        }
        solve(below, inverse, *coarse_visits, coarse_residual, coarse_correction);
        partition.spread(coarse_correction, e, |e, coarse| e + coarse);
        equations.sweep_backward(r, e);
    }
}

/// The solution operator of a `level`. Its equations fix e only up to a constant, so the equation of the state with the
/// most flux is replaced by e = 0. An auxiliary state has no equation and its correction is zero,
/// which already fixes the constant.
fn inverse<S: Positive>(level: &CoarseInflow<S>) -> Mat<f64> {
    let n = level.inflow().states();
    let exit = |i: usize| level.inflow().exit(i);
    let busiest = (0..n).reduce(|best, i| if exit(i) > exit(best) { i } else { best });
    let busiest = busiest.filter(|_| !level.outgoing().halo.has_auxiliary_state());
    let mut matrix = Mat::identity(n, n);
    let flux = level.outgoing().with_values(Finer::Coarse(level).values());
    for j in 0..n {
        flux.row(j)
            .filter(|&(i, _)| i < n && Some(i) != busiest)
            .for_each(|(i, flux)| matrix[(i, j)] = -(flux / exit(i)).double());
    }
    let mut inverse = matrix.partial_piv_lu().inverse();
    busiest.into_iter().for_each(|busiest| inverse.col_mut(busiest).fill(0.0));
    inverse
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::multilevel::Aggregation;
    use crate::numbers::random;
    use crate::progress::Monitor;
    use crate::stationary::cycle::Levels;
    use crate::{Chain, Kind, Options};

    /// The iteration for π would hide a fault here, by going on without these cycles.
    #[test]
    fn linear_cycles_alone_find_pi() {
        // A sum of loops that each carry a constant flux, so π is known. The torus spans several blocks and has a few
        // long rows.
        let side = 160;
        let n = side * side;
        let pi = |i: usize| (3.0 * (i as f64 * 3e-4).sin()).exp();
        let at = |x: usize, y: usize| y % side * side + x % side;
        let triangles =
            (0..n).map(|i| (i % side, i / side)).map(|(x, y)| vec![at(x, y), at(x + 1, y), at(x + 1, y + 1)]);
        let spokes = (0..n).step_by(997).flat_map(|i| (2..12).map(move |far| vec![i, (i + far) % n]));
        let (mut from, mut to, mut rates) = (Vec::new(), Vec::new(), Vec::new());
        for path in triangles.chain(spokes) {
            for (&i, &j) in path.iter().zip(path.iter().cycle().skip(1)) {
                from.push(i);
                to.push(j);
                rates.push(pi(path[0]) / pi(i));
            }
        }
        let outgoing = &*Chain::from_triplets(n, &from, &to, &rates, 0, Kind::Rates).unwrap().outgoing;
        let mut levels = Levels::new(outgoing, outgoing.transposed());
        let mut cycle = Cycle::new(outgoing, &mut levels);
        let mut x = threads::tabulate(cycle.fine.room(), |i| {
            pi(i) * (1.0 + 0.05 * random::uniform(0, i) + 0.1 * (i as f64 * 1e-3).sin())
        });
        let scale = threads::map(&x[..n], f64::recip);
        cycle.build(&mut Aggregation::default(), &x[..n], &Options::new(), &Monitor::silent()).unwrap();
        let mut cycle = LinearCycle::new(&mut cycle, &mut x).unwrap();
        for _ in 0..60 {
            let correction = cycle.correction(&mut x, &scale);
            (0..n).for_each(|i| x[i] += f64::from(correction[i]) / scale[i]);
        }
        let [least, largest] = threads::extremes(&threads::tabulate(n, |i| x[i] / pi(i)));
        assert!(largest / least < 1.0 + 1e-9, "{least} to {largest}");
    }
}
