"""Gradients, against closed forms and differences of dense solves."""

import pickle
from collections.abc import Callable

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import slowmode
from numpy.testing import assert_allclose, assert_array_equal

import dense
from dense import TIMES, N, generator

RATES = dense.random_chain()
CHAIN = slowmode.Chain(RATES, "rates")
HIERARCHY = slowmode.Hierarchy(CHAIN)
WEIGHTS, REWARD, OTHER = np.random.default_rng(2).normal(size=(3, N))
NAMES = list("abcdef")
NAMED = slowmode.Chain(pd.DataFrame(RATES, NAMES, NAMES), "rates")


def assert_gradient(gradient: slowmode.Gradient, function: Callable[[np.ndarray], complex]) -> None:
    truth = dense.differences(lambda rates: function(generator(rates)), RATES) * (RATES > 0)
    assert_allclose(gradient.by_transition.toarray(), truth, rtol=1e-6, atol=1e-7)
    assert_array_equal(gradient.by_transition.indices, CHAIN.jump_matrix().indices)
    assert 0 <= gradient.error <= 1e-6


def test_a_stationary_mean() -> None:
    gradient = HIERARCHY.stationary_gradient(REWARD)
    assert_gradient(gradient, lambda Q: dense.stationary(Q) @ REWARD)
    assert_allclose(gradient.by_state, dense.stationary(generator(RATES)))
    assert_gradient(HIERARCHY.stationary_gradient({1, 2}), lambda Q: dense.stationary(Q)[1:3].sum())


def test_a_tiny_probability_keeps_its_digits() -> None:
    n = 40
    line = sp.diags([np.ones(n - 1), np.full(n - 1, 100.0)], [1, -1])
    gradient = slowmode.Hierarchy(line, kind="rates").stationary_gradient(n - 1)
    # The rate from i to i + 1 is a factor of each unnormalised probability above i.
    pi = 0.99 * 0.01 ** np.arange(n)
    assert_allclose(gradient.by_transition.diagonal(1), pi[-1] * np.cumsum(pi)[:-1], rtol=1e-6)


def test_every_form_of_a_direction() -> None:
    change, hierarchy = RATES * np.add.outer(WEIGHTS, REWARD), slowmode.Hierarchy(NAMED)
    above, below = (dense.stationary(generator(RATES + step * change)) for step in (1e-6, -1e-6))
    pairs = {(NAMES[i], NAMES[j]): change[i, j] for i, j in np.argwhere(RATES)}
    halves = sp.coo_array((np.tile(change[RATES > 0] / 2, 2), np.tile(np.nonzero(RATES), 2)))
    table = pd.DataFrame(change, NAMES, NAMES).iloc[::-1]
    for direction in (change, generator(change), sp.dok_array(change), halves, change[RATES > 0], pairs, table):
        derivative = hierarchy.stationary_derivative(direction)
        assert_allclose(derivative, (above - below) / 2e-6, atol=1e-8)
        assert derivative.names == NAMES


def test_real_and_complex_rates() -> None:
    rates = HIERARCHY.slow_modes(4).rates
    assert rates.imag.any() and not rates.imag.all()
    for mode, rate in enumerate(rates[:4]):
        gradient = HIERARCHY.rate_gradient(mode)
        assert gradient.rate == pytest.approx(rate) and gradient.by_state is None
        assert isinstance(gradient.rate, complex) == np.iscomplexobj(gradient.by_transition) == bool(rate.imag)
        assert_gradient(gradient, lambda Q, rate=rate: dense.nearest_rate(Q, rate))


def test_rewards_and_times() -> None:
    gradient = slowmode.reach_rewards_gradient(RATES.T, [0, 3], WEIGHTS, REWARD, kind="rates", direction="incoming")
    assert_gradient(gradient, lambda Q: WEIGHTS @ dense.stopped(Q, [0, 3], REWARD))
    by_reward = dense.differences(lambda reward: WEIGHTS @ dense.stopped(generator(RATES), [0, 3], reward), REWARD)
    assert_allclose(gradient.by_state, by_reward, atol=1e-8)
    named = pickle.loads(pickle.dumps(slowmode.reach_rewards_gradient(NAMED, "a", "c")))
    assert_gradient(named, lambda Q: dense.stopped(Q, [0], np.ones(N))[2])
    assert named.names == named.by_state.names == NAMES


