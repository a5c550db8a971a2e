"""Checked chains and their communicating classes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias, get_args

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._errors import InvalidArgumentError, InvalidMatrixError
from ._labelled import from_graph, from_table
from ._library import Direction, Format, Integers, Kind, Reals
from ._names import Naming, States, Vector, is_instance, named
from ._options import Setting, new_options
from ._progress import Listener, watched


class Graph(Protocol):
    """A graph of NetworkX."""

    def is_multigraph(self) -> bool: ...


Matrix: TypeAlias = "ArrayLike | ChainFile | Graph | scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"

_BASE = 0


@dataclass(frozen=True, eq=False)
class Classes:
    """The communicating classes, numbered from 0 by decreasing size."""

    labels: Integers
    """The class of each state."""
    sizes: Integers
    closed: NDArray[np.bool_]
    """For each class, whether no transition leaves it."""
    periods: Integers
    """The period of each class. It is 1 in continuous time, and 0 for a single state that is never returned to."""
    names: list[Hashable] | None = field(default=None, repr=False)
    """The name of each state, if they have names."""


class Censored(NamedTuple):
    """A chain that is watched only on some of the states of another, in their order."""

    chain: Chain
    """It holds rates for a chain of rates, and otherwise probabilities."""
    waiting_times: Reals
    """The mean time that the whole chain takes from each kept state to another; infinite if there is none to reach."""


def _states(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InvalidMatrixError(f"the matrix has shape {shape}; a chain needs a square one")
    return int(shape[0])


def _from_sparse(matrix: Any, *meaning: int) -> c.Handle:
    n = _states(matrix.shape)
    # Always by rows, so that the library's messages about the direction hold for the caller's matrix.
    rows = matrix.tocsr()
    bits = 32 if rows.indptr.dtype == rows.indices.dtype == np.int32 else 64
    offsets, indices = (np.ascontiguousarray(array, f"int{bits}") for array in (rows.indptr, rows.indices))
    values = c.reals(rows.data, "the matrix")
    if offsets.size != n + 1 or offsets[0] != 0 or offsets[-1] > min(indices.size, values.size):
        raise InvalidArgumentError("the indptr of the matrix does not fit its shape, indices and data")
    return c.create("chain", f"chain_from_compressed_i{bits}", n, offsets, indices, values, _BASE, *meaning)


class Chain:
    """A checked Markov chain, with its own copy of a sparse matrix, an array, a DataFrame or a NetworkX graph.

    `kind` says what the entries are: "probabilities" that sum to 1 (the default), "rates" in continuous time (the
    diagonal may be left out), or "weights" such as counts, which are normalised (the default for a graph). With
    `direction` "outgoing" (the default) row i lists the transitions out of state i; with "incoming", it lists the
    transitions into state i. A transition is a positive off-diagonal entry; some names in this package call it a jump.

    Masked entries, and missing ones in a DataFrame, count as zeros. The columns of a DataFrame are matched to its rows
    by their labels, as in a table that is read from a file. `weight` is the attribute of a graph's edges that holds
    the values; None gives every edge the value 1.
    """

    _handle: c.Handle
    _naming: Naming
    _restart: tuple[Chain, float, Reals | None] | None = None
    """The chain without its restart, and the arguments that added it."""

    def __init__(
        self,
        matrix: Chain | Matrix,
        kind: Kind | None = None,
        direction: Direction | None = None,
        *,
        weight: str | None = "weight",
    ) -> None:
        given: Any = matrix
        naming = None
        if isinstance(given, Chain | ChainFile):
            vars(self).update(vars(as_chain(given, kind, direction)))
            return
        if is_instance(given, "xarray", "DataArray") and given.ndim == 2:
            given = given.to_pandas()
        if is_instance(given, "networkx", "Graph"):
            (given, naming), kind = from_graph(given, weight), kind or "weights"
        elif is_instance(given, "pandas", "DataFrame"):
            given, naming = from_table(given, kind or "probabilities", direction or "outgoing")
        meaning = c.code(direction or "outgoing", Direction, "direction"), c.code(kind or "probabilities", Kind, "kind")
        if scipy.sparse.issparse(given):
            self._handle = _from_sparse(given, *meaning)
        else:
            # A list of masked rows has its masks too.
            values = c.reals(np.ma.asarray(given, order="K"), "the matrix")
            n = _states(values.shape)
            self._handle = c.create("chain", "chain_from_dense", n, values, n, _BASE, *meaning)
        self._naming = naming or Naming(self.states)

    @classmethod
    def _owning(cls, handle: c.Handle) -> Chain:
        chain = cls.__new__(cls)
        chain._handle = handle
        chain._naming = Naming(chain.states)
        return chain

    @property
    def names(self) -> list[Hashable] | None:
        """The name of each state, if the file, the table or the graph has names."""
        return self._naming.names

    @property
    def states(self) -> int:
        """The number of states."""
        return int(c.query("chain_size", self._handle)[0])

    @property
    def first_state(self) -> int:
        """On several ranks, the number of states on all earlier ranks. Otherwise it is 0."""
        return int(c.query("chain_range", self._handle)[0])

    @property
    def total_states(self) -> int:
        """The number of states on all ranks together."""
        return c.number("chain_range", self._handle, None)

    @property
    def jumps(self) -> int:
        """The number of transitions, which are the positive off-diagonal entries."""
        return c.number("chain_size", self._handle, None)

    @property
    def kind(self) -> Kind:
        """Whether the entries were given as probabilities, rates or weights."""
        kinds: tuple[Kind, ...] = get_args(Kind)
        return kinds[c.number("chain_kind", self._handle)]

    def is_reversible(self) -> bool:
        """Whether the chain is irreducible and satisfies detailed balance to rounding."""
        return bool(c.number("chain_is_reversible", self._handle))

    def jump_matrix(self) -> scipy.sparse.csr_array[np.float64]:
        """The off-diagonal entries: row i has the transitions out of state i. Weights come out as probabilities.

        On several ranks it has this rank's rows, and a column for each state of the whole chain.
        """
        ends, values = self._jumps()
        return scipy.sparse.csr_array((values, ends), shape=(self.states, self.total_states))

    def _jumps(self) -> tuple[tuple[Integers, Integers], Reals]:
        sources, targets, values = c.fetch("chain_jumps", self._handle, length=self.jumps)
        base = c.number("chain_base", self._handle)
        return (sources - base - self.first_state, targets - base), values

    def classes(self) -> Classes:
        """The communicating classes, found in linear time."""
        found = c.create("classes", "chain_classes", self._handle)
        count, _ = c.query("classes_count", found)
        (labels,) = c.fetch("classes_labels", found, length=self.states)
        sizes, closed, periods = c.fetch("classes_describe", found, length=count)
        return Classes(labels, sizes, closed.astype(bool), periods, self.names)

    def restrict(self, label: int = 0) -> tuple[Chain, Integers]:
        """The chain on one class, by default the largest, and the index that each of its states has in this chain.

        Transitions that leave the class are dropped. In discrete time, a row that loses any is normalised again.
        """
        found = c.create("classes", "chain_classes", self._handle)
        kept = np.empty(self.states, np.int64)
        part = self._owning(c.create("chain", "chain_restrict", self._handle, found, c.integer(label), kept, kept.size))
        indices = kept[: part.states] - c.number("chain_base", self._handle) - self.first_state
        part._naming = self._naming.subset(indices)
        if self._restart is not None and not self._naming.is_distributed and self.classes().closed[label]:
            whole, restart, to = self._restart
            matrix = whole._matrix()[indices][:, indices]
            # With a restart in every step, a class can be closed although the original transitions lead out of it.
            inner = Chain(matrix, "weights" if restart == 1 and whole.kind != "rates" else whole.kind)
            part._restart = (inner, restart, None if to is None else to[indices])
        return part, indices

    def censored(self, kept: States, *, progress: Listener | None = None, **options: Setting) -> Censored:
        """The chain whose clock stops outside the `kept` states: the stochastic complement, or graph transformation.

        Its pi is this chain's pi on those states, normalised. `kept` is a boolean mask, or indices or names in any
        order. A chain that can leave them for ever is a `ReducibleError`. Keywords are as for `Hierarchy`.

        Raises `NotConvergedError`, whose `partial` is the best answer so far, unless each transition and each waiting
        time is right to the tolerance.
        """
        flags, handle, settings = self._naming.flags(kept, "kept"), c.Handle("chain"), new_options(options)
        times = np.zeros(np.count_nonzero(flags))
        with watched(progress):
            shortfall = c.call("chain_censor", self._handle, settings, flags, flags.size, times, times.size, handle.out)
        part = self._owning(handle)
        part._naming = self._naming.subset(np.flatnonzero(flags))
        return c.judged(Censored(part, named(times, part.names)), shortfall)

    def with_restart(self, restart: float, to: Vector | None = None) -> Chain:
        """The chain that restarts from the distribution `to` with this probability per step, or at this rate.

        `to` may be in any scale, and None stands for the uniform one. With a restart of 0.15, pi is the usual PageRank;
        a state that was given no weight at all always restarts. No dense matrix is formed, and `jumps` and
        `jump_matrix` still describe the transitions of this chain, without the restarts.
        """
        weights = None if to is None else self._naming.for_each_state(to, "to").copy()
        handle = c.create("chain", "chain_with_restart", self._handle, float(restart), weights, self.states)
        chain = self._owning(handle)
        chain._naming, chain._restart = self._naming, (self, float(restart), weights)
        return chain

    def dangling(self) -> NDArray[np.bool_]:
        """Whether each state was given no outgoing weight at all, like a web page without links."""
        return c.fetch("chain_dangling", self._handle, length=self.states)[0].astype(bool)

    def _matrix(self) -> Any:
        """A matrix that gives this chain again."""
        jumps: Any = self.jump_matrix()
        if self.kind != "rates":
            # The library does not return the diagonal, so it is rebuilt from the row sums. That is exact to rounding,
            # but whether an entry is 0 decides the periods, so the periods decide which entries are 0.
            classes = self.classes()
            stays = np.maximum(1 - jumps.sum(axis=1), np.finfo(float).tiny) * (classes.periods[classes.labels] == 1)
            stays[self.dangling()] = 0
            jumps = jumps + scipy.sparse.dia_array((stays[None], [0]), shape=jumps.shape)
        return jumps

    def __reduce__(self) -> tuple[Any, ...]:
        if self._restart is not None:
            return Chain.with_restart, self._restart, {"_naming": self._naming}
        return Chain, (self._matrix(), self.kind), {"_naming": self._naming}

    def __repr__(self) -> str:
        return f"<slowmode.Chain: {self.states} states, {self.jumps} jumps, {self.kind}>"


@dataclass(frozen=True)
class ChainFile:
    """A chain, and how it was read. Every call that takes a matrix takes this too."""

    chain: Chain
    format: Format
    direction: Direction
    kind: Kind
    notes: list[str]
    """What was inferred, skipped or ambiguous."""
    names: list[str] | None = field(repr=False)
    """The name of each state, if the file has names."""
    labels: dict[str, NDArray[np.bool_]] = field(default_factory=dict, repr=False, compare=False)
    """The named sets of states, as masks."""
    rewards: dict[str, Reals] = field(default_factory=dict, repr=False, compare=False)
    """The named rewards, each with a value for each state."""


def as_chain(matrix: Chain | Matrix, kind: Kind | None, direction: Direction | None) -> Chain:
    if not isinstance(matrix, Chain | ChainFile):
        return Chain(matrix, kind, direction)
    if kind is not None or direction is not None:
        raise InvalidArgumentError("kind and direction describe a matrix; a Chain has its own already")
    return matrix.chain if isinstance(matrix, ChainFile) else matrix
