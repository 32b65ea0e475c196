"""The parts of `device.py` that take times. A time is the median of a few calls, after one that compiles."""

import argparse
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from by_hand import with_kernel_by_hand
from common import BUDGET, DIM, print_table, set_up, timed
from device_checks import MAIN_METHODS, SHORT, SIMULATED, has_gpu
from workload import EDGE, Solver, rastrigin, with_evosax

import jaxpso

REPEATS = 3
RUNS = [4] if SIMULATED else [30, 256, 1024, 4096]
LARGE = 5000 if SIMULATED else 100_000
HEADER = ["runs", "search", "million evaluations a second", "times evosax", "median error"]


def plain(method: Any, runs: int | None, budget: int, kernel: bool | None, dim: int = DIM, fun: Any = rastrigin) -> Any:
    box = jaxpso.Box(-EDGE, EDGE, dim)
    return lambda seed=0: jaxpso.minimize(fun, box, method, budget, runs=runs, seed=seed, kernel=kernel).fun


def under_jit(*search: Any, **problem: Any) -> Solver:
    """This is the form that compares with evosax, which is timed as one compiled program."""
    return functools.partial(jax.jit(plain(*search, **problem)), 0)


def by_step(method: jaxpso.Method, runs: int, budget: int, dim: int = DIM) -> Solver:
    problem = jaxpso.Problem(rastrigin, jaxpso.Box(-EDGE, EDGE, dim), budget)
    steps = budget // method.first_evals(dim) - 1

    def run(seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        last = jax.lax.fori_loop(0, steps, lambda _, state: method.step(state, problem), method.init(seed, problem))
        return last.best_value, last.evals

    return functools.partial(jax.jit(jax.vmap(run)), jnp.arange(runs))


def measure(solver: Solver) -> tuple[float, Any]:
    """The simulator's pace says nothing of a device's, so there the time is NaN."""
    output = timed(solver)[1]
    if SIMULATED:
        return np.nan, output
    return float(np.median([timed(solver)[0] for _ in range(REPEATS)])), output


def rows_beside_evosax(runs: int, budget: int, solvers: dict[str, Solver]) -> Iterator[list[str]]:
    """evosax comes first. A solver that does not spend the budget returns its evaluations too."""
    rates = []
    for label, solver in solvers.items():
        seconds, output = measure(solver)
        values, spent = output if isinstance(output, tuple) else (output, runs * budget)
        rates.append(np.sum(np.asarray(spent, float)) / seconds)
        figures = [f"{rates[-1] / 1e6:,.1f}", f"{rates[-1] / rates[0]:.2f}", f"{np.median(values):.3g}"]
        yield [f"{runs:,}", label, *(one.replace("nan", "-") for one in figures)]


def many_runs(precision: str, options: argparse.Namespace, only_xla: bool = False) -> bool:
    if not has_gpu() and (precision == "float64" or only_xla):
        print("It is for NVIDIA's GPUs.")
        return True
    budget = options.budget or (SHORT if SIMULATED else BUDGET)
    print(f"jaxpso {jaxpso.__version__} on {set_up(precision)}: {DIM}-D Rastrigin, {budget:,} evaluations a run")

    def solvers_for(runs: int) -> dict[str, Solver]:
        solvers = {"evosax": with_evosax(rastrigin, runs, budget)}
        if precision == "float32" and has_gpu() and not only_xla:
            solvers["the kernel by hand"] = with_kernel_by_hand(runs, budget)
        for name in options.methods or MAIN_METHODS:
            if not only_xla:
                solvers[f"`{name}`, the kernel under `jit`"] = under_jit(name, runs, budget, True)
                solvers[f"`{name}`, the kernel in a plain call"] = plain(name, runs, budget, True)
            if name != "hybrid_pso":  # XLA takes too long to compile it
                solvers[f"`{name}`, XLA's program under `jit`"] = under_jit(name, runs, budget, False)
                solvers[f"`{name}` by `step`"] = by_step(jaxpso.METHODS[name](), runs, budget)
        return solvers

    rows = (row for runs in options.runs or RUNS for row in rows_beside_evosax(runs, budget, solvers_for(runs)))
    print_table(HEADER, rows)
    return True


def one_large_swarm(options: argparse.Namespace) -> bool:
    budget = LARGE * (3 if SIMULATED else 1025)
    for precision in ["float32", "float64"] if has_gpu() else ["float32"]:
        for dim in [DIM] if SIMULATED else [DIM, 100]:
            print(f"\n{set_up(precision)}: {LARGE:,} particles on {dim}-D Rastrigin, {budget:,} evaluations")
            solvers = {"evosax": with_evosax(rastrigin, 1, budget, dim, LARGE)}
            for name in options.methods or ["pso"]:
                method = jaxpso.METHODS[name](swarm_size=LARGE)
                solvers[f"`{name}` under `jit`"] = under_jit(method, None, budget, None, dim)
                solvers[f"`{name}` in a plain call"] = plain(method, None, budget, None, dim)
                solvers[f"`{name}` by `step`"] = by_step(method, 1, budget, dim)
            print_table(HEADER, rows_beside_evosax(1, budget, solvers))
    return True


def least_squares(rows: int) -> Callable[[jax.Array], jax.Array]:
    matrix = np.random.default_rng(0).normal(size=(rows, DIM)).astype(np.float32)
    return lambda x: jnp.sum((matrix @ x - 1) ** 2)


def rule(options: argparse.Namespace) -> bool:
    """The constants of the estimate are in `jaxpso/cuda/blocks.py` and `rival.py`."""
    if not has_gpu():
        print("It is for NVIDIA's GPUs.")
        return True
    print(set_up("float32"))
    steps = 2 if SIMULATED else 1024
    cases = [(f"Rastrigin, {size:,} particles", rastrigin, size) for size in (200, 800, 3200)]
    cases += [(f"a fit to {rows:,} rows", least_squares(rows), 40) for rows in (100, 400, 1600)]

    def row(label: str, fun: Any, size: int, runs: int) -> list[str]:
        search = jaxpso.pso(swarm_size=size), runs, (steps + 1) * size
        with jaxpso.explain() as programs:
            jax.jit(plain(*search, None, fun=fun)).lower(0)
        seconds = [measure(under_jit(*search, kernel, fun=fun))[0] for kernel in (True, False)]
        return [
            label,
            f"{runs:,}",
            *(f"{one / steps * 1e6:.1f}".replace("nan", "-") for one in seconds),
            str(programs[0]),
        ]

    header = ["`pso` on", "runs", "a step of the kernel, microseconds", "of XLA's program", "the choice"]
    print_table(
        header, (row(*case, runs) for runs in options.runs or ([2] if SIMULATED else [30, 1024]) for case in cases)
    )
    return True


PARTS = {
    "float32": functools.partial(many_runs, "float32"),
    "float64": functools.partial(many_runs, "float64"),
    "graphs": functools.partial(many_runs, "float32", only_xla=True),
    "large": one_large_swarm,
    "rule": rule,
}
