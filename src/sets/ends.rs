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
        self.ranks.together(|| {
            self.ranks.agree("the typical states", per_set)?;
            self.find_typical_states(per_set)
        })
    }

    fn find_typical_states(&self, per_set: usize) -> Result<Vec<Option<u32>>> {
        let n = self.states();
        if per_set == 0 {
            fail!(InvalidArgument, "the number of typical states is 0; it must be at least 1");
        }
        guarded(|| {
            let mut set_of = memory::filled(n, None::<u32>);
            let mut states = memory::collect(0..n);
            for set in 0..self.count() {
                let own = &self.memberships()[set * n..][..n];
                let order = |i: &usize, j: &usize| own[*j].total_cmp(&own[*i]).then(i.cmp(j));
                if per_set < n {
                    states.select_nth_unstable_by(per_set, order);
                }
                let best = &mut states[..per_set.min(n)];
                best.sort_unstable_by(order);
                // The sort is stable, so equal memberships stay in the order of their states.
                let mut all =
                    self.ranks.gather(&memory::collect(best.iter().map(|&i| [own[i], self.ranks.rank() as f64])));
                all.sort_by(|a, b| b[0].total_cmp(&a[0]));
                let taken = all.iter().take(per_set).filter(|[_, rank]| *rank == self.ranks.rank() as f64).count();
                for &i in &best[..taken] {
                    let rival = set_of[i].filter(|&other| self.memberships()[other as usize * n + i] >= own[i]);
                    set_of[i] = rival.or(Some(set as u32));
                }
            }
            Ok(set_of)
        })
    }
}
