//! The probabilities, the rewards and the times of reaching sets, on any chain.

use super::arguments::{Output, by_state, given, natural, require_states, set, sets_of};
use super::chain::{ranks, slowmode_chain};
use super::options::{chosen, slowmode_options};
use super::status::call_on;
use crate::options::Options;

/// For each of so many `sets`, the probability from each state of reaching it before any other. Any chain will do.
/// `options` may be NULL for the defaults.
///
/// `set_of` has one element for each state: its set, counted from 0, or -1. No set may be empty. `out` has room for `length`
/// elements, and gets sets * states, set after set. The probabilities of a state sum to less than 1 where the chain may reach no set.
/// A probability that is exactly 0 or 1 is given as such. Every other is right to the tolerance, however small it is; if not,
/// the best answer is written and the status is SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reach_probabilities(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    set_of: *const i32,
    sets: i64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        // SAFETY: the array has an element for each state.
        let (set_of, sets) = unsafe { sets_of(set_of, sets, chain.states() as i64, chain) }?;
        // SAFETY: the buffer has room for `length` elements.
        let out = unsafe { Output::new(out, length, "out") }.take(sets.saturating_mul(chain.states()))?;
        chain.estimate_reach_probabilities(&set_of, sets, chosen(options, &defaults))?.write(out)
    })
}

/// The mean reward that is gathered from each state until one is reached where `is_target` is not 0. Any chain will do.
/// It is 0 on the target, and infinite where the target may never be reached.
///
/// A state gives its `reward`, which must be finite, for each step or unit of time. NULL stands for 1, which gives times.
/// Rewards may have either sign, and each entry is right to the tolerance times the entry that their absolute values would give.
/// All arrays have one element for each state, and `out` may be `reward`. Options and statuses are as for
/// `slowmode_reach_probabilities`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reach_rewards(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    is_target: *const i8,
    reward: *const f64,
    out: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        let n = chain.states();
        // SAFETY: the array has `length` elements.
        let target = unsafe { set(is_target, length, n, "is_target") }?;
        // SAFETY: so has this one, which is read before the answer is written.
        let reward = (!reward.is_null()).then(|| unsafe { by_state(reward, length, n, "reward") }).transpose()?;
        given((!out.is_null() || n == 0).then_some(()), "out")?;
        let answer = chain.estimate_reach_rewards(&target, reward, chosen(options, &defaults))?;
        // SAFETY: the buffer has room for `length` elements.
        answer.write(unsafe { Output::new(out, length, "out") }.take(n)?)
    })
}

/// The first `order` moments and the variance of the time T until a state is reached where `is_target` is not 0, given that this
/// happens before one where `is_avoided` is not 0. Any chain will do. Each of `options`, `is_target`, `is_avoided`, `variances` and
/// `probabilities` may be NULL. Without a target, T is the time until a closed class is entered.
///
/// `length` is the number of states. `moments` gets order * length elements: the means of T from each state, then those of T^2, and so
/// on. `probabilities` gets the probability of reaching the target, and where that is 0 the other outputs are NaN. For the time
/// conditional on the set in which the walk ends, make that set the target and avoid the others.
///
/// Each entry is right to the tolerance. In discrete time the variance can be zero, so there its error is relative to itself plus the
/// tolerance times the squared mean. If not, the best answer is written and the status is SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_passage_moments(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    is_target: *const i8,
    is_avoided: *const i8,
    order: i64,
    moments: *mut f64,
    variances: *mut f64,
    probabilities: *mut f64,
    length: i64,
) -> i32 {
    call_on(ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        let (n, order) = (chain.states(), natural(order, "the order")?);
        require_states(length, n)?;
        let flags = |start: *const i8, name: &str| {
            // SAFETY: each set has `length` elements.
            (!start.is_null()).then(|| unsafe { set(start, length, n, name) }).transpose()
        };
        let (target, avoid) = (flags(is_target, "is_target")?, flags(is_avoided, "is_avoided")?);
        given((!moments.is_null()).then_some(()), "moments")?;
        let sets = [target.as_deref(), avoid.as_deref()];
        let answer = chain.estimate_passage_moments(sets, order, !variances.is_null(), chosen(options, &defaults))?;
        // SAFETY: `moments` has room for a vector for each order, and the other two for one vector.
        unsafe {
            Output::new(moments, i64::MAX, "moments").fill(answer.value.moments.iter().copied())?;
            Output::new(variances, length, "variances").fill_if_given(answer.value.variances.iter().copied())?;
            Output::new(probabilities, length, "probabilities")
                .fill_if_given(answer.value.probabilities.iter().copied())?;
        }
        answer.report.check()
    })
}
