"""The time of a committor beside SciPy's sparse LU, and of a re-solve beside a fresh start. One thread throughout."""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
import slowmode
from chains import FAMILIES, row_sums
from measure import print_heading, print_row, rate_error

GRIDS = ["lattice", "tandem_queue"]
SWEPT = ["lattice", "four_wells", "tandem_queue", "stirred_wells"]
CHANGE = 0.01
RUNS = 5
REFINEMENTS = 4

Answer = TypeVar("Answer")


def timed(job: Callable[[], Answer]) -> tuple[float, Answer]:
    start = time.perf_counter()
    answer = job()
    return time.perf_counter() - start, answer


def medians(*runs: Callable[[], tuple[float, Answer]]) -> list[tuple[float, Answer]]:
    """The runs take turns, so that a slow minute of the machine falls on all alike."""
    rounds = [[run() for run in runs] for _ in range(RUNS)]
    return [sorted(results, key=lambda result: result[0])[RUNS // 2] for results in zip(*rounds, strict=True)]


def corners(states: int) -> tuple[np.ndarray, np.ndarray]:
    """Two squares in opposite corners of a square grid, each a sixteenth of its side."""
    side = round(states**0.5)
    if side * side != states:
        raise SystemExit(f"a committor is timed on a square grid, and {states} states make none")
    a = np.zeros((side, side), bool)
    a[: max(side // 16, 1), : max(side // 16, 1)] = True
    return a.ravel(), a.ravel()[::-1]


def our_committor(jumps: sp.csr_matrix, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return slowmode.Hierarchy(jumps, kind="rates", threads=1).committor(a, b)


def factorise(system: sp.csc_matrix) -> sla.SuperLU:
    """No pivoting and a symmetric ordering, which are the fastest settings for these matrices."""
    return sla.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def lu_committor(lu: Callable[..., sla.SuperLU], system: sp.csc_matrix, inflow: np.ndarray) -> np.ndarray:
    return lu(system).solve(inflow)


def refined(jumps: sp.csr_matrix, system: sp.csc_matrix, free: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The reference: LU, corrected by residuals that are summed from differences in extended precision."""
    lu, entries, q = factorise(system), jumps.tocoo(), b.astype(np.longdouble)
    for _ in range(REFINEMENTS):
        residual = np.add.reduceat(entries.data * (q[entries.col] - q[entries.row]), jumps.indptr[:-1])
        q[free] += lu.solve(residual[free].astype(float))
    return q[free].astype(float)


def worst(values: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.max(abs(values / truth - 1)):.0e}"


def committors(names: list[str], size: int) -> None:
    """Our time includes the copy of the matrix and the setup with pi; SciPy is handed its system ready made."""
    print_heading("chain|ours, s|splu, s|ratio|tuned splu, s|ratio|our error|splu's error|least committor")
    for name in names:
        jumps = FAMILIES[name](size).jumps()
        a, b = corners(jumps.shape[0])
        free = ~(a | b)
        system = sp.csc_matrix((sp.diags(row_sums(jumps)) - jumps)[free][:, free])
        inflow = (jumps @ b.astype(float))[free]
        peers = (partial(lu_committor, lu, system, inflow) for lu in (sla.splu, factorise))
        jobs = partial(our_committor, jumps, a, b), *peers
        (seconds, ours), (plain, theirs), (tuned, _) = medians(*(partial(timed, job) for job in jobs))
        truth = refined(jumps, system, free, b)
        # A state from which every path to B leads through A has no relative error.
        live = truth > 0
        errors = worst(ours[free][live], truth[live]), worst(theirs[live], truth[live])
        times = f"{seconds:.3f}", f"{plain:.2f}", f"{plain / seconds:.1f}", f"{tuned:.2f}", f"{tuned / seconds:.1f}"
        print_row([name, *times, *errors, f"{truth[live].min():.0e}"])


def noise(jumps: sp.csr_matrix) -> sp.csr_matrix:
    """Each pair of neighbours gets its own factor within 1% of 1, so a reversible chain stays so."""
    pairs = sp.csr_matrix(sp.triu(jumps + jumps.T))
    pairs.data = 1 + np.random.default_rng(0).uniform(-CHANGE, CHANGE, pairs.nnz)
    return sp.csr_matrix(jumps.multiply(pairs + pairs.T))


def drift(jumps: sp.csr_matrix) -> sp.csr_matrix:
    """Every jump to a state of a higher number is 1% faster, which moves pi by orders of magnitude on a large grid."""
    return sp.csr_matrix(jumps + CHANGE * sp.triu(jumps))


def solved(hierarchy: slowmode.Hierarchy, k: int) -> tuple[np.ndarray, np.ndarray]:
    return hierarchy.log_stationary(), hierarchy.slow_modes(k).rates if k else np.ones(1)


def fresh(jumps: sp.csr_matrix, k: int) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    return timed(lambda: solved(slowmode.Hierarchy(jumps, kind="rates", threads=1), k))


def updated(steps: list[sp.csr_matrix], k: int) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """The time of the last step of a sweep."""
    hierarchy = slowmode.Hierarchy(steps[0], kind="rates", threads=1)
    modes = hierarchy.slow_modes(k) if k else None
    for jumps in steps[1:-1]:
        hierarchy = hierarchy.update(jumps, modes=modes)
        modes = hierarchy.slow_modes(k) if k else None
    return timed(lambda: solved(hierarchy.update(steps[-1], modes=modes), k))


def sweeps(names: list[str], size: int, k: int) -> None:
    """Both times include the copy of the new matrix. The difference is the largest in ln pi or, relatively, a rate."""
    print_heading("chain|change|step|modes|fresh, s|update, s|ratio|difference")
    for name in names:
        start = FAMILIES[name](size).jumps()
        # The pi of a reversible chain takes one pass, from any start.
        counts = (k,) if slowmode.Chain(start, kind="rates").is_reversible() else (k, 0)
        for change, step, count in itertools.product((noise, drift), (1, 2), counts):
            steps = [start, change(start), change(change(start))][: step + 1]
            results = medians(partial(fresh, steps[-1], count), partial(updated, steps, count))
            (fresh_seconds, (log_pi, rates)), (seconds, (new_log_pi, new_rates)) = results
            difference = max(np.max(abs(new_log_pi - log_pi)), rate_error(new_rates, rates))
            times = f"{fresh_seconds:.3f}", f"{seconds:.3f}", f"{fresh_seconds / seconds:.1f}"
            print_row([name, change.__name__, str(step), str(count), *times, f"{difference:.0e}"])


def run(o: argparse.Namespace) -> None:
    grids = [name for name in o.names or GRIDS if name in GRIDS]
    if grids:
        committors(grids, o.size)
        print()
    sweeps(o.names or SWEPT, o.size, o.k)
