"""The Chapman-Kolmogorov test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _library as c
from ._chain import Chain
from ._errors import InvalidArgumentError
from ._kinetics import MetastableSets
from ._library import Reals
from ._names import Naming
from ._series import Times, stacked


class ChapmanKolmogorov(NamedTuple):
    """Both sides of the test. Entry [k, i, j] is the probability of being in set j at time k, from a start in set i."""

    predictions: Reals
    """What the tested chain gives."""
    estimates: Reals | None
    """What the chains that were estimated at the longer lags give; None if there are none."""


def _membership(naming: Naming, given: Any, argument: str) -> Reals:
    return naming.flags(given, argument).astype(float)


def memberships(naming: Naming, sets: Any) -> Reals:
    """The membership of every state in each set, with a row for each set."""
    if isinstance(sets, MetastableSets):
        sets = sets.memberships
    if getattr(sets, "ndim", None) == 2:
        return stacked(naming, sets, "sets").rows
    if isinstance(sets, str) or not hasattr(sets, "__iter__") or getattr(sets, "dtype", None) == bool:
        raise InvalidArgumentError("sets must be a list of sets; for metastable sets, pass metastable_sets(count)")
    return stacked(naming, sets, "sets", _membership).rows


def compare(
    hierarchy: c.Handle, options: c.Handle, naming: Naming, sets: Any, times: Times, others: Sequence[Chain] | None
) -> ChapmanKolmogorov:
    members = memberships(naming, sets)
    if others is not None and len(others) != times.count:
        raise InvalidArgumentError(
            f"chains has length {len(others)}, but needs one chain for each of {times.count} times"
        )
    if naming.names is not None and any(other.names not in (None, naming.names) for other in others or ()):
        raise InvalidArgumentError(
            "the states of the chains must have the names of this hierarchy's, in the same order"
        )

    def move(chain: c.Handle | None, at: Reals, out: Reals) -> str | None:
        return c.call(
            "chapman_kolmogorov", hierarchy, options, chain, members, len(members), at, at.size, out, naming.count
        )

    predictions = times.zeros(len(members), len(members))
    estimates = np.zeros_like(predictions)
    shortfall = move(None, times.values, predictions)
    for other, time, out in zip(others or (), times.values, estimates, strict=False):
        missed = move(other._handle, np.array([time if other.kind == "rates" else 1.0]), out)
        shortfall = shortfall or missed
    test = ChapmanKolmogorov(times.answer(predictions), None if others is None else times.answer(estimates))
    return c.judged(test, shortfall)
