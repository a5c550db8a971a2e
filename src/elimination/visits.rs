//! The diagonal of the Green's function G, the inverse of L without its last state, by selected inversion.
//!
//! G(i, j) is the mean time that a walk from i spends in j until it reaches the last state. Its entries on the pattern of the
//! factor follow from the root down, by the recurrence of Takahashi, Fagan and Chin, which subtracts nothing. Scaling by √π keeps
//! the diagonal, and brings the other entries into the range of a double.

use super::descent::descend;
use super::entry::dot;
use super::multipliers::IndexedFactor;
use super::solver::Unscaled;
use super::substitution::{INTO, ONWARD, by_state};
use crate::error::Result;
use crate::machine::{Buffer, Shared, memory, simd, threads};
use crate::numbers::{Positive, Wide};
use crate::progress::Monitor;

impl Unscaled {
    /// For each state, the mean of the `reward` that is gathered until the last state of the order is reached.
    pub(crate) fn rewards_until_last(&self, reward: impl Fn(usize) -> Wide + Sync) -> Buffer<Wide> {
        by_state(&self.tree, &self.until_last(reward))
    }

    /// G(i, i) for each state of an irreducible chain with this `pi`.
    pub(crate) fn green_diagonal(mut self, pi: &[Wide], monitor: &Monitor) -> Result<Buffer<f64>> {
        self.scale(Some(&threads::map(self.tree.order(), |i| pi[i as usize].sqrt())));
        let tree = &*self.tree;
        let factor = IndexedFactor::new(tree, &self.factor);
        let mut diagonal = memory::scratch::<f64>(tree.states());
        let output = Shared::new(&mut diagonal);
        let visit = |number: usize, matrices: &mut [f64], [first, second]: &mut [Vec<f64>; 2]| {
            let front = tree.fronts()[number];
            let size = front.size();
            let (green, transposed) = matrices.split_at_mut(size * size);
            simd! {
                for block in factor.blocks(number).rev() {
                    let (onward, into) = (factor.multipliers(block, ONWARD, first), factor.multipliers(block, INTO, second));
                    let pivots = onward.pivots.clone();
                    onward.substitute(green);
                    into.substitute(transposed);
                    for k in pivots.clone().rev() {
                        for l in k + 1..pivots.end {
                            green[k * size + l] = dot(onward.row(k, k + 1), &transposed[l * size..][k + 1..size]);
                            transposed[k * size + l] = dot(into.row(k, k + 1), &green[l * size..][k + 1..size]);
                        }
                        for l in k + 1..size {
                            green[l * size + k] = transposed[k * size + l];
                            transposed[l * size + k] = green[k * size + l];
                        }
                        let returns = dot(onward.row(k, k + 1), &transposed[k * size..][k + 1..size]);
                        green[k * size + k] = factor.diagonal(block, INTO, k - pivots.start) + returns;
                        transposed[k * size + k] = green[k * size + k];
                    }
                }
            }
            for (k, &state) in tree.order()[front.steps()].iter().enumerate() {
                // SAFETY: each state is a pivot of one front only.
                unsafe { *output.at(state as usize) = green[k * size + k] };
            }
        };
        descend(tree, 2, &visit, monitor)?;
        Ok(diagonal)
    }
}
