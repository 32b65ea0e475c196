"""What objectives and constraints return, and the errors that they raise."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from support import sphere

from jaxpso import Box, Status, host, minimize

BOX = Box(-1, 1, dim=2)


def square(x):
    return (x * x).sum(-1, keepdims=True)


@pytest.mark.parametrize("fun", [square, host(square), host(square, vectorized=True), host(lambda x: [x @ x])])
def test_an_axis_of_length_one_is_dropped(fun):
    assert minimize(fun, BOX, "pso", 400).fun == pytest.approx(minimize(sphere, BOX, "pso", 400).fun)


@pytest.mark.parametrize("wrap", [lambda fun: fun, host], ids=["traced", "host"])
@pytest.mark.parametrize(
    ("message", "fun", "constraints"),
    [
        (r"not true or false.*x\[0\] - 5", np.sum, lambda x: x[0] <= 0),
        ("not true or false", np.sum, {"type": "ineq", "fun": lambda x: x[0] > 0}),
        ("not true or false", np.sum, lambda x: bool(x[0] <= 0) if isinstance(x, np.ndarray) else x[0] <= 0),
        ("not true or false", lambda x: (x[0], x[1] < 0), "returned"),
        ("constraints must return real numbers.*None", np.sum, lambda x: None),
        ('objective.*a tuple.*constraints="returned"', lambda x: (x.sum(), x), None),
        (r"must return \(value, g\)", np.sum, "returned"),
        ("objective.*a str", lambda x: "1", None),
        ("objective.*complex", lambda x: x[0] * 1j, None),
    ],
)
def test_a_wrong_output_names_the_argument(message, fun, constraints, wrap):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(wrap(fun), BOX, "pso", 40, constraints=constraints)


@pytest.mark.parametrize(("name", "value"), [("executor", 2), ("catch", "ValueError"), ("vectorized", "no")])
def test_a_wrong_argument_of_host_is_named(name, value):
    with pytest.raises(TypeError, match=f"{name} must be"):
        host(np.sum, **{name: value})


@pytest.mark.parametrize("wrap", [lambda fun: fun, host], ids=["traced", "host"])
def test_minus_infinity_ends_the_run_and_is_no_success(wrap):
    result = minimize(wrap(lambda x: jnp.where(x[0] > 0.5, -jnp.inf, x[1])), BOX, "pso", 400, target=0.0)
    assert (result.success, result.status, result.fun, result.nfev) == (False, Status.UNBOUNDED, -np.inf, 40)
    assert result.x[0] > 0.5


def test_a_plain_bug_is_the_users_own_error_with_its_line():
    def buggy(x):
        return x.nope

    with pytest.raises(AttributeError, match="nope") as caught:
        minimize(buggy, BOX)
    assert f"test_outputs.py, line {buggy.__code__.co_firstlineno + 1}" in "".join(caught.value.__notes__)


@pytest.mark.parametrize("fun", [lambda x: math.sin(x[0]), lambda x: len(x.tobytes()), lambda x: x.fill(0)])
def test_code_for_numpy_gets_advice_with_the_cause_and_the_line(fun):
    with pytest.raises(
        TypeError, match=r"cannot trace the objective \(\w+ at test_outputs.py, line \d+: .+jaxpso.host"
    ):
        minimize(fun, BOX)
