"""How the cost of a distribution grows with its time t, for slowmode and for uniformisation."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial

import measure
import models
import numpy as np
import time_trials
from time_questions import spreading

SIDE, START = 256, 100
TIMES = np.logspace(-2, 6, 17)
LIMIT = 5.0
PEERS = {
    "our uniformisation, forced": partial(time_trials.forced, "uniformisation"),
    "plain uniformisation in C": partial(time_trials.peer, "uniformisation"),
}


def draw(states: int, curves: dict[str, list[tuple[float, float]]], file: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    for name, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "o-", markersize=4, label=name)
    for at, name in enumerate(PEERS):
        t, seconds = curves[name][-1]
        label = None if at else "continued in proportion to t"
        axes.loglog([t, TIMES[-1]], [seconds, seconds * TIMES[-1] / t], ":", color="grey", label=label)
    title = f"A toggle switch of {states:,} states, from one state to time t"
    axes.set(xlabel="t, in lifetimes of a protein", ylabel="seconds, one thread", title=title)
    axes.set_ylim(min(seconds for points in curves.values() for _, seconds in points) / 2, 200 * LIMIT)
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(file, dpi=110)


def run(o: argparse.Namespace) -> None:
    """A peer is not run again once it is out of time."""
    start = spreading(partial(models.toggle, SIDE), START)
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in ("slowmode", *PEERS)}
    running = dict(PEERS)
    measure.print_heading("|".join(["t|Λt|engine|ours, s", *(f"{name}, s" for name in PEERS)]))
    for t in TIMES:
        question = replace(start, times=np.array([t]))
        ours = measure.apart(partial(time_trials.ours, question))
        curves["slowmode"].append((t, ours.seconds))
        trials = {name: peer(question, ours.rows, LIMIT) for name, peer in running.items()}
        for name, trial in trials.items():
            if trial.seconds < LIMIT:
                curves[name].append((t, trial.seconds))
            elif np.isfinite(trial.seconds):
                del running[name]
        cells = (trials[name].cell if name in trials else "not started" for name in PEERS)
        measure.print_row(
            [f"{t:.3g}", f"{question.fastest_exit() * t:.1e}", ours.engines, f"{ours.seconds:.3f}", *cells]
        )
    draw(len(start.initial), curves, o.plot)
