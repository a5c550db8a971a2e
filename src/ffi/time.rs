//! The chain at given times.

use super::arguments::{Output, by_state, given, require_states, set, times_of, vectors};
use super::chain::{self, slowmode_chain};
use super::constants;
use super::hierarchy::{self, slowmode_hierarchy};
use super::options::{chosen, slowmode_options};
use super::status::call_on;
use crate::error::Result;
use crate::machine::memory;
use crate::options::Options;
use crate::time::FUNCTIONS;

/// A table with a row of this `width` for each of the `times`.
///
/// # Safety
/// Unless it is NULL, `out` must point to room for that table, which nothing else uses during `'a`.
unsafe fn rows<'a>(out: *mut f64, times: &[f64], width: usize) -> Result<&'a mut [f64]> {
    // SAFETY: the caller's promise is passed on.
    unsafe { Output::new(out, i64::MAX, "out") }.take(times.len().saturating_mul(width).min(i64::MAX as usize))
}

/// # Safety
/// As the header states for `slowmode_propagate`.
unsafe fn write_vectors(
    (chain, options): (Option<&slowmode_chain>, Option<&slowmode_options>),
    (form, accumulated): (i32, bool),
    initial: *const f64,
    (times, count): (*const f64, i64),
    (out, length): (*mut f64, i64),
) -> i32 {
    call_on(chain::ranks(chain), || {
        let chain = &given(chain, "chain")?.0;
        // SAFETY: the array is one vector, and is copied before the answer is written.
        let initial = memory::copied(unsafe { vectors(initial, 1, length, chain.states(), "initial") }?);
        // SAFETY: the array has `count` elements.
        let times = unsafe { times_of(times, count) }?;
        // SAFETY: the buffer has room for a vector for each time.
        let out = unsafe { rows(out, times, chain.states()) }?;
        chain
            .write_vectors(constants::form(form)?, &initial, times, accumulated, chosen(options, &Options::new()), out)?
            .check()
    })
}

/// The vector `initial` after each of `count` times. Any chain will do. `options` may be NULL for the defaults.
///
/// For SLOWMODE_DENSITY it gives initial exp(-t L), or initial P^t in discrete time: where the chain is at time t. For
/// SLOWMODE_OBSERVABLE it gives exp(-t L) initial, or P^t initial: the mean of `initial` at time t, from each state. The `times`
/// must not fall, start at 0 or later, and are whole numbers in discrete time. `length` is the number of states. `out` gets
/// count * length elements, one vector after the other, and may be `initial`.
///
/// Each entry is right to the tolerance times the entry that |initial| would give, plus "absolute_tolerance" times the scale.
/// That scale is the sum of |initial| for a density, and its largest entry for an observable. If a time cannot be reached in
/// bounded work, the status is SLOWMODE_NOT_CONVERGED. The earlier times then have their answers, and the others get NaN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_propagate(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    form: i32,
    initial: *const f64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the caller's promises are passed on.
    unsafe { write_vectors((chain, options), (form, false), initial, (times, count), (out, length)) }
}

/// What `slowmode_propagate` gives, integrated from 0 to each time t, or summed over the steps 0 to t - 1. For a density this is
/// the mean time spent in each state, and for an observable the reward that is gathered from each state.
/// `options` may be NULL for the defaults. The scale of "absolute_tolerance" is t times that of `slowmode_propagate`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_accumulate(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    form: i32,
    initial: *const f64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the caller's promises are passed on.
    unsafe { write_vectors((chain, options), (form, true), initial, (times, count), (out, length)) }
}

