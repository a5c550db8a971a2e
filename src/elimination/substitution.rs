//! Solves with a factor for right-hand sides that are not negative. Nothing cancels, so each entry of the solution has
//! a small relative error, however small the entry is.

use std::ops::Range;

use super::entry::dot;
use super::factor::{Block, Factor};
use super::tree::Tree;
use crate::machine::{Buffer, memory, simd};
use crate::numbers::{NO_EXPONENT, Positive, Wide, power_of_two};

/// The index of the triangle with the rates into each step, and of the triangle with the probabilities out of it.
pub(super) const INTO: usize = 0;
pub(super) const ONWARD: usize = 1;

/// Values are multiplied with the entries of a block in doubles. All products stay in range if the binary exponents of
/// the values lie in a *window*. This is the window for the [`INTO`] triangle of a plain block.
pub(super) const INTO_WINDOW: Window = Window { floor: -990.0, top: 20.0 };

/// The window for the [`ONWARD`] triangle of a plain block.
pub(super) const ONWARD_WINDOW: Window = Window { floor: -30.0, top: 990.0 };

/// The window for either triangle of a wide block.
const WIDE_WINDOW: Window = Window { floor: -500.0, top: 480.0 };

#[derive(Clone, Copy, Default)]
pub(super) struct Window {
    pub(super) floor: f64,
    pub(super) top: f64,
}

/// Values below their window are flushed to zero. A sum above this is too large for that to have changed it.
const UNHARMED: f64 = 1e16;

/// The entries of a block in one triangle, and the steps that they belong to.
pub(super) struct Rows<'a> {
    pub(super) pivots: Range<usize>,
    /// The later steps: the remaining pivots of the front, and then the front's other steps.
    later: (Range<usize>, &'a [u32]),
    /// The range of the entries within the triangle.
    pub(super) span: Range<usize>,
}

impl<'a> Rows<'a> {
    /// The rows of a `block` that starts at `offset`, or ends there if the blocks are taken `backward`. The `offset` is
    /// moved past the block.
    #[inline(always)]
    pub(super) fn new(tree: &'a Tree, block: &Block, offset: &mut usize, backward: bool) -> Self {
        let front = tree.fronts()[block.front as usize];
        let pivots = (front.first + block.pivots.start) as usize..(front.first + block.pivots.end) as usize;
        let (count, states) = (pivots.len(), front.size() - block.pivots.start as usize);
        let length = count * states - count * (count - 1) / 2;
        let span = if backward { *offset - length..*offset } else { *offset..*offset + length };
        *offset = if backward { span.start } else { span.end };
        Self { later: (pivots.end..front.steps().end, tree.later(front)), pivots, span }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> usize {
        self.pivots.len() + self.later.0.len() + self.later.1.len()
    }

    /// The steps after the pivots.
    #[inline(always)]
    pub(super) fn later(&self) -> impl Iterator<Item = usize> + Clone {
        self.later.0.clone().chain(self.later.1.iter().map(|&step| step as usize))
    }

    /// The range of the `k`-th row within the triangle: its pivot, followed by its entries.
    #[inline(always)]
    pub(super) fn row(&self, k: usize) -> Range<usize> {
        let start = self.span.start + k * self.states() - k * k.saturating_sub(1) / 2;
        start..start + self.states() - k
    }
}

impl Block {
    /// A `value` times the scale that the entries of a `triangle` have at the `place`-th state from the first pivot on.
    #[inline(always)]
    pub(super) fn scaled(&self, triangle: usize, place: usize, value: Wide) -> Wide {
        self.scales.as_ref().map_or(value, |scales| value * Wide::scaled(1.0, scales[triangle][place]))
    }
}

impl Factor {
    /// π, not normalised, for the factor of a closed chain; `None` if that is reducible.
    pub(super) fn stationary(&self, tree: &Tree) -> Option<Buffer<Wide>> {
        Some(by_state(tree, &self.stationary_by_step(tree)?))
    }

    pub(super) fn stationary_by_step(&self, tree: &Tree) -> Option<Buffer<Wide>> {
        let mut x = memory::zeros(tree.states());
        *x.last_mut().filter(|_| self.closed == 1)? = Wide::ONE;
        self.backward(tree, INTO, &mut x);
        Some(x)
    }

    /// The x with Lx = `source`, or with Lᵀx = `source` if it is `transposed`. Here `source` is the right-hand side,
    /// and L includes killing rates that make it non-singular.
    pub(super) fn solve(&self, tree: &Tree, source: &[Wide], transposed: bool) -> Buffer<Wide> {
        let mut x = Buffer::collect(tree.order().iter().map(|&i| source[i as usize] * self.lift));
        let [first, second] = if transposed { [ONWARD, INTO] } else { [INTO, ONWARD] };
        self.forward(tree, first, &mut x);
        self.backward(tree, second, &mut x);
        by_state(tree, &x)
    }

