"""Moments, pathways, coarse and censored chains, Kemeny's constant and the ends of metastable sets."""

import dataclasses
import pickle
from collections.abc import Callable

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import slowmode
from numpy.testing import assert_allclose, assert_array_equal

import dense
from dense import N

NAMES = list("abcdef")
Q = dense.generator(dense.random_chain())
PI = dense.stationary(Q)
CHAIN = slowmode.Chain(pd.DataFrame(Q, NAMES, NAMES), "rates")
HIERARCHY = slowmode.Hierarchy(CHAIN)
SETS = {"low": ["a", "b"], "middle": ["c"], "high": ["d", "e", "f"]}
MEMBERS = np.eye(3)[[0, 0, 1, 2, 2, 2]]


def test_the_moments_of_an_erlang_time() -> None:
    stages = np.arange(4.0, -1, -1)
    found = slowmode.passage_moments(sp.diags([np.full(4, 2.0)], [1]), order=3, kind="rates")
    assert_allclose(found.moments, np.cumprod([stages / 2, (stages + 1) / 2, (stages + 2) / 2], axis=0))
    assert_allclose(found.variances, stages / 4)
    assert_allclose(found.probabilities, 1)


def test_a_time_conditional_on_the_end() -> None:
    found, reach = slowmode.passage_moments(CHAIN, "a", avoid="f"), dense.hitting(Q, [[0], [5]])[:, 0]
    first = dense.stopped(Q, [0, 5], reach)
    mean, square = first[:5] / reach[:5], dense.stopped(Q, [0, 5], 2 * first)[:5] / reach[:5]
    assert_allclose(found.probabilities, reach, atol=1e-14)
    assert_allclose(found.variances[:5], square - mean**2, atol=1e-14)
    assert found.means["b"] == pytest.approx(mean[1]) and np.isnan(found.means["f"])


def test_two_routes() -> None:
    routes = [("A", "wide", 3), ("A", "narrow", 1), ("wide", "B", 1), ("narrow", "B", 1), ("B", "A", 1)]
    graph = nx.DiGraph([(source, target, {"weight": weight}) for source, target, weight in routes])
    hierarchy = slowmode.Hierarchy(graph)
    found = hierarchy.pathways("A", "B")
    assert found.named_paths() == [["A", "wide", "B"], ["A", "narrow", "B"]]
    assert_array_equal(found.paths, [[0, 1, 3], [0, 2, 3]])
    assert_allclose(found.shares, [0.75, 0.25])
    assert_allclose(found.fluxes, found.shares / 3)
    assert len(hierarchy.pathways("A", "B", share=0.7)) == len(hierarchy.pathways("A", "B", most=1)) == 1


def test_the_flux_between_sets() -> None:
    forward, backward = dense.hitting(Q, [[0], [5]])[:, 1], dense.hitting(Q.T * PI / PI[:, None], [[0], [5]])[:, 0]
    gross = MEMBERS.T @ (np.outer(PI * backward, forward) * Q) @ MEMBERS * (1 - np.eye(3))
    found = HIERARCHY.flux_between_sets("a", "f", SETS)
    assert_allclose(found.gross, gross, atol=1e-14)
    assert_allclose(found.net, np.maximum(gross - gross.T, 0), atol=1e-14)
    assert found.set_names == list(SETS)


def test_coarse_chains() -> None:
    weights, local = PI @ MEMBERS, HIERARCHY.coarse_chain(SETS)
    assert_allclose(local.matrix, MEMBERS.T * PI @ Q @ MEMBERS / weights[:, None])
    assert_allclose(local.weights, weights)
    # Hummer and Szabo's chain keeps the time integrals of the correlations between the sets.
    coarse = HIERARCHY.coarse_chain(SETS.values(), "hummer-szabo").matrix
    assert_allclose(
        weights[:, None] * np.linalg.inv(weights - coarse), MEMBERS.T * PI @ np.linalg.inv(PI - Q) @ MEMBERS
    )


def test_a_censored_chain_is_the_schur_complement() -> None:
    kept, removed = [1, 3, 4], [0, 2, 5]
    detours = Q[np.ix_(kept, removed)] @ np.linalg.inv(-Q[np.ix_(removed, removed)])
    schur = Q[np.ix_(kept, kept)] + detours @ Q[np.ix_(removed, kept)]
    chain, waiting_times = pickle.loads(pickle.dumps(CHAIN.censored(["e", "b", "d"])))
    assert_allclose(dense.generator(chain.jump_matrix().toarray()), schur)
    assert_allclose(waiting_times, (1 + detours.sum(axis=1)) / -np.diag(schur))
    assert chain.names == waiting_times.names == ["b", "d", "e"]


def test_kemenys_constant() -> None:
    assert HIERARCHY.kemeny_constant() == pytest.approx(np.trace(np.linalg.inv(PI - Q)) - 1)


def three_wells() -> slowmode.MetastableSets:
    """Wells of four states each. The first is left at about the rate 0.2, and the others far more rarely."""
    rates = np.kron(np.eye(3), 20 * (1 - np.eye(4)))
    rates[3, [4, 8]], rates[4, 3], rates[8, 3] = 0.4, 0.004, 0.008
    return slowmode.Hierarchy(rates, kind="rates").metastable_sets(3)


def test_the_ends_of_metastable_sets() -> None:
    sets = three_wells()
    assert_array_equal(sets.labels, np.repeat([2, 0, 1], 4))
    assert_array_equal(sets.terminal_sets(), [0, 1])
    assert_array_equal(sets.terminal_sets(stability=0.5), [0, 1, 2])
    assert_array_equal(sets.initial_sets(), [2])
    assert_array_equal(sets.initial_sets(2), [2, 1])
    typical = [np.flatnonzero(mask) for mask in sets.typical_states(3)]
    assert_array_equal(typical, [[5, 6, 7], [9, 10, 11], [0, 1, 2]])
    assert_array_equal(dataclasses.asdict(sets)["labels"], sets.labels)


REFUSALS = [
    ("order", lambda: slowmode.passage_moments(CHAIN, "a", order=-1)),
    ("avoid holds 'z'", lambda: slowmode.passage_moments(CHAIN, "a", avoid="z")),
    ("share", lambda: HIERARCHY.pathways("a", "f", share=1.5)),
    ("x and y overlap: state 'b'", lambda: HIERARCHY.flux_between_sets("a", "f", {"x": ["a", "b"], "y": "b"})),
    ("hummer-szabo", lambda: HIERARCHY.coarse_chain(SETS, "hummer")),
    ("state 2", lambda: HIERARCHY.coarse_chain(["a", "b"])),
    ("kept states is empty", lambda: CHAIN.censored(np.zeros(N, bool))),
    ("stability", lambda: three_wells().terminal_sets(2)),
    ("initial sets is 4", lambda: three_wells().initial_sets(4)),
    ("typical states is 0", lambda: three_wells().typical_states(0)),
    ("pickled", lambda: pickle.loads(pickle.dumps(three_wells())).terminal_sets()),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS)
def test_refusals(message: str, call: Callable[[], object]) -> None:
    with pytest.raises(slowmode.InvalidArgumentError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda stop: slowmode.passage_moments(CHAIN, "a", progress=stop),
        lambda stop: HIERARCHY.pathways("a", "f", progress=stop),
        lambda stop: CHAIN.censored(["a", "b"], progress=stop),
    ],
)
def test_progress_cancels(call: Callable[[object], object]) -> None:
    with pytest.raises(slowmode.CancelledError):
        call(lambda _: False)
