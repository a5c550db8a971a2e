"""The chains, and the sets of states that the questions are about."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import scipy.sparse as sp
import slowmode
from chains import Sparse, four_wells, row_sums

from .reference import Reference, rounded

GALLERY_STATES = 2025  # about the most for which the dense methods of the peers take seconds
SET_COUNTS = (4, 3, 5, 2)  # the first that gives sound metastable sets is taken
CORE_STATES = 10


@dataclass
class Case:
    """An irreducible chain with exit rates of at most 1, so that its transitions serve in either kind of time."""

    name: str
    transitions: Sparse
    kind: Literal["rates", "probabilities"]
    whole: Sparse | None = None  # the transitions of a reducible chain, of which this one is the largest class

    @property
    def states(self) -> int:
        return int(self.transitions.shape[0])

    @cached_property
    def generator(self) -> Sparse:
        return sp.csr_matrix(self.transitions - sp.diags(row_sums(self.transitions)))

    @cached_property
    def stochastic(self) -> Sparse:
        return stochastic(self.transitions)

    @property
    def matrix(self) -> Sparse:
        return self.generator if self.kind == "rates" else self.stochastic

    def hierarchy(self) -> slowmode.Hierarchy:
        """A new one for each call, so that every time includes the setup."""
        return slowmode.Hierarchy(self.matrix, kind=self.kind, threads=1)

    @cached_property
    def partition(self) -> list[np.ndarray]:
        """Metastable sets, by falling weight."""
        hierarchy = self.hierarchy()
        for count in SET_COUNTS:
            try:
                labels = hierarchy.metastable_sets(count).labels
            except (slowmode.InvalidArgumentError, slowmode.NotConvergedError):
                continue
            return [np.flatnonzero(labels == label) for label in range(count)]
        raise SystemExit(f"{self.name} has no sound metastable sets to ask about")

    @cached_property
    def cores(self) -> list[np.ndarray]:
        """The most probable states of each set, and at most a third of it. The first two are A and B."""
        log_pi = self.hierarchy().log_stationary()
        ranked = (states[np.argsort(-log_pi[states])] for states in self.partition)
        return [np.sort(states[: np.clip(len(states) // 3, 1, CORE_STATES)]) for states in ranked]

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.transitions, np.sort(np.concatenate(self.cores)))

    @cached_property
    def pi(self) -> np.ndarray:
        return rounded(self.reference.pi)

    def mask(self, states: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(self.states), states)


def stochastic(transitions: Sparse) -> Sparse:
    return sp.csr_matrix(transitions + sp.diags(np.maximum(1 - row_sums(transitions), 0)))


def of_rates(name: str, rates: Sparse) -> Case:
    """The unit of time changes by a power of two, which rounds nothing."""
    return Case(name, sp.csr_matrix(rates) / 2 ** np.ceil(np.log2(row_sums(rates).max())), "rates")


def public_cases(folder: Path) -> list[Case]:
    """The largest class of each file, unless an earlier file has the same."""
    cases: dict[bytes, Case] = {}
    for prefix in ("msm", "cell", "ktn"):
        for path in sorted(folder.glob(f"{prefix}_*.mtx*")):
            name = path.name.split(".mtx")[0]
            chain = slowmode.read(path, kind="rates" if prefix == "ktn" else None).chain
            part = chain.restrict()[0]
            if prefix == "ktn":
                case = of_rates(name, part.jump_matrix())
            else:
                whole = sp.csr_matrix(chain.jump_matrix()) if part.states < chain.states else None
                case = Case(name, sp.csr_matrix(part.jump_matrix()), "probabilities", whole)
            cases.setdefault(np.sort(case.transitions.data).astype(np.float32).tobytes(), case)
    return list(cases.values())


def gallery_case() -> Case:
    return of_rates("four_wells", four_wells(GALLERY_STATES).jumps())
