//! The dominant pathways, and the reactive flux between sets.

use super::arguments::{Output, given, natural, put, set, sets_of};
use super::hierarchy::{ranks, slowmode_hierarchy};
use super::options::{chosen, slowmode_options};
use super::status::{call, call_on, create_on};
use crate::kinetics::Pathway;
use crate::plan::Answer;

/// Paths from a set A to a set B, by falling flux.
pub struct slowmode_pathways {
    answer: Answer<Vec<Pathway>>,
    base: usize,
}

/// Finds the dominant pathways from A to B: widest paths of the net reactive flux, each of which is taken out before the next is
/// sought. It ends once they carry this `share` of the total flux, from 0 to 1, or number `most`. `options` may be NULL for those of
/// the setup.
///
/// The sets and the statuses are as for `slowmode_reactive_flux`, and a chain with a restart is SLOWMODE_UNSUPPORTED. The net flux of
/// each transition that can limit a pathway is right to "vector_tolerance" times the total flux. If not, SLOWMODE_NOT_CONVERGED still
/// hands out the pathways, which must be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_dominant_pathways(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    in_a: *const i8,
    in_b: *const i8,
    length: i64,
    share: f64,
    most: i64,
    out: Option<&mut *mut slowmode_pathways>,
) -> i32 {
    let find = || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        // SAFETY: each set has `length` elements.
        let (a, b) = unsafe { (set(in_a, length, n, "in_a")?, set(in_b, length, n, "in_b")?) };
        let answer = hierarchy.estimate_pathways(
            [&a, &b],
            share,
            natural(most, "most")?,
            chosen(options, hierarchy.options()),
        )?;
        Ok(slowmode_pathways { answer, base: hierarchy.prepared.chain.given_base() })
    };
    create_on(ranks(hierarchy), out, find, |pathways| pathways.answer.report.check())
}

/// The number of pathways, and the number of their states in all. Each output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_pathways_count(
    pathways: Option<&slowmode_pathways>,
    count: Option<&mut i64>,
    states: Option<&mut i64>,
) -> i32 {
    call(|| {
        let pathways = &given(pathways, "pathways")?.answer.value;
        put(count, pathways.len() as i64);
        put(states, pathways.iter().map(|pathway| pathway.states.len() as i64).sum());
        Ok(())
    })
}

/// Copies the pathways. Each buffer may be NULL.
///
/// `lengths`, `fluxes` and `shares` have room for `count` elements, and get for each pathway its number of states, the net flux that
/// it carries, and that flux over the total. `states` has room for `length` elements, and gets the states of one pathway after the
/// other, counted from the chain's base. The status is that of `slowmode_dominant_pathways`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_pathways_describe(
    pathways: Option<&slowmode_pathways>,
    lengths: *mut i64,
    fluxes: *mut f64,
    shares: *mut f64,
    count: i64,
    states: *mut i64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has the room that the header states.
    let (lengths, fluxes, shares, states) = unsafe {
        (
            Output::new(lengths, count, "lengths"),
            Output::new(fluxes, count, "fluxes"),
            Output::new(shares, count, "shares"),
            Output::new(states, length, "states"),
        )
    };
    call(|| {
        let slowmode_pathways { answer: Answer { value: pathways, report }, base } = given(pathways, "pathways")?;
        lengths.fill_if_given(pathways.iter().map(|pathway| pathway.states.len() as i64))?;
        fluxes.fill_if_given(pathways.iter().map(|pathway| pathway.flux))?;
        shares.fill_if_given(pathways.iter().map(|pathway| pathway.share))?;
        let all = pathways.iter().flat_map(|pathway| &pathway.states);
        let slots = states.take_if_given(all.clone().count())?;
        slots.into_iter().flatten().zip(all).for_each(|(slot, state)| *slot = (state + base) as i64);
        report.check()
    })
}

/// Frees the pathways.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_pathways_free(pathways: Option<Box<slowmode_pathways>>) {
    drop(pathways);
}

/// The reactive flux from A to B, summed between so many `sets`. `options`, `gross` and `net` may be NULL.
///
/// `in_a`, `in_b` and `set_of` have one element for each state. `set_of` has its set, counted from 0, or -1. `gross` and `net` have
/// room for `matrix_length` elements, and get sets * sets. Element s * sets + t leads from set s to set t, and the diagonal is zero.
/// The net flux is the excess of the gross flux over that from t to s, or 0. Accuracy and statuses are as for `slowmode_reactive_flux`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_flux_between_sets(
    hierarchy: Option<&slowmode_hierarchy>,
    options: Option<&slowmode_options>,
    in_a: *const i8,
    in_b: *const i8,
    set_of: *const i32,
    length: i64,
    sets: i64,
    gross: *mut f64,
    net: *mut f64,
    matrix_length: i64,
) -> i32 {
    call_on(ranks(hierarchy), || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let n = hierarchy.states();
        // SAFETY: each array has `length` elements.
        let (a, b, (set_of, sets)) = unsafe {
            (
                set(in_a, length, n, "in_a")?,
                set(in_b, length, n, "in_b")?,
                sets_of(set_of, sets, length, &hierarchy.prepared.chain)?,
            )
        };
        // SAFETY: each buffer has room for `matrix_length` elements.
        let (gross, net) =
            unsafe { (Output::new(gross, matrix_length, "gross"), Output::new(net, matrix_length, "net")) };
        let answer =
            hierarchy.estimate_flux_between_sets([&a, &b], &set_of, sets, chosen(options, hierarchy.options()))?;
        gross.fill_if_given(answer.value.gross.iter().copied())?;
        net.fill_if_given(answer.value.net.iter().copied())?;
        answer.report.check()
    })
}
