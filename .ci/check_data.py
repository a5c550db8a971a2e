#!/usr/bin/env python3
"""Checks that the command gives the right result, or the right refusal, for every matrix in a folder.

Usage: check_data.py DATA_DIR [COMMAND]

COMMAND is target/release/slowmode unless given. The truth is NAME.answer.npz where that exists, the
published figures below, and otherwise SciPy's reader, classes and solvers. Needs NumPy and SciPy.
"""

from __future__ import annotations

import gzip
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

# Ten times the default tolerance.
BOUND = 1e-7
MODES = 4
# The largest class that is solved densely when there is no answer file.
DENSE_STATES = 3000
NOT_CONVERGED, INVALID_MATRIX, REDUCIBLE = 1, 3, 4

# Published with the data: the number of states, of classes and of closed classes, and the slowest rates.
FIGURES: dict[str, dict[str, Any]] = {
    "ktn_lj38_full_T0.1": {"closed": 1620},
    "web_cs_stanford": {"count": 4391, "closed": 3076},
    "cell_cellrank_velocity200": {"count": 6, "closed": 1},
    "road_minnesota": {"count": 2},
    "social_astroph": {"count": 1029},
    "social_wikivote": {"count": 5816, "closed": 1005},
    "cage5": {"input_states": 37, "rates": [0.02309976]},
    "msmbuilder_tProb": {"input_states": 100, "rates": [0.05730325]},
    "prism_badge": {"input_states": 72, "rates": [0.1, 0.3]},
    "prism_cluster2": {"input_states": 276, "count": 1},
    "storm_crowds5_5": {"input_states": 8607, "count": 5667, "closed": 1260},
    "storm_leader4_8": {"input_states": 12400, "count": 11815, "closed": 1},
}
CONTINUOUS = ("ktn_", "prism_")
COLUMN_STOCHASTIC = ("cage5",)


class Wrong(Exception):
    """The command's answer is not the right one."""


def expect(holds: object, what: str) -> None:
    if not holds:
        raise Wrong(what)


def expect_close(found: ArrayLike, right: ArrayLike, allowed: ArrayLike, what: str) -> None:
    expect(np.shape(found) == np.shape(right), f"{what}: shape {np.shape(found)}, not {np.shape(right)}")
    error = abs(np.subtract(found, right))
    expect(np.all(error <= np.asarray(allowed)), f"{what}: off by up to {error.max(initial=0):.1e}")


@dataclass
class Case:
    command: str
    file: Path
    scratch: Path

    @property
    def name(self) -> str:
        return self.file.name.removesuffix(".gz").rsplit(".", 1)[0]

    def run(self, status: int, *flags: str) -> dict[str, Any]:
        done = subprocess.run([self.command, self.file, "--json", *flags], capture_output=True, text=True, check=False)
        expect(
            done.returncode == status, f"{flags}: exit status {done.returncode}, not {status}: {done.stderr.strip()}"
        )
        report: dict[str, Any] = json.loads(done.stdout)
        expect(report["converged"] == (status == 0), "the JSON and the exit status disagree")
        return report

    def matrix(self) -> Any:
        if ".mtx" in self.file.suffixes:
            matrix = sp.csr_array(scipy.io.mmread(self.file))
            return matrix.T.tocsr() if self.name in COLUMN_STOCHASTIC else matrix
        with gzip.open(self.file, "rt") as lines:
            entries = [line.split()[:3] for line in lines if line[0].isdigit() and len(line.split()) > 2]
        i, j, values = np.array(entries, dtype=float).T
        states = int(max(i.max(), j.max())) + 1
        return sp.csr_array((values, (i.astype(int), j.astype(int))), shape=(states, states))

    def jumps(self, matrix: Any) -> Any:
        """The off-diagonal rates or probabilities of a matrix in which every state has entries or is alone."""
        if not self.name.startswith(CONTINUOUS):
            sums = matrix.sum(axis=1)
            matrix = sp.diags_array(1 / np.where(sums > 0, sums, 1)) @ matrix
        return sp.csr_array(sp.triu(matrix, 1) + sp.tril(matrix, -1))


def reason_to_refuse(matrix: Any) -> str | None:
    if np.iscomplexobj(matrix.data):
        return "complex"
    if matrix.shape[0] != matrix.shape[1]:
        return "square"
    return "negative" if matrix.min() < 0 else None


def check_balance(jumps: Any, pi: Any, what: str) -> None:
    leaving = pi * jumps.sum(axis=1)
    expect_close(jumps.T @ pi, leaving, BOUND * leaving, f"the balance of {what}")


