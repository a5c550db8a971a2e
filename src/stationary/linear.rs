//! The cycle for π, linearised about an iterate that is nearly right.
//!
//! Its levels are frozen and in single precision, so it is cheaper than the multiplicative cycle, and converges as that does.
//! But it subtracts, so across a high barrier it may come to rest at a wrong answer. It never has the last word.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};

use super::cycle::Cycle;
use super::inflow::{CoarseInflow, Finer, Inflow};
use super::linearised::{self, Linearised};
use super::tuning::{MOST_COARSEST_STATES, MOST_DENSE_WORK};
use crate::machine::{Buffer, memory};
use crate::numbers::Positive;
use crate::sparse::Partition;

/// A level that is not the coarsest, with the vectors of the one below.
struct Level<'a> {
    equations: Linearised<'a>,
    partition: &'a Partition,
    coarse_visits: usize,
    coarse_residual: Buffer<f32>,
    coarse_correction: Buffer<f32>,
}

pub(super) struct LinearCycle<'a, S: Positive> {
    fine: &'a Inflow<S>,
    levels: Vec<Level<'a>>,
    inverse: Mat<f64>,
    residual: Buffer<f32>,
    correction: Buffer<f32>,
}

impl<'a, S: Positive> LinearCycle<'a, S> {
    /// About `x`, which has room for ghosts. `None` without a small coarsest level.
    pub(super) fn new(cycle: &'a mut Cycle<S>, x: &mut [S]) -> Option<Self> {
        let coarsest = cycle.levels.last()?.level.inflow.states();
        if coarsest > MOST_COARSEST_STATES || coarsest.pow(3) / MOST_DENSE_WORK > cycle.jumps.incoming.work() {
            return None;
        }
        cycle.descend(x, true, |_, _| ());
        let inverse = inverse(&cycle.levels.last()?.level);
        let (mut levels, fine) = (Vec::new(), cycle.fine);
        let (mut finer, mut x) = (fine, x);
        for coarse in &mut cycle.levels {
            let (partition, inflow) = (&*coarse.partition, &coarse.level.inflow);
            let equations = Linearised::new(finer, x, partition, inflow);
            levels.push(Level {
                coarse_residual: memory::scratch(equations.coarse_room()),
                coarse_correction: memory::scratch(inflow.room()),
                coarse_visits: coarse.visits,
                equations,
                partition,
            });
            (finer, x) = (inflow, &mut coarse.factors);
        }
        let (residual, correction) = (memory::scratch(fine.states()), memory::scratch(fine.room()));
        Some(Self { fine, levels, inverse, residual, correction })
    }

    /// The correction to `x`, times `scale`, which is the inverse of the iterate that the cycle was made for.
    pub(super) fn correction(&mut self, x: &mut [S], scale: &[S]) -> &[f32] {
        linearised::residual(self.fine, x, scale, &mut self.residual);
        solve(&mut self.levels, &self.inverse, 1, &self.residual, &mut self.correction);
        &self.correction[..scale.len()]
    }
}

/// e ← one or two `visits` to the first of the `levels`, for the residual `r`.
fn solve(levels: &mut [Level], inverse: &Mat<f64>, visits: usize, r: &[f32], e: &mut [f32]) {
    let Some((level, below)) = levels.split_first_mut() else {
        let solution = inverse * Col::from_fn(inverse.ncols(), |i| f64::from(r[i]));
        return e.iter_mut().zip(solution.iter()).for_each(|(e, &solution)| *e = solution as f32);
    };
    let Level { equations, partition, coarse_visits, coarse_residual, coarse_correction } = level;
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

/// The solution operator of a `level`. Its equations fix e up to a constant, so that of the busiest state gives way to e = 0.
fn inverse<S: Positive>(level: &CoarseInflow<S>) -> Mat<f64> {
    let (n, exit) = (level.inflow.states(), |i: usize| level.inflow.exit(i));
    let busiest = (0..n).fold(0, |best, i| if exit(i) > exit(best) { i } else { best });
    let (mut matrix, flux) = (Mat::identity(n, n), level.outgoing.with_values(Finer::Coarse(level).values()));
    for j in 0..n {
        flux.row(j).filter(|&(i, _)| i != busiest).for_each(|(i, flux)| matrix[(i, j)] = -(flux / exit(i)).double());
    }
    let mut inverse = matrix.partial_piv_lu().inverse();
    inverse.col_mut(busiest).fill(0.0);
    inverse
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::threads;
    use crate::multilevel::Aggregation;
    use crate::numbers::random;
    use crate::progress::Monitor;
    use crate::stationary::jumps::Jumps;
    use crate::{Chain, Kind, Options};

    /// The iteration for π would hide a fault here, by going on without these cycles.
    #[test]
    fn linear_cycles_alone_find_pi() {
        // Loops with one flux through all their states, on a torus in several blocks and with a few long rows.
        let (side, pi) = (160, |i: usize| (3.0 * (i as f64 * 3e-4).sin()).exp());
        let (n, at) = (side * side, |x: usize, y: usize| y % side * side + x % side);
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
        let jumps = Jumps { outgoing, incoming: &outgoing.transposed(), has_hub: false };
        let inflow = jumps.inflow();
        let mut x = threads::tabulate(inflow.room(), |i| {
            pi(i) * (1.0 + 0.05 * random::uniform(0, i) + 0.1 * (i as f64 * 1e-3).sin())
        });
        let (mut cycle, scale) = (Cycle::new(jumps, &inflow), threads::map(&x[..n], f64::recip));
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
