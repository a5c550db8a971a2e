"""One rank's part of pi and one mode, on one thread:  mpirun python rank_job.py FOLDER KIND

The folder holds the arrays of the matrix. The first rank prints the figures as JSON.
"""

from __future__ import annotations

import ctypes
import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import slowmode
from measure import resident
from mpi4py import MPI


def own_rows(folder: Path, comm: MPI.Intracomm) -> sp.csr_array:
    offsets, indices, values = (
        np.load(folder / f"{name}.npy", mmap_mode="r") for name in ("indptr", "indices", "data")
    )
    n = len(offsets) - 1
    own = np.array(offsets[comm.rank * n // comm.size : (comm.rank + 1) * n // comm.size + 1], np.int64)
    span = slice(own[0], own[-1])
    rows = sp.csr_array((np.array(values[span]), np.array(indices[span]), own - own[0]), shape=(len(own) - 1, n))
    rows.indices, rows.indptr = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    return rows


def iterations() -> int:
    """Of all engines of the latest call."""
    return sum(int(count) for line in slowmode.last_attempts() for count in re.findall(r"iterations (\d+)", line))


def main(folder: Path, is_continuous: bool) -> None:
    comm, marks = MPI.COMM_WORLD, dict[tuple[int, str, int], np.ndarray]()
    rows, sent = own_rows(folder, comm), np.ctypeslib.as_array((ctypes.c_int64 * 4).in_dll(ctypes.CDLL(None), "sent"))

    def mark(call: int, progress: slowmode.Progress) -> None:
        marks.setdefault((call, progress.stage, progress.iteration), sent.copy())

    def of_a_cycle(call: int, stage: str) -> list[float]:
        """The most messages, bytes and messages of reductions that a rank sends in a usual iteration."""
        counts = [counts for key, counts in marks.items() if key[:2] == (call, stage)]
        usual = np.median(np.diff(counts, axis=0), axis=0) if len(counts) > 2 else np.zeros(4)
        return [float(count) for count in np.max(comm.allgather(usual), axis=0)[:3]]

    Path("/proc/self/clear_refs").write_text("5")
    comm.barrier()
    before, start = resident("VmRSS"), time.perf_counter()
    chain = slowmode.chain_from_rows(comm, rows, "rates" if is_continuous else "probabilities")
    hierarchy = slowmode.Hierarchy(chain, threads=1, progress=lambda now: mark(0, now))
    for_pi = iterations()
    modes = hierarchy.slow_modes(1, progress=lambda now: mark(1, now))
    figures = {
        "seconds": time.perf_counter() - start,
        "peak": max(comm.allgather(resident("VmHWM") - before)),
        "iterations": [for_pi, iterations()],
        "rate": [modes.rates[0].real, modes.rates[0].imag],
        "traffic": [of_a_cycle(0, "stationary"), of_a_cycle(1, "modes")],
    }
    if comm.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] == "rates")
