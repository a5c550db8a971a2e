//! Elimination of a narrow band with a small border, such as a path or a ring, in loops of fixed length.
//!
//! It needs no pattern and works in doubles alone. Fill that decays along the band is dropped once it is negligible,
//! which is safe while the jumps and π are [moderate](is_moderate). Any other chain takes the sparse factor.
#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use crate::machine::{Buffer, Shared, memory, simd, threads};
use crate::numbers::Mass;
use crate::sparse::{Csr, csr};

/// The farthest jump within the band, and the most states in the border.
const LIMITS: (usize, usize) = (4, 4);

const NEGLIGIBLE: f64 = 1e-140;

/// Dropping fill then moves a flux of at most 1e-90, where every jump carries at least 1e-50.
pub(super) fn is_moderate(x: f64) -> bool {
    (x > 1e-25) & (x < 1e25)
}

/// Runs `$body` with the constants `B` and `M` set to the reach and the border of a `(reach, border)`.
macro_rules! with_shape {
    ($shape:expr, $body:expr) => {
        with_shape!($shape, $body, (1 0) (1 2) (1 4) (2 0) (2 2) (2 4) (4 0) (4 2) (4 4))
    };
    ($shape:expr, $body:expr, $(($reach:literal $border:literal))*) => {
        match $shape {
            $(($reach, $border) => { const B: usize = $reach; const M: usize = $border; $body })*
            _ => unreachable!("shapes are rounded up to these"),
        }
    };
}

/// An order of removal: the states as they stand, but with the border last.
pub(crate) struct Band {
    pub(super) order: Buffer<u32>,
    reach: usize,
    /// The states that had to be in the border. It is filled up with the last states of the band.
    needed: Vec<u32>,
}

impl Band {
    /// `None` unless the jumps, which are in sorted rows, form such a band and are moderate.
    pub(crate) fn of(jumps: &Csr<f64>) -> Option<Self> {
        let (n, mut reach, mut border) = (jumps.rows(), 1, Vec::new());
        if n < 2 * (LIMITS.0 + LIMITS.1) {
            return None;
        }
        for i in 0..n as u32 {
            let row = jumps.neighbours(i as usize);
            if row.first()?.abs_diff(i).max(row.last()?.abs_diff(i)) as usize <= reach {
                continue;
            }
            for &j in row {
                if j.abs_diff(i) as usize <= LIMITS.0 {
                    reach = reach.max(j.abs_diff(i).next_power_of_two() as usize);
                } else if !border.contains(&i) && !border.contains(&j) {
                    // One place is kept for a likely state.
                    (border.len() + 1 < LIMITS.1).then(|| border.push(i.max(j)))?;
                }
            }
        }
        threads::all(&jumps.values, is_moderate).then(|| Self::new(n, reach, border))
    }

    fn new(n: usize, reach: usize, needed: Vec<u32>) -> Self {
        let (mut order, mut sorted) = (threads::tabulate(n, |i| i as u32), needed.clone());
        sorted.sort_unstable();
        sorted.iter().rev().for_each(|&i| order[i as usize..].rotate_left(1));
        order[n - needed.len()..].copy_from_slice(&needed);
        Self { order, reach, needed }
    }

    /// The same band, with `state` removed last.
    pub(super) fn ending_with(&self, state: u32) -> Self {
        let others = self.needed.iter().copied().filter(|&i| i != state);
        Self::new(self.order.len(), self.reach, others.chain([state]).collect())
    }

    /// The factor of L + shift. With no shift the last state is held at zero.
    pub(super) fn factorise(&self, jumps: &Csr<f64>, shift: f64) -> BandFactor {
        let (n, shape) = (jumps.rows(), (self.reach, self.needed.len().next_multiple_of(2)));
        let (stride, first_of_border, position) = (shape.0 + shape.1, n - shape.1, csr::inverse(&self.order));
        let mut triangles = [(); 2].map(|()| memory::zeros::<f64>((n + shape.0) * stride));
        let (sides, position) = (triangles.each_mut().map(|triangle| Shared::new(triangle)), &position[..]);
        threads::for_blocks(n, jumps.block(), (), |rows, ()| {
            let (jumps, sides) = (jumps.view(), sides);
            for (i, &from) in rows.clone().zip(&position[rows]) {
                for (j, q) in jumps.row(i) {
                    let (earlier, later) = (from.min(position[j]) as usize, from.max(position[j]) as usize);
                    let slot =
                        if later >= first_of_border { shape.0 + later - first_of_border } else { later - earlier - 1 };
                    assert!(slot < stride);
                    // SAFETY: `earlier` is a step, and each jump of a band has a slot of its own.
                    unsafe { *sides[usize::from(from as usize == earlier)].at(earlier * stride + slot) = q };
                }
            }
        });
        let mut inverse_pivots = memory::scratch(n);
        with_shape!(shape, eliminate::<B, M, { B + M }>(&mut triangles, &mut inverse_pivots, shift));
        if shift == 0.0 {
            inverse_pivots[n - 1] = 0.0;
        }
        BandFactor { shape, triangles, inverse_pivots }
    }
}

