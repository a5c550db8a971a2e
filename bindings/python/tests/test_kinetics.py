"""Passage times, committors, absorption, metastable sets and sweeps, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
import slowmode
from numpy.testing import assert_allclose, assert_array_equal

# One way round at rate 1. The slow rates are a conjugate pair.
RING = np.roll(np.eye(4), 1, axis=1)


def line(n: int, up: float, down: float) -> sp.dia_array:
    return sp.dia_array(([np.full(n, up), np.full(n, down)], [1, -1]), shape=(n, n))


@pytest.mark.parametrize("target", [20, [20], {20}, range(20, 21), np.uint8([20, 20]), np.arange(21) == 20])
def test_long_times_to_every_form_of_set(target: object) -> None:
    times = slowmode.Hierarchy(line(21, 1, 10), kind="rates").passage_times(target)
    steps = (10.0 ** np.arange(1, 21) - 1) / 9
    assert_allclose(times, np.r_[np.cumsum(steps[::-1])[::-1], 0], rtol=1e-8)


def test_small_committors() -> None:
    hierarchy, i = slowmode.Hierarchy(line(22, 1, 10), kind="rates"), np.arange(22)
    assert_allclose(hierarchy.committor([0], [21]), (10.0**i - 1) / (1e21 - 1), rtol=1e-8)
    assert_allclose(hierarchy.committor([21], [0], backward=True), (10.0**i - 1) / (1e21 - 1), rtol=1e-8)


@pytest.mark.parametrize(("matrix", "direction"), [(RING, "outgoing"), (RING.T, "incoming")])
def test_the_flux_round_a_ring(matrix: np.ndarray, direction: str) -> None:
    hierarchy = slowmode.Hierarchy(matrix, kind="rates", direction=direction)
    assert_allclose(hierarchy.committor(0, 2), [0, 1, 1, 0])
    assert_allclose(hierarchy.committor(0, 2, backward=True), [1, 1, 0, 0])
    flux = hierarchy.reactive_flux(0, 2)
    assert_allclose([flux.total, flux.rate], [0.25, 0.5])
    assert_allclose(flux.gross.toarray(), RING * [[0.25], [0.25], [0], [0]])


def test_the_net_flux_along_a_line() -> None:
    flux = slowmode.Hierarchy(line(4, 1, 1), kind="rates").reactive_flux(0, 3)
    assert_allclose(flux.net.toarray(), np.eye(4, k=1) / 12)
    assert_allclose([flux.gross[1, 2], flux.gross[2, 1], flux.rate], [1 / 9, 1 / 36, 1 / 6])


@pytest.mark.parametrize(
    ("a", "cause"),
    [
        ([], "A is empty"),
        ([2, 3], "state 3 is in both"),
        ([4], "holds 4, but the states are 0 to 3"),
        ([-1], "holds -1"),
        ([0.5], "mask or a list of indices"),
        ([[0]], "mask or a list of indices"),
        ([True, False], "the chain has 4 states"),
        ([1, 0, 0, 0], "dtype bool"),
    ],
)
def test_bad_sets(a: object, cause: str) -> None:
    with pytest.raises(slowmode.InvalidArgumentError, match=cause):
        slowmode.Hierarchy(RING).committor(a, [3])


def test_a_target_out_of_reach_and_a_time_beyond_a_double() -> None:
    with pytest.raises(slowmode.ReducibleError, match="cannot be reached"):
        slowmode.Hierarchy([[0.5, 0.5], [0, 1]]).passage_times(0)
    with pytest.raises(slowmode.NotConvergedError, match="beyond the range") as caught:
        slowmode.Hierarchy(line(400, 1, 10), kind="rates").passage_times(399)
    assert caught.value.partial[0] == np.inf and caught.value.partial[399] == 0


def test_the_gamblers_ruin() -> None:
    i = np.arange(11)
    game = line(11, 0.5, 0.5).toarray()
    game[[0, 10]] = np.eye(11)[[0, 10]]
    ruin = slowmode.Absorption(game)
    assert ruin.count == 2
    assert_array_equal(ruin.labels, [0, *[-1] * 9, 1])
    assert_allclose(ruin.probabilities(1), i / 10)
    assert_allclose(ruin.times(), i * (10 - i))
    assert_allclose(ruin.limit(i == 3), [0.7, *[0] * 9, 0.3])
    with pytest.raises(slowmode.InvalidArgumentError, match="no closed class 2"):
        ruin.probabilities(2)
    with pytest.raises(slowmode.InvalidArgumentError, match="11 states"):
        ruin.limit(np.ones(12))


def test_the_sets_of_a_lumpable_chain() -> None:
    coarse = np.array([[0.99, 0.01], [0.03, 0.97]])
    hierarchy = slowmode.Hierarchy(np.kron(coarse, np.full((3, 3), 1 / 3)))
    assert hierarchy.suggested_sets(4) == 2
    sets = hierarchy.metastable_sets(2)
    assert_allclose(sets.memberships, np.repeat(np.eye(2), 3, axis=0), atol=1e-8)
    assert_array_equal(sets.labels, [0, 0, 0, 1, 1, 1])
    assert_allclose(sets.coarse_chain, coarse)
    assert_allclose([*sets.weights, sets.crispness], [0.75, 0.25, 1])
    with pytest.raises(slowmode.InvalidArgumentError, match="conjugate pair"):
        slowmode.Hierarchy(RING).metastable_sets(2)


def test_state_weights_are_a_word_a_vector_or_given_by_name() -> None:
    hierarchy = slowmode.Hierarchy(np.kron([[0.99, 0.01], [0.03, 0.97]], np.full((2, 2), 0.5)))
    assert_allclose(hierarchy.metastable_sets(2, state_weights="uniform").weights, [0.5, 0.5])
    for source in (hierarchy, hierarchy.slow_modes(1)):
        for weights in ([1, 0, 4, 5], {0: 1, 2: 4, 3: 5}):
            sets = source.metastable_sets(2, state_weights=weights)
            assert_allclose(sets.weights, [0.9, 0.1])
            assert_array_equal(sets.labels, [1, 1, 0, 0])
            assert sets.most_negative_entry == 0
    with pytest.raises(slowmode.InvalidArgumentError, match="state_weights has shape"):
        hierarchy.metastable_sets(2, state_weights=[1, 2])
    overlapping = slowmode.Hierarchy(line(30, 1, 1), kind="rates").metastable_sets(5)
    assert overlapping.most_negative_entry == overlapping.coarse_chain[~np.eye(5, dtype=bool)].min() < 0


def test_a_sweep_keeps_the_kind_and_the_direction() -> None:
    hierarchy, modes = slowmode.Hierarchy(line(50, 0.8, 1).T, kind="rates", direction="incoming"), None
    for load in (0.85, 0.9):
        hierarchy = hierarchy.update(line(50, load, 1).T, modes=modes)
        modes = hierarchy.slow_modes(1)
        assert_allclose(hierarchy.stationary()[0], (1 - load) / (1 - load**50))
        assert_allclose(modes.rates, 1 + load - 2 * np.sqrt(load) * np.cos(np.pi / 50))
    with pytest.raises(slowmode.InvalidArgumentError, match="51 states"):
        hierarchy.update(slowmode.Chain(line(51, 1, 1), "rates"))


def test_an_update_takes_another_pattern() -> None:
    hierarchy = slowmode.Hierarchy(line(50, 0.8, 1), kind="rates")
    exits = np.arange(1.0, 51)
    ring = hierarchy.update(np.roll(np.diag(exits), 1, axis=1), modes=hierarchy.slow_modes(1))
    assert_allclose(ring.stationary(), 1 / exits / sum(1 / exits))
