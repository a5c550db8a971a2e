//! Settings, starting vectors and the progress callback.

use std::ffi::{c_char, c_void};

use super::arguments::{given, input, limited, natural, strided, text};
use super::constants;
use super::status::{call, create};
use crate::error::fail;
use crate::machine::memory;
use crate::{MAX_STATES, Options, Progress};

/// Settings for a setup or a solve. A call copies the settings that it needs, so they may be changed or freed after it.
pub struct slowmode_options(pub(super) Options);

/// The options that the caller gave, or `otherwise` if it gave NULL.
pub(super) fn chosen<'a>(options: Option<&'a slowmode_options>, otherwise: &'a Options) -> &'a Options {
    options.map_or(otherwise, |options| &options.0)
}

/// The state of a running computation. Later versions only append fields.
#[repr(C)]
pub struct slowmode_progress {
    /// The size of this struct in the library, in bytes.
    pub size: i32,
    /// One of the SLOWMODE_STAGE_ numbers.
    pub stage: i32,
    /// The iterations done in this stage.
    pub iteration: i64,
    /// The estimated relative error; infinite while there is no estimate.
    pub error: f64,
    /// The time that has been reached in SLOWMODE_STAGE_TIME, and 0 in the other stages.
    pub time: f64,
}

/// Returns 0 to go on, and anything else to cancel. It must return: no exception or longjmp may leave it.
pub type slowmode_progress_callback =
    Option<unsafe extern "C" fn(progress: *const slowmode_progress, user_data: *mut c_void) -> i32>;

/// Makes options with the default settings, which need no tuning.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_options_new(out: Option<&mut *mut slowmode_options>) -> i32 {
    create(out, || Ok(slowmode_options(Options::new())))
}

/// Sets an integer option, such as "threads" or "max_iterations". An unknown key or a value out of range
/// is an invalid argument, and changes nothing; the message lists what is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_int(
    options: Option<&mut slowmode_options>,
    key: *const c_char,
    value: i64,
) -> i32 {
    // SAFETY: the key is a C string.
    call(|| given(options, "options")?.0.set_int(unsafe { text(key, "key") }?, value).map(drop))
}

/// Sets a real option, such as "tolerance" or "vector_tolerance".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_real(
    options: Option<&mut slowmode_options>,
    key: *const c_char,
    value: f64,
) -> i32 {
    // SAFETY: the key is a C string.
    call(|| given(options, "options")?.0.set_real(unsafe { text(key, "key") }?, value).map(drop))
}

/// Sets an option from text, such as "method" or "vectors". A numeric option takes its number written out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_string(
    options: Option<&mut slowmode_options>,
    key: *const c_char,
    value: *const c_char,
) -> i32 {
    call(|| {
        // SAFETY: both are C strings.
        let (key, value) = unsafe { (text(key, "key")?, text(value, "value")?) };
        given(options, "options")?.0.set_string(key, value).map(drop)
    })
}

/// Registers a `callback` that is called after every iteration, and several times a second in long phases, always on
/// the thread that called the library. A NULL callback removes it.
///
/// A hierarchy keeps the callback of its setup for every later solve that is given no other options, so `user_data`
/// must stay valid for as long as such solves are made. The callback must not call the library on the handles that the
/// running call uses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_progress(
    options: Option<&mut slowmode_options>,
    callback: slowmode_progress_callback,
    user_data: *mut c_void,
) -> i32 {
    call(|| {
        let options = &mut given(options, "options")?.0;
        // As an integer, the pointer may cross threads with the options; only the caller's own code dereferences it.
        let address = user_data.expose_provenance();
        match callback {
            None => options.clear_progress(),
            Some(callback) => options.on_progress(move |now: &Progress| {
                let progress = slowmode_progress {
                    size: size_of::<slowmode_progress>() as i32,
                    stage: constants::stage_code(now.stage),
                    iteration: now.iteration as i64,
                    error: now.error,
                    time: now.time,
                };
                // SAFETY: the header asks that the callback and its data stay valid, and that it return.
                unsafe { callback(&progress, std::ptr::with_exposed_provenance_mut(address)) == 0 }
            }),
        };
        Ok(())
    })
}

/// Starts the iteration for pi from a copy of `guess`, which has one element for each state, and need not be
/// normalised. A length of 0 removes the guess.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_start_stationary(
    options: Option<&mut slowmode_options>,
    guess: *const f64,
    length: i64,
) -> i32 {
    call(|| {
        let options = &mut given(options, "options")?.0;
        // SAFETY: the array has `length` elements.
        let guess = unsafe { input(guess, limited(length, MAX_STATES, "the length")?, "guess") }?;
        options.start_stationary(memory::copied(guess)).map(drop)
    })
}

/// Gives each state its own weight in the search for metastable sets, from a copy of `weights`, which need not be
/// normalised. This replaces the option "state_weights", and a length of 0 restores its default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_state_weights(
    options: Option<&mut slowmode_options>,
    weights: *const f64,
    length: i64,
) -> i32 {
    call(|| {
        let options = &mut given(options, "options")?.0;
        // SAFETY: the array has `length` elements.
        let weights = unsafe { input(weights, limited(length, MAX_STATES, "the length")?, "weights") }?;
        options.state_weights(memory::copied(weights)).map(drop)
    })
}

/// Starts the iteration for modes from copies of `count` real vectors of the given form, each with `n`
/// elements; vector j begins at vectors[j * leading_dimension]. A complex mode enters as its real and its
/// imaginary part. A poor start costs time, never accuracy. A count of 0 removes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_options_set_start_modes(
    options: Option<&mut slowmode_options>,
    form: i32,
    n: i64,
    count: i64,
    vectors: *const f64,
    leading_dimension: i64,
) -> i32 {
    call(|| {
        let (options, form) = (&mut given(options, "options")?.0, constants::form(form)?);
        let n = limited(n, MAX_STATES, "the number of states")?;
        let count = limited(count, MAX_STATES, "the number of vectors")?;
        let stride = natural(leading_dimension, "the leading dimension")?;
        if n == 0 && count > 0 {
            fail!(InvalidArgument, "a starting vector needs at least one state");
        }
        // SAFETY: the header states the layout.
        let vectors = unsafe { input(vectors, strided(n, count, stride)?, "vectors") }?;
        let copies = memory::collect((0..count).map(|j| memory::copied(&vectors[j * stride..][..n])));
        options.start_modes(form, copies).map(drop)
    })
}

/// Frees the options.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_options_free(options: Option<Box<slowmode_options>>) {
    drop(options);
}
