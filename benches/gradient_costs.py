"""The time of each gradient over the time of the answer that it differentiates."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import field
import measure
import numpy as np
import slowmode
import time_questions
from chains import Chain, generator, largest_class

MODELS = ["cluster", "kanban", "households", "gene", "deep_toggle", "gyre"]
IN_TIME = ["cluster_qos1", "tandem_first_queue", "network", "molecule", "toggle", "repressilator", "plane", "cube"]
RUNS = 2
LIMIT = 20  # Seconds for one call.
SAMPLES = 1000  # The size of a snapshot.


def validated(chain: Chain) -> slowmode.Chain:
    return slowmode.Chain(chain.matrix, kind="rates" if chain.continuous else "probabilities")


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    try:
        job()
    except slowmode.NotConvergedError:
        return np.inf
    return time.perf_counter() - start


def cost(answer: Callable[[], object], gradient: Callable[[], object]) -> str:
    """The ratio of the least times, with the two taking turns."""
    timed = partial(measure.within, LIMIT)
    pairs = []
    for _ in range(RUNS):
        if (first := timed(partial(seconds, answer))) is None:
            return f"no answer in {LIMIT} s"
        if (second := timed(partial(seconds, gradient))) is None:
            return f"no gradient in {LIMIT} s"
        pairs.append((first, second))
    first, second = np.min(pairs, axis=0)
    return f"{second / first:.1f} × {first:.2g} s" if np.isfinite([first, second]).all() else "not converged"


def at_equilibrium(chain: slowmode.Chain) -> list[str]:
    """The walks start in the likeliest state, and end in the tail of π."""
    setup = partial(slowmode.Hierarchy, chain, threads=1)
    hierarchy = setup()
    pi = hierarchy.stationary()
    falling = np.argsort(-pi)
    start, tail = np.zeros((2, len(pi)), bool)
    start[falling[0]] = True
    tail[falling[1 + np.searchsorted(np.cumsum(pi[falling]), 0.999) :][: 1 + len(pi) // 100]] = True
    reward = np.cos(np.arange(len(pi))) + np.where(np.cumsum(pi) < 0.5, 1, -0.5)
    direction = chain.jump_matrix().data * np.cos(np.arange(chain.jumps))
    return [
        cost(setup, partial(hierarchy.stationary_gradient, reward)),
        cost(setup, partial(hierarchy.stationary_derivative, direction)),
        cost(
            partial(slowmode.reach_rewards, chain, tail, threads=1),
            partial(slowmode.reach_rewards_gradient, chain, tail, start, threads=1),
        ),
        cost(partial(hierarchy.committor, start, tail), partial(hierarchy.committor_gradient, start, tail, pi)),
        cost(lambda: setup().slow_modes(1), lambda: setup().rate_gradient()),
    ]


def in_time(question: time_questions.Question) -> str:
    """For a density, the weights are those of the likelihood of a snapshot at each time."""
    chain, times = validated(question.chain), question.times
    if question.form == "observable":
        start, weights = np.eye(1, chain.states)[0], np.tile(question.initial, (len(times), 1))
    else:
        start, rng = question.initial, np.random.default_rng(0)
        densities = slowmode.propagate(chain, start, times)
        weights = np.array([rng.multinomial(SAMPLES, p / p.sum()) / np.maximum(p, 1e-300) for p in densities])
    return cost(
        partial(slowmode.propagate, chain, start, times, threads=1),
        partial(slowmode.propagate_gradient, chain, start, times, weights, threads=1),
    )


def run(o: argparse.Namespace) -> None:
    models, questions = ([name for name in names if name in (o.names or names)] for names in (MODELS, IN_TIME))
    if models:
        measure.print_heading("chain|states|stationary mean|derivative of π|passage time|committor|slowest rate")
        chosen = argparse.Namespace(names=models, models=o.models and Path(o.models) / "models")
        for name, question in field.questions(chosen):
            chain = validated(generator(largest_class(question.chain.jumps())))
            measure.print_row([name, f"{chain.states:,}", *at_equilibrium(chain)])
    if questions:
        print()
        measure.print_heading("question|states|times|distribution")
        for name, asked in time_questions.questions(questions, o.models):
            measure.print_row([name, f"{len(asked.initial):,}", str(len(asked.times)), in_time(asked)])
