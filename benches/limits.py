"""The ends of the range: a hundred states, ten million, and chains on which plain Gauss-Seidel is at its best."""

from __future__ import annotations

import argparse
import time

import measure
import numpy as np
import scipy.sparse as sp
import slowmode
from chains import FAMILIES, Chain, row_sums
from pyamg.relaxation.relaxation import gauss_seidel

SMALL = ["uniform_chain", "lattice", "delaunay", "complex_chain", "one_way_planar", "tandem_queue", "torus_drift"]
LARGE = ["lattice", "torus_drift", "tandem_queue"]
MOST_SWEEPS = 3000


def small() -> None:
    measure.print_heading("chain of 100 states|ms, with the Python binding")
    for name in SMALL:
        measure.print_row([name, f"{1e3 * measure.ours(FAMILIES[name](100), 1, 0, runs=51).seconds:.2f}"])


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
