//! The plan for a *steep* π, whose long tails break the cycles: the core and the tails are solved apart.
//!
//! The *core* is a class of likely states. Its π is found with the transitions out of it left out, which the cycles do well. That π is
//! right on the *inner* states, which are joined to the busiest state by far more flux than ever leaves the core. All other states then
//! follow from one linear system, whose right-hand side is the flux out of the inner states. There the sweeps are fast, since errors drift
//! away. That system is solved like any other, so a distant well in it gets its true weight.

use super::class::{self, Planner, Request};
use super::estimates::{self, Shape};
use super::known::{Known, Solution};
use super::tuning::{
    CORE_DEPTH, DOUBT, DRIFTING_CYCLES, FLOOR, FLOOR_CYCLES, FLOOR_TOLERANCE, LARGEST_CORE, LEAST_INNER_DEPTH,
    LONG_TAILS,
};
use crate::chain::{Components, Equations, Outside};
use crate::error::Result;
use crate::graph::BreadthFirst;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::progress::{Method, Report};
use crate::sparse::Csr;
use crate::stationary::{Cycles, Pace, Start};

/// The shares of the tolerance for the π of the core, for leaving out its exits, and for the tails. The error of the tails counts twice,
/// since they may be too high in one place and too low in another.
const CORE_SHARE: f64 = 0.4;
const EXIT_SHARE: f64 = 0.05;
const TAIL_SHARE: f64 = 0.25;

impl Planner<'_> {
    /// π after the sweeps have been abandoned. Only a trial of the cycles or a settled iterate shows whether it is steep.
    /// `None` leaves a steep π to a factor or to Newton steps.
    pub(super) fn by_steepness(&mut self) -> Result<Option<Solution>> {
        // Where the sweeps were passed over, they would not serve the tails either.
        let Some(mut iterate) = self.iterate.take() else { return Ok(None) };
        let transitions = self.equations.transitions;
        let rival = self.rival_cycles();
        if let Some(solution) = self.eliminate_if_cheaper_than(rival)? {
            return Ok(Some(solution));
        }
        let floor = wide::largest(&iterate) * Wide::of((-LONG_TAILS).exp());
        if !self.has_settled || threads::all(&iterate, |p| p > floor) {
            // An iterate that is still filling in has far longer tails than π.
            self.known.start.pi.take_if(|_| !self.has_settled);
            if let Some(solution) = self.cycle_unless_steep()? {
                return Ok(Some(solution));
            }
            self.known.shape = Some(self.shape().drifting());
            if self.sweeps_left <= DOUBT * estimates::cycles(transitions, DRIFTING_CYCLES) {
                self.known.start.pi = Some(iterate);
                if let Some(solution) = self.try_sweeps()? {
                    return Ok(Some(solution));
                }
                let Some(later) = self.iterate.take() else { return Ok(None) };
                iterate = later;
            }
        }
        let rough = if self.has_settled { None } else { Some(self.above_a_floor()?) };
        let solution = self.core_and_tails(rough.as_ref().unwrap_or(&iterate), &iterate)?;
        self.known.start = Start { pi: Some(iterate), ..Start::default() };
        Ok(solution)
    }

    /// A rough π of the chain with a very rare restart, which puts a floor under the tails.
    fn above_a_floor(&self) -> Result<Buffer<Wide>> {
        let transitions = self.equations.transitions;
        let n = transitions.rows();
        let rate = (FLOOR * threads::extremes(&transitions.row_sums())[1]).max(f64::MIN_POSITIVE);
        let outside = Outside {
            killing_rates: &Buffer::filled(n, rate),
            source: &Buffer::filled(n, Wide::ONE),
            transposed: true,
        };
        let options = &Options { tolerance: FLOOR_TOLERANCE, max_iterations: FLOOR_CYCLES, ..self.options.clone() };
        let equations = Equations { transitions, outside: Some(outside) };
        let watch = &mut |_: &[f64], pace: Pace| Ok(!pace.is_steep);
        let found = Cycles::default().solve(equations, (Start::default(), None), options, self.monitor, watch)?;
        self.note(Method::Multilevel, found.report.iterations(), found.work, ("found the core", None));
        Ok(found.pi)
    }

    /// π, if a `rough` one shows a core that is small enough, and both parts converge. The tails start from the sweeps' `iterate`.
    fn core_and_tails(&self, rough: &[Wide], iterate: &[Wide]) -> Result<Option<Solution>> {
        let Self { equations: Equations { transitions, .. }, options, monitor, .. } = *self;
        let n = transitions.rows();
        let with_share = |share: f64| Options { tolerance: share * options.tolerance, ..options.clone() };
        let Some(core) = core_of(transitions, rough) else { return Ok(None) };
        let core = Part::new(transitions, core);
        let start = Start { pi: Some(threads::map(&core.states, |i| rough[i as usize])), ..Start::default() };
        let known = &mut Known::for_stationary(start, None, None, false);
        let equations = Equations { transitions: &core.transitions, outside: None };
        let within = Planner::new(equations, known, &with_share(CORE_SHARE), monitor).without_tails()?;
        let exit_error = EXIT_SHARE * options.tolerance;
        let inner = within.report.converged().then(|| core.inner(&within.values, exit_error)).flatten();
        let Some(inner) = inner else { return Ok(None) };

        let mut pi = memory::zeros::<Wide>(n);
        inner.iter().for_each(|&at| pi[core.states[at as usize] as usize] = within.values[at as usize]);
        let busiest = core.states[inner[0] as usize] as usize;
        drop(core);
        let mut states = Buffer::with_capacity(n - inner.len());
        (0..n).filter(|&i| pi[i] == Wide::ZERO).for_each(|i| states.push(i as u32));
        let tails = Part::new(transitions, states);
        let mut inflow = memory::zeros::<Wide>(tails.states.len());
        for i in (0..n).filter(|&i| pi[i] != Wide::ZERO) {
            for (j, q) in transitions.row(i).filter(|&(j, _)| pi[j] == Wide::ZERO) {
                inflow[tails.places[j] as usize] += pi[i] * Wide::of(q);
            }
        }
        let request = Request {
            transitions: &tails.transitions,
            killing_rates: &tails.exits,
            transposed: true,
            right_hand_sides: &[&inflow],
            later: 0,
            weights: None,
        };
        let scale = pi[busiest] / iterate[busiest];
        let start =
            Start { pi: Some(threads::map(&tails.states, |i| iterate[i as usize] * scale)), ..Start::default() };
        let known = &mut Known::for_stationary(start, None, None, false);
        known.shape = self.known.shape.map(Shape::drifting);
        let beyond = class::solve(request, known, &with_share(TAIL_SHARE), monitor)?.remove(0);
        tails.states.iter().zip(&beyond.values).for_each(|(&i, &value)| pi[i as usize] = value);

        let mut history = [&self.history[..], &within.report.history, &beyond.report.history].concat();
        history.push(within.report.error + exit_error + 2.0 * beyond.report.error);
        let report = Report::iterated(Method::Multilevel, history, options.tolerance);
        Ok(report.converged().then(|| Solution::new(pi, report)))
    }
}

