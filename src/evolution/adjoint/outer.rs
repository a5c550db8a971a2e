//! Sums of p(i)·(u(j) − u(i)) over pairs of vectors, for each entry (i, j) of a [`Product`] and in its layout.

use super::super::product::{Diagonal, MARGIN, Product, SLICE, SLICES, TILE};
use super::super::tuning::TILES_PER_BLOCK;
use crate::machine::{Buffer, Shared, inlined, memory, simd, threads};
use crate::numbers::Mass;
use crate::sparse::Csr;

pub(super) struct OuterSums {
    diagonals: Buffer<[f64; TILE]>,
    singles: Buffer<f64>,
}

impl OuterSums {
    pub(super) fn new(product: &Product) -> Self {
        Self { diagonals: memory::zeros(product.diagonals.len()), singles: memory::zeros(product.singles.len()) }
    }

    /// Adds the terms of some `pairs` [p, u] in the rows of some `tiles`, which must differ. The sums must be those of this `product`.
    pub(super) fn add(&mut self, product: &Product, tiles: &[u32], pairs: &[[&[f64]; 2]]) {
        assert!(pairs.as_flattened().iter().all(|vector| vector.len() >= product.room()));
        assert!(self.diagonals.len() == product.diagonals.len() && self.singles.len() == product.singles.len());
        let (diagonal_sums, single_sums) = (Shared::new(&mut self.diagonals), Shared::new(&mut self.singles));
        threads::for_blocks(tiles.len(), TILES_PER_BLOCK, (), |places, ()| {
            simd! {
                for tile in tiles[places].iter().map(|&tile| tile as usize) {
                    let [[first_diagonal, first_single], [diagonals_end, singles_end]] = [product.starts[tile], product.starts[tile + 1]];
                    let rows = MARGIN + tile * TILE;
                    // SAFETY: the tile exists, and each diagonal ends within the margins.
                    let along = inlined(#[inline(always)] |at: usize| unsafe { products::<FUSED>(pairs, rows, &product.diagonals[at]) });
                    // The main diagonal comes first.
                    let own = along(first_diagonal);
                    for at in first_diagonal + 1..diagonals_end {
                        // SAFETY: there are sums for each diagonal, which belongs to one tile.
                        let (terms, sums) = (along(at), unsafe { &mut *diagonal_sums.at(at) });
                        (0..TILE).for_each(|row| sums[row] += terms[row] - own[row]);
                    }
                    for at in first_single..singles_end {
                        let (row, place) = (product.singles[at].row as usize % TILE, product.singles[at].place as usize);
                        // SAFETY: both places are those of states, and there is a sum for each single, which belongs to one tile.
                        unsafe {
                            let term = |[p, u]: &[&[f64]; 2]| p.get_unchecked(rows + row) * u.get_unchecked(place);
                            *single_sums.at(at) += pairs.iter().map(term).sum::<f64>() - own[row];
                        }
                    }
                }
            }
        });
    }

    /// The sum for each of the `transitions` between the first so many `states`, from which the `product` was built.
    pub(super) fn by_entry(&self, product: &Product, transitions: &Csr<f64>, states: usize) -> Buffer<f64> {
        let mut entries = memory::zeros(transitions.entries());
        // A lane that only pads a diagonal has the right sum too, if its two states are joined.
        let mut put = |i: usize, place: usize, sum: f64| {
            let j = place.checked_sub(MARGIN).filter(|&j| i.max(j) < states);
            j.and_then(|j| transitions.position(i, j)).into_iter().for_each(|at| entries[at] = sum);
        };
        for (first, ends) in (0..).step_by(TILE).zip(product.starts.windows(2)) {
            for at in ends[0][0] + 1..ends[1][0] {
                for (row, &sum) in self.diagonals[at].iter().enumerate() {
                    put(first + row, product.diagonals[at][row / SLICE].place as usize + row % SLICE, sum);
                }
            }
            for at in ends[0][1]..ends[1][1] {
                put(
                    first + product.singles[at].row as usize % TILE,
                    product.singles[at].place as usize,
                    self.singles[at],
                );
            }
        }
        entries
    }
}

/// For each row of the tile that begins at `rows`: the sum over the `pairs` of p in that row times u on its slice's diagonal.
///
/// # Safety
/// The vectors must reach to the end of the tile, and to the end of each of the `diagonals`.
#[inline(always)]
unsafe fn products<const FUSED: bool>(
    pairs: &[[&[f64]; 2]],
    rows: usize,
    diagonals: &[Diagonal; SLICES],
) -> [f64; TILE] {
    let mut sums = [0.0f64; TILE];
    for [p, u] in pairs {
        for (slice, sums) in sums.as_chunks_mut::<SLICE>().0.iter_mut().enumerate() {
            // SAFETY: passed on to the caller.
            let [here, there] = unsafe {
                [p.as_ptr().add(rows + slice * SLICE), u.as_ptr().add(diagonals[slice].place as usize)]
                    .map(|start| start.cast::<[f64; SLICE]>().read())
            };
            (0..SLICE).for_each(|lane| sums[lane] = sums[lane].plus_times::<FUSED>(here[lane], there[lane]));
        }
    }
    sums
}
