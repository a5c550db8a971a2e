//! The loops of the iterations for π, on a matrix whose row i lists the flux into state i.

use super::contract::{Partition, Transfer, contract_with_transfers};
use super::csr::{Csr, NO_TWIN, RowsMut};
use super::lanes::{Mass, opaque, simd};
use super::layout::Layout;
use super::memory::{self, Buffer};
use super::sweeps::Splitting;
use super::threads::{self, Shared};
use super::wide::Positive;

/// The incoming flux of each state for a unit of mass at its sources, laid out for sweeping.
pub(crate) struct Inflow<S: Positive> {
    layout: Layout,
    values: Buffer<S>,
    /// The inverse of each state's outflow.
    holding: Buffer<S>,
    /// The slot of each entry of the matrix; empty if the values never change.
    slots: Buffer<u32>,
}

impl<S: Positive> Inflow<S> {
    pub(crate) fn new(incoming: &Csr<S>, holding: Buffer<S>) -> Self {
        let (layout, values) = Layout::new(incoming, |_, flux| flux, None);
        Self { layout, values, holding, slots: Buffer::default() }
    }

    pub(crate) fn states(&self) -> usize {
        self.layout.states()
    }

    /// The length of a vector that is swept.
    pub(crate) fn room(&self) -> usize {
        self.layout.room()
    }

    /// One Gauss–Seidel sweep: each state takes the mass that balances its inflow.
    pub(crate) fn sweep<X: Mass<S>, const FORWARD: bool>(&self, x: &mut [X]) {
        Splitting { layout: &self.layout, values: &self.values, inverse: &self.holding }.sweep::<X, FORWARD>(|_| X::NONE, x);
    }
}

/// The flux between the aggregates of a finer level, which follows that level's iterate.
pub(crate) struct CoarseInflow<S: Positive> {
    pub(crate) inflow: Inflow<S>,
    /// The plain sums.
    pub(crate) flux: Csr<S>,
    /// For each piece of coarse rows, the fine entries that add to it; by their slots, unless they are on the finest level.
    transfers: Vec<Buffer<Transfer>>,
    piece: usize,
    /// For each entry, the one for the opposite direction.
    twins: Buffer<u32>,
    /// The slots of the flux out of each aggregate.
    outgoing: Csr<u32>,
}

/// The level above a coarse one.
#[derive(Clone, Copy)]
pub(crate) enum Finer<'a, S: Positive> {
    Finest(&'a Csr<S>),
    Coarse(&'a CoarseInflow<S>),
}

impl<'a, S: Positive> Finer<'a, S> {
    pub(crate) fn matrix(self) -> &'a Csr<S> {
        match self {
            Self::Finest(incoming) => incoming,
            Self::Coarse(coarse) => &coarse.flux,
        }
    }
}

impl<S: Positive> CoarseInflow<S> {
    /// It has no values until it is refilled.
    pub(crate) fn new(finer: Finer<S>, partition: &Partition) -> Self {
        let (flux, mut transfers) = contract_with_transfers(finer.matrix(), partition);
        if let Finer::Coarse(finer) = finer {
            let to_slot = |transfer: &mut Transfer| transfer[0] = finer.inflow.slots[transfer[0] as usize];
            transfers.iter_mut().for_each(|piece| threads::for_each(piece, |_, transfer| to_slot(transfer)));
        }
        let lay_out = || {
            let (layout, numbers) = Layout::new(&flux, |entry, _| entry as u32 + 1, None);
            let mut slots = memory::scratch::<u32>(flux.entries() + 1);
            numbers.iter().enumerate().for_each(|(slot, &number)| slots[(number as usize).checked_sub(1).unwrap_or(flux.entries())] = slot as u32);
            slots.truncate(flux.entries());
            Inflow { values: memory::zeros(layout.slots()), holding: memory::scratch(flux.rows()), layout, slots }
        };
        let (inflow, (mut outgoing, twins)) = threads::join(lay_out, || flux.twins());
        threads::for_each(&mut outgoing.values, |_, entry| *entry = inflow.slots[*entry as usize]);
        Self { inflow, flux, transfers, piece: partition.piece(finer.matrix().work()), twins, outgoing }
    }

    /// The flux out of each aggregate, as it is swept.
    pub(crate) fn outgoing(&self) -> Csr<S> {
        self.outgoing.with_values(threads::map(&self.outgoing.values, |slot| self.inflow.values[slot as usize]))
    }

    /// The flux of each entry, as it is swept.
    pub(crate) fn values(&self) -> Buffer<S> {
        threads::map(&self.inflow.slots, |slot| self.inflow.values[slot as usize])
    }

    /// Sums the flux of the iterate `x` over aggregates, less the share `thinning` of what flows both ways.
    /// `finer` must be the level that it was made from.
    pub(crate) fn refill(&mut self, finer: Finer<S>, x: &[S], thinning: f64) {
        let fine = match finer {
            Finer::Finest(incoming) => &incoming.values[..],
            Finer::Coarse(coarse) => &coarse.inflow.values[..],
        };
        let Self { inflow: Inflow { values, holding, slots, .. }, flux, transfers, piece, twins, outgoing } = self;
        threads::for_blocks(flux.rows(), *piece, RowsMut::new(&flux.offsets, &mut flux.values), |rows, sums| {
            let sums = sums.all();
            sums.fill(S::ZERO);
            simd! {
                for &[entry, source, to] in &transfers[rows.start / *piece] {
                    sums[to as usize] = sums[to as usize].plus_times::<FUSED>(fine[entry as usize], x[source as usize]);
                }
            }
        });
        let (sums, laid) = (&flux.values[..], Shared::new(values));
        threads::for_blocks(sums.len(), 4 * threads::BLOCK, (), |entries, ()| {
            simd! {
                for ((&sum, &twin), &slot) in sums[entries.clone()].iter().zip(&twins[entries.clone()]).zip(&slots[entries]) {
                    let back = std::hint::select_unpredictable(twin == NO_TWIN, &S::ZERO as *const S, sums.as_ptr().wrapping_add(twin as usize));
                    // SAFETY: a twin is an entry, and each entry has a slot of its own.
                    unsafe { *laid.at(slot as usize) = sum.less(thinning, *back) };
                }
            }
        });
        let values = &values[..];
        threads::for_blocks(holding.len(), outgoing.block(), &mut holding[..], |rows, holding| {
            let mut entry = outgoing.offsets[rows.start] as usize;
            for (holding, &end) in holding.iter_mut().zip(&outgoing.offsets[rows.start + 1..]) {
                // SAFETY: offsets stay within the entries, which hold slots.
                let value = |at: usize| unsafe { *values.get_unchecked(*outgoing.values.get_unchecked(at) as usize) };
                let (mut outflow, end) = (S::ZERO, end as usize);
                while entry + 4 <= end {
                    outflow += (value(entry) + value(entry + 1)) + (value(entry + 2) + value(entry + 3));
                    entry = opaque(entry + 4);
                }
                while entry < end {
                    (outflow, entry) = (outflow + value(entry), opaque(entry + 1));
                }
                *holding = S::ONE / outflow;
            }
        });
    }
}
