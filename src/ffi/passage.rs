//! Passage times, committors and the reactive flux.

use super::arguments::{Output, given, put, set};
use super::hierarchy::{ranks, slowmode_hierarchy};
use super::options::{chosen, slowmode_options};
use super::status::call_on;
use crate::error::fail;
use crate::kinetics::Time;

/// The options of a setup without its callback.
fn quiet(hierarchy: Option<&slowmode_hierarchy>) -> Option<slowmode_options> {
    hierarchy.map(|hierarchy| slowmode_options(hierarchy.0.quiet_options()))
}

/// The mean first passage time from each state to the states where `is_target` is not 0, in steps or in the time unit
/// of the transition rates. It is 0 on the target. Both arrays have one element for each state.
///
/// Each time is accurate to the tolerance of the setup. If it is not, or if a time overflows a double, the best answer
/// is written and the status is SLOWMODE_NOT_CONVERGED. An empty target gives SLOWMODE_INVALID_ARGUMENT, and a target
/// that some state cannot reach gives SLOWMODE_REDUCIBLE. The progress callback is not called.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_passage_times(
    hierarchy: Option<&slowmode_hierarchy>,
    is_target: *const i8,
    times: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the arrays are passed on.
    unsafe { slowmode_passage_times_with(hierarchy, quiet(hierarchy).as_ref(), is_target, times, length) }
}

/// Like `slowmode_passage_times` with other `options`, whose callback can cancel the call. NULL stands for the options
/// of the setup, including its callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_passage_times_with(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    is_target: *const i8,
    times: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        // SAFETY: each array has `length` elements.
        let (target, times) = unsafe { (set(is_target, length, n, "is_target")?, Output::new(times, length, "times")) };
        let times = times.take(n)?;
        hierarchy.estimate_passage_times(&target, chosen(options, hierarchy.options()))?.write(times)
    })
}

/// The committor between the sets A and B, where `in_a` and `in_b` are not 0. All arrays have one element for each state.
///
/// If `backward` is 0, it is the probability of reaching B before A: 0 on A and 1 on B. If it is 1, it is the probability
/// that the stationary chain was last in A rather than in B: 1 on A and 0 on B; that needs a chain without
/// transient states. Empty or overlapping sets are SLOWMODE_INVALID_ARGUMENT. Accuracy and the other statuses are
/// as for `slowmode_passage_times`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_committor(
    hierarchy: Option<&slowmode_hierarchy>,
    in_a: *const i8,
    in_b: *const i8,
    backward: i32,
    out: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the arrays are passed on.
    unsafe { slowmode_committor_with(hierarchy, quiet(hierarchy).as_ref(), in_a, in_b, backward, out, length) }
}

/// Like `slowmode_committor`, with `options` as for `slowmode_passage_times_with`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_committor_with(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    in_a: *const i8,
    in_b: *const i8,
    backward: i32,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        let time = match backward {
            0 => Time::Forward,
            1 => Time::Backward,
            _ => fail!(InvalidArgument, "backward is {backward}; it must be 0 or 1"),
        };
        // SAFETY: each array has `length` elements.
        let (a, b, out) =
            unsafe { (set(in_a, length, n, "in_a")?, set(in_b, length, n, "in_b")?, Output::new(out, length, "out")) };
        let out = out.take(n)?;
        hierarchy.estimate_committor(&a, &b, time, chosen(options, hierarchy.options()))?.write(out)
    })
}

/// The flux of the paths that go from A to B without returning to A. The sets, of `length` elements, and the
/// statuses are as for the backward `slowmode_committor`. Each output may be NULL.
///
/// `flux` and `net` have room for `jumps` elements, and get one for each transition, in the order of
/// `slowmode_chain_jumps`. The gross flux of i -> j is pi(i) backward(i) q(i -> j) forward(j), where backward and
/// forward are the committors. The net flux is its excess over the gross flux of j -> i, or 0; being a difference, it
/// is accurate relative to the gross flux. `total_flux` is the mean number of passages from A to B per step or per unit
/// of time. `rate` is `total_flux` divided by sum(pi backward), which is the fraction of the time in which A was
/// visited more recently than B.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reactive_flux(
    hierarchy: Option<&slowmode_hierarchy>,
    in_a: *const i8,
    in_b: *const i8,
    length: i64,
    flux: *mut f64,
    net: *mut f64,
    jumps: i64,
    total_flux: Option<&mut f64>,
    rate: Option<&mut f64>,
) -> i32 {
    let options = quiet(hierarchy);
    // SAFETY: the arrays are passed on.
    unsafe {
        slowmode_reactive_flux_with(hierarchy, options.as_ref(), in_a, in_b, length, flux, net, jumps, total_flux, rate)
    }
}

/// Like `slowmode_reactive_flux`, with `options` as for `slowmode_passage_times_with`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reactive_flux_with(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    in_a: *const i8,
    in_b: *const i8,
    length: i64,
    flux: *mut f64,
    net: *mut f64,
    jumps: i64,
    total_flux: Option<&mut f64>,
    rate: Option<&mut f64>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        // SAFETY: each set has `length` elements.
        let (a, b) = unsafe { (set(in_a, length, n, "in_a")?, set(in_b, length, n, "in_b")?) };
        // SAFETY: each buffer has room for `jumps` elements.
        let (flux, net) = unsafe { (Output::new(flux, jumps, "flux"), Output::new(net, jumps, "net")) };
        let transitions = hierarchy.prepared.chain.jumps();
        let (flux, net) = (flux.take_if_given(transitions)?, net.take_if_given(transitions)?);
        let answer = hierarchy.estimate_reactive_flux(&a, &b, chosen(options, hierarchy.options()))?;
        flux.into_iter().for_each(|flux| flux.copy_from_slice(answer.value.gross()));
        net.into_iter().for_each(|net| net.copy_from_slice(answer.value.net()));
        put(total_flux, answer.value.total());
        put(rate, answer.value.rate());
        answer.report.check()
    })
}

/// Kemeny's constant: the mean time from any state to a target that is drawn from pi, where a start on the target takes no time.
/// It is the sum of the inverses of all relaxation rates, and is right to the tolerance. `options` may be NULL for those of the setup.
///
/// It takes a factor of the chain, and is SLOWMODE_UNSUPPORTED if that exceeds "elimination_memory", or would take minutes and the
/// method is not "elimination". A reducible chain is SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_kemeny_constant(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    constant: Option<&mut f64>,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let (hierarchy, constant) = (&given(hierarchy, "hierarchy")?.0, given(constant, "constant")?);
        let answer = hierarchy.estimate_kemeny_constant(chosen(options, hierarchy.options()))?;
        *constant = answer.value;
        answer.report.check()
    })
}
