"""Calls into the C interface. ctypes releases the GIL for the length of each."""

import ctypes
import logging
import operator
import os
import sys
import weakref
from functools import cache
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._argtypes import ARGTYPES
from ._array import Array
from ._errors import BY_STATUS, InternalError, InvalidArgumentError, NotConvergedError

# The position of each word in its list is the value of its constant in slowmode.h.
Direction = Literal["outgoing", "incoming"]
Kind = Literal["probabilities", "rates", "weights"]
Form = Literal["density", "observable"]
Stage = Literal["setup", "stationary", "modes", "time"]
Format = Literal["matrix-market", "transitions", "numpy", "edges", "dense"]

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Answer = TypeVar("Answer")

LOG = logging.getLogger("slowmode")

_OK, _NOT_CONVERGED = 0, 1
_FILE_NAME = {"darwin": "libslowmode.dylib", "win32": "slowmode.dll"}.get(sys.platform, "libslowmode.so")


def _load() -> ctypes.CDLL:
    path = os.environ.get("SLOWMODE_LIB") or str(Path(__file__).with_name(_FILE_NAME))
    try:
        library = ctypes.CDLL(path)
    except OSError as cause:
        raise ImportError(f"{cause}; install slowmode with pip, or set SLOWMODE_LIB to {_FILE_NAME}") from cause
    library.slowmode_last_error.restype = ctypes.c_char_p
    return library


_library = _load()


@cache
def _function(name: str) -> Any:
    """The function slowmode_NAME, with its argument types."""
    function = getattr(_library, f"slowmode_{name}")
    function.argtypes = ARGTYPES[name]
    return function


def bare(name: str) -> Any:
    """The function slowmode_NAME without any check: it takes the address of each array, and returns its status."""
    function = _library[f"slowmode_{name}"]
    function.argtypes = [ctypes.c_void_p if isinstance(own, Array) else own for own in ARGTYPES[name]]
    return function


class Handle:
    """Owns an object of the library, such as a "chain". Pass `out` to the call that makes it."""

    def __init__(self, noun: str) -> None:
        pointer = ctypes.c_void_p()
        # ctypes passes this attribute in place of the handle.
        self._as_parameter_ = pointer
        self.out = ctypes.byref(pointer)
        free = _function(f"{noun}_free")
        free.restype = None
        # At exit a daemon thread may still be working on the object.
        weakref.finalize(self, free, pointer).atexit = False

    def __reduce__(self) -> NoReturn:
        raise TypeError("an address in the library cannot be pickled")


def _checked(value: object) -> object:
    """Encodes a string, and refuses the integers and strings that would be cut short silently on their way to C."""
    if isinstance(value, int) and value.bit_length() > 63:
        raise InvalidArgumentError(f"{value} does not fit in 64 bits")
    if isinstance(value, str):
        value = value.encode()
    if isinstance(value, bytes) and b"\0" in value:
        raise InvalidArgumentError(f"{value!r} holds a NUL character")
    return value


def call(name: str, *arguments: object) -> str | None:
    """Calls slowmode_NAME. Returns why the answer has not converged, if it has not; raises on other failures.

    Arrays must be contiguous and have the element type of the header. An output of one value is a ctypes object.
    """
    status = _function(name)(*map(_checked, arguments))
    if status == _OK:
        return None
    message: str = _library.slowmode_last_error().decode(errors="replace")
    if status == _NOT_CONVERGED:
        return message
    message = message.replace("slowmode_chain_restrict", "Chain.restrict")
    raise BY_STATUS.get(status, InternalError)(message)


def create(noun: str, name: str, *arguments: object) -> Handle:
    """Calls a function whose last argument receives a new object."""
    handle = Handle(noun)
    call(name, *arguments, handle.out)
    return handle


def query(name: str, *arguments: object) -> list[Any]:
    """Calls a function whose remaining arguments receive one value each, and returns these values."""
    outputs = [pointer._type_() for pointer in ARGTYPES[name][len(arguments) :]]
    call(name, *arguments, *outputs)
    return [output.value for output in outputs]


def fetch(name: str, *arguments: object, length: int) -> list[NDArray[Any]]:
    """Calls a function whose remaining arguments are output arrays and their length, and returns these arrays."""
    buffers = [np.empty(length, array.dtype) for array in ARGTYPES[name][len(arguments) : -1]]
    call(name, *arguments, *buffers, length)
    return buffers


def judged(answer: Answer, shortfall: str | None) -> Answer:
    """The answer, unless `call` gave a reason why it has not converged."""
    if shortfall is not None:
        raise NotConvergedError(shortfall, answer)
    return answer


def number(name: str, *arguments: object) -> int:
    """Calls a function whose last argument receives an integer, and returns it."""
    return int(query(name, *arguments)[0])


def lines(name: str, *arguments: object) -> list[str]:
    """Calls a function whose last argument receives a text, and returns its lines."""
    text: bytes = query(name, *arguments)[0]
    return text.decode().splitlines()


def code(word: str, choices: object, name: str) -> int:
    """The number of a word among the `choices` of a Literal."""
    words = get_args(choices)
    if word not in words:
        raise InvalidArgumentError(f"{name} is {word!r}; it must be one of {', '.join(words)}")
    return words.index(word)


def integer(value: int) -> int:
    """A plain int from any kind of integer; a float is refused."""
    return operator.index(value)


def reals(values: ArrayLike, name: str) -> Reals:
    """A contiguous, aligned array of doubles, without a silent loss of imaginary parts. Masked entries are 0."""
    if np.iscomplexobj(values):
        raise InvalidArgumentError(f"{name} must be real, not complex")
    if isinstance(values, np.ma.MaskedArray):
        values = values.filled(0)
    return np.require(np.asarray(values), np.float64, ["C", "A"])


def version() -> str:
    return ".".join(map(str, query("version")))


def release_memory() -> int:
    """Returns to the system the freed pages that are kept for the next call, and says how many bytes they were."""
    return number("release_memory")
