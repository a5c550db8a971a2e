"""Questions about a chain at given times: model checkers' benchmarks, master equations, walks and molecules."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Literal

import models
import numpy as np
import scipy.io
import scipy.sparse as sp
import slowmode
from chains import Chain, generator, largest_class, row_sums, walk


@dataclass
class Question:
    """For a density it asks where a walk from `initial` is, and for an observable its mean from each state."""

    chain: Chain
    form: Literal["density", "observable"]
    initial: np.ndarray
    times: np.ndarray
    accumulated: bool = False  # Whether it asks for the integral up to each time.
    floor: float = 1e-12  # The option absolute_tolerance.

    def answer(self, method: str = "auto") -> np.ndarray:
        """Our answer on one thread, with a row for each time."""
        call = slowmode.accumulate if self.accumulated else slowmode.propagate
        chain = slowmode.Chain(self.chain.matrix, kind="rates" if self.chain.continuous else "probabilities")
        return call(
            chain, self.initial, self.times, form=self.form, method=method, threads=1, absolute_tolerance=self.floor
        )

    def fastest_exit(self) -> float:
        return float(row_sums(self.chain.jumps()).max())

    def agrees(self, found: np.ndarray, true: np.ndarray) -> bool:
        """Whether every entry above 1e-4 of the scale has five right digits, or above 1e-95 if there is no floor."""
        scale = abs(self.initial).sum() if self.form == "density" else abs(self.initial).max()
        floor = 1e3 * self.floor * scale * (self.times[:, None] if self.accumulated else 1)
        return bool(np.all(abs(found - true) <= 1e-5 * abs(true) + floor + 1e-100))


def spreading(build: Callable[[], Chain], start: int, *times: float) -> Question:
    chain = build()
    return Question(chain, "density", 1.0 * (np.arange(chain.matrix.shape[0]) == start), np.array(times, float))


def checked_model(name: str, floor: float, folder: Path) -> Question:
    w, z = models.unpacked(folder / "timed" / f"{name}.npz.xz")
    chain = generator(w - sp.diags(w.diagonal()))
    return Question(chain, "observable", z["observable"], z["time"][None], bool(z["accumulated"]), floor)


def network(folder: Path) -> Question:
    """Energy minima that are left at rates over a hundred orders of magnitude."""
    rates = largest_class(sp.csr_matrix(scipy.io.mmread(folder / "ktn_9comm_T0.1.mtx.gz")))
    return spreading(partial(generator, rates), 0, *np.geomspace(1, 1e60, 13))


def molecule(folder: Path) -> Question:
    weights = sp.csr_matrix(scipy.io.mmread(folder / "msm_deeptime_rev251.mtx.gz"))
    return spreading(partial(walk, weights, False), 0, *4.0 ** np.arange(12))


def dying_out() -> Question:
    chain = models.epidemic(400, 0.3)
    return Question(chain, "observable", 1.0 * models.is_closed(chain.jumps()), np.geomspace(1, 1e6, 7))


def side_by_side(*walks: tuple[int, float, float]) -> Chain:
    """Independent walks on lines, each with its length and its rates ahead and back."""
    lines = (sp.diags([ahead, back], [1, -1], shape=(n, n), format="csr", dtype=float) for n, ahead, back in walks)
    return generator(reduce(sp.kronsum, lines))


CHECKED_MODELS = [
    "cluster_below_min",
    "cluster_qos1",
    "cluster_qos1_long",
    "cluster_qos2",
    "embedded_failure_month",
    "majority",
    "mapk_reactions",
    "philosophers",
    "polling_waiting",
    "tandem_first_queue",
]
RARE_EVENTS = ["hill_rare", "tandem_network"]
FAST_AND_SLOW = [(12, 1e3, 2e3), (12, 50, 40), (12, 1, 2), (12, 0.03, 0.01), (12, 1e-3, 1e-3)]

STORED: dict[str, Callable[[Path], Question]] = {
    **{name: partial(checked_model, name, 1e-12) for name in CHECKED_MODELS},
    **{name: partial(checked_model, name, 0.0) for name in RARE_EVENTS},
    "network": network,
    "molecule": molecule,
}
BUILT: dict[str, Callable[[], Question]] = {
    "toggle": partial(spreading, partial(models.toggle, 256), 100, 1, 10, 100, 1e3, 1e4),
    "gene": partial(spreading, models.gene, 0, *np.linspace(10, 100, 10)),
    "repressilator": partial(spreading, partial(models.repressilator, 64), 30, *np.linspace(1, 10, 10)),
    "dying_out": dying_out,
    "plane": partial(spreading, partial(side_by_side, (512, 1, 1), (500, 1, 1)), 0, 2e4),
    "cube": partial(spreading, partial(side_by_side, (64, 1, 1), (63, 1, 1), (62, 1, 1)), 0, 10, 100, 1000),
    "fast_and_slow": partial(spreading, partial(side_by_side, *FAST_AND_SLOW), 0, 1, 100, 1e4),
    "households": partial(spreading, models.households, 0, *range(20, 301, 20)),
}


def questions(names: Sequence[str], folder: str | None) -> Iterator[tuple[str, Question]]:
    """The questions of these names, or all of them."""
    for name in names or [*STORED, *BUILT]:
        if name not in STORED:
            yield name, BUILT[name]()
        elif folder is None:
            print(f"{name} is left out; --models names the folder that holds it", file=sys.stderr)
        else:
            yield name, STORED[name](Path(folder))
