"""With no option, a search on a GPU is the kernel where that should pay, and otherwise XLA's program."""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from journal import recording
from support import python, rastrigin

import jaxpso
from jaxpso.cuda import launch, nvrtc, trial
from jaxpso.cuda.gpus import _describe
from jaxpso.runtime import choice

KERNEL = "jaxpso_runs"
BOX = jaxpso.Box(-5, 5, 10)
TABLE = np.random.default_rng(0).normal(size=(4000, 10)).astype(np.float32)


def solve(fun=rastrigin, method="apso", budget=200, **options):
    return jaxpso.minimize(fun, BOX, method, budget, **{"runs": 5} | options)


def watch(call):
    """The values that it gives, the one program that it explains, and its launches."""
    with recording() as launches, jaxpso.explain() as programs:
        values = np.asarray(call())
    (program,) = programs
    return values, program, launches


def assert_as_on_the_cpu(values, **options):
    with jax.default_device("cpu"):
        np.testing.assert_allclose(values, solve(**options).fun, rtol=1e-4)


@pytest.fixture
def untried():
    """As in a new process."""
    caches = trial._trouble_of, choice._warn_once, nvrtc.ptx_of, _describe
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


CALLS = {
    "plain": lambda: solve().fun,
    "under jit": lambda: jax.jit(lambda seed: solve(seed=seed).fun)(0),
    "under vmap": lambda: jax.vmap(lambda seed: solve(seed=seed).fun)(np.array([0, 1]))[0],
    "in a scan": lambda: jax.lax.map(lambda seed: solve(seed=seed).fun, np.array([0, 1]))[0],
}


@pytest.mark.parametrize("form", CALLS)
def test_a_light_search_is_the_kernel(form):
    values, program, launches = watch(CALLS[form])
    assert program.kernel
    assert f"void __launch_bounds__(THREADS, 1) {KERNEL}(" in program.source
    assert KERNEL in {one["kernel"] for one in launches}
    assert len(launches) < 60
    assert_as_on_the_cpu(values)


def test_a_run_has_the_same_bits_among_few_runs_and_among_thousands():
    few, _, launches_of_few = watch(lambda: solve(budget=60).x)
    many, _, launches_of_many = watch(lambda: solve(budget=60, runs=2048).x)
    assert {one["threads"] for one in launches_of_many if one["blocks"] == 2048} == {32}
    assert min(one["threads"] for one in launches_of_few if one["blocks"] == 5 and one["kernel"] == KERNEL) > 128
    np.testing.assert_array_equal(few, many[:5])


def plainly(call):
    return call


# tests/runtime/test_choice.py lowers these choices under jit. Here each runs in one of the two ways.
@pytest.mark.parametrize(
    ("options", "reason", "wrap"),
    [
        ({"fun": lambda x: jnp.sum((TABLE @ x - 1) ** 2), "method": "pso", "budget": 80}, "in the kernel", plainly),
        ({"method": jaxpso.pso(swarm_size=5000), "budget": 5000, "runs": 2}, "in the kernel", jax.jit),
        ({"fun": lambda x: jnp.abs(jnp.exp(1j * x).sum()), "method": "pso"}, "cannot go into one kernel", plainly),
        ({"constraints": jaxpso.host(lambda x: float(x[0] - 9)), "method": "pso", "runs": 2}, "host", plainly),
        ({"method": "pso", "kernel": False}, "kernel=False asks for it", jax.jit),
    ],
)
@pytest.mark.filterwarnings("error")
def test_xlas_program_takes_the_rest_without_a_word(options, reason, wrap):
    values, program, launches = watch(wrap(lambda: solve(**options).fun))
    assert reason in program.reason
    assert KERNEL not in {one["kernel"] for one in launches}
    assert_as_on_the_cpu(values, **options)


def test_an_exported_search_is_xlas_program():
    def call():
        return jax.export.export(jax.jit(lambda seed: solve(method="pso", seed=seed).fun))(np.int32(0)).call(
            np.int32(0)
        )

    values, program, launches = watch(call)
    assert "exported" in program.reason
    assert KERNEL not in {one["kernel"] for one in launches}
    assert_as_on_the_cpu(values, method="pso")


def mesh_of_both():
    return jax.make_mesh((2,), ("seeds",), (jax.sharding.AxisType.Auto,))


def test_sharded_seeds_take_xlas_program():
    """It is only lowered, since devices that wait for each other need NCCL."""
    with jaxpso.explain() as programs, jax.set_mesh(mesh_of_both()):
        seeds = jax.device_put(np.arange(4), jax.P("seeds"))
        text = jax.jit(jax.vmap(lambda seed: solve(method="pso", seed=seed, runs=None).fun)).lower(seeds).as_text()
    assert [program.reason for program in programs] == ["its arrays are sharded"]
    assert "xla.gpu.ptx" not in text


def test_so_do_shardings_that_only_the_jit_knows():
    split = jax.NamedSharding(mesh_of_both(), jax.P("seeds"))
    with jaxpso.explain() as programs:
        jax.jit(lambda seed: solve(method="pso", seed=seed, runs=4).fun, out_shardings=split).lower(0)
    assert [program.reason for program in programs] == ["its arrays are sharded"]


def without_nvrtc(monkeypatch):
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)


def with_an_older_driver(monkeypatch):
    """It takes the trial kernel, and not that of the search."""

    def compile_for_a_later_driver(planned, right=launch.Launch.compile):
        if "fraction(" not in planned.source.partition("__global__")[2]:
            return right(planned)
        return right(planned).replace(".0\n.target", ".3\n.target")

    monkeypatch.setattr(launch.Launch, "compile", compile_for_a_later_driver)