/// The class of the busiest state among the states with enough flux under a `rough` π, unless it is most of the chain.
fn core_of(transitions: &Csr<f64>, rough: &[Wide]) -> Option<Buffer<u32>> {
    let fluxes = transitions.map_rows(|i| rough[i] * Wide::of(transitions.row_sum(i)));
    threads::all(&fluxes, Wide::is_safe).then_some(())?;
    let busiest = busiest(&fluxes);
    let least = fluxes[busiest] * Wide::of((-CORE_DEPTH).exp());
    let components = Components::new(transitions, |i| fluxes[i] >= least);
    let members = components.members(components.of(busiest));
    (members.len() > 1 && members.len() as f64 <= LARGEST_CORE * fluxes.len() as f64).then(|| threads::copied(members))
}

fn busiest(fluxes: &[Wide]) -> usize {
    (1..fluxes.len()).fold(0, |best, i| if fluxes[i] > fluxes[best] { i } else { best })
}

/// Some states of a chain, in increasing order, with the transitions among them.
struct Part {
    states: Buffer<u32>,
    /// The number of each state of the chain in the part, or `u32::MAX`.
    places: Buffer<u32>,
    transitions: Csr<f64>,
    /// The rate at which each of its states leaves the part.
    exits: Buffer<f64>,
}

impl Part {
    fn new(whole: &Csr<f64>, states: Buffer<u32>) -> Self {
        let mut places = Buffer::filled(whole.rows(), u32::MAX);
        (0..).zip(&states).for_each(|(place, &i)| places[i as usize] = place);
        let place = |j: usize| Some(places[j]).filter(|&place| place != u32::MAX);
        let exits =
            threads::map(&states, |i| whole.row(i as usize).filter(|&(j, _)| place(j).is_none()).map(|(_, q)| q).sum());
        Self { transitions: whole.restricted(&states, place), states, places, exits }
    }

