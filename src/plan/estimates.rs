//! What each engine is expected to cost before it has started, from the shape of the chain.
//!
//! On several ranks every estimate is collective. An iteration then costs the work of the busiest rank, and a factor that of the whole chain.

use super::tuning::{
    BALANCED_RATES, CYCLE_WORK_PER_ENTRY, DIFFUSION, DOUBT, DRIFT, DRIFTING_SHARE, FEW_TRANSITIONS, GATHERING_PASSES,
    HOPELESS_DEGREE, HOPELESS_WORK, IRREVERSIBLE_CROWDING, IRREVERSIBLE_ITERATIONS, KRYLOV_WORK_PER_ENTRY,
    KRYLOV_WORK_PER_MODE, KRYLOV_WORK_PER_STATE, LAST_RESORT, LAYERS_PER_STEEP_CYCLE, LEAST_DRIFT_STEPS,
    LEAST_KRYLOV_STEPS, LEAST_STEEP_CYCLES, MOST_DRIFT_STEPS, MOST_STEEP_CYCLES, MOST_STIFF_TRANSITIONS, OVERHEAD,
    PANEL_PAIR_WORK, RAGGED, REVERSIBLE_CROWDING, REVERSIBLE_ITERATIONS, STEEP_ITERATIONS, STEEP_SPAN, STIFF_SPAN,
    STIFF_WORK, SWEEP_STEPS, THIN_DEGREE, THIN_STATES,
};
use crate::chain::{Equations, Equilibrium, renumber, walk};
use crate::elimination::{Analysis, Cost, Tree};
use crate::machine::{memory, threads};
use crate::numbers::LANES;
use crate::sparse::Csr;
use crate::sparse::halo::owner;
use crate::stationary::{BUILD_WORK, CYCLE_WORK};
use crate::sweeps::Schedule;

/// The test for a steep π samples about this many states, and the test for irregular rows samples about this many rows.
const PI_SAMPLES: usize = 1000;
const ROW_SAMPLES: usize = 200;

/// Rows are irregular if the 90th percentile of their lengths is at least this many times the lower quartile.
const IRREGULAR_RATIO: usize = 3;

/// A set of states is a large part of the chain if it holds more than one in this many.
const LARGE_PART: usize = 8;

/// The work of building the levels and running this number of `cycles`.
pub(super) fn cycles(transitions: &Csr<f64>, cycles: f64) -> f64 {
    OVERHEAD + (BUILD_WORK + cycles * CYCLE_WORK) * transitions.shared_work() as f64
}

/// The work of gathering a distributed chain on one rank.
pub(super) fn gathering(transitions: &Csr<f64>) -> f64 {
    GATHERING_PASSES * transitions.total_work() as f64
}

/// Whether Gauss–Seidel sweeps should be abandoned for another engine. They have `spent` some work and forecast the
/// work that is `left`, and the other engine is expected to cost `other`.
pub(super) fn outlasts(spent: f64, left: f64, other: f64) -> bool {
    left > other * (DOUBT - spent / other).max(1.0 / DOUBT)
}

/// The work of this number of `iterations`, preconditioned by cycles, for `k` modes.
pub(super) fn cycles_work(transitions: &Csr<f64>, k: usize, iterations: f64) -> f64 {
    let panels = (k + 2).div_ceil(LANES) as f64;
    // Beyond one window of panels, each panel is still orthogonalised against the locked panels.
    let [rows, pass] =
        [transitions.ranks().largest(transitions.rows()), transitions.shared_work()].map(|count| count as f64);
    let dense = PANEL_PAIR_WORK * panels * (panels - 1.0).min(12.0 + panels / 4.0) * rows;
    BUILD_WORK * pass + iterations * (CYCLE_WORK_PER_ENTRY * panels * pass + dense)
}

