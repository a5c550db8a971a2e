//! One mode by itself: two-sided Rayleigh quotient iteration on a [`ShiftedFactor`].
//!
//! Nothing here depends on a diagonal scaling. So it serves modes that no scaling suits together, and it gives the entries of a vector
//! where the weights of a norm would hide them. It finds the rate nearest to its start, and says nothing about other rates.

use std::ops::Add;
use std::sync::Arc;

use num_complex::Complex64;

use super::spectrum::{Errors, Mode};
use crate::elimination::{ShiftedFactor, Tree};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide, WideComplex};
use crate::options::Form;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The relative distances of the shift from the rate, in alternate rounds. A smaller one converges in fewer solves. But where the
/// mode vanishes on a separator, a pivot is as small as this, and magnifies the rounding errors.
const OFFSETS: [f64; 2] = [1e-6, 1.7e-6];

/// A shift is close once the rate lies within this relative distance of it.
const CLOSE: f64 = 1e-5;

/// The most solves with one factor: while the shift is far from the rate, and once it is close.
const FAR_STEPS: usize = 8;
const CLOSE_STEPS: usize = 40;

/// The solves end once no entry changes by more than the first of these shares of its neighbourhood. Below the second, they also end
/// when the change has stopped falling.
const SETTLED: f64 = 1e-12;
const NEARLY_SETTLED: f64 = 1e-7;

/// Two factors have different rounding errors. The error of a result is taken to be this many times the difference between theirs.
pub(crate) const TWIN_MARGIN: f64 = 10.0;

/// The matrix L + D of one communicating class, with killing rates D, and its elimination tree.
#[derive(Clone, Copy)]
pub(crate) struct Class<'a> {
    pub(crate) transitions: &'a Csr<f64>,
    pub(crate) killing: &'a [f64],
    pub(crate) tree: &'a Arc<Tree>,
}

/// A density and an observable, as they are and without any scaling.
#[derive(Clone)]
pub(crate) struct Pair {
    pub(crate) density: Buffer<WideComplex>,
    pub(crate) observable: Buffer<WideComplex>,
}

impl Pair {
    /// The pair that a `mode` of one `form` would belong to if the chain were reversible. Its entries over the `scaling` must be the
    /// observable, or times the `scaling` the density.
    pub(crate) fn of_scaled(mode: &Mode, form: Form, scaling: &[Wide]) -> Self {
        let entry = |i: usize, own: Form| {
            let entry = mode.entry(i);
            WideComplex::of(if own == form { entry } else { entry.conj() })
        };
        Self {
            density: threads::tabulate(scaling.len(), |i| entry(i, Form::Density) * scaling[i]),
            observable: threads::tabulate(scaling.len(), |i| entry(i, Form::Observable) * (Wide::ONE / scaling[i])),
        }
    }

    pub(crate) fn of_form(&self, form: Form) -> &[WideComplex] {
        if form == Form::Density { &self.density } else { &self.observable }
    }
}

pub(crate) struct Refined {
    pub(crate) rate: Complex64,
    pub(crate) vectors: Pair,
    /// The vectors from the factor before the last.
    pub(crate) twins: Pair,
    /// The relative error of the rate. It is at least 1 if the iteration has not converged.
    pub(crate) error: f64,
    /// The most that the rate changes, relatively, for a unit relative change of every transition.
    pub(crate) condition: f64,
}

