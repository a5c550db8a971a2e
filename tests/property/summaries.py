"""Moments of passage times, Kemeny's constant, and coarse and censored chains against their textbook formulas in rational numbers.

Usage: summaries.py [COUNT [FIRST_SEED]]. It fails if an answer that is called converged misses its promise, or if too few converge.
"""

import sys

import draw
import numpy as np
import slowmode
from flint import fmpq, fmpq_mat
from linear import column, exact, laplacian, stationary

from gradients import as_chain, tally

MOST_STATES = 14
TOLERANCE, VECTOR_TOLERANCE = fmpq(1, 10**8), fmpq(1, 10**6)
LEAST_CONVERGED = {"moments": 1, "Kemeny": 1, "local equilibrium": 1, "Hummer and Szabo": 0.8, "censored": 1}


def part(matrix, rows, columns):
    return fmpq_mat([[matrix[int(i), int(j)] for j in np.flatnonzero(columns)] for i in np.flatnonzero(rows)])


def excess(ask, truths, floors=None):
    """The largest relative error of the numbers that are asked for, in tolerances."""
    try:
        found = ask()
    except slowmode.NotConvergedError:
        if any(truth != 0 and not fmpq(1, 10**300) < abs(truth) < 10**300 for truth in truths):
            return 0.0  # It is right to refuse a number beyond the range of a double.
        raise
    errors = [abs(x - truth) for x, truth in zip(exact(found).entries(), truths, strict=True)]
    sizes = [abs(truth) + floor for truth, floor in zip(truths, floors or [0] * len(truths), strict=True)]
    return max(
        float(min(error / (size * TOLERANCE), fmpq(10**30))) if size else 1e30 * (error != 0)
        for error, size in zip(errors, sizes, strict=True)
    )


def moments(q, chain, discrete, rng):
    n, matrix = len(q), laplacian(q)
    target, avoid, *_ = (np.arange(n) == i for i in rng.permutation(n))
    avoid &= rng.random() < 0.5
    free = ~(target | avoid)
    inverse = part(matrix, free, free).inv()
    h = -inverse * part(matrix, free, target)
    first = inverse * h
    # In discrete time these are the moments of T (T + 1) and T (T + 1) (T + 2).
    second, third = 2 * inverse * first, 6 * inverse * inverse * first
    if discrete:
        second, third = second - first, third - 3 * (second - first) - 2 * first
    reached = [at for at, p in enumerate(h.entries()) if p != 0]
    means, squares, cubes = ([sums[at, 0] / h[at, 0] for at in reached] for sums in (first, second, third))
    variances = [square - mean**2 for square, mean in zip(squares, means, strict=True)]
    floors = [0] * 3 * len(means) + [int(discrete) * TOLERANCE * mean**2 for mean in means]

    def ask():
        law = slowmode.passage_moments(chain, target, order=3, avoid=avoid if avoid.any() else None)
        return np.vstack([law.moments, law.variances])[:, np.flatnonzero(free)[reached]].ravel()

    return excess(ask, means + squares + cubes + variances, floors) if reached else 0.0


def censored(q, chain, rng):
    matrix, kept = laplacian(q), rng.permutation(len(q)) < rng.integers(2, len(q))
    visits = -part(matrix, kept, ~kept) * part(matrix, ~kept, ~kept).inv()
    schur, count = part(matrix, kept, kept) + visits * part(matrix, ~kept, kept), kept.sum()
    times = [(1 + extra) / schur[i, i] for i, extra in enumerate((visits * column(np.ones(len(q) - count))).entries())]

    def ask():
        smaller, waiting_times = chain.censored(kept)
        return np.r_[smaller.jump_matrix().toarray().ravel(), waiting_times]

    return excess(ask, [-schur[i, j] * int(i != j) for i in range(count) for j in range(count)] + times)


def checks(seed):
    rng = np.random.default_rng(seed)
    q = draw.KINDS[seed % len(draw.KINDS)](rng, int(rng.integers(4, MOST_STATES + 1)))
    np.fill_diagonal(q, 0)
    if discrete := rng.random() < 0.3:
        q = q / 2.0 ** np.ceil(np.log2(q.sum(axis=1).max()) + 0.01)
    n, chain, matrix = len(q), as_chain(q, discrete), laplacian(q)
    hierarchy, pi, ones = slowmode.Hierarchy(chain), stationary(matrix), column(np.ones(n))
    deviation = (matrix + ones * pi).inv() - ones * pi
    yield "moments", lambda: moments(q, chain, discrete, rng)
    yield "censored", lambda: censored(q, chain, rng)
    yield "Kemeny", lambda: excess(lambda: [hierarchy.kemeny_constant()], [sum(deviation[i, i] for i in range(n))])

    count = int(rng.integers(2, 5))
    labels = np.arange(n) * count // n
    labels = rng.permutation(labels) if rng.random() < 0.3 else labels
    sets, spread = [np.flatnonzero(labels == s) for s in range(count)], exact(np.eye(count)[labels])
    weights, all_sets = pi * spread, column(np.ones(count))
    means = fmpq_mat([[pi[0, i] * spread[i, s] / weights[0, s] for i in range(n)] for s in range(count)])
    apart = [(s, t) for s in range(count) for t in range(count) if s != t]

    def ask(coarsening):
        return lambda: [hierarchy.coarse_chain(sets, coarsening).matrix[at] for at in apart]

    lumped = means * matrix * spread
    yield "local equilibrium", lambda: excess(ask("local-equilibrium"), [-lumped[at] for at in apart])
    coarse = (means * deviation * spread + all_sets * weights).inv() - all_sets * weights
    floors = [
        sum(abs(coarse[s, t]) for t in range(count) if t != s) * VECTOR_TOLERANCE / TOLERANCE / count for s, _ in apart
    ]
    yield "Hummer and Szabo", lambda: excess(ask("hummer-szabo"), [-coarse[at] for at in apart], floors)


if __name__ == "__main__":
    sys.exit(tally(checks, LEAST_CONVERGED, *map(int, sys.argv[1:] or [300])))
