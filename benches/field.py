"""Pi and absorption of the models of models.py, beside the peers."""

from __future__ import annotations

import argparse
import ctypes
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import measure
import models
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
import slowmode
from chains import Chain, row_sums

# The job (pi, times until absorption, or the probabilities to reach one state), the fastest known peers, and the builder.
# A model without one is read from the folder of --models.
MODELS: dict[str, tuple[str, str, Callable[[], Chain | tuple[Chain, int]] | None]] = {
    "cluster": ("pi", "sweeps", None),
    "tandem": ("pi", "sweeps lu", None),
    "fms": ("pi", "sweeps", None),
    "kanban": ("pi", "sweeps", None),
    "mapk": ("pi", "sweeps", None),
    "erlangen": ("pi", "sweeps", None),
    "majority": ("pi", "sweeps", None),
    "workshop": ("pi", "sweeps", partial(models.workshop, 200)),
    "priority_repair": ("pi", "sweeps", partial(models.priority_repair, 18)),
    "overloaded_queues": ("pi", "lu pardiso", partial(models.overloaded_queues, 511)),
    "toggle": ("pi", "lu pardiso", partial(models.toggle, 512)),
    "deep_toggle": ("pi", "lu", partial(models.toggle, 400, 0.5, 0.15, 3)),
    "gene": ("pi", "lu pardiso", models.gene),
    "repressilator": ("pi", "sweeps", partial(models.repressilator, 64)),
    "households": ("pi", "sweeps", models.households),
    "upwind_savers": ("pi", "lu pardiso", models.upwind_savers),
    "gyre": ("pi", "pardiso", models.gyre),
    "pagerank": ("pi", "sweeps", models.pagerank),
    "cells": ("pi", "sweeps", lambda: models.trajectory(100_000)[0]),
    "cluster_failure": ("times", "lu pardiso", None),
    "coupon": ("times", "sweeps", None),
    "mapk_reaction": ("times", "sweeps gmres", None),
    "acyclic": ("times", "sweeps", partial(models.acyclic, 700)),
    "epidemic": ("times", "lu pardiso", partial(models.epidemic, 600, 0.3)),
    "nand": ("reach", "sweeps", None),
    "crowds": ("reach", "sweeps", None),
    "embedded": ("reach", "sweeps lu", None),
    "cell_fate": ("reach", "gmres", partial(models.cell_fate, 100_000)),
}


@dataclass
class Question:
    job: str
    chain: Chain
    target: int = -1

    def shuffled(self) -> Question:
        order = np.random.default_rng(0).permutation(self.chain.matrix.shape[0])
        chain = Chain(self.chain.matrix[order][:, order], self.chain.continuous)
        return replace(self, chain=chain, target=int(np.argsort(order)[self.target]))


@dataclass
class Answer:
    seconds: float  # infinite if it did not converge in time
    values: np.ndarray
    engine: str = ""


def questions(o: argparse.Namespace) -> Iterator[tuple[str, Question]]:
    for name in o.names or MODELS:
        job, _, build = MODELS[name]
        if build is None and o.models is None:
            print(f"{name} is left out; --models names the folder that holds it", file=sys.stderr)
            continue
        made = build() if build else models.stored(Path(o.models) / f"{name}.npz.xz")
        yield name, Question(job, *made) if isinstance(made, tuple) else Question(job, made)


def once(question: Question, method: str, threads: int, limit: float) -> Answer:
    start, matrix = time.perf_counter(), question.chain.matrix
    chain = slowmode.Chain(matrix, kind="rates" if question.chain.continuous else "probabilities")
    progress = (lambda _: time.perf_counter() < start + limit) if method != "auto" else None
    try:
        if question.job == "pi":
            hierarchy = slowmode.Hierarchy(chain, method=method, threads=threads, progress=progress)
            seconds, values = time.perf_counter() - start, hierarchy.stationary()
        else:
            absorption = slowmode.Absorption(chain, method=method, threads=threads, progress=progress)
            times = question.job == "times"
            values = absorption.times() if times else absorption.probabilities(int(absorption.labels[question.target]))
            seconds = time.perf_counter() - start
    except (slowmode.NotConvergedError, slowmode.CancelledError, slowmode.OutOfMemoryError):
        return Answer(np.inf, np.zeros(0))
    return Answer(seconds, values, solving_engine())


def solving_engine() -> str:
    """The first engine that succeeded in the latest call."""
    solved = next(line for line in slowmode.last_attempts() if ": solved" in line)
    return "classes" if "class by class" in solved else solved.split()[0]


