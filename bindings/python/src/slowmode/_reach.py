"""Hitting probabilities, accumulated rewards and discounted sums, on any chain."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from . import _library as c
from ._chain import Chain, Matrix, as_chain
from ._library import Direction, Form, Kind, Reals
from ._names import States, Vector
from ._options import Setting, lists_options, new_options
from ._progress import Listener, watched


@lists_options
def reach_probabilities(
    matrix: Chain | Matrix,
    sets: Iterable[States],
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The probability, from each state, of reaching each of the `sets` before any other: a column for each set.

    The chain may be reducible. A row sums to less than 1 if the chain may never reach any set from that state. Each
    set is a boolean mask, or one or several indices or names. If `sets` is a dictionary, its values are the sets. The
    other arguments are as for `Hierarchy`.

    Raises `NotConvergedError`, whose `partial` is the best answer so far, unless each entry is right to the tolerance.
    """
    chain = as_chain(matrix, kind, direction)
    set_of, count = chain._naming.numbered(sets)
    found, settings = np.zeros((count, chain.states)), new_options(options)
    with watched(progress):
        shortfall = c.call("reach_probabilities", chain._handle, settings, set_of, count, found, found.size)
    return c.judged(found.T, shortfall)


@lists_options
def reach_rewards(
    matrix: Chain | Matrix,
    target: States,
    reward: Vector | None = None,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The expected total reward from each state until `target` is reached; infinite if it may never be reached.

    A state gives its `reward`, which may have either sign, for each step or unit of time. None stands for 1, which
    gives times. The other arguments and the errors are as for `reach_probabilities`.
    """
    chain = as_chain(matrix, kind, direction)
    flags = chain._naming.flags(target, "target")
    values = None if reward is None else chain._naming.for_each_state(reward, "reward")
    with watched(progress):
        return chain._naming.solved("reach_rewards", chain._handle, new_options(options), flags, values)


@lists_options
def discounted(
    matrix: Chain | Matrix,
    discount: float,
    b: Vector,
    *,
    form: Form = "observable",
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Reals:
    """The discounted sum of `b` over all steps, or its discounted integral over all time. Any chain will do.

    For "observable" it is the value function of the reward `b`: the x with (discount - Q) @ x = b in continuous time, and
    with (I - (1 - discount) P) @ x = b in discrete time. For "density" it solves the transposed system, which gives the
    discounted time spent in each state from the initial distribution `b`.

    Raises `NotConvergedError` unless each entry is right to the tolerance times the entry that abs(b) would give.
    """
    chain = as_chain(matrix, kind, direction)
    arguments = c.code(form, Form, "form"), float(discount), chain._naming.for_each_state(b, "b")
    with watched(progress):
        return chain._naming.solved("discounted", chain._handle, new_options(options), *arguments)