/// The means of `observable_count` observables at each of `count` times, from the distribution `initial`. These are also called
/// relaxation functions. If `accumulated` is not 0, they are integrated as in `slowmode_accumulate`. The memory does not grow
/// with the number of times. `options` may be NULL for the defaults.
///
/// `length` is the number of states, and `observables` holds one vector after the other. `out` gets count * observable_count
/// elements, time after time. The start is not normalised, and may have either sign. A mean is right to the tolerance times the mean
/// that the absolute values would give, plus "absolute_tolerance" times the sum of |initial| times the largest |observable|.
/// Times and statuses are as for `slowmode_propagate`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_expectations(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    initial: *const f64,
    observables: *const f64,
    observable_count: i64,
    times: *const f64,
    count: i64,
    accumulated: i32,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let chain = &given(chain, "chain")?.0;
        let n = chain.states();
        // SAFETY: the header states the size of each array.
        let (initial, observables, times) = unsafe {
            (
                vectors(initial, 1, length, n, "initial")?,
                vectors(observables, observable_count, length, n, "observables")?,
                times_of(times, count)?,
            )
        };
        // SAFETY: and of the buffer.
        let out = unsafe { rows(out, times, observable_count as usize) }?;
        chain
            .write_expectations(initial, observables, times, accumulated != 0, chosen(options, &Options::new()), out)?
            .check()
    })
}

/// The probability from each state of being where `is_target` is not 0 at some time between `earliest` and t, without having been
/// where `is_avoided` is not 0 before that. In PRISM's notation this is `!avoided U[earliest,t] target`, and `U<=t` if `earliest`
/// is 0. `options` may be NULL for the defaults. `is_avoided` may be NULL if no state is to be avoided.
///
/// `length` is the number of states. `out` gets count * length elements: one vector for each t of the `times`, none of which may
/// lie before `earliest`. Each probability is right to the tolerance, plus "absolute_tolerance". Times and statuses are as for
/// `slowmode_propagate`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reach_within(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    is_target: *const i8,
    is_avoided: *const i8,
    earliest: f64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let chain = &given(chain, "chain")?.0;
        let n = chain.states();
        require_states(length, n)?;
        // SAFETY: the header states the size of each array.
        let (target, times) = unsafe { (set(is_target, length, n, "is_target")?, times_of(times, count)?) };
        // SAFETY: as above.
        let avoid = (!is_avoided.is_null()).then(|| unsafe { set(is_avoided, length, n, "is_avoided") }).transpose()?;
        // SAFETY: the buffer has room for a vector for each time.
        let out = unsafe { rows(out, times, n) }?;
        chain
            .write_reach_within(&target, avoid.as_deref(), earliest, times, chosen(options, &Options::new()), out)?
            .check()
    })
}

/// The law, at each of `count` times t, of the time T at which the chain is first where `is_target` is not 0. It starts from the
/// distribution `initial`, which need not be normalised. `length` is the number of states. `options` may be NULL for the defaults.
///
/// `distribution` gets P(T <= t), and `survival` gets P(T > t). `density` gets the derivative of the first, or P(T = t) in discrete
/// time. Each output may be NULL, and otherwise has `count` elements. Every value is right to the tolerance, down to 1e-250. For the
/// density that limit is a share of the largest rate into the target. An "absolute_tolerance" applies only if it has been set.
/// Times and statuses are as for `slowmode_propagate`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_first_passage_law(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    initial: *const f64,
    is_target: *const i8,
    times: *const f64,
    count: i64,
    distribution: *mut f64,
    survival: *mut f64,
    density: *mut f64,
    length: i64,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let chain = &given(chain, "chain")?.0;
        let n = chain.states();
        // SAFETY: the header states the size of each array.
        let (initial, target, times) = unsafe {
            (by_state(initial, length, n, "initial")?, set(is_target, length, n, "is_target")?, times_of(times, count)?)
        };
        let mut table = memory::filled(FUNCTIONS * times.len(), 0.0);
        let report =
            chain.write_first_passage_law(initial, &target, times, chosen(options, &Options::new()), &mut table)?;
        let outputs = [(distribution, "distribution"), (survival, "survival"), (density, "density")];
        for (at, (out, name)) in outputs.into_iter().enumerate() {
            // SAFETY: the buffer has room for `count` elements.
            unsafe { Output::new(out, count, name) }.fill_if_given(table.chunks(FUNCTIONS).map(|row| row[at]))?;
        }
        report.check()
    })
}

