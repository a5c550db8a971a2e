"""What the Python binding adds on several ranks: its refusals are collective too, and each kind of entry and start arrives."""

import numpy as np
import pytest
import scipy.sparse as sp
import slowmode
from mpi4py import MPI

comm, n = MPI.COMM_WORLD, 3000
own, is_last = slice(comm.rank * n // comm.size, (comm.rank + 1) * n // comm.size), comm.rank == comm.size - 1
rng = np.random.default_rng(0)
weights = sp.csr_array(sp.diags_array([rng.uniform(1, 1.1, n - abs(at)) for at in (-2, 0, 1)], offsets=(-2, 0, 1)))
weights = sp.csr_array(weights + sp.eye_array(n, k=1))
steps = sp.csr_array(sp.diags_array(1 / weights.sum(axis=1)) @ weights)
truth = slowmode.stationary(steps, method="elimination")

for kind, matrix in (("weights", weights), ("probabilities", steps)):
    for direction, rows in (("outgoing", matrix), ("incoming", sp.csr_array(matrix.T))):
        chain = slowmode.chain_from_rows(comm, rows[own], kind, direction)
        assert chain.states == own.stop - own.start and comm.allreduce(chain.jumps) == 2 * n - 3
        assert (chain.first_state, chain.total_states) == (own.start, n)
        assert not chain.is_reversible()
        hierarchy = slowmode.Hierarchy(chain, gather_memory=0)
        np.testing.assert_allclose(hierarchy.stationary(), truth[own], rtol=1e-8)
assert hierarchy.mean(np.arange(n)[own]) == pytest.approx(truth @ np.arange(n), rel=1e-8)
assert slowmode.Hierarchy(chain, start=truth[own], gather_memory=0).report.iterations < hierarchy.report.iterations / 2

with pytest.raises(slowmode.InvalidMatrixError, match="the direction should be incoming"):
    slowmode.chain_from_rows(comm, sp.csr_array(steps.T)[own])
with pytest.raises(slowmode.InvalidArgumentError, match=f"rank {comm.size - 1} gives {n - 1} columns"):
    slowmode.chain_from_rows(comm, steps[own, : n - is_last])
with pytest.raises(slowmode.InvalidArgumentError, match="kind is 'odds'"):
    slowmode.chain_from_rows(comm, steps[own], "odds" if is_last else "rates")
with pytest.raises(slowmode.InvalidArgumentError, match=f"target holds {n}"):
    hierarchy.passage_times([n] if is_last else [])
with pytest.raises(slowmode.CancelledError):
    hierarchy.slow_modes(1, progress=lambda _: not is_last)
np.testing.assert_allclose(
    hierarchy.passage_times([0] if comm.rank == 0 else []), slowmode.reach_rewards(steps, 0)[own], rtol=1e-8
)
