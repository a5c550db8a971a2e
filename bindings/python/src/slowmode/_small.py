"""The short way from a small matrix to its answer, for callers who solve thousands.

It makes the same calls into the library as the usual way, without the objects and the handling of signals around them.
Anything but a plain success is left to the usual way, which then reports it.
"""

from collections.abc import Callable, Mapping
from ctypes import byref, c_char_p, c_void_p
from functools import lru_cache
from typing import Any, get_args

import numpy as np
import scipy.sparse

from . import _library as c
from ._library import Direction, Kind, Reals
from ._names import Naming
from ._options import Setting, new_options
from ._results import Modes

# Up to this many states a solve is over before anyone could interrupt it.
_MOST_STATES = 200

_SPARSE = scipy.sparse.csr_array, scipy.sparse.csr_matrix
_DIRECTIONS = {word: code for code, word in enumerate(get_args(Direction))} | {None: 0}
_KINDS = {word: code for code, word in enumerate(get_args(Kind))} | {None: 0}
_DOUBLE, _INDEX = np.dtype(np.float64), np.dtype(np.int32)

_from_dense, _from_compressed, _free_chain = map(
    c.bare, ("chain_from_dense", "chain_from_compressed_i32", "chain_free")
)
_set_up, _notes, _free_hierarchy = map(c.bare, ("setup", "hierarchy_notes", "hierarchy_free"))
_stationary, _solve = map(c.bare, ("stationary", "solve"))


@lru_cache(maxsize=32)
def _options(settings: tuple[tuple[str, type, Any], ...]) -> c.Handle:
    return new_options({key: value for key, _, value in settings}, has_callback=False)


def _is_plain(array: Any, dtype: np.dtype[Any]) -> bool:
    flags = array.flags
    return bool(array.dtype == dtype and flags.c_contiguous and flags.aligned)


def _make_chain(matrix: Any, direction: int, kind: int, chain: c_void_p) -> int:
    """Fills in the `chain`, and returns its number of states; 0 if the matrix does not suit, or is refused."""
    if not (type(matrix) is np.ndarray or type(matrix) in _SPARSE) or len(shape := matrix.shape) != 2:
        return 0
    n: int = shape[0]
    if n != shape[1] or n > _MOST_STATES:
        return 0
    if type(matrix) is np.ndarray:
        if matrix.dtype.kind not in "fiu":
            return 0
        values = matrix if _is_plain(matrix, _DOUBLE) else matrix.astype(_DOUBLE, order="C")
        return 0 if _from_dense(n, values.ctypes.data, n, 0, direction, kind, byref(chain)) else n
    offsets, indices, values = matrix.indptr, matrix.indices, matrix.data
    if not (_is_plain(offsets, _INDEX) and _is_plain(indices, _INDEX) and _is_plain(values, _DOUBLE)):
        return 0
    if offsets.size != n + 1 or offsets[0] != 0 or offsets[-1] > min(indices.size, values.size):
        return 0
    arrays = offsets.ctypes.data, indices.ctypes.data, values.ctypes.data
    return 0 if _from_compressed(n, *arrays, 0, direction, kind, byref(chain)) else n


def _answer(
    matrix: Any,
    kind: Kind | None,
    direction: Direction | None,
    options: Mapping[str, Setting],
    ask: Callable[[c_void_p, int], Any],
) -> Any:
    """What `ask` makes of the hierarchy and its number of states; None unless the setup succeeds without a note."""
    settings: Any = tuple((key, type(value), value) for key, value in options.items()) if options else ()
    if kind not in _KINDS or direction not in _DIRECTIONS or any(own[1] not in (int, float, str) for own in settings):
        return None
    chain, hierarchy, notes = c_void_p(), c_void_p(), c_char_p()
    try:
        n = _make_chain(matrix, _DIRECTIONS[direction], _KINDS[kind], chain)
        if not n or _set_up(chain, _options(settings) if settings else None, byref(hierarchy)):
            return None
        return None if _notes(hierarchy, notes) or notes.value else ask(hierarchy, n)
    finally:
        _free_chain(chain)
        _free_hierarchy(hierarchy)


def _read_stationary(hierarchy: c_void_p, n: int) -> Reals | None:
    pi = np.empty(n)
    return None if _stationary(hierarchy, pi.ctypes.data, n) else pi


def stationary(
    matrix: Any, kind: Kind | None, direction: Direction | None, options: Mapping[str, Setting]
) -> Reals | None:
    pi: Reals | None = _answer(matrix, kind, direction, options, _read_stationary)
    return pi


def modes(
    matrix: Any, k: int, kind: Kind | None, direction: Direction | None, options: Mapping[str, Setting]
) -> Modes | None:
    def solve(hierarchy: c_void_p, n: int) -> Modes | None:
        handle = c.Handle("modes")
        if not 0 < k < n or _solve(hierarchy, k, None, handle.out):
            return None
        return Modes(handle, Naming(n), is_discrete=kind != "rates", converged=True)

    found: Modes | None = _answer(matrix, kind, direction, options, solve) if type(k) is int else None
    return found
