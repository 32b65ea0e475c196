"""What does not depend on the machine: objective rows computed for each that counts, and the operations in a step.

python benchmarks/counts.py [NAME ...] [--max-evals 2e4]
"""

import argparse
from collections import Counter
from typing import Any

import jax
import numpy as np
from common import DIM, RUNS, print_table, set_up

import jaxpso
from jaxpso.core.method import proceed
from jaxpso.xla.jaxprs import equations

PROBLEM = jaxpso.problems.get("rastrigin", DIM)
# These only rename or arrange data, or hold other operations.
FREE = {"jit", "custom_vmap_call", "reshape", "squeeze", "broadcast_in_dim", "convert_element_type", "once", "apart"}
rows = []


def tally(first: np.ndarray) -> np.ndarray:
    rows.append(first.size)
    return np.zeros(first.shape, first.dtype)


def tallied(x: jax.Array) -> jax.Array:
    return PROBLEM.fun(x) + jax.pure_callback(tally, x[0], x[0], vmap_method="expand_dims")


def rows_for_each(name: str, batched: bool, budget: int) -> str:
    """In one batch, as on an accelerator, runs wait for each other. On the CPU they do not, so one run tells."""

    def run() -> Any:
        return jaxpso.minimize(tallied, PROBLEM.bounds, name, budget, runs=RUNS if batched else None).nfev

    rows.clear()
    counted = int((jax.jit(run) if batched else run)().sum())
    return f"{sum(rows) / counted:.2f}"


def operations(name: str) -> list[int]:
    """Of one float32 step of a batch of runs on an accelerator, before XLA fuses them."""
    with jax.enable_x64(False):
        method, problem = jaxpso.METHODS[name](), jaxpso.Problem(PROBLEM.fun, PROBLEM.bounds)
        states = jax.eval_shape(jax.vmap(lambda seed: method.init(seed, problem)), np.arange(RUNS))
        step = jax.make_jaxpr(jax.vmap(lambda state: proceed(method, state, problem, ~state.done)))(states)
    found = Counter(equation.primitive.name for equation, _ in equations(step.jaxpr, "cuda"))
    scatters = sum(times for kind, times in found.items() if kind.startswith("scatter"))
    total = sum(times for kind, times in found.items() if kind not in FREE)
    return [total, found["while"] + found["scan"], found["sort"], scatters]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(jaxpso.METHODS))
    parser.add_argument("--max-evals", type=float, default=2e4)
    options = parser.parse_args()
    print(set_up())
    print_table(
        ["method", "rows, CPU", "rows, one batch", "operations", "inner loops", "sorts", "scatters"],
        (
            [
                f"`{name}`",
                *(rows_for_each(name, batched, options.max_evals) for batched in (False, True)),
                *operations(name),
            ]
            for name in options.names
        ),
    )
