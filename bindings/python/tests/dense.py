"""Dense formulas and central differences, which the tests of the derivatives take as the truth."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

N = 6
TIMES = [0, 1, 4]


def random_chain(kind: str = "rates") -> np.ndarray:
    """The transitions of an irreducible chain that is not reversible and lacks some of them."""
    rng = np.random.default_rng(1)
    matrix = rng.uniform(0.5, 2, (N, N)) * ((rng.random((N, N)) < 0.6) | np.roll(np.eye(N, dtype=bool), 1, axis=1))
    np.fill_diagonal(matrix, 0)
    return matrix / (1 if kind == "rates" else 12)


def generator(matrix: np.ndarray, kind: str = "rates") -> np.ndarray:
    """Q, or P - I."""
    if kind == "weights":
        matrix = matrix / matrix.sum(axis=1, keepdims=True)
    return matrix - np.diag(matrix.sum(axis=1))


def stationary(Q: np.ndarray) -> np.ndarray:
    return np.linalg.solve((Q + 1).T, np.ones(len(Q)))


def stopped(Q: np.ndarray, stops: list[int], reward: np.ndarray, boundary: np.ndarray | float = 0.0) -> np.ndarray:
    """The u with -Qu = reward outside the `stops`, and u = boundary on them."""
    is_stop = np.isin(np.arange(len(Q)), stops)
    return np.linalg.solve(np.where(is_stop[:, None], np.eye(len(Q)), -Q), np.where(is_stop, boundary, reward))


def hitting(Q: np.ndarray, sets: list[list[int]]) -> np.ndarray:
    stops = [state for states in sets for state in states]
    return np.transpose([stopped(Q, stops, np.zeros(len(Q)), np.isin(np.arange(len(Q)), own)) for own in sets])


def propagators(Q: np.ndarray, kind: str = "rates") -> np.ndarray:
    return np.array([expm(t * Q) if kind == "rates" else np.linalg.matrix_power(np.eye(len(Q)) + Q, t) for t in TIMES])


def nearest_rate(Q: np.ndarray, guess: complex) -> complex:
    rates = np.linalg.eigvals(-Q)
    return rates[np.argmin(abs(rates - guess))]


def differences(function: Callable[[np.ndarray], complex], at: np.ndarray, step: float = 1e-6) -> np.ndarray:
    """The derivative with respect to each entry."""
    steps = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + own) - function(at - own)) / (2 * step) for own in steps], at.shape)
