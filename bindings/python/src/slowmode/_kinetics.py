"""Sets of states going in; the reactive flux and metastable sets coming out."""

from __future__ import annotations

import ctypes
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError
from ._library import Integers, Reals

States: TypeAlias = "ArrayLike | AbstractSet[int]"


def flags(states: States, n: int, name: str) -> NDArray[np.int8]:
    """One flag for each of n states, from a boolean mask or from indices."""
    given = np.asarray(list(states) if isinstance(states, AbstractSet) else states)
    if given.dtype == bool:
        if given.shape != (n,):
            raise InvalidArgumentError(f"the mask {name} has shape {given.shape}, but the chain has {n} states")
        return given.astype(np.int8)
    if given.ndim > 1 or (given.size and not np.issubdtype(given.dtype, np.integer)):
        raise InvalidArgumentError(
            f"{name} must be a boolean mask or a list of indices, not {given.dtype} of shape {given.shape}"
        )
    outside = given[(given < 0) | (given >= n)]
    if outside.size:
        raise InvalidArgumentError(f"{name} holds {outside[0]}, but the states are 0 to {n - 1}")
    if given.size == n > 2 and given.max() <= 1:
        raise InvalidArgumentError(f"{name} holds a 0 or 1 for each state; as a mask it must have the dtype bool")
    mask = np.zeros(n, np.int8)
    mask[given.astype(np.intp)] = 1
    return mask


@dataclass(frozen=True, eq=False)
class ReactiveFlux:
    """The flux of the paths that go from A to B without returning to A."""

    gross: scipy.sparse.csr_array[np.float64] = field(repr=False)
    """pi[i] * backward[i] * P[i, j] * forward[j] for each jump. Rows are the from-states."""
    net: scipy.sparse.csr_array[np.float64] = field(repr=False)
    """The excess of the gross flux over that of the opposite jump, or 0. It is accurate relative to the gross flux."""
    total: float
    """The number of transitions from A to B in a step, or in a unit of time."""
    rate: float
    """The total over the share of the time in which A was visited last."""


def find_flux(hierarchy: c.Handle, chain: Chain, a: States, b: States) -> ReactiveFlux:
    n, jumps = chain.states, chain.jumps
    gross, net, total, rate = np.zeros(jumps), np.zeros(jumps), ctypes.c_double(), ctypes.c_double()
    sets = flags(a, n, "A"), flags(b, n, "B")
    shortfall = c.call("reactive_flux", hierarchy, *sets, n, gross, net, jumps, ctypes.byref(total), ctypes.byref(rate))
    ends, _ = chain._jumps()
    matrices = [scipy.sparse.csr_array((values, ends), shape=(n, n)) for values in (gross, net)]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return c.judged(ReactiveFlux(matrices[0], matrices[1], total.value, rate.value), shortfall)


@dataclass(frozen=True, eq=False)
class MetastableSets:
    """Fuzzy sets of states that the chain leaves rarely, numbered from 0 by falling weight."""

    memberships: Reals = field(repr=False)
    """One column for each set. No entry is negative, and each row sums to 1."""
    labels: Integers = field(repr=False)
    """For each state, the set in which its membership is largest."""
    weights: Reals
    """pi @ memberships, which is the pi of the coarse chain."""
    coarse_chain: Reals = field(repr=False)
    """Probabilities between the sets, or rates in continuous time. Where sets overlap, an entry can be slightly negative."""
    crispness: float
    """The mean over the sets of sum(pi membership^2) / sum(pi membership); 1 if they do not overlap."""


def read_sets(handle: c.Handle, n: int) -> MetastableSets:
    count = c.size("sets_count", handle)
    (memberships,) = c.fetch("sets_memberships", handle, length=count * n)
    (labels,) = c.fetch("sets_labels", handle, dtypes=(np.int64,), length=n)
    coarse = np.empty((count, count))
    (weights,) = c.fetch("sets_coarse_chain", handle, coarse, coarse.size, length=count)
    (crispness,) = c.query("sets_crispness", handle, outputs=(ctypes.c_double,))
    return MetastableSets(memberships.reshape(count, n).T, labels, weights, coarse, crispness)
