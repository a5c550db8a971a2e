import pickle
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slowmode
from matplotlib.figure import Figure
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from scipy.linalg import expm

NAMES = ["sun", "cloud", "rain"]
Q = np.array([[-3.0, 1, 2], [0, -4, 4], [5, 0, -5]])
P = np.eye(3) + Q / 10
WEATHER = slowmode.Chain(pd.DataFrame(Q, NAMES, NAMES), "rates")
TIMES = [0, 0.25, 0.5, 2]
MOVES = np.array([expm(time * Q) for time in TIMES])
PI = np.array([4, 1, 2.4]) / 7.4


def assert_close(found: Any, truth: Any) -> None:
    assert np.shape(found) == np.shape(truth)
    assert_allclose(found, truth, rtol=1e-7, atol=1e-11)


def test_vectors_match_dense_powers_and_exponentials() -> None:
    x = [1, 2, 4]
    assert_close(slowmode.propagate(Q, x, TIMES, kind="rates"), x @ MOVES)
    assert_close(slowmode.propagate(Q.T, x, 0.25, form="observable", kind="rates", direction="incoming"), MOVES[1] @ x)
    assert_close(slowmode.propagate(P, x, range(3)), [x, x @ P, x @ P @ P])
    assert_close(slowmode.accumulate(P, x, [0, 2]), [[0, 0, 0], x + x @ P])
    assert_close(slowmode.accumulate(P, x, 2, form="observable"), x + P @ x)
    assert slowmode.propagate(P, x, []).shape == (0, 3)


@pytest.mark.parametrize(
    ("start", "vector"),
    [
        ("cloud", [0, 1, 0]),
        (np.int64(2), [0, 0, 1]),
        (["sun", "rain"], [0.5, 0, 0.5]),
        ({0, 1}, [0.5, 0.5, 0]),
        ([True, False, True], [0.5, 0, 0.5]),
        (np.array([False, True, True]), [0, 0.5, 0.5]),
        (np.where([0, 1, 1]), [0, 0.5, 0.5]),
        ({"rain": 2}, [0, 0, 2]),
        (pd.Series({"rain": 3, "sun": 1}), [1, 0, 3]),
        (pd.Series({"rain": True, "sun": False}), [0, 0, 1]),
        ([0, 1, 2], [0, 1, 2]),
    ],
)
def test_each_way_to_give_a_start_or_an_observable(start: Any, vector: list[float]) -> None:
    assert_close(slowmode.propagate(WEATHER, start, 0.25), vector @ MOVES[1])
    observable = np.ceil(vector)
    assert_close(slowmode.expectations(WEATHER, "sun", start, TIMES), MOVES[:, 0] @ observable)
    assert_close(slowmode.expectations(WEATHER, "sun", [np.ones(3), start], 0.25), [1, MOVES[1, 0] @ observable])


def test_the_nodes_of_a_graph_are_states() -> None:
    grid = nx.grid_2d_graph(2, 2)
    assert slowmode.propagate(grid, (0, 0), 1).to_dict() == pytest.approx(
        {(0, 0): 0, (0, 1): 0.5, (1, 0): 0.5, (1, 1): 0}
    )
    assert_close(slowmode.expectations(grid, (0, 0), [(0, 1), (1, 0)], [1, 2]), [1, 0])
    assert slowmode.propagate(nx.path_graph([7, 5]), 7, 1).to_dict() == pytest.approx({7: 0, 5: 1})


def test_a_table_has_names_and_times_and_plots_as_it_is() -> None:
    table = pickle.loads(pickle.dumps(slowmode.propagate(WEATHER, "sun", TIMES)))
    assert_close(table["rain"], MOVES[:, 0, 2])
    assert_close(table.to_dict()["cloud"], MOVES[:, 0, 1])
    assert table[1]["rain"] == table.to_frame().loc[0.25, "rain"] == table[1, 2]
    assert type(2 * table) is type(table[:, ::-1]) is np.ndarray
    with pytest.raises(slowmode.InvalidArgumentError, match="no names"):
        table.T.to_frame()
    lines = Figure().subplots().plot(TIMES, table)
    assert_close([line.get_ydata() for line in lines], MOVES[:, 0].T)


def test_means_of_several_observables() -> None:
    columns = np.array([[1.0, 0], [2, 1], [3, 5]])
    truth = MOVES[:, 0] @ columns
    assert_close(slowmode.expectations(WEATHER, "sun", columns, TIMES), truth)
    frame = pd.DataFrame(columns, NAMES, ["a", "b"]).iloc[::-1]
    for named in (frame, {"a": columns[:, 0], "b": {"cloud": 1, "rain": 5}}):
        assert_close(slowmode.expectations(WEATHER, "sun", named, TIMES)["b"], truth[:, 1])
        assert_close(slowmode.expectations(WEATHER, "sun", named, 0.25)["a"], truth[1, 0])
    assert_close(slowmode.expectations(WEATHER, "sun", {"wet": "rain"}, TIMES)["wet"], MOVES[:, 0, 2])
    assert_close(slowmode.expectations(P, 0, 2, 2, accumulated=True), 0.2)


