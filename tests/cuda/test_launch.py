"""What can be checked of a launch on a GPU, without one."""

import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import rastrigin

import jaxpso
from jaxpso.cuda import interpreter, launch, nvrtc


def lowered_for(platform, kernel):
    def thirty_seeds(seed):
        return jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 4), "rpso", 400, runs=30, seed=seed, kernel=kernel).fun

    return jax.jit(thirty_seeds).trace(0).lower(lowering_platforms=(platform,)).as_text()


def test_the_platform_that_a_call_is_lowered_for_decides():
    on_gpu = lowered_for("cuda", True)
    assert on_gpu.count("__gpu$xla.gpu.ptx") == 1 and "grid_x = 30 " in on_gpu and "stablehlo.while" not in on_gpu
    assert re.search(r"\.version \d+\.0\\", on_gpu)
    assert "xla_cpu_small_call" in lowered_for("cpu", True)
    for text in lowered_for("tpu", True), lowered_for("cuda", None), lowered_for("cpu", False):
        assert "stablehlo.while" in text and "xla.gpu.ptx" not in text and "xla_cpu_small_call" not in text
    with pytest.raises(ValueError, match="an NVIDIA GPU"):
        lowered_for("rocm", True)


def test_the_trial_kernel_passes_where_a_launch_works_and_uses_all_that_a_kernel_needs():
    sources = []
    launch.check(lambda source, *rest: sources.append(source) or launch.in_interpreter(source, *rest), jax.devices()[0])
    body = sources[0].partition("__global__")[2]
    assert all(part in body for part in ("tables +", "shared +", "scratch +", "__syncthreads", "from_above"))
    assert ".entry jaxpso_runs" in nvrtc.ptx_of(sources[0])


@pytest.mark.parametrize(
    ("launcher", "complaint"),
    [
        (launch.on_gpu, "could not run"),  # a CPU does not know the custom call
        (lambda source, runs, outputs, inputs: [jnp.zeros_like(one) for one in outputs], "wrong result"),
        (lambda source, *rest: launch.in_interpreter(source.replace("blockIdx.x", "0"), *rest), "wrong result"),
    ],
)
def test_the_trial_kernel_tells_a_launch_that_does_not_work(launcher, complaint):
    with pytest.raises(RuntimeError, match=f"{complaint} on this GPU"):
        launch.check(launcher, jax.devices()[0])


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RuntimeError, match="needs a C\\+\\+ compiler.*no-such-compiler"):
        interpreter.loaded("// anything")
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    with pytest.raises(RuntimeError, match="`cuda` extra"):
        nvrtc.ptx_of("// anything")


def test_a_source_serves_any_number_of_runs():
    sources = set()
    for runs in (3, 4096):
        program = jax.make_jaxpr(jnp.dot)(np.ones(9), np.ones(9))
        operands = np.ones((runs, 9)), np.ones(9)
        launch.launched(
            lambda source, runs, outputs, inputs: sources.add(source) or outputs,
            *operands,
            program=program,
            levels=((True, False),),
        )
    assert len(sources) == 1
