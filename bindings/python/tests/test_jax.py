"""slowmode.jax, against JAX's own derivatives of dense formulas."""

import subprocess
import sys
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import slowmode
import slowmode.jax as sj
from jax.scipy.linalg import expm
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import dense
from dense import N

ROWS, COLUMNS = (indices[::-1] for indices in np.nonzero(dense.random_chain()))
PATTERN = sj.Pattern((ROWS, COLUMNS), "rates")
VALUES = dense.random_chain()[ROWS, COLUMNS]
VECTOR = np.random.default_rng(6).normal(size=N)
TIMES = np.array([0.5, 2.0])
FIRST, LAST = np.eye(N, dtype=bool)[[0, -1]]


@pytest.fixture(autouse=True)
def double_precision() -> Iterator[None]:
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def generator(values: jax.Array) -> jax.Array:
    matrix = jnp.zeros((N, N)).at[ROWS, COLUMNS].add(values)
    return matrix - jnp.diag(matrix.sum(axis=1))


def stopped(values: jax.Array, stops: np.ndarray, right_hand_side: jax.Array) -> jax.Array:
    return jnp.linalg.solve(jnp.where(stops[:, None], jnp.eye(N), -generator(values)), right_hand_side)


def propagators(values: jax.Array) -> jax.Array:
    return jax.vmap(expm)(TIMES[:, None, None] * generator(values))


# Our function of the values and a vector, and the dense formula.
CASES = {
    "stationary": (
        lambda q, v: sj.stationary(PATTERN, q),
        lambda q, v: jnp.linalg.solve(generator(q).T + 1, jnp.ones(N)),
    ),
    "times": (lambda q, v: sj.passage_times(PATTERN, q, 0), lambda q, v: stopped(q, FIRST, 1.0 - FIRST)),
    "rewards": (lambda q, v: sj.reach_rewards(PATTERN, q, FIRST, v), lambda q, v: stopped(q, FIRST, v * ~FIRST)),
    "committor": (lambda q, v: sj.committor(PATTERN, q, 0, N - 1), lambda q, v: stopped(q, FIRST | LAST, 1.0 * LAST)),
    "probabilities": (
        lambda q, v: sj.reach_probabilities((COLUMNS, ROWS), q, [0, N - 1], kind="rates", direction="incoming"),
        lambda q, v: stopped(q, FIRST | LAST, 1.0 * np.column_stack([FIRST, LAST])),
    ),
    "densities": (lambda q, v: sj.propagate(PATTERN, q, v, TIMES), lambda q, v: v @ propagators(q)),
    "observables": (
        lambda q, v: sj.propagate(PATTERN, q, v, TIMES, form="observable"),
        lambda q, v: propagators(q) @ v,
    ),
    "one state and time": (lambda q, v: sj.propagate(PATTERN, q, 2, TIMES[0]), lambda q, v: propagators(q)[0, 2]),
}


def with_gradient(function: Callable[..., jax.Array]) -> Callable[..., object]:
    return jax.value_and_grad(lambda q, v: jnp.sum(jnp.sin(3 * function(q, v))), argnums=(0, 1))


def assert_same(found: object, truth: object) -> None:
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(truth), strict=True):
        assert ours.shape == theirs.shape
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_gradients_under_jit_and_vmap(case: str) -> None:
    ours, theirs = map(with_gradient, CASES[case])
    batch = np.array([VALUES, VALUES[::-1]]), np.array([VECTOR, -2 * VECTOR])
    truth = jax.jit(jax.vmap(theirs))(*batch)
    assert_same(jax.jit(jax.vmap(ours))(*batch), truth)
    for function in (ours, jax.jit(ours)):
        for member in (0, 1):
            assert_same(function(batch[0][member], batch[1][member]), [leaf[member] for leaf in jax.tree.leaves(truth)])


@pytest.mark.parametrize("case", ["stationary", "rewards", "densities"])
def test_against_differences(case: str) -> None:
    check_grads(jax.jit(CASES[case][0]), (VALUES, VECTOR), order=1, modes=["rev"], atol=1e-4, rtol=1e-4)


