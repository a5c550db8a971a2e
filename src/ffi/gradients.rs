//! Gradients with respect to every transition, and the derivative of pi in one direction.

use super::arguments::{Output, by_state, given, input, natural, put, set, sets_of, times_of, vectors};
use super::chain::{self, slowmode_chain};
use super::hierarchy::{self, slowmode_hierarchy};
use super::options::{chosen, slowmode_options};
use super::status::call_on;
use crate::error::{Result, fail};
use crate::gradients::Gradient;
use crate::options::Options;
use crate::plan::Answer;

/// Writes a gradient, and then fails if it has not converged.
fn write(
    answer: Answer<Gradient>,
    out: &mut [f64],
    by_state: Option<&mut [f64]>,
    error: Option<&mut f64>,
) -> Result<()> {
    out.copy_from_slice(&answer.value.by_transition);
    by_state.into_iter().for_each(|by_state| by_state.copy_from_slice(&answer.value.by_state));
    put(error, answer.value.error);
    answer.report.check()
}

/// The derivative of pi . reward with respect to each transition, in the order of `slowmode_chain_jumps`. The diagonal takes up
/// the change, so that the rows keep their sums. `options` may be NULL for those of the setup.
///
/// `reward` has one element for each state, and `out` has room for `jumps` elements. The derivative with respect to the reward is
/// pi. A chain with several closed classes is SLOWMODE_REDUCIBLE.
///
/// The elasticity of a transition q is q times its derivative, over a scale, which here is pi . |reward|. The errors of all
/// elasticities sum to at most "vector_tolerance" times (1 + the sum of their absolute values). If not, the best answer is written
/// and the status is SLOWMODE_NOT_CONVERGED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary_gradient(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    reward: *const f64,
    length: i64,
    out: *mut f64,
    jumps: i64,
) -> i32 {
    // SAFETY: the arrays are passed on.
    unsafe { slowmode_stationary_gradient_with_error(hierarchy, options, reward, length, out, jumps, None) }
}

/// Like `slowmode_stationary_gradient`, and writes the estimated `error`: the sum of the errors of all elasticities, over 1 + the
/// sum of their absolute values. `options` and `error` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary_gradient_with_error(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    reward: *const f64,
    length: i64,
    out: *mut f64,
    jumps: i64,
    error: Option<&mut f64>,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the array has `length` elements.
        let reward = unsafe { by_state(reward, length, hierarchy.states(), "reward") }?;
        // SAFETY: the buffer has room for `jumps` elements.
        let out = unsafe { Output::new(out, jumps, "out") }.take(hierarchy.prepared.chain.jumps())?;
        write(hierarchy.estimate_stationary_gradient(reward, chosen(options, hierarchy.options()))?, out, None, error)
    })
}

/// The derivative of the whole pi when each transition changes at the rate that `direction` gives it. The diagonal takes up the
/// change. `options` and `error` may be NULL.
///
/// `direction` has `jumps` elements in the order of `slowmode_chain_jumps`, and `out` has one for each state. The estimated `error`
/// is the sum of the absolute errors, over the sum of the absolute values plus the largest |direction / transition|. It is at most
/// "vector_tolerance". Statuses are as for `slowmode_stationary_gradient`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_stationary_derivative(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    direction: *const f64,
    jumps: i64,
    out: *mut f64,
    length: i64,
    error: Option<&mut f64>,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let transitions = hierarchy.prepared.chain.jumps();
        if natural(jumps, "the length")? < transitions {
            fail!(
                InvalidArgument,
                "the array direction has length {jumps}, but the chain has {transitions} transitions"
            );
        }
        // SAFETY: the array has at least so many elements.
        let direction = unsafe { input(direction, transitions, "direction") }?;
        // SAFETY: the buffer has room for `length` elements.
        let out = unsafe { Output::new(out, length, "out") }.take(hierarchy.states())?;
        let answer = hierarchy.estimate_stationary_derivative(direction, chosen(options, hierarchy.options()))?;
        put(error, answer.value.error);
        answer.map(|derivative| derivative.values).write(out)
    })
}

/// The gradient of weights . u, where u is what `slowmode_reach_rewards` gives for `is_target` and `reward`. `options`, `reward`,
/// `by_reward` and `error` may be NULL. No reward stands for 1, which gives times.
///
/// `is_target`, `reward`, `weights` and `by_reward` have one element for each state. `by_reward` gets the derivatives with respect
/// to the reward, and `out` those with respect to the transitions. The scale is the sum that absolute weights and rewards would give;
/// the rest is as for `slowmode_stationary_gradient_with_error`. A weight on a state from which the target may never be reached is
/// SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reach_rewards_gradient(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    is_target: *const i8,
    reward: *const f64,
    weights: *const f64,
    by_reward: *mut f64,
    length: i64,
    out: *mut f64,
    jumps: i64,
    error: Option<&mut f64>,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        let n = chain.states();
        // SAFETY: each of these arrays has `length` elements.
        let (target, reward, weights, by_reward) = unsafe {
            (
                set(is_target, length, n, "is_target")?,
                (!reward.is_null()).then(|| by_state(reward, length, n, "reward")).transpose()?,
                by_state(weights, length, n, "weights")?,
                Output::new(by_reward, length, "by_reward").take_if_given(n)?,
            )
        };
        // SAFETY: the buffer has room for `jumps` elements.
        let out = unsafe { Output::new(out, jumps, "out") }.take(chain.jumps())?;
        write(
            chain.estimate_reach_rewards_gradient(&target, reward, weights, chosen(options, &defaults))?,
            out,
            by_reward,
            error,
        )
    })
}

