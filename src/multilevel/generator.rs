//! A generator L in working precision, with the steps of a cycle on panels of four vectors.

use std::ops::Range;

use crate::machine::{Buffer, Shared, memory, simd, threads};
use crate::numbers::{Lanes, Panel, Real};
use crate::sparse::{Constant, Csr, LATER, Layout, Restriction, Splitting, WHOLE, with_width};

/// (Lf)(i) = Σ q(i→j)·(f(i) − f(j)). The panels that it works on have room for the ghost entries.
pub(crate) struct Generator<T: Real> {
    pub(super) layout: Layout,
    transitions: Buffer<T>,
    /// 1/(exit rate + slack), where the slack is the rate of a self-loop that damps the sweep.
    inverse: Buffer<T>,
}

impl<T: Real> Generator<T> {
    /// Builds the generator with the rates `transitions` times `scale`. `holding` has the inverses of its exit rates.
    pub(crate) fn new(transitions: &Csr<f64>, scale: f64, holding: &[f64]) -> Self {
        let mut inverse = threads::map(holding, T::of);
        let damped = Shared::new(&mut inverse);
        // A row whose neighbours all lie in other blocks takes a Jacobi step, which smooths only if damped. A self-loop
        // damps it by 3/4.
        let slack = |i: usize, block: &Range<usize>| {
            let beyond: f64 = transitions
                .row(i)
                .map(|(j, q)| std::hint::select_unpredictable(block.contains(&j), 0, q.to_bits()))
                .map(f64::from_bits)
                .sum();
            let slack = (beyond * scale - 0.5 / holding[i]).max(0.0) * (2.0 / 3.0);
            // SAFETY: `i` has a holding time, and is laid out once.
            unsafe { *damped.at(i) = T::of(holding[i] / (1.0 + slack * holding[i])) };
            T::of_weight(slack)
        };
        let (layout, transitions) =
            Layout::new(transitions, transitions.sweep_block(), |q| T::of_weight(q * scale), Some(&slack));
        Self { layout, transitions, inverse }
    }

    /// The length of a vector with its ghost entries.
    pub(crate) fn room(&self) -> usize {
        self.layout.room()
    }

    /// A panel with room for the ghost entries.
    pub(crate) fn panel(&self) -> Panel<T> {
        memory::scratch(self.room())
    }

    #[inline(always)]
    fn splitting(&self) -> Splitting<'_, T, &[T]> {
        Splitting { layout: &self.layout, values: &self.transitions, inverse: &self.inverse }
    }

    /// One forward sweep for Lz = r, from z = 0.
    pub(crate) fn sweep_forward(&self, r: &[Lanes<T>], z: &mut [Lanes<T>]) {
        self.splitting().sweep_from_zero(r, z);
    }

    /// One backward sweep for Lz = r.
    pub(crate) fn sweep_backward(&self, r: &[Lanes<T>], z: &mut [Lanes<T>]) {
        self.splitting().sweep::<_, false>(r, z);
    }

    /// One sweep for Lz = r on a single vector.
    pub(crate) fn sweep_one(&self, r: &[T], z: &mut [T], forward: bool) {
        if forward { self.splitting().sweep::<_, true>(r, z) } else { self.splitting().sweep::<_, false>(r, z) }
    }

    /// Averages over each aggregate the residual after a forward sweep from zero. That residual consists of the terms
    /// of later states, which the sweep took to be zero.
    pub(crate) fn restrict(&self, z: &mut [Lanes<T>], restriction: &Restriction<T>, coarse: &mut [Lanes<T>]) {
        restriction.apply::<_, LATER>(
            (&self.layout, &self.transitions),
            Constant(|| Lanes::ZERO),
            |_, _| Lanes::ZERO,
            z,
            coarse,
        );
    }

    /// image ← Lx.
    pub(crate) fn apply(&self, x: &mut [Lanes<T>], image: &mut [Lanes<T>]) {
        self.reduce::<0>(x, image, |_, _, product, image| {
            *image = product;
            []
        });
    }

    /// The sums over all states of `terms(i, x[i], (Lx)[i], &mut output[i])`. Only the ghost entries of `x` change.
    ///
    /// Applying L to differences keeps the digits of a nearly constant x.
    #[inline(always)]
    pub(crate) fn reduce<const N: usize>(
        &self,
        x: &mut [Lanes<T>],
        output: &mut [Lanes<T>],
        terms: impl Fn(usize, Lanes<T>, Lanes<T>, &mut Lanes<T>) -> [Lanes<T>; N] + Sync + Copy,
    ) -> [Lanes<f64>; N] {
        /// The number of terms that are summed in working precision before they are added to a double.
        const TILE: usize = 256;
        let (layout, n) = (&self.layout, self.layout.states());
        layout.refresh(x);
        let x = &*x;
        let block = |rows: Range<usize>, output: &mut [Lanes<T>]| {
            with_width! { layout, simd! {
                let (mut reader, terms, mut totals) = (layout.reader::<T, W, true>(&self.transitions, &rows), terms, [Lanes::ZERO; N]);
                let (mut previous, mut here, x) = (x[rows.start], x[rows.start], x.as_ptr());
                for (start, output) in rows.clone().step_by(TILE).zip(output.chunks_mut(TILE)) {
                    let mut sums = [Lanes::ZERO; N];
                    for (i, output) in (start..).zip(output) {
                        // SAFETY: `i` is a state, and `x` has every state and ghost.
                        let (product, next) = unsafe {
                            let (adjacent, next) = (reader.adjacent(i), *x.add(i + 1));
                            let near = ((here - previous) * adjacent[0]).plus::<FUSED>(here - next, adjacent[1]);
                            (reader.sum::<_, WHOLE, FUSED>(i, near, x, |there| here - there), next)
                        };
                        let terms = terms(i, here, product, output);
                        (0..N).for_each(|at| sums[at] += terms[at]);
                        (previous, here) = (here, next);
                    }
                    (0..N).for_each(|at| totals[at] += sums[at].cast());
                }
                totals
            }}
        };
        let add = |a: [Lanes<f64>; N], b: [Lanes<f64>; N]| std::array::from_fn(|at| a[at] + b[at]);
        let sums = threads::fold(n, layout.block(), &mut output[..n], block, add);
        if N == 0 { sums } else { layout.ranks().reduce(sums, add) }
    }
}
