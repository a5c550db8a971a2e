"""Many chains of one size in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._errors import BY_STATUS, CancelledError, InternalError, InvalidMatrixError, NotConvergedError, SlowmodeError
from ._library import Direction, Integers, Kind, Reals
from ._options import Setting, lists_options, new_options
from ._progress import Listener, watched
from ._results import Numbers

Stack: TypeAlias = "ArrayLike | Sequence[scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]]"

# The library writes no status if it refuses the whole call.
_UNWRITTEN = -1


@dataclass(frozen=True, eq=False)
class Batch:
    """The answers for a stack of chains. The first axis of each array counts the chains.

    A chain that has not converged has its best answer, and what could not be found is NaN.
    """

    stationary: Reals = field(repr=False)
    rates: Numbers = field(repr=False)
    """The k relaxation rates of each chain. If k cuts a conjugate pair, its second member is left out."""
    vectors: Numbers = field(repr=False)
    """For each chain, one column for each mode: densities, unless the option `vectors` is "observable"."""
    converged: NDArray[np.bool_]
    """For each chain, whether its whole answer is right to the tolerances."""
    failures: dict[int, type[SlowmodeError]]
    """For each other chain, the error that it would raise alone."""
    message: str | None
    """Why the first of these has failed."""


def _on_one_pattern(matrices: Sequence[Any]) -> tuple[int, Integers, Integers, Reals]:
    """The size, the offsets and the indices of the union of the patterns, and a row of values for each matrix."""
    entries = [scipy.sparse.coo_array(matrix) for matrix in matrices]
    n = entries[0].shape[0]
    if other := next((own.shape for own in entries if own.shape != (n, n)), None):
        raise InvalidMatrixError(f"a matrix has shape {other}, but all must have shape {(n, n)}")
    keys = np.concatenate([own.row.astype(np.int64) * n + own.col for own in entries])
    pattern, places = np.unique(keys, return_inverse=True)
    places += np.repeat(np.arange(len(entries)) * pattern.size, [own.nnz for own in entries])
    given = c.reals(np.concatenate([own.data for own in entries]), "the matrices")
    values = np.bincount(places, given, len(entries) * pattern.size).astype(np.float64, copy=False)
    offsets = np.searchsorted(pattern, np.arange(n + 1) * n).astype(np.int64)
    return n, offsets, pattern % max(n, 1), values


def _numbers(parts: Reals) -> Numbers:
    numbers: Numbers = parts[0] + 1j * parts[1] if np.nan_to_num(parts[1]).any() else parts[0]
    return numbers


@lists_options
def solve_batch(
    matrices: Stack,
    k: int = 0,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Batch:
    """pi and the k slowest modes of many chains of one size, which share the threads.

    `matrices` is an array of shape (chains, states, states), or a list of sparse matrices. Each chain gets the answer
    that it would get alone. One that fails does not stop the others and raises nothing: it is logged as a warning, and
    `Batch.converged` tells which it is. `progress` is told the number of chains that are done, as its `iteration`.
    Other arguments are as for `Hierarchy`.
    """
    batch = _solve(matrices, k, kind, direction, progress, options)
    if batch.message is not None:
        c.LOG.warning(batch.message)
    return batch


def stationary_of_stack(
    matrices: Stack,
    kind: Kind | None,
    direction: Direction | None,
    progress: Listener | None,
    options: dict[str, Setting],
) -> Reals:
    """pi of each chain; or the error of the first that fails."""
    batch = _solve(matrices, 0, kind, direction, progress, options)
    failure = next(iter(batch.failures.values()), NotConvergedError)
    if failure is not NotConvergedError:
        raise failure(batch.message)
    return c.judged(batch.stationary, batch.message)


def _solve(
    matrices: Stack,
    k: int,
    kind: Kind | None,
    direction: Direction | None,
    progress: Listener | None,
    options: dict[str, Setting],
) -> Batch:
    given: Any = matrices
    offsets = indices = None
    if isinstance(given, Sequence) and any(map(scipy.sparse.issparse, given)):
        count, (n, offsets, indices, values) = len(given), _on_one_pattern(given)
    else:
        values = c.reals(np.ma.asarray(given), "the matrices")
        if values.ndim != 3 or values.shape[1] != values.shape[2]:
            raise InvalidMatrixError(f"the stack has shape {values.shape}; it needs the shape (chains, states, states)")
        count, n = values.shape[:2]
    meaning = c.code(direction or "outgoing", Direction, "direction"), c.code(kind or "probabilities", Kind, "kind")
    k = c.integer(k)
    # The library refuses any other k.
    width = k if 0 <= k < n else 0
    pi, rates, vectors = np.empty((count, n)), np.empty((2, count, width)), np.empty((2, count, width, n))
    statuses, settings = np.full(count, _UNWRITTEN, np.int32), new_options(options)
    try:
        with watched(progress):
            arguments = n, offsets, indices, values, 0, *meaning, k, settings, pi, *rates, *vectors, statuses, count
            message = c.call("solve_batch", *arguments)
    except SlowmodeError as error:
        if isinstance(error, CancelledError) or not count or statuses[0] == _UNWRITTEN:
            raise
        message = str(error)
    errors: dict[int, type[SlowmodeError]] = {1: NotConvergedError, **BY_STATUS}
    failures = {int(at): errors.get(statuses[at], InternalError) for at in np.flatnonzero(statuses)}
    return Batch(pi, _numbers(rates), _numbers(vectors).transpose(0, 2, 1), statuses == 0, failures, message)
