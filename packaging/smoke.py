"""Checks an installed Python package against the closed forms of two queues, on threads and with a callback."""

import numpy as np
import scipy.sparse as sp
import slowmode

ROOM, LOAD = 200, 0.95

queue = sp.csr_matrix(LOAD * np.eye(ROOM, k=1) + np.eye(ROOM, k=-1))
steps: list[slowmode.Progress] = []
hierarchy = slowmode.Hierarchy(sp.kronsum(queue, 2 * queue), kind="rates", threads=2, progress=steps.append)
length = LOAD ** np.arange(ROOM) * (1 - LOAD) / (1 - LOAD**ROOM)
np.testing.assert_allclose(hierarchy.stationary(), np.outer(length, length).ravel(), rtol=1e-8)
np.testing.assert_allclose(hierarchy.slow_modes(1).rates, 1 + LOAD - 2 * LOAD**0.5 * np.cos(np.pi / ROOM), rtol=1e-8)
assert steps
print(f"slowmode {slowmode.__version__} works")
