//! The plan for a *steep* π, whose long tails break the cycles: the core and the tails are solved apart.
//!
//! The *core* is a class of likely states. Its π is found with the transitions out of it left out, which the cycles do well. That π is
//! right on the *inner* states, which are joined to the busiest state by far more flux than ever leaves the core. All other states then
//! follow from one linear system, whose right-hand side is the flux out of the inner states. There the sweeps are fast, since errors drift
//! away. That system is solved like any other, so a distant well in it gets its true weight.

use std::ops::Add;
use std::sync::Arc;

use super::class::{self, Planner, Request};
use super::estimates::{self, Shape};
use super::known::{Known, Solution};
use super::resolvent::inflow;
use super::tuning::{
    CORE_DEPTH, DOUBT, DRIFTING_CYCLES, FLOOR, FLOOR_CYCLES, FLOOR_TOLERANCE, LARGEST_CORE, LEAST_INNER_DEPTH,
    LONG_TAILS,
};
use crate::chain::{Equations, Paths, Placement};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::progress::{Method, Monitor, Report};
use crate::sparse::{Csr, Id};
use crate::stationary::{Pace, Start, with_uniform_restart};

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
        let ranks = transitions.ranks();
        let floor = ranks.reduce(wide::largest(&iterate), Wide::larger) * Wide::of((-LONG_TAILS).exp());
        if !self.has_settled || ranks.all(threads::all(&iterate, |p| p > floor)) {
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
        let rate = (FLOOR * transitions.fastest()).max(f64::MIN_POSITIVE);
        let options = &Options { tolerance: FLOOR_TOLERANCE, max_iterations: FLOOR_CYCLES, ..self.options.clone() };
        let watch = &mut |_: &[f64], pace: Pace| Ok(!pace.is_steep);
        let found = with_uniform_restart(transitions, rate, options, self.monitor, watch)?;
        self.note(Method::Multilevel, found.report.iterations(), found.work, ("found the core", None));
        Ok(found.pi)
    }

    /// π, if a `rough` one shows a core that is small enough, and both parts converge. The tails start from the sweeps' `iterate`.
    fn core_and_tails(&self, rough: &[Wide], iterate: &[Wide]) -> Result<Option<Solution>> {
        let Self { equations: Equations { transitions, .. }, options, monitor, .. } = *self;
        let ranks = transitions.ranks();
        let with_share =
            |share: f64| Options { tolerance: share * options.tolerance, gather_memory: 0.0, ..options.clone() };
        let Some(is_core) = core_of(transitions, rough, options, monitor)? else { return Ok(None) };
        let core = Placement::new(transitions, &is_core, options);
        let start = Start { pi: Some(core.with_ghosts(rough)), ..Start::default() };
        let known = &mut Known::for_stationary(start, None, None, false);
        let equations = Equations { transitions: &core.transitions, outside: None };
        let solve = || Planner::new(equations, known, &with_share(CORE_SHARE), monitor).without_tails();
        let (mut pi, within) = outward(transitions, &core, (!core.is_idle()).then(solve).transpose()?);
        drop(core);
        let exit_error = EXIT_SHARE * options.tolerance;
        let inner = within.converged().then(|| inner(transitions, &is_core, &pi, exit_error, monitor));
        let Some((is_inner, busiest)) = inner.transpose()?.flatten() else { return Ok(None) };

        threads::for_each(&mut pi, |i, p| *p = p.kept_if(is_inner[i] > 0));
        let is_tail = threads::map(&is_inner, |flag| 1 - flag);
        let tails = Placement::new(transitions, &is_tail, options);
        let request = Request {
            transitions: &tails.transitions,
            killing_rates: &tails.inward(&exits(transitions, &is_tail)),
            transposed: true,
            right_hand_sides: &[&tails.inward(&inflow(transitions, |i| is_inner[i] > 0, &pi))],
            later: 0,
            weights: None,
        };
        let scale = ranks.first(transitions.halo.own(busiest).map(|i| pi[i] / iterate[i]).as_slice())[0];
        let mut start = tails.with_ghosts(iterate);
        threads::for_each(&mut start, |_, p| *p = *p * scale);
        let known = &mut Known::for_stationary(Start { pi: Some(start), ..Start::default() }, None, None, false);
        known.shape = self.known.shape.map(Shape::drifting);
        let solve = || Ok(class::solve(request, known, &with_share(TAIL_SHARE), monitor)?.remove(0));
        let (values, beyond) = outward(transitions, &tails, (!tails.is_idle()).then(solve).transpose()?);
        threads::for_each(&mut pi, |i, p| *p += values[i]);

        let mut history = [&self.history[..], &within.history, &beyond.history].concat();
        history.push(within.error + exit_error + 2.0 * beyond.error);
        let report = Report::iterated(Method::Multilevel, history, options.tolerance);
        Ok(report.converged().then(|| Solution::new(pi, report)))
    }
}

