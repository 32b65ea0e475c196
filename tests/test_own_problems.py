"""Pytrees, starts, constraints, integers, noise, polish, and code that runs on the host."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from scipy import stats
from support import EVERY_METHOD, close, sphere

import jaxpso
from jaxpso import Box, Status, host, minimize

BOX = Box(-5, 5, dim=3)


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_every_method_takes_every_feature_at_once_in_float32(name):
    def cost(p, key):
        whole = jnp.where(p["n"] == jnp.round(p["n"]), 0, -1e9)
        return (
            (p["n"] - 2.6) ** 2
            + jnp.sum((p["w"] * jnp.array([1e6, 1e-6])) ** 2)
            + whole
            + jax.random.uniform(key) / 1e6
        )

    box = Box({"n": -0.5, "w": [-1e-6, -1e6], "fixed": 7.0}, {"n": 5.9, "w": [1e-6, 1e6], "fixed": 7.0})
    start = {"n": 5.0, "w": np.array([1e-6, 1e6]), "fixed": 7.0}
    options = {"constraints": lambda p: 0.5 - p["w"][0] * 1e6, "integrality": {"n": True, "w": False, "fixed": False}}
    with jax.enable_x64(False):
        result = jax.device_get(minimize(cost, box, name, 4000, x0=start, stochastic=True, history=True, **options))
    assert result.success and result.violation == 0 and result.x["n"] == 3 and result.x["fixed"] == 7
    assert 0.4099 < result.fun < 0.6 and result.history.best[-1] == result.fun
    assert np.isfinite(result.history.speed).all()


def test_the_result_is_never_worse_than_a_start():
    def needle(x):
        return jnp.where(jnp.all(x == 1.2345), -1.0, sphere(x))

    for x0 in ([1.2345] * 3, [[0.0] * 3, [1.2345] * 3]):
        assert minimize(needle, BOX, "pso", 40, x0=x0).fun == -1


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: jnp.array([3 - x.sum(), x[0] - 4]),
        scipy.optimize.LinearConstraint([[1, 1, 1]], 3, 3),
        scipy.optimize.NonlinearConstraint(jnp.sum, 3, np.inf),
        [
            {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (3,)},
            {"type": "ineq", "fun": lambda x: x[1]},
        ],
    ],
)
def test_constraints_in_every_form(constraints):
    result = minimize(sphere, BOX, constraints=constraints)
    assert result.success and result.violation == 0
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("x64", [True, False])
def test_nothing_feasible_reports_the_least_violation(x64):
    with jax.enable_x64(x64):
        result = minimize(sphere, BOX, "pso", 4000, constraints=lambda x: 7 - x[0])
    assert not result.success and result.status == Status.INFEASIBLE and result.violation == pytest.approx(2)


def test_whole_numbers_are_equally_likely_at_the_start():
    points = jaxpso.AskTell([(-0.3, 3.9), (0, 1)], jaxpso.pso(swarm_size=4000), integrality=[True, False]).ask()
    values, counts = np.unique(points[:, 0], return_counts=True)
    assert values.tolist() == [0, 1, 2, 3] and stats.chisquare(counts).pvalue > 0.01
    assert len(np.unique(points[:, 1])) > 3900


def test_a_stochastic_objective_gets_a_fresh_key_each_time():
    keys = []
    minimize(host(lambda x, key: keys.append(tuple(key)) or 0.0), BOX, "pso", 400, runs=2, stochastic=True)
    assert len(set(keys)) == 800


@pytest.mark.parametrize(("polish", "gain"), [(True, 1e-10), (optax.lbfgs(), 1e-10), (optax.adam(1e-2), 0.99)])
def test_polish_improves_within_the_budget(polish, gain):
    result = minimize(rosenbrock, BOX, "pso", 1000, polish=polish)
    assert result.fun < gain * minimize(rosenbrock, BOX, "pso", 800).fun and result.nfev <= 1000
    close(result.fun, rosenbrock(result.x))


def test_polish_stays_in_the_box_and_is_never_for_the_worse():
    box = Box(2, 5, dim=3)
    rough = minimize(rosenbrock, box, "pso", 160, runs=4)
    wild = minimize(rosenbrock, box, "pso", 200, runs=4, polish=optax.sgd(1e3))
    assert np.all(wild.fun <= rough.fun) and np.all((wild.x >= 2) & (wild.x <= 5))


def test_polish_of_a_host_function_counts_its_differences():
    calls = []
    result = minimize(host(lambda x: calls.append(x) or rosenbrock(x)), BOX, "pso", 3000, polish=True)
    assert result.nfev == len(calls) <= 3000 and result.fun < 1e-9


def test_a_host_function_sees_only_points_that_count():
    calls = []

    def corner(x):
        calls.append(x)
        return -float(x.sum())

    result = minimize(host(corner), BOX, "original_pso", 333, runs=2)
    assert len(calls) == result.nfev.sum() == 666 and np.abs(calls).max() <= 5 and type(calls[0]) is np.ndarray


def test_a_host_function_under_vmap_sees_only_points_that_count():
    calls = []

    def solve(centre):
        fun = host(lambda x, centre: calls.append(x) or ((x - centre) ** 2).sum())
        return minimize(fun, BOX, jaxpso.olpso(swarm_size=5), 400, args=(centre,), target=0.05).nfev

    counts = np.asarray(jax.vmap(solve)(jnp.arange(3.0)))
    assert len(set(counts)) > 1 and counts.sum() == len(calls)


def test_vectorized_and_parallel_host_calls_give_the_same_run():
    threads = set()

    def one(x):
        threads.add(threading.current_thread().name)
        return (x * x).sum()

    batched = minimize(host(lambda points: (points * points).sum(1), vectorized=True), BOX, "pso", 400)
    with ThreadPoolExecutor(3, "worker") as pool:
        assert minimize(host(one, executor=pool), BOX, "pso", 400).fun == batched.fun
    assert all(name.startswith("worker") for name in threads)


def test_a_host_function_keeps_float64_that_is_switched_on_only_locally(as_a_user):
    with jax.enable_x64(True):
        centre = jaxpso.per_run([1 / 3])
        result = minimize(
            host(lambda x, at: 1 + abs(x - at).sum()), Box(-5, 5, 10), runs=1, args=(centre,), target=1 + 1e-10
        )
    assert 0 < float(result.fun[0]) - 1 <= 1e-10 and abs(np.asarray(result.x) - 1 / 3).max() <= 1e-10


def test_a_host_function_gets_traced_arguments_as_they_are():
    given, seen = (np.complex64(1 + 2j), np.int64(2**40), np.float64(1 / 3)), []
    fun = host(lambda x, *args: seen.append(args) or 0.0)
    jax.jit(lambda *args: minimize(fun, BOX, "pso", 40, args=args).fun)(*given).block_until_ready()
    assert [(arg.dtype, arg) for arg in seen[0]] == [(arg.dtype, arg) for arg in given]


def test_an_exception_on_the_host_arrives_as_itself(capfd):
    error, calls = LookupError("the simulator broke"), []

    def failing(x):
        calls.append(x)
        if len(calls) == 100:
            raise error
        return 0.0

    with pytest.raises(LookupError) as caught:
        minimize(host(failing), BOX, "pso", 400)
    assert caught.value is error and len(calls) == 100 and capfd.readouterr() == ("", "")


def test_ctrl_c_in_a_host_function_keeps_what_was_evaluated():
    values = []

    def slow(x):
        if len(values) == 57:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    result = minimize(host(slow), BOX, "pso", 400)
    assert (result.status, result.nfev, result.fun) == (Status.INTERRUPTED, 57, min(values))


def test_ask_and_tell_is_the_same_run_as_minimize_and_survives_pickle():
    search = jaxpso.AskTell(BOX, "apso", 300, seed=4)
    while not search.done:
        points = search.ask()
        search = pickle.loads(pickle.dumps(search))
        search.tell([rosenbrock(point) for point in points])
    close(search.result.x, minimize(host(rosenbrock), BOX, "apso", 300, seed=4).x)


def test_as_a_method_of_scipy():
    seen = []
    result = scipy.optimize.minimize(
        scipy.optimize.rosen,
        [0.0, 0.0],
        method=jaxpso.scipy_method,
        bounds=[(-2, 2), (-2, 2)],
        constraints={"type": "ineq", "fun": lambda x: 1 - np.hypot(*x)},
        callback=seen.append,
        options={"max_evals": 4000, "seed": 1},
    )
    assert isinstance(result, scipy.optimize.OptimizeResult) and result.success and result.nfev == 4000 and seen
    np.testing.assert_allclose(result.x, [0.7864, 0.6177], atol=1e-3)
