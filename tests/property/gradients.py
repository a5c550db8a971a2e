"""Every gradient against differences in high precision, on small chains of any stiffness.

Usage: gradients.py [COUNT [FIRST_SEED]]. It fails if an answer that is called converged misses its promise, or if too few converge.

Each transition is changed by a relative 2**-200, and the answer is computed anew from dense matrices in ball arithmetic.
"""

import collections
import logging
import sys

import draw
import numpy as np
import slowmode
from flint import acb, acb_mat, arb, arb_mat, ctx
from truth import Truth

MOST_STATES = 9
STEP_BITS = 200
TOLERANCE = 1e-6
LEAST_CONVERGED = {"stationary": 1, "derivative": 1, "reward": 1, "probability": 1, "rate": 0.85, "time": 0.97}
# These are forced, and may give up on a stiff chain.
LEAST_CONVERGED |= {"stationary by sweeps": 0.6, "time by uniformisation": 0.3, "time by shift-invert": 0.7}

# The answer as a function of L, the scale, the call, and a test of the derivatives with respect to the reward or the start.
Question = collections.namedtuple("Question", "name answer scale ask by_state", defaults=[None])


def row(values):
    return arb_mat([[float(x) for x in values]])


def dot(weights, column):
    return (row(weights) * column)[0, 0]


def laplacian(q):
    matrix = -arb_mat(q.tolist())
    for i in range(len(q)):
        matrix[i, i] = -sum(matrix[i, j] for j in range(len(q)) if j != i)
    return matrix


def changed(matrix, changes):
    """L after each transition (i, j) has risen by its change."""
    matrix = arb_mat(matrix)
    for (i, j), change in changes:
        matrix[i, j] -= change
        matrix[i, i] += change
    return matrix


def solve(matrix, fixed, b):
    """The column u with L u = b, except that u = b where it is fixed."""
    n = matrix.nrows()
    rows = [[arb(int(i == j)) if fixed[i] else matrix[i, j] for j in range(n)] for i in range(n)]
    return arb_mat(rows).solve(row(b).transpose(), algorithm="approx")


def stationary(matrix):
    first = np.arange(matrix.nrows()) == 0
    x = solve(matrix.transpose(), first, first)
    return x / sum(x.entries())


def propagator(matrix, time, discrete):
    if not discrete:
        return (matrix * -float(time)).exp().mid()
    power = step = arb_mat(np.eye(matrix.nrows()).tolist())
    step = step - matrix
    for bit in reversed(bin(int(time))[2:]):
        power, step = (power * step).mid() if bit == "1" else power, (step * step).mid()
    return power


def eigenvalue(matrix, near):
    """The root of the determinant, by the secant method."""

    def determinant(shift):
        return (acb_mat(matrix) - acb_mat(np.eye(matrix.nrows()).tolist()) * shift).det().mid()

    points = [acb(near), acb(near) * (1 + arb(2) ** -60)]
    values = [determinant(point) for point in points]
    for _ in range(40):
        step = (values[1] * (points[1] - points[0]) / (values[1] - values[0])).mid()
        points, values = [points[1], (points[1] - step).mid()], [values[1], determinant((points[1] - step).mid())]
        if abs(step) < abs(points[1]) * arb(2) ** (-2 * STEP_BITS):
            return points[1]
    raise ArithmeticError("the reference rate did not converge")


def vector(rng, n, signed=True):
    choices = [np.eye(n)[rng.integers(n)], 10 ** rng.uniform(-20, 3, n), rng.random(n), 1e3 + rng.random(n)]
    return rng.choice([*choices, *[rng.normal(size=n)] * 2 * signed])


