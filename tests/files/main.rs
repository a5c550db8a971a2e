//! Reading files.

mod as_written;
mod formats;
mod labels;
mod large;
mod refused;
