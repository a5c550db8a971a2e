//! Many chains of one size in one call.

use super::arguments::{Output, input, limited, natural};
use super::chain::{compressed, states};
use super::constants;
use super::options::{chosen, slowmode_options};
use super::status::call;
use crate::chain::{Chain, MAX_ENTRIES};
use crate::error::{Error, Result, Status, fail};
use crate::hierarchy::{BatchAnswer, for_each_answer};
use crate::options::{Form, Options};

/// Finds pi and the `k` slowest modes of `count` chains of `n` states each. `k` may be 0. The chains share the threads, and each gets
/// the answer that it would get alone. `options` may be NULL for the defaults.
///
/// If `offsets` and `indices` are NULL, `values` holds `count` dense matrices of n * n elements, one after the other. Otherwise all chains
/// have that compressed pattern, and `values` holds offsets[n] - base elements for each. Zeros are ignored, so a chain need not use its
/// whole pattern. `base`, `direction` and `kind` are as for `slowmode_chain_from_compressed_i64`.
///
/// For each chain, `pi` gets n elements, `rates_re` and `rates_im` get k, `vectors_re` and `vectors_im` get k vectors of n, and `statuses`
/// gets one. Each buffer may be NULL. The vectors are densities, unless the option "vectors" is "observable". If k cuts a conjugate pair,
/// its second member is left out. A chain that is SLOWMODE_NOT_CONVERGED has its best answer, and what could not be found is NaN.
///
/// A chain that fails does not stop the others. The call returns the status of the first that has failed, and the message names it. After
/// a bad argument nothing is written. The progress callback is told the number of chains that are done. If it cancels the call, the chains
/// that are left have SLOWMODE_CANCELLED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_solve_batch(
    n: i64,
    offsets: *const i64,
    indices: *const i64,
    values: *const f64,
    base: i32,
    direction: i32,
    kind: i32,
    k: i64,
    options: Option<&slowmode_options>,
    pi: *mut f64,
    rates_re: *mut f64,
    rates_im: *mut f64,
    vectors_re: *mut f64,
    vectors_im: *mut f64,
    statuses: *mut i32,
    count: i64,
) -> i32 {
    call(|| {
        let (n, k, count) = (states(n)?, natural(k, "k")?, limited(count, MAX_ENTRIES, "the number of chains")?);
        let (base, direction, kind) =
            (natural(base, "the base")?, constants::direction(direction)?, constants::kind(kind)?);
        if base > 1 {
            fail!(InvalidArgument, "the base is {base}; it must be 0 or 1");
        }
        if k >= n {
            fail!(
                InvalidArgument,
                "k is {k} and n is {n}, but a chain needs at least one state, and has only n - 1 modes"
            );
        }
        let is_dense = offsets.is_null() && indices.is_null();
        // SAFETY: the header states the lengths.
        let offsets = unsafe { input(offsets, if is_dense { 0 } else { n + 1 }, "offsets") }?;
        if !is_dense && (offsets[0] != base as i64 || !offsets.is_sorted()) {
            fail!(InvalidArgument, "the offsets must start at the base {base}, and must not fall");
        }
        // SAFETY: likewise. With no chain there are no values either.
        let indices = if count > 0 { unsafe { compressed(offsets, indices, values) }?.0 } else { &[] };
        let each = if is_dense { n * n } else { indices.len() };
        // SAFETY: likewise.
        let values = unsafe { input(values, each.saturating_mul(count), "values") }?;
        // SAFETY: likewise, for the buffers.
        let reals = |start: *mut f64, each: usize, name| unsafe { buffer(start, each.saturating_mul(count), name) };
        let defaults = Options::new();
        let options = chosen(options, &defaults);
        let mut outputs = Outputs {
            n,
            k,
            form: options.forms[0],
            pi: reals(pi, n, "pi")?,
            rates: [reals(rates_re, k, "rates_re")?, reals(rates_im, k, "rates_im")?],
            vectors: [reals(vectors_re, k * n, "vectors_re")?, reals(vectors_im, k * n, "vectors_im")?],
            // SAFETY: likewise.
            statuses: unsafe { buffer(statuses, count, "statuses") }?,
            first_failure: None,
            failures: 0,
        };
        outputs.clear();
        let chain = |at: usize| match &values[at * each..][..each] {
            own if is_dense => Chain::from_dense(n, own, n, base, direction, kind),
            own => Chain::from_compressed(offsets, indices, own, base, direction, kind),
        };
        for_each_answer(count, &chain, k, options, &mut |at, answer| outputs.write(at, answer))?;
        let Some((at, error)) = outputs.first_failure else { return Ok(()) };
        Err(error.within(format_args!(
            "{} of {count} chains failed; the first is chain {}",
            outputs.failures,
            at + base
        )))
    })
}

/// An output of `length` elements. It is empty if the caller has left it out.
///
/// # Safety
/// As for [`Output::new`].
unsafe fn buffer<'a, T>(start: *mut T, length: usize, name: &'static str) -> Result<&'a mut [T]> {
    // SAFETY: the caller's promise is passed on.
    let output = unsafe { Output::new(start, i64::MAX, name) };
    Ok(output.take_if_given(length.min(i64::MAX as usize))?.unwrap_or_default())
}

/// The caller's buffers. The pairs hold real and imaginary parts.
struct Outputs<'a> {
    n: usize,
    k: usize,
    form: Form,
    pi: &'a mut [f64],
    rates: [&'a mut [f64]; 2],
    vectors: [&'a mut [f64]; 2],
    statuses: &'a mut [i32],
    first_failure: Option<(usize, Error)>,
    failures: usize,
}

impl Outputs<'_> {
    /// Marks every chain as not yet solved.
    fn clear(&mut self) {
        self.rates.iter_mut().chain(&mut self.vectors).chain([&mut self.pi]).for_each(|buffer| buffer.fill(f64::NAN));
        self.statuses.fill(Status::Cancelled as i32);
    }

    fn write(&mut self, at: usize, BatchAnswer { status, stationary, modes }: BatchAnswer) -> Result<()> {
        let Self { n, k, form, .. } = *self;
        put(self.pi, at * n, stationary.into_iter());
        if let Some(modes) = modes {
            let rates = &modes.rates()[..modes.count().min(k)];
            put(self.rates[0], at * k, rates.iter().map(|rate| rate.re));
            put(self.rates[1], at * k, rates.iter().map(|rate| rate.im));
            let is_wanted = self.vectors.iter().any(|buffer| !buffer.is_empty());
            for mode in (0..rates.len()).filter(|_| is_wanted) {
                let vector = modes.vector(mode, form)?;
                put(self.vectors[0], (at * k + mode) * n, vector.iter().map(|entry| entry.re));
                put(self.vectors[1], (at * k + mode) * n, vector.iter().map(|entry| entry.im));
            }
        }
        put(self.statuses, at, [status.as_ref().map_or_else(|error| error.status() as i32, |()| 0)].into_iter());
        if let Err(error) = status {
            self.failures += 1;
            self.first_failure.get_or_insert((at, error));
        }
        Ok(())
    }
}

/// Writes `values` from this `start` on, unless the `buffer` has been left out.
fn put<T>(buffer: &mut [T], start: usize, values: impl Iterator<Item = T>) {
    buffer.iter_mut().skip(start).zip(values).for_each(|(slot, value)| *slot = value);
}
