"""Metastable sets beside deeptime's PCCA+ and pyGPCCA, on the Markov state models."""

from __future__ import annotations

import numpy as np
from deeptime.markov import pcca
from measure import print_heading, print_row
from pygpcca import GPCCA
from scipy.optimize import linear_sum_assignment

from .cases import Case
from .rows import Attempt, Table, attempt, by_peer

SET_COUNTS = range(2, 13)


def crispness(memberships: np.ndarray, pi: np.ndarray) -> float:
    return float(np.mean((pi @ memberships**2) / (pi @ memberships)))


def is_sound(memberships: np.ndarray, p: np.ndarray) -> bool:
    """Whether each set is the label of some state, and no coarse probability is below the library's limit."""
    coarse = np.linalg.lstsq(memberships, p @ memberships)[0]
    limit = min(0.25, abs(1 - np.linalg.eigvals(coarse)).max())
    return len(set(memberships.argmax(axis=1))) == len(coarse) and bool(coarse.min() >= -limit)


def beside(ours: np.ndarray, peer: Attempt, p: np.ndarray, pi: np.ndarray) -> list[str]:
    """The peer's crispness, the largest difference of a membership once the sets are matched, and its time."""
    if peer.failure:
        return [peer.failure, "", ""]
    distances = abs(ours[:, :, None] - peer.answer[:, None, :]).max(axis=0)
    unsound = "" if is_sound(peer.answer, p) else " (unsound)"
    difference = distances[linear_sum_assignment(distances)].max()
    return [f"{crispness(peer.answer, pi):.6f}{unsound}", f"{difference:.0e}", peer.time]


def row(table: Table, case: Case, count: int) -> None:
    p, pi = case.stochastic.toarray(), case.pi
    ours = attempt(lambda: case.hierarchy().metastable_sets(count, which="slowest"))
    if ours.failure:
        if not ours.failure.startswith(("InvalidArgumentError", "NotConvergedError")):
            table.check(f"{case.name}, {count} sets", False, ours.failure)
        print_row([case.name, str(count), ours.failure, *[""] * 7])
        return
    by_deeptime = Attempt(failure="not reversible")
    if case.hierarchy().is_reversible():
        by_deeptime = by_peer(lambda: pcca(p, count, pi).memberships)
    by_pygpcca = by_peer(lambda: GPCCA(p, eta=pi, z="LR").optimize(count).memberships)
    peers = [cell for peer in (by_deeptime, by_pygpcca) for cell in beside(ours.answer.memberships, peer, p, pi)]
    print_row([case.name, str(count), f"{ours.answer.crispness:.6f}", ours.time, *peers])


def compare(table: Table, cases: list[Case]) -> None:
    print("\nCrispness, and the largest difference of a membership from ours:\n")
    print_heading("chain|sets|ours|s|deeptime|difference|s|pyGPCCA|difference|s")
    for case in cases:
        if case.name.startswith("msm_"):
            for count in SET_COUNTS:
                row(table, case, count)
