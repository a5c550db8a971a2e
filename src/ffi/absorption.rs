//! Absorption in a reducible chain: in which closed class it ends, and how long that takes.

use super::arguments::{Output, given, input, natural, put};
use super::chain::{self, slowmode_chain};
use super::options::{chosen, slowmode_options};
use super::status::{call, call_on, create_together};
use crate::kinetics::Absorption;
use crate::options::Options;

/// A chain with its closed classes, which are numbered from 0 in the same order as in `slowmode_classes`.
pub struct slowmode_absorption(Absorption);

/// Finds the closed classes of any chain, in linear time. `options` may be NULL for the defaults.
///
/// The calls that ask for probabilities, times or a limit each solve for their answer with these options, so the user
/// data of a progress callback must stay valid for those calls. Each entry of an answer is accurate to the tolerance.
/// If it is not, the call writes its best answer and returns SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_absorption_new(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_absorption>,
) -> i32 {
    create_together(chain::ranks(chain), out, || {
        let defaults = Options::new();
        let options = chosen(options, &defaults);
        Absorption::new(&given(chain, "chain")?.0, options).map(slowmode_absorption)
    })
}

/// The number of closed classes.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_absorption_count(absorption: Option<&slowmode_absorption>, count: Option<&mut i64>) -> i32 {
    call(|| {
        *given(count, "count")? = given(absorption, "absorption")?.0.count() as i64;
        Ok(())
    })
}

/// The closed class of each state, or -1 if it is transient.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_absorption_labels(
    absorption: Option<&slowmode_absorption>,
    labels: *mut i64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let labels = unsafe { Output::new(labels, length, "labels") };
    call(|| labels.fill(given(absorption, "absorption")?.0.labels().iter().map(|label| label.map_or(-1, i64::from))))
}

/// The absorption probabilities: for each starting state, the probability of ending in the closed class `label`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_absorption_probabilities(
    absorption: Option<&slowmode_absorption>,
    label: i64,
    probabilities: *mut f64,
    length: i64,
) -> i32 {
    call_on(absorption.map(|absorption| absorption.0.ranks()), || {
        let absorption = &given(absorption, "absorption")?.0;
        // SAFETY: the buffer has room for `length` elements.
        let out = unsafe { Output::new(probabilities, length, "probabilities") }.take(absorption.states())?;
        absorption.estimate_probabilities(natural(label, "the class")?)?.write(out)
    })
}

/// The mean time from each state until a closed class is entered, in steps or in the time unit of the transition rates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_absorption_times(
    absorption: Option<&slowmode_absorption>,
    times: *mut f64,
    length: i64,
) -> i32 {
    call_on(absorption.map(|absorption| absorption.0.ranks()), || {
        let absorption = &given(absorption, "absorption")?.0;
        // SAFETY: the buffer has room for `length` elements.
        let times = unsafe { Output::new(times, length, "times") }.take(absorption.states())?;
        absorption.estimate_times()?.write(times)
    })
}

/// The distribution that the chain tends to (on average, if it is periodic) from the distribution `start`, which need
/// not be normalised. Both arrays have one element for each state, and may be the same array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_absorption_limit(
    absorption: Option<&slowmode_absorption>,
    start: *const f64,
    limit: *mut f64,
    length: i64,
) -> i32 {
    call_on(absorption.map(|absorption| absorption.0.ranks()), || {
        let absorption = &given(absorption, "absorption")?.0;
        let n = absorption.states();
        // SAFETY: the array has `length` elements, and is read before the limit is written.
        let answer =
            absorption.estimate_limit(unsafe { input(start, natural(length, "the length")?.min(n), "start") }?)?;
        // SAFETY: the buffer has room for `length` elements.
        answer.write(unsafe { Output::new(limit, length, "limit") }.take(n)?)
    })
}

/// The quasi-stationary distribution: the limit (on average, if it is periodic) from a uniform start on the transient
/// states, given that no closed class has been entered. `rate` is the rate of absorption from that distribution, or in
/// discrete time the probability of absorption per step. Each output may be NULL. The status is
/// SLOWMODE_INVALID_ARGUMENT if the chain cannot stay among the transient states for arbitrarily long.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_absorption_quasi_stationary(
    absorption: Option<&slowmode_absorption>,
    distribution: *mut f64,
    length: i64,
    rate: Option<&mut f64>,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let distribution = unsafe { Output::new(distribution, length, "distribution") };
    call_on(absorption.map(|absorption| absorption.0.ranks()), || {
        let absorption = &given(absorption, "absorption")?.0;
        let distribution = distribution.optional().map(|buffer| buffer.take(absorption.states())).transpose()?;
        let answer = absorption.estimate_quasi_stationary()?;
        distribution.into_iter().for_each(|buffer| buffer.copy_from_slice(answer.value.distribution()));
        put(rate, answer.value.rate());
        answer.report.check()
    })
}

/// Frees an absorption handle. No call may be running on it.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_absorption_free(absorption: Option<Box<slowmode_absorption>>) {
    drop(absorption);
}
