"""What APSO's and RPSO's state machines cost on a CPU: their rates as shares of `pso`'s, on a plain `jnp` Rastrigin.

python benchmarks/state_machines.py [--turns 15]
"""

import argparse

import numpy as np
from common import BUDGET, DIM, RUNS, print_table, set_up, timed
from workload import EDGE, rastrigin

import jaxpso

NAMES = ["pso", "rpso", "apso"]


def rate(name: str) -> float:
    box = jaxpso.Box(-EDGE, EDGE, DIM)
    seconds, evals = timed(lambda: jaxpso.minimize(rastrigin, box, name, BUDGET, runs=RUNS).nfev)
    return int(evals.sum()) / seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--turns", type=int, default=15)
    turns = parser.parse_args().turns
    print(set_up())
    # The methods take turns and the best turn counts, since a shared machine has slow spells.
    best = np.max([[rate(name) for name in NAMES] for _ in range(turns)], axis=0)
    rows = ([f"`{name}`", f"{own / 1e6:.2f}", f"{own / best[0]:.2f}"] for name, own in zip(NAMES, best, strict=True))
    print_table(["method", "M evals/s", "share of `pso`"], rows)
