"""The setup-and-solve object, and the one-line calls on top of it."""

from __future__ import annotations

import ctypes
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _library as c
from . import _small
from ._batch import stationary_of_stack
from ._chain import Chain, ChainFile, Matrix, as_chain
from ._chapman_kolmogorov import ChapmanKolmogorov, compare
from ._errors import InvalidArgumentError, NotConvergedError
from ._gradients import Derivatives
from ._kinetics import MetastableSets, ReactiveFlux, find_flux, read_sets
from ._library import Direction, Form, Kind, Reals
from ._names import States, Vector, named
from ._options import Setting, lists_options, new_options
from ._progress import Listener, watched
from ._results import Modes, Report, read_report
from ._series import Observables, Times, Values, distribution, one_or_several
from ._summaries import Summaries


class Level(NamedTuple):
    """The numbers of states and of transitions (`jumps`) on one level."""

    states: int
    jumps: int


@lists_options
class Hierarchy(Derivatives, Summaries):
    """A chain with its stationary distribution, ready for any number of solves from any number of threads.

    `matrix` is a `Chain`, or a matrix with `kind` and `direction` as for `Chain`. `progress` is called with a
    `Progress` as the work goes on, and cancels it by returning False. `start` is a guess at pi. Other keywords
    are the library's options. A pickled hierarchy is set up again when it is loaded, without its `progress`.

    Raises `NotConvergedError`, whose `partial` is the hierarchy, unless every entry of pi is right to the tolerance.
    """

    states: int
    report: Report
    names: list[Hashable] | None
    """The name of each state, if they have names."""
    notes: list[str]
    """Remarks on the input. A new hierarchy also logs them as warnings of the logger "slowmode"."""
    symmetrise_change: float
    """The largest relative change that the option `symmetrise` made to an off-diagonal entry."""

    def __init__(
        self,
        matrix: Chain | Matrix,
        *,
        kind: Kind | None = None,
        direction: Direction | None = None,
        progress: Listener | None = None,
        start: Vector | None = None,
        **options: Setting,
    ) -> None:
        settings = new_options(options)
        self._chain, self._direction = as_chain(matrix, kind, direction), direction
        if start is not None:
            guess = self._chain._naming.vector(start, "start")
            c.call("options_set_start_stationary", settings, guess, guess.size)
        self._settings, self._progress = options, progress
        self._set_up("setup", self._chain._handle, settings)
        for note in self.notes:
            c.LOG.warning(note)

    def __reduce__(self) -> tuple[Any, ...]:
        return _best_effort, (self._chain, self._settings), {"_direction": self._direction}

    def _set_up(self, name: str, *arguments: object) -> None:
        self._handle = c.Handle("hierarchy")
        with watched(self._progress):
            shortfall = c.call(name, *arguments, self._handle.out)
        self.states = c.number("hierarchy_states", self._handle)
        self.report = read_report("hierarchy", self._handle, shortfall is None)
        self.names, self.notes = self._chain.names, c.lines("hierarchy_notes", self._handle)
        (self.symmetrise_change,) = c.query("hierarchy_symmetrise_change", self._handle)
        c.judged(self, shortfall)

    def update(
        self,
        matrix: Chain | Matrix,
        *,
        modes: Modes | None = None,
        kind: Kind | None = None,
        direction: Direction | None = None,
        progress: Listener | None = None,
        **options: Setting,
    ) -> Hierarchy:
        """A new hierarchy for a matrix on the same states, with other values. This one is unchanged.

        The sparsity pattern may have changed too; less is then reused. The iteration for pi starts from this
        hierarchy's pi, and later solves for modes start from `modes`. Keywords that are left out keep the values that
        they have in this hierarchy.
        """
        if not isinstance(matrix, Chain | ChainFile):
            kind, direction = kind or self._chain.kind, direction or self._direction
        new = Hierarchy.__new__(Hierarchy)
        new._chain, new._direction = as_chain(matrix, kind, direction), direction or self._direction
        if self.names is not None and new._chain.names not in (None, self.names):
            raise InvalidArgumentError("the states must have the names of this hierarchy's, in the same order")
        if self.names is not None and new._chain.names is None and new._chain.states == self.states:
            new._chain = Chain(new._chain)
            new._chain._naming = self._chain._naming
        new._settings, new._progress = {**self._settings, **options}, self._progress if progress is None else progress
        previous = None if modes is None else modes._handle
        new._set_up("update", self._handle, previous, new._chain._handle, new_options(new._settings))
        return new

    def stationary(self) -> Reals:
        """pi, which is zero on transient states."""
        return named(c.fetch("stationary", self._handle, length=self.states)[0], self.names)

    def log_stationary(self) -> Reals:
        """ln pi, which is right even where pi underflows."""
        return named(c.fetch("log_stationary", self._handle, length=self.states)[0], self.names)

    def mean(self, reward: Vector) -> float:
        """The mean under pi of a reward of either sign for each state."""
        return self._under_pi("stationary_mean", self._chain._naming.for_each_state(reward, "reward"))

    def probability(self, states: States) -> float:
        """The probability under pi of a set of states."""
        return self._under_pi("stationary_probability", self._chain._naming.flags(states, "the set"))

    def _under_pi(self, name: str, values: object) -> float:
        value = ctypes.c_double()
        shortfall = c.call(name, self._handle, values, self.states, value)
        # If pi has not converged, the setup has raised that error already.
        return c.judged(value.value, shortfall if self.report.converged else None)

    def is_reversible(self) -> bool:
        """Whether the chain (each closed class, if it is reducible) satisfies detailed balance."""
        return bool(c.number("hierarchy_is_reversible", self._handle))

    def _shape(self) -> list[int]:
        return c.query("hierarchy_levels", self._handle)

    def levels(self) -> list[Level]:
        """The sizes of the levels, finest first. Elimination has one."""
        sizes = c.fetch("hierarchy_level_sizes", self._handle, length=self._shape()[0])
        return [Level(int(states), int(jumps)) for states, jumps in zip(*sizes, strict=True)]

    def operator_complexity(self) -> float:
        """The number of transitions on all levels, divided by the number on the finest level."""
        return float(self._shape()[1])

    def slow_modes(
        self,
        k: int,
        *,
        progress: Listener | None = None,
        start: ArrayLike | None = None,
        start_form: Form = "density",
        **options: Setting,
    ) -> Modes:
        """The k slowest modes. Keywords override the setup's options; the columns of `start` are starting vectors.

        Raises `NotConvergedError`, whose `partial` is the modes, unless all are right to the tolerances.
        """
        return self._solve(k, progress, start, start_form, options)

    def _solve(
        self, k: int, progress: Listener | None, start: ArrayLike | None, form: Form, options: Mapping[str, Setting]
    ) -> Modes:
        settings = new_options({**self._settings, **options})
        if start is not None:
            rows = np.atleast_2d(np.transpose(start))
            rows = c.reals(np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows, "start")
            n = rows.shape[-1]
            c.call("options_set_start_modes", settings, c.code(form, Form, "start_form"), n, len(rows), rows, n)
        handle = c.Handle("modes")
        with watched(self._progress if progress is None else progress):
            shortfall = c.call("solve", self._handle, c.integer(k), settings, handle.out)
        return c.judged(Modes(handle, self._chain._naming, self._chain.kind != "rates", shortfall is None), shortfall)

    def passage_times(self, target: States, *, progress: Listener | None = None, **options: Setting) -> Reals:
        """The mean first passage time from each state to `target`, in steps or in the unit of the rates.

        A set of states is a boolean mask, or one or several indices or names. Keywords override the options of the
        setup, and only this `progress` is called. Raises `NotConvergedError`, whose `partial` is the best answer so
        far, unless each time is right to the tolerance.
        """
        naming, settings = self._chain._naming, new_options({**self._settings, **options})
        with watched(progress):
            return naming.solved("passage_times_with", self._handle, settings, naming.flags(target, "target"))

    def committor(
        self, a: States, b: States, *, backward: bool = False, progress: Listener | None = None, **options: Setting
    ) -> Reals:
        """The probability, from each state, of reaching `b` before `a`. Other arguments are as for `passage_times`.

        With `backward`, it is the probability that the stationary chain was last in `a` rather than in `b`.
        """
        naming, settings = self._chain._naming, new_options({**self._settings, **options})
        sets = naming.flags(a, "A"), naming.flags(b, "B")
        with watched(progress):
            return naming.solved("committor_with", self._handle, settings, *sets, bool(backward))

    def reactive_flux(
        self, a: States, b: States, *, progress: Listener | None = None, **options: Setting
    ) -> ReactiveFlux:
        """The reactive flux and the reaction rate from `a` to `b`. Other arguments are as for `passage_times`."""
        with watched(progress):
            return find_flux(self._handle, new_options({**self._settings, **options}), self._chain, a, b)

    def poisson(
        self, b: Vector, *, form: Form = "observable", progress: Listener | None = None, **options: Setting
    ) -> Reals:
        """The solution of the Poisson equation, for a chain with one closed class. L is I - P or -Q.

        For "observable" it is the h with L @ h = b - pi @ b and pi @ h = 0: the total reward in excess of its long-run
        mean, from each state. For "density" it is the x with x @ L = b - sum(b) * pi and sum(x) = 0. It is right to
        `vector_tolerance`. Keywords and errors are as for `passage_times`.
        """
        naming, settings = self._chain._naming, new_options({**self._settings, **options})
        with watched(progress):
            return naming.solved(
                "poisson", self._handle, settings, c.code(form, Form, "form"), naming.for_each_state(b, "b")
            )

    def asymptotic_variance(self, reward: Vector, *, progress: Listener | None = None, **options: Setting) -> float:
        """T times the variance of the average of `reward` over a long time T. Keywords and errors are as for `poisson`."""
        values, variance = self._chain._naming.for_each_state(reward, "reward"), ctypes.c_double()
        settings = new_options({**self._settings, **options})
        with watched(progress):
            shortfall = c.call(
                "asymptotic_variance", self._handle, settings, values, self.states, ctypes.byref(variance)
            )
        return c.judged(variance.value, shortfall)

    def correlations(
        self,
        first: Observables,
        second: Observables,
        times: ArrayLike,
        *,
        progress: Listener | None = None,
        **options: Setting,
    ) -> Reals:
        """The time correlation functions at equilibrium: the mean of a(X[0]) * b(X[t]). No mean is subtracted.

        `first` and `second` are each one observable or several, as for `expectations`. The result has an axis for the
        times, and then one for each of the two that holds several observables. Keywords are as for `passage_times`.
        The times and the errors are as for `propagate`.
        """
        naming, at, settings = self._chain._naming, Times(times), new_options({**self._settings, **options})
        a, b = one_or_several(naming, first, "first"), one_or_several(naming, second, "second")
        rows = at.zeros(len(a.rows), len(b.rows))
        arguments = a.rows, len(a.rows), b.rows, len(b.rows), at.values, at.count, rows, self.states
        with watched(progress):
            shortfall = c.call("correlations", self._handle, settings, *arguments)
        table = rows[:, a.selection, b.selection]
        return c.judged(at.answer(table, (a.names or b.names) if table.ndim == 2 else None), shortfall)

    def chapman_kolmogorov(
        self,
        sets: MetastableSets | ArrayLike | Iterable[States],
        times: ArrayLike,
        chains: Iterable[Chain | Matrix] | None = None,
        *,
        progress: Listener | None = None,
        **options: Setting,
    ) -> ChapmanKolmogorov:
        """The probability of being in each set at each of the `times`, after a start from pi restricted to each set.

        `sets` is the result of `metastable_sets`, an array of memberships with a column for each set, or a list or a
        dictionary of sets of states. This chain gives the `predictions`, and the times count its steps.

        `chains` holds, for each time, the chain on the same states that was estimated at that lag. One step of each
        gives the `estimates`; a `Chain` of rates is followed for that time instead. A plain matrix is read like this
        hierarchy's, but as probabilities in place of rates. Keywords and errors are as for `correlations`.
        """
        kind: Kind = "weights" if self._chain.kind == "weights" else "probabilities"

        def as_other(matrix: Chain | Matrix) -> Chain:
            return Chain(matrix) if isinstance(matrix, Chain | ChainFile) else Chain(matrix, kind, self._direction)

        others = None if chains is None else [as_other(matrix) for matrix in chains]
        settings = new_options({**self._settings, **options})
        with watched(progress):
            return compare(self._handle, settings, self._chain._naming, sets, Times(times), others)

    def distances_from_stationary(
        self, initial: Values, times: ArrayLike, *, progress: Listener | None = None, **options: Setting
    ) -> Reals:
        """The total variation distance from pi at each of the `times`, from the distribution `initial`, in any scale.

        Its absolute error is at most the tolerance. `initial` is as for `propagate`, and the rest as for `correlations`.
        """
        start, at = distribution(self._chain._naming, initial, "initial"), Times(times)
        rows, settings = at.zeros(), new_options({**self._settings, **options})
        with watched(progress):
            shortfall = c.call(
                "distances_from_stationary", self._handle, settings, start, at.values, at.count, rows, self.states
            )
        return c.judged(at.answer(rows), shortfall)

    def mixing_time(
        self, initial: Values, threshold: float = 0.25, *, progress: Listener | None = None, **options: Setting
    ) -> float:
        """The first time at which `distances_from_stationary` is at most the `threshold`.

        It is infinite if a period keeps the distance above that. The `partial` of a `NotConvergedError` is a lower bound.
        """
        start, time = distribution(self._chain._naming, initial, "initial"), ctypes.c_double()
        settings = new_options({**self._settings, **options})
        with watched(progress):
            shortfall = c.call("mixing_time", self._handle, settings, start, self.states, float(threshold), time)
        return c.judged(time.value, shortfall)

    def metastable_sets(self, count: int, *, progress: Listener | None = None, **options: Setting) -> MetastableSets:
        """`count` sets by PCCA+, or by G-PCCA if the chain is not reversible. Keywords are as for `slow_modes`.

        `state_weights` is "stationary", "uniform" or a weight for each state. With `which="slowest"` and
        `state_weights="uniform"` this asks what pyGPCCA does with z="LR" and no eta.

        The sets are sound: each is the label of some state, the memberships are well conditioned, and the coarse chain
        is close to a Markov chain. Otherwise the `NotConvergedError` names counts that work. A count that would split a
        conjugate pair is an `InvalidArgumentError`. `Modes.metastable_sets` serves several counts from one solve.
        """
        handle = c.Handle("sets")
        shortfall = self._on_modes("metastable_sets", count, handle.out, progress, options)
        return c.judged(read_sets(handle, self.states, self.names), shortfall)

    def suggested_sets(self, most: int, *, progress: Listener | None = None, **options: Setting) -> int:
        """The number of sets, from 2 to `most`, at which the relaxation rates have their largest relative gap."""
        count = ctypes.c_int64()
        shortfall = self._on_modes("suggest_sets", most, count, progress, options)
        return c.judged(count.value, shortfall)

    def _on_modes(
        self, name: str, count: int, out: object, progress: Listener | None, options: Mapping[str, Setting]
    ) -> str | None:
        settings = new_options({**self._settings, **options}, self._chain._naming)
        with watched(self._progress if progress is None else progress):
            return c.call(name, self._handle, c.integer(count), settings, out)

    def precondition(self, residual: Vector, form: Form) -> Reals:
        """Applies one cycle, as the preconditioner of a flexible Krylov solver such as `scipy.sparse.linalg.gcrotmk`.

        Approximates the z with L @ z = residual and pi @ z = 0 for "observable", or with z @ L = residual and
        sum(z) = 0 for "density", where L is I - P or -Q.
        """
        values = self._chain._naming.vector(residual, "the residual")
        if values.size != self.states:
            raise InvalidArgumentError(f"the residual has {values.size} entries, not {self.states}")
        return c.fetch("precondition", self._handle, c.code(form, Form, "form"), values, length=self.states)[0]

    def __repr__(self) -> str:
        verdict = "" if self.report.converged else ", not converged"
        return f"<slowmode.Hierarchy: {self.states} states, {self.report.method}{verdict}>"


