"""Every engine for answers in time against high-precision dense answers.

Usage: timed.py [COUNT [FIRST_SEED]]. It fails if an answer that is called converged misses its promise, or if too few converge.

Small chains are held against ball arithmetic. A large chain is a few independent small ones side by side, so that its answer is
the Kronecker product of theirs. These come from extended precision, with no subtraction.
"""

import collections
import functools
import sys

import draw
import numpy as np
import scipy.sparse as sp
import slowmode
from flint import arb, arb_mat, ctx

MOST_SMALL_STATES = 14
# The forced engines get little work, so that they give up soon. Without memory for a factor, sweeps and cycles solve.
METHODS = {
    name: {"method": name, "max_iterations": 1} for name in ("uniformisation", "chebyshev", "shift-invert", "squaring")
}
METHODS |= {"auto": {}, "iterative": {"method": "shift-invert", "elimination_memory": 1e5}}
LEAST_CONVERGED = {
    "auto": 0.99,
    "uniformisation": 0.2,
    "shift-invert": 0.6,
    "squaring": 0.6,
    "chebyshev": 0.1,
    "iterative": 0.5,
}
# Always run: small exponentials that decay below their own error, or grow far beyond the weights; and waves.
HARD_SEEDS = (201, 322, 355, 683, 783, 800, 1499, 1508)
Case = collections.namedtuple("Case", "matrix discrete form start times accumulated truth sizes")


def by_balls(q, discrete, form, start, t, accumulated):
    """The answer for the start, and for its absolute values. An integral is a further column of the generator."""
    n = len(q)
    ctx.prec = 1100 + 3 * int(np.log2(2 + t) + np.log2(2 + q.max()))
    a = arb_mat(n + 2, n + 2)
    for i, j in zip(*np.nonzero(q), strict=True):
        a[(j, i) if form == "density" else (i, j)] += arb(float(q[i, j]))
        a[i, i] -= arb(float(q[i, j]))
    x = arb_mat(n + 2, 2)
    for column, values in enumerate((start, abs(start))):
        for i, value in enumerate(values):
            (a if accumulated else x)[i, column + n * accumulated] = arb(float(value))
        x[n + column, column] = 1
    if discrete:
        for i in range(n + 2):
            a[i, i] += 1
        for bit in reversed(bin(int(t))[2:]):
            x, a = a * x if bit == "1" else x, a * a
    else:
        x = (a * arb(float(t))).exp() * x
    assert all(x[i, 1].rad() <= arb(float(abs(start).max())) * (1 + t) * 1e-290 for i in range(n))
    return np.array([[float(x[i, column]) for i in range(n)] for column in range(2)])


def small(rng, seed):
    """A stiff, periodic or reducible chain of a few states."""
    q = draw.chain(seed)[1][:MOST_SMALL_STATES, :MOST_SMALL_STATES].copy()
    n = len(q)
    q[rng.random(n) < rng.choice([0, 0, 0.2])] = 0
    q[rng.random((n, n)) < rng.choice([0, 0, 0.3])] = 0
    fastest = q.sum(axis=1).max() or 1.0
    if discrete := rng.random() < 0.35:
        # Probabilities with few bits have exact sums, so that a period is exact too.
        scaled = q / np.maximum(q.sum(axis=1, keepdims=True), 1e-300)
        q = np.floor(scaled * 64) / 64 if rng.random() < 0.6 else q / fastest * rng.choice([0.9, 1e-5])
        if rng.random() < 0.7 and np.all(q * 64 % 1 == 0):
            q[np.arange(n), scaled.argmax(axis=1)] += (1 - q.sum(axis=1)) * scaled.any(axis=1)
        fastest = 1.0
    times = np.sort(10 ** rng.uniform(-2, rng.choice([2, 5, 12, 40]), rng.integers(1, 4))) / fastest
    times = np.floor(times) if discrete else times
    form, accumulated = rng.choice(["density", "observable"]), rng.random() < 0.3
    start = rng.choice([rng.normal(size=n), np.eye(n)[rng.integers(n)], 10 ** rng.uniform(-30, 5, n)])
    truth, sizes = np.stack([by_balls(q, discrete, form, start, t, accumulated) for t in times], axis=1)
    matrix = q + np.diag(1 - q.sum(axis=1)) if discrete else q
    return Case(sp.csr_matrix(matrix), discrete, form, start, times, accumulated, truth, sizes)


def line(n, ahead, back):
    return np.diag(np.full(n - 1, ahead), 1) + np.diag(np.full(n - 1, back), -1)


def part(rng, n):
    """A drifting line, a ring, a rare way into a ring, wells, or a queue that ends in absorption."""
    kind = rng.integers(6)
    if kind == 0:
        return line(n, 1.0, rng.choice([0, 0.3, 0.9, 1.0, 3]))
    if kind == 1:
        return draw.ring(n) + rng.choice([0, 0, 0.2]) * draw.ring(n).T
    if kind == 2:
        q = np.zeros((n, n))
        q[2:, 2:] = draw.ring(n - 2)
        q[0, 1:3] = 1, 10 ** rng.uniform(-9, -1)
        return q
    if kind == 3:
        energy = rng.uniform(2, 15) * np.cos(np.arange(n) * rng.uniform(2, 8) * np.pi / n)
        return line(n, 1.0, 1.0) * np.exp(np.minimum(energy[:, None] - energy, 0))
    if kind == 4:
        return line(n, 1.0, rng.uniform(1, 2)) * (np.arange(n) < n - 1)[:, None]
    return (draw.ring(n) + (rng.random((n, n)) < 0.5 / n) * (1 - np.eye(n))) * 10 ** rng.uniform(-2, 0, (n, n))


