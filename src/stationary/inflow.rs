//! The inner loops of the iterations for π.

use super::tuning::WIDE;
use crate::machine::{Buffer, Shared, memory, opaque, simd, threads};
use crate::numbers::Positive;
use crate::ranks::Route;
use crate::sparse::{
    Constant, Csr, Layout, Migration, NO_TWIN, Partition, Splitting, Transfers, contract_with_transfers,
};

/// The transition rates into each state, laid out for Gauss–Seidel sweeps.
pub(crate) struct Inflow<S: Positive> {
    pub(super) layout: Layout,
    pub(super) values: Buffer<S>,
    /// The inverse of each state's exit rate.
    pub(super) holding: Buffer<S>,
}

impl<S: Positive> Inflow<S> {
    /// The finest level, from the `outgoing` transitions and their transpose.
    pub(super) fn new(outgoing: &Csr<S>, incoming: &Csr<S>) -> Self {
        let (layout, values) = Layout::new(incoming, incoming.sweep_block(), |flux| flux, None);
        Self { layout, values, holding: outgoing.map_rows(|i| S::ONE / outgoing.row_sum(i)) }
    }

    /// The right-hand side, which is the flux from the auxiliary state into each state. It is empty for π.
    pub(super) fn source(&self) -> &[S] {
        &self.values[self.layout.source()]
    }

    pub(crate) fn states(&self) -> usize {
        self.layout.states()
    }

    /// The exit rate of state `i`, which is its outflow per unit of mass.
    pub(crate) fn exit(&self, i: usize) -> S {
        S::ONE / self.holding[i]
    }

    /// The length of a vector that is swept.
    pub(crate) fn room(&self) -> usize {
        self.layout.room()
    }

    /// Performs one Gauss–Seidel sweep: each state takes the mass at which its outflow equals its inflow.
    pub(crate) fn sweep<const FORWARD: bool>(&self, x: &mut [S]) {
        let splitting = Splitting { layout: &self.layout, values: &self.values, inverse: &self.holding[..] };
        match self.source() {
            [] => splitting.sweep::<S, FORWARD>(Constant(|| S::ZERO), x),
            source => splitting.sweep::<S, FORWARD>(source, x),
        }
    }
}

/// The work of one pass over the `transitions`.
pub(super) fn pass<S: Positive>(transitions: &Csr<S>) -> f64 {
    transitions.work() as f64 * if size_of::<S>() > size_of::<f64>() { WIDE } else { 1.0 }
}

/// The flux between the aggregates of a finer level. It is summed again whenever that level's iterate changes.
pub(crate) struct CoarseInflow<S: Positive> {
    inflow: Inflow<S>,
    /// The flux out of each aggregate, before thinning.
    outgoing: Csr<S>,
    /// For each entry of `outgoing`: the entry for the opposite direction (its *twin*), and its slot in `inflow`.
    twins: Buffer<u32>,
    slots: Buffer<u32>,
    /// For each entry, the fraction of the harmonic mean of both directions that thinning removes. With a fraction
    /// below a half, a correction cannot turn the imbalance of two aggregates into a larger one of the opposite sign.
    thinning: Buffer<f32>,
    source: Source<S>,
    /// The numbers of states and of slots of the finer level.
    finer: [usize; 2],
}

/// Where the flux of a coarse level comes from.
enum Source<S: Positive> {
    /// Sums over aggregates: the lists of terms for each piece of rows, and the number of rows in a piece.
    Sums(Vec<Transfers<S>>, usize),
    /// The entries of the same level on more ranks.
    Entries(Route),
}

/// The next finer level of a coarse level.
#[derive(Clone, Copy)]
pub(crate) enum Finer<'a, S: Positive> {
    Finest(&'a Csr<S>, &'a Inflow<S>),
    Coarse(&'a CoarseInflow<S>),
}

impl<'a, S: Positive> Finer<'a, S> {
    pub(crate) fn outgoing(self) -> &'a Csr<S> {
        match self {
            Self::Finest(outgoing, _) => outgoing,
            Self::Coarse(coarse) => &coarse.outgoing,
        }
    }

    pub(crate) fn inflow(self) -> &'a Inflow<S> {
        match self {
            Self::Finest(_, inflow) => inflow,
            Self::Coarse(coarse) => &coarse.inflow,
        }
    }

    /// The outgoing flux as the sweeps see it, that is, after any thinning.
    pub(crate) fn values(self) -> Buffer<S> {
        match self {
            Self::Finest(outgoing, _) => threads::copied(outgoing.values()),
            Self::Coarse(coarse) => threads::map(&coarse.slots, |slot| coarse.inflow.values[slot as usize]),
        }
    }

    fn size(self) -> [usize; 2] {
        [self.outgoing().rows(), self.inflow().values.len()]
    }
}

impl<S: Positive> CoarseInflow<S> {
    /// Builds the pattern only. The level has no values until it is refilled.
    pub(crate) fn new(finer: Finer<S>, partition: &Partition) -> Self {
        let fine_slots = if let Finer::Coarse(finer) = finer { Some(&finer.slots[..]) } else { None };
        let (outgoing, transfers) = contract_with_transfers(finer.outgoing(), fine_slots, partition);
        Self::of(outgoing, Source::Sums(transfers, partition.piece(finer.outgoing().work())), finer)
    }

