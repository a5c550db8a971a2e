"""Answers as functions of the values on a fixed pattern, with their pullbacks, for any framework to wrap.

Each function returns the answer and its pullback. The pullback takes a cotangent, which is the derivative of a loss with
respect to the answer and has the answer's shape. It gives the derivative of that loss with respect to the values, in
their own order.

>>> from slowmode import pullbacks
>>> pi, pullback = pullbacks.stationary(([0, 1], [1, 0]), [2.0, 6.0], kind="rates")
>>> pullback([0, 64])
array([ 6., -2.])

The pattern is a `Pattern`, or the entries of one with its `kind` and `direction`. Other keywords are `progress` and the
library's options, and hold for the pullback too. A pullback may be called any number of times. Either call may raise
`NotConvergedError`, whose `partial` is what it would have returned.

A value of zero off the diagonal is no transition of the chain. The answer is still right, but the pullback raises
`UnsupportedError`, unless that value leads out of a state in which the walk has ended.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _gradients, _reach, _time
from . import _library as c
from ._errors import InvalidArgumentError, NotConvergedError
from ._hierarchy import Hierarchy
from ._library import Direction, Form, Kind, Reals
from ._names import States, Vector
from ._pattern import Entries, Pattern, Point, as_pattern
from ._series import Times, Values, distribution, observable

__all__ = [
    "Pattern",
    "committor",
    "passage_times",
    "propagate",
    "reach_probabilities",
    "reach_rewards",
    "relaxation_rate",
    "stationary",
]

Pullback: TypeAlias = Callable[[ArrayLike], Reals]
_Answer = TypeVar("_Answer")


def _best(call: Callable[..., _Answer], *arguments: object, **keywords: object) -> tuple[_Answer, str | None]:
    """The best answer of a call, and why it has not converged if it has not."""
    try:
        return call(*arguments, **keywords), None
    except NotConvergedError as error:
        return error.partial, str(error)


def _cotangent(given: ArrayLike, shape: tuple[int, ...]) -> Reals:
    cotangent = c.reals(given, "the cotangent")
    if cotangent.shape != shape:
        raise InvalidArgumentError(f"the cotangent has shape {cotangent.shape}, but the answer has shape {shape}")
    if not (is_finite := np.isfinite(cotangent)).all():
        place = np.argwhere(~is_finite)[0].tolist()
        raise InvalidArgumentError(f"the cotangent is {cotangent[tuple(place)]} at {place}; it must be finite")
    return cotangent


def stationary(
    pattern: Pattern | Entries,
    values: ArrayLike,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Pullback]:
    """The stationary distribution and its pullback, which reuses the setup."""
    point = Point(as_pattern(pattern, kind, direction), values)
    hierarchy, shortfall = _best(Hierarchy, point.chain, **options)

    def pullback(cotangent: ArrayLike) -> Reals:
        reward = _cotangent(cotangent, (hierarchy.states,))
        gradient, shortfall = _best(hierarchy.stationary_gradient, reward, progress=options.get("progress"))
        return c.judged(point.pull(gradient.by_transition.data), shortfall)

    return c.judged((hierarchy.stationary(), pullback), shortfall)


def relaxation_rate(
    pattern: Pattern | Entries,
    values: ArrayLike,
    mode: int = 0,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[float | complex, Callable[[complex], Reals]]:
    """The relaxation rate of a `mode`, counted from 0, and its pullback. A repeated rate is an `InvalidArgumentError`.

    The cotangent of a complex rate x + iy is dloss/dx + i dloss/dy. So 1 gives the gradient of x, and 1j that of y.
    """
    point = Point(as_pattern(pattern, kind, direction), values)
    hierarchy, of_setup = _best(Hierarchy, point.chain, **options)
    gradient, shortfall = _best(hierarchy.rate_gradient, mode, progress=options.get("progress"))

    def pullback(cotangent: complex) -> Reals:
        real, imaginary = _cotangent(np.real(cotangent), ()), _cotangent(np.imag(cotangent), ())
        by_transition = gradient.by_transition.data
        return c.judged(point.pull(real * by_transition.real + imaginary * by_transition.imag), shortfall or of_setup)

    return c.judged((gradient.rate, pullback), shortfall or of_setup)


def reach_rewards(
    pattern: Pattern | Entries,
    values: ArrayLike,
    target: States,
    reward: Vector | None = None,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Callable[[ArrayLike], tuple[Reals, Reals]]]:
    """What `slowmode.reach_rewards` gives. The pullback gives two cotangents: of the values, and of the reward.

    The cotangent of an infinite entry must be zero.
    """
    point = Point(as_pattern(pattern, kind, direction), values)
    chain, naming = point.chain, point.chain._naming
    stops = naming.flags(target, "target").astype(bool)
    rewards = None if reward is None else naming.for_each_state(reward, "reward").copy()
    answer, shortfall = _best(_reach.reach_rewards, chain, stops, rewards, **options)

    def pullback(cotangent: ArrayLike) -> tuple[Reals, Reals]:
        weights = _cotangent(cotangent, stops.shape)
        gradient, shortfall = _best(_gradients.reach_rewards_gradient, chain, stops, weights, rewards, **options)
        return c.judged((point.pull(gradient.by_transition.data, stops), np.asarray(gradient.by_state)), shortfall)

    return c.judged((answer, pullback), shortfall)


def passage_times(
    pattern: Pattern | Entries,
    values: ArrayLike,
    target: States,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Pullback]:
    """The mean time from each state to `target`, and its pullback. The cotangent of an infinite time must be zero."""
    (times, of_both), shortfall = _best(reach_rewards, as_pattern(pattern, kind, direction), values, target, **options)

    def pullback(cotangent: ArrayLike) -> Reals:
        (by_values, _), shortfall = _best(of_both, cotangent)
        return c.judged(by_values, shortfall)

    return c.judged((times, pullback), shortfall)


def reach_probabilities(
    pattern: Pattern | Entries,
    values: ArrayLike,
    sets: Iterable[States],
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Pullback]:
    """What `slowmode.reach_probabilities` gives, with a column for each set, and its pullback."""
    point = Point(as_pattern(pattern, kind, direction), values)
    set_of, count = point.chain._naming.numbered(sets)
    masks = [set_of == number for number in range(count)]
    answer, shortfall = _best(_reach.reach_probabilities, point.chain, masks, **options)

    def pullback(cotangent: ArrayLike) -> Reals:
        weights = _cotangent(cotangent, (set_of.size, count))
        gradient, shortfall = _best(_gradients.reach_probabilities_gradient, point.chain, masks, weights, **options)
        return c.judged(point.pull(gradient.by_transition.data, set_of >= 0), shortfall)

    return c.judged((answer, pullback), shortfall)


def committor(
    pattern: Pattern | Entries,
    values: ArrayLike,
    a: States,
    b: States,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Pullback]:
    """The probability from each state of reaching `b` before `a`, and its pullback. Any chain will do."""
    pattern = as_pattern(pattern, kind, direction)
    (both, of_both), shortfall = _best(reach_probabilities, pattern, values, {"A": a, "B": b}, **options)

    def pullback(cotangent: ArrayLike) -> Reals:
        return of_both(np.column_stack([np.zeros(pattern.states), _cotangent(cotangent, (pattern.states,))]))

    return c.judged((both[:, 1], pullback), shortfall)


def propagate(
    pattern: Pattern | Entries,
    values: ArrayLike,
    initial: Values,
    times: ArrayLike,
    *,
    form: Form = "density",
    with_start: bool = True,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> tuple[Reals, Callable[[ArrayLike], tuple[Reals, Reals | None]]]:
    """What `slowmode.propagate` gives. The pullback gives two cotangents: of the values, and of `initial`.

    The second is None unless `with_start`, which can save time. For a density the pullback takes one gradient, and for
    an observable it takes one for each time.
    """
    point, at = Point(as_pattern(pattern, kind, direction), values), Times(times)
    chain = point.chain
    start = (distribution if form == "density" else observable)(chain._naming, initial, "initial").copy()
    answer, shortfall = _best(_time.propagate, chain, start, times, form=form, **options)
    shape = answer.shape

    def of_density(weights: Reals) -> tuple[Reals, Reals | None, str | None]:
        gradient, shortfall = _best(
            _gradients.propagate_gradient, chain, start, at.values, weights, with_start, **options
        )
        return gradient.by_transition.data, gradient.by_state, shortfall

    def of_observable(weights: Reals) -> tuple[Reals, Reals | None, str | None]:
        # weights @ expm(t Q) @ start is also the density `weights` at the time t, weighted by `start`.
        by_transition, by_start, shortfalls = np.zeros(chain.jumps), np.zeros(chain.states), []
        for time, density in zip(at.values, weights, strict=True):
            if not density.any():
                continue
            gradient, shortfall = _best(_gradients.propagate_gradient, chain, density, time, start, **options)
            by_transition += gradient.by_transition.data
            shortfalls.append(shortfall)
            if with_start:
                later, shortfall = _best(_time.propagate, chain, density, time, **options)
                by_start += later
                shortfalls.append(shortfall)
        return by_transition, by_start if with_start else None, next(filter(None, shortfalls), None)

    def pullback(cotangent: ArrayLike) -> tuple[Reals, Reals | None]:
        weights = _cotangent(cotangent, shape).reshape(at.count, chain.states)
        by_transition, by_start, shortfall = (of_density if form == "density" else of_observable)(weights)
        return c.judged((point.pull(by_transition), by_start), shortfall)

    return c.judged((answer, pullback), shortfall)
