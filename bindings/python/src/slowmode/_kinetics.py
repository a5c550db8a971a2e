"""The reactive flux and metastable sets."""

from __future__ import annotations

import ctypes
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError
from ._library import Integers, Reals
from ._names import States


@dataclass(frozen=True, eq=False)
class ReactiveFlux:
    """The flux of the paths that go from A to B without returning to A."""

    gross: scipy.sparse.csr_array[np.float64] = field(repr=False)
    """pi[i] * backward[i] * P[i, j] * forward[j] for each transition i -> j, with the two committors."""
    net: scipy.sparse.csr_array[np.float64] = field(repr=False)
    """The positive part of gross[i, j] - gross[j, i]. Its error is small relative to the gross flux."""
    total: float
    """The number of transitions from A to B in a step, or in a unit of time."""
    rate: float
    """The total flux divided by the fraction of the time in which A was visited more recently than B."""
    names: list[Hashable] | None = field(default=None, repr=False)
    """The name of each state, if they have names."""


def find_flux(hierarchy: c.Handle, options: c.Handle, chain: Chain, a: States, b: States) -> ReactiveFlux:
    n, jumps = chain.states, chain.jumps
    gross, net, total, rate = np.zeros(jumps), np.zeros(jumps), ctypes.c_double(), ctypes.c_double()
    sets = chain._naming.flags(a, "A"), chain._naming.flags(b, "B")
    outputs = gross, net, jumps, total, rate
    shortfall = c.call("reactive_flux_with", hierarchy, options, *sets, n, *outputs)
    ends, _ = chain._jumps()
    matrices = [scipy.sparse.csr_array((values, ends), shape=(n, chain.total_states)) for values in (gross, net)]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return c.judged(ReactiveFlux(matrices[0], matrices[1], total.value, rate.value, chain.names), shortfall)


@dataclass(frozen=True, eq=False)
class MetastableSets:
    """Fuzzy sets of states that the chain leaves rarely, numbered from 0 by decreasing weight."""

    memberships: Reals = field(repr=False)
    """One column for each set. No entry is negative, and each row sums to 1."""
    labels: Integers = field(repr=False)
    """For each state, the set in which its membership is largest."""
    weights: Reals
    """w @ memberships, for the state weights w. By default w is pi, and this is the pi of the coarse chain."""
    coarse_chain: Reals = field(repr=False)
    """Probabilities between the sets, or rates in continuous time. Where sets overlap, an entry can be negative."""
    crispness: float
    """The mean over the sets of sum(w membership^2) / sum(w membership); 1 if they do not overlap."""
    names: list[Hashable] | None = field(default=None, repr=False)
    """The name of each state, if they have names."""
    most_negative_entry: float = 0.0
    """The most negative transition probability or rate of the coarse chain; 0 if it is a true Markov chain."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_handle"}

    def _live(self) -> c.Handle:
        handle: c.Handle | None = vars(self).get("_handle")
        if handle is None:
            raise InvalidArgumentError(
                "these sets were pickled or copied, and hold only their arrays; ask the original sets for this"
            )
        return handle

    def terminal_sets(self, stability: float = 0.96) -> Integers:
        """The numbers of the sets that the coarse chain stays in with at least the probability `stability`.

        That is the probability for one step, or for one unit of continuous time. The definition is CellRank's.
        """
        return np.flatnonzero(c.fetch("sets_terminal", self._live(), float(stability), length=len(self.weights))[0])

    def initial_sets(self, count: int = 1) -> Integers:
        """The numbers of the `count` sets with the least stationary probability, least first, as in CellRank."""
        numbers = np.zeros(max(c.integer(count), 0), np.int64)
        c.call("sets_initial", self._live(), numbers, c.integer(count))
        return numbers

    def typical_states(self, per_set: int = 30) -> list[NDArray[np.bool_]]:
        """For each set, the mask of the `per_set` states of its largest memberships, as `reach_probabilities` takes it.

        A state that several sets take goes to the one in which its membership is largest.
        """
        (set_of,) = c.fetch("sets_typical_states", self._live(), c.integer(per_set), length=len(self.labels))
        return [set_of == number for number in range(len(self.weights))]


def read_sets(handle: c.Handle, n: int, names: list[Hashable] | None) -> MetastableSets:
    count = c.number("sets_count", handle)
    (memberships,) = c.fetch("sets_memberships", handle, length=count * n)
    (labels,) = c.fetch("sets_labels", handle, length=n)
    coarse = np.empty((count, count))
    (weights,) = c.fetch("sets_coarse_chain", handle, coarse, coarse.size, length=count)
    (crispness,) = c.query("sets_crispness", handle)
    (entry,) = c.query("sets_most_negative_entry", handle)
    sets = MetastableSets(memberships.reshape(count, n).T, labels, weights, coarse, crispness, names, entry)
    # The handle is no field, since `dataclasses.asdict` could not copy it.
    vars(sets)["_handle"] = handle
    return sets
