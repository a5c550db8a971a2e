"""Values for each transition: between the caller's matrices and the library's arrays, which are sorted by row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError
from ._library import Integers, Reals
from ._names import is_instance

Changes: TypeAlias = "ArrayLike | Mapping[Any, float] | scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"


def as_matrix(chain: Chain, values: NDArray[Any]) -> scipy.sparse.csr_array[Any]:
    """A matrix with the pattern of `Chain.jump_matrix`. Zeros stay stored, so that the two `data` arrays match."""
    (sources, targets), _ = chain._jumps()
    offsets = np.searchsorted(sources, np.arange(chain.states + 1))
    return scipy.sparse.csr_array((values, targets, offsets), shape=(chain.states, chain.total_states))


def places(chain: Chain, sources: Integers, targets: Integers) -> Integers:
    """The number of the transition from each source to its target, or -1 if the chain has no such transition."""
    (own_sources, own_targets), _ = chain._jumps()
    own, wanted = own_sources * chain.total_states + own_targets, sources * chain.total_states + targets
    found = np.searchsorted(own, wanted)
    return np.where(np.append(own, -1)[found] == wanted, found, -1)


def for_each_transition(chain: Chain, given: Changes, argument: str) -> Reals:
    """A value for each transition, from a matrix, a dictionary by pairs of states, or such an array itself."""
    if not isinstance(given, Mapping) and not scipy.sparse.issparse(given) and np.ndim(given) == 1:  # type: ignore[arg-type]
        values = c.reals(given, argument)  # type: ignore[arg-type]
        if values.size != chain.jumps:
            raise InvalidArgumentError(
                f"{argument} has {values.size} entries, but the chain has {chain.jumps} transitions"
            )
        return values
    sources, targets, values = _entries(chain, given, argument)
    at = places(chain, sources, targets)
    if (strays := np.flatnonzero((at < 0) & (sources + chain.first_state != targets) & (values != 0))).size:
        source, target = (chain._naming.name(ends[strays[0]]) for ends in (sources, targets))
        raise InvalidArgumentError(
            f"{argument} has an entry from state {source!r} to state {target!r}, where the chain has no transition"
        )
    return np.bincount(at[at >= 0], values[at >= 0], chain.jumps).astype(float)


def _entries(chain: Chain, given: Any, argument: str) -> tuple[Integers, Integers, Reals]:
    if is_instance(given, "pandas", "DataFrame") and chain.names is not None:
        rows, columns = np.nonzero(table := c.reals(given, argument))
        given = {(given.index[i], given.columns[j]): table[i, j] for i, j in zip(rows, columns, strict=True)}
    # SciPy's dictionary of keys is a Mapping too.
    if isinstance(given, Mapping) and not scipy.sparse.issparse(given):
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
            raise InvalidArgumentError(f"each key of {argument} must be a pair of states (from, to)")
        ends = np.array([chain._naming.index(state, argument) for pair in given for state in pair], np.int64)
        return ends[::2], ends[1::2], c.reals(list(given.values()), argument)
    matrix: Any = given if scipy.sparse.issparse(given) else c.reals(given, argument)
    if matrix.shape != (chain.states, chain.total_states):
        raise InvalidArgumentError(f"{argument} has shape {matrix.shape}, but the chain has {chain.states} states")
    entries = scipy.sparse.coo_array(matrix)
    return entries.row.astype(np.int64), entries.col.astype(np.int64), c.reals(entries.data, argument)
