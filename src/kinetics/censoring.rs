//! The chain that is watched only on some of its states: the Schur complement, which chemists call graph transformation.
//!
//! A transition into a removed state is shared out among the kept states that a walk from there reaches first. The removed states fall
//! into *regions* that no transition joins, and each is solved by itself, with one right-hand side for each of its exits.

use std::sync::Arc;

use crate::call;
use crate::chain::{Chain, Components, Kind, reached};
use crate::error::{Result, fail};
use crate::graph::UnionFind;
use crate::machine::{Buffer, memory, threads, tiles, worst};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, share};
use crate::progress::{Method, Monitor, Report, Stage};
use crate::sparse::Csr;

/// The exits whose columns are solved together. More share more work, and take more memory.
const BATCH: usize = 32;

const NONE: u32 = u32::MAX;

/// A chain on some of the states of another, in their order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Censored {
    /// The chain whose clock stops outside those states. Its π is the other chain's π on them, normalised, and its hitting
    /// probabilities are the other chain's. It holds rates for a chain of rates, and otherwise probabilities.
    pub chain: Chain,
    /// For each of its states, the mean time that the other chain takes from there to another of them. It is infinite if there is none
    /// to reach. These times with the censored transitions give the other chain's passage times exactly.
    pub waiting_times: Vec<f64>,
}

/// The transitions and times that walks through the removed states add, on the states of the whole chain.
struct Detours<'a> {
    chain: &'a Chain,
    kept: &'a [bool],
    /// The place of each state in the region that is being solved.
    places: Buffer<u32>,
    transitions: Vec<([u32; 2], Wide)>,
    /// The time that is spent in removed states, for a unit of time in each kept state.
    times: Buffer<Wide>,
    error: f64,
}

/// A transition from a kept state into a region: the root of the region, both states, and the rate.
type Entrance = (u32, [u32; 2], f64);

impl Chain {
    /// The chain censored to the states that are `kept`. Any chain will do, if every walk from a kept state returns to them.
    /// Each transition and each waiting time is right to the tolerance.
    ///
    /// ```
    /// use slowmode::{Chain, Kind, Options};
    ///
    /// // A walk on three states, at rate 1 along each edge. From the middle it goes either way.
    /// let chain = Chain::from_triplets(3, &[0, 1, 1, 2], &[1, 0, 2, 1], &[1.0; 4], 0, Kind::Rates)?;
    /// let ends = chain.censored(&[true, false, true], &Options::new())?;
    /// assert_eq!((ends.chain.jumps_from(0).next(), ends.waiting_times[0]), (Some((1, 0.5)), 3.0));
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn censored(&self, kept: &[bool], options: &Options) -> Result<Censored> {
        self.estimate_censored(kept, options)?.checked()
    }

    pub(crate) fn estimate_censored(&self, kept: &[bool], options: &Options) -> Result<Answer<Censored>> {
        if !self.ranks().is_alone() {
            return self.gathered_censored(kept, options);
        }
        self.check_set(kept, "the set of kept states")?;
        let transitions = &*self.stand_in().outgoing;
        call::run(options, transitions.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            let n = transitions.rows();
            let is_kept = |i: usize| kept.get(i) == Some(&true);
            let visited = reached(transitions, is_kept, |_| true);
            let is_removed = |i: usize| visited[i] > 0 && !is_kept(i);
            let classes = Components::new(transitions, is_removed);
            if let Some(class) = (0..classes.count()).find(|&class| classes.is_closed(transitions, class)) {
                fail!(
                    Reducible,
                    "the chain can leave the kept states for ever, into the closed class of state {}; keep a state of that class too",
                    classes.members(class)[0] as usize + self.base
                );
            }
            let mut regions = UnionFind::new(n);
            for (i, &j) in
                (0..n).filter(|&i| is_removed(i)).flat_map(|i| transitions.neighbours(i).iter().map(move |j| (i, j)))
            {
                if is_removed(j as usize) {
                    let [first, second] = [i, j as usize].map(|state| regions.root(state));
                    regions.merge(first.min(second), first.max(second));
                }
            }
            let mut members = Vec::new();
            let mut entrances = Vec::<Entrance>::new();
            for i in (0..n).filter(|&i| visited[i] > 0) {
                if !is_kept(i) {
                    memory::push(&mut members, [regions.root(i) as u32, i as u32]);
                }
                for (j, q) in transitions.row(i).filter(|&(j, _)| is_kept(i) && !is_kept(j)) {
                    memory::push(&mut entrances, (regions.root(j) as u32, [i as u32, j as u32], q));
                }
            }
            members.sort_unstable();
            entrances.sort_unstable_by_key(|&(region, ends, _)| (region, ends));

            let places = Buffer::filled(n, NONE);
            let mut detours =
                Detours { chain: self, kept, places, transitions: Vec::new(), times: memory::zeros(n), error: 0.0 };
            let own = share(options, 0.0, 2);
            for (members, entrances) in members.chunk_by(|a, b| a[0] == b[0]).zip(entrances.chunk_by(|a, b| a.0 == b.0))
            {
                detours.add_region(Buffer::collect(members.iter().map(|&[_, i]| i)), entrances, &own, monitor)?;
            }
            Ok(detours.finish(options))
        })
    }
}

