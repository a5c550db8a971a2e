"""The functions of `slowmode.pullbacks` for JAX, which the extra `slowmode[jax]` installs.

They work under `grad`, `vjp`, `jacrev`, `jit` and `vmap`, with respect to the values on a fixed pattern and to the
reward or the start. The pattern, the sets and the times are constants. There is no forward mode, and no second
derivative.

The library runs on the host in double precision, and takes the members of a batch in turn. Unless `jax_enable_x64` is
set, what goes in and out is rounded to single precision. Under `jit` or `vmap`, JAX wraps the library's errors in its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import pullbacks
from ._errors import InvalidArgumentError, UnsupportedError
from ._library import Direction, Form, Kind, Reals
from ._names import States
from ._pattern import Entries, Pattern, as_pattern
from ._series import Times, distribution, observable

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as cause:
    raise ModuleNotFoundError(
        "slowmode.jax needs JAX; install it with: pip install 'slowmode[jax]'", name=cause.name
    ) from cause

__all__ = ["Pattern", "committor", "passage_times", "propagate", "reach_probabilities", "reach_rewards", "stationary"]

_USE_DOUBLES = "call jax.config.update('jax_enable_x64', True) first"


def _is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _require_constant(**arguments: object) -> None:
    for name, argument in arguments.items():
        if _is_traced(argument):
            raise InvalidArgumentError(f"{name} must be a constant, and not traced by JAX; give it as a NumPy array")


def _pattern(pattern: Pattern | Entries, kind: Kind | None, direction: Direction | None) -> Pattern:
    _require_constant(pattern=pattern)
    return as_pattern(pattern, kind, direction)


def _mask(pattern: Pattern, states: States, name: str) -> NDArray[np.bool_]:
    _require_constant(**{name: states})
    return pattern._naming.flags(states, name).astype(bool)


def _real(given: Any, name: str) -> jax.Array:
    """An array in the widest precision that JAX has been allowed."""
    array = jnp.asarray(given if _is_traced(given) else _narrowed(np.asarray(given), jnp.result_type(float), name))
    if jnp.iscomplexobj(array):
        raise InvalidArgumentError(f"{name} must be real, not complex")
    return array.astype(float)


def _vector(pattern: Pattern, given: Any, name: str) -> jax.Array:
    vector = _real(given, name)
    if vector.shape != (pattern.states,):
        raise InvalidArgumentError(f"{name} has shape {vector.shape}, but the chain has {pattern.states} states")
    return vector


def _narrowed(array: NDArray[Any], dtype: Any, name: str) -> NDArray[Any]:
    if np.iscomplexobj(array):
        return array
    with np.errstate(over="ignore", under="ignore"):
        narrow = array.astype(dtype)
    if (np.isinf(narrow) & np.isfinite(array)).any():
        raise UnsupportedError(f"{name} exceeds the range of single precision; {_USE_DOUBLES}")
    return narrow


def _on_host(
    call: Callable[..., Sequence[Reals]], name: str, shapes: Sequence[tuple[int, ...]], *arguments: jax.Array
) -> tuple[jax.Array, ...]:
    """Calls a function of NumPy arrays, whose results have these shapes."""
    dtype = arguments[0].dtype

    def solve(*arrays: Any) -> list[NDArray[Any]]:
        return [_narrowed(result, dtype, name) for result in call(*map(np.asarray, arrays))]

    # A direct call needs no compilation, and keeps the types of the library's errors.
    if not _is_traced(arguments):
        return tuple(map(jnp.asarray, solve(*arguments)))

    # Numbers cross as 32-bit words. A callback may run on a thread that lies outside the caller's `with jax.enable_x64()`,
    # and there JAX would round doubles to single precision.
    words, given_shapes = (2,) if dtype.itemsize == 8 else (), [array.shape for array in arguments]
    results = [jax.ShapeDtypeStruct(shape + words, np.uint32) for shape in shapes]  # type: ignore[no-untyped-call]

    def callback(*arrays: jax.Array) -> list[NDArray[np.uint32]]:
        given = [
            np.ravel(np.asarray(array)).view(dtype).reshape(own)
            for array, own in zip(arrays, given_shapes, strict=True)
        ]
        return [np.ravel(found).view(np.uint32).reshape(found.shape + words) for found in solve(*given)]

    @jax.custom_jvp
    def opaque(*arrays: jax.Array) -> tuple[jax.Array, ...]:
        sent = [jax.lax.bitcast_convert_type(array, np.uint32) for array in arrays]
        received = jax.pure_callback(callback, results, *sent, vmap_method="sequential")
        return tuple(jax.lax.bitcast_convert_type(array, dtype) for array in received)

    opaque.defjvp(_refuse_second_derivative)
    return opaque(*arguments)


def _refuse_second_derivative(*_: object) -> NoReturn:
    """Without this rule, JAX would take the derivative of anything that crosses as words to be zero."""
    raise UnsupportedError("slowmode.jax has no second derivatives; take differences of the gradient")


def _differentiable(
    solve: Callable[..., tuple[Reals, Callable[[Reals], Any]]],
    shape: tuple[int, ...],
    pattern: Pattern,
    values: Any,
    *vectors: jax.Array,
) -> jax.Array:
    """The answer of `solve(pattern, values, *vectors)`, with the pullback that it returns as the rule for derivatives."""
    # JAX carries only arrays to the backward pass. So the latest pullback waits here, and any other is made again.
    waiting: dict[str, tuple[Sequence[Reals], Callable[[Reals], Any]]] = {}

    def answer(*inputs: Reals) -> list[Reals]:
        return [solve(pattern, *inputs)[0]]

    def answer_and_wait(*inputs: Reals) -> list[Reals]:
        found, pullback = solve(pattern, *inputs)
        waiting["latest"] = [array.copy() for array in inputs], pullback
        return [found]

    def cotangents(cotangent: Reals, *inputs: Reals) -> Sequence[Reals]:
        latest = waiting.pop("latest", None)
        pullback = latest[1] if latest and all(map(np.array_equal, latest[0], inputs)) else solve(pattern, *inputs)[1]
        found = pullback(cotangent)
        return found[: len(inputs)] if isinstance(found, tuple) else [found]

    @jax.custom_vjp
    def function(*inputs: jax.Array) -> jax.Array:
        return _on_host(answer, "the answer", [shape], *inputs)[0]

    def forward(*inputs: jax.Array) -> tuple[jax.Array, Sequence[jax.Array]]:
        return _on_host(answer_and_wait, "the answer", [shape], *inputs)[0], inputs

    def backward(inputs: Sequence[jax.Array], cotangent: jax.Array) -> tuple[jax.Array, ...]:
        return _on_host(cotangents, "the gradient", [array.shape for array in inputs], cotangent, *inputs)

    function.defvjp(forward, backward)
    checked = _real(values, "values")
    pattern._check(checked.shape)
    if not _is_traced(values) and np.any((np.asarray(values) != 0) & (np.asarray(values, checked.dtype) == 0)):
        raise UnsupportedError(f"a value is below the range of single precision; {_USE_DOUBLES}")
    return function(checked, *vectors)


def stationary(
    pattern: Pattern | Entries,
    values: ArrayLike,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The stationary distribution."""
    pattern = _pattern(pattern, kind, direction)
    return _differentiable(partial(pullbacks.stationary, **options), (pattern.states,), pattern, values)


