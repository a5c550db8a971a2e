//! What a factor costs, and the search for the cheapest order.
//!
//! Work is counted in visits: one visit is what a plain sparse product spends on one entry.

use super::tuning::{OVERHEADS, PIECE, PRODUCT_SPEED};
use crate::error::{Result, fail};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// Of the factorisation.
    pub(crate) work: f64,
    /// In one triangle, with the pivots.
    pub(crate) entries: f64,
    /// Those of them that lie above the pieces.
    pub(crate) upper: f64,
    /// The states of the largest front.
    pub(crate) widest: f64,
}

impl Cost {
    pub(super) fn of_front(pivots: usize, size: usize) -> Self {
        let (pivots, size) = (pivots as f64, size as f64);
        let (products, entries) =
            ((size.powi(3) - (size - pivots).powi(3)) / 3.0, pivots * (size - (pivots - 1.0) / 2.0));
        let work = products / PRODUCT_SPEED + OVERHEADS[0] + OVERHEADS[1] * size * size + OVERHEADS[2] * entries;
        Self { work, entries, upper: entries, widest: size }
    }

    pub(super) fn and(self, other: Self) -> Self {
        Self {
            work: self.work + other.work,
            entries: self.entries + other.entries,
            upper: self.upper + other.upper,
            widest: self.widest.max(other.widest),
        }
    }

    /// A guess from the number of `states` and the `width` of a separator, as if the chain were a grid, or a strip of one.
    pub(crate) fn of_grid(states: usize, width: usize) -> Self {
        let (states, width) = (states as f64, width as f64);
        let entries = states * (3.0 * width.max(2.0).log2()) + 10.0 * width * width;
        let products = 9.0 * width * states.max(width * width);
        Self {
            work: products / PRODUCT_SPEED + 9.0 * entries,
            entries,
            upper: entries - states * (3.0 * width.clamp(2.0, 128.0).log2()),
            widest: 1.5 * width,
        }
    }

    /// With so many `triangles`, and the fronts that are open at once.
    pub(crate) fn bytes(self, triangles: usize) -> f64 {
        8.0 * (triangles as f64 * self.entries + 2.0 * self.widest * self.widest)
    }

    /// The least that π takes.
    fn bytes_in_pieces(self) -> f64 {
        Self { entries: self.entries.min(self.upper + PIECE / OVERHEADS[2]), ..self }.bytes(1)
    }
}

/// The most that a factor may cost.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) work: f64,
    pub(crate) bytes: f64,
    /// π needs one triangle, and a solve both.
    pub(crate) triangles: usize,
}

impl Limit {
    pub(crate) const NONE: Self = Self::memory(f64::INFINITY);

    pub(crate) const fn memory(bytes: f64) -> Self {
        Self { work: f64::INFINITY, bytes, triangles: 2 }
    }

    pub(crate) fn allows(self, cost: Cost) -> bool {
        cost.work <= self.work
            && (if self.triangles == 1 { cost.bytes_in_pieces() } else { cost.bytes(2) }) <= self.bytes
    }

    /// Turns the want of a tree within this limit into an error.
    pub(crate) fn require<T>(self, found: Option<T>) -> Result<T> {
        let Some(found) = found else {
            fail!(
                OutOfMemory,
                "elimination would need more than its budget of {:.0} MB; raise the option elimination_memory, or use the method multilevel",
                self.bytes / 1e6
            );
        };
        Ok(found)
    }
}
