"""Distributions, means, reach probabilities and first-passage laws at given times, on any chain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from . import _library as c
from ._chain import Chain, Matrix, as_chain
from ._library import Direction, Form, Kind, Reals
from ._names import States
from ._options import Setting, lists_options, new_options
from ._progress import Listener, watched
from ._series import Observables, Times, Values, distribution, observable, one_or_several


class FirstPassageLaw(NamedTuple):
    """The law of a first-passage time T, with an entry for each time t."""

    distribution: Reals
    """P(T <= t)."""
    survival: Reals
    """P(T > t). It is computed as such, and not as a difference from 1."""
    density: Reals
    """The derivative of the distribution function, or P(T = t) in discrete time."""


def _vectors(
    name: str,
    chain: Chain,
    form: Form,
    initial: Values,
    times: Times,
    progress: Listener | None,
    options: Mapping[str, Setting],
) -> Reals:
    code = c.code(form, Form, "form")
    vector = (distribution if form == "density" else observable)(chain._naming, initial, "initial")
    rows, settings = times.zeros(chain.states), new_options(options)
    with watched(progress):
        shortfall = c.call(name, chain._handle, settings, code, vector, times.values, times.count, rows, chain.states)
    return c.judged(times.answer(rows, chain.names), shortfall)


@lists_options
def propagate(
    matrix: Chain | Matrix,
    initial: Values,
    times: ArrayLike,
    *,
    form: Form = "density",
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The vector `initial` after each of the `times`: a row for each time, or one vector if `times` is a number.

    For "density" it is initial @ expm(t Q), or initial @ P^t: where the chain is at time t. For "observable" it is
    expm(t Q) @ initial, or P^t @ initial: the mean of `initial` at time t, from each state. The times must not fall or
    be negative, and are whole numbers in discrete time. If the states have names, the result is a `NamedTable`.

    `initial` is a vector of either sign, which is not normalised. It may also be one state, a boolean mask, a list of
    names or a Python set of states. That stands for the uniform distribution on these states, or for "observable" for
    their indicator function. The other arguments are as for `Hierarchy`.

    Each entry is right to the tolerance times the entry that abs(initial) would give, plus `absolute_tolerance` times
    the sum of abs(initial), or for "observable" its maximum. Otherwise the call raises `NotConvergedError`, whose
    `partial` has the answers for the times that were reached, and NaN for the others.
    """
    return _vectors("propagate", as_chain(matrix, kind, direction), form, initial, Times(times), progress, options)


@lists_options
def accumulate(
    matrix: Chain | Matrix,
    initial: Values,
    times: ArrayLike,
    *,
    form: Form = "density",
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """What `propagate` gives, integrated from 0 to each time t, or summed over the steps 0 to t - 1.

    For "density" it is the mean time spent in each state, and for "observable" the reward that is gathered from each
    state. The absolute error may be t times that of `propagate`.
    """
    return _vectors("accumulate", as_chain(matrix, kind, direction), form, initial, Times(times), progress, options)


@lists_options
def expectations(
    matrix: Chain | Matrix,
    initial: Values,
    observables: Observables,
    times: ArrayLike,
    *,
    accumulated: bool = False,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The means of `observables` at each of the `times`, from the distribution `initial`: the relaxation functions.

    One observable gives one value for each time. It is a vector, or a set of states as for `propagate`, whose mean is
    its probability. Several observables give a column each. They are the items of a list, or the columns of an array.
    A dictionary of observables, or a DataFrame, gives a `NamedTable`. No vector is kept for each time.

    If they are `accumulated`, the means are integrated as in `accumulate`. The rest is as for `propagate`.
    """
    chain, at, settings = as_chain(matrix, kind, direction), Times(times), new_options(options)
    start = distribution(chain._naming, initial, "initial")
    stack = one_or_several(chain._naming, observables, "observables")
    rows = at.zeros(len(stack.rows))
    arguments = start, stack.rows, len(stack.rows), at.values, at.count, bool(accumulated), rows, chain.states
    with watched(progress):
        shortfall = c.call("expectations", chain._handle, settings, *arguments)
    return c.judged(at.answer(rows[:, stack.selection], stack.names), shortfall)


@lists_options
def reach_within(
    matrix: Chain | Matrix,
    target: States,
    times: ArrayLike,
    *,
    avoid: States | None = None,
    earliest: float = 0.0,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The probability from each state of being in `target` between `earliest` and each time, and not in `avoid` before.

    In PRISM's notation this is `!avoid U[earliest,t] target`. Each set is a boolean mask, or one or several indices or
    names. Each probability is right to the tolerance, plus `absolute_tolerance`. The rest is as for `propagate`.
    """
    chain, at, settings = as_chain(matrix, kind, direction), Times(times), new_options(options)
    sets = chain._naming.flags(target, "target"), None if avoid is None else chain._naming.flags(avoid, "avoid")
    rows = at.zeros(chain.states)
    with watched(progress):
        shortfall = c.call(
            "reach_within", chain._handle, settings, *sets, float(earliest), at.values, at.count, rows, chain.states
        )
    return c.judged(at.answer(rows, chain.names), shortfall)


@lists_options
def first_passage_law(
    matrix: Chain | Matrix,
    initial: Values,
    target: States,
    times: ArrayLike,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> FirstPassageLaw:
    """The law of the time at which the chain is first in `target`, from the distribution `initial`, in any scale.

    Each value is right to the tolerance, down to 1e-250; `absolute_tolerance` applies only if you set it. `target` is
    as for `reach_within`, and the rest as for `propagate`.
    """
    chain, at, settings = as_chain(matrix, kind, direction), Times(times), new_options(options)
    start, flags = distribution(chain._naming, initial, "initial"), chain._naming.flags(target, "target")
    curves = [at.zeros() for _ in FirstPassageLaw._fields]
    with watched(progress):
        shortfall = c.call(
            "first_passage_law", chain._handle, settings, start, flags, at.values, at.count, *curves, chain.states
        )
    return c.judged(FirstPassageLaw(*map(at.answer, curves)), shortfall)
