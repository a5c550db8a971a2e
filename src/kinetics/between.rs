//! Sums of a flux from set to set, and the reactive flux between given sets.

use crate::chain::Chain;
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::Answer;

/// The reactive flux between sets. Element s·sets + t leads from set s to set t, and the diagonal is zero.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SetFlux {
    /// The sum of the gross flux over the transitions from s to t.
    pub gross: Vec<f64>,
    /// Its excess over the gross flux from t to s, or 0. Being a difference, it is accurate relative to the gross flux.
    pub net: Vec<f64>,
}

impl Chain {
    /// For each two different sets, the sum of `leaving`(i)·q(i→j)·`arriving`(j) over their states, restarts included.
    pub(super) fn sum_between(
        &self,
        (set_of, sets): (&[Option<u32>], usize),
        leaving: &[Wide],
        arriving: &dyn Fn(usize) -> Wide,
    ) -> Buffer<Wide> {
        let (n, transitions) = (self.states(), &self.stand_in().outgoing);
        let mut sums = memory::zeros::<Wide>(sets.saturating_mul(sets));
        let mut restarting = memory::zeros::<Wide>(sets);
        for (i, from) in set_of.iter().enumerate().filter_map(|(i, set)| Some((i, (*set)? as usize))) {
            for (j, q) in transitions.row(i) {
                match set_of.get(j) {
                    Some(&Some(to)) => sums[from * sets + to as usize] += leaving[i] * Wide::of(q) * arriving(j),
                    Some(None) => {}
                    None => restarting[from] += leaving[i] * Wide::of(q),
                }
            }
        }
        if self.has_auxiliary_state() {
            let mut restarted = memory::zeros::<Wide>(sets);
            let total = Wide::of(transitions.row_sum(n));
            for (j, q) in transitions.row(n) {
                set_of[j].into_iter().for_each(|to| restarted[to as usize] += Wide::of(q) / total * arriving(j));
            }
            (0..sums.len()).for_each(|at| sums[at] += restarting[at / sets] * restarted[at % sets]);
        }
        (0..sets).for_each(|set| sums[set * sets + set] = Wide::ZERO);
        sums
    }
}

impl Hierarchy {
    /// The [`reactive_flux`](Self::reactive_flux) from `a` to `b`, summed between so many `sets`. `set_of` has the set of each
    /// state, if it is in one.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // A walk on three states, at rate 1 along each edge.
    /// let chain = Chain::from_triplets(3, &[0, 1, 1, 2], &[1, 0, 2, 1], &[1.0; 4], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let (a, b) = ([true, false, false], [false, false, true]);
    /// let flux = hierarchy.flux_between_sets(&a, &b, &[Some(0), Some(0), Some(1)], 2, hierarchy.options())?;
    /// assert!((flux.net[1] - 1.0 / 6.0).abs() < 1e-15 && flux.net[2] == 0.0);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn flux_between_sets(
        &self,
        a: &[bool],
        b: &[bool],
        set_of: &[Option<u32>],
        sets: usize,
        options: &Options,
    ) -> Result<SetFlux> {
        self.estimate_flux_between_sets([a, b], set_of, sets, options)?.checked()
    }

    pub(crate) fn estimate_flux_between_sets(
        &self,
        [a, b]: [&[bool]; 2],
        set_of: &[Option<u32>],
        sets: usize,
        options: &Options,
    ) -> Result<Answer<SetFlux>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_flux_between_sets([a, b], (set_of, sets), options);
        }
        self.check_reactive(a, b)?;
        self.prepared.chain.check_sets(set_of, sets)?;
        self.run(options, |monitor| {
            let Answer { value: reactive, report } = self.reactive(a, b, options, monitor)?;
            let sums = self.prepared.chain.sum_between((set_of, sets), &reactive.from_a, &|j| reactive.forward[j]);
            let gross = memory::collect(sums.iter().map(|sum| sum.double()));
            let net =
                memory::collect((0..gross.len()).map(|at| (gross[at] - gross[at % sets * sets + at / sets]).max(0.0)));
            let mut answer = self.judge(Answer { value: SetFlux { gross, net }, report }, "the reactive flux", options);
            answer.require_normal("the total flux", reactive.total);
            Ok(answer)
        })
    }
}
