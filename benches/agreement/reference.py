"""Answers from the textbook formulas, by sparse Gaussian elimination in high precision. It does not use the library.

L is the matrix with the exit rates on its diagonal and the negated transitions off it. Vectors hold python-flint's
numbers until `rounded` makes doubles of them.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from chains import Sparse
from flint import acb, acb_mat, arb, arb_mat, ctx

ctx.prec = 1024  # bits; on a cold network the formulas for gradients lose more than half of them
PRECISE_PRODUCTS = 2e7  # the most for a factor in that precision, at about a microsecond each
INVERSE_ITERATIONS = 5  # each gains as many digits as the shift shares with the eigenvalue


def precise(values: np.ndarray) -> np.ndarray:
    if values.dtype == object:
        return values
    leading = values.astype(float)
    numbers = np.frompyfunc(arb, 1, 1)
    return (
        numbers(leading) + numbers((values - leading).astype(float)) if values.dtype.itemsize > 8 else numbers(leading)
    )


def rounded(values: np.ndarray) -> np.ndarray:
    return values.astype(complex if isinstance(values.flat[0], acb) else float)


def inverse(matrix: np.ndarray) -> np.ndarray:
    kind: Any = acb_mat if isinstance(matrix[0, 0], acb) else arb_mat
    identity = kind(np.eye(len(matrix)).tolist())
    return np.array(kind(matrix.tolist()).solve(identity, algorithm="approx").tolist(), dtype=object)


def least_degree_order(transitions: Sparse, kept: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each state that is not kept, with its neighbours at the time of its elimination."""
    n, linked = transitions.shape[0], (transitions + transitions.T).toarray() != 0
    degrees, waiting, order = linked.sum(axis=1), ~np.isin(np.arange(n), kept), []
    while waiting.any():
        k = int(np.where(waiting, degrees, n).argmin())
        near = np.flatnonzero(linked[k])
        linked[np.ix_(near, near)] = True
        linked[near, near] = linked[near, k] = waiting[k] = False
        degrees[near] = linked[near].sum(axis=1)
        order.append((k, near))
    return order


