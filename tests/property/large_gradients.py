"""Holds the gradients by different engines against each other, on the chains of large.py:  large_gradients.py [COUNT [FIRST_SEED]]

gradients.py holds each engine against high precision on small chains. Only large ones have fronts, levels and empty tiles.
"""

import functools
import sys

import numpy as np
import slowmode
from large import KINDS

from gradients import TOLERANCE, tally

LEAST_CONVERGED = {"auto": 1, "multilevel": 0.7, "gauss-seidel": 0.2, "rate": 0.8, "in time": 0.9, "shift-invert": 0.6}


def checks(seed):
    rng = np.random.default_rng(seed)
    chain = slowmode.Chain(KINDS[seed % len(KINDS)](rng), kind="rates")
    q, n = chain.jump_matrix(), chain.states
    hierarchy = slowmode.Hierarchy(chain, method="elimination")
    pi = hierarchy.stationary()

    def vector():
        return rng.choice([rng.normal(size=n), np.arange(n) / n, 1.0 * (np.arange(n) == rng.integers(n))])

    def excess(found, truth, scale):
        elasticities = [gradient.by_transition.data * q.data for gradient in (found, truth)]
        allowed = TOLERANCE * (scale + abs(elasticities[1]).sum())
        return abs(elasticities[0] - elasticities[1]).sum() / allowed if allowed else 1e30 * elasticities[0].any()

    reward, weights, (a, b) = vector(), abs(vector()), rng.choice(n, (2, 2), replace=False)
    questions = [
        (functools.partial(hierarchy.stationary_gradient, reward), pi @ abs(reward)),
        (functools.partial(slowmode.reach_rewards_gradient, chain, b, weights), weights @ hierarchy.passage_times(b)),
        (functools.partial(hierarchy.committor_gradient, a, b, weights), weights @ hierarchy.committor(a, b)),
    ]
    for ask, scale in questions:
        truth = functools.cache(functools.partial(ask, method="elimination", vector_tolerance=1e-8))
        for method in ("auto", ["multilevel", "gauss-seidel"][rng.integers(2)]):
            options = {"method": method, "max_iterations": 300}
            yield method, lambda ask=ask, o=options, t=truth, s=scale: excess(ask(**o), t(), s)

    def rate():
        found = hierarchy.rate_gradient(method="auto")
        return excess(found, hierarchy.rate_gradient(vector_tolerance=1e-8), abs(found.rate))

    yield "rate", rate

    times = np.sort(10 ** rng.uniform(1, 4, rng.integers(1, 4))) / q.sum(axis=1).max()
    start, table = abs(vector()), np.array([vector() for _ in times])
    densities = slowmode.propagate(chain, start, times, absolute_tolerance=1e-25)
    scale = np.sum(densities * abs(table)) + 1e-12 * start.sum() * abs(table).max(axis=1).sum()
    ask = functools.partial(slowmode.propagate_gradient, chain, start, times, table)
    truth = ask(method="uniformisation", with_start=True, vector_tolerance=1e-8)
    yield "in time", lambda: excess(ask(), truth, scale)
    yield "shift-invert", lambda: excess(ask(method="shift-invert", max_iterations=3), truth, scale)


if __name__ == "__main__":
    sys.exit(tally(checks, LEAST_CONVERGED, *map(int, sys.argv[1:] or [12])))
