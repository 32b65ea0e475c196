"""The bytes that a step of one large swarm moves for each coordinate, on the simulated GPU: Rastrigin in float32.

scripts/simulate python benchmarks/traffic.py [--methods pso,rpso,clpso] [--dims 100 30] [--particles 100000]

It fails if a count is beyond its limit.
"""

import argparse
import functools
import sys
from collections.abc import Callable

import jax
import workload
from common import print_table
from journal import recording

import jaxpso
from jaxpso.xla import forms

MOST_BYTES = {("pso", 100): 28}
STEPS = 2


def bytes_of_step(search: Callable[[int], object]) -> float:
    """The difference between two searches of so many steps, so that their start and their end cancel."""
    totals = []
    for steps in STEPS, 2 * STEPS:
        with recording("launch", "copy") as events:
            jax.block_until_ready(search(steps))
        totals.append(sum(one["bytes"] * (2 if one["event"] == "copy" else 1) for one in events))
    return (totals[1] - totals[0]) / STEPS


def by_evosax(particles: int, dim: int, steps: int) -> object:
    return workload.with_evosax(workload.rastrigin, 1, (steps + 1) * particles, dim, particles)()


def by_jaxpso(name: str, particles: int, dim: int, steps: int) -> object:
    """Under `jit`, where no clock cuts the search into chunks."""
    method = jaxpso.METHODS[name](swarm_size=particles)
    if method.boundary == "skip":  # or else the budget would not set the number of steps
        method = method.replace(boundary="clip")
    box = jaxpso.Box(-workload.EDGE, workload.EDGE, dim)
    return jax.jit(lambda budget: jaxpso.minimize(workload.rastrigin, box, method, budget).fun)((steps + 1) * particles)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default="pso,rpso,clpso", help="separated by commas")
    parser.add_argument("--dims", type=int, nargs="+", default=[100, 30])
    parser.add_argument("--particles", type=int, default=100_000)
    options = parser.parse_args()
    forms.BLOCK = STEPS  # so that few steps need simulating
    misses = []

    def row(name: str, search: Callable[[int, int, int], object]) -> list[str]:
        counts = []
        for dim in options.dims:
            count = bytes_of_step(functools.partial(search, options.particles, dim)) / options.particles / dim
            counts.append(f"{count:.1f}")
            if count > MOST_BYTES.get((name, dim), count):
                misses.append(f"{name} in {dim}-D")
        return [name, *counts]

    searches = {"evosax's PSO": by_evosax} | {
        one: functools.partial(by_jaxpso, one) for one in options.methods.split(",")
    }
    print(
        f"Bytes for a coordinate with {options.particles:,} particles, on a simulated H100 with JAX {jax.__version__}"
    )
    print_table(["a step of", *(f"{dim}-D" for dim in options.dims)], (row(*one) for one in searches.items()))
    if misses:
        print("\nBeyond the limit:", "; ".join(misses))
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