def static_questions(q, chain, rng):
    n, matrix = len(q), laplacian(q)
    reward, weights = vector(rng, n), vector(rng, n, signed=rng.random() < 0.3)
    for name, method in (("stationary", "auto"), ("stationary by sweeps", "gauss-seidel")):
        yield Question(
            name,
            lambda m: dot(reward, stationary(m)),
            dot(abs(reward), stationary(matrix)),
            lambda method=method: slowmode.Hierarchy(chain).stationary_gradient(reward, method=method),
        )

    a, b, *_ = (np.arange(n) == i for i in rng.permutation(n))
    b |= (rng.random(n) < 0.15) & ~a
    gain = reward * ~b

    def has_right_times(found):
        times, sizes = (solve(matrix.transpose(), b, w * ~b) for w in (weights, abs(weights)))
        return all(abs(times[i, 0] - found[i]) <= TOLERANCE * sizes[i, 0] + 1e-300 for i in np.flatnonzero(~b))

    yield Question(
        "reward",
        lambda m: dot(weights, solve(m, b, gain)),
        dot(abs(weights), solve(matrix, b, abs(gain))),
        lambda: slowmode.reach_rewards_gradient(chain, b, weights, reward=reward),
        has_right_times,
    )
    yield Question(
        "probability",
        lambda m: dot(weights, solve(m, a | b, b)),
        dot(abs(weights), solve(matrix, a | b, b)),
        lambda: slowmode.Hierarchy(chain).committor_gradient(a, b, weights),
    )


def rate_question(q, chain, rng):
    """Nothing, unless the rate is simple and its place in the order is clear."""
    precision, rates = ctx.prec, Truth(q).rates
    ctx.prec, mode = precision, int(rng.integers(min(3, len(q) - 1)))
    rate = complex(rates[mode].real, abs(rates[mode].imag) * (abs(rates[mode].imag) > 1e-12 * abs(rates[mode])))
    equals = np.flatnonzero(abs(abs(rates) / abs(rate) - 1) < 1e-4)
    if len(equals) == 1 + (rate.imag > 1e-4 * abs(rate)):
        rate = rate if mode == equals[0] else rate.conjugate()
        yield Question(
            "rate", lambda m: eigenvalue(m, rate), arb(abs(rate)), lambda: slowmode.Hierarchy(chain).rate_gradient(mode)
        )


def time_questions(q, discrete, rng):
    """Some states are made absorbing."""
    n = len(q)
    times = np.sort(10 ** rng.uniform(-2, rng.choice([2, 4, 12, 40]), rng.integers(1, 4)))
    times = np.floor(times) if discrete else times / q.sum(axis=1).max()
    start, weights = vector(rng, n, signed=rng.random() < 0.2), np.array([vector(rng, n) for _ in times])
    floor = rng.choice([1e-12, 1e-12, 1e-40])
    chain, matrix = as_chain(q, discrete), laplacian(q)

    def observable(m, weights):
        terms = [propagator(m, t, discrete) * row(w).transpose() for t, w in zip(times, weights, strict=True)]
        return sum(terms[1:], terms[0])

    largest = abs(weights).max(axis=1).sum()
    scale = dot(abs(start), observable(matrix, abs(weights))) + floor * abs(start).sum() * largest

    def has_right_start(found):
        truth = observable(matrix, weights)
        return all(abs(truth[i, 0] - x) <= TOLERANCE * largest for i, x in enumerate(found))

    def answer(m):
        return dot(start, observable(m, weights))

    for name, method in (("time", "auto"), *((f"time by {m}", m) for m in ("uniformisation", "shift-invert"))):
        options = {"method": method, "absolute_tolerance": floor, "with_start": rng.random() < 0.5}
        options |= {} if method == "auto" else {"max_iterations": 1}
        yield Question(
            name,
            answer,
            scale,
            lambda options=options: slowmode.propagate_gradient(chain, start, times, weights, **options),
            has_right_start if options["with_start"] else None,
        )


def as_chain(q, discrete):
    return slowmode.Chain(q + np.diag(1 - q.sum(axis=1))) if discrete else slowmode.Chain(q, kind="rates")