def extended(q, discrete, t):
    """The transition matrix over the time t."""
    q, identity = q.astype(np.longdouble), np.eye(len(q), dtype=np.longdouble)
    if discrete:
        p, result = q + np.diag(1 - q.sum(axis=1)), identity
        for bit in reversed(bin(int(t))[2:]):
            result, p = result @ p if bit == "1" else result, p @ p
            p /= p.sum(axis=1, keepdims=True)
        return result
    rate = 2 * q.sum(axis=1).max()
    squarings = max(0, int(np.log2(rate * t)) + 1)
    step = sp.csr_matrix(q + np.diag(rate - q.sum(axis=1))) * np.longdouble(t / 2.0**squarings)
    p = term = identity
    for k in range(1, 180):
        term = step @ term / k
        p = p + term
    for _ in range(squarings):
        p = p / p.sum(axis=1, keepdims=True)
        p = p @ p
    return p / p.sum(axis=1, keepdims=True)


def large(rng):
    """Independent chains at different speeds. A fast ring beside a slow chain hides its oscillation from a Krylov method."""
    sizes = [rng.integers(20, 160), rng.integers(4, 30)][: rng.choice([1, 2, 2])]
    parts = [part(rng, n) for n in sizes]
    parts[-1] = parts[-1] * 10 ** rng.uniform(-6, 0 if len(parts) > 1 else -6)
    if discrete := rng.random() < 0.3:
        # Powers of two keep the sums of a ring exact.
        parts = [q / 2 ** np.ceil(np.log2(q.sum(axis=1).max())) * rng.choice([1, 1, 0.75, 2.0**-12]) for q in parts]
        matrix = functools.reduce(sp.kron, [sp.csr_matrix(q + np.diag(1 - q.sum(axis=1))) for q in parts])
    else:
        matrix = functools.reduce(lambda a, b: sp.kronsum(b, a), map(sp.csr_matrix, parts))
    last = 10 ** rng.uniform(1, rng.choice([4, 5, 9])) / (1 if discrete else max(q.max() for q in parts))
    times = last * (
        rng.choice([np.array([0.5, 0.8, 1]), np.array([1e-2, 0.1, 1])]) if rng.random() < 0.4 else np.ones(1)
    )
    times = np.floor(times) if discrete else times
    form = rng.choice(["density", "observable"])
    starts = [rng.choice([np.eye(n)[0], np.eye(n)[-1], np.arange(n) % 10 < 5, 1 + 1e-5 * np.eye(n)[3]]) for n in sizes]

    def at(t):
        moved = [extended(q, discrete, t) for q in parts]
        vectors = [x @ p if form == "density" else p @ x for x, p in zip(starts, moved, strict=True)]
        return functools.reduce(np.kron, vectors).astype(float)

    truth = np.array([at(t) for t in times])
    return Case(sp.csr_matrix(matrix), discrete, form, functools.reduce(np.kron, starts), times, False, truth, truth)


def ask(case, **options):
    chain = slowmode.Chain(case.matrix, kind="probabilities" if case.discrete else "rates")
    call = slowmode.accumulate if case.accumulated else slowmode.propagate
    return call(chain, case.start, case.times, form=case.form, **options)


def judge(case, method, absolute):
    """The outcome (right, not converged or wrong), and why."""
    try:
        found = ask(case, absolute_tolerance=absolute, **METHODS[method])
    except slowmode.NotConvergedError as error:
        return "not converged", str(error)
    scale = abs(case.start).sum() if case.form == "density" else abs(case.start).max()
    floor = max(absolute, 1e-258) * scale * (case.times[:, None] if case.accumulated else 1)
    miss = np.max(abs(found - case.truth) / (1e-8 * case.sizes + floor + 1e-320))
    if case.start.min() >= 0 and found.min() < 0:
        return "wrong", "an entry is negative"
    return ("right" if miss <= 1 else "wrong"), f"off by {miss:.1e} of the promise"


def main(count=240, first=0):
    outcomes = collections.defaultdict(collections.Counter)
    for seed in sorted({*HARD_SEEDS, *range(first, first + count)}):
        rng = np.random.default_rng([seed, 5])
        case = small(rng, seed) if seed % 2 else large(rng)
        absolute = rng.choice([1e-12, 1e-12, 0])
        for method in (name for name in METHODS if name != "iterative" or seed % 8 == 0):
            outcome, reason = judge(case, method, absolute)
            outcomes[method][outcome] += 1
            if outcome == "wrong" or (outcome != "right" and method == "auto"):
                print(f"seed {seed}, {method}: {outcome}: {reason}")
    for method, counts in outcomes.items():
        print(f"{method}: {dict(counts)}")
    assert not any(counts["wrong"] for counts in outcomes.values())
    assert all(
        outcomes[method]["right"] >= share * outcomes[method].total() for method, share in LEAST_CONVERGED.items()
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