/// Turns the rates into and out of each step into multipliers. A row has `B` slots for the next steps and `M` for the border.
fn eliminate<const B: usize, const M: usize, const SLOTS: usize>(
    triangles: &mut [Buffer<f64>; 2],
    inverse_pivots: &mut [f64],
    shift: f64,
) {
    let n = inverse_pivots.len();
    let [into, onward] = triangles.each_mut().map(|triangle| &mut triangle.as_chunks_mut::<SLOTS>().0[..n + B]);
    let kept = |x: f64| if x < NEGLIGIBLE { 0.0 } else { x };
    simd! {
        // What earlier steps add: to the rate of leaving the chain, and to the jumps within the border.
        let (mut leaks, mut corner) = ([0.0; SLOTS], [[0.0; M]; M]);
        for k in 0..n {
            let (mut from, mut to, mut leak) = (into[k], onward[k], shift + leaks[0]);
            if let Some(own) = (k + M).checked_sub(n) {
                let (corner, leaks) = std::hint::black_box((corner, leaks));
                leak += leaks[B + own];
                for m in 0..M {
                    if m > own {
                        (from[B + m], to[B + m]) = (from[B + m] + corner[m][own], to[B + m] + corner[own][m]);
                    }
                }
            }
            let holding = 1.0 / to.iter().fold(leak, |sum, rate| sum + rate);
            // The last step of a closed chain has no exit, and nothing to scale.
            let scale = if k + 1 < n { holding } else { 0.0 };
            for a in 0..SLOTS {
                (from[a], to[a]) = (kept(from[a]), kept(to[a] * scale));
                leaks[a] = from[a] * (leak * scale) + if a + 1 == B { 0.0 } else { leaks[a + usize::from(a < B)] };
            }
            for a in 0..B {
                for b in a + 1..SLOTS {
                    let slot = if b < B { b - a - 1 } else { b };
                    into[k + 1 + a][slot] += from[b] * to[a];
                    onward[k + 1 + a][slot] += from[a] * to[b];
                }
            }
            for a in 0..M {
                for b in 0..M {
                    corner[a][b] += from[B + a] * to[B + b];
                }
            }
            (into[k], onward[k], inverse_pivots[k]) = (from.map(|rate| rate * scale), to, holding);
        }
    }
}

/// Vectors stand in the order of removal.
pub(crate) struct BandFactor {
    shape: (usize, usize),
    /// The multipliers into a step, and those out of it.
    triangles: [Buffer<f64>; 2],
    inverse_pivots: Buffer<f64>,
}

impl BandFactor {
    /// π over its last entry, for a factor with no shift.
    pub(super) fn stationary(&self) -> Buffer<f64> {
        let n = self.inverse_pivots.len();
        let mut pi = memory::zeros(n);
        pi[n - 1] = 1.0;
        with_shape!(self.shape, backward::<f64, B, M, { B + M }>(&self.triangles[0], &mut pi, |_| 1.0));
        pi
    }

    /// Whether every state reaches the last.
    pub(super) fn is_regular(&self) -> bool {
        threads::all(&self.inverse_pivots, f64::is_finite)
    }

    /// x ← factor·after∘(the solution for before∘x); `transposed` solves for densities.
    pub(super) fn solve<X: Mass<f64>>(&self, transposed: bool, factor: f64, [before, after]: [&[f64]; 2], x: &mut [X]) {
        let (first, second) = (&self.triangles[usize::from(transposed)], &self.triangles[usize::from(!transposed)]);
        let (before, after) = (&before[..x.len()], &after[..x.len()]);
        with_shape!(self.shape, {
            forward::<X, B, M, { B + M }>(first, &self.inverse_pivots, x, move |k| before[k] * factor);
            backward::<X, B, M, { B + M }>(second, x, move |k| after[k]);
        });
    }
}

fn forward<X: Mass<f64>, const B: usize, const M: usize, const SLOTS: usize>(
    triangle: &[f64],
    inverse_pivots: &[f64],
    x: &mut [X],
    scale: impl Fn(usize) -> f64,
) {
    simd! {
        let (n, scale) = (x.len(), scale);
        let (x, rows, inverse_pivots, mut sums) = (&mut x[..n], &triangle.as_chunks::<SLOTS>().0[..n], &inverse_pivots[..n], [X::NONE; SLOTS]);
        // What a step adds to the next one is held back, so that only one operation lies between the two.
        let (mut latest, mut next) = (X::NONE, 0.0);
        macro_rules! step {
            ($k:expr, $start:expr) => {{
                let here = $start.plus_times::<FUSED>(x[$k], scale($k)).plus_times::<FUSED>(latest, next);
                (x[$k], latest, next) = (here.times(inverse_pivots[$k]), here, rows[$k][0]);
                for a in 0..SLOTS {
                    let sum = if a + 1 == B { X::NONE } else { sums[a + usize::from(a < B)] };
                    sums[a] = if a == 0 { sum } else { sum.plus_times::<FUSED>(here, rows[$k][a]) };
                }
            }};
        }
        for k in 0..n - M {
            step!(k, sums[0]);
        }
        for m in 0..M {
            step!(n - M + m, sums[B + m]);
        }
    }
}

fn backward<X: Mass<f64>, const B: usize, const M: usize, const SLOTS: usize>(
    triangle: &[f64],
    x: &mut [X],
    scale: impl Fn(usize) -> f64,
) {
    simd! {
        let (n, scale) = (x.len(), scale);
        let (x, rows, mut known) = (&mut x[..n], &triangle.as_chunks::<SLOTS>().0[..n], [X::NONE; SLOTS]);
        macro_rules! step {
            ($k:expr) => {{
                let mut here = x[$k];
                for a in (0..SLOTS).rev() {
                    here = here.plus_times::<FUSED>(known[a], rows[$k][a]);
                }
                x[$k] = here.times(scale($k));
                here
            }};
        }
        for m in (0..M).rev() {
            known[B + m] = step!(n - M + m);
        }
        for k in (0..n - M).rev() {
            let here = step!(k);
            for a in (1..B).rev() {
                known[a] = known[a - 1];
            }
            known[0] = here;
        }
    }
}
