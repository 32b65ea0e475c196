import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, python, rastrigin

import jaxpso
from jaxpso import Box, minimize
from jaxpso.runtime import programs
from jaxpso.xla import kernel

pytestmark = [pytest.mark.optimised, pytest.mark.xdist_group("minimize")]


BOX = Box(-5, 5, dim=4)


def _varied(x, matrix):
    noise = jax.random.normal(jax.random.key(0), (4,))
    folded = jax.lax.fori_loop(0, 3, lambda i, z: jnp.tanh(matrix @ z) + z[i], x)
    cube = jnp.einsum("bij,bj->bi", jnp.stack([matrix, matrix.T]), jnp.outer(x[:2], x))
    return x @ matrix @ x + jax.nn.logsumexp(folded) + jnp.var(cube) + jnp.cumsum(noise * x)[jnp.argmax(x)]


def _beyond_the_kernel(x, matrix):
    return jnp.sort(x)[1] ** 2 + jnp.linalg.solve(matrix, x.at[0].add(1))[0] ** 2 + jnp.abs(jnp.fft.fft(x)).sum()


def _less_common(x, matrix):
    return jax.scipy.special.erf(6 + x[0]) + jnp.arctan2(x[1], 7.0) + jax.lax.cummax(x)[-1] + matrix[0, 0]


@pytest.mark.parametrize(("fun", "fuses"), [(_varied, True), (_less_common, True), (_beyond_the_kernel, False)])
def test_objectives_inside_and_outside_the_single_kernel(fun, fuses):
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    assert kernel.explain_fusing(jax.make_jaxpr(fun)(np.ones(4), matrix)).native == fuses
    result = minimize(fun, BOX, "pso", 800, args=(matrix,))
    close(result.fun, jax.jit(fun)(result.x, matrix))


def wave(samples):
    return jax.jit(lambda x: jnp.sin(x[0] * jnp.arange(samples)).sum())


@pytest.mark.parametrize(
    ("method", "samples", "constrained_samples", "fuses"),
    [
        (jaxpso.apso(swarm_size=800), 10, 10, True),
        (jaxpso.mapso(swarm_size=300), 10, 10, True),
        (jaxpso.pso(), 20_000, 10, False),
        (jaxpso.pso(), 10, 20_000, False),
    ],
)
def test_large_arrays_of_the_user_leave_the_single_kernel_but_a_large_swarm_does_not(
    method, samples, constrained_samples, fuses
):
    problem = jaxpso.Problem(wave(samples), BOX, constraints=wave(constrained_samples))
    step = jax.make_jaxpr(lambda seed: method.step(method.init(seed, problem), problem))(0)
    assert kernel.explain_fusing(step).native == fuses


def test_an_argument_that_xla_finds_unused_does_not_abort_the_process():
    script = "import jaxpso; print(jaxpso.minimize(lambda x, a: x[0] + a * 0, [(1, 2)], 'pso', 400, args=(3,)).fun)"
    assert python("-c", script).stdout == "1.0\n"


def test_a_kernel_that_xla_refuses_runs_the_ordinary_way(monkeypatch):
    expected = minimize(rastrigin, BOX, "pso", 800).x
    monkeypatch.setattr(kernel, "OWN_LOOPS", {"xla_no_such_option": True})
    monkeypatch.setattr(kernel, "keep_accepted", lambda options: options)
    programs.compile_stage.cache_clear()
    close(minimize(rastrigin, BOX, "pso", 800).x, expected)
    programs.compile_stage.cache_clear()
