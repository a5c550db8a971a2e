//! Metastable sets.

use super::arguments::{Output, given, natural};
use super::hierarchy::{self, slowmode_hierarchy};
use super::modes::slowmode_modes;
use super::options::{chosen, slowmode_options};
use super::status::{call, call_on, create_on};
use crate::error::Result;
use crate::{MetastableSets, Options};

/// Fuzzy sets of states that the chain leaves rarely, numbered from 0 by decreasing weight.
pub struct slowmode_sets(MetastableSets);

/// Finds `count` metastable sets, from 2 to n, by PCCA+ on the count - 1 slowest modes; for a chain that is not
/// reversible this is G-PCCA. `options` may be NULL for the options of the setup. The option "which" chooses the modes,
/// and "state_weights" or `slowmode_options_set_state_weights` weighs the states.
///
/// A count that would split a conjugate pair gives SLOWMODE_INVALID_ARGUMENT, and the message names counts that work.
/// SLOWMODE_OK means that the sets are sound: each set has the largest membership at some state, the memberships are
/// well conditioned, and the coarse chain is close to a Markov chain. If the sets are not sound, or if the modes are
/// unconverged, SLOWMODE_NOT_CONVERGED still hands out the sets, which must be freed; the calls that read them then
/// return that status too. A chain with transient states gives SLOWMODE_REDUCIBLE, unless the option "reducible" is
/// "whole" in `options` or in the setup.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_metastable_sets(
    hierarchy: Option<&slowmode_hierarchy>,
    count: i64,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_sets>,
) -> i32 {
    let find = || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let options = chosen(options, hierarchy.options());
        hierarchy.metastable_sets_best_effort(natural(count, "count")?, options).map(slowmode_sets)
    };
    create_on(hierarchy::ranks(hierarchy), out, find, |sets| sets.0.report().check())
}

/// Like `slowmode_metastable_sets`, from the first count - 1 of these modes, whose observables (right eigenvectors)
/// must have been computed. So one solve serves several counts. `options` give the state weights, the threads and the
/// callback, and may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_modes_sets(
    modes: Option<&slowmode_modes>,
    count: i64,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_sets>,
) -> i32 {
    let find = || {
        let (modes, defaults) = (&given(modes, "modes")?.0, Options::new());
        modes.metastable_sets_best_effort(natural(count, "count")?, chosen(options, &defaults)).map(slowmode_sets)
    };
    create_on(modes.map(|modes| modes.0.ranks()), out, find, |sets| sets.0.report().check())
}

/// Writes the crispness (see `slowmode_sets_crispness`) for 2, 3, ... sets, one element for each mode. It is NaN where
/// that number of sets would split a conjugate pair, where no sound sets are found, and where a mode has not converged.
/// `options` are as for `slowmode_modes_sets`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_crispness(
    modes: Option<&slowmode_modes>,
    options: Option<&slowmode_options>,
    crispness: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let buffer = unsafe { Output::new(crispness, length, "crispness") };
    call_on(modes.map(|modes| modes.0.ranks()), || {
        let (modes, defaults) = (&given(modes, "modes")?.0, Options::new());
        buffer.take(modes.count())?.copy_from_slice(&modes.crispness_by_count(chosen(options, &defaults))?);
        Ok(())
    })
}

/// Suggests a number of sets, from 2 to `most`, by the spectral gap: after the count - 1 slowest modes, the modulus of
/// the relaxation rate rises by the largest factor. The count splits no conjugate pair. `options` may be NULL for the
/// options of the setup. SLOWMODE_NOT_CONVERGED still writes the count, or 0 if there is none.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_suggest_sets(
    hierarchy: Option<&slowmode_hierarchy>,
    most: i64,
    options: Option<&slowmode_options>,
    count: Option<&mut i64>,
) -> i32 {
    call_on(hierarchy::ranks(hierarchy), || {
        let (hierarchy, count) = (&given(hierarchy, "hierarchy")?.0, given(count, "count")?);
        let options = chosen(options, hierarchy.options());
        *count = 0;
        let answer = hierarchy.estimate_set_count(natural(most, "most")?, options)?;
        *count = answer.value as i64;
        answer.report.check()
    })
}

/// Runs an export that writes part of the answer, which is `SLOWMODE_OK` only if the sets were.
fn answer(sets: Option<&slowmode_sets>, write: impl FnOnce(&MetastableSets) -> Result<()>) -> i32 {
    call(|| {
        let sets = &given(sets, "sets")?.0;
        write(sets)?;
        sets.report().check()
    })
}

