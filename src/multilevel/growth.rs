//! One pass of aggregation, which grows each aggregate from a seed along the strongest flux.
//!
//! With S the symmetrised flux and D its row sums, the strength between a group A and a state j is
//! S(A,j)·(1/D(A) + 1/D(j)). Its inverse bounds how slowly a sweep removes the difference between the two.

use std::hint::select_unpredictable;

use super::Flux;
use crate::kernels::csr::{Csr, View};
use crate::kernels::lanes::simd;
use crate::kernels::memory;
use crate::kernels::partition::Partition;
use crate::kernels::threads;
use crate::kernels::wide::Positive;

/// A new member must have this share of the strength of the seed's best link. Lower coarsens faster, with worse aggregates.
const LEAST_SHARE: f32 = 0.25;

/// A group that sends less than this share of its flux outside is a trap. Joining two traps would hide a slow mode.
const TRAP_LEAK: f64 = 0.3;

/// A trap still takes a partner of this strength.
const TRAP_STRENGTH: f32 = 0.15;

/// The seed's neighbours count this much more, which keeps an aggregate round.
const NEAR_SEED: f64 = 1.4;

/// Members that are chosen one by one. Any further ones are the seed's neighbours that are tied best to those.
pub(super) const CORE: usize = 8;

const FREE: u32 = u32::MAX;

impl<V: Positive, S: Positive> Flux<'_, V, S> {
    /// Aggregates of about `size` states: within blocks side by side, then across them. `None` if they carry no smaller chain.
    /// The `degrees` are those of the level's own states, summed over earlier passes.
    pub(super) fn grow(self, degrees: &[S], size: usize, coarsest: usize) -> Option<Partition> {
        let n = degrees.len();
        let (size, inverse_degrees) =
            (size.min(3 * n / coarsest.max(6)).max(2), threads::map(degrees, |degree| S::ONE / degree));
        let (mut marks, mut links) = (threads::tabulate(n, |_| [FREE; 2]), memory::zeros::<S>(n));
        let open = n - usize::from(self.has_hub);
        let pass = |first: usize, marks: &mut [[u32; 2]], links: &mut [S], last_chance: bool| {
            simd! {
                let (flux, links) = (Links(self.outgoing.view(), self.incoming.map(Csr::view), self.mass), &mut links[..marks.len()]);
                let mut growth = Growth { flux, degrees, inverse_degrees: &inverse_degrees[..open], size, first, marks, links, last_chance };
                for local in 0..growth.marks.len() {
                    if growth.marks[local][0] == FREE {
                        growth.sow(first + local);
                    }
                }
            }
        };
        let (block, all) = (self.outgoing.sweep_block(), (&mut marks[..open], &mut links[..open]));
        if block < open {
            threads::for_blocks(open, block, all, |states, (marks, links)| pass(states.start, marks, links, false));
        }
        pass(0, &mut marks[..open], &mut links[..open], true);
        let mut count = 0;
        for (i, [leader, number]) in marks.iter_mut().enumerate() {
            *leader = select_unpredictable(*leader == FREE, i as u32, *leader);
            *number = count;
            count += u32::from(*leader as usize == i);
        }
        let count = count as usize;
        // The last aggregate standing would carry no chain.
        (1 < count && count < n)
            .then(|| Partition::new(threads::map(&marks, |[leader, _]| marks[leader as usize][1]), count))
    }
}

/// A strength and a state in one number, so that the best is found with no branch. Ties go to the first state,
/// and the strength is rounded so that they are seen.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Offer(u64);

impl Offer {
    const NONE: Self = Self(0);

    #[inline(always)]
    fn new(strength: f64, state: usize) -> Self {
        Self(u64::from((strength as f32).to_bits()) << 32 | u64::from(!(state as u32)))
    }

    #[inline(always)]
    fn only_if(self, condition: bool) -> Self {
        select_unpredictable(condition, self, Self::NONE)
    }

    #[inline(always)]
    fn strength(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    #[inline(always)]
    fn state(self) -> usize {
        !(self.0 as u32) as usize
    }
}

/// A [`Flux`] by value.
#[derive(Clone, Copy)]
struct Links<'a, V, S>(View<'a, V>, Option<View<'a, V>>, &'a [S]);

impl<V: Positive, S: Positive> Links<'_, V, S> {
    /// Calls `visit` with each neighbour of state `i` and the flux in one direction.
    #[inline(always)]
    fn visit(&self, i: usize, mut visit: impl FnMut(usize, S)) {
        let (Self(outgoing, incoming, mass), own) = (*self, self.2[i]);
        for (j, q) in outgoing.row(i) {
            visit(j, own * q.cast());
        }
        if let Some(incoming) = incoming {
            for (j, q) in incoming.row(i) {
                visit(j, mass[j] * q.cast());
            }
        }
    }
}

/// The links of a member. Beyond the best offer of a free state, they are complete for a seed only.
struct Survey<S> {
    free: Offer,
    /// The best offers of any state in the block, and of any beyond it.
    within: Offer,
    beyond: Offer,
    /// All its flux, and the part that it exchanges with a hub.
    total: S,
    with_hub: S,
}

