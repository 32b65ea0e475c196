"""IGD+ on DTLZ1 to 4 with 5 and 8 objectives, beside pymoo's NSGA-III at the same budget. Less is better.

python benchmarks/many_objectives.py [--max-evals 25000] [--runs 5]
"""

import argparse

import moocore
import numpy as np
from common import print_table, set_up

import jaxpso

SIZE = 100  # points in a front, for all


def nsga3(number: int, objectives: int, dim: int, budget: int, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("energy", objectives, SIZE, seed=1)
    problem = get_problem(f"dtlz{number}", n_var=dim, n_obj=objectives)
    return minimize(problem, NSGA3(directions), ("n_eval", budget), seed=seed).F


def row(number: int, objectives: int, budget: int, runs: int) -> list[str]:
    problem = jaxpso.problems.get(f"dtlz/{number}", objectives=objectives)
    true = problem.front()
    fronts = (nsga3(number, objectives, problem.dim, budget, seed) for seed in range(runs))
    theirs = np.median([moocore.igd_plus(front, ref=true) for front in fronts])
    results = (jaxpso.pareto(problem.fun, problem.bounds, name, budget, runs=runs) for name in jaxpso.PARETO_METHODS)
    ours = [np.median(result.igd_plus(true)) for result in results]
    return [f"DTLZ{number}, {objectives}", f"{theirs:.3g}", *(f"{own:.3g} ({own / theirs:.2f})" for own in ours)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--max-evals", type=int, default=25_000)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    print(set_up())
    rows = (row(number, count, options.max_evals, options.runs) for count in (5, 8) for number in range(1, 5))
    print_table(["problem, objectives", "NSGA-III", *jaxpso.PARETO_METHODS], rows)