/// The work that cycles usually take for `k` modes of this `chain`.
pub(super) fn usual_cycles_work(chain: &Equilibrium, k: usize) -> f64 {
    let pi = chain.pi();
    let is_steep = || pi.iter().step_by(pi.len() / PI_SAMPLES + 1).any(|p| p.ln() < -STEEP_SPAN);
    let iterations = match chain.reversible {
        true => REVERSIBLE_ITERATIONS,
        false if is_steep() => STEEP_ITERATIONS,
        false => IRREVERSIBLE_ITERATIONS,
    };
    let further = (k - 1) as f64;
    let crowding =
        if chain.reversible { (further / REVERSIBLE_CROWDING).min(1.0) } else { further / IRREVERSIBLE_CROWDING };
    cycles_work(&chain.outgoing, k, iterations * (1.0 + crowding))
}

/// The work of a `factor`, and of the Krylov iterations on it for `k` modes.
pub(super) fn krylov_work(transitions: &Csr<f64>, factor: Cost, k: usize) -> f64 {
    let per_state = KRYLOV_WORK_PER_STATE + KRYLOV_WORK_PER_MODE * (k - 1) as f64;
    let step = KRYLOV_WORK_PER_ENTRY * factor.entries + per_state * transitions.total() as f64;
    factor.work + (LEAST_KRYLOV_STEPS + k) as f64 * step
}

/// The work that may be spent on a factor for the sake of its accuracy alone. It is zero unless the chain is stiff and
/// small enough.
pub(super) fn worth_of_stiffness(transitions: &Csr<f64>) -> f64 {
    let is_stiff = transitions.total_entries() <= MOST_STIFF_TRANSITIONS && {
        let [least, largest] = transitions.ranks().extremes(threads::extremes(transitions.values()));
        largest / least > STIFF_SPAN
    };
    if is_stiff { STIFF_WORK } else { 0.0 }
}

/// Whether the chain is small, a narrow band, or nearly a tree.
pub(super) fn is_thin(transitions: &Csr<f64>) -> bool {
    transitions.rows() <= THIN_STATES && transitions.entries() <= FEW_TRANSITIONS
        || transitions.entries() as f64 <= THIN_DEGREE * transitions.rows() as f64
            && renumber::is_tree_like(transitions)
        || Tree::is_band(transitions)
}

/// Whether the transition rates into each state have the same sum as those out of it, so that π is nearly uniform and
/// one cycle confirms that.
pub(super) fn is_balanced(transitions: &Csr<f64>) -> bool {
    let fits = |i: usize, inflow: f64| (inflow / transitions.row_sum(i) - 1.0).abs() < BALANCED_RATES;
    // On most chains the first state already fails the test, and summing its inflow costs far less than a matrix-vector
    // product.
    let into_first = |(indices, rates): (&[u32], &[f64])| match indices.iter().fold(false, |any, &j| any | (j == 0)) {
        true => indices.iter().zip(rates).filter(|&(&j, _)| j == 0).map(|(_, rate)| rate).sum(),
        false => 0.0,
    };
    let first = transitions.indices().chunks(256).zip(transitions.values().chunks(256)).map(into_first).sum();
    transitions.ranks().all(fits(0, first)) && {
        let mut inflows = memory::zeros::<f64>(transitions.rows());
        transitions.indices().iter().zip(transitions.values()).for_each(|(&j, rate)| inflows[j as usize] += rate);
        transitions.ranks().all((0..transitions.owned()).all(|i| fits(i, inflows[i])))
    }
}

/// The least transition rate from any state to the last one, which may be the auxiliary state of a restart, divided by
/// the fastest exit rate. It is a lower bound on the relaxation rates, in the same unit.
pub(super) fn restart_share(transitions: &Csr<f64>) -> f64 {
    if !transitions.ranks().is_alone() {
        return 0.0;
    }
    let auxiliary = transitions.rows() - 1;
    let to_auxiliary = |i: usize| transitions.row(i).next_back().filter(|&(j, _)| j == auxiliary).map(|(_, q)| q);
    let least = (0..auxiliary).try_fold(f64::INFINITY, |least, i| Some(least.min(to_auxiliary(i)?)));
    least.map_or(0.0, |least| least / threads::extremes(&transitions.row_sums())[1])
}

