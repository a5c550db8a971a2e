"""What the calls in time share: the times, starts and observables that come in, and the tables that go out."""

from __future__ import annotations

import importlib
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _library as c
from ._errors import InvalidArgumentError
from ._library import Reals
from ._names import Naming, States, Vector, is_instance, named

Values: TypeAlias = "Vector | States"
Observables: TypeAlias = "Values | Iterable[Values] | Mapping[Any, Values]"


class NamedTable(np.ndarray[Any, np.dtype[np.float64]]):
    """An array with a row for each of the `times`, and a column for each of the `names`.

    A name that is a string also serves as an index, and gives its column. One row is a `NamedVector`. Anything else
    that is cut or computed from the table has no names.
    """

    times: Reals | None = None
    names: list[Hashable] | None = None

    def to_dict(self) -> dict[Hashable, Reals]:
        """The column of each name."""
        return dict(zip(self._own_names(), np.asarray(self).T, strict=True))

    def to_frame(self) -> Any:
        """The table as a DataFrame that is indexed by time. This needs pandas."""
        names, pandas = self._own_names(), importlib.import_module("pandas")
        return pandas.DataFrame(np.asarray(self), index=pandas.Index(self.times, name="time"), columns=names)

    def _own_names(self) -> list[Hashable]:
        if self.names is None:
            raise InvalidArgumentError("this array was derived from a result, and has no names")
        return self.names

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self._own_names():
                raise KeyError(key)
            return np.asarray(self)[:, self._own_names().index(key)]
        part = np.asarray(self)[key]
        return named(part, self.names) if isinstance(key, numbers.Integral) and part.ndim == 1 else part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _named_table, (np.asarray(self), self.times, self.names)


def _named_table(values: Reals, times: Reals | None, names: list[Hashable] | None) -> Reals:
    if names is None:
        return values
    table = values.view(NamedTable)
    table.times, table.names = times, names
    return table


class Times:
    """The times of a call. A single number gives answers that have no axis of time."""

    def __init__(self, times: ArrayLike) -> None:
        given = c.reals(times, "times")
        if given.ndim > 1:
            raise InvalidArgumentError(f"times has shape {given.shape}; give one time or a list of times")
        self.values, self.count, self.is_scalar = given.flatten(), given.size, given.ndim == 0

    def zeros(self, *row_shape: int) -> Reals:
        """A buffer with a row for each time."""
        return np.zeros((self.count, *row_shape))

    def answer(self, rows: Reals, names: list[Hashable] | None = None) -> Reals:
        """The `rows` as the caller gets them. `names` belong to the columns."""
        return named(rows[0], names) if self.is_scalar else _named_table(rows, self.values, names)


def observable(naming: Naming, values: Values, argument: str) -> Reals:
    """A value for each state. One state or a set of states stands for its indicator function."""
    given: Any = values
    if naming.is_set(given):
        return naming.flags(given, argument).astype(float)
    return naming.for_each_state(given, argument)


def distribution(naming: Naming, values: Values, argument: str) -> Reals:
    """A value for each state. One state or a set of states stands for the uniform distribution on it."""
    vector = observable(naming, values, argument)
    if not naming.is_set(values):
        return vector
    if not vector.any():
        raise InvalidArgumentError(f"{argument} is an empty set; give it at least one state")
    return vector / float(vector.sum())


class Stack(NamedTuple):
    """One or several observables, as the rows of an array."""

    rows: Reals
    names: list[Hashable] | None
    selection: int | slice
    """The index that drops the axis of the observables from an answer, if a single one was given without a list."""


def stacked(naming: Naming, given: Any, argument: str, read: Callable[[Naming, Any, str], Reals] = observable) -> Stack:
    """Several observables: the columns of an array or a DataFrame, the values of a dictionary, or the items of a list."""
    names = None
    if is_instance(given, "pandas", "DataFrame") or isinstance(given, Mapping):
        pairs = list(given.items())
        names, items = [name for name, _ in pairs], [item for _, item in pairs]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        if len(given) != naming.count:
            raise InvalidArgumentError(
                f"{argument} has shape {given.shape}, but needs a row for each of the {naming.count} states"
            )
        items = list(given.T)
    else:
        items = list(given)
    if not items:
        raise InvalidArgumentError(f"{argument} is empty")
    rows = [read(naming, item, f"{argument}[{names[at] if names else at!r}]") for at, item in enumerate(items)]
    return Stack(np.array(rows), names, slice(None))


def one_or_several(naming: Naming, given: Any, argument: str) -> Stack:
    """Like `stacked`, but also takes a single observable."""
    if isinstance(given, Mapping | list | tuple):
        items = given.values() if isinstance(given, Mapping) else given
        is_single = naming.is_set(given) or all(isinstance(item, numbers.Number | np.bool_) for item in items)
    else:
        is_single = np.ndim(given) < 2
    return Stack(observable(naming, given, argument)[None], None, 0) if is_single else stacked(naming, given, argument)
