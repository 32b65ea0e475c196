import gc
import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import python

import jaxpso
from jaxpso import Box, Status, host, minimize
from jaxpso.driver import solve as solving
from jaxpso.objective import host_call

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=3)


def test_a_host_function_sees_only_points_that_count():
    calls = []

    def corner(x):
        calls.append(x)
        return -float(x.sum())

    result = minimize(host(corner), BOX, "original_pso", 333, runs=2)
    assert len(calls) == result.nfev.sum() == 666
    assert np.abs(calls).max() <= 5
    assert type(calls[0]) is np.ndarray


def test_a_host_function_under_vmap_sees_only_points_that_count():
    calls = []

    def solve(centre):
        fun = host(lambda x, centre: calls.append(x) or ((x - centre) ** 2).sum())
        return minimize(fun, BOX, jaxpso.olpso(swarm_size=5), 400, args=(centre,), target=0.05).nfev

    counts = np.asarray(jax.vmap(solve)(jnp.arange(3.0)))
    assert len(set(counts)) > 1
    assert counts.sum() == len(calls)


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
            host(lambda x, at: 1 + abs(x - at).sum()), BOX, "pso", 10**5, runs=1, args=(centre,), target=1 + 1e-10
        )
    assert 0 < float(result.fun[0]) - 1 <= 1e-10
    assert abs(np.asarray(result.x) - 1 / 3).max() <= 1e-10


def test_a_host_function_gets_traced_arguments_as_they_are():
    given = (np.complex64(1 + 2j), np.int64(2**40), np.float64(1 / 3))
    seen = []
    fun = host(lambda x, *args: seen.append(args) or 0.0)
    with jax.enable_x64(True):
        jax.jit(lambda *args: minimize(fun, BOX, "pso", 40, args=args).fun)(*given).block_until_ready()
    assert [(arg.dtype, arg) for arg in seen[0]] == [(arg.dtype, arg) for arg in given]


def test_an_exception_on_the_host_arrives_as_itself(capfd):
    error = LookupError("the simulator broke")
    calls = []

    def failing(x):
        calls.append(x)
        if len(calls) == 100:
            raise error
        return 0.0

    with pytest.raises(LookupError) as caught:
        minimize(host(failing), BOX, "pso", 400)
    assert caught.value is error
    assert len(calls) == 100
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_in_a_host_function_keeps_what_was_evaluated():
    values = []

    def slow(x):
        if len(values) == 57:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    result = minimize(host(slow), BOX, "pso", 400)
    assert (result.status, result.nfev, result.fun) == (Status.INTERRUPTED, 57, min(values))


def test_a_host_function_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"scalar.*shape \(3,\)"):
        minimize(jaxpso.host(lambda x: x), BOX, "pso")
    with pytest.raises(ValueError, match="one value a point"):
        minimize(jaxpso.host(np.sum, vectorized=True), BOX, "pso")


class Simulator:
    """It keeps its values, and raises `error` at call number `fails_at`."""

    def __init__(self, error, fails_at):
        self.error = error
        self.fails_at = fails_at
        self.calls = itertools.count(1)
        self.values = []

    def __call__(self, x):
        if next(self.calls) == self.fails_at:
            self.point = x
            raise self.error
        self.values.append(x @ x)
        return x @ x


@pytest.mark.parametrize(
    ("fails_at", "runs", "parallel"), [(950, None, False), (950, None, True), (7, 2, False), (700, 2, False)]
)
def test_a_crash_loses_no_evaluation_and_the_run_goes_on(fails_at, runs, parallel):
    simulator = Simulator(OSError("the licence ran out"), fails_at)
    with ThreadPoolExecutor(3) as pool:
        fun = host(simulator, executor=pool if parallel else None, catch=ValueError)
        with pytest.raises(OSError) as caught:
            minimize(fun, BOX, "pso", 1000, runs=runs)
        so_far = caught.value.best_so_far
        assert caught.value is simulator.error
        assert str(simulator.point[0]) in caught.value.__notes__[0]
        assert np.sum(so_far.nfev) == len(simulator.values) >= fails_at - 1
        assert so_far.best().fun == min(simulator.values)
        result = minimize(fun, BOX, "pso", 1000, state=so_far.state)
    assert np.sum(result.nfev) == len(simulator.values) == 1000 * (runs or 1)
    assert np.all(result.fun < 0.01)


