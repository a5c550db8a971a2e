"""A chain whose rows lie on the ranks of a communicator of mpi4py."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError, UnsupportedError
from ._library import Direction, Kind, Reals
from ._names import Naming, States, Vector


class Communicator(Protocol):
    """An intracommunicator of mpi4py."""

    def py2f(self) -> int: ...

    def allgather(self, sendobj: Any) -> list[Any]: ...


@cache
def _layer() -> ctypes.CDLL:
    """The library for MPI, which was built with the local mpicc."""
    name = "libslowmode_mpi.0.dylib" if sys.platform == "darwin" else "libslowmode_mpi.so.0"
    try:
        layer = ctypes.CDLL(os.environ.get("SLOWMODE_MPI_LIB") or name)
    except OSError as cause:
        advice = "install it as docs/mpi.md says, and put it on the library path or in SLOWMODE_MPI_LIB"
        raise UnsupportedError(f"{cause}; {advice}") from cause
    layer.slowmode_mpi_private_transport_1.restype = ctypes.c_char_p
    return layer


class _LocalNaming(Naming):
    """The states of one rank. An invalid argument on this rank makes the call fail on all ranks."""

    is_distributed = True

    def __init__(self, count: int, chain: c.Handle) -> None:
        super().__init__(count)
        self._chain, self._is_checking = chain, False

    @contextmanager
    def _collectively(self) -> Iterator[None]:
        is_inner, self._is_checking = self._is_checking, True
        try:
            yield
        except (ValueError, TypeError) as error:
            if not is_inner:
                c.call("private_refuse_1", self._chain, str(error))
            raise
        finally:
            self._is_checking = is_inner

    def subset(self, kept: NDArray[np.integer[Any]]) -> Naming:
        return _LocalNaming(len(kept), self._chain)

    def flags(self, states: States, argument: str) -> NDArray[np.int8]:
        with self._collectively():
            return super().flags(states, argument)

    def vector(self, values: Vector, argument: str) -> Reals:
        with self._collectively():
            return super().vector(values, argument)

    def for_each_state(self, values: Vector, argument: str) -> Reals:
        with self._collectively():
            return super().for_each_state(values, argument)


def chain_from_rows(
    comm: Communicator, rows: Any, kind: Kind = "probabilities", direction: Direction = "outgoing"
) -> Chain:
    """A chain whose matrix is spread over the ranks of `comm`. It is collective.

    Each rank brings consecutive `rows`, in the order of the ranks: a sparse matrix or an array with a column for each
    state of the whole chain. A rank may have none. `kind` and `direction` are as for `Chain`.

    Later calls are collective too if they solve, or if they take or give a vector: all ranks make them, in the same
    order. Vectors, masks and the indices in a set refer to the rank's own states. See docs/mpi.md.
    """
    own: tuple[int, ...] | Exception
    try:
        layer, matrix = _layer(), scipy.sparse.csr_array(rows)
        meaning = c.code(direction, Direction, "direction"), c.code(kind, Kind, "kind")
        offsets, indices = (np.ascontiguousarray(array, np.int64) for array in (matrix.indptr, matrix.indices))
        values, own = c.reals(matrix.data, "the matrix"), matrix.shape
        if len(own) != 2 or offsets.size != own[0] + 1 or offsets[-1] > min(indices.size, values.size):
            raise InvalidArgumentError("the rows must be a matrix whose indptr fits its shape, indices and data")
    except Exception as error:  # noqa: BLE001 - raised on all ranks below
        own = error
    shapes = comm.allgather(own)
    for shape in shapes:
        if isinstance(shape, Exception):
            raise shape
    states = sum(shape[0] for shape in shapes)
    for rank, (count, columns) in enumerate(shapes):
        if count > 0 and columns != states:
            raise InvalidArgumentError(f"rank {rank} gives {columns} columns, but the ranks give {states} rows in all")
    transport = (ctypes.c_void_p * 8)()
    cause = layer.slowmode_mpi_private_transport_1(ctypes.c_int(comm.py2f()), transport)
    arrays = offsets.size - 1, offsets, indices, values, 0
    handle = c.create("chain", "private_chain_from_rows_1", None if cause else transport, cause, *arrays, *meaning)
    chain = Chain._owning(handle)
    chain._naming = _LocalNaming(chain.states, handle)
    return chain
