"""The parts of `device.py` that take times. A time is the median of a few calls, after one that compiles."""

import argparse
import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from by_hand import with_kernel_by_hand
from common import BUDGET, DIM, print_table, set_up
from device_checks import MAIN_METHODS, SHORT, SIMULATED, has_gpu
from in_turns import measure_in_turns
from workload import EDGE, Solver, rastrigin, with_evosax, with_evox

import jaxpso

RUNS = [4] if SIMULATED else [30, 256, 1024, 4096]
LARGE = 5000 if SIMULATED else 100_000
HEADER = ["search", "milliseconds", "million evaluations a second", "times evosax", "median error"]

Makers = dict[str, Callable[[], Solver]]  # by their labels


def plain(method: Any, runs: int | None, budget: int, kernel: bool | None, dim: int = DIM, fun: Any = rastrigin) -> Any:
    box = jaxpso.Box(-EDGE, EDGE, dim)
    return lambda seed=0: jaxpso.minimize(fun, box, method, budget, runs=runs, seed=seed, kernel=kernel).fun


def under_jit(*search: Any, **problem: Any) -> Solver:
    """This is the form that compares with evosax, which is timed as one compiled program."""
    return partial(jax.jit(plain(*search, **problem)), 0)


def by_step(method: jaxpso.Method, runs: int, budget: int, dim: int = DIM) -> Solver:
    problem = jaxpso.Problem(rastrigin, jaxpso.Box(-EDGE, EDGE, dim), budget)
    steps = budget // method.first_evals(dim) - 1

    def run(seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        last = jax.lax.fori_loop(0, steps, lambda _, state: method.step(state, problem), method.init(seed, problem))
        return last.best_value, last.evals

    return partial(jax.jit(jax.vmap(run)), jnp.arange(runs))


def rows_beside_evosax(cases: list[tuple[int, Makers]], precision: str) -> Iterator[list[str]]:
    """A case has the evaluations of all its runs, and evosax first. A solver that spends fewer returns its own."""
    measured = measure_in_turns([make for _, makers in cases for make in makers.values()], precision)
    for evaluations, makers in cases:
        rates = []
        for label in makers:
            seconds, output = next(measured)
            values, spent = output if isinstance(output, tuple) else (output, evaluations)
            rates.append(np.sum(np.asarray(spent, float)) / seconds)
            figures = [f"{seconds * 1e3:,.2f}", f"{rates[-1] / 1e6:,.1f}", f"{rates[-1] / rates[0]:.2f}"]
            yield [label, *(one.replace("nan", "-") for one in figures), f"{np.median(values):.3g}"]


def many_runs(precision: str, options: argparse.Namespace, only_xla: bool = False) -> bool:
    if not has_gpu() and (precision == "float64" or only_xla):
        print("It is for NVIDIA's GPUs.")
        return True
    budget = options.budget or (SHORT if SIMULATED else BUDGET)
    print(f"jaxpso {jaxpso.__version__} on {set_up(precision)}: {DIM}-D Rastrigin, {budget:,} evaluations a run")

    def case(runs: int) -> tuple[int, Makers]:
        makers: Makers = {"evosax": partial(with_evosax, rastrigin, runs, budget)}
        if precision == "float32" and has_gpu() and not only_xla:
            makers["the kernel by hand"] = partial(with_kernel_by_hand, runs, budget)
        for name in options.methods or MAIN_METHODS:
            if not only_xla:
                makers[f"`{name}`, the kernel under `jit`"] = partial(under_jit, name, runs, budget, True)
                makers[f"`{name}`, the kernel in a plain call"] = partial(plain, name, runs, budget, True)
            if name != "hybrid_pso":  # XLA takes too long to compile it
                makers[f"`{name}`, XLA's program under `jit`"] = partial(under_jit, name, runs, budget, False)
                makers[f"`{name}` by `step`"] = partial(by_step, jaxpso.METHODS[name](), runs, budget)
        return runs * budget, {f"{runs:,} runs: {label}": make for label, make in makers.items()}

    print_table(HEADER, rows_beside_evosax(list(map(case, options.runs or RUNS)), precision))
    return True


def one_large_swarm(options: argparse.Namespace) -> bool:
    budget = LARGE * (3 if SIMULATED else 1025)

    def case(dim: int, precision: str) -> tuple[int, Makers]:
        makers: Makers = {"evosax": partial(with_evosax, rastrigin, 1, budget, dim, LARGE)}
        if has_gpu() and importlib.util.find_spec("evox"):
            makers["EvoX"] = partial(with_evox, budget, dim, LARGE, precision)
        for name in options.methods or ["pso"]:
            method = jaxpso.METHODS[name](swarm_size=LARGE)
            makers[f"`{name}` under `jit`"] = partial(under_jit, method, None, budget, None, dim)
            makers[f"`{name}` in a plain call"] = partial(plain, method, None, budget, None, dim)
            makers[f"`{name}` by `step`"] = partial(by_step, method, 1, budget, dim)
        return budget, {f"{dim}-D: {label}": make for label, make in makers.items()}

    for precision in ["float32", "float64"] if has_gpu() else ["float32"]:
        print(f"\n{set_up(precision)}: {LARGE:,} particles on Rastrigin, {budget:,} evaluations")
        cases = [case(dim, precision) for dim in ([DIM] if SIMULATED else [DIM, 100])]
        print_table(HEADER, rows_beside_evosax(cases, precision))
    return True


def least_squares(rows: int, x: jax.Array) -> jax.Array:
    matrix = np.random.default_rng(0).normal(size=(rows, DIM)).astype(np.float32)
    return jnp.sum((matrix @ x - 1) ** 2)


def rule(options: argparse.Namespace) -> bool:
    """The constants of the estimate are in `jaxpso/cuda/blocks.py` and `rival.py`."""
    if not has_gpu():
        print("It is for NVIDIA's GPUs.")
        return True
    print(set_up("float32"))
    steps = 2 if SIMULATED else 1024
    problems = [(f"Rastrigin, {size:,} particles", rastrigin, size) for size in (200, 800, 3200)]
    problems += [(f"a fit to {rows:,} rows", partial(least_squares, rows), 40) for rows in (100, 400, 1600)]
    cases = [
        (label, runs, partial(under_jit, jaxpso.pso(swarm_size=size), runs, (steps + 1) * size, fun=fun))
        for runs in options.runs or ([2] if SIMULATED else [30, 1024])
        for label, fun, size in problems
    ]
    choices = [choice_for(make(None)) for _, _, make in cases]
    measured = measure_in_turns([partial(make, kernel) for _, _, make in cases for kernel in (True, False)], "float32")

    def microseconds() -> str:
        return f"{next(measured)[0] / steps * 1e6:.1f}".replace("nan", "-")

    header = ["`pso` on", "runs", "a step of the kernel, microseconds", "of XLA's program", "the choice"]
    rows = (
        [label, f"{runs:,}", microseconds(), microseconds(), choice]
        for (label, runs, _), choice in zip(cases, choices, strict=True)
    )
    print_table(header, rows)
    return True


def choice_for(solver: Solver) -> str:
    with jaxpso.explain() as programs:
        jax.jit(solver).lower()
    return str(programs[0])


PARTS = {
    "float32": partial(many_runs, "float32"),
    "float64": partial(many_runs, "float64"),
    "graphs": partial(many_runs, "float32", only_xla=True),
    "large": one_large_swarm,
    "rule": rule,
}
