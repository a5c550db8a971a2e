//! Making chains from arrays, and asking about them.

use super::arguments::{Output, by_state, given, input, limited, natural, put, strided};
use super::constants;
use super::status::{call, call_on, create, create_together};
use crate::chain::{Chain, MAX_ENTRIES, MAX_STATES};
use crate::error::{Result, fail};
use crate::ranks::Ranks;

/// A checked Markov chain, with its own copy of the transitions. A transition is a positive off-diagonal entry of the
/// matrix. Names of functions and parameters call it a "jump".
pub struct slowmode_chain(pub(super) Chain);

pub(super) fn ranks(chain: Option<&slowmode_chain>) -> Option<&Ranks> {
    Some(chain?.0.ranks())
}

pub(super) fn states(n: i64) -> Result<usize> {
    limited(n, MAX_STATES, "the number of states")
}

fn entries(count: i64) -> Result<usize> {
    limited(count, MAX_ENTRIES, "the number of entries")
}

/// # Safety
/// The arrays must be as long as `slowmode_chain_from_compressed_i32` says.
unsafe fn from_compressed<I: Copy + Ord + Into<i64>>(
    n: i64,
    offsets: *const I,
    indices: *const I,
    values: *const f64,
    base: i32,
    direction: i32,
    kind: i32,
) -> Result<slowmode_chain> {
    let (n, base) = (states(n)?, natural(base, "the base")?);
    let (direction, kind) = (constants::direction(direction)?, constants::kind(kind)?);
    // SAFETY: there is one offset more than there are states.
    let offsets = unsafe { input(offsets, n + 1, "offsets") }?;
    // SAFETY: the caller's promise is passed on.
    let (indices, values) = unsafe { compressed(offsets, indices, values) }?;
    let fall = indices.is_empty().then(|| offsets.windows(2).position(|pair| pair[1] < pair[0]));
    if let Some(i) = fall.flatten() {
        let (start, end): (i64, i64) = (offsets[i].into(), offsets[i + 1].into());
        fail!(InvalidArgument, "the offsets fall from {start} to {end} at state {}", i + base);
    }
    Chain::from_compressed(offsets, indices, values, base, direction, kind).map(slowmode_chain)
}

/// The entries that the `offsets` span. C gives no array lengths, so offsets that decrease anywhere cannot be trusted,
/// and span no entries.
///
/// # Safety
/// Both arrays must hold that many entries.
pub(super) unsafe fn compressed<'a, I: Copy + Ord + Into<i64>>(
    offsets: &[I],
    indices: *const I,
    values: *const f64,
) -> Result<(&'a [I], &'a [f64])> {
    let (&[first, .., last], true) = (offsets, offsets.is_sorted()) else { return Ok((&[], &[])) };
    let stored = entries(last.into().saturating_sub(first.into()))?;
    // SAFETY: the caller's promise.
    Ok(unsafe { (input(indices, stored, "indices")?, input(values, stored, "values")?) })
}

/// # Safety
/// Each array must hold `count` elements.
unsafe fn from_triplets<I: Copy + Into<i64>>(
    n: i64,
    count: i64,
    from: *const I,
    to: *const I,
    values: *const f64,
    base: i32,
    kind: i32,
) -> Result<slowmode_chain> {
    let (n, count, base) = (states(n)?, entries(count)?, natural(base, "the base")?);
    // SAFETY: the caller's promise.
    let (from, to, values) =
        unsafe { (input(from, count, "from")?, input(to, count, "to")?, input(values, count, "values")?) };
    Chain::from_triplets(n, from, to, values, base, constants::kind(kind)?).map(slowmode_chain)
}

