//! The sets in which a process ends and begins, and their typical states, as CellRank defines them (Lange and others, 2022).

use super::answer::MetastableSets;
use crate::chain::Kind;
use crate::error::{Result, fail};
use crate::machine::{guarded, memory};

impl MetastableSets {
    /// The *terminal* sets: those that the coarse chain stays in with at least the probability `stability`, for which CellRank
    /// takes 0.96. That is the probability for one step, or for one unit of continuous time.
    pub fn terminal_sets(&self, stability: f64) -> Result<Vec<usize>> {
        if !(0.0..=1.0).contains(&stability) {
            fail!(InvalidArgument, "the stability is {stability:?}; it is a probability, such as 0.96");
        }
        let diagonal = |set: usize| self.coarse_chain()[set * self.count() + set];
        let staying = |set: usize| if self.kind == Kind::Rates { diagonal(set).exp() } else { diagonal(set) };
        Ok((0..self.count()).filter(|&set| staying(set) >= stability).collect())
    }

    /// The *initial* sets: the `count` sets with the least stationary probability Σπχ, from the least upwards. The chain must have
    /// one closed class.
    pub fn initial_sets(&self, count: usize) -> Result<Vec<usize>> {
        if !(1..=self.count()).contains(&count) {
            fail!(
                InvalidArgument,
                "the number of initial sets is {count}; it must be from 1 to the {} sets",
                self.count()
            );
        }
        let Some(probabilities) = &self.probabilities else {
            fail!(
                Reducible,
                "the initial sets are those with the least stationary probability, which a chain with several closed classes does not define; add a small restart to the chain"
            );
        };
        let mut sets: Vec<usize> = (0..self.count()).collect();
        sets.sort_by(|&s, &t| probabilities[s].total_cmp(&probabilities[t]));
        sets.truncate(count);
        Ok(sets)
    }

    /// For each state, the set that it is typical of, if any. Each set takes the `per_set` states of its largest memberships, for
    /// which CellRank takes 30. A state that several sets take goes to the one in which its membership is largest.
    pub fn typical_states(&self, per_set: usize) -> Result<Vec<Option<u32>>> {
        let n = self.states();
        if per_set == 0 {
            fail!(InvalidArgument, "the number of typical states is 0; it must be at least 1");
        }
        let per_set = per_set.min(n);
        guarded(|| {
            let mut set_of = memory::filled(n, None::<u32>);
            let mut states = memory::collect(0..n);
            for (set, own) in (0..).zip(self.memberships().chunks(n)) {
                states.select_nth_unstable_by(per_set - 1, |&i, &j| own[j].total_cmp(&own[i]).then(i.cmp(&j)));
                for &i in &states[..per_set] {
                    let rival = set_of[i].filter(|&other| self.memberships()[other as usize * n + i] >= own[i]);
                    set_of[i] = rival.or(Some(set));
                }
            }
            Ok(set_of)
        })
    }
}