def excess(q, question, truths):
    """The error of the gradient, in units of what its promise allows."""
    matrix, step = laplacian(q), arb(2) ** -STEP_BITS
    pairs = [(int(i), int(j)) for i, j in zip(*np.nonzero(q), strict=True)]
    if question.answer not in truths:
        before = question.answer(matrix)
        truths[question.answer] = [
            (question.answer(changed(matrix, [(at, step * q[at])])) - before) / step for at in pairs
        ]
    truth = truths[question.answer]
    # The last term is the rounding error of the differences, for an answer that is exactly zero.
    size = abs(question.scale) + sum(map(abs, truth)) + arb(2) ** (2 * STEP_BITS - ctx.prec)
    try:
        found = question.ask()
    except slowmode.NotConvergedError:
        if any(not 1e-300 < size / q[at] < 1e300 for at in pairs):
            return 0.0  # It is right to refuse a derivative beyond the range of a double.
        raise
    values = found.by_transition.toarray()
    error = sum(abs(acb(complex(values[at])) * q[at] - exact) for at, exact in zip(pairs, truth, strict=True))
    if question.by_state and not question.by_state(np.asarray(found.by_state)):
        return np.inf
    return float(error / size) / TOLERANCE


def derivative_excess(q, chain, rng):
    rows, columns = np.nonzero(q)
    relative = rng.choice([rng.normal(size=len(rows)), np.ones(len(rows)), np.eye(len(rows))[rng.integers(len(rows))]])
    direction, step, matrix = relative * q[rows, columns], arb(2) ** -STEP_BITS, laplacian(q)
    found = slowmode.Hierarchy(chain).stationary_derivative(direction)
    changes = [((int(i), int(j)), step * float(x)) for i, j, x in zip(rows, columns, direction, strict=True)]
    truth = ((stationary(changed(matrix, changes)) - stationary(matrix)) / step).entries()
    error = sum(abs(exact - float(x)) for exact, x in zip(truth, found, strict=True))
    return float(error / (sum(map(abs, truth)) + abs(relative).max())) / TOLERANCE


def checks(seed):
    """Each is a name, and a function that gives the error in units of the promise."""
    rng = np.random.default_rng(seed)
    q = draw.KINDS[seed % len(draw.KINDS)](rng, int(rng.integers(4, MOST_STATES + 1)))
    np.fill_diagonal(q, 0)
    if discrete := rng.random() < 0.3:
        q = q / 2.0 ** np.ceil(np.log2(q.sum(axis=1).max()) + 0.01)
    ctx.prec = 3 * STEP_BITS + 500 + int(len(q) * np.ptp(np.log2(q[q > 0])))
    chain, truths = as_chain(q, discrete), {}
    for question in (*static_questions(q, chain, rng), *rate_question(q, chain, rng)):
        yield question.name, lambda question=question: excess(q, question, truths)
    yield "derivative", lambda: derivative_excess(q, chain, rng)
    ctx.prec = 2 * STEP_BITS + 400
    q = q * (rng.random((len(q), 1)) >= rng.choice([0, 0.2]) * (np.arange(len(q)) > 0)[:, None])
    for question in time_questions(q, discrete, rng):
        yield question.name, lambda question=question: excess(q, question, truths)


def tally(checks, least_converged, count, first=0, hard_seeds=()):
    """Runs the checks of each seed, and returns whether they fail."""
    logging.disable(logging.WARNING)
    errors = collections.defaultdict(list)
    for seed in [*range(first, first + count), *hard_seeds]:
        for name, check in checks(seed):
            try:
                errors[name].append(error := check())
                if not error <= 1:
                    print(f"seed {seed}, {name}: WRONG by {error:.1e} times the promise", flush=True)
            except slowmode.NotConvergedError as failure:
                errors[name].append(None)
                if least_converged[name] > 0.8:
                    print(f"seed {seed}, {name}: {failure}", flush=True)
    has_failed = False
    for name, own in errors.items():
        found = [error for error in own if error is not None]
        print(f"{name}: {len(found)} of {len(own)} converged; the worst has {np.max([0, *found]):.1e} of its promise")
        has_failed |= not np.max([0, *found]) <= 1 or len(found) < least_converged[name] * len(own)
    return has_failed


if __name__ == "__main__":
    sys.exit(tally(checks, LEAST_CONVERGED, *map(int, sys.argv[1:] or [120])))
