"""One job, from a matrix in memory to pi and the slow modes, by slowmode and by a peer."""

from __future__ import annotations

import ctypes
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
import slowmode
from chains import Chain

Answer = TypeVar("Answer")


@dataclass
class Ours:
    seconds: float
    rates: np.ndarray
    pi: np.ndarray
    reversible: bool
    iterations: tuple[int, int]  # for pi, and for the modes
    peak_bytes: int  # beyond the caller's arrays
    engine: str  # for pi


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_heading(columns: str) -> None:
    """The start of a Markdown table, from the names of its columns with | between them."""
    print_row(columns.split("|"))
    print("|---" * (columns.count("|") + 1) + "|")


def resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def once(chain: Chain, k: int, threads: int) -> Ours:
    Path("/proc/self/clear_refs").write_text("5")
    before, start = resident("VmRSS"), time.perf_counter()
    hierarchy = slowmode.Hierarchy(chain.matrix, kind="rates" if chain.continuous else "probabilities", threads=threads)
    modes = hierarchy.slow_modes(k) if k else None
    seconds, peak = time.perf_counter() - start, resident("VmHWM") - before
    iterations = hierarchy.report.iterations, 0 if modes is None else modes.report.iterations
    rates, engine = np.zeros(0) if modes is None else modes.rates, hierarchy.report.method
    return Ours(seconds, rates, hierarchy.stationary(), hierarchy.is_reversible(), iterations, peak, engine)


def within(seconds: float | None, job: Callable[[], Answer]) -> Answer | None:
    """Runs a job in a forked child; None if it takes longer."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    ctypes.CDLL(None).malloc_trim(0)
    child = context.Process(target=lambda: sender.send(job()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    finally:
        child.kill()
        child.join()


def apart(job: Callable[[], Answer]) -> Answer:
    """Runs a job in a forked child, so that the pages which the library keeps cannot hide the peak of a later job."""
    answer = within(None, job)
    assert answer is not None
    return answer


def ours(chain: Chain, k: int, threads: int, runs: int = 3) -> Ours:
    """The median of some runs in one process, with the peak of the first."""

    def repeat() -> Ours:
        results = [once(chain, k, threads) for _ in range(runs)]
        return replace(sorted(results, key=lambda run: run.seconds)[runs // 2], peak_bytes=results[0].peak_bytes)

    return apart(repeat)


def budget(chain: Chain) -> int:
    """The bytes that one mode should take at most."""
    return 40 * chain.jumps().nnz + 200 * chain.matrix.shape[0]


def product_seconds(chain: Chain) -> float:
    """The time of one plain sparse product."""
    x = np.ones(chain.matrix.shape[0])
    return min(timeit.repeat(lambda: chain.matrix @ x, number=1, repeat=10))


def rate_error(found: np.ndarray, true: np.ndarray) -> float:
    count = min(len(found), len(true))
    a, b = (z[:count].real + 1j * abs(z[:count].imag) for z in (found, true))
    return float(np.max(abs(a - b) / abs(b)))


def peer(name: str, chain: Chain, k: int, answer: Ours, limit: float, launcher: Sequence[str] = ()) -> float:
    """Its seconds; infinite if it fails, runs out of time, or differs from our rates in the fifth digit."""
    python = "/usr/bin/python3" if name.startswith("slepc") else sys.executable
    jumps = sp.csr_matrix(chain.jumps())
    null = {"null": np.sqrt(answer.pi)} if answer.reversible else {}
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, data=jumps.data, indices=jumps.indices, indptr=jumps.indptr, **null)
        command = [*launcher, python, str(Path(__file__).with_name("peers.py")), name, file.name, str(k)]
        try:
            # A launcher keeps the limit itself, and then ends its ranks.
            done = subprocess.run(
                command, timeout=limit + 30 * bool(launcher), capture_output=True, text=True, check=False
            )
        except subprocess.TimeoutExpired:
            return np.inf
    if "ModuleNotFoundError" in done.stderr:
        sys.exit(f"{name} is not installed; benches/run names the packages")
    if done.returncode:
        return np.inf
    result = json.loads(done.stdout.splitlines()[-1])
    rates = np.array([complex(*z) for z in result["rates"]])
    return float(result["seconds"]) if len(rates) >= k and rate_error(rates, answer.rates) < 1e-5 else np.inf
