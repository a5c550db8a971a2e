//! Communicating classes, and the chain on one of them.

use super::arguments::{Output, given, natural, put};
use super::chain::{self, slowmode_chain};
use super::status::{call, create_together};
use crate::chain::Classes;

/// The communicating classes of a chain, numbered from 0 by decreasing size, and then by their first state.
pub struct slowmode_classes(Classes);

/// Finds the communicating classes, in linear time.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_classes(
    chain: Option<&slowmode_chain>,
    out: Option<&mut *mut slowmode_classes>,
) -> i32 {
    create_together(chain::ranks(chain), out, || given(chain, "chain")?.0.classes().map(slowmode_classes))
}

/// The number of classes, and the number of closed ones, each of which has its own pi. Each output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_classes_count(
    classes: Option<&slowmode_classes>,
    count: Option<&mut i64>,
    closed: Option<&mut i64>,
) -> i32 {
    call(|| {
        let classes = &given(classes, "classes")?.0;
        put(count, classes.count() as i64);
        put(closed, classes.closed_count() as i64);
        Ok(())
    })
}

/// The class of each state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_classes_labels(
    classes: Option<&slowmode_classes>,
    labels: *mut i64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let labels = unsafe { Output::new(labels, length, "labels") };
    call(|| labels.fill(given(classes, "classes")?.0.labels().iter().map(|&label| label.into())))
}

/// For each class: its number of states; 1 if no transition leaves it, else 0; and its period, which is 1 in continuous
/// time and 0 for a single state that is never returned to. Each buffer may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_classes_describe(
    classes: Option<&slowmode_classes>,
    sizes: *mut i64,
    closed: *mut i32,
    periods: *mut i64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (sizes, closed, periods) = unsafe {
        (
            Output::new(sizes, length, "sizes"),
            Output::new(closed, length, "closed"),
            Output::new(periods, length, "periods"),
        )
    };
    call(|| {
        let classes = &given(classes, "classes")?.0;
        sizes.fill_if_given(classes.sizes().iter().map(|&size| size as i64))?;
        closed.fill_if_given(classes.closed().iter().map(|&closed| closed.into()))?;
        periods.fill_if_given(classes.periods().iter().map(|&period| period as i64))
    })
}

/// Makes the chain on class `label` of `classes`, which must have been computed from `chain`. Class 0 is the largest.
///
/// Transitions that leave the class are dropped; in discrete time the row of a state that loses any is normalised
/// again. Unless it is NULL, `states` receives the map back: for each state of the new chain, its number in `chain`,
/// counted from that chain's base.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_restrict(
    chain: Option<&slowmode_chain>,
    classes: Option<&slowmode_classes>,
    label: i64,
    states: *mut i64,
    length: i64,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let states = unsafe { Output::new(states, length, "states") };
    create_together(chain::ranks(chain), out, || {
        let chain = &given(chain, "chain")?.0;
        let (part, kept) = chain.restrict(&given(classes, "classes")?.0, natural(label, "the class")?)?;
        states.fill_if_given(kept.iter().map(|&state| (state + chain.base) as i64))?;
        Ok(slowmode_chain(part))
    })
}

/// Frees the classes.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_classes_free(classes: Option<Box<slowmode_classes>>) {
    drop(classes);
}
