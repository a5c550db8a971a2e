//! The matrix of one step of the uniformised chain, laid out for vector instructions.
//!
//! Neighbouring states of a model mostly have the same transitions, moved by one place. So the rows are cut into *slices*
//! of eight, and a slice is stored by its diagonals: one index then serves eight entries, and the vector is read without
//! gathering. Diagonals with the same values share them, which keeps the matrix of a regular model in the cache. An entry
//! that is alone on its diagonal is stored by itself.

use std::ops::Range;

use super::tuning::{DIAGONAL_WORK, SHARED_VALUES, SINGLE_WORK, SLICES_PER_TILE};
use crate::machine::memory;
use crate::numbers::{LANES, Lanes};
use crate::sparse::Csr;

const SLICE: usize = 2 * LANES;

/// The number of rows that are computed, or left out, together.
pub(super) const TILE: usize = SLICES_PER_TILE * SLICE;

/// A vector has this many zeros before its first tile and after its last, because a diagonal may reach beyond either end.
pub(super) const MARGIN: usize = SLICE;

#[derive(Clone, Copy, PartialEq)]
#[repr(align(64))]
struct Values([f64; SLICE]);

#[derive(Clone, Copy)]
struct Diagonal {
    /// The place in the vector that the first row of the slice reads.
    place: u32,
    values: u32,
}

#[derive(Clone, Copy)]
struct Single {
    value: f64,
    place: u32,
    /// The row within its tile.
    row: u32,
}

pub(super) struct Product {
    /// Where the diagonals of each slice start, and where the singles of each tile start.
    diagonal_starts: Vec<u32>,
    single_starts: Vec<u32>,
    diagonals: Vec<Diagonal>,
    singles: Vec<Single>,
    values: Vec<Values>,
}

impl Product {
    /// The first so many `states` of the `rows` and columns, divided by `rate`, with `stay` on the main diagonal.
    pub(super) fn new(rows: &Csr<f64>, states: usize, rate: f64, stay: impl Fn(usize) -> f64) -> Self {
        let mut product = Self {
            diagonal_starts: vec![0],
            single_starts: vec![0],
            diagonals: Vec::new(),
            singles: Vec::new(),
            values: vec![Values([0.0; SLICE])],
        };
        let mut recent = memory::filled(SHARED_VALUES.min(rows.work().next_power_of_two()), 0);
        for first in (0..states.next_multiple_of(TILE)).step_by(SLICE) {
            let stays = std::array::from_fn(|lane| if first + lane < states { stay(first + lane) } else { 0.0 });
            product.add_diagonal(MARGIN + first, Values(stays), &mut recent);
            product.add_slice(rows, first..states.clamp(first, first + SLICE), states, rate, &mut recent);
            memory::push(&mut product.diagonal_starts, product.diagonals.len() as u32);
            if (first + SLICE).is_multiple_of(TILE) {
                memory::push(&mut product.single_starts, product.singles.len() as u32);
            }
        }
        product
    }

    /// Merges the sorted rows of a `slice` by their diagonals.
    fn add_slice(&mut self, rows: &Csr<f64>, slice: Range<usize>, states: usize, rate: f64, recent: &mut [u32]) {
        const END: u32 = u32::MAX;
        let (columns, entries) = (rows.indices(), rows.values());
        let mut spans: [_; SLICE] =
            std::array::from_fn(|lane| if lane < slice.len() { rows.span(slice.start + lane) } else { 0..0 });
        let next_place = |lane: usize, span: &Range<usize>| match columns[span.clone()].first() {
            Some(&j) if (j as usize) < states => j + (MARGIN - lane) as u32,
            _ => END,
        };
        let mut places: [u32; SLICE] = std::array::from_fn(|lane| next_place(lane, &spans[lane]));
        while let Some(place) = places.into_iter().min().filter(|&place| place != END) {
            let mut lanes = (0..SLICE).fold(0u32, |lanes, lane| lanes | (u32::from(places[lane] == place) << lane));
            let is_single = lanes.is_power_of_two();
            let mut values = [0.0; SLICE];
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                lanes &= lanes - 1;
                values[lane] = entries[spans[lane].start] / rate;
                spans[lane].start += 1;
                places[lane] = next_place(lane, &spans[lane]);
                if is_single {
                    let row = ((slice.start + lane) % TILE) as u32;
                    memory::push(&mut self.singles, Single { value: values[lane], place: place + lane as u32, row });
                }
            }
            if !is_single {
                self.add_diagonal(place as usize, Values(values), recent);
            }
        }
    }

    /// `recent` holds, for each hash, the latest values that had it.
    fn add_diagonal(&mut self, place: usize, values: Values, recent: &mut [u32]) {
        use std::hash::BuildHasher;
        let hash = foldhash::fast::FixedState::default().hash_one(values.0.map(f64::to_bits));
        let known = &mut recent[hash as usize & (recent.len() - 1)];
        if self.values[*known as usize] != values {
            *known = self.values.len() as u32;
            memory::push(&mut self.values, values);
        }
        memory::push(&mut self.diagonals, Diagonal { place: place as u32, values: *known });
    }

    pub(super) fn tiles(&self) -> usize {
        self.single_starts.len() - 1
    }

    /// The length of a vector, with its margins.
    pub(super) fn room(&self) -> usize {
        self.tiles() * TILE + 2 * MARGIN
    }

    /// The work of one product on all tiles.
    pub(super) fn work(&self) -> f64 {
        DIAGONAL_WORK * self.diagonals.len() as f64 + SINGLE_WORK * self.singles.len() as f64
    }

    /// Adds the product with `x` to the `sums` of the rows of one `tile`.
    #[inline(always)]
    pub(super) fn add_tile<const FUSED: bool>(&self, tile: usize, x: &[f64], sums: &mut [f64; TILE]) {
        assert!(x.len() >= self.room());
        for single in &self.singles[self.single_starts[tile] as usize..self.single_starts[tile + 1] as usize] {
            // SAFETY: the place is that of a state.
            sums[single.row as usize % TILE] += single.value * unsafe { x.get_unchecked(single.place as usize) };
        }
        let starts = &self.diagonal_starts[tile * SLICES_PER_TILE..][..=SLICES_PER_TILE];
        for (slice, sums) in sums.as_chunks_mut::<SLICE>().0.iter_mut().enumerate() {
            let (mut low, mut high) = (Lanes::ZERO, Lanes::ZERO);
            // SAFETY: the starts rise, and end with the number of diagonals.
            for diagonal in unsafe { self.diagonals.get_unchecked(starts[slice] as usize..starts[slice + 1] as usize) }
            {
                // SAFETY: the values were stored with the diagonal. It meets a state, so it ends within the margins.
                let [values, there] = unsafe {
                    let values = self.values.get_unchecked(diagonal.values as usize).0.as_ptr();
                    [
                        values.cast::<[Lanes<f64>; 2]>().read(),
                        x.as_ptr().add(diagonal.place as usize).cast::<[Lanes<f64>; 2]>().read(),
                    ]
                };
                low = low.plus_lanewise::<FUSED>(values[0], there[0]);
                high = high.plus_lanewise::<FUSED>(values[1], there[1]);
            }
            for lane in 0..LANES {
                sums[lane] += low.0[lane];
                sums[LANES + lane] += high.0[lane];
            }
        }
    }
}
