"""Median errors over 30 runs at 30-D that the papers' methods must keep, whatever is done for speed.

python benchmarks/medians.py
"""

import sys
from typing import Any

import numpy as np
from common import print_table, set_up

import jaxpso

CEILINGS = [
    ("apso", 200_000, {"sphere": 1e-140, "rastrigin": 1e-8, "rosenbrock": 9, "schwefel": 1e-6}),
    ("tad_pso", 200_000, {"sphere": 1e-40, "rastrigin": 1e-6, "schwefel": 1e-6}),
    ("clpso", 200_000, {"rastrigin": 1e-2}),
    ("mapso", 300_000, {"cec2017/5": 45, "cec2017/7": 75, "cec2017/8": 43, "cec2017/9": 0.33}),
]
# The thesis's medians at 100,000 evaluations, in per cent of the bias.
THESIS = {"global": 21.7, "ring": 19.9}


def median_error(method: Any, name: str, budget: int) -> float:
    problem = jaxpso.problems.get(name, 30)
    return float(np.median(jaxpso.minimize(problem.fun, problem.bounds, method, budget, runs=30).fun) - problem.optimum)


def main() -> int:
    print(set_up())
    rows = []
    for method, budget, ceilings in CEILINGS:
        for name, ceiling in ceilings.items():
            error = median_error(method, name, budget)
            rows.append([f"`{method}`", name, f"{budget:,}", f"{error:.3g}", f"below {ceiling:g}", error < ceiling])
    for topology, published in THESIS.items():
        method = jaxpso.pso(topology=topology, boundary="none", max_speed=0.5)
        percent = 100 * median_error(method, "thesis/rastrigin", 100_000) / 330
        figures = [f"{percent:.1f} %", f"{published} % within 30 %", abs(percent / published - 1) <= 0.3]
        rows.append([f"`pso`, {topology}", "thesis/rastrigin", "100,000", *figures])
    print_table(["method", "problem", "evaluations", "median error", "wanted", "met"], rows)
    return int(not all(row[-1] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
