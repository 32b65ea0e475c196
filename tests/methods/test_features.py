"""Every method is traced with every feature. The contract compiles those pairs that can differ."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SEVERAL_BATCHES, WITH_OWN_CODE

import jaxpso
from jaxpso import Bits, Box, Choice, History, Integer, Real, host, minimize
from jaxpso.runtime.options import Options


# One for each way in which points come to the gate's repair.
@pytest.mark.parametrize("name", ["apso", "olpso", "binary_pso"])
def test_repairs_and_integrality_in_float32(name):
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
    assert result.success
    assert result.violation == 0
    assert result.x["n"] == 3
    assert result.x["fixed"] == 7
    assert 0.4099 < result.fun < 0.6
    assert result.history.best[-1] == result.fun
    assert np.isfinite(result.history.speed).all()


def total(x):
    return sum(jnp.sum(leaf**2) for leaf in jax.tree.leaves(x))


KINDS = {"rate": Real(1e-3, 1, log=True), "n": Integer(0, 9), "pick": Choice([2.0, 0.5]), "on": Bits(2)}
# Those that can be had together share a trace. Each is the objective, the bounds and the other arguments.
FEATURES = {
    "kinds, noise, returned constraints and a history": lambda: (
        lambda x, key: (total(x) + jax.random.normal(key), x["rate"] - 0.5),
        KINDS,
        {"stochastic": True, "constraints": "returned", "history": History(5, targets=[1.0], positions=True)},
    ),
    "repairs, whole numbers, a start and every rule for stopping": lambda: (
        total,
        Box(-5, 5, 3),
        {"constraints": lambda x: x[0] - x[1], "integrality": [0, 0, 1], "x0": np.ones(3)}
        | {"target": 0.1, "patience": 9, "tol": 1e-3},
    ),
    "a host function and open bounds": lambda: (host(np.sum), None, {"x0": np.float32([1, 300, 1e-9])}),
}


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("name", WITH_OWN_CODE)
def test_a_start_a_step_and_a_refresh_trace_to_one_state_of_32_bits(name, features, in_float32):
    fun, bounds, options = FEATURES[features]()
    method = jaxpso.METHODS[name]()
    problem = Options(fun=fun, bounds=bounds, method=method, **options).problem().with_fields(lockstep=False)
    with jax.numpy_rank_promotion("raise"):
        first = jax.eval_shape(method.init, 0, problem)
        assert jax.tree.leaves(jax.eval_shape(method.step, first, problem)) == jax.tree.leaves(first)
        assert jax.tree.leaves(jax.eval_shape(method.refresh, first, problem)) == jax.tree.leaves(first)
    assert max(leaf.dtype.itemsize for leaf in jax.tree.leaves(first)) == 4


@pytest.mark.parametrize("name", [name for name in WITH_OWN_CODE if name not in SEVERAL_BATCHES])
def test_a_noisy_optimizer_traces_to_one_state(name, in_float32):
    optimizer = jaxpso.Optimizer(Box(-5, 5, 3), name, stochastic=True)
    first = jax.eval_shape(optimizer.init, 0)
    after = jax.eval_shape(lambda state: optimizer.tell(state, optimizer.ask(state).sum(1)), first)
    assert jax.tree.leaves(after) == jax.tree.leaves(first)


@pytest.mark.parametrize("name", [name for name in WITH_OWN_CODE if name != "with_restarts"])
def test_restarts_trace_to_one_state(name, in_float32):
    method = jaxpso.with_restarts(name)
    problem = jaxpso.Problem(total, Box(-5, 5, 3)).with_fields(lockstep=False)
    first = jax.eval_shape(method.init, 0, problem)
    assert jax.tree.leaves(jax.eval_shape(method.step, first, problem)) == jax.tree.leaves(first)
