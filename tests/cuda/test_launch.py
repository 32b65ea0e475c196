"""What can be checked of a launch on a GPU, without one."""

import dataclasses
import functools
import importlib.util
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import rastrigin

import jaxpso
from jaxpso.cuda import interpreter, launch, nvrtc, trial
from jaxpso.cuda.gpus import Gpu


def lowered_for(platform, kernel):
    def thirty_seeds(seed):
        return jaxpso.minimize(rastrigin, jaxpso.Box(-5, 5, 4), "rpso", 400, runs=30, seed=seed, kernel=kernel).fun

    return jax.jit(thirty_seeds).trace(0).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("kernel", [True, None])
def test_a_call_that_is_lowered_for_an_nvidia_gpu_is_a_start_and_a_loop_over_pieces(kernel):
    text = lowered_for("cuda", kernel)
    assert text.count("__gpu$xla.gpu.ptx") == text.count("grid_x = 30 ") == 2
    assert text.count("stablehlo.while") == 1
    assert re.search(r"\.version \d+\.0\\", text)


def test_the_platform_that_a_call_is_lowered_for_decides():
    assert "xla_cpu_small_call" in lowered_for("cpu", True)
    for platform, kernel in ("tpu", True), ("tpu", None), ("rocm", None), ("cuda", False), ("cpu", False):
        text = lowered_for(platform, kernel)
        assert "stablehlo.while" in text
        assert "xla.gpu.ptx" not in text
        assert "xla_cpu_small_call" not in text
    with pytest.raises(ValueError, match="an NVIDIA GPU"):
        lowered_for("rocm", True)


def try_on_the_cpu(launcher):
    trial.run_trial(launcher, Gpu(), jax.devices()[0])


def test_the_trial_kernel_passes_where_a_launch_works_and_uses_all_that_a_kernel_needs():
    launches = []
    try_on_the_cpu(lambda planned, *rest: launches.append(planned) or launch.in_interpreter(planned, *rest))
    body = launches[0].source.partition("__global__")[2]
    for part in "tables +", "shared +", "scratch +", "BARRIER", "from_across", "team_sum":
        assert part in body
    assert ".entry jaxpso_runs" in launches[0].compile()


def with_one_block(planned, *rest):
    broken = dataclasses.replace(planned.kernel, code=planned.kernel.code.replace("blockIdx.x", "0"))
    return launch.in_interpreter(planned._replace(kernel=broken), *rest)


@pytest.mark.parametrize(
    ("launcher", "complaint"),
    [
        (launch.on_gpu, "could not run"),  # a CPU does not know the custom call
        (lambda planned, outputs, inputs: [jnp.zeros_like(one) for one in outputs], "wrong result"),
        (with_one_block, "wrong result"),
    ],
)
def test_the_trial_kernel_tells_a_launch_that_does_not_work(launcher, complaint):
    with pytest.raises(RuntimeError, match=f"{complaint} on this GPU"):
        try_on_the_cpu(launcher)


def test_a_missing_compiler_for_the_interpreter_is_named(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RuntimeError, match="needs a C\\+\\+ compiler.*no-such-compiler"):
        interpreter.load("// anything\n")


@pytest.mark.parametrize(("plugin", "extra"), [("jax_cuda13_plugin", "cuda"), ("jax_cuda12_plugin", "cuda12")])
def test_the_advice_for_a_missing_nvrtc_keeps_the_release_of_cuda(plugin, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == plugin)
    with pytest.raises(RuntimeError, match=f"`{extra}` extra"):
        nvrtc.ptx_of("// anything")


CUDA_12 = [50, 52, 60, 61, 70, 72, 75, 80, 86, 90, 120]
CUDA_13 = [75, 80, 86, 90, 120]


@pytest.mark.parametrize(
    ("supported", "capability", "target"),
    [(CUDA_12, 60, 60), (CUDA_12, 70, 70), (CUDA_13, 75, 75), (CUDA_13, 90, 80), (CUDA_13, 130, 80), ([90], 100, 90)],
)
def test_the_target_is_one_that_the_card_and_nvrtc_both_know(supported, capability, target):
    assert nvrtc.choose_target(supported, capability) == target


def test_a_card_that_nvrtc_has_dropped_is_sent_to_cuda_12():
    with pytest.raises(RuntimeError, match="capability 7.0.*`cuda12` extra"):
        nvrtc.choose_target(CUDA_13, 70)


@functools.cache
def sums_of_rows(shape):
    return jax.make_jaxpr(lambda rows: jnp.cos(rows).sum(1))(np.ones(shape, np.float32))


def planned_for(runs, shape=(40, 30)):
    return launch.plan_launch(sums_of_rows(shape), ((True,),), [runs], Gpu())


def test_a_run_gets_no_warp_that_would_have_nothing_to_do():
    assert planned_for(1, (7, 30)).warps == 7
    assert planned_for(1, (21, 32)).warps == 11


def test_one_translation_serves_few_runs_and_another_many():
    assert planned_for(3).kernel is planned_for(200).kernel
    assert planned_for(1000).kernel is planned_for(4096).kernel


def test_what_threads_write_is_not_promised_to_be_unshared():
    parameters = re.findall(r"^    (.*(?:out\d+|scratch))[,)]", planned_for(3).source, re.MULTILINE)
    assert parameters == ["f32* out0", "u8* scratch"]
