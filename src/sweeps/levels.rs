//! The order of a Gauss–Seidel sweep, by level scheduling.
//!
//! A state's *level* is higher than the levels of all its neighbours that come earlier in the numbering. No transition
//! joins two states of one level, so they can be swept in any order, or in parallel, with the same result as a sweep in
//! the given order.
//!
//! A path through consecutive states would give each state a level of its own. Such a path is *cut* at weak
//! transitions: the two states at a cut may be swept in either order.
//!
//! On several ranks, each divides its states into a few consecutive *phases*, and no level spans two of them.

use super::tuning::{CUT_INTERVAL, FEW_PHASES, LEAST_LEVEL_WIDTH, MANY_CROSSINGS, MANY_PHASES, WEAK_SHARE};
use crate::machine::{Buffer, memory};
use crate::sparse::{Csr, lengths_to_offsets};

/// The level of each state, and the length of its row.
pub(super) struct Levels {
    pub(super) of_states: Buffer<[u32; 2]>,
    pub(super) count: usize,
    /// The first state of each phase, and its first level.
    pub(super) phases: Vec<[usize; 2]>,
}

/// The first state of each phase. The phases have about the same number of states.
fn phase_starts(transitions: &Csr<f64>) -> Vec<usize> {
    let count = match transitions.ranks().is_alone() {
        true => 1,
        false if transitions.crossings() as f64 > MANY_CROSSINGS * transitions.total_entries() as f64 => MANY_PHASES,
        false => FEW_PHASES,
    };
    (0..count).map(|phase| phase * transitions.owned() / count).collect()
}

impl Levels {
    pub(super) fn new(transitions: &Csr<f64>, transposed: bool) -> Self {
        let starts = &phase_starts(transitions);
        let whole = Self::with_cuts(transitions, (transposed, starts), |_| false);
        if whole.count * LEAST_LEVEL_WIDTH <= transitions.owned() {
            return whole;
        }
        let is_weak =
            |i: usize, j: usize| transitions.get(i, j).is_none_or(|rate| rate <= WEAK_SHARE * transitions.row_sum(i));
        let is_cut = |i: usize| i % CUT_INTERVAL == CUT_INTERVAL - 1 && is_weak(i - 1, i) && is_weak(i, i - 1);
        let cut = Self::with_cuts(transitions, (transposed, starts), is_cut);
        if 2 * cut.count <= whole.count { cut } else { whole }
    }

    /// Assigns the levels, for phases with these `starts`. A state that `is_cut` from the preceding state may lie below it as well as above it, but not
    /// on the same level.
    fn with_cuts(
        transitions: &Csr<f64>,
        (transposed, starts): (bool, &[usize]),
        is_cut: impl Fn(usize) -> bool,
    ) -> Self {
        let mut of_states = memory::zeros::<[u32; 2]>(transitions.rows());
        let mut highest = 0;
        let states = &mut of_states[..];
        let owned = transitions.owned();
        let mut phases = vec![[0, 0]];
        let mut floor = 0;
        let transitions = transitions.view();
        let mut cut_after = false;
        for i in 0..owned {
            while starts.get(phases.len()) == Some(&i) {
                floor = highest + u32::from(i > 0);
                phases.push([i, floor as usize]);
            }
            let (row, mut level) = (transitions.slices(i).0, states[i][0].max(floor));
            let cut_before = std::mem::replace(&mut cut_after, i + 1 < owned && is_cut(i + 1));
            let (earlier, later) = (i - usize::from(cut_before), i + usize::from(cut_after));
            for &j in row {
                level = level.max(if (j as usize) < earlier { states[j as usize][0] + 1 } else { 0 });
            }
            level += u32::from(cut_before && states[i - 1][0] == level);
            for &j in row {
                let [least, length] = &mut states[j as usize];
                *least = (*least).max(if j as usize > later { level + 1 } else { 0 });
                *length += u32::from(transposed);
            }
            states[i] = [level, if transposed { states[i][1] } else { row.len() as u32 }];
            highest = highest.max(level);
        }
        for ghost in (owned..states.len()).filter(|_| transposed) {
            transitions.slices(ghost).0.iter().for_each(|&j| states[j as usize][1] += 1);
        }
        of_states.truncate(owned);
        let count = highest as usize + 1;
        phases.resize(starts.len(), [owned, count]);
        Self { of_states, count, phases }
    }

    /// Returns each state with the length of its row, sorted by level, and the position at which each level ends.
    pub(super) fn sorted(&self) -> (Buffer<[u32; 2]>, Buffer<u32>) {
        let mut ends = memory::zeros::<u32>(self.count + 1);
        let mut sorted = memory::scratch(self.of_states.len());
        self.of_states.iter().for_each(|&[level, _]| ends[level as usize] += 1);
        lengths_to_offsets(&mut ends);
        for (i, &[level, length]) in self.of_states.iter().enumerate() {
            sorted[ends[level as usize] as usize] = [i as u32, length];
            ends[level as usize] += 1;
        }
        ends.truncate(self.count);
        (sorted, ends)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::{Chain, Kind};
    use crate::numbers::random;

    const STATES: usize = 4001;

    /// The number of levels of a ring with these rates up and down, where each state also has a transition of rate 1 to
    /// a random state.
    fn count(up: f64, down: f64) -> usize {
        let far = |i: usize| (random::uniform(0, i) * STATES as f64) as usize;
        let row = |i: usize| [(i, (i + 1) % STATES, up), (i, (i + STATES - 1) % STATES, down), (i, far(i), 1.0)];
        let (from, (to, rates)): (Vec<_>, (Vec<_>, Vec<_>)) =
            (0..STATES).flat_map(row).map(|(i, j, q)| (i, (j, q))).unzip();
        let transitions = &*Chain::from_triplets(STATES, &from, &to, &rates, 0, Kind::Rates).unwrap().outgoing;
        let Levels { of_states, count, .. } = Levels::new(transitions, true);
        assert!((0..STATES).all(|i| transitions.row(i).all(|(j, _)| of_states[i][0] != of_states[j][0])));
        count
    }

    #[test]
    fn a_path_is_cut_unless_the_flow_follows_it() {
        for (up, down) in [(0.5, 0.0), (0.0, 0.5), (0.5, 0.5)] {
            assert!(count(up, down) < STATES / 10, "{}", count(up, down));
        }
        assert_eq!([count(9.0, 0.0), count(0.0, 9.0)], [STATES; 2]);
    }
}
