"""Derivatives of the answers with respect to every transition."""

from __future__ import annotations

import ctypes
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _library as c
from ._chain import Chain, Matrix, as_chain
from ._errors import InvalidArgumentError
from ._library import Direction, Kind, Reals
from ._names import Naming, States, Vector, is_instance, named
from ._options import Setting, lists_options, new_options
from ._prepared import Prepared
from ._progress import Listener, watched
from ._series import Observables, Times, Values, distribution, observable, stacked
from ._transitions import Changes, as_matrix, for_each_transition


@dataclass(frozen=True, eq=False)
class Gradient:
    """The derivatives of one number. When a transition changes, the diagonal takes up the change."""

    by_transition: scipy.sparse.csr_array[Any] = field(repr=False)
    """The derivative with respect to each transition i -> j. Its pattern and order are those of `Chain.jump_matrix`.

    For a chain of weights it refers to the normalised probabilities. `slowmode.pullbacks` refers to the weights.
    """
    by_state: Reals | None = field(repr=False)
    """The derivative with respect to the reward or the start in each state, if the call computes one."""
    error: float
    """The estimated errors of all elasticities, summed, over 1 + the sum of their absolute values.

    An elasticity is a transition times its derivative, over a scale that each call states.
    """
    names: list[Hashable] | None = field(repr=False)
    """The name of each state, if they have names."""


@dataclass(frozen=True, eq=False)
class RateGradient(Gradient):
    """The derivatives of a relaxation rate. They are complex if the rate is."""

    rate: float | complex
    """The relaxation rate."""