/// Makes a chain of `n` states from a CSR or CSC matrix with 32-bit indices.
///
/// `offsets` has n + 1 elements; `indices` and `values` have offsets[n] - base. Offsets and indices count from `base`,
/// which is 0 or 1, and so do the states in messages. `direction` says whether compressed row (or column) i lists the
/// transitions out of state i or into it, and `kind` says what the values are. The arrays are copied. Indices may be
/// unsorted, duplicates are summed and zeros are ignored. States and entries are each limited to 2^31 - 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_from_compressed_i32(
    n: i64,
    offsets: *const i32,
    indices: *const i32,
    values: *const f64,
    base: i32,
    direction: i32,
    kind: i32,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    // SAFETY: the header states the lengths.
    create(out, || unsafe { from_compressed(n, offsets, indices, values, base, direction, kind) })
}

/// Like `slowmode_chain_from_compressed_i32`, with 64-bit offsets and indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_from_compressed_i64(
    n: i64,
    offsets: *const i64,
    indices: *const i64,
    values: *const f64,
    base: i32,
    direction: i32,
    kind: i32,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    // SAFETY: the header states the lengths.
    create(out, || unsafe { from_compressed(n, offsets, indices, values, base, direction, kind) })
}

/// Makes a chain of `n` states from `count` entries in any order: values[e] leads from state from[e] to
/// state to[e], counted from `base`. Duplicates are summed and zeros are ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_from_triplets_i32(
    n: i64,
    count: i64,
    from: *const i32,
    to: *const i32,
    values: *const f64,
    base: i32,
    kind: i32,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    // SAFETY: the header states the lengths.
    create(out, || unsafe { from_triplets(n, count, from, to, values, base, kind) })
}

/// Like `slowmode_chain_from_triplets_i32`, with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_from_triplets_i64(
    n: i64,
    count: i64,
    from: *const i64,
    to: *const i64,
    values: *const f64,
    base: i32,
    kind: i32,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    // SAFETY: the header states the lengths.
    create(out, || unsafe { from_triplets(n, count, from, to, values, base, kind) })
}

/// Makes a chain of `n` states from a dense array, in which row (or column) i is the n values that begin at values[i *
/// leading_dimension]. A row-stochastic matrix is SLOWMODE_OUTGOING in row-major storage and SLOWMODE_INCOMING in
/// column-major storage. `base` is the number of the first state in messages and outputs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_from_dense(
    n: i64,
    values: *const f64,
    leading_dimension: i64,
    base: i32,
    direction: i32,
    kind: i32,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    create(out, || {
        let (n, stride) = (states(n)?, natural(leading_dimension, "the leading dimension")?);
        let (direction, kind) = (constants::direction(direction)?, constants::kind(kind)?);
        // SAFETY: the header states the layout.
        let values = unsafe { input(values, strided(n, n, stride)?, "values") }?;
        Chain::from_dense(n, values, stride, natural(base, "the base")?, direction, kind).map(slowmode_chain)
    })
}

/// Makes the chain that restarts from the distribution `to`, with the probability `restart` per step or, in continuous
/// time, at the rate `restart`. `to` has one element for each state, and need not be normalised; NULL stands for the
/// uniform distribution. No dense matrix is formed.
///
/// In discrete time the chain is (1 - restart) P + restart 1 to', with 0 < restart <= 1, so its pi is PageRank with a
/// damping factor of 1 - restart. A state that was given no weight at all has the row `to`; a state with only a
/// self-loop follows the formula. The new chain has the same states as `chain`. The calls that list or count its
/// transitions give the transitions of `chain`, without the restarts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_with_restart(
    chain: Option<&slowmode_chain>,
    restart: f64,
    to: *const f64,
    length: i64,
    out: Option<&mut *mut slowmode_chain>,
) -> i32 {
    create_together(ranks(chain), out, || {
        let chain = &given(chain, "chain")?.0;
        // SAFETY: the array has `length` elements.
        let to = (!to.is_null()).then(|| unsafe { by_state(to, length, chain.states(), "to") }).transpose()?;
        chain.with_restart(restart, to).map(slowmode_chain)
    })
}

