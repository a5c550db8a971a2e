"""The modes of chains that are far from normal against exact eigenvalues:  far_from_normal.py [COUNT [FIRST_SEED]]

The chains are gene switches, epidemics, stores and queues with one-way jumps, with and without a restart.
It fails if a mode that is called converged misses a tolerance, or if too few converge.
"""

import itertools
import sys

import numpy as np
import scipy.sparse as sp
import slowmode
from classwise import BITS, TOLERANCE, VECTOR_TOLERANCE, exact_rates
from flint import acb, acb_mat, ctx
from linear import laplacian

from gradients import tally

LEAST_CONVERGED = {"plain": 0.75, "restarted": 0.75}


def moves(rng):
    """The sides of a grid of states, and for each move its step and its rate as a function of the state."""
    a, b, c = np.round(10 ** rng.uniform(-2, 2, 3), 3)
    match rng.integers(4):
        case 0:
            switch = [((1, 0), lambda on, m: a), ((-1, 0), lambda on, m: b)]
            return (2, 30), [*switch, ((0, 1), lambda on, m: 15 * on), ((0, -1), lambda on, m: m)]
        case 1:
            infection = ((-1, 1), lambda s, i: s * (a * i + 0.01))
            return (8, 8), [infection, ((0, -1), lambda s, i: i), ((1, 0), lambda s, i: b * (7 - s))]
        case 2:
            return (1, 60), [((0, 1), lambda _, m: a), ((0, -1), lambda _, m: 1), ((0, -3), lambda _, m: c / 100)]
        case _:
            return (5, 12), [((1, 0), lambda x, y: a), ((-1, 1), lambda x, y: b), ((0, -1), lambda x, y: c)]


def draw(rng):
    sides, steps = moves(rng)
    q = np.zeros(sides + sides)
    for state, (step, rate) in itertools.product(np.ndindex(sides), steps):
        if np.all((0 <= (to := np.add(state, step))) & (to < sides)):
            q[(*state, *to)] = rate(*state)
    return q.reshape(np.prod(sides), -1)


def distance(matrix, root, vector, scale, rng):
    """Of a vector from the true one, which inverse iteration gives, in the norm with this scale."""
    n = matrix.nrows()
    shifted = acb_mat(matrix) - acb_mat(np.eye(n).tolist()) * (root.mid() * (1 + acb(2) ** (-BITS // 8)))
    column = shifted.solve(acb_mat(rng.standard_normal((n, 1)).tolist()), algorithm="approx").entries()
    largest = max(abs(entry).mid() for entry in column)
    truth, found = np.array([complex(entry / largest) for entry in column]) * scale, vector * scale
    truth, found = truth / np.linalg.norm(truth), found / np.linalg.norm(found)
    return np.linalg.norm(found - truth * np.vdot(truth, found))


def excess(chain, q, shift, k, rng):
    """`q` has all transitions of the `chain`. A restart adds the `shift` to the rates of the chain without it."""
    ctx.prec = BITS // 3
    own = chain.jump_matrix().toarray()
    roots = [root + shift for root in exact_rates(laplacian(own), own)]
    rates = np.array([complex(root) for root in roots])
    hierarchy = slowmode.Hierarchy(chain)
    modes, root_pi = hierarchy.slow_modes(k, vectors="both"), np.exp(hierarchy.log_stationary() / 2)
    errors = list(abs(np.sort(abs(rates))[: len(modes.rates)] / abs(modes.rates) - 1) / TOLERANCE)
    for rate, x, f in zip(modes.rates, modes.densities.T, modes.observables.T, strict=True):
        nearest, second = np.argsort(abs(rates - rate))[:2]
        errors.append(abs(rate / rates[nearest] - 1) / TOLERANCE)
        if abs(rates[second] / rate - 1) > 2 * VECTOR_TOLERANCE:
            sides = (q, f, root_pi), (q.transpose(), x, 1 / root_pi)
            errors += [distance(matrix, roots[nearest], *side, rng) / VECTOR_TOLERANCE for matrix, *side in sides]
    return max(errors)


def checks(seed):
    rng = np.random.default_rng(seed)
    q, k = draw(rng), int(rng.choice([1, 3, 6, 10]))
    chain, n = slowmode.Chain(sp.csr_array(q), kind="rates"), len(q)
    yield "plain", lambda: excess(chain, laplacian(q), 0, k, rng)
    # A power of two on a power of two of the states keeps the restart exact.
    rate, to = 2.0 ** -rng.integers(12), np.arange(n) >= n - 32
    whole = laplacian(q) + laplacian(np.outer(np.ones(n), to) * rate / 32)
    yield "restarted", lambda: excess(chain.with_restart(rate, 1.0 * to), whole, rate, k, rng)


if __name__ == "__main__":
    sys.exit(tally(checks, LEAST_CONVERGED, *map(int, sys.argv[1:] or [25])))