impl Detours<'_> {
    fn add_region(
        &mut self,
        mut states: Buffer<u32>,
        entrances: &[Entrance],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<()> {
        let (transitions, places, inner) = (&self.chain.stand_in().outgoing, &mut self.places, states.len());
        (0..).zip(&states).for_each(|(place, &i)| places[i as usize] = place);
        // The exits follow the region's own states, and have no transitions.
        let mut region = Csr::with_capacity(inner, states.iter().map(|&i| transitions.span(i as usize).len()).sum());
        for place in 0..inner {
            for (j, q) in transitions.row(states[place] as usize) {
                if places[j] == NONE {
                    places[j] = states.len() as u32;
                    states.push(j as u32);
                }
                region.push(places[j], q);
            }
            region.end_row();
            region.sort_row(place);
        }
        (inner..states.len()).for_each(|_| region.end_row());

        let mut resolvent = Resolvent::new(&Arc::new(region), |place| place < inner).reusable(1 + states.len() - inner);
        let by_origin = || entrances.chunk_by(|a, b| a.1[0] == b.1[0]);
        let weighted = |own: &[Entrance], values: &[Wide]| {
            own.iter().fold(Wide::ZERO, |sum, &(_, [_, j], q)| sum + Wide::of(q) * values[places[j as usize] as usize])
        };
        // No time passes in the auxiliary state of a restart.
        let timed = threads::tabulate(states.len(), |place| {
            Wide::ONE.kept_if(place < inner && (states[place] as usize) < self.kept.len())
        });
        let durations = resolvent.solve(Quantity::Reward, timed, options, monitor)?;
        by_origin().for_each(|own| self.times[own[0].1[0] as usize] += weighted(own, &durations.value));
        self.error = worst(self.error, durations.report.error);
        for exits in tiles(inner..states.len(), BATCH) {
            let column = |exit: usize| threads::tabulate(states.len(), |place| Wide::ONE.kept_if(place == exit));
            let hits =
                resolvent.solve_block(Quantity::Probability, exits.clone().map(column).collect(), options, monitor)?;
            for (exit, probabilities) in exits.zip(&hits.value) {
                let added = by_origin().map(|own| ([own[0].1[0], states[exit]], weighted(own, probabilities)));
                added
                    .filter(|&(_, rate)| rate != Wide::ZERO)
                    .for_each(|detour| memory::push(&mut self.transitions, detour));
            }
            self.error = worst(self.error, hits.report.error);
        }
        states.iter().for_each(|&i| places[i as usize] = NONE);
        Ok(())
    }

    fn finish(mut self, options: &Options) -> Answer<Censored> {
        let Self { chain, kept, .. } = self;
        let whole = chain.stand_in();
        let states = || (0..kept.len()).filter(|&i| kept[i]);
        for (place, i) in (0..).zip(states()) {
            self.places[i] = place;
            let direct = whole.outgoing.row(i).filter(|&(j, _)| kept.get(j) == Some(&true));
            direct.for_each(|(j, q)| memory::push(&mut self.transitions, ([i as u32, j as u32], Wide::of(q))));
        }
        self.transitions
            .sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.partial_cmp(&b.1).unwrap_or(std::cmp::Ordering::Equal)));
        let mut merged = self.transitions.chunk_by(|a, b| a.0 == b.0).peekable();
        let report = Report::direct(Method::Elimination, 2.0 * self.error);
        let mut verdict = Answer { value: (), report }.judged("the censored chain", chain, options.tolerance);
        let mut transitions = Csr::with_capacity(states().count(), self.transitions.len());
        let (mut stays, mut waiting_times) = (Buffer::default(), Vec::new());
        for i in states() {
            let (mut returns, mut exit) = (Wide::ZERO, Wide::ZERO);
            while let Some(terms) = merged.next_if(|terms| terms[0].0[0] as usize == i) {
                let (j, rate) = (terms[0].0[1] as usize, terms.iter().fold(Wide::ZERO, |sum, term| sum + term.1));
                if j == i {
                    returns = rate;
                    continue;
                }
                exit += rate;
                verdict.require_range("censored transition", [(i + chain.base, rate)], options.tolerance);
                if rate.double() > 0.0 {
                    transitions.push(self.places[j], rate.double());
                }
            }
            transitions.end_row();
            let waiting = (exit != Wide::ZERO).then(|| (Wide::ONE + self.times[i]) / exit);
            verdict.require_range("waiting time", waiting.map(|time| (i + chain.base, time)), options.tolerance);
            memory::push(&mut waiting_times, waiting.map_or(f64::INFINITY, Wide::double));
            if chain.kind() != Kind::Rates {
                stays.push(whole.given_stay(i).max(0.0) + returns.double());
            }
        }
        verdict.map(|()| Censored { chain: chain.derived(transitions, stays), waiting_times })
    }
}
