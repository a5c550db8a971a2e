"""The regret of the planner: our time under `auto`, divided by the time of the fastest engine that can be forced."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial

import field
import measure
import numpy as np
import zoo
from chains import Chain

ENGINES = ("gauss-seidel", "multilevel", "elimination")
STATES = 300_000


def drawn(name: str) -> field.Question:
    """Pi of the largest closed class of a model. The seed is the name of the model."""
    matrix, is_rates = zoo.MODELS[name](np.random.default_rng(list(name.encode())), STATES)
    return field.Question("pi", Chain(zoo.closed_class(matrix), is_rates))


def questions(o: argparse.Namespace) -> Iterator[tuple[str, field.Question]]:
    """The models of the zoo carry that word before their names."""
    for name in o.names or [*field.MODELS, *(f"zoo.{name}" for name in zoo.MODELS)]:
        if name.startswith("zoo."):
            yield name, drawn(name.removeprefix("zoo."))
        else:
            yield from field.questions(argparse.Namespace(names=[name], models=o.models))


def regret(question: field.Question) -> tuple[float, list[str]]:
    """The regret and the cells of its row. The choice of `auto` counts among the engines, so the regret is at least 1."""
    auto = measure.apart(partial(field.once, question, "auto", 1, np.inf))
    best = auto
    for engine in ENGINES:
        # A factorisation asks the callback too seldom, so the child process has a limit too.
        forced = measure.within(best.seconds + 0.1, partial(field.once, question, engine, 1, best.seconds))
        if forced is not None and forced.seconds < best.seconds:
            best = forced
    ratio = auto.seconds / best.seconds
    return ratio, [auto.engine, f"{auto.seconds:.3f}", best.engine, f"{ratio:.2f}"]


def table(o: argparse.Namespace) -> None:
    measure.print_heading("model|states|auto|s|fastest|regret|shuffled: auto|s|fastest|regret")
    ratios = []
    for name, question in questions(o):
        (given, first), (shuffled, second) = regret(question), regret(question.shuffled())
        ratios += [given, shuffled]
        measure.print_row([name, f"{question.chain.matrix.shape[0]:,}", *first, *second])
    print(
        f"\nThe regret is {np.exp(np.mean(np.log(ratios))):.2f} in the geometric mean, and at most {max(ratios):.2f}."
    )
