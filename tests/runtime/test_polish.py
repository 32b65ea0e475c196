import numpy as np
import optax
import pytest
from support import close, rosenbrock

from jaxpso import Box, host, minimize

BOX = Box(-5, 5, dim=3)


@pytest.mark.parametrize(("polish", "gain"), [(True, 1e-10), (optax.lbfgs(), 1e-10), (optax.adam(1e-2), 0.99)])
def test_polish_improves_within_the_budget(polish, gain):
    result = minimize(rosenbrock, BOX, "pso", 1000, polish=polish)
    assert result.fun < gain * minimize(rosenbrock, BOX, "pso", 800).fun
    assert result.nfev <= 1000
    close(result.fun, rosenbrock(result.x))


def test_polish_stays_in_the_box_and_is_never_for_the_worse():
    box = Box(2, 5, dim=3)
    rough = minimize(rosenbrock, box, "pso", 160, runs=4)
    wild = minimize(rosenbrock, box, "pso", 200, runs=4, polish=optax.sgd(1e3))
    assert np.all(wild.fun <= rough.fun)
    assert np.all((wild.x >= 2) & (wild.x <= 5))


def test_polish_of_a_host_function_counts_its_differences():
    calls = []
    result = minimize(host(lambda x: calls.append(x) or rosenbrock(x)), BOX, "pso", 3000, polish=True)
    assert result.nfev == len(calls) <= 3000
    assert result.fun < 1e-9
