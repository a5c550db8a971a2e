"""The names of states: in sets and vectors that come in, and on vectors that go out."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping
from collections.abc import Set as AbstractSet
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._axes import key_of, listed
from ._errors import InvalidArgumentError
from ._library import Reals

States: TypeAlias = "ArrayLike | Iterable[Hashable] | Hashable"
Vector: TypeAlias = "ArrayLike | Mapping[Any, float]"


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether `value` is a `module.name`. If nobody has imported that module, it cannot be."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


class NamedVector(np.ndarray[Any, np.dtype[np.float64]]):
    """An array with one entry for each named state. It also takes a name that is a string as an index.

    What is cut or computed from it has no names, since its entries may be in another order.
    """

    names: list[Hashable] | None = None

    def to_dict(self) -> dict[Hashable, float]:
        """The entry of each name."""
        if self.names is None:
            raise InvalidArgumentError("this array was derived from a result, and has no names")
        return dict(zip(self.names, self.tolist(), strict=True))

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {name: place for place, name in enumerate(self.names or ())}

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self._places[key] if isinstance(key, str) else key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (np.asarray(self), self.names)


def named(values: Reals, names: list[Hashable] | None) -> Reals:
    if names is None:
        return values
    vector = values.view(NamedVector)
    vector.names = names
    return vector


def _without_na(values: Any, argument: str) -> Any:
    """A Series with 0 in place of pandas' NA, which is to it what a mask is to an array. Other values stay as they are."""
    if not is_instance(values, "pandas", "Series") or values.dtype in (np.float64, np.float32) or not values.hasnans:
        return values
    is_missing = np.array([value is sys.modules["pandas"].NA for value in values])
    if is_missing.any():
        c.LOG.warning("%s has no value for %s, which was taken as 0", argument, listed(values.index[is_missing]))
    return values.astype(object).mask(is_missing, 0).astype(float)


