"""One row of a table: our answer and a peer's, each timed and held against the reference."""

from __future__ import annotations

import contextlib
import io
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from measure import print_heading, print_row

TOLERANCE, VECTOR_TOLERANCE = 1e-8, 1e-6  # the defaults of the library
PEER_SECONDS = 20.0  # a peer is interrupted after this time, once it is outside compiled code
REASON_LENGTH = 60

Distance = Callable[[Any, Any], float]


class OutOfTime(BaseException):
    """Not an Exception, which a peer might catch."""


@dataclass
class Attempt:
    answer: Any = None
    seconds: float = np.nan
    failure: str = ""

    @property
    def time(self) -> str:
        return "" if self.failure else f"{self.seconds:.4f}"


def interrupt(*_: object) -> NoReturn:
    raise OutOfTime


def attempt(job: Callable[[], Any], limit: float = 0) -> Attempt:
    """Runs a job silently. A `limit` of 0 is none."""
    signal.signal(signal.SIGALRM, interrupt)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            signal.setitimer(signal.ITIMER_REAL, limit, limit)
            try:
                start = time.perf_counter()
                answer = job()
                return Attempt(answer, time.perf_counter() - start)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
    except OutOfTime:
        return Attempt(failure=f"over {limit:g} s")
    except Exception as error:  # noqa: BLE001 (a peer fails in any way, and the row says how)
        reason = " ".join(str(error).replace("|", "").split())
        return Attempt(failure=f"{type(error).__name__}: {reason[:REASON_LENGTH] if limit else reason}")


def by_peer(job: Callable[[], Any] | None) -> Attempt:
    return attempt(job, PEER_SECONDS) if job else Attempt(failure="not tried: too large")


def relative(found: Any, true: Any) -> float:
    """The largest relative error of an entry. An entry that should be 0 is relative to the largest."""
    size = np.abs(true)
    return float(np.max(np.abs(found - true) / np.where(size == 0, np.max(size) or 1, size)))


class Table:
    """Prints the rows, and keeps the answers of ours that miss their tolerance."""

    def __init__(self) -> None:
        self.failures: list[str] = []
        self.checked = 0

    def begin(self, peer: str) -> None:
        print(f"\nBeside {peer}:\n")
        print_heading(f"chain|question|difference|our error|{peer}'s error|ours, s|{peer}, s")

    def check(self, label: str, is_right: bool, detail: str) -> None:
        self.checked += 1
        if not is_right:
            self.failures.append(f"{label}: {detail}")

    def row(
        self,
        label: tuple[str, str],
        ours: Callable[[], Any],
        theirs: Callable[[], Any] | None,
        true: Any,
        distance: Distance = relative,
        tolerance: float = TOLERANCE,
    ) -> None:
        both = attempt(ours), by_peer(theirs)
        errors = [np.nan if one.failure else distance(one.answer, true) for one in both]
        is_complete = not any(one.failure for one in both)
        difference = f"{distance(both[1].answer, both[0].answer):.0e}" if is_complete else ""
        self.report(label, both, difference, errors, tolerance)

    def report(
        self,
        label: tuple[str, str],
        both: tuple[Attempt, Attempt],
        difference: str,
        errors: list[float],
        tolerance: float,
    ) -> None:
        verdicts = [
            one.failure or f"{error:.0e}" + ("" if error <= tolerance else " (off)")
            for one, error in zip(both, errors, strict=True)
        ]
        self.check(", ".join(label), errors[0] <= tolerance, verdicts[0])
        print_row([*label, difference, *verdicts, *(one.time for one in both)])
