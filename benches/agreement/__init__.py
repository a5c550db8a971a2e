"""Our answers and times beside those of deeptime, pyGPCCA, PyGT and CellRank, judged by a high-precision reference."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path

from . import sets, with_cellrank, with_deeptime, with_pygt
from .cases import gallery_case, public_cases
from .rows import Table

LEGEND = """\
The difference is between the two answers, and each error is from the reference. They are the largest relative error
of an entry, except where slowmode.h promises another measure: for gradients, pathways, net fluxes, variances in
discrete time, and Hummer and Szabo's formula. An error beyond our default tolerance is marked "off". Each time is of
one run on one thread, from a matrix in memory."""


def run(o: argparse.Namespace) -> None:
    if not o.names:
        sys.exit("agreement takes a folder, which holds matrices named msm_*, ktn_* or cell_*, as .mtx or .mtx.gz")
    folder, *names = o.names
    cases = public_cases(Path(folder))
    if not cases:
        sys.exit(f"{folder} holds no msm_*, ktn_* or cell_* file that ends in .mtx or .mtx.gz")
    cases.append(gallery_case())
    if strangers := set(names) - {case.name for case in cases}:
        sys.exit(f"there is no chain {min(strangers)}; choose from {', '.join(case.name for case in cases)}")
    cases = [case for case in cases if case.name in names or not names]
    jobs = {
        "deeptime": with_deeptime.compare,
        "pygt": with_pygt.compare,
        "cellrank": with_cellrank.compare,
        "pygpcca": sets.compare,
    }
    peers = o.peers.lower().split(",") if o.peers else list(jobs)
    if strangers := set(peers) - set(jobs):
        sys.exit(f"there is no peer {min(strangers)}; choose from {', '.join(jobs)}")
    # The peers warn of ill-conditioned systems, and the tables show what comes of them.
    warnings.simplefilter("ignore")
    print(LEGEND)
    table = Table()
    for peer in peers:
        jobs[peer](table, cases)
    if table.failures:
        sys.exit("\nThese answers of ours are wrong or missing:\n" + "\n".join(table.failures))
    print(f"\nAll {table.checked} answers of ours that have a reference agree with it.")
