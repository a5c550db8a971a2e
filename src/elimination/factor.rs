//! The numbers of the factor, and π from them.

use super::Plan;
use crate::error::Result;
use crate::kernels::lanes::simd;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::wide::{Positive, Wide};
use crate::progress::Monitor;

const NONE: u32 = u32::MAX;

/// Multiplications between two chances to cancel.
const POLL_WORK: usize = 1 << 20;

/// Where the pivots come from.
#[derive(Clone, Copy)]
pub(crate) enum Diagonal<'a> {
    /// The sum of the jumps and of this rate of leaving the chain, which factorises L + shift with no subtraction.
    Shift(f64),
    /// These numbers, in the order of removal, as in an ordinary LU factorisation. For doubles only.
    Given(&'a [f64]),
}

/// A factorised chain.
pub(crate) struct Factor<S: Positive> {
    /// For step k and a later step j: the rate j→k, and the probability k→j, when k is removed.
    pub(super) entries: Buffer<[S; 2]>,
    /// The exit rate of each step when it is removed.
    pub(super) pivots: Buffer<S>,
    /// The probability of leaving the chain from each step.
    leaks: Buffer<S>,
    row: Buffer<[S; 2]>,
    /// For each step, the first earlier one that waits to update it; the next in such a list; and the entry it has reached.
    lists: Buffer<[u32; 3]>,
}

impl<S: Positive> Factor<S> {
    pub(crate) fn empty(plan: &Plan) -> Self {
        let n = plan.states();
        Self {
            entries: memory::zeros(plan.later.len()),
            pivots: memory::zeros(n),
            leaks: memory::zeros(n),
            row: memory::zeros(n),
            lists: memory::zeros(n),
        }
    }

    /// `None` if the numbers leave the range of `S`.
    pub(super) fn of<V: Positive>(
        plan: &Plan,
        jumps: &[V],
        incoming: bool,
        diagonal: Diagonal,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let mut factor = Self::empty(plan);
        let in_range = factor.eliminate(plan, jumps.iter().map(|&q| q.cast()), incoming, diagonal, monitor)?;
        (factor.leaks, factor.row, factor.lists) = Default::default();
        Ok(in_range.then_some(factor))
    }

    /// Factorises in place, with no allocation. `incoming` says that the planned rows list jumps into their state.
    /// Returns whether the numbers stayed within the range of `S`.
    pub(crate) fn eliminate(
        &mut self,
        plan: &Plan,
        jumps: impl Iterator<Item = S>,
        incoming: bool,
        diagonal: Diagonal,
        monitor: &Monitor,
    ) -> Result<bool> {
        let Self { entries, pivots, leaks, row, lists } = self;
        entries.fill([S::ZERO; 2]);
        plan.slots
            .iter()
            .zip(jumps)
            .for_each(|(&slot, q)| entries.as_flattened_mut()[slot as usize ^ usize::from(incoming)] = q);
        lists.fill([NONE; 3]);
        let enlist = |lists: &mut [[u32; 3]], step: usize, entry: usize| {
            if entry < plan.span(step).end {
                let waiting = std::mem::replace(&mut lists[plan.later[entry] as usize][0], step as u32);
                (lists[step][1], lists[step][2]) = (waiting, entry as u32);
            }
        };
        let shift = S::of(if let Diagonal::Shift(shift) = diagonal { shift } else { 0.0 });
        simd! {
            let mut work = 0;
            for k in 0..plan.states() {
                let later = &plan.later[plan.span(k)];
                later.iter().zip(&entries[plan.span(k)]).for_each(|(&j, &entry)| row[j as usize] = entry);
                let (mut leak, mut returns, mut next) = (shift, S::ZERO, lists[k][0]);
                while next != NONE {
                    let step = next as usize;
                    let entry = lists[step][2] as usize;
                    next = lists[step][1];
                    let ([from_k, to_k], rest) = (entries[entry], entry + 1..plan.span(step).end);
                    (leak, returns) = (leak + from_k * leaks[step], returns + from_k * to_k);
                    work += rest.len() + 1;
                    add_scaled(row, &plan.later[rest.clone()], &entries[rest], [to_k, from_k]);
                    enlist(lists, step, entry + 1);
                }
                let pivot = match diagonal {
                    Diagonal::Shift(_) => later.iter().fold(leak, |sum, &j| sum + row[j as usize][1]),
                    Diagonal::Given(given) => S::of(given[k] - returns.double()),
                };
                let mut in_range = leak == S::ZERO || (leak / pivot).is_safe();
                for (&j, entry) in later.iter().zip(&mut entries[plan.span(k)]) {
                    *entry = [row[j as usize][0], row[j as usize][1] / pivot];
                    in_range &= entry.iter().all(|&x| x == S::ZERO || x.is_safe());
                    in_range &= (entry[1] == S::ZERO) == (row[j as usize][1] == S::ZERO);
                }
                if !in_range && matches!(diagonal, Diagonal::Shift(_)) {
                    return Ok(false);
                }
                (pivots[k], leaks[k]) = (pivot, if leak == S::ZERO { leak } else { leak / pivot });
                enlist(lists, k, plan.span(k).start);
                if work > POLL_WORK {
                    work = 0;
                    monitor.poll()?;
                }
            }
            Ok(true)
        }
    }

    /// Writes π, not normalised, for a factor with no shift.
    pub(crate) fn stationary_into<P: Positive>(&self, plan: &Plan, pi: &mut [P]) {
        let n = plan.states();
        pi[plan.order[n - 1] as usize] = P::ONE;
        for k in (0..n - 1).rev() {
            let entries = plan.later[plan.span(k)].iter().zip(&self.entries[plan.span(k)]);
            let inflow = entries.fold(P::ZERO, |sum, (&j, entry)| {
                sum + pi[plan.order[j as usize] as usize] * P::of_wide(entry[0].wide())
            });
            pi[plan.order[k] as usize] = inflow / P::of_wide(self.pivots[k].wide());
        }
    }

    pub(super) fn stationary(&self, plan: &Plan) -> Buffer<Wide> {
        let mut pi = memory::zeros(plan.states());
        self.stationary_into(plan, &mut pi);
        pi
    }
}

/// row[j] += entry·factors for each j of `later`, which ascend.
#[inline(always)]
fn add_scaled<S: Positive>(row: &mut [[S; 2]], later: &[u32], entries: &[[S; 2]], factors: [S; 2]) {
    const RUN: usize = 8;
    let add =
        |sum: &mut [S; 2], entry: &[S; 2]| *sum = [sum[0] + entry[0] * factors[0], sum[1] + entry[1] * factors[1]];
    let ((later_runs, later_rest), (runs, rest)) = (later.as_chunks::<RUN>(), entries.as_chunks::<RUN>());
    for (later, run) in later_runs.iter().zip(runs) {
        // Where fill is heavy, most runs are consecutive and go as whole vectors.
        if (later[RUN - 1] - later[0]) as usize == RUN - 1 {
            row[later[0] as usize..][..RUN].iter_mut().zip(run).for_each(|(sum, entry)| add(sum, entry));
        } else {
            later.iter().zip(run).for_each(|(&j, entry)| add(&mut row[j as usize], entry));
        }
    }
    later_rest.iter().zip(rest).for_each(|(&j, entry)| add(&mut row[j as usize], entry));
}
