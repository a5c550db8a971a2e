//! A generator L in working precision, with the steps of a cycle on panels.

use std::ops::Range;

use super::csr::Csr;
use super::lanes::{Lanes, Panel, Real, simd};
use super::layout::{LATER, Layout, WHOLE, with_width};
use super::memory::{self, Buffer};
use super::partition::Partition;
use super::sweeps::Splitting;
use super::threads::{self, Shared};

/// (Lf)(i) = Σ q(i→j)·(f(i) − f(j)). The panels that it works on have room for the ghosts.
pub(crate) struct Generator<T: Real> {
    layout: Layout,
    jumps: Buffer<T>,
    /// 1/(exit rate + slack).
    inverse: Buffer<T>,
}

/// Where each state's residual is summed, and with what weight.
pub(crate) struct Restriction<T: Real> {
    /// The state's aggregate if the state's block owns that, and otherwise a place of its own after all aggregates.
    targets: Buffer<u32>,
    shares: Buffer<T>,
    /// The first aggregate that each block owns, and their number.
    owned: Vec<usize>,
    /// The aggregate that each of the further places belongs to.
    strays: Buffer<u32>,
}

impl<T: Real> Restriction<T> {
    /// The length of the coarse panel.
    pub(crate) fn room(&self) -> usize {
        self.owned[self.owned.len() - 1] + self.strays.len()
    }
}

impl<T: Real> Generator<T> {
    /// From `jumps` times `scale`, whose inverse row sums are `holding`.
    pub(crate) fn new(jumps: &Csr<f64>, scale: f64, holding: &[f64]) -> Self {
        let mut inverse = threads::map(holding, T::of);
        let damped = Shared::new(&mut inverse);
        // A row that sees other blocks only is a Jacobi step, which smooths when a jump to itself damps it by 3/4.
        let slack = |i: usize, block: &Range<usize>| {
            let beyond: f64 = jumps
                .row(i)
                .map(|(j, q)| std::hint::select_unpredictable(block.contains(&j), 0, q.to_bits()))
                .map(f64::from_bits)
                .sum();
            let slack = (beyond * scale - 0.5 / holding[i]).max(0.0) * (2.0 / 3.0);
            // SAFETY: `i` has a holding time, and is laid out once.
            unsafe { *damped.at(i) = T::of(holding[i] / (1.0 + slack * holding[i])) };
            T::of_weight(slack)
        };
        let (layout, jumps) = Layout::new(jumps, jumps.sweep_block(), |q| T::of_weight(q * scale), Some(&slack));
        Self { layout, jumps, inverse }
    }

    /// A panel with room for the ghosts.
    pub(crate) fn panel(&self) -> Panel<T> {
        memory::scratch(self.layout.room())
    }

    /// The way to the aggregates of `partition`, in which each state has its `share`.
    pub(crate) fn restriction(&self, partition: &Partition, shares: &[f64]) -> Restriction<T> {
        let (n, block, count) = (self.layout.states(), self.layout.block(), partition.count());
        // Aggregates are numbered about in the order of their states.
        let mut owned: Vec<usize> = (0..n).step_by(block).map(|i| partition.first_from(i)).chain([count]).collect();
        (1..owned.len()).for_each(|at| owned[at] = owned[at].max(owned[at - 1]));
        let (mut targets, mut strays) = (threads::copied(partition.labels()), Buffer::default());
        for (targets, own) in targets.chunks_mut(block).zip(owned.windows(2)) {
            let (first, length) = (own[0] as u32, (own[1] - own[0]) as u32);
            for target in targets.iter_mut().filter(|target| target.wrapping_sub(first) >= length) {
                strays.push(*target);
                *target = (count + strays.len() - 1) as u32;
            }
        }
        Restriction { targets, shares: threads::map(shares, T::of_weight), owned, strays }
    }