/// The time correlation functions at equilibrium: the sum over the states of pi a (exp(-t L) b), for each a of the `first`
/// observables and each b of the `second`. No mean is subtracted. `options` may be NULL for those of the setup.
///
/// `length` is the number of states, and both arrays hold one vector after the other. `out` gets count * first_count * second_count
/// elements: a matrix for each time, with a row for each a. The accuracy is that of `slowmode_expectations` from the start pi a.
/// Times and statuses are as for `slowmode_propagate`. A chain with several closed classes is SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_correlations(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    first: *const f64,
    first_count: i64,
    second: *const f64,
    second_count: i64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        // SAFETY: the header states the size of each array.
        let (first, second, times) = unsafe {
            (
                vectors(first, first_count, length, n, "first")?,
                vectors(second, second_count, length, n, "second")?,
                times_of(times, count)?,
            )
        };
        // SAFETY: and of the buffer.
        let out = unsafe { rows(out, times, (first_count as usize).saturating_mul(second_count as usize)) }?;
        hierarchy.write_correlations(first, second, times, chosen(options, hierarchy.options()), out)?.check()
    })
}

/// One side of the Chapman-Kolmogorov test: the probability of being in each of so many `sets` at each of `count` times, after a
/// start from pi restricted to each set. `options` may be NULL for those of the setup.
///
/// `other` may be NULL, which gives the predictions of the hierarchy's own chain. The test compares them with a chain on the same
/// states that was estimated at a longer lag. Give that as `other`, with the one time 1. It moves the same starts.
///
/// `length` is the number of states, and `memberships` holds the membership of every state in one set after the other. `out` gets
/// count * sets * sets elements: a matrix for each time, with a row for each starting set. Times and statuses are as for
/// `slowmode_correlations`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chapman_kolmogorov(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    other: Option<&slowmode_chain>,
    memberships: *const f64,
    sets: i64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the header states the size of each array.
        let (memberships, times) = unsafe {
            (vectors(memberships, sets, length, hierarchy.states(), "memberships")?, times_of(times, count)?)
        };
        // SAFETY: and of the buffer.
        let out = unsafe { rows(out, times, (sets as usize).saturating_mul(sets as usize)) }?;
        let options = chosen(options, hierarchy.options());
        hierarchy.write_chapman_kolmogorov(other.map(|other| &other.0), memberships, times, options, out)?.check()
    })
}

/// The total variation distance from pi at each of `count` times, from the distribution `initial`, which need not be normalised.
/// `length` is the number of states, and `out` gets `count` elements. `options` may be NULL for those of the setup.
///
/// A distance lies between 0 and 1, and its absolute error is at most the tolerance. Times and statuses are as for
/// `slowmode_correlations`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_distances_from_stationary(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    initial: *const f64,
    times: *const f64,
    count: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the header states the size of each array.
        let (initial, times) =
            unsafe { (by_state(initial, length, hierarchy.states(), "initial")?, times_of(times, count)?) };
        // SAFETY: and of the buffer.
        let out = unsafe { rows(out, times, 1) }?;
        hierarchy.write_distances(initial, times, chosen(options, hierarchy.options()), out)?.check()
    })
}

/// The first `time` at which the total variation distance from pi is at most the `threshold`, from the distribution `initial`,
/// which has one element for each state. The usual threshold is 0.25. `options` may be NULL for those of the setup.
///
/// The time is right for a threshold that differs from the given one by at most the tolerance. It is infinite if a period keeps the
/// distance above the threshold. If the search fails, a lower bound is written and the status is SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_mixing_time(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    initial: *const f64,
    length: i64,
    threshold: f64,
    time: Option<&mut f64>,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let time = given(time, "time")?;
        // SAFETY: the array has `length` elements.
        let initial = unsafe { by_state(initial, length, hierarchy.states(), "initial") }?;
        let answer = hierarchy.estimate_mixing_time(initial, threshold, chosen(options, hierarchy.options()))?;
        *time = answer.value;
        answer.report.check()
    })
}
