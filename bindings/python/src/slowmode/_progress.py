"""Long calls: their options, the progress callback, and Ctrl-C.

No exception may unwind through the library. One that is raised during a call is kept, cancels the call at
its next callback, and is raised again once the call has returned.
"""

import ctypes
import numbers
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, get_args

from . import _library as c
from ._library import Stage


@dataclass(frozen=True)
class Progress:
    """The state of a running computation."""

    stage: Stage
    iteration: int
    error: float
    """The estimated relative error; infinite while there is no estimate."""


Setting = int | float | str
Listener = Callable[[Progress], object]


class _CProgress(ctypes.Structure):
    _fields_ = [
        ("size", ctypes.c_int32),
        ("stage", ctypes.c_int32),
        ("iteration", ctypes.c_int64),
        ("error", ctypes.c_double),
    ]


@dataclass
class _Watch:
    listener: Listener | None
    raised: BaseException | None = None


# The library calls back on the calling thread, so the thread tells which call a callback belongs to.
_thread = threading.local()


def _on_progress(pointer: Any, _: object) -> int:
    watch: _Watch | None = getattr(_thread, "watch", None)
    if watch is None:
        return 0
    try:
        if watch.raised is None and watch.listener is not None:
            now = pointer.contents
            verdict = watch.listener(Progress(get_args(Stage)[now.stage], now.iteration, now.error))
            if verdict is not None and not verdict:
                return 1
    except BaseException as exception:  # noqa: BLE001 - raised again after the call
        watch.raised = exception
    return int(watch.raised is not None)


CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(_CProgress), ctypes.c_void_p)(_on_progress)


@contextmanager
def watched(listener: Listener | None) -> Iterator[None]:
    """Surrounds a call whose options have CALLBACK."""
    watch, outer = _Watch(listener), getattr(_thread, "watch", None)
    handler = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None

    # Python runs a signal handler on entering the callback, before any `try` in it, and ctypes would drop its exception.
    def on_interrupt(number: int, frame: FrameType | None) -> None:
        try:
            if callable(handler):
                handler(number, frame)
        except BaseException as exception:  # noqa: BLE001 - raised again after the call
            watch.raised = exception

    try:
        _thread.watch = watch
        if callable(handler):
            signal.signal(signal.SIGINT, on_interrupt)
        yield
    finally:
        _thread.watch = outer
        if callable(handler) and signal.getsignal(signal.SIGINT) is on_interrupt:
            signal.signal(signal.SIGINT, handler)
        if watch.raised is not None:
            raise watch.raised from None


def new_options(settings: Mapping[str, Setting]) -> c.Handle:
    options = c.create("options", "options_new")
    c.call("options_set_progress", options, CALLBACK, None)
    for key, value in settings.items():
        if isinstance(value, numbers.Integral):
            c.call("options_set_int", options, key, int(value))
        elif isinstance(value, numbers.Real):
            c.call("options_set_real", options, key, float(value))
        else:
            c.call("options_set_string", options, key, str(value))
    return options
