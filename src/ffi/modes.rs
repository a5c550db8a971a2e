//! The solve, and reading its modes.

use std::ffi::c_char;

use super::arguments::{Output, given, natural};
use super::constants;
use super::hierarchy::{ranks, slowmode_hierarchy, tell};
use super::options::{chosen, slowmode_options};
use super::status::{call, call_on, create_on};
use crate::error::{Result, fail};
use crate::{Complex64, Modes};

/// The slowest modes of a chain, numbered from 0 by increasing |mu|, where mu is the relaxation rate. In a conjugate
/// pair, the mode with Im mu > 0 comes first.
pub struct slowmode_modes(pub(super) Modes);

/// Finds the `k` slowest modes, for k up to n - 1. `options` may be NULL for the options of the setup.
///
/// SLOWMODE_NOT_CONVERGED still hands out the modes, which must be freed; the calls that read their relaxation rates,
/// eigenvalues, timescales and vectors then write the best answer so far and return that status too. After an
/// unconverged setup the solve still runs, but counts as unconverged. A chain with transient states gives
/// SLOWMODE_REDUCIBLE, unless the option "reducible" is "whole" in `options` or in the setup.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_solve(
    hierarchy: Option<&slowmode_hierarchy>,
    k: i64,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_modes>,
) -> i32 {
    let solve = || {
        let hierarchy = &given(hierarchy, "hierarchy")?.0;
        let options = chosen(options, hierarchy.options());
        hierarchy.solve_best_effort(natural(k, "k")?, options).map(slowmode_modes)
    };
    create_on(ranks(hierarchy), out, solve, |modes| modes.0.report().check())
}

/// Runs an export that writes part of the answer, which is `SLOWMODE_OK` only if the solve was.
fn answer(modes: Option<&slowmode_modes>, write: impl FnOnce(&Modes) -> Result<()>) -> i32 {
    call(|| {
        let modes = &given(modes, "modes")?.0;
        write(modes)?;
        modes.report().check()
    })
}

/// Likewise, for an export that is collective.
fn answer_together(modes: Option<&slowmode_modes>, write: impl FnOnce(&Modes) -> Result<()>) -> i32 {
    answer(modes, |modes| modes.ranks().together(|| write(modes)))
}

fn split(numbers: &[Complex64], re: Output<f64>, im: Output<f64>) -> Result<()> {
    match (im.optional(), numbers.iter().position(|z| z.im != 0.0)) {
        (Some(im), _) => im.fill(numbers.iter().map(|z| z.im))?,
        (None, Some(mode)) => fail!(InvalidArgument, "mode {mode} is complex, so the argument im must not be NULL"),
        (None, None) => {}
    }
    re.fill(numbers.iter().map(|z| z.re))
}

/// The number of modes: k, or k + 1 where k modes would split a conjugate pair.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_modes_count(modes: Option<&slowmode_modes>, count: Option<&mut i64>) -> i32 {
    call(|| {
        *given(count, "count")? = given(modes, "modes")?.0.count() as i64;
        Ok(())
    })
}

/// The relaxation rate mu of each mode: an eigenvalue of L, which is I - P in discrete and -Q in continuous time. `im`
/// may be NULL if all are real.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_rates(
    modes: Option<&slowmode_modes>,
    re: *mut f64,
    im: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (re, im) = unsafe { (Output::new(re, length, "re"), Output::new(im, length, "im")) };
    answer(modes, |modes| split(modes.rates(), re, im))
}

/// The eigenvalue of each mode: 1 - mu in discrete and -mu in continuous time. `im` may be NULL if all are real. An
/// eigenvalue near 1 loses digits that its relaxation rate mu keeps.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_eigenvalues(
    modes: Option<&slowmode_modes>,
    re: *mut f64,
    im: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (re, im) = unsafe { (Output::new(re, length, "re"), Output::new(im, length, "im")) };
    answer(modes, |modes| split(&modes.eigenvalues(), re, im))
}

/// The relaxation time of each mode: -lag / ln|1 - mu| in discrete time, or 1 / Re mu in continuous time. `lag` is the
/// duration of one step, and must be positive; with a lag of 1 the times are counted in steps.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_timescales(
    modes: Option<&slowmode_modes>,
    lag: f64,
    timescales: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let timescales = unsafe { Output::new(timescales, length, "timescales") };
    answer(modes, |modes| {
        if !(lag > 0.0 && lag.is_finite()) {
            fail!(InvalidArgument, "the lag is {lag}; it must be positive and finite");
        }
        timescales.fill(modes.timescales(lag).into_iter())
    })
}

/// The vector of a mode as SLOWMODE_DENSITY (the left eigenvector) or SLOWMODE_OBSERVABLE (the right eigenvector), one
/// element for each state. `im` may be NULL for a real mode. For a chain that is not reversible, only the forms that
/// the option "vectors" asked for are available.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_vector(
    modes: Option<&slowmode_modes>,
    mode: i64,
    form: i32,
    re: *mut f64,
    im: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (re, im) = unsafe { (Output::new(re, length, "re"), Output::new(im, length, "im")) };
    call_on(modes.map(|modes| modes.0.ranks()), || {
        let modes = &given(modes, "modes")?.0;
        let (re, im) = (re.take(modes.states())?, im.optional().map(|im| im.take(modes.states())).transpose()?);
        modes.vector_into(natural(mode, "the mode")?, constants::form(form)?, re, im)?;
        modes.report().check()
    })
}

