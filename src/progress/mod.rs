//! What a computation tells its caller: its progress, its attempts and its report.

mod attempts;
mod method;
mod monitor;
mod report;

pub use attempts::{Attempt, last_attempts};
pub(crate) use attempts::{SOLVED, TOO_SLOW, UNCONVERGED, joining_attempts, sharing_attempts};
pub(crate) use method::METHODS;
pub use method::Method;
pub(crate) use monitor::{Callback, Monitor, Stall};
pub use monitor::{Progress, Stage};
pub(crate) use report::AIM;
pub use report::{AdaptiveLevel, Report};