class _Outputs:
    """The last three arguments of a call for a gradient."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._values, self._error = chain, np.zeros(chain.jumps), ctypes.c_double()
        self.arguments = self._values, self._values.size, self._error

    def judged(self, by_state: Reals | None, shortfall: str | None) -> Gradient:
        names = self._chain.names
        by_state = None if by_state is None else named(by_state, names)
        gradient = Gradient(as_matrix(self._chain, self._values), by_state, self._error.value, names)
        return c.judged(gradient, shortfall)


class Derivatives(Prepared):
    """The methods of `Hierarchy` that differentiate its answers."""

    def stationary_gradient(self, reward: Values, *, progress: Listener | None = None, **options: Setting) -> Gradient:
        """The gradient of pi @ reward. Its `by_state` is pi, and its scale is pi @ abs(reward).

        `reward` is a vector of either sign. It may also be a set of states as for `propagate`, which gives the gradient
        of the set's probability. Keywords override the options of the setup, and only this `progress` is called.

        Raises `NotConvergedError`, whose `partial` is the best gradient so far, unless the error is at most
        `vector_tolerance`.
        """
        values, out = observable(self._chain._naming, reward, "reward"), _Outputs(self._chain)
        shortfall = self._ask("stationary_gradient_with_error", progress, options, values, values.size, *out.arguments)
        return out.judged(c.fetch("stationary", self._handle, length=values.size)[0], shortfall)

    def stationary_derivative(
        self, direction: Changes, *, progress: Listener | None = None, **options: Setting
    ) -> Reals:
        """The derivative of the whole pi, when each transition changes at the rate that `direction` gives it.

        `direction` is a matrix like `Chain.jump_matrix`, whose row i has the transitions out of state i; its diagonal
        is ignored. It may also be a dictionary by pairs (from, to), or a vector in the order of that matrix's `data`.

        The absolute errors sum to at most `vector_tolerance` times the sum of the absolute values plus the largest
        abs(direction / transition). Keywords and errors are as for `stationary_gradient`.
        """
        changes, out = for_each_transition(self._chain, direction, "direction"), np.zeros(self._chain.states)
        shortfall = self._ask("stationary_derivative", progress, options, changes, changes.size, out, out.size, None)
        return c.judged(named(out, self._chain.names), shortfall)

    def rate_gradient(self, mode: int = 0, *, progress: Listener | None = None, **options: Setting) -> RateGradient:
        """The gradient of the relaxation rate of a `mode`, counted from 0 in the order of `slow_modes`.

        The scale is the modulus of the rate. A repeated rate has no gradient, and is an `InvalidArgumentError`.
        Keywords and errors are as for `stationary_gradient`.
        """
        chain = self._chain
        real, imaginary = np.zeros(chain.jumps), np.zeros(chain.jumps)
        rate_re, rate_im, error = ctypes.c_double(), ctypes.c_double(), ctypes.c_double()
        outputs = real, imaginary, chain.jumps, rate_re, rate_im, error
        shortfall = self._ask("rate_gradient", progress, options, c.integer(mode), *outputs)
        is_complex = abs(rate_im.value) > 0
        rate = complex(rate_re.value, rate_im.value) if is_complex else rate_re.value
        matrix = as_matrix(chain, real + 1j * imaginary if is_complex else real)
        return c.judged(RateGradient(matrix, None, error.value, chain.names, rate), shortfall)

    def committor_gradient(
        self, a: States, b: States, weights: Values, *, progress: Listener | None = None, **options: Setting
    ) -> Gradient:
        """The gradient of weights @ committor(a, b). The scale is the sum that abs(weights) would give.

        `weights` is as for `reach_rewards_gradient`. For a committor near 1, exchange `a` and `b` and the sign to get
        more digits. Keywords and errors are as for `stationary_gradient`.
        """
        naming = self._chain._naming
        set_of, rows = naming.numbered({"A": a, "B": b})[0], np.zeros((2, naming.count))
        for number, name in enumerate("AB"):
            if number not in set_of:
                raise InvalidArgumentError(f"{name} is an empty set; give it at least one state")
        rows[1] = observable(naming, weights, "weights")
        return _of_probabilities(self._chain, set_of, rows, progress, {**self._settings, **options})


@lists_options
def reach_rewards_gradient(
    matrix: Chain | Matrix,
    target: States,
    weights: Values,
    reward: Vector | None = None,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Gradient:
    """The gradient of weights @ reach_rewards(matrix, target, reward). Its `by_state` refers to the reward.

    `weights` is a vector of either sign. It may also be one state or a set of states as for `propagate`, which stands
    for a weight of 1 on each. The scale is the sum that absolute weights and rewards would give. A weight on a state
    from which the target may never be reached is a `ReducibleError`. Other arguments are as for `reach_rewards`.

    Raises `NotConvergedError`, whose `partial` is the best gradient so far, unless the error is at most
    `vector_tolerance`.
    """
    chain, settings = as_chain(matrix, kind, direction), new_options(options)
    naming, out, by_reward = chain._naming, _Outputs(chain), np.zeros(chain.states)
    values = None if reward is None else naming.for_each_state(reward, "reward")
    vectors = naming.flags(target, "target"), values, observable(naming, weights, "weights"), by_reward
    with watched(progress):
        shortfall = c.call("reach_rewards_gradient", chain._handle, settings, *vectors, chain.states, *out.arguments)
    return out.judged(by_reward, shortfall)


@lists_options
def reach_probabilities_gradient(
    matrix: Chain | Matrix,
    sets: Iterable[States],
    weights: Observables,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Gradient:
    """The gradient of sum(weights * reach_probabilities(matrix, sets)).

    `weights` is an array with a column for each set, or a list with an item for each set. If `sets` is a dictionary,
    `weights` may be a dictionary or a DataFrame with some of its keys. The scale is the sum that absolute weights
    would give. The rest is as for `reach_rewards_gradient`.
    """
    chain = as_chain(matrix, kind, direction)
    set_of, count = chain._naming.numbered(sets)
    rows, keys, _ = stacked(chain._naming, weights, "weights")
    if keys is not None and isinstance(sets, Mapping):
        if strangers := [key for key in keys if key not in sets]:
            raise InvalidArgumentError(f"weights has the key {strangers[0]!r}, but no set has that name")
        rows = np.array([rows[keys.index(key)] if key in keys else np.zeros(chain.states) for key in sets])
    if len(rows) != count:
        raise InvalidArgumentError(f"weights has {len(rows)} columns, but there are {count} sets")
    return _of_probabilities(chain, set_of, rows, progress, options)


def _of_probabilities(
    chain: Chain, set_of: NDArray[np.int32], rows: Reals, progress: Listener | None, options: Mapping[str, Setting]
) -> Gradient:
    out, settings = _Outputs(chain), new_options(options)
    arguments = set_of, len(rows), rows, chain.states
    with watched(progress):
        shortfall = c.call("reach_probabilities_gradient", chain._handle, settings, *arguments, *out.arguments)
    return out.judged(None, shortfall)


@lists_options
def propagate_gradient(
    matrix: Chain | Matrix,
    initial: Values,
    times: ArrayLike,
    weights: Observables,
    with_start: bool = False,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> Gradient:
    """The gradient of sum(weights * propagate(matrix, initial, times)), which a likelihood of snapshots needs.

    `weights` has a row for each time, or is one vector if `times` is a number. Each row may be a set of states, as for
    `reach_rewards_gradient`. `with_start` adds the derivatives with respect to `initial` as `by_state`, which can take
    longer. Each is right to `vector_tolerance` times the sum over the times of the largest absolute weight.

    The scale is the sum with absolute values, plus `absolute_tolerance` times the most that such a sum could be. Other
    arguments are as for `propagate`, and errors as for `reach_rewards_gradient`.
    """
    chain, at, settings = as_chain(matrix, kind, direction), Times(times), new_options(options)
    start, rows = distribution(chain._naming, initial, "initial"), _for_each_time(chain._naming, weights, at)
    out, by_start = _Outputs(chain), np.zeros(chain.states) if with_start else None
    arguments = start, at.values, at.count, rows, by_start, chain.states
    with watched(progress):
        shortfall = c.call("propagate_gradient", chain._handle, settings, *arguments, *out.arguments)
    return out.judged(by_start, shortfall)


def _for_each_time(naming: Naming, weights: Any, times: Times) -> Reals:
    if times.is_scalar:
        return observable(naming, weights, "weights")[None]
    if is_instance(weights, "pandas", "DataFrame"):
        weights = [row for _, row in weights.iterrows()]
    is_table = isinstance(weights, list | tuple) or np.ndim(weights) == 2
    # A list of numbers could be one vector as well as one state for each time.
    if not is_table or len(weights) != times.count or any(isinstance(row, int | float | np.number) for row in weights):
        raise InvalidArgumentError(f"weights needs a row for each of the {times.count} times")
    rows = times.zeros(naming.count)
    for at in range(times.count):
        rows[at] = observable(naming, weights[at], f"weights[{at}]")
    return rows