/// Whether a sample of the states differs much in the number of transitions, as web pages do. The parts of such a chain
/// converge at very different speeds, and the sliced ELLPACK layout for Gauss–Seidel sweeps costs more than it gains.
pub(super) fn is_irregular(transitions: &Csr<f64>) -> bool {
    let mut lengths: Vec<_> = (0..transitions.rows() - 1)
        .step_by((transitions.rows() / ROW_SAMPLES) | 1)
        .map(|i| transitions.span(i).len())
        .collect();
    lengths.sort_unstable();
    lengths.get(lengths.len() * 9 / 10).is_some_and(|&long| long >= IRREGULAR_RATIO * lengths[lengths.len() / 4])
}

/// An estimate of the widest breadth-first layer without the last state, if that state has enough transitions to be the
/// auxiliary state of a restart. Such a state makes all distances short, but adds little to the cost of a factor.
fn width_without_auxiliary(transitions: &Csr<f64>) -> Option<usize> {
    let auxiliary = Some(transitions.rows() - 1)
        .filter(|&auxiliary| auxiliary > 1 && transitions.span(auxiliary).len() > auxiliary / LARGE_PART)?;
    let searches = [auxiliary / 2, 0, auxiliary - 1]
        .into_iter()
        .map(|root| renumber::Search::around(transitions, root, Some(auxiliary)));
    let search = searches.into_iter().find(|search| LARGE_PART * search.reached() > auxiliary)?;
    Some((search.widest() as f64 * (auxiliary as f64 / search.reached() as f64).sqrt()) as usize)
}

/// What one breadth-first search and a few random walks show about a chain.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    depth: usize,
    /// Whether random walks from most states move in one direction. π then spans many orders of magnitude (it is
    /// *steep*), which makes the cycles expensive.
    pub(super) drifts: bool,
    /// The number of steps in which random walks would spread over the chain.
    relaxation: f64,
    /// The cost of a factor, if the separators are as large as the widest layer.
    pub(super) factor: Cost,
    /// The cost of a factor after a more expensive search for an elimination order, which only many solves repay.
    pub(super) best_factor: Cost,
    /// The work of `factor`, including the search for its elimination order.
    pub(super) elimination: f64,
}

impl Shape {
    pub(super) fn of(transitions: &Csr<f64>) -> Self {
        if transitions.ranks().is_alone() { Self::of_part(transitions).0 } else { Self::across_ranks(transitions) }
    }

    /// Each rank looks at its own part. The transitions between the first half of the ranks and the second give one separator of the
    /// whole chain, and the widest layers of all parts together give another.
    fn across_ranks(transitions: &Csr<f64>) -> Self {
        let (ranks, halo, total) = (transitions.ranks(), &transitions.halo, transitions.total());
        let own = (transitions.owned() > 0).then(|| Self::of_part(transitions));
        let sizes = ranks.gather(&[transitions.owned()]);
        let earlier = |place: usize| sizes[..place].iter().sum::<usize>();
        let middle = (1..sizes.len()).min_by_key(|&place| (2 * earlier(place)).abs_diff(total)).unwrap_or(1);
        let is_beyond = |ghost: &usize| ranks.place() < middle && owner(halo.id(*ghost)) >= ranks.members()[middle];
        let cut = ranks.sum((transitions.owned()..transitions.rows()).filter(is_beyond).count());
        let width = cut.min(ranks.sum(own.map_or(0, |(_, width)| width))).max(1);
        let depth = 2 * total / width;
        let mean = |value: &dyn Fn(Self) -> f64| {
            ranks.sum(own.map_or(0.0, |(shape, _)| value(shape)) * transitions.owned() as f64) / total as f64
        };
        let factor = Cost::of_grid(total, width);
        Self {
            depth,
            drifts: mean(&|shape| shape.drifts.into()) >= DRIFTING_SHARE,
            relaxation: mean(&|shape| shape.relaxation) * (depth as f64 / mean(&|shape| shape.depth as f64)).powi(2),
            factor,
            best_factor: factor,
            elimination: ranks.sum(Analysis::least_work(transitions)) + factor.work,
        }
    }