class Factor:
    """Eliminates from L - shift all but the `kept` states. Any of those can then be a boundary.

    A factor that would take minutes is computed in long doubles. Its pivots are then the sums of their rows, as in the
    method of Grassmann, Taksar and Heyman, so nothing is subtracted and each entry has about 17 digits.
    """

    def __init__(self, transitions: Sparse, kept: np.ndarray, shift: complex = 0) -> None:
        order = least_degree_order(transitions, kept)
        self.is_precise = bool(shift) or sum(len(near) ** 2 for _, near in order) <= PRECISE_PRODUCTS
        n, entries = transitions.shape[0], transitions.tocoo()
        matrix = np.full((n, n), arb(0), dtype=object) if self.is_precise else np.zeros((n, n), np.longdouble)
        matrix[entries.row, entries.col] = -(precise(entries.data) if self.is_precise else entries.data)
        for i in range(n):
            matrix[i, i] = -matrix[i, transitions[i].indices].sum() - (acb(shift) if shift.imag else shift.real)
        self.steps = []
        for k, near in order:
            row, column = matrix[k, near], matrix[near, k]
            matrix[np.ix_(near, near)] -= np.outer(column / (matrix[k, k] if shift else -row.sum()), row)
            row, column = precise(row), precise(column)
            self.steps.append((k, near, matrix[k, k] if shift else -row.sum(), row, column))
        self.kept, self.complement = kept, precise(matrix[np.ix_(kept, kept)])
        if not shift:
            np.fill_diagonal(self.complement, arb(0))
            np.fill_diagonal(self.complement, -self.complement.sum(axis=1))

    def reduced(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The right-hand side after the elimination."""
        right = right.copy()
        for k, near, pivot, row, column in self.steps:
            right[near] -= (row if transposed else column) * (right[k] / pivot)
        return right

    def solve(self, right: np.ndarray, boundary: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The x that is 0 on the `boundary`, and elsewhere has L x = right, or x L = right."""
        x, free = self.reduced(right, transposed), ~np.isin(self.kept, boundary)
        x[boundary] = arb(0)
        if free.any():
            core = inverse(self.complement[np.ix_(free, free)])
            x[self.kept[free]] = (core.T if transposed else core) @ x[self.kept[free]]
        for k, near, pivot, row, column in reversed(self.steps):
            x[k] = (x[k] - (column if transposed else row) @ x[near]) / pivot
        return x

    def trace_of_inverse(self, ground: int) -> float:
        """With one kept state as the boundary. Takahashi's recurrence subtracts nothing, so doubles are enough."""
        n, free = len(self.steps) + len(self.kept), self.kept != ground
        z = np.zeros((n, n))
        z[np.ix_(self.kept[free], self.kept[free])] = rounded(inverse(self.complement[np.ix_(free, free)]))
        for k, near, pivot, row, column in reversed(self.steps):
            block, out, into = z[np.ix_(near, near)], -rounded(row / pivot), -rounded(column / pivot)
            z[k, near], z[near, k] = out @ block, block @ into
            z[k, k] = 1 / float(pivot) + out @ z[near, k]
        return float(z.trace())


class Reference:
    """The answers for an irreducible chain. Each target must consist of `kept` states."""

    def __init__(self, transitions: Sparse, kept: np.ndarray) -> None:
        self.transitions, self.kept, self.factor = transitions, kept, Factor(transitions, kept)
        entries = transitions.tocoo()
        self.sources, self.targets, self.values = entries.row, entries.col, precise(entries.data)
        self.states = transitions.shape[0]
        self.ones = precise(np.ones(self.states))

    def indicator(self, states: np.ndarray) -> np.ndarray:
        return precise(np.isin(np.arange(self.states), states))

    def summed(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        sums = precise(np.zeros(self.states))
        np.add.at(sums, places, values)
        return sums

    def harmonic(self, values: np.ndarray, boundary: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Extends `values`, which are 0 off the `boundary`, so that L x = 0 there, or x L = 0."""
        here, there = (self.targets, self.sources) if transposed else (self.sources, self.targets)
        return values + self.factor.solve(self.summed(self.values * values[there], here), boundary, transposed)

    @cached_property
    def pi(self) -> np.ndarray:
        weights = self.harmonic(self.indicator(self.kept[:1]), self.kept[:1], transposed=True)
        return weights / weights.sum()

    def poisson(self, reward: np.ndarray) -> np.ndarray:
        solution = self.factor.solve(reward - self.pi @ reward, self.kept[:1])
        return solution - self.pi @ solution

    def passage_times(self, target: np.ndarray) -> np.ndarray:
        return self.factor.solve(self.ones, target)

    def committor(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.harmonic(self.indicator(b), np.r_[a, b])

    def backward_committor(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.harmonic(self.pi * self.indicator(a), np.r_[a, b], transposed=True) / self.pi

    def moments(self, target: np.ndarray, boundary: np.ndarray, discrete: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the time to the `boundary`, given that it is entered in `target`."""
        chance = self.harmonic(self.indicator(target), boundary)
        first = self.factor.solve(chance, boundary)
        second = self.factor.solve(2 * first - chance * int(discrete), boundary)
        return first / chance, second / chance - (first / chance) * (first / chance)

    def flux(self, a: np.ndarray, b: np.ndarray) -> tuple[Sparse, Sparse, float]:
        """The gross and the net reactive flux, and the rate from A to B."""
        from_a = self.pi * self.backward_committor(a, b)
        gross = from_a[self.sources] * self.values * self.committor(a, b)[self.targets]
        ends = self.sources.tolist(), self.targets.tolist()
        back = dict(zip(zip(ends[1], ends[0], strict=True), gross, strict=True))
        net = gross - np.array([back.get(pair, 0) for pair in zip(*ends, strict=True)], dtype=object)
        matrices = [
            sp.csr_matrix((np.maximum(rounded(values), 0), ends), self.transitions.shape) for values in (gross, net)
        ]
        return matrices[0], matrices[1], float(gross[np.isin(self.sources, a)].sum() / from_a.sum())

    def gradient(self, density: np.ndarray, observable: np.ndarray) -> np.ndarray:
        """The form of every gradient, for each transition in the order of the matrix."""
        return rounded(density[self.sources] * (observable[self.targets] - observable[self.sources]))

    def hitting_gradient(self, answer: np.ndarray, start: int, boundary: np.ndarray) -> np.ndarray:
        """The gradient of a passage time or a committor from one state."""
        return self.gradient(self.factor.solve(self.indicator(np.array([start])), boundary, transposed=True), answer)

    def rate_gradient(self, shift: complex) -> tuple[complex, np.ndarray]:
        """The relaxation rate nearest to `shift`, which must be close, and its gradient."""
        factor, nowhere = Factor(self.transitions, self.kept, shift), np.zeros(0, int)
        right = precise(np.random.default_rng(0).random(self.states))
        left = right * self.pi
        for _ in range(INVERSE_ITERATIONS):
            right, left = factor.solve(right, nowhere), factor.solve(left, nowhere, transposed=True)
        gradient = self.gradient(-left / (left @ right), right)
        # The rate is homogeneous of degree 1 in the transitions.
        return complex(gradient @ self.transitions.data), gradient

    def kemeny_constant(self) -> float:
        """A probable state as the boundary keeps the difference from cancelling."""
        ground = self.kept[rounded(self.pi[self.kept]).argmax()]
        return self.factor.trace_of_inverse(ground) - float(self.pi @ self.passage_times(np.array([ground])))

    def censored(self) -> tuple[np.ndarray, np.ndarray]:
        """The branching probabilities between the kept states, and the waiting times."""
        exit_rates = self.factor.complement.diagonal()
        branching = rounded(-self.factor.complement / exit_rates[:, None])
        np.fill_diagonal(branching, 0)
        return branching, rounded(self.factor.reduced(self.ones)[self.kept] / exit_rates)

    def local_equilibrium(self, sets: list[np.ndarray]) -> np.ndarray:
        """The rates between the sets, without a diagonal."""
        members = np.array([np.isin(np.arange(self.states), states) for states in sets], float)
        pi = rounded(self.pi)
        rates = (members * pi) @ (self.transitions @ members.T) / (members @ pi)[:, None]
        return rates - np.diag(rates.diagonal())

    def hummer_szabo(self, sets: list[np.ndarray]) -> np.ndarray:
        """The generator whose group inverse is the average of L's group inverse over the sets."""
        weights = np.array([self.pi[states].sum() for states in sets])
        solutions = np.array([self.poisson(self.indicator(states)) for states in sets]).T
        averages = np.array([self.pi[states] @ solutions[states] for states in sets]) / weights[:, None]
        return rounded(weights[None, :] - inverse(averages + weights[None, :]))