    fn splitting(&self) -> Splitting<'_, T> {
        Splitting { layout: &self.layout, values: &self.jumps, inverse: &self.inverse }
    }

    #[inline(always)]
    fn reading<'a>(&self, r: &'a [Lanes<T>]) -> impl Fn(usize) -> Lanes<T> + Sync + Copy + use<'a, T> {
        assert!(r.len() >= self.layout.states());
        // SAFETY: a sweep asks for states only.
        move |i| unsafe { *r.get_unchecked(i) }
    }

    /// One forward sweep for Lz = r, from z = 0.
    pub(crate) fn sweep_forward(&self, r: &[Lanes<T>], z: &mut [Lanes<T>]) {
        self.splitting().sweep_from_zero(self.reading(r), z);
    }

    /// One backward sweep for Lz = r.
    pub(crate) fn sweep_backward(&self, r: &[Lanes<T>], z: &mut [Lanes<T>]) {
        self.splitting().sweep::<_, false>(self.reading(r), z);
    }

    /// Averages over aggregates the residual that a forward sweep has left, which is what it took to be zero.
    pub(crate) fn restrict(&self, z: &mut [Lanes<T>], restriction: &Restriction<T>, coarse: &mut [Lanes<T>]) {
        let (layout, n, Restriction { targets, shares, owned, strays }) =
            (&self.layout, self.layout.states(), restriction);
        assert!(targets.len() == n && shares.len() == n && coarse.len() == restriction.room());
        layout.refresh(z);
        let (z, count) = (&*z, coarse.len() - strays.len());
        coarse[count..].fill(Lanes::ZERO);
        let sums = Shared::new(coarse);
        threads::for_blocks(n, layout.block(), (), |rows, ()| {
            let own = &owned[rows.start / layout.block()..][..2];
            // SAFETY: these aggregates are this block's.
            unsafe { sums.at(own[0]).write_bytes(0, own[1] - own[0]) };
            with_width! { layout, simd! {
                let mut reader = layout.reader::<T, W, true>(&self.jumps, &rows);
                let (z, sums, targets, shares) = (z.as_ptr(), sums, targets.as_ptr(), shares.as_ptr());
                for i in rows.clone() {
                    // SAFETY: `z` has every state and ghost, and no other block has this target.
                    unsafe {
                        let residual = reader.sum::<_, LATER, FUSED>(i, *z.add(i + 1) * reader.adjacent(i)[1], z, |x| x);
                        let sum = sums.at(*targets.add(i) as usize);
                        *sum = (*sum).plus::<FUSED>(residual, *shares.add(i));
                    }
                }
            }}
        });
        let (coarse, further) = coarse.split_at_mut(count);
        strays.iter().zip(further).for_each(|(&aggregate, sum)| coarse[aggregate as usize] += *sum);
    }

    /// image ← Lx.
    pub(crate) fn apply(&self, x: &mut [Lanes<T>], image: &mut [Lanes<T>]) {
        self.reduce::<0>(x, image, |_, _, product, image| {
            *image = product;
            []
        });
    }

    /// The sums over all states of `terms(i, x[i], (Lx)[i], &mut output[i])`. Only the ghosts of `x` change.
    ///
    /// The difference form keeps the digits of a nearly constant x.
    #[inline(always)]
    pub(crate) fn reduce<const N: usize>(
        &self,
        x: &mut [Lanes<T>],
        output: &mut [Lanes<T>],
        terms: impl Fn(usize, Lanes<T>, Lanes<T>, &mut Lanes<T>) -> [Lanes<T>; N] + Sync + Copy,
    ) -> [Lanes<f64>; N] {
        /// Terms summed in working precision at a time.
        const TILE: usize = 256;
        let (layout, n) = (&self.layout, self.layout.states());
        layout.refresh(x);
        let x = &*x;
        let block = |rows: Range<usize>, output: &mut [Lanes<T>]| {
            with_width! { layout, simd! {
                let (mut reader, terms, mut totals) = (layout.reader::<T, W, true>(&self.jumps, &rows), terms, [Lanes::ZERO; N]);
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
        threads::fold(n, layout.block(), &mut output[..n], block, |a, b| std::array::from_fn(|at| a[at] + b[at]))
    }
}
