"""The tables of docs/mpi.md: real models on several ranks; and grids on 1, 2, 8 and 16 ranks, beside SLEPc with hypre on two."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import measure
import numpy as np
from chains import FAMILIES, Chain

CHAINS = ("lattice", "box", "torus_drift", "tandem_queue")
COUNTS = (1, 2, 8, 16)
TIMES = "chain|1 rank, s|2 ranks, s|gain|SLEPc on 2, s|ratio|iterations on 1|on 16|ratio|MB on 1|on each of 8|share"
TRAFFIC = "chain|a cycle for|ranks|messages|kB|messages of reductions"


def mpirun(count: int, *command: str) -> list[str]:
    local = "--allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo"
    return ["mpirun", *local.split(), "-n", str(count), *command]


def ours(count: int, folder: str, chain: Chain) -> dict[str, Any]:
    job = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("rank_job.py")), folder]
    command = mpirun(count, "-x", f"LD_PRELOAD={os.environ['COUNT_MESSAGES']}", *job)
    done = subprocess.run(
        [*command, "rates" if chain.continuous else "probabilities"], stdout=subprocess.PIPE, check=True
    )
    return dict(json.loads(done.stdout))


def best(count: int, folder: str, chain: Chain) -> dict[str, Any]:
    """The fastest of three runs, unless one takes long."""
    runs = [ours(count, folder, chain)]
    runs += [ours(count, folder, chain) for _ in range(2 if runs[0]["seconds"] < 20 else 0)]
    return min(runs, key=lambda run: float(run["seconds"]))


def real_models(o: argparse.Namespace) -> None:
    """The tables of rank_models.py. The names choose among them, or among the models of the first."""
    headings = {
        "times": "",
        "sweeps": "model|ranks|iterations on 1|on all|ratio",
        "memory": "states|ranks|engine|iterations|s|MB on each rank|error",
    }
    script = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("rank_models.py"))]
    names = [name for name in o.names if name not in headings]
    for job, counts in {"times": [2], "sweeps": [2, 16], "memory": [1, 8]}.items():
        if job in ([name for name in o.names if name in headings] or headings):
            if headings[job]:
                measure.print_heading(headings[job])
            sys.stdout.flush()
            for count in counts:
                subprocess.run(
                    mpirun(count, *script, job, *names, *(["--models", o.models] if o.models else [])), check=True
                )
            print()


def run(o: argparse.Namespace) -> None:
    measure.print_heading(TIMES)
    traffic = []
    for name in o.names or CHAINS:
        chain = FAMILIES[name](o.size)
        with tempfile.TemporaryDirectory() as folder:
            for array in ("indptr", "indices", "data"):
                np.save(Path(folder, array), getattr(chain.matrix, array))
            one, two, eight, sixteen = runs = [(best if count < 8 else ours)(count, folder, chain) for count in COUNTS]
        rates = np.array([complex(*figures["rate"]) for figures in runs])
        assert abs(rates / rates[0] - 1).max() < 2e-8, f"the rates of {name} differ: {rates}"
        # The peer is given pi of a reversible chain, which is known in closed form.
        jumps = chain.jumps()
        is_reversible = name in ("lattice", "box")
        pi = np.diff(jumps.indptr) / jumps.nnz if name == "lattice" else np.full(jumps.shape[0], 1 / jumps.shape[0])
        answer = measure.Ours(two["seconds"], rates[:1], pi, is_reversible, (0, 0), 0, "")
        peer = measure.peer("slepc_hypre", chain, 1, answer, o.limit, mpirun(2, "--timeout", str(int(o.limit))))
        versus = [f"{peer:.1f}", f"{peer / two['seconds']:.1f}"] if np.isfinite(peer) else ["not right in time", ""]
        times = [f"{one['seconds']:.2f}", f"{two['seconds']:.2f}", f"{one['seconds'] / two['seconds']:.2f}"]
        counts = ["{} + {}".format(*figures["iterations"]) for figures in (one, sixteen)]
        counts.append(f"{sum(sixteen['iterations']) / sum(one['iterations']):.2f}")
        memory = [f"{one['peak'] / 1e6:.0f}", f"{eight['peak'] / 1e6:.0f}", f"{eight['peak'] / one['peak']:.2f}"]
        measure.print_row([name, *times, *versus, *counts, *memory])
        for count, figures in zip(COUNTS[1:], runs[1:], strict=True):
            for what, (messages, size, steps) in zip(("π", "modes"), figures["traffic"], strict=True):
                if messages > 0:
                    traffic.append([name, what, str(count), f"{messages:.0f}", f"{size / 1e3:.0f}", f"{steps:.0f}"])
    print()
    measure.print_heading(TRAFFIC)
    for row in traffic:
        measure.print_row(row)