/// The gradient of weights . p, where p is what `slowmode_reach_probabilities` gives for `set_of` and `sets`. `options` and
/// `error` may be NULL.
///
/// `length` is the number of states, and `weights` has sets * length elements, set after set. For a committor, make A and B the two
/// sets, and give weights to B only. The scale is the sum that absolute weights would give, so for a probability near 1 the weights of
/// the other sets give more digits. The rest is as for `slowmode_stationary_gradient_with_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_reach_probabilities_gradient(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    set_of: *const i32,
    sets: i64,
    weights: *const f64,
    length: i64,
    out: *mut f64,
    jumps: i64,
    error: Option<&mut f64>,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        // SAFETY: the array has `length` elements.
        let (set_of, count) = unsafe { sets_of(set_of, sets, length, chain) }?;
        // SAFETY: the array has so many vectors.
        let weights = unsafe { vectors(weights, sets, length, chain.states(), "weights") }?;
        // SAFETY: the buffer has room for `jumps` elements.
        let out = unsafe { Output::new(out, jumps, "out") }.take(chain.jumps())?;
        write(
            chain.estimate_reach_probabilities_gradient(&set_of, count, weights, chosen(options, &defaults))?,
            out,
            None,
            error,
        )
    })
}

/// The gradient of the relaxation rate of a `mode`, counted from 0 in the order of `slowmode_solve`. It solves for the modes itself.
/// `options`, `im`, `rate_re`, `rate_im` and `error` may be NULL, but a complex rate needs `im`.
///
/// `re` and `im` have room for `jumps` elements. `rate_re` and `rate_im` get the rate, whose modulus is the scale. A repeated rate
/// has no gradient, and is SLOWMODE_INVALID_ARGUMENT. If the modes are not found at all, the status is SLOWMODE_NOT_CONVERGED and
/// the gradient is NaN. The rest is as for `slowmode_stationary_gradient_with_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_rate_gradient(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    mode: i64,
    re: *mut f64,
    im: *mut f64,
    jumps: i64,
    rate_re: Option<&mut f64>,
    rate_im: Option<&mut f64>,
    error: Option<&mut f64>,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let transitions = hierarchy.prepared.chain.jumps();
        // SAFETY: each buffer has room for `jumps` elements.
        let (re, im) = unsafe {
            (Output::new(re, jumps, "re").take(transitions)?, Output::new(im, jumps, "im").take_if_given(transitions)?)
        };
        let Answer { value, report } =
            hierarchy.estimate_rate_gradient(natural(mode, "the mode")?, chosen(options, hierarchy.options()))?;
        if im.is_none() && value.rate.im.abs() > 0.0 {
            fail!(InvalidArgument, "mode {mode} is complex, so it needs a buffer for its imaginary part");
        }
        re.iter_mut().zip(&value.by_transition).for_each(|(re, derivative)| *re = derivative.re);
        im.into_iter().flatten().zip(&value.by_transition).for_each(|(im, derivative)| *im = derivative.im);
        put(rate_re, value.rate.re);
        put(rate_im, value.rate.im);
        put(error, value.error);
        report.check()
    })
}

/// The gradient of weights . p, where p is what `slowmode_propagate` gives for the density `initial` at `count` times. That is
/// what a likelihood of snapshots needs. `options`, `by_initial` and `error` may be NULL.
///
/// `length` is the number of states, and `weights` has count * length elements, one vector for each time. The scale is the sum with
/// absolute values, plus "absolute_tolerance" times the most that such a sum could be. `by_initial` gets the derivatives with respect
/// to `initial`, which can take longer. Each is right to "vector_tolerance" times the sum over the times of the largest |weight|.
/// If a time cannot be reached in bounded work, the gradient is NaN. The rest is as for `slowmode_stationary_gradient_with_error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_propagate_gradient(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    initial: *const f64,
    times: *const f64,
    count: i64,
    weights: *const f64,
    by_initial: *mut f64,
    length: i64,
    out: *mut f64,
    jumps: i64,
    error: Option<&mut f64>,
) -> i32 {
    call_on(chain::ranks(chain), || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        let n = chain.states();
        // SAFETY: each array has the size that the header states.
        let (initial, times, weights, by_initial, out) = unsafe {
            (
                vectors(initial, 1, length, n, "initial")?,
                times_of(times, count)?,
                vectors(weights, count, length, n, "weights")?,
                Output::new(by_initial, length, "by_initial").take_if_given(n)?,
                Output::new(out, jumps, "out").take(chain.jumps())?,
            )
        };
        let answer = chain.estimate_propagate_gradient(
            initial,
            times,
            weights,
            by_initial.is_some(),
            chosen(options, &defaults),
        )?;
        write(answer, out, by_initial, error)
    })
}
