"""Passage times, transition path theory, sensitivities and Kemeny's constant beside deeptime.

For the backward committor and the fluxes deeptime is given the true pi, as its own eigensolver does not converge on the
cold networks. Its times there do not include finding pi, and ours do.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import slowmode
from chains import Sparse
from deeptime.markov import ReactiveFlux, reactive_flux
from deeptime.markov.tools import analysis
from scipy.sparse.csgraph import dijkstra

from .cases import Case
from .reference import rounded
from .rows import TOLERANCE, VECTOR_TOLERANCE, Table, attempt, by_peer, relative

PATHWAYS, SHARE = 10, 0.99
MEAN_STATES = 260  # the most for deeptime's sensitivity of a mean, whose cost grows as the fourth power
FULL = 0.05  # the share of entries from which deeptime gets a dense matrix


def their_matrix(case: Case) -> Any:
    return case.stochastic.toarray() if case.stochastic.nnz > FULL * case.states**2 else case.stochastic


def their_flux(case: Case, p: Any) -> ReactiveFlux:
    return reactive_flux(p, case.cores[0].tolist(), case.cores[1].tolist(), case.pi)


def hitting(table: Table, case: Case) -> None:
    (a, b), p, reference = case.cores[:2], their_matrix(case), case.reference
    table.row(
        (case.name, "passage times"),
        lambda: case.hierarchy().passage_times(b),
        lambda: analysis.mfpt(p, b),
        rounded(reference.passage_times(b)),
    )
    table.row(
        (case.name, "forward committor"),
        lambda: case.hierarchy().committor(a, b),
        lambda: analysis.committor(p, a, b),
        rounded(reference.committor(a, b)),
    )
    table.row(
        (case.name, "backward committor"),
        lambda: case.hierarchy().committor(a, b, backward=True),
        lambda: analysis.committor(p, a, b, forward=False, mu=case.pi),
        rounded(reference.backward_committor(a, b)),
    )


def widest(net: Sparse, a: np.ndarray, b: np.ndarray) -> float:
    """The largest flux that one path from A to B can carry, by bisection over the entries."""
    levels = np.unique(np.r_[0, net.data[net.data > 0]])
    low, high = 0, len(levels)
    while high - low > 1:
        middle = (low + high) // 2
        is_joined = np.isfinite(dijkstra(net >= levels[middle], indices=a, min_only=True)[b]).any()
        low, high = (middle, high) if is_joined else (low, middle)
    return float(levels[low])


def pathway_error(paths: list[np.ndarray], fluxes: np.ndarray, net: Sparse, a: np.ndarray, b: np.ndarray) -> float:
    """Takes the pathways out of the true net flux in turn. Each must carry its flux, and no other path more.

    Several paths can share a bottleneck, so there is no single right list to compare with.
    """
    left, total = net.copy(), net[a].sum()
    errors = [] if len(paths) else [np.inf]
    for path, flux in zip(paths, fluxes, strict=True):
        steps = np.asarray(path[:-1]), np.asarray(path[1:])
        along = np.asarray(left[steps]).ravel()
        carried = along.min() if path[0] in a and path[-1] in b else 0
        errors += [abs(flux - carried), abs(flux - widest(left, a, b))]
        left[steps] = along - carried
    return float(np.max(errors) / total)


def pathways(table: Table, case: Case, net: Sparse) -> None:
    (a, b), p = case.cores[:2], their_matrix(case)

    def ours() -> tuple[list[np.ndarray], np.ndarray]:
        found = case.hierarchy().pathways(a, b, SHARE, PATHWAYS)
        return found.paths, found.fluxes

    both = attempt(ours), by_peer(lambda: their_flux(case, p).pathways(SHARE, PATHWAYS))
    errors = [np.nan if one.failure else pathway_error(one.answer[0], one.answer[1], net, a, b) for one in both]
    difference = ""
    if not any(one.failure for one in both):
        (our_paths, our_fluxes), (their_paths, their_fluxes) = (one.answer for one in both)
        gap = max((abs(x - y) for x, y in zip(our_fluxes, their_fluxes)), default=np.nan) / net[a].sum()
        same = sum(np.array_equal(x, y) for x, y in zip(our_paths, their_paths))
        difference = f"{gap:.0e}; same states in {same} of {len(our_paths)}"
    table.report((case.name, "pathways"), both, difference, errors, VECTOR_TOLERANCE)


def fluxes(table: Table, case: Case) -> None:
    (a, b), p = case.cores[:2], their_matrix(case)
    gross, net, rate = case.reference.flux(a, b)

    def our_totals() -> np.ndarray:
        flux = case.hierarchy().reactive_flux(a, b)
        return np.array([flux.total, flux.rate])

    def their_totals() -> np.ndarray:
        flux = their_flux(case, p)
        return np.array([flux.total_flux, flux.rate])

    table.row((case.name, "total flux and rate"), our_totals, their_totals, np.array([gross[a].sum(), rate]))
    pathways(table, case, net)

    # deeptime splits any set at the borders of A and B, and may reorder the sets.
    sets = [a, b, *(rest for states in case.partition if (rest := np.setdiff1d(states, np.r_[a, b])).size)]

    def our_coarse() -> np.ndarray:
        flux = case.hierarchy().flux_between_sets(a, b, sets)
        return np.array([flux.gross, flux.net])

    def their_coarse() -> np.ndarray:
        found, flux = their_flux(case, p).coarse_grain([states.tolist() for states in sets])
        order = [[set(states) for states in found].index(set(states)) for states in sets]
        return np.array([sp.csr_matrix(m)[order][:, order].toarray() for m in (flux.gross_flux, flux.net_flux)])

    def distance(found: np.ndarray, true: np.ndarray) -> float:
        """The net flux is relative to the gross flux in both directions."""
        scale = true[0] + true[0].T
        net_error = np.max(abs(found[1] - true[1]) / np.where(scale == 0, scale.max(), scale))
        return float(np.maximum(relative(found[0], true[0]), net_error))

    between = np.array([[0 if s is t else gross[s][:, t].sum() for t in sets] for s in sets])
    true = np.array([between, np.maximum(between - between.T, 0)])
    table.row((case.name, "flux between sets"), our_coarse, their_coarse, true, distance)


def gradients(table: Table, case: Case) -> None:
    (a, b), p, reference = case.cores[:2], case.stochastic.toarray(), case.reference
    if not reference.factor.is_precise:
        # The formulas of the reference cancel more digits than a factor in long doubles has.
        return

    def row(
        question: str,
        ours: Callable[[], slowmode.Gradient],
        theirs: Callable[[], np.ndarray],
        true: np.ndarray,
        scale: float,
        is_feasible: bool = True,
    ) -> None:
        def converted() -> np.ndarray:
            """deeptime treats each entry as free. Here the diagonal takes up the change of a transition."""
            free = theirs()
            return free[reference.sources, reference.targets] - free[reference.sources, reference.sources]

        def distance(found: np.ndarray, true: np.ndarray) -> float:
            weights = case.transitions.data / scale
            return float(weights @ abs(found - true) / (1 + weights @ abs(true)))

        peer = converted if is_feasible else None
        label = case.name, f"gradient of {question}"
        table.row(label, lambda: ours().by_transition.data, peer, true, distance, VECTOR_TOLERANCE)

    reward = case.mask(case.partition[1]).astype(float)
    row(
        "a stationary mean",
        lambda: case.hierarchy().stationary_gradient(reward),
        lambda: analysis.expectation_sensitivity(p, reward),
        reference.gradient(reference.pi, reference.poisson(reference.indicator(case.partition[1]))),
        float(reference.pi[case.partition[1]].sum()),
        case.states <= MEAN_STATES,
    )
    # A shift that is the eigenvalue itself could make the system singular.
    rate, gradient = reference.rate_gradient(complex(case.hierarchy().slow_modes(1).rates[0]) * (1 - TOLERANCE))

    def their_rate_gradient() -> np.ndarray:
        """Of a conjugate pair, deeptime may take the other eigenvalue."""
        free = -analysis.eigenvalue_sensitivity(p, 1)
        return free.conj() if rate.imag and np.sum(free * p).imag * rate.imag < 0 else free

    row("the slowest rate", lambda: case.hierarchy().rate_gradient(), their_rate_gradient, gradient, abs(rate))
    times, start = reference.passage_times(b), int(a[0])
    row(
        "a passage time",
        lambda: slowmode.reach_rewards_gradient(case.matrix, b, start, kind=case.kind, threads=1),
        lambda: analysis.mfpt_sensitivity(p, b.tolist(), start),
        reference.hitting_gradient(times, start, b),
        float(times[start]),
    )
    committor = reference.committor(a, b)
    middle = int(np.where(case.mask(np.r_[a, b]), np.inf, -rounded(committor * (1 - committor))).argmin())
    row(
        "a committor",
        lambda: case.hierarchy().committor_gradient(a, b, middle),
        lambda: analysis.committor_sensitivity(p, a.tolist(), b.tolist(), middle),
        reference.hitting_gradient(committor, middle, np.r_[a, b]),
        float(committor[middle]),
    )


def kemeny(table: Table, case: Case) -> None:
    p = case.stochastic.toarray()

    def theirs() -> float:
        rates = 1 - analysis.eigenvalues(p)
        return float(np.sum(1 / np.delete(rates, abs(rates).argmin())).real)

    true = case.reference.kemeny_constant()
    table.row((case.name, "Kemeny's constant"), lambda: case.hierarchy().kemeny_constant(), theirs, true)


def compare(table: Table, cases: list[Case]) -> None:
    table.begin("deeptime")
    for case in cases:
        for job in (hitting, fluxes, gradients, kemeny):
            job(table, case)