def _best_effort(matrix: Chain | Matrix, keywords: Mapping[str, Any]) -> Hierarchy:
    """The hierarchy, converged or not."""
    try:
        return Hierarchy(matrix, **keywords)
    except NotConvergedError as error:
        if not isinstance(error.partial, Hierarchy):
            raise
        return error.partial


@lists_options
def stationary(
    matrix: Chain | Matrix,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    start: Vector | None = None,
    **options: Setting,
) -> Reals:
    """The stationary distribution, with every entry right to the tolerance. The arguments are as for `Hierarchy`.

    Raises `NotConvergedError`, whose `partial` is the best distribution so far. An array of shape (chains, states,
    states) gives a row for each chain, and raises the error of the first that fails; `solve_batch` keeps the others.
    """
    if progress is None and start is None and (pi := _small.stationary(matrix, kind, direction, options)) is not None:
        return pi
    if isinstance(matrix, np.ndarray) and matrix.ndim == 3 and start is None:
        return stationary_of_stack(matrix, kind, direction, progress, options)
    try:
        return Hierarchy(matrix, kind=kind, direction=direction, progress=progress, start=start, **options).stationary()
    except NotConvergedError as error:
        if isinstance(error.partial, Hierarchy):
            error.partial = error.partial.stationary()
        raise


@lists_options
def slow_modes(
    matrix: Chain | Matrix,
    k: int,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    start: ArrayLike | None = None,
    start_form: Form = "density",
    **options: Setting,
) -> Modes:
    """The k slowest modes, not counting pi. The arguments are as for `Hierarchy` and its method `slow_modes`.

    Raises `NotConvergedError`, whose `partial` is the best modes so far.
    """
    found = _small.modes(matrix, k, kind, direction, options) if progress is None and start is None else None
    if found is not None:
        return found
    # A solve on an unconverged setup is unconverged too, and raises with the modes.
    hierarchy = _best_effort(matrix, {"kind": kind, "direction": direction, "progress": progress, **options})
    return hierarchy._solve(k, None, start, start_form, {})
