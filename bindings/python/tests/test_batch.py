import logging
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import slowmode


def stack(count, n, seed=0):
    weights = np.random.default_rng(seed).random((count, n, n)) ** 4
    return weights / weights.sum(axis=2, keepdims=True)


@pytest.mark.parametrize("threads", [1, 2])
def test_each_chain_has_the_answer_that_it_has_alone(threads):
    matrices = stack(700, 9)
    batch = slowmode.solve_batch(matrices, 3, threads=threads, vectors="observable")
    assert batch.converged.all() and not batch.failures and batch.message is None
    assert np.allclose(np.einsum("ci,cij->cj", batch.stationary, matrices), batch.stationary, rtol=1e-13, atol=0)
    assert np.allclose(matrices @ batch.vectors, batch.vectors * (1 - batch.rates[:, None]), atol=1e-10)
    for at in (0, 350, 699):
        hierarchy = slowmode.Hierarchy(matrices[at], vectors="observable")
        assert np.array_equal(batch.stationary[at], hierarchy.stationary())
        assert np.array_equal(batch.rates[at], hierarchy.slow_modes(3).rates[:3])
    assert np.array_equal(slowmode.stationary(matrices), batch.stationary)


def test_sparse_matrices_need_not_share_their_pattern():
    ring, line = np.roll(np.eye(3), 1, axis=1), np.array([[0, 1, 0], [2, 0, 1], [0, 2, 0]])
    batch = slowmode.solve_batch([sp.csc_matrix(ring), sp.coo_array(line)], kind="rates")
    assert np.allclose(batch.stationary, [[1 / 3] * 3, [4 / 7, 2 / 7, 1 / 7]]) and batch.rates.shape == (2, 0)
    with pytest.raises(slowmode.InvalidMatrixError, match="shape"):
        slowmode.solve_batch([sp.eye_array(2), sp.eye_array(3)])


def test_a_chain_that_fails_does_not_stop_the_others(caplog):
    matrices = stack(4, 3)
    matrices[1], matrices[3, 0, 1] = np.eye(3), -1
    with caplog.at_level(logging.WARNING, "slowmode"):
        batch = slowmode.solve_batch(matrices, 1)
    assert batch.converged.tolist() == [True, False, True, False] and np.isnan(batch.stationary[[1, 3]]).all()
    assert batch.failures == {1: slowmode.ReducibleError, 3: slowmode.InvalidMatrixError}
    assert "2 of 4 chains failed; the first is chain 1" in caplog.text and np.isfinite(batch.rates[2, 0])
    with pytest.raises(slowmode.ReducibleError, match="chain 1"):
        slowmode.stationary(matrices)


def test_bad_arguments_and_cancelling_raise():
    for k in (-1, 3):
        with pytest.raises(slowmode.InvalidArgumentError, match="k is"):
            slowmode.solve_batch(stack(2, 3), k)
    with pytest.raises(slowmode.InvalidMatrixError, match="shape"):
        slowmode.solve_batch(np.eye(3))
    with pytest.raises(slowmode.CancelledError):
        slowmode.solve_batch(stack(5000, 3), threads=1, progress=lambda progress: progress.iteration == 0)
    assert slowmode.solve_batch(np.zeros((0, 3, 3)), 1).rates.shape == (0, 1)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array, sp.csr_matrix])
def test_a_small_matrix_has_the_answer_of_its_hierarchy(form):
    matrix = stack(1, 12)[0]
    hierarchy = slowmode.Hierarchy(matrix, vectors="both")
    assert np.array_equal(slowmode.stationary(form(matrix)), hierarchy.stationary())
    assert np.array_equal(slowmode.stationary(form(matrix.T), direction="incoming"), hierarchy.stationary())
    modes, truth = slowmode.slow_modes(form(matrix), 3, vectors="both"), hierarchy.slow_modes(3)
    for own in (pickle.loads(pickle.dumps(modes)), modes):
        for name in ("rates", "eigenvalues", "residuals", "converged", "densities", "observables"):
            assert np.array_equal(getattr(own, name), getattr(truth, name))
        assert own.report.converged and np.array_equal(own.timescales(), truth.timescales())


def test_a_small_matrix_keeps_its_notes_and_errors(caplog):
    with caplog.at_level(logging.WARNING, "slowmode"):
        slowmode.stationary(stack(1, 4)[0], kind="rates")
    assert "probabilities" in caplog.text
    slowmode.stationary(stack(1, 4)[0], max_iterations=5)
    with pytest.raises(slowmode.InvalidArgumentError):
        slowmode.stationary(stack(1, 4)[0], max_iterations=5.0)
    with pytest.raises(slowmode.ReducibleError):
        slowmode.stationary(np.eye(2))
