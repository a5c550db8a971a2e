"""Holds passage times, committors and updates by cycles against `elimination`:  kinetics.py [COUNT [FIRST_SEED]]

The chains are those of large.py. The tests in tests/kinetics hold `elimination` against closed forms and dense solves.
"""

import sys

import numpy as np
import slowmode
from large import KINDS, tally, within
from run import RATE_BOUND

# Always run: a state that is tied to a set, between two traps.
HARD_SEEDS = (528,)


def ball(rng, jumps):
    """A state and some layers of its neighbours."""
    inside = np.arange(jumps.shape[0]) == rng.integers(jumps.shape[0])
    for _ in range(rng.integers(3)):
        inside |= jumps @ inside > 0
    return inside


def questions(rng, jumps):
    a, b = ball(rng, jumps), ball(rng, jumps)
    b &= ~a
    yield "passage times", lambda hierarchy: hierarchy.passage_times(a)
    if b.any():
        yield "committors", lambda hierarchy: hierarchy.committor(a, b)
        yield "backward committors", lambda hierarchy: hierarchy.committor(a, b, backward=True)

    changed, k = jumps.copy(), int(rng.choice([1, 3]))
    changed.data *= 1 + rng.choice([1e-4, 1e-2, 0.1]) * rng.uniform(-1, 1, jumps.shape[0])[jumps.indices]

    def updated(hierarchy):
        after = hierarchy.update(changed, modes=hierarchy.slow_modes(k))
        return np.r_[after.stationary(), after.slow_modes(k).rates[:k]]

    yield "updated pi and rates", updated


def judge(seed):
    rng = np.random.default_rng(seed)
    jumps = KINDS[seed % len(KINDS)](rng)
    try:
        exact, cycles = (slowmode.Hierarchy(jumps, kind="rates", method=m) for m in ("elimination", "multilevel"))
        for name, ask in questions(rng, jumps):
            truth, found = ask(exact), ask(cycles)
            if not within(error := np.max(abs(found - truth) / (abs(truth) + 1e-290)), RATE_BOUND):
                return "wrong", f"the {name} are off by {error:.1e}"
    except slowmode.NotConvergedError as error:
        return "not converged", str(error)
    return "right", ""


if __name__ == "__main__":
    sys.exit(tally(judge, *map(int, sys.argv[1:]), hard_seeds=HARD_SEEDS))
