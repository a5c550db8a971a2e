"""What a user of C or SciPy would run to follow a chain through time. Each peer gives a row for each time.

A peer that gives up raises RuntimeError.
"""

from __future__ import annotations

import ctypes
import sys

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from chains import Sparse, row_sums
from scipy.integrate import solve_ivp
from scipy.stats import poisson
from time_questions import Question

POISSON_TAIL = 1e-13
KRYLOV_SIZE = 30
KRYLOV_TOLERANCE = 1e-11


def parts(question: Question) -> tuple[sp.csr_matrix, np.ndarray]:
    """The jumps as they act on the vector, and the exit rates."""
    q = question.chain.jumps()
    return (q.T.tocsr() if question.form == "density" else q), row_sums(q)


def system(question: Question) -> tuple[sp.csr_matrix, np.ndarray]:
    """The matrix and the start of x' = A x. An integral takes one more entry, which stays 1."""
    jumps, exits = parts(question)
    a = sp.csr_matrix(jumps - sp.diags(exits))
    if not question.accumulated:
        return a, question.initial
    blocks: list[list[Sparse]] = [[a, sp.csr_matrix(question.initial[:, None])], [None, sp.csr_matrix((1, 1))]]
    return sp.csr_matrix(sp.bmat(blocks)), np.r_[0 * exits, 1]


def step_chances(mean: float, continuous: bool) -> np.ndarray:
    """The distribution of the number of steps."""
    if not continuous:
        return 1.0 * (np.arange(int(mean) + 1) == mean)
    depth = -np.log(POISSON_TAIL)
    chances = poisson.pmf(np.arange(int(mean + np.sqrt(2 * mean * depth) + depth)), mean)
    return np.where(chances > POISSON_TAIL**2, chances / chances.sum(), 0)


def uniformisation(question: Question) -> np.ndarray:
    """The loop of steps.c, as in PRISM. In discrete time it is the plain loop of products."""
    (jumps, exits), steps = parts(question), ctypes.CDLL(f"{sys.prefix}/steps.so").steps
    top = exits.max() if question.chain.continuous else 1.0
    a, stay = sp.csr_matrix(jumps / top), 1 - exits / top
    x, total, rows = question.initial, np.zeros(len(exits)), []

    def mixed(start: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = np.zeros(len(start))
        arrays = a.indptr, a.indices, a.data, stay, start.copy(), np.empty(len(start)), weights, found
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        steps(len(start), *pointers[:-1], ctypes.c_long(len(weights)), pointers[-1])
        return found

    for at, span in enumerate(np.diff(question.times, prepend=0)):
        chances = step_chances(top * span, question.chain.continuous)
        if question.accumulated:
            total = total + mixed(x, np.r_[np.cumsum(chances[:0:-1])[::-1], 0] / top)
        if not question.accumulated or at + 1 < len(question.times):
            x = mixed(x, chances)
        rows.append(total if question.accumulated else x)
    return np.array(rows)


def arnoldi(question: Question) -> np.ndarray:
    """Steps in time on a polynomial Krylov space, as in Expokit and ExponentialUtilities.jl."""
    (a, x), now, rows = system(question), 0.0, []
    step, basis = KRYLOV_SIZE / abs(a.diagonal()).max(), np.zeros((KRYLOV_SIZE + 1, len(x)))
    for end in question.times:
        while now < end:
            h, length = np.zeros((KRYLOV_SIZE + 1, KRYLOV_SIZE + 1)), np.linalg.norm(x)
            basis[0] = x / length
            for j in range(KRYLOV_SIZE):
                w = a @ basis[j]
                h[: j + 1, j] = basis[: j + 1] @ w
                w -= h[: j + 1, j] @ basis[: j + 1]
                h[j + 1, j] = np.linalg.norm(w)
                basis[j + 1] = w / (h[j + 1, j] or 1)
            step *= 2
            while True:
                y = length * scipy.linalg.expm(min(step, end - now) * h)[:, 0]
                if abs(y[-1]) <= KRYLOV_TOLERANCE * abs(x).max():
                    break
                step = 0.8 * min(step, end - now)
            x, now = y @ basis, min(now + step, end)
        rows.append(x[: len(question.initial)])
    return np.array(rows)


def bdf(question: Question) -> np.ndarray:
    """A stiff integrator on a sparse LU, as is usual for master equations."""
    (a, x), times = system(question), question.times
    found = solve_ivp(lambda _, y: a @ y, (0, times[-1]), x, "BDF", times, jac=a.tocsc(), rtol=1e-7, atol=1e-12)
    if not found.success:
        raise RuntimeError(found.message)
    return found.y.T[:, : len(question.initial)]


def dense(question: Question) -> np.ndarray:
    """The exponential of the dense matrix, or its powers in discrete time."""
    a, x = system(question)
    if question.chain.continuous:
        return np.array([scipy.linalg.expm(t * a.toarray()) @ x for t in question.times])[:, : len(question.initial)]
    p = np.eye(len(x)) + a.toarray()
    return np.array([x := np.linalg.matrix_power(p, int(span)) @ x for span in np.diff(question.times, prepend=0)])


def expm_multiply(question: Question) -> np.ndarray:
    """SciPy's truncated Taylor series, from each time to the next."""
    a, x = system(question)
    rows = [x := sla.expm_multiply(span * a, x) for span in np.diff(question.times, prepend=0)]
    return np.array(rows)[:, : len(question.initial)]
