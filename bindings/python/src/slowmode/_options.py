"""The library's options, which are keywords here."""

import inspect
import numbers
from collections.abc import Mapping
from typing import TypeAlias, TypeVar

from . import _library as c
from ._names import Naming, Vector
from ._progress import CALLBACK

Setting: TypeAlias = "int | float | str | Vector"
Documented = TypeVar("Documented")

_LIST = """

Options, with their defaults:
    tolerance=1e-8           the relative error of each relaxation rate, and of each entry of pi or another answer
    vector_tolerance=1e-6    the error of a mode's vector, in the pi-weighted norm
    absolute_tolerance=1e-12 for answers in time: the further error of each entry, relative to the size of the start
    vectors="density"        or "observable" or "both"; a reversible chain always gives both
    which="nearest"          the modes of least |rate|; "slowest": of least real part; "largest": of largest |eigenvalue|
    reducible="refuse"       "whole": pi is the limit from a uniform start, and modes and sets are those of all states
    state_weights="stationary"  or "uniform" or a vector: the weights of the states in metastable sets
    method="auto"            or "gauss-seidel", "multilevel", "elimination", "square-stretch" or "aggregation";
                             for answers in time also "uniformisation", "chebyshev", "shift-invert" or "squaring"
    symmetrise=0             1 makes a chain that is reversible to six digits exactly so first
    max_iterations=300       the outer iterations of one method
    threads=0                0 takes SLOWMODE_NUM_THREADS, else OMP_NUM_THREADS, else all that the process may use
    elimination_memory       the bytes that a sparse factor may take: 2e9, or 200 for each state and transition if more
    gather_memory=5e8        the bytes of the largest chain on several ranks that one of them may gather; 0 forbids it
    coarsest_states=150      aggregation stops at this size

For "square-stretch" and "aggregation" alone (see docs/paper.md):
    aggregate_size, pre_relaxations, post_relaxations, aggregate_threshold, damping, square_shift,
    stretch, residual_reduction, relaxation, first_cycle, stopping
"""


def lists_options(documented: Documented) -> Documented:
    """Adds the list of options to a docstring."""
    documented.__doc__ = inspect.cleandoc(documented.__doc__ or "") + _LIST
    return documented


def new_options(settings: Mapping[str, Setting], naming: Naming | None = None, has_callback: bool = True) -> c.Handle:
    """Only metastable sets use a vector of `state_weights`, so only they pass the `naming` that it needs."""
    options = c.create("options", "options_new")
    if has_callback:
        c.call("options_set_progress", options, CALLBACK, None)
    for key, value in settings.items():
        if key == "state_weights" and not isinstance(value, str):
            if naming is not None:
                weights = naming.for_each_state(value, key)
                c.call("options_set_state_weights", options, weights, weights.size)
        elif isinstance(value, numbers.Integral):
            c.call("options_set_int", options, key, int(value))
        elif isinstance(value, numbers.Real):
            c.call("options_set_real", options, key, float(value))
        else:
            c.call("options_set_string", options, key, str(value))
    return options
