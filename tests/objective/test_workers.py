"""Real processes that sleep, raise, exit and are killed."""

import multiprocessing.dummy
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jaxpso
from jaxpso import Box, History, Status, host, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=3)
SMALL = jaxpso.pso(swarm_size=8)
KEEP = History(evaluations=True)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def pids_in(folder):
    return [int(path.name) for path in folder.iterdir()]


@pytest.mark.parametrize("vectorized", [False, True])
def test_workers_give_the_run_of_one_thread_without_jax_and_then_end(vectorized, tmp_path):
    folder = str(tmp_path)
    reused = np.empty(())

    def simulate(x, shift):
        import os
        import sys

        open(f"{folder}/{os.getpid()}", "w").close()
        value = ((x - shift) ** 2).sum(-1) + 1e9 * ("jax" in sys.modules)
        if x.ndim > 1:
            return value
        reused[...] = value
        return reused

    options = {"args": (jaxpso.per_run([1.0, 2.0]),), "runs": 2}
    result = minimize(host(simulate, vectorized, workers=2), BOX, SMALL, 80, **options)
    alone = minimize(host(lambda x, shift: ((x - shift) ** 2).sum()), BOX, SMALL, 80, **options)
    np.testing.assert_array_equal(result.fun, alone.fun)
    assert len(pids_in(tmp_path)) == 2
    assert not any(map(is_alive, pids_in(tmp_path)))


def test_a_point_that_hangs_exits_is_killed_or_raises_fails_alone(tmp_path):
    folder = str(tmp_path)

    def unreliable(x):
        open(f"{folder}/{os.getpid()}", "w").close()
        if x[0] in (1, 2):
            program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"], close_fds=False)
            open(f"{folder}/{program.pid}", "w").close()
        faults = {
            1: lambda: program.wait(),
            2: lambda: os._exit(3),
            3: lambda: os.kill(os.getpid(), signal.SIGKILL),
            4: lambda: sys.exit(1),
            5: lambda: 1 / 0,
        }
        faults.get(x[0], lambda: None)()
        return x @ x

    starts = np.array([[fault, 1, 1] for fault in range(1, 6)], float)
    fun = host(unreliable, workers=2, timeout=3, catch=ZeroDivisionError)
    with pytest.warns(UserWarning, match="5 of 8 evaluations failed. The last error: the call took more"):
        result = minimize(fun, BOX, SMALL, 8, x0=starts, history=KEEP)
    assert result.nfail == 5
    assert np.isnan(result.history.values[:5]).all()
    np.testing.assert_allclose(result.history.values[5:], (result.history.points[5:] ** 2).sum(1))
    wait_until(lambda: not any(map(is_alive, pids_in(tmp_path))))


def test_an_error_that_pickle_cannot_rebuild_arrives_as_its_own_class():
    class DivergedError(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step}")
            self.residual = residual
            self.lock = threading.Lock()

    def diverges(x):
        if x[0] > 3:
            raise DivergedError(7, 0.5)
        return x @ x

    with pytest.raises(DivergedError, match="step 7") as caught:
        minimize(host(diverges, timeout=60), BOX, SMALL, 800)
    assert caught.value.residual == 0.5
    assert "in diverges" in str(caught.value.__cause__)
    assert caught.value.best_so_far.status == Status.INTERRUPTED


class Unloadable:
    def __reduce__(self):
        return __import__, ("no_such_module",)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda lock: lambda x: lock.locked() + 0.0, "cannot be pickled"),
        (lambda _: lambda x, other=Unloadable(): 0.0, "could not load the function: No module"),  # noqa: B008
        (lambda _: lambda x: threading.Lock(), "cannot send back"),
    ],
)
def test_what_cannot_travel_is_an_error_and_no_failed_point(make, message):
    with pytest.raises((TypeError, RuntimeError), match=message):
        minimize(host(make(threading.Lock()), workers=1, catch=Exception), BOX, SMALL, 80)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be a whole number"),
        ({"workers": True}, "workers must be a number"),
        ({"timeout": 0}, "positive number of seconds"),
        ({"timeout": 1, "executor": ThreadPoolExecutor(1)}, "cannot be killed"),
        ({"workers": 2, "executor": ThreadPoolExecutor(1)}, "either executor= or workers="),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        host(abs, **options)


@pytest.mark.parametrize("kind", ["threads", "multiprocessing", "workers"])
def test_max_time_does_not_wait_for_a_hang(kind, tmp_path):
    release = str(tmp_path / "release")

    def hangs(x):
        while x[0] == 1 and not os.path.exists(release):
            time.sleep(0.01)
        return x @ x, os.getpid()

    with ThreadPoolExecutor(2) if kind == "threads" else multiprocessing.dummy.Pool(2) as pool:
        fun = host(hangs, workers=2) if kind == "workers" else host(hangs, executor=pool)
        result = minimize(fun, BOX, SMALL, 800, x0=np.ones(3), max_time=4 if kind == "workers" else 0.5, has_aux=True)
        open(release, "w").close()
    assert (result.status, result.nfev, result.nfail) == (Status.MAX_TIME, 7, 0)
    assert is_alive(result.aux) == (kind != "workers")


SCRIPT = """
import os, signal, subprocess, sys, jaxpso
signal.signal(signal.SIGINT, signal.default_int_handler)
print("started")
folder = sys.argv[1]
def hangs(x):
    program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"])
    for pid in os.getpid(), program.pid:
        open(f"{folder}/{pid}", "w").close()
    program.wait()
print(jaxpso.minimize(jaxpso.host(hangs, workers=2), [(0, 1)], "pso", 40).message)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_a_script_without_a_main_guard(number, tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    (folder := tmp_path / "pids").mkdir()
    with subprocess.Popen([sys.executable, "-u", script, folder], stdout=subprocess.PIPE, text=True) as search:
        wait_until(lambda: len(pids_in(folder)) == 4)
        family = [child.pid for child in psutil.Process(search.pid).children(recursive=True)]
        search.send_signal(number)
        wait_until(lambda: not any(map(is_alive, family)))
        assert search.stdout.read() == ("started\ninterrupted\n" if number == signal.SIGINT else "started\n")


def test_a_dask_cluster_is_filled():
    import distributed  # slowly

    options = {"n_workers": 2, "threads_per_worker": 6, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        expected = minimize(host(lambda x: x @ x), BOX, jaxpso.hybrid_pso(batch_size=12), 48)
        for executor in client.get_executor(), client:
            result = minimize(host(lambda x: x @ x, executor=executor), BOX, max_evals=48)
            assert (result.fun, result.nit) == (expected.fun, expected.nit)
