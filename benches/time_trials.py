"""Times one question of time_questions.py, from the matrix in memory, by slowmode and by a peer."""

from __future__ import annotations

import importlib
import importlib.util
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import measure
import numpy as np
import slowmode
import time_peers
from time_questions import Question

PEERS = ("uniformisation", "arnoldi", "bdf", "dense", "expm_multiply", "storm", "slepc")
ENGINES = ("uniformisation", "chebyshev", "shift-invert", "squaring")
DENSE_STATES = 3000
# These peers take at least one product for each mean jump at the fastest rate. Each has a low estimate of the seconds
# that it spends on an entry of the matrix for each such jump.
ENTRY_SECONDS = {"uniformisation": 0.7e-9, "storm": 1e-9, "expm_multiply": 5e-9}
# A peer is not started if the estimate exceeds the limit this many times.
HOPELESS = 3


@dataclass
class Ours:
    seconds: float
    rows: np.ndarray
    engines: str


@dataclass
class Trial:
    cell: str
    seconds: float = (
        np.inf
    )  # What the peer is charged: the limit if it is out of time, and infinity if it has no answer.


def once(question: Question, method: str = "auto") -> Ours:
    start = time.perf_counter()
    rows = question.answer(method)
    seconds, tried = time.perf_counter() - start, slowmode.last_attempts()
    solved = (line.split()[0] for line in tried if ": solved" in line)
    return Ours(seconds, rows, " + ".join(dict.fromkeys(engine for engine in solved if engine in ENGINES)))


def ours(question: Question) -> Ours:
    """The median of three runs, unless the first takes three seconds."""
    first = once(question)
    runs = [first] + [once(question) for _ in range(2 * (first.seconds < 3))]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def out_of_time(limit: float, note: str = "") -> Trial:
    return Trial(f"over {limit:g}{note}", limit)


def judged(seconds: float, is_right: bool) -> Trial:
    return Trial(f"{seconds:.3f}", seconds) if is_right else Trial(f"wrong ({seconds:.2f})")


def obstacle(name: str, question: Question, limit: float) -> Trial | None:
    """The reason not to start a peer, if there is one."""
    chain = question.chain
    if name == "storm" and importlib.util.find_spec("stormpy") is None:
        return Trial("not installed")
    if not chain.continuous and name not in ("uniformisation", "dense"):
        return Trial("continuous only" if name != "storm" else "no density in discrete time")
    if name == "dense" and chain.matrix.shape[0] > DENSE_STATES:
        return Trial("too large")
    span = question.times.sum() if name == "storm" else question.times[-1]
    products = span * (question.fastest_exit() if chain.continuous else 1)
    if products * chain.matrix.nnz * ENTRY_SECONDS.get(name, 0) > HOPELESS * limit:
        return out_of_time(limit, ", not started")
    return None


def forked(solve: Callable[[Question], np.ndarray], question: Question, true: np.ndarray, limit: float) -> Trial:
    def run() -> Trial:
        start = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                rows = solve(question)
        except RuntimeError:
            return Trial("gives up")
        return judged(time.perf_counter() - start, question.agrees(rows, true))

    try:
        return measure.within(limit, run) or out_of_time(limit)
    except EOFError:
        return Trial("crashes")


def slepc(question: Question, true: np.ndarray, limit: float) -> Trial:
    """Runs it in Debian's interpreter. The way through the files is not charged."""
    start = time.perf_counter()
    a, x = time_peers.system(question)
    a.sort_indices()
    setup = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        system, answer = Path(folder, "system.npz"), Path(folder, "answer.npz")
        np.savez(system, data=a.data, indices=a.indices, indptr=a.indptr, x=x, times=question.times)
        script = Path(__file__).with_name("time_slepc.py")
        command = ["/usr/bin/python3", str(script), str(system), str(answer), str(max(limit - setup, 1e-3))]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode == -signal.SIGALRM:
            return out_of_time(limit)
        if done.returncode:
            return Trial("not installed" if "ModuleNotFoundError" in done.stderr else "gives up")
        with np.load(answer) as found:
            return judged(setup + float(found["seconds"]), question.agrees(found["rows"][:, : true.shape[1]], true))


def peer(name: str, question: Question, true: np.ndarray, limit: float) -> Trial:
    if trial := obstacle(name, question, limit):
        return trial
    if name == "slepc":
        return slepc(question, true, limit)
    # Storm is loaded only here, as it may be missing, and before its clock starts.
    solve = importlib.import_module("time_storm").solve if name == "storm" else getattr(time_peers, name)
    return forked(solve, question, true, limit)


def forced(method: str, question: Question, true: np.ndarray, limit: float) -> Trial:
    """One of our own engines, treated as a peer."""
    return forked(partial(Question.answer, method=method), question, true, limit)
