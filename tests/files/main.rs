//! Reading files.

mod as_written;
mod formats;
mod labels;
mod refused;
