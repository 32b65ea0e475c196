"""Workload W beside evosax, pyswarms, pygmo, SciPy, CMA-ES and C: 32 runs x 40 particles x 30-D x 100,000 evaluations.

python benchmarks/workload.py [--repeats 9]
"""

import argparse
import contextlib
import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import BUDGET, DIM, RUNS, SWARM, print_table, set_up, timed
from scipy.optimize import differential_evolution

import jaxpso
from jaxpso.xla.abilities import cores

EDGE = 5.12
INERTIA = 0.7298
PULL = 1.49618
SERIAL_RUNS = 4  # libraries that take runs one by one need no more to show their rate

Solver = Callable[[], Any]  # returns the final value of each run


def sphere(x: Any, xp: Any = jnp) -> Any:
    return xp.sum(x * x, axis=-1)


def rastrigin(x: Any, xp: Any = jnp) -> Any:
    return xp.sum(x * x - 10 * xp.cos(2 * xp.pi * x) + 10, axis=-1)


def with_jaxpso(fun: Any, dim: int = DIM, method: str = "pso") -> Solver:
    return lambda: jaxpso.minimize(fun, jaxpso.Box(-EDGE, EDGE, dim), method, BUDGET, runs=RUNS).fun


def embedded(fun: Any, dim: int = DIM) -> Solver:
    """Under the user's own `jit` and `vmap`."""
    box = jaxpso.Box(-EDGE, EDGE, dim)
    seeds = jnp.arange(RUNS)
    every_run = jax.jit(jax.vmap(lambda seed: jaxpso.minimize(fun, box, "pso", BUDGET, seed=seed).fun))
    return lambda: every_run(seeds)


