//! The setup, π, and the reports on the setup.

use std::ffi::{CStr, c_char};

use super::arguments::{Output, by_state, given, input, put, set};
use super::chain::{self, slowmode_chain};
use super::constants;
use super::options::{chosen, slowmode_options};
use super::status::{NOTES, call, call_on, create_on, lend};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::options::Options;
use crate::progress::{Method, Report};
use crate::ranks::Ranks;

/// A chain with its stationary distribution, ready for any number of solves from any number of threads.
pub struct slowmode_hierarchy(pub(super) Hierarchy);

pub(super) fn ranks(hierarchy: Option<&slowmode_hierarchy>) -> Option<&Ranks> {
    Some(hierarchy?.0.prepared.chain.ranks())
}

fn method_name(method: Method) -> &'static CStr {
    match method {
        Method::Auto => c"auto",
        Method::Multilevel => c"multilevel",
        Method::Elimination => c"elimination",
        Method::SquareStretch => c"square-stretch",
        Method::Aggregation => c"aggregation",
        Method::DetailedBalance => c"detailed-balance",
        Method::Projection => c"projection",
        Method::GaussSeidel => c"gauss-seidel",
        Method::Uniformisation => c"uniformisation",
        Method::ShiftInvert => c"shift-invert",
        Method::Squaring => c"squaring",
        Method::Chebyshev => c"chebyshev",
    }
}

/// Writes the outputs that every `_report` call has, and returns whether the report shows convergence.
pub(super) fn tell(
    report: &Report,
    method: Option<&mut *const c_char>,
    iterations: Option<&mut i64>,
    error: Option<&mut f64>,
) -> Result<()> {
    put(method, method_name(report.method).as_ptr());
    put(iterations, report.iterations() as i64);
    put(error, report.error);
    report.check()
}

/// Finds pi and prepares for solves. `options` may be NULL for the defaults.
///
/// SLOWMODE_NOT_CONVERGED still hands out the hierarchy, which must be freed. A chain with several closed classes gives
/// SLOWMODE_REDUCIBLE, unless the option "reducible" is "whole": pi is then the limit from a uniform start. Pi is zero
/// on transient states.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_setup(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_hierarchy>,
) -> i32 {
    let set_up = || {
        let defaults = Options::new();
        let options = chosen(options, &defaults);
        Hierarchy::best_effort(&given(chain, "chain")?.0, options).map(slowmode_hierarchy)
    };
    create_on(chain::ranks(chain), out, set_up, |hierarchy| hierarchy.0.report().check())
}

fn distribution(
    hierarchy: Option<&slowmode_hierarchy>,
    buffer: Output<f64>,
    read: fn(&Hierarchy) -> Result<Vec<f64>>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        buffer.take(hierarchy.states())?.copy_from_slice(&read(hierarchy)?);
        hierarchy.report().check()
    })
}

/// Writes pi, one element for each state. After an unconverged setup it writes the best answer so far and
/// returns SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary(hierarchy: Option<&slowmode_hierarchy>, pi: *mut f64, length: i64) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    distribution(hierarchy, unsafe { Output::new(pi, length, "pi") }, Hierarchy::stationary)
}

/// Like `slowmode_stationary` for ln pi, which is right even where pi underflows. It is -infinity on transient states.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_log_stationary(
    hierarchy: Option<&slowmode_hierarchy>,
    log_pi: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    distribution(hierarchy, unsafe { Output::new(log_pi, length, "log_pi") }, Hierarchy::log_stationary)
}

/// The mean under pi of a `reward` for each state, which must be finite and may have either sign. This is the long-run
/// reward per step or per unit of time. The call returns the same status as `slowmode_stationary`. The error of the
/// mean is at most the relative error of pi times the mean of |reward|, even where pi underflows. If the mean of
/// |reward| is too small for a double, the status is SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary_mean(
    hierarchy: Option<&slowmode_hierarchy>,
    reward: *const f64,
    length: i64,
    mean: Option<&mut f64>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the array has `length` elements.
        let answer = hierarchy.estimate_mean(unsafe { by_state(reward, length, hierarchy.states(), "reward") }?)?;
        *given(mean, "mean")? = answer.value;
        hierarchy.report().check().and(answer.report.check())
    })
}

/// Like `slowmode_stationary_mean`, for the probability under pi of the states where `is_member` is not 0. There must
/// be at least one such state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary_probability(
    hierarchy: Option<&slowmode_hierarchy>,
    is_member: *const i8,
    length: i64,
    probability: Option<&mut f64>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the array has `length` elements.
        let members = unsafe { set(is_member, length, hierarchy.states(), "is_member") }?;
        *given(probability, "probability")? = hierarchy.probability(&members)?;
        hierarchy.report().check()
    })
}

/// The number of states.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_states(hierarchy: Option<&slowmode_hierarchy>, states: Option<&mut i64>) -> i32 {
    call(|| {
        *given(states, "states")? = given(hierarchy, "hierarchy")?.0.states() as i64;
        Ok(())
    })
}

