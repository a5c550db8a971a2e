"""Matrices whose states have names: the tables of pandas and xarray, and the graphs of NetworkX."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse

from . import _library as c
from ._errors import InvalidArgumentError, InvalidMatrixError
from ._names import Naming, is_instance


def from_table(table: Any) -> tuple[Any, Naming]:
    """The matrix of a DataFrame, with its columns in the order of its rows."""
    is_sparse = len(table.columns) > 0 and all(getattr(dtype, "fill_value", None) == 0 for dtype in table.dtypes)
    values = table.sparse.to_coo() if is_sparse else np.asarray(table)
    rows, columns = list(table.index), list(table.columns)
    counted = [
        is_instance(axis, "pandas", "RangeIndex") and list(axis) == list(range(len(axis))) for axis in table.axes
    ]
    if rows == columns:
        return values, Naming(len(rows), None if all(counted) else rows)
    # read_csv gives numbers in the index, and the same as text in the header.
    by_text = {str(label): label for label in rows}
    columns = [by_text.get(str(label), label) for label in columns]
    shared = set(rows) & set(columns)
    if not shared or (any(counted) and set(rows) != set(columns)):
        if not any(counted):
            c.LOG.warning("the rows and the columns of the table share no label, so they were matched by position")
        return values, Naming(len(rows), None if all(counted) else columns if counted[0] else rows)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise InvalidMatrixError("a label of the table is repeated, so its columns cannot be matched to its rows")
    names: list[Hashable] = rows + [label for label in columns if label not in shared]
    places = {name: place for place, name in enumerate(names)}
    entries = scipy.sparse.coo_array(values if is_sparse else c.reals(values, "the matrix"))
    ends = entries.row, np.array([places[label] for label in columns])[entries.col]
    return scipy.sparse.coo_array((entries.data, ends), shape=(len(names),) * 2), Naming(len(names), names)


def from_graph(graph: Any, weight: str | None) -> tuple[Any, Naming]:
    """The matrix of a graph, in the order of its nodes. Parallel edges add up, and an undirected one leads both ways."""
    if len(graph) == 0:
        raise InvalidMatrixError("the graph has no nodes")
    attributes = {key for *_, data in graph.edges(data=True) for key in data if isinstance(data[key], numbers.Real)}
    if weight is not None and weight not in attributes and (attributes or weight != "weight"):
        raise InvalidArgumentError(
            f"no edge has a number under {weight!r}; choose one of {sorted(attributes, key=str)} by "
            "Chain(graph, weight=...), or weight=None for a 1 on each edge"
        )
    names = list(graph)
    return sys.modules["networkx"].to_scipy_sparse_array(graph, names, float, weight), Naming(len(names), names, True)
