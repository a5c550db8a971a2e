"""One exception for each status of the C interface."""

from typing import Any


class SlowmodeError(Exception):
    """The base of all errors from the library."""


class NotConvergedError(SlowmodeError):
    """The answer is not known to be right to the tolerance.

    `partial` is what the call would have returned, holding the best answer so far.
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class InvalidArgumentError(SlowmodeError, ValueError):
    """An argument or an option is out of range."""


class InvalidMatrixError(SlowmodeError, ValueError):
    """The matrix is not a Markov chain of the stated kind."""


class ReducibleError(SlowmodeError):
    """The chain falls into classes; see `Chain.classes` and `Chain.restrict`."""


class OutOfMemoryError(SlowmodeError, MemoryError):
    """An allocation failed or would exceed its budget."""


class CancelledError(SlowmodeError):
    """The progress callback returned False."""


class FileError(SlowmodeError, OSError):
    """A file could not be read or parsed."""


class UnsupportedError(SlowmodeError):
    """The chosen method cannot do this job, or a limit is exceeded."""


class InternalError(SlowmodeError):
    """A fault in the library."""


BY_STATUS: dict[int, type[SlowmodeError]] = {
    2: InvalidArgumentError,
    3: InvalidMatrixError,
    4: ReducibleError,
    5: OutOfMemoryError,
    6: CancelledError,
    7: FileError,
    8: UnsupportedError,
}