class Naming:
    """The states of a chain. Integers are their indices, unless they are the nodes of a graph."""

    is_distributed = False

    def __init__(self, count: int, names: list[Hashable] | None = None, is_graph: bool = False) -> None:
        self.count, self.names, self._is_graph = count, names, is_graph

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        places = {name: place for place, name in enumerate(self.names or ())}
        if len(places) < len(self.names or ()):
            raise InvalidArgumentError("several states have the same name, so give states by their indices")
        return places

    @cached_property
    def _has_integer_nodes(self) -> bool:
        return self._is_graph and any(isinstance(name, numbers.Integral) for name in self.names or ())

    def subset(self, kept: NDArray[np.integer[Any]]) -> Naming:
        return Naming(len(kept), self.names and [self.names[place] for place in kept], self._is_graph)

    def index(self, state: Any, argument: str) -> int:
        """The index of a state that is given by its name or its index."""
        if isinstance(state, numbers.Integral) and not self._has_integer_nodes:
            if not 0 <= int(state) < self.count:
                raise InvalidArgumentError(f"{argument} holds {state}, but the states are 0 to {self.count - 1}")
            return int(state)
        if not self._is_name(state):
            cause = "the states have no names" if self.names is None else "no state has that name"
            raise InvalidArgumentError(f"{argument} holds {state!r}, but {cause}")
        return self._places[state]

    def name(self, index: int) -> Hashable:
        """What a message calls the state with this index."""
        return int(index) if self.names is None else self.names[index]

    def _is_name(self, state: Any) -> bool:
        try:
            return state in self._places
        except TypeError:
            return False

    def is_set(self, given: Any) -> bool:
        """Whether an argument that may also be a vector holds states: one state, a mask, names or a Python set.

        A list of numbers counts as a vector.
        """
        if not isinstance(given, Iterable) or isinstance(given, str | AbstractSet):
            return True
        if isinstance(given, tuple) and self._is_name(given):
            return True
        if isinstance(given, tuple) and len(given) == 1 and isinstance(given[0], np.ndarray):
            # This is the form that np.where returns.
            return bool(given[0].dtype.kind == "i")
        if isinstance(given, list | tuple):
            others = [item for item in given if not isinstance(item, numbers.Number | np.bool_)]
            if not others:
                return all(isinstance(item, bool | np.bool_) for item in given)
            return all(isinstance(item, str) or (isinstance(item, tuple) and self._is_name(item)) for item in others)
        return getattr(getattr(given, "dtype", None), "kind", None) in ("b", "U")

    def flags(self, states: States, argument: str) -> NDArray[np.int8]:
        """One flag for each state, from a boolean mask, from indices or from names."""
        given: Any = states
        if isinstance(given, tuple) and len(given) == 1 and isinstance(given[0], np.ndarray):
            given = given[0]
        if is_instance(given, "pandas", "Series") and given.dtype.kind == "b":
            given = self.vector(given, argument) != 0
        if np.ma.isMaskedArray(given):
            given = given.filled(False) if given.dtype == bool else given.compressed()
        if (
            not isinstance(given, Iterable)
            or isinstance(given, str)
            or (isinstance(given, tuple) and self._is_name(given))
        ):
            given = [given]
        elif isinstance(given, AbstractSet) or not hasattr(given, "__len__"):
            given = list(given)
        # NumPy would turn integers beside strings into text, and tuples into rows.
        if self.names and not isinstance(given, np.ndarray) and any(isinstance(state, str | tuple) for state in given):
            return self._flags_at([self.index(state, argument) for state in given])
        return self._flags_of(np.asarray(given), argument)

    def _flags_of(self, given: NDArray[Any], argument: str) -> NDArray[np.int8]:
        n, is_integer = self.count, np.issubdtype(given.dtype, np.integer)
        if given.dtype == bool:
            if given.shape != (n,):
                raise InvalidArgumentError(f"the mask {argument} has shape {given.shape}, but the chain has {n} states")
            return given.astype(np.int8)
        if given.ndim > 1 or (given.size and not is_integer and self.names is None):
            raise InvalidArgumentError(
                f"{argument} must be a boolean mask or a list of indices, not {given.dtype} of shape {given.shape}"
            )
        if is_integer and given.size == n > 2 and 0 <= given.min() <= given.max() <= 1:
            raise InvalidArgumentError(
                f"{argument} holds a 0 or 1 for each state; as a mask it must have the dtype bool"
            )
        if is_integer and not self._has_integer_nodes and ((given >= 0) & (given < n)).all():
            return self._flags_at(given)
        return self._flags_at([self.index(state, argument) for state in np.atleast_1d(given).tolist()])

    def _flags_at(self, indices: ArrayLike) -> NDArray[np.int8]:
        mask = np.zeros(self.count, np.int8)
        mask[np.asarray(indices, np.intp)] = 1
        return mask

    def numbered(self, sets: Iterable[States]) -> tuple[NDArray[np.int32], int]:
        """The number of each state's set or -1, and the count of the sets, from a list or a dictionary of sets."""
        if isinstance(sets, str) or (isinstance(sets, np.ndarray) and sets.dtype == bool and sets.ndim == 1):
            raise InvalidArgumentError("sets must be a list of sets; put a single one in brackets")
        pairs = list(sets.items() if isinstance(sets, Mapping) else enumerate(sets))
        set_of = np.full(self.count, -1, np.int32)
        for number, (key, states) in enumerate(pairs):
            members = np.flatnonzero(self.flags(states, f"set {key}"))
            if (taken := members[set_of[members] >= 0]).size:
                other, state = pairs[set_of[taken[0]]][0], self.name(taken[0])
                raise InvalidArgumentError(f"the sets {other} and {key} overlap: state {state!r} is in both")
            set_of[members] = number
        return set_of, len(pairs)

    def vector(self, values: Vector, argument: str) -> Reals:
        """One value for each state. A dictionary or a labelled Series goes by its labels, and is 0 on the other states."""
        given: Any = _without_na(values, argument)
        if isinstance(given, Mapping):
            places, entries = [self.index(state, argument) for state in given], list(given.values())
        elif (labelled := self._labelled(given, argument)) is not None:
            places, entries = labelled, given
        else:
            return c.reals(given, argument)
        vector = np.zeros(self.count)
        np.add.at(vector, places, c.reals(entries, argument))
        return vector

    def for_each_state(self, values: Vector, argument: str) -> Reals:
        """Like `vector`, but refuses an array of another shape."""
        vector = self.vector(values, argument)
        if vector.shape != (self.count,):
            raise InvalidArgumentError(f"{argument} has shape {vector.shape}, but the chain has {self.count} states")
        return vector

    def _labelled(self, values: Any, argument: str) -> list[int] | None:
        """The states that the labels of `values` name, unless it has none, or none that are ours."""
        if isinstance(values, NamedVector) and values.names is not None:
            labels = values.names
        elif is_instance(values, "pandas", "Series"):
            labels = list(values.index)
        else:
            return None
        is_numbering = labels == list(range(self.count))
        if labels == self.names or (is_numbering and set(map(key_of, self.names or ())) != set(labels)):
            return None
        if self.names is None:
            # A file may number its states from 1.
            base = next((base for base in (0, 1) if set(labels) == set(range(base, base + self.count))), None)
            return None if base is None else [int(label) - base for label in labels]  # type: ignore[call-overload]
        by_key = {key_of(name): place for name, place in self._places.items()}
        places = [self._places.get(label, by_key.get(key_of(label))) for label in labels]
        strangers = [label for label, place in zip(labels, places, strict=True) if place is None]
        if len(strangers) == len(labels):
            c.LOG.warning("no label of %s is the name of a state, so its values were taken by position", argument)
            return None
        if strangers:
            raise InvalidArgumentError(f"{argument} has the label {strangers[0]!r}, but no state has that name")
        return [place for place in places if place is not None]

    def solved(self, name: str, *arguments: object) -> Reals:
        """Calls a solver whose last two arguments are its output array and that array's length."""
        buffer = np.zeros(self.count)
        return c.judged(named(buffer, self.names), c.call(name, *arguments, buffer, self.count))