def test_hitting_probabilities_and_committors() -> None:
    sets, weights = [[0], [3, 4]], np.column_stack([OTHER, WEIGHTS])
    gradient = slowmode.reach_probabilities_gradient(CHAIN, sets, weights)
    assert_gradient(gradient, lambda Q: np.sum(weights * dense.hitting(Q, sets)))
    by_key = slowmode.reach_probabilities_gradient(NAMED, {"A": "a", "B": ["d", "e"]}, {"B": WEIGHTS})
    for gradient in (HIERARCHY.committor_gradient(*sets, WEIGHTS), by_key):
        assert_gradient(gradient, lambda Q: WEIGHTS @ dense.hitting(Q, sets)[:, 1])


def test_snapshots() -> None:
    weights, later = np.array([WEIGHTS, OTHER, REWARD]), dense.propagators(generator(RATES))
    table = pd.DataFrame(weights, TIMES, NAMES).iloc[:, ::-1]
    for given in (weights, weights.tolist(), table):
        gradient = slowmode.propagate_gradient(NAMED, OTHER, TIMES, given, with_start=True)
        assert_gradient(gradient, lambda Q: np.sum(weights * (OTHER @ dense.propagators(Q))))
        assert_allclose(gradient.by_state, np.einsum("tij,tj->i", later, weights), atol=1e-6)
    single = slowmode.propagate_gradient(NAMED, "a", TIMES[1], "c")
    assert_gradient(single, lambda Q: dense.propagators(Q)[1, 0, 2])
    assert single.by_state is None


CALLS = [
    lambda **keywords: HIERARCHY.stationary_gradient(REWARD, **keywords),
    lambda **keywords: HIERARCHY.rate_gradient(**keywords),
    lambda **keywords: HIERARCHY.committor_gradient(0, 3, WEIGHTS, **keywords),
    lambda **keywords: slowmode.reach_rewards_gradient(CHAIN, 0, WEIGHTS, **keywords),
    lambda **keywords: slowmode.reach_probabilities_gradient(CHAIN, [0, 3], [WEIGHTS, OTHER], **keywords),
    lambda **keywords: slowmode.propagate_gradient(CHAIN, 0, 2.0, WEIGHTS, **keywords),
]


@pytest.mark.parametrize("call", CALLS)
def test_progress_and_options(call: Callable[..., slowmode.Gradient]) -> None:
    with pytest.raises(slowmode.CancelledError):
        call(progress=lambda _: False)
    with pytest.raises(slowmode.InvalidArgumentError, match="tolerence"):
        call(tolerence=1)


def test_the_best_gradient_comes_with_the_error() -> None:
    # The time 1 / q is a double, but its derivative is not.
    with pytest.raises(slowmode.NotConvergedError, match="range of a double") as caught:
        slowmode.reach_rewards_gradient([[0, 1e-200], [0, 0]], 1, 0, kind="rates")
    assert_allclose(caught.value.partial.by_state, [1e200, 0])


ABSENT = tuple(np.argwhere(RATES + np.eye(N) == 0)[0].tolist())
REFUSALS = [
    ("reward has shape", lambda: HIERARCHY.stationary_gradient(np.ones(N + 1))),
    ("no transition", lambda: HIERARCHY.stationary_derivative({ABSENT: 1.0})),
    ("pair of states", lambda: HIERARCHY.stationary_derivative({0: 1.0})),
    ("direction has 3 entries", lambda: HIERARCHY.stationary_derivative(np.ones(3))),
    ("direction has shape", lambda: HIERARCHY.stationary_derivative(np.ones((2, 2)))),
    ("repeated", lambda: slowmode.Hierarchy(np.ones((4, 4)), kind="weights").rate_gradient()),
    ("mode", lambda: HIERARCHY.rate_gradient(-1)),
    ("A and B overlap", lambda: HIERARCHY.committor_gradient(0, [0, 1], WEIGHTS)),
    ("B is an empty set", lambda: HIERARCHY.committor_gradient(0, [], WEIGHTS)),
    ("1 columns, but there are 2 sets", lambda: slowmode.reach_probabilities_gradient(CHAIN, [0, 1], [WEIGHTS])),
    ("no set has that name", lambda: slowmode.reach_probabilities_gradient(CHAIN, {"A": 0}, {"B": WEIGHTS})),
    ("a row for each of the 3 times", lambda: slowmode.propagate_gradient(CHAIN, 0, TIMES, WEIGHTS)),
    ("a row for each of the 3 times", lambda: slowmode.propagate_gradient(CHAIN, 0, TIMES, [1, 2, 3])),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS)
def test_refusals(message: str, call: Callable[[], object]) -> None:
    with pytest.raises(slowmode.InvalidArgumentError, match=message):
        call()