def test_reaching_within_a_time_and_the_law_of_a_first_passage() -> None:
    within = slowmode.reach_within(WEATHER, "rain", TIMES, avoid="cloud")
    assert_close(within["sun"], -2 / 3 * np.expm1(-3 * np.array(TIMES)))
    assert_close(slowmode.reach_within(WEATHER, "rain", 0.25, earliest=0.25), MOVES[1, :, 2])
    law = slowmode.first_passage_law(WEATHER, "cloud", "rain", [1e-20, 50])
    assert_allclose(law, [[4e-20, 1], [1, np.exp(-200)], [4, 4 * np.exp(-200)]], rtol=1e-8)
    assert slowmode.first_passage_law(P, 1, 2, 2) == pytest.approx((0.64, 0.36, 0.24))


def test_correlations_and_mixing() -> None:
    hierarchy, a, b = slowmode.Hierarchy(WEATHER), np.array([1.0, 2, 3]), np.array([0.0, 1, 5])
    assert_close(hierarchy.correlations(a, b, TIMES), PI * a @ MOVES @ b)
    assert_close(hierarchy.correlations(a, {"b": b}, TIMES)["b"], PI * a @ MOVES @ b)
    assert_close(hierarchy.correlations([a, b], np.eye(3), TIMES), PI * np.array([a, b]) @ MOVES)
    assert hierarchy.distances_from_stationary("sun", TIMES) == pytest.approx(
        abs(MOVES[:, 0] - PI).sum(1) / 2, abs=1e-8
    )
    assert abs(expm(hierarchy.mixing_time("sun", 0.1) * Q)[0] - PI).sum() / 2 == pytest.approx(0.1)
    assert slowmode.Hierarchy([[0, 1], [1, 0]]).mixing_time(0) == np.inf


def test_the_chapman_kolmogorov_test() -> None:
    hierarchy, lags = slowmode.Hierarchy(pd.DataFrame(P, NAMES, NAMES)), [1, 2, 5]
    crisp, fuzzy = np.array([[1.0, 0], [1, 0], [0, 1]]), np.array([[1, 0], [0.25, 0.75], [0, 1]])
    others = [P, matrix_power(P, 3), np.full((3, 3), 1 / 3)]
    for sets, members in (([[0, 1], [2]], crisp), ({"dry": ["sun", "cloud"], "wet": "rain"}, crisp), (fuzzy, fuzzy)):
        starts = members.T * PI / (PI @ members)[:, None]
        test = hierarchy.chapman_kolmogorov(sets, lags, others)
        assert_close(test.predictions, [starts @ matrix_power(P, lag) @ members for lag in lags])
        assert_close(test.estimates, [starts @ other @ members for other in others])
    assert hierarchy.chapman_kolmogorov(fuzzy, 2).estimates is None
    in_continuous_time = slowmode.Hierarchy(WEATHER).chapman_kolmogorov(fuzzy, [0.25, 2], [MOVES[1], WEATHER])
    assert_close(*in_continuous_time)

    coarse = np.array([[0.99, 0.01], [0.03, 0.97]])
    lumpable = slowmode.Hierarchy(np.kron(coarse, np.full((2, 2), 0.5)))
    assert_close(lumpable.chapman_kolmogorov(lumpable.metastable_sets(2), 9).predictions, matrix_power(coarse, 9))
    with pytest.raises(slowmode.InvalidArgumentError, match="one chain for each of 3 times"):
        hierarchy.chapman_kolmogorov(fuzzy, lags, [P])
    with pytest.raises(slowmode.InvalidArgumentError, match="same order"):
        hierarchy.chapman_kolmogorov(fuzzy, 1, [pd.DataFrame(P, NAMES[::-1], NAMES[::-1])])
    with pytest.raises(slowmode.InvalidArgumentError, match="metastable_sets"):
        hierarchy.chapman_kolmogorov(2, lags)


@pytest.mark.parametrize(
    ("start", "observables", "times", "words"),
    [
        (0, 0, [2, 1], "the times fall"),
        (0, 0, -1, "not negative"),
        (0, 0, [np.nan], "NaN"),
        (0, 0, 0.5, "whole number"),
        (0, 0, [[1]], "times has shape"),
        (3, 0, 1, "the states are 0 to 2"),
        ("fog", 0, 1, "initial must be"),
        (set(), 0, 1, "empty set"),
        ([0, 1], 0, 1, "initial has shape"),
        (0, np.ones((2, 3)), 1, "a row for each of the 3 states"),
        (0, {"cost": [1, 2]}, 1, r"observables\['cost'\] has shape"),
    ],
)
def test_mistakes_are_named(start: Any, observables: Any, times: Any, words: str) -> None:
    with pytest.raises(slowmode.InvalidArgumentError, match=words):
        slowmode.expectations(P, start, observables, times)


def test_an_unconverged_call_keeps_the_times_that_were_reached() -> None:
    with pytest.raises(slowmode.NotConvergedError, match="up to 0.25") as caught:
        slowmode.propagate(WEATHER, "sun", [0.25, 1e15], method="uniformisation")
    assert_close(caught.value.partial["rain"], [MOVES[1, 0, 2], np.nan])


def test_progress_has_the_time_and_cancels() -> None:
    seen: list[slowmode.Progress] = []
    slowmode.propagate(WEATHER, "sun", TIMES, progress=seen.append)
    assert (seen[-1].stage, seen[-1].iteration, seen[-1].time) == ("time", 4, 2)
    assert slowmode.Progress("setup", 0, np.inf).time == 0
    with pytest.raises(slowmode.CancelledError):
        slowmode.Hierarchy(WEATHER).mixing_time("sun", progress=lambda now: now.stage != "time")
