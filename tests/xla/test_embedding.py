import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun
from support import close, rastrigin

from jaxpso import Box, minimize
from jaxpso.xla.own_loops import with_own_loops

BOX = Box(-5, 5, dim=4)


def solve(centre, seed=0, method="pso", box=BOX):
    return minimize(lambda x: rastrigin(x - centre), box, method, 200, seed=seed).fun


@pytest.mark.optimised
@pytest.mark.parametrize("method", ["pso", "apso", "eigen_pso"])
def test_a_batch_of_runs_is_one_kernel_with_no_library_call(method, capfd):
    box = Box(-5, 5, dim=30)
    seeds = np.arange(3)
    program = jax.jit(jax.vmap(lambda seed: solve(0.0, seed, method, box))).lower(seeds).compile()
    assert "xla_cpu_small_call" in program.as_text()
    assert "ynn_fusion" not in program.as_text()
    np.testing.assert_allclose(program(seeds)[2], solve(0.0, 2, method, box), rtol=1e-8)
    assert capfd.readouterr() == ("", "")


def test_nested_maps_over_different_arguments_and_axes():
    centres = np.arange(8.0).reshape(4, 2) / 8
    seeds = np.arange(3)
    table = jax.vmap(jax.vmap(solve, (1, None)), (None, 0))(centres, seeds)
    alone = jax.jit(solve)
    close(table, [[alone(centre, seed) for centre in centres.T] for seed in seeds])


def test_a_run_goes_on_inside_a_scan():
    def go_on(state, _):
        return minimize(rastrigin, BOX, "pso", state.evals + 40, state=state).state, None

    state = lax.scan(go_on, minimize(rastrigin, BOX, "pso", 40).state, length=4)[0]
    close(state.best_value, minimize(rastrigin, BOX, "pso", 200).fun)


def test_derivatives_pass_through_or_around_a_run():
    def lifted(lift):
        return minimize(lambda x: rastrigin(x) + 3 * lift, BOX, "pso", 200).fun

    value, slope = jax.jit(lambda lift: jax.jvp(lifted, (lift,), (1.0,)))(1.0)
    assert slope == 3
    close(jax.jit(jax.grad(lambda lift: lift * lax.stop_gradient(lifted(lift))))(1.0), value)


def test_own_loops_compute_what_the_library_would():
    def work(a, b):
        products = jnp.einsum("ibk,kjb->bij", a, b), a[:, 0] @ b[:, :, 0], a[:, 0] @ b[:, :1, 0]
        return *products, a.sum((0, 2)), a.max(1), a.min()

    generator = np.random.default_rng(0)
    a = generator.normal(size=(50, 3, 20))
    b = generator.normal(size=(20, 7, 3))
    a[0, 0, 0] = np.nan
    program = with_own_loops(jax.make_jaxpr(work)(a, b))
    assert "dot_general" not in str(program)
    assert "reduce_" not in str(program).replace("kind=reduce_", "")
    for ours, theirs in zip(jax.jit(jaxpr_as_fun(program))(a, b), work(a, b), strict=True):
        close(ours, theirs)
