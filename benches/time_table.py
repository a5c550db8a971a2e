"""Distributions and means at given times, beside every peer."""

from __future__ import annotations

import argparse
import sys
from functools import partial

import measure
import numpy as np
import time_trials
from time_questions import BUILT, STORED, questions

LEGEND = """
Λt is the fastest exit rate times the last time. The peers' cells are seconds. The ratio is to the fastest peer that is
right. A peer that is out of time counts as taking the limit, and so does one that is not started because its count of
products would take several times as long."""


def table(o: argparse.Namespace) -> None:
    peers = o.peers.split(",") if o.peers else time_trials.PEERS
    for given, known in ((peers, time_trials.PEERS), (o.names, (*STORED, *BUILT))):
        if unknown := [name for name in given if name not in known]:
            sys.exit(f"{unknown[0]} is not one of {', '.join(known)}")
    measure.print_heading("|".join(["question|states|Λt|engine|ours, s", *peers, "ratio"]))
    ratios = []
    for name, question in questions(o.names, o.models):
        ours = measure.apart(partial(time_trials.ours, question))
        trials = [time_trials.peer(peer, question, ours.rows, o.limit) for peer in peers]
        best, ratio = min(trial.seconds for trial in trials), "none is right"
        if np.isfinite(best):
            ratios.append(best / ours.seconds)
            ratio = f"{'over ' * (best == o.limit)}{ratios[-1]:.1f}"
        size = f"{len(question.initial):,}", f"{question.fastest_exit() * question.times[-1]:.1e}"
        measure.print_row([name, *size, ours.engines, f"{ours.seconds:.3f}", *(t.cell for t in trials), ratio])
    if ratios:
        mean = np.exp(np.mean(np.log(ratios)))
        measure.print_row([f"geometric mean of {len(ratios)}", *[""] * (4 + len(peers)), f"{mean:.1f}"])
    print(LEGEND)