def reach_rewards(
    pattern: Pattern | Entries,
    values: ArrayLike,
    target: States,
    reward: ArrayLike | None = None,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The expected total `reward` from each state until `target` is reached. A loss must leave out infinite entries."""
    pattern = _pattern(pattern, kind, direction)
    stops, vectors = _mask(pattern, target, "target"), [] if reward is None else [_vector(pattern, reward, "reward")]

    def solve(pattern: Pattern, values: Reals, reward: Reals | None = None) -> Any:
        return pullbacks.reach_rewards(pattern, values, stops, reward, **options)

    return _differentiable(solve, (pattern.states,), pattern, values, *vectors)


def passage_times(
    pattern: Pattern | Entries,
    values: ArrayLike,
    target: States,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The mean time from each state to `target`. A loss must leave out infinite times."""
    return reach_rewards(pattern, values, target, kind=kind, direction=direction, **options)


def reach_probabilities(
    pattern: Pattern | Entries,
    values: ArrayLike,
    sets: Iterable[States],
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The probability, from each state, of reaching each of the `sets` before any other: a column for each set."""
    pattern = _pattern(pattern, kind, direction)
    _require_constant(sets=sets)
    set_of, count = pattern._naming.numbered(sets)
    solve = partial(pullbacks.reach_probabilities, sets=[set_of == number for number in range(count)], **options)
    return _differentiable(solve, (pattern.states, count), pattern, values)


def committor(
    pattern: Pattern | Entries,
    values: ArrayLike,
    a: States,
    b: States,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The probability from each state of reaching `b` before `a`."""
    pattern = _pattern(pattern, kind, direction)
    solve = partial(pullbacks.committor, a=_mask(pattern, a, "A"), b=_mask(pattern, b, "B"), **options)
    return _differentiable(solve, (pattern.states,), pattern, values)


def propagate(
    pattern: Pattern | Entries,
    values: ArrayLike,
    initial: Any,
    times: ArrayLike,
    *,
    form: Form = "density",
    kind: Kind | None = None,
    direction: Direction | None = None,
    **options: Any,
) -> jax.Array:
    """The vector `initial` after each of the `times`, as in `slowmode.propagate`. The times are constants."""
    pattern = _pattern(pattern, kind, direction)
    _require_constant(times=times)
    at = Times(times)
    moments = at.values[0] if at.is_scalar else at.values
    shape, with_start = (*np.shape(moments), pattern.states), _is_traced(initial)
    solve = partial(pullbacks.propagate, times=moments, form=form, with_start=with_start, **options)
    if with_start:
        return _differentiable(solve, shape, pattern, values, _vector(pattern, initial, "initial"))
    start = (distribution if form == "density" else observable)(pattern._naming, initial, "initial").copy()
    return _differentiable(partial(solve, initial=start), shape, pattern, values)
