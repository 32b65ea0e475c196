"""Which program a search takes and why, as far as no GPU is needed. `simulator/tests` has the rest."""

import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import rastrigin

import jaxpso
from jaxpso.runtime.choice import choose_program

BOX = jaxpso.Box(-5, 5, 10)
TABLE = np.ones((5000, 10))


def explained_for_cuda(fun, method="pso", runs=30, box=BOX):
    with jaxpso.explain() as programs:
        call = jax.jit(lambda seed: jaxpso.minimize(fun, box, method, 8000, runs=runs, seed=seed).fun)
        text = call.trace(0).lower(lowering_platforms=("cuda",)).as_text()
    (program,) = programs
    assert program.kernel == ("xla.gpu.ptx" in text)
    return program


@pytest.mark.parametrize("runs", [None, 30, 5000])
def test_a_light_search_is_the_kernel_for_any_number_of_runs(runs):
    assert explained_for_cuda(rastrigin, runs=runs).kernel


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: lax.scan(lambda y, row: (jnp.sin(y + row), None), x, TABLE)[0].sum(),
        lambda x: jnp.asarray(TABLE)[jnp.argmax(x)] @ x,
    ],
    ids=["a long loop of small steps", "a row of a large table"],
)
def test_large_data_alone_is_not_heavy(fun):
    assert explained_for_cuda(fun).kernel


@pytest.mark.parametrize(
    ("fun", "method", "reason"),
    [
        (lambda x: jnp.sum((TABLE @ x) ** 2), "pso", "in the kernel"),
        (lambda x: jnp.sum((TABLE - x) ** 2), "pso", "in the kernel"),
        (rastrigin, jaxpso.pso(swarm_size=3000), "in the kernel"),
        (lambda x: jnp.abs(jnp.fft.fft(x)).sum(), "pso", "fft cannot go into one kernel"),
        (lambda x: jnp.linalg.det(jnp.outer(x, x)), "pso", "lu cannot go into one kernel"),
    ],
)
def test_xlas_program_takes_what_does_not_suit_the_kernel(fun, method, reason):
    program = explained_for_cuda(fun, method, runs=4)
    assert program.source is None
    assert reason in str(program)


def least_squares(x):
    return jnp.sum((np.ones((1000, 30)) @ x - 1) ** 2)


def network(x):
    layer = jnp.resize(x, 170)
    for weights in np.ones((4, 170, 170)).cumsum(0):
        layer = jnp.tanh(jnp.asarray(weights) @ layer)
    return layer.sum()


def many_small_passes(x):
    return lax.scan(lambda y, row: (jnp.sin(y + row.sum()), None), jnp.resize(x, 3000), TABLE[:50])[0].sum()


@pytest.mark.parametrize(("fun", "particles"), [(least_squares, 800), (network, 40), (many_small_passes, 40)])
def test_a_step_that_is_heavy_as_a_whole_is_xlas_program_though_no_operation_is(fun, particles):
    program = explained_for_cuda(fun, jaxpso.pso(swarm_size=particles), runs=8, box=jaxpso.Box(-5, 5, 30))
    assert re.fullmatch("XLA's program, since a step should take about .* in the kernel", str(program))


def test_particles_that_move_one_by_one_stay_in_the_kernel_for_longer():
    """XLA would pay for several launches for each."""
    assert not explained_for_cuda(rastrigin, jaxpso.pso(swarm_size=3000), runs=4).kernel
    assert explained_for_cuda(rastrigin, jaxpso.pso(swarm_size=3000, updating="immediate"), runs=4).kernel


def test_a_search_inside_the_objective_goes_into_the_same_kernel():
    def inner_minimum(x):
        return jaxpso.minimize(lambda y: jnp.sum((y - x[:2]) ** 2), jaxpso.Box(-1, 1, 2), "pso", 80).fun

    assert explained_for_cuda(inner_minimum).kernel


@pytest.mark.parametrize(
    ("kernel", "sentence"),
    [
        (None, "one native function, since the device is a CPU, and one function can hold every operation"),
        (True, "one native function, since kernel=True asks for it"),
        (False, "XLA's program, since kernel=False asks for it"),
        ("interpret", "the CUDA kernel, since kernel='interpret' asks for it"),
    ],
)
def test_a_plain_call_and_each_new_jit_are_explained(kernel, sentence):
    def solve(seed):
        return jaxpso.minimize(rastrigin, BOX, "pso", 80, seed=seed, kernel=kernel).fun

    with jaxpso.explain() as programs:
        solve(0)
        jax.jit(solve)(0)
        jax.jit(lambda seed: solve(seed) + 1)(0)
    solve(0)
    assert list(map(str, programs)) == [sentence] * 3


@pytest.mark.parametrize("wrap", [lambda call: call, jax.jit], ids=["plain", "under jit"])
def test_on_a_cpu_the_operation_that_needs_xlas_program_is_named(wrap):
    with jaxpso.explain() as programs:
        wrap(lambda: jaxpso.minimize(lambda x: jnp.sort(x)[3], BOX, "pso", 80).fun)()
    assert [(one.native, one.kernel) for one in programs] == [(False, False)]
    assert str(programs[0]).startswith("XLA's program, since sort cannot go into one kernel")


@pytest.mark.parametrize(
    ("runs", "sentence"),
    [(2, "one native function, since"), (64, "XLA's program, since the step has an array of over")],
)
def test_a_step_in_a_program_is_explained_once(runs, sentence):
    problem = jaxpso.Problem(rastrigin, BOX)
    method = jaxpso.pso()
    with jaxpso.explain() as programs:
        jax.jit(jax.vmap(lambda seed: method.step(method.init(seed, problem), problem).best_value)).lower(
            np.arange(runs)
        )
    (program,) = programs
    assert str(program).startswith(sentence)


@pytest.mark.parametrize("platform", ["METAL", "gpu"])
def test_a_kernel_is_refused_on_a_device_that_has_none(platform):
    device = types.SimpleNamespace(platform=platform, client=types.SimpleNamespace(platform_version="rocm 6"))
    assert choose_program(None, None, [device], 1).kernel is None
    with pytest.raises(ValueError, match="needs a CPU, an NVIDIA GPU or a TPU"):
        choose_program(True, None, [device], 1)