    /// Forward substitution: passes each step's value on to the later steps. With the triangle [`INTO`], the value is
    /// first divided by the step's pivot, unless that is zero.
    pub(super) fn forward(&self, tree: &Tree, triangle: usize, x: &mut [Wide]) {
        let entries = &self.triangles[triangle];
        let mut offset = 0;
        let mut doubles = Doubles::default();
        let mut sums = Vec::new();
        for block in &self.blocks {
            let rows = Rows::new(tree, block, &mut offset, false);
            let own = &mut x[rows.pivots.clone()];
            let count = rows.pivots.len();
            for k in 0..count {
                let row = &entries[rows.row(k)];
                if triangle == INTO && row[0] > 0.0 {
                    own[k] = own[k] / block.scaled(INTO, k, Wide::of(row[0]));
                }
                let here = own[k];
                (k + 1..count).for_each(|j| own[j] += block.scaled(triangle, j, here * Wide::of(row[j - k])));
            }
            let rest = |k: usize| &entries[rows.row(k)][count - k..];
            doubles.set(block, triangle, own, 0.0);
            refill(&mut sums, std::iter::repeat_n(0.0, rows.states() - count));
            simd! {
                for (k, &value) in doubles.values.iter().enumerate() {
                    sums.iter_mut().zip(rest(k)).for_each(|(sum, entry)| *sum += entry * value);
                }
            }
            for (at, step) in rows.later().enumerate() {
                let in_full =
                    || (0..count).fold(Wide::ZERO, |sum, k| sum + x[rows.pivots.start + k] * Wide::of(rest(k)[at]));
                x[step] += block.scaled(triangle, count + at, doubles.widened(sums[at]).unwrap_or_else(in_full));
            }
        }
    }

    /// Back substitution: adds to each step the contributions of the later steps. A step with a zero pivot keeps its
    /// value.
    pub(super) fn backward(&self, tree: &Tree, triangle: usize, x: &mut [Wide]) {
        /// The values of the later steps are placed this many binary orders below the top of the window, which leaves
        /// room for larger values at the pivots. More saves rescalings, and flushes more small values to zero.
        const SLACK: f64 = 200.0;
        let entries = &self.triangles[triangle];
        let mut offset = entries.len();
        let mut known = Vec::new();
        let mut doubles = Doubles::default();
        simd! {
            for block in self.blocks.iter().rev() {
                let rows = Rows::new(tree, block, &mut offset, true);
                refill(&mut known, std::iter::repeat_n(Wide::ZERO, rows.states()));
                for (step, place) in rows.later().zip(rows.pivots.len()..) {
                    known[place] = block.scaled(triangle, place, x[step]);
                }
                doubles.set(block, triangle, &known, SLACK);
                for (k, step) in rows.pivots.clone().enumerate().rev() {
                    let row = &entries[rows.row(k)];
                    let in_full = || known[k + 1..].iter().zip(&row[1..]).fold(Wide::ZERO, |sum, (&x, &entry)| sum + x * Wide::of(entry));
                    x[step] += doubles.widened(dot(&row[1..], &doubles.values[k + 1..])).unwrap_or_else(in_full);
                    if triangle == INTO && row[0] > 0.0 {
                        x[step] = x[step] / block.scaled(INTO, k, Wide::of(row[0]));
                    }
                    known[k] = block.scaled(triangle, k, x[step]);
                    if !doubles.put(k, known[k]) {
                        doubles.set(block, triangle, &known, SLACK);
                    }
                }
            }
        }
    }
}

/// Wide values, converted to doubles within the window of a block by one common exponent.
#[derive(Default)]
struct Doubles {
    values: Vec<f64>,
    window: Window,
    exponent: f64,
    /// Whether a positive value has been flushed to zero.
    has_lost: bool,
}

impl Doubles {
    /// Converts the `values`, so that the exponent of the largest lies `slack` below the top of the window.
    #[inline(always)]
    fn set(&mut self, block: &Block, triangle: usize, values: &[Wide], slack: f64) {
        self.window = match triangle {
            _ if block.scales.is_some() => WIDE_WINDOW,
            INTO => INTO_WINDOW,
            _ => ONWARD_WINDOW,
        };
        let largest = values.iter().fold(NO_EXPONENT, |largest, value| value.split().1.larger(largest));
        (self.exponent, self.has_lost) = (largest - self.window.top + slack, false);
        refill(&mut self.values, std::iter::repeat_n(0.0, values.len()));
        for (at, &value) in values.iter().enumerate() {
            self.put(at, value);
        }
    }

    /// Converts one value with the current exponent. Returns false if it lies above the window.
    #[inline(always)]
    fn put(&mut self, at: usize, value: Wide) -> bool {
        let (fraction, exponent) = value.split();
        let exponent = exponent - self.exponent;
        let Window { floor, top } = self.window;
        self.values[at] = if exponent < floor { 0.0 } else { fraction * power_of_two(exponent) };
        self.has_lost |= (exponent < floor) & (fraction > 0.0);
        exponent <= top
    }

    /// Converts a `sum` of products with these values back to a wide number. Returns `None` if values that were flushed
    /// to zero could have changed the sum.
    #[inline(always)]
    fn widened(&self, sum: f64) -> Option<Wide> {
        (!self.has_lost || sum > UNHARMED).then(|| Wide::scaled(sum, self.exponent))
    }
}

#[inline(always)]
pub(super) fn refill<T>(buffer: &mut Vec<T>, items: impl ExactSizeIterator<Item = T>) {
    buffer.clear();
    memory::reserve(buffer, items.len());
    buffer.extend(items);
}

pub(super) fn by_state(tree: &Tree, by_step: &[Wide]) -> Buffer<Wide> {
    let mut values = memory::scratch(by_step.len());
    tree.order().iter().zip(by_step).for_each(|(&i, &value)| values[i as usize] = value);
    values
}
