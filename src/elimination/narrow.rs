//! Solves with a factor in plain doubles, for right-hand sides that are not negative. They are several times as fast as those
//! in wide numbers, and as accurate while every value stays in the window of its triangle.

use super::entry::dot;
use super::factor::Factor;
use super::substitution::{INTO, INTO_WINDOW, ONWARD, ONWARD_WINDOW, Rows, Window, refill};
use super::tree::Tree;
use crate::machine::{Buffer, memory, simd, threads};
use crate::numbers::{Positive, Wide, power_of_two};

/// The largest entry of the right-hand side is placed this many binary orders below the top of its window. That leaves room for
/// a solution which is larger. More would leave less room for small entries.
const HEADROOM: f64 = 200.0;

/// A check of values against a window.
struct Range {
    least: f64,
    largest: f64,
}

impl Range {
    fn of(Window { floor, top }: Window) -> Self {
        Self { least: power_of_two(floor), largest: power_of_two(top) }
    }

    #[inline(always)]
    fn holds(&self, value: f64) -> bool {
        (value >= self.least) & (value <= self.largest) | (value == 0.0)
    }
}

impl Factor {
    /// As [`solve`](Self::solve), unless a value leaves its window.
    pub(super) fn solve_in_doubles(&self, tree: &Tree, source: &[Wide], transposed: bool) -> Option<Buffer<Wide>> {
        let largest = threads::reduce(source.len(), Wide::ZERO, |i| source[i], Wide::larger);
        if largest == Wide::ZERO || self.blocks.iter().any(|block| block.scales.is_some()) {
            return None;
        }
        let scale = Wide::scaled(1.0, ONWARD_WINDOW.top - HEADROOM - largest.split().1);
        let least = Wide::scaled(1.0, ONWARD_WINDOW.floor) / scale;
        threads::all(source, |entry| entry >= least || entry == Wide::ZERO).then_some(())?;
        let mut x = threads::map(tree.order(), |i| (source[i as usize] * scale).double());
        let [first, second] = if transposed { [ONWARD, INTO] } else { [INTO, ONWARD] };
        self.forward_in_doubles(tree, first, &mut x)?;
        // A division by the pivots has taken the values to the other window.
        let rise = if transposed { 1.0 } else { power_of_two(ONWARD_WINDOW.top - INTO_WINDOW.top) };
        threads::for_each(&mut x, |_, entry| *entry *= rise);
        self.backward_in_doubles(tree, second, &mut x)?;
        let unit = self.lift / (scale * Wide::of(rise));
        let mut solution = memory::scratch(x.len());
        tree.order().iter().zip(&*x).for_each(|(&i, &value)| solution[i as usize] = Wide::of(value) * unit);
        Some(solution)
    }

    fn forward_in_doubles(&self, tree: &Tree, triangle: usize, x: &mut [f64]) -> Option<()> {
        let entries = &self.triangles[triangle];
        let range = Range::of(if triangle == INTO { INTO_WINDOW } else { ONWARD_WINDOW });
        let mut offset = 0;
        let mut sums = Vec::new();
        simd! {
            for block in &self.blocks {
                let rows = Rows::new(tree, block, &mut offset, false);
                refill(&mut sums, std::iter::repeat_n(0.0, rows.states()));
                for (k, step) in rows.pivots.clone().enumerate() {
                    let row = &entries[rows.row(k)];
                    let sum = x[step] + sums[k];
                    let value = if triangle == INTO { sum / row[0] } else { sum };
                    (range.holds(value) && (value == 0.0) == (sum == 0.0)).then_some(())?;
                    x[step] = value;
                    sums[k + 1..].iter_mut().zip(&row[1..]).for_each(|(sum, entry)| *sum += entry * value);
                }
                for (step, sum) in rows.later().zip(&sums[rows.pivots.len()..]) {
                    x[step] += sum;
                }
            }
            Some(())
        }
    }

    fn backward_in_doubles(&self, tree: &Tree, triangle: usize, x: &mut [f64]) -> Option<()> {
        let entries = &self.triangles[triangle];
        let range = Range::of(if triangle == INTO { INTO_WINDOW } else { ONWARD_WINDOW });
        let mut offset = entries.len();
        let mut known = Vec::new();
        simd! {
            for block in self.blocks.iter().rev() {
                let rows = Rows::new(tree, block, &mut offset, true);
                refill(&mut known, std::iter::repeat_n(0.0, rows.states()));
                for (step, known) in rows.later().zip(&mut known[rows.pivots.len()..]) {
                    *known = x[step];
                }
                for (k, step) in rows.pivots.clone().enumerate().rev() {
                    let row = &entries[rows.row(k)];
                    let sum = x[step] + dot(&row[1..], &known[k + 1..]);
                    let value = if triangle == INTO { sum / row[0] } else { sum };
                    // Within a class every state is reached, so a zero has underflowed.
                    (range.holds(value) && value > 0.0).then_some(())?;
                    (x[step], known[k]) = (value, value);
                }
            }
            Some(())
        }
    }
}