def test_a_jacobian() -> None:
    ours, theirs = CASES["stationary"]
    assert_same(jax.jacrev(ours)(VALUES, VECTOR), jax.jit(jax.jacrev(theirs))(VALUES, VECTOR))


def test_a_gradient_solves_for_its_answer_once(monkeypatch: pytest.MonkeyPatch) -> None:
    calls, solve = [], slowmode.pullbacks.stationary
    monkeypatch.setattr(slowmode.pullbacks, "stationary", lambda *given: calls.append(1) or solve(*given))
    jax.block_until_ready(jax.jit(with_gradient(CASES["stationary"][0]))(VALUES, VECTOR))
    assert len(calls) == 1


def test_single_precision() -> None:
    function = with_gradient(CASES["rewards"][0])
    truth = jax.tree.map(np.asarray, function(VALUES, VECTOR))
    jax.config.update("jax_enable_x64", False)
    for found in (function(VALUES, VECTOR), jax.jit(function)(VALUES, VECTOR)):
        for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(truth), strict=True):
            assert ours.dtype == np.float32
            assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)
    with pytest.raises(slowmode.UnsupportedError, match="the gradient exceeds .* single precision.*jax_enable_x64"):
        jax.grad(lambda q: sj.passage_times(([0], [1]), q, 1, kind="rates")[0])(jnp.array([1e-30]))
    with pytest.raises(slowmode.UnsupportedError, match="below the range of single precision"):
        sj.passage_times(([0], [1]), [1e-60], 1, kind="rates")


def test_double_precision_for_one_block() -> None:
    def loss(values: jax.Array, ballast: jax.Array) -> jax.Array:
        # JAX runs a large computation on another thread, where the block's setting does not hold.
        return sj.stationary(([0, 1], [1, 0]), values + (ballast @ ballast).sum(), kind="rates")[0]

    jax.config.update("jax_enable_x64", False)
    with jax.enable_x64():
        value, gradient = jax.jit(jax.value_and_grad(loss))(np.array([1 / 3, 1 / 7]), jnp.zeros((500, 500)))
        assert_allclose([value, *gradient], [0.3, -0.63, 1.47], rtol=1e-13)


def test_a_second_derivative_is_refused() -> None:
    def loss(values: jax.Array) -> jax.Array:
        return sj.stationary(PATTERN, values)[0]

    for second in (jax.hessian(loss), jax.jacrev(jax.jit(jax.grad(loss)))):
        with pytest.raises(slowmode.UnsupportedError, match="no second derivatives"):
            second(VALUES)


def test_a_zero_is_refused() -> None:
    values, gradient = np.r_[0, VALUES[1:]], jax.grad(lambda q: sj.propagate(PATTERN, q, 0, 1.0)[1])
    with pytest.raises(slowmode.UnsupportedError, match=r"values\[0\]"):
        gradient(values)
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match=r"values\[0\]"):
        jax.jit(gradient)(values).block_until_ready()


REFUSALS = [
    ("times must be a constant", lambda x: sj.propagate(PATTERN, VALUES, 0, x)),
    ("target must be a constant", lambda x: sj.passage_times(PATTERN, VALUES, x > 0)),
    ("pattern must be a constant", lambda x: sj.stationary((x.astype(int), x.astype(int)), x)),
    ("values has shape", lambda x: sj.stationary(PATTERN, x)),
    ("values must be real", lambda x: sj.stationary(PATTERN, 1j * VALUES * x[0])),
    ("reward has shape", lambda x: sj.reach_rewards(PATTERN, VALUES, 0, x[1:])),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS)
def test_refusals_while_tracing(message: str, call: Callable[[jax.Array], object]) -> None:
    with pytest.raises(slowmode.InvalidArgumentError, match=message):
        jax.jit(call)(VECTOR)


def test_jax_is_optional() -> None:
    script = """
import sys, slowmode, slowmode.pullbacks
assert "jax" not in sys.modules
sys.modules["jax"] = None
import slowmode.jax
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stderr.splitlines()[-1].endswith("pip install 'slowmode[jax]'"), done.stderr