def with_c(fun: Any, dim: int = DIM) -> Solver:
    """The same swarm as one C loop, with a thread for each core: the practical limit."""
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", f"-DRASTRIGIN={int(fun is rastrigin)}"]
    real = "double" if jax.config.jax_enable_x64 else "float"
    sizes = [f"-DSWARM={SWARM}", f"-DDIM={dim}", f"-DREAL={real}"]
    name = f"{fun.__name__}-{dim}-{real}.so"
    subprocess.run(["cc", *flags, *sizes, "-c", Path(__file__).with_name("swarm.c"), "-o", "swarm.o"], check=True)
    subprocess.run(["cc", "-shared", "swarm.o", "-o", name, "-lm"], check=True)
    run = ctypes.CDLL(f"./{name}").run
    pool = ThreadPoolExecutor(cores())
    run.restype = ctypes.c_double
    return lambda: list(pool.map(lambda seed: run(seed, BUDGET // SWARM), range(RUNS)))


def evosax_run(fun: Any, budget: int = BUDGET, dim: int = DIM, size: int = SWARM) -> Callable[[jax.Array], jax.Array]:
    from evosax.algorithms import PSO

    swarm = PSO(population_size=size, solution=jnp.zeros(dim))
    settings = swarm.default_params.replace(inertia_coeff=INERTIA, cognitive_coeff=PULL, social_coeff=PULL)

    def step(state: Any, key: jax.Array) -> tuple[Any, None]:
        points, state = swarm.ask(key, state, settings)
        points = jnp.clip(points, -EDGE, EDGE)
        return swarm.tell(key, points, jax.vmap(fun)(points), state, settings)[0], None

    def run(key: jax.Array) -> jax.Array:
        keys = jax.random.split(key, budget // size)
        points = jax.random.uniform(keys[0], (size, dim), minval=-EDGE, maxval=EDGE)
        state = swarm.init(keys[0], points, jax.vmap(fun)(points), settings)
        return jax.lax.scan(step, state, keys[1:])[0].best_fitness

    return run


def with_evosax(fun: Any, runs: int = RUNS, budget: int = BUDGET, dim: int = DIM, size: int = SWARM) -> Solver:
    every_run = jax.jit(jax.vmap(evosax_run(fun, budget, dim, size)))
    keys = jax.random.split(jax.random.key(0), runs)
    return lambda: every_run(keys)


def with_evox(budget: int, dim: int, size: int, precision: str) -> Solver:
    """One swarm on Rastrigin, whose step PyTorch compiles."""
    import torch
    from evox.algorithms import PSO
    from evox.core import Problem, compile
    from evox.workflows import StdWorkflow

    class Rastrigin(Problem):
        def evaluate(self, points: Any) -> Any:
            return rastrigin(points, torch)

    torch.set_default_device("cuda")
    torch.set_default_dtype(getattr(torch, precision))
    edges = torch.full((dim,), EDGE)
    workflow = StdWorkflow(PSO(size, -edges, edges, w=INERTIA, phi_p=PULL, phi_g=PULL), Rastrigin())
    workflow.init_step()
    first = {name: tensor.clone() for name, tensor in workflow.state_dict().items()}
    step = compile(workflow.step)

    def run() -> list[float]:
        workflow.load_state_dict(first)
        for _ in range(budget // size - 1):
            step()
        return [float(workflow.algorithm.global_best_fit)]

    return run


def with_pyswarms(fun: Any) -> Solver:
    from pyswarms.single import GlobalBestPSO

    def run(seed: int) -> float:
        np.random.seed(seed)
        bounds = np.full(DIM, -EDGE), np.full(DIM, EDGE)
        swarm = GlobalBestPSO(SWARM, DIM, {"w": INERTIA, "c1": PULL, "c2": PULL}, bounds)
        return swarm.optimize(lambda points: fun(points, np), BUDGET // SWARM, verbose=False)[0]

    return lambda: [run(seed) for seed in range(SERIAL_RUNS)]


def with_pygmo(fun: Any) -> Solver:
    """It has Rastrigin in C++. The sphere is given to it in NumPy, a batch at a time."""
    import pygmo

    class Batched:
        def fitness(self, point: np.ndarray) -> list[float]:
            return [fun(point, np)]

        def batch_fitness(self, points: np.ndarray) -> np.ndarray:
            return fun(points.reshape(-1, DIM), np)

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [-EDGE] * DIM, [EDGE] * DIM

    def run(seed: int) -> float:
        algorithm = pygmo.pso_gen(gen=BUDGET // SWARM - 1, neighb_type=1, seed=seed)
        if fun is not rastrigin:
            algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
        population = pygmo.population(pygmo.rastrigin(DIM) if fun is rastrigin else Batched(), SWARM, seed=seed)
        return pygmo.algorithm(algorithm).evolve(population).champion_f[0]

    return lambda: [run(seed) for seed in range(SERIAL_RUNS)]


def with_scipy(fun: Any) -> Solver:
    """SciPy has no swarm, so this is its differential evolution, vectorised and with as many points."""

    def run(seed: int) -> float:
        start = np.random.default_rng(seed).uniform(-EDGE, EDGE, (SWARM, DIM))
        options = {"maxiter": BUDGET // SWARM - 1, "atol": -1, "tol": 0, "polish": False, "updating": "deferred"}
        return differential_evolution(
            lambda points: fun(points.T, np), [(-EDGE, EDGE)] * DIM, init=start, vectorized=True, rng=seed, **options
        ).fun

    return lambda: [run(seed) for seed in range(SERIAL_RUNS)]


def with_cma(fun: Any) -> Solver:
    """CMA-ES with as many points in a generation. It starts again when it has converged."""
    import cma

    def run(seed: int) -> float:
        generator = np.random.default_rng(seed)
        best = np.inf
        strategy = None
        for _ in range(BUDGET // SWARM):
            if strategy is None or strategy.stop():
                options = {"popsize": SWARM, "seed": generator.integers(1, 2**31), "verbose": -9}
                strategy = cma.CMAEvolutionStrategy(generator.uniform(-4, 4, DIM), 2.0, options)
            points = strategy.ask()
            values = fun(np.array(points), np)
            strategy.tell(points, values.tolist())
            best = min(best, values.min())
        return best

    return lambda: [run(seed) for seed in range(SERIAL_RUNS)]


LIBRARIES = {
    "jaxpso": with_jaxpso,
    "jaxpso, the default": lambda fun: with_jaxpso(fun, method="hybrid_pso"),
    "CMA-ES": with_cma,
    "C": with_c,
    "evosax": with_evosax,
    "pyswarms": with_pyswarms,
    "pygmo": with_pygmo,
    "SciPy": with_scipy,
}


def measure(fun: Any, libraries: list[str], repeats: int) -> list[list[Any]]:
    solvers = {name: LIBRARIES[name](fun) for name in libraries}
    first = {name: timed(solve) for name, solve in solvers.items()}
    # The libraries take turns, so that a noisy machine slows them alike.
    seconds = np.median([[timed(solve)[0] for solve in solvers.values()] for _ in range(repeats)], axis=0)
    rates = {name: len(first[name][1]) * BUDGET / taken for name, taken in zip(solvers, seconds, strict=True)}
    rows = []
    for (name, (opening, values)), taken in zip(first.items(), seconds, strict=True):
        times = [f"{opening:.1f}", f"{opening - taken:.1f}"] if name.startswith(("jaxpso", "evosax")) else ["-", "-"]
        ratio = f"{rates[name] / rates['evosax']:.2f}"
        rows.append([fun.__name__, name, f"{rates[name] / 1e6:.2f}", ratio, *times, f"{np.median(values):.2g}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    others = ["jaxpso, the default", "pyswarms", "pygmo", "SciPy", "CMA-ES", "C"]
    parser.add_argument("--also", nargs="*", choices=others, default=others)
    options = parser.parse_args()
    print(set_up())
    header = ["objective", "library", "M evals/s", "times evosax", "first result, s", "compiling, s", "median error"]
    libraries = ["jaxpso", "evosax", *options.also]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # pyswarms writes a log file
        print_table(header, (row for fun in (sphere, rastrigin) for row in measure(fun, libraries, options.repeats)))


if __name__ == "__main__":
    main()
