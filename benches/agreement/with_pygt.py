"""Graph transformation, moments of passage times and coarse rate matrices beside PyGT, all in continuous time.

PyGT's matrices are the transposes of ours. It takes pi as an input, so its times do not include finding pi, and ours do.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import PyGT
import scipy.sparse as sp
import slowmode
from chains import Sparse, row_sums

from .cases import Case
from .reference import rounded
from .rows import VECTOR_TOLERANCE, Table


def off_diagonal(matrix: Sparse) -> np.ndarray:
    dense = sp.csr_matrix(matrix).toarray()
    np.fill_diagonal(dense, 0)
    return dense


def branching_form(case: Case) -> tuple[Sparse, np.ndarray]:
    waiting_times = 1 / row_sums(case.transitions)
    return sp.csr_matrix(case.transitions.T @ sp.diags(waiting_times)), waiting_times


def censoring(table: Table, case: Case) -> None:
    kept, (branching, waiting_times) = case.mask(case.reference.kept), branching_form(case)

    def ours() -> np.ndarray:
        chain, times = slowmode.Chain(case.generator, kind="rates").censored(kept, threads=1)
        rates = chain.jump_matrix().toarray()
        return np.c_[rates / rates.sum(axis=1, keepdims=True), times]

    def theirs() -> np.ndarray:
        matrix, times = PyGT.GT.blockGT(~kept, branching, waiting_times)
        # PyGT counts a return to the same state as a step. Our waiting time lasts until another state is reached.
        leaving = off_diagonal(matrix.T)
        return np.c_[leaving, times] / leaving.sum(axis=1, keepdims=True)

    table.row((case.name, "branching and waiting times"), ours, theirs, np.column_stack(case.reference.censored()))


def passage(table: Table, case: Case) -> None:
    """From the local equilibrium in A to B, and from that in B to A."""
    (a, b), reference, (branching, waiting_times) = case.cores[:2], case.reference, branching_form(case)
    pi, in_a, in_b, rates = case.pi, case.mask(a), case.mask(b), sp.csr_matrix(case.generator.T)

    def mixed(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> list[float]:
        mean = np.average(means, weights=weights)
        return [mean, np.average(variances + (means - mean) ** 2, weights=weights)]

    def ours(order: int) -> np.ndarray:
        hierarchy = slowmode.Hierarchy(case.generator, kind="rates", threads=1)
        our_pi, answers = hierarchy.stationary(), []
        for start, target in ((a, b), (b, a)):
            if order == 1:
                answers.append([np.average(hierarchy.passage_times(target)[start], weights=our_pi[start])])
            else:
                found = slowmode.passage_moments(case.generator, target, kind="rates", threads=1)
                answers.append(mixed(our_pi[start], found.means[start], found.variances[start]))
        return np.array(answers)

    def their_means() -> np.ndarray:
        found = PyGT.stats.compute_rates(in_a, in_b, branching, waiting_times, pi, block=20)
        return np.array([[found["MFPTBA"]], [found["MFPTAB"]]], float)

    def their_moments() -> np.ndarray:
        first, second = np.reshape(PyGT.stats.compute_passage_stats(in_a, in_b, pi, rates, dopdf=False), (2, 2)).T
        return np.c_[first, second - first**2]

    true = np.array(
        [
            mixed(pi[start], *(rounded(moment[start]) for moment in reference.moments(target, target, discrete=False)))
            for start, target in ((a, b), (b, a))
        ]
    )
    table.row((case.name, "mean passage times"), lambda: ours(1), their_means, true[:, :1])
    table.row((case.name, "means and variances"), lambda: ours(2), their_moments, true)


def row_errors(found: np.ndarray, true: np.ndarray) -> float:
    return float(np.max(abs(found - true).sum(axis=1) / abs(true).sum(axis=1)))


def coarsening(table: Table, case: Case) -> None:
    sets, reference, rates = case.partition, case.reference, case.generator.T.toarray()
    pi = case.pi

    def ours() -> slowmode.Hierarchy:
        return slowmode.Hierarchy(case.generator, kind="rates", threads=1)

    def theirs() -> PyGT.tools.Analyze_KTN:
        communities = {number + 1: states + 1 for number, states in enumerate(sets)}
        weights = np.array([pi[states].sum() for states in sets])
        return PyGT.tools.Analyze_KTN(Path(), K=rates, pi=pi, commpi=weights, communities=communities)

    table.row(
        (case.name, "local equilibrium"),
        lambda: off_diagonal(ours().coarse_chain(sets).matrix),
        lambda: off_diagonal(theirs().construct_coarse_rate_matrix_LEA().T),
        reference.local_equilibrium(sets),
    )
    table.row(
        (case.name, "Hummer and Szabo"),
        lambda: off_diagonal(ours().coarse_chain(sets, "hummer-szabo").matrix),
        lambda: off_diagonal(theirs().construct_coarse_rate_matrix_Hummer_Szabo().T),
        off_diagonal(reference.hummer_szabo(sets)),
        row_errors,
        VECTOR_TOLERANCE,
    )


def compare(table: Table, cases: list[Case]) -> None:
    table.begin("PyGT")
    for case in cases:
        for job in (censoring, passage, coarsening):
            job(table, case)
