"""Long calls: the progress callback, and signals such as Ctrl-C.

No exception may unwind through the library. One that is raised during a call is kept, cancels the call at
its next callback, and is raised again once the call has returned.
"""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, get_args

from ._library import Stage


@dataclass(frozen=True)
class Progress:
    """The state of a running computation."""

    stage: Stage
    iteration: int
    error: float
    """The estimated relative error; infinite while there is no estimate."""
    time: float = 0.0
    """The time that has been reached in the stage "time", where `iteration` counts the times that have been answered."""


Listener = Callable[[Progress], object]


class _CProgress(ctypes.Structure):
    _fields_ = [
        ("size", ctypes.c_int32),
        ("stage", ctypes.c_int32),
        ("iteration", ctypes.c_int64),
        ("error", ctypes.c_double),
        ("time", ctypes.c_double),
    ]


@dataclass
class _Watch:
    listener: Listener | None
    raised: BaseException | None = None
    is_over: bool = False


# The library calls back on the calling thread, so the thread tells which call a callback belongs to.
_thread = threading.local()


def _on_progress(pointer: Any, _: object) -> int:
    watch: _Watch | None = getattr(_thread, "watch", None)
    if watch is None:
        return 0
    try:
        if watch.raised is None and watch.listener is not None:
            now = pointer.contents
            # The structure of an older library ends before the time.
            time = now.time if now.size >= ctypes.sizeof(now) else 0.0
            verdict = watch.listener(Progress(get_args(Stage)[now.stage], now.iteration, now.error, time))
            if verdict is not None and not verdict:
                return 1
    except BaseException as exception:  # noqa: BLE001 - raised again after the call
        watch.raised = exception
    return int(watch.raised is not None)


CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(_CProgress), ctypes.c_void_p)(_on_progress)


_SIGNALS = sorted(signal.valid_signals())


@dataclass
class _Handler:
    """Stands in for a signal's handler during a call.

    Python runs a handler on entering the callback, before any `try` in it, and ctypes would drop its exception.
    """

    watch: _Watch
    own: Callable[[int, FrameType | None], object]

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.own(number, frame)
        except BaseException as exception:
            if self.watch.is_over:
                raise
            self.watch.raised = exception if self.watch.raised is None else self.watch.raised
        if not self.watch.is_over:
            # The handler may have installed handlers.
            _stand_in(self.watch)


def _stand_in(watch: _Watch) -> None:
    for number in _SIGNALS:
        handler = signal.getsignal(number)
        if callable(handler) and not (isinstance(handler, _Handler) and handler.watch is watch):
            signal.signal(number, _Handler(watch, handler))


def _stand_down(watch: _Watch) -> None:
    for number in _SIGNALS:
        handler = signal.getsignal(number)
        if isinstance(handler, _Handler) and handler.watch is watch:
            signal.signal(number, handler.own)


@contextmanager
def watched(listener: Listener | None) -> Iterator[None]:
    """Surrounds a call whose options have CALLBACK."""
    watch, outer = _Watch(listener), getattr(_thread, "watch", None)
    gets_signals = threading.current_thread() is threading.main_thread()
    try:
        _thread.watch = watch
        if gets_signals:
            _stand_in(watch)
        yield
    finally:
        _thread.watch, watch.is_over = outer, True
        if gets_signals:
            _stand_down(watch)
        if watch.raised is not None:
            raise watch.raised from None