def check_classes(case: Case, matrix: Any) -> Any:
    """Checks the classes and the pi of each closed one; returns the states of the largest class."""
    count, labels = connected_components(matrix, connection="strong")
    i, j = matrix.nonzero()
    closed = np.setdiff1d(np.arange(count), labels[i[labels[i] != labels[j]]])
    report = case.run(0, "--each-closed-class", "--pi", str(case.scratch))
    found = report | report["classes"]
    right = {"input_states": matrix.shape[0], "count": count, "closed": len(closed)}
    for key, value in [*right.items(), *FIGURES.get(case.name, {}).items()]:
        expect(key == "rates" or found[key] == value, f"{key} is {found[key]}, not {value}")
    classes, pi = np.load(case.scratch).T
    expect(len(set(zip(classes, labels, strict=True))) == len(set(classes)) == count, "the classes differ from SciPy's")
    expect_close(np.bincount(labels, pi), np.isin(np.arange(count), closed) * 1.0, BOUND, "the mass of each class")
    check_balance(case.jumps(matrix), pi, "each closed class")
    if count > 1:
        expect("--largest-class" in case.run(REDUCIBLE, "-k", "1")["error"], "the refusal does not name the mend")
    sizes = np.bincount(labels)
    return np.flatnonzero(labels == labels[np.argmax(sizes[labels])])


def dense_rates(jumps: Any, k: int) -> Any:
    """The k slowest rates, or None if rounding alone moves one by more than the bound, as it does a defective one."""
    expect(jumps.shape[0] <= DENSE_STATES, "there is no answer file, and the class is too large to solve densely")
    spectrum, left, right = scipy.linalg.eig(np.diag(jumps.sum(axis=1)) - jumps.toarray(), left=True)
    slow = np.argsort(abs(spectrum))[1 : k + 1]
    overlap = abs((left.conj() * right).sum(axis=0))[slow]
    rounding = np.finfo(float).eps * abs(spectrum).max()
    return spectrum[slow] if np.all(rounding < BOUND * overlap * abs(spectrum[slow])) else None


def check_largest(case: Case, matrix: Any, kept: Any) -> str:
    k = min(MODES, len(kept) - 1)
    jumps = case.jumps(matrix[kept][:, kept])
    # An uncut network has the answer of its largest class.
    answer = case.file.with_name(case.name.replace("_full", "") + ".answer.npz")
    right = np.load(answer)["rates"][:k] if answer.exists() else dense_rates(jumps, k)

    status = NOT_CONVERGED if right is None else 0
    report = case.run(status, "--largest-class", "-k", str(k), "--log-pi", str(case.scratch))
    log_pi = np.load(case.scratch)
    expect(np.array_equal(np.flatnonzero(np.isfinite(log_pi)), kept), "the wrong states were kept")
    if answer.exists():
        expect_close(log_pi[kept], np.load(answer)["log_pi"], BOUND, "log pi")
    else:
        check_balance(jumps, np.exp(log_pi[kept]), "the largest class")
    rates = np.array([complex(*pair) for pair in report["rates"]])[:k]
    published = FIGURES.get(case.name, {}).get("rates", [])
    expect_close(rates[: len(published)], published, 1e-8, "the published rates")
    if right is None:
        return "classes and pi; the rates are ill-conditioned, and reported as not converged"
    upper = [np.sort_complex(z.real + 1j * abs(z.imag)) for z in (rates, right)]
    expect_close(upper[0], upper[1], BOUND * abs(upper[1]), "the rates")
    return f"classes, pi and {k} rates"


def check(case: Case) -> str:
    """Returns what was found right."""
    matrix = case.matrix()
    if reason := reason_to_refuse(matrix):
        message = case.run(INVALID_MATRIX)["error"].removeprefix(str(case.file))
        expect(reason in message, f"refused, but not as {reason}: {message}")
        return f"refused ({reason})"
    return check_largest(case, matrix, check_classes(case, matrix))


def main() -> int:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    command = sys.argv[2] if len(sys.argv) == 3 else "target/release/slowmode"
    files = sorted(file for file in Path(sys.argv[1]).rglob("*") if {".mtx", ".tra"} & set(file.suffixes))
    # A folder with an expected.json has a check of its own, and SciPy cannot read its files.
    files = [file for file in files if not file.with_name("expected.json").exists()]
    if not files:
        sys.exit(f"there are no matrices under {sys.argv[1]}")
    failed = 0
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            try:
                found = check(Case(command, file, Path(folder) / "vector.npy"))
                print(f"ok     {file.name}: {found}", flush=True)
            except Wrong as fault:
                failed += 1
                print(f"WRONG  {file.name}: {fault}", flush=True)
    print(f"{len(files) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
