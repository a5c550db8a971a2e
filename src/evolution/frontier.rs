//! The tiles of states that a step of the uniformised chain must compute: those that are not zero, and those that read them.

use super::product::TILE;
use crate::machine::memory;
use crate::sparse::Csr;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    /// Zero, and left out.
    Idle,
    /// Computed, but zero so far.
    Watched,
    /// Computed, and so are the tiles that read it.
    Occupied,
}

pub(super) struct Frontier {
    /// For each tile, the other tiles that read it. `None` if all tiles stay active: with a restart, and on several ranks.
    readers: Option<Csr<u8>>,
    status: Vec<Status>,
    /// The tiles that are not idle, in order.
    active: Vec<u32>,
    watched: usize,
}

impl Frontier {
    /// For the product with these `rows`, of which any beyond the `states` is an auxiliary state.
    pub(super) fn new(rows: &Csr<f64>, states: usize) -> Self {
        let tiles = states.div_ceil(TILE);
        let readers = (rows.rows() == states && rows.ranks().is_alone()).then(|| {
            let mut read = Csr::with_capacity(tiles, tiles);
            let mut last_reader = memory::filled(tiles, usize::MAX);
            for tile in 0..tiles {
                last_reader[tile] = tile;
                let entries = rows.span(tile * TILE).start..rows.span(states.min((tile + 1) * TILE) - 1).end;
                for other in rows.indices()[entries].iter().map(|&j| j as usize / TILE) {
                    if std::mem::replace(&mut last_reader[other], tile) != tile {
                        read.push(other as u32, 0);
                    }
                }
                read.end_row();
            }
            read.transposed()
        });
        Self { readers, status: memory::filled(tiles, Status::Idle), active: memory::with_capacity(tiles), watched: 0 }
    }

    pub(super) fn active(&self) -> &[u32] {
        &self.active
    }

    /// Makes all tiles active.
    pub(super) fn fill(&mut self) {
        self.active.clear();
        self.active.extend(0..self.status.len() as u32);
        self.status.fill(Status::Watched);
        self.watched = self.status.len();
    }

    /// Activates the readers of the active tiles that are `occupied`. These flags follow the order of the active tiles.
    pub(super) fn grow(&mut self, occupied: &[bool]) {
        let Some(readers) = self.readers.as_ref().filter(|_| self.watched > 0) else { return };
        let known = self.active.len();
        for at in (0..known).filter(|&at| occupied[at]) {
            let tile = self.active[at] as usize;
            if std::mem::replace(&mut self.status[tile], Status::Occupied) == Status::Occupied {
                continue;
            }
            self.watched -= 1;
            for &reader in readers.neighbours(tile) {
                if self.status[reader as usize] == Status::Idle {
                    self.status[reader as usize] = Status::Watched;
                    self.active.push(reader);
                    self.watched += 1;
                }
            }
        }
        if self.active.len() > known {
            self.active.sort();
        }
    }

    /// Like [`grow`](Self::grow), and makes all other tiles idle. `clear` is called for each active tile that is not occupied.
    pub(super) fn renew(&mut self, occupied: &mut [bool], mut clear: impl FnMut(usize)) {
        if self.readers.is_none() {
            return;
        }
        let mut flags = occupied.iter();
        self.active.retain(|&tile| {
            let is_kept = flags.next() == Some(&true);
            self.status[tile as usize] = if is_kept { Status::Watched } else { Status::Idle };
            if !is_kept {
                clear(tile as usize);
            }
            is_kept
        });
        self.watched = self.active.len();
        occupied[..self.watched].fill(true);
        self.grow(occupied);
    }
}
