"""Fate probabilities, times to absorption, and terminal and initial sets beside CellRank, all in discrete time.

CellRank runs as pip installs it: without PETSc and SLEPc, so its Schur decomposition is dense. It keeps the times to
absorption in any terminal state in single precision, so they differ from the reference in the eighth digit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import cellrank
import numpy as np
import slowmode
from anndata import AnnData
from chains import Sparse
from measure import print_heading, print_row
from scipy.optimize import linear_sum_assignment

from .cases import Case, stochastic
from .reference import rounded
from .rows import TOLERANCE, Table, attempt, by_peer
from .sets import crispness, is_sound

STABILITY, TYPICAL = 0.96, 30  # CellRank's defaults
SET_COUNTS = (2, 3, 4, 5)
# CellRank's default, GMRES to a residual of 1e-6, is too rough to tell whether the definitions agree.
SOLVER: dict[str, Any] = {"solver": "direct", "use_petsc": False, "n_jobs": 1, "show_progress_bar": False}


def estimator(p: Sparse) -> Any:
    cells = AnnData(np.zeros((p.shape[0], 1)))
    return cellrank.estimators.GPCCA(cellrank.kernels.PrecomputedKernel(p, adata=cells))


def moment_error(found: np.ndarray, true: np.ndarray) -> float:
    """A variance can be 0, so it is relative to itself plus the tolerance times the squared mean.

    A row sums to 1 only to rounding. The reference takes the rest, of either sign, as a probability of staying, which
    moves a variance by that much. Such a difference is not counted.
    """
    means, variances = true.T
    errors = np.maximum(abs(found - true) - [0, np.finfo(float).eps], 0)
    return float(np.max(errors / np.c_[means, abs(variances) + TOLERANCE * means**2]))


def fates(table: Table, case: Case) -> None:
    """The cores are the terminal states of both, so that the answers do not depend on the memberships."""
    p, cores, reference, ends = case.stochastic, case.cores, case.reference, case.reference.kept
    transient = ~case.mask(ends)
    options: dict[str, Any] = {"kind": "probabilities", "threads": 1}

    def absorbing(sets: list[np.ndarray]) -> Any:
        g = estimator(p)
        return g.set_terminal_states({f"set{s}": list(g.adata.obs_names[states]) for s, states in enumerate(sets)})

    def their_probabilities() -> np.ndarray:
        g = absorbing(cores)
        g.compute_fate_probabilities(**SOLVER)
        return np.asarray(g.fate_probabilities[[f"set{s}" for s in range(len(cores))]].X)

    true = np.array([rounded(reference.committor(np.setdiff1d(ends, core), core)) for core in cores]).T
    table.row(
        (case.name, "fate probabilities"),
        lambda: slowmode.reach_probabilities(p, cores, **options),
        their_probabilities,
        true,
    )
    # A time conditional on a fate is defined only where that fate is possible.
    possible = transient[:, None] & (true > 0)

    def our_times(sets: list[np.ndarray], where: np.ndarray) -> np.ndarray:
        found = [slowmode.passage_moments(p, end, avoid=np.setdiff1d(ends, end), **options) for end in sets]
        return np.array([[one.means, one.variances] for one in found]).transpose(2, 0, 1)[where]

    def their_times(sets: list[np.ndarray], where: np.ndarray) -> np.ndarray:
        g = absorbing(sets)
        g.compute_absorption_times(calculate_variance=True, **SOLVER)
        columns = [[g.absorption_times[f"set{s}_{what}"] for what in ("mean", "var")] for s in range(len(sets))]
        return np.array(columns, float).transpose(2, 0, 1)[where]

    for question, sets, where in (("to absorption", [ends], transient[:, None]), ("given the fate", cores, possible)):
        moments = rounded(np.array([reference.moments(end, ends, discrete=True) for end in sets]))
        jobs = partial(our_times, sets, where), partial(their_times, sets, where)
        table.row(
            (case.name, f"means and variances {question}"), *jobs, moments.transpose(2, 0, 1)[where], moment_error
        )


@dataclass
class Ends:
    memberships: np.ndarray
    terminal: list[int]
    initial: int | None
    typical: np.ndarray  # for each state, its set or -1

    def follows_the_rules(self, p: Sparse, pi: np.ndarray | None) -> bool:
        """Whether the header's definitions give these sets from these memberships. Ties may fall either way."""
        chi, count = self.memberships, self.memberships.shape[1]
        terminal = np.flatnonzero(np.linalg.lstsq(chi, p @ chi)[0].diagonal() >= STABILITY).tolist()
        least = np.sort(chi, axis=0)[-per_set(len(chi), count)]
        own = np.where(self.typical < 0, -1, chi[np.arange(len(chi)), self.typical])
        is_taken = (own >= least[self.typical]) | (self.typical < 0)
        has_no_rival = own >= np.where(chi > least, chi, -1).max(axis=1)
        is_initial = pi is None or self.initial == (pi @ chi).argmin()
        return terminal == self.terminal and bool(is_initial and is_taken.all() and has_no_rival.all())


