"""Running any function's kernel outside XLA: in either order of threads, or under a sanitizer."""

import subprocess
from typing import NamedTuple

import jax
import numpy as np

from jaxpso.cuda import interpreter
from jaxpso.cuda.launch import launched
from jaxpso.runtime import job as stages
from jaxpso.runtime.job import job_of
from jaxpso.runtime.options import Options
from jaxpso.runtime.programs import traced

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
  return launch(arrays, atoi(words[1]), false) < 0;
}
"""
SANITIZERS = {"thread": ["-fsanitize=thread"], "address": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]}


class Launch(NamedTuple):
    source: str
    runs: int
    inputs: list
    outputs: list

    def arrays(self):
        garbage = [np.full(one.size * one.dtype.itemsize, 0xFF, np.uint8) for one in self.outputs]
        return [*self.inputs, *(bits.view(one.dtype).reshape(one.shape) for bits, one in zip(garbage, self.outputs))]  # noqa: B905

    def results(self, backwards=False):
        """Without the scratch buffer."""
        arrays = self.arrays()
        interpreter.loaded(self.source, ("-O0",))(arrays, self.runs, backwards)
        return arrays[len(self.inputs) : -1]

    def order_matters(self):
        return any(a.tobytes() != b.tobytes() for a, b in zip(self.results(), self.results(True), strict=True))

    def complaints(self, sanitizer, folder):
        interpreter.build(self.source, folder / "kernel", ["-O1", *SANITIZERS[sanitizer]], main=_MAIN)
        files = [folder / str(place) for place in range(len(self.inputs) + len(self.outputs))]
        for array, file in zip(self.arrays(), files, strict=True):
            array.tofile(file)
        command = [folder / "kernel", str(self.runs), *files]
        options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1", "PATH": "/usr/bin:/bin"}
        done = subprocess.run(command, capture_output=True, text=True, env=options)
        if "unexpected memory mapping" in done.stderr:  # older sanitizers cannot cope with widely random addresses
            done = subprocess.run(["setarch", "-R", *command], capture_output=True, text=True, env=options)
        return f"exit status {done.returncode}\n{done.stderr}" if done.returncode else ""


def launch_of(program, *args):
    """For one run."""
    found = []

    def record(source, runs, outputs, inputs):
        found.append(Launch(source, runs, [np.array(one, order="C") for one in inputs], outputs))
        return outputs

    launched(record, *jax.tree.leaves(args), program=program, levels=())
    return found[0]


def steps_of(method, problem, until):
    """The launch that takes one run from its first swarm to so many evaluations."""
    job, run = (
        job_of(Options(fun=problem.fun, bounds=[(0, 1)], method=method), problem.replace(lockstep=False)),
        np.int32(0),
    )
    arguments = job, run, jax.jit(stages.start)(job, run), np.int32(until)
    return launch_of(traced(stages.advance, *arguments).jaxpr, *arguments)


def assert_agrees(fun, *args, ulps=8):
    """With XLA, in both orders of threads. `fun` returns arrays by name."""
    expected = {name: np.asarray(one) for name, one in jax.jit(fun)(*args).items() if one.size}
    launch = launch_of(jax.make_jaxpr(fun)(*args), *args)
    for (name, wanted), found in zip(expected.items(), launch.results(), strict=True):
        if wanted.dtype.kind == "f":
            close = ulps * np.finfo(wanted.dtype).eps
            np.testing.assert_allclose(found, wanted, close, close, err_msg=str(name), strict=True)
        else:
            np.testing.assert_array_equal(found, wanted, err_msg=str(name), strict=True)
    assert not launch.order_matters()
    return launch
