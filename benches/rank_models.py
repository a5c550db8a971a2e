"""Real models on several ranks, beside the method `auto` on one. It runs under mpirun, with one thread on each rank.

`times` compares the times on the models of field.py and time_questions.py, and `sweeps` counts the sweeps without gathering. `memory`
solves a large model of which each rank generates only its own rows.
"""

from __future__ import annotations

import argparse
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import field
import measure
import numpy as np
import scipy.sparse as sp
import slowmode
import time_questions
from chains import Chain
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
SWEPT = ["kanban", "fms", "cluster"]

# A job takes a chain, the range of its states on this rank, and options.
Job = Callable[[slowmode.Chain, slice, dict[str, Any]], object]


def of_field(question: field.Question, chain: slowmode.Chain, own: slice, options: dict[str, Any]) -> object:
    if question.job == "pi":
        return slowmode.Hierarchy(chain, **options).stationary()
    absorption = slowmode.Absorption(chain, **options)
    if question.job == "times":
        return absorption.times()
    label = int(absorption.labels[question.target - own.start]) if own.start <= question.target < own.stop else -1
    is_whole = chain.states == chain.total_states
    return absorption.probabilities(label if is_whole else WORLD.allreduce(label, MPI.MAX))


def in_time(question: time_questions.Question, chain: slowmode.Chain, own: slice, options: dict[str, Any]) -> object:
    call = slowmode.accumulate if question.accumulated else slowmode.propagate
    return call(
        chain, question.initial[own], question.times, form=question.form, absolute_tolerance=question.floor, **options
    )


def jobs(o: argparse.Namespace) -> Iterator[tuple[str, Chain, Job]]:
    """The questions in time carry that word before their names."""
    for name in o.names or [
        *field.MODELS,
        *(f"time.{name}" for name in (*time_questions.STORED, *time_questions.BUILT)),
    ]:
        if name.startswith("time."):
            for _, timed in time_questions.questions([name.removeprefix("time.")], o.models):
                yield name, timed.chain, partial(in_time, timed)
        else:
            for _, question in field.questions(
                argparse.Namespace(names=[name], models=o.models and f"{o.models}/models")
            ):
                yield name, question.chain, partial(of_field, question)


def seconds(comm: MPI.Intracomm, model: Chain, job: Job, **options: Any) -> float:
    """From the rows in memory to the answer."""
    n = model.matrix.shape[0]
    own = slice(comm.rank * n // comm.size, (comm.rank + 1) * n // comm.size)
    rows = sp.csr_array(model.matrix[own])
    rows.indices, rows.indptr = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    comm.barrier()
    start = time.perf_counter()
    job(
        slowmode.chain_from_rows(comm, rows, "rates" if model.continuous else "probabilities"),
        own,
        {"threads": 1, **options},
    )
    return float(comm.allreduce(time.perf_counter() - start, MPI.MAX))


def alone(model: Chain, job: Job) -> float:
    """The time on the first rank, while the others sleep."""
    taken = seconds(MPI.COMM_SELF, model, job) if WORLD.rank == 0 else 0.0
    done = WORLD.Ibarrier()
    while not done.Test():
        time.sleep(0.002)
    return float(WORLD.bcast(taken))


def times(o: argparse.Namespace) -> None:
    """The least of up to five runs, in which one rank and all ranks take turns."""
    row = measure.print_row if WORLD.rank == 0 else lambda _: None
    if WORLD.rank == 0:
        measure.print_heading(f"model|1 rank, s|{WORLD.size} ranks, s|gain|solved on|without gathering, s|gain")
    for name, model, job in jobs(o):
        runs: list[list[float]] = []
        while len(runs) < 5 and sum(map(sum, runs)) < 4:
            runs.append([alone(model, job), seconds(WORLD, model, job)])
            venue = "one rank" if any("on one rank" in line for line in slowmode.last_attempts()) else "all ranks"
            runs[-1].append(seconds(WORLD, model, job, gather_memory=0) if name in SWEPT else 0.0)
        one, several, forbidden = np.min(runs, axis=0)
        without = [f"{forbidden:.3f}", f"{one / forbidden:.2f}"] if forbidden else ["", ""]
        row([name, f"{one:.3f}", f"{several:.3f}", f"{one / several:.2f}", venue, *without])


def sweeps(o: argparse.Namespace) -> None:
    """Each iteration of one chain has the same number of sweeps, unless their directions change."""
    o.names = o.names or SWEPT
    for name, model, job in jobs(o):
        counts = []
        for comm in (MPI.COMM_SELF, WORLD)[WORLD.rank > 0 :]:
            seconds(comm, model, job, gather_memory=0)
            (attempt,) = slowmode.last_attempts()
            (count,) = re.findall(r"gauss-seidel .*solved; iterations (\d+)", attempt)
            counts.append(int(count))
        if WORLD.rank == 0:
            measure.print_row([name, str(WORLD.size), *map(str, counts), f"{counts[1] / counts[0]:.2f}"])


def station_rows(stations: int, room: int, own: range) -> sp.csr_array:
    """Stations in a line with losses, each a little faster than the one before. A customer who finds the next station full leaves."""
    states, strides = np.arange(own.start, own.stop), room ** np.arange(stations)[::-1]
    indices, rates = np.empty((len(own), stations + 1), np.int64), np.empty((len(own), stations + 1))
    queue = [(states // stride % room).astype(np.int8) for stride in strides]
    for at in range(stations + 1):
        leaves, arrives = (at > 0) and strides[at - 1], at < stations and strides[at] * (queue[at] < room - 1)
        is_busy = queue[at - 1] > 0 if at else True
        indices[:, at] = states + is_busy * (arrives - leaves)
        rates[:, at] = (indices[:, at] != states) * (1 + 0.5 * at)
    offsets = np.arange(len(own) + 1) * (stations + 1)
    return sp.csr_array((rates.ravel(), indices.ravel(), offsets), shape=(len(own), room**stations))


def memory(_: argparse.Namespace) -> None:
    """The first station is a queue of its own, which gives a check of the answer."""
    stations, room = 6, 17
    n = room**stations
    own = range(WORLD.rank * n // WORLD.size, (WORLD.rank + 1) * n // WORLD.size)
    rows = station_rows(stations, room, own)
    Path("/proc/self/clear_refs").write_text("5")
    WORLD.barrier()
    before, start = measure.resident("VmRSS"), time.perf_counter()
    hierarchy = slowmode.Hierarchy(slowmode.chain_from_rows(WORLD, rows, "rates"), threads=1)
    taken, peak = time.perf_counter() - start, WORLD.allreduce(measure.resident("VmHWM") - before, MPI.MAX)
    is_full = np.arange(own.start, own.stop) >= n - n // room
    error = hierarchy.probability(is_full) * sum(1.5**customers for customers in range(room)) - 1
    if WORLD.rank == 0:
        report = hierarchy.report
        figures = [report.method, str(report.iterations), f"{taken:.0f}", f"{peak / 1e6:.0f}", f"{abs(error):.0e}"]
        measure.print_row([f"{n:,}", str(WORLD.size), *figures])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=("times", "sweeps", "memory"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--models")
    arguments = parser.parse_intermixed_args()
    {"times": times, "sweeps": sweeps, "memory": memory}[arguments.job](arguments)
