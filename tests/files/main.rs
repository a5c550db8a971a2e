//! Reading files.

mod as_written;
mod formats;
mod refused;
