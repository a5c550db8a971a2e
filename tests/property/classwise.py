"""The modes of reducible chains against exact eigenvalues:  classwise.py [COUNT [FIRST_SEED]]

The classes drift, oscillate or are stiff, and some are copies of each other, so that rates are repeated across classes.
It fails if a mode that is called converged misses a tolerance, if a rate is wrongly called defective, or if too few converge.
"""

import sys

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import slowmode
from flint import acb, acb_mat, ctx, fmpq_mat
from linear import laplacian as exact_laplacian

from gradients import tally

TOLERANCE, VECTOR_TOLERANCE = 1e-8, 1e-6
LEAST_CONVERGED = {"nearest": 0.95, "slowest": 0.9}
BITS = 2400


def block(rng):
    """The transitions within a class, and its rates of leaving."""
    n, shape = rng.choice([1, 1, 2, 3, 6, 14, 25]), rng.choice(["drift", "branching", "ring", "stiff"])
    i, bias = np.arange(n), 10 ** rng.uniform(-3, 3)
    q, leaks = np.zeros((n, n)), np.zeros(n)
    if shape == "ring":
        q[i, (i + 1) % n] = 1 + rng.random(n) * rng.integers(2)
        q[(i + 1) % n, i] += rng.choice([0, 0.3])
    elif shape == "stiff":
        q[i[:-1], i[1:]], q[i[1:], i[:-1]] = 10 ** rng.uniform(-12, 0, (2, n - 1))
        q[rng.choice(i, n // 3), rng.choice(i, n // 3)] = 10 ** rng.uniform(-12, 0, n // 3)
    else:
        speed = i[1:] if shape == "branching" else 1
        q[i[:-1], i[1:]], q[i[1:], i[:-1]] = bias**0.5 * speed, bias**-0.5 * speed
    np.fill_diagonal(q, 0)
    leaks[[[0], i, rng.choice(i, 2)][rng.integers(3)]] = 10.0 ** -rng.choice([0, 0, 1, 3, 20])
    return q, leaks * (0.5 + rng.random()) * (rng.random() < 0.8)


def draw(rng):
    blocks = [block(rng)]
    while sum(len(leaks) for _, leaks in blocks) < 40 and rng.random() < 0.75:
        blocks.append(blocks[rng.integers(len(blocks))] if rng.random() < 0.3 else block(rng))
    # The first class is always left, and the last is an absorbing state.
    blocks[0][1][0] += not blocks[0][1].any()
    blocks += [(np.zeros((1, 1)), np.zeros(1))] * rng.integers(1, 3)
    q, end = scipy.linalg.block_diag(*(own for own, _ in blocks)), 0
    for _, leaks in blocks[:-1]:
        end += len(leaks)
        targets = rng.integers(end if rng.random() < 0.6 else len(q) - 1, len(q), len(leaks))
        q[np.arange(end - len(leaks), end), targets] = leaks
    order = rng.permutation(len(q))
    return q[np.ix_(order, order)]


def exact_rates(laplacian, q):
    """With their multiplicities, from the characteristic polynomial of each class."""
    _, labels = sp.csgraph.connected_components(sp.csr_array(q), connection="strong")
    rates = []
    for members in (np.flatnonzero(labels == label).tolist() for label in set(labels)):
        polynomial = fmpq_mat([[laplacian[i, j] for j in members] for i in members]).charpoly()
        rates += [root for root, times in polynomial.complex_roots() for _ in range(times) if root != 0]
    return rates


def eigenspace(matrix, rates, rng):
    """An orthonormal basis of the true eigenvectors of these rates. For A = matrix − rate, (A*A + ε²)⁻¹ projects on its kernel."""
    n, columns = matrix.nrows(), []
    identity = acb_mat(np.eye(n).tolist())
    for rate in rates:
        shifted = matrix - identity * rate.mid()
        normal = shifted.conjugate().transpose() * shifted + identity * acb(2) ** (-BITS // 2)
        column = normal.solve(acb_mat(rng.standard_normal((n, 1)).tolist()), algorithm="approx").entries()
        largest = max(abs(entry).mid() for entry in column)
        columns.append([complex(entry / largest) for entry in column])
    return scipy.linalg.orth(np.transpose(columns), 1e-11)


def excess(q, k, which, rng):
    ctx.prec = BITS
    laplacian = exact_laplacian(q)
    roots = exact_rates(laplacian, q)
    rates, rank = np.array([complex(root) for root in roots]), abs if which == "nearest" else np.real
    try:
        modes = slowmode.slow_modes(
            sp.csr_array(q), min(k, len(rates)), kind="rates", reducible="whole", vectors="both", which=which
        )
    except slowmode.NotConvergedError as error:
        if "is defective" not in str(error):
            raise
        # That verdict is right if a rate near the one that it names lacks an eigenvector.
        named = float(str(error).split("relaxation rate ")[1].split()[0])
        near = np.flatnonzero((abs(abs(rates) / named - 1) < 2e-6) & (rates.imag >= 0))
        return 2.0 * (
            eigenspace(acb_mat(laplacian), [roots[at] for at in near], rng).shape[1] == len(near) < 2 or not len(near)
        )
    errors = [
        abs(np.sort(rank(rates))[: len(modes.rates)] - np.sort(rank(modes.rates)))
        / np.sort(abs(modes.rates))[-1]
        / TOLERANCE
    ]
    for at, rate in enumerate(modes.rates):
        errors.append([abs(rates / rate - 1).min() / TOLERANCE])
        cluster = [roots[at] for at in np.flatnonzero(abs(rates / rate - 1) <= 2 * VECTOR_TOLERANCE)]
        for matrix, vector in ((laplacian, modes.observables[:, at]), (laplacian.transpose(), modes.densities[:, at])):
            basis, vector = eigenspace(acb_mat(matrix), cluster, rng), vector / np.linalg.norm(vector)
            errors.append([np.linalg.norm(vector - basis @ (basis.conj().T @ vector)) / VECTOR_TOLERANCE])
    return np.concatenate(errors).max()


def checks(seed):
    rng = np.random.default_rng(seed)
    q, k, which = draw(rng), rng.choice([1, 2, 4, 7]), rng.choice(["nearest", "nearest", "slowest"])
    yield str(which), lambda: excess(q, int(k), str(which), rng)


if __name__ == "__main__":
    sys.exit(tally(checks, LEAST_CONVERGED, *map(int, sys.argv[1:] or [100])))