def per_set(states: int, count: int) -> int:
    return min(TYPICAL, states // (2 * count))


def our_ends(p: Sparse, count: int, is_reducible: bool) -> Ends:
    hierarchy = slowmode.Hierarchy(p, kind="probabilities", threads=1, reducible="whole" if is_reducible else "refuse")
    sets = hierarchy.metastable_sets(count, which="slowest", state_weights="uniform")
    masks = np.array(sets.typical_states(per_set(p.shape[0], count)))
    try:
        initial = int(sets.initial_sets()[0])
    except slowmode.ReducibleError:
        initial = None
    typical = np.where(masks.any(axis=0), masks.argmax(axis=0), -1)
    return Ends(sets.memberships, sets.terminal_sets(STABILITY).tolist(), initial, typical)


def their_ends(p: Sparse, count: int) -> Ends:
    g, cells = estimator(p), per_set(p.shape[0], count)
    g.compute_schur(count, method="brandts").compute_macrostates(count, n_cells=cells)
    names, terminal, initial = list(g.macrostates.cat.categories), [], None
    # CellRank raises an error where no set is terminal, or where it finds no stationary distribution.
    if g.coarse_T.to_numpy().diagonal().max() >= STABILITY:
        g.predict_terminal_states(stability_threshold=STABILITY, n_cells=cells)
        terminal = sorted(names.index(name) for name in g.terminal_states.cat.categories)
    if g.coarse_stationary_distribution is not None:
        g.predict_initial_states(n_cells=cells, allow_overlap=True)
        initial = names.index(g.initial_states.cat.categories[0])
    return Ends(np.asarray(g.macrostates_memberships.X), terminal, initial, g.macrostates.cat.codes.to_numpy())


def matched(ours: Ends, theirs: Ends, p: Sparse) -> list[str]:
    """The cells that compare the two, with CellRank's sets under the numbers of the nearest of ours."""
    distances = abs(theirs.memberships[:, :, None] - ours.memberships[:, None, :]).max(axis=0)
    rows, number = linear_sum_assignment(distances)
    terminal = sorted(number[theirs.terminal].tolist())
    initial = None if theirs.initial is None else int(number[theirs.initial])
    shared = np.sum((theirs.typical >= 0) & (number[theirs.typical] == ours.typical))
    return [
        " / ".join(f"{crispness(one.memberships, np.ones(len(one.typical))):.4f}" for one in (ours, theirs))
        + ("" if is_sound(theirs.memberships, p) else " (unsound)"),
        f"{distances[rows, number].max():.0e}",
        f"same {len(terminal)}" if terminal == ours.terminal else f"{ours.terminal} / {terminal}",
        "same" if initial == ours.initial else f"{ours.initial} / {initial}",
        f"{shared} of {np.sum(ours.typical >= 0)}",
    ]


def ends_row(table: Table, name: str, p: Sparse, pi: np.ndarray | None, count: int) -> None:
    """`pi` is None for a reducible chain."""
    ours = attempt(partial(our_ends, p, count, pi is None))
    theirs = by_peer(partial(their_ends, p, count))
    if not theirs.failure and (found := theirs.answer.memberships.shape[1]) != count:
        theirs.failure = f"takes {found} sets"
    # A count that splits a conjugate pair or gives unsound sets is rightly refused.
    if not ours.failure.startswith(("InvalidArgumentError", "NotConvergedError")):
        is_right = not ours.failure and ours.answer.follows_the_rules(p, pi)
        table.check(f"{name}, {count} sets", is_right, ours.failure or "the sets do not follow the definitions")
    cells = [f"we refuse: {ours.failure.split(':')[0]}" if ours.failure else "", "", "", "", ""]
    if not ours.failure and not theirs.failure:
        cells = matched(ours.answer, theirs.answer, p)
    rules = theirs.failure or ("yes" if theirs.answer.follows_the_rules(p, pi) else "no")
    print_row([name, str(count), *cells, rules, ours.time, theirs.time])


def compare(table: Table, cases: list[Case]) -> None:
    cellrank.settings.verbosity = 0
    table.begin("CellRank")
    for case in cases:
        fates(table, case)
    print("\nTerminal and initial sets. Where there are two values, the first is ours and the second CellRank's:\n")
    print_heading(
        "chain|sets|crispness|membership difference|terminal|initial|typical states shared"
        "|our rules give CellRank's sets from its memberships|ours, s|CellRank, s"
    )
    for case in cases:
        counts = SET_COUNTS if case.kind == "probabilities" else (len(case.partition),)
        for count in counts:
            ends_row(table, case.name, case.stochastic, case.pi, count)
        if case.whole is not None:
            for count in counts:
                ends_row(table, f"{case.name}, whole", stochastic(case.whole), None, count)
