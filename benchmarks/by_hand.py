"""The canonical swarm as a CUDA kernel that was written for this one job: the mark for the generated kernel."""

import math
import types
from pathlib import Path

import jax
import numpy as np
from common import SWARM
from workload import EDGE, INERTIA, PULL, Solver

from jaxpso.cuda import launch, nvrtc
from jaxpso.cuda.gpus import Gpu

RUNS_OF_A_BLOCK = 4


def with_kernel_by_hand(runs: int, budget: int) -> Solver:
    """On 30-D Rastrigin in float32."""
    ptx = nvrtc.ptx_of(Path(__file__).with_name("swarm.cu").read_text(), Gpu.of(jax.devices()).capability)
    blocks = math.ceil(runs / RUNS_OF_A_BLOCK)
    planned = types.SimpleNamespace(runs=blocks, warps=SWARM * RUNS_OF_A_BLOCK // 32, compile=lambda: ptx)
    best = jax.ShapeDtypeStruct((blocks * RUNS_OF_A_BLOCK,), np.float32)
    every_run = jax.jit(lambda *inputs: launch.on_gpu(planned, [best], inputs)[0])
    inputs = jax.device_put((np.int32(budget // SWARM - 1), np.array([EDGE, INERTIA, PULL], np.float32)))
    return lambda: every_run(*inputs)
