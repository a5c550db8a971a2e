"""Solves x' = A x by SLEPc's MFN:  time_slepc.py SYSTEM.npz ANSWER.npz SECONDS

It needs the interpreter that has slepc4py. SIGALRM ends it after SECONDS, in which loading does not count.
"""

from __future__ import annotations

import signal
import sys
import time

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc


def main(system: str, answer: str, limit: float) -> None:
    z = dict(np.load(system))
    signal.setitimer(signal.ITIMER_REAL, limit)
    start, rows = time.perf_counter(), []
    a = PETSc.Mat().createAIJ([len(z["x"])] * 2, csr=(z["indptr"], z["indices"], z["data"]))
    x, y = PETSc.Vec().createWithArray(z["x"]), a.createVecLeft()
    mfn = SLEPc.MFN().create()
    mfn.setOperator(a)
    mfn.setType("expokit")
    mfn.getFN().setType("exp")
    mfn.setTolerances(1e-11, 10**9)
    mfn.setErrorIfNotConverged(True)
    for span in np.diff(z["times"], prepend=0):
        mfn.getFN().setScale(span, 1.0)
        mfn.solve(x, y)
        x, y = y, x
        rows.append(x.array.copy())
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    np.savez(answer, rows=rows, seconds=seconds)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