    /// The `finer` level itself, on fewer ranks.
    pub(crate) fn moved(finer: Finer<S>, migration: &Migration) -> Self {
        let (outgoing, entries) = migration.carry(finer.outgoing());
        Self::of(outgoing, Source::Entries(entries), finer)
    }

    fn of(outgoing: Csr<S>, source: Source<S>, finer: Finer<S>) -> Self {
        let (incoming, entries) = (outgoing.transposed_numbers(), outgoing.entries());
        let lay_out = || {
            let (layout, numbers) = Layout::new(&incoming, incoming.sweep_block(), |entry| entry + 1, None);
            let mut slots = memory::scratch::<u32>(entries + 1);
            numbers
                .iter()
                .enumerate()
                .for_each(|(slot, &number)| slots[(number.wrapping_sub(1) as usize).min(entries)] = slot as u32);
            slots.truncate(entries);
            // The flux into ghost states is not swept, and its slots come after all others.
            let into_ghosts = &incoming.values()[incoming.offsets()[incoming.owned()] as usize..];
            (layout.slots()..).zip(into_ghosts).for_each(|(slot, &entry)| slots[entry as usize] = slot as u32);
            (
                Inflow {
                    values: memory::zeros(layout.slots() + into_ghosts.len()),
                    holding: memory::scratch(outgoing.rows()),
                    layout,
                },
                slots,
            )
        };
        let ((inflow, slots), twins) = threads::join(lay_out, || outgoing.twins(&incoming));
        Self { inflow, outgoing, twins, slots, thinning: memory::zeros(entries), source, finer: finer.size() }
    }

    pub(crate) fn inflow(&self) -> &Inflow<S> {
        &self.inflow
    }

    pub(crate) fn outgoing(&self) -> &Csr<S> {
        &self.outgoing
    }

    /// Sets the thinning between each pair of aggregates to `share(first, second, mean flux of both directions)`, which
    /// must be symmetric.
    pub(crate) fn set_thinning(&mut self, share: impl Fn(usize, usize, S) -> f64 + Sync) {
        let of_pair = |i, j, forth: S, back: S| share(i, j, (forth + back) * S::of(0.5)) as f32;
        self.thinning = self.outgoing.map_pairs(&self.twins, S::ZERO, of_pair);
    }

    /// Replaces the right-hand side of the level below the finest by its new `sums` over the aggregates.
    pub(super) fn set_source(&mut self, sums: &[S]) {
        if let Source::Sums(transfers, piece) = &mut self.source {
            let last = (self.outgoing.rows() - 1) / *piece;
            let columns = &self.outgoing.indices()[self.outgoing.offsets()[last * *piece] as usize..];
            transfers[last].replace(self.finer[0] - 1, |entry| sums[columns[entry] as usize]);
        }
    }

    /// Sums the flux of the iterate `x` over aggregates, and thins it if `thinned` is set. The ghost states of `x` must
    /// be up to date. A level that has migrated to fewer ranks copies the flux unchanged, because `x` is 1 there.
    pub(crate) fn refill(&mut self, finer: Finer<S>, x: &[S], thinned: bool) {
        assert!(finer.size() == self.finer && x.len() >= self.finer[0]);
        let Self { inflow: Inflow { values, holding, .. }, outgoing, source, twins, slots, thinning, .. } = self;
        match source {
            Source::Sums(transfers, piece) => {
                let (rows, sums) = (outgoing.rows(), outgoing.rows_mut());
                threads::for_blocks(rows, *piece, sums, |rows, sums| {
                    // SAFETY: these are the rows of that piece, and the finer level has the size that it had.
                    unsafe { transfers[rows.start / *piece].sum(&finer.inflow().values, x, sums.all()) };
                });
            }
            Source::Entries(route) => {
                let flux = finer.values();
                route.forward(|entry| flux[entry], outgoing.values_mut());
            }
        }
        let values = Shared::new(values);
        threads::for_blocks(holding.len(), outgoing.block(), &mut holding[..], |rows, holding| {
            simd! {
                let (sums, twins, slots, values) = (outgoing.values().as_ptr(), twins.as_ptr(), slots.as_ptr(), values);
                let (thinning, twice) = (thinning.as_ptr(), if thinned { 2.0 } else { 0.0 });
                let (mut entry, last) = (outgoing.offsets()[rows.start] as usize, outgoing.entries().saturating_sub(1));
                for (holding, &end) in holding.iter_mut().zip(&outgoing.offsets()[rows.start + 1..]) {
                    let mut outflow = S::ZERO;
                    while entry < end as usize {
                        // SAFETY: offsets stay within the entries, a twin is an entry, and each entry has a slot of its own.
                        unsafe {
                            let twin = *twins.add(entry);
                            let back = (*sums.add((twin as usize).min(last))).kept_if(twin != NO_TWIN);
                            let (forth, kept) = (*sums.add(entry), S::of(1.0 - twice * f64::from(*thinning.add(entry))));
                            // This is forth − share·(harmonic mean), with no subtraction.
                            let flux = forth * ((forth + kept * back) / (forth + back));
                            *values.at(*slots.add(entry) as usize) = flux;
                            (outflow, entry) = (outflow + flux, opaque(entry + 1));
                        }
                    }
                    *holding = S::ONE / outflow;
                }
            }
        });
    }
}
