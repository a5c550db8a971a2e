//! The matrix of one step of the uniformised chain, laid out for vector instructions.
//!
//! Neighbouring states of a model mostly have the same transitions, moved by one place. So the rows are cut into *slices*
//! of eight, and a slice is stored by its diagonals: one index then serves eight entries, and the vector is read without
//! gathering. Diagonals with the same values share them, which keeps the matrix of a regular model in the cache.
//!
//! Four slices form a *tile*, and are padded to the same number of diagonals, so that one loop runs over all of them. An entry
//! that is alone on its diagonal is a *single*. Singles fill the padding, and the rest of them are stored by themselves.
//!
//! On several ranks, the ghost states follow the last tile of a vector.

use std::hash::BuildHasher;
use std::ops::Range;

use super::tuning::{DIAGONAL_WORK, SHARED_VALUES, SINGLE_WORK};
use crate::machine::{Buffer, Plain, memory};
use crate::numbers::{LANES, Lanes};
use crate::sparse::{Csr, Halo};

pub(super) const SLICE: usize = 2 * LANES;

/// The sums of so many slices fill half of the vector registers.
pub(super) const SLICES: usize = 4;

/// The number of rows that are computed, or left out, together.
pub(super) const TILE: usize = SLICES * SLICE;

/// A vector has this many zeros before its first tile and after its last, because a diagonal may reach beyond either end.
pub(super) const MARGIN: usize = SLICE;

/// The entries of a vector in one tile. They are passed by value, so that they stay in vector registers.
pub(super) type Tile = [Lanes<f64>; TILE / LANES];

/// The tiles of a vector that starts with a tile.
#[inline(always)]
pub(super) fn tiles_of(vector: &mut [f64]) -> &mut [Tile] {
    // SAFETY: a tile is an array of so many numbers.
    unsafe { std::slice::from_raw_parts_mut(vector.as_mut_ptr().cast(), vector.len() / TILE) }
}

/// Adds `factor` times the `terms` to a `total`.
#[inline(always)]
pub(super) fn add_multiple<const FUSED: bool>(total: &mut Tile, factor: f64, terms: Tile) {
    total.iter_mut().zip(terms).for_each(|(total, term)| *total = total.plus::<FUSED>(term, factor));
}

#[derive(Clone, Copy, PartialEq)]
#[repr(align(64))]
struct Values([f64; SLICE]);

// SAFETY: it is an array of numbers.
unsafe impl Plain for Values {}

/// The default is padding, whose values are zero.
#[derive(Clone, Copy, Default)]
pub(super) struct Diagonal {
    /// The place in the vector that the first row of the slice reads.
    pub(super) place: u32,
    values: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Single {
    value: f64,
    pub(super) place: u32,
    /// The row within its tile.
    pub(super) row: u32,
}

pub(super) struct Product {
    /// Where the diagonals and the singles of each tile start.
    pub(super) starts: Vec<[usize; 2]>,
    /// One diagonal of each slice of a tile at a time.
    pub(super) diagonals: Vec<[Diagonal; SLICES]>,
    pub(super) singles: Vec<Single>,
    values: Buffer<Values>,
    halo: Halo,
    /// The work of one product on all tiles, on the busiest rank.
    work: f64,
}

/// The values of all diagonals so far.
struct Dictionary {
    values: Buffer<Values>,
    /// For the low bits of each hash: the high bits of the latest one, and the number of its values.
    recent: Vec<[u32; 2]>,
}

impl Dictionary {
    fn diagonal(&mut self, place: u32, values: Values) -> Diagonal {
        let hash = foldhash::fast::FixedState::default().hash_one(values.0.map(f64::to_bits));
        let slot = hash as usize & (self.recent.len() - 1);
        let tag = (hash >> u32::BITS) as u32;
        let [known_tag, known] = self.recent[slot];
        if known_tag != tag || self.values[known as usize] != values {
            self.recent[slot] = [tag, self.values.len() as u32];
            self.values.push(values);
        }
        Diagonal { place, values: self.recent[slot][1] }
    }
}

/// One slice while its tile is built.
#[derive(Default)]
struct Slice {
    diagonals: Vec<Diagonal>,
    singles: Vec<Single>,
}

impl Slice {
    /// Merges the sorted `rows` of a `range` by their diagonals. Only the first so many `states` of the columns count, and the ghost states.
    fn merge(&mut self, rows: &Csr<f64>, range: Range<usize>, states: usize, rate: f64, dictionary: &mut Dictionary) {
        const END: u32 = u32::MAX;
        let (columns, entries) = (rows.indices(), rows.values());
        let mut spans: [_; SLICE] =
            std::array::from_fn(|lane| if lane < range.len() { rows.span(range.start + lane) } else { 0..0 });
        let next_place = |lane: usize, span: &Range<usize>| match columns[span.clone()].first() {
            Some(&j) if (j as usize) < states => j + (MARGIN - lane) as u32,
            Some(&j) if j as usize >= rows.owned() => {
                j + (states.next_multiple_of(TILE) - states + MARGIN - lane) as u32
            }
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
                    let row = ((range.start + lane) % TILE) as u32;
                    memory::push(&mut self.singles, Single { value: values[lane], place: place + lane as u32, row });
                }
            }
            if !is_single {
                memory::push(&mut self.diagonals, dictionary.diagonal(place, Values(values)));
            }
        }
    }

    /// Its diagonal number `at`, or else a single as a diagonal, or else padding.
    fn take_diagonal(&mut self, at: usize, dictionary: &mut Dictionary) -> Diagonal {
        let as_diagonal = |Single { value, place, row }: Single| {
            let lane = row as usize % SLICE;
            dictionary
                .diagonal(place - lane as u32, Values(std::array::from_fn(|at| if at == lane { value } else { 0.0 })))
        };
        self.diagonals.get(at).copied().or_else(|| self.singles.pop().map(as_diagonal)).unwrap_or_default()
    }
}

