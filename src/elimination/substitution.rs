//! Solves with a factor for vectors that are not negative. Nothing cancels, so each entry is right however small it is.

use std::ops::Range;

use super::Tree;
use super::factor::{Block, Factor};
use crate::kernels::exponents::power_of_two;
use crate::kernels::lanes::simd;
use crate::kernels::memory::{self, Buffer};
use crate::kernels::wide::{Positive, Wide};

/// The triangle of the rates into each step, and that of the probabilities out of it.
pub(super) const INTO: usize = 0;
pub(super) const ONWARD: usize = 1;

/// Fractions of wide numbers are multiplied by this before they meet a plain triangle, which keeps all products in range.
const HEADROOM: [f64; 2] = [-300.0, 300.0];

/// The entries of a block in one triangle, and the steps that they belong to.
pub(super) struct Rows<'a> {
    pub(super) pivots: Range<usize>,
    /// The later steps: the other pivots of the front, and then the rest.
    later: (Range<usize>, &'a [u32]),
    /// Where the entries stand.
    pub(super) span: Range<usize>,
}

impl<'a> Rows<'a> {
    /// Those of a `block` that starts at `offset`, or ends there if the blocks are taken `backward`.
    #[inline(always)]
    pub(super) fn new(tree: &'a Tree, block: &Block, offset: &mut usize, backward: bool) -> Self {
        let front = tree.fronts[block.front as usize];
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

    /// Where the `k`-th pivot stands, and its entries after it.
    #[inline(always)]
    pub(super) fn row(&self, k: usize) -> Range<usize> {
        let start = self.span.start + k * self.states() - k * k.saturating_sub(1) / 2;
        start..start + self.states() - k
    }
}

impl Block {
    /// What the entries of a `triangle` are to be multiplied by, at the `place`-th state from the first pivot on.
    #[inline(always)]
    pub(super) fn scale(&self, triangle: usize, place: usize) -> Wide {
        self.scales.as_ref().map_or(Wide::ONE, |scales| Wide::scaled(1.0, scales[triangle][place]))
    }
}

impl Factor {
    /// π, not normalised, for the factor of a closed chain; `None` if that is reducible.
    pub(super) fn stationary(&self, tree: &Tree) -> Option<Buffer<Wide>> {
        let mut x = memory::zeros(tree.states());
        *x.last_mut().filter(|_| self.closed == 1)? = Wide::ONE;
        self.backward(tree, INTO, &mut x);
        Some(by_state(tree, &x))
    }

    /// The x with Lx = `source`, or with Lᵀx = `source` if it is `transposed`, for a chain that leaks.
    pub(super) fn solve(&self, tree: &Tree, source: &[Wide], transposed: bool) -> Buffer<Wide> {
        let mut x = Buffer::collect(tree.order().iter().map(|&i| source[i as usize] * self.lift));
        let [first, second] = if transposed { [ONWARD, INTO] } else { [INTO, ONWARD] };
        self.forward(tree, first, &mut x);
        self.backward(tree, second, &mut x);
        by_state(tree, &x)
    }

    /// Passes each step's entry on to the later steps. The rates into a step come with a division by its pivot.
    fn forward(&self, tree: &Tree, triangle: usize, x: &mut [Wide]) {
        let (entries, mut offset, mut fractions, mut sums) = (&self.triangles[triangle], 0, Vec::new(), Vec::new());
        for block in &self.blocks {
            let rows = Rows::new(tree, block, &mut offset, false);
            let (own, count) = (&mut x[rows.pivots.clone()], rows.pivots.len());
            for k in 0..count {
                let row = &entries[rows.row(k)];
                if triangle == INTO {
                    own[k] = own[k] / (Wide::of(row[0]) * block.scale(INTO, k));
                }
                let here = own[k];
                (k + 1..count).for_each(|j| own[j] += here * Wide::of(row[j - k]) * block.scale(triangle, j));
            }
            let rest = |k: usize| &entries[rows.row(k)][count - k..];
            if let Some(exponent) = in_doubles(block, triangle, own.iter().copied(), &mut fractions) {
                refill(&mut sums, std::iter::repeat_n(0.0, rows.states() - count));
                simd! {
                    for (k, &fraction) in fractions.iter().enumerate() {
                        sums.iter_mut().zip(rest(k)).for_each(|(sum, entry)| *sum += entry * fraction);
                    }
                }
                rows.later().zip(&sums).for_each(|(step, &sum)| x[step] += Wide::scaled(sum, exponent));
            } else {
                for (at, step) in rows.later().enumerate() {
                    let terms = (0..count).map(|k| x[rows.pivots.start + k] * Wide::of(rest(k)[at]));
                    x[step] += terms.fold(Wide::ZERO, |sum, term| sum + term) * block.scale(triangle, count + at);
                }
            }
        }
    }