def with_inputs_swapped(monkeypatch):
    def swapped(planned, outputs, inputs, right=launch.on_gpu):
        return right(planned, outputs, [inputs[1], inputs[0], *inputs[2:]])

    monkeypatch.setattr(launch, "on_gpu", swapped)


def with_outputs_swapped(monkeypatch):
    def swapped(planned, outputs, inputs, right=launch.on_gpu):
        second, first, *rest = right(planned, [outputs[1], outputs[0], *outputs[2:]], inputs)
        return [first, second, *rest]

    monkeypatch.setattr(launch, "on_gpu", swapped)


@pytest.mark.parametrize(
    ("damage", "remedy"),
    [
        (without_nvrtc, "needs NVRTC.*install jaxpso's `cuda(12)?` extra"),
        (with_an_older_driver, "(?s)cuModuleLoadData failed.*update the driver"),
        (with_inputs_swapped, "trial kernel could not run.*update the driver or JAX.*a stray access"),
        (with_outputs_swapped, "trial kernel could not run.*update the driver or JAX.*a stray access"),
    ],
)
def test_a_broken_installation_gets_xlas_program_and_one_warning(damage, remedy, monkeypatch, untried):
    damage(monkeypatch)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values, program, _ = watch(lambda: solve(method="pso").fun)
        under_jit = jax.jit(lambda seed: solve(method="pso", seed=seed).fun)(0)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert str(caught[0].message).endswith(program.reason)
    assert not program.kernel
    assert_as_on_the_cpu(values, method="pso")
    assert_as_on_the_cpu(under_jit, method="pso")
    with pytest.raises(RuntimeError, match=remedy):
        solve(method="pso", kernel=True)


def test_two_devices_share_the_runs(gpus):
    values, program, launches = watch(lambda: solve(devices=gpus).fun)
    assert program.kernel
    assert {(one["device"], one["blocks"]) for one in launches if one["kernel"] == KERNEL} == {(0, 3), (1, 3)}
    np.testing.assert_array_equal(values, solve().fun)


@pytest.mark.parametrize("kernel", [None, True])
def test_a_search_on_the_second_device_and_its_trial_leave_the_first_alone(kernel, gpus, untried):
    with recording("allocation") as allocations:
        solve(devices=gpus[1], kernel=kernel).fun.block_until_ready()
    assert {one["device"] for one in allocations} == {1}


def test_a_search_with_everything_else_is_still_a_few_launches():
    """Whole variables bring a check for overflow, which is XLA's program."""

    def call():
        space = {"w": jaxpso.Real(-1, 1), "n": jaxpso.Integer(0, 9)}
        options = {"constraints": lambda x: x["w"] - 0.25, "history": True, "polish": True, "runs": 30}
        return jaxpso.minimize(lambda x: (x["w"] - 1) ** 2 + (x["n"] - 3) ** 2, space, "pso", 800, **options).fun

    values, program, launches = watch(call)
    assert program.kernel
    assert len(launches) < 400
    np.testing.assert_allclose(values, 0.75**2, rtol=1e-3)


def test_a_state_goes_on_from_xlas_program_to_the_kernel():
    first = solve(budget=100, method="pso", kernel=False, callback=lambda so_far: True)
    assert_as_on_the_cpu(solve(method="pso", state=first.state).fun, method="pso")


@pytest.mark.parametrize("way", ["vmap", "shard_map"])
def test_seeds_on_a_mesh_of_two_gpus(way, gpus):
    """The simulator has no collectives, so a device's loop must not wait for the other's."""
    mesh = jax.make_mesh((2,), ("seeds",), devices=gpus)
    problem = jaxpso.Problem(lambda x: x @ x, jaxpso.Box(-1, 1, 3))
    method = jaxpso.pso()

    def by_steps(seed):
        return method.step(method.init(seed, problem), problem).best_value

    def by_minimize(seed):
        return jaxpso.minimize(lambda x: x @ x, jaxpso.Box(-1, 1, 3), method, 80, seed=seed).fun

    if way == "vmap":
        solve = jax.vmap(by_steps)
    else:
        solve = jax.shard_map(jax.vmap(by_minimize), mesh=mesh, out_specs=jax.P("seeds"))
    found = jax.jit(solve)(jax.device_put(np.arange(4), jax.NamedSharding(mesh, jax.P("seeds"))))
    assert {shard.device for shard in found.addressable_shards} == set(gpus)
    assert found.sharding.spec == jax.P("seeds")
    np.testing.assert_allclose(found, jax.vmap(by_minimize)(np.arange(4)), rtol=1e-4)


def test_steps_are_explained():
    problem = jaxpso.Problem(rastrigin, BOX)
    method = jaxpso.pso()
    state = method.init(0, problem)
    with jaxpso.explain() as programs:
        method.step(state, problem)
        jax.jit(lambda state: method.step(state, problem))(state)
    assert list(map(str, programs)) == [
        "XLA's program, since it is a single step outside jit",
        "XLA's program, since on this device a single step has no kernel",
    ]


def test_a_small_card_is_planned_for_and_says_that_float64_is_slow_on_it():
    code = """
import jax, jaxpso
from jaxpso.cuda.gpus import Gpu
print(Gpu.of(jax.devices()))
jaxpso.studies.compare("pso", "sphere", dim=2, runs=2, max_evals=80, precision="float64")
jaxpso.studies.compare("pso", "sphere", dim=2, runs=2, max_evals=80)"""
    done = python("-c", code, SIMULATED_CAPABILITY="86", PYTHONWARNINGS="always::UserWarning")
    assert "capability=86, multiprocessors=28, shared_bytes=102400" in done.stdout
    assert done.stderr.count("64 times slower than float32's on this GPU") == 1
