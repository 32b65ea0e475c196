"""Every method on workload W with the built-in Rastrigin: rate, compile time and peak memory, each in a new process.

python benchmarks/methods.py [NAME ...]
"""

import sys

import numpy as np
from common import BUDGET, DIM, RUNS, in_new_process, peak_megabytes, print_table, set_up, timed

import jaxpso


def measure(name: str) -> list[str]:
    set_up()
    problem = jaxpso.problems.get("rastrigin", DIM)

    def run(method: str, budget: int = BUDGET) -> int:
        return int(jaxpso.minimize(problem.fun, problem.bounds, method, budget, runs=RUNS).nfev.sum())

    def rate(method: str) -> float:
        seconds, evals = timed(lambda: run(method))
        return evals / seconds

    def compile_time(method: str) -> float:
        """A new function is traced and compiled anew."""
        return timed(lambda: jaxpso.minimize(lambda x: problem.fun(x), problem.bounds, method, 200, runs=RUNS))[0]

    run(name)
    memory = peak_megabytes()
    run("pso", 200)
    # pso takes turns with each method and the best turn counts, since a shared machine has slow spells.
    own_rate, pso_rate = np.max([[rate(name), rate("pso")] for _ in range(3)], axis=0)
    compiling, pso_compiling = np.min([[compile_time(name), compile_time("pso")] for _ in range(2)], axis=0)
    speed = [f"{own_rate / 1e6:.2f}", f"{own_rate / pso_rate:.2f}"]
    return [f"`{name}`", *speed, f"{compiling:.1f}", f"{compiling / pso_compiling:.1f}", f"{memory:.0f}"]


if __name__ == "__main__":
    print(in_new_process(set_up))
    header = ["method", "M evals/s", "share of pso", "compile, s", "times pso", "peak MB"]
    print_table(header, (in_new_process(measure, name) for name in sys.argv[1:] or jaxpso.METHODS))
