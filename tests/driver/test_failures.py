"""Failed evaluations are counted, and a function that has stopped working ends the search."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpso
from jaxpso import Box, History, Status, host, minimize

pytestmark = pytest.mark.usefixtures("as_a_user")

BOX = Box(-5, 5, dim=3)


class Licensed:
    def __init__(self, works):
        self.works = works
        self.calls = itertools.count()
        self.failures = 0

    def __call__(self, x):
        if not self.works(next(self.calls)):
            self.failures += 1
            raise OSError("no licence")
        return x @ x


@pytest.mark.parametrize("works", [lambda call: call < 30, lambda call: call % 70 == 0], ids=["dies", "rarely works"])
def test_a_search_stops_when_nearly_all_calls_fail_and_goes_on_once_they_work(works):
    simulator = Licensed(works)
    with pytest.warns(UserWarning, match="search stopped.*The last error: OSError: no licence"):
        result = minimize(host(simulator, catch=OSError), BOX, "pso", 2000)
    assert (result.status, result.success, result.nfail) == (Status.FAILING, False, simulator.failures)
    assert result.nfev < 600
    assert "nfail" in repr(result)
    mended = minimize(host(lambda x: x @ x), BOX, "pso", 2000, state=result.state)
    assert (mended.success, mended.nfev, mended.nfail) == (True, 2000, result.nfail)


def test_a_host_constraint_that_keeps_failing_stops_the_search():
    constraint = host(Licensed(lambda call: False), catch=OSError)
    with pytest.warns(UserWarning, match="no licence"):
        result = minimize(lambda x: x @ x, BOX, "pso", 2000, constraints=constraint)
    assert not result.success
    assert result.nfail == result.nfev == 200


def test_the_rule_holds_under_jit():
    calls = itertools.count()
    fun = host(lambda x: x @ x if next(calls) < 30 else np.nan)
    assert jax.jit(lambda: minimize(fun, BOX, "pso", 2000).status)() == Status.FAILING


@pytest.mark.parametrize(("outside", "edge"), [(np.nan, 4), (np.inf, 4.97)])
def test_a_function_that_works_in_a_small_part_of_the_box_is_searched_to_the_end(outside, edge):
    with warnings.catch_warnings(action="error"):
        result = minimize(host(lambda x: x @ x if x[0] > edge else outside), BOX, "pso", 2000, runs=8)
    assert np.all(result.nfev == 2000)
    assert np.all(result.nfail > 0) == np.isnan(outside)


@pytest.mark.parametrize("kernel", [None, "interpret"])
def test_a_jax_function_has_its_nans_counted(kernel):
    def half_defined(x):
        return jnp.sqrt(x[0]) + x[1:] @ x[1:]

    result = minimize(half_defined, BOX, "pso", 400, runs=2, history=History(evaluations=True), kernel=kernel)
    np.testing.assert_array_equal(result.nfail, (result.history.points[..., 0] < 0).sum(1))
    assert np.all(result.nfail > 0)


def test_a_front_counts_a_point_once():
    failed = []

    def two_values(x):
        failed.append(x[0] < 0)
        return (np.nan, np.nan) if failed[-1] else (x @ x, (x - 1) @ (x - 1))

    assert jaxpso.pareto(host(two_values), BOX, jaxpso.smpso(swarm_size=8, archive_size=8), 80).nfail == sum(failed) > 0
