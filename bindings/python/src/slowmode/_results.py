"""What a setup or a solve found."""

import ctypes
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from . import _library as c
from ._errors import InvalidArgumentError
from ._kinetics import MetastableSets, read_sets
from ._library import Form, Reals
from ._names import Naming
from ._options import Setting, new_options
from ._progress import Listener, watched

Numbers = NDArray[np.inexact[Any]]

# Neither can fail on a live handle.
_count_modes, _read_rates = c.bare("modes_count"), c.bare("modes_rates")


def _joined(real: Reals, imaginary: Reals) -> Numbers:
    return real + 1j * imaginary if np.count_nonzero(imaginary) else real


@dataclass(frozen=True, eq=False)
class Report:
    """How a setup or a solve went."""

    converged: bool
    method: str
    """The method that gave the answer; never "auto"."""
    iterations: int
    error: float
    """The estimated relative error of the worst entry of pi, or of the worst relaxation rate."""
    history: Reals = field(repr=False)
    """The estimated error after each iteration."""


def read_report(noun: str, handle: c.Handle, converged: bool) -> Report:
    method, iterations, error = c.query(f"{noun}_report", handle)
    (history,) = c.fetch(f"{noun}_history", handle, length=iterations)
    return Report(converged, method.decode(), iterations, error, history)


def last_attempts() -> list[str]:
    """What this thread's latest solve tried: one line for each method, with the reason why it ended and its cost."""
    return c.lines("last_attempts")