def ours(question: Question, threads: int) -> Answer:
    """The median of three runs, unless the first fails or takes ten seconds."""
    first = once(question, "auto", threads, np.inf)
    runs = [first] + [once(question, "auto", threads, np.inf) for _ in range(2 * (first.seconds < 10))]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def factorised(peer: str, a: sp.csr_matrix, b: np.ndarray) -> np.ndarray:
    """SuperLU or PARDISO, with the order that suits these matrices, and no pivoting, scaling or refinement."""
    if peer == "lu":
        return sla.splu(sp.csc_matrix(a), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(
            b
        )
    from pypardiso import PyPardisoSolver

    solver = PyPardisoSolver(mtype=11)
    for number, value in ((1, 1), (2, 2), (10, 16)):
        solver.set_iparm(number, value)
    return solver.solve(sp.csr_matrix(a), b)


def peer_seconds(peer: str, question: Question, truth: np.ndarray) -> float:
    """From the jumps in memory; infinite if an entry above 1e-250 is wrong in the fifth digit. A factor is told the likeliest state."""
    __import__("pypardiso")
    q, is_pi, likeliest = question.chain.jumps(), question.job == "pi", int(truth.argmax())
    sweeps, x = ctypes.CDLL(f"{sys.prefix}/sweeps.so").sweeps, np.zeros(len(truth))
    start = time.perf_counter()
    free = models.is_closed(q) == is_pi
    free[likeliest] &= not is_pi or peer == "sweeps"
    exits, a = row_sums(q)[free], (q if free.all() else q[free][:, free])
    if is_pi:
        a, b, x[likeliest] = a.T.tocsr(), q[likeliest].toarray()[0, free], 1
    elif question.job == "reach":
        x[question.target] = 1
        b = (q @ x)[free]
    else:
        b = np.ones(len(exits))
    if peer == "sweeps":
        y, inverse = np.full(len(exits), float(is_pi)), 1 / exits
        arrays = [ctypes.c_void_p(array.ctypes.data) for array in (a.indptr, a.indices, a.data, inverse, b, y)]
        sweeps(len(y), *arrays[:4], None if is_pi else arrays[4], arrays[5], int(not is_pi))
    elif peer == "gmres":
        y = sla.gmres(sp.eye(len(b), format="csr") - sp.diags(1 / exits) @ a, b / exits, rtol=1e-10, restart=40)[0]
    else:
        y = factorised(peer, sp.diags(exits) - a, b)
    x[free] = y
    seconds, seen = time.perf_counter() - start, truth > 1e-250
    return seconds if np.all(abs(x[seen] / (x.sum() if is_pi else 1) / truth[seen] - 1) < 1e-5) else np.inf


def table(o: argparse.Namespace) -> None:
    """A peer that runs out of time counts as taking the limit."""
    measure.print_heading("model|job|states|engine|ours, s|peer|peer, s|ratio|2 threads")
    ratios, gains = [], []
    for name, question in questions(o):
        one, two = (measure.apart(partial(ours, question, threads=threads)) for threads in (1, 2))
        runs = ((partial(peer_seconds, peer, question, one.values), peer) for peer in MODELS[name][1].split())
        seconds, peer = min((measure.within(o.limit, run) or o.limit, peer) for run, peer in runs)
        gains.append(one.seconds / two.seconds)
        versus = ["none is right", "", ""]
        if np.isfinite(seconds):
            ratios.append(seconds / one.seconds)
            versus = [peer, f"{'over ' * (seconds == o.limit)}{seconds:.2f}", f"{ratios[-1]:.1f}"]
        states = f"{question.chain.matrix.shape[0]:,}"
        measure.print_row([name, question.job, states, one.engine, f"{one.seconds:.3f}", *versus, f"{gains[-1]:.2f}"])
    ratio, gain = (np.exp(np.mean(np.log(values))) for values in (ratios, gains))
    measure.print_row(["geometric mean", *[""] * 6, f"{ratio:.1f}", f"{gain:.2f}"])


def rewards_times(question: Question) -> tuple[float, float, str]:
    """The least seconds for a reward of one sign and for a reward of both signs, and the engine for the latter."""
    matrix = question.chain.matrix
    chain = slowmode.Chain(matrix, kind="rates" if question.chain.continuous else "probabilities")
    target = np.flatnonzero(models.is_closed(question.chain.jumps()))
    signed = np.random.default_rng(0).normal(size=matrix.shape[0])

    def seconds(reward: np.ndarray) -> float:
        start = time.perf_counter()
        slowmode.reach_rewards(chain, target, reward, threads=1)
        return time.perf_counter() - start

    one, two = np.min([[seconds(np.maximum(signed, 0)), seconds(signed)] for _ in range(7)], axis=0)
    return one, two, solving_engine()


def columns(o: argparse.Namespace) -> None:
    """The cost of a further right-hand side. A reward of one sign is one right-hand side, and a reward of both signs is two."""
    measure.print_heading("model|engine|one, s|two, s|the second over the first")
    o.names = o.names or [name for name, (job, _, _) in MODELS.items() if job != "pi"]
    for name, question in questions(o):
        one, two, engine = measure.apart(partial(rewards_times, question))
        measure.print_row([name, engine, f"{one:.3f}", f"{two:.3f}", f"{two / one - 1:.2f}"])
