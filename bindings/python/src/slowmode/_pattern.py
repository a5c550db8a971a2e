"""A fixed sparsity pattern: from the caller's values to a chain, and from a gradient back to those values."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError, InvalidMatrixError, UnsupportedError
from ._library import Direction, Integers, Kind, Reals
from ._names import Naming

Entries: TypeAlias = "tuple[ArrayLike, ArrayLike] | scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"

_MOST_STATES = 2**31 - 1


class Pattern:
    """The places of a list of values in the matrix of a chain. It is sorted once, and serves any number of calls.

    `entries` is a pair (rows, columns), or a sparse matrix in the format COO, CSR or CSC, whose `data` gives the order
    of the values. Entries may be in any order, and the values of duplicates are summed. `states` is by default the size
    of the matrix, or one more than the largest index. `kind` and `direction` are as for `Chain`.

    Rates and probabilities on the diagonal are checked and then dropped, so their derivatives are zero. They may be left
    out: a state without a diagonal entry stays put with the remaining probability. Weights on the diagonal count.
    """

    states: int
    size: int
    """The number of values."""
    kind: Kind
    direction: Direction

    def __init__(
        self,
        entries: Entries,
        kind: Kind | None = None,
        direction: Direction | None = None,
        *,
        states: int | None = None,
    ) -> None:
        self.kind, self.direction = kind or "probabilities", direction or "outgoing"
        c.code(self.kind, Kind, "kind")
        is_incoming = c.code(self.direction, Direction, "direction")
        rows, columns, n = _indices(entries, states)
        sources, targets = (columns, rows) if is_incoming else (rows, columns)
        self.states, self.size, self._naming = n, rows.size, Naming(n)
        # A cell is a distinct place. The cells are sorted like the library's transitions, and hold the whole diagonal.
        cells, cell_of = np.unique(np.r_[sources * n + targets, np.arange(n) * (n + 1)], return_inverse=True)
        self._cell_of, self._diagonal = cell_of[: self.size], cell_of[self.size :]
        self._sources, self._targets = np.divmod(cells, n)
        self._offsets = np.searchsorted(self._sources, np.arange(n + 1))
        self._lacks_diagonal = np.bincount(sources[sources == targets], minlength=n) == 0

    def chain(self, values: ArrayLike) -> Chain:
        """The chain that has these values on the pattern."""
        return Point(self, values).chain

    def _check(self, shape: tuple[int, ...]) -> None:
        if shape != (self.size,):
            raise InvalidArgumentError(f"values has shape {shape}, but the pattern has {self.size} entries")

    def _row_sums(self, cells: Reals) -> Reals:
        return np.add.reduceat(cells, self._offsets[:-1])

    def __repr__(self) -> str:
        return f"<slowmode.pullbacks.Pattern: {self.states} states, {self.size} entries, {self.kind}>"


def _indices(entries: Any, states: int | None) -> tuple[Integers, Integers, int]:
    """The rows, the columns and the number of states."""
    if scipy.sparse.issparse(entries):
        matrix: Any = entries
        if matrix.format not in ("coo", "csr", "csc"):
            raise InvalidArgumentError(
                f"a pattern in the format {matrix.format} has no order of values; convert it with tocsr()"
            )
        n = matrix.shape[0] if states is None else states
        if matrix.shape != (n, n):
            raise InvalidMatrixError(f"the pattern has shape {matrix.shape}, and not {(n, n)}")
        triplets = matrix.tocoo()
        entries, states = (triplets.row, triplets.col), n
    if not isinstance(entries, tuple) or len(entries) != 2:
        raise InvalidArgumentError("the pattern must be a tuple (rows, columns) or a sparse matrix")
    rows, columns = map(np.asarray, entries)
    if rows.ndim != 1 or rows.shape != columns.shape:
        raise InvalidArgumentError(
            f"the pattern's rows have shape {rows.shape} and its columns {columns.shape}; give two lists of one length"
        )
    if rows.size and not (rows.dtype.kind in "iu" and columns.dtype.kind in "iu"):
        raise InvalidArgumentError(f"the pattern's indices must be integers, not {rows.dtype} and {columns.dtype}")
    both = np.array([rows.astype(np.int64), columns.astype(np.int64)])
    n = int(both.max(initial=-1)) + 1 if states is None else c.integer(states)
    if not 1 <= n <= _MOST_STATES:
        raise InvalidArgumentError(f"the pattern has {n} states; it must have from 1 to {_MOST_STATES}")
    if (strays := both[(both < 0) | (both >= n)]).size:
        raise InvalidArgumentError(f"the pattern holds the index {strays[0]}, but the states are 0 to {n - 1}")
    return both[0], both[1], n


def as_pattern(pattern: Pattern | Entries, kind: Kind | None, direction: Direction | None) -> Pattern:
    if not isinstance(pattern, Pattern):
        return Pattern(pattern, kind, direction)
    if kind is not None or direction is not None:
        raise InvalidArgumentError("kind and direction describe rows and columns; a Pattern has its own already")
    return pattern


class Point:
    """The chain at some values on a pattern, with the chain rule from its transitions to those values."""

    def __init__(self, pattern: Pattern, values: ArrayLike) -> None:
        given, n = c.reals(values, "values"), pattern.states
        pattern._check(given.shape)
        cells = np.bincount(pattern._cell_of, given, pattern._sources.size).astype(float)
        if pattern.kind == "probabilities":
            remainders = np.fmax(1 - pattern._row_sums(np.abs(cells)), 0)
            cells[pattern._diagonal[pattern._lacks_diagonal]] = remainders[pattern._lacks_diagonal]
        matrix: Any = scipy.sparse.csr_array((cells, pattern._targets, pattern._offsets), shape=(n, n))
        # The caller's direction is passed on, so that the library's advice about it holds.
        self.chain = Chain(matrix.T if pattern.direction == "incoming" else matrix, pattern.kind, pattern.direction)
        self._pattern, self._cells = pattern, cells

    def pull(self, by_transition: Reals, stops: NDArray[np.bool_] | None = None) -> Reals:
        """The derivatives with respect to the values. No transition out of a state that `stops` can affect the answer."""
        pattern, cells = self._pattern, self._cells
        is_move = pattern._sources != pattern._targets
        is_unknown = is_move & (cells <= 0) & (True if stops is None else ~stops[pattern._sources])
        if is_unknown.any():
            entry = np.flatnonzero(is_unknown[pattern._cell_of])[0]
            cell = pattern._cell_of[entry]
            raise UnsupportedError(
                f"values[{entry}], from state {pattern._sources[cell]} to state {pattern._targets[cell]}, comes to zero, "
                "so it is no transition and the library has no derivative for it; leave it out of the pattern, give it "
                "a small positive value, or parametrise the values by their logarithms"
            )
        by_cell = np.zeros(cells.size)
        by_cell[is_move & (cells > 0)] = by_transition
        return (self._through_normalisation(by_cell) if pattern.kind == "weights" else by_cell)[pattern._cell_of]

    def _through_normalisation(self, by_probability: Reals) -> Reals:
        """From the derivatives g by the probabilities p = w / sum(w) of a row to (g - p @ g) / sum(w)."""
        pattern, weights, row = self._pattern, self._cells, self._pattern._sources
        # A constant in a row of g changes nothing. With g = 0 at the heaviest weight, that term cannot cancel itself.
        is_heaviest = weights == np.maximum.reduceat(weights, pattern._offsets[:-1])[row]
        reference = np.zeros(pattern.states)
        reference[row[is_heaviest]] = by_probability[is_heaviest]
        shifted, totals = by_probability - reference[row], pattern._row_sums(weights)
        totals = np.where(totals > 0, totals, 1.0)[row]
        return (shifted - pattern._row_sums(weights / totals * shifted)[row]) / totals
