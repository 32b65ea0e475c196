"""What a step costs on the simulated GPU, beside evosax's PSO: 30-D Rastrigin in float32. Counts are not timings.

scripts/simulate python benchmarks/counts.py [--methods pso,rpso,apso] [--runs 30 2048] [--no-xla]

It fails if a count is beyond its limit.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import workload
from by_hand import with_kernel_by_hand
from common import DIM, SWARM, print_table
from journal import recording

import jaxpso
from jaxpso.cuda import launch, nvrtc
from jaxpso.xla.forms import BLOCK

BOX = jaxpso.Box(-workload.EDGE, workload.EDGE, DIM)
MOST_PATH = {("pso", 30): 465, ("rpso", 30): 760, ("apso", 30): 3500}
MOST_INSTRUCTIONS = {("pso", 2048): 4200, ("apso", 2048): 6000}

Search = Callable[[int], np.ndarray]  # from about so many steps to the steps that each run took


class Step(NamedTuple):
    launches: float
    path: float  # the warp instructions that must be issued one after another
    instructions: float  # of all warps, for one run


def count_step(search: Search, shorter: int, longer: int) -> Step:
    """The difference between two searches, so that their start and their end cancel."""
    while np.max(search(longer)) == np.max(search(shorter)):  # a step may take far more than one swarm
        longer *= 2
    totals = []
    for length in shorter, longer:
        with recording() as launches:
            steps = np.asarray(search(length))
        path, instructions = (sum(one[name] for one in launches) for name in ("path", "instructions"))
        totals.append([len(launches), path, instructions, steps.max(), steps.sum()])
    count, path, instructions, slowest_steps, all_steps = np.diff(totals, axis=0)[0]
    return Step(count / slowest_steps, path / slowest_steps, instructions / all_steps)


def by_evosax(runs: int) -> Search:
    def search(steps: int) -> np.ndarray:
        workload.with_evosax(workload.rastrigin, runs, (steps + 1) * SWARM)()
        return np.full(runs, steps)

    return search


def by_hand(runs: int) -> Search:
    def search(steps: int) -> np.ndarray:
        return np.full(len(with_kernel_by_hand(runs, (steps + 1) * SWARM)()), steps)

    return search


def by_jaxpso(name: str, runs: int, kernel: bool | None) -> Search:
    """Under `jit`, where no clock cuts the search into chunks."""
    swarm_size = jaxpso.METHODS[name]().first_evals(DIM)

    @jax.jit
    def search(steps: int) -> jax.Array:
        taken = jaxpso.minimize(workload.rastrigin, BOX, name, (steps + 1) * swarm_size, runs=runs, kernel=kernel).nit
        if kernel is None:
            return taken
        return jnp.full(runs, -(-taken.max() // BLOCK) * BLOCK)  # in lockstep every run pays for whole blocks

    return search


def resources(source: str, resident: int) -> dict[str, float]:
    """What NVRTC and NVIDIA's assembler make of a kernel for an H100."""
    began = time.process_time()
    ptx = nvrtc.with_room_for(resident, nvrtc.ptx_of.__wrapped__(source, 90))
    found = {"seconds": time.process_time() - began}
    command = [f"{os.environ['SIMULATED_TOOLKIT']}/bin/ptxas", "-v", "-arch=sm_90", "-o", os.devnull, "-"]
    report = subprocess.run(command, input=ptx, capture_output=True, text=True, check=True).stderr
    for name, words in {"shared": "bytes smem", "registers": "registers", "spilled": "bytes spill stores"}.items():
        found[name] = max(map(int, re.findall(rf"(\d+) {words}", report)), default=0)
    return found


def figures(step: Step) -> list[str]:
    return [f"{round(step.launches, 1):g}", f"{step.path:,.0f}", f"{step.instructions:,.0f}"]


def kernel_row(name: str, runs: int, misses: list[str]) -> list[Any]:
    with jaxpso.explain() as programs, mock.patch.object(launch, "on_gpu", wraps=launch.on_gpu) as on_gpu:
        step = count_step(by_jaxpso(name, runs, None), 2, 32 if runs < 100 else 6)
    if not programs[0].kernel:
        return [f"`{name}`: {programs[0]}", runs, *["-"] * 8]
    planned = on_gpu.call_args.args[0]  # the last launch takes the steps
    warps = planned.warps
    used = resources(planned.source, planned.blocks.resident)
    limits = {
        "path": (step.path, MOST_PATH.get((name, runs), np.inf)),
        "instructions": (step.instructions, MOST_INSTRUCTIONS.get((name, runs), np.inf)),
    }
    if (name, runs) in MOST_PATH | MOST_INSTRUCTIONS:
        limits["spilled bytes"] = used["spilled"], 0
    misses += [f"{name}, {runs} runs: {what}" for what, (figure, limit) in limits.items() if figure > limit]
    sizes = [warps, f"{used['shared'] / 1024:.0f}", used["registers"], used["spilled"], f"{used['seconds']:.1f}"]
    return [f"`{name}`, the kernel", runs, *figures(step), *sizes]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default="pso,rpso,apso", help='separated by commas, or "all"')
    parser.add_argument("--runs", type=int, nargs="+", default=[30, 2048])
    parser.add_argument("--no-xla", action="store_true", help="leave out XLA's program, which is slow to simulate")
    options = parser.parse_args()
    methods = list(jaxpso.METHODS) if options.methods == "all" else options.methods.split(",")
    misses: list[str] = []

    def rows(runs: int) -> Any:
        yield ["evosax's PSO", runs, *figures(count_step(by_evosax(runs), 3, 7)), *["-"] * 5]
        yield ["the kernel by hand", runs, *figures(count_step(by_hand(runs), 2, 6)), *["-"] * 5]
        for name in methods:
            if not options.no_xla and runs < 100:
                step = count_step(by_jaxpso(name, runs, False), 2, BLOCK + 2)
                yield [f"`{name}`, XLA's program", runs, *figures(step), *["-"] * 5]
            yield kernel_row(name, runs, misses)

    print(f"Counts on a simulated H100, with JAX {jax.__version__}")
    header = ["a step of", "runs", "launches", "path", "instructions of a run"]
    header += ["warps of a run", "shared KB", "registers", "spilled bytes", "NVRTC, s"]
    print_table(header, (row for runs in options.runs for row in rows(runs)))
    if misses:
        print("\nBeyond the limit:", "; ".join(misses))
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