    /// The states at which leaving out the exits has changed `pi` by at most this relative `error`, from the busiest state on. `None` if
    /// they end too near that state to leave the tails a drift.
    ///
    /// With a flux F through the exits, the change at a state is at most F over the capacity between it and the busiest state. A path
    /// of d transitions, each with a flux of at least φ, shows that this capacity is at least φ/2d.
    fn inner(&self, pi: &[Wide], error: f64) -> Option<Buffer<u32>> {
        let (transitions, n) = (&self.transitions, pi.len());
        let leaving = threads::reduce(n, Wide::ZERO, |i| pi[i] * Wide::of(self.exits[i]), |a, b| a + b);
        // The change may have either sign, which doubles its spread.
        let least = leaving * Wide::of(4.0 * n as f64 / error);
        let fluxes = transitions.map_rows(|i| pi[i] * Wide::of(transitions.row_sum(i)));
        let root = busiest(&fluxes);
        (least <= fluxes[root] * Wide::of((-LEAST_INNER_DEPTH).exp())).then_some(())?;
        let (mut search, mut is_seen, mut inner) =
            (BreadthFirst::new(n), memory::zeros::<u8>(n), Buffer::with_capacity(n));
        is_seen[root] = 1;
        search.add(root);
        while let Some(i) = search.next() {
            inner.push(i as u32);
            for (j, q) in transitions.row(i) {
                if pi[i] * Wide::of(q) >= least && std::mem::replace(&mut is_seen[j], 1) == 0 {
                    search.add(j);
                }
            }
        }
        Some(inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Monitor;
    use crate::{Chain, Kind};

    const SIDE: usize = 150;

    /// ln π falls from a well in one corner. A second well in the opposite corner rises to this `height`.
    fn log_pi(height: f64, i: usize) -> f64 {
        let distance = (i % SIDE + i / SIDE) as f64;
        (-distance).max(height - (2.0 * SIDE as f64 - 2.0 - distance))
    }

    /// Each triangle of the grid carries a constant flux one way round, so the chain has that π and is not reversible.
    fn chain(height: f64) -> Chain {
        let corners = (0..SIDE * (SIDE - 1)).filter(|i| i % SIDE + 1 < SIDE);
        let (mut from, mut to, mut rates) = (Vec::new(), Vec::new(), Vec::new());
        for path in corners.flat_map(|i| [[i, i + 1, i + SIDE], [i + 1, i + SIDE + 1, i + SIDE]]) {
            for (at, &i) in path.iter().enumerate() {
                from.push(i);
                to.push(path[(at + 1) % 3]);
                rates.push((log_pi(height, path[0]) - log_pi(height, i)).exp());
            }
        }
        Chain::from_triplets(SIDE * SIDE, &from, &to, &rates, 0, Kind::Rates).unwrap()
    }

    /// The spread of the errors of ln π, from a rough π that knows nothing of the second well, and falls `steepness` times too fast.
    fn error(height: f64, steepness: f64) -> Option<f64> {
        let chain = chain(height);
        let rough =
            threads::tabulate(SIDE * SIDE, |i| Wide::scaled(1.0, (steepness * log_pi(-1e3, i) / 2f64.ln()).round()));
        let (known, options, monitor) = (&mut Known::default(), &Options::new(), &Monitor::silent());
        let planner = Planner::new(Equations { transitions: &chain.outgoing, outside: None }, known, options, monitor);
        let pi = planner.core_and_tails(&rough, &rough).unwrap()?.values;
        let [least, largest] = threads::extremes(&threads::tabulate(pi.len(), |i| pi[i].ln() - log_pi(height, i)));
        Some(largest - least)
    }

    #[test]
    fn every_entry_is_right_and_a_distant_well_keeps_its_weight() {
        for (height, steepness) in [(-1e3, 1.0), (-1e3, 0.6), (-1e3, 1.4), (-20.0, 1.0), (30.0, 1.0)] {
            assert!(error(height, steepness).unwrap() < 1e-8, "{height}, {steepness}");
        }
    }

    #[test]
    fn a_core_that_leaks_too_much_is_refused() {
        assert_eq!(error(-1e3, 4.0), None);
    }
}