impl Class<'_> {
    /// Iterates from a `rate` and its `vectors`, with at most so many `factors`. It stops early once the condition number exceeds
    /// `hopeless`.
    pub(crate) fn refine(
        self,
        (rate, vectors): (Complex64, Pair),
        factors: usize,
        hopeless: f64,
        monitor: &Monitor,
    ) -> Result<Refined> {
        let mut found = Refined { rate, twins: vectors.clone(), vectors, error: 1.0, condition: 1.0 };
        let mut was_close = false;
        for offset in OFFSETS.into_iter().cycle().take(factors) {
            let shift = found.rate * (1.0 - offset);
            found.twins = found.vectors.clone();
            let Some(rate) = self.iterate(shift, &mut found.vectors, monitor)? else { break };
            let is_close = (rate - shift).norm() <= CLOSE * rate.norm();
            let moved = (rate - found.rate).norm() / rate.norm();
            (found.rate, found.condition) = (rate, self.condition(rate, &found.vectors));
            if is_close && was_close {
                found.error = TWIN_MARGIN * moved + found.condition * f64::EPSILON;
                break;
            }
            if found.condition > hopeless {
                break;
            }
            was_close = is_close;
        }
        Ok(found)
    }

    /// Inverse iteration on both `vectors`, which keep their sizes. Returns the rate, or `None` if the numbers broke down.
    fn iterate(self, shift: Complex64, vectors: &mut Pair, monitor: &Monitor) -> Result<Option<Complex64>> {
        let factor = ShiftedFactor::new(self.tree, self.transitions, self.killing, shift, monitor)?;
        let mut rate = None;
        let mut last_change = f64::INFINITY;
        for step in 1..=CLOSE_STEPS {
            let mut images = vectors.clone();
            factor.solve(true, &mut images.density);
            factor.solve(false, &mut images.observable);
            let [before, after] = [&*vectors, &images].map(|pair| pairing(&vectors.density, &pair.observable));
            if before.is_zero() || after.is_zero() {
                return Ok(None);
            }
            let distance = before * after.recip();
            for image in [&mut images.density, &mut images.observable] {
                threads::for_each(image, |_, entry| *entry = *entry * distance);
            }
            let change = self
                .change(&vectors.density, &images.density)
                .max(self.change(&vectors.observable, &images.observable));
            *vectors = images;
            rate = Some(shift + distance.double()).filter(|rate| rate.norm().is_normal());
            monitor.poll()?;
            let is_far = distance.double().norm() > CLOSE * shift.norm();
            if change <= SETTLED
                || (last_change..=NEARLY_SETTLED).contains(&(2.0 * change))
                || is_far && step >= FAR_STEPS
            {
                break;
            }
            last_change = change;
        }
        Ok(rate)
    }

    /// The largest change of an entry, relative to the entries at its state and at the states that it leads to.
    fn change(self, old: &[WideComplex], new: &[WideComplex]) -> f64 {
        let sizes = threads::map(new, WideComplex::abs);
        let of_state = |i: usize| {
            // A vector may fall steeply from one state to the next, so a neighbour counts only as much as the smallest.
            let around = self.transitions.neighbours(i).iter().map(|&j| sizes[j as usize]);
            let size = sizes[i] + around.reduce(|a, b| if a < b { a } else { b }).unwrap_or(Wide::ZERO);
            if size == Wide::ZERO { 0.0 } else { ((new[i] - old[i]).abs() / size).double() }
        };
        threads::reduce(new.len(), 0.0, of_state, f64::max)
    }

    /// The sum over the transitions of q·|x(i)|·|f(i) − f(j)|, over |μ·x·f|.
    fn condition(self, rate: Complex64, Pair { density: x, observable: f }: &Pair) -> f64 {
        let of_state = |i: usize| {
            let killed = Wide::of(self.killing[i]) * f[i].abs();
            x[i].abs() * self.transitions.row(i).fold(killed, |sum, (j, q)| sum + Wide::of(q) * (f[i] - f[j]).abs())
        };
        let whole = pairing(x, f).abs() * Wide::of(rate.norm());
        if whole == Wide::ZERO {
            f64::INFINITY
        } else {
            (threads::reduce(x.len(), Wide::ZERO, of_state, Add::add) / whole).double()
        }
    }
}

/// The sum of the products of the entries, without conjugation.
fn pairing(x: &[WideComplex], f: &[WideComplex]) -> WideComplex {
    threads::reduce(x.len(), WideComplex::ZERO, |i| x[i] * f[i], Add::add)
}

/// The Euclidean length of the vector with so many of these `entries`.
pub(crate) fn length(count: usize, entry: impl Fn(usize) -> WideComplex + Sync) -> Wide {
    threads::reduce(count, Wide::ZERO, |i| (entry(i) * entry(i).conj()).abs(), Add::add).sqrt()
}

impl Mode {
    /// The mode of unit length whose entries are proportional to the `vector` times the `scaling`. The error of its vector is
    /// the distance from the line through the `twin`, with the margin. A `rate` below the real axis gives the conjugate mode.
    pub(crate) fn of_twins(
        (rate, rate_error): (Complex64, f64),
        [vector, twin]: [&[WideComplex]; 2],
        scaling: &[Wide],
    ) -> Self {
        let n = scaling.len();
        let [own, other] = [vector, twin].map(|vector| {
            let length = length(n, |i| vector[i] * scaling[i]);
            let unit = if length == Wide::ZERO { Wide::ZERO } else { Wide::ONE / length };
            move |i: usize| (vector[i] * (scaling[i] * unit)).double()
        });
        let overlap = threads::reduce(n, Complex64::ZERO, |i| other(i).conj() * own(i), Add::add);
        let distance = threads::reduce(n, 0.0, |i| (own(i) - overlap * other(i)).norm_sqr(), Add::add).sqrt();
        let error = if overlap == Complex64::ZERO { f64::INFINITY } else { TWIN_MARGIN * (distance + f64::EPSILON) };
        Self {
            rate: Complex64::new(rate.re, rate.im.abs()),
            re: threads::tabulate(n, |i| own(i).re),
            im: threads::tabulate(if rate.im == 0.0 { 0 } else { n }, |i| own(i).im * rate.im.signum()),
            errors: Errors { residual: distance, rate: rate_error, vector: error },
        }
    }
}
