"""How time grows with ten times the runs, dimensions, swarm or budget, and what memory does.

python benchmarks/scaling.py [NAME ...]
"""

import sys

from common import BUDGET, DIM, RUNS, in_new_process, peak_megabytes, print_table, set_up, timed

import jaxpso

BASE = {"runs": 4, "dim": DIM, "swarm": 1, "budget": 50_000}
# A larger swarm gets the same number of generations.
GROWN = [{"runs": 40}, {"dim": 10 * DIM}, {"swarm": 10, "budget": 500_000}, {"budget": 500_000}]


def seconds(name: str, runs: int, dim: int, swarm: int, budget: int) -> float:
    problem, method = jaxpso.problems.get("rastrigin", dim), jaxpso.METHODS[name]()
    if swarm > 1:
        inner = getattr(method, "method", method)
        method = jaxpso.METHODS[name](swarm_size=swarm * inner.swarm_size)
    jaxpso.minimize(problem.fun, problem.bounds, method, method.first_evals(dim), runs=runs)
    return min(timed(lambda: jaxpso.minimize(problem.fun, problem.bounds, method, budget, runs=runs))[0] for _ in "ab")


def growth(name: str) -> list[str]:
    set_up()
    return [f"`{name}`", *(f"{seconds(name, **BASE | change) / seconds(name, **BASE):.1f}" for change in GROWN)]


def memory(runs: int, budget: int) -> list[str]:
    set_up()
    problem = jaxpso.problems.get("sphere", DIM)
    jaxpso.minimize(problem.fun, problem.bounds, "pso", budget, runs=runs, history=True)
    return [f"{runs:,}", f"{budget:,}", f"{peak_megabytes():.0f}"]


if __name__ == "__main__":
    print(in_new_process(set_up))
    names = sys.argv[1:] or ["pso", "eigen_pso", "apso", "clpso", "tad_pso", "mapso", "rsapso"]
    print_table(["method", "runs", "dimensions", "swarm", "budget"], (in_new_process(growth, name) for name in names))
    sizes = [(RUNS, BUDGET), (RUNS, 10 * BUDGET), (1024, BUDGET)]
    print_table(["runs", "budget", "peak MB, with history"], (in_new_process(memory, *size) for size in sizes))