/// Writes the densities (left eigenvectors) x of all modes, scaled as the dual basis of the observables (right
/// eigenvectors) f: the sum over the states of x_m f_k is 1 if m = k, and otherwise 0. With n states, entry j of mode m
/// is element m * n + j. Then P^t(i, j) is pi(j) plus the sum of lambda_m^t f_m(i) x_m(j), apart from the terms of the
/// faster modes. A chain that is not reversible needs the option vectors=both. `im` may be NULL if all modes are real.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_dual_densities(
    modes: Option<&slowmode_modes>,
    re: *mut f64,
    im: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (re, im) = unsafe { (Output::new(re, length, "re"), Output::new(im, length, "im").optional()) };
    answer_together(modes, |modes| {
        if im.is_none() && modes.states() > 0 && modes.rates().iter().any(|rate| rate.im != 0.0) {
            fail!(InvalidArgument, "a mode is complex, so it needs a buffer for its imaginary part");
        }
        let duals = modes.dual_densities()?;
        re.fill(duals.iter().map(|x| x.re))?;
        im.map_or(Ok(()), |im| im.fill(duals.iter().map(|x| x.im)))
    })
}

/// Writes a real Schur basis X of the span of the constant vector and the observables (right eigenvectors), and the
/// small matrix R with P X = X R, or Q X = X R in continuous time. With m = count + 1, X has m columns of n elements,
/// one after the other; they are orthonormal in the pi-weighted inner product, and the first is constant. R has m rows
/// of m elements, and is upper triangular except for a 2 x 2 block for each conjugate pair.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_schur(
    modes: Option<&slowmode_modes>,
    basis: *mut f64,
    basis_length: i64,
    matrix: *mut f64,
    matrix_length: i64,
) -> i32 {
    // SAFETY: each buffer has room for its length.
    let (basis, matrix) =
        unsafe { (Output::new(basis, basis_length, "basis"), Output::new(matrix, matrix_length, "matrix")) };
    answer_together(modes, |modes| {
        let (columns, rows) = modes.schur()?;
        basis.fill(columns.into_iter())?;
        matrix.fill(rows.into_iter())
    })
}

/// Gives 1 if vectors of this form were computed, else 0.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_modes_has_form(modes: Option<&slowmode_modes>, form: i32, has: Option<&mut i32>) -> i32 {
    call(|| {
        *given(has, "has")? = given(modes, "modes")?.0.has(constants::form(form)?).into();
        Ok(())
    })
}

/// How far each mode can be trusted. Each buffer may be NULL.
///
/// `residuals` are the pi-weighted norms of inverse(L) (Lf - mu f), which stay meaningful for tiny relaxation rates;
/// `rate_errors` are the estimated relative errors of the relaxation rates; `vector_errors` are the estimated errors of
/// the vectors in the pi-weighted norm; `converged` is 1 where both errors are within their tolerances, else 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_quality(
    modes: Option<&slowmode_modes>,
    residuals: *mut f64,
    rate_errors: *mut f64,
    vector_errors: *mut f64,
    converged: *mut i32,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (residuals, rate_errors, vector_errors, converged) = unsafe {
        (
            Output::new(residuals, length, "residuals"),
            Output::new(rate_errors, length, "rate_errors"),
            Output::new(vector_errors, length, "vector_errors"),
            Output::new(converged, length, "converged"),
        )
    };
    call(|| {
        let quality = given(modes, "modes")?.0.quality();
        residuals.fill_if_given(quality.iter().map(|mode| mode.residual))?;
        rate_errors.fill_if_given(quality.iter().map(|mode| mode.rate_error))?;
        vector_errors.fill_if_given(quality.iter().map(|mode| mode.vector_error))?;
        converged.fill_if_given(quality.iter().map(|mode| mode.converged.into()))
    })
}

/// How the solve went: the method that gave the modes (a static string, never "auto"), its iterations, and the
/// estimated relative error of the worst relaxation rate. Each output may be NULL. Returns the solve's status again.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_modes_report(
    modes: Option<&slowmode_modes>,
    method: Option<&mut *const c_char>,
    iterations: Option<&mut i64>,
    error: Option<&mut f64>,
) -> i32 {
    call(|| tell(given(modes, "modes")?.0.report(), method, iterations, error))
}

/// The estimated error after each iteration of the solve.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_modes_history(modes: Option<&slowmode_modes>, errors: *mut f64, length: i64) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let errors = unsafe { Output::new(errors, length, "errors") };
    call(|| errors.fill(given(modes, "modes")?.0.report().history.iter().copied()))
}

/// Frees the modes.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_modes_free(modes: Option<Box<slowmode_modes>>) {
    drop(modes);
}
