//! Aggregates, grown along the strongest flux.
//!
//! With S the symmetrised flux and D its row sums, the strength between a group A and a state j is
//! S(A,j)·(1/D(A) + 1/D(j)). Its inverse bounds how slowly a sweep removes the difference between the two.

use std::hint::select_unpredictable;

use crate::error::Result;
use crate::kernels::contract::contract;
use crate::kernels::csr::{Csr, View};
use crate::kernels::lanes::simd;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::partition::Partition;
use crate::kernels::random;
use crate::kernels::threads::{self, sweep_block};
use crate::kernels::wide::Positive;
use crate::progress::Monitor;

/// A new member must have this share of the strength of the seed's best link. Lower coarsens faster, with worse aggregates.
const LEAST_SHARE: f32 = 0.25;

/// A group that sends less than this share of its flux outside is a trap. Joining two traps would hide a slow mode.
const TRAP_LEAK: f64 = 0.3;

/// A trap still takes a partner of this strength.
const TRAP_STRENGTH: f32 = 0.15;

/// The seed's neighbours count this much more, which keeps an aggregate round.
const NEAR_SEED: f64 = 1.4;

/// Aggregates are grouped again until states and jumps together fall by this factor, which pays for two visits to the next level.
const REDUCTION: f64 = 2.5;

/// A pass that leaves more than this share of the states ends the level.
const STALLED: f64 = 0.9;

/// Members that are chosen one by one. Any further ones are the seed's neighbours that are tied best to those.
const CORE: usize = 8;

/// Up to this many jumps for each state, aggregates have four states.
const FEW_NEIGHBOURS: usize = 12;

const FREE: u32 = u32::MAX;

/// The flux mass(i)·q(i→j) of a chain.
#[derive(Clone, Copy)]
pub(crate) struct Flux<'a, V: Positive, S> {
    pub(crate) outgoing: &'a Csr<V>,
    /// The transpose; `None` for a reversible chain.
    pub(crate) incoming: Option<&'a Csr<V>>,
    pub(crate) mass: &'a [S],
    /// Whether the last state is a hub, which stands for all that lies outside the chain and so stays alone.
    pub(crate) has_hub: bool,
}

/// The aggregates of one level, unless it has at most `coarsest` states or cannot be coarsened. `exit` gives the row sums of q.
pub(crate) fn aggregate<V: Positive, S: Positive>(
    flux: Flux<V, S>,
    exit: impl Fn(usize) -> S + Sync,
    coarsest: usize,
    monitor: &Monitor,
) -> Result<Option<Partition>> {
    let (states, work) = (flux.outgoing.rows(), flux.outgoing.work() as f64);
    if states <= coarsest {
        return Ok(None);
    }
    monitor.poll()?;
    // The row sums of the symmetrised flux, taking the inflow to equal the outflow.
    let sides = S::of(if flux.incoming.is_some() { 2.0 } else { 1.0 });
    let mut degrees = threads::tabulate(states, |i| flux.mass[i] * exit(i) * sides);
    // The further a sweep reaches, the larger aggregates may be.
    let size = match flux.outgoing.entries() / states {
        ..=FEW_NEIGHBOURS => 4,
        neighbours => (neighbours / 8).clamp(CORE, 32),
    };
    let Some(mut partition) = flux.grow(&degrees, size, coarsest) else { return Ok(None) };
    let is_enough = |outgoing_entries: f64, groups: &Partition| {
        groups.count() <= coarsest
            || REDUCTION * (outgoing_entries + groups.count() as f64) <= work
            || groups.count() as f64 > STALLED * groups.labels().len() as f64
    };
    if !is_enough(coarse_entries(flux.outgoing, &partition), &partition) {
        let mut outgoing = contract(flux.outgoing, &partition, |i| flux.mass[i]);
        degrees = partition.sums(&degrees);
        loop {
            monitor.poll()?;
            let (incoming, ones) =
                (flux.incoming.map(|_| outgoing.transposed()), Buffer::filled(outgoing.rows(), S::ONE));
            let coarse = Flux { outgoing: &outgoing, incoming: incoming.as_ref(), mass: &ones, has_hub: flux.has_hub };
            let size = if outgoing.entries() > FEW_NEIGHBOURS * outgoing.rows() { CORE } else { 2 };
            let Some(groups) = coarse.grow(&degrees, size, coarsest) else { break };
            partition = Partition::new(
                threads::map(partition.labels(), |label| groups.labels()[label as usize]),
                groups.count(),
            );
            if is_enough(coarse_entries(&outgoing, &groups), &groups) {
                break;
            }
            (outgoing, degrees) = (contract(&outgoing, &groups, |_| S::ONE), groups.sums(&degrees));
        }
    }
    Ok(Some(partition).filter(|partition| (partition.count() as f64) < STALLED * states as f64))
}

