//! Why the command ends with a status other than 0.

use std::fmt::Display;

use slowmode::{Report, Status};

pub struct Failure {
    pub status: Status,
    pub message: String,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// Puts the place of the failure before its message.
    pub fn within(self, place: impl Display) -> Self {
        Self::new(self.status, format!("{place}: {}", self.message))
    }

    /// The status as the JSON names it.
    pub fn name(&self) -> &'static str {
        match self.status {
            Status::NotConverged => "not_converged",
            Status::InvalidArgument => "invalid_argument",
            Status::InvalidMatrix => "invalid_matrix",
            Status::Reducible => "reducible",
            Status::OutOfMemory => "out_of_memory",
            Status::Cancelled => "cancelled",
            Status::Io => "io",
            Status::Unsupported => "unsupported",
            _ => "internal",
        }
    }
}

impl From<slowmode::Error> for Failure {
    fn from(error: slowmode::Error) -> Self {
        Self::new(error.status(), error.message())
    }
}

/// Fails if the answer that a report describes is not right to the tolerance.
pub fn shortfall(report: &Report) -> Outcome {
    report.shortfall.as_ref().map_or(Ok(()), |reason| Err(Failure::new(Status::NotConverged, reason)))
}
