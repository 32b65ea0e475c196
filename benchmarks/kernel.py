"""The GPU kernel of each method on 30-D Rastrigin in float32, as far as it can be measured without a GPU.

python benchmarks/kernel.py resources [NAME ...]      barriers, and what NVRTC and ptxas make of it for an H100
python benchmarks/kernel.py work [NAME ...]           the source built for one CPU thread, beside XLA's CPU program
"""

import argparse
import functools
import re
import shutil
import subprocess
import sysconfig
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from accelerators import PROBLEM, job_of
from common import print_table, timed
from workload import rastrigin

import jaxpso
from jaxpso.cuda import interpreter, nvrtc
from jaxpso.cuda.launch import launched
from jaxpso.runtime.job import advance
from jaxpso.runtime.programs import Placement, stages_of, traced

BUDGET = 100_000
# The macro makes glibc declare its vectorised cosine, as XLA's side has one. The compiler's arithmetic stays exact.
ONE_THREAD = {"options": ("-O3", "-march=native", "-D__FAST_MATH__"), "threads": 1}


class Run:
    """One run's steps from its first swarm, by XLA on the CPU or by the kernel's source."""

    def __init__(self, name: str, fun: Any, budget: int) -> None:
        self.job, self.lane = job_of(name, fun, budget, lockstep=False), np.zeros(1, np.int32)
        self.stages = stages_of(self.job, Placement((jax.devices()[0],), lockstep=False), 1)
        self.arguments = self.lane, jax.device_get(self.stages.start(self.job, self.lane)), self.lane + budget

    def by_xla(self) -> Any:
        return self.stages.advance(self.job, *self.arguments)

    def by_kernel(self, **build: Any) -> Any:
        def launch(source: str, runs: int, outputs: Sequence[Any], inputs: Sequence[Any]) -> list[np.ndarray]:
            written = [np.empty(output.shape, output.dtype) for output in outputs]
            run = functools.partial(interpreter.loaded(source, **build), [*map(np.asarray, inputs), *written])
            self.source, (self.seconds, self.barriers) = source, timed(lambda: run(runs, False))
            return written

        one_run = traced(advance, self.job, *jax.tree.map(lambda leaf: leaf[0], self.arguments))
        shared, own = jax.tree.leaves(self.job), jax.tree.leaves(self.arguments)
        level = (False,) * len(shared) + (True,) * len(own)
        outputs = launched(launch, *shared, *own, program=one_run.jaxpr, levels=(level,))
        return jax.tree.unflatten(jax.tree.structure(self.arguments[1]), outputs)


def resources(name: str) -> list[Any]:
    run = Run(name, rastrigin, BUDGET // 5)
    steps = int(run.by_kernel().steps[0])
    began = time.process_time()
    ptx = nvrtc.ptx_of.__wrapped__(run.source)
    seconds = time.process_time() - began
    ptxas = shutil.which("ptxas", path=f"{sysconfig.get_path('purelib')}/nvidia/cu13/bin") or "ptxas"
    command = [ptxas, "-v", "-arch=sm_90", "-o", "/dev/null", "-"]
    report = subprocess.run(command, input=ptx, capture_output=True, text=True, check=True).stderr
    shared, registers, spills = (
        max(map(int, re.findall(rf"(\d+) {what}", report)), default=0)
        for what in ("bytes smem", "registers", "bytes spill stores")
    )
    scratch = re.search(r"scratch \+ run \* (\d+)", run.source)
    sizes = [f"{shared / 1024:.1f}", f"{int(scratch[1]) / 1024:.0f}" if scratch else 0, registers, spills]
    return [f"`{name}`", f"{run.barriers / steps:.1f}", *sizes, f"{seconds:.1f}"]


def times_xla(name: str, fun: Any) -> str:
    """For each evaluation, since rounding soon parts the two searches. They take turns, and the best turn counts."""
    run, paces = Run(name, fun, BUDGET), []
    for _ in range(9):
        (seconds, state), evals = timed(run.by_xla), run.by_kernel(**ONE_THREAD).evals[0]
        paces.append([seconds / int(state.evals[0]), run.seconds / evals])
    xla, kernel = np.min(paces, axis=0)
    return f"{kernel / xla:.2f} ({1e9 * kernel:.0f} and {1e9 * xla:.0f} ns)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["resources", "work"])
    parser.add_argument("names", nargs="*")
    options = parser.parse_args()
    print(f"JAX {jax.__version__}")
    if options.table == "resources":
        nvrtc.ptx_of("")  # loading NVRTC is not compiling
        header = ["method", "barriers a step", "shared KB", "scratch KB", "registers", "spilled bytes", "NVRTC, s"]
        return print_table(header, map(resources, options.names or [*jaxpso.METHODS, *jaxpso.PARETO_METHODS]))
    names = options.names or ["pso", "rpso", "apso"]
    rows = ([f"`{name}`", times_xla(name, PROBLEM.fun), times_xla(name, rastrigin)] for name in names)
    print_table(["method", "built-in Rastrigin", "with `jnp.cos`"], rows)


if __name__ == "__main__":
    main()