/// The entries that a matrix would have on the aggregates, estimated from the aggregates of some of its entries.
fn coarse_entries<V: Positive>(fine: &Csr<V>, partition: &Partition) -> f64 {
    const SAMPLES: usize = 48;
    let (labels, mut seen) = (partition.labels(), memory::zeros::<u8>(partition.count()));
    let (mut shares, mut count, mut spent) = (0.0, 0.0, 0);
    for sample in 1..=SAMPLES {
        let entry = (random::uniform(1, sample) * fine.entries() as f64) as u32;
        let label = labels[fine.offsets[1..fine.rows()].partition_point(|&offset| offset <= entry)] as usize;
        let (mut distinct, mut entries) = (0, 0);
        seen[label] = sample as u8;
        for &j in partition.members(label..label + 1).iter().flat_map(|&i| fine.neighbours(i as usize)) {
            distinct +=
                usize::from(std::mem::replace(&mut seen[labels[j as usize] as usize], sample as u8) != sample as u8);
            entries += 1;
        }
        (shares, count, spent) = (shares + distinct as f64 / entries.max(1) as f64, count + 1.0, spent + entries);
        if sample >= 4 && 16 * spent > fine.entries() + 100_000 {
            break;
        }
    }
    fine.entries() as f64 * shares / count
}

/// How often each level is visited for one visit to the level above: twice, as long as the cost of a cycle stays linear.
pub(crate) fn visits(work: &[usize]) -> Vec<usize> {
    /// Each level may cost this share of what the one above may.
    const DECAY: f64 = 0.85;
    let (mut allowance, mut total) = (work[0] as f64, 1);
    let coarser = work.iter().enumerate().skip(1).map(|(level, &cost)| {
        allowance *= DECAY;
        let twice = level + 1 < work.len() && (2 * total * cost) as f64 <= allowance.max(1e4);
        total *= 1 + usize::from(twice);
        1 + usize::from(twice)
    });
    [1].into_iter().chain(coarser).collect()
}

impl<V: Positive, S: Positive> Flux<'_, V, S> {
    /// Aggregates of about `size` states: within blocks side by side, then across them. `None` if they carry no smaller chain.
    /// The `degrees` are those of the level's own states, summed over earlier passes.
    fn grow(self, degrees: &[S], size: usize, coarsest: usize) -> Option<Partition> {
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
        let (block, all) = (sweep_block(n, self.outgoing.work()), (&mut marks[..open], &mut links[..open]));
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
        let mut degree = self.degrees[seed];
        let (mut offer, best, beyond, leak) = self.add_links::<true>(seed, stamp, self.inverse_degrees[seed]);
        let least = (LEAST_SHARE * best.max(beyond).strength()).max(if leak < TRAP_LEAK {
            TRAP_STRENGTH
        } else {
            f32::MIN_POSITIVE
        });
        let is_strong = |offer: Offer| offer.strength() >= least;
        if !is_strong(offer) {
            let own = self.inverse_degrees[seed];
            let mut host = Offer::NONE;
            self.offers(seed, own, |j, _, offer| host = host.max(offer.only_if(self.inverse_degrees[j] <= own + own)));
            if is_strong(host) && !is_strong(beyond) {
                self.marks[seed - self.first][0] = self.marks[host.state() - self.first][0];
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
            let mut next = self.add_links::<false>(offer.state(), stamp, own).0;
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

    /// Adds the links of a new `member` to those of its aggregate, whose inverse degree is `own`. Returns the best offer of a
    /// free neighbour; and for a `SEED`, the best within the block, the best beyond it, and the share of its flux that leaves it.
    #[inline(always)]
    fn add_links<const SEED: bool>(&mut self, member: usize, stamp: u32, own: S) -> (Offer, Offer, Offer, f64) {
        let (mut free, mut best, mut beyond, mut total) = (Offer::NONE, Offer::NONE, Offer::NONE, S::ZERO);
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
                    (free, best) = (free.max(offer.only_if(*leader == FREE)), best.max(offer));
                } else if let Some(&inverse) = all_inverses.get(j).filter(|_| SEED) {
                    beyond = beyond.max(Offer::new((flux * (own + inverse)).double(), j));
                }
            },
        );
        (free, best, beyond, (total * own).double())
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
