//! The iterate in full precision: Gauss–Seidel sweeps on it, and the equations for a correction relative to it.

use std::ops::Range;

use super::relative::Relative;
use super::slices::{ROWS, Slices};
use crate::machine::{BLOCK, Buffer, Shared, simd, threads};
use crate::numbers::{Positive, Wide, exp_parts};
use crate::ranks::Ranks;

/// The iterate is held in doubles while its entries lie strictly within `DOUBLE_VALUES`, and all transition and exit rates
/// within `DOUBLE_RATES`. No product then comes near overflow or underflow.
const DOUBLE_VALUES: Range<f64> = 1e-220..1e220;
const DOUBLE_RATES: Range<f64> = 1e-35..1e35;

/// A weight below this is left out of the relative equations, because products with it would be subnormal.
const NEGLIGIBLE: f64 = 1e-22;

/// The iterate and the right-hand side at each place. For π there is no right-hand side, and `source` is empty.
pub(super) struct Values<S: Positive> {
    x: Buffer<S>,
    source: Buffer<S>,
}

/// The iterate is held in doubles while it fits their range, and from then on in numbers with a wide exponent.
pub(super) enum Iterate {
    Narrow(Values<f64>),
    Wide(Values<Wide>),
}

/// What a sweep in full precision did.
#[derive(Clone, Copy)]
pub(super) struct Swept {
    /// The least and the largest factor by which a value changed.
    pub(super) factors: [f64; 2],
    /// Whether a value is still zero.
    pub(super) has_zeros: bool,
    is_narrow: bool,
}

impl Swept {
    /// What the sweep did on all `ranks` together.
    fn across(self, ranks: &Ranks) -> Self {
        let own = [-self.factors[0], self.factors[1], self.has_zeros.into(), (!self.is_narrow).into()];
        let [least, largest, zeros, wide] = ranks.reduce(own, |a, b| std::array::from_fn(|at| a[at].max(b[at])));
        Self { factors: [-least, largest], has_zeros: zeros > 0.0, is_narrow: wide == 0.0 }
    }

    fn and(self, other: Self) -> Self {
        Self {
            factors: [self.factors[0].min(other.factors[0]), self.factors[1].max(other.factors[1])],
            has_zeros: self.has_zeros | other.has_zeros,
            is_narrow: self.is_narrow & other.is_narrow,
        }
    }
}

#[inline(always)]
fn is_narrow(x: f64) -> bool {
    (x == 0.0) | (x > DOUBLE_VALUES.start) & (x < DOUBLE_VALUES.end)
}

macro_rules! with_values {
    ($iterate:expr, $values:ident => $body:expr) => {
        match $iterate {
            Iterate::Narrow($values) => $body,
            Iterate::Wide($values) => $body,
        }
    };
}

impl Iterate {
    /// Lays out the starting value `start` and the right-hand side `source`, which are both indexed by state.
    pub(super) fn new(slices: &Slices, start: impl Fn(usize) -> Wide + Sync, source: Option<&[Wide]>) -> Self {
        fn values<S: Positive>(
            slices: &Slices,
            start: impl Fn(usize) -> Wide + Sync,
            source: Option<&[Wide]>,
            cast: impl Fn(Wide) -> S + Sync,
        ) -> Values<S> {
            let mut x = threads::map(slices.states(), |i| cast(start(i as usize)));
            x[..ROWS].fill(S::ONE);
            if slices.border.count > 0 {
                x = threads::tabulate(slices.room(), |place| x.get(place).copied().unwrap_or(S::ONE));
            }
            slices.border.send_all(&mut x);
            let source = source.map(|source| threads::map(slices.states(), |i| cast(source[i as usize])));
            Values { x, source: source.unwrap_or_default() }
        }
        let is_moderate = |q: f64| (q == 0.0) | (q > DOUBLE_RATES.start) & (q < DOUBLE_RATES.end);
        let ranks = &slices.ranks;
        if ranks
            .all(threads::all(slices.rates().as_flattened(), is_moderate) && threads::all(&slices.exits, is_moderate))
        {
            let narrow = values(slices, &start, source, |x| if x == Wide::ZERO { 0.0 } else { x.double().max(1e-300) });
            if ranks.all(threads::all(&narrow.x, is_narrow) && threads::all(&narrow.source, is_narrow)) {
                return Self::Narrow(narrow);
            }
        }
        Self::Wide(values(slices, start, source, |x| x))
    }

