//! The differences h(j) − h(i) along the transitions, where L·h = b, without forming h.
//!
//! On a metastable chain h is huge and nearly constant in each well, so a subtraction would lose these differences. Let state k
//! be eliminated with the probabilities p(k, j), the pivot d(k) and the reduced right-hand side b(k). Then for each later l
//!
//! h(l) − h(k) = Σⱼ p(k, j)·(h(l) − h(j)) − b(k)/d(k).
//!
//! The differences on the right belong to later fronts, so the recurrence runs from the root down. A difference between two wells
//! enters only with the tiny probability of passing from one to the other.

use super::descent::descend;
use super::entry::{Entry, dot};
use super::multipliers::IndexedFactor;
use super::solver::Unscaled;
use super::substitution::{INTO, ONWARD};
use crate::error::Result;
use crate::machine::{Buffer, Shared, memory, simd, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::progress::Monitor;

/// In doubles, the least difference that matters is scaled to this power of two. A probability that underflows is then harmless
/// even beside the largest difference that does not overflow.
const MARGIN_EXPONENT: f64 = 100.0;

impl Unscaled {
    /// h(j) − h(i) for each of so many `transitions`, where L·h = `b` holds at every state but the last of the order. Errors far
    /// below `unit` do not matter. All states must lead to the last one.
    pub(crate) fn differences(
        &self,
        b: &[SignedWide],
        transitions: usize,
        unit: Wide,
        monitor: &Monitor,
    ) -> Result<Buffer<SignedWide>> {
        let unit = Wide::scaled(1.0, unit.split().1 - MARGIN_EXPONENT);
        let [gains, losses] = [1.0, -1.0].map(|sign| self.reduced(|i| (b[i] * SignedWide::of(sign)).positive_part()));
        let reduced = threads::tabulate(b.len(), |step| (SignedWide::from(gains[step]) - losses[step].into()) / unit);
        if threads::all(&reduced, |term| term.double().is_finite()) {
            let narrow = self.carry_down::<f64>(&reduced, transitions, monitor)?;
            if threads::all(&narrow, f64::is_finite) {
                return Ok(threads::map(&narrow, |difference| SignedWide::of(difference) * unit));
            }
        }
        let mut differences = self.carry_down::<SignedWide>(&reduced, transitions, monitor)?;
        threads::for_each(&mut differences, |_, difference| *difference = *difference * unit);
        Ok(differences)
    }

    /// b(k)/d(k) for each step k, from the right-hand side `b` of each state. It is zero at the last step.
    pub(super) fn reduced(&self, b: impl Fn(usize) -> Wide + Sync) -> Buffer<Wide> {
        let mut reduced = threads::map(self.tree.order(), |i| b(i as usize) * self.factor.lift);
        if !threads::all(&reduced, |entry| entry == Wide::ZERO) {
            self.factor.forward(&self.tree, INTO, &mut reduced);
        }
        reduced[self.tree.states() - 1] = Wide::ZERO;
        reduced
    }

    /// For each step, the mean of the `reward` that is gathered until the last state is reached.
    pub(super) fn until_last(&self, reward: impl Fn(usize) -> Wide + Sync) -> Buffer<Wide> {
        let mut rewards = self.reduced(reward);
        self.factor.backward(&self.tree, ONWARD, &mut rewards);
        rewards
    }

    /// The recurrence. Entry (k, l) of a front's matrix is h(l) − h(k).
    fn carry_down<T: Entry>(&self, reduced: &[SignedWide], transitions: usize, monitor: &Monitor) -> Result<Buffer<T>> {
        let tree = &*self.tree;
        let factor = IndexedFactor::new(tree, &self.factor);
        let mut differences = memory::scratch::<T>(transitions);
        let output = Shared::new(&mut differences);
        let visit = |number: usize, matrix: &mut [T], [buffer, _]: &mut [Vec<T>; 2]| {
            let front = tree.fronts()[number];
            let size = front.size();
            let own_term = |k: usize| -T::of_signed(reduced[front.first as usize + k]);
            simd! {
                for block in factor.blocks(number).rev() {
                    let probabilities = factor.multipliers(block, ONWARD, buffer);
                    let (pivots, end) = (probabilities.pivots.clone(), probabilities.pivots.end);
                    pivots.clone().for_each(|k| matrix[k * size..][end..size].fill(own_term(k)));
                    probabilities.substitute(matrix);
                    for k in pivots.clone().rev() {
                        for l in k + 1..end {
                            let onward = dot(probabilities.row(k, k + 1), &matrix[l * size..][k + 1..size]);
                            matrix[k * size + l] = own_term(k) - onward;
                            matrix[l * size + k] = onward - own_term(k);
                        }
                    }
                    for l in end..size {
                        pivots.clone().for_each(|k| matrix[l * size + k] = -matrix[k * size + l]);
                    }
                }
            }
            for &[entry, from, to] in tree.transitions(front) {
                assert!((entry as usize) < transitions);
                // SAFETY: each transition is assembled into one front only.
                unsafe { *output.at(entry as usize) = matrix[from as usize * size + to as usize] };
            }
        };
        descend(tree, 1, &visit, monitor)?;
        Ok(differences)
    }
}
