//! The density x with xᵀ·L = bᵀ, where b is the net inflow of given flows along the transitions.
//!
//! This is the transpose of the recurrence in [`differences`](super::differences). The rounding errors of a net inflow would
//! add mass to a well, where it would stay for the whole time that the well takes to empty. So the flows themselves are carried
//! up the tree. When a state is eliminated, each flow out of it moves to the states that it leads to.

use faer::{MatMut, MatRef};

use super::entry::{Entry, add_multiple, add_product};
use super::multipliers::IndexedFactor;
use super::solver::Unscaled;
use super::substitution::{INTO, ONWARD, by_state, refill};
use crate::error::Result;
use crate::machine::{Buffer, memory, simd, threads};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::progress::Monitor;

/// Doubles serve while the largest flow, kept up for the longest mean time until the last state, gives at most this much mass.
/// A flow that underflows then cannot matter.
const LARGEST_NARROW_MASS: f64 = 1e270;

/// The largest flow is scaled to this power of two, so that few products are subnormal.
const TOP_EXPONENT: f64 = 900.0;

impl Unscaled {
    /// The solution for the `flows`, which is zero at the last state of the order. Errors far below `unit` do not matter.
    pub(crate) fn density_of(&self, flows: &[SignedWide], unit: Wide, monitor: &Monitor) -> Result<Buffer<SignedWide>> {
        let largest = threads::reduce(flows.len(), Wide::ZERO, |at| flows[at].abs(), Wide::larger);
        if largest == Wide::ZERO {
            return Ok(memory::zeros(self.tree.states()));
        }
        let longest = self.until_last(|_| Wide::ONE).iter().copied().fold(Wide::ZERO, Wide::larger);
        let scale = Wide::scaled(1.0, TOP_EXPONENT - largest.split().1);
        let inflows = match largest * longest <= unit * Wide::of(LARGEST_NARROW_MASS) {
            true => self.carry_up::<f64>(flows, scale, monitor)?,
            false => self.carry_up::<SignedWide>(flows, scale, monitor)?,
        };
        let [gains, losses] = [1.0, -1.0].map(|sign| {
            let factor = SignedWide::of(sign) * self.factor.lift / scale;
            let mut part = threads::map(&inflows, |inflow| (inflow * factor).positive_part());
            self.factor.backward(&self.tree, INTO, &mut part);
            by_state(&self.tree, &part)
        });
        Ok(threads::tabulate(gains.len(), |i| SignedWide::from(gains[i]) - losses[i].into()))
    }

    /// The net inflow of each step at the time of its elimination, times `scale`. Entry (k, l) of a front's matrix is a flow from
    /// k to l.
    fn carry_up<T: Entry>(&self, flows: &[SignedWide], scale: Wide, monitor: &Monitor) -> Result<Buffer<SignedWide>> {
        let tree = &*self.tree;
        let factor = IndexedFactor::new(tree, &self.factor);
        let mut inflows = memory::zeros(tree.states());
        // The fronts whose parents are yet to come, each with its matrix.
        let mut stack = Vec::<(usize, Vec<T>)>::new();
        let (mut buffer, mut outflows) = (Vec::new(), Vec::new());
        for (number, &front) in tree.fronts().iter().enumerate() {
            let size = front.size();
            let mut matrix = memory::filled(size * size, T::NOUGHT);
            for &[entry, from, to] in tree.transitions(front) {
                matrix[from as usize * size + to as usize] += T::of_signed(flows[entry as usize] * scale);
            }
            for (child, left) in stack.drain(stack.len() - front.children as usize..) {
                let child = tree.fronts()[child];
                let (pivots, places) = (child.pivots as usize, tree.places(child));
                for (row, &from) in left.chunks_exact(child.size()).skip(pivots).zip(places) {
                    let sums = &mut matrix[from as usize * size..][..size];
                    places.iter().zip(&row[pivots..]).for_each(|(&to, &flow)| sums[to as usize] += flow);
                }
            }
            for block in factor.blocks(number) {
                let probabilities = factor.multipliers(block, ONWARD, &mut buffer);
                let (start, end) = (probabilities.pivots.start, probabilities.pivots.end);
                // For each pivot, the net flow from it to each later state.
                refill(&mut outflows, std::iter::repeat_n(T::NOUGHT, (end - start) * size));
                simd! {
                    for k in start..end {
                        let (earlier, own) = outflows.split_at_mut((k - start) * size);
                        let own = &mut own[k + 1..size];
                        (k + 1..).zip(&mut *own).for_each(|(l, net)| *net = matrix[k * size + l] - matrix[l * size + k]);
                        for (pivot, theirs) in (start..).zip(earlier.chunks_exact(size)) {
                            let onward = probabilities.row(pivot, k);
                            add_multiple(own, onward[0], &theirs[k + 1..]);
                            add_multiple(own, -theirs[k], &onward[1..]);
                        }
                        inflows[front.first as usize + k] = own.iter().fold(T::NOUGHT, |sum, &net| sum - net).signed();
                    }
                }
                let rest = size - end;
                let sums =
                    MatMut::from_row_major_slice_mut(&mut matrix, size, size).submatrix_mut(end, end, rest, rest);
                let moved = MatRef::from_row_major_slice(&outflows, end - start, size).subcols(end, rest);
                threads::alone(|| add_product(sums, probabilities.beyond().transpose(), moved));
                monitor.poll()?;
            }
            memory::push(&mut stack, (number, matrix));
        }
        Ok(inflows)
    }
}