/// Gives 1 if the chain (each closed class, if it is reducible) satisfies detailed balance, else 0.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_is_reversible(
    hierarchy: Option<&slowmode_hierarchy>,
    reversible: Option<&mut i32>,
) -> i32 {
    call(|| {
        *given(reversible, "reversible")? = given(hierarchy, "hierarchy")?.0.is_reversible().into();
        Ok(())
    })
}

/// What the user should know about the chain, one note per line; empty if there is nothing. A note says that the
/// entries look like probabilities although they were given as rates, or that only their rounding keeps the chain from
/// being reversible. The text is overwritten when this thread calls this function again, and is freed when the thread
/// ends.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_notes(
    hierarchy: Option<&slowmode_hierarchy>,
    notes: Option<&mut *const c_char>,
) -> i32 {
    call(|| {
        *given(notes, "notes")? = lend(&NOTES, &given(hierarchy, "hierarchy")?.0.notes()?);
        Ok(())
    })
}

/// The largest relative change that the option "symmetrise" made to a transition rate or probability; 0 if it made
/// none.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_symmetrise_change(
    hierarchy: Option<&slowmode_hierarchy>,
    change: Option<&mut f64>,
) -> i32 {
    call(|| {
        *given(change, "change")? = given(hierarchy, "hierarchy")?.0.symmetrise_change();
        Ok(())
    })
}

/// How the setup went: the method that gave pi (a static string, never "auto"), its iterations, and the
/// estimated relative error of the worst entry. Each output may be NULL. Returns the setup's status again.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_report(
    hierarchy: Option<&slowmode_hierarchy>,
    method: Option<&mut *const c_char>,
    iterations: Option<&mut i64>,
    error: Option<&mut f64>,
) -> i32 {
    call(|| tell(given(hierarchy, "hierarchy")?.0.report(), method, iterations, error))
}

/// The estimated error after each iteration of the setup. A direct answer has no iterations.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_hierarchy_history(
    hierarchy: Option<&slowmode_hierarchy>,
    errors: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let errors = unsafe { Output::new(errors, length, "errors") };
    call(|| errors.fill(given(hierarchy, "hierarchy")?.0.report().history.iter().copied()))
}

/// The number of levels (elimination has one), and the operator complexity: the number of transitions on all levels
/// divided by the number on the finest level. Each output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_levels(
    hierarchy: Option<&slowmode_hierarchy>,
    count: Option<&mut i64>,
    operator_complexity: Option<&mut f64>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        put(count, hierarchy.levels()?.len() as i64);
        put(operator_complexity, hierarchy.operator_complexity()?);
        Ok(())
    })
}

/// The number of states and, in `jumps`, of transitions on each level, finest first. Each buffer may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_hierarchy_level_sizes(
    hierarchy: Option<&slowmode_hierarchy>,
    states: *mut i64,
    jumps: *mut i64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (states, jumps) = unsafe { (Output::new(states, length, "states"), Output::new(jumps, length, "jumps")) };
    call_on(ranks(hierarchy), || {
        let levels = given(hierarchy, "hierarchy")?.0.levels()?;
        states.fill_if_given(levels.iter().map(|level| level.states as i64))?;
        jumps.fill_if_given(levels.iter().map(|level| level.jumps as i64))
    })
}

/// Applies one multilevel cycle, as a preconditioner in the caller's own Krylov solver. L is I - P in discrete time and
/// -Q in continuous time.
///
/// For SLOWMODE_OBSERVABLE, `correction` approximates the z with Lz = residual and sum(pi z) = 0; for
/// SLOWMODE_DENSITY, the z with L'z = residual and sum(z) = 0. The part of `residual` outside the range of
/// that operator is ignored. Both arrays have one element for each state, and must not overlap. The cycle is
/// not exactly linear, so use a flexible method such as FGMRES or GCR.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_precondition(
    hierarchy: Option<&slowmode_hierarchy>,
    form: i32,
    residual: *const f64,
    correction: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let (hierarchy, form) = (&given(hierarchy, "hierarchy")?.0, constants::form(form)?);
        let n = hierarchy.states();
        if !residual.is_null()
            && residual.addr().abs_diff(correction.addr()) < n * size_of::<f64>()
            && length >= n as i64
        {
            fail!(InvalidArgument, "the residual and the correction overlap; they must be separate arrays");
        }
        // SAFETY: the buffer has room for `length` elements, and is apart from the residual.
        let correction = unsafe { Output::new(correction, length, "correction") }.take(n)?;
        // SAFETY: the residual has `length` elements too, which `take` has found to be enough.
        hierarchy.precondition(form, unsafe { input(residual, n, "residual") }?, correction)
    })
}

/// Frees a hierarchy. No call may be running on it. Modes that were computed from it stay valid.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_hierarchy_free(hierarchy: Option<Box<slowmode_hierarchy>>) {
    drop(hierarchy);
}
