//! Smaller chains: between given sets, and censored to some states.

use super::arguments::{Output, given, set, sets_of};
use super::chain::{self, slowmode_chain};
use super::constants;
use super::hierarchy::{self, slowmode_hierarchy};
use super::options::{chosen, slowmode_options};
use super::status::{call_on, create_on};
use crate::options::Options;

/// The chain between so many `sets`, by the `coarsening` SLOWMODE_LOCAL_EQUILIBRIUM or SLOWMODE_HUMMER_SZABO. `options` and
/// `weights` may be NULL.
///
/// `set_of` has one element for each state: its set, counted from 0. Only a transient state may have -1. `matrix` gets sets * sets
/// elements, and element s * sets + t leads from set s to set t. For a chain of SLOWMODE_RATES it holds rates, with rows that sum to 0,
/// and otherwise probabilities. `weights` gets the probability of each set, which is the pi of the coarse chain.
///
/// By local equilibrium each entry off the diagonal is right to the tolerance. By Hummer and Szabo's formula such an entry can be
/// negative, and the errors of a row sum to at most "vector_tolerance" times their absolute values. If not, the best answer is
/// written and the status is SLOWMODE_NOT_CONVERGED. A chain with several closed classes is SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_coarse_chain(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    set_of: *const i32,
    length: i64,
    sets: i64,
    coarsening: i32,
    matrix: *mut f64,
    matrix_length: i64,
    weights: *mut f64,
    weights_length: i64,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        // SAFETY: the array has `length` elements.
        let (set_of, sets) = unsafe { sets_of(set_of, sets, length, &hierarchy.prepared.chain) }?;
        // SAFETY: each buffer has room for its length.
        let (matrix, weights) = unsafe {
            (
                Output::new(matrix, matrix_length, "matrix").take(sets.saturating_mul(sets))?,
                Output::new(weights, weights_length, "weights").take_if_given(sets)?,
            )
        };
        let how = constants::coarsening(coarsening)?;
        let answer = hierarchy.estimate_coarse_chain(&set_of, sets, how, chosen(options, hierarchy.options()))?;
        weights.into_iter().for_each(|weights| weights.copy_from_slice(&answer.value.weights));
        answer.map(|coarse| coarse.matrix).write(matrix)
    })
}

/// Makes the chain that is watched only on the states where `is_kept` is not 0, in their order. This is also called the stochastic
/// complement, or graph transformation. `options` and `waiting_times` may be NULL.
///
/// Its clock stops outside those states, so its pi is the whole chain's pi on them, normalised. `waiting_times` gets one element for
/// each kept state: the mean time that the whole chain takes from there to another kept state, or infinity if there is none to reach.
/// Each transition and each time is right to the tolerance. If not, SLOWMODE_NOT_CONVERGED still hands out the chain, which must be
/// freed. A chain that can leave the kept states for ever is SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_censor(
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    is_kept: *const i8,
    length: i64,
    waiting_times: *mut f64,
    times_length: i64,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    let verdict = std::cell::Cell::new(Ok(()));
    let censor = || {
        let (chain, defaults) = (&given(chain, "chain")?.0, Options::new());
        // SAFETY: the array has `length` elements.
        let kept = unsafe { set(is_kept, length, chain.states(), "is_kept") }?;
        let count = kept.iter().filter(|&&is_kept| is_kept).count();
        // SAFETY: the buffer has room for `times_length` elements.
        let times = unsafe { Output::new(waiting_times, times_length, "waiting_times") }.take_if_given(count)?;
        let answer = chain.estimate_censored(&kept, chosen(options, &defaults))?;
        times.into_iter().for_each(|times| times.copy_from_slice(&answer.value.waiting_times));
        verdict.set(answer.report.check());
        Ok(slowmode_chain(answer.value.chain))
    };
    create_on(chain::ranks(chain), out, censor, |_| verdict.replace(Ok(())))
}
