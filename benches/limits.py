"""The ends of the range: small chains, chains of millions of states, and chains on which plain Gauss-Seidel is at its best."""

from __future__ import annotations

import argparse
import itertools
import time
import timeit
from collections.abc import Callable

import measure
import models
import numpy as np
import scipy.sparse as sp
import slowmode
from chains import FAMILIES, Chain, row_sums
from pyamg.relaxation.relaxation import gauss_seidel

SMALL = (9, 30, 100, 300)
STACK = 64
LARGE = ["lattice", "torus_drift"]
MOST_SWEEPS = 3000

# For each model with drift: a chain of about n states, the larger n, and the number of modes.
SIZES: dict[str, tuple[Callable[[int], Chain], int, int]] = {
    "tandem_queue": (FAMILIES["tandem_queue"], 10_000_000, 1),
    "two_queues": (lambda n: models.queues(*[round(n**0.5)] * 2), 4_000_000, 0),
    "three_queues": (lambda n: models.queues(*[round(n ** (1 / 3))] * 3), 4_000_000, 0),
    "toggle": (lambda n: models.toggle(round(n**0.5)), 4_000_000, 1),
    "workshop": (lambda n: models.workshop(round((n / 7) ** 0.5)), 2_000_000, 0),
    "repressilator": (lambda n: models.repressilator(s := round(n ** (1 / 3)), 0.55 * s, 0.125 * s), 3_000_000, 0),
}


def microseconds(job: Callable[[], object]) -> float:
    return 1e6 * min(timeit.repeat(job, number=1, repeat=max(3, min(300, int(0.3 / timeit.timeit(job, number=1))))))


def small_row(matrix: np.ndarray, k: int, is_reversible: bool) -> list[str]:
    """LAPACK gets its matrix ready, and finds eigenvalues without vectors."""
    n, stack = len(matrix), np.stack([matrix] * STACK)
    pinned, symmetric = (np.eye(n) - matrix.T)[1:, 1:].copy(), np.sqrt(matrix * matrix.T)
    jobs: list[Callable[[], object]] = [
        lambda: slowmode.slow_modes(matrix, k).rates if k else slowmode.stationary(matrix),
        lambda: slowmode.solve_batch(stack, k, threads=1),
        lambda: slowmode.solve_batch(stack, k, threads=2),
        (lambda: np.linalg.eigvalsh(symmetric) if is_reversible else np.linalg.eigvals(matrix))
        if k
        else (lambda: np.linalg.solve(pinned, matrix[0, 1:])),
    ]
    return [f"{microseconds(job) / count:.0f}" for job, count in zip(jobs, (1, STACK, STACK, 1), strict=True)]


def small() -> None:
    """Dense matrices of counts between random points in a square, from Python."""
    measure.print_heading("states|reversible|job|one call, µs|in a batch, µs|on 2 threads, µs|LAPACK, µs")
    for n, is_reversible in itertools.product(SMALL, (True, False)):
        rng = np.random.default_rng(n)
        points = rng.random((n, 2))
        counts = 1.0 + rng.poisson(1000 * np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 0.05))
        counts = counts + counts.T if is_reversible else counts
        for k in (0, 5):
            cells = small_row(counts / counts.sum(axis=1, keepdims=True), k, is_reversible)
            measure.print_row([str(n), "yes" if is_reversible else "no", "5 modes" if k else "π", *cells])


def cost(name: str, states: int) -> tuple[float, list[str]]:
    """The nanoseconds for each entry of the matrix, and the cells of the table."""
    build, _, k = SIZES[name]
    chain = build(states)
    run, entries, states = measure.ours(chain, k, 1, runs=1), chain.matrix.nnz, chain.matrix.shape[0]
    each, share = 1e9 * run.seconds / entries, run.peak_bytes / (60 * entries + 300 * states)
    cells = f"{run.seconds:.1f}", f"{each:.0f}", f"{run.peak_bytes / 1e9:.1f}", f"{share:.0%}"
    return each, [f"{states:,}", run.engine, *cells]


def sizes(o: argparse.Namespace) -> None:
    measure.print_heading("model|modes|states|engine for π|s|ns an entry|memory, GB|of budget|ns at a tenth|growth")
    for name in o.names or SIZES:
        _, states, k = SIZES[name]
        (before, _), (after, cells) = cost(name, states // 10), cost(name, states)
        measure.print_row([name, str(k), *cells, f"{before:.0f}", f"{after / before:.2f}"])


def large() -> None:
    measure.print_heading("chain of 10 million states|s|iterations|memory, GB|of budget")
    for name in LARGE:
        chain = FAMILIES[name](10_000_000)
        run = measure.ours(chain, 1, 1, runs=1)
        share = run.peak_bytes / measure.budget(chain)
        cells = f"{run.seconds:.1f}", "{} + {}".format(*run.iterations), f"{run.peak_bytes / 1e9:.1f}", f"{share:.0%}"
        measure.print_row([name, *cells])


def random_jumps(states: int, reach: float) -> sp.csr_matrix:
    """A one-way ring with five more jumps from each state, over up to this share of it. The farther, the faster it mixes."""
    rng, i = np.random.default_rng(0), np.repeat(np.arange(states), 6)
    steps = np.where(np.arange(len(i)) % 6, (reach * states * rng.uniform(-1, 1, len(i))).astype(int), 1)
    jumps = sp.csr_matrix((rng.uniform(0.5, 1, len(i)), (i, (i + steps) % states)), shape=(states, states))
    return Chain(jumps, True).jumps()


def sweeps(jumps: sp.csr_matrix, pi: np.ndarray) -> tuple[float, int]:
    """The time and the sweeps until every entry is within 1e-8 of `pi`. Finding that out is not timed."""
    start = time.perf_counter()
    balance, x, zero = sp.csr_matrix(sp.diags(row_sums(jumps)) - jumps.T), np.ones(len(pi)), np.zeros(len(pi))
    seconds, count = time.perf_counter() - start, 0
    while count < MOST_SWEEPS and np.max(abs(x / x.sum() / pi - 1)) > 1e-8:
        start = time.perf_counter()
        gauss_seidel(balance, x, zero)
        seconds, count = seconds + time.perf_counter() - start, count + 1
    return seconds, count


def fast_mixing(size: int) -> None:
    measure.print_heading("chain|ours, s|Gauss-Seidel, s|sweeps|our time over that")
    chains = {f"random, reach {reach}": random_jumps(size, reach) for reach in (0.5, 0.15, 0.08, 0.04)}
    for name, jumps in (chains | {"polling": FAMILIES["polling"](size).jumps()}).items():
        runs = []
        for _ in range(3):
            start = time.perf_counter()
            hierarchy = slowmode.Hierarchy(jumps, kind="rates", threads=1)
            runs.append(time.perf_counter() - start)
        ours, (theirs, count) = np.median(runs), sweeps(jumps, hierarchy.stationary())
        measure.print_row([name, f"{ours:.3f}", f"{theirs:.3f}", str(count), f"{ours / theirs:.2f}"])


def run(o: argparse.Namespace) -> None:
    for name, job in {"small": small, "large": large, "mixing": lambda: fast_mixing(o.size)}.items():
        if name in (o.names or [name]):
            job()
            print()