def test_a_constraint_or_a_callback_that_raises_loses_no_evaluation():
    for name, fails_at in (("constraints", 100), ("callback", 3)):
        simulator = Simulator(None, 0)
        calls = itertools.count(1)

        def failing(_, calls=calls, fails_at=fails_at):
            return 0 / (next(calls) - fails_at)

        with pytest.raises(ZeroDivisionError) as caught:
            minimize(host(simulator), BOX, "pso", 400, **{name: host(failing)})
        assert caught.value.best_so_far.nfev == len(simulator.values) >= 80
        assert caught.value.best_so_far.fun == min(simulator.values)


def test_caught_exceptions_count_as_nan():
    def fragile(x):
        return math.sqrt(x[0] - 1) + x @ x

    with pytest.warns(UserWarning, match="evaluations failed. The last error: ValueError"):
        result = minimize(host(fragile, catch=(ValueError,)), BOX, "pso", 2000)
    same = minimize(host(lambda x: fragile(x) if x[0] >= 1 else np.nan), BOX, "pso", 2000)
    assert result.success
    assert result.nfev == 2000
    assert result.fun == same.fun


@pytest.mark.parametrize("parallel", [False, True])
def test_stop_iteration_stops_with_the_best_so_far(parallel):
    simulator = Simulator(StopIteration(), 58)
    with ThreadPoolExecutor(2) as pool:
        result = minimize(host(simulator, executor=pool if parallel else None, catch=Exception), BOX, "pso", 400)
    assert (result.status, result.nfev, result.fun) == (Status.STOPPED, len(simulator.values), min(simulator.values))


def test_a_real_ctrl_c_keeps_what_was_evaluated():
    script = """
import os, signal, time, jaxpso
values = []
def slow(x):
    if len(values) == 257:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.2)
    values.append(x @ x)
    return values[-1]
signal.signal(signal.SIGINT, signal.default_int_handler)
result = jaxpso.minimize(jaxpso.host(slow), [(-1, 1)] * 300, "pso", 1e5)
print(result.message, result.nfev == len(values) <= 258, result.fun == min(values))
"""
    assert python("-c", script).stdout == "interrupted True True\n"


def test_a_function_may_keep_or_change_its_point():
    def careless(x):
        value = x @ x
        x[:] = 99
        return value

    assert minimize(host(careless), BOX, "pso", 400).fun == minimize(host(lambda x: x @ x), BOX, "pso", 400).fun


def test_host_functions_outlive_the_tracing_of_a_users_program():
    programs = [
        jax.jit(lambda sign=sign: minimize(host(lambda x: sign * x[0]), BOX, "pso", 400).x[0]) for sign in (1, -1)
    ]
    programs = [program.lower().compile() for program in programs]
    gc.collect()
    assert [program() for program in programs] == [-5, 5]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_callback_of_other_devices_gives_the_same_run(dtype, monkeypatch):
    def solve():
        solving._in_one_program.clear_cache()
        fun = host(lambda x, at: abs(x - at).sum())
        box = Box(-np.ones(2, dtype), np.ones(2, dtype))
        return jax.jit(lambda at: minimize(fun, box, "pso", 200, args=(at,)).fun)(1 / 3)

    expected = solve()
    monkeypatch.setattr(host_call, "_on_cpu", host_call._elsewhere)
    assert solve() == expected


_REUSED = np.empty(1)


def _into_one_array(x):
    _REUSED[0] = x.sum() - 1
    return float((x - 1) @ (x - 1)), _REUSED


def _both_into_one_list(x, values=[0.0, 0.0]):  # noqa: B006
    values[:] = x @ x, (x - 1) @ (x - 1)
    return values


class _Mapping:
    """As multiprocessing's pool, it hands back a whole chunk at once."""

    def map(self, fun, items):
        return list(map(fun, items))


@pytest.mark.parametrize("executor", [ThreadPoolExecutor(1), _Mapping()], ids=["submit", "map"])
def test_an_output_that_the_function_uses_again_is_copied_in_the_worker(executor):
    result = minimize(host(_into_one_array, executor=executor), Box(-3, 3, dim=3), "pso", 2000, constraints="returned")
    assert result.x.sum() <= 1
    assert result.fun == pytest.approx(4 / 3, abs=0.05)
    method = jaxpso.smpso(swarm_size=8, archive_size=8)
    points, values = jaxpso.pareto(host(_both_into_one_list, executor=executor), BOX, method, 80).front()
    np.testing.assert_allclose(values[:, 0], (points**2).sum(1))
