//! One step of a parameter sweep.

use super::arguments::given;
use super::chain::slowmode_chain;
use super::hierarchy::{self, slowmode_hierarchy};
use super::modes::slowmode_modes;
use super::options::{chosen, slowmode_options};
use super::status::create_on;

/// Like `slowmode_setup`, for a chain on the same states as the chain of `previous`, with other values. Its pattern of
/// transitions may have changed too; less is then reused.
///
/// The iteration for pi starts from the previous pi, whatever start `options` has. Unless `previous_modes` is NULL,
/// solves on the new hierarchy start from those modes, if their own options give no start. `options` may be NULL for
/// the options of `previous`, which is unchanged and must still be freed. A chain with another number of states
/// gives SLOWMODE_INVALID_ARGUMENT.
#[unsafe(no_mangle)]
pub extern "C" fn slowmode_update(
    previous: Option<&slowmode_hierarchy>,
    previous_modes: Option<&slowmode_modes>,
    chain: Option<&slowmode_chain>,
    options: Option<&slowmode_options>,
    out: Option<&mut *mut slowmode_hierarchy>,
) -> i32 {
    let update = || {
        let (previous, chain) = (&given(previous, "previous")?.0, &given(chain, "chain")?.0);
        let options = chosen(options, previous.options());
        previous.update_best_effort(chain, previous_modes.map(|modes| &modes.0), options).map(slowmode_hierarchy)
    };
    create_on(hierarchy::ranks(previous), out, update, |hierarchy| hierarchy.0.report().check())
}
