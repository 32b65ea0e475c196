import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso import Box, Status, host, minimize

BOX = Box(-5, 5, dim=3)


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


def test_a_host_function_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"scalar.*shape \(3,\)"):
        minimize(jaxpso.host(lambda x: x), BOX, "pso")
    with pytest.raises(ValueError, match="one value a point"):
        minimize(jaxpso.host(np.sum, vectorized=True), BOX, "pso")
