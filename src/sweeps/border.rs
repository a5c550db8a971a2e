//! The values that a sweep on several ranks reads from the other ranks.
//!
//! All ranks sweep at once, and send the new values of each [phase](super::levels) before they begin the next. So a transition between two
//! ranks carries a value of the same sweep, or of the previous one, as it would in one sequential sweep in a slightly different order.

use super::levels::Levels;
use crate::chain::Equations;
use crate::machine::{Buffer, Plain, memory, threads};
use crate::ranks::Route;
use crate::sparse::halo::owner;

/// A ghost state that no equation reads has this place.
const UNREAD: u32 = u32::MAX;

/// The ghost states that the equations read. Their places follow those that are swept.
#[derive(Default)]
pub(super) struct Border {
    pub(super) count: usize,
    /// For each phase, the route from the places of its ghost states to the places on their own ranks.
    routes: Vec<Route>,
}

impl Border {
    /// Also returns the place of each ghost state. `place` gives that of an owned state, and the ghost states begin at `first`.
    pub(super) fn new(
        equations: Equations,
        levels: &Levels,
        place: impl Fn(usize) -> u32 + Sync,
        first: usize,
    ) -> (Self, Buffer<u32>) {
        let transitions = equations.transitions;
        let (ranks, halo, owned) = (transitions.ranks(), &transitions.halo, transitions.owned());
        if ranks.is_alone() {
            return Default::default();
        }
        let mut places = Buffer::filled(halo.ghosts(), UNREAD);
        if equations.is_transposed() {
            threads::for_each(&mut places, |at, place| *place *= u32::from(transitions.span(owned + at).is_empty()));
        } else {
            let columns = transitions.indices()[..transitions.offsets()[owned] as usize].iter();
            columns.filter_map(|&j| (j as usize).checked_sub(owned)).for_each(|at| places[at] = 0);
        }
        let mut read = Buffer::default();
        for (at, place) in places.iter_mut().enumerate().filter(|(_, place)| **place != UNREAD) {
            *place = (first + read.len()) as u32;
            read.push(halo.id(owned + at));
        }
        let mut phases = memory::zeros::<u8>(read.len());
        for (ghost, phase) in halo.fetch(|i| (levels.phases.partition_point(|&[start, _]| start <= i) - 1) as u8) {
            Some(places[ghost - owned])
                .into_iter()
                .filter(|&place| place != UNREAD)
                .for_each(|place| phases[place as usize - first] = phase);
        }
        let route = |phase: usize| {
            let members = || (0..read.len()).filter(|&at| usize::from(phases[at]) == phase);
            let route = Route::new(ranks, |add| members().for_each(|at| add(owner(read[at]), first + at)));
            let states = route.send(|place| read[place - first] as u32);
            route.landing(threads::map(&states, |i| place(i as usize)))
        };
        (Self { count: read.len(), routes: (0..levels.phases.len()).map(route).collect() }, places)
    }

    /// Copies the values of one `phase` to the ranks that read them.
    pub(super) fn send<T: Plain>(&self, phase: usize, x: &mut [T]) {
        self.routes.get(phase).into_iter().for_each(|route| route.backward_within(x));
    }

    /// Likewise for all phases.
    pub(super) fn send_all<T: Plain>(&self, x: &mut [T]) {
        self.routes.iter().for_each(|route| route.backward_within(x));
    }
}
