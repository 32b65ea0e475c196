"""Nothing is rounded away in silence. JAX is at its default, float32."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso import Box, Status, host, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=2)
SCALED = [lambda bowl: 1e9 + bowl, lambda bowl: 1e-60 * bowl, lambda bowl: 1e40 * (1 + bowl)]


def bowl(x):
    return ((x - 0.5) ** 2).sum(-1)


@pytest.mark.parametrize("scaled", SCALED)
def test_the_host_and_ask_and_tell_work_in_float64(scaled):
    search = jaxpso.AskTell(BOX, "pso", 3000)
    while not search.done:
        search.tell(scaled(bowl(search.ask())))
    for result in (minimize(host(lambda x: scaled(bowl(x))), BOX, "pso", 3000), search.result):
        assert result.success
        assert result.fun == scaled(bowl(result.x))
        assert np.abs(result.x - 0.5).max() < 0.01
    assert not jax.config.jax_enable_x64


def test_a_float64_state_survives_pickle_and_a_float32_box_is_honoured():
    first = minimize(host(bowl), BOX, "pso", 400, runs=2)
    rest = minimize(host(bowl), BOX, "pso", 800, state=pickle.loads(pickle.dumps(first.state)))
    assert np.array_equal(rest.best().x, minimize(host(bowl), BOX, "pso", 800, runs=2).best().x)
    assert rest.best().x.dtype == np.float64
    narrow = Box(np.float32([-5, -5]), np.float32([5, 5]))
    assert minimize(host(bowl), narrow, "pso", 80).x.dtype == jaxpso.AskTell(narrow).ask().dtype == np.float32


@pytest.mark.parametrize("dim", [2, 30])
@pytest.mark.parametrize("scaled", SCALED[:2])
def test_float32_says_when_the_values_were_all_alike(scaled, dim):
    result = minimize(lambda x: scaled(bowl(x)), Box(-5, 5, dim), "pso", 400)
    assert not result.success
    assert result.status == Status.ALL_ALIKE
    assert "rounding hides" in result.message
    assert "float64" in result.message


def test_values_that_differ_a_target_and_a_search_for_any_feasible_point_are_not_alike():
    assert minimize(lambda x: 1e3 + bowl(x), BOX, "pso", 400).success
    assert minimize(lambda x: 0 * x[0], BOX, "pso", 400, target=0).success
    assert minimize(lambda x: 0 * x[0], BOX, "pso", 400, constraints=lambda x: bowl(x) - 1).success


def test_feasible_values_that_tie_above_the_ceiling_are_no_success():
    result = minimize(lambda x: 1e20 * (1 + bowl(x)), BOX, "pso", 400, constraints=lambda x: x[0] - 4)
    assert result.status == Status.ALL_ALIKE


@pytest.mark.parametrize("x0", [None, [10_000_001]])
def test_odd_integers_beyond_the_halves_of_float32(x0):
    result = minimize(
        lambda x: jnp.abs(x[0] - 10_000_001), [(9_999_990, 10_000_010)], "pso", 400, integrality=True, x0=x0
    )
    assert result.x[0] == 10_000_001
    assert result.fun == 0


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("whole number only up to 16,777,216.*float64", lambda: minimize(bowl, [(0, 2e7)], integrality=True)),
        ("whole number only up to 9,007", lambda: minimize(host(bowl), [(0, 2**53 + 1)], integrality=True)),
        (r"cannot tell apart the values of x\[0\].*float64", lambda: minimize(bowl, [(1.7e9, 1.7e9 + 60)])),
        ("args holds an integer that int32", lambda: minimize(lambda x, a: bowl(x), BOX, args=(np.array([2**40]),))),
    ],
)
def test_what_the_precision_cannot_hold_is_refused(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_start_that_is_a_rounding_error_outside():
    box = Box([0.1, -0.3], [0.1, 0.7])
    first = minimize(bowl, box, "pso", 400)
    assert minimize(bowl, box, "pso", 40, x0=first.x.tolist()).fun <= first.fun
    assert minimize(host(bowl), box, "pso", 40, x0=first.x.tolist()).x[0] == 0.1
    assert minimize(host(np.prod), box, "pso", 40, x0=[0.1, -(0.1 + 0.2)]).x[1] == -0.3
    with pytest.raises(ValueError, match="x0 is outside"):
        minimize(host(bowl), box, x0=[0.1, 0.7 + 1e-9])


def test_a_precision_that_is_set_for_one_thread_holds_for_runs_on_others(as_a_user):
    with jax.enable_x64(True):
        assert minimize(bowl, BOX, "pso", 400, runs=5).fun.dtype == np.float64