    pub(super) fn is_wide(&self) -> bool {
        matches!(self, Self::Wide(_))
    }

    fn widen(&mut self) {
        if let Self::Narrow(Values { x, source }) = self {
            *self = Self::Wide(Values { x: threads::map(x, Wide::of), source: threads::map(source, Wide::of) });
        }
    }

    /// Performs one sweep. While the sweeps are `filling` in the zeros of the starting vector, no value may decrease.
    pub(super) fn sweep(&mut self, slices: &Slices, forward: bool, filling: bool) -> Swept {
        let swept = with_values!(self, values => values.sweep(slices, forward, filling));
        if swept.is_narrow || self.is_wide() {
            return swept;
        }
        self.widen();
        with_values!(self, values => values.sweep(slices, forward, filling)).and(swept)
    }

    /// Raises all zeros to the least positive value.
    pub(super) fn raise_zeros(&mut self, slices: &Slices) {
        with_values!(self, values => values.raise_zeros(&slices.ranks));
    }

    /// Multiplies each value by the exponential of the first component of its pair in `logs`.
    pub(super) fn rescale(&mut self, slices: &Slices, logs: &[[f32; 2]]) {
        with_values!(self, values => values.rescale(slices, logs));
        if matches!(self, Self::Narrow(values) if !slices.ranks.all(threads::all(&values.x, is_narrow))) {
            self.widen();
        }
    }

    /// Writes into `relative` the equations for the factors that correct this iterate. Their unknowns are the factors
    /// minus `relative.base`.
    pub(super) fn linearise(&self, slices: &Slices, relative: &mut Relative) {
        with_values!(self, values => values.linearise(slices, relative));
    }

    pub(super) fn by_state(&self, slices: &Slices, by_state: &mut [Wide]) {
        let states = &slices.states()[ROWS..];
        with_values!(self, values => states.iter().zip(&values.x[ROWS..]).for_each(|(&i, x)| by_state[i as usize] = x.wide()));
    }
}

impl<S: Positive> Values<S> {
    /// The inflow of each row of a `slice`, plus its right-hand side. `each` is called with the terms of every slot.
    ///
    /// # Safety
    /// `slice` must exist and must not be the first, and `x` must be readable at the places that the slice reads.
    #[inline(always)]
    unsafe fn inflow(
        slices: &Slices,
        slice: usize,
        forward: bool,
        x: *const S,
        source: &[S],
        mut each: impl FnMut(usize, [S; ROWS]),
    ) -> [S; ROWS] {
        let (rates, mut sums) = (slices.rates().as_ptr(), [S::ZERO; ROWS]);
        // SAFETY: the caller guarantees the slice and `x`, and there are rates for every slot.
        let is_folded = unsafe {
            slices.view().for_slots(
                slice,
                forward,
                rates,
                #[inline(always)]
                |slot, places| {
                    let terms = rows(
                        #[inline(always)]
                        |lane| *x.add(places[lane]) * S::of((*rates.add(slot))[lane]),
                    );
                    sums = rows(
                        #[inline(always)]
                        |lane| sums[lane] + terms[lane],
                    );
                    each(slot, terms);
                },
            )
        };
        if is_folded {
            sums = [(sums[0] + sums[1]) + (sums[2] + sums[3]); ROWS];
        }
        source.as_chunks::<ROWS>().0.get(slice).map_or(sums, |source| {
            rows(
                #[inline(always)]
                |lane| sums[lane] + source[lane],
            )
        })
    }

