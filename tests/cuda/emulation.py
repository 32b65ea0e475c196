"""Running any function's kernel: in either order of threads, under a sanitizer, or on a GPU if there is one."""

import functools
import subprocess
import sysconfig
import types
from typing import NamedTuple

import jax
import numpy as np

from jaxpso.cuda import interpreter, nvrtc
from jaxpso.cuda.gpus import Gpu
from jaxpso.cuda.launch import on_gpu, run_kernel
from jaxpso.runtime import stages
from jaxpso.runtime.job import job_of
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import trace_stage

PTXAS = f"{sysconfig.get_path('purelib')}/nvidia/cu13/bin/ptxas"
# Each array is a file, and gets a block of memory of exactly its size.
_MAIN = """
#include <stdio.h>
int main(int count, char** words) {
  void* arrays[512];
  for (int i = 2; i < count; ++i) {
    FILE* file = fopen(words[i], "rb");
    fseek(file, 0, SEEK_END);
    const long size = ftell(file);
    rewind(file);
    fread(arrays[i - 2] = malloc(size), 1, size, file);
    fclose(file);
  }
  return launch(arrays, atoi(words[1]), false) ? 0 : 1;
}
"""
SANITIZERS = {"thread": ["-fsanitize=thread"], "address": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]}


class Launch(NamedTuple):
    source: str
    runs: int
    warps: int
    inputs: list
    outputs: list

    def arrays(self):
        garbage = [np.full(one.size * one.dtype.itemsize, 0xFF, np.uint8) for one in self.outputs]
        return [*self.inputs, *(bits.view(one.dtype).reshape(one.shape) for bits, one in zip(garbage, self.outputs))]  # noqa: B905

    def results(self, backwards=False):
        """Without the scratch buffer."""
        arrays = self.arrays()
        interpreter.load(self.source, ("-O0",))(arrays, self.runs, backwards)
        return arrays[len(self.inputs) : -1]

    def results_on(self, gpu):
        """From NVRTC's PTX."""
        ptx = functools.partial(nvrtc.ptx_of, self.source, Gpu.of([gpu]).capability)
        launch = types.SimpleNamespace(runs=self.runs, warps=self.warps, compile=ptx)
        return jax.device_get(jax.jit(functools.partial(on_gpu, launch, self.outputs))(self.inputs))[:-1]

    def order_matters(self):
        return not same_bits(self.results(), self.results(backwards=True))

    def complaints(self, sanitizer, folder):
        interpreter.build(self.source, folder / "kernel", ["-O0", *SANITIZERS[sanitizer]], main=_MAIN)
        files = [folder / str(place) for place in range(len(self.inputs) + len(self.outputs))]
        for array, file in zip(self.arrays(), files, strict=True):
            array.tofile(file)
        command = [folder / "kernel", str(self.runs), *files]
        options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1", "PATH": "/usr/bin:/bin"}
        done = subprocess.run(command, capture_output=True, text=True, env=options)
        if "unexpected memory mapping" in done.stderr:  # older sanitizers cannot cope with widely random addresses
            done = subprocess.run(["setarch", "-R", *command], capture_output=True, text=True, env=options)
        return f"exit status {done.returncode}\n{done.stderr}" if done.returncode else ""


def launch_of(program, *args, warps=4):
    """For one run."""
    found = []

    def record(launch, outputs, inputs):
        arrays = [np.array(one, order="C") for one in inputs]
        found.append(Launch(launch.kernel.source(warps), launch.runs, warps, arrays, outputs))
        return outputs

    run_kernel(record, Gpu(), *jax.tree.leaves(args), program=program, levels=())
    return found[0]


def steps_of(method, problem, until, warps=4):
    """The launch that takes one run from its first swarm to so many evaluations."""
    job = job_of(Options(fun=problem.fun, bounds=[(0, 1)], method=method), problem.with_fields(lockstep=False))
    run = np.int32(0)
    arguments = job, jax.jit(stages.start)(job, run), np.int32(until)
    return launch_of(trace_stage(stages.advance, *arguments).jaxpr, *arguments, warps=warps)


def same_bits(these, those):
    return all(one.tobytes() == other.tobytes() for one, other in zip(these, those, strict=True))


def assert_agrees(fun, *args, ulps=8, tolerance=None):
    """With XLA on the CPU. `fun` returns arrays by name, and a `tolerance` is a function of that name.

    The bits must be the same in both orders of threads or, on a GPU, in a small block and in a large one.
    """
    with jax.default_device("cpu"):
        expected = {name: np.asarray(one) for name, one in jax.jit(fun)(*args).items() if one.size}
    program = jax.make_jaxpr(fun)(*args)
    launch = launch_of(program, *args)
    if jax.default_backend() == "gpu":
        results, others = (launch_of(program, *args, warps=warps).results_on(jax.devices()[0]) for warps in (1, 7))
    else:
        results = launch.results()
        others = launch.results(backwards=True)
    assert same_bits(results, others)
    for (name, wanted), found in zip(expected.items(), results, strict=True):
        if wanted.dtype.kind == "f":
            close = tolerance(name) if tolerance else ulps * np.finfo(wanted.dtype).eps
            np.testing.assert_allclose(found, wanted, close, close, err_msg=str(name), strict=True)
        else:
            np.testing.assert_array_equal(found, wanted, err_msg=str(name), strict=True)
    return launch