/// One pass over the states from `first` on.
struct Growth<'a, V: Positive, S> {
    flux: Links<'a, V, S>,
    degrees: &'a [S],
    /// Of all states but a hub.
    inverse_degrees: &'a [S],
    size: usize,
    first: usize,
    /// The seed of each state's aggregate, and the seed whose aggregate its link is to.
    marks: &'a mut [[u32; 2]],
    links: &'a mut [S],
    last_chance: bool,
}

impl<V: Positive, S: Positive> Growth<'_, V, S> {
    /// Grows an aggregate from a free `seed`. Failing that the seed joins the aggregate of a neighbour that is not much
    /// lighter, which deals with stars, unless a partner beyond this block may still be had.
    #[inline(always)]
    fn sow(&mut self, seed: usize) {
        // Links that an earlier pass left have the other stamp.
        let stamp = seed as u32 | u32::from(self.last_chance) << 31;
        let (mut degree, own, hub) = (self.degrees[seed], self.inverse_degrees[seed], self.inverse_degrees.len());
        let Survey { free: mut offer, within, beyond, total, with_hub } = self.add_links::<true>(seed, stamp, own);
        let to_hub = Offer::new((with_hub * own).double(), hub);
        let floor = if (total * own).double() < TRAP_LEAK { TRAP_STRENGTH } else { f32::MIN_POSITIVE };
        let least = floor.max(LEAST_SHARE * within.max(beyond).max(to_hub).strength());
        let is_strong = |offer: Offer| offer.strength() >= least;
        if !is_strong(offer) {
            // The first state keeps away from the hub, so that a chain is left.
            let mut host = to_hub.only_if(seed > 0);
            self.offers(seed, own, |j, _, offer| host = host.max(offer.only_if(self.inverse_degrees[j] <= own + own)));
            if is_strong(host) && !is_strong(beyond) {
                self.marks[seed - self.first][0] =
                    self.marks.get(host.state() - self.first).map_or(hub as u32, |mark| mark[0]);
            }
            return;
        }
        self.marks[seed - self.first][0] = seed as u32;
        for members in 2.. {
            self.marks[offer.state() - self.first][0] = seed as u32;
            if members == self.size {
                return;
            }
            degree += self.degrees[offer.state()];
            let own = S::ONE / degree;
            let mut next = self.add_links::<false>(offer.state(), stamp, own).free;
            if members == CORE {
                return self.fill_up(seed, own, least);
            }
            let mut near = Offer::NONE;
            self.offers(seed, own, |_, is_free, offer| near = near.max(offer.only_if(is_free)));
            if near.strength() * NEAR_SEED as f32 >= next.strength() && is_strong(near) {
                next = near;
            }
            if !is_strong(next) {
                return;
            }
            offer = next;
        }
    }

    /// Adds the links of a new `member` to those of its aggregate, whose inverse degree is `own`.
    #[inline(always)]
    fn add_links<const SEED: bool>(&mut self, member: usize, stamp: u32, own: S) -> Survey<S> {
        let ([mut free, mut within, mut beyond], [mut total, mut with_hub]) = ([Offer::NONE; 3], [S::ZERO; 2]);
        let (first, marks, all_inverses) = (self.first, &mut *self.marks, self.inverse_degrees);
        let (links, inverses) = (&mut self.links[..marks.len()], &all_inverses[first..][..marks.len()]);
        self.flux.visit(
            member,
            #[inline(always)]
            |j, flux| {
                total += flux;
                let local = j.wrapping_sub(first);
                if let Some([leader, latest]) = marks.get_mut(local) {
                    let link = links[local].kept_if(std::mem::replace(latest, stamp) == stamp) + flux;
                    links[local] = link;
                    let offer = Offer::new((link * (own + inverses[local])).double(), j);
                    (free, within) = (free.max(offer.only_if(*leader == FREE)), within.max(offer));
                } else if let Some(&inverse) = all_inverses.get(j).filter(|_| SEED) {
                    beyond = beyond.max(Offer::new((flux * (own + inverse)).double(), j));
                } else {
                    with_hub += flux;
                }
            },
        );
        Survey { free, within, beyond, total, with_hub }
    }

    /// Calls `visit` with each neighbour of the `seed` in this block, whether it is free, and its offer.
    #[inline(always)]
    fn offers(&self, seed: usize, own: S, mut visit: impl FnMut(usize, bool, Offer)) {
        let (first, marks) = (self.first, &*self.marks);
        let (links, inverses) = (&self.links[..marks.len()], &self.inverse_degrees[first..][..marks.len()]);
        self.flux.visit(
            seed,
            #[inline(always)]
            |j, _| {
                let local = j.wrapping_sub(first);
                if let Some(&[leader, _]) = marks.get(local) {
                    visit(j, leader == FREE, Offer::new((links[local] * (own + inverses[local])).double(), j));
                }
            },
        );
    }

    fn fill_up(&mut self, seed: usize, own: S, least: f32) {
        let mut offers = Vec::new();
        self.offers(seed, own, |_, is_free, offer| {
            if is_free && offer.strength() >= least {
                memory::push(&mut offers, offer);
            }
        });
        offers.sort_unstable_by(|a, b| b.cmp(a));
        offers.dedup();
        offers.iter().take(self.size - CORE).for_each(|offer| self.marks[offer.state() - self.first][0] = seed as u32);
    }
}