    /// Adds to each step what the later steps give it. A step with no way out keeps its entry.
    fn backward(&self, tree: &Tree, triangle: usize, x: &mut [Wide]) {
        let entries = &self.triangles[triangle];
        let (mut offset, mut known, mut fractions) = (entries.len(), Vec::new(), Vec::new());
        for block in self.blocks.iter().rev() {
            let rows = Rows::new(tree, block, &mut offset, true);
            let count = rows.pivots.len();
            refill(&mut known, std::iter::repeat_n(Wide::ZERO, rows.states()));
            rows.later().zip(count..).for_each(|(step, place)| known[place] = x[step] * block.scale(triangle, place));
            let exponent = in_doubles(block, triangle, known[count..].iter().copied(), &mut fractions);
            for (k, step) in rows.pivots.clone().enumerate().rev() {
                let row = &entries[rows.row(k)];
                let (mut sum, end) = match exponent {
                    Some(exponent) => (x[step] + Wide::scaled(dot(&row[count - k..], &fractions), exponent), count),
                    None => (x[step], known.len()),
                };
                known[k + 1..end].iter().zip(&row[1..]).for_each(|(&x, &entry)| sum += x * Wide::of(entry));
                x[step] = if triangle == INTO && row[0] > 0.0 {
                    sum / (Wide::of(row[0]) * block.scale(INTO, k))
                } else {
                    sum
                };
                known[k] = x[step] * block.scale(triangle, k);
            }
        }
    }
}

/// Writes `values` as doubles whose products with a triangle of a plain `block` stay in range, and returns their common
/// exponent. `None` if they have none.
#[inline(always)]
fn in_doubles(
    block: &Block,
    triangle: usize,
    values: impl ExactSizeIterator<Item = Wide> + Clone,
    doubles: &mut Vec<f64>,
) -> Option<f64> {
    let mut exponents = values.clone().filter(|&value| value != Wide::ZERO).map(|value| value.parts().1);
    let (exponent, factor) = (exponents.next().unwrap_or(0.0), power_of_two(HEADROOM[triangle]));
    (block.scales.is_none() && exponents.all(|other| other == exponent)).then(|| {
        refill(doubles, values.map(|value| value.parts().0 * factor));
        exponent - HEADROOM[triangle]
    })
}

#[inline(always)]
pub(super) fn refill<T>(buffer: &mut Vec<T>, items: impl ExactSizeIterator<Item = T>) {
    buffer.clear();
    memory::reserve(buffer, items.len());
    buffer.extend(items);
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((runs, rest), (others, other_rest), mut sums) = (a.as_chunks::<4>(), b.as_chunks::<4>(), [0.0; 4]);
    runs.iter().zip(others).for_each(|(a, b)| (0..4).for_each(|at| sums[at] += a[at] * b[at]));
    rest.iter().zip(other_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (a, b)| sum + a * b)
}

fn by_state(tree: &Tree, by_step: &[Wide]) -> Buffer<Wide> {
    let mut values = memory::scratch(by_step.len());
    tree.order().iter().zip(by_step).for_each(|(&i, &value)| values[i as usize] = value);
    values
}