class Modes:
    """The slowest modes of a chain, as `slow_modes` returns them.

    They are ordered by the modulus of their relaxation rates, or as the option `which` says. A conjugate pair is never
    split, so there can be k + 1 modes. Arrays are real unless some mode is complex. Densities are the left
    eigenvectors of the row-stochastic matrix P, and observables are its right eigenvectors.
    """

    names: list[Hashable] | None
    """The name of each state, and so of each row of the vectors, if they have names."""
    _handle: c.Handle | None

    # Everything is read from the library on first use, since that takes longer than a small chain takes to solve.
    def __init__(self, handle: c.Handle, naming: Naming, is_discrete: bool, converged: bool) -> None:
        self._handle, self._states, self.names, self._naming = handle, naming.count, naming.names, naming
        self._is_discrete, self._has_converged = is_discrete, converged

    @cached_property
    def rates(self) -> Numbers:
        """The relaxation rates: the eigenvalues of I - P or -Q. They stay accurate where an eigenvalue of P rounds to 1."""
        count = ctypes.c_int64()
        _count_modes(self._handle, count)
        parts = np.empty((2, count.value))
        address = parts.ctypes.data
        _read_rates(self._handle, address, address + parts.strides[0], count)
        return _joined(parts[0], parts[1])

    @cached_property
    def eigenvalues(self) -> Numbers:
        """1 - rates in discrete time, and -rates in continuous time."""
        return self._numbers("modes_eigenvalues", length=len(self))

    @cached_property
    def residuals(self) -> Reals:
        """The pi-weighted norm of inverse(L) (Lf - rate f), for each mode."""
        return self._quality()[0]

    @cached_property
    def rate_errors(self) -> Reals:
        """The estimated relative error of each relaxation rate."""
        return self._quality()[1]

    @cached_property
    def vector_errors(self) -> Reals:
        """The estimated error of each vector, in the pi-weighted norm."""
        return self._quality()[2]

    @cached_property
    def converged(self) -> NDArray[np.bool_]:
        """For each mode, whether both errors are within their tolerances."""
        return self._quality()[3].astype(bool)

    @cached_property
    def report(self) -> Report:
        """How the solve went."""
        return read_report("modes", self._live(), self._has_converged)

    @cached_property
    def _forms(self) -> list[Form]:
        return [form for form in get_args(Form) if c.number("modes_has_form", self._handle, c.code(form, Form, "form"))]

    @cached_property
    def _timescales(self) -> Reals:
        return self.timescales()

    def _quality(self) -> list[NDArray[Any]]:
        return c.fetch("modes_quality", self._handle, length=len(self))

    def __getstate__(self) -> dict[str, Any]:
        keys = [
            "rates",
            "eigenvalues",
            "residuals",
            "rate_errors",
            "vector_errors",
            "converged",
            "report",
            "_timescales",
        ]
        keys += [key for key, form in (("densities", "density"), ("observables", "observable")) if form in self._forms]
        return vars(self) | {key: getattr(self, key) for key in keys} | {"_handle": None}

    def _numbers(self, name: str, *arguments: object, length: int) -> Numbers:
        return _joined(*c.fetch(name, self._handle, *arguments, length=length))

    def _vectors(self, form: Form) -> Numbers:
        if self._handle is None:
            raise InvalidArgumentError(f'the {form} vectors were not computed; set the option vectors to "both"')
        vectors = np.empty((self._states, len(self)), self.rates.dtype, order="F")
        for mode in range(len(self)):
            vectors[:, mode] = self._numbers("modes_vector", mode, c.code(form, Form, "form"), length=self._states)
        return vectors

    def has(self, form: Form) -> bool:
        """Whether vectors of this form were computed. The option `vectors` chooses; a reversible chain has both."""
        c.code(form, Form, "form")
        return form in self._forms

    @cached_property
    def densities(self) -> Numbers:
        """One column x for each mode, with x @ P = eigenvalue * x, scaled to sum(|x|^2 / pi) = 1."""
        return self._vectors("density")

    @cached_property
    def observables(self) -> Numbers:
        """One column f for each mode, with P @ f = eigenvalue * f, scaled to sum(pi |f|^2) = 1."""
        return self._vectors("observable")

    def _live(self) -> c.Handle:
        if self._handle is None:
            raise InvalidArgumentError(
                "these modes were pickled, and hold only their arrays; ask for this before pickling"
            )
        return self._handle

    @cached_property
    def dual_densities(self) -> Numbers:
        """The densities, scaled so that dual_densities.T @ observables is the identity.

        P to the power t is then pi + observables * eigenvalues**t @ dual_densities.T, apart from the faster modes.
        A chain that is not reversible needs vectors="both".
        """
        self._live()
        return self._numbers("modes_dual_densities", length=len(self) * self._states).reshape(len(self), self._states).T

    def schur(self) -> tuple[Reals, Reals]:
        """A real basis X of the constant and the observables, orthonormal under pi, and the R with P @ X = X @ R."""
        width = len(self) + 1
        basis = np.empty((width, self._states))
        (matrix,) = c.fetch("modes_schur", self._live(), basis, basis.size, length=width * width)
        return basis.T, matrix.reshape(width, width)

    def metastable_sets(self, count: int, *, progress: Listener | None = None, **options: Setting) -> MetastableSets:
        """As `Hierarchy.metastable_sets`, from the observables of the first count - 1 of these modes."""
        modes, handle = self._live(), c.Handle("sets")
        with watched(progress):
            shortfall = c.call("modes_sets", modes, c.integer(count), new_options(options, self._naming), handle.out)
        return c.judged(read_sets(handle, self._states, self.names), shortfall)

    def crispness_by_count(self, *, progress: Listener | None = None, **options: Setting) -> dict[int, float]:
        """The crispness for each number of sets that splits no conjugate pair and gives sound sets."""
        with watched(progress):
            (values,) = c.fetch("modes_crispness", self._live(), new_options(options, self._naming), length=len(self))
        return {count: value for count, value in enumerate(values.tolist(), 2) if not np.isnan(value)}

    def timescales(self, lag: float = 1.0) -> Reals:
        """The relaxation times: -lag / ln|eigenvalue| for steps that take `lag`, or 1 / Re(rate) in continuous time."""
        if self._handle is not None:
            return c.fetch("modes_timescales", self._handle, float(lag), length=len(self))[0]
        if not 0 < lag < np.inf:
            raise InvalidArgumentError(f"the lag is {lag}; it must be positive and finite")
        return self._timescales * (lag if self._is_discrete else 1.0)

    def __len__(self) -> int:
        return len(self.rates)

    def __repr__(self) -> str:
        return f"<slowmode.Modes: rates {self.rates}{'' if self.report.converged else ', not converged'}>"