/// For each state, 1 if it was given no weight at all, like a web page without links, and otherwise 0. Only a chain of
/// SLOWMODE_WEIGHTS has such states. They are absorbing, but a chain with a restart leaves them at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_dangling(chain: Option<&slowmode_chain>, flags: *mut i8, length: i64) -> i32 {
    // SAFETY: the buffer has room for `length` elements.
    let flags = unsafe { Output::new(flags, length, "flags") };
    call(|| {
        let chain = &given(chain, "chain")?.0;
        flags.fill((0..chain.states()).map(|state| chain.is_dangling(state).into()))
    })
}

/// The number of states, and in `jumps` the number of transitions (positive off-diagonal entries). Each output may be
/// NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_size(
    chain: Option<&slowmode_chain>,
    states: Option<&mut i64>,
    jumps: Option<&mut i64>,
) -> i32 {
    call(|| {
        let chain = &given(chain, "chain")?.0;
        put(states, chain.states() as i64);
        put(jumps, chain.jumps() as i64);
        Ok(())
    })
}

/// For a chain on several ranks: in `first` the number of states on all earlier ranks, and in `total` the number on all ranks together.
/// Any other chain has 0 and its number of states. Each output may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_range(
    chain: Option<&slowmode_chain>,
    first: Option<&mut i64>,
    total: Option<&mut i64>,
) -> i32 {
    call(|| {
        let chain = &given(chain, "chain")?.0;
        put(first, chain.first_state() as i64);
        put(total, chain.total_states() as i64);
        Ok(())
    })
}

/// The number that the first state has in messages and outputs: 0 or 1.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_base(chain: Option<&slowmode_chain>, base: Option<&mut i32>) -> i32 {
    call(|| {
        *given(base, "base")? = given(chain, "chain")?.0.given_base() as i32;
        Ok(())
    })
}

/// What the entries were given as: SLOWMODE_PROBABILITIES, SLOWMODE_RATES or SLOWMODE_WEIGHTS.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_kind(chain: Option<&slowmode_chain>, kind: Option<&mut i32>) -> i32 {
    call(|| {
        *given(kind, "kind")? = constants::kind_code(given(chain, "chain")?.0.kind());
        Ok(())
    })
}

/// Gives 1 if the chain is irreducible and satisfies detailed balance up to rounding errors, else 0. Takes linear time.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_is_reversible(chain: Option<&slowmode_chain>, reversible: Option<&mut i32>) -> i32 {
    call_on(ranks(chain), || {
        *given(reversible, "reversible")? = given(chain, "chain")?.0.is_reversible()?.into();
        Ok(())
    })
}

/// Copies the transitions out as triplets, sorted by `from` and then by `to`, with states counted from the chain's
/// base. Weights come out as probabilities. Each buffer needs one element for each transition.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slowmode_chain_jumps(
    chain: Option<&slowmode_chain>,
    from: *mut i64,
    to: *mut i64,
    values: *mut f64,
    length: i64,
) -> i32 {
    // SAFETY: each buffer has room for `length` elements.
    let (from, to, values) = unsafe {
        (Output::new(from, length, "from"), Output::new(to, length, "to"), Output::new(values, length, "values"))
    };
    call(|| {
        let chain = &given(chain, "chain")?.0;
        let (from, to, values) = (from.take(chain.jumps())?, to.take(chain.jumps())?, values.take(chain.jumps())?);
        let jumps = (0..chain.states()).flat_map(|i| chain.jumps_from(i).map(move |(j, value)| (i, j, value)));
        for (at, (i, j, value)) in jumps.enumerate() {
            (from[at], to[at], values[at]) = ((i + chain.base) as i64, (j + chain.given_base()) as i64, value);
        }
        Ok(())
    })
}

/// Frees a chain. Whatever was made from it stays valid.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_chain_free(chain: Option<Box<slowmode_chain>>) {
    drop(chain);
}