impl Product {
    /// The first so many `states` of the `rows` and columns, divided by `rate`, with `stay` on the main diagonal.
    pub(super) fn new(rows: &Csr<f64>, states: usize, rate: f64, stay: impl Fn(usize) -> f64) -> Self {
        let recent = memory::filled(SHARED_VALUES.min(rows.work().next_power_of_two()), [0; 2]);
        let mut dictionary = Dictionary { values: Buffer::filled(1, Values([0.0; SLICE])), recent };
        let (mut starts, mut diagonals, mut singles) = (vec![[0; 2]], Vec::new(), Vec::new());
        let mut slices: [Slice; SLICES] = Default::default();
        for tile in (0..states).step_by(TILE) {
            for (first, slice) in (tile..).step_by(SLICE).zip(&mut slices) {
                let stays = std::array::from_fn(|lane| if first + lane < states { stay(first + lane) } else { 0.0 });
                slice.diagonals.clear();
                slice.diagonals.push(dictionary.diagonal((MARGIN + first) as u32, Values(stays)));
                slice.merge(rows, first..states.clamp(first, first + SLICE), states, rate, &mut dictionary);
            }
            for at in 0..slices.iter().map(|slice| slice.diagonals.len()).fold(0, usize::max) {
                memory::push(&mut diagonals, slices.each_mut().map(|slice| slice.take_diagonal(at, &mut dictionary)));
            }
            // The slices take turns, so that a sum seldom has to wait for the one before.
            while slices.iter().any(|slice| !slice.singles.is_empty()) {
                slices
                    .iter_mut()
                    .filter_map(|slice| slice.singles.pop())
                    .for_each(|single| memory::push(&mut singles, single));
            }
            memory::push(&mut starts, [diagonals.len(), singles.len()]);
        }
        let work = DIAGONAL_WORK * (SLICES * diagonals.len()) as f64 + SINGLE_WORK * singles.len() as f64;
        Self {
            starts,
            diagonals,
            singles,
            values: dictionary.values,
            halo: rows.halo.clone(),
            work: rows.ranks().worst(work),
        }
    }

    pub(super) fn tiles(&self) -> usize {
        self.starts.len() - 1
    }

    /// The length of a vector, with its margins.
    pub(super) fn room(&self) -> usize {
        self.tiles() * TILE + self.halo.ghosts() + 2 * MARGIN
    }

    /// Brings the ghost states of a vector up to date. This call is collective.
    #[inline]
    pub(super) fn update_ghosts(&self, x: &mut [f64]) {
        let (tiles, ghosts) = x[MARGIN..].split_at_mut(self.tiles() * TILE);
        self.halo.update_apart(tiles, ghosts);
    }

    /// The work of one product on all tiles.
    pub(super) fn work(&self) -> f64 {
        self.work
    }

    /// The product with `x` in the rows of one `tile`.
    #[inline(always)]
    pub(super) fn tile<const FUSED: bool>(&self, tile: usize, x: &[f64]) -> Tile {
        assert!(x.len() >= self.room());
        let [[first_diagonal, first_single], [diagonals_end, singles_end]] = [self.starts[tile], self.starts[tile + 1]];
        let mut of_singles = None;
        if first_single < singles_end {
            let sums = Lanes::flat_mut(of_singles.insert([Lanes::ZERO; TILE / LANES]));
            for single in &self.singles[first_single..singles_end] {
                // SAFETY: the place is that of a state.
                sums[single.row as usize % TILE] += single.value * unsafe { x.get_unchecked(single.place as usize) };
            }
        }
        let mut totals = [[Lanes::ZERO; 2]; SLICES];
        for diagonals in &self.diagonals[first_diagonal..diagonals_end] {
            for (total, diagonal) in totals.iter_mut().zip(diagonals) {
                // SAFETY: the values were stored with the diagonal. It meets a state or is padding, so it ends within the margins.
                let (values, there) = unsafe {
                    let values = self.values.get_unchecked(diagonal.values as usize).0.as_ptr();
                    let there = x.as_ptr().add(diagonal.place as usize);
                    (values.cast::<[Lanes<f64>; 2]>().read(), there.cast::<[Lanes<f64>; 2]>().read())
                };
                total[0] = total[0].plus_lanewise::<FUSED>(values[0], there[0]);
                total[1] = total[1].plus_lanewise::<FUSED>(values[1], there[1]);
            }
        }
        let [[a, b], [c, d], [e, f], [g, h]] = totals;
        let mut sums = [a, b, c, d, e, f, g, h];
        if let Some(of_singles) = &of_singles {
            sums.iter_mut().zip(of_singles).for_each(|(sum, &term)| *sum += term);
        }
        sums
    }
}
