"""The chain rule from the caller's values, against differences of dense solves."""

import doctest
from collections.abc import Callable

import numpy as np
import pytest
import scipy.sparse as sp
import slowmode
from numpy.testing import assert_allclose, assert_array_equal
from slowmode import pullbacks

import dense
from dense import TIMES, N

VECTOR = np.random.default_rng(3).normal(size=N)
SETS = [[0], [3, 4]]
SWAP = ([0, 1], [1, 0])


def untidy(kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sources, targets and values: shuffled, with each entry in two parts, and with a diagonal on half of the states."""
    rng, matrix = np.random.default_rng(4), dense.random_chain(kind)
    diagonal = {"rates": -matrix.sum(axis=1), "probabilities": 1 - matrix.sum(axis=1), "weights": np.ones(N)}[kind]
    matrix = matrix + np.diag(diagonal * (np.arange(N) % 2))
    sources, targets = np.tile(np.nonzero(matrix), 2)
    parts, order = rng.random(sources.size // 2), rng.permutation(sources.size)
    parts[0] = 0
    return sources[order], targets[order], (matrix[sources, targets] * np.r_[parts, 1 - parts])[order]


# The function, its further arguments, and the dense answer from the generator, a vector and the kind.
CASES = {
    "stationary": (pullbacks.stationary, (), {}, lambda Q, v, kind: dense.stationary(Q)),
    "times": (pullbacks.passage_times, ([0, 3],), {}, lambda Q, v, kind: dense.stopped(Q, [0, 3], np.ones(N))),
    "rewards": (pullbacks.reach_rewards, (2, VECTOR), {}, lambda Q, v, kind: dense.stopped(Q, [2], v)),
    "probabilities": (pullbacks.reach_probabilities, (SETS,), {}, lambda Q, v, kind: dense.hitting(Q, SETS)),
    "committor": (pullbacks.committor, SETS, {}, lambda Q, v, kind: dense.hitting(Q, SETS)[:, 1]),
    "densities": (pullbacks.propagate, (VECTOR, TIMES), {}, lambda Q, v, kind: v @ dense.propagators(Q, kind)),
    "one time": (pullbacks.propagate, (VECTOR, TIMES[2]), {}, lambda Q, v, kind: v @ dense.propagators(Q, kind)[2]),
    "observables": (
        pullbacks.propagate,
        (VECTOR, TIMES),
        {"form": "observable"},
        lambda Q, v, kind: dense.propagators(Q, kind) @ v,
    ),
}


@pytest.mark.parametrize("direction", ["outgoing", "incoming"])
@pytest.mark.parametrize("kind", ["rates", "probabilities", "weights"])
@pytest.mark.parametrize("case", CASES)
def test_untidy_entries(case: str, kind: str, direction: str) -> None:
    function, arguments, keywords, formula = CASES[case]
    sources, targets, values = untidy(kind)

    def truth(values: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return formula(dense.generator(sp.coo_array((values, (sources, targets))).toarray(), kind), vector, kind)

    entries = (sources, targets) if direction == "outgoing" else (targets, sources)
    answer, pullback = function(entries, values, *arguments, kind=kind, direction=direction, **keywords)
    assert_allclose(answer, truth(values, VECTOR), atol=1e-7)
    cotangent = np.random.default_rng(5).normal(size=answer.shape)
    found = pullback(cotangent)
    if function in (pullbacks.reach_rewards, pullbacks.propagate):
        found, by_vector = found
        assert_allclose(by_vector, dense.differences(lambda v: np.sum(cotangent * truth(values, v)), VECTOR), atol=1e-6)
    by_values = dense.differences(lambda values: np.sum(cotangent * truth(values, VECTOR)), values)
    assert_allclose(found, by_values, rtol=1e-6, atol=1e-6)
    assert found[sources == targets].any() == (kind == "weights")


@pytest.mark.parametrize("kind", ["rates", "weights"])
def test_real_and_complex_rates(kind: str) -> None:
    sources, targets, values = untidy(kind)
    pattern = pullbacks.Pattern((sources, targets), kind)
    rates = slowmode.slow_modes(pattern.chain(values), 4).rates[:4]
    assert rates.imag.any()
    for mode, guess in enumerate(rates):

        def truth(values: np.ndarray, guess: complex = guess) -> complex:
            return dense.nearest_rate(
                dense.generator(sp.coo_array((values, (sources, targets))).toarray(), kind), guess
            )

        rate, pullback = pullbacks.relaxation_rate(pattern, values, mode)
        assert rate == pytest.approx(truth(values))
        derivatives = dense.differences(truth, values)
        assert_allclose(pullback(2 + 3j), 2 * derivatives.real + 3 * derivatives.imag, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("layout", [sp.coo_array, sp.csr_array, sp.csc_matrix])
def test_a_sparse_matrix_gives_the_order_of_its_data(layout: type) -> None:
    matrix = layout(dense.random_chain())

    def truth(values: np.ndarray) -> float:
        other = matrix.copy()
        other.data = values
        return dense.stationary(dense.generator(other.toarray())) @ VECTOR

    _, pullback = pullbacks.stationary(matrix, matrix.data, kind="rates")
    assert_allclose(pullback(VECTOR), dense.differences(truth, matrix.data), atol=1e-8)


def test_a_dominant_weight_keeps_its_digits() -> None:
    # The time to leave is 1 + stay / leave.
    _, pullback = pullbacks.passage_times(([0, 0], [0, 1]), [1e-20, 2.0], 1, kind="weights")
    assert_allclose(pullback([1, 0]), [0.5, -0.25e-20])


def test_a_zero_is_refused_unless_its_derivative_is_known() -> None:
    entries = ([0, 1, 2, 1, 1], [1, 2, 0, 0, 1])
    pi, pullback = pullbacks.stationary(entries, [1, 1, 1, 0, 0], kind="rates")
    assert_allclose(pi, 1 / 3)
    with pytest.raises(slowmode.UnsupportedError, match=r"values\[3\], from state 1 to state 0.*logarithms"):
        pullback([1, 0, 0])
    # The zeros lead out of the target and along the diagonal. The time from state 1 is (w1 + 2 w3 + w4) / w1.
    _, pullback = pullbacks.passage_times(entries, [1, 1, 0, 1, 0], 2, kind="weights")
    assert_allclose(pullback([0, 1, 0]), [0, -2, 0, 2, 1], atol=1e-14)


def test_a_pullback_keeps_its_own_inputs() -> None:
    values, start, times = np.array([2.0]), np.array([1.0, 0.0]), np.array([3.0])
    answer, pullback = pullbacks.propagate(([0], [1]), values, start, times, with_start=False, kind="rates")
    values[:] = start[:] = times[:] = answer[:] = 7
    by_values, by_start = pullback([[1, 0]])
    assert_allclose(by_values, -3 * np.exp(-6), rtol=1e-6)
    assert by_start is None


def test_infinite_times_need_a_zero_cotangent() -> None:
    times, pullback = pullbacks.passage_times(pullbacks.Pattern(([0], [1]), "rates", states=3), [2.0], 1)
    assert_array_equal(times, [0.5, 0, np.inf])
    assert_allclose(pullback([1, 0, 0]), [-0.25])
    with pytest.raises(slowmode.ReducibleError, match="state 2"):
        pullback([1, 0, 1])


def test_the_best_cotangents_come_with_the_error() -> None:
    _, pullback = pullbacks.passage_times(([1, 0], [2, 2]), [1e-200, 2.0], 2, kind="rates")
    with pytest.raises(slowmode.NotConvergedError) as caught:
        pullback([1, 1, 0])
    assert_allclose(caught.value.partial, [-np.inf, -0.25])


def test_the_diagonal_shows_a_wrong_direction() -> None:
    sources, targets, values = untidy("rates")
    with pytest.raises(slowmode.InvalidMatrixError, match="sum to"):
        pullbacks.stationary((targets, sources), values, kind="rates")


def test_the_documented_example() -> None:
    assert doctest.testmod(pullbacks) == (0, 3)


REFUSALS = [
    ("values has shape", lambda: pullbacks.stationary(SWAP, [0.5])),
    ("sum to 1.5", lambda: pullbacks.stationary(SWAP, [1.5, 0.5])),
    ("negative", lambda: pullbacks.stationary(SWAP, [-0.5, 0.5])),
    ("NaN", lambda: pullbacks.stationary(SWAP, [np.nan, 0.5])),
    ("cotangent has shape", lambda: pullbacks.stationary(SWAP, [0.5, 0.5])[1](1)),
    (r"cotangent is inf at \[1\]", lambda: pullbacks.stationary(SWAP, [0.5, 0.5])[1]([0, np.inf])),
    ("has its own already", lambda: pullbacks.stationary(pullbacks.Pattern(SWAP), [0.5, 0.5], kind="rates")),
    ("repeated", lambda: pullbacks.relaxation_rate(np.nonzero(np.ones((4, 4))), np.full(16, 0.25))),
    ("tocsr", lambda: pullbacks.Pattern(sp.diags([[1.0]], [1]))),
    ("has shape", lambda: pullbacks.Pattern(sp.csr_array((2, 3)))),
    ("tuple", lambda: pullbacks.Pattern(np.eye(2, dtype=int))),
    ("one length", lambda: pullbacks.Pattern(([0], [1, 0]))),
    ("integers", lambda: pullbacks.Pattern(([0.5], [1]))),
    ("index -1", lambda: pullbacks.Pattern(([-1], [1]))),
    ("index 1", lambda: pullbacks.Pattern(SWAP, states=1)),
    ("0 states", lambda: pullbacks.Pattern(([], []))),
    ("kind is 'rate'", lambda: pullbacks.Pattern(SWAP, "rate")),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS)
def test_refusals(message: str, call: Callable[[], object]) -> None:
    with pytest.raises((slowmode.InvalidArgumentError, slowmode.InvalidMatrixError), match=message):
        call()
