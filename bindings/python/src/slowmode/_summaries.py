"""Summaries of the kinetics: dominant pathways, fluxes and chains between sets, and Kemeny's constant."""

from __future__ import annotations

import ctypes
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from . import _library as c
from ._library import Integers, Reals
from ._names import States
from ._options import Setting
from ._prepared import Prepared
from ._progress import Listener

# The position of each word is the value of its constant in slowmode.h.
Coarsening = Literal["local-equilibrium", "hummer-szabo"]


@dataclass(frozen=True, eq=False)
class Pathways:
    """Paths from A to B, by falling flux."""

    paths: list[Integers] = field(repr=False)
    """For each pathway, the indices of its states from A to B."""
    fluxes: Reals
    """The net reactive flux that each pathway carries."""
    shares: Reals
    """Each flux over the total flux."""
    names: list[Hashable] | None = field(default=None, repr=False)
    """The name of each state, if they have names."""

    def named_paths(self) -> list[list[Hashable]]:
        """The paths as lists of names, or of indices if the states have no names."""
        return [[state if self.names is None else self.names[state] for state in path.tolist()] for path in self.paths]

    def __len__(self) -> int:
        return len(self.paths)


@dataclass(frozen=True, eq=False)
class FluxBetweenSets:
    """The reactive flux from A to B, summed between sets. The entry [s, t] leads from set s to set t."""

    gross: Reals
    """The sum over the transitions from one set to the other. The diagonal is zero."""
    net: Reals
    """The positive part of gross - gross.T."""
    set_names: list[Hashable] | None = None
    """The key of each set, if the sets were given as a dictionary."""


@dataclass(frozen=True, eq=False)
class CoarseChain:
    """A chain whose states are sets of the states of another."""

    matrix: Reals
    """Row s has the probabilities out of set s. In continuous time it has rates, and sums to 0."""
    weights: Reals
    """The probability of each set, which is the pi of the coarse chain."""
    set_names: list[Hashable] | None = None
    """The key of each set, if the sets were given as a dictionary."""


def _keys(sets: Iterable[States]) -> list[Hashable] | None:
    return list(sets) if isinstance(sets, Mapping) else None


class Summaries(Prepared):
    """The methods of `Hierarchy` that sum up its kinetics."""

    def pathways(
        self,
        a: States,
        b: States,
        share: float = 1.0,
        most: int = 1000,
        *,
        progress: Listener | None = None,
        **options: Setting,
    ) -> Pathways:
        """The dominant pathways from `a` to `b`, until they carry this `share` of the total flux or number `most`.

        Each is the widest path of the net reactive flux that the earlier ones leave. The net flux of each transition
        that can limit a pathway is right to `vector_tolerance` times the total. The rest is as for `reactive_flux`.
        """
        chain, handle = self._chain, c.Handle("pathways")
        sets = chain._naming.flags(a, "A"), chain._naming.flags(b, "B")
        limits = float(share), c.integer(most)
        shortfall = self._ask("dominant_pathways", progress, options, *sets, chain.states, *limits, handle.out)
        count, length = c.query("pathways_count", handle)
        lengths, fluxes, shares = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
        (states,) = c.fetch("pathways_describe", handle, lengths, fluxes, shares, count, length=length)
        paths = np.split(states - c.number("chain_base", chain._handle), np.cumsum(lengths))[:-1]
        return c.judged(Pathways(paths, fluxes, shares, chain.names), shortfall)

    def flux_between_sets(
        self, a: States, b: States, sets: Iterable[States], *, progress: Listener | None = None, **options: Setting
    ) -> FluxBetweenSets:
        """The reactive flux from `a` to `b`, summed between the `sets`.

        `sets` is a list or a dictionary of sets that do not overlap. They need not cover all states. The rest is as
        for `reactive_flux`.
        """
        naming = self._chain._naming
        set_of, count = naming.numbered(sets)
        gross, net = np.zeros((count, count)), np.zeros((count, count))
        arguments = naming.flags(a, "A"), naming.flags(b, "B"), set_of, naming.count, count, gross, net, net.size
        shortfall = self._ask("flux_between_sets", progress, options, *arguments)
        return c.judged(FluxBetweenSets(gross, net, _keys(sets)), shortfall)

    def coarse_chain(
        self,
        sets: Iterable[States],
        coarsening: Coarsening = "local-equilibrium",
        *,
        progress: Listener | None = None,
        **options: Setting,
    ) -> CoarseChain:
        """The chain between the `sets`: a list or a dictionary of sets that hold each recurrent state once.

        By "local-equilibrium" an entry is the stationary flux between two sets over the probability of the first, and
        is right to the tolerance. "hummer-szabo" keeps the time integrals of the correlations between the sets. Its
        entries can be negative, and the errors of a row sum to at most `vector_tolerance` times its absolute values.
        Keywords and errors are as for `passage_times`.
        """
        set_of, count = self._chain._naming.numbered(sets)
        matrix, weights = np.zeros((count, count)), np.zeros(count)
        arguments = set_of, set_of.size, count, c.code(coarsening, Coarsening, "coarsening")
        shortfall = self._ask("coarse_chain", progress, options, *arguments, matrix, matrix.size, weights, count)
        return c.judged(CoarseChain(matrix, weights, _keys(sets)), shortfall)

    def kemeny_constant(self, *, progress: Listener | None = None, **options: Setting) -> float:
        """The mean time from any state to a target that is drawn from pi: the sum of 1 / rate over all modes.

        A start on the target takes no time. The call needs a factor of the chain. It raises `UnsupportedError` if that
        exceeds `elimination_memory`, or would take minutes and the method is not "elimination". Keywords and other
        errors are as for `passage_times`.
        """
        constant = ctypes.c_double()
        shortfall = self._ask("kemeny_constant", progress, options, constant)
        return c.judged(constant.value, shortfall)