/// A `solution` on a `part` of a chain, as a vector on all its states, and its report. Only the ranks that work on the part have one.
fn outward(transitions: &Csr<f64>, part: &Placement, solution: Option<Solution>) -> (Buffer<Wide>, Report) {
    let mut values = part.outward(solution.as_ref().map_or(&[], |own| &own.values), transitions.rows());
    transitions.halo.update(&mut values);
    let report = Report::shared(solution.as_ref().map(|own| &own.report), transitions.ranks());
    (values, report.expect("the part has a state"))
}

/// Flags the class of the busiest state among the states with enough flux under a `rough` π, unless it is most of the chain.
fn core_of(transitions: &Csr<f64>, rough: &[Wide], options: &Options, monitor: &Monitor) -> Result<Option<Buffer<u8>>> {
    let (ranks, halo) = (transitions.ranks(), &transitions.halo);
    let mut fluxes = transitions.map_rows(|i| rough[i] * Wide::of(transitions.row_sum(i)));
    halo.update(&mut fluxes);
    if !ranks.all(threads::all(&fluxes, Wide::is_safe)) {
        return Ok(None);
    }
    let (busiest, largest) = transitions.largest_state(|i| fluxes[i]);
    let least = largest * Wide::of((-CORE_DEPTH).exp());
    let is_busy = threads::map(&fluxes, |flux| u8::from(flux >= least));
    let busy = Placement::new(transitions, &is_busy, options);
    let is_busiest = busy.inward(&threads::tabulate(transitions.owned(), |i| u8::from(halo.id(i) == busiest)));
    let class = || {
        let paths = Paths::new(&busy.transitions, |_| true);
        let onward = paths.reached_from(|i| is_busiest[i] > 0, monitor)?;
        let back = paths.leading_to(|i| is_busiest[i] > 0, monitor)?;
        Ok(threads::tabulate(onward.len(), |i| onward[i] & back[i]))
    };
    let class = if busy.is_idle() { Buffer::default() } else { class()? };
    let mut is_core = busy.outward(&class, transitions.rows());
    let size = ranks.sum(is_core.iter().filter(|&&flag| flag > 0).count());
    halo.update(&mut is_core);
    Ok((size > 1 && size as f64 <= LARGEST_CORE * transitions.total() as f64).then_some(is_core))
}

/// The rate at which each state leaves the flagged states.
fn exits(transitions: &Csr<f64>, flags: &[u8]) -> Buffer<f64> {
    transitions.map_rows(|i| transitions.row(i).filter(|&(j, _)| flags[j] == 0).map(|(_, q)| q).sum())
}

/// Flags the states at which leaving out the exits of the core has changed its `pi` by at most this relative `error`. Also returns the
/// busiest state. `None` if they end too near that state to leave the tails a drift.
///
/// With a flux F through the exits, the change at a state is at most F over the capacity between it and the busiest state. A path
/// of d transitions, each with a flux of at least φ, shows that this capacity is at least φ/2d.
fn inner(
    transitions: &Csr<f64>,
    is_core: &[u8],
    pi: &[Wide],
    error: f64,
    monitor: &Monitor,
) -> Result<Option<(Buffer<u8>, Id)>> {
    let (ranks, owned) = (transitions.ranks(), transitions.owned());
    let exits = exits(transitions, is_core);
    let leaving = ranks.sum(threads::reduce(owned, Wide::ZERO, |i| pi[i] * Wide::of(exits[i]), Add::add));
    let size = ranks.sum(is_core[..owned].iter().filter(|&&flag| flag > 0).count());
    // The change may have either sign, which doubles its spread.
    let least = leaving * Wide::of(4.0 * size as f64 / error);
    let (busiest, largest) = transitions.largest_state(|i| pi[i] * Wide::of(transitions.row_sum(i)));
    if least > largest * Wide::of((-LEAST_INNER_DEPTH).exp()) {
        return Ok(None);
    }
    let mut strong = Csr::with_capacity(transitions.rows(), 0);
    for (i, &p) in pi.iter().enumerate() {
        let is_strong = |&(j, q): &(usize, f64)| is_core[j] > 0 && p * Wide::of(q) >= least;
        transitions.row(i).take_while(|_| is_core[i] > 0).filter(is_strong).for_each(|(j, q)| strong.push(j as u32, q));
        strong.end_row();
    }
    let paths = Paths::new(&Arc::new(strong.with_halo(transitions.halo.clone())), |i| is_core[i] > 0);
    Ok(Some((paths.reached_from(|i| transitions.halo.id(i) == busiest, monitor)?, busiest)))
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