/// The number of sets.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_sets_count(sets: Option<&slowmode_sets>, count: Option<&mut i64>) -> i32 {
    call(|| {
        *given(count, "count")? = given(sets, "sets")?.0.count() as i64;
        Ok(())
    })
}

/// The memberships, set after set: the membership of state i in set s is element s * n + i, so the buffer needs count *
/// n elements. No membership is negative, and the memberships of each state sum to 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_memberships(
    sets: Option<&slowmode_sets>,
    memberships: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let memberships = unsafe { Output::new(memberships, length, "memberships") };
    answer(sets, |sets| memberships.fill(sets.memberships().iter().copied()))
}

/// For each state, the set in which its membership is largest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_labels(sets: Option<&slowmode_sets>, labels: *mut i64, length: i64) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let labels = unsafe { Output::new(labels, length, "labels") };
    answer(sets, |sets| labels.fill(sets.labels().iter().map(|&label| label.into())))
}

/// The mean over the sets of sum(w membership^2) / sum(w membership), where the state weights w are pi by default.
/// It is 1 if the sets do not overlap.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_sets_crispness(sets: Option<&slowmode_sets>, crispness: Option<&mut f64>) -> i32 {
    answer(sets, |sets| {
        *given(crispness, "crispness")? = sets.crispness();
        Ok(())
    })
}

/// The coarse chain between the sets, which has the same slow relaxation rates as the whole chain. Each buffer may be
/// NULL.
///
/// `matrix` needs count * count elements, and element s * count + t leads from set s to set t. For a chain of
/// SLOWMODE_RATES it holds transition rates, with rows that sum to 0, and otherwise probabilities. Where sets overlap,
/// an entry can be negative. `weights` needs count elements, and gets sum(w membership) for the state weights w. With
/// the default state weights that is the pi of the coarse chain.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_coarse_chain(
    sets: Option<&slowmode_sets>,
    matrix: *mut f64,
    matrix_length: i64,
    weights: *mut f64,
    weights_length: i64,
) -> i32 {
    // SAFETY: each buffer has room for its length.
    let (matrix, weights) =
        unsafe { (Output::new(matrix, matrix_length, "matrix"), Output::new(weights, weights_length, "weights")) };
    answer(sets, |sets| {
        matrix.fill_if_given(sets.coarse_chain().iter().copied())?;
        weights.fill_if_given(sets.weights().iter().copied())
    })
}

/// The most negative transition rate or probability of the coarse chain, or 0 if it is a true Markov chain.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_sets_most_negative_entry(sets: Option<&slowmode_sets>, entry: Option<&mut f64>) -> i32 {
    answer(sets, |sets| {
        *given(entry, "entry")? = sets.most_negative_entry();
        Ok(())
    })
}

/// Writes for each set 1 if it is terminal, and otherwise 0. As CellRank defines it, the coarse chain stays in a terminal set with at
/// least the probability `stability`, such as 0.96. That is the probability for one step, or for one unit of continuous time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_terminal(
    sets: Option<&slowmode_sets>,
    stability: f64,
    is_terminal: *mut i32,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let flags = unsafe { Output::new(is_terminal, length, "is_terminal") };
    answer(sets, |sets| {
        let terminal = sets.terminal_sets(stability)?;
        flags.fill((0..sets.count()).map(|set| terminal.contains(&set).into()))
    })
}

/// Writes the numbers of `count` initial sets. As CellRank defines them, these have the least stationary probability
/// sum(pi membership). The least comes first. Several closed classes are SLOWMODE_REDUCIBLE.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_initial(sets: Option<&slowmode_sets>, initial: *mut i64, count: i64) -> i32 {
    // SAFETY: the buffer has room for `count` elements.
    let initial = unsafe { Output::new(initial, count, "initial") };
    answer(sets, |sets| initial.fill(sets.initial_sets(natural(count, "count")?)?.iter().map(|&set| set as i64)))
}

/// Writes for each state the set that it is typical of, or -1, as `slowmode_reach_probabilities` takes them. Each set takes the
/// `per_set` states of its largest memberships, such as 30. A state that several sets take goes to the one in which its membership is
/// largest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_sets_typical_states(
    sets: Option<&slowmode_sets>,
    per_set: i64,
    set_of: *mut i32,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let set_of = unsafe { Output::new(set_of, length, "set_of") };
    answer(sets, |sets| {
        sets.ranks.together(|| {
            let typical = sets.typical_states(natural(per_set, "per_set")?)?;
            set_of.fill(typical.iter().map(|set| set.map_or(-1, |set| set as i32)))
        })
    })
}

/// Frees the sets.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_sets_free(sets: Option<Box<slowmode_sets>>) {
    drop(sets);
}
