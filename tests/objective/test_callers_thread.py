"""A host function behaves as it does under SciPy."""

import contextvars
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import python

import jaxpso
from jaxpso import AskTell, Box, Problem, host, minimize
from jaxpso.studies import compare

pytestmark = pytest.mark.usefixtures("as_a_user")
BOX = Box(-5, 5, dim=3)


def by_steps(fun, constraint):
    method = jaxpso.pso()
    problem = Problem(fun, BOX, 400, constraints=constraint)
    method.refresh(method.step(method.init(0, problem), problem), problem)


def by_ask_and_tell(_, constraint):
    search = AskTell(BOX, "pso", 120, constraints=constraint)
    while not search.done:
        search.tell((search.ask() ** 2).sum(1))


ENTRIES = {
    "minimize": lambda fun, constraint: minimize(fun, BOX, "pso", 400, constraints=constraint, runs=2, polish=True),
    "steps": by_steps,
    "ask and tell": by_ask_and_tell,
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_functions_run_on_the_thread_that_called(entry):
    threads = set()

    def note(x):
        threads.add(threading.get_ident())
        return x @ x - 1

    def search():
        ENTRIES[entry](host(note), host(note))
        return threading.get_ident()

    assert {search()} == threads
    threads.clear()
    with ThreadPoolExecutor(1) as other:
        assert {other.submit(search).result()} == threads


def test_a_baseline_of_a_study_calls_on_the_callers_thread(tmp_path):
    threads = set()
    task = {"function": host(lambda x: threads.add(threading.get_ident()) or x @ x), "bounds": BOX}
    compare(["random_search"], {"bowl": task}, runs=2, max_evals=200, progress=False)
    assert threads == {threading.get_ident()}


def test_state_that_belongs_to_a_thread_works():
    database = sqlite3.connect(":memory:")
    variable = contextvars.ContextVar("unit")
    variable.set(2.0)

    def stored_and_strict(x):
        assert np.geterr()["invalid"] == "raise"
        return database.execute("select ?", (float(x @ x),)).fetchone()[0] * variable.get()

    with np.errstate(invalid="raise"):
        result = minimize(host(stored_and_strict), BOX, "pso", 400)
    database.close()
    assert result.fun == 2 * float(np.asarray(result.x) @ np.asarray(result.x))


def test_a_function_may_use_jax_and_search_itself():
    def inner(x):
        product = float((jnp.ones((300, 300)) @ jnp.ones((300, 300)))[0, 0])
        return float(minimize(host(lambda y: x @ x + y @ y), BOX, "pso", 40).fun) + product

    assert 300 < minimize(host(inner), BOX, "pso", 40).fun < 330


def test_an_error_in_a_step_arrives_as_itself_and_the_problem_stays_usable():
    errors = [LookupError("once")]

    def fails_once(x):
        if errors:
            raise errors.pop()
        return x @ x

    problem = Problem(host(fails_once), BOX, 400)
    with pytest.raises(LookupError, match="once"):
        jaxpso.pso().init(0, problem)
    assert jaxpso.pso().init(0, problem).evals == 40
    assert jax.jit(lambda: jaxpso.pso().init(0, problem).evals)() == 40


SIGNALS = """
import os, signal, threading, time, jaxpso
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)
def search(fun):
    result = jaxpso.minimize(fun, [(-1, 1)] * 3, "pso", 200)
    print(result.message, result.nfev, result.nfail)

def alarmed(number, frame):
    raise TimeoutError
signal.signal(signal.SIGALRM, alarmed)
calls = []
def with_an_alarm(x):
    calls.append(x)
    if len(calls) == 90:
        signal.setitimer(signal.ITIMER_REAL, 0.01)
        time.sleep(1000)
    return x @ x
search(jaxpso.host(with_an_alarm, catch=TimeoutError))

def hangs(x):
    calls.append(x)
    if len(calls) == 90:
        threading.Timer(0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()
        time.sleep(1000)
    return x @ x
for executor in None, ThreadPoolExecutor(1):
    calls.clear()
    search(jaxpso.host(hangs, executor=executor))
print(end="", flush=True)
os._exit(0)
"""


def test_an_alarm_and_one_ctrl_c_end_a_hang():
    printed = python("-c", SIGNALS).stdout.splitlines()
    assert printed == ["the budget of evaluations is spent 200 1", "interrupted 89 0", "interrupted 89 0"]