    /// The shape of what this rank holds, and its widest layer. A part of a chain counts as one layer if the search misses much of it.
    fn of_part(transitions: &Csr<f64>) -> (Self, usize) {
        let search = renumber::Search::new(transitions);
        let width = width_without_auxiliary(transitions).unwrap_or(usize::MAX).min(search.widest());
        let is_mesh = width < RAGGED.pow(2) * transitions.rows().isqrt() && Analysis::is_ragged(transitions);
        let [factor, best_factor] =
            [1, if is_mesh { RAGGED } else { 1 }].map(|by| Cost::of_grid(transitions.rows(), width / by));
        let steps = search.depth().clamp(LEAST_DRIFT_STEPS, MOST_DRIFT_STEPS);
        let moved = walk::displacement(transitions, &search.distances(transitions.rows()), steps);
        let drifts = moved.mean > DRIFT * (steps as f64).sqrt();
        let shape = Self {
            depth: search.depth(),
            drifts,
            relaxation: moved.relaxation,
            factor,
            best_factor,
            elimination: Analysis::least_work(transitions) + factor.work,
        };
        (shape, if 2 * search.reached() > transitions.owned() { width } else { transitions.owned() })
    }

    /// The same shape, after the cycles have shown a drift that the random walks did not.
    pub(super) fn drifting(self) -> Self {
        Self { drifts: true, ..self }
    }

    /// Whether it is pointless to search for an elimination order. On an expander-like graph the search takes minutes,
    /// and only shows that the factor is dense. A chain with few transitions may still be nearly a tree, so it is never
    /// hopeless.
    pub(super) fn is_hopeless(self, transitions: &Csr<f64>) -> bool {
        self.factor.work > HOPELESS_WORK * LAST_RESORT
            && transitions.entries() as f64 > HOPELESS_DEGREE * transitions.rows() as f64
    }

    /// The work of all cycles and Newton steps if π is steep, in units of one plain cycle.
    pub(super) fn steep_cycles(self) -> f64 {
        (self.depth as f64 / LAYERS_PER_STEEP_CYCLE).clamp(LEAST_STEEP_CYCLES, MOST_STEEP_CYCLES)
    }

    /// The least work of Gauss–Seidel sweeps. They must carry the solution across the chain, and need another sweep
    /// each time that a path turns against the order of the states.
    pub(super) fn sweeps(self, equations: Equations) -> f64 {
        let path = walk::visited(equations.transitions);
        let rises = path.windows(2).filter(|step| step[1] > step[0]).count();
        let turns = path.windows(3).filter(|steps| (steps[1] > steps[0]) != (steps[2] > steps[1])).count();
        let [rises, turns, steps] = [rises, turns, path.len()].map(|count| equations.transitions.ranks().sum(count));
        let share = turns.min(rises).min(steps - rises) as f64 / steps as f64;
        let crossings = if self.drifts { 1.0 } else { 1.0 + self.depth as f64 / DIFFUSION };
        // Where transitions reach far, the small number of layers hides how slowly errors diffuse. This bound does not
        // apply with killing rates, which remove errors sooner.
        let diffusing = if self.drifts || equations.outside.is_some() { 0.0 } else { self.relaxation / SWEEP_STEPS };
        Schedule::work(equations, (1.5 * share * self.depth as f64 * crossings).max(diffusing))
    }
}