    fn sweep(&mut self, slices: &Slices, forward: bool, filling: bool) -> Swept {
        let (source, exits) = (&self.source[..], slices.exits.as_chunks::<ROWS>().0);
        let body = |x: Shared<S>, run: Range<usize>| {
            simd! {
                let (x, mut least, mut largest, mut zeros, mut narrow) = (x, [1.0; ROWS], [1.0; ROWS], false, true);
                for at in 0..run.len() {
                    let slice = if forward { run.start + at } else { run.end - 1 - at };
                    // SAFETY: no other thread touches this slice, or writes what it reads.
                    let (sums, own) = unsafe {
                        (Self::inflow(slices, slice, forward, x.at(0), source, |_, _| ()), &mut *x.at(ROWS * slice).cast::<[S; ROWS]>())
                    };
                    for lane in 0..ROWS {
                        let (old, new) = (own[lane], sums[lane] / S::of(exits[slice][lane]));
                        let new = if filling { new.larger(old) } else { new };
                        // A value that would leave the safe range of doubles is not stored. The sweep is then repeated
                        // in wide numbers.
                        let fits = size_of::<S>() > size_of::<f64>() || is_narrow(new.double());
                        own[lane] = if fits { new } else { old };
                        let factor = if old > S::ZERO { (new / old).double() } else { f64::INFINITY };
                        least[lane] = if factor < least[lane] { factor } else { least[lane] };
                        largest[lane] = factor.larger(largest[lane]);
                        (zeros, narrow) = (zeros | (new == S::ZERO), narrow & fits);
                    }
                }
                let factors = [least.into_iter().fold(1.0, f64::min), largest.into_iter().fold(1.0, f64::max)];
                Swept { factors, has_zeros: zeros, is_narrow: narrow }
            }
        };
        slices.sweep_vector(forward, &mut self.x, body, Swept::and).across(&slices.ranks)
    }

    fn raise_zeros(&mut self, ranks: &Ranks) {
        let lesser = |least: S, x: S| if x > S::ZERO && x < least { x } else { least };
        let least = ranks.reduce(self.x.iter().copied().fold(S::ONE, lesser), lesser);
        threads::for_each(&mut self.x, |_, x| *x = x.larger(least));
    }

    fn rescale(&mut self, slices: &Slices, logs: &[[f32; 2]]) {
        threads::for_blocks(logs.len(), BLOCK, &mut self.x[ROWS..slices.places()], |places, x| {
            simd! {
                x.iter_mut().zip(&logs[places]).for_each(|(x, &[log, _])| *x = *x * S::of(exp(log)));
            }
        });
        slices.border.send_all(&mut self.x);
    }

    fn linearise(&self, slices: &Slices, relative: &mut Relative) {
        assert!(self.x.len() == slices.room() && relative.weights.len() == slices.indices().len());
        let (weights, base) = (Shared::new(&mut relative.weights), f64::from(relative.base));
        let (exits, own) = (slices.exits.as_chunks::<ROWS>().0, self.x.as_chunks::<ROWS>().0);
        let residuals = &mut relative.residuals[1..];
        threads::for_blocks(residuals.len(), BLOCK / ROWS, residuals, |run, residuals| {
            simd! {
                #[expect(clippy::redundant_locals, reason = "a copy stays in a register while the loop writes")]
                let weights = weights;
                for (slice, residual) in (run.start + 1..).zip(residuals) {
                    let unit = rows(#[inline(always)] |lane| S::ONE / (own[slice][lane] * S::of(exits[slice][lane])));
                    let weight = |term: S, lane: usize| Some((term * unit[lane]).double()).filter(|&w| w > NEGLIGIBLE).unwrap_or(0.0) as f32;
                    // SAFETY: nothing writes the iterate, and each slot belongs to one slice.
                    let sums = unsafe {
                        Self::inflow(slices, slice, true, self.x.as_ptr(), &self.source, #[inline(always)] |slot, terms| {
                            *weights.at(slot) = rows(#[inline(always)] |lane| weight(terms[lane], lane));
                        })
                    };
                    *residual = match self.source.as_chunks::<ROWS>().0.get(slice) {
                        _ if base > 0.0 => rows(#[inline(always)] |lane| ((sums[lane] * unit[lane]).double() - 1.0) as f32),
                        Some(source) => rows(#[inline(always)] |lane| weight(source[lane], lane)),
                        None => [0.0; ROWS],
                    };
                }
            }
        });
    }
}

#[inline(always)]
fn rows<T>(mut lane: impl FnMut(usize) -> T) -> [T; ROWS] {
    [lane(0), lane(1), lane(2), lane(3)]
}

/// The exponential of `log`. Near 1, its difference from 1 is accurate to single precision.
#[inline(always)]
fn exp(log: f32) -> f64 {
    let (power, excess) = exp_parts(log);
    f64::from(power) * (1.0 + f64::from(excess))
}
