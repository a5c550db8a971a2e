//! Statuses and the messages that go with them.

use std::fmt;
use std::sync::Arc;

/// Why a call failed. The numbers are those of the C interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum Status {
    /// The answer is not known to be right to the tolerance.
    NotConverged = 1,
    /// An argument or an option is out of range.
    InvalidArgument = 2,
    /// The matrix does not describe a Markov chain of the stated kind.
    InvalidMatrix = 3,
    /// The chain has several communicating classes, so the question has no single answer.
    Reducible = 4,
    /// An allocation failed or would exceed the budget.
    OutOfMemory = 5,
    /// The progress callback asked to stop.
    Cancelled = 6,
    /// A file could not be read, parsed or written.
    Io = 7,
    /// The chosen method cannot do this job, or a documented limit is exceeded.
    Unsupported = 8,
    /// A fault in the library.
    Internal = 9,
}

impl Status {
    /// The status with this number, or `Internal` if the number is unknown.
    pub(crate) fn of(number: i32) -> Self {
        use Status::*;
        let all = [NotConverged, InvalidArgument, InvalidMatrix, Reducible, OutOfMemory, Cancelled, Io, Unsupported];
        all.into_iter().find(|&status| status as i32 == number).unwrap_or(Internal)
    }
}

/// A status, with a message that names the cause and the likely remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    status: Status,
    message: String,
    partial_answer: Option<PartialAnswer>,
}

/// Two are equal if they have the same bits, since they hold NaN.
#[derive(Clone)]
struct PartialAnswer(Arc<Vec<f64>>);

impl PartialEq for PartialAnswer {
    fn eq(&self, other: &Self) -> bool {
        self.0.iter().map(|x| x.to_bits()).eq(other.0.iter().map(|x| x.to_bits()))
    }
}

impl Eq for PartialAnswer {}

impl fmt::Debug for PartialAnswer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} numbers", self.0.len())
    }
}

/// The result of any call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), partial_answer: None }
    }

    pub(crate) fn with_partial_answer(self, values: Vec<f64>) -> Self {
        Self { partial_answer: Some(PartialAnswer(Arc::new(values))), ..self }
    }

    /// The table that a call with a list of times has found, if it has not converged. The times that were not reached have NaN.
    pub fn partial_answer(&self) -> Option<&[f64]> {
        self.partial_answer.as_ref().map(|answer| &answer.0[..])
    }

    /// Prefixes the message with the `place` where the error arose.
    pub(crate) fn within(self, place: impl fmt::Display) -> Self {
        Self::new(self.status, format!("{place}: {self}"))
    }

    /// The kind of failure.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The cause, in plain words.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Returns early with a status and a formatted message.
macro_rules! fail {
    ($status:ident, $($message:tt)*) => {
        return Err($crate::error::Error::new($crate::error::Status::$status, format!($($message)*)))
    };
}
pub(crate) use fail;
